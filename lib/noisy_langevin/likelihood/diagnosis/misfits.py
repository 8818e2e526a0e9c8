"""Whether the model describes the series, and if not, which option would help the most.

The fit is tested against each extension that `reconstruct` offers. Each test raises a false alarm
on about one series in 300.
"""

from collections.abc import Iterator
from functools import cache, partial
from operator import attrgetter
from typing import Any

import numpy as np
from langevin_paper.findings import ALARM, Finding, report_outliers
from langevin_paper.memory import Memory, memory_of
from langevin_paper.series import trajectories_of
from scipy.special import ndtr

from ...gaussian.memory import check_slow_memory
from ...gaussian.options import Options
from ...gaussian.residuals import Prediction, Residuals
from ...gaussian.trials import (
    LEAST_GAIN,
    UNEXPLAINED,
    Remedy,
    gaussian_trial,
    memory_left,
    trial_count,
    try_instruments,
)
from ...inertia.start import rough_fit
from ...results.findings import HOW_MUCH, advice
from ...results.recording import is_cut_off
from ...trends.noticing import largest_change
from ..filter.choice import Tabulated
from ..search.family import Shapes
from ..search.maximisation import Maximum, approach
from .score_tests import Extension, gain_of_jumps, score_tests

_SIMPLER = 0.7  # a degree is named before a spline if it gains this much of what the spline does
_MOST_HIDDEN = 3  # to save time, no instrument is tried if a shape gains this many times its hint
# Against an instrument, the gain of a shape counts so many times. An instrument can mimic hops
# between wells, and blur can pass for noise that varies.
_WEIGHTS = {"drift shape": 2, "growing noise": 0.7}
_FAR, _DIFFERENT = 0.8, 1.08  # a quantile of |z|, and a clear factor on the misses beyond it
_FREE_SHAPE = 3  # the degree of the force in a trial, where the drift is no polynomial
_JUMPS = " Rare jumps or outliers would explain still more, but no option models them."
_BARS = " If the samples have error bars of their own, give those (--error-column)."
_LATE = " Check too that each value of the driver acts after its sample, and not before it."
_AT_LIMIT = "D2 or σ seems to vary with x, since the readings are cut off. No option models that."
_GROWS = {  # by whether the noise is larger at the low end, and at the high end, than between
    (False, True): "grows with x",
    (True, False): "shrinks as x grows",
    (True, True): "grows with the distance of x from its median",
    (False, False): "shrinks with the distance of x from its median",
}
_GAIN = attrgetter("gain")


def misfits(maximum: Maximum, prediction: Prediction) -> Iterator[Finding]:
    """The misfit that matters most, any trend or cycle, and the outliers.

    Each rival explanation has a *gain*, by which it would raise log L. A change with time comes
    first, since it makes the shapes and the instrument seem wrong too.
    """
    found, family = prediction.residuals, maximum.surface.family
    gaussian = isinstance(maximum.surface.chains, Tabulated)
    shapes, blur = score_tests(maximum, gaussian and bool(_heavy_tails(found, jumps=False)))
    shapes = [pair for pair in shapes if not _is_due_to_tails(pair[0], family, found)]
    memory, drift = memory_of(found.standardised), family.options.drift
    shape = max(_shape_remedies(shapes, memory), key=_GAIN, default=None)
    by_shape, by_memory = max((gain for _, gain in shapes), default=0), max(memory.gain, blur)
    inertia = cache(lambda: list(_try_inertia(maximum, prediction, memory)))  # which is slow

    correlated, free, linear = memory.chance < ALARM, drift == 0, drift == 1
    change = largest_change(
        family.series, found.standardised, found.predicted, correlated, free, linear
    )
    # The resonance of an oscillator looks like a cycle.
    rivals = inertia() if change and change.finding.kind == "cycle" else []
    if change and change.outweighs(max([by_shape, *map(_GAIN, rivals)]), by_memory):
        yield change.finding
        yield from report_outliers(found.outliers)
        return

    instruments = []
    may_be_blur = blur and shape and shape.kind == "growing noise"
    if may_be_blur or _MOST_HIDDEN * by_memory > by_shape:
        instruments = list(try_instruments(family, partial(_trial, maximum), blur, memory))
        if all(remedy.left for remedy in instruments):  # or else the simpler cause will do
            instruments += inertia()
    best = max([*instruments, *filter(None, [shape])], key=_weighted_gain, default=None)
    if not (best or correlated):
        yield from _faint_misfits(maximum, found)
        return
    if best and (best.left < UNEXPLAINED or not correlated):
        yield _with_advice(maximum, found, best)
    else:
        yield _unexplained(memory, best)
    if best and change and change.finding.options:  # a shape may be the work of a baseline
        yield change.finding
    yield from report_outliers(found.outliers)


def _weighted_gain(remedy: Remedy) -> float:
    return _WEIGHTS.get(remedy.kind, 1) * remedy.gain


def _with_advice(maximum: Maximum, found: Residuals, best: Remedy) -> Finding:
    family, more = maximum.surface.family, ""
    if best.kind in ("diffusion shape", "growing noise") and is_cut_off(family.series):
        return Finding(best.kind, _AT_LIMIT)
    if best.kind == "growing noise":
        best, more = _if_possible(best, family)
    if gain_of_jumps(maximum, found.outliers) > best.gain:
        more += _JUMPS
    return best.finding(more)


def _faint_misfits(maximum: Maximum, found: Residuals) -> list[Finding]:
    """What is looked for only if all else is well, with the outliers."""
    series, outliers = maximum.surface.family.series, list(report_outliers(found.outliers))
    if slow := list(check_slow_memory(found)):
        return slow + outliers
    if tails := _heavy_tails(found, jumps=bool(gain_of_jumps(maximum, found.outliers))):
        tails += _BARS if series.errors is None else ""
        tails += _LATE if series.drives is not None else ""
        return [Finding("heavy tails", " ".join([tails, *(finding.text for finding in outliers)]))]
    return outliers


def _is_due_to_tails(extension: Extension, family: Shapes, found: Residuals) -> bool:
    """A far reading pulls x outwards, so noise that is not Gaussian seems to change on both sides.

    If it really does, the misses also differ in size where x was already known to be far out.
    """
    low, high = extension.terms[0, [0, -1]] > 0
    if extension.which != 2 or low != high or family.options.noise_degree:
        return False
    known = ~np.isnan(found.predicted)
    distance, misses = abs(found.predicted[known]), abs(family.series.z - found.predicted)[known]
    far = distance > np.quantile(distance, _FAR)
    return (misses[far].mean() / misses[~far].mean()) ** (1 if high else -1) < _DIFFERENT


def _shape_remedies(gains: list[tuple[Extension, float]], memory: Memory) -> Iterator[Remedy]:
    def remedy(gain: float, kind: str, options: dict[str, Any]) -> Remedy:
        # A shape has no trial, and counts as the cause of the memory if it gains about as much.
        return Remedy(gain, kind, options, float(gain < UNEXPLAINED * memory.gain))

    for noise, gain in ((extension, gain) for extension, gain in gains if extension.which == 2):
        ends = tuple((noise.terms[0, [0, -1]] > 0).tolist())
        how = _GROWS[ends] if noise.shape == 2 else "varies with x more than the model allows"
        found = remedy(gain, "growing noise", {"noise_degree": noise.shape})
        yield found._replace(seen=f"The measurement noise {how}.")
    for which, name in enumerate(("drift", "diffusion")):
        by_shape = {extension.shape: gain for extension, gain in gains if extension.which == which}
        by_spline = by_shape.pop("spline", 0.0)
        degree, gain = next(iter(by_shape.items()), (0, 0.0))
        if gain > _SIMPLER * by_spline:
            yield remedy(max(gain, by_spline), f"{name} shape", {f"{name}_degree": degree})
        elif by_spline:
            yield remedy(by_spline, f"{name} shape", {name: "spline"})


def _try_inertia(maximum: Maximum, found: Prediction, memory: Memory) -> Iterator[Remedy]:
    family = maximum.surface.family
    if memory.chance >= ALARM or family.series.period:
        return
    count, degree = trial_count(family.series.n, memory.gain), family.options.drift
    force = degree if isinstance(degree, int) else _FREE_SHAPE
    wider, theta = rough_fit(family.series.head(count), Options(force, friction=0))
    trial, more = wider.predicted(theta), family.series.n / count
    gain = np.nansum(trial.terms - found.terms[: len(trial.terms)], dtype=float)
    if gain > LEAST_GAIN:
        options = {"inertia": True} | ({} if force == 1 else {"force_degree": force})
        left = memory_left(trial.residuals.standardised, more, memory)
        yield Remedy(gain * more, "inertia", options, left)


def _trial(maximum: Maximum, count: int, **more: Any) -> Prediction:
    """A fit to the first `count` samples, with more options."""
    family, refine, tick = maximum.surface.family, maximum.surface.refine, maximum.surface.tick
    if family.options.is_linear:
        return gaussian_trial(family, maximum.theta, count, **more)
    wider = Shapes(family.series.head(count), family.options._replace(**more), family.quantiles)
    theta = wider.with_instrument(maximum.theta, family.options)[0]
    surface, point, _ = approach(wider, theta, refine, np.inf, 1.0, tick, maximum.penalty)
    return surface.predicted(surface.theta(point.u))


def _unexplained(memory: Memory, partly: Remedy | None) -> Finding:
    worst = abs(memory.correlations).argmax()
    seen = f"The residuals are correlated ({memory.correlations[worst]:+.2g} at lag {worst + 1})"
    if memory.correlations[0] > 0 and worst == 0:
        seen += ": the series is smoother than the model allows"
    options = partly.options if partly else {}
    part = f" {advice(options)} accounts for only a part." if options else ""
    return Finding(
        "memory",
        f"{seen}. No option that was tried explains this, so x is not Markov at this step, as "
        f"happens with a second, hidden variable.{part} {HOW_MUCH}",
        options,
    )


def _if_possible(growing: Remedy, family: Shapes) -> tuple[Remedy, str]:
    """The advice on growing noise that this fit allows, and what to add to it."""
    given: Any = family.series.given
    if family.options.period or family.options.sigma is not None:
        why = " That can be fitted only without --period and --sigma."
        return growing._replace(options={}), why
    y = np.concatenate(trajectories_of(given.y))
    counts = np.nanmin(y) >= 0 and not np.nansum(y % 1)
    return growing, " If the series counts events, its square root has even noise." * bool(counts)


def _heavy_tails(found: Residuals, jumps: bool) -> str:
    squares, usable = found.standardised**2, ~np.isnan(found.standardised)
    if not usable.any():
        return ""
    terms = squares * squares - found.kurtosis
    excess = terms.mean(where=usable, dtype=float)
    # The fit pins the mean square to 1, which takes this part out of the scatter of the excess.
    terms -= 6 * (squares - 1)
    total, scatter = (powers.sum(where=usable, dtype=float) for powers in (terms, terms**2))
    if not jumps and ndtr(-total / np.sqrt(scatter)) > ALARM:
        return ""
    return (
        "The residuals have heavier tails than the model predicts (excess kurtosis "
        f"{excess:.2g}): outliers, jumps or noise that is not Gaussian. The errors allow "
        "for this, but σ or D2 may include them."
    )

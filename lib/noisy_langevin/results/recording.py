"""What is wrong with the data, whatever the model and the method."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.findings import Finding, report_outliers, sample_name
from langevin_paper.series import SUBSAMPLE, Series
from numpy.typing import NDArray

from .findings import advice

# One value piles up if it has this share of the samples, this ratio to others, and this count.
_PILE_SHARE, _PILE_RATIO, _PILE_COUNT = 0.005, 10, 20
_MANY_LEVELS = 50  # with fewer, the fault is the resolution
_ADJOINING, _NEAR = 10, 0.3  # so many other values lie this near a limit, in spreads of the series
_COARSE_TICK = 0.7  # the step between levels, over a typical change between samples
_WRAPS = 3  # steps across the whole range that show an angle
_ACROSS = 0.65  # the share of the range that such a step exceeds
_ORDINARY = 0.98  # the quantile of an ordinary step
_NEARLY = 0.03  # how near to a usual period the range must be
_PERIODS = 360, 2 * np.pi, 180, np.pi, 24, 12, 1
_UNSPOILT = 0.9  # the quantile of the steps that no glitch reaches
_FEWEST_GAPS, _SURE = 20, 4  # gaps and standard errors that show x not to move during them
_WILD_DRIVER = 20  # widths of its usual range, by which a value lies beyond that
_AT_LIMIT = (
    ", which is their {} limit, as at a detection limit or a saturated sensor. The limit hides "
    "part of the motion, so D2 and σ come out too small. Leaving those samples out would bias the "
    "fit further. Record with a wider range, if you can."
)
_ELSEWHERE = (
    ", as a fill code or a logger that froze would give. If so, mark them as missing "
    "(--missing VALUE)."
)


def check_reading(series: Series) -> Iterator[Finding]:
    """Signs that the samples mean something else than they were taken for.

    Every test of the model would then fail, and point to the wrong cause.
    """
    if not getattr(series, "period", 0):
        yield from _wrapping(series.without_spikes)
    elif (share := getattr(series, "half_turns", 0)) > 1 - _ORDINARY:
        yield Finding(
            "fast angle",
            f"{share:.0%} of the steps of this unwrapped angle exceed half a period. The fit sees "
            "only the angle within its turn, so it takes them for steps the other way round. "
            "Sample faster, or leave out --period and give --drift-degree 0.",
        )
    if stands_still(series.without_spikes.z, series.starts):
        yield Finding(
            "still gaps",
            "x stands still during the gaps, as a price does over a weekend, but they were taken "
            "for time in which it moves. Count rows and not time: give --dt in place of "
            "--time-column, or in Python drop the gaps and the index.",
        )


def stands_still(y: Array, starts: NDArray) -> bool:
    """Whether y changes across its gaps as in one step, and not as in all that they last."""
    present = np.flatnonzero(~np.isnan(y[: 4 * SUBSAMPLE]))
    # On this clock, no two trajectories are near each other.
    y, time = y[present], present + len(y) * np.cumsum(starts[: 4 * SUBSAMPLE])[present]
    lags = np.diff(time)
    is_gap = (lags > 1) & (lags < len(starts))
    lag = int(np.median(lags[is_gap])) if is_gap.any() else 1
    single, across = abs(np.diff(y))[lags == 1], abs(np.diff(y))[is_gap]
    unbroken = abs(y[lag:] - y[:-lag])[time[lag:] - time[:-lag] == lag]
    if min(len(across), len(unbroken)) < _FEWEST_GAPS:
        return False
    most = np.quantile(unbroken, _UNSPOILT)  # so that a glitch has no say
    single, across, unbroken = (np.minimum(moves, most) for moves in (single, across, unbroken))
    error = np.sqrt(across.var() / len(across) + lag * unbroken.var() / len(unbroken))
    return unbroken.mean() - across.mean() > max(across.mean() - single.mean(), _SURE * error)


def _wrapping(series: Series) -> Iterator[Finding]:
    """An angle that wraps steps across its whole range, and never across half of it."""
    low, high = np.nanmin(series.z), np.nanmax(series.z)
    before, after = (series.increments(1) - low) / (high - low)
    steps = abs(after - before)
    short, across = steps[steps < 1 - _ACROSS], steps[steps > _ACROSS]
    between = len(steps) - len(short) - len(across)
    if not len(short) or len(across) < max(_WRAPS, _WRAPS * between):
        return
    # Unlike the jumps of a two-valued signal, such steps are ordinary ones once unwrapped, and x
    # also goes further from the ends than a few steps take it.
    ordinary = 2 * np.quantile(short, _ORDINARY)
    inside = np.minimum(before, 1 - before) > min(ordinary, 1 - _ACROSS)
    if np.median(1 - across) < ordinary and inside.mean() > 1 - _ORDINARY:
        span = (high - low) * series.units.scale
        period = next((usual for usual in _PERIODS if abs(span / usual - 1) < _NEARLY), span)
        seen = "The series jumps between its two ends, as an angle does when it wraps."
        options = {"period": round(period, 6 - int(np.log10(period)))}  # seven digits
        yield Finding("angle", f"{seen} Try {advice(options)}.", options)


def check_recording(series: Series) -> Iterator[Finding]:
    """Defects that may bias a fit, though its model is tested all the same."""
    for found in report_outliers(getattr(series, "dropped", np.zeros(0, int))):
        cause = "A covariate is wild there, and y does not follow it."
        yield replace(found, text=f"{found.text.partition(' If they')[0]} {cause}")
    yield from _check_driver(series)
    levels = np.unique(series.subsample)
    steps, tick = np.subtract(*series.increments(1)), np.median(np.diff(levels))
    # Likewise, rounding alone would make a step of one tick about as often as one of none.
    held = int(np.count_nonzero(steps == 0))
    moved = int(np.count_nonzero(abs(steps) < 2.5 * tick)) - held
    frozen = held > max(_PILE_SHARE * len(steps), _PILE_RATIO * moved, _PILE_COUNT)
    if pile := _pile_in(series):
        value = series.units.centre + series.units.scale * pile.level
        if abs(value) < 1e-9 * series.units.scale:
            value = 0.0
        seen = f"{pile.share:.1%} of the samples have the one value {value:.6g}"
        yield Finding("pile-up", seen + (_AT_LIMIT.format(pile.side) if pile.side else _ELSEWHERE))
    elif frozen and len(levels) > _MANY_LEVELS:
        yield Finding(
            "pile-up",
            f"{held / len(steps):.1%} of the samples repeat the one before exactly, as when a "
            "logger freezes or gaps were filled forwards. If so, mark the repeats as missing.",
        )
    change = np.sqrt(np.mean(np.minimum(steps**2, 9 * tick**2))) if len(steps) else np.inf
    if len(levels) < len(series.subsample) / 5 and tick > _COARSE_TICK * change:
        yield Finding(
            "rounding",
            f"The values are coarsely quantised, in steps of {tick * series.units.scale:.3g} "
            "that rival the change between samples. Rounding is then not Gaussian white "
            "noise, and biases σ and D2. Record with finer resolution, or thin the series.",
        )


def _check_driver(series: Any) -> Iterator[Finding]:
    varies = getattr(series, "drives", None) is not None and np.ptp(series.usual_drives) > 0
    for found in report_outliers(series.rare_drives(_WILD_DRIVER)) if varies else ():
        text = (
            f"The driver is wild at {'; '.join(map(sample_name, found.samples))}, which then "
            "decides g and h. If that is a fill code, mark y and the driver as missing there."
        )
        yield replace(found, kind="input", text=text)


class _Pile(NamedTuple):
    level: float  # of z
    share: float
    side: str  # "lower" or "upper" if it is a limit at which the other samples end


def _pile_in(series: Series) -> _Pile | None:
    levels, counts = np.unique(series.subsample, return_counts=True)
    # The fifth commonest value shows how often mere rounding repeats one.
    usual, k = np.sort(counts)[-5:][0], counts.argmax()
    least = max(_PILE_SHARE * counts.sum(), _PILE_RATIO * usual, _PILE_COUNT)
    if counts[k] <= least or len(levels) <= _MANY_LEVELS:
        return None
    side = {0: "lower", len(levels) - 1: "upper"}.get(int(k), "")
    adjoins = np.sort(abs(levels - levels[k]))[_ADJOINING] < _NEAR  # as a fill code does not
    return _Pile(levels[k], counts[k] / counts.sum(), side if adjoins else "")


def is_cut_off(series: Series) -> bool:
    return bool((pile := _pile_in(series)) and pile.side)


def is_piled_up(series: Series) -> bool:
    return any(finding.kind == "pile-up" for finding in check_recording(series))

"""Whether the model with inertia describes the series."""

from collections.abc import Iterator
from functools import partial
from operator import attrgetter

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.findings import ALARM, VAGUE, Finding
from langevin_paper.memory import Memory, memory_of
from langevin_paper.model import MAX_DEGREE
from scipy.special import chdtri, ndtri

from ..gaussian.family import Family
from ..gaussian.memory import check_slow_memory
from ..gaussian.residuals import Prediction
from ..gaussian.search import Likelihood
from ..gaussian.trials import UNEXPLAINED, Remedy, gaussian_trial, try_instruments
from ..results.findings import HOW_MUCH, advice
from ..results.statistics import score_test
from ..trends.noticing import largest_change
from .start import substep_for

_TESTED = 50_000  # samples that are enough for a test of the degrees
_MORE = 2  # degrees, since symmetry often leaves out every second one
_MEMORY_BY_CHANCE = 12.0  # the gain at which the tests of memory raise an alarm
_LARGE = 5.0  # a residual that chance does not give in a short series
ALIASED = 2.0  # radians for each step
_OVERDAMPED = 3.0  # the friction for each step at which v is forgotten between samples


def misfits(
    family: Family, theta: Array, prediction: Prediction, simulated: Family | None
) -> Iterator[Finding]:
    """The one misfit that matters most. If `simulated`, the filter's own bias shows by itself."""
    series, r = family.series, prediction.residuals.standardised
    memory, gains = memory_of(r), _gains(family, theta)
    limit = max(_LARGE, -ndtri(ALARM / 2 / series.n))
    large, usually_large = int(np.count_nonzero(abs(r) > limit)), 0.0
    if simulated:
        same_theta, share = simulated.widened(theta, family), series.n / simulated.series.n
        usual = simulated.predicted(same_theta).residuals.standardised
        usually_large = int(np.count_nonzero(abs(usual) > limit)) * share
        if _beyond(memory.gain, memory_of(usual).gain * share) <= _MEMORY_BY_CHANCE:
            memory = Memory(1.0, 0.0, memory.correlations)
        gains = _beyond(gains, _gains(simulated, same_theta) * min(series.n / _TESTED, 1))
    by_memory = memory.gain if memory.chance < ALARM else 0.0
    gains = np.where(gains > chdtri(_MORE, ALARM) / 2, gains * max(series.n / _TESTED, 1), 0)
    free = family.options.drift == 0
    change = largest_change(series, r, prediction.residuals.predicted, bool(by_memory), free)
    if change and change.outweighs(gains.max(), by_memory):
        yield change.finding
        return
    # Blur may leave no memory, so an exact fit always tries it.
    trial = partial(gaussian_trial, family, theta)
    remedies = list(try_instruments(family, trial, float(not simulated), memory))
    if gains.max() > UNEXPLAINED * by_memory:
        name = ("force", "friction")[gains.argmax()]
        degree = family.bases[gains.argmax()].degree
        options = {f"{name}_degree": 1 if (name, degree) == ("force", 0) else degree + _MORE}
        remedies.append(Remedy(gains.max(), f"{name} shape", options, 0))
    explaining = [remedy for remedy in remedies if remedy.left < UNEXPLAINED]
    if best := max(explaining, key=attrgetter("gain"), default=None):
        yield best.finding()
    elif by_memory:
        worst = abs(memory.correlations).argmax()
        yield Finding(
            "memory",
            f"The residuals are correlated ({memory.correlations[worst]:+.2g} at lag {worst + 1}), "
            f"so x has more memory than inertia gives it. {HOW_MUCH}",
        )
    elif not simulated and (slow := list(check_slow_memory(prediction.residuals))):
        yield from slow
    elif _beyond(large, usually_large) > 1:
        yield Finding(
            "heavy tails",
            f"{large:,} residuals exceed {limit:.0f} standard deviations, as jumps or rough "
            "stretches would give. The errors allow for this, but σ or D2 may include them.",
        )


def _beyond(gain: Array | float, expected: Array | float) -> Array:
    """Gains are squared distances, so their roots subtract."""
    return np.maximum(np.sqrt(np.maximum(gain, 0)) - np.sqrt(np.maximum(expected, 0)), 0) ** 2


def _gains(family: Family, theta: Array) -> Array:
    """In log L, from a higher degree of the force, and of the friction, by the score test."""
    options = family.options
    force = min(options.drift + _MORE, MAX_DEGREE)
    friction = min((options.friction or 0) + _MORE, MAX_DEGREE)
    substep = substep_for(family, theta) if options.is_linear else family.substep
    richer = options._replace(drift=force, friction=friction)
    wide = Family(family.series.head(_TESTED), richer, substep)
    slope = Likelihood(wide).slope(wide.widened(theta, family)[None])
    fitted = wide.widened((family.low < theta) & (theta < family.high), family) > 0
    added, gains = wide.widened(np.ones(len(theta)), family) == 0, np.zeros(2)
    for which, part in enumerate(wide.parts):
        if added[part].any():
            scores = slope.scores[0]
            rise = score_test(scores[:, fitted], scores[:, part][:, added[part]])
            gains[which] = rise.gain + added[part].sum() / 2
    return gains


def limits(family: Family, values: Array, errors: Array) -> Iterator[Finding]:
    """Where the sampling hides what the model is about. `values` are ω² and γ, for each step."""
    stiffness, friction = values
    creeps = friction > 2 * np.sqrt(stiffness)
    if friction > _OVERDAMPED or (creeps and errors[1] > VAGUE * friction):
        yield Finding(
            "overdamped",
            "The motion is so overdamped that its inertia hardly shows, so the first-order model "
            "will do. Leave out --inertia (in Python, use nl.reconstruct).",
            {"inertia": False},
        )
    elif family.series.steps is None and stiffness - friction**2 / 4 > ALIASED**2:
        yield Finding(
            "alias",
            f"One oscillation takes only {2 * np.pi / np.sqrt(stiffness):.2g} samples, so it "
            "cannot be told from a faster one that gives the same samples. Sample faster.",
        )
    elif errors[1] > VAGUE * abs(friction):
        yield Finding(
            "few relaxations",
            "The friction is hardly measured, so all errors may be too small. The record is too "
            "short for the damping, or too noisy, or it holds a steady cycle (--cycle).",
        )
    elif family.options.drift and stiffness < 2 * errors[0]:
        free = {"force_degree": 0}
        text = f"The record shows no clear restoring force. If x moves freely, try {advice(free)}."
        yield Finding("random walk", text, free)

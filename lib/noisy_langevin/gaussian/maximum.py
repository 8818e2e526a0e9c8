"""The highest maximum of a linear model's likelihood, which may have several."""

from functools import partial
from typing import NamedTuple

import numpy as np
from langevin_paper.compilation import Array

from ..physics.parameters import LOG_TIME
from ..results.statistics import sandwich, scatter_of
from .family import Family
from .search import ARRIVED, NEAR, Likelihood, Slope, inverse

PILOT, _FIRST = 10_000, 2000  # samples on which rival starts climb, and on which they are picked
_NOISE_SHARES = 0.1, 0.8, 0.98, 0.9999  # of the variance of a step
_RATES = 8  # tried on each side of zero
_MOST_GROWTH = 20  # e-foldings over the samples at hand
_LARGE, _FAR = 0.95, 4  # a quantile, and the factor beyond it at which values are clipped
# A guess this far below the best, in log L, gets no climb. With inertia they are too rough to say.
_HOPELESS = {1: 25.0, 2: np.inf}
_RIVAL = 3.0  # likewise; a start that ends its first climb further below the best is dropped
_TRADED = 6.0  # the penalty in `_ranking`; by chance, a needless second part gains less


class Peak(NamedTuple):
    theta: Array
    value: float
    covariance: Array
    information: Array
    converged: bool


def climbed(family: Family, starts: Array, tolerance: float = ARRIVED) -> Peak:
    """The highest peak that is reached from these rows of θ."""
    peaks, arrived = Likelihood(family).climb(starts, tolerance)
    best, free = int(np.argmax(_ranking(family, peaks))), np.ix_(family.free, family.free)
    theta, value, scores, information = (field[best] for field in peaks)
    covariance = np.zeros_like(information)
    covariance[free] = sandwich(information[free], scatter_of(scores)[free], len(scores))
    return Peak(theta, value, covariance, information, bool(arrived[best]))


def maximum(family: Family, guesses: Array, tolerance: float = ARRIVED) -> Peak:
    """`guesses` is [kind, guess, entry of θ]. The likeliest of each kind gets a climb."""
    options, margin = family.options, _HOPELESS[family.options.order]
    exposure = 0.0 if options.exposure == "fit" else options.exposure
    plain = Family(family.series, options._replace(exposure=exposure, correlated=False))
    plain.kalman = family.kalman
    starts = Likelihood(plain, _FIRST).likeliest(guesses, margin)
    peaks = Likelihood(plain, PILOT).climb(starts, NEAR)[0]
    if plain.options != options:
        best = peaks.theta[peaks.value.argmax()]
        widen = partial(family.with_instrument, old=plain.options)
        starts = np.vstack([best, widen(best)])
        if options.correlated:  # which the plain fit may have taken for x, and lost x itself
            guesses = np.apply_along_axis(widen, 2, guesses)[:, :, 0]
            starts = np.vstack([starts, Likelihood(family, _FIRST).likeliest(guesses, margin)])
        peaks = Likelihood(family, PILOT).climb(starts, NEAR)[0]
    values = _ranking(family, peaks)
    rivals = peaks.theta[values >= values.max() - _RIVAL]
    if family.series.n > PILOT:  # whose beginning may mislead
        rivals = rivals if options.correlated else np.vstack([peaks.theta, starts])
        rivals = Likelihood(family).likeliest(rivals[None])
    return climbed(family, rivals, tolerance)


def _ranking(family: Family, peaks: Slope) -> Array:
    """log L, less a penalty where x and correlated noise have traded places.

    Of two such parts, the faster is the noise. And if there is only one, it is x.
    """
    if not (family.options.correlated and family.options.order == 1):
        return peaks.value
    rate = -peaks.theta[:, family.parts[0]][:, 1:].sum(axis=1)
    at = family.at["diffusion"].start
    errors = np.sqrt(inverse(peaks.information, family.free)[:, at, at])
    traded = (rate * np.exp(peaks.theta[:, LOG_TIME]) > 1) | (peaks.theta[:, at] < errors / 10)
    return peaks.value - _TRADED * traded


def steps_of(family: Family, most: int = _FIRST) -> tuple[Array, Array, Array]:
    """z before and after each of the first steps, and their durations."""
    _, z, waits, *_ = family.readings
    later = np.flatnonzero(np.isfinite(waits))[:most]
    if not len(later):
        raise ValueError("No trajectory has two samples, so nothing shows how x moves.")
    return z[later - 1], z[later], waits[later]


@np.errstate(all="ignore")  # a guess that overflows is never the likeliest
def first_order_guesses(family: Family) -> Array:
    """For each share of noise and each rate, the drift and the D2 that match the single steps."""
    before, after, waits = steps_of(family)
    rates = np.zeros(1)
    if family.options.drift:
        growth = np.polyfit(before, after - before, 1)[0] if np.ptp(before) else 0.0
        regressed = -np.log(max(1 + growth, 0.1)) / np.median(waits)
        bound = np.geomspace(1 / waits.sum(), 1 / np.median(waits), _RATES)
        rates = np.r_[regressed, rates, bound, -np.geomspace(1, _MOST_GROWTH, _RATES) / waits.sum()]
    lost = rates[:, None] * waits + 1e-12
    decay, push = np.exp(-lost), -np.expm1(-lost) / lost * waits
    misses = after - decay * before
    constant = np.clip(misses.sum(axis=1) / push.sum(axis=1), family.low[1], family.high[1])
    square = _mean_of_most((misses - constant[:, None] * push) ** 2)
    shares = np.array(_NOISE_SHARES)[:, None]
    guesses = np.zeros((len(shares), len(rates), len(family.low)))
    drift = np.c_[constant, -rates][:, : family.options.drift + 1]
    guesses[..., family.at["drift"]] = drift
    guesses[..., family.at["sigma"].start] = shares * square / _mean_of_most(1 + decay**2)
    spreading = _mean_of_most(push * (1 + decay))
    guesses[..., family.at["diffusion"].start] = (1 - shares) * square / spreading
    return np.nan_to_num(guesses)


def _mean_of_most(rows: Array) -> Array:
    """Of each row, with no more say for a glitch or a long pause than for a large value."""
    return np.minimum(rows, _FAR * np.quantile(rows, _LARGE, axis=1)[:, None]).mean(axis=1)


def rough_maximum(family: Family) -> Peak:
    """Of a first-order family, by one climb."""
    guesses = first_order_guesses(family).reshape(1, -1, len(family.low))
    return climbed(family, Likelihood(family, PILOT).likeliest(guesses), NEAR)

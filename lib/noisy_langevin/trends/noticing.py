"""Whether a series changes with time, or from track to track.

If the model is right, the residuals r have mean zero whatever went before. So do their products
with anything earlier. Each such product follows one parameter, and is summed against time or
within each track.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.findings import ALARM, Finding
from langevin_paper.variogram import rough_scales
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from ..gaussian.family import Family
from ..gaussian.kalman import Kalman
from ..gaussian.maximum import rough_maximum
from ..gaussian.options import Options
from ..inputs.observations import Observations
from ..results.findings import advice
from .choosing import Chooser
from .cycles import CALENDAR, is_side_band, line_in, named

_BINS = 128  # of time
# The slowest cosines in time are tested, against the scatter of the next ones. Those show what
# a mere memory in the residuals would give.
_TESTED, _YARDSTICK = 3, 24
_SLOW_TERMS, _CLEAR, _MINOR = 8, 9, 0.02  # a trend needs a cosine with this χ² and this share
_LARGEST = 4  # residual or |z|; the tails have a test of their own
_CONFINED, _APART = 1.5, 2  # see `_held_apart`
# The correlation of z with a trend of each degree. A few hops between wells look like a curve.
_STEEP = {1: 0.5, 2: 0.85, 3: 0.9}
_RAMP_BY_CHANCE = 11  # the most that a random walk gains from a trend
_RAMP_MARGIN = 3  # in log L, by which a trend must beat a steady mean even after the cost in BIC
# A change is named before a memory if it gains this share of what modelling the memory would.
# The first share is for a change of the mean, and the second for any other.
_SHARE_OF_MEAN, _SHARE_OF_OTHERS = 0.1, 0.5
_FULLY_TESTED = 330_000  # samples in a row, for the likelihood
_QUICKLY_TESTED = 60_000  # and for quicker methods
_SLOW_LINE = 0.01  # cycles in each slot; so slow a line is placed better by the whole record
_RAMP_SAMPLES = 10_000
_SEE = "See how, with --compare-windows (in Python, nl.compare_windows)."


class Trace(NamedTuple):
    """Residuals r, and their times in dt."""

    time: Array
    r: Array


class Change(NamedTuple):
    gain: float  # in log L
    finding: Finding
    moves_mean: bool = False

    def outweighs(self, by_shape: float, by_memory: float) -> bool:
        """A trend or a cycle leaves a memory, which other options would merely mimic."""
        share = _SHARE_OF_MEAN if self.moves_mean else _SHARE_OF_OTHERS
        return self.gain > max(by_shape, share * by_memory)


def check_trend_and_cycle(series: Observations) -> Iterator[Finding]:
    """A trend or a cycle, from the residuals of a rough linear process."""
    noise, variance, rate = rough_scales(series.without_spikes)
    theta = np.array([[[noise, 0, -rate, rate * variance, 0, 0, 0]]])
    process = Family(series, Options(1)).models(theta)

    def residuals(index: NDArray) -> Trace:
        r = Kalman(series, 1, parts=[index]).innovations(process)
        return Trace(series.time_of(index), _clipped(r))

    # This process is rough, so its residuals have one mean only if their steps are alike.
    stride = len(series.usable) // _QUICKLY_TESTED + 1
    spread = residuals(series.usable[::stride])
    head = residuals(series.usable[:_QUICKLY_TESTED]) if stride > 1 else spread
    changes = [
        *_find_trend(series, spread),
        *_find_cycle(series, spread, head),
        *_find_ramp(series),
    ]
    if change := max(changes, key=_weight, default=None):
        # Only the likelihood of one variable can take the advice.
        text = f"{change.finding.text} That needs the likelihood method, and one variable."
        yield replace(
            change.finding, text=text, options={"method": "likelihood"} | change.finding.options
        )


def largest_change(
    series: Observations,
    residuals: NDArray,
    predicted: NDArray,
    memory: bool,
    free: bool,
    linear: bool = False,
) -> Change | None:
    """`memory` says whether the residuals are correlated, and the others describe D1."""
    index = np.flatnonzero(~np.isnan(residuals))
    if len(index) < _BINS:
        return None
    head = Trace(series.time_of(index[:_FULLY_TESTED]), _clipped(residuals[index[:_FULLY_TESTED]]))
    some = np.arange(0, len(index), len(index) // _FULLY_TESTED + 1)
    index, before = index[some], index[some - 1]
    time, r = spread = Trace(series.time_of(index), _clipped(residuals[index]))
    products = {
        "restoring rate": r * _clipped(predicted[index]),
        "size of the steps": r * r,
        "share of noise in the steps": r * _clipped(residuals[before]),
    }
    changes = [*_find_trend(series, spread), *_find_cycle(series, spread, head)]
    if (memory or linear) and not (free or series.period or series.baseline):
        changes += _find_ramp(series)
    walks_alone = free and len(series.firsts) == 1
    for k, (gain, finding, _) in enumerate(changes):
        if series.period or (walks_alone and finding.kind == "trend"):  # no baseline can help
            finding = Finding("change", f"The drift changes with time. {_SEE}")
        changes[k] = Change(gain, finding, moves_mean=True)
    bins = _bins(time)
    for name, terms in products.items():
        # The fit itself centres the first. If x grows, its mean would swamp the early terms.
        level = 0 if name == "restoring rate" else terms.mean()
        if gain := _gain_in_time(_cosines(bins, terms - level)):
            text = f"The {name} changes with time, so this fit is only an average. {_SEE}"
            changes.append(Change(gain, Finding("change", text)))
    if len(series.firsts) > 1:
        products["centre"], track = r, series.track_of(index)
        gains = {name: _gain_by_track(track, terms) for name, terms in products.items()}
        gains["centre"] = np.inf if memory and _held_apart(series) else gains["centre"]
        name = max(gains, key=gains.__getitem__)
        text = (
            f"The tracks differ in the {name}, so one model does not describe them all. See how, "
            "with --compare-tracks (in Python, nl.compare_tracks)."
        )
        changes += [Change(gains[name], Finding("unlike tracks", text))] if gains[name] else []
    return max(changes, key=_weight, default=None)


def _clipped(values: NDArray) -> Array:
    return np.clip(values, -_LARGEST, _LARGEST)


def _weight(change: Change) -> float:
    """A trend or a cycle makes the other parameters seem to change too, and can be fitted."""
    return change.gain / _SHARE_OF_OTHERS if change.finding.options else change.gain


def _find_trend(series: Observations, spread: Trace) -> Iterator[Change]:
    squares, baseline = _cosines(_bins(spread.time), spread.r - spread.r.mean()), series.baseline
    if (gain := _gain_in_time(squares)) and not (baseline and baseline.spline):
        slow = squares[:_SLOW_TERMS]
        clear = max(_CLEAR * np.median(squares), _CLEAR, _MINOR * slow.sum())
        degree = 1 + int(np.flatnonzero(slow > min(clear, slow.max() / 2))[-1])
        tried = baseline and degree <= baseline.trend
        yield Change(gain, _trend("spline" if degree > _TESTED or tried else degree))


def _find_cycle(series: Observations, spread: Trace, head: Trace) -> Iterator[Change]:
    """`spread` runs all along the series. The samples of `head` are in a row, for quick cycles."""
    span, baseline = np.ptp(spread.time), series.baseline
    line, slot = line_in(*head), span / len(spread.time)
    if span > np.ptp(head.time) and (not line or line[1] * slot < _SLOW_LINE):
        line = line_in(*spread, slot) or line
    if not line:
        return
    (gain, frequency), baseline = line, series.baseline
    # Enough digits to keep the phase over the whole record.
    period = float(f"{series.units.dt / frequency:.{int(np.log10(frequency * span)) + 3}g}")
    if baseline and is_side_band(period, baseline):
        text = "A cycle changes its size or its timing, so the baseline holds only its average."
        yield Change(gain, Finding("change", text))
        return
    cycles = [*(baseline.periods if baseline else ()), period]
    cycles = [named(cycle, series.second, span * series.units.dt) for cycle in cycles]
    seen = f"The series has a cycle of period {period:g} (frequency {1 / period:.4g})."
    if cycles[-1] in CALENDAR:
        seen = f"The series has a cycle that repeats each {cycles[-1]}."
    options = {"cycle": cycles if len(cycles) > 1 else cycles[0]}
    yield Change(gain, Finding("cycle", f"{seen} Try {advice(options)}.", options))


def _trend(degree: int | str) -> Finding:
    options = {"trend": degree}
    text = f"The mean of the series drifts or shifts with time. Try {advice(options)}."
    return Finding("trend", text, options)


def _find_ramp(series: Observations) -> list[Change]:
    """A steep trend passes for a slow process, and so leaves little trace in r."""
    index = series.usable[:: len(series.usable) // _RAMP_SAMPLES + 1]
    time, z = series.time_of(index), series.z[index]
    distinct = len(np.unique(time))  # tracks may share their times
    degrees = [
        degree
        for degree, share in _STEEP.items()
        if distinct > degree and Polynomial.fit(time, z, degree)(time).std() > share * z.std()
    ]
    if not degrees:
        return []
    chooser = Chooser(series, np.zeros((0, len(series.z))), index, free=False)
    walking, steady = (rough_maximum(Family(chooser.series, Options(k))).value for k in (0, 1))
    value, degree = max((-chooser.best(tried, [], []).bic / 2, tried) for tried in degrees)
    clear = value > max(walking + _RAMP_BY_CHANCE, steady + _RAMP_MARGIN)
    return [Change(value - steady, _trend(degree))] if clear else []


def _bins(time: Array) -> NDArray[np.intp]:
    return ((time - time.min()) * ((_BINS - 1e-6) / np.ptp(time))).astype(int)


def _cosines(bins: NDArray, terms: Array) -> Array:
    """χ² of terms of mean zero along each cosine in time, the slowest first."""
    runs = np.flatnonzero(np.r_[True, bins[1:] != bins[:-1]])  # far fewer than the samples
    sums = np.bincount(bins[runs], np.add.reduceat(terms, runs))
    roots = np.sqrt(np.bincount(bins[runs], np.add.reduceat(terms * terms, runs)))
    used = np.flatnonzero(roots)
    if len(used) < 2 * (_TESTED + _YARDSTICK):
        return np.zeros(_TESTED + _YARDSTICK)
    phases = np.pi * (np.arange(len(used)) + 0.5) / len(used)
    cosines = np.cos(np.outer(phases, np.arange(1 + _TESTED + _YARDSTICK)))
    directions = np.linalg.qr(cosines * roots[used, None]).Q
    return ((sums[used] / roots[used]) @ directions)[1:] ** 2


def _gain_in_time(squares: Array) -> float:
    """Or 0, if chance could give that."""
    from scipy.special import fdtrc  # slow to import

    ratio = squares[:_TESTED].mean() / max(squares[_TESTED:].mean(), 1)
    return squares[:_SLOW_TERMS].sum() / 2 if fdtrc(_TESTED, _YARDSTICK, ratio) < ALARM else 0.0


def _gain_by_track(track: NDArray, terms: Array) -> float:
    """From how much more the sums of whole tracks scatter than their terms imply; or 0."""
    from scipy.special import chdtrc  # slow to import

    terms = terms - terms.mean()
    sums, variances = np.bincount(track, terms), np.bincount(track, terms * terms)
    # A mere memory in the terms would show as much between the two halves of each track.
    counts = np.bincount(track)
    late = np.arange(len(track)) >= (np.cumsum(counts) - counts / 2)[track]
    halves = np.bincount(track, np.where(late, terms, -terms))
    freedom = variances.sum() ** 2 / (variances @ variances)
    statistic = freedom * (sums @ sums) / max(variances.sum(), halves @ halves)
    return (statistic - freedom) / 2 if chdtrc(freedom, statistic) < ALARM / 4 else 0.0


def _held_apart(series: Observations) -> bool:
    """Whether tracks stop spreading long before they have covered the range of them all."""
    quarter = max(int(np.median(np.diff(series.firsts, append=len(series.z)))) // 4, 1)
    moves = [np.subtract(*series.without_spikes.increments(lag)) for lag in (quarter, 3 * quarter)]
    if not len(moves[1]):
        return False
    early, late = (np.mean(move**2) / 2 for move in moves)
    return late < _CONFINED * early and _APART * late < series.subsample.var()

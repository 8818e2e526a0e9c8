"""What is compared between a record and its simulations, and at which lags and bins."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from numpy.typing import NDArray

from ..inertia.start import power_of
from ..physics.curves import wrapped
from .imitating import Record

_DENSITIES = "density", "short increments", "long increments"
_RATIO = 1.5  # between successive lags
_CLOSEST = 0.1  # the quantile of the steps that is the shortest lag
_LAGS_IN_RECORD, _LAGS_IN_TRACK = 20, 2  # how often the longest lag must fit into each
_FEWEST = 20  # pairs at a lag, or samples in a bin of the moments
_BINS, _TAILS = 30, (0.005, 0.995)  # of a density, and the quantiles between which they lie
_BANDS, _NARROWEST = 50, 8  # of a spectrum, and frequencies in each, since one scatters by 100%
_SAMPLED = 100_000  # pairs that are enough at one lag


class Statistic(NamedTuple):
    name: str
    at: Array
    values: Array  # [series, place]; the first series is the measured one
    counts: NDArray  # of the measured samples behind each place


class Statistics:
    """For one component `y` of a record, which is compared in pieces of about `size` samples."""

    def __init__(self, record: Record, y: Array, size: int) -> None:
        self.record, self.stride = record, (len(y) - 1) // _SAMPLED + 1
        self.joined = joined = np.isfinite(record.waits)
        elapsed = np.cumsum(np.where(joined, record.waits, 0))
        longest = np.diff(elapsed[~joined], append=elapsed[-1]).max()
        self.clock = elapsed + 2 * longest * np.cumsum(~joined)  # which keeps the tracks apart
        waits = record.waits[joined & (record.waits > record.units.dt / _SAMPLED)]
        shortest = np.quantile(waits, _CLOSEST, method="lower")
        reach = max(min(elapsed[-1] / _LAGS_IN_RECORD, longest / _LAGS_IN_TRACK) / shortest, 1)
        count = 1 + int(np.log(reach) / np.log(_RATIO))
        lags = shortest * np.unique(np.round(_RATIO ** np.arange(count)))
        pairs = {lag: self._pairs(self.clock, lag) for lag in lags}
        self.lags = [lag for lag in lags if len(pairs[lag][0]) >= _FEWEST] or [shortest]
        self.spans = np.array([np.diff(self.clock[pairs[lag]], axis=0).mean() for lag in self.lags])
        self.shown = 0, len(self.lags) // 2  # the lags of the short and the long increments
        moves = [self._moves(y, pairs[self.lags[k]]) for k in self.shown]
        readings = self._on_one_turn(y[:: self.stride])
        levels = np.unique(readings)
        tick = np.median(np.diff(levels)) if len(levels) > 1 else 1.0
        self.edges = [_edges(values, tick) for values in (readings, *moves)]
        bands = np.geomspace(1, size / 2, _BANDS) // _NARROWEST * _NARROWEST
        self.bands = np.unique(np.r_[bands[:-1], size / 2]) / size
        self.step = np.minimum(waits, _NARROWEST * shortest).mean()  # a long gap is left out

    def of(self, y: Array, piece: NDArray) -> Iterator[Statistic]:
        """`y` holds the measured and the simulated readings of a piece, as [series, sample]."""
        pairs = [self._pairs(self.clock[piece], lag) for lag in self.lags]
        squares = [np.mean(self._moves(y, at_lag) ** 2, axis=1) / 2 for at_lag in pairs]
        counts = np.array([at_lag.shape[1] for at_lag in pairs])
        yield Statistic("variogram", self.spans, np.transpose(squares), counts)
        if self.record.even:
            yield self._spectrum(self._wrapped(np.diff(y)[:, self.joined[piece[1:]]]))
        y, moves = self._on_one_turn(y), [self._moves(y, pairs[k]) for k in self.shown]
        for name, values, edges in zip(_DENSITIES, (y, *moves), self.edges, strict=True):
            shares = _sums(_bins(values, edges), _BINS + 2) / values.shape[1]
            count = np.full(_BINS + 1, values.shape[1])
            yield Statistic(name, _middles(edges), shares[:, 1:-1] / np.diff(edges), count[1:])
            yield Statistic(f"cumulative {name}", edges, np.cumsum(shares, axis=1)[:, :-1], count)
        bins = _bins(y[:, pairs[0][0]], self.edges[0])
        counts = _sums(bins, _BINS + 2)[:, 1:-1]
        enough = counts[0] * (counts[0] * len(self.clock) / len(piece) >= _FEWEST)
        for power in (1, 2):
            moments = _sums(bins, _BINS + 2, moves[0] ** power)[:, 1:-1] / counts
            yield Statistic(f"M{power}", _middles(self.edges[0]), moments, enough)

    def _pairs(self, clock: Array, lag: float) -> NDArray[np.intp]:
        """[earlier or later, pair]. At uneven times, a pair may last up to the next lag."""
        slack = min(self.record.units.dt, lag) / 2
        low, high = (lag - slack, lag + slack) if self.record.even else (lag, lag * _RATIO)
        earlier = np.arange(0, len(clock), self.stride)
        later = np.searchsorted(clock, clock[earlier] + low)
        found = np.append(clock, np.inf)[later] - clock[earlier] < high
        return np.array([earlier[found], later[found]])

    def _spectrum(self, moves: Array) -> Statistic:
        frequency, power = power_of(moves)
        bands, size = np.searchsorted(self.bands, frequency) - 1, len(self.bands) - 1
        counts = np.bincount(bands, minlength=size)
        means = _sums(np.broadcast_to(bands, power.shape), size, power * self.step) / counts
        return Statistic("spectrum", _middles(self.bands) / self.step, means, counts)

    def _moves(self, y: Array, pairs: NDArray) -> Array:
        return self._wrapped(y.take(pairs[1], axis=-1) - y.take(pairs[0], axis=-1))

    def _wrapped(self, moves: Array) -> Array:
        return wrapped(moves, self.record.period) if self.record.period else moves

    def _on_one_turn(self, y: Array) -> Array:
        centre = self.record.units.centre
        return centre + self._wrapped(y - centre) if self.record.period else y


def _edges(values: Array, tick: float) -> Array:
    """Readings may be rounded to a `tick`. Halfway between its multiples, that does not show."""
    low, high = np.quantile(values, _TAILS, method="nearest")
    ticks = np.round((high - low) / tick) + 1
    width = np.ceil(ticks / _BINS)
    first = -((_BINS * width - ticks) // 2) - 0.5
    return low + tick * (first + width * np.arange(_BINS + 1))


def _middles(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def _bins(values: Array, edges: Array) -> NDArray[np.intp]:
    """The first and the last bin hold all that lies beyond the edges."""
    return np.clip((values - edges[0]) / (edges[1] - edges[0]) + 1, 0, len(edges)).astype(np.intp)


def _sums(bins: NDArray, size: int, values: Array | None = None) -> Array:
    """[series, bin]: the sum of the values in each bin, or else their number."""
    weights: list = [None] * len(bins) if values is None else list(values)
    return np.array([np.bincount(*pair, size) for pair in zip(bins, weights, strict=True)])

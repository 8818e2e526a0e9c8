"""The forward and backward recursions of the hidden Markov chain on a grid."""

from math import factorial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import herme2poly
from numpy.typing import NDArray

from ._compile import Array, kernel
from ._lanes import LANES, aligned_zeros, load, spread, store, total
from .grid import Band, Index

LEAST_DENSITY = 1e-9  # a sample less likely than this counts at this density, and is skipped
_NEGLIGIBLE = 1e-9
_RECORD = 3 * LANES  # kept for each block and time: filtered law, weight, ∂/∂σ² of the law
# _HERMITE[k, m] is the coefficient of u^(2m) in He_2k(u).
_HERMITE = np.array([np.pad(herme2poly(np.eye(11)[2 * k]), (0, 10 - 2 * k))[::2] for k in range(6)])


class Noise(NamedTuple):
    """The density of y given each node: a Gaussian in u = (y - x)/width, times a polynomial."""

    table: Array  # for each block: x, 1/width, 5 coefficients of the density, 4 of its ∂/∂σ²
    lowest: Array  # the range of y that each block can explain
    highest: Array


def noise_on(x: Array, variance: float) -> Noise:
    """Tabulate the noise on nodes x, for any σ down to zero.

    A Gaussian narrower than the spacing would fall between the nodes. One as wide as the
    spacing is used instead, and sharpened by the series of exp(-(width² - σ²) ∂²/2), which
    restores the true noise's first nine moments and is smooth in σ².
    """
    width = np.maximum(np.gradient(x), np.sqrt(variance))
    excess = 1 - variance / width**2
    terms = np.array([(-excess / 2) ** k / factorial(k) for k in range(5)])
    terms /= width * np.sqrt(2 * np.pi)
    density = _HERMITE[:5, :5].T @ terms
    slope = _HERMITE[1:5, :5].T @ terms[:4] / (2 * width**2)
    table = np.vstack([x, 1 / width, density, slope]).reshape(12, -1, LANES).swapaxes(0, 1)
    lowest, highest = (x - 7.5 * width)[::LANES], (x + 7.5 * width)[LANES - 1 :: LANES]
    return Noise(np.positive(table.ravel(), out=aligned_zeros(table.size)), lowest.copy(), highest.copy())


class Sweep(NamedTuple):
    """What a forward pass leaves behind. Row t + 1 of `window` is for sample t."""

    log_likelihood: float
    window: Index  # columns as named below
    norm: Array  # the density of each sample given its past
    records: Array


_LOW, _HIGH, _OFFSET, _FRESH, _SKIPPED = range(5)


def forward(
    z: Array, starts: NDArray, band: Band, chain: Array, noise: Noise, law: Array, records: Array
) -> Sweep:
    """Filter z from `law` (all zero: a new trajectory), which is left holding the last law.

    `records` is scratch memory to reuse, replaced by a larger one if need be.
    """
    window, norm = np.empty((len(z) + 1, 5), np.int64), np.empty(len(z))
    while np.isnan(value := _forward(z, starts, band, chain, noise, law, window, norm, records)):
        records = aligned_zeros(max(2 * len(records), 200 * len(z) + 6 * len(law)))
    return Sweep(value, window, norm, records)


def skipped(sweep: Sweep) -> NDArray[np.bool_]:
    """The samples that were too unlikely to use."""
    return sweep.window[1:, _SKIPPED] > 0


@kernel
def _blocks(low: int, high: int) -> range:
    return range(low // LANES, (high - 1) // LANES + 1)


@kernel
def _unsigned(start: int, stop: int) -> range:
    """Unsigned indices spare numba its test for negative ones."""
    return range(np.uint64(start), np.uint64(stop))


@kernel
def _quartic(table: Array, at: int, u2: Any) -> Any:
    value = load(table, at + 4 * LANES)
    for power in range(3, -1, -1):
        value = value * u2 + load(table, at + power * LANES)
    return value


@kernel
def _gaussian(u2: Any) -> Any:
    """exp(-u²/2) as the 64th power of a short series; libm's exp would not vectorise."""
    a = u2 * (1 / 128)
    value = 1.0 + a * (1 / 6) * (1.0 + a * (1 / 7))
    for k in range(5, 0, -1):
        value = 1.0 + a * (1 / k) * value
    for _ in range(6):
        value = value * value
    return 1.0 / value


@kernel
def _forward(
    z: Array,
    starts: NDArray,
    band: Band,
    chain: Array,
    noise: Noise,
    law: Array,
    window: Index,
    norm: Array,
    records: Array,
) -> float:
    """Returns the log-likelihood, or NaN if `records` is too small."""
    _, base, first_block, stop_block, first_row, stop_row = band
    table, lowest, highest = noise
    nodes, used, misses, log_likelihood = len(law), 3 * len(law), 2, 0.0
    if len(records) < used:
        return np.nan
    low, high, previous, current = 0, nodes, aligned_zeros(nodes), aligned_zeros(nodes)
    for j in range(nodes):
        records[j // LANES * _RECORD + j % LANES] = previous[j] = law[j]
        if law[j]:
            misses = 0
    window[0, _LOW], window[0, _HIGH], window[0, _OFFSET] = low, high, 0
    for t in range(len(z)):
        if used + 3 * nodes > len(records):
            return np.nan
        # Two misses in a row are a jump rather than an outlier, so the filter starts again.
        fresh = starts[t] or misses >= 2
        observed, missed = not np.isnan(z[t]), False
        while True:
            first, stop = (0, nodes // LANES) if fresh else (first_block[low], stop_block[high - 1])
            while observed and first < stop and highest[first] < z[t]:
                first += 1
            while observed and first < stop and lowest[stop - 1] > z[t]:
                stop -= 1
            offset, sums = used - first * _RECORD, spread(0.0)
            for block in range(first, stop):
                column = block * LANES
                if fresh:
                    predicted = load(chain, len(chain) - nodes + column)
                else:
                    predicted = spread(0.0)
                    for i in _unsigned(max(low, first_row[block]), min(high, stop_row[block])):
                        predicted = predicted + load(chain, base[i] + column) * previous[i]
                weight, slope = spread(1.0), spread(0.0)
                if observed:
                    at = 12 * column
                    u = (z[t] - load(table, at)) * load(table, at + LANES)
                    gaussian = _gaussian(u * u)
                    weight = gaussian * _quartic(table, at + 2 * LANES, u * u)
                    slope = gaussian * _quartic(table, at + 7 * LANES, u * u)
                store(current, column, predicted * weight)
                store(records, offset + block * _RECORD + LANES, weight)
                store(records, offset + block * _RECORD + 2 * LANES, predicted * slope)
                sums = sums + predicted * weight
            density = total(sums)
            if not observed or density > LEAST_DENSITY:
                break
            observed, missed = False, True
        if observed or missed:
            log_likelihood += np.log(LEAST_DENSITY if missed else density)
        misses = 0 if observed or fresh else misses + missed
        for block in range(first, stop):
            filtered = load(current, block * LANES) * (1 / density)
            store(previous, block * LANES, filtered)
            store(records, offset + block * _RECORD, filtered)
        low, high = first * LANES, stop * LANES
        while abs(previous[low]) < _NEGLIGIBLE:
            low += 1
        while abs(previous[high - 1]) < _NEGLIGIBLE:
            high -= 1
        used, norm[t] = offset + ((high - 1) // LANES + 1) * _RECORD, density
        window[t + 1, _LOW], window[t + 1, _HIGH], window[t + 1, _OFFSET] = low, high, offset
        window[t + 1, _FRESH], window[t + 1, _SKIPPED] = fresh, missed
    for j in range(nodes):
        law[j] = previous[j] if low <= j < high else 0.0
    return log_likelihood


@kernel
def backward(sweep: Sweep, band: Band, chain: Array, future: Array, pull: Array, sign: float = 1.0) -> float:
    """Add ∂log L/∂chain to `pull`, and return ∂log L/∂σ². The recorded laws become smoothed.

    `future` holds the relative likelihood of later samples given the last x (ones if there are
    none), and is left holding the same for the x before the first sample. To subtract
    instead, pass sign = -1 and minus ones.
    """
    _, base, _, _, first_row, stop_row = band
    _, window, norm, records = sweep
    nodes, slope = len(future), spread(0.0)
    earlier, sums = aligned_zeros(nodes), aligned_zeros(nodes * LANES)
    for t in range(len(norm) - 1, -1, -1):
        low, high, fresh = window[t, _LOW], window[t, _HIGH], window[t + 1, _FRESH]
        for block in _blocks(low, high):
            store(earlier, block * LANES, load(records, window[t, _OFFSET] + block * _RECORD))
        for block in _blocks(window[t + 1, _LOW], window[t + 1, _HIGH]):
            column, at = block * LANES, window[t + 1, _OFFSET] + block * _RECORD
            later = load(future, column)
            store(records, at, load(records, at) * later)
            later = later * (1 / norm[t])
            slope = slope + load(records, at + 2 * LANES) * later
            later = load(records, at + LANES) * later
            if fresh:
                at = len(pull) - nodes + column
                store(pull, at, load(pull, at) + later)
                continue
            for i in _unsigned(max(low, first_row[block]), min(high, stop_row[block])):
                at, lane = base[i] + column, np.int64(i) * LANES
                store(sums, lane, load(sums, lane) + load(chain, at) * later)
                store(pull, at, load(pull, at) + later * earlier[i])
        for block in _blocks(low, high):
            store(future, block * LANES, spread(sign if fresh else 0.0))
        for i in _unsigned(low, low if fresh else high):
            future[i] = total(load(sums, np.int64(i) * LANES))
            store(sums, np.int64(i) * LANES, spread(0.0))
    return total(slope)


@kernel
def expectations(sweep: Sweep, functions: Array) -> Array:
    """The mean of each row of `functions` (values at the nodes) under each recorded law."""
    _, window, _, records = sweep
    count, nodes = functions.shape
    means = np.empty((count, len(window)))
    for t in range(len(window)):
        for k in range(count):
            sums = spread(0.0)
            for block in _blocks(window[t, _LOW], window[t, _HIGH]):
                law = load(records, window[t, _OFFSET] + block * _RECORD)
                sums = sums + law * load(functions, k * nodes + block * LANES)
            means[k, t] = total(sums)
    return means


def restarted(sweep: Sweep) -> NDArray[np.bool_]:
    """The samples that were predicted from no past."""
    return sweep.window[1:, _FRESH] > 0

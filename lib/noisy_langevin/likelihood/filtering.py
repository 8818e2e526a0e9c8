"""The forward and backward recursions of the hidden Markov chain on a grid."""

from math import factorial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import herme2poly
from numpy.typing import NDArray

from .._compile import Array, kernel
from .lanes import LANES, aligned_zeros, load, prefetch, spread, store, total
from .transitions import TILE, Band, Index

_LEAST_DENSITY = 1e-9  # a sample less likely than this counts at this density, and is skipped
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
    return Noise(
        np.positive(table.ravel(), out=aligned_zeros(table.size)), lowest.copy(), highest.copy()
    )


class Sweep(NamedTuple):
    """What a forward pass leaves behind. Row t + 1 of `window` is for sample t."""

    window: Index  # columns as named below
    norm: Array  # the density of each sample given its past
    records: Array


_FIRST, _STOP, _OFFSET, _FRESH, _SKIPPED = range(5)  # a range of blocks, and where it is recorded


def forward(
    z: Array, starts: NDArray, band: Band, chain: Array, noise: Noise, law: Array, records: Array
) -> Sweep:
    """Filter z from `law` (all zero: a new trajectory), which is left holding the last law.

    `records` is scratch memory to reuse, replaced by a larger one if need be.
    """
    window, norm = np.empty((len(z) + 1, 5), np.int64), np.empty(len(z))
    while not _forward(z, starts, band, chain, noise, law, window, norm, records):
        records = aligned_zeros(max(2 * len(records), 200 * len(z) + 6 * len(law)))
    return Sweep(window, norm, records)


def log_likelihood(sweep: Sweep) -> float:
    # A missing sample has norm 1, and so has a skipped one.
    return np.log(sweep.norm).sum() + np.count_nonzero(skipped(sweep)) * np.log(_LEAST_DENSITY)


def skipped(sweep: Sweep) -> NDArray[np.bool_]:
    """The samples that were too unlikely to use."""
    return sweep.window[1:, _SKIPPED] > 0


@kernel
def _through(tiles: Array, at: int, values: Array, start: int) -> Any:
    """values[start : start + 8] times the tile that begins at `at`."""
    even = odd = spread(0.0)  # two sums hide the latency of the additions
    for row in range(0, LANES, 2):
        even = even + load(tiles, at + row * LANES) * values[np.uint64(start + row)]
        odd = odd + load(tiles, at + (row + 1) * LANES) * values[np.uint64(start + row + 1)]
    return even + odd


@kernel
def _is_negligible(values: Array, block: int) -> bool:
    return total(load(values, block * LANES) * load(values, block * LANES)) < _NEGLIGIBLE**2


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
) -> bool:
    """Returns False if `records` is too small."""
    _, base, first_to, stop_to, first_from, stop_from = band
    table, lowest, highest = noise
    nodes, used, misses = len(law), 3 * len(law), 2
    if len(records) < used:
        return False
    low, high, previous = 0, len(base), aligned_zeros(nodes)
    for j in range(nodes):
        records[j // LANES * _RECORD + j % LANES] = previous[j] = law[j]
        if law[j]:
            misses = 0
    window[0, _FIRST], window[0, _STOP], window[0, _OFFSET] = low, high, 0
    for t in range(len(z)):
        if used + 3 * nodes > len(records):
            return False
        # Two misses in a row are a jump rather than an outlier, so the filter starts again.
        fresh = starts[t] or misses >= 2
        observed, missed = not np.isnan(z[t]), False
        while True:
            first, stop = (0, len(base)) if fresh else (first_to[low], stop_to[high - 1])
            while observed and first < stop and highest[first] < z[t]:
                first += 1
            while observed and first < stop and lowest[stop - 1] > z[t]:
                stop -= 1
            offset, sums = used - first * _RECORD, spread(0.0)
            # The weights have a loop of their own, so that their long chains of products overlap.
            for block in range(first, stop):
                for ahead in range(0, _RECORD, LANES):
                    prefetch(records, offset + (block + 32) * _RECORD + ahead)
                weight, slope = spread(1.0), spread(0.0)
                if observed:
                    at = 12 * LANES * block
                    u = (z[t] - load(table, at)) * load(table, at + LANES)
                    gaussian = _gaussian(u * u)
                    weight = gaussian * _quartic(table, at + 2 * LANES, u * u)
                    slope = gaussian * _quartic(table, at + 7 * LANES, u * u)
                store(records, offset + block * _RECORD + LANES, weight)
                store(records, offset + block * _RECORD + 2 * LANES, slope)
            for block in range(first, stop):
                predicted = spread(0.0)
                if fresh:
                    predicted = load(chain, len(chain) - nodes + block * LANES)
                else:
                    for source in range(max(low, first_from[block]), min(high, stop_from[block])):
                        at = base[np.uint64(source)] + block * TILE
                        predicted = predicted + _through(chain, at, previous, source * LANES)
                at = offset + block * _RECORD
                joint = predicted * load(records, at + LANES)
                store(records, at, joint)
                store(records, at + 2 * LANES, predicted * load(records, at + 2 * LANES))
                sums = sums + joint
            density = total(sums)
            if not observed or density > _LEAST_DENSITY:
                break
            observed, missed = False, True
        misses = 0 if observed or fresh else misses + missed
        for block in range(first, stop):
            filtered = load(records, offset + block * _RECORD) * (1 / density)
            store(previous, block * LANES, filtered)
            store(records, offset + block * _RECORD, filtered)
        low, high = first, stop
        while low + 1 < high and _is_negligible(previous, low):
            low += 1
        while low + 1 < high and _is_negligible(previous, high - 1):
            high -= 1
        used, norm[t] = offset + high * _RECORD, density
        window[t + 1, _FIRST], window[t + 1, _STOP], window[t + 1, _OFFSET] = low, high, offset
        window[t + 1, _FRESH], window[t + 1, _SKIPPED] = fresh, missed
    for j in range(nodes):
        law[j] = previous[j] if low <= j // LANES < high else 0.0
    return True


def transposed(band: Band, chain: Array) -> Array:
    """The chain's tiles, each transposed in its place, as `backward` reads them."""
    tiles = chain[: -len(band.x)].reshape(-1, LANES, LANES)
    return np.positive(tiles.swapaxes(1, 2).ravel(), out=aligned_zeros(tiles.size))


@kernel
def backward(
    sweep: Sweep, band: Band, tiles: Array, future: Array, pull: Array, sign: float
) -> float:
    """Add ∂log L/∂chain to `pull`, and return ∂log L/∂σ². The recorded laws become smoothed.

    `future` holds the relative likelihood of later samples given the last x (ones if there are
    none), and is left holding the same for the x before the first sample. To subtract the
    derivatives instead, negate it and pass sign = -1.
    """
    _, base, first_to, stop_to, _, _ = band
    window, norm, records = sweep
    weighted, slope = aligned_zeros(len(future)), spread(0.0)
    for t in range(len(norm) - 1, -1, -1):
        first, stop, fresh = window[t + 1, _FIRST], window[t + 1, _STOP], window[t + 1, _FRESH]
        for block in range(first, stop):
            at, later = window[t + 1, _OFFSET] + block * _RECORD, load(future, block * LANES)
            for ahead in range(0, _RECORD, LANES):  # the processor cannot foresee this order
                prefetch(records, at + ahead - 32 * _RECORD)
            store(records, at, load(records, at) * later)
            later = later * (1 / norm[t])
            slope = slope + load(records, at + 2 * LANES) * later
            store(weighted, block * LANES, load(records, at + LANES) * later)
            if fresh:
                at = len(pull) - len(future) + block * LANES
                store(pull, at, load(pull, at) + load(weighted, block * LANES))
        for source in range(window[t, _FIRST], window[t, _STOP]):
            if fresh:
                store(future, source * LANES, spread(sign))
                continue
            law, sums = window[t, _OFFSET] + source * _RECORD, spread(0.0)
            for block in range(max(first, first_to[source]), min(stop, stop_to[source])):
                tile, later = base[source] + block * TILE, load(weighted, block * LANES)
                sums = sums + _through(tiles, tile, weighted, block * LANES)
                for row in range(LANES):
                    at = tile + row * LANES
                    store(pull, at, load(pull, at) + later * records[np.uint64(law + row)])
            store(future, source * LANES, sums)
    return total(slope)


@kernel
def expectations(sweep: Sweep, functions: Array) -> Array:
    """The mean of each row of `functions` (values at the nodes) under each recorded law."""
    window, _, records = sweep
    count, nodes = functions.shape
    means = np.empty((count, len(window)))
    for t in range(len(window)):
        for k in range(count):
            sums = spread(0.0)
            for block in range(window[t, _FIRST], window[t, _STOP]):
                law = load(records, window[t, _OFFSET] + block * _RECORD)
                sums = sums + law * load(functions, k * nodes + block * LANES)
            means[k, t] = total(sums)
    return means


def restarted(sweep: Sweep) -> NDArray[np.bool_]:
    """The samples that were predicted from no past."""
    return sweep.window[1:, _FRESH] > 0

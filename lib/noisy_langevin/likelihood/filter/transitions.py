"""Transition probabilities between grid nodes over one step, from the Fokker-Planck equation."""

from typing import NamedTuple

import numpy as np
from langevin_paper.compilation import Array, kernel, loop
from numpy.typing import NDArray

from ...gaussian.lanes import LANES, TILE, add, aligned_zeros, load, spread, store, through

FINE = 12  # points of the mesh per node; every count of substeps, and its half, divides it
SUBSTEPS = FINE // 2  # at most
TINY = 1e-100  # keeps the tails clear of slow subnormal numbers
_MAX_RATE = 3000.0  # jumps per step; a faster node has long forgotten where it began
_POISSON_REACH, _SPARE_JUMPS = 5, 12  # in standard deviations, and more for when the rate is low
_LAST_WEIGHT = 1e-8  # about that of the most jumps, so that all sum to about 1
_LEAST_TILT = 0.1  # keeps a corrected probability positive
_RICHARDSON_LIMITS = 1e-3, 8.0  # far in the tails, two solutions are too unlike to extrapolate


class Rows(NamedTuple):
    """For each node, the nodes from `first` to `stop` that one step can reach."""

    origin: NDArray[np.int64]
    first: NDArray[np.int64]
    stop: NDArray[np.int64]
    substeps: NDArray[np.int64]  # how many times finer than the nodes the equation is solved


@kernel
def transitions(rows: Rows, mesh: Array, drift: Array, diffusion: Array, out: Array) -> None:
    """For each node, spread a unit mass for unit time on a finer local grid, and sample it.

    D1 and D2 are given on the mesh. The rows are written to `out` end to end.
    """
    ends = np.cumsum(rows.stop - rows.first)
    for block in range(0, len(ends), LANES):  # the nodes of a block are solved for side by side
        nodes = slice(block, block + LANES)
        first, last = rows.first[nodes].min(), rows.stop[nodes].max() - 1
        part, origins = slice(FINE * first, FINE * last + 1), rows.origin[nodes] - first
        local = mesh[part], drift[part], diffusion[part]
        for finer in range(rows.substeps[nodes].min(), rows.substeps[nodes].max() + 1):
            if finer not in rows.substeps[nodes]:
                continue
            law, mean, variance = _solve(local, origins, finer)
            if finer > 1:
                # Richardson extrapolation cancels the leading error, which goes as the spacing².
                rough, rough_mean, rough_variance = _solve(local, origins, finer // 2)
                law *= np.cbrt((law / rough).clip(*_RICHARDSON_LIMITS))
                mean, variance = (4 * mean - rough_mean) / 3, (4 * variance - rough_variance) / 3
            for lane in np.flatnonzero(rows.substeps[nodes] == finer):
                i = block + lane
                x = mesh[::FINE][rows.first[i] : rows.stop[i]]
                row = out[ends[i] - len(x) : ends[i]]
                for j in range(len(x)):
                    row[j] = law[rows.first[i] - first + j, lane]
                if finer > 1:
                    _tilt(row, x, mean[lane], variance[lane])
                _moments(row, x)


@kernel
def _solve(local: tuple, origins: NDArray, finer: int) -> tuple[Array, Array, Array]:
    """The laws at the nodes, their means and variances, from a grid `finer` times as fine."""
    mesh, drift, diffusion = local
    points = slice(0, len(mesh), FINE // finer)
    x = mesh[points]
    mass = _propagate(*_rates(x, drift[points], diffusion[points]), finer * origins)
    sums = np.zeros((3, LANES))
    for j in range(len(x)):
        u, here = x[j] - x[len(x) // 2], load(mass, j * LANES)
        add(sums, 0, here)
        add(sums, LANES, here * u)
        add(sums, 2 * LANES, here * u * u)
    shift, law = sums[1] / sums[0], mass[:-1:finer] / sums[0] + TINY
    return law * finer, x[len(x) // 2] + shift, sums[2] / sums[0] - shift**2


@kernel
def _rates(x: Array, drift: Array, diffusion: Array) -> tuple[Array, Array]:
    """The rates of jumps up and down that give the mean D1 and the variance 2 D2."""
    ups, downs = np.empty(len(x)), np.empty(len(x))
    for j in range(len(x)):
        below = x[j] - x[j - 1] if j else x[1] - x[0]
        above = x[j + 1] - x[j] if j + 1 < len(x) else below
        mean = drift[j]
        # Where D2 is too small to keep both rates positive, only the mean is matched. The
        # maximum is a smooth one, or each node that a root passes would kink the likelihood.
        wanted, least = max(2 * diffusion[j], 0.0), max(mean * above, -mean * below)
        variance = np.sqrt(np.sqrt(wanted**4 + least**4))
        up = (variance + mean * below) / (above * (above + below))
        down = (variance - mean * above) / (below * (above + below))
        slowing = min(1.0, _MAX_RATE / (up + down + TINY))
        ups[j], downs[j] = max(slowing * up, TINY), max(slowing * down, TINY)
    downs[0] = ups[-1] = 0.0
    return ups, downs


@loop
def _moments(mass: Array, x: Array) -> tuple[float, float, float, float]:
    """Normalise `mass`; return its mean and central moments 2 to 4."""
    norm = mean = second = third = fourth = 0.0
    for j in range(len(x)):
        norm += mass[j]
        mean += mass[j] * x[j]
    inverse = 1 / norm
    mean *= inverse
    for j in range(len(x)):
        mass[j] *= inverse
        u = x[j] - mean
        second += mass[j] * u**2
        third += mass[j] * u**3
        fourth += mass[j] * u**4
    return mean, second, third, fourth


@loop
def _tilt(row: Array, x: Array, true_mean: float, true_variance: float) -> None:
    """Tilt the sampled row to the fine solution's mean and variance.

    The drift is a tiny part of one step, so even a slight sampling error would bias it.
    """
    mean, variance, third, fourth = _moments(row, x)
    shift = true_mean - mean
    widening = true_variance + shift**2 - variance
    determinant = variance * (fourth - variance**2) - third**2
    if determinant > 0:
        linear = (shift * (fourth - variance**2) - widening * third) / determinant
        quadratic = (widening * variance - shift * third) / determinant
        for j in range(len(x)):
            u = x[j] - mean
            row[j] *= max(1 + linear * u + quadratic * (u**2 - variance), _LEAST_TILT)


@kernel
def _propagate(up: Array, down: Array, origins: NDArray) -> Array:
    """[point, origin]: rows of the exponential of the generator, up to a factor.

    This is uniformisation: a Poisson mixture of powers of a stochastic matrix, here summed by
    Horner's rule. All terms are positive, so the far tails keep their relative accuracy, which a
    likelihood needs.
    """
    rate = (up + down).max() + 1.0
    stay = 1 - (up + down) / rate
    from_below, from_above = np.roll(up, 1) / rate, np.roll(down, -1) / rate
    mass, weight = aligned_zeros(LANES * (len(up) + 1)).reshape(-1, LANES), _LAST_WEIGHT
    low, high = origins.min(), origins.max() + 1
    most = rate + _POISSON_REACH * np.sqrt(rate) + _SPARE_JUMPS
    for jumps in range(int(most), 0, -1):
        low, high = max(low - 1, 0), min(high + 1, len(up))  # as far as the mass has come
        below, here = spread(0.0), load(mass, low * LANES)
        for j in range(np.uint32(low), np.uint32(high)):
            above = load(mass, (j + 1) * LANES)
            moved = TINY + below * from_below[j] + here * stay[j] + above * from_above[j]
            store(mass, j * LANES, moved)
            below, here = here, above
        for lane in range(LANES):  # the highest power fades in, so as to be smooth in θ
            mass[origins[lane], lane] += weight * min(most - jumps, 1)
        weight = max(weight * (jumps - 1) / rate, TINY)
    return mass


@kernel
def squared(tiles: Array, given: tuple, wanted: tuple) -> Array:
    """The square of a matrix of tiles. A pattern is (where each block's tiles begin, targets)."""
    product = aligned_zeros(TILE * len(wanted[1]))
    place = np.empty(len(given[0]), np.int64)
    for block in range(len(given[0]) - 1):
        place.fill(-1)
        for tile in range(wanted[0][block], wanted[0][block + 1]):
            place[wanted[1][tile]] = tile * TILE
        for first in range(given[0][block], given[0][block + 1]):
            via = given[1][first]
            for second in range(given[0][via], given[0][via + 1]):
                at = place[given[1][second]]
                for row in range(0, TILE if at >= 0 else 0, LANES):
                    moved = through(tiles, second * TILE, tiles, first * TILE + row)
                    add(product, at + row, moved + TINY)
    return product

"""Transition probabilities between grid nodes over one sample, from the Fokker-Planck equation."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._compile import Array, horner, kernel
from .lanes import LANES

TILE = LANES * LANES
_MAX_RATE = 3000.0  # jumps per sample; a faster node has long forgotten where it began
Index = NDArray[np.int64]


class Band(NamedTuple):
    """The layout of the banded transition matrix, in square tiles of LANES by LANES nodes.

    The tile from block i to block j begins at chain[base[i] + TILE j]. The last len(x) entries of
    a chain hold the law of a trajectory's first sample.
    """

    x: Array
    base: Index
    first_to: Index  # the range of blocks that each block reaches; both ends ascend
    stop_to: Index
    first_from: Index  # the range of blocks that reach each block
    stop_from: Index


def sum_rows(band: Band, by_tile: Array) -> Array:
    """From values [..., tile, row of the tile] to their sums [..., node]."""
    sums = np.add.reduceat(by_tile, band.base // TILE + band.first_to, axis=-2)
    return np.ascontiguousarray(sums.reshape(*by_tile.shape[:-2], -1))


@kernel
def _rates(x: Array, drift: Array, diffusion: Array, up: Array, down: Array) -> float:
    """Jump rates to the two neighbours that give mean D1 and variance 2 D2. Returns the top."""
    top = 0.0
    for j in range(len(x)):
        below = x[j] - x[j - 1] if j else x[1] - x[0]
        above = x[j + 1] - x[j] if j + 1 < len(x) else below
        mean = horner(drift, x[j])
        # Where D2 is too small to keep both rates positive, only the mean is matched. The
        # maximum is a smooth one, or each node that a root passes would kink the likelihood.
        wanted, least = max(2 * horner(diffusion, x[j]), 0.0), max(mean * above, -mean * below)
        variance = np.sqrt(np.sqrt(wanted**4 + least**4))
        up[j] = (variance + mean * below) / (above * (above + below))
        down[j] = (variance - mean * above) / (below * (above + below))
        slowing = min(1.0, _MAX_RATE / (up[j] + down[j] + 1e-300))
        up[j], down[j] = max(slowing * up[j], 1e-30), max(slowing * down[j], 1e-30)
        top = max(top, up[j] + down[j])
    down[0] = up[len(x) - 1] = 0.0
    return top


@kernel
def stationary(x: Array, drift: Array, diffusion: Array) -> Array:
    """The law of the chain, from detailed balance.

    It is not let rise where the drift points outwards all the way to an end. Such a sink would
    swallow the whole law, although the series never fell into it.
    """
    up, down, mass = np.empty(len(x)), np.empty(len(x)), np.zeros(len(x))
    _rates(x, drift, diffusion, up, down)
    first, last = 0, len(x) - 1
    while first < last and x[first] < 0 and horner(drift, x[first]) < 0:
        first += 1
    while first < last and x[last] > 0 and horner(drift, x[last]) > 0:
        last -= 1
    peak = norm = 0.0
    for j in range(1, len(x)):
        rise = np.log(up[j - 1] / down[j])
        rise = max(rise, 0.0) if j <= first else min(rise, 0.0) if j > last else rise
        mass[j] = mass[j - 1] + rise
        peak = max(peak, mass[j])
    for j in range(len(x)):
        mass[j] = np.exp(max(mass[j] - peak, -200.0))
        norm += mass[j]
    for j in range(len(x)):
        mass[j] /= norm
    return mass


@kernel
def fill_transitions(
    band: Band, substeps: Index, drift: Array, diffusion: Array, chain: Array
) -> None:
    """For each node, spread a unit mass for one sample on a finer local grid, and sample it."""
    for i in range(len(band.x)):
        block, finer = i // LANES, substeps[i]
        first = LANES * band.first_to[block]
        x = band.x[first : LANES * band.stop_to[block]]
        row, mean, variance = _solve(x, i - first, finer, drift, diffusion)
        if finer > 1:
            # Richardson extrapolation cancels the leading error, which goes as the spacing².
            rough, rough_mean, rough_variance = _solve(x, i - first, finer // 2, drift, diffusion)
            for j in range(len(x)):
                row[j] *= min(max(row[j] / rough[j], 1e-3), 8.0) ** (1 / 3)
            _tilt(row, x, (4 * mean - rough_mean) / 3, (4 * variance - rough_variance) / 3)
        corner = band.base[block] + LANES * (first + i % LANES)
        for j in range(len(x)):
            chain[corner + j // LANES * TILE + j % LANES] = row[j]


@kernel
def _solve(x: Array, origin: int, finer: int, drift: Array, diffusion: Array) -> tuple:
    """The law at nodes x, and its mean and variance, from a grid `finer` times as fine."""
    fine = np.empty((len(x) - 1) * finer + 1)
    for j in range(len(x) - 1):
        for k in range(finer + 1):
            fine[j * finer + k] = x[j] + (x[j + 1] - x[j]) * k / finer
    mass = _propagate(fine, origin * finer, drift, diffusion)
    mean, variance, _, _ = _moments(mass, fine)
    row = np.empty(len(x))
    for j in range(len(x)):
        row[j] = mass[j * finer] + 1e-100
    _moments(row, x)
    return row, mean, variance


@kernel
def _moments(mass: Array, x: Array) -> tuple[float, float, float, float]:
    """Normalise `mass`; return its mean and central moments 2 to 4."""
    norm = mean = second = third = fourth = 0.0
    for j in range(len(x)):
        norm += mass[j]
        mean += mass[j] * x[j]
    mean /= norm
    for j in range(len(x)):
        mass[j] /= norm
        gap = x[j] - mean
        second += mass[j] * gap**2
        third += mass[j] * gap**3
        fourth += mass[j] * gap**4
    return mean, second, third, fourth


@kernel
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
            gap = x[j] - mean
            row[j] *= max(1 + linear * gap + quadratic * (gap**2 - variance), 0.1)
        _moments(row, x)


@kernel
def _propagate(x: Array, origin: int, drift: Array, diffusion: Array) -> Array:
    """One row of the exponential of the generator, by uniformisation.

    It is a Poisson mixture of powers of a stochastic matrix. All terms are positive, so the far
    tails keep their relative accuracy, which a likelihood needs.
    """
    n = len(x)
    up, down, stay = np.zeros(n + 2), np.zeros(n + 2), np.zeros(n + 2)  # padded at both ends
    rate = _rates(x, drift, diffusion, up[1:-1], down[1:-1]) + 1.0
    now, then, mass = np.zeros(n + 2), np.zeros(n + 2), np.zeros(n)
    for j in range(1, n + 1):
        up[j], down[j] = up[j] / rate, down[j] / rate
        stay[j] = 1 - up[j] - down[j]
    now[origin + 1], log_weight = 1.0, -rate
    for jumps in range(1, int(rate + 7.5 * np.sqrt(rate)) + 12):
        weight = np.exp(max(log_weight, -100.0))
        for j in range(n):
            mass[j] += weight * now[j + 1]
            # The tiny constant keeps the tails clear of slow subnormal numbers.
            arriving = 1e-100 + up[j] * now[j] + down[j + 2] * now[j + 2]
            then[j + 1] = arriving + stay[j + 1] * now[j + 1]
        now, then = then, now
        log_weight += np.log(rate / jumps)
    return mass

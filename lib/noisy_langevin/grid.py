"""The process as a Markov chain on a grid: where the nodes go, and the moves between them.

All is in the units of θ, so one sample is one unit of time. With s(x) the standard deviation of
one step, the spacing is s/4 without noise and grows to 1.1 s under strong noise, whose filtered
densities are broad. Sums over such nodes converge exponentially, like any trapezoid rule.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from numpy.typing import NDArray

from ._compile import Array, horner, kernel
from ._lanes import LANES, aligned_zeros
from .model import Model
from .series import unpack

MAX_NODES = 16_384
_REACH = 7.5  # a step is followed for this many of its standard deviations
_MAX_RATE = 3000.0  # jumps per sample; a faster node has long forgotten where it began
Index = NDArray[np.int64]


class Band(NamedTuple):
    """The layout of the banded transition matrix, whose columns come in blocks of LANES.

    Entry (i, j) is chain[base[i] + j]. The last len(x) entries of `chain` hold the law of a
    trajectory's first sample.
    """

    x: Array
    base: Index
    first_block: Index  # of each row; ascending
    stop_block: Index
    first_row: Index  # of each block
    stop_row: Index


@dataclass(frozen=True)
class Grid:
    band: Band
    model: Model  # the one it was laid out for
    substeps: Index  # how many times finer each row's Fokker-Planck equation is solved
    size: int  # of a chain
    coarsening: float  # above 1 if MAX_NODES forced a wider spacing than was wanted

    def chain(self, theta: Array) -> Array:
        """Transition probabilities over one sample, then the stationary law."""
        n_drift, x = len(self.model.drift), self.band.x
        drift, diffusion = theta[1 : 1 + n_drift].copy(), theta[1 + n_drift :].copy()
        chain = aligned_zeros(self.size)
        _transitions(self.band, self.substeps, drift, diffusion, chain)
        # The even share lets the filter start, or start again, anywhere.
        chain[-len(x) :] = (1 - 1e-4) * _stationary(x, drift, diffusion) + 1e-4 / len(x)
        return chain

    def suits(self, model: Model) -> bool:
        """Whether a grid laid out for `model` would be much the same where the process goes."""
        x = self.band.x
        mass = law_on(x, model)
        old, new = (np.log(_scales(m, x[mass > 1e-6])) for m in (self.model, model))
        return abs(new - old).max() < 0.12


def lay_out(theta: Array, n_drift: int, extent: tuple[float, float], refine: float = 1.0) -> Grid:
    """A grid for θ and data that span `extent`, with nodes `refine` times denser than needed."""
    model = unpack(theta, n_drift)
    typical = _scales(model, np.zeros(1))[0, 0]
    slack = extent[1] - extent[0] + 5 * model.sigma + 8 * typical
    mesh = _mesh(extent[0] - slack, extent[1] + slack, typical)
    # Cover the stationary law, and any x that the data demand although the law does not.
    mass = law_on(mesh, model)
    visited = mesh[mass > 1e-9]
    demanded = np.array([min(extent[0] + 4 * model.sigma, 0), max(extent[1] - 4 * model.sigma, 0)])
    margin = 6 * np.maximum(_scales(model, demanded)[0], typical)
    low, high = min(visited[0], demanded[0] - margin[0]), max(visited[-1], demanded[1] + margin[1])

    mesh = _mesh(low, high, typical)
    spacing = _scales(model, mesh)[1]
    slope = 0.08 * mesh  # neighbouring spacings may differ by this much at most
    spacing = np.minimum(
        np.minimum.accumulate(spacing - slope) + slope,
        np.minimum.accumulate((spacing + slope)[::-1])[::-1] - slope,
    )
    position = _integral(refine / spacing, mesh)
    count = LANES * int(min(position[-1], MAX_NODES * refine) // LANES + 1)
    x = np.interp(np.linspace(0, position[-1], count), position, mesh)

    step, spacing = _scales(model, x)[0], np.gradient(x)
    diffusive = np.sqrt(2 * np.maximum(model.D2(x), 0))
    reach = _REACH * np.maximum(diffusive / step, 1)
    travel = np.clip(model.D1(x), -abs(x) - step, abs(x) + step) / step
    steps = _integral(1 / step, x)
    first = np.searchsorted(steps, steps - reach + np.minimum(travel, 0))
    stop = np.searchsorted(steps, steps + reach + np.maximum(travel, 0))
    first = np.minimum(first, np.maximum(np.arange(count) - 3, 0))
    stop = np.maximum(stop, np.minimum(np.arange(count) + 4, count))
    first_block = np.minimum.accumulate(first[::-1])[::-1] // LANES
    stop_block = -(-np.maximum.accumulate(stop) // LANES)
    ends, blocks = LANES * np.cumsum(stop_block - first_block), np.arange(count // LANES)
    rows = [np.searchsorted(limit, blocks, side="right") for limit in (stop_block, first_block)]
    # A step narrower than the spacing cannot be sampled at the nodes; there the nodes' own
    # chain is used, which still has the right mean and variance.
    substeps = np.where(diffusive < 0.7 * spacing, 1, np.ceil(5.9 * refine * spacing / step))
    band = Band(x, ends - LANES * stop_block, first_block, stop_block, *rows)
    substeps = np.minimum(substeps, 8).astype(np.int64)
    return Grid(band, model, substeps, ends[-1] + count, position[-1] / count)


def law_on(x: Array, model: Model) -> Array:
    """Stationary probabilities of nodes x between reflecting ends. Any model has them."""
    return _stationary(x, model.drift.copy(), model.diffusion.copy())


def _mesh(low: float, high: float, unit: float) -> Array:
    return unit * np.sinh(np.linspace(np.arcsinh(low / unit), np.arcsinh(high / unit), 3000))


def _integral(values: Array, x: Array) -> Array:
    return np.r_[0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(x))]


def _scales(model: Model, x: Array) -> Array:
    """Rows of s(x) and of the node spacing."""
    x = np.r_[0, x]
    # Under coarse sampling a step is held in by the drift, and by the spread of the data.
    relaxation = abs(polyval(x, polyder(model.drift))) + model.diffusion[0]
    variance = np.maximum(model.D2(x), 0) / (0.5 + relaxation)
    variance = variance[1:] + 0.02 * variance[0]  # s stays finite at a root of D2
    blur = model.sigma**2 / (model.sigma**2 + variance)
    return np.sqrt([variance, variance * (1 + 19 * blur) / 16])


@kernel
def _rates(x: Array, drift: Array, diffusion: Array, up: Array, down: Array) -> float:
    """Jump rates to the two neighbours that give mean D1 and variance 2 D2. Returns the top."""
    top = 0.0
    for j in range(len(x)):
        below = x[j] - x[j - 1] if j else x[1] - x[0]
        above = x[j + 1] - x[j] if j + 1 < len(x) else below
        mean = horner(drift, x[j])
        # Where D2 is too small to keep both rates positive, only the mean is matched.
        variance = max(2 * horner(diffusion, x[j]), mean * above, -mean * below)
        up[j] = (variance + mean * below) / (above * (above + below))
        down[j] = (variance - mean * above) / (below * (above + below))
        slowing = min(1.0, _MAX_RATE / (up[j] + down[j] + 1e-300))
        up[j], down[j] = max(slowing * up[j], 1e-30), max(slowing * down[j], 1e-30)
        top = max(top, up[j] + down[j])
    down[0] = up[len(x) - 1] = 0.0
    return top


@kernel
def _stationary(x: Array, drift: Array, diffusion: Array) -> Array:
    """The law of the chain, from detailed balance."""
    up, down, mass = np.empty(len(x)), np.empty(len(x)), np.zeros(len(x))
    _rates(x, drift, diffusion, up, down)
    peak = norm = 0.0
    for j in range(1, len(x)):
        mass[j] = mass[j - 1] + np.log(up[j - 1] / down[j])
        peak = max(peak, mass[j])
    for j in range(len(x)):
        mass[j] = np.exp(max(mass[j] - peak, -200.0))
        norm += mass[j]
    for j in range(len(x)):
        mass[j] /= norm
    return mass


@kernel
def _transitions(band: Band, substeps: Index, drift: Array, diffusion: Array, chain: Array) -> None:
    """For each row, spread a unit mass for one sample on a finer local grid, and sample it."""
    for i in range(len(band.x)):
        first, finer = LANES * band.first_block[i], substeps[i]
        x = band.x[first : LANES * band.stop_block[i]]
        fine = np.empty((len(x) - 1) * finer + 1)
        for j in range(len(x) - 1):
            for k in range(finer + 1):
                fine[j * finer + k] = x[j] + (x[j + 1] - x[j]) * k / finer
        mass = _propagate(fine, (i - first) * finer, drift, diffusion)
        row = chain[band.base[i] + first : band.base[i] + first + len(x)]
        for j in range(len(x)):
            row[j] = mass[j * finer]
        _match_moments(row, x, mass, fine)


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
def _match_moments(row: Array, x: Array, mass: Array, fine: Array) -> None:
    """Tilt the sampled row to the fine solution's mean and variance.

    The drift is a tiny part of one step, so even a slight sampling error would bias it.
    """
    true_mean, true_variance, _, _ = _moments(mass, fine)
    mean, variance, third, fourth = _moments(row, x)
    shift = true_mean - mean
    widening = true_variance + shift**2 - variance
    determinant = variance * (fourth - variance**2) - third**2
    if len(fine) > len(x) and determinant > 0:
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
            then[j + 1] = 1e-100 + up[j] * now[j] + stay[j + 1] * now[j + 1] + down[j + 2] * now[j + 2]
        now, then = then, now
        log_weight += np.log(rate / jumps)
    return mass

"""Where the nodes go when the process is treated as a Markov chain on a grid.

All is in the units of θ, so one sample is one unit of time. With s(x) the standard deviation of
one step, the spacing is s/4 without noise and grows to 1.1 s under strong noise, whose filtered
densities are broad. Sums over such nodes converge exponentially, like any trapezoid rule.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from .._compile import Array
from ..model import Model
from ..series import unpack
from .lanes import LANES, aligned_zeros
from .transitions import TILE, Band, Index, fill_transitions, stationary

MAX_NODES = 16_384
_REACH = 7.5  # a step is followed for this many of its standard deviations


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
        fill_transitions(self.band, self.substeps, drift, diffusion, chain)
        fine = np.interp(np.arange(4 * len(x) - 3) / 4, np.arange(len(x)), x)
        law = stationary(fine, drift, diffusion)[::4]
        # The even share lets the filter start, or start again, anywhere.
        chain[-len(x) :] = (1 - 1e-4) * law / law.sum() + 1e-4 / len(x)
        return chain

    def suits(self, model: Model, visits: Array) -> bool:
        """Whether a grid for `model` would be much the same at the nodes that get `visits`."""
        old, new = (np.log(_scales(m, self.band.x)) for m in (self.model, model))
        change = abs(new - old).max(axis=0)
        return visits @ change < 0.05 and visits @ (change > 0.2) < 1e-3


def lay_out(theta: Array, n_drift: int, extent: tuple[float, float], refine: float = 1.0) -> Grid:
    """A grid for θ and data that span `extent`, with nodes `refine` times denser than needed."""
    model = unpack(theta, n_drift)
    typical = _scales(model, np.zeros(1))[0, 0]
    low, high = _ends(model, extent, typical)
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
    reach = _REACH * np.clip(diffusive / step, 1, 3)
    travel = np.clip(model.D1(x), -abs(x) - step, abs(x) + step) / step
    steps = _integral(1 / step, x)
    first = np.searchsorted(steps, steps - reach + np.minimum(travel, 0))
    stop = np.searchsorted(steps, steps + reach + np.maximum(travel, 0), side="right")
    first = np.minimum(first, np.maximum(np.arange(count) - 3, 0))
    stop = np.maximum(stop, np.minimum(np.arange(count) + 4, count))
    first = np.minimum.accumulate(first[::-1])[::-1][::LANES] // LANES
    stop = -(-np.maximum.accumulate(stop)[LANES - 1 :: LANES] // LANES)
    ends = TILE * np.cumsum(stop - first)
    sources = [np.searchsorted(end, np.arange(len(end)), side="right") for end in (stop, first)]
    # A step narrower than the spacing cannot be sampled at the nodes; there the nodes' own
    # chain is used, which still has the right mean and variance.
    substeps = np.where(diffusive < 0.7 * spacing, 1, 2 * np.ceil(2.5 * refine * spacing / step))
    band = Band(x, ends - TILE * stop, first, stop, *sources)
    substeps = np.minimum(substeps, 8).astype(np.int64)
    return Grid(band, model, substeps, ends[-1] + count, position[-1] / count)


def _ends(model: Model, extent: tuple[float, float], typical: float) -> tuple[float, float]:
    """Cover the stationary law, and any x that the data demand although the law does not."""
    slack = extent[1] - extent[0] + 5 * model.sigma + 8 * typical
    mesh = _mesh(extent[0] - slack, extent[1] + slack, typical)
    left, right, mirrored = -mesh[mesh < 0][::-1], mesh[mesh > 0], _mirrored(model)
    low, high = -_basin(mirrored, left, -extent[0]), _basin(model, right, extent[1])
    mesh = mesh[(mesh >= low) & (mesh <= high)]
    visited = mesh[law_on(mesh, model) > 1e-9]
    return (
        -_end(mirrored, left, -extent[0], -visited[0], typical),
        _end(model, right, extent[1], visited[-1], typical),
    )


def _mirrored(model: Model) -> Model:
    """The model of -x."""
    drift, diffusion = (c * (-1) ** np.arange(len(c)) for c in (model.drift, model.diffusion))
    return Model(-drift, diffusion, model.sigma)


def _basin(model: Model, x: Array, extreme: float) -> float:
    """Where, among positive x, the drift turns outwards for good and only noise has been."""
    outwards = model.D1(x) > 0
    cut = x[outwards & (x > extreme)].min(initial=np.inf)
    if len(model.drift) <= 2:  # an outward line is a random walk, which needs the whole range
        return cut
    return max(x[~outwards & (x < cut)].max(initial=x[0]), extreme - 3 * model.sigma)


def _end(model: Model, x: Array, extreme: float, visited: float, typical: float) -> float:
    """The last node, given the largest sample and the end of the law."""
    demanded = max(extreme - 4 * model.sigma, 0)
    if model.D2(visited) < 0.5 * model.diffusion[0]:  # leave a root of D2 room to move outwards
        demanded = max(demanded, visited)
    margin = 6 * max(_scales(model, np.array([demanded]))[0, 0], typical)
    # The margin ends early at a steep wall, where nodes would be dense, stiff and idle.
    height = _integral(-model.D1(x) / np.maximum(model.D2(x), model.diffusion[0]), x)
    wall = x[(x > demanded) & (height > np.interp(demanded, x, height) + 20)]
    return max(visited, wall.min(initial=demanded + margin))


def law_on(x: Array, model: Model) -> Array:
    """Stationary probabilities of nodes x between reflecting ends. Any model has them."""
    return stationary(x, model.drift.copy(), model.diffusion.copy())


def _mesh(low: float, high: float, unit: float) -> Array:
    return unit * np.sinh(np.linspace(np.arcsinh(low / unit), np.arcsinh(high / unit), 3000))


def _integral(values: Array, x: Array) -> Array:
    return np.r_[0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(x))]


def _scales(model: Model, x: Array) -> Array:
    """Rows of s(x) and of the node spacing."""
    x = np.r_[0, x]
    # Under coarse sampling a step is held in, and skewed, by the coefficients' own scales.
    bending = abs(polyval(x, polyder(model.drift))) + abs(polyval(x, polyder(model.diffusion, 2)))
    variance: Array = abs(model.D2(x)) / (0.5 + bending + model.diffusion[0])
    variance = variance[1:] + 0.002 * variance[0]  # s stays finite at a root of D2
    blur = model.sigma**2 / (model.sigma**2 + variance) / (1 + 5 * bending[1:])  # type: ignore[index]
    return np.sqrt([variance, variance * (1 + 19 * blur) / 16])

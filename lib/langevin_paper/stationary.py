"""The stationary law p(x) ∝ exp(-S) / D2, where S = -∫ D1/D2 dx is called the action.

It is held on nodes that run outwards from a centre, to infinity or to a *wall*: a root of D2,
which no path crosses.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from .compilation import Array

FOLD = 500  # nodes for each factor e in the distance from the centre, or from a wall
CLOSEST = 1e6  # nodes come this many times closer to a wall than the centre is
_FARTHEST = 1e3  # without a wall, they reach this many times CLOSEST widths
LEAST_FALL = 0.01  # of log mass over the last fold; a flatter tail has no finite sum
NEGLIGIBLE = 1e-30  # the mass of a node, against the largest
_LOG_RANGE = 400  # of D2; beyond it, rates would overflow

Law = tuple[Array, Array]  # nodes, and the probability of each


class Nodes(NamedTuple):
    """Places x in order, with S and D2 there, and the length that each stands for."""

    x: Array
    action: Array
    diffusion: Array
    cell: Array

    def at(self, index: Any) -> "Nodes":
        return Nodes(*(values[index] for values in self))


class Landscape(NamedTuple):
    """Ascending nodes from wall to wall, of which the process visits `home`."""

    nodes: Nodes
    potential: Array  # -log of the stationary density, up to a constant
    home: slice
    confined: slice  # `home` before its negligible ends were cut off
    tails: list[Nodes]  # the sides, run outwards, that are not cut short

    def law(self) -> Law:
        """The nodes of `home`, and the probability of each."""
        log_mass = np.log(self.nodes.cell[self.home]) - self.potential[self.home]
        mass = np.exp(log_mass - log_mass.max())
        return self.nodes.x[self.home], mass / mass.sum()


@dataclass(frozen=True)
class Frame:
    """A model as seen from `centre`, with D1 and D2 as functions of x - centre."""

    centre: float
    drift: Callable
    diffusion: Callable
    width: float  # the distance over which the density changes appreciably
    walls: dict[int, float]  # in the directions -1 and 1, the distance that no path exceeds
    horizon: float = np.inf  # the distance beyond which the model is not worth following

    @np.errstate(all="ignore")
    def outwards(self, sign: int) -> Nodes:
        """Nodes that run geometrically to infinity or a wall, which resolves power laws at both."""
        wall = self.walls[sign]
        reach = np.arcsinh(CLOSEST * min(wall / self.width, _FARTHEST))
        if wall > self.horizon:
            reach = np.arcsinh(self.horizon / self.width)
        free = self.width * np.sinh(np.arange(1 / FOLD, reach, 1 / FOLD))
        nodes = nodes_at(self.drift, self.diffusion, np.r_[0, sign * free / (1 + free / wall)])
        valid = np.isfinite(nodes.action) & (abs(np.log(nodes.diffusion)) < _LOG_RANGE)
        return nodes._replace(x=self.centre + nodes.x).at(np.logical_and.accumulate(valid))

    def extent(self, side: Nodes, sign: int, barrier: float) -> int:
        """How many nodes of a side the process visits, or 0 if it runs away.

        A side that does not confine it ends at its highest point, if S exceeds `barrier` there.
        The last cell of one that does is widened, to hold the rest of the tail.
        """
        if len(side.x) <= FOLD:
            return len(side.x)  # the centre is at a wall
        folds = side.at(np.array([-1 - FOLD, -2]))
        fall = np.diff(folds.action + np.log(folds.diffusion) - np.log(folds.cell))[0]
        if fall > LEAST_FALL:
            side.cell[-1] += side.cell[-2] * FOLD / fall
            return len(side.x)
        summit = int(side.action.argmax())
        return summit if side.action[summit] > barrier and summit < len(side.x) - FOLD else 0


def nodes_at(drift: Callable, diffusion: Callable, x: Array) -> Nodes:
    middle = (x[1:] + x[:-1]) / 2
    action = np.r_[0, -np.cumsum(drift(middle) / diffusion(middle) * np.diff(x))]
    widths = abs(np.diff(x))
    return Nodes(x, action, diffusion(x), (np.r_[0, widths] + np.r_[widths, 0]) / 2)


def joined(first: Nodes, second: Nodes) -> Nodes:
    """Two runs of nodes that leave the same place in opposite directions, the first reversed."""
    nodes = Nodes(*(np.r_[one[:0:-1], other] for one, other in zip(first, second, strict=True)))
    nodes.cell[len(first.x) - 1] += first.cell[0]
    return nodes


def landscape(frames: Iterable[Frame], barrier: float) -> Landscape:
    """Each frame is tried until the stretch around its centre confines the process."""
    for frame in frames:
        left, right = frame.outwards(-1), frame.outwards(1)
        below, above = frame.extent(left, -1, barrier), frame.extent(right, 1, barrier)
        if below and above:
            nodes, first = joined(left, right), len(left.x) - below
            home = slice(first, len(left.x) - 1 + above)
            sides = (left, below), (right, above)
            tails = [side for side, count in sides if FOLD < count == len(side.x)]
            whole = Landscape(nodes, nodes.action + np.log(nodes.diffusion), home, home, tails)
            _, mass = whole.law()
            used = first + np.flatnonzero(mass > NEGLIGIBLE * mass.max())
            return whole._replace(home=slice(used[0], used[-1] + 1))
    raise ValueError(
        "The model diverges: it has no stationary density. D1 must point back towards the "
        "centre on both sides, with D2 positive there; check the signs of the coefficients."
    )


def shifted(coefficients: Array, origin: float) -> Polynomial:
    """The same polynomial in powers of x - origin."""
    return Polynomial(coefficients)(Polynomial([origin, 1]))


def real_roots(polynomial: Polynomial) -> Array:
    roots = polynomial.trim().roots().astype(complex)
    return roots[abs(roots.imag) <= 1e-7 * abs(roots)].real


def roots_around(diffusion: Polynomial, x: float) -> tuple[float, float]:
    """The nearest root of D2 below x and the nearest above it, or ±inf."""
    roots = real_roots(diffusion)
    return roots[roots < x].max(initial=-np.inf), roots[roots > x].min(initial=np.inf)


def polynomial_frame(drift: Array, diffusion: Array, centre: float) -> Frame:
    D1, D2 = shifted(drift, centre), shifted(diffusion, centre)
    terms = [*enumerate(D1.coef, 1), *enumerate(D2.coef[1:], 1)]
    with np.errstate(all="ignore"):
        lengths = [(D2.coef[0] / abs(term)) ** (1 / power) for power, term in terms if term]
    low, high = roots_around(D2, 0)
    return Frame(centre, D1, D2, min(lengths, default=1.0), {-1: -low, 1: high})


def polynomial_frames(drift: Array, diffusion: Array) -> Iterator[Frame]:
    """At the zeros of D1 and the peaks of the density, the most stable place first."""
    D1, D2 = Polynomial(drift), Polynomial(diffusion)
    for centre in sorted(np.r_[real_roots(D1), real_roots(D1 - D2.deriv())], key=D1.deriv()):
        if D2(centre) > 0 and np.isfinite(D1(centre)):
            yield polynomial_frame(drift, diffusion, centre)


def polynomial_law(drift: Array, diffusion: Array) -> Law:
    """ValueError if these coefficients give no stationary law."""
    return landscape(polynomial_frames(drift, diffusion), barrier=np.inf).law()


def noisy_density(y: ArrayLike, x: Array, mass: Array, sigma: float) -> Array:
    """The density at y of x + σζ, if the nodes x have these probabilities."""
    y, cell = np.asarray(y, dtype=float), np.gradient(x)
    sharp = np.interp(y, x, mass / cell, 0, 0)
    if sigma == 0:
        return sharp
    resolved = np.interp(y, x, cell) < sigma
    blurred = [mass @ np.exp(-0.5 * ((at - x) / sigma) ** 2) for at in y.ravel()]
    return np.where(resolved, np.reshape(blurred, y.shape) / sigma / np.sqrt(2 * np.pi), sharp)


def reflected_law(z: Array, drift: Array, diffusion: Array) -> Array:
    """Stationary probabilities of the nodes z between reflecting ends. Any model has them."""
    spacing = np.gradient(z)
    diffusion = np.maximum(diffusion, abs(drift) * spacing / 2 + 1e-300)
    rises = drift / diffusion * spacing
    # A drift that points outwards all the way to an end would make that end swallow the law.
    rises[np.logical_and.accumulate((drift < 0) & (z < 0))] = 0
    rises[np.logical_and.accumulate(((drift > 0) & (z > 0))[::-1])[::-1]] = 0
    log_mass = np.cumsum(rises) - rises / 2 + np.log(spacing / diffusion)
    mass = np.exp(log_mass - log_mass.max())
    return mass / mass.sum()

"""Sample paths of a model, with and without measurement noise."""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ._compile import Array, horner, kernel
from ._validate import positive, whole
from .model import Model, _real_roots, shifted, stationary_law
from .series import MAX_SAMPLES

_BATCH = 1 << 20  # steps between checks for divergence, and for Ctrl-C
_MAX_STEPS = 10**11  # about an hour
_DIVERGED = 1e150  # the square of a larger x is about to overflow
_BIAS_MARGIN = 10  # the sampling error over the scheme's bias; the cost grows as its square root
_RAREST = 1e-12  # the least probability of a place where the scheme must still be stable
_STABLE_STEPS = 4  # steps per local relaxation time in such a place
_NEAR_WALL = 4.0  # in widths of a step; from further away, only an 8σ deviate reaches the wall


class _Walls(NamedTuple):
    """The roots of D2 that enclose a path, or ±inf.

    At a distance u from a wall, the density of x goes as u^(shape - 1).
    """

    low: float
    high: float
    low_shape: float
    high_shape: float


def simulate(
    model: Model,
    n: int,
    dt: float,
    rng: Any = None,
    *,
    substeps: int | None = None,
    x0: float | None = None,
) -> tuple[Array, Array]:
    """The hidden path x and the measured series y = x + σζ, at n times dt apart.

    The scheme has weak order two. By default the path starts from the stationary law, with
    enough `substeps` per sample that the scheme's bias is below the sampling error of n samples.
    A model with no stationary law needs a start `x0`. The path never crosses a root of D2.
    `rng` is a seed or a Generator; path and noise use separate streams of it, so changing σ
    changes neither x nor ζ.
    """
    n, dt = whole("n", n, 1, MAX_SAMPLES), positive("dt", dt)
    path_rng, noise_rng = np.random.default_rng(rng).spawn(2)
    if x0 is None and not model.drift.any() and model.D2(0) > 0:
        x0 = 0.0  # free diffusion has no law to start from, but does not diverge
    try:
        nodes, mass = stationary_law(model)
    except ValueError:
        if x0 is None:
            raise
        nodes, mass = np.array([float(x0)]), np.ones(1)
    start = path_rng.choice(nodes, p=mass) if x0 is None else float(x0)
    if not model.D2(start) > 0:
        raise ValueError(f"D2 must be positive at x0 = {start}; start somewhere else.")

    walls = _walls_around(model, start)
    origin = _origin(walls, nodes[mass.argmax()])
    drift, diffusion = shifted(model.drift, origin), shifted(model.diffusion, origin)
    if substeps is None:
        substeps = _enough_substeps(drift, diffusion, nodes - origin, mass, n, dt)
    substeps = whole("substeps", substeps, 1)
    if n * substeps > _MAX_STEPS:
        raise ValueError(
            f"dt = {dt:g} takes {substeps:,} substeps for each sample of this model, which "
            "would run for hours. Use a smaller dt or n."
        )
    mean, variance, skew = _step_polynomials(drift, diffusion, dt / substeps)
    shifted_walls = None  # numba then compiles no code for walls
    if np.isfinite([walls.low, walls.high]).any():
        shifted_walls = walls._replace(low=walls.low - origin, high=walls.high - origin)

    x = np.empty(n)
    x[0] = start - origin
    stride = max(_BATCH // substeps, 1)
    for first in range(0, n - 1, stride):
        part = x[first : first + stride + 1]
        _integrate(mean, variance, skew, shifted_walls, substeps, path_rng, part)
        if not abs(part[-1]) < _DIVERGED:
            raise ValueError(
                f"The path diverges before t = {(first + len(part) - 1) * dt:g}. Check the signs "
                "of the coefficients, or raise substeps."
            )
    x += origin
    if shifted_walls is not None:
        np.clip(x, walls.low, walls.high, out=x)  # adding the origin may round past a wall
    y = noise_rng.standard_normal(n)
    y *= model.sigma
    y += x
    return x, y


def _walls_around(model: Model, start: float) -> _Walls:
    diffusion = Polynomial(model.diffusion)
    roots = _real_roots(diffusion)

    def shape(wall: float) -> float:
        if np.isinf(wall) or diffusion.deriv()(wall) == 0:
            return np.inf  # no path reaches a double root either
        return max(float(model.D1(wall) / diffusion.deriv()(wall)), 0.0)

    low = float(roots[roots < start].max(initial=-np.inf))
    high = float(roots[roots > start].min(initial=np.inf))
    return _Walls(low, high, shape(low), shape(high))


def _origin(walls: _Walls, likeliest: float) -> float:
    """Where the density peaks. Counting x from there keeps the most digits."""
    sides = (walls.low, walls.low_shape), (walls.high, walls.high_shape)
    infinite_peaks = [wall for wall, shape in sides if shape < 1]
    return min(infinite_peaks, key=abs, default=likeliest)


def _enough_substeps(
    drift: Polynomial, diffusion: Polynomial, x: Array, mass: Array, n: int, dt: float
) -> int:
    """The relative bias is about (rate · step)²; hold it well below the error, 1/sqrt(n)."""
    local_rate = abs(drift.deriv()(x)) + abs(diffusion.deriv(2)(x))
    # How fast the path spreads to where D2 has another size.
    spreading_rate = mass @ diffusion.deriv()(x) ** 2 / (mass @ diffusion(x)) / 4
    typical_rate = np.sqrt(mass @ local_rate**2) + spreading_rate
    for_accuracy = typical_rate * np.sqrt(_BIAS_MARGIN * np.sqrt(n))
    for_stability = _STABLE_STEPS * local_rate[mass > _RAREST].max()
    return int(dt * max(for_accuracy, for_stability)) + 1


def _step_polynomials(drift: Polynomial, diffusion: Polynomial, h: float) -> list[tuple]:
    """A step is mean(x) + sqrt(variance(x)) ξ + skew(x) (ξ² - 1), right in all moments to h².

    Tuples let numba unroll each polynomial.
    """

    def generator(f: Polynomial) -> Polynomial:
        return drift * f.deriv() + diffusion * f.deriv(2)

    mean = Polynomial([0, 1]) + h * drift + h**2 / 2 * generator(drift)
    skew = h / 2 * diffusion.deriv()
    second_order = generator(diffusion) + 2 * diffusion * drift.deriv()
    variance = 2 * h * diffusion + h**2 * second_order - 2 * skew**2
    return [tuple(polynomial.coef) for polynomial in (mean, variance, skew)]


@kernel
def _integrate(
    mean: tuple,
    variance: tuple,
    skew: tuple,
    walls: _Walls | None,
    substeps: int,
    rng: np.random.Generator,
    path: Array,
) -> None:
    """Continue from path[0]. Drawn here, a deviate is made while the last step's root is taken."""
    x = path[0]
    for sample in range(1, len(path)):
        for _ in range(substeps):
            xi = rng.standard_normal()
            centre, linear, quadratic = horner(mean, x), horner(variance, x), horner(skew, x)
            # `linear` is negative only within O(h) of a root of D2, where the step is replaced.
            x = centre + quadratic * (xi * xi - 1) + np.sqrt(abs(linear)) * xi
            if walls is not None:
                width = np.sqrt(abs(linear + 2 * quadratic**2))
                x = _confined(x, centre, width, walls, rng)
        path[sample] = x


@kernel
def _confined(
    x: float, centre: float, width: float, walls: _Walls, rng: np.random.Generator
) -> float:
    """The step to x, or near a wall one with the same mean and width that cannot cross it."""
    above_low, below_high = centre - walls.low, walls.high - centre
    if above_low <= min(below_high, _NEAR_WALL * width):
        x = walls.low + _distance_from_wall(above_low, width, walls.low_shape, rng)
    elif below_high <= _NEAR_WALL * width:
        x = walls.high - _distance_from_wall(below_high, width, walls.high_shape, rng)
    if x < walls.low:
        return walls.low
    if x > walls.high:
        return walls.high
    return x


@kernel
def _distance_from_wall(mean: float, width: float, shape: float, rng: np.random.Generator) -> float:
    """A draw of unit · Gamma(shape + N), with N a Poisson count: a noncentral χ².

    That is the exact law of a step if D1 and D2 are linear, as they are close to a simple root.
    Its mean is unit (shape + <N>), and its variance unit² (shape + 2 <N>).
    """
    if not (mean > 0 and width > 0):
        return 0.0  # the drift does not lead away from this wall
    shape = min(shape, (mean / width) ** 2)  # any larger, and <N> would be negative
    unit = width**2 / (mean + np.sqrt(max(mean**2 - shape * width**2, 0.0)))
    count = rng.poisson(max(mean / unit - shape, 0.0))
    return unit * rng.standard_gamma(shape + count)

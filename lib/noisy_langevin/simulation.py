"""Sample paths of a model, with and without measurement noise."""

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ._compile import Array, horner, kernel
from ._validate import positive, whole
from .model import Model, shifted, stationary_law
from .series import MAX_SAMPLES

_BATCH = 1 << 20  # steps between checks for divergence, and for Ctrl-C
_MAX_STEPS = 10**11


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
    A model with no stationary law needs a start `x0`. `rng` is a seed or a Generator; path and
    noise use separate streams of it, so changing σ changes neither x nor ζ.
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
    origin = nodes[mass.argmax()]  # high powers of a large offset would cancel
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

    x, stride = np.empty(n), max(_BATCH // substeps, 1)
    x[0] = start - origin
    for first in range(0, n - 1, stride):
        part = x[first : first + stride + 1]
        _integrate(mean, variance, skew, substeps, path_rng, part)
        if not abs(part[-1]) < 1e150:
            raise ValueError(
                f"The path diverges before t = {(first + len(part) - 1) * dt:g}. Check the signs "
                "of the coefficients, or raise substeps."
            )
    y = noise_rng.standard_normal(n)
    x += origin
    y *= model.sigma
    y += x
    return x, y


def _enough_substeps(
    drift: Polynomial, diffusion: Polynomial, x: Array, mass: Array, n: int, dt: float
) -> int:
    """The relative bias is about (rate · step)²; hold it to a tenth of 1/sqrt(n)."""
    rate = abs(drift.deriv()(x)) + abs(diffusion.deriv(2)(x))
    typical = np.sqrt(mass @ rate**2) + mass @ diffusion.deriv()(x) ** 2 / (mass @ diffusion(x)) / 4
    fastest = rate[mass > 1e-12].max()  # keeps the scheme stable in the rarest excursion
    wanted = max(typical * np.sqrt(10 * np.sqrt(n)), 4 * fastest)
    # Steps that begin within their own width of a root of D2 are of lower order; keep them rare.
    closeness = diffusion.deriv()(x) ** 2 / diffusion(x)
    order = np.argsort(-closeness)
    near_root = closeness[order][np.searchsorted(np.cumsum(mass[order]), 0.3 / np.sqrt(n))]
    return int(dt * np.clip(near_root, wanted, 30 * wanted)) + 1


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
    mean: tuple, variance: tuple, skew: tuple, substeps: int, rng: np.random.Generator, path: Array
) -> None:
    """Continue from path[0]. Drawn here, a deviate is made while the last step's root is taken."""
    x = path[0]
    for sample in range(1, len(path)):
        for _ in range(substeps):
            xi = rng.standard_normal()
            width = np.sqrt(abs(horner(variance, x)))  # negative only within O(h²) of a root of D2
            x = horner(mean, x) + horner(skew, x) * (xi * xi - 1) + width * xi
        path[sample] = x

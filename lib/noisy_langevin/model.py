"""The model: dx = D1 dt + sqrt(2 D2) dW in Itô's sense, measured as y = x + σζ."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from ._compile import Array

CONVENTION = "Itô: dx = D1 dt + sqrt(2 D2) dW, y = x + σζ"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Parameters:
    """One number for σ and for each coefficient of D1 and D2, in ascending powers of x."""

    drift: Array
    diffusion: Array
    sigma: float

    def __init__(self, drift: ArrayLike, diffusion: ArrayLike, sigma: float = 0.0) -> None:
        for name, given in (("drift", drift), ("diffusion", diffusion)):
            try:
                values = np.array(given, dtype=float, ndmin=1)
            except (TypeError, ValueError):
                values = np.empty(0)
            if values.ndim != 1 or not values.size or not np.isfinite(values).all():
                raise ValueError(
                    f"{name} must be a list of finite coefficients in ascending powers of x, "
                    f"such as [1, -1] for 1 - x, not {given!r}."
                )
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        if not isinstance(sigma, int | float | np.number) or not 0 <= sigma < np.inf:
            raise ValueError(f"sigma must be zero or a positive, finite number, not {sigma!r}.")
        object.__setattr__(self, "sigma", float(sigma))

    @classmethod
    def from_vector(cls, vector: Array, drift_degree: int) -> Self:
        """The inverse of `vector`."""
        return cls(vector[1 : drift_degree + 2], vector[drift_degree + 2 :], vector[0])

    @property
    def vector(self) -> Array:
        """(σ, d10, d11, ..., d20, d21, ...)"""
        return np.concatenate([[self.sigma], self.drift, self.diffusion])

    @property
    def names(self) -> list[str]:
        """The name of each entry of `vector`."""
        drift = [f"d1{power}" for power in range(len(self.drift))]
        return ["sigma", *drift, *(f"d2{power}" for power in range(len(self.diffusion)))]

    def to_dict(self) -> dict:
        """The constructor's arguments as plain numbers."""
        drift, diffusion = self.drift.tolist(), self.diffusion.tolist()
        return {"sigma": self.sigma, "drift": drift, "diffusion": diffusion}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameters) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(tuple(self.vector))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value}" for name, value in self.to_dict().items())
        return f"{type(self).__name__}({arguments})"


class Model(Parameters):
    """Polynomial drift D1 and diffusion D2, and the standard deviation σ of the noise.

    Itô: dx = D1 dt + sqrt(2 D2) dW and y = x + σζ, with ζ white and standard normal.
    """

    def D1(self, x: ArrayLike) -> Array:
        """The drift at x."""
        return polyval(np.asarray(x, dtype=float), self.drift)

    def D2(self, x: ArrayLike) -> Array:
        """The diffusion at x."""
        return polyval(np.asarray(x, dtype=float), self.diffusion)

    def density(self, y: ArrayLike) -> Array:
        """The stationary density of y: p(x) ∝ exp(∫D1/D2) / D2, blurred by the noise."""
        y = np.asarray(y, dtype=float)
        x, mass = stationary_law(self)
        cell = np.gradient(x)
        sharp = np.interp(y, x, mass / cell, left=0, right=0)
        if self.sigma == 0:
            return sharp
        blurred = [mass @ np.exp(-0.5 * ((at - x) / self.sigma) ** 2) for at in y.ravel()]
        resolved = np.interp(y, x, cell) < self.sigma
        return np.where(resolved, np.reshape(blurred, y.shape) / self.sigma / _ROOT_2PI, sharp)


_ROOT_2PI = np.sqrt(2 * np.pi)


def shifted(coefficients: Array, origin: float) -> Polynomial:
    """The same polynomial in powers of x - origin."""
    return Polynomial(coefficients)(Polynomial([origin, 1]))


def _real_roots(polynomial: Polynomial) -> Array:
    roots = polynomial.trim().roots().astype(complex)
    return roots[abs(roots.imag) <= 1e-7 * abs(roots)].real


def stationary_law(model: Model) -> tuple[Array, Array]:
    """Nodes x and the stationary probability of each; ValueError if there is no such law.

    The process lives between two neighbouring roots of D2, or infinity. Each fixed point and
    mode is tried as the centre of such a stretch until one confines it.
    """
    drift, diffusion = Polynomial(model.drift), Polynomial(model.diffusion)
    centres = np.concatenate([_real_roots(drift), _real_roots(drift - diffusion.deriv())])
    for centre in sorted(centres, key=lambda x: drift.deriv()(x)):
        if diffusion(centre) > 0:
            law = _law_around(shifted(model.drift, centre), shifted(model.diffusion, centre))
            if law is not None:
                return centre + law[0], law[1]
    raise ValueError(
        "The model diverges: it has no stationary density. D1 must point back towards the "
        "centre on both sides, with D2 positive there; check the signs of the coefficients."
    )


def _law_around(drift: Polynomial, diffusion: Polynomial) -> tuple[Array, Array] | None:
    level = diffusion.coef[0]
    lengths = [(level / abs(c)) ** (1 / k) for k, c in enumerate(drift.coef, 1) if c]
    lengths += [(level / abs(c)) ** (1 / k) for k, c in enumerate(diffusion.coef[1:], 1) if c]
    width, roots = min(lengths), _real_roots(diffusion)
    sides = []
    for sign in (-1, 1):
        # Nodes run geometrically towards infinity or a root, which resolves power laws at both.
        wall = np.min(abs(roots[sign * roots > 0]), initial=np.inf)
        reach = np.arcsinh(1e6 * min(wall / width, 1e3))
        free = width * np.sinh(np.arange(0, reach, 0.002))
        sides.append(sign * free / (1 + free / wall))
    x = np.concatenate([sides[0][:0:-1], sides[1]])
    x = x[diffusion(x) > 0]
    middle = (x[1:] + x[:-1]) / 2
    steps = drift(middle) / diffusion(middle) * np.diff(x)
    zero = np.searchsorted(x, 0)  # sum outwards from here: the far tails would swamp the rest
    potential = np.concatenate([-np.cumsum(steps[:zero][::-1])[::-1], [0], np.cumsum(steps[zero:])])
    log_mass = potential + np.log(np.gradient(x) / diffusion(x))
    if log_mass[1] > log_mass[500] - 0.01 or log_mass[-2] > log_mass[-501] - 0.01:
        return None
    mass = np.exp(log_mass - log_mass.max())
    used = np.flatnonzero(mass > 1e-30)
    keep = slice(used[0], used[-1] + 1)
    return x[keep], mass[keep] / mass.sum()

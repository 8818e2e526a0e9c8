"""A drift or diffusion that is not a polynomial: a weighted sum of basis functions of x."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.model import Model
from numpy.typing import ArrayLike

from .centring import AboutCentre

Basis = Callable[[Array], Array]  # from x[point] to values [point, function]


def wrapped(angle: Any, period: float) -> Any:
    """The same angle between -period/2 and period/2."""
    return angle - period * np.round(angle / period)


@dataclass(frozen=True)
class Harmonics:
    """1, cos φ, sin φ, cos 2φ, sin 2φ, ... up to `degree` times φ = 2πx/period."""

    period: float
    degree: int

    def __call__(self, x: Array) -> Array:
        columns = [np.ones_like(x)]
        for multiple in range(1, self.degree + 1):
            phase = 2 * np.pi * multiple * x / self.period
            columns += [np.cos(phase), np.sin(phase)]
        return np.stack(columns, axis=-1)


@dataclass(frozen=True)
class Splines:
    """Cubic splines through `values` [knot][function], straight beyond the outer knots.

    Without values, each function is 1 at its own knot and 0 at the others, so that the weights
    are the curve's values at the knots.
    """

    knots: list[float]
    period: float | None = None
    values: list[list[float]] | None = None

    @cached_property
    def _cubic(self) -> Any:
        from scipy.interpolate import CubicSpline  # slow to import

        values = np.eye(len(self.knots)) if self.values is None else np.array(self.values)
        if self.period is None:
            return CubicSpline(self.knots, values, bc_type="natural")
        knots = [*self.knots, self.knots[0] + self.period]
        return CubicSpline(knots, np.vstack([values, values[0]]), bc_type="periodic")

    def __call__(self, x: Array) -> Array:
        if self.period is not None:
            return self._cubic(x)
        inside = np.clip(x, self.knots[0], self.knots[-1])
        return self._cubic(inside) + self._cubic(inside, 1) * (x - inside)[:, None]


@dataclass(frozen=True)
class Functions:
    """A user's functions of x. They are saved as `table`, since loading must not run code."""

    functions: list[Callable]
    table: Splines | None = None

    def __call__(self, x: Array) -> Array:
        return np.stack([_values_of(function, x) for function in self.functions], axis=-1)


def _values_of(function: Callable, x: Array) -> Array:
    with np.errstate(all="ignore"):  # a function may be asked beyond its domain, and give NaN
        try:
            return np.broadcast_to(np.asarray(function(x), dtype=float), x.shape)
        except (TypeError, ValueError) as error:
            raise ValueError(
                "A function of x must take an array and give one number for each entry, as "
                f"np.sin does and math.sin does not: {error}"
            ) from None


_SAVED = {"harmonics": Harmonics, "splines": Splines}


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """Σ weight · function(x), or its exponential. As an array, it is its weights."""

    basis: Basis
    weights: Array
    logarithmic: bool = False

    def __call__(self, x: ArrayLike) -> Array:
        x = np.asarray(x, dtype=float)
        total = (self.basis(x.ravel()) @ self.weights).reshape(x.shape)
        with np.errstate(over="ignore"):
            return np.exp(total) if self.logarithmic else total[()]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(self.weights, dtype=dtype)

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, index: Any) -> Any:
        return self.weights[index]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Curve) or self.logarithmic != other.logarithmic:
            return False
        return self.basis == other.basis and np.array_equal(self.weights, other.weights)

    def __repr__(self) -> str:
        return f"<{type(self.basis).__name__.lower()} with weights {self.weights.tolist()}>"

    def to_dict(self) -> dict:
        """Plain numbers, from which `from_dict` rebuilds the curve."""
        basis: Any = self.basis.table if isinstance(self.basis, Functions) else self.basis
        record = {"basis": type(basis).__name__.lower(), **asdict(basis)}
        return record | {"weights": self.weights.tolist(), "logarithmic": self.logarithmic}

    @classmethod
    def from_dict(cls, record: dict) -> "Curve":
        rest = dict(record)
        weights, logarithmic = np.array(rest.pop("weights"), dtype=float), rest.pop("logarithmic")
        curve = cls(_SAVED[rest.pop("basis")](**rest), weights, bool(logarithmic))
        if not np.isfinite(curve.basis(np.zeros(1)) @ weights).all():
            raise ValueError("a curve's weights are not all numbers")
        return curve


class CurvedModel(AboutCentre, Model):
    """Its drift and diffusion may each be a Curve. With a period, x is an angle."""

    period: float | None = None

    def D1(self, x: ArrayLike) -> Array:
        """The drift at x."""
        return self._value("drift", x)

    def D2(self, x: ArrayLike) -> Array:
        """The diffusion at x."""
        return self._value("diffusion", x)


def is_polynomial(model: CurvedModel) -> bool:
    return not (callable(model.drift) or callable(model.diffusion) or model.period)

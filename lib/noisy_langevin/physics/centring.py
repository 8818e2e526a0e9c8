"""Polynomials that keep their digits, however far from zero the series lies."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from langevin_paper.compilation import Array
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

_FAR = 4  # in spreads of the data; further from 0, the terms in powers of x cancel each other


class Centred(NamedTuple):
    """A model's polynomials by name, in powers of x - origin."""

    origin: float
    coefficients: dict[str, list[float]]


def origin_of(centre: float, scale: float) -> float:
    """Polynomials are evaluated and printed in powers of x minus this round number."""
    return round(centre, -int(np.floor(np.log10(scale)))) if abs(centre) > _FAR * scale else 0.0


def recentred(coefficients: Any, distance: float) -> list[float]:
    """In powers of x - distance. Horner's scheme gives the same digits on every machine."""
    new = [float(value) for value in coefficients]
    for done in range(len(new) - 1):
        for power in range(len(new) - 2, done - 1, -1):
            new[power] += distance * new[power + 1]
    return new


class AboutCentre:
    """A fit gives its model `centred` polynomials, beside those in powers of x."""

    centred: Centred | None = None

    def _drop_stale_centre(self) -> None:
        """`dataclasses.replace` may have put other coefficients in their place."""
        for name, local in self.centred.coefficients.items() if self.centred else ():
            if not np.array_equal(recentred(local, -self.origin), getattr(self, name)):
                object.__setattr__(self, "centred", None)

    @property
    def origin(self) -> float:
        return self.centred.origin if self.centred else 0.0

    def about(self, name: str, origin: float) -> Array:
        """The coefficients of a polynomial, in powers of x - origin."""
        local = self.centred.coefficients[name] if self.centred else getattr(self, name)
        return np.array(recentred(local, origin - self.origin))

    def _value(self, name: str, x: ArrayLike) -> Array:
        if callable(shape := getattr(self, name)):
            return shape(x)
        local = self.centred.coefficients[name] if self.centred else shape
        return polyval(np.asarray(x, dtype=float) - self.origin, local)

    def _local(self) -> tuple[Self, float]:
        """The same model for x - origin, and that origin. Any other curve is tied to x itself."""
        model: Any = self
        if not self.centred or any(
            hasattr(getattr(self, parameter.name), "basis") for parameter in model.TABLE
        ):
            return self, 0.0
        return replace(model, centred=None, **self.centred.coefficients), self.origin

"""The one map between a model of either order and θ, the vector that a fit varies.

The entries of θ in the user's units are called the model's *values*, and are a linear function of
θ. Among them, polynomials are in powers of x less an origin near the data.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.series import Units

from .baseline import Baseline
from .centring import Centred, origin_of, recentred
from .curves import Curve
from .parameters import DRIVER, Parameter


@dataclass(frozen=True)
class Powers:
    """Of z, which unlike those of x keep their digits however far the series is from zero."""

    units: Units
    degree: int

    def __call__(self, x: Array) -> Array:
        return np.vander((x - self.units.centre) / self.units.scale, self.degree + 1, True)

    def matrix(self, origin: float) -> Array:
        """From their weights to those of the powers of x - origin."""
        stretched = np.diag(self.units.scale ** -np.arange(self.degree + 1.0))
        return np.transpose([recentred(row, origin - self.units.centre) for row in stretched])


class Coordinates:
    """`bases` are those of the table's curves. If `logarithmic`, the second gives log D2.

    `known` holds the model's arguments that are never fitted: a period, and the driver's mean.
    """

    def __init__(
        self,
        table: tuple[Parameter, ...],
        units: Units,
        bases: list,
        logarithmic: bool,
        known: dict[str, Any],
        baseline: Baseline | None,
    ) -> None:
        self.table, self.units, self.bases, self.logarithmic = table, units, bases, logarithmic
        self.known = {name: value for name, value in known.items() if value is not None}
        self.baseline = baseline
        self.origin = 0.0 if "period" in self.known else origin_of(units.centre, units.scale)
        self.curves = [parameter.name for parameter in table if parameter.form == "curve"]
        self._basis = dict(zip(self.curves, bases, strict=True))
        sizes = {
            name: basis(np.array([units.centre])).shape[1] for name, basis in self._basis.items()
        }
        sizes["baseline"] = len(baseline.weights) if baseline else 0
        self.at: dict[str, slice] = {}  # each parameter's entries of θ
        self.size = 0
        for name, *_ in table:
            self.at[name] = slice(self.size, self.size + sizes.get(name, 1))
            self.size = self.at[name].stop
        self.parts = [self.at[name] for name in self.curves]
        self.unit = {
            entry.name: units.scale**entry.length * units.dt**entry.time for entry in table
        }

    def _is_log(self, parameter: Parameter) -> bool:
        return parameter.form == "log" or (self.logarithmic and parameter.name == "diffusion")

    def map(self, origin: float) -> tuple[Array, Array]:
        """The matrix and the shift that turn θ into the values about this origin."""
        matrix, shift = np.eye(self.size), np.zeros(self.size)
        for parameter in self.table:
            at, unit = self.at[parameter.name], self.unit[parameter.name]
            if isinstance(basis := self._basis.get(parameter.name), Powers):
                matrix[at, at] = basis.matrix(origin)
            if self._is_log(parameter):
                shift[at] = np.log(unit)
            else:
                matrix[at, at] *= unit**2 if parameter.form == "square" else unit
        if self.baseline:  # θ holds the change from the weights that were taken off the series
            shift[self.at["baseline"]] = self.baseline.weights
        return matrix, shift

    @staticmethod
    def of(model: Any, units: Units) -> "Coordinates":
        table, known = model._table(), {"period": model.period, "driver_mean": model.driver_mean}
        shapes = [getattr(model, entry.name) for entry in table if entry.form == "curve"]
        bases = [getattr(shape, "basis", Powers(units, len(shape) - 1)) for shape in shapes]
        logarithmic = getattr(model.diffusion, "logarithmic", False)
        return Coordinates(table, units, bases, logarithmic, known, model.baseline)

    def couplings(self, thetas: Array) -> Array:
        """The driver's g and h from each θ along the last axis, or zeros if there is none."""
        if DRIVER[0] not in self.at:
            return np.zeros((*thetas.shape[:-1], len(DRIVER)))
        return thetas[..., [self.at[name].start for name in DRIVER]]

    def model(self, theta: Array, kind: type) -> Any:
        """`kind` is the class of the model."""
        matrix, shift = self.map(self.origin)
        return self.from_values(matrix @ theta + shift, kind)

    def theta(self, model: Any) -> Array:
        matrix, shift = self.map(self.origin)
        return np.linalg.solve(matrix, self.values(model) - shift).astype(float)

    def from_values(self, values: Array, kind: type, correlated: Any = True) -> Any:
        arguments, polynomials = self.known.copy(), {}
        for parameter in self.table:
            name, entries = parameter.name, values[self.at[parameter.name]]
            if isinstance(self._basis.get(name), Powers):
                polynomials[name] = entries.tolist()
                arguments[name] = recentred(entries, -self.origin)
            elif parameter.form == "curve":
                arguments[name] = Curve(self._basis[name], entries, self._is_log(parameter))
            elif parameter.form == "baseline":
                arguments[name] = self.baseline and replace(self.baseline, weights=entries)
            elif parameter.form == "log":
                arguments[name] = np.exp(entries[0]) if correlated else 0.0
            elif parameter.form == "coupling":
                arguments[name] = entries[0]
            else:
                arguments[name] = max(entries[0], 0) ** (0.5 if parameter.form == "square" else 1)
        return kind(**arguments, centred=Centred(self.origin, polynomials) if self.origin else None)

    def values(self, model: Any) -> Array:
        """The inverse of `from_values`. A correlation time that is absent counts as one step."""
        values = np.zeros(self.size)
        for name, _, _, form, *_ in self.table:
            value = getattr(model, name)
            if isinstance(self._basis.get(name), Powers):
                value = model.about(name, self.origin)
            elif form == "baseline":
                value = value.weights if self.baseline else []
            elif form == "log":
                value = np.log(value or self.units.dt)
            values[self.at[name]] = value**2 if form == "square" else value
        return values

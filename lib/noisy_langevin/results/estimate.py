"""A fitted model of either order with its errors: the algebra of the covariance."""

from collections.abc import Callable
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.errors import root_slope
from langevin_paper.series import Units
from numpy.typing import ArrayLike

from ..physics.coordinates import Coordinates
from ..physics.parameters import EXPOSURE

_NUDGE = 0.003  # in standard errors
_USUAL_RANGE = np.array([-2.5, 2.5])  # of z, where a saved fit does not say


class Estimate:
    """`covariance` is that of θ: in powers of x, a large offset would erase the errors.

    It lacks the instrument's entries if they were not fitted. x was seen over the range `seen`.
    """

    def __init__(self, model: Any, units: Units, covariance: Array, seen: Any) -> None:
        self.model, self.units, self.covariance = model, units, covariance
        self.seen = units.centre + units.scale * _USUAL_RANGE if seen is None else np.array(seen)
        self.coordinates = Coordinates.of(model, units)
        if len(covariance) not in (self.coordinates.size, self.coordinates.size + EXPOSURE):
            raise ValueError("its covariance does not match its parameters")
        self._values = self.coordinates.values(model)

    def span(self) -> tuple[float, float]:
        """Where x was seen. A ring that is mostly covered gives one turn, from 0 or around 0."""
        (low, high), centre, period = self.seen, self.units.centre, self.model.period
        if not period:
            return low, high
        if high - low > period / 2:
            return (-period / 2, period / 2) if abs(centre) < period / 4 else (0, period)
        return (low + period, high + period) if high < 0 else (low, high)

    def _to_values(self, origin: float) -> Array:
        return self.coordinates.map(origin)[0][:, : len(self.covariance)]

    def value_errors(self) -> Array:
        """Of the model's values, in which the noise levels are squared."""
        change = self._to_values(self.coordinates.origin)
        return np.sqrt(abs(np.vecdot(change @ self.covariance, change)))

    def parameter_covariance(self, origin: float = 0.0) -> Array:
        """Of the parameters in the table's order, with polynomials in powers of x - origin."""
        change, errors = self._to_values(origin), self.value_errors()
        for name, _, _, form, *_ in self.coordinates.table:
            entry, value = self.coordinates.at[name].start, getattr(self.model, name)
            if form in ("square", "log"):
                change[entry] *= value if form == "log" else root_slope(value, errors[entry])
        return change @ self.covariance @ change.T

    def errors(self, origin: float = 0.0) -> dict[str, Any]:
        """Of each parameter by name, but for the baseline."""
        errors, at = np.sqrt(abs(np.diag(self.parameter_covariance(origin)))), self.coordinates.at
        return {
            name: errors[at[name]] if form == "curve" else errors[at[name]][0]
            for name, _, _, form, *_ in self.coordinates.table
            if form != "baseline"
        }

    def slopes(self, which: int, x: Array) -> Array:
        """The derivative of the first curve (0) or the second (1) by θ, as [point, entry]."""
        coordinates, slopes = self.coordinates, np.zeros((len(x), len(self.covariance)))
        factor = coordinates.unit[coordinates.curves[which]]
        if which == 1 and coordinates.logarithmic:
            factor = self.model.D2(x)[:, None]
        slopes[:, coordinates.parts[which]] = factor * coordinates.bases[which](x)
        return slopes

    def stderr_at(self, x: ArrayLike) -> tuple[Array, Array]:
        x = np.asarray(x, dtype=float)
        errors = []
        for which in (0, 1):
            slopes = self.slopes(which, x.ravel())
            variance = ((slopes @ self.covariance) * slopes).sum(axis=1)
            errors.append(np.sqrt(abs(variance)).reshape(x.shape)[()])
        return errors[0], errors[1]

    def deviations(self) -> Array:
        """Independent shifts for `moved`, of one standard error each, as rows."""
        sizes = np.sqrt(abs(np.diag(self.covariance)))  # which may span many decades
        correlations = self.covariance / np.maximum(np.outer(sizes, sizes), np.finfo(float).tiny)
        variances, directions = np.linalg.eigh(correlations)
        shifts = sizes[:, None] * directions * np.sqrt(abs(variances))
        return (self._to_values(self.coordinates.origin) @ shifts).T

    def moved(self, shift: Array | float) -> Any:
        values = self._values + shift
        values[EXPOSURE] = min(values[EXPOSURE], max(self.units.dt, self.model.exposure))
        return self.coordinates.from_values(values, type(self.model), self.model.correlation_time)

    def with_error(self, quantity: Callable[[Any], Any]) -> tuple[Any, Any]:
        """A smooth function of the model, and its standard error to first order."""
        shifts, here = _NUDGE * self.deviations(), quantity(self.moved(0.0))
        changes = [[quantity(self.moved(shift)) for shift in side] for side in (shifts, -shifts)]
        # The larger of the two, since on one side a parameter may be stopped by its bound.
        errors = np.linalg.norm(np.fmax(*abs(np.subtract(changes, here))), axis=0) / _NUDGE
        return np.array(quantity(self.model))[()], errors

    def draw(self, n: int, rng: np.random.Generator) -> list:
        deviations = self.deviations()
        shifts = rng.standard_normal((n, len(deviations))) @ deviations
        return [self.moved(shift) for shift in shifts]

"""The models that a fit searches among. An entry of θ is known when its two bounds meet."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from numpy.typing import NDArray

from ..inputs.observations import Observations
from ..physics.coordinates import Coordinates, Powers
from ..physics.parameters import (
    CORRELATED,
    DRIVER,
    FIRST_ORDER,
    GROWTH,
    LOG_TIME,
    SECOND_ORDER,
    with_only,
)
from .filtering import Points
from .kalman import Kalman
from .options import Options
from .packing import Models, models_of
from .residuals import Prediction, one_step

FAINTEST = 1e-12  # the least constant D2, in mean square steps
_MOST_FRICTION = 30.0  # for each step; v is then long forgotten between two samples


class Family:
    """Polynomials, unless `bases` are given. `substep` is that of the filter, if they bend."""

    def __init__(
        self, series: Observations, options: Options, substep: float = np.inf, bases: Any = None
    ) -> None:
        self.series, self.options, self.units = series, options, series.units
        self.substep = np.inf if options.is_linear else substep
        growth = [Powers(self.units, options.noise_degree)] if options.noise_degree else []
        optional = DRIVER * (series.drives is not None) + (GROWTH.name,) * len(growth)
        table = with_only(SECOND_ORDER if options.order == 2 else FIRST_ORDER, optional)
        known = {"period": options.period, "driver_mean": series.driver_mean}
        degrees = options.drift, options.friction or options.diffusion
        self.bases = bases or [Powers(self.units, degree) for degree in degrees]
        self.logarithmic = options.diffusion == "spline"  # which keeps D2 positive
        self.coordinates = Coordinates(
            table, self.units, self.bases + growth, self.logarithmic, known, series.baseline
        )
        self.at, self.parts = self.coordinates.at, self.coordinates.parts
        self.low, self.high, self.vague, self.size = np.empty((4, self.coordinates.size))
        for parameter in table:
            at, unit = self.at[parameter.name], self.coordinates.unit[parameter.name]
            self.low[at], self.high[at] = parameter.bounds(series)
            self.vague[at], self.size[at] = parameter.vague(series), parameter.size(series)
            if (given := options.given().get(parameter.name)) is not None:
                self.low[at] = self.high[at] = (given / unit) ** (1 + (parameter.form == "square"))
        for part in self.parts[2:]:  # σ² is the constant of this polynomial
            self.low[part.start] = self.high[part.start] = 0
        if options.is_linear or options.order == 2:
            self.low[self.at["diffusion"]] = FAINTEST * series.square_step
        if options.friction == 0:
            self.high[self.at["friction"]] = _MOST_FRICTION
        if options.trend and options.drift == 0:  # a constant drift would be a trend itself
            self.low[self.parts[0]] = self.high[self.parts[0]] = 0

    @property
    def free(self) -> NDArray[np.bool_]:
        return self.low < self.high

    @cached_property
    def kalman(self) -> Kalman:
        return Kalman(self.series, self.options.order, self.substep)

    @cached_property
    def readings(self) -> Points:
        """The filter's points, without those at which only the driver is known."""
        if len(self.series.visited) == len(self.series.usable):
            return self.kalman.points
        return Kalman(self.series, self.options.order, self.substep, [self.series.usable]).points

    def like(self, series: Observations, **more: Any) -> "Family":
        """For another series in the same units, and with `more` options."""
        return Family(series, self.options._replace(**more), self.substep)

    def model(self, theta: Array, kind: type) -> Any:
        """In the user's units, with what the user gave exactly as given."""
        return replace(self.coordinates.model(theta, kind), **self.options.given())

    def models(self, thetas: Array) -> Models:
        return models_of(self.coordinates, thetas)

    def predicted(self, theta: Array) -> Prediction:
        return one_step(self.series, partial(self.kalman.predict, self.models(theta[None, None])))

    def widened(self, entries: NDArray, other: "Family") -> Array:
        """Those of another family of polynomials, in their places in this one. The rest are 0."""
        placed = np.zeros(len(self.low))
        for name in other.at.keys() & self.at.keys():
            at = other.at[name]
            count = min(at.stop - at.start, self.at[name].stop - self.at[name].start)
            placed[self.at[name]][:count] = entries[at][:count]
        return placed

    def with_instrument(self, theta: Array, old: Options) -> Array:
        """Starts for the effects that `old` options did not fit, as rows; the likeliest first."""
        thetas = theta[None].copy()
        for parameter in self.coordinates.table:
            at, starts = self.at[parameter.name], parameter.starts(self.series)
            if starts and self.free[at].any() and parameter.name in old.given():
                thetas = np.repeat(thetas, len(starts), axis=0)
                thetas[:, at] = np.resize(starts, len(thetas))[:, None]
        if self.options.correlated and not old.correlated:
            # It takes over half of the white noise, and half of each step.
            share = (theta[self.at["sigma"]] + self.typical_D2(theta)) / 2
            renewed = -np.expm1(-np.exp(-thetas[:, LOG_TIME]))
            thetas[:, CORRELATED] = np.minimum(share / renewed, 1 / 2)
            thetas[:, self.at["sigma"]] /= 2
            diffusion = thetas[:, self.at["diffusion"]]
            diffusion[:] = diffusion - np.log(2) if self.logarithmic else diffusion / 2
            if self.options.order == 1:
                thetas[:, self.parts[0]] /= 2
        return np.clip(thetas, self.low, self.high)

    def typical_D2(self, theta: Array) -> float:
        return theta[self.at["diffusion"]][0]

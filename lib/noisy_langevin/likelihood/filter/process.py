"""A model as the filter sees it: a function of z, with time counted in samples."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.series import Units

from ...physics.model import Model


class Process(NamedTuple):
    drift: Callable[[Array], Array]
    diffusion: Callable[[Array], Array]
    variance: float  # of the white noise
    exposure: float
    correlated_variance: float
    correlation_time: float
    jump_chance: float = 0.0  # for each step, of a jump to anywhere that x goes
    extra_variance: Callable[[Array], Array] = np.zeros_like  # of the white noise, at each z
    shift: tuple = ()  # of the baseline's weights, from those that were taken off the series
    couplings: tuple = (0.0, 0.0)  # the driver's g and h

    @classmethod
    def of(cls, model: Model, units: Units) -> "Process":
        centre, scale, dt = units.centre, units.scale, units.dt
        return cls(
            lambda z: model.D1(centre + scale * z) * (dt / scale),
            lambda z: model.D2(centre + scale * z) * (dt / scale**2),
            (model.sigma / scale) ** 2,
            model.exposure / dt,
            (model.correlated_sigma / scale) ** 2,
            model.correlation_time / dt or 1.0,
            extra_variance=lambda z: (
                (model.noise_at(centre + scale * z) ** 2 - model.sigma**2) / scale**2
            ),
            couplings=(model.driver_drift * dt / scale, model.driver_diffusion),
        )

    def driven_by(self, drive: float, scatter: float = 0.0) -> "Process":
        """For a driver of this value less its mean, which may `scatter` by this variance."""
        if not (drive or scatter):
            return self
        push, activity = self.couplings
        factor, kicks = np.exp(activity * drive + activity**2 * scatter / 2), push**2 * scatter / 2
        return self._replace(
            drift=lambda z: self.drift(z) + push * drive,
            diffusion=lambda z: self.diffusion(z) * factor + kicks,
        )

    def D1(self, z: Array) -> Array:
        return continued(z, self.drift(z))

    def D2(self, z: Array) -> Array:
        return continued(z, self.diffusion(z))

    def white(self, z: Array) -> Array:
        """The variance of the white noise."""
        return self.variance + self.extra_variance(z)

    @property
    def noise(self) -> float:
        """The variance of both kinds of noise together."""
        return self.variance + self.correlated_variance

    @property
    def typical_D2(self) -> float:
        """The size of D2 at the median. A fit of mere noise may make it negative there."""
        return abs(float(self.diffusion(np.zeros(1))[0]))


def continued(z: Array, values: Array) -> Array:
    """Beyond its domain, a user's function keeps its last value. z must ascend."""
    defined = np.isfinite(values)
    if defined.all():
        return values
    if not defined.any():
        raise ValueError("A function of x gives no finite value over the range of the series.")
    return np.interp(z, z[defined], values[defined])

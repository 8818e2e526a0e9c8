"""What a model of either order may have beside its curves: a driver, and noise of any kind."""

from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.validation import finite
from numpy.typing import ArrayLike

from .parameters import DRIVER, GROWTH, LEAST_NOISE, Parameter, with_only

SIGNED = *DRIVER, "driver_mean"  # the arguments of a model that may be negative


class Effects:
    """A driver u adds g (u − ū) to D1 or the force, and multiplies D2 by exp(h (u − ū)).

    g, h and ū are `driver_drift`, `driver_diffusion` and `driver_mean`. With no driver, ū is None.
    """

    noise_growth: Any = ()  # which only a first-order model may have

    def noise_at(self: Any, x: ArrayLike) -> Array:
        """The standard deviation of the white noise, where the hidden variable is x."""
        if not len(self.noise_growth):
            return np.broadcast_to(self.sigma, np.shape(x))[()]
        square = self.sigma**2 + self._value(GROWTH.name, x)
        return np.sqrt(np.maximum(square, LEAST_NOISE * self.sigma**2))

    def _check_effects(self: Any) -> None:
        if self.correlated_sigma and not self.correlation_time:
            raise ValueError("correlated_sigma needs a positive correlation_time; give both.")
        if self.driven or self.driver_drift or self.driver_diffusion:
            for name in SIGNED:
                object.__setattr__(self, name, finite(name, getattr(self, name) or 0))

    @property
    def driven(self: Any) -> bool:
        return self.driver_mean is not None

    def _table(self: Any) -> tuple[Parameter, ...]:
        """The parameters that this model has."""
        return with_only(self.TABLE, DRIVER * self.driven + (GROWTH.name,) * len(self.noise_growth))

    def _driving(self: Any, drive: ArrayLike) -> tuple[Array, Array]:
        """The push, and the factor on D2, where u − ū has these values."""
        drive = np.asarray(drive)
        return self.driver_drift * drive, np.exp(self.driver_diffusion * drive)

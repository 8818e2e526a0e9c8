"""The model with inertia."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.model import coefficients
from langevin_paper.validation import not_negative
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from ..physics.baseline import Baseline
from ..physics.centring import AboutCentre, Centred
from ..physics.effects import SIGNED, Effects
from ..physics.parameters import SECOND_ORDER

CONVENTION = "dx = v dt, dv = (F(x) − γ(x) v) dt + sqrt(2 D2) dW, y = x + σζ"
_ALWAYS = "force", "friction", "diffusion", "sigma"


@dataclass(frozen=True, eq=False, repr=False)
class Model(AboutCentre, Effects):
    """`force` and `friction` hold the coefficients of F and γ, in ascending powers of x.

    The instrument and the driver, which adds to the force, are as for `noisy_langevin.Model`.
    """

    force: Any
    friction: Any
    diffusion: float
    sigma: float = 0.0
    baseline: Baseline | None = None  # which only a fit makes
    exposure: float = 0.0
    correlated_sigma: float = 0.0
    correlation_time: float = 0.0
    centred: Centred | None = None  # which only a fit makes
    driver_drift: float = 0.0
    driver_diffusion: float = 0.0
    driver_mean: Any = None

    TABLE, period = SECOND_ORDER, None

    def __post_init__(self) -> None:
        for name, _, _, form, *_ in self.TABLE:
            if form not in ("baseline", "coupling"):
                checked: Any = coefficients if form == "curve" else not_negative
                object.__setattr__(self, name, checked(name, getattr(self, name)))
        self._drop_stale_centre()
        self._check_effects()

    def F(self, x: ArrayLike) -> Array:
        """The force at x, for a unit mass."""
        return self._value("force", x)

    def gamma(self, x: ArrayLike) -> Array:
        """The friction at x."""
        return self._value("friction", x)

    def _stiffness(self, x: ArrayLike) -> Array:
        return -Polynomial(self.about("force", self.origin)).deriv()(np.subtract(x, self.origin))

    @property
    def vector(self) -> Array:
        """The coefficients of F, those of γ, D2 and σ."""
        return np.r_[self.force, self.friction, self.diffusion, self.sigma]

    def to_dict(self) -> dict[str, Any]:
        """The constructor's arguments, without those that are at their defaults."""
        names = [name for name, *_ in self.TABLE if name in _ALWAYS or getattr(self, name)]
        arguments = {name: getattr(self, name) for name in (*names, *SIGNED * self.driven)}
        return arguments | {"force": self.force.tolist(), "friction": self.friction.tolist()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{name}={value}' for name, value in self.to_dict().items())})"

    def rescaled(self, origin: float, length: float, time: float) -> "Model":
        """The same for (x − origin) / length, with t / time for t. The baseline is left out."""
        arguments: dict[str, Any] = {"driver_mean": self.driver_mean}
        for name, length_power, time_power, form, *_ in self.TABLE:
            value = getattr(self, name)
            if form == "curve":
                value = self.about(name, origin) * length ** np.arange(len(value))
            if form != "baseline":
                arguments[name] = value / (length**length_power * time**time_power)
        return Model(**arguments)

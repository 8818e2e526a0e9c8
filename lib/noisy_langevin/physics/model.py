"""A model of any shape, on a line or a ring, with the instrument that measures it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from langevin_paper import model as polynomial
from langevin_paper.compilation import Array
from langevin_paper.model import SHAPES
from langevin_paper.stationary import noisy_density
from langevin_paper.validation import finite, positive
from numpy.typing import ArrayLike

from . import laws, survey, time_scales
from .baseline import Baseline
from .centring import Centred
from .curves import Curve, CurvedModel, Functions, wrapped
from .effects import SIGNED, Effects
from .parameters import FIRST_ORDER, INSTRUMENT

CONVENTION = "Itô: dx = D1 dt + sqrt(2 D2) dW, y = x + σζ"
_ANGLES = np.array([0, 0.137, 0.382, 0.618, 0.901])  # in turns; no harmonic vanishes at all five
_PERIOD_TOLERANCE = 1e-3  # lets 6.2832 stand for 2π
_NOISE_REACH = 6  # in σ


@dataclass(frozen=True, eq=False, repr=False)
class Parameters(polynomial.Parameters):
    """With those of the instrument. The drift and the diffusion may each be a Curve."""

    exposure: float = 0.0
    correlated_sigma: float = 0.0
    correlation_time: float = 0.0
    period: float | None = None
    baseline: Baseline | None = None  # which only a fit makes
    centred: Centred | None = None  # likewise
    driver_drift: float = 0.0
    driver_diffusion: float = 0.0
    driver_mean: Any = None
    noise_growth: Any = ()

    def _checked(self, name: str, value: Any) -> Any:
        if name in ("centred", *SIGNED):
            return value
        if name == "baseline":
            if not isinstance(value, Baseline | None):
                raise ValueError("A baseline comes from a fit with trend, cycle or covariates.")
            return value
        if name == "noise_growth":
            return polynomial.coefficients(name, value) if np.size(value) else ()
        if name == "period":
            return None if value is None else positive(name, value)
        if name in SHAPES and callable(value):
            return value if isinstance(value, Curve) else Curve(Functions([value]), np.ones(1))
        return super()._checked(name, value)

    def to_dict(self) -> dict:
        """The constructor's arguments, without those that are at their defaults."""
        names = *(parameter.name for parameter in INSTRUMENT), "period", "baseline"
        others = {name: getattr(self, name) for name in names if getattr(self, name)}
        others |= {name: getattr(self, name) for name in SIGNED if self.driver_mean is not None}
        others |= {"noise_growth": self.noise_growth.tolist()} if len(self.noise_growth) else {}
        curves = {name: getattr(self, name) for name in SHAPES if callable(getattr(self, name))}
        return super().to_dict() | curves | others


def _repeats(shape: Any, period: float) -> bool:
    if not callable(shape):
        return not shape[1:].any()
    if getattr(shape.basis, "period", None) == period:
        return True
    here, a_turn_later = shape(period * (_ANGLES + np.array([[0], [1]])))
    return abs(a_turn_later - here).max() <= _PERIOD_TOLERANCE * abs(here).max()


class Model(Parameters, CurvedModel, Effects):
    """A process dx = D1 dt + sqrt(2 D2) dW (Itô), and the instrument that measures it.

    `drift` and `diffusion` are coefficients in ascending powers of x, or functions of x. With a
    `period`, x is an angle. Each sample is the mean of x over the last `exposure`, plus white
    noise of standard deviation `sigma`, plus noise of standard deviation `correlated_sigma`
    whose correlation decays as exp(-t / correlation_time). If the white noise depends on x, its
    variance is `sigma`² plus the polynomial with the coefficients `noise_growth`.

    A known series u may drive x: it adds `driver_drift` (u − ū) to D1, and multiplies D2 by
    exp(`driver_diffusion` (u − ū)). ū is `driver_mean`. The methods below hold for u = ū.
    """

    TABLE = FIRST_ORDER

    def __post_init__(self) -> None:
        super().__post_init__()
        self._drop_stale_centre()
        self._check_effects()
        for name in (parameter.name for parameter in self._table() if parameter.form == "curve"):
            if self.period and not _repeats(getattr(self, name), self.period):
                raise ValueError(
                    f"The {name} does not repeat with the period {self.period:g}. Give a constant "
                    "or a periodic function of x, such as np.sin for a period of 2π."
                )

    def density(self, y: ArrayLike) -> Array:
        """The stationary density of y: on a line p(x) ∝ exp(∫D1/D2) / D2, blurred by the noise.

        An exposure T narrows it as the drift would in a time T/6, which is right to first order.
        With a baseline, this is the density of y less that.
        """
        model, origin = self._local()
        y, (x, mass) = np.asarray(y, dtype=float) - origin, laws.stationary_law(model)
        if self.exposure:
            source = x - self.exposure * model.D1(x) / 6
            mass = np.interp(source, x, mass / np.gradient(x), 0, 0, self.period)
            mass *= np.gradient(source).clip(0)
            mass /= mass.sum()
        sigma = np.hypot(self.sigma, self.correlated_sigma)
        if self.period:  # unroll the ring as far as the noise reaches
            reach = np.ceil(_NOISE_REACH * sigma / self.period)
            turns = self.period * np.arange(-reach - 1, reach + 1)
            y, x = wrapped(y, self.period), np.add.outer(turns, x).ravel()
            mass = np.tile(mass, len(turns))
        if len(self.noise_growth):  # each node has its own blur, but none finer than its cell
            sigmas = np.hypot(model.noise_at(x), self.correlated_sigma).clip(np.gradient(x))
            blurred = [mass / sigmas @ np.exp(-0.5 * ((at - x) / sigmas) ** 2) for at in y.ravel()]
            return np.reshape(blurred, y.shape) / np.sqrt(2 * np.pi)
        return noisy_density(y, x, mass, sigma)

    def potential(self, x: ArrayLike) -> Array:
        """-log of the stationary density of x, zero at its minimum; inf beyond a root of D2."""
        model, origin = self._local()
        return laws.potential(model, np.asarray(x, dtype=float) - origin)

    def fixed_points(self) -> list[survey.FixedPoint]:
        """Pairs (x, stable) where D1 changes sign; for a spline, those between its outer knots."""
        return survey.fixed_points(self)

    def relaxation_time(self) -> float:
        """1 / Re λ for the slowest mode exp(-λt) of the Fokker-Planck equation."""
        return time_scales.relaxation_time(self._local()[0])

    def escape_time(self, start: float, end: float) -> float:
        """The mean time from `start` until x first reaches `end`; on a ring, either way round.

        As a function of the start, it solves D1 T' + D2 T'' = -1 with T(end) = 0.
        """
        model, origin = self._local()
        start, end = finite("start", start) - origin, finite("end", end) - origin
        return time_scales.escape_time(model, start, end)

"""The result of a reconstruction in one variable, and its JSON form."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.series import Units
from langevin_paper.stationary import reflected_law
from langevin_paper.validation import finite, positive, whole
from numpy.typing import ArrayLike

from ..physics.baseline import Baseline
from ..physics.centring import Centred
from ..physics.curves import Curve, is_polynomial
from ..physics.model import CONVENTION, Model, Parameters
from . import quoting, text
from .estimate import Estimate
from .numbers import Quantity, unit
from .result import Evidence, Result, saved_covariance, to_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUMMARY_NODES = 400


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OneVariable(Result):
    """What the fits of both orders share."""

    model: Any
    log_likelihood: float | None = None  # which the moment methods lack
    _units: Units
    _covariance: Array  # of θ

    MODEL: ClassVar[type]

    @cached_property
    def _estimate(self) -> Estimate:
        return Estimate(self.model, self._units, self._covariance, self.source.get("range"))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_estimate"}

    @property
    def stderr(self) -> Any:
        raise NotImplementedError

    @property
    def covariance(self) -> Array:
        """Of `model.vector`."""
        count = len(self.model.vector)
        return self._estimate.parameter_covariance()[:count, :count]

    @property
    def baseline(self) -> Any:
        """m at each sample, in the form of y and with mean zero. None if there is no baseline."""
        return self.model.baseline and self.model.baseline.in_form()

    def stderr_at(self, x: ArrayLike) -> tuple[Array, Array]:
        """The standard errors of D1(x) and D2(x); or with inertia, of F(x) and γ(x)."""
        return self._estimate.stderr_at(x)

    def with_error(self, quantity: Callable[[Any], Any]) -> tuple[Any, Any]:
        """A smooth function of the model, and its standard error to first order."""
        return self._estimate.with_error(quantity)

    def draw(self, n: int, rng: Any = None) -> list:
        """n models drawn from the fit's uncertainty. A quantity's spread over them is its error."""
        return self._estimate.draw(whole("n", n, 1), np.random.default_rng(rng))

    def _drive_of(self, other: Self | None) -> float:
        """The driver's mean in the other fit, less that in this one."""
        return (
            other.model.driver_mean - self.model.driver_mean if other and self.model.driven else 0
        )

    def _json(self, first: dict[str, Any], standardised: dict[str, Any]) -> str:
        record = first | self.model.to_dict() | {"stderr": self.stderr.to_dict(), **to_record(self)}
        if self.model.centred:
            record["centred"] = self.model.centred._asdict()
        stored = {**asdict(self._units), "covariance": self._covariance.tolist(), **standardised}
        record |= {"log_likelihood": self.log_likelihood, "standardised": stored}
        return json.dumps(record, indent=2, allow_nan=False, default=lambda value: value.to_dict())

    @classmethod
    def _from_record(cls, record: dict, **fields: Any) -> Self:
        kind: Any = cls.MODEL
        names = [*(parameter.name for parameter in kind.TABLE), "period", "centred", "driver_mean"]
        arguments = {name: record[name] for name in ["sigma", *(n for n in names if n in record)]}
        readers = {"baseline": Baseline.from_dict, "centred": lambda entries: Centred(**entries)}
        for name, value in arguments.items():
            if isinstance(value, dict):
                arguments[name] = readers.get(name, Curve.from_dict)(value)
        stored = record["standardised"]
        centre = finite("its centre", stored["centre"])
        scale = positive("its scale", stored["scale"])
        if stored["dt"] != fields["dt"]:
            raise ValueError(f"it gives dt both as {fields['dt']} and as {stored['dt']}")
        fields["_units"] = Units(centre, scale, stored["dt"])
        fields["_covariance"] = saved_covariance("covariance", stored["covariance"])
        return cls(model=kind(**arguments), log_likelihood=record["log_likelihood"], **fields)


def fields_of(
    series: Any, estimate: Estimate, prediction: Any = None, parameters: float = 0
) -> dict:
    """The arguments of a fit that follow from its series, its estimate and its residuals."""
    source = {"missing": len(series.z) - series.n, "trajectories": len(series.firsts)}
    source |= {"range": estimate.seen.tolist()} | ({} if series.steps is None else {"uneven": True})
    fields = {"model": estimate.model, "dt": series.units.dt, "source": source}
    fields |= {"_units": series.units, "_covariance": estimate.covariance}
    fields["n"] = series.without_spikes.n
    if prediction:
        fields["n"] = series.n - len(prediction.residuals.outliers)
        fields["log_likelihood"] = prediction.log_likelihood
        fields["_evidence"] = Evidence(prediction.terms, series.units.scale, parameters)
    return fields


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(OneVariable):
    """A fitted model, its errors, and the reasons not to trust it."""

    model: Model
    method: str

    MODEL, FORMATS = Model, (1, 2, 3, 4)

    @property
    def stderr(self) -> Parameters:
        """Standard errors: .sigma, .drift, .diffusion, and those of a fitted instrument."""
        return Parameters(**self._estimate.errors())

    def summary(self, like: Self | None = None) -> tuple[Array, Array]:
        """The means of x, -D1' and D2 over the fitted density, σ likewise; and their errors.

        They cover the range of the data, or else of those of the fit `like`. Any driver is
        at its mean there.
        """
        estimate = self._estimate
        x = np.linspace(*(like or self)._estimate.span(), _SUMMARY_NODES)
        z = (x - estimate.units.centre) / estimate.units.scale

        def means(model: Model) -> Array:
            push, factor = model._driving(self._drive_of(like))
            drift, diffusion = model.D1(x) + push, model.D2(x) * factor
            law = reflected_law(z, drift, diffusion / estimate.units.scale)
            if model.period:  # a current round the ring shapes the density
                law = np.exp(-model.potential(x))
                law /= law.sum()
            return np.array([x, -np.gradient(drift, x), diffusion, model.noise_at(x) ** 2]) @ law

        values, errors = estimate.with_error(means)
        values[3], errors[3] = quoting.root_of(values[3], errors[3])
        if not len(self.model.noise_growth):  # to the last digit
            values[3], errors[3] = self.model.sigma, self.stderr.sigma
        return values, errors

    def plot(self, axes: Any = None) -> "Figure":
        """D1, D2, the potential and any baseline, with 95% bands; in your own `axes` if given."""
        from .figure import plot_fit  # the numerical code must load without matplotlib

        return plot_fit(self._estimate, self, axes)

    def to_json(self) -> str:
        """The fit as one JSON object, described in docs/reference.md."""
        plain = len(self.model.to_dict()) == 3 and len(self._covariance) == len(self.model.vector)
        version = 3 if self.model.baseline else 1 if plain and is_polynomial(self.model) else 2
        if any(parameter.optional for parameter in self.model._table()):
            version = 4
        return self._json({"format": version, "convention": CONVENTION, "method": self.method}, {})

    @classmethod
    def _from_record(cls, record: dict, **fields: Any) -> Self:
        return super()._from_record(record, method=record["method"], **fields)

    def _quantities(self) -> list[Quantity]:
        return [*quoting.spline_values(self._estimate, self)[1], *self._numbers()]

    def _numbers(self) -> list[Quantity]:
        estimate = self._estimate
        numbers = [row for order in (1, 2) for row in quoting.formula(estimate, self, order)[1]]
        numbers += [*quoting.instrument(estimate, self), *quoting.growing_noise(estimate, self)]
        numbers += quoting.baseline(estimate, self)
        return [*numbers, *quoting.driver(estimate, self), *quoting.dynamics(estimate, self)]

    def _blocks(self) -> list[text.Block]:
        formulas: list[Any] = []
        for order, label in enumerate(("Drift", "Diffusion"), 1):
            terms, its_unit = quoting.formula(self._estimate, self, order)[0], unit(self, order, -1)
            formulas.append((label, f"D{order}(x) = {terms}" + f", in {its_unit}" * bool(its_unit)))
        if period := self.model.period:
            formulas.append(("Angle", f"φ = 2π x/{period:.7g}"))
        numbers = [
            text.Block(formulas),
            text.Block(quoting.spline_values(self._estimate, self)[0], numbers=True),
            text.Block([quantity.row() for quantity in self._numbers()], numbers=True),
        ]
        return text.framed(self, numbers, text.details(CONVENTION, self, self.method))

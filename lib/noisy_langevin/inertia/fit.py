"""The result of a fit with inertia: its errors, what a physicist would quote, and its JSON."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.errors import Z95
from langevin_paper.stationary import real_roots
from numpy.polynomial import Polynomial

from ..results import quoting, text
from ..results.fit import OneVariable
from ..results.numbers import Quantity, raised, unit
from .model import CONVENTION, Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = "inertia 1"  # unless the fit has an exposure or correlated noise (2), or a driver (3)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(OneVariable):
    """A fitted model with inertia, its errors, and the reasons not to trust it."""

    model: Model
    _places: Array  # quantiles of z
    _spectrum: Array  # rows: the frequency, the measured power and the model's; likewise

    MODEL, FORMATS = Model, (FORMAT, "inertia 2", "inertia 3")

    @property
    def stderr(self) -> Model:
        """Standard errors: .force, .friction, .diffusion, .sigma and those of the instrument."""
        return Model(**self._estimate.errors())

    def per_step(self, model: Model) -> Array:
        """The mean of −F' where it is positive, and of γ, over the data; for each step."""
        x = self._units.centre + self._units.scale * self._places
        stiffness = np.maximum(model._stiffness(x), 0).mean()
        return np.array([stiffness * self.dt**2, model.gamma(x).mean() * self.dt])

    def summary(self, like: Self | None = None) -> tuple[Array, Array]:
        """The centre, the mean friction, D2, σ and the angular frequency; and their errors.

        The means are over the data, or else over those of the fit `like`. Any driver is
        at its mean there.
        """
        like = like or self

        def means(model: Model) -> list:
            stiffness, friction = like.per_step(model) / [like.dt**2, like.dt]
            x = like._units.centre + like._units.scale * like._places
            push, factor = model._driving(self._drive_of(like))
            shift = (model.F(x).mean() + push) / stiffness if stiffness else np.nan
            frequency = np.sqrt(stiffness or np.nan)
            return [x.mean() + shift, friction, factor * model.diffusion, model.sigma, frequency]

        values, errors = self.with_error(means)
        errors[3] = self.stderr.sigma
        return values, errors

    def stable_states(self) -> Array:
        """Where the force pushes x back from both sides, within the range of the data."""
        (low, high), origin = self.source["range"], self._estimate.coordinates.origin
        x = origin + np.sort(real_roots(Polynomial(self.model.about("force", origin))))
        return x[(low <= x) & (x <= high) & (self.model._stiffness(x) > 0)]

    def plot(self, axes: Any = None) -> "Figure":
        """The force, the friction, the spectra and any baseline; in your own `axes` if given."""
        from .figure import plot_fit  # the numerical code must load without matplotlib

        power_unit = self._units.scale**2 * self.dt
        return plot_fit(self, self._spectrum * [[1 / self.dt], [power_unit], [power_unit]], axes)

    def to_json(self) -> str:
        """The fit as one JSON object, described in docs/inertia.md."""
        instrument = bool(self.settings.keys() & {"exposure", "noise"})
        version = self.FORMATS[2 if self.model.driven else instrument]
        arrays = {"places": self._places.tolist(), "spectrum": self._spectrum.tolist()}
        return self._json({"format": version, "convention": CONVENTION}, arrays)

    @classmethod
    def _from_record(cls, record: dict, **fields: Any) -> Self:
        places, spectrum = record["standardised"]["places"], record["standardised"]["spectrum"]
        fields["_spectrum"] = np.array(spectrum, float).reshape(3, -1)
        return super()._from_record(record, _places=np.array(places, float), **fields)

    def _blocks(self) -> list[text.Block]:
        numbers = text.Block([quantity.row() for quantity in self._quantities()], numbers=True)
        return text.framed(self, [numbers], text.details(CONVENTION, self, "Gaussian filter"))

    def _quantities(self) -> list[Quantity]:
        numbers = [*self._coefficients(), *quoting.instrument(self._estimate, self)]
        numbers += quoting.baseline(self._estimate, self)
        return [*numbers, *quoting.driver(self._estimate, self), *self._dynamics()]

    def _coefficients(self) -> Iterator[Quantity]:
        origin = self._estimate.coordinates.origin
        base, errors = quoting.shifted_name("x", origin), self._estimate.errors(origin)
        for name, length, time, *_ in self.model.TABLE[:2]:
            for power, value in enumerate(self.model.about(name, origin)):
                term = f"{name}, {raised(base, power) if power else 'constant'}"
                yield Quantity(term, value, errors[name][power], unit(self, length - power, time))
        yield Quantity("D2", self.model.diffusion, errors["diffusion"], unit(self, 2, -3))

    def _dynamics(self) -> Iterator[Quantity]:
        def free(model: Model) -> list:
            return [1 / model.friction[0], model.diffusion / model.friction[0] ** 2]

        if len(self.model.vector) == 4 and self.model.friction[0] > 0:
            time, diffusion = zip(*self.with_error(free), strict=True)
            yield Quantity("persistence time", *time, unit(self, 0, 1))
            yield Quantity("long-time diffusion", *diffusion, unit(self, 2, -1))
        for state in self.stable_states():
            yield from self._near(state)
        if len(self.model.friction) == 1 and self.model.friction[0] > 0:  # x then has a potential
            for pair in pairwise(self.stable_states()):
                yield from (
                    self._barrier(np.linspace(*way, quoting.BETWEEN)) for way in (pair, pair[::-1])
                )

    def _barrier(self, path: Array) -> Quantity:
        def height(model: Model) -> float:
            work = np.cumsum(model.F(path)) * (path[0] - path[1])
            return work.max() * model.friction[0] / model.diffusion

        return quoting.barrier(self._estimate, path, height)

    def _near(self, state: float) -> Iterator[Quantity]:
        """How x moves about a state to which the force pushes it back."""

        def numbers(model: Model) -> list:
            shift = model.F(state) / model._stiffness(state)
            stiffness, friction = model._stiffness(state + shift), model.gamma(state + shift)
            omega, root = np.sqrt(stiffness), np.sqrt(abs(friction**2 - 4 * stiffness))
            times = (friction + root) / (2 * stiffness), 2 / (friction + root)
            return [shift, omega / (2 * np.pi), 2 / friction, omega / friction, *times]

        pairs = zip(*self.with_error(numbers), strict=True)
        (_, error), frequency, damping, quality, slow, fast = pairs
        length, time = unit(self, 1), unit(self, 0, 1)
        if self.model.gamma(state) > 0:
            yield Quantity("stable state", state, error, length)
            if quality[0] < 1 / 2:  # x creeps back, and does not swing
                yield Quantity("slow relaxation time", *slow, time)
                yield Quantity("fast relaxation time", *fast, time)
            else:
                yield Quantity("damping time", *damping, time, "2/γ, that of the amplitude")
            yield Quantity("quality factor", *quality)
        elif self.stderr_at(state)[1] * Z95 < -self.model.gamma(state):
            yield Quantity("unstable state", state, error, length, "the friction there is negative")
        else:
            yield Quantity("fixed point", state, error, length, "the friction there may be zero")
        yield Quantity("frequency", *frequency, unit(self, 0, -1), "cycles, without damping")

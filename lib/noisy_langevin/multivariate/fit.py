"""The result of a fit in several variables: its errors, its print-out and its JSON form."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.validation import whole
from numpy.typing import ArrayLike

from ..physics.centring import origin_of
from ..results.numbers import Quantity, with_error
from ..results.quoting import shifted_name, slack_of
from ..results.result import Result, to_record
from ..results.text import Block, framed, origin
from .model import CONVENTION, Model, jackknife, signed_like
from .polynomials import Polynomial, monomials

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A fitted model, its errors, and the reasons not to trust it."""

    model: Model
    _replicas: list[Model]  # each was fitted without one block of time
    names: list[str]  # of the components
    points: Array  # [point, component]: places that the smoothed series visited

    FORMATS = ("multivariate 1",)

    def stderr_of(self, quantity: Callable[[Model], Any]) -> Array:
        """The standard error of any smooth function of the model, by the jackknife."""
        replicas = [signed_like(replica, self.model) for replica in self._replicas]
        return jackknife(quantity, [self.model, *replicas])[1]

    def stderr_at(self, x: ArrayLike) -> tuple[Array, Array]:
        """The standard errors of D1(x) and D2(x)."""
        return self.stderr_of(lambda model: model.D1(x)), self.stderr_of(lambda model: model.D2(x))

    def with_error(self, quantity: Callable[[Model], Any]) -> tuple[Any, Any]:
        """A smooth function of the model, and its standard error."""
        return np.array(quantity(self.model))[()], self.stderr_of(quantity)

    @property
    def stderr(self) -> SimpleNamespace:
        """Standard errors: .noise_covariance, and .drift and .diffusion as [term, ...]."""
        return SimpleNamespace(**{name: error for name, (_, error) in self._estimates().items()})

    def draw(self, n: int, rng: Any = None) -> list[Model]:
        """n models drawn from the fit's uncertainty. A quantity's spread over them is its error."""
        shape = whole("n", n, 1), len(self._replicas)
        amounts = np.random.default_rng(rng).standard_normal(shape)
        columns = map(np.array, zip(*map(_numbers, (self.model, *self._replicas)), strict=True))
        drawn = [fits[0] + np.tensordot(amounts, fits[1:] - fits[0], 1) for fits in columns]
        drift, diffusion = self.model.drift, self.model.diffusion
        return [
            Model(replace(drift, weights=f), replace(diffusion, weights=g), noise)
            for f, g, noise in zip(*drawn, strict=True)
        ]

    def plot(self, axes: Any = None) -> "Figure":
        """The flow with diffusion ellipses; for other than two components, two cuts of each."""
        from .figure import plot_fit  # the numerical code must load without matplotlib

        return plot_fit(self.model, self.stderr_at, self.names, self.points, axes)

    def _estimates(self) -> dict[str, tuple[Array, Array]]:
        """Values and errors of the noise covariance, and of the coefficients as [term, ...]."""
        quantities: dict[str, Callable[[Model], Array]] = {
            "noise_covariance": lambda model: model.noise_covariance,
            "drift": lambda model: model.drift.coefficients(),
            "diffusion": lambda model: model.diffusion.coefficients(),
        }
        return {name: (get(self.model), self.stderr_of(get)) for name, get in quantities.items()}

    def to_json(self) -> str:
        """The fit as one JSON object, described in docs/multivariate.md."""
        record: dict[str, Any] = {"format": self.FORMATS[0], "convention": CONVENTION}
        record |= {"stderr": {}, "names": self.names, **to_record(self)}
        for name, (value, error) in self._estimates().items():
            record[name], record["stderr"][name] = value, error
        drift, diffusion = self.model.drift, self.model.diffusion
        record["terms"] = {"drift": drift.terms, "diffusion": diffusion.terms}
        record["standardised"] = {"centre": drift.centre, "axes": drift.axes, "points": self.points}
        record["standardised"]["models"] = list(map(_numbers, (self.model, *self._replicas)))
        return json.dumps(record, allow_nan=False, default=np.ndarray.tolist)

    @classmethod
    def _from_record(cls, record: dict, **fields: Any) -> Self:
        stored = record["standardised"]
        centre, axes, points = (np.array(stored[key]) for key in ("centre", "axes", "points"))

        def polynomial(name: str, weights: list) -> Polynomial:
            return Polynomial(np.array(weights), len(record["terms"][name][-1]), centre, axes)

        model, *replicas = (
            Model(polynomial("drift", f), polynomial("diffusion", g), noise)
            for f, g, noise in stored["models"]
        )
        if not replicas or not all(isinstance(name, str) for name in record["names"]):
            raise ValueError("it lacks the fits that give its errors, or the names")
        if not np.array_equal(model.noise_covariance, record["noise_covariance"]):
            raise ValueError("it gives two different noise covariances")
        if not np.allclose(model.noise_covariance, model.noise_covariance.T, atol=0):
            raise ValueError("its noise covariance is not symmetric")
        return cls(model, replicas, record["names"], points, **fields)

    def _tables(self) -> Iterator[tuple]:
        """The arguments of `_table` for each that is printed."""
        yield "Noise covariance", self.names, self.names, *self._estimates()["noise_covariance"]
        yield "D1", *self._printed("drift", self.names)
        for i, name in enumerate(self.names):
            pairs = [f"{name}, {other}" for other in self.names[i:]]
            yield "D2", *self._printed("diffusion", pairs, i)

    def _blocks(self) -> list[Block]:
        tables = [_table(*arguments) for arguments in self._tables()]
        return framed(self, tables, [*origin(self), ("Model", CONVENTION)])

    def _quantities(self) -> list[Quantity]:
        return [
            Quantity(f"{title} [{columns[j]}], {rows[i]}", values[i, j], errors[i, j])
            for title, rows, columns, values, errors, *_ in self._tables()
            for j, i in np.ndindex(len(columns), len(rows))
        ]

    def _printed(self, name: str, columns: list[str], *row: int) -> tuple:
        """The arguments of `_table` for D1, or for a row of D2 from its diagonal on.

        As in one variable, the terms are powers of x minus a round number.
        """
        shape, x = getattr(self.model, name), self.points
        zero = np.array(list(map(origin_of, shape.centre, x.std(axis=0))))
        entries: Any = (slice(None), *row, slice(-len(columns), None))

        def coefficients(model: Model) -> Array:
            return replace(getattr(model, name), centre=shape.centre - zero).coefficients()[entries]

        slack = slack_of(shape(x), self.stderr_of(lambda model: getattr(model, name)(x)))[entries]
        steps = np.fmin.reduce(slack / abs(monomials((x - zero).T, shape.degree))[..., None], 1)
        bases = list(map(shifted_name, self.names, zero))
        labels = [_label(term, bases) for term in shape.terms]
        return labels, columns, coefficients(self.model), self.stderr_of(coefficients), steps


def _numbers(model: Model) -> list[Array]:
    return [model.drift.weights, model.diffusion.weights, model.noise_covariance]


def _label(term: tuple, bases: list[str]) -> str:
    powers = [(bases[i], term.count(i)) for i in sorted(set(term))]
    return " ".join(base + f"^{power}" * (power > 1) for base, power in powers) or "1"


def _table(title: str, rows: list[str], columns: list[str], *numbers: Array) -> Block:
    """`numbers` are the arguments of `with_error`, each as [row, column]."""
    lines = [(title, *(cell for column in columns for cell in (column, "")))]
    for label, row in zip(rows, np.stack(numbers, axis=-1), strict=True):
        lines.append((label, *(cell for entry in row for cell in with_error(*entry))))
    return Block(lines, numbers=True)

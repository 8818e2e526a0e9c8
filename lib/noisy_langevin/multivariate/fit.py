"""The result of a fit in several variables: its errors, its print-out and its JSON form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._compile import Array
from .model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, its errors, and the reasons not to trust it."""

    model: Model
    _replicas: list[Model]  # each was fitted without one block of time
    names: list[str]  # of the components
    dt: float
    n: int  # samples used
    warnings: list[str]
    settings: dict[str, Any]  # what the method chose
    source: dict[str, Any]  # what was read
    points: Array  # [point, component]: places that the smoothed series visited

    def stderr_of(self, quantity: Callable[[Model], Any]) -> Array:
        """The standard error of any smooth function of the model, by the jackknife."""
        values = np.array([quantity(model) for model in self._replicas])
        return np.linalg.norm(values - quantity(self.model), axis=0)

    def stderr_at(self, x: ArrayLike) -> tuple[Array, Array]:
        """The standard errors of D1(x) and D2(x)."""
        return self.stderr_of(lambda model: model.D1(x)), self.stderr_of(lambda model: model.D2(x))

"""The models that are tried on a series, and whether one is better than another."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from .. import inertia
from ..inputs.time_index import SAMPLING, timed
from ..reconstruction.comparing import unchecked_fit
from ..reconstruction.methods import fit_of_either_order, is_linear, subjects_of, with_options
from ..reconstruction.progress import announce
from ..results.findings import flags_of
from ..results.grading import CLOSE
from ..results.result import gain_in_bic
from ..trends.cycles import CALENDAR
from .validating import Validation, validate

DEFAULT = {"diffusion_degree": 2}
_MATTERS = 0.1  # the least change of a fitted function, over its size, that is worth an option
_PLACES = np.linspace(0.1, 0.9, 17)  # shares of the range of x, at which two fits are compared
_STRONG = 10  # the gain in BIC that an option needs if the model stays rejected
_NONE = 0.1  # a D2 below this share of its error is at zero
_SEARCH = 2  # a period was picked among n/2, which costs as much in BIC as two parameters


class Trial:
    """The model with the options `added` to the user's. `numbers` is its fit, perhaps untested."""

    def __init__(self, y: Any, dt: Any, fixed: dict, added: dict, progress: bool | None) -> None:
        self.y, self.dt, self.progress = y, dt, progress
        self.added, self.options = added, fixed | added
        self.cycles = list(np.array(added.get("cycle", []), object, ndmin=1))
        self.free = self.options.get("drift_degree", self.options.get("force_degree")) == 0
        self.linear = is_linear(self.options)
        # Most linear models are only compared, and their tests take longer than their fits.
        self.numbers = unchecked_fit(y, dt, self.options) if self.linear else self.fit

    def __str__(self) -> str:
        return " ".join(flags_of(self.added)) or "the default model"

    @cached_property
    def fit(self) -> Any:
        return fit_of_either_order(self.y, self.dt, self.options, self.progress)

    @cached_property
    def check(self) -> Validation:
        sampling = {name: self.options.get(name) for name in SAMPLING}
        with warnings.catch_warnings(action="ignore"):  # the fit has them as findings
            return validate(self.y, self.dt, self.numbers, **sampling)

    @property
    def failed(self) -> bool:
        kinds = {finding.kind for finding in self.numbers.findings}
        # Inertia that hardly shows is a first-order model with wild parameters. And a swing that
        # hardly decays may take the place of a cycle, while the noise takes that of x.
        disguised = "few relaxations" in kinds and self.cycles and "noise" in self.added
        misused = "inertia" in self.added and ("overdamped" in kinds or disguised)
        # Likewise if the noise has taken all the motion, and left none to x.
        model, error = self.numbers.model, self.numbers.stderr
        empty = "noise" in self.added and self.linear and model.diffusion < _NONE * error.diffusion
        return bool(misused or empty) or not self.numbers.converged

    @property
    def sound(self) -> bool:
        return not self.failed and np.isfinite(self.check.mismatch)

    @property
    def rejected(self) -> bool:
        return self.fit.verdict in ("does not describe", "failed")

    @property
    def misfit(self) -> float:
        """Over the largest that counts as close. All close fits are alike."""
        return max(self.check.mismatch / CLOSE[0], self.check.gap / CLOSE[1], 1)

    @property
    def parameters(self) -> float:
        searched = sum(cycle not in CALENDAR for cycle in self.cycles)
        return self.numbers._evidence.parameters + _SEARCH * searched

    def gain(self, other: "Trial") -> float:
        return gain_in_bic(self.numbers, other.numbers, self.parameters - other.parameters)

    def objection(self, other: "Trial", margin: float = _STRONG) -> str:
        """Why this model should not take the place of the other; or nothing."""
        if self.failed or other.failed:
            return "the fit fails" if self.failed else ""
        if self.parameters < other.parameters:  # the richer model has to prove its worth
            return "" if other.objection(self, 0) else "the richer model is better"
        if (gain := self.gain(other)) <= 0 or (gain < margin and self.rejected):
            return "that is too little"
        # A curved model can predict each step better, and yet stray in the long run.
        if not self.linear and self.misfit > other.misfit * (1 + _MATTERS):
            return "its misfit is larger"
        matters = (
            _change(self.numbers, other.numbers) > _MATTERS
            or (other.rejected and not self.rejected)
            or other.misfit > self.misfit * (1 + _MATTERS)
        )
        return "" if matters else "it changes little"


class Trials:
    """All that were tried beside the user's `fixed` options, and `lines` on what became of them."""

    def __init__(self, y: Any, dt: Any, options: dict[str, Any]) -> None:
        self.fixed = {name: value for name, value in options.items() if value is not None}
        if self.fixed.get("method", "likelihood") != "likelihood":
            raise ValueError("BIC needs the likelihood to choose a model, so leave out the method.")
        self._y, self._dt, self._progress = y, dt, self.fixed.pop("progress", None)
        self.second = timed(y, dt, self.fixed.get("times")).second
        self.lines: list[str] = []
        self._tried: dict[str, Trial | None] = {}

    def __contains__(self, added: dict[str, Any]) -> bool:
        return flags_in_order(added) in self._tried

    def say(self, line: str) -> None:
        if line not in self.lines:
            self.lines.append(line)

    def of(self, added: dict[str, Any]) -> Any:
        """The trial with these options added, which is fitted only once. None if it cannot be."""
        if (key := flags_in_order(added)) not in self._tried:
            announce(f"Trying {key or 'the default model'}", self._progress)
            bars = None if self._progress else self._progress  # one for each fit would be too many
            try:
                self._tried[key] = Trial(self._y, self._dt, self.fixed, added, bars)
            except ValueError as error:
                if not added:
                    raise
                self._tried[key] = None
                self.say(f"No fit with {key}. {error}")
        return self._tried[key]

    def changed(self, added: dict[str, Any], change: dict[str, Any]) -> dict[str, Any] | None:
        """The added options after a change. None if that would touch those of the user."""
        options = with_options(self.fixed | added, change)
        if subjects_of(change) & subjects_of(self.fixed) or self.fixed.keys() - options.keys():
            return None
        new = {name: value for name, value in options.items() if name not in self.fixed}
        new = {name: value for name, value in new.items() if value is not None}
        return {} if new == DEFAULT else new


def flags_in_order(added: dict[str, Any]) -> str:
    return " ".join(flags_of(dict(sorted(added.items()))))


def _change(new: Any, old: Any) -> float:
    """The largest relative change of a fitted function, over the data."""
    if type(new) is not type(old):
        return np.inf
    x = np.interp(_PLACES, (0, 1), old._estimate.span())

    def functions(model: Any) -> list:
        if isinstance(model, inertia.Model):
            return [model.F(x), model.gamma(x), np.full(len(x), model.diffusion)]
        noise = [model.noise_at(x)] * ("noise_degree" in new.settings | old.settings)
        return [model.D1(x), model.D2(x), *noise]

    both = np.array([functions(new.model), functions(old.model)])
    sizes = np.linalg.norm(both, axis=2).max(axis=0)
    return float(np.max(np.linalg.norm(both[0] - both[1], axis=1) / np.where(sizes, sizes, 1)))

"""Choosing a model, by following the findings of one fit after another."""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

from langevin_paper.findings import Finding

from ..gaussian.options import FIRST_ORDER_ONLY, INERTIA_ONLY
from ..results.findings import concern, flags_of
from ..results.result import gain_in_bic, with_input
from .comparing import compare_steps
from .methods import fit_of_either_order

_MOST_STEPS = 10
_OF_SHORT_TIMES = "memory", "blur", "correlated noise", "inertia"  # which thinning may escape
_VERDICTS = "describes", "may describe", "does not describe", "failed"


class Choice(NamedTuple):
    fit: Any
    added: dict[str, Any]  # to the user's options
    steps: Any  # the table of `compare_steps`, if no model describes the series


def choose_model(y: Any, dt: Any = None, **options: Any) -> Any:
    """Follow the advice of each fit's findings for as long as BIC gains, and return the last fit.

    `options` are those of `reconstruct`, or with `inertia=True` those of `inertia.reconstruct`.
    They stay fixed. The fit may be of either kind. It prints the steps that led to it, and
    `fit.source["chosen"]` holds the options that were added. Its errors do not count the choosing.
    """
    return choose(y, dt, options).fit


def choose(y: Any, dt: Any, options: dict[str, Any]) -> Choice:
    search = _Search(y, dt, options)
    history: list[dict[str, Any]] = []
    while len(history) < _MOST_STEPS:
        before = search.added
        if not any(map(search.follow, sorted(search.fit.findings, key=concern))):
            break
        history.append(before)
    for name in list(search.added):
        search.simplify(_subjects([name]), history)
    fit, added, lines, table = search.fit, search.added, search.lines, None
    lines.append("The errors do not count the choosing." if added else "Nothing was added.")
    if fit.verdict == "does not describe":
        lines.append("No model that was tried describes the series, so it was also thinned.")
        table = _thinned(y, dt, search.fixed | added | {"progress": search.progress}, fit)
        lines.append(table.attrs["conclusion"])
    return Choice(with_input(fit, {"choice": lines, "chosen": added}, []), added, table)


def _thinned(y: Any, dt: Any, options: dict[str, Any], fit: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):  # the fit has them as findings
        table = compare_steps(y, dt, **options | {"start": None})  # which may have higher degrees
    if (kind := min(fit.findings, key=concern).kind) not in _OF_SHORT_TIMES:
        caveat = f" But no step escapes the finding of {kind}, so act on that before you quote any."
        table.attrs["conclusion"] += caveat
    return table


class _Search:
    """The best fit so far, the options `added` for it, and `lines` that say what was tried."""

    def __init__(self, y: Any, dt: Any, options: dict[str, Any]) -> None:
        self.fixed = {name: value for name, value in options.items() if value is not None}
        if self.fixed.get("method", "likelihood") != "likelihood":
            raise ValueError("BIC needs the likelihood to choose a model, so leave out the method.")
        self.y, self.dt, self.progress = y, dt, self.fixed.pop("progress", None)
        self.added: dict[str, Any] = {}
        self.lines: list[str] = []
        self.tried = [self.added]
        self.fit = fit_of_either_order(y, dt, self.fixed, self.progress)
        self.latest: Any = None  # the last fit that was tried, kept or not

    def follow(self, finding: Finding) -> bool:
        """One fault may hide another, so advice that fails gets a second try with the next."""
        options: dict[str, Any] = {}
        kinds = []
        for _ in range(2):
            if not finding.options or "refine" in finding.options:  # no part of the model
                return False
            options = _without(options, _subjects(finding.options)) | finding.options
            kinds.append(finding.kind)
            reason, self.latest = f" for the finding of {' and then of '.join(kinds)}", None
            if self._try(_subjects(options), options, "failed", reason):
                return True
            if not (self.latest and self.latest.findings):
                return False
            finding = min(self.latest.findings, key=concern)
        return False

    def simplify(self, subject: set[str], history: list[dict[str, Any]]) -> None:
        """Go back to an earlier option, the simplest first, or else to what that calls for now."""
        self.latest = None
        for before in history:
            if self._try(subject, _about(before, subject), self.fit.verdict):
                return
        for finding in self.latest.findings if self.latest else ():
            if _subjects(finding.options) == subject:
                self._try(subject, finding.options, self.fit.verdict)

    def _try(self, subjects: set[str], new: dict[str, Any], worst: str, reason: str = "") -> bool:
        """Give the subjects new options, if BIC gains and the verdict is no worse than `worst`."""
        added = _without(self.added, subjects) | new
        foreign = FIRST_ORDER_ONLY if (added | self.fixed).get("inertia") else INERTIA_ONLY
        added = {name: own for name, own in added.items() if name not in foreign}
        if subjects & _subjects(self.fixed) or self.fixed.keys() & foreign - {"inertia"}:
            return self._said(f"No step is taken{reason}, since the given options stay fixed.")
        if added in self.tried:
            return False
        self.tried.append(added)
        step = _change(self.added, added) + reason
        try:
            self.latest = fit_of_either_order(self.y, self.dt, self.fixed | added, self.progress)
        except ValueError as error:
            return self._said(f"{step}: no fit. {error}")
        if (gain := gain_in_bic(self.latest, self.fit)) <= 0:
            return self._said(f"{step}: not kept, since BIC loses {-gain:,.1f}.")
        if _VERDICTS.index(self.latest.verdict) > _VERDICTS.index(worst):
            return self._said(f"{step}: BIC gains {gain:,.1f}, but the verdict is worse.")
        self.fit, self.added = self.latest, added
        return self._said(f"{step}: kept, since BIC gains {gain:,.1f}.", kept=True)

    def _said(self, line: str, kept: bool = False) -> bool:
        self.lines += [line] * (line not in self.lines)
        return kept


def _change(old: dict[str, Any], new: dict[str, Any]) -> str:
    more = flags_of({name: value for name, value in new.items() if old.get(name) != value})
    fewer = flags_of(dict.fromkeys(_without(old, _subjects(new)), True))
    if not more:
        return f"Without {' '.join(fewer)}"
    return f"With {' '.join(more)}" + (f" and without {' '.join(fewer)}" if fewer else "")


def _subjects(options: Iterable[str]) -> set[str]:
    """A spline and a degree have the same subject, so one takes the place of the other."""
    return {name.removesuffix("_degree") for name in options}


def _about(options: dict[str, Any], subjects: set[str]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if _subjects([name]) <= subjects}


def _without(options: dict[str, Any], subjects: set[str]) -> dict[str, Any]:
    return _about(options, _subjects(options) - subjects)

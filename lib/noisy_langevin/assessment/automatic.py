"""Choosing a model: the simplest that is as good as any that was tried.

The search changes one option at a time. It first settles the structure in time with linear models,
which the exact filter fits quickly. Shapes need a grid, so it fits only those that a finding names.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from langevin_paper.findings import Finding

from ..inputs.time_index import timed
from ..reconstruction.methods import is_slow, subjects_of, with_options
from ..reconstruction.progress import announce
from ..results.findings import advice, flags_of
from ..results.result import with_input
from ..trends.cycles import CALENDAR
from .trials import Trial
from .validating import Validation

Change = dict[str, Any]  # options, of which None takes one away
_MOST_STEPS = 12
_LONG = 25_000  # samples, beyond which the slowest models are not tried
_CLEARLY_BOUND = 4  # standard errors of a restoring slope, beyond which BIC would keep it
_POLYNOMIALS = {"drift": 3, "diffusion": 2}  # the degrees that are tried in place of a spline
_LINEAR, _DEFAULT = {"diffusion_degree": 0}, {"diffusion_degree": 2}


def choose_model(y: Any, dt: Any = None, **options: Any) -> Any:
    """Fit several models, and return the simplest that is as good as any.

    `options` are those of `reconstruct`, or with `inertia=True` those of `inertia.reconstruct`.
    They stay fixed. The fit may be of either kind. It prints the steps that led to it, and
    `fit.source["chosen"]` holds the options that were added. Its errors do not count the choosing.
    With `progress=True`, each model is announced as it is tried.
    """
    return choose(y, dt, options)[0]


def choose(y: Any, dt: Any, options: dict[str, Any]) -> tuple[Any, Validation]:
    search = _Search(y, dt, options)
    best = search.best()
    fit = replace(best.fit, findings=[search.if_tried(own, best) for own in best.fit.findings])
    search.say(
        "The errors do not count the choosing." if best.added else "The default model stays."
    )
    return with_input(fit, {"choice": search.lines, "chosen": best.added}, []), best.check


class _Search:
    """The `trials` so far, and `lines` that say what became of them."""

    def __init__(self, y: Any, dt: Any, options: dict[str, Any]) -> None:
        self.fixed = {name: value for name, value in options.items() if value is not None}
        if self.fixed.get("method", "likelihood") != "likelihood":
            raise ValueError("BIC needs the likelihood to choose a model, so leave out the method.")
        self.y, self.dt, self.progress = y, dt, self.fixed.pop("progress", None)
        self.second = timed(y, dt, self.fixed.get("times")).second
        self.lines: list[str] = []
        self.trials: dict[str, Trial | None] = {}

    def best(self) -> Trial:
        first = None
        if not self.fixed.keys() & {"inertia", "period"} and self._changed({}, _LINEAR):
            first = self._trial(_LINEAR)
        path = [first or self._trial({})]
        self.say(f"The search began with {path[0]}.")
        while len(path) <= _MOST_STEPS and (better := self._step(path)):
            path.append(better)
        # The linear model was only a way in. If nothing else is needed, the default stays.
        if (last := path[-1]).added == _LINEAR and not _piled_up(last):
            default = self._trial({})
            if not default.rejected or default.misfit <= last.misfit:
                path.append(default)
        return next((trial for trial in reversed(path) if trial.sound), path[-1])

    def say(self, line: str) -> None:
        if line not in self.lines:
            self.lines.append(line)

    def if_tried(self, finding: Finding, best: Trial) -> Finding:
        """Without its advice, if that was followed in vain."""
        added = self._changed(best.added, finding.options)
        if added is None:
            self.say("Some advice was not followed, since the given options stay fixed.")
        if added is None or not finding.options or _key(added) not in self.trials:
            return finding
        sentence = rf"(?<=\. )[^.]*{re.escape(advice(finding.options))}[^.]*\."
        text = re.sub(sentence, "The option for that was tried in vain.", finding.text)
        return replace(finding, text=text, options={})

    def _trial(self, added: dict[str, Any]) -> Any:
        """None if there is no such fit."""
        if (key := _key(added)) not in self.trials:
            announce(f"Trying {key or 'the default model'}", self.progress)
            bars = None if self.progress else self.progress  # one for each fit would be too many
            try:
                self.trials[key] = Trial(self.y, self.dt, self.fixed, added, bars)
            except ValueError as error:
                if not added:
                    raise
                self.trials[key] = None
                self.say(f"No fit with {key}. {error}")
        return self.trials[key]

    def _changed(self, added: dict[str, Any], change: Change) -> dict[str, Any] | None:
        """None if that would touch the user's own options."""
        options = with_options(self.fixed | added, change)
        if subjects_of(change) & subjects_of(self.fixed) or self.fixed.keys() - options.keys():
            return None
        own = {name: options[name] for name in options if name not in self.fixed}
        own = {name: value for name, value in own.items() if value is not None}
        return {} if own == _DEFAULT else own

    def _step(self, path: list[Trial]) -> Trial | None:
        """In the first group of changes that has any, the one that gains most and is better."""
        best = path[-1]
        for changes in (self._structures(best), _further(best), _removals(best)):
            trials = [self._beside(best, change) for change in changes]
            for trial in sorted((own for own in trials if own and own not in path), key=best.gain):
                gain, objection = trial.gain(best), trial.objection(best)
                said = f"BIC {'gains' if gain > 0 else 'loses'} {abs(gain):,.1f}"
                if not objection:
                    self.say(f"Kept: {trial}. {said}.")
                    return trial
                if gain > 0 or not trial.linear:
                    self.say(
                        f"Not kept: {trial}. {said}" + (f", but {objection}." if gain > 0 else ".")
                    )
        return None

    def _beside(self, best: Trial, change: Change) -> Trial | None:
        if (added := self._changed(best.added, change)) is None:
            return None
        cheaper = _affordable(self.fixed, added, best) if best.fit.n > _LONG else added
        if cheaper != added:
            self.say(f"Not tried: {_key(added)}, which may take minutes on so long a series.")
        return None if cheaper is None else self._trial(cheaper)

    def _structures(self, best: Trial) -> Iterator[Change]:
        """All advice but that on D2, and the parts that a linear model may lack."""
        advised = [own for own in _advice(best) if "diffusion" not in subjects_of(own)]
        yield from advised
        if len(advised) > 1:  # each of two faults may hide what mending the other would gain
            yield with_options(*advised[:2])
        if not _lacks_structure(best):
            return
        yield {"exposure": "fit"}
        yield {"inertia": True} | ({"force_degree": 0} if best.free else {})
        slots = best.fit.n + best.fit.source["missing"]
        for name, seconds in CALENDAR.items():
            if name not in best.cycles and 2 < seconds * self.second / best.fit.dt < slots:
                yield {"cycle": [*best.cycles, name]}


def _affordable(fixed: dict, added: dict, best: Trial) -> dict[str, Any] | None:
    """For a long series: these options, or a quicker model in their place, or None."""
    options = fixed | added
    correlated = options.get("noise") == "correlated"
    if options.get("inertia"):
        return None if is_slow(options) or (correlated and options.get("exposure")) else added
    if not is_slow(options):
        return added
    if correlated and best.misfit == 1:
        return None
    splines = added.keys() & _POLYNOMIALS.keys()
    return with_options(added, {f"{name}_degree": _POLYNOMIALS[name] for name in sorted(splines)})


def _advice(best: Trial) -> Iterator[Change]:
    for finding in best.fit.findings:
        if not finding.options or "refine" in finding.options:  # which is no part of the model
            continue
        # Advice that explains only part of a memory is a guess. A close fit needs no such shape.
        guessed = finding.kind == "memory" and subjects_of(finding.options) & _POLYNOMIALS.keys()
        if not guessed or best.misfit > 1:
            yield finding.options


def _further(best: Trial) -> Iterator[Change]:
    """What is tried only once no single part of the structure helps."""
    if _lacks_structure(best):
        yield {"noise": "correlated"}  # which could also imitate a baseline, or two wells
        if best.fit.findings[0].kind == "memory":
            yield {"inertia": True, "noise": "correlated"}  # each can hide the other
    if _piled_up(best):
        return
    advised = [own for own in _advice(best) if "diffusion" in subjects_of(own)]
    yield from advised
    if best.linear and best.rejected and not (advised or best.options.get("inertia")):
        yield _DEFAULT  # since a larger misfit may hide this one


def _lacks_structure(trial: Trial) -> bool:
    return trial.linear and trial.rejected and trial.fit.findings[0].kind != "diffusion shape"


def _piled_up(trial: Trial) -> bool:
    """A D2 that varies would then gain by imitating the pile."""
    return any(finding.kind == "pile-up" for finding in trial.fit.findings)


def _removals(best: Trial) -> Iterator[Change]:
    """Simpler models. A later option may have made an earlier one needless."""
    for cycle in best.cycles:
        yield {"cycle": [own for own in best.cycles if own != cycle] or None}
    for name, value in best.added.items():
        if name not in ("cycle", "inertia") and value != 0:
            yield _LINEAR if name.startswith("diffusion") else {name: None}
        if name in _POLYNOMIALS:
            yield {f"{name}_degree": _POLYNOMIALS[name]}
    name = "force" if best.options.get("inertia") else "drift"
    if best.linear and not best.free:
        slope, error = (getattr(own, name)[1] for own in (best.fit.model, best.fit.stderr))
        if abs(slope) < _CLEARLY_BOUND * error:
            yield {f"{name}_degree": 0}


def _key(added: dict[str, Any]) -> str:
    return " ".join(flags_of(dict(sorted(added.items()))))

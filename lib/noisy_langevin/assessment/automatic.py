"""Choosing a model: the simplest that is as good as any that was tried.

The search changes one option at a time. It first settles the structure in time with linear models,
which the exact filter fits quickly. Shapes need a grid, so it fits only those that a finding names.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from langevin_paper.findings import Finding

from ..reconstruction.methods import is_slow, subjects_of, takes_fit_options, with_options
from ..results.findings import advice
from ..results.result import with_input
from ..trends.cycles import CALENDAR
from .trials import DEFAULT, Trial, Trials, flags_in_order
from .validating import Validation

Change = dict[str, Any]  # options, of which None takes one away
_MOST_STEPS = 12
_LONG = 25_000  # samples, beyond which the slowest models are not tried
_CLEARLY_BOUND = 4  # standard errors of a restoring slope, beyond which BIC would keep it
_POLYNOMIALS = {"drift": 3, "diffusion": 2}  # the degrees that are tried in place of a spline
_LINEAR = {"diffusion_degree": 0}


@takes_fit_options
def choose_model(y: Any, dt: Any = None, **options: Any) -> Any:
    """Fit several models, and return the simplest that is as good as any.

    The options are those of `reconstruct`, or with `inertia=True` those of `inertia.reconstruct`.
    Any that you give stays fixed, and the search may add `drift_degree`, `diffusion_degree`,
    `drift`, `diffusion`, `period`, `exposure`, `noise`, `noise_degree`, `trend`, `cycle`,
    `inertia`, `force_degree` and `friction_degree`. With `progress=True`, each model is announced
    as it is tried.

    The fit may be of either kind. It prints the steps that led to it, and `fit.source["chosen"]`
    holds the options that were added. Its errors do not count the choosing.
    """
    return choose(y, dt, options)[0]


def choose(y: Any, dt: Any, options: dict[str, Any]) -> tuple[Any, Validation]:
    trials = Trials(y, dt, options)
    path = [_first(trials)]
    trials.say(f"The search began with {path[0]}.")
    while len(path) <= _MOST_STEPS and (better := _next(trials, path)):
        path.append(better)
    best = _outcome(trials, path)
    findings = [_without_vain_advice(trials, best, finding) for finding in best.fit.findings]
    trials.say(
        "The errors do not count the choosing." if best.added else "The default model stays."
    )
    source = {"choice": trials.lines, "chosen": best.added}
    return with_input(replace(best.fit, findings=findings), source, []), best.check


def _first(trials: Trials) -> Trial:
    """The linear model, if the user's options allow it."""
    allowed = not trials.fixed.keys() & {"inertia", "period"} and trials.changed({}, _LINEAR)
    return (allowed and trials.of(_LINEAR)) or trials.of({})


def _next(trials: Trials, path: list[Trial]) -> Trial | None:
    """A better model than the last on the path, from the first group of changes that has one."""
    best = path[-1]
    for changes in (_structures(best, trials.second), _further(best), _removals(best)):
        rivals = [_changed(trials, best, change) for change in changes]
        new = [rival for rival in rivals if rival and rival not in path]
        # The less that `best` gains over a rival, the sooner that is judged.
        for rival in sorted(new, key=best.gain):
            gain, objection = rival.gain(best), rival.objection(best)
            said = f"{rival}. BIC {'gains' if gain > 0 else 'loses'} {abs(gain):,.1f}"
            if not objection:
                trials.say(f"Kept: {said}.")
                return rival
            if gain > 0:
                trials.say(f"Not kept: {said}, but {objection}.")
            elif not rival.linear:
                trials.say(f"Not kept: {said}.")
    return None


def _changed(trials: Trials, best: Trial, change: Change) -> Trial | None:
    """The model that differs from the best by this change, if that can be fitted."""
    if (added := trials.changed(best.added, change)) is None:
        return None
    cheaper = _affordable(trials.fixed, added, best) if best.fit.n > _LONG else added
    if cheaper != added:
        trials.say(
            f"Not tried: {flags_in_order(added)}, which may take minutes on so long a series."
        )
    return None if cheaper is None else trials.of(cheaper)


def _outcome(trials: Trials, path: list[Trial]) -> Trial:
    """The linear model was only a way in. If nothing else is needed, the default stays."""
    if (last := path[-1]).added == _LINEAR and not _piled_up(last):
        default = trials.of({})
        if not default.rejected or default.misfit <= last.misfit:
            path = [*path, default]
    return next((trial for trial in reversed(path) if trial.sound), path[-1])


def _without_vain_advice(trials: Trials, best: Trial, finding: Finding) -> Finding:
    added = trials.changed(best.added, finding.options)
    if added is None:
        trials.say("Some advice was not followed, since the given options stay fixed.")
    if added is None or not finding.options or added not in trials:
        return finding
    sentence = rf"(?<=\. )[^.]*{re.escape(advice(finding.options))}[^.]*\."
    text = re.sub(sentence, "The option for that was tried in vain.", finding.text)
    return replace(finding, text=text, options={})


def _structures(best: Trial, second: float) -> Iterator[Change]:
    """All advice but that on D2, and the parts that a linear model may lack."""
    advised = [change for change in _advice(best) if "diffusion" not in subjects_of(change)]
    yield from advised
    if len(advised) > 1:  # each of two faults may hide what mending the other would gain
        yield with_options(*advised[:2])
    if not _lacks_structure(best):
        return
    yield {"exposure": "fit"}
    yield {"inertia": True} | ({"force_degree": 0} if best.free else {})
    slots = best.fit.n + best.fit.source["missing"]
    for name, seconds in CALENDAR.items():
        if name not in best.cycles and 2 < seconds * second / best.fit.dt < slots:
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
    advised = [change for change in _advice(best) if "diffusion" in subjects_of(change)]
    yield from advised
    if best.linear and best.rejected and not (advised or best.options.get("inertia")):
        yield DEFAULT  # since a larger misfit may hide this one


def _lacks_structure(trial: Trial) -> bool:
    return trial.linear and trial.rejected and trial.fit.findings[0].kind != "diffusion shape"


def _piled_up(trial: Trial) -> bool:
    """A D2 that varies would then gain by imitating the pile."""
    return any(finding.kind == "pile-up" for finding in trial.fit.findings)


def _removals(best: Trial) -> Iterator[Change]:
    """Simpler models. A later option may have made an earlier one needless."""
    for cycle in best.cycles:
        yield {"cycle": [other for other in best.cycles if other != cycle] or None}
    for name, value in best.added.items():
        if name not in ("cycle", "inertia") and value != 0:
            yield _LINEAR if name.startswith("diffusion") else {name: None}
        if name in _POLYNOMIALS:
            yield {f"{name}_degree": _POLYNOMIALS[name]}
    name = "force" if best.options.get("inertia") else "drift"
    if best.linear and not best.free:
        slope, error = (getattr(source, name)[1] for source in (best.fit.model, best.fit.stderr))
        if abs(slope) < _CLEARLY_BOUND * error:
            yield {f"{name}_degree": 0}

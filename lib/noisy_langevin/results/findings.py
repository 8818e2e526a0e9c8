"""The verdict that follows from a fit's findings, and the advice in them."""

import json
import re
from collections.abc import Iterable
from typing import Any

from langevin_paper.findings import NOT_CONVERGED, Finding

# The kinds of finding that reject a model. Any other only calls for care.
MISFITS = {
    *("drift shape", "diffusion shape", "negative diffusion", "angle", "fast angle", "still gaps"),
    *("blur", "correlated noise", "memory", "moments", "misfit"),
    *("trend", "cycle", "change", "unlike tracks", "growing noise", "driver"),
    *("inertia", "force shape", "friction shape"),
}
HOW_MUCH = (
    "See how much that matters, with --systematic or --compare-steps (in Python, "
    "nl.systematic_errors or nl.compare_steps)."
)
# Releases up to 0.2.0 saved only the texts. These are the words of their misfits.
_RELEASED_MISFIT = re.compile(
    r"The (drift has a shape|diffusion varies|series is smoother|series jumps|model does not match"
    r"|residuals are correlated|\w+ of the residuals depends)|D2 (varies|has a negative)"
)


def verdict_of(findings: Iterable[Finding], converged: bool) -> str:
    kinds = {finding.kind for finding in findings}
    if kinds & MISFITS:
        return "does not describe"
    if not converged:
        return "failed"
    return "may describe" if kinds else "describes"


def concern(finding: Finding) -> int:
    """For sorting. A misfit comes first, since it is often why a fit does not converge."""
    return 0 if finding.kind in MISFITS else 1 if finding.kind == NOT_CONVERGED else 2


def flags_of(options: dict[str, Any]) -> list[str]:
    """Arguments in Python as words of the command."""
    words = []
    for name, value in options.items():
        values = [] if value is True else value if isinstance(value, list) else [value]
        words += [f"--{name.replace('_', '-')}", *map(str, values)]
    return words


def advice(options: dict[str, Any]) -> str:
    """The same options as flags of the command and as arguments in Python."""
    arguments = [f"{name}={json.dumps(options[name])}" for name in options if name != "inertia"]
    call = ", ".join(arguments)
    if options.get("inertia"):
        call = f"inertia.reconstruct{' with ' * bool(call)}{call}"
    return f"{' '.join(flags_of(options))} (in Python, {call})"


def saved_findings(record: dict) -> list[Finding]:
    if "findings" in record:
        return [Finding(**entry) for entry in record["findings"]]
    return [Finding(_released_kind(text), text) for text in record["warnings"]]


def _released_kind(text: str) -> str:
    if _RELEASED_MISFIT.match(text):
        return "misfit"
    return NOT_CONVERGED if text.startswith("The fit did not converge") else "caution"

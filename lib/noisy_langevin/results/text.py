"""A fit as plain text or as HTML: first how good it is, then the numbers, and last the details."""

import html
import textwrap
from typing import Any, NamedTuple

from .findings import HOW_MUCH
from .grading import in_words, with_both_errors
from .numbers import Row

_WIDTH, _LABEL = 96, 11  # characters in a line, and in the label of a paragraph
_UNBROKEN = ("Drift", "Diffusion", "Command", "Same as")  # lines that may be copied
_VERDICTS = {
    "describes": "The model describes the series, as far as the checks can tell. No warnings.",
    "may describe": "The model may describe the series, but read the warnings before you "
    "quote the numbers.",
    "does not describe": "The model does not describe the series, so the numbers below may "
    "mislead.",
    "failed": "The fit failed, so it cannot tell whether the model describes the series.",
}
_WEAKLY = (
    "The model describes the conditional moments of the series. No warnings. That is a weak "
    "check; the likelihood method makes a stricter one."
)

_DOUBTFUL = "The numbers below may therefore mislead."
_BOTH_ERRORS = "The first error below is statistical, and the second systematic."


class Block(NamedTuple):
    rows: list[Row]
    numbers: bool = False  # or else each row is a label and a paragraph


def as_text(blocks: list[Block]) -> str:
    lines = [
        _aligned(rows) if numbers else [_paragraph(*row) for row in rows]
        for rows, numbers in blocks
        if rows
    ]
    return "\n\n".join(map("\n".join, lines))


def as_html(blocks: list[Block]) -> str:
    return "".join(_html_table(*block) for block in blocks if block.rows)


def framed(fit: Any, numbers: list[Block], details: list[Row]) -> list[Block]:
    """Without a grade to say how much the first warning matters, it precedes the numbers."""
    warnings: list[Row] = [("Warning", finding.text) for finding in fit.findings]
    if both := [quantity.row() for quantity in with_both_errors(fit)]:
        numbers = [*numbers, Block([("Summary", _BOTH_ERRORS)]), Block(both, numbers=True)]
        warnings = [(label, text.replace(HOW_MUCH, "")) for label, text in warnings]
    early = 0 if "validation" in fit.assessment else 1
    opening = Block([_judgement(fit), *warnings[:early]])
    return [opening, *numbers, Block(warnings[early:]), Block(details)]


def _judgement(fit: Any) -> Row:
    weak = fit.verdict == "describes" and "F" in fit.settings  # which the paper's method minimises
    verdict = _WEAKLY if weak else _VERDICTS[fit.verdict]
    if not (check := fit.assessment.get("validation")):
        return "Verdict", verdict
    if not fit.converged:
        verdict = _VERDICTS["failed"]
    elif check["grade"] == "close" and fit.verdict == "does not describe":
        verdict = "A test still detects a small misfit. Even that can bias the numbers."
    elif check["grade"] != "close" and fit.verdict in ("describes", "may describe"):
        verdict = _DOUBTFUL
    return "Grade", f"{in_words(check, fit)} {verdict}"


def origin(fit: Any) -> list[Row]:
    """What was read, for a fit in any number of variables."""
    source = fit.source
    unit = f" {source['time_unit']}" if source.get("time_unit") else ""
    step = f"dt = {fit.dt:.6g}{unit}"
    if source.get("uneven"):
        step = f"at uneven times, typically {fit.dt:.2g}{unit} apart"
    data = f"{fit.n:,} samples used, {source['missing']:,} missing, {step}"
    if source["trajectories"] > 1:
        data += f", {source['trajectories']:,} trajectories"
    read: list[Row] = [("Read", str(source["description"]))] if source.get("description") else []
    return [*read, ("Data", data), *(("Note", str(note)) for note in source.get("notes", ()))]


def details(equations: str, fit: Any, method: str) -> list[Row]:
    settings = ", ".join(
        f"{name.replace('_', ' ')} {f'{value:.4g}' if isinstance(value, float) else value}"
        for name, value in fit.settings.items()
    )
    if fit.model.baseline:
        equations += " + baseline"
    if fit.model.correlation_time:
        equations += " + correlated noise"
    if "exposure" in fit.settings:
        equations += ", with x averaged over the exposure"
    if fit.model.driven:
        equations += "; a driver u adds g (u − ū) to the drift or force"
    rows = [
        ("Model", equations),
        ("Method", f"{method}; {settings}"),
        ("Version", fit.source.get("version")),
        ("Command", fit.source.get("command")),
        *(("Choice", line) for line in fit.source.get("choice", ())),
        ("Same as", fit.source.get("plain_command")),
    ]
    return origin(fit) + [(label, str(text)) for label, text in rows if text]


def _paragraph(label: str, text: str) -> str:
    head = f"{label}:".ljust(_LABEL)
    if label in _UNBROKEN:
        return head + text
    indents: Any = {"initial_indent": head, "subsequent_indent": " " * _LABEL}
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False, break_long_words=False, **indents)


def _is_value(row: Row, index: int) -> bool:
    """A row is a name, then pairs of value and error that meet at the ±, then perhaps a remark."""
    return index % 2 == 1 and index < len(row) - 1


def _aligned(rows: list[Row]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            "  " + cell.rjust(width) if _is_value(row, index) else cell.strip().ljust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        lines.append("  " + " ".join(cells).rstrip())
    return lines


def _escaped(text: str) -> str:
    """Each $ gets an element of its own, so that MathJax finds no pair of them."""
    return html.escape(text).replace("$", "<span>$</span>")


def _html_table(rows: list[Row], numbers: bool) -> str:
    lines = []
    for row in rows:
        cells = [
            f'<th style="text-align:left;vertical-align:top;min-width:6em">{_escaped(row[0])}</th>'
        ]
        for index, cell in enumerate(row[1:], 1):
            side = "right" if numbers and _is_value(row, index) else "left"
            bold = ";font-weight:bold" if row[0] in ("Verdict", "Grade") else ""
            cells.append(f'<td style="text-align:{side}{bold}">{_escaped(cell)}</td>')
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'

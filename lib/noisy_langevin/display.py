"""A fit in words and tables, as plain text or as HTML."""

import html
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .curves import Harmonics, Splines
from .fit import Fit
from .model import CONVENTION

Row = tuple[str, ...]

_WIDTH, _LABEL = 96, 9  # characters in a line, and in the label of a paragraph
_POINTS = 9  # in the table of a spline: enough to show two wells


def as_text(fit: Fit) -> str:
    facts = [_paragraph(*fact) for fact in _facts(fit)]
    warnings = [_paragraph("Warning", warning) for warning in fit.warnings]
    blocks = facts, _aligned(_estimates(fit)), _aligned(_curves(fit)), warnings or ["No warnings."]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def as_html(fit: Fit) -> str:
    verdict = [("⚠ Warning", text) for text in fit.warnings] or [("Checks", "No warnings.")]
    numbers = [_html_table(rows, "right") for rows in (_estimates(fit), _curves(fit)) if rows]
    return "".join(numbers) + _html_table([*_facts(fit), *verdict], "left")


def _facts(fit: Fit) -> list[Row]:
    source = fit.source
    unit = f" {source['time_unit']}" if source.get("time_unit") else ""
    step = f"dt = {fit.dt:.6g}{unit}"
    if source.get("uneven"):
        step = f"at uneven times, typically {fit.dt:.2g}{unit} apart"
    data = f"{fit.n:,} samples used, {source['missing']:,} missing, {step}"
    if source["trajectories"] > 1:
        data += f", {source['trajectories']:,} trajectories"
    settings = ", ".join(
        f"{name.replace('_', ' ')} {f'{value:.4g}' if isinstance(value, float) else value}"
        for name, value in fit.settings.items()
    )
    facts = [("Read", source["description"])] if "description" in source else []
    facts += [("Data", data), *(("Note", note) for note in source.get("notes", ()))]
    return [*facts, ("Method", f"{fit.method}; {settings}"), ("Model", _equations(fit))]


def _equations(fit: Fit) -> str:
    text = CONVENTION
    if fit.model.correlation_time:
        text += " + correlated noise"
    if "exposure" in fit.settings:
        text += ", with x averaged over the exposure"
    if fit.model.period:
        text += f"; x is an angle, and φ = 2πx/{fit.model.period:.7g}"
    return text


def _estimates(fit: Fit) -> list[Row]:
    """Rows of name, value and error. A spline's many weights give way to `_curves`."""
    model, stderr, settings = fit.model, fit.stderr, fit.settings

    def instrument(name: str) -> Row:
        value = getattr(model, name)
        if settings.get(name, "fit") != "fit":
            return name, f"{value:.12g}", "(given)"
        return name, *_with_error(value, getattr(stderr, name))

    rows = [instrument("sigma")]
    if "exposure" in settings:
        rows.append(instrument("exposure"))
    if model.correlation_time:
        rows += [instrument("correlated_sigma"), instrument("correlation_time")]
    shapes = ("d1", model.drift, stderr.drift), ("d2", model.diffusion, stderr.diffusion)
    for prefix, shape, errors in shapes:
        if not _is_spline(shape):
            for term, value, error in zip(_terms(shape), np.array(shape), errors, strict=True):
                rows.append((prefix + term, *_with_error(value, error)))
    return rows


def _is_spline(shape: Any) -> bool:
    """A user's functions load as splines too, but with a table of values."""
    return callable(shape) and isinstance(shape.basis, Splines) and shape.basis.values is None


def _terms(shape: Any) -> Iterator[str]:
    """What each weight multiplies."""
    for index in range(len(shape)):
        if not callable(shape):
            yield str(index)
        elif not isinstance(shape.basis, Harmonics):
            yield f" function {index}"
        elif index == 0:
            yield " constant"
        else:
            multiple = "" if index <= 2 else (index + 1) // 2
            yield f" {'cos' if index % 2 else 'sin'} {multiple}φ"


def _curves(fit: Fit) -> list[Row]:
    """D1 and D2 across the data, under a row of headings, if either is a spline."""
    model = fit.model
    if not _is_spline(model.drift) and not _is_spline(model.diffusion):
        return []
    ends = (0, model.period) if model.period else fit.source["range"]
    x, step = np.linspace(ends[0], ends[1], _POINTS, retstep=True)
    x = x.round(1 - int(np.floor(np.log10(step)))) + 0.0  # adding zero turns -0 into 0
    columns = x, model.D1(x), model.D2(x), *fit.stderr_at(x)
    rows: list[Row] = [("x", "D1", "", "D2", "")]
    for at, drift, diffusion, drift_error, diffusion_error in zip(*columns, strict=True):
        cells = *_with_error(drift, drift_error), *_with_error(diffusion, diffusion_error)
        rows.append((f"{at:.12g}", *cells))
    return rows


def _with_error(value: float, error: float) -> tuple[str, str]:
    digits = np.clip(np.log10(abs(value) / error + 1) + 2.5, 3, 12) if error else 6
    return f"{value:#.{int(digits)}g}", f"± {error:#.2g}"


def _paragraph(label: str, text: str) -> str:
    indents: Any = {"initial_indent": f"{label}:".ljust(_LABEL), "subsequent_indent": " " * _LABEL}
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False, break_long_words=False, **indents)


def _aligned(rows: list[Row]) -> list[str]:
    """Each row is a name, then pairs of value and error, which meet at the ±."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for name, *cells in rows:
        line = "  " + name.ljust(widths[0])
        for index, (cell, width) in enumerate(zip(cells, widths[1:], strict=True)):
            line += " " + cell.ljust(width) if index % 2 else "    " + cell.rjust(width)
        lines.append(line.rstrip())
    return lines


def _html_table(rows: Sequence[Row], align: str) -> str:
    lines = []
    for head, *cells in rows:
        # Each $ gets an element of its own, so that MathJax finds no pair of them.
        texts = [html.escape(cell).replace("$", "<span>$</span>") for cell in cells]
        body = "".join(f'<td style="text-align:{align}">{text}</td>' for text in texts)
        lines.append(f"<tr><th>{head}</th>{body}</tr>")
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'

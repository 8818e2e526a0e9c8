"""One look for every figure: journal widths, and colours and markers that survive any print."""

import io
import json
import os
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from .folders import TAG_VARIABLE, folder, replacing
from .validation import as_numbers, positive

__all__ = ["COLOURS", "MARKERS", "METHODS", "TRUTH", "legend", "panels", "save", "use_style"]

# Okabe and Ito's, until `use_style` meets a style with colours of its own.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
MARKERS = "os^Dv<"
TRUTH: dict[str, Any] = {"color": "black", "linewidth": 0.8, "label": "truth"}
METHODS: dict[str, dict[str, Any]] = {
    "first": {"color": "0.45", "marker": "^", "label": "first estimate"},
    "lm": {"color": COLOURS[1], "marker": "s", "mfc": "white", "label": "Levenberg-Marquardt"},
    "annealing": {"color": COLOURS[0], "marker": "o", "label": "simulated annealing"},
    "likelihood": {"color": COLOURS[2], "marker": "D", "label": "likelihood"},
}
_SHEET = Path(__file__).with_name("journal.mplstyle")
# In inches: the least width and height of a panel at our own size of type, and a page's height.
_PANEL_WIDTH, _PANEL_HEIGHT, _PAGE = 2.0, 1.1, 8.8
_MARGIN = 0.7  # inches of a figure's height, for its legend and its lowest axis
_MOST_PIXELS, _WIDEST, _LARGEST_TYPE = 3e8, 100, 200  # a page of 7 inches may have 2,200 dpi
# Without dates and versions, an unchanged figure is an unchanged file.
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"metadata": {"Software": None}},
    "svg": {"metadata": {"Date": None}},
}
# A command's options travel in the environment, so that they reach a reader's own notebooks too.
_FORMATS_VARIABLE, _STYLE_VARIABLE = "NOISY_LANGEVIN_FORMATS", "NOISY_LANGEVIN_STYLE"
_changed: dict[str, tuple[Any, Any]] = {}  # by the last use_style: a setting before and after


def use_style(width: Any = None, font_size: Any = None, dpi: Any = None, style: Any = None) -> None:
    """Set the `width` of figures in inches, their type in points, and their resolution.

    `style` is a matplotlib style sheet, by name or path. It is laid over ours, and under the rest.
    Each call undoes the one before it.
    """
    _lay_our_style()
    given = as_numbers({"width": width, "font_size": font_size, "dpi": dpi}) | {"style": style}
    rc: Any = plt.rcParams
    rc.update({key: old for key, (old, new) in _changed.items() if rc[key] == new})
    _changed.clear()
    for key, value in _settings(**given | json.loads(os.getenv(_STYLE_VARIABLE, "{}"))).items():
        old, rc[key] = rc[key], value
        _changed[key] = old, rc[key]
    COLOURS[:] = [to_hex(f"C{k}").upper() for k in range(len(COLOURS))]
    for method, colour in zip(("annealing", "lm", "likelihood"), COLOURS, strict=False):
        METHODS[method]["color"] = colour


@cache
def _lay_our_style() -> Any:
    """Once, and beneath what the user has set in a matplotlibrc or in rcParams. Returns ours."""
    ours = mpl.rc_params_from_file(_SHEET, use_default_template=False)
    theirs = mpl.rc_params_from_file(mpl.matplotlib_fname(), use_default_template=False)
    untouched = (key for key in ours if plt.rcParams[key] == mpl.rcParamsDefault[key])
    plt.rcParams.update({key: ours[key] for key in untouched if key not in theirs})
    return ours


def _settings(width: Any = None, font_size: Any = None, dpi: Any = None, style: Any = None) -> dict:
    settings: Any = {}
    if style is not None:
        try:
            with plt.style.context(style):
                settings = {key: plt.rcParams[key] for key in plt.rcParams if key != "backend"}
        except OSError:
            raise ValueError(
                f"There is no style {str(style)!r}. Give the path of a style sheet, or one of "
                "matplotlib.style.available."
            ) from None
    if width is not None:
        settings["figure.figsize"] = positive("width", width), plt.rcParams["figure.figsize"][1]
        settings["savefig.bbox"] = "standard"  # since cropping would change the width
    for name, key, value in (("font_size", "font.size", font_size), ("dpi", "savefig.dpi", dpi)):
        if value is not None:
            settings[key] = positive(name, value)
    _require_drawable({**plt.rcParams, **settings})
    return settings


def _require_drawable(settings: dict) -> None:
    width, dpi = settings["figure.figsize"][0], settings["figure.dpi"]
    if settings["savefig.dpi"] != "figure":
        dpi = max(dpi, settings["savefig.dpi"])
    if width > _WIDEST or width * _PAGE * dpi * dpi > _MOST_PIXELS:
        raise ValueError(
            f"A width of {width:g} inches at {dpi:g} dpi would exhaust the memory. Lower the "
            f"width or the dpi. The limits are {_WIDEST} inches and {_MOST_PIXELS:,.0f} pixels."
        )
    if settings["font.size"] > _LARGEST_TYPE:
        raise ValueError(f"font_size is in points, and must not exceed {_LARGEST_TYPE}.")


def panels(mosaic: Any, height: float, **options: Any) -> tuple[Figure, list[Any]]:
    """A figure and its lettered axes. "ab;cc" lays out three.

    The mosaic and the height are those at full width. Where the figure is too narrow for that,
    the panels flow into fewer columns, as far as a page allows.
    """
    if not _changed:
        use_style()
    width = plt.rcParams["figure.figsize"][0]
    type_size = plt.rcParams["font.size"] / _lay_our_style()["font.size"]
    rows = mosaic.replace(";", " ").split() if isinstance(mosaic, str) else mosaic
    names = sorted({name for row in rows for name in row} - {"."})
    columns = max(int(width / (_PANEL_WIDTH * type_size)), 1)
    columns = max(columns, -(-len(names) // int((_PAGE - _MARGIN) / _PANEL_HEIGHT)))
    if columns < len(rows[0]):
        names += ["."] * (-len(names) % columns)
        mosaic = [names[k : k + columns] for k in range(0, len(names), columns)]
        spans = {name: sum(name in row for row in rows) for name in names} | {".": 1}
        heights = [max(spans[name] for name in row) for row in mosaic]  # a tall panel stays tall
        height = min(_MARGIN + (height - _MARGIN) * sum(heights) / len(rows), _PAGE)
        options = {key: value for key, value in options.items() if not key.endswith("_ratios")}
        options["height_ratios"] = heights
    size = (width, height)
    figure, named = plt.subplot_mosaic(mosaic, figsize=size, layout="constrained", **options)
    axes = [named[letter] for letter in sorted(named)]
    if len(axes) > 1:
        for letter, panel in zip(ascii_lowercase, axes, strict=False):
            panel.set_title(f"({letter})", loc="left", fontsize="medium", fontweight="bold", pad=3)
    return figure, axes


def legend(figure: Figure, *axes: Any) -> None:
    """One legend above the figure for all that these panels label, in as few rows as will fit."""
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    for columns in range(len(entries), 0, -1):
        figure.legends.clear()
        drawn = figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
        if drawn.get_window_extent().width < 0.98 * figure.bbox.width:
            break


def save(figure: Figure, name: str, directory: str | Path | None = "../figures") -> None:
    """Write a PDF and a PNG, or the formats that `noisy-langevin figures --format` asks for.

    If `directory` is None, it is the figures/ that lies beside the notebooks.
    """
    if tag := os.getenv(TAG_VARIABLE):  # it replaces the digest of the notebook's own settings
        name = re.sub(r"-h[0-9a-f]+$", "", name) + tag
    for kind in os.environ.get(_FORMATS_VARIABLE, "pdf png").split():
        content = _render(figure, kind)
        with replacing(folder("figures", directory) / f"{name}.{kind}") as temporary:
            temporary.write_bytes(content)


def _render(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()  # given a temporary file, PostScript would take its name for a title
    # matplotlib 3.11 reads the setting of PostScript for a PDF too, and may fail if the two differ.
    with plt.rc_context({"ps.fonttype": plt.rcParams["pdf.fonttype"]} if kind == "pdf" else {}):
        figure.savefig(content, format=kind, **_SAVE_OPTIONS.get(kind, {}))
    return content.getvalue()


def environment_for(formats: Iterable[str] | None = None, **style: Any) -> dict[str, str]:
    """The variables for these formats and arguments of `use_style`; ValueError if they fail."""
    style = {name: value for name, value in style.items() if value is not None}
    if Path(style.get("style", "")).is_file():  # notebooks run in another folder
        style["style"] = str(Path(style["style"]).resolve())
    _lay_our_style()
    _settings(**style)
    kinds = dict.fromkeys(kind.lower().removeprefix(".") for kind in formats or ("pdf", "png"))
    known = sorted(FigureCanvasBase.get_supported_filetypes())
    trial = Figure(figsize=(1, 1))
    trial.text(0, 0, "x")
    for kind in kinds:
        if kind not in known:
            raise ValueError(f"There is no format {kind!r}; choose from {', '.join(known)}.")
        try:
            _render(trial, kind)
        except Exception as error:  # pgf needs LaTeX, and others need a codec
            cause = str(error).partition("\n")[0]
            raise ValueError(f"matplotlib cannot write {kind} on this machine: {cause}") from None
    return {_FORMATS_VARIABLE: " ".join(kinds), _STYLE_VARIABLE: json.dumps(style)}

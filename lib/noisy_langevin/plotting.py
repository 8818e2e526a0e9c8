"""One look for every figure: journal widths, and colours and markers that survive any print."""

from pathlib import Path
from string import ascii_lowercase
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ._files import replacing

__all__ = ["COLOURS", "MARKERS", "METHODS", "TRUTH", "panels", "save"]

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe and Ito's
MARKERS = "os^Dv<"
TRUTH: dict[str, Any] = {"color": "black", "linewidth": 0.8, "label": "truth"}
METHODS: dict[str, dict[str, Any]] = {
    "first": {"color": "0.45", "marker": "^", "label": "first estimate"},
    "lm": {"color": COLOURS[1], "marker": "s", "mfc": "white", "label": "Levenberg-Marquardt"},
    "annealing": {"color": COLOURS[0], "marker": "o", "label": "simulated annealing"},
    "likelihood": {"color": COLOURS[2], "marker": "D", "label": "likelihood"},
}
_STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.7,
    "figure.dpi": 130,
    "pdf.fonttype": 42,
}


def panels(mosaic: Any, height: float, **options: Any) -> tuple[Figure, list[Any]]:
    """A figure two journal columns wide, and its lettered axes. "ab;cc" lays out three."""
    plt.rcParams.update(_STYLE)
    figure, named = plt.subplot_mosaic(mosaic, figsize=(7, height), layout="constrained", **options)
    axes = [named[letter] for letter in sorted(named)]
    for letter, panel in zip(ascii_lowercase, axes if len(axes) > 1 else [], strict=False):
        panel.set_title(f"({letter})", loc="left", fontsize=9, fontweight="bold", pad=3)
    return figure, axes


def save(figure: Figure, name: str, directory: str | Path = "../figures") -> None:
    """Write a PDF and a PNG, without dates, so that an unchanged figure is an unchanged file."""
    for kind, metadata in (("pdf", {"CreationDate": None}), ("png", {"Software": None})):
        with replacing(Path(directory, f"{name}.{kind}")) as temporary:
            figure.savefig(temporary, format=kind, dpi=220, metadata=metadata)

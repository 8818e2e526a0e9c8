"""The figure of a validation."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from langevin_paper.plotting import COLOURS, legend
from matplotlib.figure import Figure

from ..results.figure import label, panels_for
from ..results.result import Result

_MARGIN = 0.1  # of the range of the curves. They set the limits, and a wide band does not
_WIDE = 10  # the factor that values must span to get a logarithmic axis
_ROW = 2.0  # inches


def plot_validation(table: pd.DataFrame, fit: Result, given: Any, summary: str) -> Figure:
    """Six panels for each component. The short and the long increments share one."""
    if not len(table):
        figure, (panel,) = panels_for(given, "a", _ROW / 2)
        panel.text(0, 0.5, textwrap.fill(summary, 80), parse_math=False)
        panel.set_axis_off()
        return figure
    components = (
        list(table.groupby("component", sort=False)) if "component" in table else [("", table)]
    )
    mosaic = np.arange(6 * len(components)).reshape(-1, 3).tolist()
    figure, axes = panels_for(given, mosaic, 0.4 + _ROW * len(mosaic))
    for (name, rows), its_axes in zip(components, np.reshape(axes, (-1, 6)), strict=True):
        for panel, (statistics, across, up) in zip(its_axes, _panels(fit), strict=True):
            _draw(panel, [rows[rows.statistic == statistic] for statistic in statistics])
            panel.set(xlabel=across, ylabel=up)
            panel.set_title(name, fontsize="medium", pad=3, parse_math=False)
    if given is None:
        legend(figure, axes[0])
    return figure


def _panels(fit: Result) -> list[tuple[list[str], str, str]]:
    reading = label(fit, "$y$", named=True)
    return [
        (["variogram"], label(fit, "lag", 0, 1), label(fit, "variogram", 2)),
        (["spectrum"], label(fit, "frequency", 0, -1), label(fit, "spectrum", 2, 1)),
        (["density"], reading, "density"),
        (["short increments", "long increments"], label(fit, r"increment $\Delta y$"), "density"),
        (["M1"], reading, label(fit, "$M_1$")),
        (["M2"], reading, label(fit, "$M_2$", 2)),
    ]


def _draw(panel: Any, curves: list[pd.DataFrame]) -> None:
    if not len(curves[0]):
        panel.text(0.5, 0.5, "not measured", transform=panel.transAxes, ha="center")
        panel.set(xticks=[], yticks=[])
        return
    name, (at, measured) = curves[0].statistic.iloc[0], curves[0][["at", "measured"]].T.to_numpy()
    if name in ("variogram", "spectrum") and at.max() > _WIDE * at.min():
        panel.set_xscale("log")
    if name.endswith("increments") or (
        name in ("variogram", "spectrum") and measured.max() > _WIDE * measured.min()
    ):
        panel.set_yscale("log", nonpositive="mask")
    panel.tick_params(which="minor", labelbottom=False, labelleft=False)
    for rows, marker in zip(curves, "os", strict=False):
        panel.plot(rows["at"], rows.predicted, color=COLOURS[0], label="model")
        panel.plot(rows["at"], rows.measured, marker, color="0.2", markersize=2, label="measured")
    panel.margins(y=_MARGIN)
    limits, band = panel.get_ylim(), {"color": COLOURS[0], "alpha": 0.25, "linewidth": 0}
    for rows in curves:
        low, high = rows.low.clip(*limits), rows.high.clip(*limits)
        panel.fill_between(rows["at"], low, high, label="chance", **band)
    panel.set_ylim(limits)

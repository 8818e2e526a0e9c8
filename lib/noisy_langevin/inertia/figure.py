"""The figure of a fit with inertia."""

from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.errors import Z95
from langevin_paper.plotting import COLOURS, legend
from matplotlib.figure import Figure

from ..results.figure import draw_band, label, three_panels

_POINTS = 300
_NARROWEST = 8  # frequencies in a bin of the spectrum, since the power at one scatters by 100%


def plot_fit(fit: Any, spectrum: Array, given: Any) -> Figure:
    """`spectrum` has the rows frequency, measured power and the model's power."""
    figure, axes = three_panels(fit._estimate, fit, given)
    low, high = fit.source["range"]
    x = np.linspace(low, high, _POINTS)
    curves, errors = (fit.model.F(x), fit.model.gamma(x)), np.array(fit.stderr_at(x))
    names = label(fit, "force $F(x)$", 1, -2), label(fit, r"friction $\gamma(x)$", 0, -1)
    for panel, curve, error, name in zip(axes, curves, Z95 * errors, names, strict=False):
        panel.axhline(0, color="0.6", linewidth=0.5)
        draw_band(panel, x, curve, curve - error, curve + error)
        panel.set(xlabel=label(fit, "$x$", named=True), ylabel=name, xlim=(low, high))
    bins = np.unique(spectrum[0] / spectrum[0, 0] // _NARROWEST, return_inverse=True)[1]
    frequency, measured, expected = [np.bincount(bins, row) / np.bincount(bins) for row in spectrum]
    axes[2].loglog(frequency, measured, "o", color="0.55", markersize=2.5, label="measured")
    axes[2].loglog(frequency, expected, color=COLOURS[0], label="fit")
    axes[2].set(xlabel=label(fit, "frequency", 0, -1), ylabel=label(fit, "spectrum of $y$", 2, 1))
    if given is None:
        legend(figure, *axes)
    return figure

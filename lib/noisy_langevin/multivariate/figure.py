"""The figure of a fit in several variables."""

from collections.abc import Callable
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.errors import Z95
from langevin_paper.plotting import COLOURS
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from ..results.figure import panels_for
from .model import Model

_GRID, _EVERY = 45, 5  # points along each axis, and between ellipses
_TAIL = 0.005  # of the points, left out on each side
_NEAR = 0.08  # of the range; farther from the data, the polynomials only extrapolate


def plot_fit(
    model: Model, stderr_at: Callable, names: list[str], points: Array, given: Any
) -> Figure:
    low, high = np.quantile(points, [_TAIL, 1 - _TAIL], axis=0)
    ranges = np.linspace(low, high, _GRID)
    if len(names) != 2:
        return _cuts(model, stderr_at, names, np.median(points, axis=0), ranges, given)
    figure, (flow, forcing) = panels_for(given, "ab", 3.4, sharex=True, sharey=True)
    across, up = ranges.T
    grid = np.stack(np.meshgrid(across, up), axis=-1)
    far = KDTree(points / (high - low)).query(grid / (high - low))[0] > _NEAR
    drift = np.where(far[..., None], np.nan, model.D1(grid))
    flow.streamplot(
        across, up, *np.moveaxis(drift, -1, 0), color=COLOURS[0], linewidth=0.6, arrowsize=0.7
    )

    # An ellipse is one standard deviation of the random displacement over a common time.
    inner = (slice(_EVERY // 2, None, _EVERY),) * 2
    centres = grid[inner][~far[inner]]
    values, vectors = model.eigendirections(centres)
    roots = vectors * np.sqrt(2 * np.maximum(values, 0))[:, None]
    widest = np.max(np.linalg.norm(roots, axis=2) / (high - low))
    time = (_EVERY / _GRID / 2 / widest) ** 2 if widest else 0
    angle = np.linspace(0, 2 * np.pi, 50)
    for centre, root in zip(centres, roots * np.sqrt(time), strict=True):
        outline = centre[:, None] + root @ [np.cos(angle), np.sin(angle)]
        forcing.fill(*outline, facecolor=(COLOURS[1], 0.2), edgecolor=COLOURS[1], linewidth=0.7)
    for panel, title in (flow, "drift $D_1$"), (forcing, f"diffusion $D_2$ over a time {time:.2g}"):
        panel.plot(*points.T, ".", color="0.75", markersize=1.5, zorder=0)
        panel.set_title(title, fontsize="medium", pad=3)
        panel.set_xlabel(names[0], parse_math=False)
    flow.set_ylabel(names[1], parse_math=False)
    return figure


def _cuts(
    model: Model, stderr_at: Callable, names: list[str], middle: Array, ranges: Array, given: Any
) -> Figure:
    """Each component's own drift and diffusion, with the others at their medians."""
    size = len(names)
    mosaic = np.arange(2 * size).reshape(size, 2).tolist()
    figure, axes = panels_for(given, mosaic, 0.4 + 1.6 * size)
    for i, name in enumerate(names):
        x = np.tile(middle, (_GRID, 1))
        x[:, i] = ranges[:, i]
        curves = model.D1(x)[:, i], model.D2(x)[:, i, i]
        errors = stderr_at(x)[0][:, i], stderr_at(x)[1][:, i, i]
        for k, (curve, error) in enumerate(zip(curves, errors, strict=True)):
            panel, band = axes[2 * i + k], (curve - Z95 * error, curve + Z95 * error)
            panel.plot(x[:, i], curve, color=COLOURS[0])
            panel.fill_between(x[:, i], *band, color=COLOURS[0], alpha=0.25, linewidth=0)
            panel.set_xlabel(name, parse_math=False)
            panel.set_ylabel(("drift $D_1$", "diffusion $D_2$")[k])
    return figure

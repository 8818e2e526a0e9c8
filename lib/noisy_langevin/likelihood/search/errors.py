"""The covariance of the maximum on a grid, where a root of D2 puts kinks into log L."""

import numpy as np
from langevin_paper.compilation import Array
from scipy.linalg import eigh

from ...physics.parameters import CORRELATED
from ...results.statistics import by_chance, sandwich
from .surface import Surface

_ROOT_BLUR = 0.4  # in spacings
_KINKED = 3  # a curvature this far beyond chance is no information, but a kink from a root of D2


def positive(curvature: Array, scatter: Array, most: float = np.inf) -> Array:
    """The curvature, but the scatter wherever their ratio is negative or above `most`.

    Against a bound log L may curve upwards, and there its scatter says how well θ is known.
    """
    ratios, directions = eigh(curvature, scatter)
    ratios[(ratios <= 0) | (ratios > most)] = 1
    return (scatter @ directions * ratios) @ directions.T @ scatter


def covariance_of(
    surface: Surface, theta: Array, curvature: Array, scatter: Array, chunks: int
) -> Array:
    """Of θ, from the curvature and the scatter along the axes."""
    trusted = positive(curvature, scatter, _KINKED * by_chance(len(scatter), chunks))
    covariance = surface.axes.T @ sandwich(trusted, scatter, chunks) @ surface.axes
    return covariance + _root_error(surface, theta, covariance)


def _root_error(surface: Surface, theta: Array, covariance: Array) -> Array:
    """Samples without noise that touch a root of D2 fix it more sharply than the nodes place it."""
    family, grid = surface.family, surface.chains.grid
    process, (low, high) = family.process(theta), family.series.extent
    diffusion, extra = process.D2(grid.x), np.zeros_like(covariance)
    step = np.sqrt(2 * process.typical_D2)
    touched = (low - step < grid.x[1:]) & (grid.x[:-1] < high + step)
    for j in np.flatnonzero(np.diff(diffusion > 0) & touched):
        at_root = np.zeros(len(theta))
        at_root[family.parts[1]] = family.design(1, grid.x)[j]
        shift = covariance @ at_root / (at_root @ covariance @ at_root + 1e-300)
        sharpness = np.exp(-np.sqrt(theta[0] + theta[CORRELATED]) / grid.spacing[j])
        blur = _ROOT_BLUR * sharpness * (diffusion[j + 1] - diffusion[j])
        extra += np.outer(shift, shift) * blur**2
        extra[0, 0] += surface.free[0] * grid.spacing[j] ** 4 * sharpness  # it passes for noise too
    return extra

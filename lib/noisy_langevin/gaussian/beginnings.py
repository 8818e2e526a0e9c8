"""Where a trajectory starts: the one rule, for the Gaussian filter and for the grid.

The first sample says where x is, and does not count in L. Before it, x may be anywhere, so the
model needs no stationary law. But if there are many trajectories, their first samples show where
they start, and x has that law. Without it, noise would pass for a quick relaxation in each.
"""

import numpy as np
from langevin_paper.compilation import Array
from numpy.typing import NDArray

from ..inputs.observations import Observations

ANYWHERE = 1e4  # a variance, in mean square steps; a larger one would cost the filter its digits
_FEW = 3  # from so few first samples, James and Stein's rule learns nothing about one of them


class Beginnings:
    """Of the trajectories in each part of a series. `part` says in which each first sample is."""

    def __init__(self, series: Observations, firsts: NDArray, part: NDArray) -> None:
        self.z, self._count = series.z[firsts], np.bincount(part)
        errors = np.zeros(len(firsts)) if series.errors is None else series.errors[firsts]
        rows = [self.z, errors**2, *(row[firsts] for row in series.slopes)]
        means = np.array([np.bincount(part, row) for row in rows]) / self._count
        self._mean, self.error_variance, self._slopes = means[0], means[1], means[2:].T
        self.are_many = self._count > _FEW
        squares = np.bincount(part, (self.z - self._mean[part]) ** 2)
        scatter = squares / np.maximum(self._count - _FEW, 1) + series.square_step / ANYWHERE
        known = self.are_many & (scatter < ANYWHERE * series.square_step)
        self._scatter = np.where(known, scatter, np.inf)

    def law(self, noise: Array, shifts: Array, parts: NDArray) -> tuple[Array, Array]:
        """The mean and variance of x, for the `noise` variance of each [part, model]."""
        mean = self._mean[parts, None] - np.vecdot(shifts, self._slopes[parts, None])
        scatter, noise = self._scatter[parts, None], noise + self.error_variance[parts, None]
        return mean, np.maximum(scatter - noise, 0) + scatter / self._count[parts, None]

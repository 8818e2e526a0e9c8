"""Where a trajectory starts: the one rule, for the Gaussian filter and for the grid.

The first sample says where x is, and does not count in L. Before it, x may be anywhere, so the
model needs no stationary law. But if there are many trajectories, their first samples show where
they start, and x has that law. This matters because an extreme first reading is partly noise, so
the next one lies nearer the centre, which would pass for a drift. Free motion has no centre, and
needs no such law.
"""

from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from numpy.typing import NDArray

from ..inputs.observations import Observations
from .packing import Models
from .stepping import CORRELATED, DIFFUSION, DRIFT, FRICTION, NOISE

ANYWHERE = 1e4  # a variance, in mean square steps; a larger one would cost the filter its digits
FIRST = np.zeros(1, int)  # of the parts of a series, which mostly has only one
_FEW = 3  # first samples; only more than these improve the estimate of each x (James and Stein)
_PLAUSIBLE = 4  # standard deviations, within which a first sample may be in equilibrium


class Beginnings:
    """Of the trajectories in each part of a series. `part` says in which each first sample is.

    *Starts* are [part, model, entry]: the means of x and v, their variances, and how many samples
    are taken as given. A variance of inf means "anywhere".
    """

    def __init__(self, series: Observations, firsts: NDArray, part: Any, order: int) -> None:
        part = np.broadcast_to(part, len(firsts))
        self.z, self._count = series.z[firsts], np.bincount(part)
        self._order, self._square_step = order, series.square_step
        self._drive = series.largest_drive
        errors = np.zeros(len(firsts)) if series.errors is None else series.errors[firsts]
        rows = [self.z, errors**2, *(row[firsts] for row in series.slopes)]
        means = np.array([np.bincount(part, row) for row in rows]) / self._count
        self._mean, self.error_variance, self._slopes = means[0], means[1], means[2:].T
        squares = np.bincount(part, (self.z - self._mean[part]) ** 2)
        scatter = squares / np.maximum(self._count - _FEW, 1) + series.square_step / ANYWHERE
        # Equal first samples were subtracted from their tracks, and so say nothing about x.
        differ = np.bincount(part, self.z != self.z[0]) > 0
        known = differ & (self._count > _FEW) & (not series.free)
        known &= scatter < ANYWHERE * series.square_step
        self._scatter = np.where(known, scatter, np.inf)

    def law(self, noise: Any, shifts: Array, parts: NDArray) -> tuple[Array, Array]:
        """The mean and variance of x, for the `noise` variance of each [part, model]."""
        mean = self._mean[parts, None] - np.vecdot(shifts, self._slopes[parts, None])
        scatter, noise = self._scatter[parts, None], noise + self.error_variance[parts, None]
        return mean, np.maximum(scatter - noise, 0) + scatter / self._count[parts, None]

    @np.errstate(all="ignore")  # a first-order model has no friction
    def starts(self, models: Models, parts: NDArray) -> Array:
        """Where few trajectories may have any x, they may also have any v."""
        force, slope, friction, diffusion, noise = _at_centre(models)
        x, xx = self.law(noise, models.shifts, parts)
        # Among many, v is in equilibrium, with the variance D2 / γ. That has no limit as γ falls
        # to zero, so it is capped by the steps, which see less of v the stronger the friction is.
        fastest = (2 + abs(friction)) * self._square_step
        friction = np.maximum(friction, diffusion / fastest)
        v, vv = force * friction / (friction**2 + abs(slope)), diffusion / friction
        many = self._count[parts, None] > _FEW
        entries = x, v, xx, np.where(many, vv, np.inf), np.where(many, 1, self._order)
        return np.stack(np.broadcast_arrays(*entries), axis=-1)

    @np.errstate(all="ignore")
    def equilibrium(self, models: Models) -> Array:
        """Starts from the stationary law of linear models; with a variance of NaN if none."""
        constant, slope, friction, diffusion, _ = _at_centre(models)
        friction = friction if self._order == 2 else 1
        vv, zeros = np.where((slope < 0) & (friction > 0), diffusion / friction, np.nan), 0 * slope
        return np.stack([constant / -slope, zeros, vv / -slope, vv, zeros], axis=-1)

    @np.errstate(all="ignore")
    def settled(self, models: Models) -> Array:
        """For a smoother, which takes its model as true: the stationary law, if it has one.

        That is widened by what a driver may add, and until the first samples are plausible.
        """
        starts = self.equilibrium(models)
        starts[..., 2] += (self._drive * models.couplings[..., 0] / _at_centre(models)[1]) ** 2
        farthest, noise = abs(self.z - starts[0, 0, 0]).max(), _at_centre(models)[-1]
        starts[..., 2] = np.maximum(starts[..., 2], (farthest / _PLAUSIBLE) ** 2 - noise)
        bound = starts[0, 0, 2] < ANYWHERE**2 * self._square_step
        return starts if bound and len(self.z) <= _FEW else self.starts(models, FIRST)


def _at_centre(models: Models) -> tuple:
    """The drift and its slope, the friction, D2, and the variance of all the noise."""
    curves = models.curves[:, :, :, models.curves.shape[3] // 2].transpose(2, 3, 0, 1)
    noise = curves[NOISE, 0] + models.instrument[..., CORRELATED]
    return *curves[DRIFT, :2], curves[FRICTION, 0], curves[DIFFUSION, 0], noise

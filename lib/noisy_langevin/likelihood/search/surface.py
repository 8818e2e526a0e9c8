"""log L and its derivatives near one θ, on one grid."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from numpy.typing import NDArray

from ...gaussian.residuals import Prediction, one_step
from ...results.statistics import CHUNKS
from ..filter.chain import NUDGE
from ..filter.choice import filter_for
from ..filter.chunks import chunks_for, long_chunks_for
from ..filter.grid import spacing_at, step_at
from ..filter.process import Process
from .family import DENSITY, INNER, Shapes
from .subsample import Subsample

_CHUNKS_EACH = 50  # for each parameter, if that is more
_SUBSAMPLED = 14_000  # samples for each parameter, which stand for a longer series
_LEAST_DIFFUSION = 0.1  # relative to the median's; how far D2 counts as from zero, at a root
_NEAR_ROOT = 0.25  # D2 relative to the median's
_MOST_FALL, _MOST_RISE = 0.6, 1.5  # of D2 or of a noise variance, before a new grid is needed


class Point(NamedTuple):
    u: Array
    value: float
    scores: Array  # [chunk, axis]
    sure: bool  # or else it lies too far from the full pass for a subsample to tell


class Surface:
    """θ = origin + u @ axes, where a unit of u changes one step or the noise by about its size."""

    def __init__(
        self,
        family: Shapes,
        origin: Array,
        refine: float,
        most: float,
        tick: Callable,
        chains: Any = None,
    ) -> None:
        self.family, self.origin, self.refine, self.tick = family, origin, refine, tick
        self.process = family.process(origin)
        self.chains = chains or filter_for(self.process, family.series, refine)
        self.free = family.free
        count = max(CHUNKS, _CHUNKS_EACH * int(self.free.sum()))
        self.chunks = chunks_for(self.process, family.series, most, count)
        self.long_chunks = long_chunks_for(self.process, family.series, most)
        self._laid_out_for = self._log_sizes(self.process)
        self._effects = self._relative_effects()
        self.axes = self._axes()[self.free]
        self._stride = int(min(family.series.n, most) / (_SUBSAMPLED * len(self.axes)))
        self._subsample: Subsample | None = None

    def theta(self, u: Array) -> Array:
        return np.clip(self.origin + u @ self.axes, self.family.low, self.family.high)

    def at(self, u: Array) -> Point:
        """After one full pass over a long series, a subsample measures the change from there."""
        if some := self._subsample:
            results, sure = some.moved(u, self.along(self.theta(u), self.axes, some.chunks))
        else:
            results, sure = self.along(self.theta(u), self.axes, self.chunks), True
            if self._stride > 1:
                z = self.family.series.z
                self._subsample = Subsample(z, self.chunks, u, results, self._stride)
        return Point(u, results[:, 0].sum(), results[:, 1:], sure)

    def along(self, theta: Array, axes: Array, chunks: NDArray, *others: Process) -> Array:
        """For each chunk, log L and its derivative along each axis, then towards the `others`."""
        nudged = [*map(self.family.process, theta + NUDGE * axes), *others]
        results = self.chains.scores(self.family.process(theta), nudged, chunks)
        # A nudge can give a negative variance: where a time repeats, or under a gross misfit.
        derivatives = results[:, 1:]
        derivatives[~np.isfinite(derivatives)] = 0
        self.tick()
        return results

    def predicted(self, theta: Array) -> Prediction:
        if self.family.options.is_linear:
            return self.family.predicted(theta)
        predict = partial(self.chains.predict, self.family.process(theta), self.long_chunks)
        return one_step(self.family.series, predict)

    def curvature(self, point: Point) -> Array:
        """Minus the Hessian of log L, by differences of the gradient."""
        theta = self.theta(point.u)
        if some := self._subsample:
            chunks, weights = some.chunks, some.weights
            gradient = point.scores.sum(axis=0) + some.tilt
        else:
            chunks, weights = self.long_chunks, np.ones(len(self.long_chunks))
            gradient = weights @ self.along(theta, self.axes, chunks)[:, 1:]
        upper = np.zeros((len(self.axes), len(self.axes)))
        for k, axis in enumerate(self.axes):
            results = self.along(theta + NUDGE * axis, self.axes[k:], chunks)
            upper[k, k:] = (gradient[k:] - weights @ results[:, 1:]) / NUDGE
        return upper + np.triu(upper, 1).T

    def bounds(self) -> tuple[Array, Array, Array]:
        """low ≤ matrix @ u ≤ high keeps θ within its bounds. The largest entry of a row is 1."""
        family, floors = self.family, self.family.floors()
        bounded = self.free & np.isfinite(family.low)
        rows = np.vstack([np.eye(len(self.origin))[bounded], floors])
        low = np.r_[family.low[bounded], np.zeros(len(floors))] - rows @ self.origin
        high = np.r_[family.high[bounded], np.full(len(floors), np.inf)] - rows @ self.origin
        size = abs(rows @ self.axes.T).max(axis=1)
        return rows @ self.axes.T / size[:, None], low / size, high / size

    def limits(self) -> tuple[Array, Array, Array]:
        """low ≤ matrix @ u ≤ high also keeps θ within what the grid can judge."""
        bounded, low, high = self.bounds()
        low, high = np.maximum(low, -_MOST_FALL), np.minimum(high, _MOST_RISE)
        drift, diffusion = (self._effects[k][INNER] @ self.axes.T for k in (0, 1))
        ones = np.ones(len(drift))
        # Near a root of D2 the grid already allows for any fall.
        small = self.process.D2(self.family.places[INNER]) < _NEAR_ROOT * self.process.typical_D2
        fall = np.where(small & (not self.family.logarithmic), np.inf, _MOST_FALL)
        return (
            np.vstack([bounded, drift, diffusion]),
            np.r_[low, -ones, -fall],
            np.r_[high, ones, _MOST_RISE * ones],
        )

    def mismatch(self, theta: Array) -> float:
        """By what fraction the steps and the spacing for θ differ from those of the grid."""
        change = self._log_sizes(self.family.process(theta)) - self._laid_out_for
        return DENSITY @ abs(change).max(axis=0)

    def _log_sizes(self, process: Process) -> Array:
        series, places = self.family.series, self.family.places
        steps = [step_at(process.driven_by(u), places)[0] for u in series.usual_drives]
        return np.log([*np.sqrt(steps), spacing_at(process, series, places)])

    def _relative_effects(self) -> Array:
        """[D1 or D2, quantile, entry of θ]: the change in D1 over a step, and in D2 over D2."""
        family, places = self.family, self.family.places
        size = np.maximum(abs(self.process.D2(places)), _LEAST_DIFFUSION * self.process.typical_D2)
        effects = np.zeros((2, len(places), len(self.origin)))
        step = np.hypot(np.sqrt(size), self.process.D1(places))
        effects[0][:, family.parts[0]] = family.design(0, places) / step[:, None]
        effects[1][:, family.parts[1]] = family.design(1, places)
        if not family.logarithmic:
            effects[1] /= size[:, None]
        return effects

    def _axes(self) -> Array:
        """The weights are mixed so that their effects are orthonormal, as powers of x are not."""
        sizes, step = self.family.size.copy(), self.process.typical_D2
        for name, length, time, form, *_ in self.family.coordinates.table:
            square = step if time else self.process.noise + step
            sizes[self.family.at[name]] *= square ** (length / (1 + (form != "square")))
        axes = np.diag(sizes)
        for effects, part in zip(self._effects, self.family.parts[:2], strict=True):
            scaled = effects[:, part] / np.sqrt(len(effects))
            size = np.linalg.norm(scaled, axis=0)
            # The small identity keeps the axis of a knot that no quantile is near.
            padded = np.vstack([scaled / size, 1e-6 * np.eye(len(size))])
            axes[part, part] = np.linalg.inv(np.linalg.qr(padded)[1]).T / size
        if (series := self.family.series).baseline:
            weights = self.family.at["baseline"]
            root = np.linalg.cholesky(series.information / series.n)
            axes[weights, weights] = np.linalg.inv(root)
        return axes

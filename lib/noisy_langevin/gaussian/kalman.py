"""The Gaussian filter on a series: log L, its information, the residuals, and the smoothed path."""

from typing import Any

import numpy as np
from langevin_paper.compilation import Array, kernel
from numpy.typing import NDArray

from ..inputs.observations import Observations
from .beginnings import ANYWHERE, FIRST, Beginnings
from .filtering import RUN, Points, Record, run
from .lanes import LANES, aligned_zeros
from .packing import WHOLE, Models, given_model, packed
from .residuals import EARLY, WILD
from .stepping import MEMORY

_NEARBY = 10.0  # takes the place of ANYWHERE for a curve, which must not be followed far out
_FORGOTTEN = 40  # substeps, after which a first-order process has forgotten where it was
_LIMIT = 2  # times the largest |z|
_DOUBTED = 1e3 * WILD  # a density below which the filter no longer trusts a sample in full
_HARDEST_KICK = 50  # in standard deviations; a harder one is rather a jump of the instrument
_NO_RECORD = Record(np.zeros((0, 0), np.float32), np.zeros((0, 0, 0, 0)))


class Kalman:
    """Filters the usable samples of a series, or each of some `parts` of it by a model of its own.

    `substep` is inf for linear models. `layout` is that of curves which come in pieces.
    """

    def __init__(
        self,
        series: Observations,
        order: int,
        substep: float = np.inf,
        parts: list[NDArray] | None = None,
        layout: tuple = WHOLE,
    ) -> None:
        self.series, self.order, self.substep = series, order, substep
        parts = [series.visited] if parts is None else parts
        index = parts[0] if len(parts) == 1 else np.concatenate(parts)
        self.edges = np.cumsum([0, *map(len, parts)])
        waits = series.waits(index)
        if order == 1:
            np.minimum(waits, _FORGOTTEN * substep, out=waits, where=np.isfinite(waits))
        waits[self.edges[:-1]] = np.inf
        variances = np.zeros(len(index)) if series.errors is None else series.errors[index] ** 2
        z, kicks, drives = series.z[index], np.zeros(len(index), bool), np.zeros(0)
        if series.drives is not None:
            drives = series.drives_before(index)
            # Until a search has found the push, what follows a pulse would seem wild.
            kicks = np.isin(index, series.rare_drives(1)[:, None] + 1 + np.arange(EARLY))
        z[np.isin(index, series.wild)] = np.nan
        exposed = np.zeros(0) if series.exposed is None else series.exposed[index]
        self.points = Points(index, z, waits, variances, kicks, series.slopes, drives, exposed)
        # A start long before the first reading must not narrow down where x may be by then.
        lead = waits[: np.isnan(z).argmin() + 1]
        wide = ANYWHERE * series.square_step * (1 + lead.sum(where=np.isfinite(lead)))
        if substep < np.inf:
            wide = min(_NEARBY * series.square_step, 1)
        limit = _LIMIT * (series.period or max(*np.abs(series.extent), 1))
        self._form: dict[str, Any] = {"order": order, "substep": substep, "layout": layout}
        self._form |= {"limit": limit, "period": series.period, "wide": wide}
        firsts = np.flatnonzero(np.isinf(waits))
        part = np.searchsorted(self.edges, firsts, side="right") - 1
        self.beginnings = Beginnings(series, index[firsts], part, order)
        if np.isnan(z).any():  # as for a smoother
            self.beginnings = Beginnings(series, series.first_samples, 0, order)

    def chunks(self, parts: NDArray, count: int = 1, most: float = np.inf) -> NDArray[np.int64]:
        """`count` chunks for each batch, which cover at most the first `most` of its part."""
        begin = self.edges[parts, None]
        length = np.minimum(self.edges[parts + 1, None] - begin, most)
        edges = begin + (length * np.arange(count + 1) // count).astype(int)
        batch = np.arange(len(parts))[:, None]
        columns = np.broadcast_arrays(edges[:, :-1], edges[:, :-1], edges[:, 1:], batch)
        return np.stack(columns, axis=-1).reshape(-1, 4)

    def run(
        self,
        models: Models,
        chunks: NDArray,
        starts: Array | None = None,
        informed: bool = False,
        record: Record = _NO_RECORD,
        floor: float = WILD,
    ) -> tuple[Array, Array]:
        """log L as [chunk, model], and each batch's information on the differences from model 0."""
        starts = self.beginnings.starts(models, FIRST) if starts is None else starts
        assert len(self.points.drives) or not models.couplings.any()  # the kernel checks no bounds
        form, rows = packed(models, starts, floor=floor, **self._form)
        (batches, groups, _), count = rows.shape, models.shifts.shape[1]
        width = groups * LANES
        memory, seen = aligned_zeros(groups * MEMORY), aligned_zeros(3 * RUN * width)
        work = memory.reshape(groups, -1), seen.reshape(3, RUN, width)
        values, lower = np.zeros((len(chunks), width)), np.zeros((batches * informed, width, width))
        run(self.points, form, rows, chunks, work, values, lower, record)
        lower = np.tril(lower[:, 1:count, 1:count])
        return values[:, :count], lower + np.tril(lower, -1).mT

    def predict(
        self, models: Models, table: NDArray | None, chunks: Any = None, floor: float = WILD
    ) -> float:
        """log L of one model. `table` gets the prediction, residual, kurtosis and density."""
        chunks = self.chunks(FIRST) if chunks is None else chunks
        record = _NO_RECORD
        if table is not None:
            record, table[3, self.series.wild] = record._replace(table=table), WILD
        values = self.run(models, chunks, record=record, floor=floor)[0]
        return values.sum() + len(self.series.wild) * np.log(WILD)

    def hear_kicks(self, models: Models) -> bool:
        """With inertia, a wild sample that the next one confirms is a kick, and no outlier.

        From now on such samples count in full. Says whether there were new ones.
        """
        table, points = np.full((4, len(self.series.z)), np.nan, np.float32), self.points
        self.predict(models, table)
        predicted, r, _, density = table[:, points.numbers]
        misses = points.z - predicted
        wild = np.flatnonzero((density < _DOUBTED) & (abs(r) < _HARDEST_KICK) & ~points.kicks)
        later = misses.take(wild[:, None] + np.arange(1, EARLY), mode="clip") / misses[wild, None]
        confirmed, undone = later[:, 0] > 1 / 2, (later < -2 / 3).any(axis=1)
        # v is wrong for a while after a glitch of several samples, and perhaps after a start.
        spoilt = np.r_[wild[confirmed & undone], np.flatnonzero(np.isinf(points.waits))]
        kicks = np.setdiff1d(wild[confirmed], spoilt[:, None] + np.arange(2 * EARLY))
        points.kicks[kicks] = True
        return bool(len(kicks))

    def innovations(self, models: Models) -> NDArray:
        """The residuals at the points, if no sample may be an outlier; 0 where there is none."""
        table = np.zeros((4, len(self.series.z)), np.float32)
        self.predict(models, table, floor=0)
        return table[1, self.points.numbers]

    def smooth(self, models: Models) -> Array:
        """Given all samples: [x or v, its mean or its variance, sample]."""
        starts = self.beginnings.settled(models) if self.substep == np.inf else None
        size = self.order + int(np.count_nonzero(models.instrument[0, 0, :2]))
        laws = np.empty((len(self.points.z), 2, size, 2 * size + 1))
        self.run(models, self.chunks(FIRST), starts, record=_NO_RECORD._replace(laws=laws))
        flow, before, after = laws[1:, 0, :, :size], laws[1:, 0, :, -size:], laws[:-1, 1, :, -size:]
        weights = np.linalg.solve(before * (1 + 1e-12 * np.eye(size)), flow @ after).mT
        _smooth(laws, np.ascontiguousarray(weights), float(self.series.period))
        variances = np.diagonal(laws[:, 1, :, -size:], axis1=1, axis2=2)
        return np.stack([laws[:, 1, :, size].T, np.maximum(variances.T, 0)], axis=1)[: self.order]


def follow(
    series: Observations, model: Any, substep: float, smoothing: bool
) -> tuple[Kalman, Models]:
    """The filter for a user's polynomial model. A smoother visits the missing samples too."""
    parts = [np.arange(len(series.z))] if smoothing else None
    order = 2 if hasattr(model, "force") else 1
    kalman, models = Kalman(series, order, substep, parts), given_model(model, series.units)
    while order == 2 and kalman.hear_kicks(models):
        pass  # each kick that counts may show the next
    return kalman, models


@kernel
def _smooth(laws: Array, weights: Array, period: float) -> None:
    """Rauch, Tung and Striebel's recursion turns each filtered law into a smoothed one."""
    size = weights.shape[1]
    for t in range(len(laws) - 2, -1, -1):
        for i in range(size):
            for k in range(size):
                change = laws[t + 1, 1, k, size] - laws[t + 1, 0, k, size]
                change -= period * np.rint(change / period) if period and k == 0 else 0.0
                laws[t, 1, i, size] += weights[t, i, k] * change
                for j in range(size):
                    for m in range(size):
                        change = laws[t + 1, 1, k, size + 1 + m] - laws[t + 1, 0, k, size + 1 + m]
                        laws[t, 1, i, size + 1 + j] += weights[t, i, k] * change * weights[t, j, m]

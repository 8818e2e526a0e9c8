"""Which filter follows a curved process: the grid, or the Gaussian one with tables of its curves.

The Gaussian filter is nearly exact wherever x is known sharply. A grid is costly just then.
"""

import numpy as np
from langevin_paper.compilation import Array, in_threads
from numpy.typing import NDArray

from ...gaussian.kalman import Kalman
from ...gaussian.lanes import LANES
from ...gaussian.packing import Models
from ...gaussian.residuals import WILD
from ...gaussian.stepping import DIFFUSION, DRIFT, NOISE
from ...inputs.observations import Observations
from .chain import NUDGE, Chains, drives_of
from .chunks import lead_in
from .grid import LEAST_VARIANCE, MAX_NODES, Grid, lay_out, step_at
from .process import Process

_NODES = 256  # of a table
_SUBSTEP = 0.5  # over the fastest time scale
_QUICK = 0.9  # the quantile, over the data, of the rate that sets that scale
_SHORTEST_SUBSTEP = 1 / 4
_LEAST_NODES, _SAMPLES_PER_NODE = 400, 200  # of the grid that any series, or a long one, pays for
_MOST_DRIVES, _MOST_UNEVEN_DRIVES = 200, 4  # values of a driver, each with matrices of its own


def filter_for(
    process: Process, series: Observations, refine: float = 1.0, smoothing: bool = False
) -> "Chains | Tabulated":
    """A grid, unless it would miss the shortest steps, or cost more than the series warrants."""
    grid = lay_out(process, series, refine)
    allowed = refine**2 * np.clip(series.n / _SAMPLES_PER_NODE, _LEAST_NODES, MAX_NODES / 2)
    if grid is None or max(len(grid.x), lead_in(process, series)) > allowed:
        return Tabulated(process, series, smoothing)
    most = refine * (_MOST_DRIVES if series.steps is None else _MOST_UNEVEN_DRIVES)
    if series.drives is not None and len(drives_of(process, series)[0]) > most:
        return Tabulated(process, series, smoothing)
    return Chains(process, series, grid, refine, smoothing)


class Tabulated:
    """The Gaussian filter, for any process near the given one. It offers what `Chains` offers."""

    def __init__(self, process: Process, series: Observations, smoothing: bool = False) -> None:
        self.series = series
        # The nodes are even in x / (unit + |x|), so they crowd where the data are.
        unit = float(np.ptp(np.quantile(series.subsample, [0.1, 0.9]))) or 1.0
        ends = np.add(series.extent, np.sqrt(series.square_step) * np.array([-1, 1]))
        low, high = ends / (unit + abs(ends))
        even, spacing = np.linspace(low, high, _NODES, retstep=True)
        x = unit * even / (1 - abs(even))
        self.grid = Grid(x, np.gradient(x))
        rate = np.quantile(np.interp(series.subsample, x, step_at(process, x)[1]), _QUICK)
        substep = max(_SUBSTEP / (rate + 1 / series.duration), _SHORTEST_SUBSTEP)
        parts = [np.arange(len(series.z))] if smoothing else None
        self._kalman = Kalman(series, 1, substep, parts, (unit, float(even[0]), float(1 / spacing)))

    def scores(self, process: Process, nudged: list[Process], chunks: NDArray) -> Array:
        """For each chunk, log L and its derivative towards each of the nudged processes."""
        models, places = self._models([process, *nudged]), self._chunks(chunks)

        def group(first: int) -> Array:
            some = Models._make(part[:, first : first + LANES] for part in models)
            return self._kalman.run(some, places)[0]

        values = np.hstack(in_threads(group, range(0, 1 + len(nudged), LANES)))
        values[:, 1:] = (values[:, 1:] - values[:, :1]) / NUDGE
        return values

    def predict(self, process: Process, chunks: NDArray, out: NDArray | None = None) -> float:
        floor = WILD + process.jump_chance / np.ptp(self.grid.x)  # a jump may end anywhere
        return self._kalman.predict(self._models([process]), out, self._chunks(chunks), floor)

    def smooth(self, process: Process) -> Array:
        return self._kalman.smooth(self._models([process]))[0]

    def _chunks(self, chunks: NDArray) -> NDArray:
        places = np.searchsorted(self._kalman.points.numbers, chunks)
        return np.c_[places, np.zeros(len(chunks), int)]

    def _models(self, processes: list[Process]) -> Models:
        """Straight pieces between the nodes. Beyond the ends, only the drift goes on changing."""
        x = self.grid.x
        values = np.zeros((len(processes), 4, _NODES))
        for curves_at_x, process in zip(values, processes, strict=True):
            curves_at_x[DRIFT] = process.D1(x)
            curves_at_x[DIFFUSION] = np.maximum(process.D2(x), LEAST_VARIANCE * process.typical_D2)
            curves_at_x[NOISE] = process.white(x)
        slopes = np.pad(np.diff(values) / np.diff(x), [(0, 0), (0, 0), (1, 1)])
        slopes[:, DRIFT, [0, -1]] = slopes[:, DRIFT, [1, -2]]
        left = np.r_[0, :_NODES]
        curves = np.stack([values[..., left] - slopes * x[left], slopes], axis=-1)
        instrument = [(p.exposure, p.correlated_variance, p.correlation_time) for p in processes]
        shifts = [p.shift or np.zeros(len(self.series.slopes)) for p in processes]
        couplings = [process.couplings for process in processes]
        return Models(
            curves[None], *(np.array([field]) for field in (instrument, shifts, couplings))
        )

"""The transition matrices of one process on a grid, for steps of several durations.

A step of a *level* lasts 2^(level / per_octave). The matrix of a long step is the square of that
one octave below, and this serves coarse, even sampling as well.
"""

from typing import NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from numpy.typing import NDArray

from ...gaussian.lanes import LANES, TILE
from .filtering import REACH
from .grid import Grid, integral, step_at
from .process import Process
from .transitions import FINE, SUBSTEPS, Rows, squared, transitions

_RESOLVED = 0.7  # a step narrower than this many spacings cannot be sampled at the nodes
_POINTS_PER_STEP = 2.5  # in the rougher of the two Fokker-Planck solutions
_LEAST_REACH, _MOST_STRETCH = 3, 3  # in nodes; of the reach, where the drift holds a step in
# The variance of a step, in squared spacings, from which it is the square of a shorter one:
_SQUARABLE = 4  # if that one is needed anyway; a narrower one would not be resolved
_COSTLY = 20  # otherwise
_NARROW_SHARE = 0.25  # of the nodes, whose steps may fall short of that
_FAINT = 1e-16  # a tile of smaller probabilities is left out


class _Level(NamedTuple):
    """The tiles for one duration. If it is solved for: its rows, and where their entries go."""

    first: NDArray[np.int64]  # each block's first tile
    targets: NDArray[np.int64]
    rows: Rows | None = None
    places: NDArray[np.int64] | None = None


class Moves:
    """Which tiles these levels need, for any process near the given one."""

    def __init__(
        self,
        process: Process,
        grid: Grid,
        period: float,
        per_octave: int,
        levels: NDArray,
        refine: float,
    ) -> None:
        self.grid, self._per_octave, self._levels, x = grid, per_octave, levels, grid.x
        self._nodes = np.r_[x - period, x, x + period] if period else x  # a ring is unrolled
        fine = np.arange(FINE * (len(self._nodes) - 1) + 1) / FINE
        self.mesh = np.interp(fine, np.arange(len(self._nodes)), self._nodes)
        self._plans: dict[int, _Level] = {}
        for level in levels:
            self._plan(process, level, refine)
        self._trim(process.D1(self.mesh), process.D2(self.mesh))
        self.plans = [self._plans[level] for level in levels]

    def tiles(self, drift: Array, diffusion: Array) -> list[Array]:
        """Of each level, from D1 and D2 on the mesh."""
        tiles = self._tiles(drift, diffusion)
        return [tiles[level] for level in self._levels]

    def _plan(self, process: Process, level: int, refine: float) -> None:
        """Decide whether to solve for a level, or to square the one an octave below."""
        if level in self._plans:
            return
        x, duration = self.grid.x, 2.0 ** (level / self._per_octave)
        breadth = 2 * abs(process.D2(x)) * duration / self.grid.spacing**2
        most = (_COSTLY if len(self._levels) == 1 else _SQUARABLE) * refine**2
        # A step that no node resolves is the nodes' own chain, which squaring gives exactly.
        unresolved = breadth.max() < _RESOLVED**2 and level - self._per_octave >= self._levels[0]
        if np.mean(breadth < most) > _NARROW_SHARE and not unresolved:
            self._plans[level] = _tiling(_rows(process, self._nodes, len(x), duration, refine))
            return
        from scipy.sparse import csr_array  # slow to import

        self._plan(process, level - self._per_octave, refine)
        first, targets = self._plans[level - self._per_octave][:2]
        links = csr_array((np.ones(len(targets)), targets, first), (len(x) // LANES,) * 2)
        links = links @ links
        self._plans[level] = _Level(links.indptr.astype(np.int64), links.indices.astype(np.int64))

    def _trim(self, drift: Array, diffusion: Array) -> None:
        """Squaring doubles the reach of a step, while its width grows only by √2."""
        if all(plan.rows for plan in self._plans.values()):
            return
        for level, tiles in self._tiles(drift, diffusion).items():
            first, targets, rows, _ = self._plans[level]
            if rows is None:
                used = tiles.reshape(-1, TILE).max(axis=1) > _FAINT
                self._plans[level] = _Level(np.r_[0, used.cumsum()][first], targets[used])

    def _tiles(self, drift: Array, diffusion: Array) -> dict[int, Array]:
        tiles: dict[int, Array] = {}
        for level, plan in sorted(self._plans.items()):
            if plan.rows is None or plan.places is None:
                below = level - self._per_octave
                tiles[level] = squared(tiles[below], self._plans[below][:2], plan[:2])
            else:
                duration, entries = 2.0 ** (level / self._per_octave), np.empty(len(plan.places))
                transitions(plan.rows, self.mesh, duration * drift, duration * diffusion, entries)
                summed = np.bincount(plan.places, entries, TILE * len(plan.targets))
                tiles[level] = summed.astype(float, copy=False)
        return tiles


def _rows(process: Process, x: Array, count: int, duration: float, refine: float) -> Rows:
    """What a step can reach from each of the `count` nodes in the middle of x."""
    step, spacing = np.sqrt(step_at(process, x, duration)[0]), np.gradient(x)
    diffusive = np.sqrt(2 * np.maximum(process.D2(x), 0) * duration)
    reach = REACH * np.clip(diffusive / step, 1, _MOST_STRETCH)
    pushed = abs(process.D1(np.zeros(1))) * duration if process.couplings[0] else 0
    # On a line, drift ends at the centre, unless a driver pushes x on.
    farthest = abs(x) + step + pushed if count == len(x) else np.inf
    travel = np.clip(process.D1(x) * duration, -farthest, farthest) / step
    steps, index = integral(1 / step, x), np.arange(len(x))
    first = np.searchsorted(steps, steps - reach + np.minimum(travel, 0)) - 1
    stop = np.searchsorted(steps, steps + reach + np.maximum(travel, 0)) + 1
    first = np.maximum(np.minimum(first, index - _LEAST_REACH), 0)
    stop = np.minimum(np.maximum(stop, index + _LEAST_REACH + 1), len(x))
    substeps = np.minimum(2 * np.ceil(_POINTS_PER_STEP * refine * spacing / step), SUBSTEPS)
    # For a narrow step the nodes' own chain is used, which still has the right mean and variance.
    substeps[diffusive < _RESOLVED * spacing] = 1
    middle = slice((len(x) - count) // 2, (len(x) + count) // 2)
    return Rows(index[middle], first[middle], stop[middle], substeps[middle].astype(np.int64))


def _tiling(rows: Rows) -> _Level:
    """Which tiles these rows of a transition matrix touch, and where each entry lies in them."""
    count, widths = len(rows.origin), rows.stop - rows.first
    # The row and the column of each entry, with the rows laid end to end. A ring wraps round.
    source = np.repeat(np.arange(count), widths)
    target = (np.arange(widths.sum()) + np.repeat(rows.stop - widths.cumsum(), widths)) % count
    source_block, source_lane = np.divmod(source, LANES)
    target_block, target_lane = np.divmod(target, LANES)
    # Tiles are numbered as the cells of a full matrix would be, and only those in use are kept.
    blocks = count // LANES
    used, tile = np.unique(source_block * blocks + target_block, return_inverse=True)
    places = TILE * tile + LANES * source_lane + target_lane
    first = np.searchsorted(used, blocks * np.arange(blocks + 1))
    return _Level(first, used % blocks, rows, places)

"""A process and its instrument as the arrays that the filter reads.

Steps may last different times. Each is rounded to a *level*, whose duration is
2^(level / per_octave). The transition matrix of a long step is the square of that one octave
below, and this serves coarse, even sampling as well.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np
from langevin_paper.compilation import Array, in_threads
from langevin_paper.stationary import reflected_law
from numpy.typing import NDArray

from ...gaussian.beginnings import FIRST, Beginnings
from ...gaussian.lanes import LANES, TILE, aligned_zeros
from ...gaussian.residuals import WILD
from ...inputs.observations import Observations
from .chunks import in_groups
from .filtering import NEGLIGIBLE, PREDICTED, REACH, Filter, Samples, Sweep, forward
from .gradient import chunk_scores, empty_adjoints, transposed_tiles
from .grid import Grid, integral, step_at
from .instrument import tabulate
from .prediction import describe
from .process import Process
from .transitions import FINE, SUBSTEPS, TINY, Rows, squared, transitions

NUDGE = 1e-5  # the step along an axis of θ, for a finite difference
FOREVER = 1e7  # the duration of the step to a trajectory's first sample
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples spread more evenly than random numbers do
_RESOLVED = 0.7  # a step narrower than this many spacings cannot be sampled at the nodes
_POINTS_PER_STEP = 2.5  # in the rougher of the two Fokker-Planck solutions
_LEAST_REACH, _MOST_STRETCH = 3, 3  # in nodes; of the reach, where the drift holds a step in
# The variance of a step, in squared spacings, from which it is the square of a shorter one:
_SQUARABLE = 4  # if that one is needed anyway; a narrower one would not be resolved
_COSTLY = 20  # otherwise
_NARROW_SHARE = 0.25  # of the nodes, whose steps may fall short of that
_FAINT = 1e-16  # a tile of smaller probabilities is left out
_REMEMBERED = 16  # sets of transition matrices
_ANYWHERE = 1e-4  # the share of the starting law that is spread evenly
_FIRSTS_PER_ROUND, _MOST_ROUNDS = 20, 30  # more rounds would fit the luck of the first samples


class _Level(NamedTuple):
    """The tiles for one duration. If it is solved for: its rows, and where their entries go."""

    first: NDArray[np.int64]  # each block's first tile
    targets: NDArray[np.int64]
    rows: Rows | None = None
    places: NDArray[np.int64] | None = None


class Chains:
    """Makes the chain of any process near the one that the grid was laid out for.

    For `smoothing`, the model is taken as true, and so a process that it holds is in equilibrium.
    """

    def __init__(
        self, process: Process, series: Observations, grid: Grid, refine: float, smoothing: bool
    ) -> None:
        self.series, self.grid = series, grid
        x, period = self.grid.x, series.period
        self._nodes = np.r_[x - period, x, x + period] if period else x  # a ring is unrolled
        fine = np.arange(FINE * (len(self._nodes) - 1) + 1) / FINE
        self._mesh = np.interp(fine, np.arange(len(self._nodes)), self._nodes)
        self._per_octave, self._levels, kinds = levels_of(series)
        self._durations = np.r_[FOREVER, 2.0 ** (self._levels / self._per_octave)]
        errors = np.zeros(len(kinds)) if series.errors is None else series.errors
        self.samples = Samples(series.z, errors, kinds)
        late = series.first_samples[~series.starts[series.first_samples]]
        for first in () if smoothing else late:  # a trajectory that begins with a gap starts here
            kinds[series.firsts[series.track_of(first)] : first + 1] = 0
        self._wild_firsts = series.wild[kinds[series.wild] == 0]

        self._plans: dict[int, _Level] = {}
        self._recent: dict[bytes, tuple[list[Array], Array]] = {}
        for level in self._levels:
            self._plan(process, level, refine)
        coefficients = process.D1(self._mesh), process.D2(self._mesh)
        self._trim(*coefficients)
        plans = [self._plans[level] for level in self._levels]
        counts = [np.zeros(len(x) // LANES), *(np.diff(plan.first) for plan in plans)]
        self._first = np.r_[0, np.cumsum(counts)].astype(np.uint32)
        self._targets = np.concatenate([plan.targets for plan in plans]).astype(np.uint32)
        drift = process.D1(series.subsample)
        self._held = np.maximum.accumulate(drift)[drift < 0].max(initial=0) > 0  # in some well
        settled = smoothing and self._held and len(series.first_samples) == 1
        self._start = None if settled else _starting_law(process, series, grid)

    def scores(self, process: Process, nudged: list[Process], chunks: NDArray) -> Array:
        """For each chunk, log L and its derivative towards each of the nudged processes."""
        model = self.filter(process, *nudged)
        # A nudge changes either the chain or, through the baseline, the samples.
        is_shift = np.array([own.shift != process.shift for own in nudged])
        slopes = aligned_zeros((~is_shift).sum() * len(model.chain)).reshape(-1, len(model.chain))

        def fill(slope: Array, own: Process) -> None:
            slope[:] = self._chain(own)
            slope -= model.chain
            slope /= NUDGE

        in_threads(lambda pair: fill(*pair), zip(slopes, compress(nudged, ~is_shift), strict=True))
        transposed, samples = transposed_tiles(model), self._detrended(process)
        moves = self.series.slopes[: len(self.series.slopes) * is_shift.any()]

        def work(group: NDArray, sweep: Sweep) -> Array:
            adjoints = empty_adjoints(model, transposed, len(sweep.norm) if len(moves) else 0)
            return chunk_scores(samples, model, group, sweep, slopes, moves, adjoints)

        found = np.concatenate(in_groups(work, model, chunks))
        results, by_chain = np.empty((len(found), 1 + len(nudged))), np.r_[True, ~is_shift]
        results[:, by_chain], by_weights = np.split(found, [1 + len(slopes)], axis=1)
        if len(moves):
            shifts = np.array([own.shift for own in compress(nudged, is_shift)])
            results[:, ~by_chain] = by_weights @ (process.shift - shifts).T / NUDGE
        return results

    def predict(self, process: Process, chunks: NDArray, out: NDArray | None = None) -> float:
        """log L. `out` gets each sample's prediction, residual, expected kurtosis and density."""
        model, samples = self.filter(process), self._detrended(process)

        def work(group: NDArray, sweep: Sweep) -> float:
            value = 0.0
            for lead, start, stop in group:
                own = samples.part(slice(lead, stop))
                sweep = forward(own, model, sweep, out is not None)
                density = sweep.norm[start - lead : stop - lead]
                counts = (samples.kinds[start:stop] > 0) & ~np.isnan(samples.z[start:stop])
                value += np.log(density).sum(where=counts)
                if out is not None:
                    np.copyto(out[3, start:stop], density, where=counts)
                    describe(own, model, sweep, start - lead, out[:, start:stop])
            return value

        value, wild = sum(in_groups(work, model, chunks)), self._wild_firsts
        if out is not None:
            out[3, wild] = WILD
        return value + len(wild) * np.log(WILD)

    def _detrended(self, process: Process) -> Samples:
        if not process.shift:
            return self.samples
        z, shift = self.samples.z, np.array(process.shift, np.float32)
        return self.samples._replace(z=z - (shift @ self.series.slopes)[: len(z)])

    def _chain(self, process: Process) -> Array:
        """The tiles of transition probabilities for each kind of step, then the tables."""
        drift, diffusion = process.D1(self._mesh), process.D2(self._mesh)
        blocks, (moves, law) = len(self.grid.x) // LANES, self._motion(drift, diffusion)
        chain = aligned_zeros(TILE * (len(self._targets) + len(self._durations) * blocks))
        np.concatenate(moves, out=chain[: TILE * len(self._targets)])
        rows = tabulate(process, self.grid.x, self._durations)
        jumps = WILD * self.grid.spacing + process.jump_chance * law
        entry, lead_in = np.tile([[jumps], [law]], (1, len(self._durations), 1))
        entry[0] = law if self._start is None else self._start
        tables = chain[TILE * len(self._targets) :].reshape(-1, blocks, LANES, LANES)
        for row, values in enumerate([*rows, entry, lead_in]):
            tables[:, :, row] = values.reshape(-1, blocks, LANES)
        return chain

    def _motion(self, drift: Array, diffusion: Array) -> tuple[list[Array], Array]:
        """Each level's tiles, and the stationary law. Finite differences ask for them again."""
        key = drift.tobytes() + diffusion.tobytes()
        if (motion := self._recent.get(key)) is None:
            tiles, law = self._tiles(drift, diffusion), self._stationary_law(drift, diffusion)
            motion = [tiles[level] for level in self._levels], law
            self._recent = dict([*self._recent.items(), (key, motion)][-_REMEMBERED:])
        return motion

    def filter(self, process: Process, *nudged: Process) -> Filter:
        """An effect that is zero is followed all the same if a nudge would bring it in."""
        blurred = any(own.exposure > 0 for own in (process, *nudged))
        correlated = any(own.correlated_variance > 0 for own in (process, *nudged))
        wanted = [False, correlated, correlated, blurred, blurred, blurred and correlated]
        sums = np.flatnonzero(wanted).astype(np.uint32)
        x, exposure = self.grid.x, process.exposure
        variance = process.noise + abs(process.D2(x)) * exposure
        reach = REACH * np.maximum(np.sqrt(variance), self.grid.spacing)
        reach += abs(process.D1(x)) * exposure / 2
        low = (x - reach).reshape(-1, LANES).min(axis=1)
        high = (x + reach).reshape(-1, LANES).max(axis=1)
        size = PREDICTED + LANES * (6 if len(sums) else 1)
        chain = self._chain(process)
        thresholds = NEGLIGIBLE / (chain.reshape(-1, TILE).max(axis=1) + TINY)
        layout = x, self.grid.spacing, float(self.series.period), self._first, self._targets
        return Filter(*layout, chain, thresholds, (low + high) / 2, (high - low) / 2, sums, size)

    def _stationary_law(self, drift: Array, diffusion: Array) -> Array:
        if self.series.period or not self._held:  # x may then be anywhere
            return _spread_a_little(self.grid.spacing)
        return _spread_a_little(reflected_law(self._mesh, drift, diffusion)[::FINE])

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
                transitions(plan.rows, self._mesh, duration * drift, duration * diffusion, entries)
                summed = np.bincount(plan.places, entries, TILE * len(plan.targets))
                tiles[level] = summed.astype(float, copy=False)
        return tiles


def levels_of(series: Observations) -> tuple[int, NDArray[np.int64], NDArray[np.int16]]:
    """Levels to an octave, the levels in use, and the kind of step that leads to each sample."""
    kinds = (~series.starts).astype(np.int16)
    if series.steps is None:
        return 1, np.zeros(1, int), kinds
    # Rounding biases D2 by 0.04 / per_octave², which this holds to a fifth of its error.
    per_octave = max(int(np.ceil(0.38 * series.n**0.25)), 4)
    unrounded = per_octave * np.log2(series.steps[~series.starts])
    dither = np.arange(len(unrounded)) * _GOLDEN % 1  # so that equal steps are right on average
    levels, which = np.unique(np.floor(unrounded + dither + 1e-9).astype(int), return_inverse=True)
    kinds[~series.starts] = which + 1
    return per_octave, levels, kinds


def _rows(process: Process, x: Array, count: int, duration: float, refine: float) -> Rows:
    """What a step can reach from each of the `count` nodes in the middle of x."""
    step, spacing = np.sqrt(step_at(process, x, duration)[0]), np.gradient(x)
    diffusive = np.sqrt(2 * np.maximum(process.D2(x), 0) * duration)
    reach = REACH * np.clip(diffusive / step, 1, _MOST_STRETCH)
    farthest = abs(x) + step if count == len(x) else np.inf  # on a line, drift ends at the centre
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


def _spread_a_little(law: Array) -> Array:
    return (1 - _ANYWHERE) * law / law.sum() + _ANYWHERE / len(law)


def _starting_law(process: Process, series: Observations, grid: Grid) -> Array:
    """The rule of gaussian/beginnings.py. On a grid, many first samples also show a law's shape."""
    beginnings, shift = Beginnings(series, series.first_samples, 0, 1), np.zeros(len(series.slopes))
    mean, variance = np.ravel(beginnings.law(process.noise, shift + (process.shift or 0), FIRST))
    variance = max(variance, np.interp(mean, grid.x, grid.spacing) ** 2 / 4)
    law = _spread_a_little(grid.spacing * np.exp(-((grid.x - mean) ** 2) / (2 * variance)))
    nodes, counts = np.unique(np.searchsorted(grid.x[:-1], beginnings.z), return_counts=True)
    blur = process.noise + beginnings.error_variance + grid.spacing**2
    near = np.exp(-((grid.x[nodes, None] - grid.x) ** 2) / (2 * blur)) / np.sqrt(blur)
    rounds = min(len(beginnings.z) // _FIRSTS_PER_ROUND, _MOST_ROUNDS)
    for _ in range(rounds):  # of Richardson and Lucy's deconvolution
        law = _spread_a_little(law * (counts / (near @ law) @ near))
    return law

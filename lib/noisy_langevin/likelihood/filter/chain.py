"""A process and its instrument as the arrays that the filter reads.

Steps may last different times, and a driver may have any value during each. Both are rounded, so
that there are only a few *kinds* of step, each with its own transition matrix.
"""

from itertools import compress

import numpy as np
from langevin_paper.compilation import Array, in_threads
from langevin_paper.stationary import reflected_law
from numpy.typing import NDArray

from ...gaussian.beginnings import FIRST, Beginnings
from ...gaussian.lanes import LANES, TILE, aligned_zeros
from ...gaussian.residuals import WILD
from ...inputs.observations import Observations
from .chunks import in_groups, memory_of_filter
from .filtering import NEGLIGIBLE, PREDICTED, REACH, Filter, Samples, Sweep, forward
from .gradient import chunk_scores, empty_adjoints, transposed_tiles
from .grid import Grid
from .instrument import tabulate
from .moves import Moves
from .prediction import describe
from .process import Process
from .transitions import FINE, TINY

NUDGE = 1e-5  # the step along an axis of θ, for a finite difference
FOREVER = 1e7  # the duration of the step to a trajectory's first sample
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples spread more evenly than random numbers do
_MOST_SCATTER = 0.02  # the share of D2 that may come from rounding a driver
_ROUNDING_BIAS = 0.4  # of D2 from that, in units of 1/√n; D2's error is 1.4 or more
_WIDEST = 0.7  # that rounding, in standard deviations of the driver; it loses 4% of the information
_REMEMBERED = 16  # sets of transition matrices
_ANYWHERE = 1e-4  # the share of the starting law that is spread evenly
_FIRSTS_PER_ROUND, _MOST_ROUNDS = 20, 30  # more rounds would fit the luck of the first samples


class Chains:
    """Makes the chain of any process near the one that the grid was laid out for.

    For `smoothing`, the model is taken as true, and so a process that it holds is in equilibrium.
    Durations and drivers are rounded `detail` times more finely than a fit needs.
    """

    def __init__(
        self,
        process: Process,
        series: Observations,
        grid: Grid,
        refine: float,
        smoothing: bool,
        detail: int = 1,
    ) -> None:
        self.series, self.grid = series, grid
        per_octave, levels, kinds = levels_of(series, detail)
        drives, which = drives_of(process, series, detail)
        # Each pair of a bin of the driver and a level gets a number, if it occurs.
        used = np.zeros((len(drives), 1 + len(levels)), bool)
        if series.drives is None:
            used[0, 1:] = True
        else:
            used[which, kinds] = kinds > 0
            kinds = (np.cumsum(used).reshape(used.shape) * used).astype(np.int16)[which, kinds]
        self._moves: dict[tuple, Moves] = {}  # for each bin
        self._durations = {}
        for drive, occurs in zip(drives, used[:, 1:], strict=True):
            if occurs.any():
                layout = grid, series.period, per_octave, levels[occurs], refine
                self._moves[drive] = Moves(process.driven_by(*drive), *layout)
                self._durations[drive] = 2.0 ** (levels[occurs] / per_octave)
        errors = np.zeros(len(kinds)) if series.errors is None else series.errors
        self.samples = Samples(series.z, errors, kinds)
        late = series.first_samples[~series.starts[series.first_samples]]
        for first in () if smoothing else late:  # a trajectory that begins with a gap starts here
            kinds[series.firsts[series.track_of(first)] : first + 1] = 0
        self._wild_firsts = series.wild[kinds[series.wild] == 0]

        # A grid for predicting is vast, and jumps to all of it would add up to a real chance.
        near = abs(grid.x - np.mean(series.extent)) < np.ptp(series.extent) + 1
        self._landing = grid.spacing * near if smoothing else grid.spacing
        self._recent: dict[bytes, tuple[list[Array], Array]] = {}
        self._mesh = next(iter(self._moves.values())).mesh
        plans = [plan for moves in self._moves.values() for plan in moves.plans]
        counts = [np.zeros(len(grid.x) // LANES), *(np.diff(plan.first) for plan in plans)]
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
        is_shift = np.array([nearby.shift != process.shift for nearby in nudged])
        slopes = aligned_zeros((~is_shift).sum() * len(model.chain)).reshape(-1, len(model.chain))

        def fill(slope: Array, nearby: Process) -> None:
            slope[:] = self._chain(nearby)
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
            shifts = np.array([nearby.shift for nearby in compress(nudged, is_shift)])
            results[:, ~by_chain] = by_weights @ (process.shift - shifts).T / NUDGE
        return results

    def predict(self, process: Process, chunks: NDArray, out: NDArray | None = None) -> float:
        """log L. `out` gets each sample's prediction, residual, expected kurtosis and density."""
        model, samples = self.filter(process), self._detrended(process)

        def work(group: NDArray, sweep: Sweep) -> list[float]:
            values = []
            for lead, start, stop in group:
                part = samples.part(slice(lead, stop))
                sweep = forward(part, model, sweep, out is not None)
                density = sweep.norm[start - lead : stop - lead]
                counts = (samples.kinds[start:stop] > 0) & ~np.isnan(samples.z[start:stop])
                values.append(np.log(density).sum(where=counts))
                if out is not None:
                    np.copyto(out[3, start:stop], density, where=counts)
                    describe(part, model, sweep, start - lead, out[:, start:stop])
            return values

        value, wild = np.concatenate(in_groups(work, model, chunks)).sum(), self._wild_firsts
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
        blocks, (moves, law) = len(self.grid.x) // LANES, self._motion(process)
        chain = aligned_zeros(TILE * (len(self._targets) + (1 + len(moves)) * blocks))
        np.concatenate(moves, out=chain[: TILE * len(self._targets)])
        steps = [((0.0, 0.0), np.array([FOREVER])), *self._durations.items()]
        rows = np.hstack(
            [tabulate(process.driven_by(*u), self.grid.x, durations) for u, durations in steps]
        )
        jumps = WILD * self._landing + process.jump_chance * law
        entry, lead_in = np.tile([[jumps], [law]], (1, 1 + len(moves), 1))
        entry[0] = law if self._start is None else self._start
        tables = chain[TILE * len(self._targets) :].reshape(-1, blocks, LANES, LANES)
        for row, values in enumerate([*rows, entry, lead_in]):
            tables[:, :, row] = values.reshape(-1, blocks, LANES)
        return chain

    def _motion(self, process: Process) -> tuple[list[Array], Array]:
        """Each kind's tiles, and the stationary law. Finite differences ask for them again."""
        drift, diffusion = process.D1(self._mesh), process.D2(self._mesh)
        key = np.r_[drift, diffusion, process.couplings].tobytes()
        if (motion := self._recent.get(key)) is None:
            on_mesh = process._replace(drift=lambda _: drift, diffusion=lambda _: diffusion)
            tiles, laws = [], []
            for drive, moves in self._moves.items():
                driven = on_mesh.driven_by(*drive)
                coefficients = driven.drift(self._mesh), driven.diffusion(self._mesh)
                tiles += moves.tiles(*coefficients)
                laws.append(self._stationary_law(*coefficients))
            motion = tiles, np.mean(laws, axis=0)
            self._recent = dict([*self._recent.items(), (key, motion)][-_REMEMBERED:])
        return motion

    def filter(self, process: Process, *nudged: Process) -> Filter:
        """An effect that is zero is followed all the same if a nudge would bring it in."""
        blurred = any(nearby.exposure > 0 for nearby in (process, *nudged))
        correlated = any(nearby.correlated_variance > 0 for nearby in (process, *nudged))
        wanted = [False, correlated, correlated, blurred, blurred, blurred and correlated]
        sums = np.flatnonzero(wanted).astype(np.uint32)
        x, exposure = self.grid.x, process.exposure
        extremes = [process.driven_by(drive) for drive in self.series.extreme_drives]
        drift, diffusion = np.abs([[driven.D1(x), driven.D2(x)] for driven in extremes]).max(axis=0)
        variance = process.white(x) + process.correlated_variance + diffusion * exposure
        reach = REACH * np.maximum(np.sqrt(abs(variance)), self.grid.spacing)
        reach += drift * exposure / 2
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


def levels_of(
    series: Observations, detail: int = 1
) -> tuple[int, NDArray[np.int64], NDArray[np.int16]]:
    """Levels to an octave, the levels in use, and the kind of step that leads to each sample."""
    kinds = (~series.starts).astype(np.int16)
    if series.steps is None:
        return 1, np.zeros(1, int), kinds
    # Rounding biases D2 by 0.04 / per_octave², which this holds to a fifth of its error.
    per_octave = detail * max(int(np.ceil(0.38 * series.n**0.25)), 4)
    unrounded = per_octave * np.log2(series.steps[~series.starts])
    dither = np.arange(len(unrounded)) * _GOLDEN % 1  # so that equal steps are right on average
    levels, which = np.unique(np.floor(unrounded + dither + 1e-9).astype(int), return_inverse=True)
    kinds[~series.starts] = which + 1
    return per_octave, levels, kinds


def drives_of(
    process: Process, series: Observations, detail: int = 1
) -> tuple[list[tuple], NDArray[np.intp]]:
    """The driver in bins, each as its mean and variance; and which acts before each sample.

    Within a bin, the driver counts as more diffusion. That is right if it is new at each step.
    """
    if series.drives is None:
        return [(0.0, 0.0)], np.zeros(0, np.intp)
    drives, (push, activity) = series.drives_before(np.arange(len(series.z))), process.couplings
    # A bin of width w has the variance w²/12. Each unit of that raises D2 by these shares:
    by_push = push**2 / (2 * process.typical_D2 * np.median(np.exp(activity * drives)))
    by_activity = activity**2 / 2
    # A slow driver errs alike for several steps, which adds as many times more than is counted.
    lasting = max(drives.var() / (np.diff(drives).var() + TINY) - 1 / 2, 0)
    uncounted = by_push * min(lasting, memory_of_filter(process, series))
    harm = (by_push + by_activity) / _MOST_SCATTER + uncounted * np.sqrt(series.n) / _ROUNDING_BIAS
    width = min(np.sqrt(12 / (harm + TINY)), _WIDEST * drives.std()) or 1
    which = np.unique(np.rint(detail * drives / width), return_inverse=True)[1]
    means = np.bincount(which, drives) / np.bincount(which)
    variances = np.bincount(which, (drives - means[which]) ** 2) / np.bincount(which)
    return list(zip(means, variances, strict=True)), which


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

"""The forward recursion of the hidden Markov chain on a grid: predict, weigh, normalise.

Nodes come in blocks of eight, and only the blocks where x may be are visited. Every sample has a
tiny chance to be an outlier, and every step to be a jump. No sample is then impossible, and the
likelihood is smooth in the parameters.
"""

from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array, inline, kernel, loop
from numpy.typing import NDArray

from ...gaussian.lanes import (
    LANES,
    TILE,
    add,
    aligned_zeros,
    load,
    maximum,
    spread,
    store,
    through,
    total,
    wrap,
)
from ...gaussian.residuals import WILD
from .instrument import ENTRY, LEAD_IN, VARIANCE, forecast, normal, update

REACH = 7.5  # a Gaussian is followed for this many standard deviations
_DOUBT = 1e-6  # the chance of an outlier from which the filter keeps that alternative open
NEGLIGIBLE = 1e-11  # a smaller flow of probability from one block to another is dropped
# A record holds one block at one time. It begins with the filtered law p. Under white noise the
# rest is the weight, its ∂/∂σ² and the predicted law; otherwise p<η>, p<η²> and six predicted sums.
PREDICTED = 3 * LANES


class Samples(NamedTuple):
    z: Array
    errors: Array  # each sample's own standard deviation
    kinds: NDArray[np.int16]  # which duration the step to each sample has; 0 starts a trajectory

    def part(self, span: slice) -> "Samples":
        return Samples(self.z[span], self.errors[span], self.kinds[span])


class Filter(NamedTuple):
    """One model on one grid. Its chain holds tiles of transition probabilities, then the tables.

    For a step of a given kind, block b has the row kind · blocks + b. Its tiles are those from
    tiles[row] to tiles[row + 1], and its table is tile number tiles[-1] + row.
    """

    x: Array
    spacing: Array
    period: float  # 0 on a line
    tiles: NDArray[np.uint32]
    targets: NDArray[np.uint32]  # the block that each tile leads to
    chain: Array
    thresholds: Array  # for each tile, the least probability of its source that is worth moving
    centres: Array  # of the blocks
    radii: Array  # how far from its centre a block can explain y
    sums: NDArray[np.uint32]  # which predicted sums, besides the first, the instrument needs
    size: int  # of a record


class Sweep(NamedTuple):
    """What a forward pass leaves. Sample t has the records from first[t + 1] to first[t + 2]."""

    first: NDArray[np.uint32]
    norm: Array  # the density of each sample given its past
    trust: Array  # 1 where a sample was weighed, else 0
    blocks: NDArray[np.uint32]  # of each record
    masses: Array  # its probability
    records: Array


@kernel
def empty_sweep(model: Filter, length: int) -> Sweep:
    """For up to `length` samples, with as many records as they usually need."""
    capacity = 8 * length + 2 * len(model.centres)
    return Sweep(
        np.zeros(length + 2, np.uint32),
        np.zeros(length),
        np.zeros(length),
        np.zeros(capacity, np.uint32),
        np.zeros(capacity),
        aligned_zeros(capacity * model.size),
    )


@kernel
def forward(samples: Samples, model: Filter, sweep: Sweep, everywhere: bool) -> Sweep:
    """Filter from the law in the records before first[1], or afresh if there are none.

    Returns `sweep`, or a roomier one. With `everywhere`, the whole predicted law is recorded,
    and not only the part near each sample.
    """
    latest, scratch = np.full(len(model.centres), -1), aligned_zeros(6 * LANES)
    while not _forward(samples, model, sweep, everywhere, latest, scratch):
        old, sweep = sweep, empty_sweep(model, 2 * len(sweep.norm))
        sweep.first[1] = old.first[1]
        for record in range(old.first[1]):
            sweep.blocks[record], sweep.masses[record] = old.blocks[record], old.masses[record]
        for i in range(old.first[1] * model.size):
            sweep.records[i] = old.records[i]
        latest.fill(-1)
    return sweep


@loop
def _forward(
    samples: Samples, model: Filter, sweep: Sweep, everywhere: bool, latest: NDArray, scratch: Array
) -> bool:
    """`latest` is each block's latest record. Returns False if the records run out."""
    for t in range(len(samples.z)):
        begin = sweep.first[t + 1]
        if begin + len(latest) > len(sweep.blocks):
            return False
        now = step_to(samples, model, sweep, t)
        sweep.first[t + 2], sweep.trust[t] = begin, now.observed
        _predict(model, sweep, now, True, everywhere, latest, scratch)
        density = _weigh(model, sweep, now, begin)
        if density * _DOUBT < now.floor:
            near_end = sweep.first[t + 2]
            if not everywhere:
                _predict(model, sweep, now, False, True, latest, scratch)
            _jump(model, sweep, now, latest)
            density += _weigh(model, sweep, now, near_end)
        if not density > now.floor / 2:  # the sharpened noise is negative in places
            sweep.trust[t] = 0.0
            density = _weigh(model, sweep, now, begin)
        _normalise(model, sweep, t, density)
    return True


class Step(NamedTuple):
    t: int
    y: float  # 0 if the sample is missing
    error: float
    observed: bool
    floor: float  # the weight that every node gets, whatever y is
    row: int  # of block 0, for this kind of step
    entry: int  # where its table says how x may arrive from nowhere


@inline
def step_to(samples: Samples, model: Filter, sweep: Sweep, t: int) -> Step:
    has_past = sweep.first[t + 1] > sweep.first[t]
    row = samples.kinds[t] * len(model.centres) if has_past else 0
    entry = LEAD_IN if samples.kinds[t] and not has_past else ENTRY
    if np.isnan(samples.z[t]):
        return Step(t, 0.0, 0.0, False, 1.0, row, entry)
    return Step(t, samples.z[t], samples.errors[t], True, WILD, row, entry)


@inline
def table_of(model: Filter, now: Step, block: int) -> int:
    return (model.tiles[len(model.tiles) - 1] + now.row + block) * TILE


@inline
def offset_to(model: Filter, now: Step, block: int) -> Any:
    """y - x, the short way round on a ring."""
    return wrap(now.y - load(model.x, block * LANES), model.period)


@inline
def _is_near(model: Filter, now: Step, block: int) -> bool:
    offset = now.y - model.centres[np.uint64(block)]
    if model.period:
        offset -= model.period * np.rint(offset / model.period)
    return abs(offset) < model.radii[np.uint64(block)] + REACH * now.error


@inline
def _record_for(model: Filter, sweep: Sweep, now: Step, block: int, latest: NDArray) -> int:
    """The block's record at this time. A new one holds just the chance of a jump to there."""
    if latest[block] < sweep.first[now.t + 1]:
        record = latest[block] = sweep.first[now.t + 2]
        sweep.first[now.t + 2] += 1
        sweep.blocks[record] = block
        at = record * model.size
        for row in range(PREDICTED + LANES, model.size, LANES):
            store(sweep.records, at + row, spread(0.0))
        entry = load(model.chain, table_of(model, now, block) + now.entry)
        store(sweep.records, at + PREDICTED, entry)
    return latest[block]


@inline
def carried(model: Filter, sweep: Sweep, now: Step, record: int, scratch: Array) -> None:
    """What a block carries through a step: p times the means of 1, η, η², d, d² and ηd."""
    at = record * model.size
    mass = load(sweep.records, at)
    store(scratch, 0, mass)
    if len(model.sums):
        eta = load(sweep.records, at + LANES)
        d = -1.0 * offset_to(model, now, sweep.blocks[record])
        square = load(sweep.records, at + 2 * LANES)
        for k, value in enumerate((eta, square, mass * d, mass * d * d, eta * d), 1):
            store(scratch, k * LANES, value)


@inline
def _predict(
    model: Filter, sweep: Sweep, now: Step, near: bool, far: bool, latest: NDArray, scratch: Array
) -> None:
    """Push the last law through one step, into the blocks that are near y, or far, or both."""
    for source in range(sweep.first[now.t], sweep.first[now.t + 1]):
        mass, row = sweep.masses[source], np.uint32(now.row + sweep.blocks[source])
        if mass < NEGLIGIBLE:
            continue
        carried(model, sweep, now, source, scratch)
        for tile in range(model.tiles[row], model.tiles[row + 1]):
            target = model.targets[tile]
            wanted = near if _is_near(model, now, target) else far
            if mass < model.thresholds[tile] or not wanted:
                continue
            at = _record_for(model, sweep, now, target, latest) * model.size + PREDICTED
            add(sweep.records, at, through(model.chain, tile * TILE, scratch, 0))
            for k in model.sums:
                moved = through(model.chain, tile * TILE, scratch, k * LANES)
                add(sweep.records, at + k * LANES, moved)


@inline
def _jump(model: Filter, sweep: Sweep, now: Step, latest: NDArray) -> None:
    """Open the blocks where a trajectory may start, or where a jump would explain y."""
    for block in range(len(latest)):
        if now.row == 0 or (now.observed and _is_near(model, now, block)):
            _record_for(model, sweep, now, block, latest)


@inline
def _weigh(model: Filter, sweep: Sweep, now: Step, begin: int) -> float:
    """Bayes' rule for the records from `begin` on. Returns their share of the density of y."""
    records, trust, density = sweep.records, sweep.trust[now.t], spread(0.0)
    for record in range(begin, sweep.first[now.t + 2]):
        at, block = record * model.size, sweep.blocks[record]
        offset, table = offset_to(model, now, block), table_of(model, now, block)
        spacing, mass = load(model.spacing, block * LANES), load(records, at + PREDICTED)
        if len(model.sums) == 0:
            variance = load(model.chain, table + VARIANCE) + now.error**2
            value, _, curvature, _, _ = normal(offset, variance, spacing)
            weight = trust * value + now.floor
            store(records, at + LANES, weight)
            store(records, at + 2 * LANES, 0.5 * trust * curvature)
        else:
            expected = forecast(records, at + PREDICTED, model.chain, table, offset, now.error)
            weight, first, second = update(expected, spacing, trust, now.floor)
            store(records, at + LANES, mass * first)
            store(records, at + 2 * LANES, mass * second)
        store(records, at, mass * weight)
        density = density + mass * weight
    return total(density)


@inline
def _normalise(model: Filter, sweep: Sweep, t: int, density: float) -> None:
    sweep.norm[t], inverse = density, 1 / density
    for record in range(sweep.first[t + 1], sweep.first[t + 2]):
        at = record * model.size
        for row in range(0, PREDICTED, LANES):
            store(sweep.records, at + row, load(sweep.records, at + row) * inverse)
        law = load(sweep.records, at)
        sweep.masses[record] = total(maximum(law, -1.0 * law))

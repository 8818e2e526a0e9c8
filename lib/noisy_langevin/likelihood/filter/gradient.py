"""The backward recursion: the derivative of log L with respect to every entry of the chain.

It is the chain rule through the filter, last sample first. On the way it turns each filtered law
into the law of x given all samples.
"""

from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array, inline, kernel, loop
from numpy.typing import NDArray

from ...gaussian.lanes import (
    LANES,
    TILE,
    add,
    aligned,
    aligned_zeros,
    load,
    spread,
    store,
    through,
    total,
)
from .filtering import (
    NEGLIGIBLE,
    PREDICTED,
    Filter,
    Samples,
    Step,
    Sweep,
    carried,
    forward,
    offset_to,
    step_to,
    table_of,
)
from .instrument import (
    ENTRY,
    VARIANCE,
    back_through_forecast,
    back_through_update,
    forecast,
    normal,
)


class Adjoints(NamedTuple):
    """The *adjoint* of a value is the derivative of log L with respect to it."""

    chain: Array
    touched: NDArray[np.bool_]  # the tiles of `chain` that are not zero
    future: Array  # those of p, p<η> and p<η²> after the sample at hand, block by block
    z: Array  # those of the samples at hand; empty if they are not wanted
    # Working memory:
    transposed: Array  # the chain's tiles
    latest: NDArray[np.int64]  # each block's record at the time at hand
    scratch: Array


def transposed_tiles(model: Filter) -> Array:
    return aligned(model.chain.reshape(-1, LANES, LANES).swapaxes(1, 2))


def empty_adjoints(model: Filter, transposed: Array, samples: int = 0) -> Adjoints:
    """As after the last sample."""
    blocks = len(model.centres)
    future = np.zeros((blocks, 3, LANES))
    future[:, 0] = 1
    return Adjoints(
        aligned_zeros(len(transposed)),
        np.zeros(len(transposed) // TILE, bool),
        aligned(future),
        np.zeros(samples),
        transposed,
        np.zeros(blocks, np.int64),
        aligned_zeros(12 * LANES),
    )


@kernel
def chunk_scores(
    samples: Samples,
    model: Filter,
    chunks: NDArray,
    sweep: Sweep,
    slopes: Array,
    moves: NDArray[np.float32],
    adjoints: Adjoints,
) -> Array:
    """log p(chunk | lead-in), then its derivatives, for each chunk.

    They are along each row of `slopes`, which change the chain, and of `moves`, which add to z.
    A row of `chunks` says where the lead-in begins, where the chunk begins, and where it ends.
    The first sample of each trajectory is a lead-in too.
    """
    results = np.zeros((len(chunks), 1 + len(slopes) + len(moves)))
    for i in range(len(chunks)):
        part = slice(chunks[i, 0], chunks[i, 2])
        chunk = Samples(samples.z[part], samples.errors[part], samples.kinds[part])
        sweep = forward(chunk, model, sweep, False)
        lead, end = chunks[i, 1] - chunks[i, 0], len(chunk.z)
        for t in range(end - 1, -1, -1):
            if t > 0 and chunk.kinds[t] > 0:
                continue
            # What follows is conditional on the samples before this one.
            given = max(t + 1, lead)
            for later in range(given, end):
                results[i, 0] += np.log(sweep.norm[later])
            adjoints.future.fill(0.0)
            _shift_future(adjoints, 1.0)
            backward(chunk, model, sweep, adjoints, given, end)
            _shift_future(adjoints, -1.0)  # which subtracts the derivative of log p(given samples)
            backward(chunk, model, sweep, adjoints, t, given)
            end = t
        _collect(adjoints, slopes, results[i])
        for k in range(len(moves)):
            for t in range(len(chunk.z)):
                results[i, 1 + len(slopes) + k] += adjoints.z[t] * moves[k, chunks[i, 0] + t]
    return results


@inline
def _shift_future(adjoints: Adjoints, amount: float) -> None:
    for at in range(0, len(adjoints.future), 3 * LANES):
        add(adjoints.future, at, spread(amount))


@loop
def _collect(adjoints: Adjoints, slopes: Array, result: Array) -> None:
    """Add slopes · adjoints to result[1:], and clear the adjoints."""
    for tile in range(len(adjoints.touched)):
        if adjoints.touched[tile]:
            for k in range(len(slopes)):
                sums, slope = spread(0.0), k * len(adjoints.chain)
                for at in range(tile * TILE, (tile + 1) * TILE, LANES):
                    sums = sums + load(adjoints.chain, at) * load(slopes, slope + at)
                result[1 + k] += total(sums)
            for at in range(tile * TILE, (tile + 1) * TILE, LANES):
                store(adjoints.chain, at, spread(0.0))
            adjoints.touched[tile] = False


@loop
def backward(
    samples: Samples, model: Filter, sweep: Sweep, adjoints: Adjoints, begin: int, end: int
) -> None:
    """Go back through the samples from end - 1 to `begin`."""
    adjoints.latest.fill(len(sweep.blocks))
    for t in range(end - 1, begin - 1, -1):
        now = step_to(samples, model, sweep, t)
        by_jumping = _unweigh(model, sweep, now, adjoints)
        for source in range(sweep.first[t], sweep.first[t + 1]):
            if sweep.masses[source] >= NEGLIGIBLE:
                _unpredict(model, sweep, now, source, by_jumping, adjoints)


@inline
def _unweigh(model: Filter, sweep: Sweep, now: Step, adjoints: Adjoints) -> float:
    """Replace the predicted sums by the derivatives with respect to them.

    Returns the part of the future that a jump, or a new trajectory, accounts for.
    """
    records, future, by_jumping = sweep.records, adjoints.future, spread(0.0)
    on_chain, inverse, on_z = adjoints.chain, 1 / sweep.norm[now.t], spread(0.0)
    for record in range(sweep.first[now.t + 1], sweep.first[now.t + 2]):
        if sweep.masses[record] < NEGLIGIBLE:
            continue
        at, block = record * model.size, sweep.blocks[record]
        table, predicted = table_of(model, now, block), at + PREDICTED
        mass, later = load(records, predicted), load(future, 3 * block * LANES)
        offset, spacing = offset_to(model, now, block), load(model.spacing, block * LANES)
        if len(model.sums) == 0:
            if len(adjoints.z):
                variance = load(model.chain, table + VARIANCE) + now.error**2
                falling = normal(offset, variance, spacing)[1] * (sweep.trust[now.t] * inverse)
                on_z = on_z - mass * later * falling
            value = later * load(records, at + LANES)
            add(on_chain, table + VARIANCE, mass * later * load(records, at + 2 * LANES))
            store(records, predicted, value)
        else:
            on_eta = load(future, (3 * block + 1) * LANES) * inverse
            on_square = load(future, (3 * block + 2) * LANES) * inverse
            on_update = later * inverse, on_eta, on_square
            expected = forecast(records, predicted, model.chain, table, offset, now.error)
            found = back_through_update(expected, spacing, sweep.trust[now.t], now.floor, on_update)
            back_through_forecast(found, records, predicted, model.chain, table, offset, on_chain)
            value, on_z = found[0], on_z + mass * found[1]
        store(records, at, mass * value)
        by_jumping = by_jumping + load(model.chain, table + ENTRY) * load(records, predicted)
        if now.row == 0:
            add(on_chain, table + now.entry, load(records, predicted))
        adjoints.latest[block], adjoints.touched[table // TILE] = record, True
    if len(adjoints.z):
        adjoints.z[now.t] = total(on_z)
    return total(by_jumping)


@inline
def _unpredict(
    model: Filter, sweep: Sweep, now: Step, source: int, by_jumping: float, adjoints: Adjoints
) -> None:
    """Add the derivatives with respect to one block's tiles, and find that block's future."""
    block, scratch = sweep.blocks[source], adjoints.scratch
    carried(model, sweep, now, source, scratch)
    back = 6 * LANES  # where the derivatives with respect to what is carried are summed
    for k in range(1, 6 if len(model.sums) else 0):
        store(scratch, back + k * LANES, spread(0.0))
    on_mass, row = spread(by_jumping), np.uint32(now.row + block)
    for tile in range(model.tiles[row], model.tiles[row + 1]):
        target = adjoints.latest[model.targets[tile]]
        if sweep.masses[source] < model.thresholds[tile] or target >= sweep.first[now.t + 2]:
            continue
        adjoints.touched[tile], at = True, target * model.size + PREDICTED
        on_mass = on_mass + _back_through(adjoints, tile, 0, sweep.records, at)
        for k in model.sums:
            returned = _back_through(adjoints, tile, k * LANES, sweep.records, at + k * LANES)
            add(scratch, back + k * LANES, returned)
    at = 3 * block * LANES
    if len(model.sums):
        d = -1.0 * offset_to(model, now, block)
        on_d = load(scratch, back + 3 * LANES) + d * load(scratch, back + 4 * LANES)
        on_eta = load(scratch, back + LANES) + d * load(scratch, back + 5 * LANES)
        on_mass = on_mass + d * on_d
        store(adjoints.future, at + LANES, on_eta)
        store(adjoints.future, at + 2 * LANES, load(scratch, back + 2 * LANES))
    store(adjoints.future, at, on_mass)


@inline
def _back_through(adjoints: Adjoints, tile: int, source: int, records: Array, target: int) -> Any:
    """For target = source @ tile: adds to the tile's adjoint, and returns that of the source."""
    at, later = tile * TILE, load(records, target)
    for row in range(LANES):
        add(adjoints.chain, at + row * LANES, later * adjoints.scratch[np.uint64(source + row)])
    return through(adjoints.transposed, at, records, target)

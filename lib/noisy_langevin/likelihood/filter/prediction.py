"""The moments of each sample given its past, from a forward pass on the grid."""

from typing import Any

import numpy as np
from langevin_paper.compilation import inline, loop
from numpy.typing import NDArray

from ...gaussian.lanes import LANES, load, spread, total
from .filtering import PREDICTED, Filter, Samples, Sweep, offset_to, step_to, table_of
from .instrument import VARIANCE, forecast


@loop
def describe(samples: Samples, model: Filter, sweep: Sweep, begin: int, out: NDArray) -> None:
    """Fill in the columns (prediction, residual, kurtosis) for the samples from `begin` on."""
    for t in range(begin, len(samples.z)):
        now = step_to(samples, model, sweep, t)
        if not now.observed or now.row == 0:
            continue
        mean, second, third, fourth, least = _miss_moments(model, sweep, now)
        variance = max(second - mean**2, least)
        fourth += -4 * third * mean + 6 * second * mean**2 - 3 * mean**4
        out[0, t - begin] = now.y - mean
        out[1, t - begin] = mean / np.sqrt(variance)
        out[2, t - begin] = fourth / variance**2


@inline
def _miss_moments(model: Filter, sweep: Sweep, now: Any) -> tuple:
    """The first four moments of y less its forecast, and the least variance that nodes resolve."""
    first = second = third = fourth = resolution = spread(0.0)
    for record in range(sweep.first[now.t + 1], sweep.first[now.t + 2]):
        at, block = record * model.size + PREDICTED, sweep.blocks[record]
        miss, table = offset_to(model, now, block), table_of(model, now, block)
        variance = load(model.chain, table + VARIANCE) + now.error**2
        if len(model.sums):
            miss, variance = forecast(sweep.records, at, model.chain, table, miss, now.error)[:2]
        mass, square = load(sweep.records, at), miss * miss
        spacing = load(model.spacing, block * LANES)
        first = first + mass * miss
        second = second + mass * (square + variance)
        third = third + mass * miss * (square + 3.0 * variance)
        fourth = fourth + mass * (square * (square + 6.0 * variance) + 3.0 * variance * variance)
        resolution = resolution + mass * spacing * spacing
    return total(first), total(second), total(third), total(fourth), total(resolution) / 12

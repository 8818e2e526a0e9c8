"""The hidden path given the whole measured series, on a grid."""

from collections.abc import Iterator

import numpy as np
from langevin_paper.compilation import Array, kernel
from numpy.typing import NDArray

from ...gaussian.lanes import LANES, load, spread, total
from ...gaussian.residuals import OUTLYING
from ...physics.curves import wrapped
from .chain import Chains
from .filtering import NEGLIGIBLE, Samples, Sweep, empty_sweep, forward
from .gradient import backward, empty_adjoints, transposed_tiles
from .process import Process

_CHUNK = 4096  # samples whose records are held at once
_SHARP = 0.2  # in spacings; with less noise, a sample says more than the grid resolves


def _smoothed(process: Process, chains: Chains) -> Iterator[tuple[slice, Sweep, int]]:
    """Chunks, the last first. Each has a sweep that holds its laws, in records of this size."""
    model, n = chains.filter(process), len(chains.samples.z)
    parts = [slice(start, min(start + _CHUNK, n)) for start in range(0, n, _CHUNK)]
    sweep = empty_sweep(model, _CHUNK)
    # Only the law at the start of each chunk is kept; the way back recomputes the rest.
    laws: list[tuple] = [(sweep.blocks[:0], sweep.masses[:0], sweep.records[:0])]

    def filtered(index: int, sweep: Sweep) -> tuple[Samples, Sweep]:
        samples = chains.samples.part(parts[index])
        columns: tuple = sweep.blocks, sweep.masses, sweep.records
        for column, values in zip(columns, laws[index], strict=True):
            column[: len(values)] = values
        sweep.first[1] = len(laws[index][0])
        return samples, forward(samples, model, sweep, False)

    for index in range(len(parts) - 1):
        _, sweep = filtered(index, sweep)
        last = slice(sweep.first[_CHUNK], sweep.first[_CHUNK + 1])
        records = sweep.records.reshape(-1, model.size)[last].flatten()
        laws.append((sweep.blocks[last].copy(), sweep.masses[last].copy(), records))

    adjoints = empty_adjoints(model, transposed_tiles(model))
    for index in reversed(range(len(parts))):
        samples, sweep = filtered(index, sweep)
        backward(samples, model, sweep, adjoints, 0, len(samples.z))
        yield parts[index], sweep, model.size


def laws_at(process: Process, chains: Chains, samples: NDArray) -> Iterator[tuple[int, Array]]:
    """Each of these samples, with the probability of each node."""
    for part, sweep, size in _smoothed(process, chains):
        for t in samples[(part.start <= samples) & (samples < part.stop)]:
            records = np.arange(*sweep.first[t - part.start + np.array([1, 2])])
            records = records[sweep.masses[records] >= NEGLIGIBLE]
            law = np.zeros((len(chains.grid.x) // LANES, LANES))
            law[sweep.blocks[records]] = sweep.records.reshape(-1, size)[records, :LANES].clip(0)
            yield t, law.ravel() / law.sum()


def smooth(process: Process, chains: Chains) -> tuple[Array, Array]:
    """The mean and variance of x at each sample."""
    z, x, ring = chains.samples.z, chains.grid.x, chains.series.period
    functions = np.array([np.ones(len(x)), *((np.cos(x), np.sin(x)) if ring else (x, x**2))])
    moments, ordinary = np.empty((3, len(z))), np.empty(len(z), bool)
    for part, sweep, size in _smoothed(process, chains):
        moments[:, part] = _expectations(sweep, len(z[part]), size, functions)
        ordinary[part] = sweep.norm[: len(z[part])] > OUTLYING
    first, second = moments[1:] / moments[0]
    if ring:  # as for a wrapped normal law
        mean, variance = np.arctan2(second, first), -np.log(np.maximum(first**2 + second**2, 1e-9))
    else:
        mean, variance = first, second - first**2
    if not (process.exposure or process.correlated_variance):
        sigma = np.sqrt(process.white(np.nan_to_num(z)) + chains.samples.errors**2)
        sharp = ordinary & ~np.isnan(z) & (sigma < _SHARP * np.interp(z, x, chains.grid.spacing))
        shift = wrapped(mean - z, ring) if ring else mean - z
        mean[sharp], variance[sharp] = (z + np.clip(shift, -sigma, sigma))[sharp], sigma[sharp] ** 2
    return mean, np.maximum(variance, 0)


@kernel
def _expectations(sweep: Sweep, length: int, size: int, functions: Array) -> Array:
    """The mean of each row of `functions` (values at the nodes) under each recorded law."""
    count, nodes = functions.shape
    means = np.empty((count, length))
    for t in range(length):
        for k in range(count):
            sums = spread(0.0)
            for record in range(sweep.first[t + 1], sweep.first[t + 2]):
                if sweep.masses[record] >= NEGLIGIBLE:
                    values = load(functions, k * nodes + sweep.blocks[record] * LANES)
                    sums = sums + load(sweep.records, record * size) * values
            means[k, t] = total(sums)
    return means

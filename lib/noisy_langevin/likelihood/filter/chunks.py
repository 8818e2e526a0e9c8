"""Cutting a series into chunks, each with a *lead-in* of the samples before it.

The filter forgets its start quickly, so log p(chunk | all before) is log p(chunk | lead-in).
Chunks then run in parallel and in little memory, and their scores are uncorrelated.
"""

from collections.abc import Callable

import numba
import numpy as np
from langevin_paper.compilation import in_threads
from numpy.typing import NDArray

from ...inputs.observations import Observations
from ...results.statistics import CHUNKS
from .filtering import Filter, empty_sweep
from .process import Process

# The records of a chunk must stay in the processor's cache. Where the scatter of the chunks is
# wanted, they are shorter still, so that a subsample holds many.
_LONGEST_CHUNK, _LONGEST_SCORED = 2304, 768
_LEAST_LEAD, _FORGETTING, _LONGEST_LEAD = 6, 4, 4096  # in samples, e-foldings and samples
_MOST_LEADING = 4  # a lead-in over its chunk; where chunks are plenty, the inverse of that
_FEW_CHUNKS = 8  # fixed, so that no result depends on the number of threads
_GROUP, _MOST_TURNS = 20_000, 8  # samples in a group, and groups for a thread; they even the load


def memory_of_filter(process: Process, series: Observations) -> float:
    """The filter averages over about σ/s samples, and correlated noise takes longer to average."""
    noise = process.variance + process.correlated_variance * (1 + 2 * process.correlation_time)
    if series.errors is not None:
        noise += np.nanmedian(series.errors) ** 2
    return max(np.sqrt(noise / process.typical_D2) + (process.correlation_time - 1), 0)


def lead_in(process: Process, series: Observations) -> int:
    """The samples, gaps included, in which the filter forgets its start."""
    present = _LEAST_LEAD + _FORGETTING * memory_of_filter(process, series)
    return int(min(present * len(series.z) / series.n, _LONGEST_LEAD))


def chunks_for(
    process: Process,
    series: Observations,
    most: float = np.inf,
    count: int = CHUNKS,
    longest: int = _LONGEST_SCORED,
) -> NDArray[np.int64]:
    """Rows (start of the lead-in, start, stop) that hold about `most` samples, evenly spread."""
    lead = lead_in(process, series)
    share = min(most / series.n, 1)
    shortest, longest = lead / _MOST_LEADING, max(longest, _MOST_LEADING * lead)
    size = np.clip(share * len(series.z) / count, shortest, longest)
    edges = np.linspace(0, len(series.z), int(np.ceil(len(series.z) / size)) + 1).astype(int)
    chunks = np.column_stack([np.maximum(edges[:-1] - lead, 0), edges[:-1], edges[1:]])
    # A trajectory forgets all that went before its start.
    chunks[:, 0] = np.maximum(chunks[:, 0], series.firsts[series.track_of(chunks[:, 1])])
    if series.n < len(series.z):
        chunks = chunks[np.logical_or.reduceat(~np.isnan(series.z), edges[:-1])]
    return chunks[:: max(int(series.n / most), 1)].copy()


def long_chunks_for(process: Process, series: Observations, most: float = np.inf) -> NDArray:
    """Where their scatter is not needed, long chunks spend less of a pass on lead-ins."""
    return chunks_for(process, series, most, _FEW_CHUNKS, _LONGEST_CHUNK)


def in_groups(work: Callable, model: Filter, chunks: NDArray) -> list:
    """work(group, sweep) for each group of chunks, in threads. The sweep holds any one chunk."""
    lengths, threads = chunks[:, 2] - chunks[:, 0], numba.config.NUMBA_NUM_THREADS
    count = threads * int(np.clip(lengths.sum() // (threads * _GROUP), 1, _MOST_TURNS))
    groups = np.array_split(chunks, min(count, len(chunks)))
    return in_threads(lambda group: work(group, empty_sweep(model, int(lengths.max()))), groups)

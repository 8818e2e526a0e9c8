"""A measured record, and simulations of it from any kind of model."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.series import Units, trajectories_of
from langevin_paper.simulation import start_of
from numpy.typing import NDArray

from .. import inertia, multivariate
from ..inertia.paths import simulator
from ..inputs.observations import observe
from ..inputs.time_index import Timed
from ..physics.laws import stationary_law
from ..physics.simulation import unit_noise
from ..physics.tabulated import table_for, tabulated_path
from ..reconstruction.paths import denoise
from ..trends.detrending import baseline_of

_HEAD = 30  # samples that show where a track begins
_FORGOTTEN = 20  # relaxation times; a longer pause changes nothing, and is slow to simulate
_DIVERGED = 1e6  # the range of a simulation, over that of the record
_PRECISION = 1000  # the substeps leave no bias that so many samples would show: about 0.3%


class Record(NamedTuple):
    """The samples that are neither missing nor wild."""

    y: Array  # [component, sample]
    waits: Array  # the time before each sample; inf where a track begins
    baseline: Array
    errors: Array
    units: Units
    even: bool
    period: float | None


def record_of(components: list[Timed], model: Any) -> Record:
    period, baseline = getattr(model, "period", None), getattr(model, "baseline", None)
    baseline = baseline_of(observe(components[0], period), baseline)
    series, *others = (observe(given, period, less=baseline) for given in components)
    usable = reduce(np.intersect1d, [other.usable for other in others], series.usable)
    y = np.array([np.concatenate(trajectories_of(given.y))[usable] for given in components])
    units, even = series.units, series.steps is None
    errors = np.zeros(len(usable)) if series.errors is None else units.scale * series.errors[usable]
    return Record(y, units.dt * series.waits(usable), baseline[usable], errors, units, even, period)


def imitations(record: Record, model: Any, copies: int, rng: Any) -> Array:
    """Simulated readings, as [component, copy, sample].

    Each track begins where the measured one did, since a fit too takes that as given.
    """
    tracks = np.split(np.arange(len(record.waits)), np.flatnonzero(np.isinf(record.waits))[1:])
    imitate = _of_several if isinstance(model, multivariate.Model) else _of_one
    y = np.concatenate(list(imitate(record, model, tracks, copies, rng)), axis=2)
    if not np.ptp(y) < _DIVERGED * np.ptp(record.y):
        raise ValueError("The path diverges.")
    return y


def _of_several(record: Record, model: Any, tracks: list, copies: int, rng: Any) -> Iterator[Array]:
    for track in tracks:
        slots = np.rint(_times(record, track) / record.units.dt).astype(int)
        arguments, start = (model, slots[-1] + 1, record.units.dt, rng), record.y[:, track[0]]
        ys = [multivariate.simulate(*arguments, x0=start)[1][slots] for _ in range(copies)]
        yield np.transpose(ys, (2, 0, 1))


def _of_one(record: Record, model: Any, tracks: list, copies: int, rng: Any) -> Iterator[Array]:
    model = replace(model, baseline=None)
    starts = _starts(record, model, [track[:_HEAD] for track in tracks], rng)
    if isinstance(model, inertia.Model):
        paths = simulator(model, record.y[0] - record.baseline, rng)
    else:
        paths = _first_order(model, starts[:, 0], record.units, rng)
    for track, start in zip(tracks, starts, strict=True):
        y = paths(np.r_[0, record.waits[track[1:]]], start, copies)
        y += np.hypot(model.sigma, record.errors[track]) * rng.standard_normal(y.shape)
        yield y[None] + record.baseline[track]


def _times(record: Record, track: NDArray) -> Array:
    return np.r_[0, np.cumsum(record.waits[track[1:]])]


def _starts(record: Record, model: Any, heads: list[NDArray], rng: Any) -> Array:
    """[track, x or v], drawn given the first readings. A reading itself would add its noise."""
    y = [record.y[0, head] - record.baseline[head] for head in heads]
    times = [_times(record, head) for head in heads]
    smooth: Any = inertia.denoise if isinstance(model, inertia.Model) else denoise
    found = smooth(y, None, model, times=times, errors=[record.errors[head] for head in heads])
    means, sds = np.split(np.array([[track[0] for track in own] for own in found]), 2)
    return rng.normal(means, sds).T


def _first_order(model: Any, starts: Array, units: Units, rng: Any) -> Callable:
    (model, origin), dt = model._local(), units.dt
    starts = starts - origin
    # A table that reaches the farthest start reaches them all. None may lie beyond a root of D2.
    distances = np.where(model.D2(starts) > 0, abs(starts - units.centre + origin), -1)
    farthest = starts[distances.argmax()] if distances.max() >= 0 else units.centre - origin
    farthest = farthest % model.period if model.period else farthest
    start, law = start_of(model, farthest, rng, lambda: stationary_law(model))
    table, substep = table_for(model, start, law, _PRECISION, dt)
    longest = np.inf
    with suppress(ValueError):  # x never settles
        longest = max(_FORGOTTEN * model.relaxation_time(), dt)

    def paths(waits: Array, start: Array, copies: int) -> Array:
        x0 = (start[0] - origin) % model.period if model.period else start[0] - origin
        path = table, substep, np.clip(x0, *table.nodes[[0, -1]]), np.minimum(waits, longest)
        seen = np.array([tabulated_path(*path, model.exposure, rng)[1] for _ in range(copies)])
        for row in seen if model.correlated_sigma else ():
            row += model.correlated_sigma * unit_noise(waits / model.correlation_time, rng)
        return seen + origin

    return paths

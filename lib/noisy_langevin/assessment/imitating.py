"""A measured record, and simulations of it from any kind of model."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.series import Units, trajectories_of
from langevin_paper.simulation import start_of
from numpy.typing import NDArray

from .. import inertia, multivariate
from ..inertia.paths import simulator
from ..inputs.observations import Observations, observe
from ..inputs.time_index import Timed
from ..physics.laws import stationary_law
from ..physics.simulation import unit_noise
from ..physics.tabulated import table_for, tabulated_path
from ..reconstruction.paths import denoise, outliers_in
from ..trends.detrending import baseline_of

_HEAD = 30  # samples that show where a track begins
_PAUSE = 1000  # typical steps; a longer wait ends a track, since it would be slow to simulate
_FORGOTTEN = 6  # relaxation times, beyond which a longer wait changes nothing
_DIVERGED = 1e4  # the range of a path that has run away, over that of the record
_FEW = 8  # such paths of one track, which chance may give however few copies are wanted
_PRECISION = 100  # as `n` of a table, for substeps of a tenth of a time scale: a bias below 1%

Draw = Callable[[int], Array]  # up to so many paths of one track, as [path, sample, component]


class Record(NamedTuple):
    """The samples that are neither missing nor outliers."""

    y: Array  # [component, sample]
    waits: Array  # the time before each sample; inf where a track begins
    baseline: Array
    errors: Array
    units: Units
    even: bool
    period: float | None
    samples: NDArray  # their numbers in the series
    series: Observations


def record_of(components: list[Timed], fit: Any) -> Record:
    model = fit.model
    period, baseline = getattr(model, "period", None), getattr(model, "baseline", None)
    baseline = baseline_of(observe(components[0], period, getattr(model, "exposure", 0)), baseline)
    series, *others = (observe(given, period, less=baseline) for given in components)
    usable = reduce(np.intersect1d, [other.usable for other in others], series.usable)
    kinds = {finding.kind for finding in fit.findings}
    if kinds & {"outliers", "heavy tails"} and not isinstance(fit, multivariate.Fit):
        with suppress(ValueError):  # the model is then too wrong to tell them
            usable = np.setdiff1d(usable, outliers_in(components[0], model))
    y = np.array([np.concatenate(trajectories_of(given.y))[usable] for given in components])
    units, even = series.units, series.steps is None
    errors = np.zeros(len(usable)) if series.errors is None else units.scale * series.errors[usable]
    waits = series.waits(usable)
    waits[waits > _PAUSE * max(np.median(waits[np.isfinite(waits)]), 1)] = np.inf
    return Record(
        y, units.dt * waits, baseline[usable], errors, units, even, period, usable, series
    )


def imitations(record: Record, model: Any, copies: int, rng: Any) -> Array:
    """Simulated readings, as [component, copy, sample].

    Each track begins where the measured one did, since a fit too takes that as given.
    """
    tracks = np.split(np.arange(len(record.waits)), np.flatnonzero(np.isinf(record.waits))[1:])
    imitate = _draws_in_several if isinstance(model, multivariate.Model) else _draws_in_one
    reach = _DIVERGED * np.ptp(record.y)
    found = [_kept(draw, copies, reach) for draw in imitate(record, model, tracks, rng)]
    return np.concatenate(found, axis=1).transpose(2, 0, 1)


def _kept(draw: Draw, copies: int, reach: float) -> Array:
    """A polynomial may let x escape far beyond the data. That counts only if most paths do."""
    kept: list[Array] = []
    escaped = 0
    while len(kept) < copies:
        paths = np.full((1, 1), np.nan)
        with suppress(ValueError), np.errstate(all="ignore"):
            paths = draw(copies - len(kept))
        sound = [path for path in paths if np.isfinite(path).all() and np.ptp(path) < reach]
        kept, escaped = kept + sound, escaped + len(paths) - len(sound)
        if escaped > max(copies, _FEW):
            raise ValueError("Most of its paths run away.")
    return np.array(kept)


def _draws_in_several(record: Record, model: Any, tracks: list, rng: Any) -> Iterator[Draw]:
    def draw(track: NDArray, _: int) -> Array:
        dt, start = record.units.dt, record.y[:, track[0]]
        slots = np.rint(_times(record, track) / dt).astype(int)
        return multivariate.simulate(model, slots[-1] + 1, dt, rng, x0=start)[1][None, slots]

    return (partial(draw, track) for track in tracks)


def _draws_in_one(record: Record, model: Any, tracks: list, rng: Any) -> Iterator[Draw]:
    model = replace(model, baseline=None)
    starts = _starts(record, model, [track[:_HEAD] for track in tracks], rng)
    if isinstance(model, inertia.Model):
        paths = simulator(model, record.y[0] - record.baseline, rng)
    else:
        drives = np.concatenate([_schedule(record, model, track)[1] for track in tracks])
        paths = _first_order(model, starts[:, 0], drives, record.units, rng)

    def draw(track: NDArray, start: Array, count: int) -> Array:
        waits, drives, kept = _schedule(record, model, track)
        y = paths(waits, drives, start, count)[:, kept]
        noise = np.hypot(model.noise_at(y), record.errors[track]) * rng.standard_normal(y.shape)
        return (y + record.baseline[track] + noise)[..., None]

    return (partial(draw, *pair) for pair in zip(tracks, starts, strict=True))


def _schedule(record: Record, model: Any, track: NDArray) -> tuple[Array, Array, Any]:
    """The waits, the driver during each, and after which of them there is a sample."""
    series, samples = record.series, record.samples[track]
    if series.drives is None:
        return np.r_[0, record.waits[track[1:]]], np.zeros(len(track)), slice(None)
    slots = np.arange(samples[0], samples[-1] + 1)  # since it acts during the gaps too
    drives = series.drives_before(slots) + series.driver_mean - model.driver_mean
    return np.r_[0, record.units.dt * series.waits(slots)[1:]], drives, samples - samples[0]


def _times(record: Record, track: NDArray) -> Array:
    return np.r_[0, np.cumsum(record.waits[track[1:]])]


def _starts(record: Record, model: Any, heads: list[NDArray], rng: Any) -> Array:
    """[track, x or v], drawn given the first readings. A reading itself would add its noise."""
    y = [record.y[0, head] - record.baseline[head] for head in heads]
    times = [_times(record, head) for head in heads]
    smooth: Any = inertia.denoise if isinstance(model, inertia.Model) else denoise
    errors, series, driver = [record.errors[head] for head in heads], record.series, None
    if series.drives is not None:
        driver = [series.drives[record.samples[head]] + series.driver_mean for head in heads]
    found = smooth(y, None, model, times=times, errors=errors, driver=driver)
    means, sds = np.split(np.array([[track[0] for track in estimate] for estimate in found]), 2)
    return rng.normal(means, sds).T


def _first_order(model: Any, starts: Array, drives: Array, units: Units, rng: Any) -> Callable:
    (model, origin), dt = model._local(), units.dt
    starts = starts - origin
    # A table that reaches the farthest start reaches them all. None may lie beyond a root of D2.
    distances = np.where(model.D2(starts) > 0, abs(starts - units.centre + origin), -1)
    farthest = starts[distances.argmax()] if distances.max() >= 0 else units.centre - origin
    farthest = farthest % model.period if model.period else farthest
    start, law = start_of(model, farthest, rng, lambda: stationary_law(model))
    table, substep = table_for(model, start, law, _PRECISION, dt, drives)
    longest = np.inf
    with suppress(ValueError):  # x never settles
        longest = max(_FORGOTTEN * model.relaxation_time(), model.exposure)

    def path(waits: Array, drives: Array, start: Array, _: int) -> Array:
        x0 = (start[0] - origin) % model.period if model.period else start[0] - origin
        x0, kept = np.clip(x0, table.nodes[0], table.nodes[-1]), np.minimum(waits, longest)
        seen = origin + tabulated_path(table, substep, x0, kept, drives, model.exposure, rng)[1]
        if model.correlated_sigma:
            seen += model.correlated_sigma * unit_noise(waits / model.correlation_time, rng)
        return seen[None]

    return path

"""A user's series as the estimator sees it: standardised, with a running average of its past."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from langevin_paper.compilation import Array, kernel
from langevin_paper.findings import Finding
from langevin_paper.series import MIN_SAMPLES
from numpy.typing import NDArray

from ..inputs.observations import observe
from ..inputs.time_index import Timed, timed
from ..results.recording import check_reading, check_recording
from ..trends.noticing import check_trend_and_cycle

MAX_COMPONENTS = 8
UNEVEN = "Several components need even steps, with gaps allowed; one alone may have any times."
_SUBSAMPLE = 100_000  # samples that are enough to choose the axes and the averaging times
_COLLINEAR = 1e-7  # the least eigenvalue of the covariance matrix over the largest
_TAIL = 4  # degrees of freedom of the Student law that gives a robust centre and spread
_REWEIGHTINGS = 10
_TIMES = 2 ** np.arange(0, 10.1, 0.25)  # the averaging times tried, in samples
_BRIDGE = 2  # the longest step within a run, in averaging times
_FAR = 4  # |z| beyond which a sample has no more say in the averaging time


@dataclass(frozen=True)
class Samples:
    """The complete samples, end to end. A *run* ends with its trajectory, or at a long gap."""

    z: Array  # [component, sample], equal to (y − centre) @ axes
    past: Array  # a smooth average of the z before each sample
    steps: Array  # the time from each sample to the next, in `unit`
    age: NDArray  # how many samples of its run come before each
    taper: Array  # a weight that falls to zero at both ends of a run
    centre: Array
    axes: Array
    times: Array  # of the average, along each axis
    dt: float
    unit: float  # the usual step, which exceeds dt if most samples are missing
    source: dict[str, Any]
    doubts: list[Finding]  # about the input


def tables_of(y: Any) -> tuple[list[Any], list[str]]:
    """Each trajectory as [sample, component], and the names of the components."""
    several = isinstance(y, list | tuple | np.ndarray) and len(y) and np.ndim(y[0]) == 2
    tables = [t.to_frame() if hasattr(t, "to_frame") else t for t in (y if several else [y])]
    tables = [t if hasattr(t, "columns") else np.asanyarray(t) for t in tables]
    tables = [table[:, None] if table.ndim == 1 else table for table in tables]
    for table in tables:
        if table.ndim != 2 or not 1 <= table.shape[1] <= MAX_COMPONENTS:
            raise ValueError(
                f"y must be [sample, component] with 1 to {MAX_COMPONENTS} components, or a list "
                f"of such trajectories, but has shape {table.shape}. Transpose it, or pick columns."
            )
    names = [
        [str(n) for n in getattr(t, "columns", [f"x{i}" for i in range(t.shape[1])])]
        for t in tables
    ]
    if any(other != names[0] for other in names):
        raise ValueError("Every trajectory must have the same columns, in the same order.")
    return tables, names[0]


def component_of(tables: list[Any], index: int, dt: float | None) -> Timed:
    given = timed([getattr(table, "iloc", table)[:, index] for table in tables], dt)
    if given.times is not None:
        raise ValueError(f"its times are uneven. {UNEVEN}")
    return given


def standardise(tables: list[Any], names: list[str], dt: float | None) -> Samples:
    rows, units, defects = [], [], []
    spikes: set[int] = set()
    for i, name in enumerate(names):
        try:
            given = component_of(tables, i, dt)
            series = observe(given)
        except ValueError as error:
            raise ValueError(f"Component {name!r}: {error}") from None
        for found in (
            *check_reading(series),
            *check_recording(series),
            *check_trend_and_cycle(series),
        ):
            defects.append(Finding(found.kind, f"Component {name!r}: {found.text}"))
        series.z[series.spikes] = np.nan
        spikes.update(series.spikes)
        rows.append(series.z)
        units.append((series.units.centre, series.units.scale))
    z, (centre, scale) = np.array(rows), np.transpose(units)
    dt, firsts = series.units.dt, series.firsts
    del rows, series  # to spare memory
    kept = np.flatnonzero(~np.isnan(z).any(axis=0))
    source = given.source | {"trajectories": len(given.starts), "missing": z.shape[1] - len(kept)}
    doubts = given.findings + defects
    if spikes:
        text = (
            f"Samples far from their neighbours were left out ({len(spikes):,}). Milder outliers "
            "stay in and widen the errors; mark any that you know of as missing."
        )
        doubts.append(Finding("outliers", text))
    if len(kept) < MIN_SAMPLES:
        raise ValueError(f"Only {len(kept)} samples have every component; {MIN_SAMPLES} must.")
    steps = np.diff(kept, append=np.inf)
    steps[:-1][np.diff(np.searchsorted(firsts, kept, side="right")) > 0] = np.inf
    usual = np.median(np.diff(kept))
    z, steps = z.take(kept, axis=1), steps / usual

    # Ten unbroken stretches, spread over the series.
    stretches = np.array_split(np.arange(min(len(kept), _SUBSAMPLE)), 10)
    spare = len(kept) - stretches[-1][-1] - 1
    subsample = np.concatenate([part + k * spare // 9 for k, part in enumerate(stretches)])
    middle, axes = _axes(z[:, subsample], names)
    z -= middle[:, None]
    z = axes.T @ z
    times = _averaging_times(z[:, subsample], _ages(np.isinf(steps[subsample])))

    # A short gap is bridged by a longer step, since noise cancels only within a run.
    ends = steps > _BRIDGE * times.min()
    steps[ends] = 0
    age, left = _ages(ends), _ages(np.roll(ends, 1)[::-1])[::-1]
    taper = np.minimum(np.minimum(age, left) / times.max(), 1)
    past = np.array([_average(row, age, time, time) for row, time in zip(z, times, strict=True)])
    centre, axes = centre + scale * middle, axes / scale[:, None]
    return Samples(z, past, steps, age, taper, centre, axes, times, dt, usual * dt, source, doubts)


def _ages(ends: NDArray) -> NDArray:
    """For each sample, how many have come since the last end."""
    index = np.arange(len(ends))
    return index - np.maximum.accumulate(index * np.roll(ends, 1))


def _axes(z: Array, names: list[str]) -> tuple[Array, Array]:
    """A centre, and axes along which z has unit spread and its steps are uncorrelated."""
    weights = np.ones(z.shape[1])
    for _ in range(_REWEIGHTINGS):
        centre = np.average(z, axis=1, weights=weights)
        values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(z, aweights=weights)))
        if values[0] <= _COLLINEAR * values[-1]:
            tied = [n for n, part in zip(names, vectors[:, 0], strict=True) if abs(part) > 0.01]
            raise ValueError(
                f"The components {', '.join(map(repr, tied))} are collinear: one follows from the "
                "others. Leave it out."
            )
        axes = vectors / np.sqrt(values)
        white = axes.T @ (z - centre[:, None])
        weights = 1 / (_TAIL + np.sum(white**2, axis=0))
    steps = np.diff(white) * weights[1:]
    return centre, axes @ np.linalg.eigh(steps @ steps.T)[1]


def _averaging_times(z: Array, age: NDArray) -> Array:
    """Along each axis, the time whose average correlates best with the next sample."""
    best = []
    for row in np.clip(z, -_FAR, _FAR):
        averages = (_average(row, age, time, 1.0) * (age > 0) for time in _TIMES)
        best.append(np.argmax([past @ row / np.sqrt(past @ past + 1) for past in averages]))
    return _TIMES[best]


@kernel
def _average(z: Array, age: NDArray, time: float, again: float) -> Array:
    """An exponential average of the earlier samples of each run, averaged in turn over `again`."""
    past = np.empty(len(z))
    once = twice = 0.0
    for t in range(len(z)):
        past[t] = twice if age[t] else z[t]
        once += (z[t] - once) / min(time, age[t] + 1)
        twice += (once - twice) / min(again, age[t] + 1)
    return past

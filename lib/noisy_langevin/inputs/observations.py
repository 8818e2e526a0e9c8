"""A series together with how it was sampled: its times, its error bars and its period."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.series import SUBSAMPLE, Series, Units, prepare, trajectories_of
from numpy.typing import NDArray

from ..physics.baseline import Baseline
from ..physics.curves import wrapped
from ..physics.model import Model
from ..physics.tabulated import TIME_ROUNDING
from .sampling import typical_step
from .time_index import Timed, beside, naming

_SHORTEST = 1e-6  # of the median step; it stands for equal times
_USUAL = 0.03, 0.97  # the quantiles of a driver between which a grid must resolve each step
_SKEW = 10  # a mean square over the median square; it is 2.2 for Gaussian steps
_HEAD, _ODD_START = np.arange(11), 6  # samples; chance all but never makes the first step so large


@dataclass(frozen=True)
class Observations(Series):
    steps: Array | None = None  # the time since the sample before, in dt; None if always 1
    errors: Array | None = None  # each sample's own standard deviation
    period: float = 0.0  # 2π for an angle, whose z is in radians
    half_turns: float = 0.0  # the share of an unwrapped angle's steps that exceed half a period
    given: Timed | None = None
    times: Array | None = None  # as given, end to end
    origins: Array = field(default_factory=lambda: np.zeros(1))  # each trajectory's start, in dt
    baseline: Baseline | None = None  # which was taken off z
    # Its slopes less their means, as [weight, sample], in single precision to spare memory.
    slopes: NDArray = field(default_factory=lambda: np.zeros((0, 0), np.float32))
    information: Array = field(default_factory=lambda: np.zeros((0, 0)))  # on its weights, roughly
    dropped: Any = field(default_factory=list)  # samples that a wild covariate made gaps
    free: bool = False  # whether its model has a constant drift, which ties x to no place
    drives: Array | None = None  # the driver less its mean; each holds until the next sample
    driver_mean: Any = None
    # For a smoother: the share of an exposure that is over at each sample, if any lies within one.
    exposed: Array | None = None

    def track_of(self, samples: NDArray) -> NDArray[np.intp]:
        return np.searchsorted(self.firsts, samples, side="right") - 1

    def time_of(self, samples: NDArray) -> Array:
        """In dt, on the clock that all trajectories share."""
        track = self.track_of(samples)
        first = self.firsts[track]
        if self.times is None:
            return self.origins[track] + (samples - first)
        return self.origins[track] + (self.times[samples] - self.times[first]) / self.units.dt

    def waits(self, samples: NDArray) -> Array:
        """The time in dt from each of these samples to the next; inf before a trajectory."""
        if self.steps is None or self.times is None:
            waits = np.diff(samples, prepend=0).astype(float)
        else:
            waits = abs(np.diff(self.times[samples], prepend=0)) / self.units.dt
        waits[np.diff(self.track_of(samples), prepend=-1) != 0] = np.inf
        return np.maximum(waits, _SHORTEST, out=waits)

    def drives_before(self, samples: NDArray) -> Array:
        """The driver, less its mean, during the wait before each of these samples."""
        return np.asarray(self.drives)[np.r_[samples[0], samples[:-1]]]

    @cached_property
    def wild(self) -> NDArray[np.intp]:
        """The spikes. But across a pause x may go far, so then only those far beyond the rest."""
        spikes = self.spikes
        if self.steps is not None or self.n < len(self.z):
            spikes = spikes[abs(self.z[spikes] - np.mean(self.extent)) > np.ptp(self.extent)]
        # A first sample is taken as given, so a glitch there could pass for a start far away.
        present = np.flatnonzero(~np.isnan(self.z))
        heads = present.take(np.searchsorted(present, self.firsts)[:, None] + _HEAD, mode="clip")
        moves = abs(np.diff(self.z[heads]))
        waits = self.waits(heads.ravel()).reshape(heads.shape)[:, 1:]
        usual = (waits[:, 0] <= waits[:, 1:].max(axis=1)) & (waits.sum(axis=1) < np.inf)
        largest = moves[:, 1:].max(axis=1)
        if usual.any():  # among many tracks, some are quiet by chance
            largest = np.maximum(largest, np.median(largest[usual]))
        odd = (moves[:, 0] > _ODD_START * largest) & (moves[:, -1] > 0)
        return np.union1d(spikes, heads[usual & odd & (not self.period), 0])

    @cached_property
    def usable(self) -> NDArray[np.intp]:
        """The samples that are neither missing nor wild."""
        present = ~np.isnan(self.z)
        present[self.wild] = False
        return np.flatnonzero(present)

    @cached_property
    def first_samples(self) -> NDArray[np.intp]:
        """The first usable sample of each trajectory that has one."""
        places = np.unique(np.searchsorted(self.usable, self.firsts))
        return self.usable[places[places < len(self.usable)]]

    @cached_property
    def square_step(self) -> float:
        """The mean square change of z from one usable sample to the next, bar a few huge ones."""
        stride = len(self.usable) // SUBSAMPLE + 1
        before, after = self.usable[:-1:stride], self.usable[1::stride]
        moves = (self.z[after] - self.z[before])[self.track_of(before) == self.track_of(after)]
        squares = moves[moves != 0] ** 2
        return float(min(np.mean(moves**2), _SKEW * np.median(squares))) if len(squares) else 1.0

    @cached_property
    def largest_slopes(self) -> Array:
        return np.array([max(row.max(), -row.min()) or 1 for row in self.slopes], float)

    @cached_property
    def extreme_drives(self) -> list[float]:
        return [0.0] if self.drives is None else [self.drives.min(), self.drives.max()]

    @cached_property
    def usual_drives(self) -> list[float]:
        return [0.0] if self.drives is None else np.quantile(self.drives, _USUAL).tolist()

    def rare_drives(self, widths: float) -> NDArray[np.intp]:
        """Where the driver lies beyond its usual range, by so many times the width of that."""
        low, high = self.usual_drives
        drives: Any = self.drives
        return np.flatnonzero(np.maximum(low - drives, drives - high) > widths * (high - low))

    @property
    def largest_drive(self) -> float:
        return max(map(abs, self.extreme_drives)) or 1.0

    @cached_property
    def visited(self) -> NDArray[np.intp]:
        """The usable samples, and those in the gaps after them at which the driver changes."""
        if self.drives is None:
            return self.usable
        changes = np.flatnonzero(np.diff(self.drives)) + 1
        before = self.usable[(np.searchsorted(self.usable, changes) - 1).clip(0)]
        within = (before < changes) & (self.track_of(before) == self.track_of(changes))
        wanted = np.zeros(len(self.z), bool)
        wanted[self.usable] = wanted[changes[within]] = True
        return np.flatnonzero(wanted)

    @cached_property
    def shortest_step(self) -> float:
        return 1.0 if self.steps is None else float(self.steps[~self.starts].min())

    @cached_property
    def short_step(self) -> float:
        """The first decile of the steps."""
        return 1.0 if self.steps is None else float(np.quantile(self.steps[~self.starts], 0.1))

    @cached_property
    def clock(self) -> Array:
        """The time of every sample, in the user's unit."""
        return self.units.dt * self.time_of(np.arange(len(self.z)))

    @property
    def second(self) -> float:
        return self.given.second if self.given else 0.0

    @property
    def duration(self) -> float:
        return self.n if self.steps is None else float(self.steps.sum())

    @cached_property
    def extent(self) -> tuple[float, float]:
        """The range of the data, which a wild sample must not stretch."""
        z = self.without_spikes.z
        return float(np.nanmin(z)), float(np.nanmax(z))

    @cached_property
    def reached(self) -> tuple[float, float]:
        """The range that two successive samples reach, as one wild sample does not."""
        z = self.without_spikes.z
        later = np.r_[z[1:], z[-1]]
        return float(np.nanmin(np.fmax(z, later))), float(np.nanmax(np.fmin(z, later)))

    @cached_property
    def small_error(self) -> float:
        """The first decile of the error bars."""
        return 0.0 if self.errors is None else np.quantile(self.errors[~np.isnan(self.z)], 0.1)

    def head(self, count: int) -> "Observations":
        """The beginning, with about `count` samples that are not missing."""
        if count >= self.n:
            return self
        stop = np.flatnonzero(~np.isnan(self.z))[count]
        names = "z", "starts", "steps", "errors", "drives"
        arrays = {name: getattr(self, name) for name in names}
        parts = {name: values[:stop] for name, values in arrays.items() if values is not None}
        return replace(self, n=count, **parts)

    def at(self, samples: NDArray[np.intp]) -> "Observations":
        """These usable samples alone, at their own times."""
        steps, time = self.waits(samples), self.time_of(samples)
        steps[starts := np.isinf(steps)] = 1
        errors = None if self.errors is None else self.errors[samples]
        fields = self.z[samples], starts, self.units, len(samples), self.subsample, steps, errors
        return Observations(*fields, times=self.units.dt * time, origins=time[starts])


def observe(
    given: Timed,
    period: float | None = None,
    exposure: float = 0.0,
    model: Model | None = None,
    less: Array | None = None,
) -> Observations:
    """Check and standardise y, `less` a baseline, and all that comes with it."""
    with naming(given.name):
        parts = trajectories_of(given.y)
        if less is not None:
            parts = np.split(np.concatenate(parts) - less, np.cumsum(list(map(len, parts)))[:-1])
        series = _observed(parts, given, period, exposure, model)
    origins = np.array(given.starts)[[len(part) > 0 for part in parts]] / series.units.dt
    if (driver := given.driving()) is not None:
        mean = model.driver_mean if model and model.driven else float(driver.mean())
        series = replace(series, drives=driver - mean, driver_mean=mean)
    return replace(series, given=given, origins=origins)


def _observed(
    parts: list[Array], given: Timed, period: float | None, exposure: float, model: Model | None
) -> Observations:
    dt, times, errors = given.dt, given.times, given.errors
    steps = None
    if times is not None:
        times = beside("times", times, parts)
        steps, dt = _steps(times, directed=period is not None or given.driver is not None)
        times = np.concatenate(times)
    if dt is None:
        raise ValueError("Give dt, the time between samples, or their times, or y a time index.")
    series = prepare(parts, dt, model) if period is None else _on_ring(parts, dt, period, model)
    shortest = dt if steps is None else dt * steps[~series.starts].min()
    if exposure > shortest * (1 + 1e-3):  # as a user may round it
        raise ValueError(
            f"The exposure, {exposure:g}, is longer than the {shortest:g} between two samples. "
            "Exposures cannot overlap; check that both are in the same unit of time."
        )
    if errors is not None:
        errors = np.concatenate(beside("errors", errors, parts)) / series.units.scale
        errors[np.isnan(series.z)] = 0
        if not (np.isfinite(errors) & (errors >= 0)).all():
            raise ValueError(
                "errors must be zero or positive, finite standard deviations, but that of sample "
                f"{np.argmin(np.isfinite(errors) & (errors >= 0)):,} is not. Correct it, or mark "
                "the sample as missing."
            )
    fields = series.z, series.starts, series.units, series.n, series.subsample
    if period is None:
        return Observations(*fields, steps, errors, times=times)
    # A wrapped angle takes long steps too, but never strays by whole turns from where it began.
    unwrapped = [
        part for part in parts if (abs(part - part[np.isfinite(part)][:1].sum()) > 2 * period).any()
    ]
    long = sum(np.count_nonzero(abs(np.diff(part)) > period / 2) for part in unwrapped)
    return Observations(*fields, steps, errors, 2 * np.pi, long / series.n, times=times)


def same_turn(angles: Array, y: Any, period: float) -> Array:
    """Each angle, moved by whole turns to lie nearest its sample, or the last one before it."""
    given = np.concatenate(trajectories_of(y))
    present = np.flatnonzero(~np.isnan(given))
    latest = np.maximum(np.searchsorted(present, np.arange(len(given)), side="right") - 1, 0)
    return given[present[latest]] + wrapped(angles - given[present[latest]], period)


def _steps(times: list[Array], directed: bool) -> tuple[Array | None, float]:
    """The time before each sample in units of a typical step, and that step."""
    waits = []
    for part in times:
        wait = np.diff(part)
        # A stationary process on a line looks the same backwards, so ages will do.
        wait = -wait if wait.sum() < 0 and not directed else wait
        if not (np.isfinite(part).all() and (wait >= 0).all()):
            raise ValueError(
                "times must be finite and in ascending order within each trajectory. Sort the "
                "samples by time, and drop those that have none."
            )
        waits.append(np.r_[np.nan, wait][: len(part)])
    steps = np.concatenate(waits)
    if not (steps > 0).any():
        raise ValueError("times never advance within a trajectory. Check that they are the times.")
    dt = typical_step(steps[steps > 0])
    steps = np.maximum(np.nan_to_num(steps / dt, nan=1.0), _SHORTEST)
    return None if abs(steps - 1).max() < TIME_ROUNDING else steps, dt


def _on_ring(parts: list[Array], dt: float, period: float, model: Model | None) -> Series:
    """z is the angle in radians, from -π to π around its mean direction."""
    plain = prepare(parts, dt, model)
    scale = period / (2 * np.pi)
    radians = np.concatenate(parts) / scale
    centre = np.arctan2(np.nansum(np.sin(radians)), np.nansum(np.cos(radians)))
    z = wrapped(radians - centre, 2 * np.pi)
    subsample = wrapped(
        (plain.units.centre + plain.units.scale * plain.subsample) / scale - centre, 2 * np.pi
    )
    return Series(
        z, plain.starts, Units(float(centre * scale), scale, dt), plain.n, np.sort(subsample)
    )

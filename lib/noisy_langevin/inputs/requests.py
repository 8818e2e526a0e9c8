"""Times at which a user asks for x, and the series with an empty sample at each of them."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from langevin_paper.compilation import Array
from langevin_paper.validation import as_numbers, positive

from ..physics.baseline import Baseline
from ..physics.tabulated import TIME_ROUNDING
from .observations import Observations, observe
from .time_index import Timed, index_of, timed
from .timestamps import dates_like, require_in_reach, years_in

_FARTHEST = 1e8  # steps from the first sample
_FORECAST_TIMES = 200  # at most
_APART = 1e-9  # in steps; it keeps two samples at one time two


class Request:
    """The times `at`: as an `index`, on the `clock` of the series, and as `steps` from its start.

    `known` and `drives` hold the covariates and the driver there, if the series has any.
    """

    def __init__(self, series: Observations, at: Any, covariates: Any, driver: Any) -> None:
        if len(series.firsts) > 1:
            raise ValueError("x is predicted from one trajectory. Give just one of them.")
        self.series, (self.index, self.clock) = series, _on_clock(at, series)
        first, numbers = series.clock[0], np.arange(len(series.z))
        dt = series.units.dt * (np.sign(series.clock[-1] - first) or 1)  # ages run backwards
        places = numbers if series.steps is None else (series.clock - first) / dt + _APART * numbers
        steps = (self.clock - first) / dt
        if (farthest := abs(steps).max()) > _FARTHEST:
            raise ValueError(
                f"A time lies {farthest:.2g} steps from the first sample. Check its unit and its "
                "origin: without times or an index, the first sample is at time 0."
            )
        nearest = np.rint(np.interp(steps, places, numbers)).astype(int)
        rounding = TIME_ROUNDING + _APART * len(places) + 4 * np.spacing(abs(self.clock)) / abs(dt)
        at_sample = abs(steps - places[nearest]) < rounding
        self.sample_steps, self.steps = places, np.where(at_sample, places[nearest], steps)
        given: Any = series.given
        self.known = np.where(at_sample, given.known()[:, nearest], np.nan)
        if covariates is not None:
            self.known = self._one_each("covariates_at", covariates)
        require_future("covariates", np.isfinite(self.known).all())
        self.drives = self._drives(given, driver)

    def _one_each(self, name: str, values: Any) -> Array:
        """As [series, time]. A table has a column for each series, and a list an entry."""
        rows = np.array(values, float, ndmin=2)
        rows = rows.T if getattr(values, "ndim", 1) == 2 and len(rows) == len(self.steps) else rows
        if rows.shape[1] not in (1, len(self.steps)) or not np.isfinite(rows).all():
            raise ValueError(
                f"{name} needs a finite value for each of the {len(self.steps)} times."
            )
        return np.broadcast_to(rows, (len(rows), len(self.steps)))

    def _drives(self, given: Timed, driver: Any) -> Array:
        series, steps = self.series, self.steps
        if series.drives is None:
            if driver is not None:
                raise ValueError("The model has no driver, so leave out driver_at.")
            return np.zeros(len(steps))
        known = self.sample_steps[np.isfinite(given.checked("driver", "The driver", given.driver))]
        later = steps[steps > known[-1]] - known[-1] - TIME_ROUNDING
        if driver is None:
            require_future("driver", steps.min() >= 0 and later.max(initial=0) <= 1)
            return series.drives[self.sample_steps.searchsorted(steps, "right") - 1]
        if len(later) and later.min() > 1:
            warnings.warn(
                "Until the first future time, the driver keeps its last value. To change it "
                "sooner, add an earlier time.",
                stacklevel=4,
            )
        return self._one_each("driver_at", driver)[0] - series.driver_mean

    def among_samples(self, steps: Array, drives: Array, kept: slice) -> Observations:
        """The `kept` part of the series, with an empty sample at each of these steps."""
        series, z = self.series, self.series.z.copy()
        z[series.wild] = np.nan
        times, source = np.unique(np.r_[self.sample_steps[kept], steps], return_index=True)

        def merged(old: Array | None, new: Any) -> Any:
            return (
                old if old is None else np.r_[old[kept], np.broadcast_to(new, len(steps))][source]
            )

        return replace(
            series,
            z=(z := merged(z, np.nan)),
            n=int(np.count_nonzero(~np.isnan(z))),
            starts=times == times[0],
            steps=np.diff(times, prepend=times[0] - 1),
            times=series.units.dt * times,
            errors=merged(series.errors, 0),
            drives=merged(series.drives, drives),
        )


def warn_of_clock(y: Any, series: Observations, baseline: Baseline | None) -> None:
    """Where the user may well count time in another way."""
    index, ends = index_of(y), series.clock[[0, -1]]
    numbered = index is not None and index.dtype.kind in "fiu" and not series.second
    if numbered and not index.equals(pd.RangeIndex(len(index))):
        doubt = not np.allclose(np.sort(ends), [index.min(), index.max()], 0, series.units.dt / 2)
    else:  # a part of the fitted series does not say where in the baseline it lies
        shorter = baseline and (baseline.trend or baseline.periods) and ends[1] < baseline.span[1]
        doubt = bool(shorter) and ends[0] == 0
    if doubt:
        warnings.warn(
            f"For `at` and any baseline, y runs from time {ends[0]:g} to {ends[1]:g}. If that is "
            "not what you mean, give its own times, as times.",
            stacklevel=3,
        )


def require_future(argument: str, known: Any) -> None:
    if not known:
        raise ValueError(
            f"A prediction needs the past or future values of the {argument}. Give one for each "
            f"time as {argument}_at; or in a file, put them in rows without a reading."
        )


def _on_clock(at: Any, series: Observations) -> tuple[pd.Index, Array]:
    given: Any = series.given
    if at is None or not np.size(at):
        raise ValueError("Give the times at which to predict x, one or more, as at.")
    index = pd.Index(at if np.ndim(at) else [at], name="time")
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if bool(series.second) == (index.dtype.kind in "fium"):
        kind = "dates" if series.second else "numbers, in the unit of dt"
        raise ValueError(f"The times of this series are {kind}, so give those in at likewise.")
    if series.second:
        if index.dtype.kind != "M":
            require_in_reach(years_in(index))
        index, zone = pd.to_datetime(index), dates_like(given.stamp, np.zeros(1)).tz
        if index.tz and not zone:
            raise ValueError("The dates of the series have no time zone, so give none in at.")
        dates = index if index.tz else index.tz_localize(zone or "UTC")
        times = series.second * (dates - pd.Timestamp(0, tz="UTC").as_unit("us")).total_seconds()
    elif index.dtype.kind == "m" and given.source.get("time_unit") != "s":
        raise ValueError("The times of this series have no unit, so give at as numbers.")
    else:
        times = index.total_seconds() if index.dtype.kind == "m" else index
    times = np.asarray(times, dtype=float)
    if not np.isfinite(times).all():
        raise ValueError("The times in at must all be finite. Drop those that are not.")
    return index, times


def forecast_times(recording: Any, duration: Any) -> pd.Index:
    """Whole steps after the last reading. The duration is a number, or text such as "30d"."""
    given, duration = timed(recording, None), as_numbers(duration)
    if isinstance(duration, str) and given.source.get("time_unit") == "s":
        with suppress(ValueError):
            duration = pd.Timedelta(re.sub("d$", "D", duration)).total_seconds()
    duration = positive(
        '--forecast, unless a time such as "30d" for a series with dates,', duration
    )
    series = observe(given)
    if (count := max(duration / series.units.dt, 1)) > _FARTHEST:
        raise ValueError(f"--forecast must be shorter than {_FARTHEST:.0e} steps. Check its unit.")
    steps = np.linspace(0, count, _FORECAST_TIMES + 1).round()
    clock = series.clock[~np.isnan(series.z)][-1] + series.units.dt * np.unique(steps)[1:]
    times = dates_like(given.stamp, clock / series.second) if series.second else clock
    return Request(series, times, None, None).index

"""Times at which a user asks for x, and the series with an empty sample at each of them."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from langevin_paper.compilation import Array
from langevin_paper.validation import as_numbers, positive
from numpy.typing import NDArray

from ..physics.tabulated import TIME_ROUNDING
from .observations import Observations, observe
from .time_index import timed
from .timestamps import dates_like

_FARTHEST = 1e8  # steps from the first sample
_FORECAST_TIMES = 200  # at most
FUTURE = "Give one for each time as {}_at; or in a file, put them in rows without a reading."
_APART = 1e-9  # in steps


def on_clock(at: Any, series: Observations) -> tuple[pd.Index, Array]:
    """The times as an index, and as numbers on the clock of the series."""
    given: Any = series.given
    if len(series.firsts) > 1:
        raise ValueError("x is predicted from one trajectory. Give just one of them.")
    if at is None or not np.size(at):
        raise ValueError("Give the times at which to predict x, one or more, as at.")
    index = pd.Index(at if np.ndim(at) else [at], name="time")
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if bool(series.second) == (index.dtype.kind in "fium"):
        kind = "dates" if series.second else "numbers, in the unit of dt"
        raise ValueError(f"The times of this series are {kind}, so give those in at likewise.")
    if series.second:
        index, zone = pd.to_datetime(index), dates_like(given.stamp, np.zeros(1)).tz
        if index.tz and not zone:
            raise ValueError("The dates of the series have no time zone, so give none in at.")
        dates = index if index.tz else index.tz_localize(zone or "UTC")
        times = series.second * (dates - pd.Timestamp(0, tz="UTC")).total_seconds()
    elif index.dtype.kind == "m" and given.source.get("time_unit") != "s":
        raise ValueError("The times of this series have no unit, so give at as numbers.")
    else:
        times = index.total_seconds() if index.dtype.kind == "m" else index
    times = np.asarray(times, dtype=float)
    if not np.isfinite(times).all():
        raise ValueError("The times in at must all be finite. Drop those that are not.")
    if (steps := abs(times - series.clock[0]).max() / series.units.dt) > _FARTHEST:
        raise ValueError(
            f"A time in at lies {steps:.2g} steps from the first sample. Check its unit and its "
            "origin: without times or an index, the first sample is at time 0."
        )
    return index, times


def steps_from_start(series: Observations, times: Array) -> tuple[Array, Array]:
    """In dt: of the samples, and of these times. One that is all but a sample's becomes that."""
    direction = np.sign(series.clock[-1] - series.clock[0]) or 1  # ages run backwards
    asked = direction * (times - series.clock[0]) / series.units.dt
    own = np.arange(len(series.z), dtype=float)
    if series.steps is not None:  # two samples at one time must stay two
        own = direction * (series.clock - series.clock[0]) / series.units.dt + _APART * own
    nearest = own[np.rint(np.interp(asked, own, np.arange(len(own)))).astype(int)]
    rounding = TIME_ROUNDING + _APART * len(own) + 4 * np.spacing(abs(times)) / series.units.dt
    return own, np.where(abs(asked - nearest) < rounding, nearest, asked)


def require_driven(series: Observations, own: Array, asked: Array) -> None:
    """Any driver of the series must reach to these times."""
    given: Any = series.given
    known = (
        own if given.driver is None else own[np.isfinite(given.checked("driver", "", given.driver))]
    )
    if (
        given.driver is not None
        and not known[0] <= asked.min() <= asked.max() < known[-1] + 1 + TIME_ROUNDING
    ):
        raise ValueError(
            f"The model has a driver, whose future values it needs. {FUTURE.format('driver')}"
        )


def forecast_times(recording: Any, duration: Any) -> Any:
    """Whole steps after the last reading. The duration is a number, or text such as "30d"."""
    series = observe(given := timed(recording, None))
    if isinstance(duration := as_numbers(duration), str) and given.source.get("time_unit") == "s":
        with suppress(ValueError):
            duration = pd.Timedelta(
                re.sub(r"(?<=[\d ])[dw]$", lambda unit: unit[0].upper(), duration)
            ).total_seconds()
    length = (
        positive('--forecast, unless a time such as "30d" for a series with dates,', duration)
        / series.units.dt
    )
    steps = np.unique(np.linspace(0, max(length, 1), _FORECAST_TIMES + 1).round())[1:]
    last = np.flatnonzero(~np.isnan(series.z))[-1]
    clock = series.clock[last] + series.units.dt * steps
    times = dates_like(given.stamp, clock / series.second) if series.second else clock
    own, asked = steps_from_start(series, on_clock(times, series)[1])
    require_driven(series, own, asked)
    if given.covariates and not np.isin(asked, own[np.isfinite(given.known()).all(axis=0)]).all():
        raise ValueError(
            f"The model has covariates, whose future values it needs. {FUTURE.format('covariates')}"
        )
    return times


def with_empty_samples(
    series: Observations,
    own: Array,
    asked: Array,
    drives: Array,
    exposure: float,
    kept: Any = slice(None),
) -> tuple[Observations, NDArray[np.intp]]:
    """The `kept` samples and the asked times together, and where the latter are among them.

    The driver takes the `drives` at those times. Where they are NaN, its last value holds.
    """
    z = series.z.copy()
    z[series.wild] = np.nan
    times, source = np.unique(np.r_[own[kept], asked], return_index=True)

    def merged(old: Array, new: Any) -> Array:
        return np.r_[old[kept], np.broadcast_to(new, len(asked))][source]

    z, steps = merged(z, np.nan), np.diff(times, prepend=times[0] - 1)
    errors = None if series.errors is None else merged(series.errors, 0)
    more: dict[str, Any] = {"z": z, "starts": times == times[0], "steps": steps, "errors": errors}
    if series.drives is not None:
        more["drives"] = pd.Series(merged(series.drives, drives)).ffill().to_numpy()
    if exposure:
        ahead = pd.Series(np.where(np.isnan(z), np.nan, times)).bfill().to_numpy() - times
        more["exposed"] = np.where(ahead < exposure * (1 - TIME_ROUNDING), 1 - ahead / exposure, 1)
    n = int(np.count_nonzero(~np.isnan(z)))
    return replace(series, n=n, times=series.units.dt * times, **more), times.searchsorted(asked)

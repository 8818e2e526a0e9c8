"""Taking a baseline off a series: before a fit, and with the baseline of a fitted model."""

import zlib
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.model import MAX_DEGREE
from langevin_paper.series import prepare, trajectories_of
from langevin_paper.validation import whole

from ..gaussian.family import Family
from ..gaussian.options import Options
from ..inputs.observations import Observations, observe
from ..inputs.time_index import Timed, step_of, timed
from ..physics.baseline import Baseline
from ..physics.model import Model
from ..physics.parameters import EXPOSURE
from ..physics.simulation import Schedule, waits_of
from ..results.estimate import Estimate
from .choosing import Chooser, taken_off
from .cycles import CALENDAR

_FOLLOWS = 4  # standard deviations by which y must move with the wild values of a covariate
_FEWEST_STEPS = 50  # that show a series never to turn


def series_of(given: Timed, options: Options) -> Observations:
    exposure = 0.0 if options.exposure == "fit" else options.exposure
    series = observe(given, options.period, exposure)
    series = detrended(series, options.trend, options.cycle, free=options.drift == 0)
    if series.drives is not None and not np.ptp(series.drives[:-1]):
        raise ValueError("The driver is constant, so nothing shows what it does. Leave it out.")
    steps = np.subtract(*series.increments(1))
    one_way = len(steps) > _FEWEST_STEPS and (steps.min() >= 0 or steps.max() <= 0)
    # A strong drift, or inertia, may keep x from turning. But its steps are all different.
    curved = options.order == 1 and not options.is_linear
    if one_way and (curved or len(np.unique(steps.astype(np.float32))) < len(steps) / 2):
        raise ValueError(
            "The series only rises or only falls, like a clock or a counter. Check that this is "
            "the right column. If it is, and x drifts, fit a linear model: --diffusion-degree 0."
        )
    return replace(series, free=options.drift == 0)


def detrended(series: Observations, trend: Any, cycle: Any, free: bool) -> Observations:
    """The series less a first baseline, with what a fit needs in order to correct that.

    `free` says that nothing pulls x back. The rest is as for `reconstruct`.
    """
    given: Any = series.given
    if not (isinstance(trend, str) and trend == "spline"):
        trend = whole('trend, unless "spline",', 0 if trend is None else trend, 0, MAX_DEGREE)
    cycles = [] if cycle is None else list(cycle) if np.ndim(cycle) else [cycle]
    if not (trend or cycles or given.covariates):
        return series
    if series.period:
        raise ValueError(
            "An angle cannot have a baseline, since it has no mean to take one from. Unwrap it "
            "and leave out the period, or subtract a baseline that you know."
        )
    periods, known = [_period(cycle, series) for cycle in cycles], _known(series)
    if any(np.nanmin(row) == np.nanmax(row) for row in known[:, series.usable]):
        raise ValueError("A covariate is constant, and the drift has its own centre. Leave it out.")
    if (dropped := np.isnan(known).any(axis=0) & ~np.isnan(series.z)).any():
        series = observe(given, less=np.where(dropped, np.nan, 0))
    chooser = Chooser(series, known, series.usable, free)
    choice = chooser.best(trend, periods, [isinstance(cycle, str) for cycle in cycles])
    z, slopes = taken_off(choice.baseline, series, series.clock, known)
    values = series.units.scale * (series.z - z)
    rest = observe(given, less=values - values[series.usable].mean())
    if not np.array_equal(rest.usable, series.usable):  # m has mean zero over the samples in use
        rest = observe(given, less=values - values[rest.usable].mean())
        slopes -= np.array([row[rest.usable].mean() for row in slopes])[:, None]
    weights = choice.family.at["baseline"]
    ratio = rest.units.scale / series.units.scale
    information = ratio**2 * choice.peak.information[weights, weights]
    rest = replace(rest, baseline=choice.baseline, slopes=slopes, dropped=np.flatnonzero(dropped))
    return replace(rest, information=information / chooser.share)


def _known(series: Observations) -> Array:
    """The covariates, with NaN where one is wild and y does not follow it.

    Such a value would decide its covariate's weight all by itself.
    """
    given: Any = series.given
    known, usable = given.known(), series.usable
    for row in known:
        with suppress(ValueError):  # the covariate is nearly constant, and marks rare events
            places = prepare(row[usable], 1).spikes
            wild, before = usable[places], usable[abs(places - 1)]
            response = np.sign(row[wild] - row[before]) @ (series.z[wild] - series.z[before])
            if response**2 < _FOLLOWS**2 * len(wild) * series.square_step:
                row[wild] = np.nan
    return known


def _period(cycle: Any, series: Observations) -> float:
    if isinstance(cycle, str) and cycle not in CALENDAR:
        raise ValueError(f"cycle must be a period, or one of {', '.join(CALENDAR)}, not {cycle!r}.")
    given: Any = series.given
    period: Any
    period, unit = (CALENDAR[cycle], "s") if isinstance(cycle, str) else step_of(cycle, "cycle")
    if unit == "s":
        period *= series.second or given.source.get("time_unit") == "s"
    if not period:
        raise ValueError(
            f"The cycle '{cycle}' needs dates, from --time-column or the index of y. Without "
            "them, give the period as a number, in the unit of dt."
        )
    dt, span = series.units.dt, np.ptp(series.clock[series.usable])
    unit = " Times are in seconds, as they come from dates." * (series.second == 1)
    if period <= 2 * dt:
        raise ValueError(
            f"The cycle, {period:g}, is no longer than two steps of {dt:g}, so it cannot be seen. "
            f"Give its period, not its frequency, in the unit of dt.{unit}"
        )
    if period > span + dt:
        raise ValueError(
            f"The cycle, {period:g}, is longer than the record, {span:g}. Fit it as a trend.{unit}"
        )
    return period


def estimate_of(
    family: Family, theta: Array, covariance: Array, kind: type, seen: Array
) -> Estimate:
    """The model of this `kind` at θ, with any baseline at each sample. `seen` is a range of z."""
    model, series, units = family.model(theta, kind), family.series, family.units
    if baseline := model.baseline:
        given: Any = series.given
        values = baseline(series.clock, given.known())
        values[series.dropped] = np.nan
        level = float(values[series.usable].mean())
        samples = trajectories_of(given.as_given(values - level))
        more = {"samples": samples, "checksum": _checksum(series), "dated": bool(series.second)}
        model = replace(model, baseline=replace(baseline, level=baseline.level + level, **more))
    kept = slice(None if family.free[EXPOSURE:].any() else EXPOSURE)  # as the first formats have it
    seen = units.centre + units.scale * np.array(seen, float)
    return Estimate(model, units, covariance[kept, kept], seen)


def baseline_of(series: Observations, baseline: Baseline | None) -> Array:
    """m at each sample. The series that was fitted needs no clock and no covariates for this."""
    given: Any = series.given
    if not baseline:
        if given.covariates:
            raise ValueError("The model was fitted without covariates, so leave them out.")
        return np.zeros(len(series.z))
    t = series.clock
    if _checksum(series) == baseline.checksum and not given.covariates:
        values = np.full(len(t), np.nan) if baseline.covariates else baseline(t)
        values[given.rows] = np.concatenate(baseline.samples)
        return values
    if bool(series.second) != baseline.dated:
        raise ValueError(
            "Of this series and the one that gave the baseline, only one has dates, so they do "
            "not share a clock. Give both their times in the same way."
        )
    return baseline(t, _known(series))


def less_baseline(given: Timed, model: Model) -> tuple[Observations, Array]:
    """A series less the baseline of a fitted model, and that baseline."""
    require_driver(model, given.driver)
    series = observe(given, model.period, model.exposure, model)
    values = baseline_of(series, model.baseline)
    series = observe(given, model=model, less=values) if model.baseline else series
    return replace(series, free=len(model.drift) == 1 and not callable(model.drift)), values


def require_driver(model: Any, driver: Any) -> None:
    if model.driven and driver is None:
        raise ValueError("The model has a driver, so give its value at each sample, as driver.")
    if driver is not None and not model.driven:
        raise ValueError("The model has no driver. Leave it out, or give the model a driver_drift.")


def schedule_for(
    model: Any, n: Any, dt: Any, times: Any, errors: Any, covariates: Any, driver: Any
) -> Schedule:
    """From the arguments of `simulate`."""
    waits, dt = waits_of(n, dt, times, model.exposure)
    require_driver(model, driver)
    drives = np.broadcast_to(0.0, len(waits))
    given = timed(drives, dt, None, None, covariates, driver)
    if given.covariates and not model.baseline:
        raise ValueError("The model was fitted without covariates, so leave them out.")
    if (u := given.driving()) is not None:
        drives = np.r_[u[0], u[:-1]] - model.driver_mean
    known = given.known() if given.covariates else np.empty((0, len(waits)))
    return Schedule(waits, dt, times, errors, known, drives)


def _checksum(series: Observations) -> int:
    given: Any = series.given
    y = np.concatenate(trajectories_of(given.y))[given.rows]
    return zlib.crc32(np.nan_to_num(y).astype("<f8").tobytes())

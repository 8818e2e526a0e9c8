"""x at any time: between the samples, before them or after them."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from langevin_paper.compilation import Array
from langevin_paper.errors import Z95
from langevin_paper.series import trajectories_of
from numpy.typing import NDArray

from .. import inertia
from ..inertia.paths import forecasts, is_curved
from ..inputs.observations import Observations
from ..inputs.requests import Request, require_future, warn_of_clock
from ..inputs.time_index import timed
from ..likelihood.filter.chain import FOREVER, Chains
from ..likelihood.filter.choice import Tabulated
from ..likelihood.filter.chunks import lead_in
from ..likelihood.filter.denoising import laws_at
from ..likelihood.filter.grid import Grid, lay_out_widely
from ..likelihood.filter.process import Process
from ..physics.baseline import Baseline
from ..physics.curves import wrapped
from ..physics.tabulated import TIME_ROUNDING
from .paths import filter_of, model_of, needs_grid, series_for

_TAILS = 0.025, 0.975
_NODES, _DETAIL = 320, 4  # of the grid, and how much more finely than in a fit times are rounded
_RESOLVED = 4  # spacings; the Gaussian filter does better for a narrower law
_LEADS = 4  # lead-ins, beyond which a sample says nothing about x
_ESCAPED = 0.01  # the probability at the ends of the grid from which a prediction is in doubt
_MOST_GROWTH = 10  # e-foldings of an unstable linear model, which the filter can follow
_RUNS_AWAY = "In this model x runs away."


def predict(
    y: Any,
    dt: float | None = None,
    model: Any = None,
    at: Any = None,
    *,
    times: Any = None,
    errors: Any = None,
    covariates: Any = None,
    driver: Any = None,
    covariates_at: Any = None,
    driver_at: Any = None,
) -> pd.DataFrame:
    """x, with any baseline, at the times `at`, given all of one trajectory y.

    The table has a row for each time: the `mean`, the `sd`, and the 95% interval from `low` to
    `high`. The interval follows the density of x, which need not be Gaussian. It takes the model as
    true, and so does not count the errors of its parameters.

    at : dates if y has dates, or else numbers. Without times or an index, y starts at time 0.
    covariates_at, driver_at : their values at those times, where they are not known from y's. Each
        value of the driver holds until the next time.

    See `reconstruct` for the other arguments.
    """
    given = timed(y, dt, times, errors, covariates, driver).warn()
    model = model_of(model)
    series = series_for(given, model)[0]
    warn_of_clock(y if times is None else None, series, model.baseline)
    request, units = Request(series, at, covariates_at, driver_at), series.units
    shift = units.centre + _baseline_at(request, model.baseline)
    merged = request.among_samples(request.steps, request.drives, slice(None))
    merged, places = _exposed(merged, model.exposure), _places(merged, request.steps)
    if needs_grid(model):
        process = Process.of(model, units)
        rows = _gaussian(*Tabulated(process, merged, smoothing=True).smooth(process)[:, places])
        # A grid cannot stop within an exposure.
        wanted = np.full(len(rows), True) if merged.exposed is None else merged.exposed[places] == 1
        if wanted.any():
            rows[wanted] = _on_grid(process, request, wanted, rows[wanted])
    else:
        rows = _gaussian(*filter_of(merged, model, smoothing=True)()[:, places])
        if isinstance(model, inertia.Model) and is_curved(model):
            for k, paths in forecasts(model, merged, places):
                rows[k] = paths.mean(), paths.std(), *np.quantile(paths, _TAILS)
        else:
            _require_bounded(model, merged.clock[-1] - merged.clock[merged.usable[-1]])
    rows *= units.scale
    if model.period:  # the same turn as the reading before
        readings = request.sample_steps[series.usable]
        before = (readings.searchsorted(request.steps, "right") - 1).clip(0)
        away = rows[:, 0] + shift - np.concatenate(trajectories_of(given.y))[series.usable[before]]
        shift += wrapped(away, model.period) - away
    rows[:, [0, 2, 3]] += shift[:, None]
    return pd.DataFrame(rows, request.index, ["mean", "sd", "low", "high"])


def _baseline_at(request: Request, baseline: Baseline | None) -> Array:
    if baseline:
        require_future("covariates", len(request.known) or not baseline.covariates)
        return baseline(request.clock, request.known)
    if len(request.known):
        raise ValueError("The model has no covariates, so leave out covariates_at.")
    return np.zeros(len(request.clock))


def _places(merged: Observations, steps: Array) -> NDArray[np.intp]:
    return np.searchsorted(np.asarray(merged.times), merged.units.dt * steps)


def _exposed(merged: Observations, exposure: float) -> Observations:
    if not exposure:
        return merged
    ahead = pd.Series(merged.times).mask(np.isnan(merged.z)).bfill().to_numpy() - merged.times
    within = ahead < exposure * (1 - TIME_ROUNDING)
    return replace(merged, exposed=np.where(within, 1 - ahead / exposure, 1))


def _gaussian(mean: Array, variance: Array) -> Array:
    sd = np.sqrt(variance)
    return np.column_stack([mean, sd, mean - Z95 * sd, mean + Z95 * sd])


def _require_bounded(linear: Any, horizon: float) -> None:
    if isinstance(linear, inertia.Model):
        growth = np.roots([1, linear.friction[0], -linear.force[1:].sum()]).real.max()
    else:
        growth = linear.drift[1:].sum()
    if growth * horizon > _MOST_GROWTH:
        raise ValueError(f"{_RUNS_AWAY} Predict less than {_MOST_GROWTH / growth:.3g} ahead.")


def _on_grid(process: Process, request: Request, wanted: NDArray, gaussian: Array) -> Array:
    """The Gaussian filter's rows, with the grid's in place of those that are broad enough."""
    series, steps, drives = request.series, request.steps[wanted], request.drives[wanted]
    readings, ends = request.sample_steps[series.usable], [steps.min(), steps.max()]
    horizon, lead = np.diff(np.sort(np.r_[readings, ends])).max(), _LEADS * lead_in(process, series)
    first, last = readings.searchsorted(ends) + np.array([-lead, lead])
    start = series.usable[first] if first > 0 else 0
    kept = slice(start, series.usable[last] if last < len(readings) else None)
    early = [ends[0] - FOREVER] if ends[0] < readings[0] else []  # which lets x settle
    merged = request.among_samples(np.r_[steps, early], np.r_[drives, np.zeros(len(early))], kept)
    grid, places = lay_out_widely(process, merged, horizon, _NODES), _places(merged, steps)

    # A reading that is sharper than the nodes counts as just so sharp.
    z, errors = np.nan_to_num(merged.z), 0 if merged.errors is None else merged.errors
    lacking = np.maximum(np.interp(z, *grid) ** 2 - process.white(z), 0)
    merged = replace(merged, errors=np.maximum(np.sqrt(lacking), errors))
    found, escaped = {}, False
    for place, law in laws_at(process, Chains(process, merged, grid, 1, True, _DETAIL), places):
        found[place] = _described(law, grid, series.period)
        escaped |= law[0] + law[-1] > _ESCAPED and not series.period
    if escaped:
        warnings.warn(f"{_RUNS_AWAY} The prediction is only rough.", stacklevel=3)
    rows = np.array([found[place] for place in places])
    return np.where(rows[:, [1]] > _RESOLVED * np.interp(rows[:, [0]], *grid), rows, gaussian)


def _described(law: Array, grid: Grid, period: float) -> list:
    """Its mean, standard deviation and 95% interval."""
    x = grid.x
    if period:  # cut the ring opposite the mean direction
        centre = np.angle(law @ np.exp(1j * x))
        order = np.argsort(x := centre + wrapped(x - centre, period))
        x, law = x[order], law[order]
    mean = law @ x
    return [mean, np.sqrt(law @ (x - mean) ** 2), *np.interp(_TAILS, law.cumsum() - law / 2, x)]

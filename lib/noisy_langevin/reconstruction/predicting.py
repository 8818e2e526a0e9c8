"""x at any time: between the samples, before them or after them."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from langevin_paper.compilation import Array
from langevin_paper.errors import Z95
from langevin_paper.series import trajectories_of

from .. import inertia
from ..inertia.paths import forecasts, is_curved
from ..inputs.observations import Observations
from ..inputs.requests import FUTURE, on_clock, require_driven, steps_from_start, with_empty_samples
from ..inputs.time_index import timed
from ..likelihood.filter.chain import FOREVER, Chains
from ..likelihood.filter.choice import Tabulated
from ..likelihood.filter.chunks import lead_in
from ..likelihood.filter.denoising import laws_at
from ..likelihood.filter.grid import Grid, lay_out_widely
from ..likelihood.filter.process import Process
from ..physics.curves import wrapped
from .paths import filter_of, needs_grid, series_for

_TAILS = 0.025, 0.975
_NODES, _DETAIL = 320, 4  # of the grid, and how much more finely than in a fit times are rounded
_RESOLVED = 4  # spacings; the Gaussian filter does better for a narrower law
_LEADS = 4  # lead-ins, beyond which a sample says nothing about x
_ESCAPED = 0.01  # the probability at the ends of the grid from which a prediction is in doubt
_MOST_GROWTH = 10  # e-foldings of an unstable linear model, which the filter can follow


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
    series, baseline = series_for(given, model)
    index, clock = on_clock(at, series)
    own, asked = steps_from_start(series, clock)
    at_samples = pd.Series(baseline, own).reindex(asked).to_numpy()
    baseline = _baseline_at(model, clock, at_samples, covariates_at)
    drives, units = _drives_at(series, own, asked, driver_at), series.units
    readings = own[series.usable]
    _require_bounded(model, units.dt * (asked.max() - readings[-1]))

    merged, places = with_empty_samples(series, own, asked, drives, model.exposure / units.dt)
    if needs_grid(model):
        process = Process.of(model, units)
        mean, variance = Tabulated(process, merged, smoothing=True).smooth(process)[:, places]
    else:
        mean, variance = filter_of(merged, model, smoothing=True)()[:, places]
    sd = np.sqrt(variance)
    rows = np.column_stack([mean, sd, mean - Z95 * sd, mean + Z95 * sd])
    if needs_grid(model):  # which cannot stop within an exposure
        free = slice(None) if merged.exposed is None else merged.exposed[places] == 1
        rows[free] = _on_grid(process, series, own, asked[free], drives[free], rows[free])
    elif isinstance(model, inertia.Model) and is_curved(model):
        for k, paths in forecasts(model, merged, places):
            rows[k] = paths.mean(), paths.std(), *np.quantile(paths, _TAILS)

    rows *= units.scale
    shift = units.centre + baseline
    if model.period:  # the same turn as the reading before
        before = series.usable[(readings.searchsorted(asked, "right") - 1).clip(0)]
        away = rows[:, 0] + shift - np.concatenate(trajectories_of(given.y))[before]
        shift += wrapped(away, model.period) - away
    rows[:, [0, 2, 3]] += shift[:, None]
    return pd.DataFrame(rows, index, ["mean", "sd", "low", "high"])


def _baseline_at(model: Any, clock: Array, at_samples: Array, covariates: Any) -> Array:
    count = model.baseline.covariates if model.baseline else 0
    if covariates is None and not count:
        return model.baseline(clock) if model.baseline else np.zeros(len(clock))
    if covariates is None and np.isfinite(at_samples).all():
        return at_samples
    if not count:
        raise ValueError("The model has no covariates, so leave out covariates_at.")
    if covariates is None:
        raise ValueError(
            f"The model has covariates, whose future values it needs. {FUTURE.format('covariates')}"
        )
    return model.baseline(clock, timed(np.zeros(len(clock)), 1, covariates=covariates).known())


def _drives_at(series: Observations, own: Array, asked: Array, driver: Any) -> Array:
    if series.drives is None and driver is not None:
        raise ValueError("The model has no driver, so leave out driver_at.")
    if driver is not None:
        return timed(np.zeros(len(asked)), 1, driver=driver).driving() - series.driver_mean
    require_driven(series, own, asked)
    return np.full(len(asked), np.nan)


def _require_bounded(model: Any, horizon: float) -> None:
    if needs_grid(model) or (isinstance(model, inertia.Model) and is_curved(model)):
        return
    if isinstance(model, inertia.Model):
        growth = np.roots([1, model.friction[0], -model.force[1:].sum()]).real.max()
    else:
        growth = model.drift[1:].sum()
    if growth * horizon > _MOST_GROWTH:
        raise ValueError(
            f"In this model x runs away. Predict less than {_MOST_GROWTH / growth:.3g} ahead."
        )


def _on_grid(
    process: Process, series: Observations, own: Array, asked: Array, drives: Array, gaussian: Array
) -> Array:
    """The Gaussian filter's rows, with the grid's in place of those that are broad enough."""
    if not len(asked):
        return gaussian
    readings, lead = own[series.usable], _LEADS * lead_in(process, series)
    before, after = readings[readings < asked.min()], readings[readings > asked.max()]
    kept = (own >= before[-lead:].min(initial=asked.min())) & (
        own <= after[:lead].max(initial=asked.max())
    )
    if asked.min() < readings[0]:  # from still earlier, x has time to settle
        asked, drives = np.r_[asked, asked.min() - FOREVER], np.r_[drives, np.zeros(1)]
    merged, places = with_empty_samples(series, own, asked, drives, 0, kept)
    places = places[: len(gaussian)]
    horizon = np.diff(np.sort(np.r_[readings, asked[: len(gaussian)].min(), asked.max()])).max()
    grid = lay_out_widely(process, merged, horizon, _NODES)
    # A reading that is sharper than the nodes counts as just so sharp.
    z = np.nan_to_num(merged.z)
    blur = np.sqrt(np.maximum(np.interp(z, *grid) ** 2 - process.white(z), 0))
    merged = replace(
        merged, errors=blur if merged.errors is None else np.maximum(blur, merged.errors)
    )
    found, escaped = {}, 0.0
    for place, law in laws_at(process, Chains(process, merged, grid, 1, True, _DETAIL), places):
        found[place], escaped = (
            _described(law, grid, series.period),
            max(escaped, law[[0, -1]].sum()),
        )
    if escaped > _ESCAPED and not series.period:
        warnings.warn(
            "In this model x may run away, so the prediction is only rough.", stacklevel=3
        )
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

"""How many samples an experiment needs, from the information in a simulation of it."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from langevin_paper.compilation import Array
from langevin_paper.validation import positive

from .. import inertia
from ..gaussian.family import Family
from ..gaussian.options import Options
from ..gaussian.search import Likelihood, inverse
from ..gaussian.threads import one_blas_thread
from ..inertia.start import substep_for
from ..inputs.observations import observe
from ..inputs.time_index import step_of, timed
from ..likelihood.filter.process import Process
from ..likelihood.search.family import Shapes, quantiles_of
from ..likelihood.search.surface import Surface
from ..physics.curves import Harmonics
from ..physics.laws import stationary_law
from ..results.estimate import Estimate
from ..results.fit import Fit, fields_of
from ..results.statistics import scatter_of
from .paths import checked_model, simulate

_STEPS = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1])  # by default, in relaxation times
_TRACKS, _SAMPLES = 50, 300_000  # that are simulated for each step
_EXACT_SAMPLES = 1_000_000  # likewise, where the filter is quick
_PLACES = np.arange(0.01, 1, 0.02)  # the quantiles of x that stand for the data
_QUANTITIES = ["rate", "diffusion", "sigma"]


@one_blas_thread()
def plan(
    model: Any, dt: Any = None, precision: float = 0.1, *, sigma: Any = None, rng: Any = 0
) -> pd.DataFrame:
    """For each step `dt`, the samples needed to measure the `rate`, the `diffusion` and `sigma`.

    `model` is a guess of either order, or a fit. `precision` is the standard error that is wanted,
    as a share of the value. The quantities are those of `compare_windows`, from a fit with the
    model's own degrees. A list of noise levels `sigma` adds a column `noise`. A quantity that is
    zero, such as the rate of free motion, has NaN. `rng` seeds the simulations.
    """
    model = replace(checked_model(getattr(model, "model", model)), baseline=None)
    if not positive("precision", precision) < 1:
        raise ValueError(f"precision is a share of the value, so 10% is 0.1, and not {precision}.")
    if model.driven:
        raise ValueError("What a driver shows depends on its values. Plan for a model without one.")
    steps = _usual_steps(model) if dt is None else [step_of(own)[0] for own in np.atleast_1d(dt)]
    levels = [model.sigma] if sigma is None else np.atleast_1d(sigma).tolist()
    if not (len(steps) and levels):
        raise ValueError("Give at least one dt, and at least one sigma if any.")
    rows = []
    for level, step in product(levels, steps):
        own = replace(model, sigma=level, exposure=min(model.exposure, step))
        rows.append([level, step, *np.ceil(_relative_variances(own, step, rng) / precision**2)])
    table = pd.DataFrame(rows, columns=["noise", "dt", *_QUANTITIES])
    return table.drop(columns="noise") if sigma is None else table


def _usual_steps(model: Any) -> list[float]:
    try:
        return [float(f"{step:.1g}") for step in _STEPS * model.relaxation_time()]
    except (AttributeError, ValueError):
        raise ValueError("Give the steps to compare, as dt or --dt.") from None


def _simulated(model: Any, dt: float, n: int, rng: Any) -> tuple[Array, list[Array]]:
    """x, and tracks of y. They start all over the stationary law, however slowly x moves."""
    starts: Any = [None]
    if not isinstance(model, inertia.Model) and (len(model.drift) > 1 or model.period):
        x, mass = stationary_law(model._local()[0])
        starts = model._local()[1] + np.interp(
            (np.arange(_TRACKS) + 0.5) / _TRACKS, mass.cumsum(), x
        )
    elif not isinstance(model, inertia.Model):
        starts = [0.0]
    generator = np.random.default_rng(rng)
    hidden, y = zip(
        *(simulate(model, n // len(starts), dt, generator, x0=x0) for x0 in starts), strict=True
    )
    return np.concatenate(hidden), list(y)


def _shape(curve: Any) -> Any:
    if not callable(curve):
        return len(curve) - 1
    return curve.basis.degree if isinstance(curve.basis, Harmonics) else "spline"


@np.errstate(all="ignore")
def _relative_variances(model: Any, dt: float, rng: Any) -> Array:
    """Of each quantity, times the number of samples."""
    first_order = not isinstance(model, inertia.Model)
    curves = [_shape(getattr(model, own.name)) for own in model._table() if own.form == "curve"]
    options = Options(curves[0], curves[1], model.period, exposure=model.exposure)
    options = options._replace(
        correlated=bool(model.correlated_sigma), noise_degree=sum(curves[2:])
    )
    options = options if first_order else options._replace(diffusion=0, friction=curves[1])
    x, y = _simulated(
        model, dt, _EXACT_SAMPLES if first_order and options.is_linear else _SAMPLES, rng
    )
    series = replace(observe(timed(y, dt), model.period), free=not options.drift)
    family: Family
    if first_order:
        process = Process.of(model, series.units)
        family = Shapes(series, options, quantiles_of(series, process))
        theta = family.nearest(process)
    else:
        family = Family(series, options)
        theta = family.coordinates.theta(model)
        family = Family(series, options, substep_for(family, theta))
    if isinstance(family, Shapes) and not options.is_linear:
        surface = Surface(family, theta, 1, np.inf, lambda: None)
        scatter = scatter_of(surface.along(theta, surface.axes, surface.chunks)[:, 1:])
        covariance = surface.axes.T @ inverse(scatter, np.ones(len(scatter), bool)) @ surface.axes
    else:
        covariance = inverse(Likelihood(family).slope(theta[None]).information[0], family.free)
    estimate = Estimate(
        family.model(theta, type(model)), series.units, covariance, np.quantile(x, [0.001, 0.999])
    )
    fields: Any = fields_of(series, estimate) | {"findings": [], "settings": {}}
    places = (np.quantile(x, _PLACES) - series.units.centre) / series.units.scale
    fit = (
        Fit(method="", **fields)
        if first_order
        else inertia.Fit(_places=places, _spectrum=places, **fields)
    )
    values, errors = (own[1:4] for own in fit.summary())
    if not options.noise_degree:  # only σ² has a Gaussian error, if that is large
        errors[2] = estimate.value_errors()[family.at["sigma"].start] / (2 * model.sigma)
    zero = [first_order and not options.drift, False, not values[2]]
    return np.where(zero, np.nan, series.n * (errors / values) ** 2)

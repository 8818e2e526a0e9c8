"""How many samples an experiment needs, from the information in a simulation of it."""

import warnings
from contextlib import suppress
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
from ..inertia.estimator import PLACES
from ..inertia.paths import rate_of, roots_of
from ..inertia.start import substep_for
from ..inputs.observations import Observations, observe
from ..inputs.time_index import step_of, timed
from ..likelihood.filter.chunks import chunks_for
from ..likelihood.filter.process import Process
from ..likelihood.search.family import Shapes, quantiles_of
from ..likelihood.search.surface import Surface
from ..physics.curves import Harmonics
from ..physics.laws import stationary_law
from ..results.estimate import Estimate
from ..results.fit import Fit, fields_of
from ..results.statistics import scatter_of
from .paths import model_of, needs_grid, simulate

_STEPS = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1])  # by default, in relaxation times
_LONG = 1.5  # likewise; with longer steps, the fits of a curved model stray beyond their errors
_HOPELESS = 30  # likewise; no number of samples would do
_TRACKS, _SAMPLES = 50, 300_000  # that are simulated for each step
_EXACT_SAMPLES = 1_000_000  # likewise, where the filter is quick
_CHUNKS = 2000  # whose scores give the information to 3%
_SEEN = 0.001, 0.999  # the quantiles of x between which means are taken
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
    model = replace(model_of(model), baseline=None)
    if not positive("precision", precision) < 1:
        raise ValueError(f"precision is a share of the value, so 10% is 0.1, and not {precision}.")
    if model.driven:
        raise ValueError("What a driver shows depends on its values. Plan for a model without one.")
    if np.isinf(time := _time_scale(model)) and dt is None:
        raise ValueError("Give the steps to compare, as dt or --dt.")
    dt = [float(f"{step:.1g}") for step in _STEPS * time] if dt is None else dt
    steps: Any = [step_of(step)[0] for step in np.atleast_1d(dt)]
    levels = [model.sigma] if sigma is None else np.atleast_1d(sigma).tolist()
    if not (len(steps) and levels):
        raise ValueError("Give at least one dt, and at least one sigma if any.")
    if max(steps) > _LONG * time and needs_grid(model):
        warnings.warn(
            f"With a step beyond {_LONG * time:.2g}, x has all but forgotten where it was. A fit "
            "may then need many more samples than planned.",
            stacklevel=3,
        )
    rows = []
    for level, step in product(levels, steps):
        measured = replace(model, sigma=level, exposure=min(model.exposure, step))
        rows.append(
            [level, step, *np.ceil(_relative_variances(measured, step, time, rng) / precision**2)]
        )
    table = pd.DataFrame(rows, columns=["noise", "dt", *_QUANTITIES])
    return table.drop(columns="noise") if sigma is None else table


def _time_scale(model: Any) -> float:
    """The relaxation time within a well, or with inertia the fastest time; inf if there is none."""
    if isinstance(model, inertia.Model):
        return 1 / rate if (rate := rate_of(model, roots_of(model))) else np.inf
    with suppress(ValueError):
        x, mass = stationary_law(local := model._local()[0])
        return 1 / max(-mass @ np.gradient(local.D1(x), x), 1 / model.relaxation_time())
    return np.inf


def _options_for(model: Any) -> Options:
    """Those of a fit with the model's own shapes. Its exposure counts as known."""
    shapes: list[Any] = []
    for curve in (getattr(model, entry.name) for entry in model._table() if entry.form == "curve"):
        if callable(curve):
            shapes.append(curve.basis.degree if isinstance(curve.basis, Harmonics) else "spline")
        else:
            shapes.append(len(curve) - 1)
    options = Options(
        shapes[0], 0, model.period, None, model.exposure, bool(model.correlated_sigma)
    )
    if isinstance(model, inertia.Model):
        return options._replace(friction=shapes[1])
    return options._replace(diffusion=shapes[1], noise_degree=sum(shapes[2:]))


def _starts(model: Any, options: Options) -> Any:
    """Of the tracks. They lie all over the stationary law, which a slow x would not cover."""
    if options.order == 2 or not (options.drift or options.period):
        return [None if options.order == 2 else 0.0]
    local, origin = model._local()
    x, mass = stationary_law(local)
    return origin + np.interp((np.arange(_TRACKS) + 0.5) / _TRACKS, mass.cumsum(), x)


def _covariance(model: Any, series: Observations, options: Options) -> tuple[Family, Array, Array]:
    """A family, the model's θ in it, and the inverse of the information there."""
    if options.order == 2:
        theta = (family := Family(series, options)).coordinates.theta(model)
        family = Family(series, options, substep_for(family, theta))
    else:
        process = Process.of(model, series.units)
        family = Shapes(series, options, quantiles_of(series, process))
        theta = family.nearest(process)
        if not options.is_linear:
            surface = Surface(family, theta, 1, np.inf, lambda: None)
            chunks = chunks_for(process, series, count=_CHUNKS)
            scatter = scatter_of(surface.along(theta, surface.axes, chunks)[:, 1:])
            return family, theta, surface.axes.T @ np.linalg.pinv(scatter) @ surface.axes
    return family, theta, inverse(Likelihood(family).slope(theta[None]).information[0], family.free)


@np.errstate(all="ignore")
def _relative_variances(model: Any, dt: float, time: float, rng: Any) -> Array:
    """Of each quantity, times the number of samples."""
    if dt > _HOPELESS * time and not isinstance(model, inertia.Model):
        return np.full(len(_QUANTITIES), np.inf)
    options, generator = _options_for(model), np.random.default_rng(rng)
    starts = _starts(model, options)
    length = (_EXACT_SAMPLES if options.is_linear else _SAMPLES) // len(starts)
    length = int(length / np.clip(dt / time, 1, _HOPELESS))  # long steps are slow to simulate
    x, y = np.stack([simulate(model, length, dt, generator, x0=x0) for x0 in starts], axis=1)
    series = replace(observe(timed(list(y), dt), model.period), free=not options.drift)
    family, theta, covariance = _covariance(model, series, options)
    seen = np.quantile(x, _SEEN)
    estimate = Estimate(family.model(theta, type(model)), series.units, covariance, seen)
    fields: Any = fields_of(series, estimate) | {"findings": [], "settings": {}}
    if options.order == 1:
        values, errors = Fit(method="likelihood", **fields).summary()
    else:
        places = (np.quantile(x, PLACES) - series.units.centre) / series.units.scale
        values, errors = inertia.Fit(_places=places, _spectrum=np.zeros(0), **fields).summary()
    rate, diffusion, sigma = errors[1:4] / values[1:4]
    if not options.noise_degree:  # only σ² has a Gaussian error, if that is large
        sigma = estimate.value_errors()[family.at["sigma"].start] / (2 * model.sigma**2)
    shares = np.array([rate if options.drift or options.order == 2 else np.nan, diffusion, sigma])
    return np.where(np.isfinite(shares), series.n * shares**2, np.nan)

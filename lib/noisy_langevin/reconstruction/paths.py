"""What a given model says about a series, for a model of either order."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from numpy.typing import ArrayLike, NDArray

from .. import inertia
from ..gaussian.kalman import follow
from ..gaussian.residuals import Residuals, one_step
from ..inertia.paths import first_order_like, followed
from ..inputs.observations import Observations, same_turn
from ..inputs.time_index import Timed, timed
from ..likelihood.filter.choice import Tabulated, filter_for
from ..likelihood.filter.chunks import long_chunks_for
from ..likelihood.filter.denoising import smooth
from ..likelihood.filter.process import Process
from ..physics import simulation
from ..physics.curves import is_polynomial
from ..physics.model import Model
from ..results.fit import OneVariable
from ..results.result import Result
from ..trends.detrending import less_baseline, schedule_for


def simulate(
    model: Any,
    n: int | None = None,
    dt: float | None = None,
    rng: Any = None,
    *,
    substeps: int | None = None,
    x0: float | None = None,
    times: ArrayLike | None = None,
    errors: ArrayLike | None = None,
    covariates: Any = None,
    driver: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """The hidden path x and the measured series y, at n times dt apart or at the given `times`.

    Each y is the mean of x over the model's exposure, which ends at the sample's time, plus its
    baseline and correlated noise, plus white noise of variance σ² + errors². Angles lie in
    [0, period). A model with `covariates` or a `driver` needs their values at each sample.

    The scheme has weak order two. By default the path starts from the stationary law, with
    enough `substeps` per mean step that the scheme's bias is below the sampling error of n samples.
    A model with no stationary law needs a start `x0`, where x rests until the first sample. The
    path never crosses a root of D2, and is reflected where a function's domain ends.
    `rng` is a seed or a Generator; path and noise use separate streams of it, so changing σ
    changes neither x nor ζ. For a model with inertia, `inertia.simulate` gives v as well.
    """
    sampling: dict[str, Any] = {
        "times": times,
        "errors": errors,
        "covariates": covariates,
        "driver": driver,
    }
    if isinstance(_checked(model), Model):
        return simulation.simulate(model, schedule_for(model, n, dt, **sampling), rng, substeps, x0)
    if substeps is not None:
        raise ValueError("A model with inertia chooses its own substeps, so leave them out.")
    x, _, y = inertia.simulate(model, n, dt, rng, x0=x0, **sampling)
    return x, y


def denoise(
    y: Any,
    dt: float | None = None,
    model: Any = None,
    *,
    times: Any = None,
    errors: Any = None,
    covariates: Any = None,
    driver: Any = None,
) -> tuple[Any, Any]:
    """The mean and standard deviation of x(t) given all of y, missing samples included.

    Both have the form of y. The mean includes the model's baseline, and an angle stays on the
    same turn as its sample. See `reconstruct` for the other arguments.
    """
    given = timed(y, dt, times, errors, covariates, driver).warn()
    series, baseline, smoothed = _filtered(given, model, smoothing=True)
    mean, variance = smoothed()
    mean = _as_measured(mean, series, baseline, model)
    return given.as_given(mean), given.as_given(series.units.scale * np.sqrt(variance))


def residuals(
    y: Any,
    dt: float | None = None,
    model: Any = None,
    *,
    times: Any = None,
    errors: Any = None,
    covariates: Any = None,
    driver: Any = None,
) -> Residuals:
    """Predict each sample of y from those before it. See `reconstruct` for the arguments."""
    given = timed(y, dt, times, errors, covariates, driver).warn()
    series, baseline, predict = _filtered(given, model)
    found, rows = one_step(series, predict).residuals, given.rows
    predicted = _as_measured(found.predicted.astype(float), series, baseline, model)[rows]
    outliers = np.flatnonzero(np.isin(np.arange(len(series.z))[rows], found.outliers))
    return Residuals(predicted, found.standardised[rows], found.kurtosis[rows], outliers)


def log_likelihood(
    y: Any,
    dt: float | None = None,
    model: Any = None,
    *,
    times: Any = None,
    errors: Any = None,
    covariates: Any = None,
    driver: Any = None,
) -> float:
    """log L as a fit counts it, given the start of each trajectory. See `reconstruct`."""
    series, _, predict = _filtered(timed(y, dt, times, errors, covariates, driver).warn(), model)
    return one_step(series, predict).log_likelihood


def outliers_in(given: Timed, model: Any) -> NDArray[np.intp]:
    """The samples that a fit of this model leaves out."""
    series, _, predict = _filtered(given, model)
    return one_step(series, predict).residuals.outliers


def _filtered(given: Timed, model: Any, smoothing: bool = False) -> tuple[Observations, Array, Any]:
    """The series less its baseline, that baseline, and what predicts or smooths z."""
    series, baseline = series_for(given, model)
    return series, baseline, filter_of(series, model, smoothing)


def series_for(given: Timed, model: Any) -> tuple[Observations, Array]:
    """The series less its baseline, and that baseline."""
    first_order = isinstance(_checked(model), Model)
    return less_baseline(given, model if first_order else first_order_like(model, given))


def needs_grid(model: Any) -> bool:
    if isinstance(model, inertia.Model):
        return False
    curved = not is_polynomial(model) or model.drift[2:].any() or model.diffusion[1:].any()
    return curved or len(model.noise_growth) > 0


def filter_of(series: Observations, model: Any, smoothing: bool) -> Callable:
    """What predicts or smooths z."""
    if needs_grid(model):
        process = Process.of(model, series.units)
        chains = filter_for(process, series, smoothing=smoothing)
        if not smoothing:
            return partial(chains.predict, process, long_chunks_for(process, series))
        smoother = (
            chains.smooth if isinstance(chains, Tabulated) else partial(smooth, chains=chains)
        )
        return partial(smoother, process)
    if isinstance(model, inertia.Model):
        kalman, models = followed(series, model, smoothing)
    else:
        kalman, models = follow(series, model, np.inf, smoothing)
    return (lambda: kalman.smooth(models)[0]) if smoothing else partial(kalman.predict, models)


def _as_measured(z: Array, series: Observations, baseline: Array, model: Any) -> Array:
    x, given = series.units.centre + series.units.scale * z + baseline, series.given
    return same_turn(x, given.y, model.period) if given and model.period else x


def model_of(given: Any) -> Any:
    """A model, or that of a fit."""
    if isinstance(given, Result) and not isinstance(given, OneVariable):
        raise ValueError("That needs a fit in one variable, but this one has several.")
    return _checked(given.model if isinstance(given, OneVariable) else given)


def _checked(model: Any) -> Any:
    if not isinstance(model, Model | inertia.Model):
        given = f"{type(model).__module__}.{type(model).__name__}".removeprefix("builtins.")
        raise ValueError(f"model must be a Model or an inertia.Model, as in a fit, not {given}.")
    return model

"""Paths of x and v: simulated, or recovered from a measured series."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.series import Units
from langevin_paper.validation import finite, positive
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike, NDArray

from ..gaussian.kalman import follow
from ..gaussian.lanes import LANES
from ..gaussian.packing import given_model
from ..gaussian.paths import paths
from ..gaussian.residuals import one_step
from ..inputs.observations import Observations
from ..inputs.time_index import Timed, timed
from ..physics.model import Model as FirstOrder
from ..physics.simulation import measured
from ..trends.detrending import less_baseline, schedule_for
from .model import Model

_SUBSTEP, _FILTER_SUBSTEP = 0.1, 0.3  # over the fastest time scale
_SETTLING, _PILOT = 30, 3000  # time scales before the first sample, and in a trial path
_LEAST_DIFFUSION = 1e-200
_GAUSSIAN = 3  # substeps of the filter, beyond which a law is no longer Gaussian
_FORGOTTEN = 10_000  # and beyond which a longer wait changes nothing
_DRAWS = 4000  # paths, which place the ends of a 95% interval to 4% of a standard deviation


def simulate(
    model: Model,
    n: int | None = None,
    dt: float | None = None,
    rng: Any = None,
    *,
    x0: float | None = None,
    v0: float | None = None,
    times: ArrayLike | None = None,
    errors: ArrayLike | None = None,
    covariates: Any = None,
    driver: ArrayLike | None = None,
) -> tuple[Array, Array, Array]:
    """The hidden x and v, and the measured y, at n times dt apart or at the given `times`.

    The path starts in equilibrium, or else at `x0` and `v0`; free motion starts at x = 0. It is
    exact for a linear model. See `noisy_langevin.simulate` for the other arguments.
    """
    schedule = schedule_for(_checked(model), n, dt, times, errors, covariates, driver)
    waits, dt, *_, drives = schedule
    positive("The model's diffusion", model.diffusion)
    path_rng, noise_rng = np.random.default_rng(rng).spawn(2)
    centre = path_rng.choice(roots_of(model))
    rate = rate_of(model, np.array([centre])) or 1 / dt
    units = Units(centre, np.sqrt(model.diffusion / rate**3), 1.0)

    def run(model: Model, rate: float, waits: Array, state: Any) -> Array:
        pushes = np.resize(drives, len(waits)) if model.driven else 0.0
        found = _paths(model, units, rate, waits[None], pushes, state, path_rng)[:, 0]
        if not np.isfinite(found).all():
            raise ValueError(
                "The path runs away. Far out, the force must push x back and the friction damp v."
            )
        return found

    # A trial path shows where x goes, and so how fast the motion is there. An unstable linear
    # model would run away in it, and needs none if it is given its start.
    state, hidden = np.array([centre, 0.0]), replace(model, exposure=0.0, correlated_sigma=0.0)
    unstable = min(model._stiffness(centre), model.gamma(centre)) < 0
    if x0 is None or v0 is None or _substep(model, 0) == 0 or not unstable:
        for _ in range(2):
            places = run(hidden, rate, np.full(_PILOT, 1 / rate), state)[0]
            rate = rate_of(model, places) or rate
        friction = abs(model.gamma(places)).mean()
        spreading = friction**2 * places.var() / model.diffusion
        slowest = max(1 / friction if friction else 0, spreading, 1 / rate)
        state = run(hidden, rate, np.array([_SETTLING * slowest]), state)[:2, 0]
    if x0 is not None or not model.force[1:].any():
        state[0] = finite("x0", x0 or 0)
    if v0 is not None:
        state[1] = finite("v0", v0)
    x, v, seen = run(model, rate, np.r_[model.exposure if x0 is None else 0, waits[1:]], state)
    return x, v, measured(model, seen, schedule, noise_rng)


def simulator(model: Model, x: Array, rng: Any) -> Callable:
    """Gives up to `count` paths of the readings before white noise, from the start (x, v).

    `x` holds places that a path is likely to visit. One that runs away is not finite.
    """
    units, rate = Units(x.mean(), x.std(), 1.0), rate_of(model, x[:: len(x) // _PILOT + 1]) or 1

    def readings(waits: Array, drives: Array, state: Array, count: int) -> Array:
        each = np.tile(waits, (min(count, LANES), 1))
        return _paths(model, units, rate, each, drives, state, rng)[2]

    return readings


def _paths(
    model: Model, units: Units, rate: float, waits: Array, drives: Any, state: Array, rng: Any
) -> Array:
    """[x, v or the reading before white noise; row of `waits`; sample]"""
    offsets, substep = np.array([units.centre, 0, units.centre]), _substep(model, _SUBSTEP / rate)
    start = (state - offsets[:2]) / units.scale
    found = paths(given_model(model, units), substep, waits, drives, start, np.inf, rng)
    return offsets[:, None, None] + units.scale * found


def denoise(
    y: Any,
    dt: float | None = None,
    model: Any = None,
    *,
    times: Any = None,
    errors: Any = None,
    covariates: Any = None,
    driver: Any = None,
) -> tuple[Any, Any, Any, Any]:
    """The means of x and v given all of y, and then their standard deviations.

    Each has the form of y. That of x includes the model's baseline. See `reconstruct`.
    """
    given = timed(y, dt, times, errors, covariates, driver).warn()
    series, baseline = less_baseline(given, first_order_like(_checked(model), given))
    kalman, models = followed(series, model, smoothing=True)
    (x, xx), (v, vv) = kalman.smooth(models)
    centre, scale, dt = series.units.centre, series.units.scale, series.units.dt
    means = centre + scale * x + baseline, scale / dt * v
    sds = scale * np.sqrt(xx), scale / dt * np.sqrt(vv)
    x, v, x_sd, v_sd = map(given.as_given, (*means, *sds))
    return x, v, x_sd, v_sd


def residuals(
    y: Any,
    dt: float | None = None,
    model: Any = None,
    *,
    times: Any = None,
    errors: Any = None,
    covariates: Any = None,
    driver: Any = None,
) -> Any:
    """The errors of predicting each sample, over their standard deviation; in the form of y."""
    given = timed(y, dt, times, errors, covariates, driver).warn()
    series = less_baseline(given, first_order_like(_checked(model), given))[0]
    kalman, models = followed(series, model, smoothing=False)
    found = one_step(series, partial(kalman.predict, models)).residuals
    return given.as_given(found.standardised.astype(float))


def first_order_like(model: Model, given: Timed) -> FirstOrder:
    """One that can set the units of a series. Its steps are about those of x."""
    step = max(model.diffusion * (given.dt or 0) ** 2, _LEAST_DIFFUSION)
    shared: dict[str, Any] = {"baseline": model.baseline, "driver_mean": model.driver_mean}
    return FirstOrder(model.force, [step], model.sigma, model.exposure, **shared)


def followed(series: Observations, model: Model, smoothing: bool) -> tuple:
    """The filter, and the model for it."""
    rate = rate_of(model, series.units.centre + series.units.scale * series.subsample)
    substep = _substep(model, _FILTER_SUBSTEP / (rate * series.units.dt or 1))
    return follow(series, model, substep, smoothing)


def forecasts(model: Model, series: Observations, places: NDArray) -> Iterator[tuple]:
    """Draws of z at those of the `places` that lie too far ahead for a Gaussian law to hold."""
    (kalman, models), rng = followed(series, model, smoothing=True), np.random.default_rng(0)
    time, last = series.time_of(np.arange(len(series.z))), series.usable[-1]
    readings = time[series.usable]
    nearest = np.rint(np.interp(time[places], readings, np.arange(len(readings)))).astype(int)
    far = abs(time[places] - readings[nearest]) > _GAUSSIAN * kalman.substep
    if (far & (places < last)).any():
        warnings.warn(
            "Far from any reading, but before the last, x is taken as Gaussian. With a force that "
            "bends, that is only rough.",
            stacklevel=3,
        )
    if not (far & (places > last)).any():
        return
    means, variances = kalman.smooth(models)[:, :, last].T
    waits = np.tile(np.minimum(np.diff(time[last:]), _FORGOTTEN * kalman.substep), (LANES, 1))
    drives = 0.0 if series.drives is None else series.drives[last:-1]
    plain = models._replace(instrument=0 * models.instrument)
    substep = kalman.substep * _SUBSTEP / _FILTER_SUBSTEP
    starts = rng.normal(means, np.sqrt(variances), (_DRAWS // LANES, 2))
    z = np.vstack([paths(plain, substep, waits, drives, start, np.inf, rng)[0] for start in starts])
    if not np.isfinite(z).all():
        raise ValueError("In this model x runs away. Predict less far ahead.")
    yield from ((k, z[:, places[k] - last - 1]) for k in np.flatnonzero(far & (places > last)))


def _checked(model: Any) -> Model:
    if not isinstance(model, Model):
        raise ValueError("model must be a noisy_langevin.inertia.Model, such as fit.model.")
    return model


def roots_of(model: Model) -> Array:
    """Of the force, or else 0."""
    roots = model.origin + Polynomial(model.about("force", model.origin)).roots().real
    return roots if len(roots) else np.zeros(1)


def rate_of(model: Model, x: Array) -> float:
    """The frequency or the friction, whichever is higher, at the quicker of these places."""
    rates = np.fmax(np.sqrt(abs(model._stiffness(x))), abs(model.gamma(x)))
    return float(np.quantile(np.nan_to_num(rates), 0.9))


def is_curved(model: Model) -> bool:
    return model.force[2:].any() or model.friction[1:].any()


def _substep(model: Model, if_curved: float) -> float:
    return if_curved if is_curved(model) else np.inf

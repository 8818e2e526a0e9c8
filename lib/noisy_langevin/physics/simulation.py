"""Sample paths of any model, as any instrument would measure them."""

from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array, kernel
from langevin_paper.series import MAX_SAMPLES
from langevin_paper.simulation import polynomial_path, polynomial_start, start_of
from langevin_paper.validation import finite, positive, whole

from .curves import is_polynomial
from .laws import stationary_law
from .model import Model
from .tabulated import TIME_ROUNDING, table_for, tabulated_path


class Schedule(NamedTuple):
    """When a simulation is sampled, and what is known at each sample."""

    waits: Array  # the time before it; the first entry means nothing
    dt: float  # their mean
    times: Any
    errors: Any
    covariates: Array
    drives: Array  # the driver less its mean, during the wait


def simulate(
    model: Model, schedule: Schedule, rng: Any, substeps: Any, x0: Any
) -> tuple[Array, Array]:
    """`noisy_langevin.simulate`, for a first-order model."""
    (waits, dt, times, *_, drives), (model, origin) = schedule, model._local()
    x0 = x0 if x0 is None else finite("x0", x0) - origin
    path_rng, noise_rng = np.random.default_rng(rng).spawn(2)
    if is_polynomial(model):
        start, law = polynomial_start(model, x0, path_rng)
    else:
        on_ring = model.period and stationary_law(model)  # if this fails, no x0 can help
        start, law = start_of(model, x0, path_rng, lambda: on_ring or stationary_law(model))
    if is_polynomial(model) and times is None and not (model.exposure or model.driven):
        x = seen = polynomial_path(model, start, law, len(waits), dt, substeps, path_rng)
    else:
        waits = np.r_[model.exposure if x0 is None else 0, waits[1:]]
        start = start % model.period if model.period else start
        table, h = table_for(model, start, law, len(waits), dt, drives, substeps)
        x, seen = tabulated_path(table, h, start, waits, drives, model.exposure, path_rng)
    y = measured(model, seen, schedule, noise_rng)
    if origin:
        x, y = x + origin, y + origin
    if model.correlated_sigma:
        y += model.correlated_sigma * unit_noise(waits / model.correlation_time, noise_rng)
    if model.period:  # twice, since a tiny negative angle rounds to the period itself
        return x % model.period % model.period, y % model.period % model.period
    return x, y


def measured(model: Any, seen: Array, schedule: Schedule, rng: Any) -> Array:
    """With the white noise and the baseline added."""
    white, n, errors = model.noise_at(seen), len(seen), schedule.errors
    if errors is not None:
        errors = np.asarray(errors, dtype=float)
        if errors.shape != (n,) or not (np.isfinite(errors).all() and errors.min() >= 0):
            raise ValueError(f"errors must hold {n:,} finite standard deviations, none negative.")
        white = np.hypot(white, errors)
    y = rng.standard_normal(n)
    y *= white
    y += seen
    if model.baseline:
        y += model.baseline.at(schedule.times, schedule.dt, n, schedule.covariates)
    return y


def waits_of(n: Any, dt: Any, times: Any, exposure: float) -> tuple[Array, float]:
    """The time before each sample, and its mean. The first entry means nothing."""
    if times is None:
        n, dt = whole("n", n, 1, MAX_SAMPLES), positive("dt", dt)
        waits = np.broadcast_to(dt, n)
    else:
        times = np.asarray(times, dtype=float)
        steps = np.diff(times) if times.ndim == 1 else np.empty(0)
        if not (len(steps) and np.isfinite(steps).all() and steps.min() > 0):
            raise ValueError(
                "times must be a list of two or more finite times, in ascending order."
            )
        if n not in (None, len(times)):
            raise ValueError(f"n is {n}, but there are {len(times):,} times. Leave n out.")
        waits, dt = np.r_[0, steps], steps.mean()
    if exposure > waits[1:].min(initial=np.inf) * (1 + TIME_ROUNDING):
        raise ValueError(
            f"The exposure, {exposure:g}, is longer than the step between samples, "
            f"{waits[1:].min():g}. Shorten the exposure, or sample less often."
        )
    return waits, dt


@kernel
def unit_noise(waits: Array, rng: np.random.Generator) -> Array:
    """A stationary Ornstein-Uhlenbeck process of unit variance and correlation time, exactly."""
    noise = rng.standard_normal(len(waits))
    for t in range(1, len(waits)):
        noise[t] = np.exp(-waits[t]) * noise[t - 1] + np.sqrt(-np.expm1(-2 * waits[t])) * noise[t]
    return noise

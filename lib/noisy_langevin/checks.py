"""Reasons not to trust a fit that hold for every method.

Each is a sentence that says what was seen and what to try.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._compile import Array
from .fit import Fit
from .model import Model
from .series import Series, unpack

TOO_SMOOTH = (
    "The series is smoother at the shortest lag than the model allows: {seen}. It is not "
    "first-order Markov at this sampling step, as happens with exposure blur, filtering or "
    "inertia. Thinning may help (--every K, or y[::K] with K times the dt)."
)
_NOT_CONVERGED = (
    "The fit did not converge, so its values and errors may be far off. Try lower degrees, "
    "another start or another method."
)
_SHORT = 1000  # samples; with fewer, the errors are far from Gaussian
_FEWEST_RELAXATIONS = 22  # a random walk seems to span as many only once in a hundred


class Estimate(NamedTuple):
    """What a method found, in the units of θ."""

    theta: Array
    covariance: Array
    n_drift: int
    converged: bool
    outliers: NDArray[np.intp]


def checked_fit(
    series: Series,
    estimate: Estimate,
    misfits: list[str],
    method: str,
    settings: dict[str, Any],
    log_likelihood: float | None = None,
) -> Fit:
    """The fit in the user's units, with the method's own `misfits` among the common warnings."""
    model = series.units.to_model(estimate.theta, estimate.n_drift)
    degrees = {"drift_degree": len(model.drift) - 1, "diffusion_degree": len(model.diffusion) - 1}
    warnings = [] if estimate.converged else [_NOT_CONVERGED]
    warnings += [*_of_series(series), *misfits, *_of_outliers(estimate.outliers)]
    warnings += [*_of_time_scale(series, estimate), *_of_offset(series, estimate)]
    return Fit(
        model=model,
        warnings=warnings,
        method=method,
        dt=series.units.dt,
        n=series.n - len(estimate.outliers),
        converged=bool(estimate.converged),
        log_likelihood=log_likelihood,
        settings=degrees | settings,
        source={"missing": len(series.z) - series.n, "trajectories": int(series.starts.sum())},
        _units=series.units,
        _covariance=estimate.covariance,
    )


def _of_series(series: Series) -> Iterator[str]:
    """What is wrong with the data, whatever the model."""
    if series.n < _SHORT:
        yield (
            f"The record is short ({series.n} samples): the errors are rough, and the checks "
            "would miss a misfit. Use a longer record or several together, and low degrees."
        )
    levels, counts = np.unique(series.sketch, return_counts=True)
    # The fifth commonest value shows how often mere rounding repeats one.
    if len(levels) > 50 and counts.max() > max(0.005 * counts.sum(), 10 * np.sort(counts)[-5], 20):
        value = series.units.centre + series.units.scale * levels[counts.argmax()]
        if abs(value) < 1e-9 * series.units.scale:
            value = 0.0
        yield (
            f"{counts.max() / counts.sum():.1%} of the samples have the one value {value:.6g}, as "
            "a fill code or a saturated sensor would give. If so, mark them as missing "
            "(--missing VALUE)."
        )
    if len(levels) < len(series.sketch) / 5:
        steps = np.subtract(*series.increments(1))
        tick = np.median(np.diff(levels))
        if len(steps) and tick > 0.7 * np.sqrt(np.mean(np.minimum(steps**2, 9 * tick**2))):
            yield (
                f"The values are coarsely quantised, in steps of {tick * series.units.scale:.3g} "
                "that rival the change between samples. Rounding is then not Gaussian white "
                "noise, and biases σ and D2. Record with finer resolution, or thin the series."
            )


def _of_outliers(samples: NDArray[np.intp]) -> Iterator[str]:
    if not len(samples):
        return
    count = "1 outlier was" if len(samples) == 1 else f"{len(samples):,} outliers were"
    where = ", ".join(map(str, samples[:5]))
    if len(samples) > 5:
        where += ", ..."
    yield (
        f"{count} left out of the fit (at sample {where}). If they are glitches, mark them as "
        "missing; if they are real jumps, a Langevin model does not describe them."
    )


def _of_time_scale(series: Series, estimate: Estimate) -> Iterator[str]:
    """Whether the process relaxes slowly enough for the step, and fast enough for the record."""
    theta, covariance, n_drift = estimate[:3]
    model = unpack(theta, n_drift)
    # The rate is -<D1 g>/<x g>, where g is x with its tails clipped. It is positive for any
    # stationary process, since <D1 g> = -<D2 g'>.
    low, high = np.quantile(series.sketch, [0.001, 0.999])
    x = np.linspace(low, high, 400)
    mass = 0.999 * _law_on(x, model) + 0.001 / len(x)
    rising = np.clip(x, *np.quantile(series.sketch, [0.02, 0.98]))
    rising -= mass @ rising
    weights = (mass * rising) @ np.vander(x, n_drift, increasing=True) / (mass @ (rising * x))
    rate = -weights @ model.drift
    error = np.sqrt(weights @ covariance[1 : 1 + n_drift, 1 : 1 + n_drift] @ weights)
    looseness = np.sqrt(covariance[1 + n_drift, 1 + n_drift]) / theta[1 + n_drift]  # of D2
    if rate > 2.5 or (rate > 0.3 and rate * looseness > 0.2):
        yield (
            "Successive samples are nearly independent, so the process can hardly be told from "
            "the measurement noise, and the errors are too small. Sample faster, or thin less."
        )
    elif n_drift > 1 and (rate * series.n < _FEWEST_RELAXATIONS or rate < 2 * error):
        yield (
            "The record is too short, or too near a random walk, to fix the drift: the pull "
            f"towards the centre is {rate / series.units.dt:.2g} ± {error / series.units.dt:.2g} "
            "per unit time. Record for more relaxation times, or remove a trend."
        )


def _law_on(x: Array, model: Model) -> Array:
    """Stationary probabilities of evenly spaced x between reflecting ends. Any model has them."""
    drift, spacing = model.D1(x), x[1] - x[0]
    diffusion = np.maximum(model.D2(x), abs(drift) * spacing / 2 + 1e-300)
    rises = drift / diffusion * spacing
    # A drift that points outwards all the way to an end would make that end swallow the law.
    rises[np.logical_and.accumulate((drift < 0) & (x < 0))] = 0
    rises[np.logical_and.accumulate(((drift > 0) & (x > 0))[::-1])[::-1]] = 0
    log_mass = np.cumsum(rises) - np.log(diffusion)
    mass = np.exp(log_mass - log_mass.max())
    return mass / mass.sum()


def _of_offset(series: Series, estimate: Estimate) -> Iterator[str]:
    units, theta = series.units, estimate.theta
    shape = estimate.n_drift, len(theta) - 1 - estimate.n_drift
    rounding = 1e-16 * abs(units.inverse(*shape)) @ abs(units.matrix(*shape) @ theta)
    if (rounding > 0.1 * np.sqrt(np.diag(estimate.covariance))).any():
        yield (
            "The series sits so far from zero that coefficients in powers of x lose the fit to "
            f"rounding. Subtract {units.centre:.6g} from it and fit again."
        )

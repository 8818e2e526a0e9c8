"""The paper's method from end to end: its moments, its minimum, its errors and its findings."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .compilation import Array
from .errors import covariance_and_bias, root_slope
from .findings import Finding, check_search, check_time_scale, report_outliers
from .minimisation import Minimum, Objective, local_rate, tuned_moments
from .model import Model, Parameters
from .moments import Moments, standardised
from .series import Series
from .simulation import walls_around

_POOR_F = 8.0  # twice what a good fit gives
_CLEARLY_NEGATIVE = 5  # standard errors; many, since those of the bins are correlated
_MOST_RELAXED = 0.2  # the longest lag, in relaxation times, that still leaves lines straight
_PILED = 0.75  # beside a root, p goes as distance^(shape - 1); a smaller shape biases the sums
_LIKELIHOOD = {"method": "likelihood"}


@dataclass(frozen=True)
class MomentFit:
    """The minimum of F for one series, and how far to trust it."""

    series: Series
    moments: Moments
    model: Model
    theta: Array
    converged: bool
    scatter: Array  # the covariance of θ that chance gives
    covariance: Array  # the same, with the method's bias counted as an error
    misfits: list[Finding]
    settings: dict[str, Any]  # what the method chose, and the F that it reached

    @property
    def stderr(self) -> Parameters:
        change = self.series.units.matrix(len(self.model.drift), len(self.model.diffusion))
        errors = np.sqrt(abs(np.diag(change @ self.covariance @ change.T)))
        errors[0] *= root_slope(self.model.sigma, errors[0])  # from σ² to σ
        return Parameters.from_vector(errors, len(self.model.drift) - 1)

    @cached_property
    def findings(self) -> list[Finding]:
        # The checks leave out the bias, which they would blame on a short record.
        limits = list(check_time_scale(self.series, self.model, self.scatter, self._slopes))
        return list(check_search(self.series, self.converged, self.misfits, limits))

    def _slopes(self, which: int, x: Array) -> Array:
        units = self.series.units
        entries = np.split(np.eye(len(self.scatter))[1:], [len(self.model.drift)])[which]
        powers = np.vander((x - units.centre) / units.scale, len(entries), increasing=True)
        return units.scale ** (1 + which) / units.dt * powers @ entries


def fit_series(
    series: Series,
    method: str,
    degrees: tuple[int, int],
    rng: Any = None,
    start: Model | None = None,
    bins: Any = None,
    lags: Any = None,
    bounds: Any = None,
) -> MomentFit:
    """Fit what `series.prepare` gives, by the `method` "lm" or "annealing".

    `conditional_moments` describes the bins and lags, and `Objective` the bounds.
    """
    if method not in ("lm", "annealing"):
        raise ValueError(f"The paper's methods are lm and annealing, not {method!r}.")
    moments = tuned_moments(series, bins, lags, degrees)
    objective = Objective(moments, *degrees, bounds)
    if method == "lm":
        minimum = objective.levenberg_marquardt(start)
    else:
        minimum = objective.anneal(start, rng)
    scatter, bias = covariance_and_bias(objective, minimum.theta)
    settings = {
        "drift_degree": degrees[0],
        "diffusion_degree": degrees[1],
        "bins": len(moments.y),
        "lags": np.round(moments.tau / series.units.dt).astype(int).tolist(),
        "F": float(minimum.F),
    }
    covariance = scatter + np.outer(bias, bias)
    misfits = [*_misfits(moments, minimum, degrees[0] + 1), *report_outliers(series.spikes)]
    found = minimum.model, minimum.theta, bool(minimum.converged)
    return MomentFit(series, moments, *found, scatter, covariance, misfits, settings)


def _misfits(moments: Moments, minimum: Minimum, n_drift: int) -> Iterator[Finding]:
    """What F and the lines in τ reveal. The likelihood's residuals reveal more."""
    _, lines, errors = standardised(moments)
    weights = errors[1] ** -2
    intercept = weights @ lines[1] / weights.sum()  # of M2, which noise can only raise
    if intercept < -_CLEARLY_NEGATIVE / np.sqrt(weights.sum()):
        yield Finding(
            "blur",
            "The series is smoother than the model allows: the mean square increment grows faster "
            "than τ, as with blur or inertia. Use the likelihood method, which tells them apart.",
            _LIKELIHOOD,
        )
    if minimum.F > _POOR_F:
        yield Finding(
            "moments",
            f"The model does not match the conditional moments: F = {minimum.F:.3g}, where a "
            "good fit gives about 4. Try higher degrees or fewer lags, or the likelihood method.",
            _LIKELIHOOD,
        )
    longest_lag = moments.tau[-1] / moments.units.dt
    relaxed = local_rate(moments, minimum.theta[1 : 1 + n_drift]) * longest_lag
    if relaxed > _MOST_RELAXED:
        yield Finding(
            "long lags",
            f"The longest lag spans {relaxed:.2g} of a relaxation time, so straight lines in τ "
            "bias the coefficients by about that fraction. Use the likelihood method.",
            _LIKELIHOOD,
        )
    units, (drift, diffusion) = moments.units, np.split(minimum.theta[1:], [n_drift])
    walls = walls_around(Model(drift, diffusion), 0)  # in z
    near = abs(units.centre + units.scale * np.array(walls[:2]) - moments.mean) < np.ptp(moments.y)
    if (np.array(walls[2:])[near] < _PILED).any():
        yield Finding(
            "wall",
            "The density of x is infinite at a root of D2. The sums of this method resolve that "
            "poorly, which biases the coefficients. Use the likelihood method.",
            _LIKELIHOOD,
        )
    if minimum.on_bound:
        yield Finding("bound", "The fit ended on a bound. Widen the bounds or lower the degrees.")

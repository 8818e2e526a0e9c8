"""The steps of the thin library, for series with a time index and with `noisy_langevin.Model`."""

from typing import Any

import numpy as np
from langevin_paper import minimisation
from langevin_paper import model_functions as model_functions
from langevin_paper import moments as thin
from langevin_paper.compilation import Array
from langevin_paper.errors import covariance_and_bias
from langevin_paper.fitting import MomentFit
from langevin_paper.series import prepare

from ..gaussian.family import Family
from ..gaussian.options import Options
from ..inputs.observations import Observations
from ..inputs.time_index import timed
from ..physics.model import Model
from ..results.checks import check_estimate
from ..results.estimate import Estimate
from ..results.fit import Fit, fields_of
from ..results.recording import check_reading, check_recording
from ..trends.noticing import check_trend_and_cycle


def conditional_moments(
    y: Any, dt: float | None = None, *, bins: Any = None, lags: Any = None
) -> thin.Moments:
    """Measure the conditional moments of y. See `langevin_paper` for bins and lags."""
    given = timed(y, dt).warn()
    if given.dt is None or given.times is not None:
        raise ValueError("Conditional moments need even steps: give dt, or y an even time index.")
    return thin.measure(prepare(given.y, given.dt), bins, lags)


def first_estimate(
    moments: thin.Moments, drift_degree: int = 1, diffusion_degree: int = 2
) -> Model:
    """Kramers-Moyal analysis that takes y for x. See `langevin_paper.first_estimate`."""
    return Model(**thin.first_estimate(moments, drift_degree, diffusion_degree).to_dict())


class Objective(minimisation.Objective):
    __doc__ = minimisation.Objective.__doc__

    def covariance(self, minimum: minimisation.Minimum) -> Array:
        """Of θ over realizations, by the block jackknife. It leaves out the method's bias."""
        return covariance_and_bias(self, minimum.theta)[0]

    def _model(self, theta: Array) -> Model:
        return Model(**super()._model(theta).to_dict())


def checked_fit(series: Observations, found: MomentFit, method: str) -> Fit:
    """With the checks that a measured series needs, and a simulated one does not."""
    misfits = [
        *check_reading(series),
        *check_recording(series),
        *check_trend_and_cycle(series),
        *found.misfits,
    ]
    family = Family(series, Options(len(found.model.drift) - 1, len(found.model.diffusion) - 1))
    model = family.model(np.pad(found.theta, (0, len(family.low) - len(found.theta))), Model)
    unbiased = Estimate(model, series.units, found.scatter, seen := found.moments.y[[0, -1]])
    return Fit(
        method=method,
        findings=list(check_estimate(series, unbiased, found.converged, misfits)),
        converged=found.converged,
        settings=found.settings,
        **fields_of(series, Estimate(model, series.units, found.covariance, seen)),
    )

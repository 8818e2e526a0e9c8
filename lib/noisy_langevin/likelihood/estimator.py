"""The likelihood from end to end: its start, its maximum and its findings."""

from collections.abc import Callable
from typing import Any

import numpy as np
from langevin_paper.findings import report_outliers

from ..gaussian.maximum import climbed, first_order_guesses, maximum
from ..gaussian.options import Options
from ..gaussian.threads import one_blas_thread
from ..inputs.observations import Observations
from ..physics.model import Model
from ..results.checks import CHECKING, check_estimate
from ..results.fit import Fit, fields_of
from ..results.recording import check_reading, check_recording
from ..trends.detrending import estimate_of
from ..trends.driving import check_covariates
from .diagnosis.limits import check_filter, check_instrument, check_walls
from .diagnosis.misfits import misfits
from .filter.choice import Tabulated
from .filter.process import Process
from .search.family import INNER, Shapes, quantiles_of
from .search.maximisation import Maximum, maximise
from .search.starts import likeliest_start, rough_process, start_near
from .search.surface import Surface


@one_blas_thread()
def fit_likelihood(
    series: Observations,
    options: Options,
    start: Model | None,
    bins: Any,
    lags: Any,
    refine: float,
    tick: Callable[[], Any],
) -> Fit:
    """`tick` is called after each pass of the filter. The rest is as for `reconstruct`."""
    rough = rough_process(series)
    family = Shapes(series, options, quantiles_of(series, rough))
    theta = None if start is None else start_near(family, Process.of(start, series.units))
    if options.is_linear:
        best = _exact_maximum(family, theta, refine, tick)
    else:
        theta = likeliest_start(family, rough, bins, lags) if theta is None else theta
        best = maximise(family, theta, refine, tick)
    prediction = best.surface.predicted(best.theta)
    ends = family.places[INNER][[0, -1]]
    estimate = estimate_of(family, best.theta, best.covariance, Model, ends)
    if not (findings := list(check_reading(series))) and CHECKING.get():
        seen = list(check_recording(series))
        seen += check_covariates(family, prediction.residuals.standardised)
        seen += misfits(best, prediction)
        findings += check_estimate(series, estimate, best.converged, seen)
        findings += check_instrument(best, estimate.model)
        findings += check_walls(best, estimate.model)
        findings += check_filter(best)
    elif not findings or findings[0].kind == "still gaps":  # the wraps of an angle are no outliers
        findings += report_outliers(prediction.residuals.outliers)
    settings = options.settings() | {"grid_nodes": len(best.surface.chains.grid.x)}
    if options.is_linear or isinstance(best.surface.chains, Tabulated):
        settings["filter"] = "Gaussian"
    fields = fields_of(series, estimate, prediction, best.parameters)
    return Fit(
        method="likelihood",
        findings=findings,
        converged=best.converged,
        settings=settings,
        **fields,
    )


def _exact_maximum(family: Shapes, start: Any, refine: float, tick: Callable) -> Maximum:
    """Of a linear model. Its surface serves only the tests for other shapes."""
    peak = maximum(family, first_order_guesses(family))
    if start is not None:
        peak = climbed(family, np.array([peak.theta, start]))
    # For unlike steps a grid would cost ten times the fit, so it waits for a hint of a misfit.
    costly = family.series.steps is not None or family.series.drives is not None
    needless = costly or not CHECKING.get()
    quick = Tabulated(family.process(peak.theta), family.series) if needless else None
    surface = Surface(family, peak.theta, refine, np.inf, tick, quick)
    penalty = np.zeros_like(peak.covariance)
    return Maximum(peak.theta, peak.covariance, peak.converged, surface, penalty, family.free.sum())

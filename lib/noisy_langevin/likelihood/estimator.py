"""The likelihood from end to end: its start, its maximum and its findings."""

from collections.abc import Callable
from typing import Any

import numpy as np
from langevin_paper.findings import of_outliers

from ..gaussian.maximum import climbed, first_order_guesses, maximum
from ..gaussian.options import Options
from ..gaussian.threads import one_blas_thread
from ..inputs.observations import Observations
from ..physics.model import Model
from ..results.checks import CHECKING, of_estimate
from ..results.fit import Fit, fields_of
from ..results.recording import of_reading, of_recording
from ..trends.detrending import estimate_of
from ..trends.driving import of_covariates
from .diagnosis.limits import of_filter, of_instrument, of_walls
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
        top = _exact_maximum(family, theta, refine, tick)
    else:
        theta = likeliest_start(family, rough, bins, lags) if theta is None else theta
        top = maximise(family, theta, refine, tick)
    prediction = top.surface.predicted(top.theta)
    estimate = estimate_of(family, top.theta, top.covariance, Model, family.places[INNER][[0, -1]])
    if not (findings := list(of_reading(series))) and CHECKING.get():
        own = [*of_recording(series), *of_covariates(family, prediction.residuals.standardised)]
        own, model = [*own, *misfits(top, prediction)], estimate.model
        findings = [*of_estimate(series, estimate, top.converged, own), *of_instrument(top, model)]
        findings += [*of_walls(top, model), *of_filter(top)]
    elif not findings or findings[0].kind == "still gaps":  # the wraps of an angle are no outliers
        findings += of_outliers(prediction.residuals.outliers)
    settings = options.settings() | {"grid_nodes": len(top.surface.chains.grid.x)}
    if options.is_linear or isinstance(top.surface.chains, Tabulated):
        settings["filter"] = "Gaussian"
    fields = fields_of(series, estimate, prediction, top.parameters)
    return Fit(
        method="likelihood", findings=findings, converged=top.converged, settings=settings, **fields
    )


def _exact_maximum(family: Shapes, start: Any, refine: float, tick: Callable) -> Maximum:
    """Of a linear model. Its surface serves only the tests for other shapes."""
    top = maximum(family, first_order_guesses(family))
    if start is not None:
        top = climbed(family, np.array([top.theta, start]))
    # For unlike steps a grid would cost ten times the fit, so it waits for a hint of a misfit.
    costly = family.series.steps is not None or family.series.drives is not None
    needless = costly or not CHECKING.get()
    quick = Tabulated(family.process(top.theta), family.series) if needless else None
    surface = Surface(family, top.theta, refine, np.inf, tick, quick)
    penalty = np.zeros_like(top.covariance)
    return Maximum(top.theta, top.covariance, top.converged, surface, penalty, family.free.sum())

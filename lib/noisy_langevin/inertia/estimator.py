"""The fit with inertia from end to end."""

from dataclasses import replace
from typing import Any

import numpy as np
from langevin_paper.findings import check_search, report_outliers
from langevin_paper.model import MAX_DEGREE
from langevin_paper.series import MIN_SAMPLES, trajectories_of
from langevin_paper.validation import whole

from ..gaussian.family import Family
from ..gaussian.maximum import Peak, climbed
from ..gaussian.options import FIRST_ORDER_ONLY, Options, options_of, refusing
from ..gaussian.residuals import WILD
from ..gaussian.threads import one_blas_thread
from ..inputs.time_index import Timed, timed
from ..results.checks import CHECKING
from ..results.fit import fields_of
from ..results.recording import check_reading, check_recording
from ..results.result import with_input
from ..trends.detrending import estimate_of, series_of
from .correction import corrected, simulated_like
from .fit import Fit
from .model import Model
from .start import rough_fit, spectrum

_MARK = 129  # samples that tell one series from another
_SEEN = 0.002, 0.998  # the quantiles of x that bound the plots
PLACES = np.arange(0.01, 1, 0.02)  # and those that stand for the data
_SPECTRUM = 100_000  # samples


@refusing(FIRST_ORDER_ONLY, "a model without inertia; use noisy_langevin.reconstruct")
@one_blas_thread()
def reconstruct(
    y: Any,
    dt: float | None = None,
    force_degree: int = 1,
    friction_degree: int = 0,
    rng: Any = 0,
    *,
    exposure: float | str = 0.0,
    noise: str = "white",
    sigma: float | None = None,
    errors: Any = None,
    times: Any = None,
    trend: int | str | None = None,
    cycle: Any = None,
    covariates: Any = None,
    driver: Any = None,
) -> Fit:
    """Estimate F, γ, D2 and σ of dx = v dt, dv = (F − γ v) dt + sqrt(2 D2) dW from y = x + σζ.

    A force of degree 0 is free, persistent motion. `rng` seeds the simulations that remove the
    filter's bias, if the model is not linear. The rest is as for `noisy_langevin.reconstruct`.
    """
    from ..trends.driving import check_covariates  # SciPy is slow to import
    from .diagnosis import limits, misfits

    force = whole("force_degree", force_degree, 0, MAX_DEGREE)
    options = options_of(force, 0, None, exposure, noise, sigma, trend, cycle)
    options = options._replace(friction=whole("friction_degree", friction_degree, 0, MAX_DEGREE))
    given = timed(y, dt, times, errors, covariates, driver)
    family, peak = _fitted(given, options)
    glitches = family.predicted(peak.theta).residuals.outliers
    if not len(glitches) or family.series.n - len(glitches) < MIN_SAMPLES:
        glitches = glitches[:0]
    else:  # a glitch leaves a long trace in v, and the correction magnifies any trace
        family, peak = _fitted(_without(given, glitches), options)
    series, seed = family.series, _seed(rng, family)
    theta, covariance, converged, simulated = peak.theta, peak.covariance, peak.converged, None
    settings = options.settings()
    if not options.is_linear:
        theta, covariance, simulated, settled = corrected(family, peak, seed)
        converged = converged and settled
        settings["correction"] = f"{simulated.series.n:,} simulated samples"

    prediction, shown = family.predicted(peak.theta), family.like(series.head(_SPECTRUM))
    predicted, outliers = prediction.residuals.predicted, prediction.residuals.outliers
    estimate = estimate_of(family, theta, covariance, Model, np.nanquantile(predicted, _SEEN))
    points = shown.readings
    expected = points._replace(z=simulated_like(shown, theta, len(points.z), seed).series.z)
    fields = fields_of(series, estimate, prediction, family.free.sum())
    fields["log_likelihood"] += len(glitches) * float(np.log(WILD / series.units.scale))
    fields["source"]["missing"] -= len(glitches)
    fit = Fit(
        converged=converged,
        findings=[],
        settings=settings,
        _places=np.nanquantile(predicted, PLACES).astype(float),
        _spectrum=np.nan_to_num(np.vstack([spectrum(points), spectrum(expected)[1]])),
        **fields,
    )
    if not (findings := list(check_reading(series))) and CHECKING.get():
        r = prediction.residuals.standardised
        findings = [*check_recording(series), *check_covariates(family, r, rough_fit)]
        findings += misfits(family, peak.theta, prediction, simulated)
    findings += report_outliers(np.union1d(glitches, outliers[~np.isin(outliers - 1, glitches)]))
    bounded = list(limits(family, *fit.with_error(fit.per_step)))
    fit = replace(fit, findings=list(check_search(series, converged, findings, bounded)))
    return with_input(fit, given.source, given.findings, given.name)


def _fitted(given: Timed, options: Options) -> tuple[Family, Peak]:
    family, theta = rough_fit(series_of(given, options), options)
    peak = climbed(family, theta[None])
    while family.kalman.hear_kicks(family.models(peak.theta[None, None])):
        peak = climbed(family, peak.theta[None])
    return family, peak


def _without(given: Timed, samples: Any) -> Timed:
    parts = trajectories_of(given.y)
    y = np.concatenate(parts)
    y[samples] = np.nan
    return replace(given, y=np.split(y, np.cumsum([len(part) for part in parts[:-1]], dtype=int)))


def _seed(rng: Any, family: Family) -> list[int]:
    """Each series gets simulations of its own, or their scatter would be a bias common to all."""
    rises = np.diff(family.readings.z[:_MARK]) > 0  # which no change of units alters
    return [np.random.default_rng(rng).integers(2**32).item(), *np.packbits(rises).tolist()]

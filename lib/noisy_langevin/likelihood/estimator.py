"""The likelihood from end to end: its start, its maximum and its warnings."""

from contextlib import nullcontext, suppress
from typing import Any

import numpy as np

from .._compile import Array
from ..checks import Estimate, checked_fit
from ..fit import Fit
from ..model import Model
from ..paper.minimisation import Objective, tuned_moments, with_shape
from ..paper.moments import rough_scales
from ..series import Series
from .diagnosis import COARSE_GRID, of_residuals
from .maximisation import Maximum, maximise
from .prediction import one_step

_SLOW = 2_000_000  # samples from which a fit shows its progress


def fit_likelihood(
    series: Series,
    degrees: tuple[int, int],
    start: Model | None,
    bins: Any,
    lags: Any,
    refine: float,
    progress: bool | None,
) -> Fit:
    """The arguments are those of `reconstruct`."""
    n_drift, n_diffusion = degrees[0] + 1, degrees[1] + 1
    if start is None:
        starts = _starts(series, n_drift, n_diffusion, bins, lags)
    else:
        starts = [series.units.to_theta(with_shape(start, n_drift, n_diffusion))]
    top = _maximise(series, starts, n_drift, refine, progress)
    found = one_step(series, top.theta, top.grid)
    misfits = list(of_residuals(found, series.starts, top.theta, top.covariance, n_drift))
    if top.grid.coarsening > 2:
        misfits.append(COARSE_GRID)
    estimate = Estimate(top.theta, top.covariance, n_drift, top.converged, found.outliers)
    settings = {"grid_nodes": len(top.grid.band.x)}
    log_likelihood = top.log_likelihood - series.n * float(np.log(series.units.scale))
    return checked_fit(series, estimate, misfits, "likelihood", settings, log_likelihood)


def _starts(series: Series, n_drift: int, n_diffusion: int, bins: Any, lags: Any) -> list[Array]:
    """A process with linear drift, which always exists, and the moment fit if there is one."""
    clean, degrees = series.without_spikes, (n_drift - 1, n_diffusion - 1)
    noise, variance, rate = rough_scales(clean)
    # With a constant D2, the steps of a far excursion would pass for outliers and pull nothing.
    before, after = clean.increments(1)
    far = np.minimum(abs(before), abs(after)) > 4
    growth = np.sum(((after - before)[far] / before[far]) ** 2) / (2 * far.sum() + 10)
    plain = Model([0, -rate][:n_drift], [rate * variance, 0, growth][:n_diffusion])
    starts = [np.r_[noise, with_shape(plain, n_drift, n_diffusion).vector[1:]]]
    with suppress(ValueError) if bins is None and lags is None else nullcontext():
        low = Objective(tuned_moments(series, bins, lags, degrees), *degrees).levenberg_marquardt()
        if not low.on_bound:
            starts.append(low.theta)
    return starts


def _maximise(
    series: Series, starts: list[Array], n_drift: int, refine: float, progress: bool | None
) -> Maximum:
    if not starts[0][1 + n_drift] > 0:
        raise ValueError("The start's D2 must be positive at the median of the series.")
    if not (series.n >= _SLOW if progress is None else progress):
        return maximise(series, starts, n_drift, refine)
    from tqdm import tqdm

    with tqdm(total=5, desc="Likelihood", unit="pass") as bar:

        def tick() -> None:
            bar.total = max(bar.total, bar.n + 2)  # the number of passes is only an estimate
            bar.update()

        top = maximise(series, starts, n_drift, refine, tick)
        bar.total = bar.n
        return top

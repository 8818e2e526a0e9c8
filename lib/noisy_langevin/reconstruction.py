"""From a measured series to a fit, by any of the three methods."""

from collections.abc import Iterable
from contextlib import nullcontext, suppress
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from . import checks
from ._compile import Array
from ._validate import positive, whole
from .fit import Fit
from .likelihood import Maximum, maximise
from .model import Model
from .moment_fit import Objective, tuned_moments, with_shape
from .moments import rough_scales
from .prediction import one_step
from .series import Series, prepare

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("likelihood", "lm", "annealing")
MAX_DEGREE = 9
_SLOW = 2_000_000  # samples from which a fit shows its progress


def reconstruct(
    y: Any,
    dt: float,
    method: str = "likelihood",
    drift_degree: int = 1,
    diffusion_degree: int = 2,
    rng: Any = None,
    *,
    start: Model | None = None,
    bins: Any = None,
    lags: Any = None,
    bounds: Any = None,
    refine: float = 1.0,
    progress: bool | None = None,
) -> Fit:
    """Estimate σ, D1 and D2 of dx = D1 dt + sqrt(2 D2) dW (Itô) from y = x + σζ.

    Parameters
    ----------
    y : an array or pandas Series, with NaN for a missing sample, or a list of such trajectories.
    dt : the time between samples.
    method : "likelihood" is the most accurate, works at any dt and checks the model best.
        "lm" and "annealing" are the paper's fits of conditional moments.
    drift_degree, diffusion_degree : of the polynomials D1 and D2.
    rng : a seed or Generator. Only annealing is random.

    The remaining arguments override what is otherwise chosen from the data.

    start : the model to start from.
    bins, lags : see `conditional_moments`. The likelihood uses them to find its start.
    bounds : (low, high), each listing σ, d10, ..., d20, ...; for the moment methods.
    refine : makes the likelihood's grid this many times finer.
    progress : whether the likelihood shows a progress bar; by default on long series.
    """
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
    n_drift = whole("drift_degree", drift_degree, 0, MAX_DEGREE) + 1
    n_diffusion = whole("diffusion_degree", diffusion_degree, 0, MAX_DEGREE) + 1
    if not 0.5 <= positive("refine", refine) <= 8:
        raise ValueError(f"refine must lie between 0.5 and 8, not {refine}.")
    series = prepare(y, dt)
    steps = np.subtract(*series.increments(1))
    if len(steps) > 50 and (steps.min() >= 0 or steps.max() <= 0):
        raise ValueError(
            "The series only rises or only falls, like a clock or a counter, so it is no "
            "stationary process. Check that this is the right column."
        )
    settings: dict[str, Any] = {"drift_degree": n_drift - 1, "diffusion_degree": n_diffusion - 1}

    if method == "likelihood":
        if bounds is not None:
            raise ValueError('bounds apply to the methods "lm" and "annealing" only.')
        if start is None:
            starts = _starts(series, n_drift, n_diffusion, bins, lags)
        else:
            starts = [series.units.to_theta(with_shape(start, n_drift, n_diffusion))]
        top = _maximise(series, starts, n_drift, refine, progress)
        theta, covariance, converged = top.theta, top.covariance, top.converged
        found = one_step(series, theta, top.grid)
        outliers, misfits = (
            found.outliers,
            list(checks.of_residuals(found, series.starts, theta, covariance, n_drift)),
        )
        log_likelihood = top.log_likelihood - series.n * float(np.log(series.units.scale))
        settings["grid_nodes"] = len(top.grid.band.x)
        if top.grid.coarsening > 2:
            misfits.append(checks.COARSE_GRID)
    else:
        moments = tuned_moments(series, bins, lags, (n_drift - 1, n_diffusion - 1))
        objective = Objective(moments, n_drift - 1, n_diffusion - 1, bounds)
        low = (
            objective.levenberg_marquardt(start) if method == "lm" else objective.anneal(start, rng)
        )
        theta, covariance, converged = low.theta, objective.covariance(low), low.converged
        outliers, misfits = series.spikes, list(checks.of_moments(moments, low, n_drift))
        log_likelihood = None
        lags_used = np.round(moments.tau / dt).astype(int).tolist()
        settings |= {"bins": len(moments.y), "lags": lags_used, "F": float(low.F)}

    warnings = [] if converged else [checks.NOT_CONVERGED]
    warnings += [*checks.of_series(series), *misfits, *checks.of_outliers(outliers)]
    warnings += checks.of_estimate(series, theta, covariance, n_drift)
    return Fit(
        model=series.units.to_model(theta, n_drift),
        warnings=warnings,
        method=method,
        dt=float(dt),
        n=series.n - len(outliers),
        converged=bool(converged),
        log_likelihood=log_likelihood,
        settings=settings,
        source={"missing": len(series.z) - series.n, "trajectories": int(series.starts.sum())},
        _units=series.units,
        _covariance=covariance,
    )


def compare_degrees(
    y: Any,
    dt: float,
    drift_degrees: Iterable[int] = (1, 3, 5),
    diffusion_degrees: Iterable[int] = (0, 1, 2),
) -> "pd.DataFrame":
    """Fit every pair of degrees by likelihood, and rank them by BIC, best first.

    BIC = p log n - 2 log L. A `delta_bic` above 10 is strong evidence against a candidate.
    """
    import pandas as pd  # slow to import, and only this table needs it

    rows = []
    for drift, diffusion in product(drift_degrees, diffusion_degrees):
        fit = reconstruct(y, dt, "likelihood", drift, diffusion)
        assert fit.log_likelihood is not None
        bic = len(fit.model.vector) * np.log(fit.n) - 2 * fit.log_likelihood
        rows.append((drift, diffusion, fit.log_likelihood, bic, len(fit.warnings)))
    if not rows:
        raise ValueError("Give at least one drift degree and one diffusion degree.")
    columns = ["drift_degree", "diffusion_degree", "log_likelihood", "bic", "warnings"]
    table = pd.DataFrame(rows, columns=columns).sort_values("bic", ignore_index=True)
    table.insert(4, "delta_bic", table["bic"] - table["bic"].min())
    return table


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

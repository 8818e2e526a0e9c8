"""The way in: checks the arguments of a fit and picks its method."""

from collections.abc import Iterable
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from ._validate import positive, whole
from .fit import Fit
from .likelihood.estimator import fit_likelihood
from .model import Model
from .paper.estimator import fit_moments
from .series import prepare

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("likelihood", "lm", "annealing")
MAX_DEGREE = 9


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
    degrees = (
        whole("drift_degree", drift_degree, 0, MAX_DEGREE),
        whole("diffusion_degree", diffusion_degree, 0, MAX_DEGREE),
    )
    if not 0.5 <= positive("refine", refine) <= 8:
        raise ValueError(f"refine must lie between 0.5 and 8, not {refine}.")
    series = prepare(y, dt)
    steps = np.subtract(*series.increments(1))
    if len(steps) > 50 and (steps.min() >= 0 or steps.max() <= 0):
        raise ValueError(
            "The series only rises or only falls, like a clock or a counter, so it is no "
            "stationary process. Check that this is the right column."
        )
    if method != "likelihood":
        return fit_moments(series, method, degrees, start, bins, lags, bounds, rng)
    if bounds is not None:
        raise ValueError('bounds apply to the methods "lm" and "annealing" only.')
    return fit_likelihood(series, degrees, start, bins, lags, refine, progress)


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

"""Choosing the degrees of the polynomials by BIC."""

from collections.abc import Iterable
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from ..gaussian.options import INERTIA_ONLY, options_of, refusing
from ..inputs.time_index import timed
from ..physics.model import Model
from ..results.statistics import bic
from ..trends.detrending import series_of
from .methods import shape_of
from .progress import ticks

if TYPE_CHECKING:
    import pandas as pd


@refusing(INERTIA_ONLY, "a model with inertia, whose findings say if a degree is too low")
def compare_degrees(
    y: Any,
    dt: float | None = None,
    drift_degrees: Iterable[int] = (1, 3, 5),
    diffusion_degrees: Iterable[int] = (0, 1, 2),
    *,
    times: Any = None,
    errors: Any = None,
    covariates: Any = None,
    driver: Any = None,
    progress: bool | None = None,
    **instrument: Any,
) -> "pd.DataFrame":
    """Fit every pair of degrees by likelihood, and rank them by BIC, best first.

    BIC = p log n - 2 log L. A `delta_bic` above 10 is strong evidence against a candidate.
    `period`, `exposure`, `noise`, `noise_degree`, `sigma`, `trend` and `cycle` may be given too,
    and like the other arguments are as for `reconstruct`.
    """
    import pandas as pd  # slow to import, and only this table needs it

    from ..likelihood.estimator import fit_likelihood

    drifts = sorted({shape_of("drift", None, degree) for degree in drift_degrees})
    diffusions = sorted({shape_of("diffusion", None, degree) for degree in diffusion_degrees})
    if not drifts or not diffusions:
        raise ValueError("Give at least one drift degree and one diffusion degree.")
    given = timed(y, dt, times, errors, covariates, driver).warn()
    series = series_of(given, options_of(drifts[-1], diffusions[-1], **instrument))
    found: dict[tuple[int, int], tuple[float, Model]] = {}
    rows = []
    with ticks(progress) as tick:
        for pair in product(drifts, diffusions):
            inside = [found[a, b] for a, b in found if a <= pair[0] and b <= pair[1]]
            floor, start = max(inside, key=lambda entry: entry[0], default=(-np.inf, None))
            fit = fit_likelihood(
                series, options_of(*pair, **instrument), start, None, None, 1, tick
            )
            assert fit.log_likelihood is not None
            assert fit._evidence
            # A simpler model is a member of this family too, so it counts if it does better.
            value = max(fit.log_likelihood, floor)
            found[pair] = value, fit.model
            score = bic(value, round(fit._evidence.parameters), series.n)
            rows.append((*pair, value, score, len(fit.warnings)))
    columns = ["drift_degree", "diffusion_degree", "log_likelihood", "bic", "warnings"]
    table = pd.DataFrame(rows, columns=columns).sort_values("bic", ignore_index=True)
    table.insert(4, "delta_bic", table["bic"] - table["bic"].min())
    return table

"""Whether a covariate, which was taken to shift the reading, rather acts on x as a driver."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.findings import ALARM, Finding
from scipy.special import ndtri

from ..gaussian.family import Family
from ..gaussian.maximum import climbed, rough_maximum
from ..gaussian.options import Options
from ..gaussian.search import NEAR
from ..inputs.observations import Observations
from ..physics.parameters import DRIVER

_TESTED = 100_000  # samples
_BLOCKS, _LARGEST = 200, 4  # whose scatter gives an error; and the residual that counts as a tail
_ACTIONS = "pushes x", "changes the diffusion of x"


def _first_order(series: Observations, options: Options) -> tuple[Family, Array]:
    family = Family(series, options)
    return family, rough_maximum(family).theta


def _activity(r: Array, values: Array) -> Any:
    """How the size of the residuals follows these values, in standard errors."""
    squares, values = r[~np.isnan(r)].clip(-_LARGEST, _LARGEST) ** 2, values[~np.isnan(r)]
    squares, values = squares - squares.mean(), values - values.mean()
    sums = [block.sum() for block in np.array_split(squares * values, _BLOCKS)]
    # A few pulses would scatter too little by chance.
    return sum(sums) / max(np.linalg.norm(sums), squares.std() * np.linalg.norm(values), 1e-300)


def check_covariates(
    family: Family, r: Array, rough_fit: Callable = _first_order
) -> Iterator[Finding]:
    """Each is tried as the driver of a linear model, whose errors allow for a wrong shape.

    But that would take a D2 that varies for the driver's work, so h is judged by the fit's own
    standardised residuals `r`.
    """
    series, options = family.series, family.options
    given: Any = series.given
    if not given.covariates or series.drives is not None:  # there can be only one driver
        return
    linear = options._replace(drift=int(options.drift != 0), diffusion=0, noise_degree=0)
    linear = linear._replace(friction=0) if options.order == 2 else linear
    undriven, theta = rough_fit(series.head(_TESTED), linear)
    limit = -ndtri(ALARM / 2 / len(DRIVER) / len(given.covariates))
    for k, covariate in enumerate(given.covariates):
        values = replace(given, driver=covariate).driving()
        values[series.dropped] = values[series.usable].mean()
        drives = values[: len(undriven.series.z)] - values.mean()
        driven = undriven.like(replace(undriven.series, drives=drives))
        peak = climbed(driven, driven.widened(theta, undriven)[None], NEAR)
        at = driven.at["driver_drift"].start
        scores = peak.theta[at] / np.sqrt(peak.covariance[at, at]), _activity(r[1:], values[:-1])
        if actions := np.compress(np.abs(scores) > limit, _ACTIONS).tolist():
            yield Finding(
                "driver",
                f"Covariate {k} {' and '.join(actions)}, but was taken only to shift the reading. "
                "Try it as --driver (in Python, driver=). If it shifts the reading as well, give "
                "it as both. Noise in the covariate itself can look like a push.",
            )

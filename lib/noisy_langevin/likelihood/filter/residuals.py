"""One-step prediction residuals: white, with unit variance, if the model is right."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...inputs.time_index import timed
from .chain import Chains
from .chunks import chunks_for
from .gaussian import Gaussian, chains_for
from .prediction import OUTLYING
from .process import Process, observed


@dataclass(frozen=True)
class Residuals:
    """Arrays over the samples, laid end to end. NaN where y is missing or has no past."""

    predicted: NDArray  # the mean of y given all earlier samples
    standardised: NDArray  # (y - predicted) / its predicted standard deviation
    kurtosis: NDArray  # what the model expects of standardised⁴
    outliers: NDArray[np.intp]  # samples that the model all but rules out; NaN above


def residuals(
    y: Any,
    dt: float | None = None,
    model: Any = None,
    *,
    times: Any = None,
    errors: Any = None,
    covariates: Any = None,
) -> Residuals:
    """Predict each sample of y from those before it. See `reconstruct` for the arguments."""
    given = timed(y, dt, times, errors, covariates).warn()
    (series, process, as_measured), rows = observed(given, model), given.rows
    found = one_step(process, chains_for(process, series), chunks_for(process, series))[0]
    predicted = as_measured(found.predicted.astype(float))[rows]
    outliers = np.flatnonzero(np.isin(np.arange(len(series.z))[rows], found.outliers))
    return Residuals(predicted, found.standardised[rows], found.kurtosis[rows], outliers)


def one_step(
    process: Process, chains: Chains | Gaussian, chunks: NDArray
) -> tuple[Residuals, float, NDArray]:
    """The same for z, in single precision to spare memory; log L; and its predicted terms."""
    table = np.full((4, len(chains.samples.z)), np.nan, np.float32)
    value = chains.predict(process, chunks, table)
    outliers, terms = np.flatnonzero(table[3] < OUTLYING), np.log(table[3])
    terms[np.isnan(table[0])] = np.nan
    table[:, outliers] = np.nan
    return Residuals(table[0], table[1], table[2], outliers), value, terms

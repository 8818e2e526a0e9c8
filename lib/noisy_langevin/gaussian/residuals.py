"""One-step prediction residuals, from either filter. If the model is right, they are white."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..inputs.observations import Observations

WILD = 1e-9  # the density, per unit of z, of an outlier and of the end of a jump
OUTLYING = 3 * WILD  # at this density, an outlier or a jump is likelier than an ordinary sample
EARLY, _WITNESSES = 4, 7  # samples at the start of a trajectory, and those that judge them


@dataclass(frozen=True)
class Residuals:
    """Arrays over the samples, laid end to end. NaN where y is missing or has no past."""

    predicted: NDArray  # the mean of y given all earlier samples
    standardised: NDArray  # (y - predicted) / its predicted standard deviation
    kurtosis: NDArray  # what the model expects of standardised⁴
    outliers: NDArray[np.intp]  # samples that the model all but rules out; NaN above


class Prediction(NamedTuple):
    residuals: Residuals  # of z, in single precision to spare memory
    value: float  # log L of z
    log_likelihood: float  # and of y
    terms: NDArray  # the log density of each z given its past; NaN if it does not count


def one_step(series: Observations, predict: Callable[[NDArray], float]) -> Prediction:
    """`predict` gives log L, and fills in rows of prediction, residual, kurtosis and density."""
    table = np.full((4, len(series.z)), np.nan, np.float32)
    value = float(predict(table))
    wild, terms = np.flatnonzero(table[3] < OUTLYING), np.log(table[3])
    table[:, wild] = np.nan
    counted = np.count_nonzero(~np.isnan(terms))
    found = Residuals(table[0], table[1], table[2], _blamed(series, wild))
    return Prediction(found, value, float(value - counted * np.log(series.units.scale)), terms)


def _blamed(series: Observations, wild: NDArray[np.intp]) -> NDArray[np.intp]:
    """A first sample is taken as given, so if it is a glitch, a later one looks wild."""
    if not len(wild):
        return wild
    place, track = np.searchsorted(series.usable, wild), series.track_of(wild)
    first, blamed = np.searchsorted(series.usable, series.firsts[track]), wild.copy()
    for k in np.flatnonzero((place < first + EARLY) & ~np.isin(wild, series.wild)):
        head = series.usable[first[k] : first[k] + _WITNESSES]
        head = head[series.track_of(head) == track[k]]
        distances = abs(series.z[head] - np.median(series.z[head]))
        blamed[k] = head[distances[: place[k] - first[k] + 1].argmax()]
    return np.unique(blamed)

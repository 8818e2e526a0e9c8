"""Whether a series, or the residuals of a fit, are correlated in time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compilation import Array, in_threads

_LAG_GROUPS = np.r_[0, 2 ** np.arange(6)]  # pooled, so that a weak but long memory shows
_LAGS = 2 * _LAG_GROUPS[-1]
_FIRST_LAGS = 2, 12  # that are also tested one by one


class Memory(NamedTuple):
    chance: float  # of correlations as large, if there are none
    gain: float  # in log L, if they were all modelled
    correlations: Array


def _lagged_sums(terms: NDArray) -> Array:
    lags = range(1, _LAGS + 1)
    return np.array([np.einsum("t,t", terms[lag:], terms[:-lag]) for lag in lags], float)


def memory_of(values: NDArray) -> Memory:
    """`values` have mean zero, and NaN in the gaps."""
    from scipy.special import chdtrc  # slow to import

    r = values[~np.isnan(values)]
    if len(r) <= _LAGS:
        return Memory(1.0, 0.0, np.zeros(1))
    squares = r * r
    # Each sum is judged against its own spread, so heavy tails raise no false alarm.
    products, spreads = in_threads(_lagged_sums, [r, squares])
    pooled = np.add.reduceat(products, _LAG_GROUPS) ** 2 / np.add.reduceat(spreads, _LAG_GROUPS)
    single = products**2 / spreads
    tests = [*(single[:count] for count in _FIRST_LAGS), pooled]
    chance = 2 * min(chdtrc(len(terms), terms.sum()) for terms in tests)  # the three overlap
    gain = max(terms.sum() - len(terms) for terms in tests) / 2
    return Memory(chance, gain, products / squares.sum())

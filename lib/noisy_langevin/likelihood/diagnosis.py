"""What the one-step residuals say about a fit, as sentences that name what to try.

Each statistical test raises a false alarm on about one series in 500.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy.special import chdtri, ndtr

from .._compile import Array, kernel
from ..checks import TOO_SMOOTH
from .prediction import Residuals

_ALARM = 0.002
_LAGS = 12
COARSE_GRID = (
    "The series ranges over too many of its own steps for the grid to resolve them. Thin it, "
    "remove a trend, or raise refine."
)


def of_residuals(
    found: Residuals, starts: NDArray, theta: Array, covariance: Array, n_drift: int
) -> Iterator[str]:
    """Whether the one-step residuals are white, unbiased and as wide as predicted."""
    level = found.predicted[:: len(found.predicted) // 50_000 + 1]
    level = level[~np.isnan(level)]
    if len(level) < 50:
        return
    edges = np.quantile(level, ndtr(np.linspace(-2.3, 2.3, 19)))  # finer in the tails
    lagged, binned = _tally(found.predicted, found.standardised, found.kurtosis, starts, edges)

    # Each sum is judged against its own spread, so heavy tails raise no false alarm.
    scores = lagged[0, 1:] / np.sqrt(lagged[1, 1:] + 1e-300)
    correlation = lagged[0, 1:] / lagged[0, 0]
    noiseless = theta[0] < np.sqrt(covariance[0, 0])
    correlated = scores @ scores > chdtri(_LAGS, _ALARM) or scores[:3] @ scores[:3] > chdtri(
        3, _ALARM
    )
    if noiseless and scores[0] > 3:
        yield TOO_SMOOTH.format(seen=f"successive residuals correlate at {correlation[0]:+.2f}")
    elif correlated:
        worst = abs(scores).argmax()
        yield (
            f"The residuals are correlated ({correlation[worst]:+.2g} at lag {worst + 1}), so the "
            "model misses some memory: correlated measurement noise, smoothing, or a second "
            "time scale. Thin the series (--every K, or y[::K] with K times the dt) beyond that "
            "memory, or try higher degrees."
        )

    count, *sums = binned.T
    counts = {"drift": n_drift, "diffusion": len(theta) - 1 - n_drift}
    tests = (("drift", "mean", count), ("diffusion", "width", sums[6] - count))
    for k, (name, what, expected) in enumerate(tests):
        spread = np.sqrt(np.maximum(sums[2 * k + 1], expected) + 1e-300)
        shapes = (
            legvander(np.linspace(-1, 1, len(count)), counts[name] + 3) * (count / spread)[:, None]
        )
        explained = np.linalg.qr(shapes)[0].T @ (sums[2 * k] / spread)
        # The fit has used up the lowest shapes; under noise, only in part.
        if explained @ explained > chdtri(4 + counts[name] / 2, _ALARM):
            yield (
                f"The {what} of the residuals depends on x, so the degree of the {name} is too "
                f"low to fit. Try a higher {name} degree, or compare degrees by BIC."
            )
    excess, excess_squares = sums[4].sum(), sums[5].sum()
    if excess > 3 * np.sqrt(excess_squares):
        yield (
            "The residuals have heavier tails than the model predicts (excess kurtosis "
            f"{excess / count.sum():.2g}): outliers, jumps or noise that is not Gaussian. The "
            "errors are then too small. Mark glitches as missing, or raise the diffusion degree."
        )


@kernel
def _tally(
    level: NDArray, residual: NDArray, kurtosis: NDArray, starts: NDArray, edges: NDArray
) -> tuple:
    """Sums, and sums of squares, of quantities whose mean is zero if the model is right.

    By lag: r(t) r(t - lag). By bin of `level`: r, r² - 1 and r⁴ - kurtosis, between a first
    column for the count and a last for the kurtosis.
    """
    lagged, binned = np.zeros((2, _LAGS + 1)), np.zeros((len(edges) + 1, 8))
    recent, i = np.zeros(_LAGS + 1), 0  # a gap does not break the sequence of innovations
    for t in range(len(residual)):
        r = np.float64(residual[t])
        for lag in range(_LAGS if starts[t] else 0):
            recent[lag] = 0.0
        if np.isnan(r):
            continue
        for lag in range(_LAGS, -1, -1):
            recent[lag] = recent[lag - 1] if lag else r
            lagged[0, lag] += r * recent[lag]
            lagged[1, lag] += (r * recent[lag]) ** 2
        while i < len(edges) and level[t] > edges[i]:
            i += 1
        while i > 0 and level[t] <= edges[i - 1]:
            i -= 1
        binned[i, 0] += 1
        binned[i, 7] += kurtosis[t]
        for k, term in enumerate((r, r * r - 1, r**4 - kurtosis[t])):
            binned[i, 2 * k + 1] += term
            binned[i, 2 * k + 2] += term * term
    return lagged, binned

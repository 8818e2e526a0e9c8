"""Reasons not to trust a fit, each as a sentence that says what was seen and what to try.

Each statistical test raises a false alarm on about one series in 500.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy.special import chdtri, ndtr

from ._compile import Array, kernel
from .grid import law_on
from .moment_fit import Minimum, local_rate
from .moments import Moments, standardised
from .prediction import Residuals
from .series import Series, unpack

_ALARM = 0.002
_LAGS = 12
_SMOOTH = (
    "The series is smoother at the shortest lag than the model allows: {seen}. It is not "
    "first-order Markov at this sampling step, as happens with exposure blur, filtering or "
    "inertia. Thinning may help (--every K, or y[::K] with K times the dt)."
)
NOT_CONVERGED = (
    "The fit did not converge, so its values and errors may be far off. Try lower degrees, "
    "another start or another method."
)
COARSE_GRID = (
    "The series ranges over too many of its own steps for the grid to resolve them. Thin it, "
    "remove a trend, or raise refine."
)


def of_series(series: Series) -> Iterator[str]:
    """What is wrong with the data, whatever the method."""
    if series.n < 1000:
        yield (
            f"The record is short ({series.n} samples): the errors are rough, and the checks "
            "would miss a misfit. Use a longer record or several together, and low degrees."
        )
    levels, counts = np.unique(series.sketch, return_counts=True)
    if len(levels) > 50 and counts.max() > max(
        0.005 * len(series.sketch), 10 * np.sort(counts)[-5], 20
    ):
        value = series.units.centre + series.units.scale * levels[counts.argmax()]
        yield (
            f"{counts.max() / counts.sum():.1%} of the samples have the one value "
            f"{value if abs(value) > 1e-9 * series.units.scale else 0:.6g}, as a fill code or a "
            "saturated sensor would give. If so, mark them as missing (--missing VALUE)."
        )
    if len(levels) < len(series.sketch) / 5:
        steps = np.subtract(*series.increments(1))
        tick = np.median(np.diff(levels))
        if len(steps) and tick > 0.7 * np.sqrt(np.mean(np.minimum(steps**2, 9 * tick**2))):
            yield (
                f"The values are coarsely quantised, in steps of {tick * series.units.scale:.3g} "
                "that rival the change between samples. Rounding is then not Gaussian white "
                "noise, and biases σ and D2. Record with finer resolution, or thin the series."
            )


def of_estimate(series: Series, theta: Array, covariance: Array, n_drift: int) -> Iterator[str]:
    """Whether the data pin the model down."""
    # A stationary process has <D1 g(x)> = -<D2 g'(x)> < 0 for any rising g. Here g is x with
    # its tails clipped, and the mean is over the model's own law within the range of the data.
    model = unpack(theta, n_drift)
    low, high = np.quantile(series.sketch, [0.001, 0.999])
    x = np.linspace(low, high, 400)
    mass = 0.999 * law_on(x, model) + 0.001 / len(x)
    rising = np.clip(x, *np.quantile(series.sketch, [0.02, 0.98]))
    rising -= mass @ rising
    weights = (mass * rising) @ np.vander(x, n_drift, increasing=True) / (mass @ (rising * x))
    rate = -weights @ model.drift
    error = np.sqrt(weights @ covariance[1 : 1 + n_drift, 1 : 1 + n_drift] @ weights)
    looseness = np.sqrt(covariance[1 + n_drift, 1 + n_drift]) / theta[1 + n_drift]  # of D2
    if rate > 2.5 or (rate > 0.3 and rate * looseness > 0.2):
        yield (
            "Successive samples are nearly independent, so the process can hardly be told from "
            "the measurement noise, and the errors are too small. Sample faster, or thin less."
        )
    # A random walk seems to span 22 relaxation times or more only once in a hundred.
    elif n_drift > 1 and (rate * series.n < 22 or rate < 2 * error):
        yield (
            "The record is too short, or too near a random walk, to fix the drift: the pull "
            f"towards the centre is {rate / series.units.dt:.2g} ± {error / series.units.dt:.2g} "
            "per unit time. Record for more relaxation times, or remove a trend."
        )
    shape = n_drift, len(model.diffusion)
    terms = abs(series.units.inverse(*shape)) @ abs(series.units.matrix(*shape) @ theta)
    if (1e-16 * terms > 0.1 * np.sqrt(np.diag(covariance))).any():
        yield (
            "The series sits so far from zero that coefficients in powers of x lose the fit to "
            f"rounding. Subtract {series.units.centre:.6g} from it and fit again."
        )


def of_outliers(samples: NDArray[np.intp]) -> Iterator[str]:
    if len(samples):
        where = ", ".join(f"{sample}" for sample in samples[:5]) + ", ..." * (len(samples) > 5)
        yield (
            f"{len(samples):,} outlier{'s were' if len(samples) > 1 else ' was'} left out of the "
            f"fit (at sample {where}). If they are glitches, mark them as missing; if they are "
            "real jumps, a Langevin model does not describe them."
        )


def of_moments(moments: Moments, minimum: Minimum, n_drift: int) -> Iterator[str]:
    """What F and the lines in τ reveal. The likelihood's residuals reveal more."""
    _, lines, errors = standardised(moments)
    weights = errors[1] ** -2
    intercept = weights @ lines[1] / weights.sum()
    if intercept < -5 / np.sqrt(weights.sum()):
        yield _SMOOTH.format(seen="the mean square increment grows faster than τ")
    if minimum.F > 8:
        yield (
            f"The model does not match the conditional moments: F = {minimum.F:.3g}, where a "
            "good fit gives about 4. Try higher degrees or fewer lags, or the likelihood method."
        )
    relaxed = (
        local_rate(moments, minimum.theta[1 : 1 + n_drift]) * moments.tau[-1] / moments.units.dt
    )
    if relaxed > 0.2:
        yield (
            f"The longest lag spans {relaxed:.2g} of a relaxation time, so straight lines in τ "
            "bias the coefficients by about that fraction. Use the likelihood method."
        )
    if minimum.on_bound:
        yield "The fit ended on a bound. Widen the bounds or lower the degrees."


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
        yield _SMOOTH.format(seen=f"successive residuals correlate at {correlation[0]:+.2f}")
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

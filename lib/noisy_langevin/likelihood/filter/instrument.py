"""What the instrument does to x, one function for each effect.

A sample is y = (1 - w) x + w x' + bias + η + white noise, where x' is x one step earlier, and
η = ρ η' + innovation is the correlated noise. `tabulate` gives these terms at each node and for
each duration of a step. The rest is how the filter weighs a node by y, and its derivative.
"""

from typing import Any

import numpy as np
from langevin_paper.compilation import Array, inline

from ...gaussian.lanes import LANES, add, bell, load, maximum, spread, sqrt, store, total
from .process import Process

# Where each row begins in a table, which is one tile for a block of nodes.
VARIANCE, BIAS, LAG, MEMORY, INNOVATION, ENTRY, LEAD_IN = range(0, 7 * LANES, LANES)
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SHARPENING_TERMS = 4
_OVERLAP = 1.001  # an exposure may be this many steps, or it would have no slope at a full one
_NO_MASS = 1e-60  # the squared probability below which a node's moments mean nothing


def tabulate(process: Process, x: Array, durations: Array) -> Array:
    """The rows VARIANCE to INNOVATION, as [row, duration, node]."""
    rows = np.zeros((5, len(durations), len(x)))
    if process.exposure:
        rows[:3] = _blur(process, x, durations[:, None])
    rows[0] += process.white(x)
    rows[3], rows[4] = _correlated_noise(process, durations[:, None])
    return rows


def _correlated_noise(process: Process, duration: Array) -> tuple[Array, Array]:
    """ρ and the variance of the innovation, for an Ornstein-Uhlenbeck noise (Lehle 2011)."""
    memory = np.exp(-duration / process.correlation_time)
    return memory, process.correlated_variance * (1 - memory**2)


def _blur(process: Process, x: Array, duration: Array) -> list[Array]:
    """The variance, bias and w of the mean of x over the exposure, given both ends of a step.

    Between them x is taken as the Ornstein-Uhlenbeck bridge with the local slope k of the drift.
    At k = 0 this is Berglund's (2010) w = e/2 and variance 2 D2 dt (e/3 - e²/4).
    """
    exposure, drift = process.exposure, process.D1(x)
    duration = np.maximum(duration, exposure / _OVERLAP)  # durations are rounded
    slope = np.gradient(drift, x)
    rate = np.hypot(slope, 1e-9)

    def rise(time: Any) -> Array:
        return -np.expm1(-rate * time)

    before = exposure * (_POINTS[:, None, None] + 1) / 2  # the sample's time, for a quadrature
    after = duration - before
    pinning = rise(2 * after) / rise(2 * duration)
    variance = 2 * np.maximum(process.D2(x), 0) * (rise(before) / rate) ** 2 * pinning / exposure
    bias = -drift * slope / rate**2 * rise(before) * rise(after) / (2 - rise(duration))
    lag = np.exp(-rate * after) * rise(2 * before) / rise(2 * duration)
    return [np.tensordot(_WEIGHTS / 2, term, 1) for term in (variance, bias, lag)]


@inline
def normal(miss: Any, variance: Any, spacing: Any) -> tuple:
    """The normal density of `miss`, and its derivatives (-∂/∂miss)^k up to k = 4.

    A Gaussian narrower than the spacing would fall between the nodes. One as wide as the spacing
    is used instead, and sharpened by the series of exp((variance - width²) ∂²/2). That restores
    the first nine moments, and is smooth down to a variance of zero.
    """
    square = maximum(variance, spacing * spacing)
    precision = 1.0 / square
    g0 = bell(miss * miss * precision) * sqrt(precision * (0.5 / np.pi))
    g1 = miss * g0 * precision  # Hermite's recursion
    g2 = (miss * g1 - g0) * precision
    g3 = (miss * g2 - 2.0 * g1) * precision
    g4 = (miss * g3 - 3.0 * g2) * precision
    n0, n1, n2, n3, n4 = g0, g1, g2, g3, g4
    shortfall, factor = (variance - square) * 0.5, spread(1.0)
    if total(shortfall) < 0:
        for term in range(1, _SHARPENING_TERMS + 1):
            g0, g1, g2 = g2, g3, g4
            g3 = (miss * g2 - (2.0 * term + 2) * g1) * precision
            g4 = (miss * g3 - (2.0 * term + 3) * g2) * precision
            factor = factor * shortfall * (1 / term)
            n0, n1, n2 = n0 + factor * g0, n1 + factor * g1, n2 + factor * g2
            n3, n4 = n3 + factor * g3, n4 + factor * g4
    return n0, n1, n2, n3, n4


@inline
def _past(predicted: Array, at: int) -> tuple:
    """1/p, then the means, variances and covariance of η' and d = x' - y, given the node.

    `predicted` holds p times the means of 1, η', η'², d, d² and η'd.
    """
    mass = load(predicted, at)
    inverse = mass / (mass * mass + _NO_MASS)
    eta, d = load(predicted, at + LANES) * inverse, load(predicted, at + 3 * LANES) * inverse
    eta_variance = load(predicted, at + 2 * LANES) * inverse - eta * eta
    d_variance = load(predicted, at + 4 * LANES) * inverse - d * d
    covariance = load(predicted, at + 5 * LANES) * inverse - eta * d
    return inverse, eta, d, eta_variance, d_variance, covariance


@inline
def forecast(
    predicted: Array, at: int, chain: Array, table: int, offset: Any, error: float
) -> tuple:
    """Given the node, with offset = y - x: y less its mean, the variance of y, then the mean and
    variance of η (`eta_spread`) and its covariance `with_y`."""
    _, eta, d, eta_variance, d_variance, covariance = _past(predicted, at)
    lag, memory = load(chain, table + LAG), load(chain, table + MEMORY)
    mean = memory * eta
    eta_spread = memory * memory * eta_variance + load(chain, table + INNOVATION)
    cross = memory * lag * covariance
    miss = offset - lag * (offset + d) - load(chain, table + BIAS) - mean
    variance = eta_spread + 2.0 * cross + lag * lag * d_variance + load(chain, table + VARIANCE)
    return miss, maximum(variance + error * error, 0.0), mean, eta_spread, eta_spread + cross


@inline
def update(expected: tuple, spacing: Any, trust: float, floor: float) -> tuple:
    """A Kalman step for η at each node: the node's weight times the means of 1, η and η²."""
    miss, variance, mean, eta_spread, with_y = expected
    n0, n1, n2, _, _ = normal(miss, variance, spacing)
    weight, first = trust * n0 + floor, trust * with_y * n1
    second = (eta_spread + mean * mean) * weight + 2.0 * mean * first + trust * with_y * with_y * n2
    return weight, mean * weight + first, second


@inline
def back_through_update(
    expected: tuple, spacing: Any, trust: float, floor: float, later: tuple
) -> tuple:
    """Σ later · update, and its derivative with respect to each entry of `expected`."""
    miss, variance, mean, eta_spread, with_y = expected
    n0, n1, n2, n3, n4 = normal(miss, variance, spacing)
    weight = trust * n0 + floor
    slope = later[1] + 2.0 * mean * later[2]
    a = later[0] + later[1] * mean + later[2] * (eta_spread + mean * mean)
    b, c = with_y * slope, with_y * with_y * later[2]
    return (
        a * weight + trust * (b * n1 + c * n2),
        -trust * (a * n1 + b * n2 + c * n3),
        0.5 * trust * (a * n2 + b * n3 + c * n4),
        slope * weight + 2.0 * trust * with_y * later[2] * n1,
        later[2] * weight,
        trust * (slope * n1 + 2.0 * with_y * later[2] * n2),
    )


@inline
def back_through_forecast(
    found: tuple, predicted: Array, at: int, chain: Array, table: int, offset: Any, on_chain: Array
) -> None:
    """The chain rule back through `forecast`, from what `back_through_update` has `found`.

    Adds the derivative with respect to the table to `on_chain`, and replaces the predicted sums
    by the derivative with respect to them.
    """
    value, on_miss, on_variance, on_mean, on_eta_spread, on_with_y = found
    inverse, eta, d, eta_variance, d_variance, covariance = _past(predicted, at)
    mass, lag, memory = load(predicted, at), load(chain, table + LAG), load(chain, table + MEMORY)
    on_mean, on_eta_spread = on_mean - on_miss, on_eta_spread + on_with_y + on_variance
    on_cross = on_with_y + 2.0 * on_variance
    on_lag = 2.0 * lag * d_variance * on_variance + memory * covariance * on_cross
    on_memory = (
        eta * on_mean + 2.0 * memory * eta_variance * on_eta_spread + lag * covariance * on_cross
    )
    add(on_chain, table + VARIANCE, mass * on_variance)
    add(on_chain, table + BIAS, -1.0 * mass * on_miss)
    add(on_chain, table + LAG, mass * (on_lag - (offset + d) * on_miss))
    add(on_chain, table + MEMORY, mass * on_memory)
    add(on_chain, table + INNOVATION, mass * on_eta_spread)

    on_eta2, on_d2 = memory * memory * on_eta_spread, lag * lag * on_variance
    on_product = memory * lag * on_cross
    on_eta = memory * on_mean - 2.0 * eta * on_eta2 - d * on_product
    on_d = -1.0 * lag * on_miss - 2.0 * d * on_d2 - eta * on_product
    for k, on_sum in enumerate((on_eta, on_eta2, on_d, on_d2, on_product), 1):
        value = value - load(predicted, at + k * LANES) * inverse * on_sum
        store(predicted, at + k * LANES, on_sum * mass * inverse)
    store(predicted, at, value)

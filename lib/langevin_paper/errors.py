"""How far the minimum of F may lie from the truth: by chance, and by the method's own bias."""

from statistics import NormalDist

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyfit

from .compilation import Array
from .minimisation import Objective
from .objective import REACH, Target, distance
from .optimizers import jacobian
from .stationary import roots_around

Z95 = round(NormalDist().inv_cdf(0.975), 2)  # errors on either side of a 95% interval
# The bias is computed to leading order and at the fitted model, which relaxes too slowly. In
# simulations that finds 70% to 100% of it.
_BIAS_MARGIN = 1.25
_NODES = 281  # across the noise kernel; enough to give a bias to a few percent


def covariance_and_bias(objective: Objective, theta: Array) -> tuple[Array, Array]:
    """Of the minimum θ."""
    moments, target, size = objective.moments, objective.target, objective.region.size
    residuals = np.empty_like(target.lines)
    distance(theta, target, residuals)
    slopes = jacobian(theta, target, size, residuals) * size
    response = size[:, None] * np.linalg.pinv(slopes)  # of θ to a change in the residuals

    # The jackknife: leave out each block of time, and take one Gauss-Newton step from θ.
    # Without the block the lines move, and so do the errors that weigh them.
    changes = (moments.deviations / moments.errors).reshape(-1, residuals.size)
    basis = np.linalg.qr(slopes).Q  # orthonormal, so that the normal equations lose no digits
    weighted = basis.T / (1 - changes**2)[:, None]  # [block, parameter, residual]
    # What a step would remove anyway, as at a bound, is not any block's doing.
    unexplained = residuals.ravel() - basis @ (basis.T @ residuals.ravel())
    moves = np.linalg.solve(weighted @ basis, weighted @ (unexplained + changes)[:, :, None])
    shifts = -moves[:, :, 0] @ (response @ basis).T
    # A bin whose moment is low by chance also has a small error, and so too much weight.
    from_weights = shifts.sum(axis=0)
    shifts -= shifts.mean(axis=0)

    fitted_lines = target.lines + residuals * target.errors
    lags = moments.tau / moments.units.dt
    distortion = _from_lags(theta, target, lags) + _from_bins(target.z, fitted_lines)
    bias = response @ (distortion / target.errors).ravel() + from_weights
    return shifts.T @ shifts, _BIAS_MARGIN * bias


def _from_lags(theta: Array, target: Target, lags: Array) -> Array:
    """What the next term of the moments, τ²/2 <L² (x - y)ⁿ>, adds to their straight lines.

    L f = D1 f' + D2 f'' is the rate at which the mean of f(x) changes.
    """
    drift, diffusion = map(Polynomial, np.split(theta[1:], [target.n_drift]))
    sigma = np.sqrt(theta[0])

    def generator(f: Polynomial) -> Polynomial:
        return drift * f.deriv() + diffusion * f.deriv(2)

    zeta, spacing = np.linspace(-REACH, REACH, _NODES, retstep=True)
    x = target.z[:, None] + sigma * zeta  # [bin, node]
    low, high = roots_around(diffusion, 0)
    inside = (low <= x) & (x <= high) & (diffusion(x) > 0)
    D2 = np.where(inside, diffusion(x), np.inf)  # no weight beyond a root
    rises = drift(x) / D2 * sigma * spacing
    log_posterior = np.cumsum(rises, axis=1) - rises / 2 - np.log(D2) - zeta**2 / 2
    log_posterior = np.nan_to_num(log_posterior)  # a bin may have all its nodes beyond a root
    posterior = np.exp(log_posterior - log_posterior.max(axis=1, keepdims=True))

    def mean(f: Polynomial) -> Array:
        return np.average(f(x), axis=1, weights=posterior)

    bend_of_x = mean(generator(drift))  # since L x = D1
    bend_of_square = mean(generator(generator(Polynomial([0, 0, 1]))))
    bends = np.array([bend_of_x, bend_of_square - 2 * target.z * bend_of_x])
    intercept, slope = polyfit(lags, lags**2 / 2, 1)
    return np.concatenate([intercept * bends, slope * bends])


def _from_bins(z: Array, lines: Array) -> Array:
    """A function's mean over a bin of width w exceeds its central value by w² f''/24."""
    curvature = np.gradient(np.gradient(lines, z, axis=1), z, axis=1)
    return np.gradient(z) ** 2 / 24 * curvature


def root_slope(sigma: float, error_of_square: float) -> float:
    """The error of a noise level σ over that of σ², which is the one that is Gaussian.

    σ ± 1.96 errors then holds all of the 95% interval of σ², with a margin so that it holds
    σ = 0 when that interval does.
    """
    if not error_of_square:
        return 0.0
    ends = np.sqrt(np.maximum(sigma**2 + np.array([-Z95, Z95]) * error_of_square, 0))
    return abs(ends - sigma).max() / (Z95 - 0.01) / error_of_square

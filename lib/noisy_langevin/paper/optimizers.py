"""Levenberg-Marquardt and simulated annealing, over the same F and within the same bounds.

Both return their accepted points as rows (F, θ), the number of evaluations of F, and whether
they converged. The last row is the result.
"""

from typing import NamedTuple

import numpy as np

from .._compile import Array, kernel
from .objective import Target, distance


class Region(NamedTuple):
    """Where to search: low ≤ to_bounded @ θ ≤ high, since a user bounds the model, not θ."""

    low: Array
    high: Array
    to_bounded: Array
    from_bounded: Array
    size: Array  # the natural size of each entry of θ


@kernel
def _times(matrix: Array, vector: Array) -> Array:
    # Plain loops here and below: numba's linear algebra takes many seconds to compile.
    product = np.zeros(len(matrix))
    for row in range(len(matrix)):
        for column in range(len(vector)):
            product[row] += matrix[row, column] * vector[column]
    return product


@kernel
def _cholesky(matrix: Array) -> Array:
    factor = np.zeros(matrix.shape)
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for k in range(column):
                rest -= factor[row, k] * factor[column, k]
            if column < row:
                factor[row, column] = rest / factor[column, column]
            else:
                factor[row, row] = np.sqrt(max(rest, 1e-14 * matrix[row, row], 1e-300))
    return factor


@kernel
def _solve(matrix: Array, vector: Array) -> Array:
    factor, solution = _cholesky(matrix), vector.copy()
    for row in range(len(vector)):
        for k in range(row):
            solution[row] -= factor[row, k] * solution[k]
        solution[row] /= factor[row, row]
    for row in range(len(vector) - 1, -1, -1):
        for k in range(row + 1, len(vector)):
            solution[row] -= factor[k, row] * solution[k]
        solution[row] /= factor[row, row]
    return solution


@kernel
def _record(trace: Array, length: int, value: float, theta: Array) -> int:
    trace[length, 0] = value
    for k in range(len(theta)):
        trace[length, k + 1] = theta[k]
    return length + 1


@kernel
def jacobian(theta: Array, target: Target, size: Array, residuals: Array) -> Array:
    """∂residual/∂θ as [residual, parameter], given the residuals at θ."""
    slopes, moved = np.zeros((residuals.size, len(theta))), np.empty(residuals.shape)
    for k in range(len(theta)):
        for step in (1e-6 * size[k], -1e-6 * size[k]):  # backwards at the edge of validity
            trial = theta.copy()
            trial[k] += step
            if distance(trial, target, moved) < np.inf:
                for i in range(residuals.size):
                    slopes[i, k] = (moved.flat[i] - residuals.flat[i]) / step
                break
    return slopes


@kernel
def levenberg_marquardt(theta: Array, target: Target, region: Region) -> tuple[Array, int, bool]:
    """Solve (α + λ diag α) δ = β, with α = JᵀJ and β = -Jᵀr, until F stops falling."""
    p, trace = len(theta), np.empty((301, len(theta) + 1))
    residuals, moved = np.empty(target.lines.shape), np.empty(target.lines.shape)
    value, evaluations, damping = distance(theta, target, residuals), 1, 1e-3
    length = _record(trace, 0, value, theta)
    point = _times(region.to_bounded, theta)
    while length < len(trace) and value < np.inf:
        slopes = jacobian(theta, target, region.size, residuals)
        evaluations += p
        alpha, beta = np.zeros((p, p)), np.zeros(p)
        for i in range(len(slopes)):
            row = _times(region.from_bounded.T, slopes[i])
            for k in range(p):
                beta[k] -= row[k] * residuals.flat[i]
                for m in range(p):
                    alpha[k, m] += row[k] * row[m]
        for k in range(p):
            if point[k] == (region.high[k] if beta[k] > 0 else region.low[k]):
                alpha[k, k], beta[k] = 1e20 * alpha[k, k], 0.0  # held at its bound
        promised = 0.0  # the fall in F that an undamped step predicts
        for k, change in enumerate(_solve(alpha, beta)):
            promised += change * beta[k] / len(target.z)
        if promised < 1e-9 * value:
            return trace[:length], evaluations, True
        while True:
            damped = alpha.copy()
            for k in range(p):
                damped[k, k] *= 1 + damping
            candidate = _solve(damped, beta)
            for k in range(p):
                candidate[k] = min(max(point[k] + candidate[k], region.low[k]), region.high[k])
            trial = _times(region.from_bounded, candidate)
            new_value = distance(trial, target, moved)
            evaluations += 1
            if new_value < value:
                break
            damping *= 4
            if damping > 1e10:  # no way down is left, which is fine if little was promised
                return trace[:length], evaluations, promised < 1e-3 * value
        theta, point, value, damping = trial, candidate, new_value, damping / 5
        residuals, moved = moved, residuals
        length = _record(trace, length, value, theta)
    return trace[:length], evaluations, False


@kernel
def anneal(
    theta: Array, target: Target, region: Region, rng: np.random.Generator
) -> tuple[Array, int, bool]:
    """Metropolis steps at a temperature that falls in stages, until F is frozen.

    Steps are Gaussian. Their covariance follows that of the previous stages' walk, so they line
    up with the narrow valleys of F, and their length keeps about a quarter of them accepted.
    """
    p, stages = len(theta), 400
    steps = 25 * p
    trace, residuals = np.empty((stages * steps + 2, p + 1)), np.empty(target.lines.shape)
    value, evaluations = distance(theta, target, residuals), 1
    length = _record(trace, 0, value, theta)
    best, lowest, stride, frozen = theta, value, 1.0, 0
    temperature = max(value, 1e3)  # from a cooler start the steps have no time to learn the shape
    covariance, deviates = np.zeros((p, p)), np.empty(p)
    for k in range(p):
        covariance[k, k] = (0.1 * region.size[k]) ** 2
    for _ in range(stages if value < np.inf else 0):
        factor, first, value_before = _cholesky(covariance), length, value
        for _ in range(steps):
            for k in range(p):
                deviates[k] = stride * rng.standard_normal()
            trial = _times(factor, deviates)
            for k in range(p):
                trial[k] += theta[k]
            trial[0] = max(trial[0], 0.0)  # so that a minimum at σ = 0 can be reached
            new_value = np.inf
            if _inside(region, trial):
                new_value = distance(trial, target, residuals)
                evaluations += 1
            accepted = new_value - value < -temperature * np.log(rng.random())
            stride *= 1.06 if accepted else 0.98
            if accepted:
                theta, value = trial, new_value
                length = _record(trace, length, value, theta)
                if value < lowest:
                    best, lowest = theta, value
        stride *= _follow(covariance, trace[first - 1 : length])
        # Hold the temperature while the walk is still sliding downhill.
        if value_before - value < p * temperature:
            temperature *= 0.7
        cold = temperature < 1e-6 * lowest
        frozen = frozen + 1 if cold and abs(value_before - value) < 1e-5 * lowest else 0
        if frozen == 3:
            break
    length = _record(trace, length, lowest, best)
    return trace[:length].copy(), evaluations, frozen == 3 and value < 1.001 * lowest


@kernel
def _inside(region: Region, theta: Array) -> bool:
    for k, entry in enumerate(_times(region.to_bounded, theta)):
        if not region.low[k] <= entry <= region.high[k]:
            return False
    return True


@kernel
def _follow(covariance: Array, walk: Array) -> float:
    """Blend in the covariance of a stage's rows (F, θ). Returns the stride's compensation."""
    p, count = len(covariance), len(walk)
    mean, shrinkage = np.zeros(p), 1.0
    for k in range(p):
        for row in range(count):
            mean[k] += walk[row, k + 1] / count
    for k in range(p):
        for m in range(p):
            product = 0.0
            for row in range(count):
                product += (walk[row, k + 1] - mean[k]) * (walk[row, m + 1] - mean[m]) / count
            blended = 0.6 * covariance[k, m] + 0.4 * product
            if k == m:
                shrinkage *= (covariance[k, k] / blended) ** (0.25 / p)
            covariance[k, m] = blended
    return shrinkage

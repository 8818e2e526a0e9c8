"""Linear equations for D1, D2 and the noise, which docs/multivariate.md derives.

Each is a sum over time of an *instrument*, a function of the past, times a residual whose mean
is zero given that past. All is in standardised units, with time counted in samples.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

from .._compile import Array
from .._validate import positive, whole
from ..series import MIN_SAMPLES
from .diagnosis import diagnose
from .fit import Fit
from .model import Model, jacobians
from .polynomials import Polynomial, count, derivatives, monomials
from .samples import Samples, standardise, tables_of

MAX_DEGREE, MAX_TERMS = 7, 60  # for each entry of D1 or D2
_SAMPLES_PER_TERM = 10
_BLOCKS = 20, 100  # the fewest and the most
_BLOCK = 20  # averaging times in a block, if the series is long enough
_CHUNK = 4096  # samples summed at a time, which stay in the processor's cache
_PILOT = 200_000  # samples in the fit that chooses the weights
_PILOT_REACH = 2  # |z| at which that fit halves the weight of a sample
_LEAST_LEVEL = 0.5  # of D2 over its median, so that no region gets too much weight
_MEMORIES = 2, 8  # lags at which residuals are tested, in averaging times
_ITERATIONS = 6  # each shrinks the error by half of dt over the relaxation time
_POINTS = 500  # that stand for the data in checks and plots


class Solution(NamedTuple):
    drift: Array
    diffusion: Array
    noise: Array
    # Further sums, which the fit does not force to zero but a right model does.
    memory: Array
    drift_shape: Array
    diffusion_shape: Array


def reconstruct(y: Any, dt: float, drift_degree: int = 3, diffusion_degree: int = 2) -> Fit:
    """Fit polynomials of these total degrees to D1 and D2, and the covariance of the noise.

    `y` is an array [sample, component] or a DataFrame, or a list of them for several
    trajectories. A sample with NaN in any component is a gap. `dt` is the time between samples.
    """
    tables, names = tables_of(y)
    dt = positive("dt", dt)
    degrees = (
        whole("drift_degree", drift_degree, 0, MAX_DEGREE),
        whole("diffusion_degree", diffusion_degree, 0, MAX_DEGREE),
    )
    terms = count(len(names), max(degrees))
    if terms > MAX_TERMS:
        raise ValueError(
            f"Degree {max(degrees)} in {len(names)} components has {terms} terms, and the limit "
            f"is {MAX_TERMS}. Lower the degree, or leave out a component."
        )
    samples = standardise(tables, names, dt)
    usable, least = np.flatnonzero(samples.taper), max(_SAMPLES_PER_TERM * terms, MIN_SAMPLES // 2)
    if len(usable) < least:
        raise ValueError(
            f"Only {len(usable)} samples have a neighbour on each side, and these degrees need "
            f"{least}. Use a longer record, or lower degrees."
        )
    points = samples.past[:, usable[np.linspace(0, len(usable) - 1, _POINTS, dtype=int)]].T
    blocks = int(np.clip(len(usable) / samples.times.max() / _BLOCK, *_BLOCKS))
    edges = np.r_[0, [part[-1] + 1 for part in np.array_split(usable, blocks)]]
    try:
        weight = _weights(samples, degrees, edges, points)
        sums = _block_sums(samples, degrees, weight, edges[:-1], edges[1:])
        totals = [part.sum(axis=0) for part in sums]
        best = _solve(len(names), degrees, *totals)
        others = [
            _solve(
                len(names), degrees, *(all - one for all, one in zip(totals, block, strict=True))
            )
            for block in zip(*sums, strict=True)
        ]
    except np.linalg.LinAlgError:
        raise ValueError("The series takes too few values for these degrees. Lower them.") from None

    plain = [
        _model(s, degrees, np.zeros(len(names)), np.eye(len(names)), 1) for s in (best, *others)
    ]
    # The error of order dt² matters where D2 is zero, so it counts as one more replica.
    slopes = jacobians(plain[0], points)
    shifted = best.diffusion.copy()
    shifted[0] += np.mean(slopes @ plain[0].D2(points) @ slopes.mT, axis=0) / 3
    others.append(best._replace(diffusion=shifted))
    warnings = diagnose([best, *others], plain, points, samples.source["outliers"])

    values, vectors = np.linalg.eigh(best.noise)
    noise = (vectors * np.maximum(values, 0)) @ vectors.T  # a covariance cannot be negative
    model, *replicas = (
        _model(
            s._replace(noise=s.noise - best.noise + noise),
            degrees,
            samples.centre,
            samples.axes,
            dt,
        )
        for s in (best, *others)
    )
    settings = {"blocks": blocks, "averaging_times": (dt * np.sort(samples.times)).tolist()}
    points = samples.centre + points @ np.linalg.inv(samples.axes)
    return Fit(model, replicas, names, dt, len(usable), warnings, settings, samples.source, points)


def _model(solution: Solution, degrees: tuple, centre: Array, axes: Array, dt: float) -> Model:
    back = np.linalg.inv(axes)
    drift = Polynomial(solution.drift @ back / dt, degrees[0], centre, axes)
    diffusion = Polynomial(back.T @ solution.diffusion @ back / dt, degrees[1], centre, axes)
    return Model(drift, diffusion, back.T @ solution.noise @ back)


def _weights(samples: Samples, degrees: tuple, edges: Array, points: Array) -> Callable:
    """One over the size of D2, from a pilot fit that itself distrusts the far samples."""
    size, pilot = len(samples.z), (degrees[0], min(degrees[1], 2))
    lasts = np.minimum(edges[1:], edges[:-1] + _PILOT // len(edges))
    sums = _block_sums(
        samples,
        pilot,
        lambda z: 1 / (1 + np.mean(z**2, axis=0) / _PILOT_REACH**2),
        edges[:-1],
        lasts,
    )
    trace = np.trace(_solve(size, pilot, *(s.sum(axis=0) for s in sums)).diffusion, 0, 1, 2)
    trace /= np.median(abs(trace @ monomials(points.T, pilot[1])))
    return lambda z: 1 / np.hypot(np.maximum(trace @ monomials(z, pilot[1]), 0), _LEAST_LEVEL)


def _block_sums(samples: Samples, degrees: tuple, weight: Callable, *limits: Array) -> list[Array]:
    blocks = []
    for first, last in zip(*limits, strict=True):
        starts = range(first, last, _CHUNK)
        chunks = [_sums(samples, degrees, weight, t, min(t + _CHUNK, last)) for t in starts]
        blocks.append([sum(parts) for parts in zip(*chunks, strict=True)])
    return [np.array(parts) for parts in zip(*blocks, strict=True)]


def _instruments(samples: Samples, degrees: tuple, weight: Callable, span: slice) -> tuple:
    """For the drift and for the diffusion: one for each term, and then those that test the fit."""
    past, age = samples.past[:, span], samples.age[span]
    time = np.arange(span.start, span.stop)
    shapes = monomials(past, max(degrees) + 1)
    bump = np.exp(-np.mean(past**2, axis=0) / 2)  # keeps far samples out of the tests
    for_drift, for_diffusion = (
        [shapes[: count(len(past), degree)], bump * shapes[: count(len(past), degree + 1)]]
        for degree in degrees
    )
    previous = time - (age > 0)
    for_drift.append(samples.z[:, previous] - samples.past[:, previous])
    for lag in _MEMORIES:
        earlier = time - np.minimum(age, int(lag * samples.times.max()))
        for_drift.append(past - samples.past[:, earlier])
    weights, taper = weight(past), samples.taper[span]
    for_drift.append(weights * (samples.z[:, span] - past))  # meets the noise, and so measures it
    return np.vstack(for_drift) * (weights * taper), np.vstack(for_diffusion) * (weights**2 * taper)


def _sums(samples: Samples, degrees: tuple, weight: Callable, first: int, last: int) -> tuple:
    """Instruments times observations, summed over the steps from sample `first` to `last`."""
    span, step = slice(first, last + 1), samples.steps[first:last]
    z, past, size = samples.z[:, span], samples.past[:, span], len(samples.z)
    for_drift, for_diffusion = _instruments(samples, degrees, weight, span)
    news, later = z - past, z[:, 1:] - past[:, :-1]
    squares = _outer(news, news)
    moves = for_drift[:, :-1] @ np.diff(z).T
    spreads = for_diffusion[:, :-1] @ (_outer(later, later) - squares[:, :-1]).T
    # The noise of an end sample cancels against the next block. Left in, it would pass for scatter.
    for end, sign in ((0, 1), (-1, -1)):
        moves[:-size] += sign * np.outer(for_drift[:-size, end], news[:, end])
        spreads += sign * np.outer(for_diffusion[:, end], squares[:, end])

    powers = monomials(z, max(degrees))
    before, after = powers[:, :-1] * step, powers[:, 1:] * step
    mean = (before + after) / 2  # the trapezoid rule
    # Each product takes its two factors from different samples, whose noises are independent.
    p, q, lower = (count(size, degree) for degree in (*degrees, max(degrees[0] - 1, 0)))
    pulls = (_outer(news[:, :-1], after[:p]) + _outer(later, before[:p])) / 2
    observed = mean, pulls, _outer(before[:lower], after[:q])
    return (
        moves,
        for_drift[:, :-1] @ mean.T,
        spreads,
        *(for_diffusion[:, :-1] @ o.T for o in observed),
    )


def _outer(a: Array, b: Array) -> Array:
    return (a[:, None] * b).reshape(-1, a.shape[1])


def _solve(size: int, degrees: tuple, *sums: Array) -> Solution:
    """First for polynomials f and g of y, whose means over the noise are D1(x) and D2(x)."""
    moves, drift_terms, spreads, diffusion_terms, pulls, products = sums
    p, q, total = count(size, degrees[0]), count(size, degrees[1]), diffusion_terms[0, 0]
    f = np.linalg.solve(drift_terms[:p, :p], moves[:p])
    misfit = moves - drift_terms[:, :p] @ f
    slopes = derivatives(size, degrees[0]) @ f  # ∂f_j/∂y_k as [k, term, j]
    noise = -misfit[-size:] @ np.linalg.inv(
        total * np.eye(size) + diffusion_terms[0, :p] @ slopes / 2
    )
    noise = (noise + noise.T) / 2

    pull = pulls.reshape(-1, size, p) @ f
    kicks = (spreads.reshape(pull.shape) - pull - pull.mT) / 2
    # Factors from different samples miss the step times the change of D1, which depends on D2.
    products = products.reshape(len(products), -1, q)
    coupling = np.tensordot(products, slopes[:, : products.shape[1]], (1, 1))
    inverse, missed = np.linalg.inv(diffusion_terms[:q, :q]), np.zeros_like(kicks)
    for _ in range(_ITERATIONS):
        half_square = np.tensordot(inverse, (kicks - missed / 2)[:q], 1)  # of a step
        missed = np.tensordot(coupling, half_square, ((1, 2), (0, 1)))
        missed = (missed + missed.mT) / 2
    g = np.tensordot(inverse, (kicks - missed)[:q], 1)
    unexplained = (kicks - missed)[q:] - np.tensordot(diffusion_terms[q:, :q], g, 1)

    drift, diffusion = _blur(noise, degrees[0]) @ f, np.tensordot(_blur(noise, degrees[1]), g, 1)
    memory = p + count(size, degrees[0] + 1)
    tests = misfit[memory:-size], misfit[p:memory], unexplained
    return Solution(drift, diffusion, noise, *(test / total for test in tests))


def _blur(noise: Array, degree: int) -> Array:
    """Averaging a polynomial over Gaussian noise is exp(Σ_ij ∂_i ∂_j / 2)."""
    slopes = derivatives(len(noise), degree)
    return expm(np.sum(slopes @ np.tensordot(noise, slopes, 1), axis=0) / 2)

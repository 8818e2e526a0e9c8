"""Maximum likelihood: Newton's method on the grid filter's log-likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from .._compile import Array, in_threads
from ..series import Series, unpack
from .filtering import backward, forward, log_likelihood, noise_on, transposed
from .grid import Grid, lay_out
from .lanes import LANES, aligned_zeros
from .transitions import sum_rows

_CHUNK = 4096
_GROUPS = 8  # fixed, so that sums do not depend on the number of threads
_PILOT = 6  # chunks that the first, rough search uses
_PART = 20  # chunks in each of the two parts that estimate the information
_MAX_STEPS = 40
_TOLERANCE = 0.3  # in standard errors; one more Newton step is then taken on trust


@dataclass(frozen=True)
class Maximum:
    theta: Array
    covariance: Array
    log_likelihood: float  # of z
    converged: bool
    grid: Grid


def extent(series: Series) -> tuple[float, float]:
    """The range of the data, which a wild sample must not stretch."""
    z = series.without_spikes.z
    return float(np.nanmin(z)), float(np.nanmax(z))


def chunks_of(series: Series) -> list[slice]:
    edges = np.linspace(0, len(series.z), -(-len(series.z) // _CHUNK) + 1).astype(int)
    return [slice(start, stop) for start, stop in pairwise(edges)]


class Likelihood:
    """The log-likelihood of some chunks of a series, on one grid.

    The filter forgets its start quickly, so log p(chunk | all before) is computed as
    log p(lead-in and chunk) - log p(lead-in). Chunks then run in parallel, in little memory.
    """

    def __init__(
        self, series: Series, chunks: list[slice], grid: Grid, tick: Callable[[], Any] | None = None
    ) -> None:
        self.series, self.chunks, self.grid, self._tick = series, chunks, grid, tick
        self._scratch: list[Array] = []
        # The filter averages over about σ/s samples.
        self._lead = int(min(32 + 8 * grid.model.sigma / np.sqrt(grid.model.diffusion[0]), _CHUNK))

    def each_chunk(self, chain: Array, variance: float, work: Callable[..., Any]) -> list[Any]:
        """Call work(sweeps) on groups of chunks in threads.

        `sweeps` yields (sign, slice, forward pass): -1 for a lead-in alone, +1 for it and
        its chunk.
        """
        band, z, starts = self.grid.band, self.series.z, self.series.starts
        noise = noise_on(band.x, variance)

        def sweeps(chunks: list[slice]) -> Any:
            try:
                records = self._scratch.pop()
            except IndexError:
                records = np.empty(0)
            for chunk in chunks:
                lead = max(chunk.start - self._lead, 0)
                for sign, part in (
                    (-1.0, slice(lead, chunk.start)),
                    (1.0, slice(lead, chunk.stop)),
                ):
                    law = np.zeros(len(band.x))
                    sweep = forward(z[part], starts[part], band, chain, noise, law, records)
                    records = sweep.records
                    yield sign, part, sweep
            self._scratch.append(records)

        groups = [self.chunks[first::_GROUPS] for first in range(min(_GROUPS, len(self.chunks)))]
        results = in_threads(lambda group: work(sweeps(group)), groups)
        if self._tick:
            self._tick()
        return results

    def sums(self, chain: Array, variance: float) -> Array:
        """log L, ∂log L/∂σ² and ∂log L/∂chain, end to end."""
        band, tiles = self.grid.band, transposed(self.grid.band, chain)

        def work(sweeps: Any) -> Array:
            value = slope = 0.0
            pull = aligned_zeros(len(chain))
            for sign, _, sweep in sweeps:
                value += sign * log_likelihood(sweep)
                slope += backward(sweep, band, tiles, np.full(len(band.x), sign), pull, sign)
            return np.r_[value, slope, pull]

        return np.sum(self.each_chunk(chain, variance, work), axis=0)

    def count(self) -> int:
        return sum(int(np.isfinite(self.series.z[chunk]).sum()) for chunk in self.chunks)

    def at(self, theta: Array) -> "Point":
        chain = self.grid.chain(theta)
        return Point(self, theta, chain, self.sums(chain, theta[0]))


class Point:
    """The log-likelihood at θ, with derivatives on demand."""

    def __init__(self, likelihood: Likelihood, theta: Array, chain: Array, sums: Array) -> None:
        self.likelihood, self.theta, self.value = likelihood, theta, float(sums[0])
        self._chain, self._sums = chain, sums
        band, self.n_drift = likelihood.grid.band, len(likelihood.grid.model.drift)
        moves = (chain * sums[2:])[: -len(band.x)].reshape(-1, LANES, LANES)  # expected counts
        visits = np.maximum(sum_rows(band, moves.sum(axis=2)), 0) + chain[-len(band.x) :] * 1e-6
        self.visits = visits / visits.sum()  # the share of its time that x spends at each node

    @cached_property
    def sizes(self) -> Array:
        """For each parameter, a change that alters one step of the process by about its width."""
        x, diffusion = self.likelihood.grid.band.x, self.theta[1 + self.n_drift :]
        variance = np.maximum(polyval(x, diffusion), 0) + 0.02 * diffusion[0]
        effects = [x ** (2 * k) / variance for k in range(self.n_drift)]
        effects += [(x**k / variance) ** 2 for k in range(len(diffusion))]
        return np.r_[self.theta[0] + diffusion[0], (np.array(effects) @ self.visits) ** -0.5]

    @cached_property
    def _slopes(self) -> Array:
        """∂chain/∂θ for the coefficients."""
        steps = np.diag(1e-7 * self.sizes)[1:]
        chains = in_threads(self.likelihood.grid.chain, self.theta + steps)
        return (np.array(chains) - self._chain) / (1e-7 * self.sizes[1:, None])

    def _score(self, sums: Array) -> Array:
        return np.r_[sums[1], np.einsum("kc,c->k", self._slopes, sums[2:])]

    @cached_property
    def score(self) -> Array:
        return self._score(self._sums)

    @cached_property
    def information(self) -> Array:
        """The information matrix; on a long series from two parts of it, if those agree."""
        whole = self.likelihood
        stride = len(whole.chunks) // _PART
        if stride >= 4:
            # Chunks far from the centre hold the most information, so each part gets its share.
            z, estimates = whole.series.z, []
            ranked = sorted(whole.chunks, key=lambda c: np.nansum(np.log1p(z[c][::16] ** 2)))
            for first in (stride // 4, 3 * stride // 4):
                part = Likelihood(whole.series, ranked[first::stride], whole.grid)
                share = max(part.count(), 1) / whole.series.n
                estimates.append(
                    self._curvature(part, part.sums(self._chain, self.theta[0])) / share
                )
            variances = [np.diag(_solve(part, np.eye(len(part)))) for part in estimates]
            if abs(np.log(variances[0] / variances[1])).max() < 0.3:
                return np.mean(estimates, axis=0)
        return self._curvature(whole, self._sums)

    def _curvature(self, likelihood: Likelihood, sums: Array) -> Array:
        """Minus the Hessian, by differences of the score, with the chain taken as linear in θ.

        The term that this drops has zero mean; `observed` restores it for the final errors.
        """
        rows = []
        for k, step in enumerate(1e-6 * self.sizes):
            change = step * self._slopes[k - 1] if k else 0
            chain = np.add(self._chain, change, out=aligned_zeros(len(self._chain)))
            moved = likelihood.sums(chain, self.theta[0] + (0 if k else step))
            rows.append(self._score(sums - moved) / step)
        matrix = (np.array(rows) + np.transpose(rows)) / 2 * np.outer(self.sizes, self.sizes)
        # Far from the maximum it need not be positive definite.
        values, vectors = np.linalg.eigh(matrix)
        values = np.maximum(abs(values), 1e-12 * abs(values).max() + 1e-6)
        return (vectors * values) @ vectors.T / np.outer(self.sizes, self.sizes)

    def observed(self) -> Array:
        """The information with the chain's own curvature in θ, which costs p²/2 more chains."""
        grid, steps = self.likelihood.grid, np.diag(1e-3 * self.sizes)[1:]
        rows, columns = np.triu_indices(len(steps))

        def bend(step: Array) -> float:
            change = grid.chain(self.theta + step) - self._chain
            return float(np.sum(change * self._sums[2:]) - self.score @ step)

        along = np.zeros((len(steps), len(steps)))
        along[rows, columns] = along[columns, rows] = in_threads(bend, steps[rows] + steps[columns])
        alone = np.diag(along) / 4
        bending = np.pad(along - alone - alone[:, None], (1, 0)) / 1e-6
        observed = self.information - bending / np.outer(self.sizes, self.sizes)
        # At a root of D2 the chain has kinks, across which second differences mean nothing.
        ratios = np.linalg.eigvals(_solve(self.information, observed)).real
        return observed if ratios.min() > 0.5 and ratios.max() < 2 else self.information


def maximise(
    series: Series,
    starts: list[Array],
    n_drift: int,
    refine: float = 1.0,
    tick: Callable[[], Any] | None = None,
) -> Maximum:
    """Climb from the likeliest of `starts`, and from the others if that fails.

    `tick` is called after each pass over the whole series.
    """
    span, chunks = extent(series), chunks_of(series)
    filled = [chunk for chunk in chunks if not np.isnan(series.z[chunk]).all()]
    pilot = filled[:: len(filled) // _PILOT][:_PILOT] if len(filled) >= 2 * _PILOT else chunks

    def begin(theta: Array, part: list[slice], grid: Grid | None = None) -> Point:
        grid = grid or lay_out(theta, n_drift, span, refine)
        return Likelihood(series, part, grid, tick if part is chunks else None).at(theta)

    results, long = [], len(chunks) >= 4 * _PART
    for point in sorted((begin(theta, pilot) for theta in starts), key=lambda p: -p.value):
        guess = None
        if pilot is not chunks:
            # The start may know more than the pilot does, so only clear evidence moves it.
            point, _ = _climb(point, begin, 2 + np.sqrt(len(point.theta)))
            if not long:
                guess = point.information * series.n / point.likelihood.count()
            point = begin(point.theta, chunks)
        first = point
        point, converged = _climb(first, begin, _TOLERANCE, guess)
        moved = point.theta - first.theta
        # A few standard errors change the information of a long series by next to nothing.
        close = long and moved @ first.information @ moved < 64
        information = (first if close else point).information if long else point.observed()
        step = _newton_step(point, information)
        theta, value = point.theta, point.value
        # A last step that is too small to need a test.
        if converged and step @ information @ step < 0.25 and abs(step / point.sizes).max() < 0.05:
            theta, value = theta + step, value + float(point.score @ step) / 2
        covariance = _solve(information, np.eye(len(theta)))
        covariance += _root_error(theta, covariance, point.likelihood.grid)
        # Kinks at a root can halt the climb, but nearer to the top than the errors resolve.
        converged = converged or bool(step @ _solve(covariance, step[:, None])[:, 0] < 1)
        results.append(Maximum(theta, covariance, value, converged, point.likelihood.grid))
        if converged:
            break
    return max(results, key=lambda result: result.log_likelihood + result.converged)


def _root_error(theta: Array, covariance: Array, grid: Grid) -> Array:
    """Extra covariance from the grid's resolution of the roots of D2.

    Noise-free samples that touch a root fix it more sharply than the nodes can place it.
    """
    x, n_drift = grid.band.x, len(grid.model.drift)
    diffusion, extra = polyval(x, theta[1 + n_drift :]), np.zeros_like(covariance)
    for j in np.flatnonzero(np.diff(diffusion > 0)):
        at_root = np.r_[np.zeros(1 + n_drift), x[j] ** np.arange(len(theta) - 1 - n_drift)]
        blur = np.exp(-np.sqrt(theta[0]) / (x[j + 1] - x[j]))
        shift = covariance @ at_root / (at_root @ covariance @ at_root)
        extra += np.outer(shift, shift) * (0.4 * blur * (diffusion[j + 1] - diffusion[j])) ** 2
        extra[0, 0] += (4 * blur * (x[j + 1] - x[j]) ** 2) ** 2  # the nodes' blur passes for noise
    return extra


def _solve(information: Array, right: Array) -> Array:
    scale = np.diag(information) ** -0.5
    return scale[:, None] * np.linalg.solve(
        information * np.outer(scale, scale), scale[:, None] * right
    )


def _newton_step(point: Point, information: Array) -> Array:
    """The top of the quadratic model, subject to σ² ≥ 0."""
    step = _solve(information, point.score[:, None])[:, 0]
    if step[0] < -point.theta[0]:
        step[0] = -point.theta[0]
        rest = point.score[1:] - information[1:, 0] * step[0]
        step[1:] = _solve(information[1:, 1:], rest[:, None])[:, 0]
    return step


def _climb(
    point: Point, begin: Callable[..., Point], tolerance: float, information: Array | None = None
) -> tuple[Point, bool]:
    """Newton steps with BFGS updates, laying the grid out anew when the model outgrows it."""
    for _ in range(_MAX_STEPS):
        exact = information is None
        information = point.information if information is None else information
        step = _newton_step(point, information)
        length = np.sqrt(step @ information @ step)
        if length < tolerance:
            return point, True
        better = _search_line(point, step)
        if better is None:
            # Roots of D2 and skipped samples put small kinks in the likelihood.
            if exact or length < 0.3:
                return point, bool(length < 1)
            information = None
            continue
        moved, fall = better.theta - point.theta, point.score - better.score
        pushed = information @ moved
        if 0.2 < (moved @ fall) / (moved @ pushed) < 5:
            information = information + np.outer(fall, fall) / (moved @ fall)
            information -= np.outer(pushed, pushed) / (moved @ pushed)
        else:
            information = None
        point = better
        grid = point.likelihood.grid
        if not grid.suits(unpack(point.theta, point.n_drift), point.visits):
            if grid.coarsening > 1.5:  # D2 is collapsing, as on a curve with no randomness
                break
            point = begin(point.theta, point.likelihood.chunks)
            information = information if length < 10 else None
    return point, False


def _search_line(point: Point, step: Array) -> Point | None:
    """Backtrack from the longest part of `step` that the present grid can still judge."""
    theta, x, n_drift = point.theta, point.likelihood.grid.band.x, point.n_drift
    level = theta[1 + n_drift]
    diffusion = np.maximum(polyval(x, theta[1 + n_drift :]), 0) + 0.1 * level
    relative = [
        np.sqrt(point.visits @ (polyval(x, step[1 + n_drift :]) / diffusion) ** 2),
        step[1 + n_drift] / level,
        step[0] / (theta[0] + level),
    ]
    fraction = min(1.0, 0.6 / max(np.abs(relative).max(), 1e-9))
    promised = point.score @ step
    for _ in range(6):
        trial = point.likelihood.at(theta + fraction * step)
        if trial.value > point.value + 1e-3 * fraction * promised:
            return trial
        fraction *= 0.35
    return None

"""Maximum likelihood by SciPy's SLSQP."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from scipy.linalg import eigh
from scipy.optimize import LinearConstraint, minimize, nnls

from ...results.recording import is_piled_up
from ...results.statistics import scatter_of
from .errors import covariance_of, positive
from .family import Shapes
from .smoothness import PenaltyChoice, Smoothing
from .surface import Point, Surface

PILOT = 15_000  # samples that are searched first
_PILOTED = 3 * PILOT  # in a series longer than this
# The search ends at a squared distance from the peak, in standard errors. It may be as much as 1
# on a series so long that log L is quadratic, since a last step can then be taken on trust.
_LEAST_TOLERANCE, _QUADRATIC = 0.05, 1e6
_SLACK = 4  # on that tolerance, where the distance is judged by the scatter alone
_MAX_GRIDS = 40
_MAX_STEPS = 6  # on one grid, before the information is measured again
_MAX_POLISHES = 3
_SETTLED = 0.5  # standard errors for each parameter, within which the curvature is the same
_SUITED = 0.05  # the mismatch of the grid at which a search may end
_OUTGROWN = 3 * _SUITED  # and at which it must get a new grid
_NEAR = 20  # a squared distance, in standard errors, over which log L is about quadratic
_RIPPLE = 0.1  # a climb that gains less log L than this has found no way up
_STALLED = 3  # grids in a row that gain no more than that end a search
_SPIKE = 30  # a fall of log L from one grid to the next that is no mere ripple
_LEAST_INFORMATION = 0.01  # along an axis; it keeps hopeless errors finite
DAMPING = 10.0  # added to it in a search, since the scatter misses what rare events would show


class Maximum(NamedTuple):
    theta: Array
    covariance: Array
    converged: bool
    surface: Surface
    penalty: Array  # log L - θ @ penalty @ θ / 2 is what was maximised
    parameters: float  # their number, less what the penalty holds in place


def approach(
    family: Shapes,
    theta: Array,
    refine: float,
    most: float,
    tolerance: float,
    tick: Callable,
    fixed: Array | None = None,
) -> tuple[Surface, Point, Array]:
    """Climb on about `most` samples, with a new grid whenever θ outgrows the old one.

    It ends once the squared distance from the peak, in standard errors, is below `tolerance`; or
    once new grids no longer help.
    Returns the last grid, the point on it, and the penalty, which is chosen unless `fixed`.
    """
    choice, starts, heights = PenaltyChoice(fixed), [], []
    for _ in range(_MAX_GRIDS):
        surface = Surface(family, theta, refine, most, tick)
        start = surface.at(np.zeros(len(surface.axes)))
        scatter, score = scatter_of(start.scores) + _prior(surface), start.scores.sum(axis=0)
        penalty = choice.renewed(surface, theta, score, scatter)
        stiffness = surface.axes @ penalty @ surface.axes.T
        information = scatter + stiffness + DAMPING * np.eye(len(score))
        point = _climb(surface, start, information, penalty, tolerance)
        theta, moved = surface.theta(point.u), float(point.u @ information @ point.u)
        choice.confirm(moved, len(score))

        step = _newton_step(surface, point, information, penalty)
        arrived = step @ information @ step < _SLACK * tolerance or point is start
        if arrived and _still_holds(surface, point, moved):
            break
        starts.append(start.value)
        if choice.final:  # heights under different penalties cannot be compared
            heights.append(float(point.value - theta @ penalty @ theta / 2))
        if _is_on_spike(family, starts) or _has_stalled(heights):
            break
    return surface, point, penalty


def _still_holds(surface: Surface, point: Point, moved: float) -> bool:
    """Whether the grid and the information, which are those of the start, suit this point too."""
    near = moved < _NEAR + len(point.u) or abs(point.u).max() < _SUITED
    return near and point.sure and surface.mismatch(surface.theta(point.u)) < _SUITED


def _is_on_spike(family: Shapes, starts: list[float]) -> bool:
    """Samples that share one value give L a spike, whose height depends on the grid alone."""
    return len(starts) > 1 and starts[-1] < starts[-2] - _SPIKE and is_piled_up(family.series)


def _has_stalled(heights: list[float]) -> bool:
    """Each grid has ripples of its own, and a search can go round and round among them."""
    earlier, recent = heights[:-_STALLED], heights[-_STALLED:]
    return bool(earlier) and max(recent) < max(earlier) + _RIPPLE


def maximise(
    family: Shapes, theta: Array, refine: float, tick: Callable[[], Any] = lambda: None
) -> Maximum:
    """Approach the peak by the scatter of the scores, finish by the curvature, and find errors."""
    tolerance = np.clip(family.series.n / _QUADRATIC, _LEAST_TOLERANCE, 1)
    if family.series.n > _PILOTED:
        # The start may know more than a pilot does, so only a gain well above chance moves it.
        chance = 2 * (len(theta) + 2)
        surface, point, _ = approach(family, theta, refine, PILOT, chance, tick)
        theta = surface.theta(point.u)
    surface, point, penalty = approach(family, theta, refine, np.inf, tolerance, tick)
    point, last_step, information, arrived = _polish(surface, point, penalty, tolerance)
    converged = arrived and surface.mismatch(surface.theta(point.u)) < _OUTGROWN
    theta = surface.theta(point.u + last_step)
    covariance = covariance_of(surface, theta, *information, len(point.scores))
    scatter, score = scatter_of(point.scores) + _prior(surface), point.scores.sum(axis=0)
    smoothing = Smoothing(surface, surface.theta(point.u), score, scatter)
    covariance = smoothing.widen(covariance, penalty)
    return Maximum(theta, covariance, bool(converged), surface, penalty, smoothing.freedom(penalty))


def _polish(
    surface: Surface, point: Point, penalty: Array, tolerance: float
) -> tuple[Point, Array, tuple[Array, Array], bool]:
    """Climb with the true curvature, and measure that again if the climb went far.

    Returns the point, a last step that is short enough to be taken on trust, the curvature and the
    scatter, and whether this is the peak.
    """
    stiffness = _prior(surface) + surface.axes @ penalty @ surface.axes.T
    for _ in range(_MAX_POLISHES):
        information = surface.curvature(point) + stiffness, scatter_of(point.scores) + stiffness
        start, curvature = point, positive(*information)
        point = _climb(surface, start, curvature, penalty, tolerance)
        step = _newton_step(surface, point, curvature, penalty)
        left, moved = (float(u @ curvature @ u) for u in (step, point.u - start.u))
        # A root of D2 ripples log L as it passes the nodes, and the slope then promises too much.
        flat = left < _NEAR and point.value - start.value < _RIPPLE
        arrived = left < 1 + tolerance or flat
        if arrived and moved < _SETTLED**2 * len(step):
            break
    return point, step if left < 2 * tolerance else np.zeros_like(step), information, arrived


def _prior(surface: Surface) -> Array:
    return np.diag(np.maximum(surface.family.vague**-2, _LEAST_INFORMATION)[surface.free])


def _gradient(surface: Surface, point: Point, penalty: Array) -> Array:
    return point.scores.sum(axis=0) - surface.axes @ penalty @ surface.theta(point.u)


def _climb(
    surface: Surface, start: Point, information: Array, penalty: Array, tolerance: float
) -> Point:
    """The best point that SLSQP finds on this grid. `information` includes the penalty's."""
    # In units of standard errors, SLSQP's first guess of the Hessian is already right.
    values, vectors = eigh(information)
    errors = vectors / np.sqrt(np.maximum(values, _LEAST_INFORMATION))
    best, least = start, np.inf

    def loss(v: Array) -> tuple[float, Array]:
        nonlocal best, least
        point = surface.at(start.u + errors @ v) if v.any() else start
        theta = surface.theta(point.u)
        value = float(start.value - point.value + theta @ penalty @ theta / 2)
        if value < least:
            best, least = point, value
            if surface.mismatch(theta) > _OUTGROWN:
                raise StopIteration
        return value, -_gradient(surface, point, penalty) @ errors

    matrix, low, high = surface.limits()
    limits = LinearConstraint(matrix @ errors, low - matrix @ start.u, high - matrix @ start.u)
    origin, options = np.zeros(len(errors)), {"ftol": tolerance, "maxiter": _MAX_STEPS}
    with suppress(StopIteration):
        minimize(loss, origin, jac=True, method="SLSQP", constraints=limits, options=options)
    return best


def _newton_step(surface: Surface, point: Point, information: Array, penalty: Array) -> Array:
    """To the peak of the quadratic model, within the bounds of θ."""
    values, vectors = eigh(information)
    errors = vectors / np.sqrt(np.maximum(values, _LEAST_INFORMATION))
    step = errors @ errors.T @ _gradient(surface, point, penalty)
    matrix, low, high = surface.bounds()
    reached, capped = matrix @ (point.u + step), np.isfinite(high)
    beyond = np.r_[low - reached, (reached - high)[capped]]
    if beyond.max(initial=0) <= 0:
        return step
    # Lawson and Hanson's method gives the shortest way back, counted in standard errors.
    rows = np.vstack([matrix, -matrix[capped]]) @ errors
    lengths = np.linalg.norm(rows, axis=1)
    farthest = (beyond / lengths).max()
    system, target = np.vstack([rows.T, beyond / farthest]) / lengths, np.r_[0 * step, 1]
    miss = system @ nnls(system, target)[0] - target
    return step - farthest * errors @ miss[:-1] / miss[-1]

"""Where a model's process lives, found without a hint of its location or units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from langevin_paper import stationary
from langevin_paper.compilation import Array
from langevin_paper.stationary import FOLD, Frame, Nodes
from numpy.polynomial import Polynomial

from .curves import CurvedModel, is_polynomial

_DISTANCES = np.geomspace(1e-30, 1e30, 2401)  # every scale, in steps of 6%
_PROBES = np.r_[-_DISTANCES[::-1], 0, _DISTANCES]
_SAMPLES = 1000  # round a ring or between knots; two zeros between two of them are missed
_MOST_ZEROS = 50  # beyond that, a drift is taken to oscillate without end
_HORIZON = 20  # in spans of the knots
_FADED = 0.5  # past the knots, a drift that has lost this share of its strength is not believed
_CHECKS_IN_FOLD = 50  # for that
_SHARP = 1.3  # on any grid, a pole stands this far above one of its neighbours
_UNBOUNDED = 1e4  # a peak that grows by this factor under magnification is a pole
_ZOOMS, _ZOOM_POINTS = 12, 33  # each narrows a peak 16 times: down to rounding in all


class FixedPoint(NamedTuple):
    """A zero of D1. It is stable if the drift points towards it from both sides."""

    x: float
    stable: bool


@dataclass(frozen=True)
class _FittedFrame(Frame):
    """Beyond its outer knots, a fitted drift is believed only until it fades."""

    edges: tuple[float, float] = (-np.inf, np.inf)

    def extent(self, side: Nodes, sign: int, barrier: float) -> int:
        edge = self.edges[sign > 0]
        beyond = np.flatnonzero(sign * (side.x - edge) > 0)[:: FOLD // _CHECKS_IN_FOLD]
        inwards = -sign * self.drift(np.r_[edge, side.x[beyond]] - self.centre)
        faded = beyond[inwards[1:] <= _FADED * abs(inwards[0])]
        if len(faded) and len(side.x) > FOLD:
            return max(faded[0], 2)
        return super().extent(side, sign, barrier)


def knots_of(model: CurvedModel) -> list[float]:
    """The knots of a model's fitted curves, which span the data."""
    bases = [shape.basis for shape in (model.drift, model.diffusion) if callable(shape)]
    tables = [getattr(basis, "table", basis) for basis in bases]
    return sorted(knot for table in tables for knot in getattr(table, "knots", ()))


@np.errstate(all="ignore")
def fixed_points(model: CurvedModel) -> list[FixedPoint]:
    """The places where D1 changes sign, in ascending order."""
    if model.period:
        x = (np.arange(_SAMPLES + 1) - 0.5) * model.period / _SAMPLES
    elif not callable(model.drift):
        roots = np.unique(stationary.real_roots(Polynomial(model.about("drift", model.origin))))
        outside = 2 * abs(roots).max(initial=0) or 1.0
        x = model.origin + np.r_[-outside, (roots[1:] + roots[:-1]) / 2, outside]
    elif knots := knots_of(model):
        x = np.linspace(knots[0], knots[-1], _SAMPLES)
    else:
        # Far from 0 the probes step over whole groups of zeros, so probe again around each.
        dips = _poles(lambda x: np.fmax(1 / abs(model.D1(x)), 0), _PROBES)
        seeds = [0, *dips, *(point.x for point in _sign_changes(model.D1, _PROBES))]
        clear = [seed + _PROBES[abs(_PROBES) > 1e-11 * abs(seed)] for seed in seeds]  # of rounding
        x = np.unique(np.concatenate(clear))
    points = _sign_changes(model.D1, x)
    if model.period:
        # Rounding must not turn a zero at 0 into one at the period.
        turns = [(round(x / model.period, 14) % 1, stable) for x, stable in points]
        return sorted(FixedPoint(turn * model.period, stable) for turn, stable in turns)
    return points


def _sign_changes(function: Callable, x: Array) -> list[FixedPoint]:
    from scipy.optimize import brentq  # slow to import

    values = function(x)
    x, values = x[values != 0], values[values != 0]
    changes = np.flatnonzero(np.sign(values[:-1]) == -np.sign(values[1:]))
    if len(changes) > _MOST_ZEROS:
        raise ValueError("D1 changes sign without end. If x is an angle, give the model a period.")
    points = []
    for k in changes:
        zero = brentq(function, x[k], x[k + 1], xtol=1e-15 * (x[k + 1] - x[k]), disp=False)
        if abs(function(zero)) <= abs(values[k : k + 2]).max() < np.inf:  # a pole changes sign too
            points.append(FixedPoint(float(zero), bool(values[k] > 0)))
    return points


def _poles(size: Callable, x: Array) -> Array:
    """The last place before each point where a positive function is infinite, in the order of x."""
    values = size(x)
    lower, higher = np.sort([values[:-2], values[2:]], axis=0)
    peaks = np.flatnonzero((values[1:-1] >= higher) & (values[1:-1] > _SHARP * lower))
    peaks = peaks[:_MOST_ZEROS]
    before, after, rows = x[peaks], x[peaks + 2], np.arange(len(peaks))
    for _ in range(_ZOOMS if len(peaks) else 0):
        x = np.linspace(before, after, _ZOOM_POINTS, axis=1)
        highest = size(x).argmax(axis=1).clip(1, _ZOOM_POINTS - 2)
        before, after = x[rows, highest - 1], x[rows, highest + 1]
    return before[np.maximum(size(before), size(after)) > _UNBOUNDED * lower[peaks]]


def frames(model: CurvedModel) -> Iterator[Frame]:
    """At the places where the process may live, the most promising first."""
    if is_polynomial(model):
        yield from stationary.polynomial_frames(model.drift, model.diffusion)
        return
    wells = [point.x for point in fixed_points(model) if point.stable]
    knots = knots_of(model) or [0.0, 1.0, -1.0]  # for a process that D2 or a wall holds
    for centre in (*sorted(wells, key=lambda x: (abs(x), -x)), knots[len(knots) // 2], *knots):
        if model.D2(centre) > 0 and np.isfinite(model.D1(centre)):
            yield frame_at(model, centre)


@np.errstate(all="ignore")
def frame_at(model: CurvedModel, centre: float) -> Frame:
    """A wall is a root of D2, a pole of D1, or the end of either function's domain."""
    if is_polynomial(model):
        return stationary.polynomial_frame(model.drift, model.diffusion, centre)
    level = model.D2(centre)
    probes = _PROBES[::12]  # a factor of two is close enough
    pushed = abs(model.D1(centre + probes) * probes) > level
    changed = abs(model.D2(centre + probes) - level) > level
    width = min(abs(probes[pushed | changed]), default=1.0)

    def steepness(x: Array) -> Array:
        diffusion = model.D2(x)
        values = (abs(model.D1(x)) + level / width) / diffusion
        return np.where((diffusion > 0) & (values > 0), values, np.inf)

    outwards = width * np.sinh(np.linspace(0, 22, _SAMPLES))
    poles = {sign: _poles(steepness, centre + sign * outwards) for sign in (-1, 1)}
    walls = {sign: min(abs(poles[sign] - centre), default=np.inf) for sign in poles}
    drift, diffusion = lambda u: model.D1(centre + u), lambda u: model.D2(centre + u)
    if not (knots := knots_of(model)):
        return Frame(centre, drift, diffusion, width, walls)
    horizon = _HORIZON * max(np.ptp([centre, *knots]), width)
    return _FittedFrame(centre, drift, diffusion, width, walls, horizon, (knots[0], knots[-1]))

"""How a Gaussian law of the state moves on in time, for eight models side by side.

The state is x, then v with inertia, then any correlated noise, and then the mean of x over any
exposure. Over a short time each curve is replaced by its best straight line under the present law,
and the linear equation is solved exactly. So a linear model is followed exactly over any time.

A *step* takes the state s to F s + m, plus noise of covariance P. A *law* has the same form: m and
P are its mean and covariance, and F is the slope of the steps since the last sample.
"""

from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array, inline

from .lanes import LANES, TILE, Matrix, bell, first, largest, load, maximum, minimum, spread, sqrt

_MOST_STATES = 4
_MATRIX = _MOST_STATES * TILE
# Where the memory holds the law; the steps while the shutter is closed and open; and the rest.
LAW, CLOSED, OPEN, _EQUATION, _PRODUCT, NOTES, MEMORY = range(0, 14 * _MATRIX, 2 * _MATRIX)
# The rows of a model. The shifts of the baseline's weights follow, and then the curves.
EXPOSURE, CORRELATED, CORRELATION_TIME, START_MEANS = range(4)
START_VARIANCES, GIVEN = START_MEANS + 2, START_MEANS + 4
PUSH, ACTIVITY, SHIFTS = range(GIVEN + 1, GIVEN + 4)  # the first two are the driver's g and h
DRIFT, FRICTION, DIFFUSION, NOISE = range(4)  # with inertia, the first curve is the force
_TERMS, _REACH = 8, 1 / 8  # of a Taylor series, and the share of a time scale for which it holds
_MOST_DOUBLINGS = 60
_NARROWEST = 1e-4  # in z; the least distance over which a slope is taken
_MOST_GROWTH = 2.0  # e-foldings in one step, where a curve is unstable


class Form(NamedTuple):
    """What the models of one run have in common."""

    seen: tuple  # how much of each entry of the state is in a sample; the compiler knows its length
    order: int
    correlated: bool
    blurred: bool
    driven: bool
    weights: int  # of the baseline
    powers: int  # the coefficients of each piece of a curve
    pieces: int  # 1 for a polynomial; otherwise they are even in x / (unit + |x|)
    layout: tuple[float, float, float]  # that unit, and where and how densely the pieces begin
    substep: float  # the longest time over which the curves count as straight; inf if they are
    limit: float  # the |x| beyond which they are not followed
    period: float = 0.0  # 0 on a line
    wide: float = 0.0  # a variance that stands for "anywhere"
    floor: float = 0.0  # the density of an outlier


@inline
def matrices(memory: Array, at: int) -> tuple:
    """F, m and P of a step or a law. m has one column, and room for a second."""
    F, P = Matrix(memory, at), Matrix(memory, at + _MATRIX)
    return F, Matrix(memory, at + _MOST_STATES * LANES), P


@inline
def cleared(memory: Array, size: int, at: int) -> tuple:
    F, m, P = matrices(memory, at)
    for i in range(size):
        m[i, 0] = 0.0
        for j in range(size):
            F[i, j] = P[i, j] = 0.0
    return F, m, P


@inline
def row(model: Array, index: int) -> Any:
    return load(model, index * LANES)


@inline
def curve(form: Form, model: Array, which: int, x: Any) -> Any:
    """Models with pieces must be alike, since the first one's x picks the piece for all."""
    piece = 0
    if form.pieces > 1:
        unit, low, density = form.layout
        place = (first(x) / (unit + abs(first(x))) - low) * density + 1
        piece = int(min(place, form.pieces - 1)) if place > 0 else 0
    at = SHIFTS + form.weights + (which * form.pieces + piece) * form.powers
    value = row(model, at + form.powers - 1)
    for power in range(form.powers - 2, -1, -1):
        value = value * x + row(model, at + power)
    return value


@inline
def _averages(form: Form, model: Array, which: int, x: Any, reach: Any) -> tuple:
    """The means of a curve and its two derivatives, by the Gauss-Hermite rule of three points."""
    below, above = curve(form, model, which, x - reach), curve(form, model, which, x + reach)
    middle, inverse = curve(form, model, which, x), 1.0 / reach
    bend = above + below - 2.0 * middle
    return middle + bend * (1 / 6), (above - below) * 0.5 * inverse, bend * inverse * inverse


@inline
def _linearise(form: Form, model: Array, memory: Array, time: Any) -> None:
    """Write the equation ds = (F s + m) dt + noise of covariance P dt, times the `time`."""
    _, mean, covariance = matrices(memory, LAW)
    F, m, P = cleared(memory, len(form.seen), _EQUATION)
    x, v, xv, reach, steepest = spread(0.0), spread(0.0), spread(0.0), spread(1.0), spread(np.inf)
    if form.substep < np.inf:
        x, xx = mean[0, 0], covariance[0, 0]
        if form.order == 2:  # the acceleration is taken halfway
            v, xv = mean[1, 0], covariance[0, 1] + covariance[1, 1] * time / 2.0
            x, xx = x + v * time / 2.0, xx + (covariance[0, 1] + xv) * time / 2.0
        reach = sqrt(3.0 * maximum(xx, 0.0) + _NARROWEST**2)
        steepest = _MOST_GROWTH / maximum(time, 0.0)
    push, slope, _ = _averages(form, model, DRIFT, x, reach)
    if form.order == 2:
        friction, rise, bend = _averages(form, model, FRICTION, x, reach)
        v += (push - friction * v) * time / (2.0 + sqrt(friction * friction) * time)
        push, slope = push - rise * xv, minimum(slope - rise * v - bend * xv, steepest * steepest)
        F[0, 1], F[1, 1] = time, minimum(-1.0 * friction, steepest) * time
    else:
        slope = minimum(slope, steepest)
    driven, noise = form.order - 1, form.order  # their places in the state
    F[driven, 0], m[driven, 0] = slope * time, (push - slope * x) * time
    P[driven, driven] = 2.0 * _averages(form, model, DIFFUSION, x, reach)[0] * time
    if form.driven:  # solve for a push of 1, so that the step serves any value of the driver
        m[driven, 0], m[0, 1] = time, push - slope * x
    if form.correlated:
        decay = time / row(model, CORRELATION_TIME)
        F[noise, noise], P[noise, noise] = -1.0 * decay, 2.0 * row(model, CORRELATED) * decay


@inline
def _multiply(memory: Array, size: int, left: int, right: int) -> tuple:
    """The F at `left` times each of the three matrices at `right`."""
    A, (F, m, P) = matrices(memory, left)[0], matrices(memory, right)
    AF, Am, AP = cleared(memory, size, _PRODUCT)
    for i in range(size):
        for k in range(size):
            Am[i, 0] += A[i, k] * m[k, 0]
            for j in range(size):
                AF[i, j] += A[i, k] * F[k, j]
                AP[i, j] += A[i, k] * P[k, j]
    return AF, Am, AP


@inline
def _follow(memory: Array, size: int, law: int, step: int) -> None:
    """Take a law through a step. A step that follows itself lasts twice as long."""
    (F, m, P), (A, push, kick) = matrices(memory, law), matrices(memory, step)
    AF, Am, AP = _multiply(memory, size, step, law)
    for i in range(size):
        for j in range(i + 1):
            value = kick[i, j]
            for k in range(size):
                value += AP[i, k] * A[j, k]
            P[i, j] = P[j, i] = value
    for i in range(size):
        m[i, 0] = Am[i, 0] + push[i, 0]
        for j in range(size):
            F[i, j] = AF[i, j]


@inline
def _integrate(memory: Array, size: int, step: int) -> None:
    """The step of the equation: a Taylor series over a part of the time, doubled up to all."""
    (A, push, kick), speed = matrices(memory, _EQUATION), spread(0.0)
    for i in range(size):
        for j in range(i + 1):  # about the squared rate of the fastest mode
            speed += maximum(A[i, j] * A[j, i], -1.0 * A[i, j] * A[j, i])
    part, doublings = 1.0, 0
    while largest(speed) * part * part > _REACH**2 and doublings < _MOST_DOUBLINGS:
        part, doublings = part / 2, doublings + 1
    F, m, P = cleared(memory, size, step)
    for term in range(_TERMS, 0, -1):  # by Horner's rule
        AF, Am, AP = _multiply(memory, size, _EQUATION, step)
        for i in range(size):
            m[i, 0] = (push[i, 0] + Am[i, 0] * (1 / (term + 1))) * part
            for j in range(size):
                F[i, j] = 1.0 * (i == j) + AF[i, j] * (part / term)
                P[i, j] = (kick[i, j] + (AP[i, j] + AP[j, i]) * (1 / (term + 1))) * part
    for _ in range(doublings):
        _follow(memory, size, step, step)


@inline
def _drive(form: Form, model: Array, memory: Array, step: int, drive: Any) -> None:
    """Write the step for this value of the driver, which scales the push and the kicks to x."""
    (F, m, P), (driven_F, driven_m, driven_P) = matrices(memory, step), matrices(memory, _EQUATION)
    push, factor = m[0, 1] + row(model, PUSH) * drive, bell(-2.0 * row(model, ACTIVITY) * drive)
    for i in range(len(form.seen)):
        driven_m[i, 0] = m[i, 0] * push
        for j in range(len(form.seen)):
            driven_F[i, j], driven_P[i, j] = F[i, j], P[i, j] * factor
    if form.correlated:
        driven_P[form.order, form.order] = P[form.order, form.order]


@inline
def phase(form: Form, model: Array, wait: Any, step: int, share: float) -> tuple:
    """How long the shutter is CLOSED or OPEN in a wait, and in how many substeps.

    The wait holds this `share` of an exposure.
    """
    exposure = row(model, EXPOSURE) * share
    time = exposure if step == OPEN else wait - exposure
    return time, max(int(np.ceil(first(time) / form.substep)), 1)


@inline
def solve(form: Form, model: Array, memory: Array, step: int, time: Any, share: float) -> None:
    """The step over this time, which holds this `share` of an exposure if the shutter is OPEN."""
    size, (F, m, _) = len(form.seen), matrices(memory, _EQUATION)
    _linearise(form, model, memory, time)
    if step == OPEN:
        F[size - 1, 0] = share
    _integrate(memory, size, step)
    matrices(memory, step)[1][0, 1] = m[0, 1]


@inline
def advance(form: Form, model: Array, memory: Array, step: int, drive: Any) -> None:
    """Take the law through a step that is solved."""
    if form.driven:
        _drive(form, model, memory, step, drive)
        _follow(memory, len(form.seen), LAW, _EQUATION)
    else:
        _follow(memory, len(form.seen), LAW, step)

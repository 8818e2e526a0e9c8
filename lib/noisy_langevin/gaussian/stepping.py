"""How a Gaussian law of the state moves on in time, for eight models side by side.

The state is x, then v with inertia, then any correlated noise, and then the mean of x over any
exposure. Over a short time each curve is replaced by its best straight line under the present law,
and the linear equation is solved exactly. So a linear model is followed exactly over any time.

A *block* of memory holds three matrices [F | m | P] side by side. As a step, it takes the state s
to F s + m, plus noise of covariance P. As a law, m and P are the mean and covariance, and F is the
slope of the steps since the last sample.
"""

from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array, inline

from .lanes import LANES, first, largest, load, maximum, minimum, spread, sqrt, store

_MOST_STATES = 4
_WIDTH = 2 * _MOST_STATES + 1
_BLOCK = _MOST_STATES * _WIDTH * LANES
# The law; the steps while the shutter is closed and open; the equation; and working memory.
LAW, CLOSED, OPEN, _RATES, _PRODUCT, NOTES, MEMORY = range(0, 7 * _BLOCK, _BLOCK)
# The rows of a model. The shifts of the baseline's weights follow, and then the curves.
EXPOSURE, CORRELATED, CORRELATION_TIME, X0, X0_VARIANCE, V0, V0_VARIANCE, GIVEN, SHIFTS = range(9)
DRIFT, FRICTION, DIFFUSION, NOISE = range(4)  # with inertia, the first curve is the force
_TERMS, _REACH = 8, 1 / 8  # of a Taylor series, and the share of a time scale for which it holds
_MOST_DOUBLINGS = 60
_NARROWEST = 1e-4  # in z; the least distance over which a slope is taken
_MOST_GROWTH = 2.0  # e-foldings in one step, where a curve is unstable


class Form(NamedTuple):
    """What the models of one run have in common."""

    states: tuple  # an entry for each, since the compiler knows the length of a tuple
    order: int
    correlated: bool
    blurred: bool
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
def get(memory: Array, block: int, i: int, j: int) -> Any:
    return load(memory, block + (i * _WIDTH + j) * LANES)


@inline
def put(memory: Array, block: int, i: int, j: int, value: Any) -> None:
    store(memory, block + (i * _WIDTH + j) * LANES, value)


@inline
def row(model: Array, index: int) -> Any:
    return load(model, index * LANES)


@inline
def clear(memory: Array, size: int, block: int) -> None:
    for i in range(size):
        for j in range(2 * size + 1):
            put(memory, block, i, j, spread(0.0))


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
    size, driven = len(form.states), form.order - 1
    x, v, xv, reach, steepest = spread(0.0), spread(0.0), spread(0.0), spread(1.0), spread(np.inf)
    if form.substep < np.inf:
        x, xx = get(memory, LAW, 0, size), get(memory, LAW, 0, size + 1)
        if form.order == 2:  # the acceleration is taken halfway
            v, xv = get(memory, LAW, 1, size), get(memory, LAW, 1, size + 1)
            gained = get(memory, LAW, 1, size + 2) * time * 0.5
            x, xx, xv = x + v * time * 0.5, xx + (xv + gained * 0.5) * time, xv + gained
        reach = sqrt(3.0 * maximum(xx, 0.0) + _NARROWEST**2)
        steepest = _MOST_GROWTH / maximum(time, 0.0)
    push, slope, _ = _averages(form, model, DRIFT, x, reach)
    clear(memory, size, _RATES)
    if form.order == 2:
        friction, rise, bend = _averages(form, model, FRICTION, x, reach)
        v = v + (push - friction * v) * time / (2.0 + sqrt(friction * friction) * time)
        push, slope = push - rise * xv, minimum(slope - rise * v - bend * xv, steepest * steepest)
        put(memory, _RATES, 0, 1, time)
        put(memory, _RATES, 1, 1, minimum(-1.0 * friction, steepest) * time)
    else:
        slope = minimum(slope, steepest)
    diffusion = _averages(form, model, DIFFUSION, x, reach)[0]
    put(memory, _RATES, driven, 0, slope * time)
    put(memory, _RATES, driven, size, (push - slope * x) * time)
    put(memory, _RATES, driven, size + 1 + driven, 2.0 * diffusion * time)
    if form.correlated:
        decay, at = time / row(model, CORRELATION_TIME), form.order
        put(memory, _RATES, at, at, -1.0 * decay)
        put(memory, _RATES, at, size + 1 + at, 2.0 * row(model, CORRELATED) * decay)


@inline
def _multiply(memory: Array, size: int, left: int, right: int) -> None:
    """The F of the left block times all of the right one."""
    for i in range(size):
        for j in range(2 * size + 1):
            value = get(memory, left, i, 0) * get(memory, right, 0, j)
            for k in range(1, size):
                value = value + get(memory, left, i, k) * get(memory, right, k, j)
            put(memory, _PRODUCT, i, j, value)


@inline
def _follow(memory: Array, size: int, law: int, step: int) -> None:
    """Take a law through a step. A step that follows itself lasts twice as long."""
    _multiply(memory, size, step, law)
    for i in range(size):
        for j in range(i + 1):
            value = get(memory, step, i, size + 1 + j)
            for k in range(size):
                value = value + get(memory, _PRODUCT, i, size + 1 + k) * get(memory, step, j, k)
            put(memory, law, i, size + 1 + j, value)
            put(memory, law, j, size + 1 + i, value)
    for i in range(size):
        put(memory, law, i, size, get(memory, _PRODUCT, i, size) + get(memory, step, i, size))
        for j in range(size):
            put(memory, law, i, j, get(memory, _PRODUCT, i, j))


@inline
def _solve(memory: Array, size: int, step: int) -> None:
    """The step of the equation: a Taylor series over a part of the time, doubled up to all."""
    speed = spread(0.0)  # squared, of the fastest mode
    for i in range(size):
        for j in range(i + 1):
            loop = get(memory, _RATES, i, j) * get(memory, _RATES, j, i)
            speed = speed + maximum(loop, -1.0 * loop)
    part, doublings, fastest = 1.0, 0, largest(speed)
    while fastest * part * part > _REACH**2 and doublings < _MOST_DOUBLINGS:
        part, doublings = part / 2, doublings + 1
    clear(memory, size, step)
    for term in range(_TERMS, 0, -1):  # by Horner's rule
        _multiply(memory, size, _RATES, step)
        for i in range(size):
            moved = get(memory, _PRODUCT, i, size) * (1 / (term + 1))
            put(memory, step, i, size, (get(memory, _RATES, i, size) + moved) * part)
            for j in range(size):
                put(
                    memory, step, i, j, get(memory, _PRODUCT, i, j) * (part / term) + 1.0 * (i == j)
                )
                both = get(memory, _PRODUCT, i, size + 1 + j) + get(
                    memory, _PRODUCT, j, size + 1 + i
                )
                kick = get(memory, _RATES, i, size + 1 + j) + both * (1 / (term + 1))
                put(memory, step, i, size + 1 + j, kick * part)
    for _ in range(doublings):
        _follow(memory, size, step, step)


@inline
def phase(form: Form, model: Array, wait: float, step: int) -> tuple:
    """How long the shutter is CLOSED or OPEN before a sample, and in how many substeps."""
    exposure = row(model, EXPOSURE)
    time = exposure if step == OPEN else wait - exposure
    return time, max(int(np.ceil(first(time) / form.substep)), 1)


@inline
def advance(
    form: Form, model: Array, memory: Array, step: int, time: Any, count: int, solved: bool
) -> None:
    """One of `count` substeps of the `time`. A linear model's step may be `solved` already."""
    size = len(form.states)
    if not solved or form.substep < np.inf:
        _linearise(form, model, memory, time * (1 / count))
        if step == OPEN:
            put(memory, _RATES, size - 1, 0, spread(1 / count))
        _solve(memory, size, step)
    _follow(memory, size, LAW, step)

"""Kalman's recursion along a series: predict, weigh, and add up log L and the information.

As on the grid, any sample may be an outlier, with a tiny density. The law then stays as it is. If
the next sample misses in the same way, x has jumped, and the law is widened to take it in.
"""

from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array, inline, loop
from numpy.typing import NDArray

from . import stepping
from .lanes import (
    LANES,
    add,
    bell,
    first,
    largest,
    load,
    maximum,
    minimum,
    rint,
    spread,
    sqrt,
    store,
)
from .residuals import OUTLYING, WILD
from .stepping import CLOSED, LAW, NOTES, OPEN, Form, advance, clear, curve, get, phase, put, row

RUN = 16  # samples whose densities can be multiplied without overflow
_MOST_SUBSTEPS = 200  # across one gap; after a longer one the filter starts afresh
_ORDINARY = 12.0  # a squared residual below which the chance of an outlier is negligible
# What the filter notes from one sample to the next:
_MISS, _DISTRUST, _WAIT, _GIVEN, _PRODUCT = range(NOTES, NOTES + 5 * LANES, LANES)


class Points(NamedTuple):
    """Samples in the units of θ. Only a smoother is given those that are missing."""

    index: NDArray[np.intp]  # their numbers in the series
    z: Array
    waits: Array  # since the sample before; inf where a trajectory begins
    variances: Array  # from each sample's own error bar
    kicks: NDArray[np.bool_]  # those that cannot be outliers
    slopes: NDArray[np.float32]  # of the baseline, as [weight, number in the series]


class Record(NamedTuple):
    """What is kept of the first model, in those arrays that are not empty."""

    table: NDArray[np.float32]  # [prediction, residual, kurtosis or density; number in the series]
    laws: Array  # [sample, before or after it, row, column of a block]


class Weighed(NamedTuple):
    """One sample under each model. Its density is factor · exp(-square / 2)."""

    miss: Any
    variance: Any
    trust: Any  # the chance that it is no outlier; -1 if it does not count
    factor: Any
    square: Any


@loop
def run(
    points: Points,
    form: Form,
    models: Array,
    chunks: NDArray,
    work: tuple,
    values: Array,
    information: Array,
    record: Record,
) -> None:
    """Add each chunk's log L to `values`, and to `information` that on the models' differences.

    `models` is [batch, group of eight, rows]. A row of `chunks` says where its lead-in begins,
    where it begins and ends itself, and which batch it is for.
    """
    memory, seen = work  # for each group; and the misses, variances and trust of a run of samples
    done = batch = -1
    for chunk in range(len(chunks)):
        lead, start, stop = chunks[chunk, 0], chunks[chunk, 1], chunks[chunk, 2]
        goes_on = start == done and batch == chunks[chunk, 3]
        begin, batch, done = start if goes_on else lead, chunks[chunk, 3], stop
        while begin < stop:
            end = min(begin + RUN, start if begin < start else stop)
            for group in range(models.shape[1]):
                model, own = models[batch, group], memory[group]
                product, squares = spread(1.0), spread(0.0)
                for t in range(begin, end):
                    _predict(points, form, model, own, t, t == lead and not goes_on)
                    weighed = _weigh(points, form, model, own, t, record)
                    product, squares = product * weighed.factor, squares + weighed.square
                    for k, value in enumerate((weighed.miss, weighed.variance, weighed.trust)):
                        store(seen[k, t - begin], group * LANES, value)
                    if record.table.size and t >= start and first(weighed.trust) >= 0:
                        _describe(points, t, weighed, record)
                if begin >= start:
                    store(own, _PRODUCT, product)
                    for lane in range(_PRODUCT, _PRODUCT + LANES):
                        own[lane] = np.log(own[lane])
                    add(values[chunk], group * LANES, load(own, _PRODUCT) - 0.5 * squares)
            if information.size and begin >= start:
                _inform(seen, end - begin, information[batch])
            begin = end


@inline
def _reading(points: Points, form: Form, model: Array, t: int) -> Any:
    value = spread(points.z[t])
    for k in range(form.weights):
        value = value - row(model, stepping.SHIFTS + k) * np.float64(
            points.slopes[k, points.index[t]]
        )
    return value


@inline
def _restart(points: Points, form: Form, model: Array, memory: Array, t: int) -> None:
    """The law at the start of a trajectory. After a break within one, x and v may be anywhere."""
    size, begins = len(form.states), points.waits[t] == np.inf
    clear(memory, size, LAW)
    for i in range(form.order):
        mean, variance = row(model, stepping.X0 + 2 * i), row(model, stepping.X0_VARIANCE + 2 * i)
        if not begins or first(variance) == np.inf:
            mean, variance = mean if i == 0 else spread(0.0), spread(form.wide)
            if i == 1:  # a strong friction soon stops any v
                friction = curve(form, model, stepping.FRICTION, mean)
                variance = variance * (1.0 + friction * friction)
            elif not np.isnan(points.z[t]):
                mean = _reading(points, form, model, t)
        put(memory, LAW, i, size, mean)
        put(memory, LAW, i, size + 1 + i, variance)
    if form.correlated:
        put(memory, LAW, form.order, size + 1 + form.order, row(model, stepping.CORRELATED))
    store(memory, _DISTRUST, spread(0.0))
    memory[_GIVEN] = first(row(model, stepping.GIVEN)) if begins else form.order


@inline
def _predict(points: Points, form: Form, model: Array, memory: Array, t: int, fresh: bool) -> None:
    size, wait = len(form.states), points.waits[t]
    fresh = fresh or not wait / form.substep <= _MOST_SUBSTEPS
    if fresh:
        _restart(points, form, model, memory, t)
        memory[_WAIT] = memory[_WAIT + 1] = np.nan
    for i in range(size):
        for j in range(size):
            put(memory, LAW, i, j, spread(1.0 * (i == j and not fresh)))
    if form.blurred:  # the last exposure is forgotten
        for j in range(2 * size + 1):
            put(memory, LAW, size - 1, j, spread(0.0))
        for i in range(size):
            put(memory, LAW, i, 2 * size, spread(0.0))
    for shutter in range(1 if fresh else 0, 2 if form.blurred else 1):
        step, key = (OPEN, 0.0) if shutter else (CLOSED, wait)
        time, count = phase(form, model, wait, step)
        for _ in range(count):
            advance(form, model, memory, step, time, count, memory[_WAIT + shutter] == key)
            if form.substep < np.inf:
                _confine(form, memory)
        memory[_WAIT + shutter] = key


@inline
def _confine(form: Form, memory: Array) -> None:
    """A curve that was fitted to the data may run away beyond them."""
    size = len(form.states)
    x, xx = get(memory, LAW, 0, size), get(memory, LAW, 0, size + 1)
    if largest(x * x + xx) > form.limit**2:
        put(memory, LAW, 0, size, maximum(minimum(x, form.limit), -form.limit))
        share = form.limit**2 / maximum(xx, form.limit**2)
        for i in range(size):
            for j in range(size + 1, 2 * size + 1):
                put(memory, LAW, i, j, get(memory, LAW, i, j) * share)


@inline
def _measured(form: Form, memory: Array, column: int) -> Any:
    """The part of a column of the law that a sample sees: x or its mean, plus correlated noise."""
    size = len(form.states)
    value = get(memory, LAW, size - 1, column) if form.blurred else get(memory, LAW, 0, column)
    return value + get(memory, LAW, form.order, column) if form.correlated else value


@inline
def _is_place(form: Form, entry: int) -> bool:
    return entry == 0 or (form.blurred and entry == len(form.states) - 1)


@inline
def _allow_for_jump(form: Form, memory: Array, miss: Any, wait: float) -> None:
    """Widen the law as far as the last sample was distrusted and this one confirms it."""
    size, last = len(form.states), load(memory, _MISS)
    agreement = minimum(maximum(2.0 * miss * last / (last * last + 1e-300) - 1.0, 0.0), 0.5)
    width = 2.0 * agreement * load(memory, _DISTRUST) * minimum(miss * miss, form.limit**2)
    for i in range(size):
        for j in range(size):
            if _is_place(form, i) and _is_place(form, j):
                put(memory, LAW, i, size + 1 + j, get(memory, LAW, i, size + 1 + j) + width)
    if form.order == 2:
        put(memory, LAW, 1, size + 2, get(memory, LAW, 1, size + 2) + width / max(wait, 1.0) ** 2)


@inline
def _weigh(
    points: Points, form: Form, model: Array, memory: Array, t: int, record: Record
) -> Weighed:
    """Bayes' rule."""
    size, present = len(form.states), not np.isnan(points.z[t])
    miss = _reading(points, form, model, t) - _measured(form, memory, size)
    if form.period:
        miss = miss - form.period * rint(miss * (1 / form.period))
    if present and largest(load(memory, _DISTRUST)) > 0:
        _allow_for_jump(form, memory, miss, points.waits[t])
        store(memory, _DISTRUST, spread(0.0))
    _keep(memory, size, record, t, 0)
    variance = curve(form, model, stepping.NOISE, get(memory, LAW, 0, size)) + points.variances[t]
    for i in range(size):  # the covariance of each entry of the state with the sample
        put(memory, NOTES, 1, i, _measured(form, memory, size + 1 + i))
    variance = variance + get(memory, NOTES, 1, size - 1 if form.blurred else 0)
    if form.correlated:
        variance = variance + get(memory, NOTES, 1, form.order)
    precision = 1.0 / variance
    trust, factor, square = spread(1.0), sqrt(precision * (0.5 / np.pi)), miss * miss * precision
    if not present or memory[_GIVEN] > 0:
        trust, factor, square = spread(-1.0), spread(1.0), spread(0.0)
        memory[_GIVEN] -= present
    elif form.floor and not points.kicks[t] and (largest(square) > _ORDINARY or form.floor > WILD):
        factor, square = factor * bell(square) + form.floor, spread(0.0)
        trust = 1.0 - form.floor / factor
        precision = precision * trust
        store(memory, _MISS, miss)
        store(memory, _DISTRUST, 1.0 - trust)
    for i in range(size if present else 0):
        gain = get(memory, NOTES, 1, i) * precision
        put(memory, LAW, i, size, get(memory, LAW, i, size) + gain * miss)
        for j in range(size):
            learnt = gain * get(memory, NOTES, 1, j)
            put(memory, LAW, i, size + 1 + j, get(memory, LAW, i, size + 1 + j) - learnt)
    if form.period:
        x = get(memory, LAW, 0, size)
        put(memory, LAW, 0, size, x - form.period * rint(x * (1 / form.period)))
    _keep(memory, size, record, t, 1)
    return Weighed(miss, variance, trust, factor, square)


@inline
def _keep(memory: Array, size: int, record: Record, t: int, after: int) -> None:
    if record.laws.size:
        for i in range(size):
            for j in range(2 * size + 1):
                record.laws[t, after, i, j] = first(get(memory, LAW, i, j))


@inline
def _describe(points: Points, t: int, weighed: Weighed, record: Record) -> None:
    miss, density = first(weighed.miss), first(weighed.factor) * np.exp(-first(weighed.square) / 2)
    density = max(density, 2 * OUTLYING) if first(weighed.square) else density  # it was trusted
    residual = miss / np.sqrt(first(weighed.variance))
    for k, value in enumerate((points.z[t] - miss, residual, 3.0, density)):
        record.table[k, points.index[t]] = value


@inline
def _inform(seen: Array, count: int, information: Array) -> None:
    """Fisher's information, from how each model's mean and variance differ from the first's."""
    width = len(information)
    for t in range(count):
        miss, variance, trust = seen[0, t, 0], seen[1, t, 0], max(seen[2, t, 0], 0.0)
        for at in range(0, width, LANES):
            store(seen[0, t], at, (load(seen[0, t], at) - miss) * np.sqrt(trust / variance))
            store(
                seen[1, t], at, (load(seen[1, t], at) - variance) * (np.sqrt(trust / 2) / variance)
            )
    for i in range(1, width):
        for at in range(0, i + 1, LANES):  # the lower triangle is enough
            of_mean = of_variance = spread(0.0)
            for t in range(count):
                of_mean = of_mean + load(seen[0, t], at) * seen[0, t, i]
                of_variance = of_variance + load(seen[1, t], at) * seen[1, t, i]
            add(information[i], at, of_mean + of_variance)

"""Kalman's recursion along a series: predict, weigh, and add up log L and the information.

As on the grid, any sample may be an outlier, with a tiny density. The law then stays as it is. If
the next sample misses in the same way, x has jumped, and the law is widened to take it in.
"""

from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array, inline, loop
from numpy.typing import NDArray

from . import lanes, stepping
from .lanes import LANES, add, bell, first, largest, load, maximum, minimum, spread, sqrt, store
from .residuals import OUTLYING, WILD
from .stepping import CLOSED, LAW, NOTES, OPEN, Form, advance, cleared, curve, matrices, phase, row

RUN = 16  # samples whose densities can be multiplied without overflow
_MOST_SUBSTEPS = 200  # across one gap; after a longer one the filter starts afresh
_LOST = 1e8  # times the variance of "anywhere"; beyond it, an update would lose all its digits
_ORDINARY = 12.0  # a squared residual below which the chance of an outlier is negligible
# What the filter notes from one sample to the next:
_MISS, _DISTRUST, _WAIT, _GIVEN, _PRODUCT = range(NOTES, NOTES + 5 * LANES, LANES)


class Points(NamedTuple):
    """Samples in the units of θ. A missing one is given only if the filter must stop there."""

    numbers: NDArray[np.intp]  # in the series
    z: Array
    waits: Array  # since the sample before; inf where a trajectory begins
    variances: Array  # from each sample's own error bar
    kicks: NDArray[np.bool_]  # those that cannot be outliers
    slopes: NDArray[np.float32]  # of the baseline, as [weight, number in the series]
    drives: Array  # during the wait before each; empty without a driver
    exposed: Array  # the share of an exposure that is over at each; empty if that is always 1


class Record(NamedTuple):
    """What is kept of the first model, in those arrays that are not empty."""

    table: NDArray[np.float32]  # [prediction, residual, kurtosis or density; number in the series]
    laws: Array  # [sample, before or after it, row, column of F, m and P side by side]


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
                model, notes = models[batch, group], memory[group]
                product, squares = spread(1.0), spread(0.0)
                for t in range(begin, end):
                    _predict(points, form, model, notes, t, t == lead and not goes_on)
                    weighed = _weigh(points, form, model, notes, t, record)
                    product, squares = product * weighed.factor, squares + weighed.square
                    for k, value in enumerate((weighed.miss, weighed.variance, weighed.trust)):
                        store(seen[k, t - begin], group * LANES, value)
                    if record.table.size and t >= start and first(weighed.trust) >= 0:
                        _describe(points, t, weighed, record)
                if begin >= start:
                    store(notes, _PRODUCT, product)
                    for lane in range(_PRODUCT, _PRODUCT + LANES):
                        notes[lane] = np.log(notes[lane])
                    add(values[chunk], group * LANES, load(notes, _PRODUCT) - 0.5 * squares)
            if information.size and begin >= start:
                _inform(seen, end - begin, information[batch])
            begin = end


@inline
def _reading(points: Points, form: Form, model: Array, t: int) -> Any:
    value = spread(points.z[t])
    for k in range(form.weights):
        value -= row(model, stepping.SHIFTS + k) * np.float64(points.slopes[k, points.numbers[t]])
    return value


@inline
def _restart(points: Points, form: Form, model: Array, memory: Array, t: int) -> None:
    """The law at the start of a trajectory. After a break within one, x and v may be anywhere."""
    (_, m, P), begins = cleared(memory, len(form.seen), LAW), points.waits[t] == np.inf
    for i in range(form.order):
        m[i, 0] = row(model, stepping.START_MEANS + i)
        P[i, i] = row(model, stepping.START_VARIANCES + i)
    if not begins or first(P[0, 0]) == np.inf:
        m[0, 0] = m[0, 0] if np.isnan(points.z[t]) else _reading(points, form, model, t)
        P[0, 0] = form.wide
    if form.order == 2 and (not begins or first(P[1, 1]) == np.inf):
        friction = curve(form, model, stepping.FRICTION, spread(0.0))  # which soon stops any v
        m[1, 0], P[1, 1] = 0.0, form.wide * (1.0 + friction * friction)
    if form.correlated:
        P[form.order, form.order] = row(model, stepping.CORRELATED)
    store(memory, _DISTRUST, spread(0.0))
    memory[_GIVEN] = first(row(model, stepping.GIVEN)) if begins else form.order
    memory[_WAIT] = memory[_WAIT + 1] = np.nan


@inline
def _predict(points: Points, form: Form, model: Array, memory: Array, t: int, fresh: bool) -> None:
    size, wait, (F, m, P) = len(form.seen), points.waits[t], matrices(memory, LAW)
    if fresh := fresh or not wait / form.substep <= _MOST_SUBSTEPS:
        _restart(points, form, model, memory, t)
    drive, begun, share = points.drives[t] if form.driven else 0.0, 0.0, 1.0
    if len(points.exposed):
        begun = 0.0 if fresh else points.exposed[t - 1] % 1
        share = points.exposed[t] - begun
        memory[_WAIT] = np.nan
    for i in range(size):
        for j in range(size):
            F[i, j] = 1.0 * (i == j and not fresh)
        if form.blurred and not begun:  # the last exposure is forgotten
            F[size - 1, i] = P[size - 1, i] = P[i, size - 1] = m[size - 1, 0] = 0.0
    for shutter in range(1 if fresh else 0, 2 if form.blurred else 1):
        step, key = (OPEN, share) if shutter else (CLOSED, wait)
        if form.substep == np.inf and memory[_WAIT + shutter] == key:
            advance(form, model, memory, step, drive)
        else:
            _in_substeps(form, model, memory, step, wait, share, drive)
        memory[_WAIT + shutter] = key  # for which the step is now solved
        if not lanes.total(P[0, 0]) < _LOST * form.wide:  # as when a long gap lets x run away
            _restart(points, form, model, memory, t)
            memory[_GIVEN] -= 1


@inline
def _in_substeps(
    form: Form, model: Array, memory: Array, step: int, wait: float, share: float, drive: float
) -> None:
    (_, m, P), (time, count) = matrices(memory, LAW), phase(form, model, wait, step, share)
    for _ in range(count):
        stepping.solve(form, model, memory, step, time * (1 / count), share / count)
        advance(form, model, memory, step, drive)
        if form.substep < np.inf and largest(m[0, 0] * m[0, 0] + P[0, 0]) > form.limit**2:
            m[0, 0] = maximum(minimum(m[0, 0], form.limit), -form.limit)
            _shrink(P, len(form.seen), form.limit**2 / maximum(P[0, 0], form.limit**2))


@inline
def _shrink(P: Any, size: int, share: Any) -> None:
    for i in range(size):
        for j in range(size):
            P[i, j] *= share


@inline
def _allow_for_jump(form: Form, memory: Array, miss: Any, wait: float) -> None:
    """Widen the law as far as the last sample was distrusted and this one confirms it."""
    P, last, mean = matrices(memory, LAW)[2], load(memory, _MISS), len(form.seen) - 1
    # It is confirmed not at all by half of the last miss, and fully by three quarters.
    share = miss * last / (last * last + 1e-300)
    agreement = minimum(maximum((share - 0.5) / 0.25, 0.0), 1.0)
    width = agreement * load(memory, _DISTRUST) * minimum(miss * miss, form.limit**2)
    P[0, 0] += width
    if form.blurred:
        P[mean, mean] += width
        P[0, mean] = P[mean, 0] = P[0, mean] + width
    if form.order == 2:
        P[1, 1] += width / max(wait, 1.0) ** 2
    store(memory, _DISTRUST, spread(0.0))


@inline
def _weigh(
    points: Points, form: Form, model: Array, memory: Array, t: int, record: Record
) -> Weighed:
    """Bayes' rule."""
    size, present, (_, m, P) = len(form.seen), not np.isnan(points.z[t]), matrices(memory, LAW)
    miss = _reading(points, form, model, t)
    for i in range(size):
        miss -= form.seen[i] * m[i, 0]
    miss = lanes.wrap(miss, form.period) if present else spread(0.0)
    if present and largest(load(memory, _DISTRUST)) > 0:
        _allow_for_jump(form, memory, miss, points.waits[t])
    _keep(memory, size, record.laws, t, 0)
    shared = matrices(memory, NOTES)[2]  # the covariance of the state with the sample
    variance = curve(form, model, stepping.NOISE, m[0, 0]) + points.variances[t]
    for i in range(size):
        shared[i, 0] = form.seen[0] * P[i, 0]
        for j in range(1, size):
            shared[i, 0] += form.seen[j] * P[i, j]
        variance += form.seen[i] * shared[i, 0]
    precision = 1.0 / variance
    trust, factor, square = spread(1.0), sqrt(precision * (0.5 / np.pi)), miss * miss * precision
    if not present or memory[_GIVEN] > 0:
        trust, factor, square = spread(-1.0), spread(1.0), spread(0.0)
        memory[_GIVEN] -= present
    elif form.floor and not points.kicks[t] and (largest(square) > _ORDINARY or form.floor > WILD):
        factor, square = factor * bell(square) + form.floor, spread(0.0)
        trust = 1.0 - form.floor / factor
        precision *= trust
        store(memory, _MISS, miss)
        store(memory, _DISTRUST, 1.0 - trust)
    for i in range(size if present else 0):
        m[i, 0] += shared[i, 0] * precision * miss
        for j in range(size):
            P[i, j] -= shared[i, 0] * shared[j, 0] * precision
    m[0, 0] = lanes.wrap(m[0, 0], form.period)
    _keep(memory, size, record.laws, t, 1)
    return Weighed(miss, variance, trust, factor, square)


@inline
def _keep(memory: Array, size: int, laws: Array, t: int, after: int) -> None:
    F, m, P = matrices(memory, LAW)
    for i in range(size if laws.size else 0):
        laws[t, after, i, size] = first(m[i, 0])
        for j in range(size):
            laws[t, after, i, j], laws[t, after, i, size + 1 + j] = first(F[i, j]), first(P[i, j])


@inline
def _describe(points: Points, t: int, weighed: Weighed, record: Record) -> None:
    miss, density = first(weighed.miss), first(weighed.factor) * np.exp(-first(weighed.square) / 2)
    density = max(density, 2 * OUTLYING) if first(weighed.square) else density  # it was trusted
    residual = miss / np.sqrt(first(weighed.variance))
    for k, value in enumerate((points.z[t] - miss, residual, 3.0, density)):
        record.table[k, points.numbers[t]] = value


@inline
def _inform(seen: Array, count: int, information: Array) -> None:
    """Fisher's information, from how each model's mean and variance differ from the first's."""
    width = len(information)
    for t in range(count):
        miss, variance, trust = seen[0, t, 0], seen[1, t, 0], max(seen[2, t, 0], 0.0)
        mean_weight, variance_weight = np.sqrt(trust / variance), np.sqrt(trust / 2) / variance
        for at in range(0, width, LANES):
            store(seen[0, t], at, (load(seen[0, t], at) - miss) * mean_weight)
            store(seen[1, t], at, (load(seen[1, t], at) - variance) * variance_weight)
    for i in range(1, width):
        for at in range(0, i + 1, LANES):  # the lower triangle is enough
            means = variances = spread(0.0)
            for t in range(count):
                means += load(seen[0, t], at) * seen[0, t, i]
                variances += load(seen[1, t], at) * seen[1, t, i]
            add(information[i], at, means + variances)

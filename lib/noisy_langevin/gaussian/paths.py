"""Simulated paths, drawn from the filter's own steps. Those of a linear model are exact."""

from typing import Any

import numpy as np
from langevin_paper.compilation import Array, inline, loop

from . import stepping
from .lanes import LANES, aligned_zeros, largest, load, maximum, minimum, spread, sqrt, store
from .packing import Models, packed
from .stepping import CLOSED, LAW, MEMORY, NOTES, OPEN, Form, advance, matrices, phase

_TINY = 1e-300  # added to a divisor that may be zero


def paths(
    models: Models, substep: float, waits: Array, drives: Any, start: Array, wall: float, rng: Any
) -> Any:
    """[x, v or the reading before white noise; path; sample], from the x and v at `start`.

    Each row of `waits` gives a path, and eight take no longer than one. `drives` holds the
    driver, less its mean, during each wait. x is reflected at ±`wall`.
    """
    form, rows = packed(models, np.zeros((1, 1, 5)), order=2, substep=substep, limit=wall)
    found = np.empty((3, *waits.shape))
    plan = np.stack(np.broadcast_arrays(waits, drives))
    _paths(form, rows[0, 0], aligned_zeros(MEMORY), plan, start, rng, found)
    return found


@loop
def _paths(
    form: Form, model: Array, memory: Array, plan: Array, start: Array, rng: Any, found: Array
) -> None:
    """Between the substeps, the law has no width: its mean is the state."""
    size, count, (_, m, P) = len(form.seen), plan.shape[1], matrices(memory, LAW)
    m[0, 0], m[1, 0], wait = start[0], start[1], spread(0.0)
    if form.correlated:
        P[2, 2] = stepping.row(model, stepping.CORRELATED)
        _draw(memory, size, count, rng)
    for t in range(plan.shape[2]):
        for lane in range(LANES):
            memory[NOTES + lane] = plan[0, min(lane, count - 1), t]
            memory[NOTES + LANES + lane] = plan[1, min(lane, count - 1), t]
        before, wait, drive = wait, load(memory, NOTES), load(memory, NOTES + LANES)
        longest, solved = largest(wait), largest((wait - before) * (wait - before)) == 0
        if form.blurred:
            m[size - 1, 0] = spread(0.0) if longest else m[0, 0]
        for shutter in range(1 + form.blurred if longest else 0):
            step = OPEN if shutter else CLOSED
            time = phase(form, model, wait, step, 1.0)[0]
            substeps = phase(form, model, longest, step, 1.0)[1]
            for _ in range(substeps):
                if form.substep < np.inf or not solved:
                    stepping.solve(form, model, memory, step, time * (1 / substeps), 1 / substeps)
                advance(form, model, memory, step, drive)
                _draw(memory, size, count, rng)
                _reflect(m, form.limit, wait)
        seen = spread(0.0)
        for i in range(size):
            seen += form.seen[i] * m[i, 0]
        for k, value in enumerate((m[0, 0], m[1, 0], seen)):
            store(memory, NOTES, value)
            for lane in range(count):
                found[k, lane, t] = memory[NOTES + lane]


@inline
def _draw(memory: Array, size: int, count: int, rng: Any) -> None:
    """Narrow the law to a random state. Each entry is drawn given those before it."""
    F, m, P = matrices(memory, LAW)
    for i in range(size):
        for lane in range(LANES):
            memory[NOTES + lane] = rng.standard_normal() if lane < count else memory[NOTES]
        variance = maximum(P[i, i], 0.0)
        change, inverse = sqrt(variance) * load(memory, NOTES), 1.0 / (variance + _TINY)
        m[i, 0] += change
        for j in range(i + 1, size):
            slope = P[j, i] * inverse * (variance * inverse)  # 0 if this entry is certain
            m[j, 0] += slope * change
            for k in range(i + 1, size):
                P[j, k] -= slope * P[i, k]
        for j in range(size):
            F[i, j] = P[i, j] = P[j, i] = 0.0


@inline
def _reflect(m: Any, wall: float, wait: Any) -> None:
    if largest(m[0, 0] * m[0, 0]) > wall**2:
        inside = maximum(minimum(m[0, 0], wall), -wall)
        side = maximum(minimum((m[0, 0] - inside) / _TINY, 1.0), -1.0)  # 0 within the walls
        speed = minimum(sqrt(m[1, 0] * m[1, 0]), wall / wait)
        m[0, 0], m[1, 0] = inside, m[1, 0] * (1.0 - side * side) - side * speed

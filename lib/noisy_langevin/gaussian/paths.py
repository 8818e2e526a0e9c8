"""Simulated paths, drawn from the filter's own steps. Those of a linear model are exact."""

from typing import Any

import numpy as np
from langevin_paper.compilation import Array, loop

from .lanes import aligned_zeros, first
from .packing import Models, packed
from .stepping import CLOSED, CORRELATED, LAW, MEMORY, OPEN, Form, advance, cleared, phase


def path(
    models: Models,
    substep: float,
    waits: Array,
    start: Array,
    wall: float,
    rng: Any,
) -> Array:
    """[x, v or the reading before white noise; sample], from the x and v at `start`.

    x is reflected at ±`wall`.
    """
    form, rows = packed(models, np.zeros((1, 1, 5)), order=2, substep=substep, limit=wall)
    state = np.r_[start, np.zeros(len(form.seen) - 2)]
    if form.correlated:
        state[2] = np.sqrt(models.instrument[0, 0, CORRELATED]) * rng.standard_normal()
    found = np.empty((3, len(waits)))
    _path(form, rows[0, 0], aligned_zeros(MEMORY), waits, state, rng, found)
    return found


@loop
def _path(
    form: Form, model: Array, memory: Array, waits: Array, state: Array, rng: Any, found: Array
) -> None:
    size = len(form.seen)
    for t in range(len(waits)):
        if form.blurred:
            state[-1] = 0 if waits[t] else state[0]
        for shutter in range(1 + form.blurred if waits[t] else 0):
            step = OPEN if shutter else CLOSED
            time, count = phase(form, model, waits[t], step)
            for _ in range(count):
                _, m, P = cleared(memory, size, LAW)
                for i in range(size):
                    m[i, 0] = state[i]
                advance(form, model, memory, step, time, count, t > 0 and waits[t] == waits[t - 1])
                for i in range(size):  # each entry is drawn given those before it
                    variance = max(first(P[i, i]), 0.0)
                    state[i] = first(m[i, 0]) + np.sqrt(variance) * rng.standard_normal()
                    for j in range(i + 1, size if variance else 0):
                        m[j, 0] += P[j, i] / variance * (state[i] - m[i, 0])
                        for k in range(i + 1, size):
                            P[j, k] -= P[j, i] / variance * P[i, k]
                if abs(state[0]) > form.limit:
                    side, speed = np.sign(state[0]), min(abs(state[1]), form.limit / waits[t])
                    state[0], state[1] = side * form.limit, -side * speed
        found[0, t], found[1, t], found[2, t] = state[0], state[1], 0
        for i in range(size):
            found[2, t] += form.seen[i] * state[i]

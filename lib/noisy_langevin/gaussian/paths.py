"""Simulated paths, drawn from the filter's own steps. Those of a linear model are exact."""

import numpy as np
from langevin_paper.compilation import Array, kernel

from .kalman import Models, packed
from .lanes import aligned_zeros, first, spread
from .stepping import CLOSED, CORRELATED, LAW, MEMORY, OPEN, Form, advance, clear, get, phase, put


def path(
    models: Models,
    substep: float,
    waits: Array,
    start: Array,
    wall: float,
    rng: np.random.Generator,
) -> Array:
    """[x, v or the reading before white noise; sample], from the x and v at `start`.

    x is reflected at ±`wall`.
    """
    form, rows = packed(models, np.zeros((1, 1, 5)), order=2, substep=substep, limit=wall)
    state = np.r_[start, np.zeros(len(form.states) - 2)]
    if form.correlated:
        state[2] = np.sqrt(models.instrument[0, 0, CORRELATED]) * rng.standard_normal()
    return _path(form, rows[0, 0], waits, state, rng)


@kernel
def _path(form: Form, model: Array, waits: Array, state: Array, rng: np.random.Generator) -> Array:
    size, memory = len(form.states), aligned_zeros(MEMORY)
    found, root = np.empty((3, len(waits))), np.zeros((size, size + 1))
    for t in range(len(waits)):
        for shutter in range(1 + form.blurred if waits[t] else 0):
            step = OPEN if shutter else CLOSED
            time, count = phase(form, model, waits[t], step)
            if form.blurred:
                state[-1] = 0
            for _ in range(count):
                clear(memory, size, LAW)
                for i in range(size):
                    put(memory, LAW, i, size, spread(state[i]))
                advance(form, model, memory, step, time, count, t > 0 and waits[t] == waits[t - 1])
                for i in range(size):  # a draw from the law, by its Cholesky factor
                    state[i], root[i, size] = (
                        first(get(memory, LAW, i, size)),
                        rng.standard_normal(),
                    )
                    for j in range(i + 1):
                        rest = first(get(memory, LAW, i, size + 1 + j))
                        for k in range(j):
                            rest -= root[i, k] * root[j, k]
                        pivot = root[j, j] if j < i else np.sqrt(max(rest, 0))
                        root[i, j] = rest / pivot if pivot else 0.0
                        state[i] += root[i, j] * root[j, size]
                if abs(state[0]) > form.limit:
                    side, speed = np.sign(state[0]), min(abs(state[1]), form.limit / waits[t])
                    state[0], state[1] = side * form.limit, -side * speed
        seen = state[-1] if form.blurred and waits[t] else state[0]
        found[0, t], found[1, t] = state[0], state[1]
        found[2, t] = seen + state[2] if form.correlated else seen
    return found

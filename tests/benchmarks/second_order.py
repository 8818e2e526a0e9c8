"""Coverage and cost of the fit with inertia. Writes data/benchmarks/inertia_*.csv."""

import os
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # one job on each core
sys.path.append(str(Path(__file__).parents[1]))

import noisy_langevin as nl
import numpy as np
from common import REFERENCES, Job, renew, store
from noisy_langevin import inertia
from references import swinging

FIRST_SEED, SERIES, SAMPLES = 1000, 30, 50_000
WELL, VAN_DER_POL = ([0, 1, 0, -1], [0.5], 0.15), ([0, -1], [-0.5, 0, 0.5], 0.1)
SPRING = [0, -1], [0.5], 0.15
# The name, the process, dt, and σ over the spread of x.
SETTINGS = [
    ("double well", WELL, 0.05, 0.5),
    ("double well", WELL, 0.05, 1),
    ("double well", WELL, 0.3, 0.5),
    ("van der Pol", VAN_DER_POL, 0.05, 1),
    ("van der Pol", VAN_DER_POL, 0.3, 0.5),
]
TIMED = ("linear force", SPRING, 0.05), ("double well", WELL, 0.05), ("double well", WELL, 0.3)


def measured(process, n, dt, noise, seed):
    rng = np.random.default_rng(seed)
    x = swinging(*process, n, dt, rng)[0]
    return x + noise * x.std() * rng.standard_normal(n), inertia.Model(*process, noise * x.std())


def fitted(y, dt, truth):
    return inertia.reconstruct(y, dt, len(truth.force) - 1, len(truth.friction) - 1)


def coverage(number):
    (name, process, dt, noise), scores, warned = SETTINGS[number], [], 0
    for seed in range(FIRST_SEED, FIRST_SEED + SERIES):
        y, truth = measured(process, SAMPLES, dt, noise, [seed, number])
        fit = fitted(y, dt, truth)
        scores.append((fit.model.vector - truth.vector) / fit.stderr.vector)
        warned += bool(fit.findings)
    row = {"process": name, "dt": dt, "noise": noise, "series": SERIES, "warned": warned}
    row["coverage"] = np.mean(np.abs(scores) < 1.96)
    return [row | {"bias": abs(np.mean(scores, axis=0)).max()}]


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def costs():
    """In default fits of 10⁶ samples of the paper's process."""
    paper = nl.simulate(nl.Model([1, -1], [1, -1, 1], 1.2), 10**6, 0.01, rng=FIRST_SEED)[1]
    nl.reconstruct(paper[:50_000], 0.01)  # to load the compiled code
    unit, rows = seconds(nl.reconstruct, paper, 0.01), []
    for name, process, dt in TIMED:
        y, truth = measured(process, 10**6, dt, 0.5, FIRST_SEED)
        fitted(y[:2000], dt, truth)
        short = seconds(fitted, y[: 10**5], dt, truth)
        tracemalloc.start()
        long, peak = seconds(fitted, y, dt, truth), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row = {"task": f"inertia, {name}, dt = {dt}, 10⁵ samples", "ratio": short / unit}
        rows.append(row | {"ten_times_as_long": long / short, "megabytes_then": peak / 1e6})
    return rows


def main():
    tables = {
        "inertia_coverage.csv": [Job(str(k), 50, partial(coverage, k)) for k in range(5)],
        "inertia_cost.csv": [Job("costs", 50, costs)],
    }
    keep = partial(store, packages=["noisy-langevin", "numba", "numpy"])
    renew(tables, [__file__, REFERENCES], keep, os.cpu_count())


if __name__ == "__main__":
    main()

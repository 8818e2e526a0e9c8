"""Series that change: how often that is noticed, false alarms, coverage with a baseline, and cost.

Writes data/benchmarks/change_*.csv. The paths share no code with the library, and their seeds are
not those on which its tests were developed.
"""

import os
import sys
import time
from functools import partial
from pathlib import Path

os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # one job on each core
sys.path.append(str(Path(__file__).parents[1]))

import noisy_langevin as nl
import numpy as np
from common import REFERENCES, Job, renew, store
from noisy_langevin.results.findings import MISFITS
from references import exact_ou, linear_path, well_path

N, DT, FIRST_SEED = 20_000, 0.05, 1000
TIMES, RAMP = DT * np.arange(N), np.linspace(-0.5, 0.5, N)
CUBIC = {"drift_degree": 3, "diffusion_degree": 0}
# Each change, and the kind of finding that gives the right advice.
RIGHT = {
    "trend": "trend",
    "shift": "trend",
    "cycle": "cycle",
    "rate": "change",
    "D2": "change",
    "sigma": "change",
    "growing noise": "growing noise",
    "D2 of tracks": "unlike tracks",
    "centres of tracks": "unlike tracks",
}
SERIES_OF_SIZE = {1: 20, 0.5: 8, 0.25: 8}
STEADY = "linear", "strong noise", "double well", "few hops", "short tracks", "free tracks"
SERIES_OF_LENGTH = {2000: 30, 20_000: 12}


def changing(kind, size, rng):
    """D1 = -x, D2 = 1 and σ = 0.5, but for one change."""
    noise, signs = 0.5 * rng.standard_normal(N), np.tile([1, -1], 10)
    if kind == "D2 of tracks":
        x = [linear_path(TIMES[:1000], rng, diffusion=1 + size * sign / 2) for sign in signs]
        return list(x + noise.reshape(20, -1))
    if kind == "centres of tracks":
        return [exact_ou(1000, DT, 0.5, rng) + size * sign / 2 for sign in signs]
    rate = 1.15 - 1.7 * size * RAMP if kind == "rate" else 1
    x = linear_path(TIMES, rng, rate, 1 + size * RAMP if kind == "D2" else 1)
    if kind == "sigma":
        noise *= 1 + 0.4 * size * RAMP
    if kind == "growing noise":
        noise *= np.sqrt(np.maximum(1 + 0.3 * size * x, 0.01))
    baselines = {"trend": 2 * RAMP, "shift": 1.5 * (RAMP > 0), "cycle": wave(0)}
    return x + noise + size * baselines.get(kind, 0)


def wave(phase):
    return np.sin(2 * np.pi * TIMES / 50 + phase)


def double_well(n, diffusion, sigma, rng):
    return well_path(np.zeros(n), diffusion, 1.0, rng) + rng.normal(0, sigma, n)


def steady(kind, n, rng):
    """A series that is as the model says, and the options of its fit."""
    if kind == "double well":
        return double_well(n, 0.25, 0.5, rng), CUBIC
    if kind == "few hops":
        return double_well(n, 0.06, 0.3, rng), CUBIC
    if kind == "short tracks":
        return [exact_ou(40, DT, 0.3, rng) for _ in range(n // 40)], {}
    if kind == "free tracks":
        x = np.cumsum(rng.normal(0, 0.3, (n // 20, 20)), axis=1) + rng.normal(0, 10, (n // 20, 1))
        return list(rng.normal(x, 0.1)), {"drift_degree": 0, "diffusion_degree": 0}
    return exact_ou(n, DT, 1.2 if kind == "strong noise" else 0.5, rng), {}


def generators(count, case):
    """Each case has its own series, so that one unlucky path does not count several times."""
    return [np.random.default_rng([FIRST_SEED + k, *case.encode()]) for k in range(count)]


def kinds_found(y, **options):
    return [finding.kind for finding in nl.reconstruct(y, DT, progress=False, **options).findings]


def power(kind, size):
    rngs = generators(SERIES_OF_SIZE[size], f"{kind} {size}")
    found = [kinds_found(changing(kind, size, rng)) for rng in rngs]
    row = {"change": kind, "size": size, "series": len(found), "warned": sum(map(bool, found))}
    return [row | {"right_first": sum(kinds[:1] == [RIGHT[kind]] for kinds in found)}]


def false_alarms(kind, n):
    cases = [steady(kind, n, rng) for rng in generators(SERIES_OF_LENGTH[n], f"{kind} {n}")]
    found = [set(kinds_found(y, **options)) for y, options in cases]
    row = {"process": kind, "n": n, "series": len(found)}
    row["of_change"] = sum(bool(kinds & set(RIGHT.values())) for kinds in found)
    row["any_misfit"] = sum(bool(kinds & MISFITS) for kinds in found)
    row["any_finding"] = sum(map(bool, found))
    return [row | {"kinds": "; ".join(sorted(set.union(*found)))}]


def rise(model):
    return [2 * model.baseline.weights[0]]


def amplitude(model):
    return [np.hypot(*model.baseline.weights[:2])]


def coverage(kind):
    """Pooled over σ, the drift, D2, and the size of the baseline."""
    options, size, true_size = ({"trend": 1}, rise, 2)
    if kind == "cycle":
        options, size, true_size = ({"cycle": 50}, amplitude, 1)
    misses = []
    for rng in generators(40, kind):
        baseline = 2 * RAMP if kind == "trend" else wave(rng.uniform(0, 2 * np.pi))
        y = double_well(N, 0.25, 0.45, rng) + baseline - baseline.mean()
        fit = nl.reconstruct(y, DT, progress=False, **CUBIC, **options)
        value, error = size(fit.model), np.std([size(model) for model in fit.draw(2000, 0)])
        truth = [0.45, 0, 1, 0, -1, 0.25, true_size]
        misses.append((np.r_[fit.model.vector, value] - truth) / np.r_[fit.stderr.vector, error])
    covered = np.abs(misses) < 1.96
    row = {"baseline": kind, "series": len(misses), "coverage": covered.mean()}
    return [row | {"of_baseline": covered[:, -1].mean(), "largest_miss": np.abs(misses).max()}]


def folds():
    """D1 = u + x - x³, whose left well vanishes at u = 0.385, under noise that may change."""
    rows, n = [], 40_000
    for tilt, first, last in ((0.3, 0.05, 0.05), (0.3, 0.02, 0.08), (0, 0.07, 0.025)):
        falls = []
        for rng in generators(20, f"fold {first}"):
            x = well_path(np.linspace(0, tilt, n), 0.004, -1.0, rng)
            table = nl.compare_windows(rng.normal(x, np.linspace(first, last, n)), DT)
            falls.append("restoring rate falls" in table.attrs["conclusion"])
        row = {"last_tilt": tilt, "first_sigma": first, "last_sigma": last}
        rows.append(row | {"series": len(falls), "falls": sum(falls)})
    return rows


def cpu_seconds(function, *arguments, **options):
    began = time.process_time()
    function(*arguments, **options)
    return time.process_time() - began


def costs():
    """The tasks count in default fits of 10⁶ samples of the paper's process."""
    rng = np.random.default_rng(FIRST_SEED)
    paper = nl.simulate(nl.Model([1, -1], [1, -1, 1], 1.2), 10**6, 0.01, FIRST_SEED)[1]
    plain, t = exact_ou(10**5, DT, 0.5, rng), DT * np.arange(10**5)
    moved = plain + 2 * t / t[-1] + np.sin(2 * np.pi * t / 50)
    tracks = [exact_ou(40, DT, 0.3, rng) for _ in range(1000)]
    tasks = {
        "trend and cycle, 10⁵ samples": partial(nl.reconstruct, moved, trend=1, cycle=50),
        "ten windows of 4,000": partial(nl.compare_windows, plain[:40_000]),
        "1,000 tracks of 40, linear drift": partial(nl.compare_tracks, tracks),
        "1,000 tracks of 40, no drift": partial(nl.compare_tracks, tracks, drift_degree=0),
    }
    nl.reconstruct(moved[:5000], DT, trend=1, cycle=50, progress=False)  # compiles
    unit = cpu_seconds(nl.reconstruct, paper, 0.01, progress=False)
    ratios = {name: cpu_seconds(task, DT, progress=False) / unit for name, task in tasks.items()}
    return [{"task": name, "ratio": ratio} for name, ratio in ratios.items()]


def main():
    tables = {
        "change_cost.csv": [Job("costs", 20, costs)],
        "change_coverage.csv": [Job(k, 40, partial(coverage, k)) for k in ("trend", "cycle")],
        "change_folds.csv": [Job("folds", 5, folds)],
        "change_power.csv": [
            Job(f"{kind}, {size}", count / 2, partial(power, kind, size))
            for size, count in SERIES_OF_SIZE.items()
            for kind in RIGHT
        ],
        "change_alarms.csv": [
            Job(f"{kind}, {n}", 7, partial(false_alarms, kind, n))
            for n in SERIES_OF_LENGTH
            for kind in STEADY
        ],
    }
    packages = ["noisy-langevin", "numba", "numpy", "scipy"]
    renew(tables, [__file__, REFERENCES], partial(store, packages=packages), os.cpu_count())


if __name__ == "__main__":
    main()

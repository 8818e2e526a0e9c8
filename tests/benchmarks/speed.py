"""Speed against references in the same run, and scaling with n.

Writes data/benchmarks/speed.csv and scaling.csv. Ours and the reference take turns, so that a
busy machine slows both.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import noisy_langevin as nl
import numpy as np
from common import in_fresh_process, peak_megabytes, store, timed
from noisy_langevin import multivariate
from several import CYCLE

PAPER = nl.Model([1, -1], [1, -1, 1], 1.2)
COMMAND = [sys.executable, "-m", "noisy_langevin"]


def versus(task, ours, reference, theirs, repeats=5):
    ours(0), theirs(0)
    times = [[timed(lambda k=k, f=f: f(k))[1] for f in (ours, theirs)] for k in range(repeats)]
    seconds, reference_seconds = np.median(times, axis=0)
    row = {"task": task, "seconds": seconds, "reference": reference}
    row |= {"reference_seconds": reference_seconds, "ratio": seconds / reference_seconds}
    print(row, flush=True)
    return row


def ratios(folder):
    from kramersmoyal import km

    series = [nl.simulate(PAPER, 10**6, 0.01, seed)[1] for seed in range(5)]
    for method in ("lm", "annealing", "likelihood"):
        yield versus(
            f"{method} fit of 10⁶ samples",
            lambda k, method=method: nl.reconstruct(series[k], 0.01, method, rng=0),
            "one `kramersmoyal.km` call",
            lambda k: km(series[k], powers=2),
        )
    yield versus(
        "simulation of 10⁶ samples, 4 substeps",
        lambda k: nl.simulate(PAPER, 10**6, 0.01, k, substeps=4),
        "NumPy drawing as many deviates",
        lambda k: np.random.default_rng(k).standard_normal(5 * 10**6),
        repeats=15,
    )
    small = folder / "small.txt"
    np.savetxt(small, series[0][:5000])
    yield versus(
        "`fit` of 5,000 samples, second run",
        lambda _: subprocess.check_output([*COMMAND, "fit", small, "--dt", "0.01"]),
        "importing numba, pandas and scipy.optimize",
        lambda _: subprocess.check_call(
            [sys.executable, "-c", "import numba, pandas, scipy.optimize"]
        ),
    )


def hard_fits():
    """Each against U, the time of one default fit of 10⁶ samples of the paper's process."""
    plain = nl.simulate(PAPER, 10**6, 0.01, 0)[1]
    ripples = nl.Model(
        lambda x: -0.8 * x - 1.6 * np.sin(4 * x), lambda x: 0.4 + 0.2 * np.tanh(2 * x), 0.5
    )
    wells = [0, 1, 0, -1], [0.25, 0, 0.1]
    blurred = nl.Model(*wells, 0, exposure=0.05, correlated_sigma=0.3, correlation_time=0.07)
    instrument = {"drift_degree": 3, "exposure": 0.05, "noise": "correlated"}
    tasks = {
        "two splines": (ripples, 0.02, {"drift": "spline", "diffusion": "spline"}),
        "degrees 9 and 3": (
            nl.Model(*wells, 0.4),
            0.05,
            {"drift_degree": 9, "diffusion_degree": 3},
        ),
        "blur and correlated noise": (blurred, 0.05, instrument),
    }
    runs = {}
    for name, (model, dt, options) in tasks.items():
        y = nl.simulate(model, 200_000, dt, 0)[1]
        runs[f"{name}, 2·10⁵ samples"] = partial(nl.reconstruct, y, dt, **options)
    coarse = nl.simulate(nl.Model(wells[0], [0.5], 0.2), 1900, 1.6, 0)[1]
    runs["nine pairs of degrees, 1,900 coarse samples"] = partial(nl.compare_degrees, coarse, 1.6)
    for n, decades in ((10_000, 2), (10_000, 4), (100_000, 4)):
        times = np.cumsum(10 ** np.random.default_rng(0).uniform(-decades, 0, n))
        y = nl.simulate(nl.Model([0, -1], [1], 0.3), times=times, rng=0)[1]
        task = f"{n:,} samples with gaps over {decades} decades"
        runs[task] = partial(nl.reconstruct, y, times=times, diffusion_degree=0)
    runs = {task: partial(run, progress=False) for task, run in runs.items()}
    runs["two components, 10⁶ samples"] = two_components(10**6)
    for task, run in runs.items():
        unit = timed(lambda: nl.reconstruct(plain, 0.01, progress=False))[1]
        seconds = timed(run)[1]
        row = {"task": task, "seconds": seconds, "reference": "likelihood fit of 10⁶ samples"}
        print(row := row | {"reference_seconds": unit, "ratio": seconds / unit}, flush=True)
        yield row


def two_components(n):
    """The fit of a noisy limit cycle, compiled and ready to time."""
    model = multivariate.Model(CYCLE.drift, CYCLE.diffusion, 0.7**2 * np.eye(2))
    _, y = multivariate.simulate(model, int(n), 0.01, 0)
    multivariate.reconstruct(y[:5000], 0.01)
    return partial(multivariate.reconstruct, y, 0.01)


def scale_two_components(n):
    print(json.dumps({"seconds": timed(two_components(n))[1], "megabytes": peak_megabytes()}))


def scale(method, n):
    nl.reconstruct(nl.simulate(PAPER, 5000, 0.01, 0)[1], 0.01, method, rng=0)
    _, y = nl.simulate(PAPER, int(n), 0.01, 0)
    repeats = 3 if int(n) < 10**7 else 1
    seconds = [timed(lambda: nl.reconstruct(y, 0.01, method, rng=0))[1] for _ in range(repeats)]
    print(json.dumps({"seconds": min(seconds), "megabytes": peak_megabytes()}))


def from_nothing(folder, *arguments):
    """A command's time on a cold numba cache, and the peak memory of its largest process.

    Call this in a fresh process, since a child inherits its parent's peak.
    """
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
    command = [*COMMAND, *arguments, "--out", folder]
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    (_, status, usage), seconds = timed(lambda: os.wait4(process.pid, 0))
    assert status == 0
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 1024)
    print(json.dumps({"seconds": seconds, "megabytes": megabytes}))


def costs(folder):
    for method in ("lm", "annealing", "likelihood"):
        for n in (10**5, 10**6, 10**7):
            yield {"task": f"{method} fit", "n": n} | in_fresh_process(__file__, "scale", method, n)
    for n in (10**6, 10**7):
        cost = in_fresh_process(__file__, "scale_two_components", n)
        yield {"task": "fit of two components", "n": n} | cost
    cold = in_fresh_process(__file__, "from_nothing", folder / "a", "figures")
    yield {"task": "Figures 1-5, cold cache", "n": 10**6} | cold
    fifty = ["--sigma", *map(str, np.arange(1, 51) / 50), "--n", "5000", "--realizations", "1"]
    cold = in_fresh_process(__file__, "from_nothing", folder / "b", "sweep", *fifty, "--jobs", "8")
    yield {"task": "sweep of 50 points, 8 at a time, cold cache", "n": 5000} | cold


def main():
    packages = ["noisy-langevin", "numba", "numpy", "pandas", "kramersmoyal"]
    with tempfile.TemporaryDirectory() as scratch:
        folder, rows = Path(scratch), []
        store([*ratios(folder), *hard_fits()], "speed.csv", packages)
        for row in costs(folder):
            print(row, flush=True)
            rows.append(row)
            store(rows, "scaling.csv", packages)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:]) if sys.argv[1:] else main()

"""Speed against references in the same run, and scaling with n.

Writes data/benchmarks/speed.csv and scaling.csv. Ours and the reference take turns, so that a
busy machine slows both. Each job therefore times both.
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
from common import ROOT, Job, in_fresh_process, peak_megabytes, renew, store, timed
from noisy_langevin import multivariate
from several import CYCLE

PAPER = nl.Model([1, -1], [1, -1, 1], 1.2)
COMMAND = [sys.executable, "-m", "noisy_langevin"]
METHODS = "lm", "annealing", "likelihood"
RELEASE = "729eccd"  # the commit of version 0.3.0


def compared(task, seconds, reference, reference_seconds):
    row = {"task": task, "seconds": seconds, "reference": reference}
    return [row | {"reference_seconds": reference_seconds, "ratio": seconds / reference_seconds}]


def versus(task, ours, reference, theirs, repeats=5):
    ours(0), theirs(0)
    times = [[timed(lambda k=k, f=f: f(k))[1] for f in (ours, theirs)] for k in range(repeats)]
    seconds, reference_seconds = np.median(times, axis=0)
    return compared(task, seconds, reference, reference_seconds)


def fitting(method):
    from kramersmoyal import km

    series = [nl.simulate(PAPER, 10**6, 0.01, seed)[1] for seed in range(5)]
    return versus(
        f"{method} fit of 10⁶ samples",
        lambda k: nl.reconstruct(series[k], 0.01, method, rng=0),
        "one `kramersmoyal.km` call",
        lambda k: km(series[k], powers=2),
    )


def simulation():
    return versus(
        "simulation of 10⁶ samples, 4 substeps",
        lambda k: nl.simulate(PAPER, 10**6, 0.01, k, substeps=4),
        "NumPy drawing as many deviates",
        lambda k: np.random.default_rng(k).standard_normal(5 * 10**6),
        repeats=15,
    )


def fresh_import(modules):
    subprocess.check_call([sys.executable, "-c", f"import {modules}"])


def importing():
    return versus(
        "`import noisy_langevin` in a fresh process",
        lambda _: fresh_import("noisy_langevin"),
        "importing numba",
        lambda _: fresh_import("numba"),
        repeats=15,
    )


def command():
    with tempfile.TemporaryDirectory() as scratch:
        small = Path(scratch, "small.txt")
        np.savetxt(small, nl.simulate(PAPER, 10**6, 0.01, 0)[1][:5000])
        return versus(
            "`fit` of 5,000 samples, second run",
            lambda _: subprocess.check_output([*COMMAND, "fit", small, "--dt", "0.01"]),
            "importing numba, pandas and scipy.optimize",
            lambda _: fresh_import("numba, pandas, scipy.optimize"),
        )


def against_release(n, task):
    """Each version fits the same five series in a process of its own, and they take turns."""
    release = ROOT / "build" / RELEASE
    release.mkdir(parents=True, exist_ok=True)
    archive = subprocess.check_output(["git", "archive", RELEASE, "lib"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)

    def seconds(folder):
        environment = os.environ | {"PYTHONPATH": str(folder / "lib")}
        command = [sys.executable, __file__, "default_fits", str(n)]
        return json.loads(subprocess.check_output(command, env=environment))

    times = np.median([[seconds(ROOT), seconds(release)] for _ in range(3)], axis=0)
    return compared(task, times[0].mean(), "the same in version 0.3.0", times[1].mean())


def default_fits(n):
    assert Path(nl.__file__).is_relative_to(os.environ["PYTHONPATH"])
    series = [nl.simulate(PAPER, int(n), 0.01, seed)[1] for seed in range(5)]
    nl.reconstruct(series[0], 0.01, progress=False)  # compiles
    print([timed(partial(nl.reconstruct, y, 0.01, progress=False))[1] for y in series])


def hard_fit(task, prepare):
    """Against the time of one default fit of 10⁶ samples of the paper's process."""
    run, plain = prepare(), nl.simulate(PAPER, 10**6, 0.01, 0)[1]
    nl.reconstruct(plain[:5000], 0.01, progress=False)  # compiles, as any job may be the first
    unit = timed(lambda: nl.reconstruct(plain, 0.01, progress=False))[1]
    return compared(task, timed(run)[1], "likelihood fit of 10⁶ samples", unit)


def long_series(model, dt, **options):
    y = nl.simulate(model, 200_000, dt, 0)[1]
    return partial(nl.reconstruct, y, dt, progress=False, **options)


def coarse_series():
    y = nl.simulate(nl.Model([0, 1, 0, -1], [0.5], 0.2), 1900, 1.6, 0)[1]
    return partial(nl.compare_degrees, y, 1.6, progress=False)


def uneven_series(n, decades):
    times = np.cumsum(10 ** np.random.default_rng(0).uniform(-decades, 0, n))
    y = nl.simulate(nl.Model([0, -1], [1], 0.3), times=times, rng=0)[1]
    return partial(nl.reconstruct, y, times=times, diffusion_degree=0, progress=False)


def hard_fits():
    """For each task, a function that simulates its series and gives the fit to time."""
    ripples = nl.Model(
        lambda x: -0.8 * x - 1.6 * np.sin(4 * x), lambda x: 0.4 + 0.2 * np.tanh(2 * x), 0.5
    )
    wells = [0, 1, 0, -1], [0.25, 0, 0.1]
    blurred = nl.Model(*wells, 0, exposure=0.05, correlated_sigma=0.3, correlation_time=0.07)
    tasks = {
        "two splines, 2·10⁵ samples": partial(
            long_series, ripples, 0.02, drift="spline", diffusion="spline"
        ),
        "degrees 9 and 3, 2·10⁵ samples": partial(
            long_series, nl.Model(*wells, 0.4), 0.05, drift_degree=9, diffusion_degree=3
        ),
        "blur and correlated noise, 2·10⁵ samples": partial(
            long_series, blurred, 0.05, drift_degree=3, exposure=0.05, noise="correlated"
        ),
        "nine pairs of degrees, 1,900 coarse samples": coarse_series,
    }
    for n, decades in ((10_000, 2), (10_000, 4), (100_000, 4)):
        task = f"{n:,} samples with gaps over {decades} decades"
        tasks[task] = partial(uneven_series, n, decades)
    return tasks | {"two components, 10⁶ samples": partial(two_components, 10**6)}


def speed_jobs():
    return [
        *(Job(method, 7, partial(fitting, method)) for method in METHODS),
        Job("simulation", 3, simulation),
        Job("import", 12, importing),
        Job("command", 21, command),
        Job("release, short", 80, partial(against_release, 10**4, "default fit of 10⁴ samples")),
        Job("release, long", 70, partial(against_release, 10**6, "default fit of 10⁶ samples")),
        *(Job(task, 10, partial(hard_fit, task, prepare)) for task, prepare in hard_fits().items()),
    ]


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


def scale_baseline(n):
    """A spline trend and a cycle, on the paper's process."""

    def fit(n):
        y, share = nl.simulate(PAPER, n, 0.01, 0)[1], np.linspace(0, 1, n)
        y += 2 * np.sin(7 * share) + 3 * share**2 + np.sin(2 * np.pi * np.arange(n) / 3700)
        return timed(lambda: nl.reconstruct(y, 0.01, trend="spline", cycle=37, progress=False))[1]

    fit(20_000)
    print(json.dumps({"seconds": fit(int(n)), "megabytes": peak_megabytes()}))


def from_nothing(*arguments):
    """A command's time on a cold numba cache, and the peak memory of its largest process.

    Call this in a fresh process, since a child inherits its parent's peak.
    """
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        words = [*COMMAND, *arguments, "--out", folder]
        process = subprocess.Popen(words, env=environment, stdout=subprocess.DEVNULL)
        (_, status, usage), seconds = timed(lambda: os.wait4(process.pid, 0))
    assert status == 0
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 1024)
    print(json.dumps({"seconds": seconds, "megabytes": megabytes}))


def cost(task, n, seconds, *call):
    """The job that calls a function of this file, by its name, in a fresh process."""

    def rows():
        return [{"task": task, "n": n} | in_fresh_process(__file__, *call)]

    return Job(f"{task}, {n}", seconds, rows)


def scaling_jobs():
    for method in METHODS:
        for n in (10**4, 10**6, 10**7):
            yield cost(f"{method} fit", n, 6, "scale", method, n)
    for n in (10**6, 10**7):
        yield cost("fit of two components", n, 12, "scale_two_components", n)
        yield cost("fit with a spline trend and a cycle", n, 40, "scale_baseline", n)
    yield cost("Figures 1-5, cold cache", 10**6, 80, "from_nothing", "figures")
    fifty = ["--sigma", *map(str, np.arange(1, 51) / 50), "--n", "5000", "--realizations", "1"]
    task = "sweep of 50 points, 8 at a time, cold cache"
    yield cost(task, 5000, 25, "from_nothing", "sweep", *fifty, "--jobs", "8")


def main():
    tables = {"speed.csv": speed_jobs(), "scaling.csv": list(scaling_jobs())}
    sources = [__file__, Path(__file__).with_name("several.py")]
    packages = ["noisy-langevin", "numba", "numpy", "pandas", "kramersmoyal"]
    renew(tables, sources, partial(store, packages=packages))


if __name__ == "__main__":
    if sys.argv[1:] in ([], ["--estimate"]):
        main()
    else:
        globals()[sys.argv[1]](*sys.argv[2:])

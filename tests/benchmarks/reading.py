"""Reading against `pandas.read_csv` in the same run, and scaling with the number of tracks.

Writes data/benchmarks/reading.csv. On a busy machine, trust the processor's time.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import noisy_langevin as nl
import numpy as np
import pandas as pd
from common import Job, renew, store, timed

MODEL = nl.Model([0, -1], [1], 0.3)
FRAMES = 20  # in each track, before a tenth of all rows are dropped


def costs(function):
    began = time.process_time()
    return timed(function)[1], time.process_time() - began


def versus(task, ours, reference, theirs, repeats, share=1):
    """`share` of the reference's time counts. The two take turns."""
    runs = [[costs(function) for function in (ours, theirs)] for _ in range(repeats)]
    (seconds, cpu), (reference_seconds, reference_cpu) = np.median(runs, axis=0) * [[1], [share]]
    row = {"task": task, "seconds": seconds, "reference": reference}
    row |= {"reference_seconds": reference_seconds, "ratio": seconds / reference_seconds}
    return row | {"cpu_seconds": cpu, "cpu_ratio": cpu / reference_cpu}


def long_files(folder):
    path = folder / "long.csv"
    y = nl.simulate(MODEL, 10**7, 0.01, 0)[1]
    with path.open("w") as file:
        file.write("time,y\n")
        file.writelines(f"{k / 100:.2f},{value:.5f}\n" for k, value in enumerate(y))
    ways = {"a time column": {"time_column": "time"}, "dt, checked against the clock": {"dt": 0.01}}
    for name, options in ways.items():
        ours, theirs = partial(nl.read_series, path, "y", **options), partial(pd.read_csv, path)
        yield versus(f"reading 10⁷ rows with {name}", ours, "`pandas.read_csv`", theirs, 5)


def particle_table(path, tracks):
    """In no order, and with skipped frames."""
    x = nl.simulate(MODEL, tracks * FRAMES, 0.1, 0)[1]
    particle, frame = np.divmod(np.arange(len(x)), FRAMES)
    # The tracks are cut from one path, so those that follow each other would not be independent.
    particle = np.random.default_rng(0).permutation(tracks)[particle]
    table = pd.DataFrame({"particle": particle, "frame": frame, "x": x.round(4)})
    table.sample(frac=0.9, random_state=0).to_csv(path, index=False)
    return partial(nl.read_series, path, "x", dt=0.1, track_column="particle")


def many_tracks(folder):
    few, many = (particle_table(folder / f"{count}.csv", count) for count in (10**4, 10**5))
    reference = "10 times the same for 10⁴ tracks"
    yield versus("reading 10⁵ tracks", many, reference, few, 3, share=10)

    def fit(read):
        found = read().fit(diffusion_degree=0, progress=False)
        assert (abs(found.model.vector - MODEL.vector) < 4 * found.stderr.vector).all()

    fit(few)  # compiles
    runs = partial(fit, many), reference, partial(fit, few)
    yield versus("reading and fitting 10⁵ tracks", *runs, 1, share=10)


def in_scratch(measure):
    with tempfile.TemporaryDirectory() as scratch:
        return list(measure(Path(scratch)))


JOBS = [
    Job("long files", 20, partial(in_scratch, long_files)),
    Job("many tracks", 20, partial(in_scratch, many_tracks)),
]

if __name__ == "__main__":
    packages = ["noisy-langevin", "numpy", "pandas"]
    renew({"reading.csv": JOBS}, [__file__], partial(store, packages=packages))

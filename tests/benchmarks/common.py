"""Running a benchmark's jobs so that it can resume, timing them, and storing its table.

A benchmark records its version, and is renewed only when its script is run.
Each finished job is kept in build/benchmarks/. Delete that folder to measure again with the same
code. Given `--estimate`, a script only says how long it would take.
"""

import ast
import hashlib
import json
import os
import platform
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

# The library, pandas and tqdm are imported where they are used, so that the peers' memory, which
# is measured with this module, does not count them.

ROOT = Path(__file__).parents[2]
LIBRARY = ROOT / "lib"
TABLES = ROOT / "data/benchmarks"
KEPT = ROOT / "build/benchmarks"
REFERENCES = ROOT / "tests/references.py"


class Job(NamedTuple):
    name: str  # unique within its table
    seconds: float  # a guess, which serves until the job has run on this machine
    rows: Callable  # takes no arguments, and gives a list of dicts


def renew(tables, sources, store, workers=1):
    """Run the jobs that this code has not done yet, and `store(rows, name)` each whole table.

    `tables` gives the jobs for each table's name. `sources` are the files that define them.
    """
    from tqdm import tqdm

    code = _fingerprint(sources)
    left = {name: _left(name, jobs, code) for name, jobs in tables.items()}
    seconds = {name: sum(job.seconds for job in jobs) for name, jobs in left.items()}
    for name, jobs in tables.items():
        duration = f", about {_in_words(seconds[name] / workers)}" if left[name] else ""
        print(f"{name}: {len(left[name])} of {len(jobs)} jobs to do{duration}", flush=True)
    if "--estimate" in sys.argv:
        return
    # The bar advances by each job's expected time, so its forecast allows for unequal jobs.
    style = {"bar_format": "{l_bar}{bar}| {elapsed}, {remaining} left", "smoothing": 0}
    for name, jobs in tables.items():
        with tqdm(desc=name, total=seconds[name], disable=None, **style) as bar:
            for job in _finished(name, left[name], code, workers):
                bar.update(min(job.seconds, bar.total - bar.n))  # rounding must not overshoot
        store([row for job in jobs for row in _kept(name, job)["rows"]], name)


def _fingerprint(sources):
    """Of all that decides a job's rows, so that a resumed run never mixes two versions."""
    library = sorted(LIBRARY.rglob("*.py"))
    parts = [ast.dump(ast.parse(Path(file).read_bytes())) for file in [*library, *sources]]
    parts += [machine(), versions(["numba", "numpy", "pandas", "scipy"])]
    return _digest("\n".join(parts))


def _digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _file(table, job):
    return KEPT / Path(table).stem / f"{_digest(job.name)}.json"


def _kept(table, job):
    try:
        return json.loads(_file(table, job).read_bytes())
    except (FileNotFoundError, ValueError):  # a power cut can leave an empty file
        return {"code": None, "seconds": job.seconds}


def _left(table, jobs, code):
    """The jobs to do. One that other code has done is expected to take as long as it did then."""
    kept = [(job, _kept(table, job)) for job in jobs]
    return [job._replace(seconds=old["seconds"]) for job, old in kept if old["code"] != code]


def _finished(table, jobs, code, workers):
    """Run the jobs, and yield each as it ends."""
    if workers == 1:
        yield from (_run(job, code, _file(table, job)) for job in jobs)
        return
    pool = ProcessPoolExecutor(workers)
    try:
        running = [pool.submit(_run, job, code, _file(table, job)) for job in jobs]
        yield from (future.result() for future in as_completed(running))
    finally:
        pool.shutdown(cancel_futures=True)


def _run(job, code, file):
    from langevin_paper.folders import write_text

    rows, seconds = timed(job.rows)
    record = {"job": job.name, "code": code, "seconds": seconds, "rows": rows}
    write_text(file, json.dumps(record, default=lambda scalar: scalar.item()))  # NumPy's scalars
    return job


def _in_words(seconds):
    return f"{max(seconds, 1):.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def timed(function):
    began = time.perf_counter()
    result = function()
    return result, time.perf_counter() - began


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss inherits the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_fresh_process(script, *arguments):
    """Run `script` with arguments, and return the JSON on its last line of output."""
    output = subprocess.check_output([sys.executable, script, *map(str, arguments)], text=True)
    return json.loads(output.splitlines()[-1])


def machine():
    return f"{os.cpu_count()} cores, {platform.machine()}"


def versions(packages):
    from noisy_langevin import __version__

    ours = {"noisy-langevin": __version__}  # the metadata of an editable install may be older
    return "; ".join(f"{package} {ours.get(package) or version(package)}" for package in packages)


def store(rows, name, packages):
    import pandas as pd
    from langevin_paper.folders import write_text

    origin = {"machine": machine(), "versions": versions(packages)}
    table = pd.DataFrame(rows).assign(**origin)
    write_text(TABLES / name, table.to_csv(index=False, float_format="%.5g"))

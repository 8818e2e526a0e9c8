"""Running a study's points through papermill, on this machine or a Dask cluster."""

import io
import os
import platform
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from .._files import write_text
from ..model import Model
from ..reconstruction import reconstruct
from ..simulation import simulate
from ..studies import Study, code_digest
from .execution import NotebookError, execute

_WARMING = threading.Lock()


def run(study: Study, out: Path, jobs: int | None = None, scheduler: str | None = None) -> Path:
    """Compute the points that `out` lacks. The table is rewritten as each one finishes."""
    path, points = out / f"{study.name}.csv", dict(zip(study.keys(), study.points, strict=True))
    out.mkdir(parents=True, exist_ok=True)
    done: dict[str, pd.DataFrame] = {}
    for stored in sorted(out.glob(study.name.partition("-")[0] + "*.csv"), key=path.__eq__):
        with suppress(ValueError, KeyError):  # some other table with a similar name
            done |= {key: rows for key, rows in pd.read_csv(stored).groupby("key") if key in points}

    def save() -> None:
        table = pd.concat([done[key] for key in points if key in done])
        provenance = ["key", "code", "versions"]
        table = table[[*table.columns.drop(provenance), *provenance]]
        text = table.to_csv(index=False, float_format="%.10g", lineterminator="\n")
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            write_text(path, text)

    failures, wanted = [], [key for key in points if key not in done]
    if wanted:
        with _executor(jobs, scheduler) as pool:
            task = (_run_point, study.notebook(), code_digest())
            running = {pool.submit(*task, points[key]): key for key in wanted}
            bar = {"total": len(points), "initial": len(done), "desc": study.name, "unit": "point"}
            for future in tqdm(as_completed(running), **bar):
                key = running[future]
                try:
                    done[key] = pd.read_csv(io.StringIO(future.result())).assign(key=key)
                except (Exception, CancelledError) as error:  # the other points must go on
                    failures.append(f"σ = {points[key]['sigma_in']:g}: {error or repr(error)}")
                    if isinstance(error, NotebookError):
                        kept = out / "failed" / f"{key}.ipynb"
                        write_text(kept, error.args[1])
                        failures[-1] += f" (see {kept})"
                    tqdm.write(f"Failed at {failures[-1]}", file=sys.stderr)
                else:
                    save()
    if failures:
        summary = f"{len(failures)} of {len(points)} points failed; run again to retry them."
        raise NotebookError("\n  ".join([summary, *failures]))
    save()
    return path


def _run_point(notebook: str, code: str, parameters: dict[str, Any]) -> str:
    """Text in, CSV text out, so that a worker needs no files from the user."""
    if code != code_digest():
        raise RuntimeError("the worker runs another version of noisy-langevin; install the same")
    with _WARMING:  # compile once here, or every kernel would compile for itself
        model = Model(parameters["drift"], parameters["diffusion"], 0.5)
        _, y = simulate(model, 2000, 0.05, rng=0)
        for method in parameters.get("methods", ["likelihood"]):
            if method != "first" and method not in _warm:
                reconstruct(y, 0.05, method, rng=0)
                _warm.add(method)
    with tempfile.TemporaryDirectory() as scratch:
        execute(notebook, parameters, Path(scratch))
        rows = pd.read_csv(Path(scratch, "rows.csv"))
    versions = [f"{name} {version(name)}" for name in ("noisy-langevin", "numpy", "numba")]
    versions.append(f"python {platform.python_version()}")
    return rows.assign(code=code, versions="; ".join(versions)).to_csv(index=False)


_warm: set[str] = set()


@contextmanager
def _executor(jobs: int | None, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        pool = ThreadPoolExecutor(jobs or cores)  # each thread only waits for its kernel process
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('--scheduler needs Dask: pip install ".[dask]" in the project.') from None
    try:
        client = Client(scheduler, timeout=5, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise ValueError(
            f"No Dask scheduler answers at {scheduler!r}. Start one with `dask scheduler`, and "
            "give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise ValueError(
                f"The scheduler has no workers. Run `dask worker {scheduler}`."
            ) from None
        yield client.get_executor(pure=False)

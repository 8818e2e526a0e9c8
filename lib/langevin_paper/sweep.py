"""Running a study's points through papermill, on this machine or a Dask cluster."""

import io
import math
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numba
import pandas as pd
from tqdm import tqdm

from .execution import Kernel, NotebookError
from .folders import folder, write_text
from .model import Model
from .probes import code_of, is_current
from .simulation import simulate
from .studies import Study
from .tables import PROVENANCE, whole_points

# Starts a point, given the worker notebook, what its probes give here, and the parameters.
Submit = Callable[..., Future[str]]

_SCHEDULER_TIMEOUT = 5  # seconds; one that is running answers at once
_WORKER_TIMEOUT = 60  # seconds; workers may still be starting
_COMPILING = threading.Lock()
# Points share the cores. The idle threads of linear algebra spin, and would crowd the others out.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}


def run(
    study: Study,
    out: Any,
    jobs: int | None = None,
    scheduler: str | None = None,
    renew: bool = False,
) -> Path:
    """Compute the points that are missing or stale in `out`, or with `renew` all of them.

    The table is rewritten as each one finishes.
    """
    out = folder("data", out)
    path = out / f"{study.name}.csv"
    points = dict(zip(study.keys(), study.points, strict=True))
    out.mkdir(parents=True, exist_ok=True)
    done = _stored_points(study, path)  # even in a renewal, these stay until they are replaced
    wanted = {key: point for key, point in points.items() if renew or key not in done}
    failures = []
    if wanted:
        if minutes := math.ceil(study.minutes * len(wanted) / len(points)):
            left = f"{len(wanted)} of {len(points)} points are left"
            print(f"{path.name}: {left}, about {minutes} min on two cores.", file=sys.stderr)
        notebook = study.notebook()
        codes = {method: code_of(notebook, method) for method in study.points[0]["methods"]}
        workers = _on_dask(scheduler) if scheduler else _on_this_machine(jobs, len(wanted))
        with workers as submit:
            running = {submit(notebook, codes, point): key for key, point in wanted.items()}
            finished = as_completed(running)
            # With disable=None, the bar is drawn only on a terminal.
            for future in tqdm(finished, study.name, len(wanted), unit="point", disable=None):
                key = running[future]
                try:
                    done[key] = pd.read_csv(io.StringIO(future.result()))
                except (Exception, CancelledError) as error:  # the other points must go on
                    failures.append(_describe(error, points[key], out / "failed" / f"{key}.ipynb"))
                    tqdm.write(f"Failed at {failures[-1]}", file=sys.stderr)
                else:
                    _save([done[key] for key in points if key in done], path)
    if failures:
        summary = f"{len(failures)} of {len(points)} points failed; run again to retry them."
        raise NotebookError("\n  ".join([summary, *failures]))
    _save([done[key] for key in points], path)
    return path


def _stored_points(study: Study, path: Path) -> dict[str, pd.DataFrame]:
    """From all the tables of this kind, as sweeps may share points. Those of `path` win."""
    others = set(path.parent.glob(f"{path.stem.partition('-')[0]}*.csv")) - {path}
    done: dict[str, pd.DataFrame] = {}
    for table in [*sorted(others), path]:
        with suppress(FileNotFoundError, ValueError):  # or some other file of that name
            done |= whole_points(study, pd.read_csv(table))
    return done


def summary(study: Study, path: Path) -> str:
    """For each σ and method of a sweep: the coefficient error, and what the fits warned of."""
    table, truth = pd.read_csv(path), Model(study.points[0]["drift"], study.points[0]["diffusion"])
    table["square"] = ((table[truth.names[1:]] - truth.vector[1:]) ** 2).sum(axis=1)
    lines = [f"{'σ':>8}  {'method':10}  {'coefficient error':>17}  fits that warned"]
    for (sigma, method), rows in table.groupby(["sigma_in", "method"], sort=False):
        warned = rows.get("findings", pd.Series()).dropna()
        kinds = Counter(kind for found in warned for kind in set(found.split("; ")))
        why = "".join(f"; {kind} in {count}" for kind, count in sorted(kinds.items()))
        said = "(it makes no checks)" if method == "first" else f"{len(warned)} of {len(rows)}{why}"
        lines.append(f"{sigma:8g}  {method:10}  {rows.square.mean() ** 0.5:17.3g}  {said}")
    return "\n".join(lines)


def _save(parts: list[pd.DataFrame], path: Path) -> None:
    # Rows taken from another table may bring its empty columns along.
    table = pd.concat(parts).dropna(axis="columns", how="all")
    table = table[[*table.columns.drop(PROVENANCE), *PROVENANCE]]
    text = table.to_csv(index=False, float_format="%.10g", lineterminator="\n")
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        write_text(path, text)


def _describe(error: BaseException, point: dict[str, Any], kept: Path) -> str:
    """Why a point failed. Its notebook, if it got that far, is written to `kept`."""
    description = f"σ = {point['sigma_in']:g}: {str(error) or repr(error)}"
    if isinstance(error, NotebookError):
        write_text(kept, error.args[1])
        description += f" (see {kept})"
    return description


def _run_point(kernel: Kernel, notebook: str, codes: dict[str, str], point: dict[str, Any]) -> str:
    """Text in, CSV text out, so that a worker needs no files from the user."""
    with _COMPILING:  # these two compile once here, or every kernel would compile for itself
        same = all(is_current(code, notebook, method) for method, code in codes.items())
        if "drift" in point:
            simulate(Model(point["drift"], point["diffusion"]), 2, point["dt"], rng=0)
    if not same:
        raise RuntimeError("the worker's noisy-langevin gives other numbers; install the same one")
    with tempfile.TemporaryDirectory() as out:
        kernel.run(notebook, point | {"data_folder": out})
        return next(Path(out).iterdir()).read_text(encoding="utf-8")


def _run_point_alone(notebook: str, codes: dict[str, str], point: dict[str, Any]) -> str:
    """In a kernel of its own, which leaves nothing running on a cluster."""
    with closing(Kernel(environment=_ONE_THREAD)) as kernel:
        return _run_point(kernel, notebook, codes, point)


@contextmanager
def _on_this_machine(jobs: int | None, points: int) -> Iterator[Submit]:
    """Threads that each wait for a kernel. They keep it, as starting one takes two seconds."""
    # joblib knows of a container's limit, and numba of one that the user has set.
    cores = min(joblib.cpu_count(), numba.config.NUMBA_NUM_THREADS)
    jobs = min(jobs or cores, points)
    share = {"NUMBA_NUM_THREADS": str(max(cores // jobs, 1))}
    thread = threading.local()
    with ExitStack() as cleanup:

        def open_kernel() -> None:
            thread.kernel = Kernel(environment=_ONE_THREAD | share)
            cleanup.callback(thread.kernel.close)

        pool = ThreadPoolExecutor(jobs, initializer=open_kernel)
        try:
            yield partial(pool.submit, lambda *task: _run_point(thread.kernel, *task))
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def _on_dask(scheduler: str) -> Iterator[Submit]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('--scheduler needs Dask: pip install ".[dask]" in the project.') from None
    try:
        client = Client(scheduler, timeout=_SCHEDULER_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise ValueError(
            f"No Dask scheduler answers at {scheduler!r}. Start one with `dask scheduler`, and "
            "give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
        except TimeoutError:
            raise ValueError(
                f"The scheduler has no workers. Run `dask worker {scheduler}`."
            ) from None
        yield partial(client.get_executor(pure=False).submit, _run_point_alone)

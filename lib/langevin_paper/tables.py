"""Storing and opening tables, and saying if one is stale or incomplete."""

import logging
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from . import __version__
from .folders import PROJECT, folder, write_text
from .probes import code_of, is_current
from .studies import STUDIES, WORKERS, Study, key_of, read_worker

PROVENANCE = ["key", "code", "versions"]  # the last columns of every table


def data_file(name: str, directory: str | Path | None = None) -> Path:
    """Where a file of data/ is. A notebook that runs far from any still finds the project's."""
    nearby, stored = folder("data", directory) / name, PROJECT / "data" / name
    return stored if directory is None and not nearby.exists() and stored.exists() else nearby


def load_table(name: str, directory: str | Path | None = "../data") -> pd.DataFrame:
    """Every row of the table <name>.csv in `directory`.

    `name` is a study's, such as "sweep", or that of your own sweep, "sweep-<digest>". A table
    that is stale or incomplete opens all the same, with a notice on standard error. If
    `directory` is None, it is the data/ that lies beside the notebooks.
    """
    name = str(name).removesuffix(".csv")
    path = data_file(f"{name}.csv", directory)
    study = STUDIES.get(path.stem)
    if study:
        remedy = f"`noisy-langevin figures {study.figure}` computes it."
    else:
        remedy = "`noisy-langevin sweep` computes a table for the settings that you give it."
    if not path.is_file():
        stored = ", ".join(sorted(file.stem for file in path.parent.glob("*.csv"))) or "none"
        raise ValueError(f"{path} is missing (tables in that folder: {stored}). {remedy}")
    try:
        table = pd.read_csv(path)
    except ValueError as error:
        raise ValueError(f"{path} is not a table: {str(error).strip()}. {remedy}") from None
    if flaw := _flaw(table, path.stem):
        # A warning would print this machine's paths, and some callers turn it into an error.
        logging.getLogger(__name__).warning("Notice: %s is %s. %s", path.name, flaw, remedy)
    return table


def _flaw(table: pd.DataFrame, name: str) -> str | None:
    """How a table differs from the one that would be computed now, if it does."""
    worker = name.partition("-")[0] + ".ipynb"
    notebook = read_worker(worker if (WORKERS / worker).exists() else "sweep.ipynb")
    try:
        if {"method", "code"} <= set(table) and not _all_current(table, notebook):
            return "stale: today's code may give other numbers"
    except ValueError as error:  # a table must open even while the code is being changed
        return f"perhaps stale: the fit that would tell failed with {error.__cause__!r}"
    study = STUDIES.get(name)
    if study and len(whole_points(study, table)) < len(study.points):
        return "incomplete, or was made with other settings"
    return None


def _all_current(rows: pd.DataFrame, notebook: str) -> bool:
    probes = rows[["code", "method"]].drop_duplicates().to_numpy()
    return all(is_current(code, notebook, method) for code, method in probes)


def whole_points(study: Study, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each of the study's points, by its key, if they are all there and current."""
    if not {*PROVENANCE, "realization", "method"} <= set(table):
        return {}
    runs = table.columns.intersection(["key", "realization", "method", "attempt"])
    stored = dict(list(table.dropna(subset=PROVENANCE).drop_duplicates(runs).groupby("key")))
    found, notebook = {}, study.notebook()
    for key, point in zip(study.keys(), study.points, strict=True):
        count = point["realizations"] * len(point["methods"]) * (1 + point.get("random_starts", 0))
        if len(stored.get(key, ())) == count and _all_current(stored[key], notebook):
            found[key] = stored[key]
    return found


def store_point(rows: list[dict], kind: str, point: dict[str, Any], directory: Any) -> Path:
    """Keep a worker's rows in a table of their own, where any study with this point finds them."""
    key, notebook = key_of(point), read_worker(f"{kind}.ipynb")
    # The metadata of an editable install keep the version at which it was made.
    versions = [f"noisy-langevin {__version__}"]
    versions += [f"{name} {version(name)}" for name in ("numpy", "numba")]
    table = pd.DataFrame(rows).assign(
        key=key,
        code=[code_of(notebook, row["method"]) for row in rows],
        versions="; ".join([*versions, f"python {platform.python_version()}"]),
    )
    path = folder("data", directory) / f"{kind}-{key}.csv"
    write_text(path, table.to_csv(index=False))
    return path

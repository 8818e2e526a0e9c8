"""Drawing figures: the project's own, the paper's for any process, or Figure 4 for any sweep."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from langevin_paper import studies, sweep
from langevin_paper.execution import execute, execute_file, without_example
from langevin_paper.folders import PROJECT, TAG_VARIABLE, write_text
from tqdm import tqdm

from ..studies import STUDIES

# Notebook N draws Figure N.
NOTEBOOKS = {int(path.name[:2]): path for path in sorted(PROJECT.glob("notebooks/[0-9]*.ipynb"))}
PAPER_FIGURES = (1, 2, 3, 4, 5)
_PUBLISHED = studies.PAPER_SETTINGS | {"realizations": 10}
_AT_ONCE = 2  # notebooks; more would compile the same code side by side


def rebuild(
    out: Path, numbers: Sequence[int], look: dict[str, str], process: dict[str, Any], renew: bool
) -> str:
    """Run these figures' notebooks in `out`, after computing their missing or stale tables.

    `process` holds settings that replace the paper's. Gives the tag that then ends each name.
    """
    if unknown := sorted(set(numbers) - set(NOTEBOOKS)):
        raise ValueError(f"There is no figure {unknown[0]}; choose from 1 to {max(NOTEBOOKS)}.")
    beyond_the_paper = not set(numbers) <= set(PAPER_FIGURES)
    if process and beyond_the_paper:
        raise ValueError(
            f"Only Figures 1 to 5 take --{next(iter(process))}. For another figure, set the "
            "parameters of its notebook."
        )
    settings = _PUBLISHED | process
    tag = studies.suffix(_PUBLISHED, settings)
    known = _studies_for(settings) if tag else STUDIES.values()
    needed = [study for study in known if study.figure in numbers]
    with_tables = {study.figure for study in needed}
    notebooks = {number: _copy(NOTEBOOKS[number], out) for number in sorted(numbers)}
    if beyond_the_paper:
        for table in PROJECT.glob("data/benchmarks/*.csv"):
            _copy(table, out)

    def draw(number: int) -> None:
        if not tag:
            return execute_file(notebooks[number], look)
        parameters = settings.copy()
        if number not in with_tables:  # it uses a single series
            del parameters["realizations"]
        # The notebook keeps the paper's outputs. A copy with the new ones goes beside its figure.
        copy = out / "figures" / f"figure{number}{tag}.ipynb"
        execute_file(notebooks[number], look | {TAG_VARIABLE: tag}, parameters, copy)

    pool = ThreadPoolExecutor(_AT_ONCE)
    try:
        # These need not wait, and use the cores that are idle while the first sweep compiles.
        runs = [pool.submit(draw, number) for number in notebooks if number not in with_tables]
        for study in needed:
            sweep.run(study, out / "data", renew=renew)
        runs += [pool.submit(draw, number) for number in with_tables]
        for run in tqdm(runs, desc="notebooks", unit="notebook", disable=None):
            run.result()
    finally:
        pool.shutdown(cancel_futures=True)
    return tag


def _studies_for(settings: dict[str, Any]) -> list[studies.Study]:
    """Those that notebooks 4 and 5 will ask for."""
    studies.noise_sweep(**settings)  # which refuses settings that cannot work
    names = "drift", "diffusion", "n", "dt", "seed"
    spread = studies.spread_of(*(settings[name] for name in names))
    return [
        studies.noise_sweep(spread * np.arange(1, 13) / 10, **settings),
        studies.random_starts(spread * np.array(studies.START_SIGMAS), **settings),
    ]


def _copy(source: Path, out: Path) -> Path:
    copy = out / source.relative_to(PROJECT)
    if not copy.exists():  # one that is there may hold the user's edits
        write_text(copy, source.read_text(encoding="utf-8"))
    return copy


def draw_sweep(study: studies.Study, out: Path, environment: dict[str, str]) -> Path:
    """Draw Figure 4 beside the table in `out`. Gives the figure's path without an extension."""
    shared = ("drift", "diffusion", "dt", "methods", "realizations", "n", "seed")
    parameters = {name: study.points[0][name] for name in shared}
    parameters["sigmas"] = [point["sigma_in"] for point in study.points]
    parameters |= {"data_folder": ".", "figure_folder": "."}
    execute(without_example(NOTEBOOKS[study.figure]), parameters, out, environment)
    return out / study.name.replace("sweep", "figure4")

"""Rebuilding the tables, notebooks and figures in a folder."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tqdm import tqdm

from .._files import write_text
from ..studies import PAPER_STUDIES, PROJECT, SLOW_STUDIES
from . import sweep
from .execution import execute_file


def rebuild(out: Path, everything: bool) -> Path:
    """Compute what is missing or stale, then run notebooks 01 to 05, or all of them."""
    notebooks = sorted(
        PROJECT.glob("notebooks/0[1-9]*.ipynb" if everything else "notebooks/0[1-5]*.ipynb")
    )
    benchmarks = sorted(PROJECT.glob("data/benchmarks/*.csv")) if everything else []
    for source in notebooks + benchmarks:
        copy = out / source.relative_to(PROJECT)
        if not copy.exists():  # one that is there may hold the user's edits
            write_text(copy, source.read_text(encoding="utf-8"))
    for study in PAPER_STUDIES + (SLOW_STUDIES if everything else ()):
        sweep.run(study, out / "data")
    with ThreadPoolExecutor(2) as pool:
        runs = pool.map(execute_file, [out / "notebooks" / source.name for source in notebooks])
        list(tqdm(runs, total=len(notebooks), desc="notebooks", unit="notebook"))
    return out / "figures"

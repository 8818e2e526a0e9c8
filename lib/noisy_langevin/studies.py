"""The simulation studies whose tables the notebooks read, and whether a table is current."""

import ast
import hashlib
import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

_PACKAGED = Path(__file__).with_name("_project")
# A wheel carries the notebooks; an editable install finds them in the checkout.
PROJECT = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2]

# Modules that cannot change a number in a table. Any other, a new one too, is taken to.
_NOT_NUMERICAL = {
    *("__init__", "__main__", "_files", "cli", "execution", "layout", "plotting", "reading"),
    *("rebuild", "report", "studies", "sweep", "tables", "timestamps", "delimited", "formats"),
}
PAPER_SIGMAS = tuple(step / 10 for step in range(1, 13))
_PROCESSES: dict[str, dict[str, Any]] = {
    "paper": {"drift": [1, -1], "diffusion": [1, -1, 1], "dt": 0.01},
    "Ornstein-Uhlenbeck": {"drift": [0, -1], "diffusion": [1], "dt": 0.05},
    "double well": {"drift": [0, 1, 0, -1], "diffusion": [0.25], "dt": 0.05},
    "square root": {"drift": [1, -1], "diffusion": [0, 0.4], "dt": 0.05},
    "bounded": {"drift": [0, -1], "diffusion": [0.3, 0, -0.3], "dt": 0.05},
}


@dataclass(frozen=True)
class Study:
    """Runs of one worker notebook, each with its parameters. Its table is <name>.csv."""

    name: str
    worker: str
    points: list[dict[str, Any]]

    def notebook(self) -> str:
        return (PROJECT / "notebooks" / "workers" / self.worker).read_text(encoding="utf-8")

    def keys(self) -> list[str]:
        """For each point, a digest of all that decides its rows: settings, worker and library."""
        cells = json.loads(self.notebook())["cells"]
        code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
        common = code_digest() + _syntax(code)
        return [digest(common + json.dumps(point, sort_keys=True)) for point in self.points]


def digest(text: str) -> str:
    return "h" + hashlib.sha256(text.encode()).hexdigest()[:10]  # the letter keeps it text in a CSV


def _syntax(code: str) -> str:
    """What code does, without its comments, docstrings or formatting."""
    parts = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
        plain = [v for _, v in ast.iter_fields(node) if isinstance(v, str | int | float)]
        parts.append(f"{type(node).__name__}{plain}{len(list(ast.iter_child_nodes(node)))}")
    return "".join(parts)


@cache
def code_digest() -> str:
    modules = [
        p for p in sorted(Path(__file__).parent.glob("*.py")) if p.stem not in _NOT_NUMERICAL
    ]
    return digest("".join(_syntax(path.read_text(encoding="utf-8")) for path in modules))


def _point(process: str, sigma: float, realizations: int, n: int, **more: Any) -> dict[str, Any]:
    point = {"process": process, **_PROCESSES[process], "sigma_in": float(sigma)}
    return point | {"realizations": realizations, "n": n, "seed": 0} | more


def noise_sweep(
    sigmas: Sequence[float] = PAPER_SIGMAS, realizations: int = 10, n: int = 1_000_000
) -> Study:
    """The sweep of Figure 4. With any other settings it gets a table of its own."""
    methods = ["first", "lm", "annealing"]
    points = [_point("paper", s, realizations, n, methods=methods) for s in sorted(set(sigmas))]
    study = Study("sweep", "sweep.ipynb", points)
    if (tuple(sorted(set(sigmas))), realizations, n) == (PAPER_SIGMAS, 10, 1_000_000):
        return study
    return Study("sweep-" + digest("".join(study.keys())), study.worker, points)


_STARTS = [
    _point(
        "paper",
        sigma,
        10,
        1_000_000,
        methods=["lm", "annealing"],
        random_starts=10 if sigma == 1.2 else 2,
    )
    for sigma in (1.2, 0.0, 0.4, 0.8, 1.6, 2.0)
]
_EVERY_METHOD = ["first", "lm", "annealing", "likelihood"]
_LIKELIHOOD = [  # an error from 20 series is itself uncertain by 13%, so each σ gets 50
    _point("paper", sigma, realizations, 1_000_000, methods=_EVERY_METHOD, seed=seed)
    for seed, realizations in ((1, 30), (0, 20))
    for sigma in (1.2, 0.7, 0.25)
]
_COVERAGE = [_point("paper", 1.2, 200, 100_000), _point("double well", 0.5, 200, 100_000)]
_CHECKS = [
    _point(process, sigma, 60, 20_000, defect=defect)
    for process, sigma, defect in (
        ("paper", 0.5, "none"),
        ("paper", 0.0, "none"),
        ("Ornstein-Uhlenbeck", 0.5, "none"),
        ("double well", 0.5, "none"),
        ("square root", 0.3, "none"),
        ("bounded", 0.2, "none"),
        ("Ornstein-Uhlenbeck", 1.0, "correlated noise"),
        ("Ornstein-Uhlenbeck", 0.5, "smoothing"),
        ("double well", 0.5, "linear drift"),
    )
]
PAPER_STUDIES = (
    Study("sweep", "sweep.ipynb", noise_sweep().points),
    Study("starts", "starts.ipynb", _STARTS),
)
SLOW_STUDIES = (
    Study("likelihood", "sweep.ipynb", _LIKELIHOOD),
    Study("coverage", "sweep.ipynb", _COVERAGE),
    Study("checks", "sweep.ipynb", _CHECKS),
)


def load_table(name: str, directory: str | Path = "../data") -> pd.DataFrame:
    """Every row of <name>.csv. If the table is stale or incomplete, a notice says so."""
    path = Path(directory, f"{name}.csv")
    if not path.is_file():
        raise ValueError(f"There is no table {path}. Run `noisy-langevin figures --all`.")
    table = pd.read_csv(path)
    for study in PAPER_STUDIES + SLOW_STUDIES:
        if study.name == name and set(table.get("key", ())) != set(study.keys()):
            # A warning would print this machine's paths, and some callers turn it into an error.
            logging.getLogger(__name__).warning("%s is stale or incomplete.", path.name)
    return table

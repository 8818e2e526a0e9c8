"""Notebooks 1 to 5 with a reader's own process, and with the thin library alone."""

import shutil
from contextlib import closing
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from langevin_paper.execution import Kernel, NotebookError

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/0[1-5]*.ipynb"))
FIGURES = {"figure1", "figure2", "figure3", "figure4", "figure4_idea", "figure5", "figure5_printed"}
# A square-root process, with its numbers as papermill passes them on from YAML.
SETTINGS = {"drift": [1, -1], "diffusion": [0, "4e-1"], "dt": "5e-2", "n": "5e4", "width": "33e-1"}


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """Started at the root of a copy of the repository, which has a parent of its own.

    Neither it nor the kernels that it starts for a sweep can import noisy_langevin.
    """
    root = tmp_path_factory.mktemp("parent") / "repository"
    for folder in ("notebooks", "data", "figures"):
        shutil.copytree(ROOT / folder, root / folder, ignore=shutil.ignore_patterns("*-h*"))
    blocker = tmp_path_factory.mktemp("blocker")
    (blocker / "noisy_langevin.py").write_text("raise ImportError('beyond the thin library')")
    with closing(Kernel(root, {"PYTHONPATH": str(blocker)})) as kernel:
        yield kernel


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_another_process_writes_figures_of_its_own(kernel):
    before = contents(kernel.cwd.parent)
    for path in NOTEBOOKS:
        sweeps = path.name.startswith(("04", "05"))
        few = {"sigmas": [0.4], "realizations": 2} if sweeps else {}
        kernel.run(path.read_text(encoding="utf-8"), SETTINGS | few)
    after = contents(kernel.cwd.parent)

    assert [path for path in before if after.get(path) != before[path]] == []
    new = after.keys() - before.keys()
    assert {path.parent for path in new} == {kernel.cwd / "data", kernel.cwd / "figures"}
    images = [path for path in new if path.suffix == ".png"]
    assert {path.stem.partition("-h")[0] for path in images} == FIGURES
    for path in images:
        height, width, _ = plt.imread(path).shape
        assert width == round(220 * float(SETTINGS["width"]))
        assert height <= 220 * 9


@pytest.mark.slow
def test_only_a_sweep_with_the_likelihood_reaches_further(kernel):
    worker = (ROOT / "notebooks/workers/sweep.ipynb").read_text(encoding="utf-8")
    with pytest.raises(NotebookError, match="beyond the thin library"):
        kernel.run(worker, {"methods": ["likelihood"]})


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_first_code_is_the_one_parameters_cell(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell for cell in cells if "parameters" in cell.metadata.get("tags", ())] == cells[:1]
    values = {}
    exec(cells[0].source, {"__builtins__": {}}, values)
    assert values.keys() >= {"drift", "diffusion", "dt", "n", "seed", "sigmas"}
    optional = ("data_folder", "figure_folder", "width", "font_size", "dpi", "style")
    assert all(values[name] is None for name in optional)

"""The shape of the package, and the names that it has released."""

import ast
import inspect
import subprocess
import sys
from importlib.util import resolve_name
from operator import attrgetter
from pathlib import Path

import noisy_langevin as nl
import pytest
from noisy_langevin import plotting, studies

PACKAGE = Path(nl.__file__).parent
# Each part may import only from those before it. Any other top-level module is shared.
ORDER = [
    "shared",
    "paper",
    "multivariate",
    "likelihood",
    "reconstruction",
    "files",
    "studies",
    "commands",
]
SERVES = {"_provenance": "studies", "__init__": "files", "__main__": "commands"}
MOST_LINES = 2200  # the size of emcee, a library that a student can read whole


def part_of(name):
    """The part that a top-level module or folder belongs to."""
    if name in ORDER or (PACKAGE / name).is_dir():
        return name
    return SERVES.get(name, "shared")


def modules():
    """Each source file, with its part."""
    for path in sorted(PACKAGE.rglob("*.py")):
        yield path, part_of(path.relative_to(PACKAGE).with_suffix("").parts[0])


def imported_parts(path):
    """The parts that a file imports, at load or within a function."""
    package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{source}.{alias.name}" for alias in node.names]
        for name in names:
            root, top, *_ = [*name.split("."), "__init__"]
            if root == PACKAGE.name:
                is_module = (PACKAGE / top).is_dir() or (PACKAGE / f"{top}.py").is_file()
                yield part_of(top if is_module else "__init__")


def test_imports_run_one_way():
    assert {part for _, part in modules()} <= set(ORDER)
    imports = {(path, part, used) for path, part in modules() for used in imported_parts(path)}
    assert (PACKAGE / "reconstruction.py", "reconstruction", "paper") in imports
    backwards = [
        f"{path.relative_to(PACKAGE)} imports {used}"
        for path, part, used in imports
        if ORDER.index(used) > ORDER.index(part)
    ]
    assert backwards == []


def test_numerical_code_loads_no_plots_notebooks_or_tables():
    names = [
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for path, part in modules()
        if ORDER.index(part) <= ORDER.index("reconstruction")
        and path.stem not in ("plotting", "fit_figure", "__init__")
    ]
    code = f"import sys, {', '.join(names)}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "noisy_langevin.paper.moments" in loaded
    assert not loaded & {"matplotlib", "papermill", "pandas"}


def test_the_papers_library_is_thin():
    core = ("model", "simulation", "stepping", "series", "variogram", "fit", "plotting")
    paths = [*PACKAGE.glob("paper/*.py"), *(PACKAGE / f"{name}.py" for name in core)]
    assert sum(len(path.read_bytes().splitlines()) for path in paths) < MOST_LINES


# The signatures of release 0.1.0. Arguments may be added, and required ones given a default.
RELEASED = {
    "Model": "drift, diffusion, sigma=0.0",
    "Model.D1": "self, x",
    "Model.D2": "self, x",
    "Model.density": "self, y",
    "Model.from_vector": "vector, drift_degree",
    "Model.to_dict": "self",
    "simulate": "model, n, dt, rng=None, *, substeps=None, x0=None",
    "reconstruct": "y, dt, method='likelihood', drift_degree=1, diffusion_degree=2, rng=None, *, "
    "start=None, bins=None, lags=None, bounds=None, refine=1.0, progress=None",
    "Fit.stderr_at": "self, x",
    "Fit.to_json": "self",
    "Fit.save": "self, path",
    "Fit.load": "path",
    "denoise": "y, dt, model",
    "residuals": "y, dt, model",
    "compare_degrees": "y, dt, drift_degrees=(1, 3, 5), diffusion_degrees=(0, 1, 2)",
    "read_series": "files, column=None, *, dt=None, time_column=None, every=1, trajectories=None, "
    "missing=(), decimal=None, encoding=None, sheet=None, date_format=None",
    "conditional_moments": "y, dt, *, bins=None, lags=None",
    "first_estimate": "moments, drift_degree=1, diffusion_degree=2",
    "model_functions": "model, y",
    "Objective": "moments, drift_degree=1, diffusion_degree=2, bounds=None",
    "Objective.__call__": "self, model",
    "Objective.levenberg_marquardt": "self, start=None",
    "Objective.anneal": "self, start=None, rng=None",
    "Objective.random_start": "self, rng=None",
    "Objective.covariance": "self, minimum",
    "plotting.panels": "mosaic, height, **options",
    "plotting.save": "figure, name, directory='../figures'",
    "studies.load_table": "name, directory='../data'",
}


@pytest.mark.parametrize("name", RELEASED)
def test_released_calls_still_bind(name):
    current = inspect.signature(attrgetter(name)(nl))
    released = inspect.signature(eval(f"lambda {RELEASED[name]}: None")).parameters.values()
    positional = [old.name for old in released if old.kind is old.POSITIONAL_OR_KEYWORD]
    keywords = {old.name: old.name for old in released if old.kind is not old.VAR_KEYWORD}
    if any(old.kind is old.VAR_KEYWORD for old in released):
        keywords["any_option"] = "any_option"
    current.bind(**keywords)
    assert current.bind(*positional).arguments == {name: name for name in positional}

    shortest = current.bind(*(old.name for old in released if is_required(old)))
    shortest.apply_defaults()
    for old in released:
        if old.default is not old.empty:
            assert shortest.arguments[old.name] == old.default


def is_required(parameter):
    return parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD


def test_released_names_are_exported():
    functions = {name.split(".")[0] for name in RELEASED} - {"plotting", "studies"}
    assert len(functions) == 12
    assert functions <= set(nl.__all__)
    assert all(hasattr(nl, name) for name in nl.__all__)
    assert {"COLOURS", "MARKERS", "METHODS", "TRUTH", "panels", "save"} <= set(plotting.__all__)
    assert {"first", "lm", "annealing", "likelihood"} <= set(plotting.METHODS)
    assert callable(studies.load_table)


def test_results_keep_their_released_attributes(ou, tmp_path):
    path = tmp_path / "series.txt"
    path.write_text("\n".join(map(str, ou)))
    recording = nl.read_series(path, dt=0.1)
    fit = recording.fit(method="lm", diffusion_degree=0)
    objective = nl.Objective(nl.conditional_moments(ou, 0.1))
    for result, names in [
        (recording, "y dt notes warnings description time_unit"),
        (fit, "model stderr covariance warnings converged log_likelihood settings"),
        (fit, "method dt n source"),
        (fit.model, "drift diffusion sigma vector names"),
        (fit.stderr, "drift diffusion sigma vector"),
        (objective.moments, "y tau M1 M2 count lines errors mean"),
        (objective.levenberg_marquardt(), "model F evaluations converged on_bound trace_F trace"),
    ]:
        assert [name for name in names.split() if not hasattr(result, name)] == []

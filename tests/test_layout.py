"""The shape of the package, and the names that it has released."""

import ast
import inspect
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from operator import attrgetter
from pathlib import Path

import langevin_paper
import noisy_langevin as nl
import pytest
from noisy_langevin import plotting, studies

PACKAGE, ROOT = Path(nl.__file__).parent, Path(__file__).parents[1]
THIN = Path(langevin_paper.__file__).parent
# Each part may import only from itself, those before it, and the thin library.
ORDER = [
    *("_old_paths", "__init__", "studies", "physics", "results", "inputs", "gaussian"),
    *("trends", "inertia"),
    *("likelihood.filter", "likelihood.search", "likelihood.diagnosis", "likelihood"),
    *("multivariate", "reconstruction", "assessment", "commands", "__main__"),
]
AGAINST_THE_FLOW = {("inputs.files.reading", "reconstruction.methods")}  # Recording.fit
MOST_LINES = 3200  # which a student can read in an afternoon


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts)


MODULES = {name_of(path): path for path in sorted(PACKAGE.rglob("*.py"))}


def part_of(module):
    return max((part for part in ORDER if f"{module}.".startswith(f"{part}.")), key=len)


def imports_of(module):
    """The modules that it imports: at load, within a function, or for annotations only."""
    package = f"{PACKAGE.name}.{module}".rpartition(".")[0]
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith(PACKAGE.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names if source.startswith(PACKAGE.name) else ():
                tried = f"{source}.{alias.name}", f"{source}.{alias.name}.__init__", source
                names = [name.partition(".")[2] for name in (*tried, f"{source}.__init__")]
                yield next(name for name in names if name in MODULES)


def test_imports_run_one_way():
    pairs = {(module, used) for module in MODULES for used in imports_of(module)}
    backwards = {(a, b) for a, b in pairs if ORDER.index(part_of(b)) > ORDER.index(part_of(a))}
    assert backwards == AGAINST_THE_FLOW


def test_no_import_runs_in_a_circle():
    graph = {module: set(imports_of(module)) for module in MODULES}
    assert "results.figure" in graph["results.fit"]  # which is imported within a method
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def loaded_by(code):
    code += "; import sys; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_the_package_itself_loads_nothing():
    assert not loaded_by("import noisy_langevin") & {"numpy", "langevin_paper"}


def test_numerical_code_loads_no_plots_notebooks_or_tables():
    others = "commands|studies|files|timestamps|figure|comparing|conclusions|assessment"
    others += "|predicting|planning|requests"
    others += r"|__\w+__"
    names = [f"{PACKAGE.name}.{module}" for module in MODULES if not re.search(others, module)]
    loaded = loaded_by(f"import {', '.join(names)}")
    assert "langevin_paper.fitting" in loaded
    assert not loaded & {"matplotlib", "papermill", "pandas"}


def test_the_thin_library_is_flat_and_small_and_imports_nothing_of_the_rest():
    sources = {path: path.read_text(encoding="utf-8") for path in THIN.rglob("*.py")}
    assert {path.parent for path in sources} == {THIN}
    assert sum(text.count("\n") for text in sources.values()) <= MOST_LINES
    assert not re.search(r"(from|import) noisy_langevin", "".join(sources.values()))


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


RELEASED_IMPORTS = {
    "cli": "main",
    "commands.execution": "execute_file Path",
    "commands.sweep": "run",
    "fit_figure": "label",
    "inputs.files.export": "save_denoised save_table",
    "paper": "Model Objective conditional_moments first_estimate model_functions simulate",
    "plotting": "COLOURS MARKERS METHODS TRUTH legend panels save use_style",
    "results.figure": "label plot_comparison",
    "studies": "PAPER_SETTINGS data_file load_table noise_sweep process_name random_starts "
    "store_point suffix code_digest",
    "studies.catalogue": "SLOW_STUDIES noise_sweep",
    "studies.tables": "load_table store_point",
}


@pytest.mark.parametrize("module", RELEASED_IMPORTS)
def test_what_released_notebooks_import_is_still_there(module):
    found = vars(import_module(f"noisy_langevin.{module}"))
    assert found.keys() >= set(RELEASED_IMPORTS[module].split())


def test_an_old_path_gives_the_same_module_and_not_a_second_copy():
    assert import_module("noisy_langevin.paper.moments") is langevin_paper.moments
    assert import_module("noisy_langevin.core.model").Model is langevin_paper.Model
    assert langevin_paper.model.__spec__.name == "langevin_paper.model"
    with pytest.raises(ModuleNotFoundError):
        import_module("noisy_langevin.paper.absent")
    sheets = PACKAGE / "journal.mplstyle", THIN / "journal.mplstyle"
    assert sheets[0].read_bytes() == sheets[1].read_bytes()


def test_the_papers_steps_give_models_with_all_their_methods(ou):
    moments = nl.conditional_moments(ou, 0.1)
    objective = nl.Objective(moments, 1, 0)
    minimum = objective.levenberg_marquardt()
    for model in (nl.first_estimate(moments), minimum.model, objective.random_start(0)):
        assert type(model) is nl.Model
    assert objective.covariance(minimum).shape == (4, 4)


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

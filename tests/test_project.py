"""The docs' samples, the packaging, and the files that must stay in step."""

import json
import os
import re
import runpy
import shlex
import shutil
import socket
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path
from unittest.mock import Mock

import langevin_paper
import nbformat
import noisy_langevin as nl
import pandas as pd
import pytest
import yaml
from langevin_paper.findings import NOT_CONVERGED
from noisy_langevin.commands import rebuild
from noisy_langevin.results.findings import MISFITS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "figures/README.md", *sorted(ROOT.glob("docs/*.md"))]
SAMPLES = [
    pytest.param(language, code, id=f"{page.name}-{number}")
    for page in PAGES
    for number, (language, code) in enumerate(
        re.findall(r"```(\w*)\n(.*?)```", page.read_text("utf-8"), re.S)
    )
    if language != "math" and page.name != "recipes.md"  # which has a test of its own
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty folder but for the notebooks and the stored tables."""
    for name in ("data", "notebooks"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize(("language", "code"), SAMPLES)
def test_samples_in_the_docs_run(folder, cli, monkeypatch, language, code):
    if code.startswith("noisy-langevin figures"):
        monkeypatch.setattr(rebuild, "execute_file", run := Mock())  # other tests run the notebooks
        assert {cli(*shlex.split(line)[1:])[0] for line in code.splitlines()} == {0}
        assert run.called
        return
    if language == "python":
        subprocess.run([sys.executable, "-c", code], check=True)
        return
    if "papermill" in code:
        subprocess.run(["bash", "-ec", code], check=True)
        if "for sigma" in code:  # the figure is drawn from the points that the loop has kept
            tables = sorted(map(pd.read_csv, folder.glob("my-sweep/*.csv")), key=len)
            assert [len(table) for table in tables] == [4, 4, 8]
            assert sorted(tables[2].seconds) == sorted([*tables[0].seconds, *tables[1].seconds])
            assert set(tables[2].process) == {"double well"}
            assert len(list(folder.glob("my-sweep/figure4-*.pdf"))) == 1
        return
    with socket.socket() as probe:  # a free port in place of Dask's usual one
        probe.bind(("127.0.0.1", 0))
        code = code.replace("8786", str(probe.getsockname()[1]))
    servers = []
    try:
        for line in code.splitlines():
            words = shlex.split(line, comments=True)
            if words[-1] == "&":
                servers.append(subprocess.Popen(words[:-1]))
            elif words[0] == "make":  # for real, `make test` would call itself
                subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True)
            elif words[1] in ("fit", "plan") and "--help" not in words:  # spare the imports
                assert cli(*words[1:])[0] == 0
            else:
                subprocess.run(words, check=True)
    finally:
        for server in reversed(servers):
            server.terminate()
            server.wait()


RECIPES = (ROOT / "docs/recipes.md").read_text("utf-8").split("\n## ")[1:]
# What each must find. The rate of escape is 1 / ∫ exp(U/D2) ∫ exp(-U/D2) / D2, by quadrature.
TRUTHS = [4.11e-3 * 60 / 0.2, 0.0590, 0.5, 0.9]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recipe", "truth"),
    list(zip(RECIPES, TRUTHS, strict=True)),
    ids=["trap", "hops", "tracks", "climate"],
)
def test_each_recipe_finds_its_truth(folder, cli, capsys, recipe, truth):
    simulation, analysis, command = re.findall(r"```\w*\n(.*?)```", recipe, re.S)
    names = {}
    exec(simulation + analysis, names)
    capsys.readouterr()
    assert abs(names["value"] - truth) < 3 * names["error"] < truth
    assert names["fit"].verdict == "describes"
    same = json.loads(cli(*shlex.split(command)[1:], "--json")[1])
    assert same["drift"] == pytest.approx(names["fit"].model.drift)


def test_each_kind_of_finding_is_explained_under_the_right_heading():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("lib/**/*.py"))
    kinds = {*re.findall(r'Finding\(\s*"([^"]+)"', source), NOT_CONVERGED} | MISFITS - {"misfit"}
    sections = (ROOT / "docs/findings.md").read_text("utf-8").split("\n## ")[1:3]
    entry = r"### (.+)\s+\*\*Seen:.+\s+\*\*Effect:.+\s+\*\*Try:"
    rejecting, cautioning = (set(re.findall(entry, section)) for section in sections)
    assert (rejecting, cautioning) == (kinds & MISFITS, kinds - MISFITS)


def test_the_site_refuses_broken_links_and_needs_no_network(tmp_path):
    pytest.importorskip("sphinx")
    sound = "#here", "b.html#there", "https://example.org"
    broken = "c.html", "b.html#nowhere", "#there"
    links = "".join(f'<a id="here" href="{link}"></a>' for link in (*sound, *broken))
    (tmp_path / "a.html").write_text(f'{links}<script src="https://example.org/a.js"></script>')
    (tmp_path / "b.html").write_text('<p id="there"></p>')
    found = runpy.run_path(ROOT / "docs/site/build.py")["broken_links"](tmp_path)
    assert [line.split()[-1] for line in found] == [*broken, "https://example.org/a.js"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_docs_quote_the_stored_tables_and_link_to_real_files(page):
    text = page.read_text("utf-8")
    assert runpy.run_path(ROOT / "docs/fill_tables.py")["filled"](text) == text
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_mathematics_keeps_to_what_github_draws():
    """Outside a fence, it drops a backslash before a sign. Jupyter draws nothing within one."""
    for page in [*PAGES, ROOT / "data/README.md"]:
        text = page.read_text("utf-8")
        assert "$" not in re.sub(r"```.*?```", "", text, flags=re.S)
        assert r"\operatorname" not in text
    for path in ROOT.glob("notebooks/**/[!.]*.ipynb"):
        cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "markdown"]
        formulas = re.findall(r"\$\$.*?\$\$|\$.*?\$", "".join(c.source for c in cells), re.S)
        assert [f for f in formulas if re.search(r"\\[^a-zA-Z]|operatorname|[*<>]", f)] == []


@pytest.mark.slow
def test_make_refuses_an_old_python_first_and_replaces_only_a_broken_venv(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    old = tmp_path / "old-python"
    pretence = "import sys; sys.version_info = (3, 10, 13); exec(sys.argv[2])"
    old.write_text(f'#!/bin/sh\nexec "{sys.executable}" -c "{pretence}" "$@"\n')
    old.chmod(0o755)

    def make(python, install="true"):
        command = ["make", ".venv/installed", f"PYTHON={python}", f"INSTALL={install}"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    refused = make(old)
    assert refused.returncode
    assert "PYTHON=" in refused.stderr
    assert not (tmp_path / ".venv").exists()
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/python").symlink_to(old)
    assert "make .venv/installed PINS=" in make(sys.executable, install="false").stderr
    assert make(sys.executable).returncode == 0
    assert (tmp_path / ".venv/bin/python").resolve() != old

    # One that only lacks pip is sound, and keeps what the user has put there.
    subprocess.run([sys.executable, "-m", "venv", "--clear", "--without-pip", tmp_path / ".venv"])
    (tmp_path / ".venv/mine").touch()
    assert make(old).returncode == 0
    assert (tmp_path / ".venv/mine").exists()
    assert list(tmp_path.glob(".venv/lib/*/site-packages/pip"))


def test_the_citation_and_both_packages_name_one_version():
    assert langevin_paper.__version__ == nl.__version__
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == nl.__version__


def test_conda_environment_matches_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    expected = [
        "python" + project["requires-python"],
        *project["dependencies"],
        "pip",
        {"pip": ["-e ."]},
    ]
    assert yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"] == expected


def test_all_that_the_library_and_the_notebooks_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    required = project["dependencies"] + project["optional-dependencies"]["dask"]
    declared = {name.partition(">")[0].replace("-", "_") for name in required}
    sources = [path.read_text("utf-8") for path in ROOT.glob("lib/**/*.py")]
    for path in ROOT.glob("notebooks/**/[!.]*.ipynb"):
        sources += [c.source for c in nbformat.read(path, 4).cells if c.cell_type == "code"]
    imports = re.findall(r"(?m)^ *(?:import (\w+)|from (\w+)[\w.]* import )", "\n".join(sources))
    imported = {"".join(names).lower() for names in imports} - sys.stdlib_module_names
    assert imported - declared == {"langevin_paper", "noisy_langevin"}


@pytest.mark.slow
def test_the_wheel_finds_its_own_notebooks(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, ROOT], check=True
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    code = "from noisy_langevin.studies import *; print(PROJECT); noise_sweep().notebook()"
    found = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path / "site", text=True)
    project = Path(found.strip())
    assert project.is_relative_to(tmp_path)
    assert len(list(project.glob("notebooks/[0-9]*.ipynb"))) == 14
    assert (project / "data/benchmarks/peers.csv").exists()
    for package in ("langevin_paper", "noisy_langevin"):
        assert "font.size" in (tmp_path / "site" / package / "journal.mplstyle").read_text("utf-8")


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/[0-9]*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_are_stored_with_their_figures(path):
    outputs = [out for cell in nbformat.read(path, 4).cells for out in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(output.get("name") == "stderr" for output in outputs)

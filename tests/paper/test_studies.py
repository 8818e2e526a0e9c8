"""Stored tables: they always open, and are stale only once their numbers would change."""

import shutil
import subprocess
import sys
from pathlib import Path

import langevin_paper as paper
import nbformat
import numpy as np
import pandas as pd
import pytest
from langevin_paper import probes
from noisy_langevin import studies

ROOT = Path(__file__).parents[2]
DATA = ROOT / "data"
RELEASED = ROOT / "tests/released/sweep.csv"


@pytest.mark.parametrize("study", studies.PAPER_STUDIES, ids=lambda study: study.name)
def test_the_papers_tables_are_current(study, caplog):
    assert set(studies.load_table(study.name, DATA).key) == set(study.keys())
    assert not caplog.messages


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["sweep", "sweep-h0123456789"])
def test_a_released_table_opens_whole_with_a_notice(tmp_path, caplog, name):
    shutil.copy(RELEASED, tmp_path / f"{name}.csv")
    pd.testing.assert_frame_equal(studies.load_table(name, tmp_path), pd.read_csv(RELEASED))
    (notice,) = caplog.messages
    assert f"{name}.csv is stale" in notice
    assert str(tmp_path) not in notice


def test_only_a_complete_and_current_table_opens_in_silence(tmp_path, caplog):
    table = pd.read_csv(DATA / "sweep.csv")
    for name in ("sweep", "sweep-h0123456789"):
        table.to_csv(tmp_path / f"{name}.csv")
        studies.load_table(name, tmp_path)
    assert not caplog.messages
    table.head(359).to_csv(tmp_path / "sweep.csv")
    assert len(studies.load_table("sweep", tmp_path)) == 359
    assert "incomplete" in caplog.text


def test_no_table_at_all(tmp_path):
    (tmp_path / "sweep.csv").touch()
    with pytest.raises(ValueError, match="not a table"):
        studies.load_table("sweep", tmp_path)
    with pytest.raises(ValueError, match=r"missing .*sweep.*figures 5"):
        studies.load_table("starts", tmp_path)


@pytest.mark.parametrize(
    "change",
    [
        {"n": 999_999},
        {"drift": [1, -2]},
        {"diffusion": [1]},
        {"dt": 0.02},
        {"methods": ["lm"]},
        {"seed": 1},
    ],
)
def test_other_settings_get_a_table_of_their_own(change):
    changed, papers = studies.noise_sweep(**change), studies.noise_sweep()
    assert changed.name.startswith("sweep-")
    assert not set(changed.keys()) & set(papers.keys())


def test_a_study_names_its_worker_by_its_file():
    study = studies.Study("mine", "starts.ipynb", [], figure=5)
    assert study.notebook() == (ROOT / "notebooks/workers/starts.ipynb").read_text("utf-8")


def test_the_papers_settings_spelt_out_are_the_papers_sweep():
    methods = ["annealing", "lm", "first", "lm"]
    study = studies.noise_sweep(drift=[1.0, -1.0], dt=1e-2, methods=methods)
    assert study is studies.PAPER_STUDIES[0]


@pytest.fixture
def probing_anew():
    probes._probe.cache_clear()
    yield
    probes._probe.cache_clear()


@pytest.mark.usefixtures("probing_anew")
@pytest.mark.parametrize(("factor", "stale"), [(1.05, True), (1 + 1e-9, False)])
def test_more_noise_makes_tables_stale_and_rounding_does_not(monkeypatch, caplog, factor, stale):
    def noisier(*arguments, simulate=paper.simulate, **options):
        x, y = simulate(*arguments, **options)
        return x, x + factor * (y - x)

    monkeypatch.setattr(paper, "simulate", noisier)
    for study in studies.PAPER_STUDIES:
        assert len(studies.load_table(study.name, DATA))
        assert (f"{study.name}.csv is stale" in caplog.text) == stale


@pytest.mark.usefixtures("probing_anew")
def test_the_probe_has_as_many_bins_as_the_papers_series(monkeypatch, caplog):
    monkeypatch.setattr(paper.moments, "_MOST_BINS", paper.moments._MOST_BINS - 5)
    studies.load_table("sweep", DATA)
    assert "sweep.csv is stale" in caplog.text


def worker_of(*sources):
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    cells[1].metadata.tags = ["parameters"]
    return nbformat.writes(nbformat.v4.new_notebook(cells=cells))


def test_a_worker_may_choose_the_settings_of_its_probe():
    rows = "rows = [{'size': float(n), 'step': dt}]"
    assert probes.code_of(worker_of("", "n = 1", rows), "lm") == "20000 0.01;"
    assert probes.code_of(worker_of("probe = {'n': 7}", "n = 1", rows), "lm") == "7 0.01;"


@pytest.mark.parametrize("cell", ["%time rows = []", "rows = []\nstore_point(rows)"])
def test_a_worker_that_cannot_be_probed_is_told_what_it_needs(cell):
    with pytest.raises(ValueError, match="without %magics, and call store_point in a cell of its"):
        probes.code_of(worker_of("", "n = 1", cell), "lm")


@pytest.mark.usefixtures("probing_anew")
def test_a_table_opens_while_the_code_is_broken(monkeypatch, caplog):
    monkeypatch.delattr(paper, "simulate")
    assert len(studies.load_table("sweep", DATA)) == 360
    assert "perhaps stale" in caplog.text


def test_an_estimate_may_move_by_a_twentieth_of_its_error_but_no_finding_may_change():
    notebook = studies.noise_sweep().notebook()
    code = probes.code_of(notebook, "lm")
    numbers = np.array(code.partition(";")[0].split(), dtype=float)

    def with_d11_moved(errors):
        moved = numbers + errors * numbers[8] * (np.arange(len(numbers)) == 2)
        return " ".join(map(str, moved)) + ";"

    assert probes.is_current(with_d11_moved(0.04), notebook, "lm")
    for other in (with_d11_moved(0.06), code + "long lags", "1 " + code, "h93dac783fe", np.nan):
        assert not probes.is_current(other, notebook, "lm")


@pytest.mark.slow
def test_edits_to_the_source_count_only_if_they_change_numbers(tmp_path):
    for folder in ("lib", "notebooks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)

    def stale_after(*edits):
        for file, old, new in edits:
            path = tmp_path / "lib/langevin_paper" / file
            assert old in path.read_text("utf-8")
            path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
        code = "import sys; from langevin_paper.tables import load_table\n"
        code += "for name in ('sweep', 'starts'): load_table(name, sys.argv[1])"
        command = [sys.executable, "-c", code, DATA]
        done = subprocess.run(command, cwd=tmp_path / "lib", capture_output=True, text=True)
        assert done.returncode == 0
        return [line.partition(".csv is stale")[0] for line in done.stderr.splitlines()]

    reworded = "moments.py", "Too few pairs", "Not enough pairs"
    renamed = "moments.py", "grand_total", "sum_of_z"
    unused = "simulation.py", "def divergence(", "def unused():\n    pass\n\n\ndef divergence("
    assert stale_after(reworded, renamed, unused) == []
    larger_m2 = "objective.py", "2 * diffusion / norm", "2.1 * diffusion / norm"
    assert stale_after(larger_m2) == ["Notice: sweep", "Notice: starts"]


def test_a_suffix_tells_other_settings_but_not_other_spellings():
    published = {"drift": [1, -1], "n": 1000}
    assert studies.suffix(published, {"drift": np.array([1.0, -1]), "n": 1e3, "other": 5}) == ""
    others = {studies.suffix(published, published | {"n": n}) for n in (1000, 1001, 1002)}
    assert len(others) == 3


def test_the_folders_are_found_from_anywhere_in_a_project(tmp_path, monkeypatch):
    (tmp_path / "project/notebooks/workers").mkdir(parents=True)
    (tmp_path / "project/notebooks/01_noisy_series.ipynb").touch()
    for start in ("project", "project/notebooks", "project/notebooks/workers"):
        monkeypatch.chdir(tmp_path / start)
        assert studies.data_file("new.csv") == tmp_path / "project/data/new.csv"
    monkeypatch.chdir(tmp_path)
    assert studies.data_file("new.csv") == tmp_path / "data/new.csv"
    assert studies.data_file("sweep.csv") == DATA / "sweep.csv"

import os
import socket
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import noisy_langevin as nl
import pandas as pd
import pytest
from distributed import LocalCluster
from noisy_langevin import studies
from noisy_langevin.commands import sweep
from noisy_langevin.commands.execution import NotebookError, execute

DATA = Path(__file__).parents[2] / "data"
SMALL = ["--sigma", "0.2", "0.4", "0.6", "0.8", "--realizations", "1", "--n", "20000"]


def table_in(directory):
    (path,) = Path(directory).glob("sweep-*.csv")
    return pd.read_csv(path)


def wait_for_a_point(directory):
    deadline = time.monotonic() + 200
    while not list(Path(directory).glob("sweep-*.csv")) and time.monotonic() < deadline:
        time.sleep(0.05)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    out = tmp_path_factory.mktemp("local")
    sweep.run(studies.noise_sweep([0.2, 0.4, 0.6, 0.8], 1, 20_000), out, jobs=2)
    return table_in(out).drop(columns="seconds")


@pytest.mark.parametrize(
    "study", studies.PAPER_STUDIES + studies.SLOW_STUDIES, ids=lambda s: s.name
)
def test_committed_tables_are_current(study):
    assert studies.load_table(study.name, DATA).key.nunique() == len(study.points)


@pytest.mark.parametrize("method", ["lm", "annealing"])
def test_a_committed_row_is_recomputed(method):
    rows = studies.load_table("sweep", DATA).set_index(["sigma_in", "realization", "method"])
    row = rows.loc[0.7, 3, method]
    _, y = nl.simulate(nl.Model([1, -1], [1, -1, 1], 0.7), row.n, row["dt"], rng=[row.seed, 3])
    fit = nl.reconstruct(y, row["dt"], method, rng=[row.seed, 3, 1])
    # Another processor rounds differently, which sends annealing down another path.
    assert (abs(fit.model.vector - row[fit.model.names]) < 0.05 * fit.stderr.vector).all()


def test_killed_sweep_resumes_and_spares_the_papers_table(cli, local, tmp_path):
    (tmp_path / "sweep.csv").write_bytes((DATA / "sweep.csv").read_bytes())
    command = ["sweep", *SMALL, "--out", tmp_path, "--jobs", "1"]
    with subprocess.Popen(
        [sys.executable, "-m", "noisy_langevin", *command], stderr=subprocess.DEVNULL
    ) as process:
        wait_for_a_point(tmp_path)
        process.kill()
    before = table_in(tmp_path)
    assert 0 < len(before) < len(local)
    assert cli(*command)[0] == 0
    after = table_in(tmp_path)
    pd.testing.assert_frame_equal(after.head(len(before)), before)  # run times too: not redone
    pd.testing.assert_frame_equal(after.drop(columns="seconds"), local)
    assert (tmp_path / "sweep.csv").read_bytes() == (DATA / "sweep.csv").read_bytes()


def test_other_code_or_settings_are_never_current(monkeypatch, caplog):
    assert not set(studies.noise_sweep(n=999_999).keys()) & set(studies.noise_sweep().keys())
    monkeypatch.setattr(studies, "code_digest", lambda: "edited")
    assert len(studies.load_table("sweep", DATA)) == 360
    assert "stale" in caplog.text


def test_only_changes_of_behaviour_count():
    code = 'def f(x):\n    """Doc."""\n    return x + 1\n'
    assert studies._syntax(code) == studies._syntax(
        code.replace("Doc", "New").replace("1", "(1)  # why")
    )
    assert studies._syntax(code) not in {
        studies._syntax(code.replace(*edit)) for edit in ("12", "+-")
    }


def test_a_failing_point_is_reported_and_the_others_finish(tmp_path):
    study = studies.noise_sweep([0.2, 0.4], 1, 20_000)
    study = replace(study, points=[study.points[0] | {"n": 20}, study.points[1]])
    with pytest.raises(NotebookError, match=r"σ = 0\.2: ValueError: The series is too short"):
        sweep.run(study, tmp_path)
    assert set(table_in(tmp_path).sigma_in) == {0.4}
    assert len(list(tmp_path.glob("failed/*.ipynb"))) == 1


def test_a_misspelt_parameter_is_an_error(tmp_path):
    with pytest.raises(ValueError, match="sigma_inn"):
        execute(studies.noise_sweep().notebook(), {"sigma_inn": 1}, tmp_path)


def test_dask_gives_the_same_estimates_when_a_worker_is_killed(cli, local, tmp_path):
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster:
        address, home = cluster.scheduler_address, tmp_path / "elsewhere"
        home.mkdir()
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            "127.0.0.1",
        ]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL) for _ in range(2)]
        killer = threading.Thread(target=lambda: (wait_for_a_point(tmp_path), workers[0].kill()))
        try:
            cluster.wait_for_workers(2, timeout=120)
            killer.start()
            assert cli("sweep", *SMALL, "--out", tmp_path, "--scheduler", address)[0] == 0
            assert [worker.poll() is None for worker in workers] == [False, True]
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    pd.testing.assert_frame_equal(table_in(tmp_path).drop(columns="seconds"), local)
    assert not os.listdir(home)


def test_an_unreachable_scheduler(cli, tmp_path):
    with socket.socket() as closed:  # ours, and not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        status, _, err = cli("sweep", *SMALL, "--out", tmp_path, "--scheduler", address)
    assert status == 2
    assert "No Dask scheduler answers" in err

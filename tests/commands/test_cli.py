import html
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import Mock

import nbformat
import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def file(ou, tmp_path):
    np.savetxt(tmp_path / "y.txt", ou)
    return tmp_path / "y.txt"


def test_json_round_trip(cli, file, tmp_path):
    status, out, err = cli("fit", file, "--dt", 0.1, "--json")
    assert (status, err) == (0, "")
    record = json.loads(out)
    assert [record[key] for key in ("format", "n", "dt", "method")] == [1, 5000, 0.1, "likelihood"]
    assert set(record["stderr"]) == {"sigma", "drift", "diffusion"}
    (tmp_path / "fit.json").write_text(out, encoding="utf-16")  # as PowerShell redirects it
    fit = nl.Fit.load(tmp_path / "fit.json")
    assert json.loads(fit.to_json()) == record
    assert len(nl.simulate(fit.model, 100, fit.dt, rng=0)[1]) == 100

    slower = json.loads(cli("fit", file, "--dt", 10, "--json")[1])
    assert slower["sigma"] == record["sigma"]
    assert np.allclose(np.multiply(slower["drift"], 100), record["drift"])


def test_stored_format_1_still_loads():
    path = Path(__file__).parents[1] / "released" / "fit_format_1.json"
    stored, fit = json.loads(path.read_text(encoding="utf-8")), nl.Fit.load(path)
    assert fit.model.drift.tolist() == stored["drift"]
    assert fit.stderr.diffusion == pytest.approx(stored["stderr"]["diffusion"])


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"format": 2}'])
def test_loading_other_files(tmp_path, text):
    (tmp_path / "fit.json").write_text(text)
    with pytest.raises(ValueError, match=r"fit\.json"):
        nl.Fit.load(tmp_path / "fit.json")


def test_display(cli, file):
    out = cli("fit", file, "--dt", 0.1, "--every", 2, "--compare-degrees", "--drift-degree", 1)[1]
    for words in (
        "delta_bic",
        "column 0",
        "2,500 samples used, 0 missing, dt = 0.2",
        "Itô",
        "d20",
        "±",
    ):
        assert words in out


@pytest.mark.parametrize("method", ["likelihood", "lm", "annealing"])
@pytest.mark.parametrize("n", [0, 1, 50, 100, 500])
def test_short_series(cli, ou, file, n, method):
    np.savetxt(file, ou[:n])
    status, out, err = cli("fit", file, "--dt", 0.1, "--method", method, "--json")
    if status:
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert n < 500
    else:
        assert any("short" in warning for warning in json.loads(out)["warnings"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv", "--dt", 1], "No such file"),
        (["fit", ".", "--dt", 1], "directory"),
        (["fit", "y.txt", "--dt", -1], "dt must"),
        (["fit", "y.txt", "--dt", "soon"], "--dt"),
        (["fit", "y.txt", "--dt", 1, "--time-column", 0], "not both"),
        (["fit", "y.txt", "--dt", 1, "--drift-degree", 500], "--drift-degree"),
        (["fit", "y.txt", "--dt", 1, "--report", "y.txt"], "exists"),
        (["sweep", "--sigma", -1], "sigma"),
        (["sweep", "--n", 1e12], "--n"),
        (["sweep", "--jobs", 0], "--jobs"),
        ([], "COMMAND"),
    ],
)
def test_bad_input_gives_one_line(cli, file, monkeypatch, arguments, message):
    monkeypatch.chdir(file.parent)
    status, out, err = cli(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.slow
def test_report_keeps_names_as_text(cli, ou, tmp_path, monkeypatch):
    (tmp_path / "matplotlibrc").write_text("no.such.key: 1")  # its notice must not open the page
    monkeypatch.setenv("MATPLOTLIBRC", str(tmp_path))
    monkeypatch.setenv("MPLBACKEND", "Agg")  # which must not keep the figures off the page
    name = '=<b>$x$ "it\'s" {0}\\'
    file, out = tmp_path / "$(a) '<i>' {b}.csv", tmp_path / "{report} $HOME"
    pd.DataFrame({name: ou, "other": ou[::-1]}).to_csv(file, index=False)
    status, text, _ = cli("fit", file, "--column", name, "--dt", 0.1, "--json", "--report", out)
    assert status == 0
    figures = {
        f"{f}.{kind}"
        for f in ("series", "coefficients", "validation", "checks")
        for kind in ("pdf", "png")
    }
    assert {p.name for p in out.iterdir()} == figures | {
        "report.ipynb",
        "report.html",
        "fit.json",
        "table.csv",
        "curves.csv",
        "denoised.csv",
    }
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;" in page
    assert page.count("data:image/png") >= 4
    assert not any(markup in page for markup in ("<b>$", "<i>'", "simulated"))
    shown = html.unescape(re.sub("<[^>]*>", "", page[page.index("<body") :]))
    assert shown.split("series?")[1].lstrip().startswith("Grade")
    assert "The triangles come from the lags" in shown
    assert "systematic" in json.loads(text)
    assert f"noisy-langevin {nl.__version__}" in shown
    command = re.search(r"Command\s*(noisy-langevin .*)", shown)[1]
    assert shlex.split(command)[1:5] == ["fit", str(file), "--column", name]
    cells = nbformat.read(out / "report.ipynb", 4).cells
    given = {}
    exec(
        next(c.source for c in cells if "injected-parameters" in c.metadata.get("tags", ())), given
    )
    assert (given["files"], given["reading"]["column"]) == ([str(file)], name)

    fit = nl.Fit.load(out / "fit.json")
    assert fit.model.sigma == json.loads(text)["sigma"]
    assert np.allclose(pd.read_csv(out / "denoised.csv")["mean"], nl.denoise(ou, 0.1, fit.model)[0])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--drift spline --drift-degree 3", "--drift spline or --drift-degree, not both"),
        ("--diffusion spline --diffusion-degree 0", "--diffusion-degree, not both"),
        ("--diffusion spline --compare-degrees", "cannot go with --diffusion spline"),
        ("--drift x**2", "invalid choice"),
        ("--exposure 1/2", 'exposure, unless "fit", must be'),
        ("--exposure 2", "longer than"),
        ("--sigma -1", "sigma must"),
        ("--period 0", "period must"),
        ("--method lm --sigma 0", "cannot use --sigma"),
        ("--method lm --noise correlated --compare-degrees", "cannot use --noise"),
        ("--method annealing --drift spline --period 7", "cannot use --drift or --period"),
    ],
)
def test_options_that_cannot_be_met_are_refused(cli, file, flags, message):
    status, out, err = cli("fit", file, "--dt", 1, *flags.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.fixture
def light_curve(tmp_path):
    """A table with uneven times and error bars, and the arguments that read it."""
    rng = np.random.default_rng(3)
    times, errors = 500 + np.cumsum(rng.uniform(0.05, 0.5, 1500)), rng.uniform(0.1, 0.6, 1500)
    y = nl.simulate(nl.Model([0, -1], [1], 0.2), times=times, errors=errors, rng=3)[1]
    table = pd.DataFrame({"day": times, "flux": y, "bar": errors})
    table.to_csv(tmp_path / "curve.csv", index=False)
    return table, ("fit", tmp_path / "curve.csv", "--time-column", "day", "--error-column", "bar")


@pytest.mark.slow
def test_uneven_times_and_error_bars_reach_the_fit_and_its_report(cli, light_curve, tmp_path):
    table, arguments = light_curve
    degrees = "--drift-degree", 1, "--diffusion-degree", 0, "--compare-degrees"
    status, out, _ = cli(*arguments, *degrees, "--sigma", 0.2, "--report", tmp_path / "report")
    assert status == 0
    assert "at uneven times" in out
    assert "dt =" not in out
    assert re.search(r"sigma +0\.2 \(given\)", out)
    fit = nl.Fit.load(tmp_path / "report" / "fit.json")
    assert abs(fit.model.drift[1] + 1) < 3 * fit.stderr.drift[1]
    assert abs(fit.model.diffusion[0] - 1) < 3 * fit.stderr.diffusion[0]
    compared = float(out.splitlines()[1].split()[2])
    assert compared == pytest.approx(fit.log_likelihood, abs=0.2)

    denoised = pd.read_csv(tmp_path / "report" / "denoised.csv")
    mean, _ = nl.denoise(table.flux, None, fit.model, times=table.day, errors=table.bar)
    assert list(denoised) == ["trajectory", "time", "y", "mean", "sd", "stamp"]
    assert np.allclose(denoised["stamp"], table.day)
    assert np.allclose(denoised["time"], table.day - table.day[0])
    assert np.allclose(denoised["mean"], mean)


def test_the_papers_methods_refuse_uneven_times_and_error_bars(cli, light_curve):
    status, _, err = cli(*light_curve[1], "--method", "lm")
    assert status == 2
    assert "--error-column or the uneven times" in err


@pytest.mark.slow
def test_shapes_and_the_instrument_combine_in_a_report(cli, tmp_path):
    ring = nl.Model(lambda x: 0.5 - np.sin(x), [0.5], 0.1, exposure=0.1, period=2 * np.pi)
    np.savetxt(tmp_path / "y.txt", [nl.simulate(ring, 1000, 0.1, rng=k)[1] for k in (0, 1)])
    flags = "--dt 0.1 --trajectories rows --period 6.283185 --drift spline --diffusion-degree 0"
    flags += " --exposure fit --sigma 0.1 --json"
    status, out, _ = cli("fit", tmp_path / "y.txt", *flags.split(), "--report", tmp_path / "out")
    record = json.loads(out)
    assert (status, record["format"], record["period"], record["sigma"]) == (0, 2, 6.283185, 0.1)
    assert record["drift"]["basis"] == "splines"
    assert abs(record["exposure"] - 0.1) < 3 * record["stderr"]["exposure"]
    denoised = pd.read_csv(tmp_path / "out" / "denoised.csv")
    assert denoised.groupby("trajectory")["time"].max().tolist() == pytest.approx([99.9, 99.9])
    assert abs(denoised["mean"] - denoised["y"]).max() < 1


def test_version(cli, capsys):
    with pytest.raises(SystemExit, match="0"):
        cli("--version")
    assert capsys.readouterr().out == f"noisy-langevin {nl.__version__}\n"


def test_the_report_is_written_though_nobody_reads_the_output(cli, file, tmp_path, monkeypatch):
    monkeypatch.setattr("noisy_langevin.commands.report.write_report", write_report := Mock())
    reader, writer = os.pipe()
    os.close(reader)  # as `head` does
    with open(writer, "w") as pipe, redirect_stdout(pipe), redirect_stderr(pipe):
        status = cli("fit", file, "--dt", 0.1, "--diffusion-degree", 0, "--report", tmp_path)[0]
    assert (status, write_report.called) == (0, True)


@pytest.mark.slow
def test_a_machine_with_no_cache_folder_and_a_windows_code_page(tmp_path):
    lib = Path(nl.__file__).parents[1]
    shutil.copytree(lib, tmp_path, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    for module in tmp_path.rglob("__init__.py"):  # a file in the way stops even the root user
        module.with_name("__pycache__").touch()
    package = tmp_path / "langevin_paper"
    nowhere = dict.fromkeys(
        ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), f"{package}/plotting.py/no"
    )
    code = (
        "from langevin_paper import compilation; import numpy; "
        "print(compilation.__file__, compilation.horner(numpy.array([1.0, 2.0]), 3.0)); "
        "from noisy_langevin.commands.cli import main; main(['sweep', '--help'])"
    )
    environment = os.environ | nowhere | {"PYTHONIOENCODING": "cp1252", "COLUMNS": "200"}
    out = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
    assert f"{package / 'compilation.py'} 7.0".encode() in out
    assert b"for each sigma (default" in out


@pytest.mark.slow
def test_denoised_table_keeps_stamps_and_tracks_but_runs_no_formula(cli, ou, tmp_path):
    names = {"=1+1": "'=1+1", "@A1": "'@A1", "-2+3": "'-2+3", "a;+b": "a;'+b", "-7": "-7", "c": "c"}
    dates = pd.date_range("2024-03-01", periods=200, freq="h")
    table = pd.DataFrame({"cell": np.repeat(list(names), 200), "when": np.tile(dates, 6)})
    table.assign(x=ou[:1200]).to_csv(tmp_path / "tracks.csv", index=False)
    flags = "--column x --time-column when --track-column cell --diffusion-degree 0 --report"
    assert cli("fit", tmp_path / "tracks.csv", *flags.split(), tmp_path / "out")[0] == 0
    denoised = pd.read_csv(tmp_path / "out" / "denoised.csv", parse_dates=["stamp"])
    for number, safe in enumerate(names.values()):
        track = denoised[denoised["track"] == safe]
        assert track["stamp"].tolist() == dates.tolist()
        assert track["y"].tolist() == pytest.approx(ou[200 * number : 200 * (number + 1)])

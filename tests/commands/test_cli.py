import json
from pathlib import Path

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


def test_report_keeps_names_as_text(cli, ou, tmp_path):
    name = '=<b>$x$ "it\'s" {0}\\'
    file, out = tmp_path / "$(a) '<i>' {b}.csv", tmp_path / "{report} $HOME"
    pd.DataFrame({name: ou, "other": ou[::-1]}).to_csv(file, index=False)
    status, text, _ = cli("fit", file, "--column", name, "--dt", 0.1, "--json", "--report", out)
    assert status == 0
    figures = {
        f"{f}.{kind}" for f in ("series", "coefficients", "checks") for kind in ("pdf", "png")
    }
    assert {p.name for p in out.iterdir()} == figures | {
        "report.ipynb",
        "report.html",
        "fit.json",
        "denoised.csv",
    }
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;" in page
    assert not any(markup in page for markup in ("<b>$", "<i>'", "simulated"))
    cells = nbformat.read(out / "report.ipynb", 4).cells
    given = {}
    exec(
        next(c.source for c in cells if "injected-parameters" in c.metadata.get("tags", ())), given
    )
    assert (given["files"], given["reading"]["column"]) == ([str(file)], name)

    fit = nl.Fit.load(out / "fit.json")
    assert fit.model.sigma == json.loads(text)["sigma"]
    assert np.allclose(pd.read_csv(out / "denoised.csv")["mean"], nl.denoise(ou, 0.1, fit.model)[0])


def test_a_slow_fit_says_so_without_spoiling_the_json(cli, ou, tmp_path, monkeypatch):
    monkeypatch.setattr("noisy_langevin.commands.cli._PATIENCE", 0)
    np.save(tmp_path / "y.npy", ou)
    status, out, err = cli("fit", tmp_path / "y.npy", "--dt", 0.1, "--json")
    assert (status, json.loads(out)["n"]) == (0, len(ou))
    assert "Still fitting" in err

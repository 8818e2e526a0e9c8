"""systematic_errors, and how the command prints and saves what it finds."""

import json
import os
import signal
import subprocess
import sys
import time

import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from noisy_langevin.assessment import systematic
from noisy_langevin.reconstruction.conclusions import shifts_of
from references import correlated_noise, exact_ou, linear_path, swinging
from scipy.signal import lfilter

N, DT = 20_000, 0.05
T = DT * np.arange(N)
LINEAR = {"diffusion_degree": 0}
X = linear_path(T, np.random.default_rng(0))
NOISE = np.random.default_rng(1).normal(0, 0.3, N)
WRONG = {
    "correlated noise": X + correlated_noise(N, 0.3, 0.5, np.random.default_rng(2)),
    "a sensor that lags": lfilter([0.4], [1, -0.6], X) + NOISE / 10,
    "a trend": X + NOISE + np.linspace(0, 3, N),
    "a slow part": X + NOISE + linear_path(T, np.random.default_rng(3), 0.1, 0.06),
}


@pytest.mark.parametrize("options", [LINEAR, {}, {"drift_degree": 3}])
def test_a_sound_fit_keeps_its_numbers_and_gets_no_systematic_error(options):
    y = (X + NOISE)[:6000]
    table, (values, errors) = (
        nl.systematic_errors(y, DT, **options),
        nl.reconstruct(y, DT, **options).summary(),
    )
    assert list(table.index) == ["rate", "diffusion", "sigma"]
    assert table.to_dict("list") == {
        "value": values[1:].tolist(),
        "error": errors[1:].tolist(),
        "systematic": [0] * 3,
        "cause": [""] * 3,
    }


@pytest.mark.parametrize("kind", WRONG)
def test_the_widened_interval_holds_the_true_rate(kind):
    value, error, shift, cause = nl.systematic_errors(WRONG[kind], DT, **LINEAR).loc["rate"]
    assert 3 * error < abs(value - 1) < 2 * np.hypot(error, shift) < 6 * abs(value - 1)
    assert cause


def test_the_shift_to_the_model_that_a_finding_names_is_that_of_a_plain_fit(monkeypatch):
    monkeypatch.setattr(systematic, "LONGEST", 0)  # no thinning
    y = X + NOISE + 0.5 * np.sin(2 * np.pi * np.arange(N) / 3)
    fit = nl.reconstruct(y, DT, **LINEAR)
    rival = nl.reconstruct(y, DT, **LINEAR, **fit.findings[0].options)
    row = nl.systematic_errors(y, DT, **LINEAR).loc["sigma"]
    assert row.systematic == pytest.approx(fit.model.sigma - rival.model.sigma)
    assert row.cause.startswith("fitting with --cycle 0.15")


def test_a_change_shows_in_the_halves():
    rng = np.random.default_rng(4)
    y = linear_path(T, rng, diffusion=np.where(T.mean() > T, 0.5, 1.5)) + NOISE
    row = nl.systematic_errors(y, DT, **LINEAR).loc["diffusion"]
    assert row.systematic == pytest.approx(0.5, abs=0.15)
    assert "half alone" in row.cause


def test_a_calm_half_is_not_surer_than_half_of_the_samples_allow():
    y = linear_path(T, np.random.default_rng(4), diffusion=np.where(T.mean() > T, 0.5, 1.5))
    parts = systematic.Parts(y + NOISE, DT, LINEAR)
    errors = nl.reconstruct(y + NOISE, DT, **LINEAR).summary()[1]
    table = pd.DataFrame({"value": 1.0, "error": errors}, list(parts.quantities))
    calm, _ = dict(systematic._refits_of_parts(parts, table, longest=0)).values()
    assert (calm[1] >= np.sqrt(2) * errors).all()


def test_inertia_adds_the_frequency_and_free_motion_has_no_rate():
    rng = np.random.default_rng(5)
    y = rng.normal(swinging([0, -4], [0.5], 0.25, 6000, DT, rng)[0], 0.1)
    table = nl.systematic_errors(y, DT, inertia=True)
    assert (abs(table.value - [0.5, 0.25, 0.1, 2]) < 4 * table.error).all()
    assert list(table.index) == ["rate", "diffusion", "sigma", "frequency"]
    assert np.isnan(nl.systematic_errors(np.cumsum(NOISE), 1, drift_degree=0, **LINEAR).value.rate)


def test_the_shortest_series_gets_its_table():
    assert not nl.systematic_errors((X + NOISE)[:500:5], 5 * DT).systematic.any()


def test_a_shift_is_judged_by_the_difference_of_the_variances():
    values, errors = np.array([11.3, 11.1, np.nan]), np.full(3, 0.5)
    assert shifts_of(values, errors, 10, 0.3) == pytest.approx([1.3, 0, 0])


@pytest.fixture
def saved(tmp_path):
    def save(y):
        np.save(tmp_path / "y.npy", y)
        return "fit", tmp_path / "y.npy", "--dt", DT, "--diffusion-degree", 0

    return save


def test_the_command_prints_the_grade_then_the_numbers_then_the_advice(cli, saved):
    y = X + 0.5 * NOISE + correlated_noise(N, 0.3, 0.4, np.random.default_rng(6))
    out = " ".join(cli(*saved(y))[1].split())
    assert out.startswith("Grade: Close. The model reproduces the series within")
    assert out.index("small misfit") < out.index("d20") < out.index("Try --noise correlated")
    assert "does not describe" not in out
    assert "mean D2" not in out


def test_the_json_holds_both_and_loads_whole(cli, saved, tmp_path):
    y = WRONG["correlated noise"]
    text = cli(*saved(y), "--systematic", "--json")[1]
    record = json.loads(text)
    assert (record["format"], record["verdict"]) == (1, "does not describe")
    assert record["systematic"] == nl.systematic_errors(y, DT, **LINEAR).to_dict("index")
    (tmp_path / "fit.json").write_text(text)
    fit = nl.load_fit(tmp_path / "fit.json")
    assert record["validation"]["mismatch"] == nl.validate(y, DT, fit).mismatch
    assert json.loads(fit.to_json()) == record
    assert f"{fit}\n" == cli(*saved(y), "--systematic")[1]
    assert fit.table().value["mean D2"] == record["systematic"]["diffusion"]["value"]


@pytest.mark.slow
@pytest.mark.parametrize("sign", ["fit.json", "*/series.png"])  # of the refits, or of the notebook
def test_an_interrupted_report_keeps_the_fit_and_shows_no_traceback(saved, tmp_path, sign):
    words = [
        sys.executable,
        "-m",
        "noisy_langevin",
        *saved(X + NOISE),
        "--auto",
        "--report",
        tmp_path,
    ]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    # A shell's background job ignores Ctrl-C, and would pass that on.
    pipes["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(list(map(str, words)), env=environment, **pipes) as run:
        while not list(tmp_path.glob(sign)) and run.poll() is None:
            time.sleep(0.02)
        run.send_signal(signal.SIGINT)
        err = run.communicate()[1]
    assert (run.returncode, "Trying" in err, "Traceback" in err) == (130, True, False)
    assert not (tmp_path / "report.html").exists()
    assert nl.load_fit(tmp_path / "fit.json").verdict == "describes"


@pytest.mark.slow
def test_several_variables_get_a_report(cli, tmp_path):
    rng = np.random.default_rng(7)
    table = pd.DataFrame({name: exact_ou(4000, DT, 0.3, rng) for name in ("$u", "<b>v")})
    table.to_csv(tmp_path / "y.csv", index=False)
    flags = "--columns", "0,1", "--dt", DT, "--drift-degree", 1, "--report", tmp_path / "new"
    assert cli("fit", tmp_path / "y.csv", *flags)[0] == 0
    page = (tmp_path / "new/report.html").read_text(encoding="utf-8")
    assert ("<b>v" in page, "Close." in page) == (False, True)
    assert {path.stem for path in tmp_path.glob("new/*.png")} == {"validation", "coefficients"}
    assert nl.load_fit(tmp_path / "new/fit.json").names == list(table)

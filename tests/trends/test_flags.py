"""The command's flags for series that change."""

import json

import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from references import exact_ou

N = 3000
FIT = "--column", "bead", "--time-column", "time", "--diffusion-degree", 0


@pytest.fixture
def file(tmp_path):
    """A bead with a rate of 50 and D2 = 0.2, in a trap that moves steadily."""
    t = np.arange(N) / 150
    bead = t / 2 + np.sqrt(0.2 / 50) * exact_ou(N, 1 / 3, 0.2, np.random.default_rng(0))
    table = pd.DataFrame({"time": t, "trap": t / 2, "bead": bead, "name": np.where(t < 10, *"ba")})
    table.to_csv(tmp_path / "trap.csv", index=False)
    return tmp_path / "trap.csv"


def test_a_moving_trap_calls_for_a_trend(cli, file):
    assert "--trend 1" in " ".join(cli("fit", file, *FIT)[1].split())


@pytest.mark.parametrize("flags", ["--trend 1", "--trend spline", "--covariate trap"])
def test_a_moving_trap_is_taken_off(cli, file, flags):
    record = json.loads(cli("fit", file, *FIT, *flags.split(), "--json")[1])
    assert [record["drift"][1], *record["diffusion"]] == pytest.approx([-50, 0.2], rel=0.15)
    assert record["warnings"] == []


def test_a_recording_stands_for_y(file):
    recording = nl.read_series(
        file, "bead", time_column="time", covariate_columns=["trap"], every=2
    )
    fit = nl.reconstruct(recording, diffusion_degree=0)
    assert np.std(nl.denoise(recording, model=fit.model)[0] - recording.y) < 0.02
    assert np.nanstd(nl.residuals(recording, model=fit.model).standardised) == pytest.approx(
        1, 0.05
    )
    assert nl.compare_windows(recording, windows=2).rate.tolist() == pytest.approx([50, 50], 0.3)


def test_cycles_are_named_or_given_in_seconds(cli, tmp_path):
    hours = np.arange(N)
    y = exact_ou(N, 0.3, 0.3, np.random.default_rng(1)) + np.sin(2 * np.pi * hours / 24)
    y += np.sin(2 * np.pi * hours / 10)
    dates = pd.date_range("2020", periods=N, freq="h")
    pd.DataFrame({"time": dates, "bead": y}).to_csv(tmp_path / "hours.csv", index=False)
    status, out, _ = cli("fit", tmp_path / "hours.csv", *FIT, "--cycle", "day", 36000, "--json")
    assert (status, json.loads(out)["warnings"]) == (0, [])
    assert json.loads(out)["baseline"]["periods"] == [86400, 36000]


def test_each_comparison_prints_a_table_and_a_conclusion(cli, file):
    flags = (
        "--covariate trap --track-column name --compare-tracks --compare-steps --compare-windows"
    )
    status, out, _ = cli("fit", file, *FIT, *flags.split(), 4)
    assert (status, out.count("rate_error")) == (0, 3)
    for words in ("Nothing changes", "do not differ", "No estimate moves"):
        assert words in out
    _, out, err = cli("fit", file, *FIT, *flags.split(), "--json")
    assert (json.loads(out)["format"], err.count("rate_error")) == (3, 3)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--column bead --trend some", "spline"),
        ("--column bead --cycle year", "needs dates"),
        ("--column bead --covariate wind", "wind"),
        ("--column bead --covariate bead", "covariate"),
        ("--column bead --trend 1 --method lm", "cannot use --trend"),
        ("--column bead --trend 1 --compare-tracks", "only one track"),
        ("--column bead --trend 1 --compare-windows 0", "windows"),
        ("--columns bead,trap --trend 1", "--trend cannot go"),
        ("--columns bead,trap --covariate time", "--covariate cannot go"),
        ("--columns bead,trap --compare-steps", "--compare-steps cannot go"),
    ],
)
def test_refusals_give_their_reason(cli, file, flags, reason):
    status, _, err = cli("fit", file, "--time-column", "time", *flags.split())
    assert status != 0
    assert reason in err

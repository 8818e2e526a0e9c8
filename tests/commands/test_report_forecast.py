"""What a report gives to take away: a forecast, the table and the curves."""

import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from references import driven_path


@pytest.fixture
def file(tmp_path):
    """Hourly readings of a driven double well. The last 48 rows hold only the driver."""
    rng, u = np.random.default_rng(0), np.sin(np.arange(6048) / 80)
    y = driven_path(np.array([0, 1, 0, -1.0]), 0.25, 0.4, 0, u, 0.1, 1.0, rng)
    y = np.where(np.arange(6048) < 6000, rng.normal(y, 0.4), np.nan)
    dates = pd.date_range("2020-01-01", periods=6048, freq="h")
    pd.DataFrame({"date": dates, "y": y, "u": u}).to_csv(tmp_path / "y.csv", index=False)
    return tmp_path / "y.csv"


@pytest.mark.slow
def test_the_report_of_a_driven_fit_has_a_forecast_and_its_tables(cli, file, tmp_path):
    flags = "--time-column date --driver u --drift-degree 3 --diffusion-degree 0 --forecast 2d"
    assert cli("fit", file, *flags.split(), "--report", tmp_path / "out")[0] == 0
    fit = nl.load_fit(tmp_path / "out/fit.json")
    forecast, table, curves = (
        pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("forecast", "table", "curves")
    )
    rows = pd.read_csv(file, parse_dates=["date"], index_col="date")
    assert pd.to_datetime(forecast.time).tolist() == rows.index[-48:].tolist()
    expected = nl.predict(
        rows.y[:6000],
        None,
        fit.model,
        rows.index[-48:],
        driver=rows.u[:6000],
        driver_at=rows.u[-48:],
    )
    assert forecast.iloc[:, 1:].values == pytest.approx(expected.values, abs=0.01)
    assert (tmp_path / "out/forecast.png").exists()
    assert "does not count the errors" in (tmp_path / "out/report.html").read_text("utf-8")

    assert table.value.tolist() == pytest.approx(fit.table().value.tolist())
    assert table.name.value_counts()[["barrier height", "escape time"]].tolist() == [2, 2]
    assert curves.D1.values == pytest.approx(fit.model.D1(curves.x))
    assert (curves.D2_high - curves.D2).values == pytest.approx(
        1.96 * fit.stderr.diffusion[0], rel=0.01
    )
    assert (curves.potential_low <= curves.potential_high).all()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--driver u --forecast 3d --report", "future values of the driver"),
        ("--covariate u --forecast 3d --report", "future values of the covariates"),
        ("--column y --forecast 0 --report", "--forecast"),
        ("--column y --forecast soon --report", '"30d"'),
        ("--column y --forecast 1e30 --report", "shorter than"),
        ("--column y --forecast 2d", "--report DIR"),
    ],
)
def test_a_forecast_that_cannot_be_made_is_refused_before_the_fit(cli, file, flags, cause):
    words = flags.split() + [file.parent / "out"] * flags.endswith("report")
    status, printed, error = cli("fit", file, "--time-column", "date", *words)
    assert (status, printed) == (2, "")
    assert cause in error

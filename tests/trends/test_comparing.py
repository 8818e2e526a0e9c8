"""Windows, tracks and steps, fitted side by side."""

import re

import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from noisy_langevin.reconstruction.conclusions import conclude_steps
from references import correlated_noise, exact_ou, linear_path, well_path

N, DT = 6000, 0.2
T, SHARE = DT * np.arange(N), np.linspace(0, 1, N)
PLAIN = exact_ou(N, DT, 0.5, np.random.default_rng(1))
NOISE = np.random.default_rng(2).standard_normal(N)
TRUTH = {"centre": 0, "rate": 1, "diffusion": 1, "sigma": 0.5}
GENERAL = [{"drift_degree": 3}, {"method": "lm"}]


def assert_true(table, **others):
    for name, value in (TRUTH | others).items():
        assert (abs(table[name] - value) < 3.5 * table[f"{name}_error"]).all(), table.to_string()


def said(table):
    return table.attrs["conclusion"]


def test_the_tables_share_their_columns():
    tables = {
        "time": nl.compare_windows(PLAIN, DT, 4),
        "track": nl.compare_tracks(np.split(PLAIN, 3), DT),
        "every": nl.compare_steps(PLAIN, DT, [1, 2, 3]),
    }
    columns = ["n", *(name + end for name in TRUTH for end in ("", "_error")), "note"]
    for first, table in tables.items():
        assert list(table) == [first, *columns]
        assert_true(table)
    assert tables["time"].time.tolist() == pytest.approx([150, 450, 750, 1050], abs=DT)
    assert tables["time"].n.sum() == N
    assert tables["every"].n.tolist() == [N, N // 2, N // 3]
    assert "Nothing changes" in said(tables["time"])
    assert "do not differ" in said(tables["track"])
    assert "No estimate moves" in said(tables["every"])


def test_a_row_is_the_fit_of_its_part():
    row = nl.compare_windows(PLAIN, DT, 2).iloc[1]
    fit = nl.reconstruct(PLAIN[N // 2 :], DT, diffusion_degree=0)
    errors = np.array([row.sigma_error, row.rate_error, row.diffusion_error])
    misses = [row.sigma, -row.rate, row.diffusion] - fit.model.vector[[0, 2, 3]]
    assert (abs(misses) < errors / 3).all()
    assert errors == pytest.approx(fit.stderr.vector[[0, 2, 3]], rel=0.2)


@pytest.mark.parametrize(
    ("changes", "sigma", "words"),
    [
        ({"rate": 2 - 1.7 * SHARE}, 0.5, "the restoring rate falls"),
        ({"diffusion": 0.5 + SHARE}, 0.5, "D2 rises"),
        ({}, 0.7 - 0.4 * SHARE, "σ falls"),
    ],
)
def test_windows_name_what_changes_and_nothing_else(changes, sigma, words):
    y = linear_path(T, np.random.default_rng(3), **changes) + sigma * NOISE
    conclusion = said(nl.compare_windows(y, DT))
    assert words in conclusion
    assert "±" in conclusion
    assert conclusion.count("rises") + conclusion.count("falls") == 1


@pytest.mark.parametrize(
    ("tilt", "sigmas"), [(0.3, (0.05, 0.05)), (0.3, (0.02, 0.08)), (0, (0.07, 0.025))]
)
def test_a_fold_is_told_from_changing_noise(tilt, sigmas):
    rng = np.random.default_rng(0)
    y = well_path(np.linspace(0, tilt, 40_000), 0.004, -1.0, rng)
    y += np.linspace(*sigmas, len(y)) * rng.standard_normal(len(y))
    assert ("rate falls" in said(nl.compare_windows(y, 0.05))) == (tilt > 0)


@pytest.mark.parametrize(("dt", "step"), [(None, 3600), (1, 1)])
def test_windows_of_dates_are_dated(dt, step):
    y = pd.Series(PLAIN, pd.date_range("2020-03-01", periods=N, freq="h"))
    table = nl.compare_windows(y, dt, 2)
    assert abs(table.time - y.index[[N // 4, 3 * N // 4]]).max() < pd.Timedelta(hours=1)
    assert_true(table, rate=DT / step, diffusion=DT / step)


@pytest.mark.parametrize("options", [{}, pytest.param({"drift_degree": 2}, marks=pytest.mark.slow)])
def test_parts_take_times_error_bars_and_a_baseline(options):
    rng = np.random.default_rng(4)
    t, bars = np.cumsum(rng.uniform(0.1, 0.3, 2000)), rng.uniform(0, 0.5, 2000)
    u = rng.standard_normal(2000)
    y = linear_path(t, rng) + np.hypot(0.5, bars) * NOISE[:2000] + u + 0.01 * (t - t.mean())
    sampling = {"times": t, "errors": bars, "covariates": u, "trend": 1}
    assert_true(nl.compare_windows(y, windows=2, **sampling, **options))


@pytest.mark.slow
@pytest.mark.parametrize("options", GENERAL, ids=str)
def test_any_model_can_be_compared(options):
    y = PLAIN[:3000] + 8
    assert_true(nl.compare_tracks(np.split(y, 2), DT, **options), centre=8)
    assert_true(nl.compare_steps(y, DT, [2], **options), centre=8)


@pytest.mark.slow
def test_an_angle_may_sit_on_its_seam():
    table = nl.compare_windows(PLAIN[:3000] % 16, DT, 2, period=16, drift_degree=2)
    assert_true(table.assign(centre=(table.centre + 8) % 16 - 8))


@pytest.mark.parametrize("options", [{}, {"drift_degree": 2}, {"method": "lm"}], ids=str)
def test_a_part_that_cannot_be_fitted_says_why(options):
    tracks = [PLAIN[:1500], PLAIN[:3], np.ones(300), np.full(300, np.nan), PLAIN[:0], PLAIN[-1500:]]
    table = nl.compare_tracks(tracks, DT, **options)
    assert table.note.astype(bool).tolist() == [False, True, True, True, True, False]
    assert table.rate.isna().tolist() == table.note.astype(bool).tolist()
    assert_true(table.iloc[[0, -1]])


@pytest.mark.parametrize("options", [{}, {"drift_degree": 2}], ids=str)
def test_a_window_may_fall_in_a_pause(options):
    times = np.r_[T[:1000], 400 + T[:1000]]
    table = nl.compare_windows(PLAIN[:2000], windows=3, times=times, **options)
    assert table.n[1] == 0
    assert table.note.astype(bool).tolist() == [False, True, False]


def test_tracks_of_twenty_samples_count_and_their_bias_is_stated():
    rng = np.random.default_rng(5)
    table = nl.compare_tracks([exact_ou(20, DT, 0.1, rng) for _ in range(300)], DT)
    assert table.rate.notna().all()
    assert "do not differ" in said(table)
    assert "by about 0.53" in said(table)
    assert table.rate.mean() - 1 == pytest.approx(0.53, abs=0.2)


def test_tracks_of_one_relaxation_time_do_not_seem_to_have_their_own_centres():
    rng = np.random.default_rng(5)
    table = nl.compare_tracks([exact_ou(20, 0.05, 0.1, rng) for _ in range(400)], 0.05)
    assert "do not differ" in said(table)


def unlike(what):
    """Tracks, their step and the options of their fit."""
    rng = np.random.default_rng(6)
    if what == "the centre":
        tracks = [0.1**0.5 * exact_ou(200, 0.05, 0.1, rng) + 10 * rng.random() for _ in range(20)]
        return tracks, 0.05, {}
    if what == "σ":
        return [exact_ou(2000, 0.05, sigma, rng) for sigma in (0.1, 0.6)], 0.05, {}
    steps = np.sqrt(2 * 0.02 * np.tile([[0.05], [1]], (50, 1))) * rng.standard_normal((100, 40))
    tracks = np.cumsum(steps, axis=1) + 0.02 * rng.standard_normal(steps.shape)
    return list(tracks), 0.02, {"drift_degree": 0, "diffusion_degree": 0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("what", "medians"),
    [
        ("the centre", {"rate": [1, 1], "diffusion": [0.1, 0.1]}),
        ("D2", {"diffusion": [0.05, 1]}),
        ("σ", {"sigma": [0.1, 0.6]}),
    ],
)
def test_unlike_tracks_are_noticed_and_told_apart(what, medians):
    tracks, dt, options = unlike(what)
    assert "--compare-tracks" in nl.reconstruct(tracks, dt, **options).warnings[0]
    table = nl.compare_tracks(tracks, dt, **options)
    assert f"differ in {what}" in said(table)
    for name, values in medians.items():
        assert table[name].groupby(table.track % 2).median().tolist() == pytest.approx(values, 0.35)


def test_the_conclusion_on_steps_quotes_its_table():
    rng = np.random.default_rng(7)
    y = exact_ou(100_000, 0.01, 0, rng) + correlated_noise(100_000, 0.5, 0.5, rng)
    table = nl.compare_steps(y, 0.01)
    first, last, step = re.search(
        r"D2 moves from (\S+) to (\S+) at one sample in (\d+)", said(table)
    ).groups()
    by_step = table.set_index("every").diffusion
    assert [float(first), float(last)] == pytest.approx(by_step[[1, int(step)]].tolist(), rel=0.01)
    assert float(last) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("error", "words"), [(0.01, "D2 moves from 1 to 0.0002"), (5, "D2 stays between 0.0002 and 1,")]
)
def test_a_steep_fall_is_never_called_agreement(error, words):
    table = pd.DataFrame(
        {"diffusion": [1, 1, 1, 2e-4], "diffusion_error": [0.02, 0.03, 0.04, error]}
    )
    table = table.assign(rate=1.0, rate_error=0.1, sigma=1.0, sigma_error=0.1)
    assert words in conclude_steps(table, np.array([1, 2, 4, 8]), np.zeros(4, bool))


@pytest.mark.parametrize("dt", [0.3, 0.7])
def test_steps_too_long_to_judge_spoil_neither_the_others_nor_the_conclusion(dt):
    y = exact_ou(20_000, dt, 0.3, np.random.default_rng(8))
    table = nl.compare_steps(y, dt)
    assert table.rate[0] == pytest.approx(
        -nl.reconstruct(y, dt, "likelihood", 1, 0).model.drift[1], rel=0.01
    )
    assert (table.note != "").tolist() == (table.every * dt > 1).tolist()
    assert "too long to judge" in said(table)
    assert "matters" not in said(table)


def test_thinning_begins_at_a_sample_that_exists():
    sparse = np.where(np.arange(N) % 2, PLAIN, np.nan)
    table = nl.compare_steps([sparse, np.r_[np.nan, np.nan, sparse]], DT, [1, 2, 4])
    assert table.n.tolist() == [N, N, N // 2]


@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
def test_windows_keep_fractions_of_a_second_and_the_zone(zone, tmp_path):
    index = pd.date_range("2024-03-01 12:00", periods=1001, freq="ms", tz=zone, name="time")
    series = pd.Series(PLAIN[:1001], index, name="y")
    series.to_csv(tmp_path / "y.csv")
    for y in series, nl.read_series(tmp_path / "y.csv", time_column="time"):
        times = nl.compare_windows(y, windows=2).time
        assert times.tolist() == index[[250, 750]].tolist()
        assert times[0].utcoffset() == index[0].utcoffset()


def test_the_progress_bar_counts_parts(capsys):
    nl.compare_windows(PLAIN, DT, 4, progress=True)
    assert "4/4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("compare", "options", "reason"),
    [
        (nl.compare_windows, {"windows": 1}, "windows"),
        (nl.compare_windows, {"sigma": -1}, "sigma"),
        (nl.compare_windows, {"method": "best"}, "method"),
        (nl.compare_tracks, {}, "only one track"),
        (nl.compare_steps, {"steps": [0, 1]}, "step"),
        (nl.compare_steps, {"steps": []}, "step"),
    ],
)
def test_refusals_give_their_reason(compare, options, reason):
    with pytest.raises(ValueError, match=reason):
        compare(PLAIN, DT, **options)


def test_the_rate_on_a_ring_is_a_mean_over_the_density_that_its_current_shapes():
    """With weak diffusion p ∝ 1/D1, and the mean of D1' under that is zero."""
    model = nl.Model(lambda x: 1.5 - np.cos(x), [0.02], 0.05, period=2 * np.pi)
    y = nl.simulate(model, 6000, 0.1, 0)[1]
    table = nl.compare_steps(y, 0.1, [1], period=2 * np.pi)
    assert abs(table.rate[0]) < 0.05

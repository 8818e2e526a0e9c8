"""A fit notices that the series changes, and says so before any advice that would mimic it."""

import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from noisy_langevin import multivariate
from references import correlated_noise, exact_ou, linear_path, well_path
from scipy.signal import lfilter

N, DT = 5000, 0.2
T, SHARE = DT * np.arange(N), np.linspace(0, 1, N)
PLAIN = exact_ou(N, DT, 0.5, np.random.default_rng(1))
NOISE = np.random.default_rng(2).standard_normal(N)
WAVE = np.sin(2 * np.pi * T / 50)
CHANGES = {"trend", "cycle", "change", "unlike tracks", "growing noise"}


def path(**changes):
    return linear_path(T, np.random.default_rng(3), **changes)


def kinds(fit):
    return {finding.kind for finding in fit.findings}


@pytest.mark.parametrize(
    ("baseline", "kind"),
    [(2 * SHARE, "trend"), (1.5 * (SHARE > 0.5), "trend"), (WAVE, "cycle")],
    ids=["trend", "shift", "cycle"],
)
def test_the_advice_on_a_baseline_mends_the_fit(baseline, kind):
    fit = nl.reconstruct(PLAIN + baseline, DT, diffusion_degree=0)
    first = fit.findings[0]
    assert (fit.verdict, first.kind) == ("does not describe", kind)
    assert f"--{kind}" in first.text
    mended = nl.reconstruct(PLAIN + baseline, DT, diffusion_degree=0, **first.options)
    if mended.findings:  # a shift takes a line first, and then a spline
        mended = nl.reconstruct(PLAIN + baseline, DT, diffusion_degree=0, trend="spline")
    assert mended.model.drift[1] == pytest.approx(-1, abs=0.2)


def test_a_second_cycle_is_added_to_the_first():
    y = PLAIN + WAVE + np.sin(2 * np.pi * T / 7)
    options = nl.reconstruct(y, DT, diffusion_degree=0, cycle=50).findings[0].options
    assert options["cycle"] == pytest.approx([50, 7], rel=0.01)


@pytest.mark.parametrize(
    "y",
    [
        path(rate=2 - 1.7 * SHARE) + 0.5 * NOISE,
        path(diffusion=0.5 + SHARE) + 0.5 * NOISE,
        path() + (0.3 + 0.4 * SHARE) * NOISE,
    ],
    ids=["rate", "D2", "sigma"],
)
def test_a_changing_parameter_calls_for_windows(y):
    assert "--compare-windows" in nl.reconstruct(y, DT, diffusion_degree=0).warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(("rise", "degree"), [(4, 0), (40, 0), (4, 2)])
def test_a_steep_trend_is_no_correlated_noise(rise, degree):
    fit = nl.reconstruct(PLAIN + rise * SHARE, DT, diffusion_degree=degree)
    assert fit.findings[0].options == {"trend": 1}


@pytest.mark.slow
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("seed", range(2))
def test_a_walk_under_correlated_noise_is_no_trend(seed, degree):
    rng = np.random.default_rng(seed)
    y = 0.2 * np.cumsum(rng.standard_normal(N)) + correlated_noise(N, 1, 0.6, rng)
    fit = nl.reconstruct(y + 0.3 * NOISE, DT, drift_degree=degree, diffusion_degree=0)
    assert fit.findings[0].options == {"noise": "correlated"}


@pytest.mark.slow
@pytest.mark.parametrize("damping", [0.1, 0.02])
@pytest.mark.parametrize("method", ["likelihood", "lm"])
def test_inertia_is_no_cycle(damping, method):
    radius = np.exp(-damping)
    x = lfilter([1], [1, -2 * radius * np.cos(0.3), radius**2], path(rate=100))
    fit = nl.reconstruct(x / x.std() + 0.3 * NOISE, DT, method, diffusion_degree=0)
    assert fit.warnings
    assert not kinds(fit) & CHANGES


@pytest.mark.slow
def test_counts_call_for_their_square_root():
    counts = np.random.default_rng(0).poisson((5 + 0.8 * exact_ou(20_000, 0.05, 0, seeded())) ** 2)
    first = nl.reconstruct(counts, 0.05).findings[0]
    assert first.kind == "growing noise"
    assert "square root" in first.text
    model = nl.reconstruct(np.sqrt(counts), 0.05).model
    assert [model.sigma, model.drift[1]] == pytest.approx([0.5, -1], rel=0.15)


def test_blurred_short_tracks_do_not_seem_to_differ():
    walks = np.cumsum(0.1 * seeded().standard_normal((200, 200)), axis=1)
    tracks = list(walks.reshape(200, 20, 10).mean(axis=2))
    fit = nl.reconstruct(tracks, 1, drift_degree=0, diffusion_degree=0)
    assert "exposure" in fit.findings[0].options


def seeded():
    return np.random.default_rng(4)


@pytest.mark.slow
def test_a_line_is_named_by_its_frequency():
    t = 0.001 * np.arange(10_000)
    y = exact_ou(len(t), 0.06, 0.1, seeded()) + np.sin(2 * np.pi * 17 * t)
    first = nl.reconstruct(y, 0.001).findings[0]
    assert 1 / first.options["cycle"] == pytest.approx(17, abs=0.05)
    fit = nl.reconstruct(y, 0.001, diffusion_degree=0, **first.options)
    assert (abs(fit.model.vector - [0.1, 0, -60, 60]) < 3 * fit.stderr.vector).all()


@pytest.mark.slow
def test_a_season_is_named_before_correlated_noise():
    days = np.arange(3650)
    y = linear_path(days, seeded(), 1 / 1.5, 4.86) + 4 * np.cos(2 * np.pi * days / 365.25)
    y = pd.Series(y, pd.date_range("2001", periods=len(y)))
    assert nl.reconstruct(y, 1, diffusion_degree=0).findings[0].options == {"cycle": "year"}
    fit = nl.reconstruct(y, 1, diffusion_degree=0, cycle="year")
    assert (abs(fit.model.vector[2:] - [-1 / 1.5, 4.86]) < 3 * fit.stderr.vector[2:]).all()
    assert np.ptp(fit.baseline) / 2 == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("options", [{"drift_degree": 0}, {"period": 100}])
def test_no_baseline_is_advised_where_it_would_be_refused(options):
    y = np.cumsum(0.3 * NOISE + 0.3 * (SHARE - 0.5))
    fit = nl.reconstruct(y, DT, **{"diffusion_degree": 0, "drift_degree": 0} | options)
    assert "--compare-windows" in fit.warnings[0]


@pytest.mark.parametrize("method", ["lm", "annealing"])
@pytest.mark.parametrize(
    ("baseline", "kind"), [(2 * SHARE, "trend"), (10 * SHARE, "trend"), (WAVE, "cycle")]
)
def test_the_papers_methods_warn(method, baseline, kind):
    first = nl.reconstruct(PLAIN + baseline, DT, method, rng=0).findings[0]
    assert (first.kind, first.options["method"]) == (kind, "likelihood")


def test_a_steep_curve_is_not_taken_for_a_random_walk():
    first = nl.reconstruct(PLAIN + 40 * (SHARE - SHARE.mean()) ** 2, DT, "lm").findings[0]
    assert first.options == {"method": "likelihood", "trend": 2}


@pytest.mark.parametrize(("baseline", "kind"), [(3 * SHARE, "trend"), (WAVE, "cycle")])
def test_several_variables_warn(baseline, kind):
    fit = multivariate.reconstruct(np.c_[path() + 0.5 * NOISE, PLAIN + baseline], DT)
    assert fit.findings[0].kind == kind


@pytest.mark.slow
def test_steady_series_raise_no_alarm():
    rng = seeded()
    few_hops = well_path(np.zeros(N), 0.08, 1.0, rng) + 0.3 * NOISE
    tracks = [exact_ou(20, DT, 0.3, rng) for _ in range(100)]
    fits = [
        nl.reconstruct(few_hops, 0.05, drift_degree=3, diffusion_degree=0),
        nl.reconstruct(tracks, DT, diffusion_degree=0),
        nl.reconstruct(exact_ou(N, DT, 0.5, rng), DT, "lm"),
    ]
    assert not any(kinds(fit) & CHANGES for fit in fits)


@pytest.mark.parametrize(("period", "size"), [(3.7, 0.1), (60_000, 0.3)])
def test_a_long_series_is_searched_for_quick_and_slow_cycles(period, size):
    n = 600_000
    y = exact_ou(n, 0.05, 0.5, np.random.default_rng(0))
    y += size * np.sin(2 * np.pi * np.arange(n) / period)
    for method in ("lm", "likelihood"):
        found = {f.kind: f.options for f in nl.reconstruct(y, 1, method, 1, 0).findings}
        assert found["cycle"]["cycle"] == pytest.approx(period, rel=0.05)

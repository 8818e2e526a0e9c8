"""Simple series that every state-space package must get right, and the rule for a start."""

import noisy_langevin as nl
import numpy as np
import pytest
from noisy_langevin import inertia
from references import Kalman, LinearProcess, exact_ou, well_path

SWING = {"constant": 0, "slope": -1, "friction": 0.5, "diffusion": 0.5, "sigma": 0.05}
SWING |= {"exposure": 0.0, "correlated_sigma": 0.0, "correlation_time": 0.0}


def kinds(fit):
    return [finding.kind for finding in fit.findings]


def swing(n=10_000, dt=0.5, seed=0, **changes):
    process = LinearProcess(dt * np.arange(n), np.zeros(n))
    return process.sample(SWING | changes, [0, 0], np.random.default_rng(seed))


@pytest.mark.parametrize("degree", [0, 2])
def test_a_drifting_walk_has_the_drift_and_the_error_of_its_ends(degree):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        y = np.cumsum(0.1 + rng.standard_normal(1000)) + 3 * rng.standard_normal(1000)
        fit = nl.reconstruct(y, 1, drift_degree=0, diffusion_degree=degree)
        expected = (y[-3:].mean() - y[:3].mean()) / 997
        assert fit.model.drift[0] == pytest.approx(expected, abs=0.03 if degree else 0.01)
        assert fit.stderr.drift[0] == pytest.approx(1000**-0.5, rel=0.5 if degree else 0.2)


def test_growth_is_no_change():
    truth = SWING | {"friction": None, "slope": 0.02, "diffusion": 1e-3, "sigma": 0.1}
    y = LinearProcess(np.arange(200), np.zeros(200)).sample(truth, [1, 0], np.random.default_rng(0))
    fit = nl.reconstruct(y, 1, diffusion_degree=0)
    assert abs(fit.model.drift[1] - 0.02) < 3 * fit.stderr.drift[1]
    assert kinds(fit) == ["few samples"]


@pytest.mark.parametrize("bend", [0, 1e-14], ids=["exact", "curved"])
def test_a_fast_walk_is_denoised_as_by_an_exact_smoother(bend):
    rng = np.random.default_rng(0)
    y = np.cumsum(30 + rng.standard_normal(5000)) + rng.standard_normal(5000)
    mean, sd = nl.denoise(y, 1, nl.Model([30], [0.5, 0, bend**2], 1))
    exact = Kalman(y - 30 * np.arange(5000), 1).smooth([1, 0, -1e-9, 0.5], cov_type="none")
    assert mean - 30 * np.arange(5000) == pytest.approx(exact.smoothed_state[0], abs=1e-3)
    assert sd == pytest.approx(np.sqrt(exact.smoothed_state_cov[0, 0]), rel=1e-3)


def test_both_filters_count_the_same_samples():
    rng = np.random.default_rng(0)
    tracks = [exact_ou(400, 0.1, 0.5, rng) + 3 * np.exp(-0.1 * np.arange(400)) for _ in range(2)]
    tracks[1][:7] = np.nan
    exact = sum(Kalman(track, 0.1).loglike([0.5, 0, -1, 1]) for track in tracks)
    for bend, tolerance in ((0, 1e-3), (1e-12, 0.05)):
        found = nl.log_likelihood(tracks, 0.1, nl.Model([0, -1], [1, 0, bend], 0.5))
        assert found == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize("wells", [False, True])
def test_noise_does_not_pass_for_relaxation_in_many_short_tracks(wells):
    rng = np.random.default_rng(0)
    x = well_path(np.zeros(400_000), 0.25, 1, rng) if wells else exact_ou(400_000, 0.05, 0, rng)
    tracks = list(x.reshape(4000, -1)[:, :8] + 0.5 * rng.standard_normal((4000, 8)))
    fit = nl.reconstruct(tracks, 0.05, drift_degree=1 + 2 * wells, diffusion_degree=0)
    truth = [0.5, 0, 1, 0, -1, 0.25] if wells else [0.5, 0, -1, 1]
    assert abs((fit.model.vector - truth) / fit.stderr.vector).max() < 3.5


@pytest.mark.parametrize("degree", [0, 1])
def test_tracks_may_be_counted_from_their_first_readings(degree):
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.standard_normal((2000, 8)), axis=1) + 2 * rng.standard_normal((2000, 8))
    fit = nl.reconstruct(list(y - y[:, :1]), 1, drift_degree=degree, diffusion_degree=0)
    assert abs(fit.model.sigma - 2) < 3 * fit.stderr.sigma
    assert abs(fit.model.diffusion[0] - 0.5) < 3 * fit.stderr.diffusion[0]


def test_no_sample_is_left_out_for_being_close():
    rng = np.random.default_rng(0)
    times = np.cumsum(np.where(np.arange(1800) % 6, 1e-5, rng.uniform(0.1, 1, 1800)))
    y = nl.simulate(nl.Model([0, -1], [1, 0, 0.1], 1e-3), times=times, rng=rng)[1]
    fit = nl.reconstruct(y, times=times)
    assert (fit.n, fit.settings["filter"]) == (1800, "Gaussian")
    assert abs(fit.model.diffusion[0] - 1) < 3 * fit.stderr.diffusion[0]


def test_free_tracks_on_a_wandering_stage():
    rng, stage = np.random.default_rng(0), 15 * np.sin(np.linspace(0, 5, 200))
    tracks = list(np.cumsum(rng.standard_normal((20, 200)), axis=1) + stage)
    free = {"drift_degree": 0, "diffusion_degree": 0}
    assert "trend" in nl.reconstruct(tracks, 1, **free).findings[0].options
    fit = nl.reconstruct(tracks, 1, **free, trend="spline")
    assert (fit.model.drift[0], fit.stderr.drift[0]) == (0, 0)
    assert abs(fit.model.diffusion[0] - 0.5) < 3 * fit.stderr.diffusion[0]


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"exposure": 0.5}, {"exposure": "fit"}),
        ({"correlated_sigma": 0.5, "correlation_time": 0.7}, {"noise": "correlated"}),
    ],
)
def test_inertia_names_an_instrument_fits_it_and_simulates_it(changes, options, tmp_path):
    dt = 0.5 if "exposure" in changes else 0.1
    y = swing(dt=dt, **changes)
    assert inertia.reconstruct(y, dt).findings[0].options == options
    fit = inertia.reconstruct(y, dt, **options)
    assert fit.verdict == "describes"
    assert abs((fit.model.vector - [0, -1, 0.5, 0.5, 0.05]) / fit.stderr.vector).max() < 3.5
    fit.save(tmp_path / "fit.json")
    assert '"inertia 2"' in fit.to_json()
    assert repr(nl.load_fit(tmp_path / "fit.json")) == repr(fit)
    # Our own simulation has the likelihood that the independent one has.
    truth = inertia.Model([0, -1], [0.5], 0.5, 0.05, **changes)
    values = [
        nl.log_likelihood(series, dt, truth) for series in (y, nl.simulate(truth, len(y), dt, 0)[1])
    ]
    assert abs(values[0] - values[1]) < 3.5 * np.sqrt(len(y))


def test_a_kick_counts_and_a_glitch_does_not():
    y, pulse = swing(dt=0.1, sigma=0.001), np.zeros(10_000)
    t = 0.1 * np.arange(5000)
    pulse[5000:] = 6 * np.exp(-t / 4) * np.sin(0.968 * t) / 0.968  # v jumps by 6
    y[2000] += 0.4
    fit = inertia.reconstruct(y + pulse, 0.1)
    assert fit.findings[-1].samples == [2000]
    more = fit.model.diffusion - inertia.reconstruct(y, 0.1).model.diffusion
    assert more == pytest.approx(6**2 / 2 / 1000, rel=0.5)


def test_an_overdamped_fit_gives_its_two_relaxation_times():
    table = inertia.reconstruct(swing(dt=0.1, friction=4, sigma=0.01), 0.1).table()
    for speed, rate in (("slow", 2 - 3**0.5), ("fast", 2 + 3**0.5)):
        row = table.loc[f"{speed} relaxation time"]
        assert abs(row.value - 1 / rate) < 3 * row.error
    assert "damping time" not in table.index


@pytest.mark.slow
def test_the_correction_stays_bounded_on_a_chaotic_map(tmp_path):
    y = [0.3]
    for _ in range(2000):
        y.append(3.9 * y[-1] * (1 - y[-1]))
    fit = inertia.reconstruct(np.array(y), 1, 3, 2)
    assert fit.verdict in ("failed", "does not describe")
    assert abs(fit.model.F(np.array(y))).max() < 1e4
    fit.save(tmp_path / "fit.json")


def test_a_long_pause_does_not_mislead_the_search():
    times = np.arange(2000.0) + 1e6 * (np.arange(2000) >= 1000)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x = np.cumsum(np.sqrt(np.diff(times, prepend=-1)) * rng.standard_normal(2000))
        fit = nl.reconstruct(
            x + rng.normal(size=2000), times=times, drift_degree=0, diffusion_degree=0
        )
        assert abs((fit.model.vector - [1, 0, 0.5]) / fit.stderr.vector).max() < 3.5


@pytest.mark.parametrize("seed", range(3))
def test_growth_over_six_decades_converges(seed):
    truth = SWING | {"friction": None, "slope": 0.05, "sigma": 0.5}
    y = LinearProcess(np.arange(300), np.zeros(300)).sample(
        truth, [0, 0], np.random.default_rng(seed)
    )
    assert kinds(nl.reconstruct(y, 1, diffusion_degree=0)) == ["few samples"]


def test_a_row_may_be_repeated_where_there_is_no_noise():
    x, rows = exact_ou(2000, 0.1, 0, np.random.default_rng(0)), np.r_[:700, 699:2000]
    fit = nl.reconstruct(x[rows], times=0.1 * rows, diffusion_degree=0, sigma=0)
    assert abs(fit.model.diffusion[0] - 1) < 3 * fit.stderr.diffusion[0]


def test_a_glitch_of_two_samples_is_no_kick():
    y = swing(2000, 0.3, sigma=0.1)
    clean = inertia.reconstruct(y, 0.3)
    y[700:702] += 6
    fit = inertia.reconstruct(y, 0.3)
    assert kinds(fit) == ["outliers"]
    assert abs((fit.model.vector - clean.model.vector) / clean.stderr.vector).max() < 0.5


def test_pulses_of_a_covariate_count_and_a_wild_value_is_a_gap(ou):
    rng = np.random.default_rng(0)
    u = 0.01 * rng.standard_normal(5000) + (rng.random(5000) < 0.02)
    fit = nl.reconstruct(ou + 3 * u, 0.1, covariates=u, diffusion_degree=0)
    assert not fit.findings
    assert fit.model.baseline.weights[0] == pytest.approx(3, abs=0.25)
    u = rng.standard_normal(5000)
    y, u[700] = ou + u, -999
    fit = nl.reconstruct(y, 0.1, covariates=u, diffusion_degree=0)
    for known in (None, u):
        mean = nl.denoise(y, 0.1, fit.model, covariates=known)[0]
        assert np.flatnonzero(np.isnan(mean)).tolist() == [700]
        value = nl.log_likelihood(y, 0.1, fit.model, covariates=known)
        assert value == pytest.approx(fit.log_likelihood, abs=0.01)


def test_gaps_do_not_make_a_smoother_explode():
    y = np.r_[np.full(50, np.nan), 10 * np.exp(-0.1 * np.arange(100))]
    mean, sd = nl.denoise(y, 1, nl.Model([0, -0.1], [0.5], 0.5))
    assert abs(mean[0]) < 1
    assert sd[0] < 3
    y, unstable = np.r_[y[50:], np.full(8000, np.nan), y[50:]], nl.Model([0, 0.1], [0.5], 0.5)
    assert np.isfinite(nl.denoise(y, 1, unstable)).all()
    assert np.isfinite(nl.residuals(y, 1, unstable).standardised[-90:]).all()


def test_an_unstable_model_can_be_simulated_from_a_given_start():
    x = inertia.simulate(inertia.Model([0, 1], [0], 1e-12), 3, 1.0, 0, x0=1, v0=0)[0]
    assert x == pytest.approx(np.cosh([0, 1, 2]), abs=1e-4)

import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from noisy_langevin.likelihood.search import maximisation
from noisy_langevin.likelihood.search.surface import Surface
from references import Kalman, exact_ou, exact_square_root
from scipy import optimize, stats


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("dt", [0.01, 0.5])
def test_against_the_kalman_filter_and_smoother(dt, missing):
    rng = np.random.default_rng(0)
    y = 3 + exact_ou(30_000, dt, 0.7, rng)
    y[1:][rng.random(len(y) - 1) < missing] = np.nan
    fit, kalman = nl.reconstruct(y, dt, diffusion_degree=0), Kalman(y, dt)
    errors = fit.stderr.vector
    whiten = np.linalg.cholesky(fit.covariance)
    peak = optimize.minimize(
        lambda u: -kalman.loglike(fit.model.vector + whiten @ u),
        np.ones(4),
        options={"eps": 1e-4, "gtol": 1e-3},
    )
    assert abs(whiten @ peak.x / errors).max() < 0.05
    assert fit.log_likelihood == pytest.approx(-peak.fun, abs=0.3)

    exact = kalman.smooth(fit.model.vector, cov_type="approx")
    assert errors[1:] == pytest.approx(exact.bse[1:], rel=0.05)
    assert errors[0] == pytest.approx(exact.bse[0], rel=0.08)  # which holds the interval of σ²
    mean, sd = nl.denoise(y, dt, fit.model)
    residuals = nl.residuals(y, dt, fit.model).standardised
    seen = ~np.isnan(residuals)
    assert seen.sum() >= fit.n - 1
    settled = Kalman(y, dt, settled=True).smooth(fit.model.vector, cov_type="none")
    for miss in (
        (mean - settled.smoothed_state[0]) / sd,
        sd**2 / settled.smoothed_state_cov[0, 0] - 1,
        (residuals - exact.standardized_forecasts_error[0])[seen],
    ):
        assert np.quantile(abs(miss), 0.998) < 0.005
        # Around a rare, sharp move of x our filter allows for a jump, and Kalman's does not.
        assert abs(miss).max() < 0.1


@pytest.mark.parametrize("bend", [0, 1e-12], ids=["Gaussian", "grid"])
@pytest.mark.parametrize("sigma", [0, 0.003, 0.05, 4])
def test_denoise_at_any_noise_and_across_a_long_gap(sigma, bend):
    y = exact_ou(10_000, 0.02, sigma, np.random.default_rng(0))
    y[3900:4300] = y[:5] = np.nan
    mean, sd = nl.denoise(y, 0.02, nl.Model([0, -1], [1, 0, bend], sigma))
    exact = Kalman(y, 0.02, settled=True).smooth([sigma, 0, -1, 1], cov_type="none")
    assert np.allclose(mean, exact.smoothed_state[0], atol=2e-3)
    assert np.allclose(sd, np.sqrt(abs(exact.smoothed_state_cov[0, 0])), atol=2e-3)


PROCESSES = {
    "paper": (nl.Model([1, -1], [1, -1, 1], 1.2), 0.01),
    "paper, coarse": (nl.Model([1, -1], [1, -1, 1], 0.5), 0.5),
    "no noise": (nl.Model([1, -1], [1, -1, 1], 0), 0.02),
    "noise of five times the signal": (nl.Model([0, -1], [1], 5), 0.02),
    "double well": (nl.Model([0, 1, 0, -1], [0.25], 0.8), 0.05),
    "square root": (nl.Model([1, -1], [0, 0.5], 0.3), 0.02),
    "bounded": (nl.Model([0, -1], [0.4, 0, -0.4], 0.2), 0.02),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROCESSES)
def test_truth_within_the_errors_on_a_converged_grid(name):
    model, dt = PROCESSES[name]
    x, y = nl.simulate(model, 20_000, dt, rng=0)
    degrees = len(model.drift) - 1, len(model.diffusion) - 1
    fit, finer = (nl.reconstruct(y, dt, "likelihood", *degrees, refine=r) for r in (1, 2))
    if name == "paper, coarse" and abs(x).max() > 30:
        # So long a record reaches far into the heavy tails, where a true sample may be left out.
        assert all("outlier" in warning for warning in fit.warnings)
        assert (abs(x[nl.residuals(y, dt, fit.model).outliers]) > 10).all()
    else:
        assert not fit.warnings
    assert abs((fit.model.vector - model.vector) / fit.stderr.vector).max() < 3.5
    assert abs((finer.model.vector - fit.model.vector) / fit.stderr.vector).max() < 1 / 3
    if model.sigma:
        # Under the true model the squares have a mean of exactly 1, but they are correlated.
        mean, sd = nl.denoise(y, dt, model)
        blocks = (((x - mean) / sd) ** 2).reshape(50, -1).mean(axis=1)
        assert abs(blocks.mean() - 1) < 4 * stats.sem(blocks)


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0.5, 1])
def test_noise_free_samples_at_a_root_of_the_diffusion(slope):
    x = exact_square_root(50_000, 0.01, slope, np.random.default_rng(0))
    fit = nl.reconstruct(x, 0.01, diffusion_degree=1)
    miss = abs((fit.model.vector - [0, 1, -1, 0, slope]) / fit.stderr.vector).max()
    warned = "approximate" in [finding.kind for finding in fit.findings]
    assert miss < 3.5 or (slope == 1 and warned)  # only then does x reach the root


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "dt", "seeds"),
    [
        pytest.param(nl.Model([0, -1], [0.4, 0, -0.4], 1.2), 0.01, range(1), id="bounded"),
        pytest.param(nl.Model([0, 1, -1], [0, 0, 0.2], 0.4), 0.02, (6, 29), id="logistic"),
    ],
)
def test_roots_hidden_in_noise_do_not_trap_the_fit(model, dt, seeds):
    degrees = len(model.drift) - 1, 2
    narrow = nl.Model(model.drift, model.diffusion - [0.1 * model.diffusion[0], 0, 0], model.sigma)
    for seed in seeds:
        _, y = nl.simulate(model, 50_000, dt, [5, seed])
        fit = nl.reconstruct(y, dt, "likelihood", *degrees)
        other = nl.reconstruct(y, dt, "likelihood", *degrees, start=narrow)
        assert abs((fit.model.vector - model.vector) / fit.stderr.vector).max() < 3.5
        assert fit.log_likelihood == pytest.approx(other.log_likelihood, abs=0.5)


@pytest.mark.slow
def test_the_interval_of_sigma_holds_zero_when_there_is_no_noise():
    rng = np.random.default_rng(0)
    fits = [
        nl.reconstruct(exact_ou(2000, 0.05, 0, rng), 0.05, diffusion_degree=0) for _ in range(20)
    ]
    assert sum(fit.model.sigma > 1.96 * fit.stderr.sigma for fit in fits) <= 3  # 0.5 is expected
    assert sum(fit.model.sigma > 0 for fit in fits) >= 4


@pytest.mark.slow
def test_intervals_cover_on_short_series():
    model = nl.Model([1, -1], [1, -1, 1], 0.5)
    fits = [nl.reconstruct(nl.simulate(model, 4000, 0.05, seed)[1], 0.05) for seed in range(24)]
    scores = np.array([(fit.model.vector - model.vector) / fit.stderr.vector for fit in fits])
    assert abs(scores.std(axis=0) - 1).max() < 3.5 / np.sqrt(48)
    assert sum(bool(fit.warnings) for fit in fits) <= 3


def test_trajectories_are_independent():
    rng = np.random.default_rng(0)
    parts = [exact_ou(rng.integers(2, 60), 0.05, 0.3, rng) for _ in range(200)]
    fit = nl.reconstruct(parts, 0.05, diffusion_degree=0)
    # So many tracks start from the law of their first samples, which themselves do not count.
    first, exact = np.array([part[0] for part in parts]), 0
    for part in parts:
        kalman = Kalman(part, 0.05)
        kalman.initialize_known([first.mean()], [[first.var() - fit.model.sigma**2]])
        exact += kalman.loglike(fit.model.vector)
    assert fit.log_likelihood == pytest.approx(exact, abs=0.3)
    means, _ = nl.denoise(parts, 0.05, fit.model)
    assert np.allclose(means[7], nl.denoise(parts[7], 0.05, fit.model)[0], atol=0.03)


@pytest.mark.slow
def test_bic_finds_the_degrees():
    _, y = nl.simulate(nl.Model([0, 1, 0, -1], [0.25], 0.4), 8000, 0.05, rng=0)
    drifts, diffusions = (1, 3, 5), (0, 2)
    table = nl.compare_degrees(y, 0.05, drifts, diffusions)
    assert table.loc[0, ["drift_degree", "diffusion_degree", "delta_bic"]].tolist() == [3, 0, 0]
    assert table.query("drift_degree == 1").delta_bic.min() > 10

    # The table's log L cannot fall as a degree rises, but that of separate fits could.
    fits = [[nl.reconstruct(y, 0.05, "likelihood", a, b) for b in diffusions] for a in drifts]
    separate = np.array([[fit.log_likelihood for fit in row] for row in fits])
    tolerance = 0.5  # the fall of log L at one standard error from the top, where a search may end
    assert np.diff(separate, axis=0).min() > -tolerance
    assert np.diff(separate, axis=1).min() > -tolerance
    tabled = table.pivot_table("log_likelihood", "drift_degree", "diffusion_degree")
    assert tabled.to_numpy() == pytest.approx(separate, abs=tolerance)


@pytest.mark.parametrize("method", ["likelihood", "lm", "annealing"])
@settings(max_examples=6)
@given(power=st.integers(-9, 6), shift=st.floats(-300, 300), dt=st.floats(1e-6, 1e4))
def test_units_do_not_matter(ou, method, power, shift, dt):
    scale, x = 1.7 * 10.0**power, np.array([-1, 0, 1])
    plain = nl.reconstruct(ou, 1, method, rng=0)
    moved = nl.reconstruct(scale * (ou + shift), dt, method, rng=0)
    there, errors = scale * (x + shift), plain.stderr_at(x)
    assert abs(moved.model.sigma / scale - plain.model.sigma) < 0.02 * plain.stderr.sigma
    assert (abs(moved.model.D1(there) * dt / scale - plain.model.D1(x)) < 0.02 * errors[0]).all()
    assert (abs(moved.model.D2(there) * dt / scale**2 - plain.model.D2(x)) < 0.02 * errors[1]).all()
    assert moved.stderr_at(there)[1] * dt / scale**2 == pytest.approx(errors[1], rel=0.01)


def test_kinds_of_input(ou):
    y = ou.copy()
    y[10:20] = np.nan
    expected = nl.reconstruct(y, 0.1).model
    for form in (
        list(y),
        [y],
        pd.Series(y, dtype="Float64"),
        np.ma.masked_equal(np.nan_to_num(y, nan=9), 9),
    ):
        assert nl.reconstruct(form, 0.1).model == expected
    assert np.array_equal(y[20:], ou[20:])


def test_progress_bar(ou, capsys):
    nl.reconstruct(ou, 0.1, progress=False)
    assert capsys.readouterr() == ("", "")
    nl.reconstruct(ou, 0.1, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("method", ["likelihood", "lm", "annealing"])
def test_bad_input(ou, method):
    for y, options, message in [
        (np.ones(1000), {}, "constant"),
        ([], {}, "too short"),
        (ou[:50], {}, "too short"),
        (np.full(1000, np.nan), {}, "1,000 more are missing"),
        (np.r_[ou, np.inf], {}, "Sample 5,000 is infinite"),
        (np.arange(1000), {}, "only rises"),
        (ou.reshape(-1, 2), {}, "one-dimensional"),
        (ou + 1j, {}, "real numbers"),
        (["a"] * 200, {}, "must hold numbers"),
        (ou, {"dt": 0}, "dt"),
        (ou, {"dt": np.nan}, "dt"),
        (ou, {"drift_degree": 10}, "from 0 to 9"),
        (ou, {"diffusion_degree": -1}, "diffusion_degree"),
        (ou, {"lags": 1}, "lags"),
        (ou, {"start": nl.Model([0, -1], [-1])}, "D2"),
        (ou, {"bounds": (0, 1)}, "bounds"),
        (ou, {"method": "newton"}, "method"),
    ]:
        with pytest.raises(ValueError, match=message):
            nl.reconstruct(y, **{"dt": 0.1, "method": method} | options)


def test_a_slow_fit_shows_its_progress_unasked_but_not_in_a_file(ou, capsys, monkeypatch):
    monkeypatch.setattr("noisy_langevin.reconstruction.progress._PATIENCE", 0)
    nl.reconstruct(ou, 0.1)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    nl.reconstruct(ou, 0.1)
    assert "Likelihood" in capsys.readouterr().err


def test_a_kink_in_the_likelihood_does_not_shrink_the_errors(ou, monkeypatch):
    """A root of D2 can make one, but where it lands depends on rounding, so it is put in."""
    smooth, curvature = nl.reconstruct(ou, 0.1), Surface.curvature

    def kinked(surface, point):
        matrix = curvature(surface, point)
        matrix[-2:, -2:] += 1e4 * matrix[-2:, -2:]
        return matrix

    monkeypatch.setattr(Surface, "curvature", kinked)
    # The scatter of 400 chunks gives each error to about 5%.
    assert nl.reconstruct(ou, 0.1).stderr.vector == pytest.approx(smooth.stderr.vector, rel=0.2)


def test_a_climb_that_stops_short_is_taken_up_again(ou, monkeypatch):
    """A ripple can stop one, but only by the luck of rounding, so the short step is put in."""
    whole, approach, climb = nl.reconstruct(ou, 0.1), maximisation.approach, maximisation._climb

    def short_climb(surface, start, information, *_):
        monkeypatch.setattr(maximisation, "_climb", climb)
        return surface.at(start.u - np.eye(len(start.u))[0] / np.sqrt(information[0, 0]) / 2)

    def three_errors_off(*arguments):
        monkeypatch.setattr(maximisation, "approach", approach)
        surface, point, penalty = approach(*arguments)
        monkeypatch.setattr(maximisation, "_climb", short_climb)
        shift = 3 * np.eye(len(point.u))[0] / np.linalg.norm(point.scores[:, 0])
        return surface, surface.at(point.u + shift), penalty

    monkeypatch.setattr(maximisation, "approach", three_errors_off)
    fit = nl.reconstruct(ou, 0.1)
    assert fit.converged
    assert abs((fit.model.vector - whole.model.vector) / whole.stderr.vector).max() < 0.2


def test_a_root_of_d2_far_beyond_the_data_leaves_the_error_of_sigma_alone():
    y = nl.simulate(nl.Model([0, -1], [1], 0.5), 10_000, 0.05, 5)[1]
    free, constant = nl.reconstruct(y, 0.05), nl.reconstruct(y, 0.05, diffusion_degree=0)
    assert free.model.diffusion[2] < 0  # by chance, so D2 has roots
    assert free.stderr.sigma == pytest.approx(constant.stderr.sigma, rel=0.1)


def test_the_error_of_sigma_allows_for_noise_with_heavy_tails():
    """The variance of a mean square is (kurtosis - 1) σ⁴/n, here over twice the Gaussian one."""
    n, rng = 20_000, np.random.default_rng(0)
    noise = rng.standard_normal(n) * np.where(rng.random(n) < 0.5, 1, 0.1)
    fit = nl.reconstruct(exact_ou(n, 0.005, 0, rng) + 2 * noise, 0.005, diffusion_degree=0)
    assert fit.stderr.sigma == pytest.approx(np.std(noise**2) / noise.std() / n**0.5, rel=0.15)

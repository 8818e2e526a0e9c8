"""The fit with inertia, against an exact Kalman filter and an independent simulator."""

import json

import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from noisy_langevin import inertia
from noisy_langevin.commands.cli import main
from references import swinging
from scipy.linalg import cho_factor, cho_solve, toeplitz
from scipy.optimize import minimize

SPRING = inertia.Model([0, -1], [0.5], 0.15, 0.3)
WELL = inertia.Model([0, 1, 0, -1], [0.5], 0.15, 0.45)
VAN_DER_POL = inertia.Model([0, -1], [-0.5, 0, 0.5], 0.1, 0.7)


def measured(model, n, dt, seed=0):
    rng = np.random.default_rng(seed)
    x, v = swinging(model.force, model.friction, model.diffusion, n, dt, rng)
    return x, v, x + model.sigma * rng.standard_normal(n)


def misses(fit, truth):
    return abs(fit.model.vector - truth.vector) / fit.stderr.vector


def kinds(fit):
    return [finding.kind for finding in fit.findings]


def covariance(lag, stiffness, friction, diffusion):
    """Of x for a linear force, in closed form."""
    omega, lag = np.sqrt(complex(stiffness - friction**2 / 4)), abs(lag)
    shape = np.cos(omega * lag) + friction / 2 / omega * np.sin(omega * lag)
    return diffusion / friction / stiffness * np.exp(-friction * lag / 2) * shape.real


def kalman_loss(theta, times, y):
    """Minus log L, by the closed form of the transition."""
    centre, (stiffness, friction, diffusion, sigma) = theta[0], np.exp(theta[1:])
    rates, modes = np.linalg.eig([[0, 1], [-stiffness, -friction]])
    flows = (
        modes * np.exp(np.diff(times, prepend=0)[:, None, None] * rates) @ np.linalg.inv(modes)
    ).real
    settled = np.diag([1 / stiffness, 1]) * diffusion / friction
    mean, spread, loss = np.zeros(2), settled, 0.0
    for flow, value in zip(flows, y, strict=True):
        mean, spread = flow @ mean, settled + flow @ (spread - settled) @ flow.T
        miss, variance = value - centre - mean[0], spread[0, 0] + sigma**2
        loss += (np.log(variance) + miss**2 / variance) / 2
        mean, spread = (
            mean + spread[0] * miss / variance,
            spread - np.outer(spread[0], spread[0]) / variance,
        )
    return loss


@pytest.fixture(scope="module")
def spring():
    return measured(SPRING, 10_000, 0.1)


@pytest.fixture(scope="module")
def fit(spring):
    return inertia.reconstruct(spring[2], 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("even", [True, False])
def test_a_linear_force_is_fitted_as_by_an_exact_kalman_filter(spring, even):
    kept = (
        np.arange(0, 6000, 3)
        if even
        else np.sort(np.random.default_rng(0).choice(6000, 2000, False))
    )
    times, y = 0.1 * kept, spring[2][kept]
    fit = inertia.reconstruct(y, times=times)
    best = minimize(kalman_loss, np.r_[0, np.log([1, 0.5, 0.15, 0.3])], (times, y), tol=1e-2).x
    stiffness, *rest = np.exp(best[1:])
    exact = inertia.Model([stiffness * best[0], -stiffness], *rest)
    assert misses(fit, exact).max() < 0.2


def test_a_linear_force_is_recovered_with_what_a_physicist_would_quote(fit):
    assert misses(fit, SPRING).max() < 3
    assert fit.verdict == "describes"
    rows = {line.split("  ")[1]: line for line in repr(fit).splitlines() if "±" in line}
    omega, friction = np.sqrt(-fit.model.force[1]), fit.model.friction[0]
    wanted = {
        "frequency": omega / 2 / np.pi,
        "damping time": 2 / friction,
        "quality factor": omega / friction,
    }
    for name, value in wanted.items():
        assert float(rows[name].split("±")[0].split()[-1]) == pytest.approx(value, rel=0.01)


def test_the_errors_match_the_scatter_even_under_heavy_tailed_noise():
    scores = []
    for seed in range(30):
        x = measured(SPRING, 3000, 0.2, seed)[0]
        fit = inertia.reconstruct(
            x + 0.3 * np.random.default_rng(seed).laplace(size=3000) / 2**0.5, 0.2
        )
        scores.append(misses(fit, SPRING)[:-1])
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=3 / np.sqrt(2 * 90))


@pytest.mark.slow
@pytest.mark.parametrize("truth", [WELL, VAN_DER_POL])
def test_the_bias_of_the_filter_is_removed(truth):
    """Without the correction, D2 of the double well is many errors too large."""
    y, degrees = measured(truth, 50_000, 0.3)[2], (len(truth.force) - 1, len(truth.friction) - 1)
    fit = inertia.reconstruct(y, 0.3, *degrees)
    assert misses(fit, truth).max() < 3.5
    assert not fit.warnings


def test_the_same_seed_gives_the_same_fit():
    y = measured(WELL, 3000, 0.1)[2]
    first, again, other = (inertia.reconstruct(y, 0.1, 3, rng=seed).model for seed in (1, 1, 2))
    assert first == again != other


def test_the_units_do_not_matter(spring, fit):
    other = inertia.reconstruct(1e-6 * (spring[2] + 50), 1e3)
    assert misses(fit, other.model.rescaled(50e-6, 1e-6, 1e4)).max() < 0.05
    assert other.stderr.sigma == pytest.approx(1e-6 * fit.stderr.sigma, rel=0.01)


def test_short_tracks_of_free_motion():
    truth = inertia.Model([0], [1], 1, 0.2)  # σ is as large as a step
    tracks = measured(truth, 12_000, 0.2)[2].reshape(300, 40)
    fit = inertia.reconstruct(list(tracks - tracks[:, :1].round()), 0.2, force_degree=0)
    assert misses(fit, truth).max() < 3
    assert not fit.warnings
    assert "persistence time" in repr(fit)
    assert "long-time diffusion" in repr(fit)


def test_gaps_an_index_error_bars_and_a_known_sigma(spring):
    rng = np.random.default_rng(1)
    bars = rng.uniform(0.1, 0.6, 10_000)
    y = pd.Series(
        spring[0] + bars * rng.standard_normal(10_000),
        pd.to_timedelta(100 * np.arange(10_000), "ms"),
    )
    kept = rng.random(10_000) < 0.7
    fit = inertia.reconstruct(y[kept], errors=bars[kept], sigma=0)
    assert (fit.model.sigma, fit.stderr.sigma, fit.dt) == (0, 0, pytest.approx(0.1))
    assert (abs(fit.model.vector - SPRING.vector) < 3 * fit.stderr.vector)[:-1].all()
    assert len(inertia.denoise(y[kept], model=fit.model, errors=bars[kept])[1]) == kept.sum()


def test_outliers_do_not_wreck_a_fit(spring, fit):
    y = spring[2].copy()
    y[50::100] += 4 * (-1) ** np.arange(100)
    spoilt = inertia.reconstruct(y, 0.1)
    assert misses(fit, spoilt.model).max() < 0.7
    assert kinds(spoilt) == ["outliers"]
    assert spoilt.findings[0].samples[:2] == [50, 150]


def test_a_baseline_is_named_fitted_and_saved(spring, tmp_path):
    m = np.linspace(-1, 1, 10_000)
    assert inertia.reconstruct(spring[2] + m, 0.1).findings[0].options == {"trend": 1}
    m += 0.5 * np.sin(2 * np.pi * np.arange(10_000) / 250)
    fit = inertia.reconstruct(spring[2] + m, 0.1, trend=1, cycle=25)
    assert misses(fit, SPRING).max() < 3
    assert np.std(fit.baseline - m) < 0.06
    fit.save(tmp_path / "fit.json")
    loaded = inertia.Fit.load(tmp_path / "fit.json")
    assert (repr(loaded), loaded.model) == (repr(fit), fit.model)
    assert np.std(inertia.denoise(spring[2] + m, 0.1, loaded.model)[0] - spring[0] - m) < 0.1
    assert len(loaded.plot().axes) == 4
    with pytest.raises(ValueError, match=r"inertia\.Fit\.load"):
        nl.Fit.load(tmp_path / "fit.json")


def test_denoising_is_the_regression_on_all_samples(spring):
    y = spring[2][:400].copy()
    y[200:215] = np.nan
    x, v, x_sd, v_sd = inertia.denoise(y, 0.1, SPRING)
    seen, lags = ~np.isnan(y), 0.1 * np.subtract.outer(np.arange(400), np.arange(400))
    x_covariance = toeplitz(covariance(0.1 * np.arange(400), 1, 0.5, 0.15))
    v_covariance = (
        covariance(lags + 1e-5, 1, 0.5, 0.15) - covariance(lags - 1e-5, 1, 0.5, 0.15)
    ) / 2e-5
    factor, inner = (
        cho_factor(x_covariance[seen][:, seen] + 0.09 * np.eye(seen.sum())),
        slice(120, None),
    )
    for mean, sd, with_y in ((x, x_sd, x_covariance[:, seen]), (v, v_sd, v_covariance[:, seen])):
        gains = cho_solve(factor, with_y.T).T
        assert mean[inner] == pytest.approx((gains @ y[seen])[inner], abs=1e-3)
        assert sd[inner] == pytest.approx(
            np.sqrt(0.3 - (gains * with_y).sum(axis=1))[inner], rel=1e-3
        )


def test_a_short_track_can_be_denoised(spring):
    x, _, sd, _ = inertia.denoise(spring[2][:40], 0.1, SPRING)
    assert (abs(x - spring[0][:40]) < 3.5 * sd).all()
    assert sd.max() < SPRING.sigma


def test_residuals_of_the_true_model_are_standard(spring):
    r = inertia.residuals(spring[2], 0.1, SPRING)[2:]
    assert r.var() == pytest.approx(1, abs=3 * np.sqrt(2 / len(r)))


def test_simulation_gives_the_boltzmann_law_and_the_linear_covariance():
    x, v, y = inertia.simulate(WELL, 100_000, 1.0, rng=0)
    grid = np.linspace(-3, 3, 601)
    weights = np.exp((grid**2 / 2 - grid**4 / 4) / 0.3)
    assert np.mean(x**2) == pytest.approx(np.average(grid**2, weights=weights), abs=0.01)
    assert v.var() == pytest.approx(0.3, abs=0.007)
    assert np.std(y - x) == pytest.approx(0.45, abs=0.004)
    x = inertia.simulate(SPRING, 100_000, 2.0, rng=0)[0]
    assert np.mean(x[1:] * x[:-1]) == pytest.approx(covariance(2, 1, 0.5, 0.15), abs=0.005)
    x, v, _ = inertia.simulate(SPRING, times=[0, 1, 3], x0=2, v0=-1)
    assert (x[0], v[0]) == (2, -1)


@pytest.mark.parametrize(
    ("truth", "dt", "options"),
    [(WELL, 0.1, {"force_degree": 3}), (VAN_DER_POL, 0.1, {"friction_degree": 2})],
)
def test_too_low_a_degree_is_named(truth, dt, options):
    assert inertia.reconstruct(measured(truth, 20_000, dt)[2], dt).findings[0].options == options


@pytest.mark.parametrize(("growth", "name"), [(2e-4, "fixed point"), (5e-3, "unstable state")])
def test_a_state_is_called_unstable_only_if_the_swing_clearly_grows(growth, name):
    t = np.arange(300)
    y = np.exp(growth * t) * np.sin(0.3 * t) + 0.1 * np.random.default_rng(1).standard_normal(300)
    assert name in inertia.reconstruct(y, 1).table().index


def test_overdamped_motion_an_alias_and_further_memory_are_found(spring):
    first_order = nl.simulate(nl.Model([0, -1], [1], 0.3), 5000, 0.1, rng=0)[1]
    assert "overdamped" in kinds(inertia.reconstruct(first_order, 0.1))
    sharp = inertia.Model([0, -1], [0.1], 0.05, 0.1)
    assert "alias" in kinds(inertia.reconstruct(measured(sharp, 2000, 2.6)[2], 2.6))
    two = spring[2] + measured(inertia.Model([0, -25], [1], 4), 10_000, 0.1, 1)[0]
    assert inertia.reconstruct(two, 0.1).verdict == "does not describe"


def test_the_first_order_fit_names_inertia_only_where_it_helps(spring):
    assert nl.reconstruct(spring[2], 0.1).findings[0].options == {"inertia": True}
    echo = nl.simulate(nl.Model([0, -1], [1], 0.1), 10_010, 0.1, rng=0)[1]
    finding = nl.reconstruct(echo[10:] - 0.7 * echo[:-10], 0.1).findings[0]
    assert finding.kind == "memory"
    assert "as happens with inertia" not in finding.text


def test_the_three_comparisons(spring):
    stiffer = measured(inertia.Model([0, -2], [0.5], 0.15, 0.3), 10_000, 0.1, 1)[2]
    windows = nl.compare_windows(np.r_[spring[2], stiffer], 0.1, 4, inertia=True)
    assert (abs(windows.frequency - np.sqrt([1, 1, 2, 2])) < 3 * windows.frequency_error).all()
    assert "the frequency rises" in windows.attrs["conclusion"]
    tracks = nl.compare_tracks([spring[2], stiffer, spring[2][:30]], 0.1, inertia=True)
    assert "differ in the frequency" in tracks.attrs["conclusion"]
    assert "too short" in tracks.note[2]
    steps = nl.compare_steps(spring[2], 0.1, [1, 2, 4], inertia=True)
    assert (abs(steps.rate - 0.5) < 3 * steps.rate_error).all()
    assert "No estimate moves" in steps.attrs["conclusion"]


def test_the_command(spring, fit, tmp_path, capsys):
    np.save(tmp_path / "y.npy", spring[2])
    command = ["fit", str(tmp_path / "y.npy"), "--dt", "0.1"]
    assert main([*command, "--inertia", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["force"] == fit.model.force.tolist()
    for more, words in (
        (["--inertia", "--period", "6"], "--period cannot go with --inertia"),
        (["--force-degree", "3"], "need --inertia"),
    ):
        assert main([*command, *more]) == 2
        assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda y: inertia.reconstruct(y, 0.1, -1), "force_degree"),
        (lambda y: inertia.reconstruct(y, 0.1, drift_degree=1), "without inertia"),
        (lambda y: nl.reconstruct(y, 0.1, force_degree=1), "with inertia"),
        (lambda y: nl.compare_steps(y, 0.1, inertia=True, period=6), "without inertia"),
        (lambda y: nl.compare_steps(y, 0.1, force_degree=1), "with inertia"),
        (lambda y: inertia.reconstruct(list(y[:, None]), 0.1), "two samples"),
        (lambda y: inertia.denoise(y, 0.1, nl.Model([0, -1], [1])), "inertia.Model"),
        (lambda y: inertia.simulate(inertia.Model([0, 0, 0, 1], [1], 1), 100, 0.1), "runs away"),
        (lambda y: inertia.Model([0, -1], [1], -1), "diffusion"),
        (lambda y: inertia.denoise(y, 0.1, SPRING, covariates=y), "without covariates"),
    ],
)
def test_bad_input_is_refused(spring, call, words):
    with pytest.raises(ValueError, match=words):
        call(spring[2][:500])

from pathlib import Path

import noisy_langevin as nl
import numpy as np
import pytest
from noisy_langevin.gaussian.residuals import Residuals
from noisy_langevin.likelihood.diagnosis.misfits import _heavy_tails
from references import exact_ou
from scipy.signal import lfilter


def defective(name, rng):
    n = 10_000
    x, white = exact_ou(n, 0.05, 0, rng), rng.standard_normal(n)
    return {
        "correlated noise": lambda: x + lfilter([0.8], [1, -0.6], white),
        "blur": lambda: exact_ou(8 * n, 0.05 / 8, 0, rng).reshape(n, 8).mean(axis=1),
        "inertia": lambda: lfilter([0.3], [1, -0.7], x) + 0.01 * white,
        "double well": lambda: nl.simulate(nl.Model([0, 1, 0, -1], [0.25], 0.5), n, 0.05, rng)[1],
        "varying diffusion": lambda: nl.simulate(nl.Model([0, -1], [1, 0, 0.4], 0.3), n, 0.05, rng)[
            1
        ],
        "heavy tails": lambda: x + 0.4 * rng.standard_t(5, n),
        "random walk": lambda: np.cumsum(white),
        "white noise": lambda: white[:3000],
        "quantised": lambda: np.round(x + 0.2 * white),
        "dropouts": lambda: (x + 0.5 * white) * (rng.random(n) > 0.02),
        "short": lambda: (x + 0.5 * white)[:500],
    }[name]()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("correlated noise", "--noise correlated"),
        ("blur", "--exposure fit"),
        ("inertia", "inertia"),
        ("double well", "--drift-degree 3"),
        ("varying diffusion", "--diffusion"),
        ("heavy tails", "heavier tails"),
        ("random walk", "random walk"),
        ("white noise", "nearly independent"),
        ("quantised", "quantised"),
        ("dropouts", "the one value 0,"),
        ("short", "500 samples"),
    ],
)
def test_each_defect_is_named(name, words):
    y = defective(name, np.random.default_rng(0))
    fit = nl.reconstruct(y, 0.05, diffusion_degree=0)
    causes = [warning for warning in fit.warnings if "left out of the fit" not in warning[:60]]
    assert words in causes[-1], fit.warnings
    assert len(causes) == 1 or name == "white noise", fit.warnings  # whose fit has no maximum
    assert "NaN" not in fit.to_json()


@pytest.mark.parametrize("seed", range(1, 9))
@pytest.mark.parametrize(
    ("name", "kind"), [("white noise", "independent samples"), ("short", "few samples")]
)
def test_white_noise_and_a_short_record_are_named_whatever_the_seed(name, kind, seed):
    fit = nl.reconstruct(defective(name, np.random.default_rng(seed)), 0.05, diffusion_degree=0)
    assert fit.findings[-1].kind == kind
    assert "random walk" not in [finding.kind for finding in fit.findings]


def test_a_double_well_under_strong_noise_is_told_its_drift():
    _, y = nl.simulate(nl.Model([0, 1, 0, -1], [0.25], 0.6), 10_000, 0.05, rng=0)
    assert "--drift" in nl.reconstruct(y, 0.05).warnings[0]


@pytest.mark.slow
def test_a_slight_blur_shows_where_the_diffusion_varies():
    model = nl.Model([0, 1, 0, -1], [0.25, 0, 0.1], 0.08, exposure=0.05)
    _, y = nl.simulate(model, 200_000, 0.05, rng=0)  # a tenth of series of 50,000 show nothing
    assert "--exposure" in nl.reconstruct(y, 0.05, drift_degree=3).warnings[0]


@pytest.mark.parametrize("chance", [0, 0.005])
def test_jumps_that_hide_in_the_noise_are_not_taken_for_diffusion(chance):
    rng = np.random.default_rng(0)
    x, y = nl.simulate(nl.Model([0, 1, 0, -1], [0.25], 0.6), 8000, 0.05, rng)
    y += x * (np.cumprod(np.where(rng.random(8000) < chance, -1, 1)) - 1)
    y[rng.random(8000) < 0.3] = np.nan  # a step without a sample must not count for jumps
    fit = nl.reconstruct(y, 0.05, drift_degree=3, diffusion_degree=0)
    assert ["jumps" in warning for warning in fit.warnings] == ([True] if chance else [])


def test_a_blurred_series_is_not_accused_of_jumps():
    _, y = nl.simulate(nl.Model([0, -1], [1], exposure=0.15), 25_000, 0.15, rng=0)
    assert not nl.reconstruct(y, 0.15, diffusion_degree=0, exposure=0.15).warnings


def test_a_root_of_the_diffusion_among_the_data_does_not_stop_convergence():
    # A linear drift can hold this double well in only by letting D2 vanish.
    example = Path(__file__).parents[2] / "data/example_simulated.csv"
    assert nl.read_series(example, "position", time_column="time").fit().converged


@pytest.mark.parametrize(("errors", "least", "most"), [(0, 0, 5), (5, 270, 300)])
def test_tails_are_judged_by_the_standard_error_of_a_kurtosis(errors, least, most):
    n, rng, warned = 20_000, np.random.default_rng(0), 0
    excess = errors * np.sqrt(24 / n)
    for _ in range(300):
        variances = 1 + np.sqrt(excess / 3) * rng.choice([-1, 1], n)
        r = np.sqrt(variances) * rng.standard_normal(n)
        found = Residuals(np.zeros(n), r / r.std(), np.full(n, 3.0), np.array([], int))
        warned += bool(_heavy_tails(found, jumps=False))
    assert least <= warned <= most


def test_heavy_tails_widen_the_error_of_sigma():
    rng = np.random.default_rng(0)
    series = [exact_ou(3000, 0.05, 0, rng) + rng.laplace(0, 0.5, 3000) for _ in range(12)]
    fits = [nl.reconstruct(y, 0.05, diffusion_degree=0) for y in series]
    assert all(fit.converged for fit in fits)
    # σ is nearly a root mean square, whose relative variance is (kurtosis - 1)/4n.
    stated = np.mean([fit.stderr.sigma / fit.model.sigma for fit in fits])
    assert stated == pytest.approx(np.sqrt(5 / 4 / 3000), rel=0.2)


@pytest.mark.parametrize("method", ["likelihood", "lm"])
@pytest.mark.parametrize(
    ("where", "value"), [(777, 25), (777, 1e308), (0, -1e6), (slice(9, 40), -999)]
)
def test_wild_samples_are_left_out_and_reported(ou, method, where, value):
    y = ou.copy()
    y[where] = np.nan
    clean = nl.reconstruct(y, 0.1, method)
    y[where] = value
    fit = nl.reconstruct(y, 0.1, method)
    assert abs((fit.model.vector - clean.model.vector) / clean.stderr.vector).max() < 0.5
    assert any("outlier" in warning for warning in fit.warnings)
    # A wild sample must not stretch the grid, or the bins.
    size = "grid_nodes" if method == "likelihood" else "bins"
    assert fit.settings[size] == pytest.approx(clean.settings[size], rel=0.2)
    assert fit.source["range"] == pytest.approx(clean.source["range"], abs=0.2)
    assert abs(nl.denoise(y, 0.1, clean.model)[0]).max() < 5


def test_failure_to_converge_is_reported(ou, monkeypatch):
    monkeypatch.setattr("noisy_langevin.likelihood.search.maximisation._MAX_GRIDS", 1)
    fit = nl.reconstruct(ou, 0.1, start=nl.Model([0, -0.1], [5], 0.1))
    assert not fit.converged
    assert any("did not converge" in warning for warning in fit.warnings)


def test_moment_methods_warn_of_coarse_sampling_and_misfit():
    rng = np.random.default_rng(0)
    assert (
        "relaxation time" in nl.reconstruct(exact_ou(20_000, 0.5, 0.3, rng), 0.5, "lm").warnings[-1]
    )
    assert "smoother" in nl.reconstruct(defective("blur", rng), 0.05, "lm").warnings[0]


def test_narrow_wells_do_not_pass_for_a_random_walk():
    _, y = nl.simulate(nl.Model(lambda x: -x - 8 * np.sin(4 * x), [1], 1.0), 5000, 0.05, 0)
    terms = [lambda x: x, lambda x: np.sin(4 * x), lambda x: x * np.cos(4 * x)]
    assert nl.reconstruct(y, 0.05, drift=terms, diffusion_degree=0).warnings == []

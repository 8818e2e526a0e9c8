import noisy_langevin as nl
import numpy as np
import pytest
from references import exact_ou
from scipy.signal import lfilter


def defective(name, rng):
    n = 20_000
    x, white = exact_ou(n, 0.05, 0, rng), rng.standard_normal(n)
    return {
        "correlated noise": lambda: x + lfilter([0.8], [1, -0.6], white),
        "blur": lambda: exact_ou(8 * n, 0.05 / 8, 0, rng).reshape(n, 8).mean(axis=1),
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
        "far offset": lambda: x + 0.5 * white + 1e7,
    }[name]()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("correlated noise", "correlated measurement noise"),
        ("blur", "smoother"),
        ("double well", "degree of the drift"),
        ("varying diffusion", "degree of the diffusion"),
        ("heavy tails", "heavier tails"),
        ("random walk", "random walk"),
        ("white noise", "nearly independent"),
        ("quantised", "quantised"),
        ("dropouts", "the one value 0,"),
        ("short", "500 samples"),
        ("far offset", "Subtract"),
    ],
)
def test_each_defect_is_named(name, words):
    y = defective(name, np.random.default_rng(0))
    fit = nl.reconstruct(y, 0.05, drift_degree=3 if name == "far offset" else 1, diffusion_degree=0)
    assert any(words in warning for warning in fit.warnings), fit.warnings
    assert "NaN" not in fit.to_json()


def test_thinning_cures_correlated_noise():
    y = defective("correlated noise", np.random.default_rng(0))
    fit = nl.reconstruct(y[::10], 0.5, diffusion_degree=0)
    assert not fit.warnings
    assert abs((fit.model.vector - [1, 0, -1, 1]) / fit.stderr.vector).max() < 3


@pytest.mark.parametrize("method", ["likelihood", "lm"])
@pytest.mark.parametrize(
    ("where", "value"), [(777, 25), (777, 1e308), (0, -1e6), (slice(9, 40), -999)]
)
def test_wild_samples_are_left_out_and_reported(ou, method, where, value):
    y = ou.copy()
    y[where] = value
    clean, fit = nl.reconstruct(ou, 0.1, method), nl.reconstruct(y, 0.1, method)
    assert abs((fit.model.vector - clean.model.vector) / clean.stderr.vector).max() < 0.5
    assert any("outlier" in warning for warning in fit.warnings)
    assert fit.settings.get("grid_nodes", 0) <= 1.2 * clean.settings.get("grid_nodes", 0)
    assert abs(nl.denoise(y, 0.1, clean.model)[0]).max() < 5


def test_failure_to_converge_is_reported(ou, monkeypatch):
    monkeypatch.setattr("noisy_langevin.likelihood.maximisation._MAX_STEPS", 1)
    fit = nl.reconstruct(ou, 0.1, start=nl.Model([0, -0.1], [5], 0.1))
    assert not fit.converged
    assert "did not converge" in fit.warnings[0]


def test_moment_methods_warn_of_coarse_sampling_and_misfit():
    rng = np.random.default_rng(0)
    assert (
        "relaxation time" in nl.reconstruct(exact_ou(20_000, 0.5, 0.3, rng), 0.5, "lm").warnings[-1]
    )
    assert "smoother" in nl.reconstruct(defective("blur", rng), 0.05, "lm").warnings[0]

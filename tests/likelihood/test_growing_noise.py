"""Measurement noise that depends on x."""

import json

import noisy_langevin as nl
import numpy as np
import pytest
from noisy_langevin import inertia
from noisy_langevin.results.figure import curves_of
from references import driven_path, exact_ou
from scipy.integrate import quad
from scipy.stats import norm

CUBIC = np.array([0, 1, 0, -1.0])


def measured(size, n=10_000, seed=0):
    """x has unit variance, a mean of 0 and a rate of 1."""
    rng = np.random.default_rng(seed)
    x = exact_ou(n, 0.1, 0, rng)
    return x, x + size(x) * rng.standard_normal(n)


@pytest.mark.parametrize("offset", [0, 1e6])
def test_a_double_well_and_its_noise_are_recovered_saved_and_used(offset, tmp_path):
    rng, places = np.random.default_rng(0), np.array([-1, 0, 1])
    x = driven_path(CUBIC, 0.25, 0, 0, np.zeros(20_000), 0.05, 1.0, rng)
    y = offset + x + (0.45 + 0.2 * x) * rng.standard_normal(len(x))
    fit = nl.reconstruct(y, 0.05, drift_degree=3, diffusion_degree=0, noise_degree=2)
    values, errors = fit.with_error(
        lambda model: np.r_[model.noise_at(offset + places), model.diffusion]
    )
    assert (abs(values - [0.25, 0.45, 0.65, 0.25]) < 3 * errors).all()
    assert fit.verdict == "describes"
    mean, sd = nl.denoise(y, 0.05, fit.model)
    for side in (x < 0, x > 0):
        assert np.std(((offset + x - mean) / sd)[side]) == pytest.approx(1, abs=0.06)
    assert nl.validate(y, 0.05, fit).grade == "close"
    fit.save(tmp_path / "fit.json")
    assert str(nl.load_fit(tmp_path / "fit.json")) == str(fit)
    assert json.loads(fit.to_json())["format"] == 4
    printed = fit.table().value.filter(like="σ²(x)")
    origin = fit.model.origin
    assert np.polyval(printed[::-1], offset + 1 - origin) == pytest.approx(values[2] ** 2)


def test_the_polynomial_stays_positive_where_a_free_one_would_not():
    _, y = measured(lambda x: 0.6 * np.maximum(x, 0) + 0.02, 4000)
    fit = nl.reconstruct(y, 0.1, diffusion_degree=0, noise_degree=1)
    places = np.linspace(*fit.source["range"], 50)
    assert fit.converged
    assert (fit.model.sigma**2 + np.polyval(fit.model.noise_growth[::-1], places)).min() > 0


@pytest.mark.parametrize(
    ("size", "words"),
    [
        (lambda x: 0.6 + 0.15 * x, "grows with x"),
        (lambda x: 0.6 - 0.15 * x, "shrinks as x grows"),
        (lambda x: np.sqrt(0.1 + 0.2 * x**2), "grows with the distance"),
    ],
)
def test_the_finding_names_the_option_and_the_direction_and_the_search_follows_it(size, words):
    y = measured(size)[1]
    finding = nl.reconstruct(y, 0.1, diffusion_degree=0).findings[0]
    assert (finding.kind, finding.options) == ("growing noise", {"noise_degree": 2})
    assert words in finding.text
    fit = nl.choose_model(y, 0.1)
    assert fit.source["chosen"] == {"diffusion_degree": 0, "noise_degree": 2}


def test_a_model_simulates_its_noise_and_knows_its_density():
    model = nl.Model([0, -1], [1], 0.3, noise_growth=[0, 0, 0.25])
    x, y = nl.simulate(model, 50_000, 0.5, rng=0)
    assert np.std((y - x) / np.sqrt(0.09 + 0.25 * x**2)) == pytest.approx(1, abs=0.01)
    exact = quad(lambda x: norm.pdf(x) * norm.pdf(1, x, np.sqrt(0.09 + 0.25 * x**2)), -9, 9)[0]
    assert model.density(1) == pytest.approx(exact, rel=1e-3)


def test_any_model_says_what_its_noise_is():
    for model in (nl.Model([0, -1], [1], 0.3), inertia.Model([0, -1], [1], 1, 0.3)):
        assert model.noise_at(2) == 0.3
        assert model.noise_at([[1, 2]]).tolist() == [[0.3, 0.3]]


@pytest.mark.parametrize(
    "options", [{"sigma": 0.3}, {"period": 7}, {"method": "lm"}, {"noise_degree": -1}]
)
def test_what_cannot_go_with_it_is_refused(options):
    with pytest.raises(ValueError, match=r"noise.degree"):
        nl.reconstruct(measured(np.abs, 500)[1], 0.1, **{"noise_degree": 2} | options)


def test_heavy_tails_are_not_taken_for_it():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        y = exact_ou(20_000, 0.05, 0, rng) + 0.4 * rng.standard_t(4, 20_000)
        assert "growing noise" not in [finding.kind for finding in nl.reconstruct(y, 0.05).findings]


def test_the_band_of_a_noise_near_zero_is_the_printed_one():
    fit = nl.reconstruct(measured(np.zeros_like, 3000)[1], 0.1, diffusion_degree=0, noise_degree=2)
    columns, printed = curves_of(fit), fit.table().error["σ at the highest x"]
    assert (columns["sigma_high"] - columns["sigma"])[-1] == pytest.approx(1.96 * printed, rel=0.01)
    assert printed < 0.5

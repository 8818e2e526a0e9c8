"""Advice must be possible for the series at hand, and must do no harm."""

from dataclasses import replace

import matplotlib.pyplot as plt
import noisy_langevin as nl
import numpy as np
import pytest
from noisy_langevin import multivariate
from references import linear_path, well_path

N, DT = 20_000, 0.05
T = DT * np.arange(N)
X = linear_path(T, np.random.default_rng(0))
NOISE = np.random.default_rng(1).standard_normal(N)


def linear(y, **options):
    return nl.reconstruct(y, DT, diffusion_degree=0, **options)


def said(fit):
    return " ".join(fit.warnings)


def test_the_advice_on_growing_noise_suits_the_series_and_the_options():
    counts = np.random.default_rng(3).poisson(20 * np.exp(0.3 * X))
    measured = X + NOISE * 0.5 * np.exp(0.3 * X)
    fits = linear(counts), linear(measured), linear(measured, sigma=0.55)
    assert [fit.findings[0].kind for fit in fits] == ["growing noise"] * 3
    assert ["square root" in said(fit) for fit in fits] == [True, False, False]
    assert ["--noise-degree" in said(fit) for fit in fits] == [True, True, False]


@pytest.mark.parametrize("errors", [None, 0.1])
def test_error_bars_are_advised_only_if_none_were_given(errors):
    fit = linear(X + 0.3 * np.random.default_rng(2).standard_t(5, N), errors=errors)
    assert fit.findings[0].kind == "heavy tails"
    assert ("--error-column" in said(fit)) == (errors is None)


@pytest.mark.parametrize(("sign", "side"), [(1, "lower"), (-1, "upper")])
def test_a_detection_limit_is_named_with_its_bias_and_no_harmful_advice(sign, side):
    y = sign * np.maximum(X + 0.3 * NOISE, -0.9)[:5000]
    fit = linear(y)
    assert fit.model.diffusion[0] < 0.85
    assert f"{side} limit" in said(fit)
    assert "too small" in said(fit)
    assert "--" not in said(fit)
    assert nl.choose_model(y, DT).model == fit.model


def test_a_fill_code_is_no_limit():
    y = 10 + X + 0.3 * NOISE
    y[::50] = 0
    assert "--missing" in said(linear(y))


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_second_part_is_found(seed):
    fit = linear(X + 0.3 * NOISE + linear_path(T, np.random.default_rng([3, seed]), 0.1, 0.06))
    assert fit.verdict == "does not describe"


def test_two_wells_are_seen_though_blur_and_noise_trade_off():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        fine = well_path(np.zeros(100_000), 0.25, 1.0, rng, DT / 10, 5)
        y = rng.normal(fine.reshape(-1, 10).mean(axis=1), 0.03)
        assert linear(y, exposure="fit").findings[0].kind == "drift shape"


@pytest.mark.parametrize(("bend", "on_hill"), [(-0.6, True), (-0.4, False)])
def test_a_stable_state_on_a_hill_of_the_potential_is_said_to_be_so(bend, on_hill):
    model = nl.Model([0, -1], [1, 0, bend], 0.1)
    assert (model.density(0.3) > model.density(0)) == on_hill
    fit = replace(nl.reconstruct(0.3 * (X + 0.3 * NOISE), DT), model=model)
    assert ("on a hill" in fit.table().note["stable state"]) == on_hill


def test_the_band_of_the_potential_is_its_error_to_first_order():
    fit = linear(X + 0.3 * NOISE)
    vertices = fit.plot().axes[2].collections[0].get_paths()[0].vertices
    plt.close("all")
    near = vertices[abs(vertices[:, 0] - 2) < 0.01]
    # At x = 2 it moves with the mean by 2, and with the logarithm of the variance by 3/2.
    error = np.hypot(2, 1.5) * np.sqrt(2 / T[-1])
    assert np.ptp(near[:, 1]) / 2 == pytest.approx(1.96 * error, rel=0.3)


def test_free_motion_in_several_variables_is_not_called_uncertain():
    rng = np.random.default_rng(4)
    y = rng.normal(np.cumsum(rng.standard_normal((3000, 3)), axis=0), 0.3)
    assert multivariate.reconstruct(y, 1, 0, 0).warnings == []

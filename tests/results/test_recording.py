"""Defects of a recording are found by every method, and hide nothing else."""

import noisy_langevin as nl
import numpy as np
import pytest
from noisy_langevin import multivariate
from references import correlated_noise, exact_ou

METHODS = {
    "likelihood": lambda y, dt: nl.reconstruct(y, dt, diffusion_degree=0),
    "lm": lambda y, dt: nl.reconstruct(y, dt, "lm", 1, 0),
    "several": lambda y, dt: multivariate.reconstruct(np.c_[y, np.roll(y, 4000)], dt, 1, 0),
}


def kinds(fit):
    return [finding.kind for finding in fit.findings]


def weekdays(y):
    """Five samples, then two gaps."""
    return np.pad(y.reshape(-1, 5), ((0, 0), (0, 2)), constant_values=np.nan).ravel()


def spoilt(name, y):
    time = np.arange(len(y))
    return {
        "one long freeze": np.where(time // 1000 == 3, y[3000], y),
        "many short freezes": y[np.where(time % 100 < 10, time - time % 100, time)],
        "clipping": np.minimum(y, 1.5),
        "wrapping": 60 * y % 360,
        "weekends": weekdays(y),
    }[name]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("one long freeze", "pile-up"),
        ("many short freezes", "pile-up"),
        ("clipping", "pile-up"),
        ("wrapping", "angle"),
        ("weekends", "still gaps"),
    ],
)
def test_every_method_checks_the_recording(method, name, kind):
    y = exact_ou(10_000, 0.02, 0.05, np.random.default_rng(0))
    assert kind in kinds(METHODS[method](spoilt(name, y), 0.02))


@pytest.mark.parametrize("sigma", [0, 0.1, 1])
@pytest.mark.parametrize("n", [1400, 14_000])
def test_gaps_in_which_x_moves_and_mere_rounding_draw_no_such_finding(n, sigma):
    y = exact_ou(n, 0.02, sigma, np.random.default_rng(0)).round(2)
    y[np.arange(n) % 7 >= 5] = np.nan
    assert not {"still gaps", "pile-up"} & set(kinds(nl.reconstruct(y, 0.02, "lm", 1, 0)))


def test_rounding_leaves_the_tests_of_the_model_on():
    rng = np.random.default_rng(0)
    y = exact_ou(20_000, 0.002, 0, rng) + correlated_noise(20_000, 0.25, 0.7, rng)
    y = 0.2 * np.round(y / 0.2)
    fit = nl.reconstruct(y, 1, diffusion_degree=0)
    assert kinds(fit)[:2] == ["correlated noise", "rounding"]
    mended = nl.reconstruct(y, 1, diffusion_degree=0, **fit.findings[0].options)
    assert abs(mended.model.drift[1] + 0.002) < 3 * mended.stderr.drift[1]


def test_clipping_does_not_hide_a_persistent_motion():
    rng = np.random.default_rng(0)
    y = np.cumsum([correlated_noise(25, 5, 0.7, rng) for _ in range(200)], axis=1)
    y = np.clip(y + rng.uniform(0, 400, (200, 1)) + rng.standard_normal(y.shape), None, 400)
    fit = nl.reconstruct(list(y), 24)
    assert {"pile-up", "inertia"} <= set(kinds(fit))
    assert fit.verdict == "does not describe"


@pytest.mark.parametrize(("speed", "warned"), [(8, True), (3, False)])
def test_an_unwrapped_angle_that_turns_too_fast(speed, warned):
    steps = 0.5 * speed + 0.3 * np.random.default_rng(0).standard_normal(1000)
    fit = nl.reconstruct(steps.cumsum(), 0.5, drift_degree=0, diffusion_degree=0, period=2 * np.pi)
    assert ("fast angle" in kinds(fit)) == warned
    assert (abs(fit.model.drift[0] - speed) < 0.1) != warned


def test_still_gaps_do_not_hide_an_outlier():
    y = weekdays(exact_ou(5000, 0.02, 0.05, np.random.default_rng(0)))
    y[701] += 30
    still, outlier = nl.reconstruct(y, 0.02, diffusion_degree=0).findings
    assert (still.kind, outlier.kind) == ("still gaps", "outliers")
    assert "701" in outlier.text


def test_mere_noise_gets_a_finding_and_no_error():
    y = -np.random.default_rng(0).standard_normal(600).round(4)
    y[7::50] = np.nan
    assert "nearly independent" in " ".join(nl.reconstruct(y, 0.5).warnings)

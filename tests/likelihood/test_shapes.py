import noisy_langevin as nl
import numpy as np
import pytest
from numba import njit
from references import fine_path

DT = 0.05


@njit
def drift(x):
    return -x / 2 - 2 * np.sin(3 * x)


@njit
def diffusion(x):
    return 0.6 + 0.2 * np.tanh(x)


@pytest.fixture(scope="module")
def three_wells():
    rng = np.random.default_rng(0)
    x = fine_path(drift, diffusion, DT * np.arange(15_000), 0.0, DT / 50, rng)[0]
    return x, x + 0.2 * rng.standard_normal(len(x))


@pytest.mark.slow
def test_a_cubic_fails_and_the_spline_that_it_names_does_not(three_wells):
    x, y = three_wells
    assert "--drift spline" in nl.reconstruct(y, DT, drift_degree=3).warnings[0]
    fit = nl.reconstruct(y, DT, drift="spline", diffusion="spline")
    points = np.linspace(*np.quantile(x, [0.025, 0.975]), 100)
    assert not fit.warnings
    pairs = (fit.model.D1, drift), (fit.model.D2, diffusion)
    for (found, true), error in zip(pairs, fit.stderr_at(points), strict=True):
        assert abs((found(points) - true(points)) / error).max() < 4
        assert np.linalg.norm(error) < 0.2 * np.linalg.norm(true(points))
    drawn = np.std([model.D2(points) for model in fit.draw(400, rng=0)], axis=0)
    assert drawn == pytest.approx(fit.stderr_at(points)[1], rel=3.5 / np.sqrt(800))


def test_a_straight_drift_whose_prior_is_nearly_singular():
    _, y = nl.simulate(nl.Model([0, -1], [1], 0.3), 2000, 0.1, [4, 1])
    fit = nl.reconstruct(y, 0.1, drift="spline", diffusion="spline")
    points = np.linspace(-2, 2, 9)
    drift_error, diffusion_error = fit.stderr_at(points)
    assert fit.converged
    assert abs((fit.model.D1(points) + points) / drift_error).max() < 3
    assert abs((fit.model.D2(points) - 1) / diffusion_error).max() < 3


@pytest.mark.slow
def test_a_root_of_the_diffusion_does_not_make_a_straight_drift_wavy():
    line, root = njit(lambda x: 1 - x), njit(lambda x: 0.4 * abs(x))
    rng, dt = np.random.default_rng([77, 4]), 0.02
    x = fine_path(line, root, dt * np.arange(100_000), 0.0, dt / 100, rng)[0]
    y = x + 0.15 * rng.standard_normal(len(x))
    fit = nl.reconstruct(y, dt, drift="spline", diffusion="spline")
    points = np.linspace(*np.quantile(x, [0.025, 0.975]), 100)
    # The slope of a straight line has an error of sqrt(2 / duration), which is 3%.
    assert np.linalg.norm(fit.model.D1(points) - line(points)) < 0.12 * np.linalg.norm(line(points))


@pytest.mark.slow
def test_the_band_holds_a_bump_that_the_smoothing_flattens():
    bumpy, constant = njit(lambda x: np.exp(-12 * (x + 0.5) ** 2) - x), njit(lambda x: 0.5)
    points, covered = np.linspace(-1.3, 1.3, 100), []
    for rng in map(np.random.default_rng, range(3)):
        x = fine_path(bumpy, constant, DT * np.arange(12_000), 0.0, DT / 50, rng)[0]
        y = x + 0.3 * rng.standard_normal(len(x))
        fit = nl.reconstruct(y, DT, drift="spline", diffusion_degree=0)
        error = fit.stderr_at(points)[0]
        covered.append(abs(fit.model.D1(points) - bumpy(points)) < 1.96 * error)
        assert error.mean() < 0.2  # a fifth of the bump's height
    assert np.mean(covered) > 0.85


def test_the_weights_of_a_users_functions(three_wells):
    x, y = three_wells
    functions = {
        "drift": [lambda x: x, lambda x: np.sin(3 * x)],
        "diffusion": [lambda x: 1, np.tanh],
    }
    fit = nl.reconstruct(y, DT, **functions)
    assert abs((fit.model.vector - [0.2, -0.5, -2, 0.6, 0.2]) / fit.stderr.vector).max() < 3.5
    mean, sd = nl.denoise(y, DT, fit.model)
    assert np.mean(((x - mean) / sd) ** 2) == pytest.approx(1, abs=0.06)


def test_a_function_with_a_domain():
    _, y = nl.simulate(nl.Model([1, -1], [0, 0.3], 0.3), 5000, DT, rng=0)
    fit = nl.reconstruct(y, DT, diffusion=[lambda x: np.sqrt(x) ** 2])
    assert fit.converged
    assert abs((fit.model.vector - [0.3, 1, -1, 0.3]) / fit.stderr.vector).max() < 3.5


def test_an_angle_with_a_current_wrapped_or_not():
    rng = np.random.default_rng(0)
    tilted, constant = njit(lambda x: 1 - 0.8 * np.cos(x)), njit(lambda x: 0.3)
    radians = fine_path(tilted, constant, 0.1 * np.arange(6000), 0.0, 0.002, rng)[0]
    x = np.degrees(radians)
    y = x + 10 * rng.standard_normal(len(x))
    (warning,) = nl.reconstruct(y % 360, 0.1).warnings
    assert "--period 360" in warning
    fit = nl.reconstruct(y % 360, 0.1, diffusion_degree=0, period=360)
    truth = np.r_[10, np.degrees([1, -0.8, 0]), np.degrees(np.degrees(0.3))]
    assert not fit.warnings
    assert abs((fit.model.vector - truth) / fit.stderr.vector).max() < 3.5
    unwrapped = nl.reconstruct(y, 0.1, diffusion_degree=0, period=360)
    assert abs((unwrapped.model.vector - fit.model.vector) / fit.stderr.vector).max() < 0.01
    mean, sd = nl.denoise(y, 0.1, fit.model)
    assert np.mean(((x - mean) / sd) ** 2) == pytest.approx(1, abs=0.1)
    assert np.nanstd(nl.residuals(y, 0.1, fit.model).standardised) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("shape", ["cubic", [], [1, -1], np.sin, [np.sin, "x"]])
def test_what_is_no_shape_is_refused(ou, shape):
    with pytest.raises(ValueError, match="list of 1 to"):
        nl.reconstruct(ou, 0.1, drift=shape)


def test_functions_that_repeat_each_other_are_refused(ou):
    with pytest.raises(ValueError, match="independent"):
        nl.reconstruct(ou, 0.1, drift=[lambda x: x, lambda x: 2 * x])

"""A known series that pushes x and changes its diffusion."""

import json

import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from noisy_langevin import inertia
from noisy_langevin.commands.cli import main
from references import driven_linear_law, driven_path, exact_ou, linear_model, swinging
from scipy.stats import multivariate_normal

CUBIC, LINEAR = np.array([0, 1, 0, -1.0]), np.array([0, -1, 0, 0.0])


def driven(drift, u, seed, push=0.6, activity=0.4, sigma=0.45, dt=0.05):
    rng = np.random.default_rng(seed)
    x = driven_path(drift, 0.25, push, activity, u - u.mean(), dt, 1.0, rng)
    return x, x + sigma * rng.standard_normal(len(u))


def scores(fit, *truth):
    found, errors = (
        np.r_[source.vector, source.driver_drift, source.driver_diffusion]
        for source in (fit.model, fit.stderr)
    )
    return (found - truth) / errors


@pytest.mark.parametrize("friction", [None, 0.6])
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize(
    "instrument", [{}, {"exposure": 0.2, "correlated_sigma": 0.3, "correlation_time": 0.4}]
)
def test_a_linear_model_is_exact_even_where_the_driver_changes_in_a_gap(
    friction, uneven, instrument
):
    rng, linear = (
        np.random.default_rng(0),
        linear_model(friction=friction, push=2, activity=-0.9, **instrument),
    )
    times, u = np.cumsum(0.2 + uneven * rng.exponential(0.2, 60)), rng.uniform(-1, 1, 60)
    present = (rng.random(60) < 0.7) | (np.arange(60) < 30)
    mean, covariance = (law[60:] for law in driven_linear_law(linear, times, u, times[present]))
    covariance, y = covariance[:, 60:], np.full(60, np.nan)
    y[present] = rng.multivariate_normal(mean, covariance)
    more = {
        "sigma": 0.3,
        "driver_drift": 2,
        "driver_diffusion": -0.9,
        "driver_mean": 7,
    } | instrument
    model = (
        inertia.Model([0.5, -1], [friction], 0.7, **more)
        if friction
        else nl.Model([0.5, -1], [0.7], **more)
    )

    def exact(n):
        return multivariate_normal(mean[:n], covariance[:n, :n]).logpdf(y[present][:n])

    def ours(n):
        return nl.log_likelihood(y[:n], model=model, times=times[:n], driver=7 + u[:n])

    # The first 30 samples are taken as given, so that the start is forgotten.
    assert ours(60) - ours(30) == pytest.approx(exact(60) - exact(30), abs=1e-3)


@pytest.mark.parametrize("kind", ["sine", "white", "switch"])
def test_a_driven_double_well_is_recovered(kind):
    t = np.arange(20_000)
    u = {
        "sine": np.sin(t / 60),
        "white": np.random.default_rng(9).normal(size=len(t)),
        "switch": 1.0 * (t % 700 < 200),
    }[kind]
    x, y = driven(CUBIC, u, 0)
    y[5000:5100] = np.nan
    fit = nl.reconstruct(y, 0.05, drift_degree=3, diffusion_degree=0, driver=u)
    assert abs(scores(fit, 0.45, *CUBIC, 0.25, 0.6, 0.4)).max() < 3.3
    assert (fit.verdict, fit.model.driver_mean) == ("describes", pytest.approx(u.mean()))
    mean, sd = nl.denoise(y, 0.05, fit.model, driver=u)
    assert np.std((x - mean) / sd) == pytest.approx(1, abs=0.05)
    assert np.nanstd(nl.residuals(y, 0.05, fit.model, driver=u).standardised) == pytest.approx(
        1, abs=0.02
    )
    assert nl.validate(y, 0.05, fit, driver=u).grade == "close"


def test_the_grid_agrees_with_the_exact_filter():
    u = np.sin(np.arange(5000) / 20)
    y, couplings = driven(LINEAR, u, 0, push=2)[1], {"driver_drift": 2, "driver_diffusion": 0.4}
    exact, curved = (nl.Model([0, -1, 0, bend], [0.25], 0.45, **couplings) for bend in (0, -1e-9))
    means = [nl.denoise(y, 0.05, model, driver=u) for model in (exact, curved)]
    assert np.std((means[1][0] - means[0][0]) / means[0][1]) < 0.1


def test_what_the_bins_lose_of_a_white_driver_counts_as_diffusion():
    """It is 2% of D2. The two filters see the same kicks, so chance parts them by only 0.2%."""
    u = np.random.default_rng(1).normal(size=20_000)
    y = driven(LINEAR, u, 0, push=4, activity=0, sigma=0)[1]
    exact, grid = (
        nl.residuals(y, 0.05, nl.Model([0, -1, 0, bend], [0.25], driver_drift=4), driver=u)
        for bend in (0, -1e-9)
    )
    assert np.nanvar(grid.standardised) == pytest.approx(np.nanvar(exact.standardised), abs=0.008)


def test_the_simulations_of_a_grade_feel_each_value_after_its_sample():
    u = np.resize([3.0, -1, -1, -1], 8000)
    y = driven(LINEAR, u, 0, push=4, activity=0, sigma=0.1)[1]
    fit = nl.reconstruct(y, 0.05, diffusion_degree=0, driver=u)
    y[u < 0] = np.nan  # which leaves the readings from just before each pulse
    assert nl.validate(y, 0.05, fit, driver=u).grade == "close"


@pytest.mark.parametrize("options", [{"diffusion_degree": 0}, {"drift_degree": 3}])
def test_the_units_of_the_driver_do_not_matter(options):
    u = np.sin(np.arange(4000) / 40)
    y = driven(CUBIC if "drift_degree" in options else LINEAR, u, 1)[1]
    plain = nl.reconstruct(y, 0.05, driver=u, **options)
    for size in (1e-9, -1e9):
        other = nl.reconstruct(y, 0.05, driver=size * (u + 1000), **options).model
        couplings = size * other.driver_drift, size * other.driver_diffusion
        assert abs(scores(plain, *other.vector, *couplings)).max() < 0.3


@pytest.mark.parametrize("drift", [CUBIC, LINEAR])
def test_a_simulation_matches_independent_code_under_a_strong_push(drift):
    u = np.resize(np.repeat([1.0, -1], 4), 40_000)
    model = nl.Model(drift, [0.25], driver_drift=6, driver_diffusion=1)
    ours = nl.simulate(model, len(u), 0.25, 0, driver=u)[0].reshape(-1, 8)
    theirs = driven_path(drift, 0.25, 6, 1, u, 0.25, 1.0, np.random.default_rng(0), 1000).reshape(
        -1, 8
    )
    error = theirs.std(axis=0) * np.sqrt(2 / 5000)
    assert (abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 4 * error).all()
    assert (abs(ours.std(axis=0) - theirs.std(axis=0)) < 4 * error).all()


@pytest.mark.parametrize("force", [[0, -1], [0, 1, 0, -1]])
def test_inertia_is_simulated_fitted_saved_and_checked(force, tmp_path):
    u, truth = (
        np.sin(np.arange(8000) / 9),
        inertia.Model(force, [0.5], 0.3, 0.2, driver_drift=0.6, driver_diffusion=0.4),
    )
    y = inertia.simulate(truth, len(u), 0.1, 0, driver=u)[2]
    y[::7] = np.nan
    fit = inertia.reconstruct(y, 0.1, force_degree=len(force) - 1, driver=u)
    assert abs(scores(fit, *truth.vector, 0.6, 0.4)).max() < 3.3
    assert nl.validate(y, 0.1, fit, driver=u).grade == "close"
    fit.save(tmp_path / "fit.json")
    assert str(nl.load_fit(tmp_path / "fit.json")) == str(fit)
    assert json.loads(fit.to_json())["format"] == "inertia 3"


def test_parts_keep_the_whole_driver():
    """Thinning must not drop its values, and windows must not each take their own mean of it."""
    u = np.linspace(-2, 2, 20_000) + np.random.default_rng(0).normal(size=20_000)
    y = driven(LINEAR, u, 2, push=3, sigma=0.1)[1]
    for table in (
        nl.compare_steps(y, 0.05, [1, 4], driver=u),
        nl.compare_windows(y, 0.05, 3, driver=u),
    ):
        assert (abs(table.diffusion - 0.25) < 3 * table.diffusion_error).all()
        assert (abs(table.centre) < 3 * table.centre_error).all()


def test_a_covariate_that_drives_is_named_and_one_that_shifts_is_not():
    u, rng = 1.0 * (np.arange(6000) % 400 < 200), np.random.default_rng(0)

    def named(fit):
        return [finding.text for finding in fit.findings if finding.kind == "driver"]

    pushed = nl.reconstruct(driven(LINEAR, u, 0, 2, 0)[1], 0.05, diffusion_degree=0, covariates=u)
    assert pushed.verdict == "does not describe"
    assert "pushes x, but" in named(pushed)[0]
    assert "--driver" in named(pushed)[0]
    stirred = nl.reconstruct(driven(LINEAR, u, 0, 0, 1.5)[1], 0.05, covariates=u)
    assert "0 changes the diffusion" in named(stirred)[0]
    assert not named(
        nl.reconstruct(driven(CUBIC, u, 0, 0, 0)[1] + u, 0.05, drift_degree=3, covariates=u)
    )
    swing = swinging([0, -1], [0.5], 0.3, 6000, 0.1, rng)[0] + 0.2 * rng.normal(size=6000)
    assert not named(inertia.reconstruct(swing + u, 0.1, covariates=u))
    y = inertia.simulate(
        inertia.Model([0, -1], [0.5], 0.3, 0.2, driver_drift=2), 6000, 0.1, 0, driver=u
    )[2]
    assert named(inertia.reconstruct(y, 0.1, covariates=u))


def test_the_command_fits_a_column_as_the_driver_and_saves_it(tmp_path, capsys):
    u = np.random.default_rng(0).normal(size=8000)
    table = pd.DataFrame(
        {"t": 0.05 * np.arange(8000), "u": u, "y": driven(LINEAR, u, 3, 3, 0, 0.1)[1]}
    )
    table.to_csv(tmp_path / "pushed.csv", index=False)
    words = ["fit", str(tmp_path / "pushed.csv"), "--time-column", "t", "--driver", "u"]
    for every in ("1", "4"):  # all of the driver acts between the kept samples
        assert main([*words, "--diffusion-degree", "0", "--every", every, "--json"]) == 0
        (tmp_path / "fit.json").write_text(capsys.readouterr().out)
        fit = nl.load_fit(tmp_path / "fit.json")
        assert abs(scores(fit, 0.1, 0, -1, 0.25, 3, 0)).max() < 3.3
    assert fit.table().value["driver_drift"] == fit.model.driver_drift
    assert json.loads(fit.to_json())["format"] == 4
    assert main([*words, "--column", "u"]) == main([*words, "--method", "lm"]) == 2


@pytest.mark.parametrize(
    ("driver", "cause"),
    [
        (np.ones(500), "constant"),
        (np.arange(499), "same length"),
        (np.r_[np.arange(499), np.nan], "lacks a value at sample 499"),
        (np.r_[np.inf, np.arange(499)], "lacks a value at sample 0"),
        (np.ones((500, 2)), "one-dimensional"),
        (pd.Series(np.arange(500), np.arange(500)[::-1]), "another index"),
    ],
)
@pytest.mark.parametrize("reconstruct", [nl.reconstruct, inertia.reconstruct])
def test_a_bad_driver_is_refused_with_its_cause(reconstruct, driver, cause):
    with pytest.raises(ValueError, match=cause):
        reconstruct(
            pd.Series(exact_ou(500, 0.1, 0.3, np.random.default_rng(0))), 0.1, driver=driver
        )


def test_a_model_and_its_series_must_agree_on_having_a_driver():
    y, with_one = np.sin(np.arange(50)), nl.Model([0, -1], [1], driver_drift=1)
    for call in (
        lambda **given: nl.denoise(y, 1, **given),
        lambda **given: nl.simulate(n=50, dt=1, **given),
    ):
        with pytest.raises(ValueError, match="has a driver"):
            call(model=with_one)
        with pytest.raises(ValueError, match="has no driver"):
            call(model=nl.Model([0, -1], [1]), driver=y)


@pytest.mark.parametrize("degree", [0, 2])
@pytest.mark.parametrize("push", [50, 100])
def test_rare_pulses_are_not_taken_for_outliers(degree, push):
    u = np.zeros(5000)
    u[np.random.default_rng(0).choice(5000, 10)] = 1
    fit = nl.reconstruct(
        driven(LINEAR, u, 0, push, 0, 0.3)[1], 0.05, diffusion_degree=degree, driver=u
    )
    assert abs(fit.model.driver_drift - push) < 3 * fit.stderr.driver_drift < push / 2
    assert fit.verdict == "describes"


def test_a_fill_code_in_the_driver_is_named():
    u = np.sin(np.arange(3000) / 40)
    y = driven(LINEAR, u, 0)[1]
    u[1234] = -999
    fit = nl.reconstruct(y, 0.05, diffusion_degree=0, driver=u)
    assert any("driver is wild at sample 1234" in text for text in fit.warnings)


def test_a_diffusion_that_varies_is_not_blamed_on_a_slow_covariate():
    u, found = np.sin(np.arange(5000) / 300), []
    for seed in range(6):
        y = nl.simulate(nl.Model([1, -1], [1, -1, 1], 0.3), 5000, 0.01, seed)[1]
        found += [finding.kind for finding in nl.reconstruct(y + u, 0.01, covariates=u).findings]
    assert "driver" not in found


def test_an_infinite_driver_in_a_file_is_refused(tmp_path):
    u = np.r_[np.sin(np.arange(499)), np.inf]
    pd.DataFrame({"y": np.cos(np.arange(500) ** 2), "u": u}).to_csv(tmp_path / "y.csv", index=False)
    with pytest.raises(ValueError, match="line 501"):
        nl.read_series(tmp_path / "y.csv", "y", dt=1, driver_column="u").fit()

"""x at any time."""

import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from noisy_langevin import inertia
from references import driven_linear_law, driven_path, exact_ou, linear_model, swinging
from scipy.linalg import expm
from scipy.stats import lognorm

OU, WELL = nl.Model([0, -1], [1], 0.3), nl.Model([0, 1, 0, -1], [0.25], 0.5)
CUBIC = np.array([0, 1, 0, -1.0])


def as_model(numbers):
    names = "sigma", "exposure", "correlated_sigma", "correlation_time"
    more = {name: numbers[name] for name in names}
    more |= {"driver_drift": numbers["push"], "driver_diffusion": numbers["activity"]}
    if numbers["friction"] is None:
        return nl.Model([numbers["constant"], numbers["slope"]], [numbers["diffusion"]], **more)
    return inertia.Model(
        [numbers["constant"], numbers["slope"]], [numbers["friction"]], numbers["diffusion"], **more
    )


@pytest.mark.parametrize("friction", [None, 0.6])
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"sigma": 0.0},
        {"exposure": 0.2, "sigma": 0.05},
        {"exposure": 0.1, "correlated_sigma": 0.4, "correlation_time": 0.3},
        {"push": 1.5, "activity": 0.8, "exposure": 0.15},
    ],
)
def test_a_linear_model_is_predicted_as_by_conditioning_its_joint_law(friction, uneven, more):
    rng, numbers = np.random.default_rng(0), linear_model(friction=friction, **more)
    times = np.cumsum(0.2 + uneven * rng.exponential(0.2, 40)) - 0.2
    at = np.r_[times[20] + [0.01, 0.07, 0.13, 0.199], times[[25, 30]], times[-1] + [0.1, 1, 30]]
    at = at if numbers["push"] else np.r_[at, times[0] - [0.3, 4], times[0] + 0.05]
    every, present = np.unique(np.r_[times, at]), np.arange(40) // 3 != 10
    drives = rng.uniform(-1, 1, len(every))
    mean, covariance = driven_linear_law(numbers, every, drives, times[present])
    y, k = np.full(40, np.nan), len(every)
    y[present] = rng.multivariate_normal(mean[k:], covariance[k:, k:])
    gain = np.linalg.solve(covariance[k:, k:], covariance[k:, :k]).T
    exact = (mean[:k] + gain @ (y[present] - mean[k:]))[every.searchsorted(at)]
    variance = np.diag(covariance[:k, :k] - gain @ covariance[k:, :k])[every.searchsorted(at)]
    sd = np.sqrt(variance.clip(0))

    options = {"times": times} if uneven else {"dt": 0.2}
    if numbers["push"]:
        options |= {"driver": drives[every.searchsorted(times)]}
        options |= {"driver_at": drives[every.searchsorted(at)]}
    found = nl.predict(y, model=as_model(numbers), at=at, **options)
    assert found.index.tolist() == at.tolist()
    expected = np.c_[exact, sd, exact - 1.96 * sd, exact + 1.96 * sd]
    assert (0.01 * sd + 1e-5 > abs(found[["mean", "sd", "low", "high"]].values - expected).T).all()


def test_a_free_walk_spreads_alike_before_and_after_its_record():
    y = np.arange(50.0)
    found = nl.predict(y, 1, nl.Model([1], [0.5]), at=[-5000, 5049])
    assert found["mean"].tolist() == pytest.approx([-5000, 5049], abs=0.01 * np.sqrt(5000))
    assert found.sd.tolist() == pytest.approx([np.sqrt(5000)] * 2, rel=0.01)


@pytest.mark.parametrize("sigma", [0, 0.05, 0.5])
@pytest.mark.parametrize("dt", [0.001, 0.05])
def test_a_double_well_is_predicted_as_by_a_dense_chain(sigma, dt):
    """The record is so short that it never sees the other well."""
    rng, x = np.random.default_rng(1), np.linspace(-2.2, 2.2, 881)
    y = driven_path(CUBIC, 0.25, 0, 0, np.zeros(30), dt, 1.0, rng) + sigma * rng.normal(size=30)
    up, down = (0.25 / 0.005**2 + sign * (x - x**3) / 0.01 for sign in (1, -1))
    rates = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    rates -= np.diag(rates.sum(axis=1))
    step, law = expm(rates * dt), np.exp((x**2 / 2 - x**4 / 4) / 0.25)
    for reading in y:
        law = (law @ step) * np.exp(-((x - reading) ** 2) / (2 * max(sigma, 0.003) ** 2))
        law /= law.sum()
    horizons = np.array([0.3, 3, 50])
    found = nl.predict(y, dt, nl.Model(CUBIC, [0.25], sigma), at=29 * dt + horizons)
    for horizon, row in zip(horizons, found.values, strict=True):
        later = law @ expm(rates * horizon)
        sd = np.sqrt(later @ x**2 - (later @ x) ** 2)
        ends = np.interp([0.025, 0.975], later.cumsum() - later / 2, x)
        assert row == pytest.approx([later @ x, sd, *ends], abs=0.05 * sd)


@pytest.mark.slow
def test_the_intervals_of_a_double_well_cover_95_percent():
    rng, tau, hits = np.random.default_rng(2), WELL.relaxation_time(), []
    ahead = np.rint(np.array([0.1, 1, 5]) * tau / 0.025).astype(int)
    wanted = np.r_[2001, 2398 + ahead, 2000 - ahead[0] - 400]
    for _ in range(60):
        x = driven_path(CUBIC, 0.25, 0, 0, np.zeros(wanted.max() + 1), 0.025, 1.0, rng, 10)
        y = x[1600:2400:2] + 0.5 * rng.normal(size=400)
        found = nl.predict(y, 0.05, WELL, at=0.025 * (wanted - 1600))
        hits.append((found.low.values < x[wanted]) & (x[wanted] < found.high.values))
    assert np.mean(hits) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / np.size(hits)))


def test_growth_with_no_stationary_law_gets_its_skewed_interval():
    y = np.exp(np.linspace(0, 0.01, 20) + 0.01 * (-1) ** np.arange(20))
    found = nl.predict(y, 0.01, nl.Model([0, 0.1], [0, 0, 0.05]), at=5.19).iloc[0]
    law = lognorm(np.sqrt(0.5), scale=y[-1] * np.exp(0.25))
    assert found.tolist() == pytest.approx([law.mean(), law.std(), *law.interval(0.95)], rel=0.04)


def test_an_angle_stays_on_the_turn_of_its_reading_and_settles_in_its_own_law():
    model = nl.Model(lambda x: -2 * np.sin(x), [0.3], 0.1, period=2 * np.pi)
    y = (nl.simulate(model, 200, 0.05, rng=0)[1] + np.pi) % (2 * np.pi) + 3 * np.pi
    found = nl.predict(y, 0.05, model, at=[-100, 100])
    x = np.linspace(-np.pi, np.pi, 1001)
    sd = np.sqrt(np.average(x**2, weights=np.exp(2 * np.cos(x) / 0.3)))
    assert found["mean"].tolist() == pytest.approx([4 * np.pi] * 2, abs=0.01)
    assert found.sd.tolist() == pytest.approx([sd] * 2, rel=0.02)


def test_at_the_samples_it_is_the_denoised_series():
    model = nl.Model(CUBIC, [0.25], 0.5, exposure=0.05)
    y = nl.simulate(model, 500, 0.05, rng=0)[1]
    mean, sd = nl.denoise(y, 0.05, model)
    found = nl.predict(y, 0.05, model, at=0.025 * np.arange(999))
    assert abs(found["mean"].values[::2] - mean).max() < 0.1 * sd.mean()
    assert abs(found["mean"].values[1::2] - (mean[1:] + mean[:-1]) / 2).mean() < 0.2 * sd.mean()


def test_a_double_well_with_inertia_is_forecast_in_both_wells():
    rng, model = np.random.default_rng(0), inertia.Model(CUBIC, [1], 0.25, 0.1)
    y = swinging(CUBIC, [1], 0.25, 300, 0.1, rng)[0] + 0.1 * rng.normal(size=300)
    found, settled = nl.predict(y, 0.1, model, at=300).iloc[0], nl.predict(y, 0.1, WELL, at=300)
    assert found.tolist() == pytest.approx(settled.iloc[0].tolist(), abs=0.06)  # one potential
    with pytest.warns(UserWarning, match="only rough"):
        nl.predict(y, 0.1, model, at=-5)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_dates_give_what_numbers_give_and_the_baseline_is_included(zone):
    t = np.arange(2000)
    y = exact_ou(2000, 0.2, 0.3, np.random.default_rng(0)) + 3 * np.sin(2 * np.pi * t / 24)
    dates = pd.date_range("2021-01-01", periods=2000, freq="h", tz=zone)
    fit = nl.reconstruct(pd.Series(y, dates), diffusion_degree=0, cycle="day")
    at = dates[0] + pd.to_timedelta([10.5, 2406, 2418], "h")
    found = nl.predict(pd.Series(y, dates), model=fit.model, at=at.tz_localize(None).astype(str))
    plain = nl.predict(
        y, 1, nl.reconstruct(y, 1, diffusion_degree=0, cycle=24).model, [10.5, 2406, 2418]
    )
    assert found["mean"].tolist()[1:] == pytest.approx([3, -3], abs=0.4)
    if not zone:
        assert found.values == pytest.approx(plain.values, abs=0.01)
    with pytest.raises(ValueError, match="are dates"):
        nl.predict(pd.Series(y, dates), model=fit.model, at=[5])


def test_ages_run_backwards():
    rng = np.random.default_rng(0)
    times, y = np.cumsum(rng.exponential(0.2, 100)), exact_ou(100, 0.2, 0.3, rng)
    forwards = nl.predict(y, model=OU, times=times, at=[3, 25])
    assert nl.predict(y, model=OU, times=50 - times, at=[47, 25]).values == pytest.approx(
        forwards.values
    )


def test_covariates_and_a_driver_need_their_future_values():
    rng = np.random.default_rng(0)
    u = rng.normal(size=1000)
    y = exact_ou(1000, 0.1, 0.3, rng) + 2 * u
    model = nl.reconstruct(y, 0.1, diffusion_degree=0, covariates=u).model
    with pytest.raises(ValueError, match=r"future values.*covariates_at"):
        nl.predict(y, 0.1, model, at=[200], covariates=u)
    with pytest.raises(ValueError, match=r"future values.*covariates_at"):
        nl.predict(y, 0.1, model, at=[200])
    found = nl.predict(y, 0.1, model, at=[200, 200], covariates=u, covariates_at=[0, 1])
    assert np.diff(found["mean"]) == pytest.approx(2, abs=0.05)
    _, simulated = nl.simulate(model, 1000, 0.1, 0, covariates=u)
    assert np.polyfit(u, simulated, 1)[0] == pytest.approx(2, abs=0.15)

    driven = nl.Model([0, -1], [1], 0.3, driver_drift=2)
    with pytest.raises(ValueError, match=r"future values.*driver_at"):
        nl.predict(y, 0.1, driven, at=[101], driver=u)
    rows = nl.predict(
        np.r_[y, np.full(200, np.nan)], 0.1, driven, 119, driver=np.r_[u, np.ones(200)]
    )
    assert rows["mean"].item() == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": [1, np.nan]}, "finite"),
        ({"at": np.inf}, "finite"),
        ({"at": []}, "one or more"),
        ({"at": None}, "Give the times"),
        ({"at": 1e12}, "steps from the first sample"),
        ({"at": "2020-01-01"}, "are numbers"),
        ({"at": 1, "driver_at": 1}, "no driver"),
        ({"at": [1, 2], "covariates_at": [1, np.nan]}, "finite value for each of the 2"),
        ({"at": 1, "covariates_at": 1}, "no covariates"),
        ({"at": 1, "y": [np.ones(5), np.ones(5)]}, "one trajectory"),
        ({"at": 500, "model": nl.Model([0, 1], [1])}, "runs away"),
        ({"at": 1, "model": None}, "model must be"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        nl.predict(**{"y": np.sin(np.arange(50)), "dt": 0.1, "model": OU} | options)


def test_one_reading_is_enough():
    assert nl.predict([1.0], 0.05, WELL, at=500)["mean"].item() == pytest.approx(0, abs=0.01)


def test_heavy_tails_and_many_times_do_not_spoil_a_forecast():
    model = nl.Model([1, -1], [1, -1, 1], 0.1)
    y = nl.simulate(model, 2000, 0.01, rng=0)[1]
    found = nl.predict(y, 0.01, model, at=19.99 + 0.05 * np.arange(201))
    # A linear drift gives the mean in closed form, and the end is the stationary law.
    exact = 1 + (found["mean"].iloc[0] - 1) * np.exp(-0.05 * np.arange(201))
    assert found["mean"].values == pytest.approx(exact, abs=0.03)
    x = np.linspace(-200, 200, 400_001)
    mass = np.exp(np.cumsum((1 - x) / (1 - x + x**2)) / 1000) / (1 - x + x**2)
    ends = np.interp([0.025, 0.975], mass.cumsum() / mass.sum(), x)
    assert found.values[-1, 2:] == pytest.approx(ends, abs=0.05)


def test_a_clock_that_may_not_be_the_users_draws_a_warning():
    y = exact_ou(1000, 0.1, 0.3, np.random.default_rng(0)) + np.linspace(0, 9, 1000)
    fit = nl.reconstruct(y, 0.1, diffusion_degree=0, trend=1)
    nl.predict(pd.Series(y), 0.1, fit, at=101)
    with pytest.warns(UserWarning, match="from time 0 to 49.9"):
        nl.predict(y[500:], 0.1, fit, at=51)
    with pytest.warns(UserWarning, match="from time 0 to 999"):
        nl.predict(pd.Series(y, pd.RangeIndex(1000, 2000, name="year")), 1, OU, at=1999)
    with pytest.warns(UserWarning, match="keeps its last value"):
        nl.predict(y, 0.1, nl.Model([0, -1], [1], driver_drift=1), 110, driver=y, driver_at=5)


def test_dates_before_1678_are_predicted_or_the_version_of_pandas_is_named(ou):
    dates = np.datetime64("1500-01-01", "s") + 86400 * np.arange(501)
    y, model = pd.Series(ou[:500], dates[:-1]), nl.Model([0, -1e-6], [1e-6], 0.5)
    wanted = nl.predict(ou[:500], 86400, model, at=[500 * 86400]).to_numpy()
    assert nl.predict(y, model=model, at=dates[-1:]).to_numpy() == pytest.approx(wanted)
    if pd.__version__.startswith("2."):
        with pytest.raises(ValueError, match="Install pandas 3"):
            nl.predict(y, model=model, at=["1501-06-01"])

"""validate, against closed forms and plain NumPy."""

import json
from dataclasses import replace

import matplotlib.pyplot as plt
import noisy_langevin as nl
import numpy as np
import pytest
from noisy_langevin import inertia, multivariate
from noisy_langevin.results.grading import grade_of
from references import exact_ou, linear_path, swinging, well_path
from scipy.stats import norm

N, DT, SIGMA = 20_000, 0.05, 0.5
T = DT * np.arange(N)
Y = exact_ou(N, DT, SIGMA, np.random.default_rng(0))
TRUTH = nl.Model([0, -1], [1], SIGMA)


def linear(y, dt=DT, **options):
    return nl.reconstruct(y, dt, diffusion_degree=0, **options)


@pytest.fixture(scope="module")
def fit():
    return linear(Y)


def rows_of(check, statistic):
    return check.table[check.table.statistic == statistic]


def assert_predicts(rows, expected):
    """The band is three standard deviations of one record, and the mean of many is far surer."""
    assert len(rows) > 3
    assert (abs(rows.predicted - expected) < (rows.high - rows.low) / 5).all()


def test_the_measured_variogram_is_numpys_and_skips_gaps_and_the_ends_of_tracks(fit):
    y = np.where(np.random.default_rng(1).random(N) < 0.2, np.nan, Y).reshape(4, -1)
    rows = rows_of(nl.validate(list(y), DT, fit), "variogram")
    lags = np.rint(rows["at"] / DT).astype(int)
    plain = [np.nanmean((y[:, lag:] - y[:, :-lag]) ** 2) / 2 for lag in lags]
    assert rows.measured.tolist() == pytest.approx(plain)
    assert lags.iloc[0] == 1
    assert N / 30 < lags.iloc[-1] <= N / 20


def test_the_predictions_are_the_closed_forms(fit):
    check, decay = nl.validate(Y, DT, replace(fit, model=TRUTH)), np.exp(-DT)
    assert list(check.table) == ["statistic", "at", "measured", "predicted", "low", "high"]
    total, step = 1 + SIGMA**2, 2 * (SIGMA**2 + 1 - decay)
    pull = decay / total - 1

    def spectrum(f):
        return (
            2 * DT * (SIGMA**2 + (1 - decay**2) / abs(1 - decay * np.exp(2j * np.pi * f * DT)) ** 2)
        )

    for statistic, form in {
        "variogram": lambda lag: total - np.exp(-lag),
        "spectrum": spectrum,
        "density": norm(0, np.sqrt(total)).pdf,
        "short increments": norm(0, np.sqrt(step)).pdf,
        "M1": lambda y: pull * y,
        "M2": lambda y: (pull * y) ** 2 + total - decay**2 / total,
    }.items():
        rows = rows_of(check, statistic)
        assert_predicts(rows, form(rows["at"]))


@pytest.mark.parametrize("n", [N, 100_000])
def test_the_band_is_three_standard_deviations_also_for_a_record_in_pieces(fit, n):
    """Successive steps share their noise, which correlates them by rho."""
    variogram = SIGMA**2 + 1 - np.exp(-DT)
    rho = -(SIGMA**2) / 2 / variogram
    y, true = exact_ou(n, DT, SIGMA, np.random.default_rng(2)), replace(fit, model=TRUTH)
    rows = [nl.validate(y, DT, true, seed).table.iloc[0] for seed in range(4)]
    widths = [(row.high - row.low) / 2 / variogram for row in rows]
    assert np.mean(widths) == pytest.approx(3 * np.sqrt(2 * (1 + 2 * rho**2) / n), rel=0.25)


@pytest.mark.parametrize(
    ("factor", "grade"), [(1, "close"), (1.3, "rough"), (2, "poor"), (0.5, "poor")]
)
def test_the_mismatch_is_the_factor_less_chance(fit, factor, grade):
    check = nl.validate(Y, DT, replace(fit, model=nl.Model([0, -1], [factor], SIGMA * factor**0.5)))
    size = max(factor, 1 / factor)
    assert size / 1.07 <= 1 + check.mismatch <= size
    assert check.grade == grade
    assert grade in str(check).lower()


def test_the_grades_have_their_limits():
    sizes = [(0.1, 0.05), (0.11, 0), (0, 0.06), (0.5, 0.15), (0.51, 0), (0, 0.16)]
    assert [grade_of(*size) for size in sizes] == ["close", *["rough"] * 3, "poor", "poor"]


def test_the_stretch_that_holds_leaves_out_the_lags_that_a_wrong_noise_spoils(fit):
    check = nl.validate(Y, DT, replace(fit, model=nl.Model([0, -1], [1], 0.35)))
    assert check.mismatch > 0.3
    assert 0.3 < check.holds[0] < 3
    assert check.holds[1] == pytest.approx(rows_of(check, "variogram")["at"].max())


def test_a_wrong_density_is_not_close_though_the_variogram_is():
    rng = np.random.default_rng(3)
    y = np.exp(0.6 * linear_path(10 * T, rng))
    check = nl.validate(y, 10 * DT, linear(y, 10 * DT))
    assert (check.mismatch < 0.1, check.grade) == (True, "rough")
    assert "distribution" in str(check)


def test_tracks_begin_where_the_measured_ones_did(fit):
    rng, t = np.random.default_rng(4), T[:40]
    y = [rng.normal(linear_path(t, rng) + 6 * np.exp(-t), SIGMA) for _ in range(200)]
    assert nl.validate(y, DT, replace(fit, model=TRUTH)).grade == "close"


def test_uneven_times_and_error_bars_are_the_records_own(fit):
    rng = np.random.default_rng(5)
    times, errors = np.cumsum(rng.exponential(DT, 5000)), rng.uniform(0.5, 1, 5000)
    times[2500:] += 1e9  # a pause that would take days to simulate
    y = rng.normal(linear_path(times, rng), np.hypot(SIGMA, errors))
    check = nl.validate(y, None, fit, times=times, errors=errors)
    assert (check.grade, len(rows_of(check, "spectrum"))) == ("close", 0)
    assert nl.validate(y, None, fit, times=times).grade == "poor"


def test_free_motion_is_not_simulated_through_long_pauses():
    rng = np.random.default_rng(12)
    times = (1e7 * np.arange(10)[:, None] + np.arange(200)).ravel()
    y = rng.normal(np.cumsum(rng.normal(0, np.sqrt(np.diff(times, prepend=0)))), 0.5)
    check = nl.validate(y, None, linear(y, None, drift_degree=0, times=times), times=times)
    assert check.grade == "close"
    assert check.holds[1] <= 100


@pytest.mark.parametrize("tick", [0.2, 0.5])
def test_rounding_that_does_no_harm_is_no_misfit(tick):
    y = 0.07 + tick * np.round(Y / tick)
    check = nl.validate(y, DT, linear(y))
    assert (check.grade, check.gap) == ("close", pytest.approx(0, abs=0.01))


def test_a_check_without_power_says_so():
    assert "the check is weak" in str(nl.validate(Y[:200], DT, linear(Y[:200])))
    assert "weak" not in str(nl.validate(Y, DT, linear(Y)))


def test_the_gap_is_the_difference_in_shares_less_chance(fit):
    spread, shift = np.hypot(1, SIGMA), 0.6
    check = nl.validate(Y - Y.mean() + shift, DT, replace(fit, model=TRUTH))
    # The share below the median is a mean of signs, whose correlation follows the arcsine law.
    correlations = 2 / np.pi * np.arcsin(np.exp(-T[1:]) / spread**2)
    chance = 3 * np.sqrt((1 + 2 * correlations.sum()) / 4 / N)
    miss = 2 * norm.cdf(shift / 2 / spread) - 1
    assert check.gap == pytest.approx(miss - chance, abs=chance / 2)


def test_the_baseline_is_simulated_too():
    known = np.random.default_rng(6).standard_normal(N)
    y = Y + 3 * np.sin(T) + known
    assert nl.validate(y, DT, linear(y, cycle=2 * np.pi, covariates=known)).grade == "close"


def test_outliers_that_the_fit_left_out_do_not_count():
    rng = np.random.default_rng(7)
    y = rng.normal(swinging([0, -1], [0.1], 0.05, 5000, 0.3, rng)[0], 0.02)
    y[50::100] += 3
    assert nl.validate(y, 0.3, inertia.reconstruct(y, 0.3)).grade == "close"


def test_an_angle_may_be_wrapped_anywhere():
    y = nl.simulate(nl.Model(lambda x: 0.8 - np.sin(x), [1], 0.2, period=2 * np.pi), 4000, DT, 8)[1]
    fit = linear(y, period=2 * np.pi)
    wrapped, unwrapped = (nl.validate(angles, DT, fit) for angles in (y, np.unwrap(y)))
    assert wrapped.grade == "close"
    assert wrapped.table.measured.tolist() == pytest.approx(unwrapped.table.measured.tolist())


def test_units_change_nothing_and_a_seed_repeats():
    y = np.random.default_rng(9).normal(
        well_path(np.zeros(5000), 0.25, 1.0, np.random.default_rng(10)), 0.2
    )
    plain = nl.validate(y, DT, linear(y))
    scaled = nl.validate(1e6 + 1e-3 * y, 1e-4 * DT, linear(1e6 + 1e-3 * y, 1e-4 * DT))
    ratios = [
        rows_of(check, "variogram").eval("high / measured").tolist() for check in (plain, scaled)
    ]
    assert ratios[1] == pytest.approx(ratios[0], rel=0.01)
    assert plain.table.equals(nl.validate(y, DT, linear(y)).table)
    assert not plain.table.equals(nl.validate(y, DT, linear(y), rng=1).table)


def test_a_model_that_runs_away_is_poor_with_the_reason(fit):
    check = nl.validate(Y, DT, replace(fit, model=nl.Model([0, 1, 0, 1], [1], SIGMA)))
    assert (check.grade, check.holds, len(check.table)) == ("poor", None, 0)
    assert "run away" in str(check)
    assert "run away" in json.dumps(check.to_dict(), allow_nan=False)
    plt.close(check.plot())


def test_several_variables_are_compared_one_by_one():
    y = np.c_[Y, exact_ou(N, DT, SIGMA, np.random.default_rng(11))]
    fit = multivariate.reconstruct(y, DT, 1, 0)
    assert nl.validate(y, DT, fit).grade == "close"
    check = nl.validate(y * [1, 2], DT, fit)
    first = rows_of(check, "variogram").groupby("component").first()
    assert (first.measured / first.predicted).tolist() == pytest.approx([1, 4], rel=0.05)
    assert (check.grade, len(check.plot().axes)) == ("poor", 12)
    plt.close("all")
    with pytest.raises(ValueError, match="2 components"):
        nl.validate(y[:, :1], DT, fit)


def test_bad_arguments_are_errors_and_no_grades(fit):
    blurred = replace(fit, model=replace(TRUTH, exposure=2 * DT))
    for arguments, words in (
        ((TRUTH,), "fit must be"),
        ((fit, -1), "negative"),
        ((blurred,), "exposure"),
    ):
        with pytest.raises(ValueError, match=words):
            nl.validate(Y, DT, *arguments)

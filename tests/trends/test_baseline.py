"""y = x + m(t) + noise, against an exact Kalman filter and against known baselines."""

import json
from dataclasses import replace

import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from noisy_langevin.physics.baseline import Baseline
from references import correlated_noise, exact_ou, linear_path, well_path
from scipy.optimize import minimize

N, DT = 2000, 0.2
T = DT * np.arange(N)
RAMP, WAVE = T / T[-1] - 0.5, np.sin(2 * np.pi * T / 20)
U, V = np.random.default_rng(0).standard_normal((2, N))
DATES = pd.date_range("2001-01-01", periods=N, freq="D")
SIGNS = (1, 1), (1, -1), (-1, 1), (-1, -1)  # of a second difference
PLAIN = exact_ou(N, DT, 0.5, np.random.default_rng(1))


def fitted(y, dt=DT, **options):
    constant = {} if "diffusion" in options else {"diffusion_degree": 0}
    return nl.reconstruct(y, dt, **constant, **options)


def reloaded(fit, folder):
    fit.save(folder / "fit.json")
    return nl.Fit.load(folder / "fit.json")


def assert_true(fit, baseline, tolerance=0.2, dt=DT):
    """The process is that of PLAIN, within three errors, and the baseline is near the given one."""
    truth = np.array([0.5, -DT / dt, DT / dt])
    assert fit.verdict == "describes", fit.warnings
    assert (abs(fit.model.vector[[0, 2, 3]] - truth) < 3 * fit.stderr.vector[[0, 2, 3]]).all()
    assert np.nanstd(np.hstack(fit.baseline) - baseline) < tolerance


def kalman_fit(y, times, columns, variances):
    """σ, the rate and D2 with their errors; then the baseline and its errors.

    A time that does not rise begins a new track.
    """
    rows = np.c_[np.ones(len(y)), columns, y]
    waits = np.diff(times, prepend=np.inf)

    def regression(sigma, rate, diffusion):
        x, spread, white, sds = 0.0, 0.0, [], []
        decays = np.exp(-rate * np.where(waits > 0, waits, np.inf))
        for row, decay, noise in zip(rows, decays, sigma**2 + variances, strict=True):
            x, spread = decay * x, decay**2 * spread + diffusion / rate * (1 - decay**2)
            white.append(row - x)
            sds.append((spread + noise) ** 0.5)
            gain = spread / (spread + noise)
            x, spread = x + gain * white[-1], (1 - gain) * spread
        white = np.array(white) / np.c_[sds]
        weights, (square,), *_ = np.linalg.lstsq(white[:, :-1], white[:, -1])
        return square / 2 + np.log(sds).sum(), weights, white[:, :-1]

    best = minimize(lambda u: regression(*np.exp(u))[0], np.log([0.5, 1, 1]), tol=1e-2).x
    h = 0.01 * np.eye(3)
    cost = [
        [[regression(*np.exp(best + a + s * b))[0] for b in h] for a in r * h] for r, s in SIGNS
    ]
    curvature = np.tensordot([r * s for r, s in SIGNS], cost, 1) / 0.02**2
    errors = np.exp(best) * np.sqrt(np.diag(np.linalg.inv(curvature)))
    _, weights, design = regression(*np.exp(best))
    centred, covariance = columns - columns.mean(axis=0), np.linalg.inv(design.T @ design)[1:, 1:]
    band = np.sqrt(np.sum(centred @ covariance * centred, axis=1))
    return np.exp(best), errors, centred @ weights[1:], band


@pytest.mark.slow
@pytest.mark.parametrize("sampling", ["even", "gaps", "tracks", "uneven", "error bars"])
def test_a_baseline_agrees_with_kalman(sampling):
    rng, n = np.random.default_rng(2), 1500
    t = np.cumsum(rng.uniform(0.05, 0.35, n)) if sampling == "uneven" else T[:n]
    t = np.tile(T[: n // 3], 3) if sampling == "tracks" else t
    tracks = np.split(t, 3 if sampling == "tracks" else 1)
    bars = rng.uniform(0.1, 0.6, n) * (sampling == "error bars")
    columns = np.c_[t, np.sin(2 * np.pi * t / 20), np.cos(2 * np.pi * t / 20), U[:n]]
    y = np.concatenate([linear_path(track, rng) for track in tracks]) + columns @ [
        0.01,
        1,
        0.5,
        0.3,
    ]
    y += np.hypot(0.5, bars) * rng.standard_normal(n)
    seen = rng.random(n) > 0.2 * (sampling == "gaps")
    y[~seen] = np.nan
    options = {"uneven": {"times": t}, "error bars": {"errors": bars}}.get(sampling, {})
    parts, known = np.split(y, len(tracks)), np.split(U[:n], len(tracks))
    fit = fitted(parts, trend=1, cycle=20, covariates=known, **options)
    values, errors, baseline, band = kalman_fit(y[seen], t[seen], columns[seen], bars[seen] ** 2)
    assert (abs(fit.model.vector[[0, 2, 3]] * [1, -1, 1] - values) < errors / 3).all()
    assert fit.stderr.vector[[0, 2, 3]] == pytest.approx(errors, rel=0.3)
    assert (abs(np.hstack(fit.baseline)[seen] - baseline) < band / 3).all()


@pytest.fixture(scope="module")
def trending():
    y = PLAIN + 3 * RAMP + WAVE
    y[100:120] = np.nan
    return y, fitted(y, trend=1, cycle=20)


def test_the_baseline_has_the_form_of_y_and_no_mean(trending):
    y, fit = trending
    assert_true(fit, 3 * RAMP + WAVE)
    assert fit.baseline.shape == y.shape
    assert fit.baseline[~np.isnan(y)].mean() == pytest.approx(0, abs=1e-9)
    assert fitted(PLAIN).baseline is None
    tracks = fitted([y[:500], y[:0], y[500:]], cycle=20)
    assert list(map(len, tracks.baseline)) == [500, 0, N - 500]


def test_denoise_and_residuals_add_the_baseline(trending):
    y, fit = trending
    bare = nl.Model(fit.model.drift, fit.model.diffusion, fit.model.sigma)
    mean, sd = nl.denoise(y - fit.baseline, DT, bare)
    assert np.allclose(nl.denoise(y, DT, fit.model), [mean + fit.baseline, sd], atol=1e-3)
    expected = nl.residuals(y - fit.baseline, DT, bare).predicted + fit.baseline
    for count in (N, 700):  # the fitted series, and another on the same clock
        found = nl.residuals(y[:count], DT, fit.model).predicted
        assert np.allclose(found, expected[:count], atol=0.01, equal_nan=True)


def test_simulate_adds_the_baseline(trending):
    fit = trending[1]
    x, y = nl.simulate(fit.model, N, DT, rng=0)
    assert np.std(y - x - fit.baseline) == pytest.approx(fit.model.sigma, rel=0.05)


def test_a_saved_fit_comes_back(trending, tmp_path):
    y, fit = trending
    loaded = reloaded(fit, tmp_path)
    assert json.loads(fit.to_json())["format"] == 3
    assert (loaded.to_json(), str(loaded), loaded.model) == (fit.to_json(), str(fit), fit.model)
    assert np.array_equal(nl.denoise(y, DT, loaded.model), nl.denoise(y, DT, fit.model))


@pytest.mark.parametrize(("options", "number"), [({}, 1), ({"trend": 0}, 1), ({"exposure": DT}, 2)])
def test_a_plain_fit_keeps_its_format(options, number):
    record = json.loads(fitted(PLAIN, **options).to_json())
    assert record["format"] == number
    assert "baseline" not in record


@pytest.mark.slow
def test_the_plot_shows_the_baseline(trending):
    t, m = trending[1].plot().axes[3].lines[0].get_data()
    assert np.std(m - np.interp(t, T, 3 * RAMP + WAVE)) < 0.2
    assert len(fitted(PLAIN + U, covariates=U).plot().axes) == 4


def test_units_do_not_matter(trending):
    y, fit = trending
    scaled = fitted(1e-9 * (y + 1000), 1e4 * DT, trend=1, cycle=2e5)
    assert 1e9 * scaled.baseline == pytest.approx(fit.baseline, abs=0.005)
    assert 1e4 * scaled.model.drift[1] == pytest.approx(fit.model.drift[1], rel=0.005)
    assert_true(fitted(PLAIN + U, covariates=1e-12 * (U + 1e4)), U)


def test_a_fit_can_start_from_another(trending):
    y, fit = trending
    again = fitted(y, trend=1, cycle=20, start=fit.model)
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, abs=0.05)


@pytest.mark.slow
def test_degrees_are_compared_with_the_baseline():
    table = nl.compare_degrees(PLAIN + 3 * RAMP + U, DT, [1, 3], [0], trend=1, covariates=U)
    assert (table.drift_degree[0], table.warnings[0]) == (1, 0)


FAST, SQUARE = np.cos(2 * np.pi * T / 3.3), np.sign(np.sin(2 * np.pi * (T + 0.1) / 20))


@pytest.mark.parametrize(
    ("baseline", "options", "tolerance"),
    [
        (12 * RAMP**2, {"trend": 2}, 0.2),
        (2 * np.tanh(10 * RAMP), {"trend": "spline"}, 0.3),
        (WAVE + FAST, {"cycle": [20, 3.3]}, 0.2),
        (2 * WAVE, {"cycle": 20.7}, 0.2),
        (2 * WAVE + FAST, {"cycle": np.array([19.5, 3.35])}, 0.25),
    ],
    ids=["parabola", "spline", "two cycles", "inexact period", "two inexact periods"],
)
def test_shapes_of_baseline(baseline, options, tolerance):
    assert_true(fitted(PLAIN + baseline, **options), baseline, tolerance)


def test_a_cycle_takes_the_harmonics_that_it_needs(trending):
    assert trending[1].model.baseline.harmonics == [1]
    assert (
        np.std(fitted(PLAIN + 3 * SQUARE, cycle=20).baseline / 3 - SQUARE) < 0.25
    )  # a sine leaves 0.44


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"drift": "spline"}, {"diffusion": "spline"}, {"sigma": 0.5}])
def test_a_baseline_goes_with_other_options(options, tmp_path):
    fit = fitted(PLAIN + 3 * RAMP, trend=1, **options)
    assert fit.verdict == "describes"
    assert np.std(fit.baseline - 3 * RAMP) < 0.2
    assert reloaded(fit, tmp_path).model == fit.model


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"exposure": DT}, {"noise": "correlated"}])
def test_a_baseline_goes_with_the_instrument(options):
    rng = np.random.default_rng(3)
    fine = exact_ou(20 * N, DT / 20, 0, rng).reshape(N, 20)
    y = fine.mean(1) if "exposure" in options else fine[:, 0] + correlated_noise(N, 1, 0.3, rng)
    y += 0.1 * rng.standard_normal(N)
    fit = fitted(y + 3 * RAMP + WAVE, trend=1, cycle=20, **options)
    assert fit.converged
    assert (abs(fit.model.vector[2:] - [-1, 1]) < 3 * fit.stderr.vector[2:]).all()
    assert np.std(fit.baseline - 3 * RAMP - WAVE) < 0.2


@pytest.mark.slow
def test_hops_are_not_taken_for_a_trend():
    ramp, rng = np.linspace(-1, 1, N * 3), np.random.default_rng(0)
    y = well_path(0 * ramp, 0.15, 1.0, rng) + 0.4 * rng.standard_normal(N * 3)
    fit = fitted(y + ramp, 0.05, drift_degree=3, trend=1)
    assert (abs(fit.model.vector - [0.4, 0, 1, 0, -1, 0.15]) < 3 * fit.stderr.vector).all()
    assert np.std(fit.baseline - ramp) < 0.07


@pytest.mark.parametrize(("dt", "step"), [(None, 86400), (1, 1), (DT, DT)])
def test_dates_give_the_calendar(dt, step):
    days = np.arange(N)
    season = 2 * np.sin(2 * np.pi * days / 365.25) + np.cos(2 * np.pi * days / 7)
    kept = days % 11 != 5
    y = pd.Series(PLAIN + season, DATES)[kept]
    fit = fitted(y, dt, cycle=["year", "week"])
    assert_true(fit, season[kept], dt=step)
    # A later part of the series finds its own phase.
    whole, late = (nl.denoise(part, dt, fit.model)[0] for part in (y, y[1000:]))
    assert late[50:] == pytest.approx(whole[1050:], abs=0.01)
    with pytest.raises(ValueError, match="only one has dates"):
        nl.denoise(PLAIN, step, fit.model)


@pytest.mark.parametrize(("dt", "step"), [(None, 86400), (1, 1)])
def test_a_period_may_be_a_duration(dt, step):
    fit = fitted(pd.Series(PLAIN + WAVE, DATES), dt, cycle=pd.Timedelta(days=100))
    assert_true(fit, WAVE, dt=step)
    assert json.loads(fit.to_json())["baseline"]["periods"] == pytest.approx([100 * step])


def halves(values):
    return [values[:800], values[800:]]


BOTH, TABLE = PLAIN + U - 2 * V, pd.DataFrame({"u": U, "v": V}, DATES)
FORMS = {
    "array": (BOTH, U - 2 * V),
    "numbers": (BOTH, list(U - 2 * V)),
    "list": (BOTH, [U, V]),
    "columns": (BOTH, np.c_[U, V]),
    "rows": (BOTH, np.array([U, V])),
    "table": (pd.Series(BOTH, DATES), TABLE),
    "series": (pd.Series(BOTH, DATES), [TABLE.u, TABLE.v]),
    "tracks": (halves(BOTH), halves(U - 2 * V)),
    "list of tracks": (halves(BOTH), [halves(U), halves(V)]),
    "tracks of columns": (halves(BOTH), halves(np.c_[U, V])),
    "tracks of tables": (halves(pd.Series(BOTH, DATES)), halves(TABLE)),
}


@pytest.mark.parametrize("form", FORMS)
def test_covariates_in_every_form(form):
    y, covariates = FORMS[form]
    assert_true(fitted(y, covariates=covariates), U - 2 * V, 0.06)


def test_only_another_series_needs_its_covariates(tmp_path):
    y, u = PLAIN + U, U.copy()
    y[7] = u[7] = np.nan
    model = reloaded(fitted(y, covariates=u), tmp_path).model
    mean = nl.denoise(y, DT, model)[0]
    part = nl.denoise(y[:500], DT, model, covariates=u[:500])[0]
    assert np.allclose(part[:450], mean[:450], atol=0.01, equal_nan=True)
    with pytest.raises(ValueError, match="covariate"):
        nl.residuals(y[:500], DT, model)
    with pytest.raises(ValueError, match="covariate"):
        nl.simulate(model, 100, DT)
    with pytest.raises(ValueError, match="without covariates"):
        nl.denoise(y, DT, nl.Model([0, -1], [1], 0.5), covariates=u)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"covariates": np.ones(N)}, "constant"),
        ({"covariates": U[1:]}, "same length"),
        ({"covariates": np.r_[np.nan, U[1:]]}, "lacks a value"),
        ({"covariates": np.r_[np.inf, U[1:]]}, "covariate"),
        ({"covariates": "u"}, "covariates"),
        ({"covariates": 3.0}, "covariate"),
        ({"covariates": [U, 2 * U]}, "follows from the others"),
        ({"covariates": T, "trend": 1}, "follows from the others"),
        ({"cycle": [20, 20]}, "follows from the others"),
        ({"cycle": 1.9 * DT}, "two steps"),
        ({"cycle": 1.1 * T[-1]}, "longer than the record"),
        ({"cycle": -1}, "cycle"),
        ({"cycle": [None]}, "cycle"),
        ({"cycle": "year"}, "needs dates"),
        ({"cycle": "month"}, "day, week, year"),
        ({"cycle": pd.Timedelta(seconds=20)}, "needs dates"),
        ({"trend": -1}, "trend"),
        ({"trend": 1.5}, "trend"),
        ({"trend": "linear"}, "spline"),
        ({"trend": 1, "period": 20}, "angle"),
        ({"trend": 1, "method": "lm"}, "cannot use --trend"),
        ({"cycle": 20, "method": "annealing"}, "cannot use --cycle"),
        ({"covariates": U, "method": "lm"}, "cannot use --covariate"),
    ],
)
def test_refusals_give_their_reason(options, reason):
    with pytest.raises(ValueError, match=reason):
        fitted(PLAIN, **options)


@pytest.mark.parametrize("covariates", [TABLE.u[::-1], [TABLE.v, TABLE.u[::-1]]])
def test_covariates_on_another_index_are_refused(covariates):
    with pytest.raises(ValueError, match="another index"):
        fitted(pd.Series(PLAIN, DATES), covariates=covariates)


def test_a_covariate_that_is_the_series_is_refused():
    with pytest.raises(ValueError, match="baseline"):
        fitted(PLAIN, covariates=2 * PLAIN)


def test_the_slopes_of_a_baseline_are_its_derivatives():
    weights = np.random.default_rng(2).standard_normal(2 + 2 * (3 + 2) + 1)
    baseline, known = (
        Baseline([0, T[-1]], 2, False, [20, 7], [3, 2], [1], 0, weights),
        np.empty((0, N)),
    )
    for slope, nudge in zip(baseline.slopes(T, known), 1e-6 * np.eye(len(weights)), strict=True):
        above, below = (replace(baseline, weights=weights + sign * nudge)(T) for sign in (1, -1))
        assert slope == pytest.approx((above - below) / 2e-6, abs=1e-5)

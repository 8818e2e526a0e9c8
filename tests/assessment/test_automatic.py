"""choose_model and --auto."""

import json
import re
import shlex
from dataclasses import replace

import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from langevin_paper.findings import Finding
from noisy_langevin import inertia
from noisy_langevin.assessment import automatic, trials
from noisy_langevin.commands.cli import main
from noisy_langevin.reconstruction.methods import fit_of_either_order
from noisy_langevin.results.findings import advice
from noisy_langevin.results.result import gain_in_bic
from references import Kalman, correlated_noise, exact_ou, linear_path, swinging, well_path

N, DT = 10_000, 0.05
TIMES = DT * np.arange(N)


def linear(seed, sigma=0.3):
    return exact_ou(N, DT, sigma, np.random.default_rng(seed))


def wells(seed, sigma=0.3, n=N):
    rng = np.random.default_rng(seed)
    return rng.normal(well_path(np.zeros(n), 0.25, 1.0, rng), sigma)


def swings(seed, sigma, n=N):
    rng = np.random.default_rng(seed)
    return rng.normal(swinging([0, -1], [0.5], 0.25, n, DT, rng)[0], sigma)


def said(fit):
    return " ".join(fit.source["choice"])


def test_a_series_that_the_default_describes_gets_the_default_fit():
    fit = nl.choose_model(linear(0), DT)
    assert fit.source["chosen"] == {}
    assert fit.model == nl.reconstruct(linear(0), DT).model
    assert "do not count" not in said(fit)


def test_two_findings_are_followed_to_the_plain_fit_and_the_truth():
    y = wells(1) + 1.5 * np.linspace(-1, 1, N)
    fit = nl.choose_model(y, DT)
    assert fit.source["chosen"] == {"trend": 1, "drift_degree": 3, "diffusion_degree": 0}
    plain = nl.reconstruct(y, DT, trend=1, drift_degree=3, diffusion_degree=0)
    assert (fit.model, fit.findings) == (plain.model, plain.findings)
    x = np.linspace(-1.2, 1.2, 9)
    assert (abs(fit.model.D1(x) - (x - x**3)) < 4 * fit.stderr_at(x)[0]).all()
    assert "The errors do not count the choosing" in str(fit)


@pytest.mark.parametrize("sigma", [0.02, 0.3])
def test_inertia_is_chosen_under_weak_and_strong_noise(sigma):
    fit = nl.choose_model(swings(2, sigma), DT)
    assert isinstance(fit, inertia.Fit)
    assert (abs(fit.model.vector - [0, -1, 0.5, 0.25, sigma]) < 4 * fit.stderr.vector).all()


def test_given_options_stay_fixed_and_the_finding_stays_with_them():
    fit = nl.choose_model(wells(3), DT, drift_degree=1, diffusion_degree=0)
    assert len(fit.model.drift) == 2
    assert fit.verdict == "does not describe"
    assert "stay fixed" in said(fit)
    assert fit.findings[0].options == {"drift_degree": 3}


def test_an_option_of_the_first_order_rules_inertia_out():
    fit = nl.choose_model(swings(4, 0.1), DT, noise="white", exposure=0, diffusion_degree=0)
    assert isinstance(fit, nl.Fit)
    assert fit.findings[0].kind == "inertia"


def test_a_change_that_no_option_models_is_not_hidden():
    rng = np.random.default_rng(5)
    y = rng.normal(linear_path(TIMES, rng, diffusion=np.linspace(0.4, 1.6, N)), 0.2)
    fit = nl.choose_model(y, DT)
    assert (fit.verdict, fit.findings[0].kind) == ("does not describe", "change")


def altered(monkeypatch, change):
    """Real fits, but each with the fields that `change` gives for its options."""

    def fit(y, dt, options, progress=None):
        return replace(fit_of_either_order(y, dt, options), **change(options))

    monkeypatch.setattr(trials, "fit_of_either_order", fit)
    monkeypatch.setattr(trials, "unchecked_fit", fit)


def advising(**options):
    return {"findings": [Finding("trend", f"Seen. Try {advice(options)}.", options)]}


def test_advice_that_loses_in_bic_is_not_kept_and_not_repeated(monkeypatch):
    altered(monkeypatch, lambda _: advising(drift_degree=3))
    fit = nl.choose_model(linear(6), DT, diffusion_degree=0)
    assert (fit.source["chosen"], fit.verdict) == ({}, "does not describe")
    assert "Not kept: --drift-degree 3" in said(fit)
    assert fit.findings[0].options == {}
    assert "--drift-degree" not in fit.warnings[0]


def test_a_step_that_a_later_one_makes_needless_is_dropped(monkeypatch):
    """Correlated noise gains by mimicking the slow cycle, until that is fitted."""

    def change(options):
        if "cycle" in options:
            return {"findings": []}
        return advising(cycle=170) if "noise" in options else advising(noise="correlated")

    altered(monkeypatch, change)
    y = linear(7) + 2 * np.sin(2 * np.pi * TIMES / 170)
    fit = nl.choose_model(y, DT, diffusion_degree=0)
    assert "Kept: --noise correlated." in said(fit)
    assert fit.source["chosen"] == {"cycle": 170}


@pytest.mark.parametrize("fault", [{"converged": False}, {"model": nl.Model([0, 1, 0, 1], [1])}])
def test_a_fit_that_fails_or_runs_away_is_not_chosen_over_a_sound_one(monkeypatch, fault):
    altered(monkeypatch, lambda options: fault if options.get("drift_degree") == 3 else {})
    fit = nl.choose_model(wells(3), DT, diffusion_degree=0, noise="white")
    assert (fit.converged, len(fit.model.drift)) == (True, 2)


def test_a_certain_gain_that_changes_little_is_not_kept():
    """Two faint tones. Neither alone moves a number, nor makes the model pass."""
    y = linear(16) + 0.05 * (np.sin(TIMES * 2 * np.pi / 0.31) + np.sin(TIMES * 2 * np.pi / 0.23))
    fit = nl.choose_model(y, DT)
    assert "cycle" not in fit.source["chosen"]
    assert re.search(r"--cycle \S+ BIC gains [\d.]+, but it changes little", said(fit))


@pytest.mark.slow
def test_the_day_and_the_year_are_chosen_and_no_side_band():
    rng, days = np.random.default_rng(17), np.arange(3 * 365 * 8) / 8
    season = np.sin(2 * np.pi * days / 365.24)
    y = linear_path(days, rng, 0.7, 3) + 8 * season + (4 + season) * np.sin(2 * np.pi * days)
    index = pd.date_range("2020", periods=len(y), freq="3h")
    fit = nl.choose_model(pd.Series(rng.normal(y, 0.5), index))
    assert {"day", "year"} <= set(fit.source["chosen"]["cycle"])
    assert len(fit.source["chosen"]["cycle"]) <= 3
    assert "(given)" not in str(fit)
    assert "--cycle" not in " ".join(fit.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_a_lightly_damped_oscillator_gets_inertia_and_no_cycle(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(swinging([0, -4], [0.03], 0.1, 3000, 0.1, rng)[0], 0.1)
    assert nl.choose_model(y, 0.1).source["chosen"] == {"inertia": True}
    assert nl.reconstruct(y, 0.1).findings[0].options.get("inertia")


def test_persistent_tracks_get_free_motion_with_inertia():
    rng = np.random.default_rng(18)
    x = swinging([0], [0.5], 0.25, 6000, 0.5, rng)[0].reshape(150, -1)
    fit = nl.choose_model(list(rng.normal(x - x[:, :1] + rng.uniform(0, 300, (150, 1)), 0.2)), 0.5)
    assert fit.source["chosen"] == {"inertia": True, "force_degree": 0}


@pytest.mark.parametrize("seed", range(3))
def test_a_trend_and_a_slow_cycle_are_not_taken_for_x_with_x_taken_for_noise(seed):
    y = linear([22, seed]) + np.linspace(0, 2, N) + np.sin(2 * np.pi * TIMES / 25)
    assert nl.choose_model(y, DT).source["chosen"].keys() == {"trend", "cycle", "diffusion_degree"}


def test_the_grade_of_the_choice_leaves_out_what_the_fit_left_out():
    y = linear(23)
    y[500::1000] += 5
    fit, check = automatic.choose(y, DT, {"diffusion_degree": 0})
    assert check.table.equals(nl.validate(y, DT, fit).table)
    assert (fit.findings[0].kind, check.grade) == ("outliers", "close")


def test_inertia_is_found_under_correlated_noise():
    y = swings(19, 0.1) + correlated_noise(N, 0.3, 0.6, np.random.default_rng(20))
    assert nl.choose_model(y, DT).source["chosen"] == {"inertia": True, "noise": "correlated"}


def test_on_a_long_series_a_polynomial_takes_the_place_of_a_slow_spline(monkeypatch):
    monkeypatch.setattr(automatic, "_LONG", N // 2)
    altered(monkeypatch, lambda _: advising(drift="spline"))
    fit = nl.choose_model(linear(21), DT, diffusion_degree=0, exposure=DT / 10)
    assert "Not tried: --drift spline" in said(fit)
    assert "Not kept: --drift-degree 3" in said(fit)
    assert fit.findings[0].options == {"drift": "spline"}


def test_the_gain_is_that_of_bic_from_an_exact_likelihood():
    y = linear(8)
    free, given = (nl.reconstruct(y, DT, diffusion_degree=0, sigma=s) for s in (None, 0.27))
    exact = [Kalman(y, DT).loglike(fit.model.vector) for fit in (free, given)]
    assert gain_in_bic(free, given) == pytest.approx(2 * (exact[0] - exact[1]) - np.log(N), abs=0.2)


def test_the_gain_from_inertia_does_not_depend_on_the_unit_of_many_tracks():
    tracks = swings(9, 0.1).reshape(100, -1)
    gains = [
        gain_in_bic(inertia.reconstruct(y, DT), nl.reconstruct(y, DT))
        for y in (list(tracks), list(1e6 * tracks))
    ]
    assert gains[0] > 0
    assert gains[0] == pytest.approx(gains[1], abs=1)


def test_a_spline_counts_by_how_freely_it_bends():
    """On a straight drift it is nearly straight, though it has some twenty knots."""
    y = linear(10)
    spline, line = nl.reconstruct(y, DT, drift="spline"), nl.reconstruct(y, DT)
    assert len(spline.model.drift) > 10
    assert abs(gain_in_bic(spline, line)) < 2 * np.log(N)


@pytest.mark.slow
def test_two_roots_of_d2_are_not_taken_for_two_wells_in_silence():
    rng = np.random.default_rng(11)
    y = wells(11, 0.4, 8000) + correlated_noise(8000, 0.3, 0.6, rng)
    fit = nl.reconstruct(y, DT, noise="correlated")
    assert {"drift_degree": 3} in [finding.options for finding in fit.findings]


def test_the_moment_methods_are_refused():
    with pytest.raises(ValueError, match="leave out the method"):
        nl.choose_model(linear(0), DT, method="lm")


def test_the_printed_command_gives_the_same_fit(tmp_path, capsys):
    file = tmp_path / "a cycle.txt"
    np.savetxt(file, linear(12) + np.sin(2 * np.pi * TIMES / 20))
    assert main(["fit", "--auto", str(file), "--dt", str(DT), "--json"]) == 0
    chosen = json.loads(capsys.readouterr().out)
    words = shlex.split(chosen["source"]["plain_command"])
    assert "--cycle" in words
    assert "--auto" not in words
    assert main(words[1:]) == 0
    plain = json.loads(capsys.readouterr().out)
    assert {**chosen, "source": None} == {**plain, "source": None}


def test_the_command_says_what_it_tries_and_gives_both_errors(tmp_path, cli):
    np.savetxt(tmp_path / "y.txt", wells(13))
    status, out, err = cli("fit", tmp_path / "y.txt", "--dt", DT, "--auto")
    assert (status, out[:17]) == (0, "Grade:     Close.")
    assert re.search(r"mean D2 +0.2\d+ ± 0.0\d+ ± 0\n", out)
    assert "Trying --diffusion-degree 0 --drift-degree 3" in err


@pytest.mark.parametrize("other", ["--compare-degrees", "--columns=0,1", "--method=lm"])
def test_options_that_cannot_go_with_auto(tmp_path, capsys, other):
    np.savetxt(tmp_path / "y.txt", linear(0))
    assert main(["fit", str(tmp_path / "y.txt"), "--dt", "1", "--auto", other]) == 2
    assert other.strip("-").partition("=")[0] in capsys.readouterr().err


def test_steps_too_long_for_a_swing_are_left_out():
    table = nl.compare_steps(swings(14, 0.1, 40_000), DT, [1, 2, 4, 8, 80], inertia=True)
    assert table.frequency.isna().tolist() == [False] * 4 + [True]
    assert "No estimate moves" in table.attrs["conclusion"]


def test_thinning_keeps_the_exposure_of_the_whole_series():
    y = nl.simulate(nl.Model([0, -1], [1], exposure=DT), N, DT, 15)[1]
    table = nl.compare_steps(y, DT, [1, 4, 8], exposure="fit")
    assert (abs(table.diffusion - 1) < np.minimum(4 * table.diffusion_error, 0.4)).all()

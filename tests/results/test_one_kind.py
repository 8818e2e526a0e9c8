"""The three kinds of fit answer to the same names."""

import json
import pickle
import re
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from noisy_langevin import inertia, multivariate

SPRING = inertia.Model([0, -1], [0.5], 0.15, 0.3)


@pytest.fixture(scope="module", params=["first order", "inertia", "several"])
def kind(request, ou):
    """A fit, a number of its model and that number's stated error, and the panels of its plot."""
    if request.param == "first order":
        fit = nl.reconstruct(ou, 0.1)
        return fit, lambda model: model.drift[1], fit.stderr.drift[1], 3
    if request.param == "inertia":
        fit = inertia.reconstruct(nl.simulate(SPRING, 5000, 0.2, 0)[1], 0.2)
        return fit, lambda model: model.friction[0], fit.stderr.friction[0], 3
    fit = multivariate.reconstruct(pd.DataFrame({"<b>$a$": ou, "b": np.roll(ou, 999)}), 0.1, 1, 0)
    return fit, lambda model: model.drift.coefficients()[1, 0], fit.stderr.drift[1, 0], 2


def test_errors_by_formula_and_by_drawing_agree(kind):
    fit, quantity, error, _ = kind
    assert fit.with_error(quantity) == pytest.approx((quantity(fit.model), error), rel=1e-4)
    drawn = [quantity(model) for model in fit.draw(800, rng=0)]
    assert np.std(drawn) == pytest.approx(error, rel=3.5 / np.sqrt(2 * 800))


def test_the_table_holds_what_is_printed(kind):
    fit, quantity, *_ = kind
    table, printed = fit.table(), re.findall(r"(\S+) +± (\S+)", repr(fit))
    assert list(table)[:3] == ["value", "error", "unit"]
    assert len(table) == len(printed)
    for value, its_error in np.array(printed, float):
        assert (
            (abs(table.value - value) < its_error / 10)
            & np.isclose(table.error, its_error, rtol=0.06)
        ).any()
    assert np.isclose(table.value, quantity(fit.model)).sum() == 1


def test_it_is_saved_loaded_and_shown(kind, tmp_path):
    fit = kind[0]
    fit.save(tmp_path / "fit.json")
    loaded = nl.load_fit(tmp_path / "fit.json")
    assert (type(loaded), repr(loaded)) == (type(fit), repr(fit))
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)
    assert repr(fit.model).startswith("Model(")
    assert "<b>" not in fit._repr_html_()
    assert fit._repr_html_().count("±") == repr(fit).count("±")


def test_it_draws_in_the_users_axes(kind):
    fit, *_, count = kind
    figure, axes = plt.subplots(count)
    assert fit.plot(axes) is figure
    assert all(panel.has_data() for panel in axes)
    with pytest.raises(ValueError, match=f"give {count} matplotlib axes"):
        fit.plot(axes[0])
    plt.close(figure)


def test_findings_stand_in_the_order_in_which_they_are_printed(ou):
    y = np.round(np.convolve(ou, np.ones(4), "valid")[:900] / 4)
    fit = nl.reconstruct(y, 0.1, diffusion_degree=0, drift_degree=0)
    places = [" ".join(repr(fit).split()).index(warning[:40]) for warning in fit.warnings]
    assert len(places) > 2
    assert places == sorted(places)


@pytest.mark.parametrize(
    ("options", "unused"),
    [
        ({"drift": "spline", "drift_degree": 1}, "drift_degree"),
        ({"method": "lm", "refine": 2}, "refine"),
        ({"diffusion_degree": 0, "bins": 10}, "bins"),
        ({"method": "lm", "progress": True}, "progress"),
    ],
)
def test_an_option_that_does_not_apply_draws_a_warning(ou, options, unused):
    with pytest.warns(UserWarning, match=f"^{unused} has no effect") as caught:
        fit = nl.reconstruct(ou[:1500], 0.1, **options)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        rest = {name: options[name] for name in options if name != unused}
        assert nl.reconstruct(ou[:1500], 0.1, **rest).model == fit.model


def test_the_functions_take_a_model_of_either_order():
    x, y = nl.simulate(SPRING, 500, 0.2, rng=0)
    with_velocity = inertia.simulate(SPRING, 500, 0.2, rng=0)
    assert np.array_equal([x, y], [with_velocity[0], with_velocity[2]])
    assert np.array_equal(nl.denoise(y, 0.2, SPRING), inertia.denoise(y, 0.2, SPRING)[::2])
    found = nl.residuals(y, 0.2, SPRING).standardised
    assert np.array_equal(found, inertia.residuals(y, 0.2, SPRING), equal_nan=True)


@pytest.mark.parametrize("method", ["likelihood", "lm"])
def test_a_far_model_keeps_its_digits_in_all_that_it_does(ou, method, tmp_path):
    near, far = (nl.reconstruct(ou + offset, 0.1, method, 3) for offset in (0, 1e8))
    far.save(tmp_path / "fit.json")
    assert json.loads(far.to_json())["drift"] == far.model.drift.tolist()

    def answers(model, offset):
        x = offset + np.array([-1.0, 0.5])
        curves = model.D1(x), model.D2(x), model.potential(x), model.density(x)
        times = model.relaxation_time(), model.escape_time(*x)
        wells = [point.x - offset for point in model.fixed_points() if abs(point.x - offset) < 1]
        return np.r_[*curves, times, wells, nl.simulate(model, 5, 0.01, 0, x0=x[0])[1] - offset]

    copies = nl.load_fit(tmp_path / "fit.json").model, pickle.loads(pickle.dumps(far.model))
    for model in (far.model, *copies):
        assert answers(model, 1e8) == pytest.approx(answers(near.model, 0), abs=2e-3, rel=2e-3)
    assert replace(far.model, drift=[0, -1]).D1(2) == -2


def test_a_fill_code_in_a_covariate_makes_gaps(ou, tmp_path):
    u = np.round(np.random.default_rng(0).standard_normal(len(ou)), 3)
    y, coded = ou + u, np.where(np.arange(len(u)) % 400 == 7, -999, u)
    np.savetxt(tmp_path / "y.csv", np.c_[y, coded], delimiter=",", header="y,u", comments="")
    for missing, doubts in (((), 1), ("-999", 0)):
        read = nl.read_series(tmp_path / "y.csv", "y", dt=1, covariate_columns="u", missing=missing)
        assert np.array_equal(np.isnan(read.y), coded == -999)
        assert ["covariate, the value -999" in text for text in read.warnings] == [True] * doubts

"""What is printed must be the fit, and must print whatever the fit is."""

import io
import json
import re
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import noisy_langevin as nl
import numpy as np
import pytest
from langevin_paper.findings import Finding
from noisy_langevin.results.quoting import with_error

RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")


def formula(fit, name, x, **functions):
    """The printed formula, evaluated as a reader would."""
    text = re.search(rf"{name}\(x\) = ([^,\n]*)", repr(fit))[1]
    text = re.sub("[²³⁴⁵⁶⁷⁸⁹]", lambda power: "**" + power[0].translate(RAISED), text)
    text = re.sub(r"(cos|sin) (\d?)φ", lambda m: f"{m[1]}({m[2] or 1}*phi)", text)
    text = re.sub(r"(?<=\d) (?=[(a-z])", "*", text)
    phi = 2 * np.pi * x / (fit.model.period or 1)
    return eval(text, {"x": x, "phi": phi, "cos": np.cos, "sin": np.sin, **functions})


def rows(fit, name):
    """What follows each row with this name."""
    return re.findall(rf"^  {name}  +(.*)", repr(fit), re.M)


def estimate(row):
    value, _, error, *_ = row.split()
    return float(value), float(error)


def paragraphs(fit):
    return " ".join(repr(fit).split())


@pytest.fixture(scope="module")
def line(ou):
    return nl.reconstruct(ou, 0.1, diffusion_degree=0)


@pytest.fixture(scope="module")
def wells():
    y = nl.simulate(nl.Model([0, 1, 0, -1], [0.25], 0.3), 10_000, 0.05, rng=0)[1]
    return y, nl.reconstruct(y, 0.05, drift_degree=3, diffusion_degree=0)


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (1.23456, 0.0123, "1.235 ± 0.012"),
        (-0.0002, 0.05, "0.000 ± 0.050"),
        (12345.6, 567, "12350 ± 570"),
        (2.6843e-14, 6.8e-16, "2.684e-14 ± 0.068e-14"),
        (6.0091e7, 4.8e5, "6.009e+07 ± 0.048e+07"),
        (1000000.034, 0.12, "1000000.03 ± 0.12"),
        (0.5, 0.0, "0.5 ± 0"),
        (0.5, np.nan, "0.5 ± nan"),
    ],
)
def test_digits_match_the_error(value, error, expected):
    assert " ".join(with_error(value, error)) == expected


@pytest.mark.parametrize(
    ("offset", "scale", "options"),
    [
        (50, 0.002, {}),
        (50, 0.002, {"method": "lm"}),
        (-50, 0.002, {"method": "annealing", "rng": 0}),
        (3.5, 1, {"drift_degree": 5}),  # too near 0 to be centred, so the terms cancel
        (0, 1e-8, {"drift_degree": 3}),
        (3e-6, 1e-8, {}),
        (0, 1e7, {}),
        (100, 50, {"period": 360, "drift_degree": 2, "diffusion_degree": 1}),
    ],
)
def test_the_formulas_reproduce_the_functions_over_the_data(ou, offset, scale, options):
    fit = nl.reconstruct(offset + scale * ou, 0.1, **options)
    x = offset + scale * np.linspace(-2, 2, 21)
    curves = fit.model.D1(x), fit.model.D2(x)
    for name, curve, error in zip(("D1", "D2"), curves, fit.stderr_at(x), strict=True):
        assert (abs(formula(fit, name, x) - curve) < 0.3 * error).all()


def test_a_users_functions_are_numbered_in_the_formula(ou):
    fit = nl.reconstruct(ou, 0.1, drift=[np.tanh, np.sinh], diffusion=[np.ones_like])
    x = np.linspace(-2, 2, 9)
    assert formula(fit, "D1", x, f0=np.tanh, f1=np.sinh) == pytest.approx(fit.model.D1(x), abs=0.03)
    assert rows(fit, "stable state") == ["0 (given)"]


def test_centred_coefficients_have_their_own_names_and_errors(ou):
    near, far = (nl.reconstruct(ou + offset, 0.1, "lm") for offset in (0, 500))
    assert rows(far, "d20") == []
    for about_zero, centred in (("d10", "c10"), ("d11", "d11"), ("d20", "c20"), ("d21", "c21")):
        assert rows(far, centred) == rows(near, about_zero)


def test_a_linear_drift_gives_the_stable_state_and_the_time_in_closed_form(line):
    (d10, d11), errors = line.model.drift, line.stderr.drift
    (state,), (time,) = rows(line, "stable state"), rows(line, "relaxation time")
    assert estimate(state) == pytest.approx((-d10 / d11, errors[0] / -d11), abs=0.002)
    assert estimate(time) == pytest.approx((-1 / d11, errors[1] / d11**2), abs=0.006)


def test_two_wells_have_the_errors_that_drawn_models_show(wells):
    _, fit = wells
    models = fit.draw(100, rng=1)
    states = np.array([[x for x, stable in model.fixed_points() if stable] for model in models])
    values, errors = np.transpose([estimate(row) for row in rows(fit, "stable state")])
    assert (abs(values - [-1, 1]) < 3 * errors).all()
    assert errors == pytest.approx(states.std(axis=0), rel=0.25)
    _, error = estimate(rows(fit, "relaxation time")[0])
    assert error == pytest.approx(np.std([model.relaxation_time() for model in models]), rel=0.25)


def test_the_verdict_comes_first_with_the_one_thing_to_try(wells):
    y, right = wells
    assert paragraphs(right).startswith("Verdict: The model describes the series")
    order = ["D1(x) =", "D2(x) =", "sigma", "stable state", "relaxation time", "grid nodes"]
    for text in (repr(right), right._repr_html_()):
        assert sorted(order, key=text.index) == order

    wrong = nl.reconstruct(y, 0.05, diffusion_degree=0)
    wrong = replace(wrong, findings=[Finding("input", "The reader guessed."), *wrong.findings])
    opening, rest = paragraphs(wrong).split("D1(x)")
    assert opening.startswith("Verdict: The model does not describe the series")
    assert "--drift-degree 3" in opening
    assert "The reader guessed." in rest
    assert "fit failed" in paragraphs(replace(right, converged=False))
    assert "may describe" in paragraphs(nl.reconstruct(y[:500], 0.05, "lm", 3, 0))


def test_a_noise_level_that_may_be_zero_has_an_upper_limit():
    x = nl.simulate(nl.Model([0, -1], [1]), 3000, 0.1, rng=0)[0]
    (row,) = rows(nl.reconstruct(1e-8 * x, 0.1, diffusion_degree=0), "sigma")
    assert row.startswith("<")
    assert 0.02e-8 < float(row.split()[1]) < 0.2e-8  # a step of x is 0.45e-8


@pytest.mark.parametrize(
    ("drift", "diffusion"),
    [([0, 1], [1]), ([1, 0], [1]), ([0, 0], [0]), ([0, -1], [-1]), ([1e200, -1e-200], [1e-300])],
)
def test_a_model_without_a_stationary_state_prints(line, drift, diffusion):
    fit = replace(line, model=nl.Model(drift, diffusion, 0.5))
    assert rows(fit, "relaxation time")[0].startswith("none")
    assert "relaxation time" in fit._repr_html_()


@pytest.mark.parametrize("factor", [0, 1e12, np.nan])
def test_a_fit_with_useless_errors_prints(line, factor):
    fit = replace(line, _covariance=factor * line._covariance, converged=False)
    assert formula(fit, "D2", 0.0) == pytest.approx(line.model.D2(0), rel=0.02)


def test_a_diffusion_of_zero_is_printed_without_a_run_of_zeros():
    y = np.random.default_rng(1).standard_normal(300) + 0.1 * np.arange(300)
    fit = nl.reconstruct(y, 1, drift_degree=0, diffusion_degree=0)
    assert fit.model.diffusion[0] < 1e-6 * fit.stderr.diffusion[0]
    assert re.search(r"D2\(x\) = [1-9]\.\d{1,3}e-\d+\n", repr(fit))


def test_a_released_fit_prints_its_stored_numbers():
    path = Path(__file__).parents[1] / "released" / "fit_format_1.json"
    stored = json.loads(path.read_text(encoding="utf-8"))
    expected = stored["drift"][1], stored["stderr"]["drift"][1]
    assert estimate(rows(nl.Fit.load(path), "d11")[0]) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("length", "time", "expected"),
    [
        ("nm", "s", ["nm/s", "1/s", "1/(nm s)", "nm²/s", "nm", "s"]),
        ("m/s", "", ["(m/s)/[t]", "", "1/((m/s) [t])", "(m/s)²/[t]", "m/s", ""]),
        ("", "", [""] * 6),
    ],
)
def test_units(wells, length, time, expected):
    fit = replace(wells[1], source=wells[1].source | {"unit": length, "time_unit": time})
    names = "d10", "d11", "d12", "d20", "sigma", "relaxation time"
    assert [" ".join(rows(fit, name)[0].split()[3:]) for name in names] == expected


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp1251", "ascii"])
def test_printing_in_a_code_page(wells, monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr("sys.stdout", stream)
    print(wells[1], flush=True)
    text = stream.buffer.getvalue().decode(encoding)
    assert "\\" not in text
    assert re.search(r"y = x \+ (sigma |σ)zeta", text)
    assert re.search(r"x(³|\^3)", text)


@pytest.mark.parametrize(
    ("name", "shown"), [(r"$\oops{$ a_b\\", "oops"), ("$\\q{\\", "q{"), ("位置", "$x$ (nm)")]
)
def test_any_name_may_label_an_axis(line, name, shown):
    figure = replace(line, source=line.source | {"column": name, "unit": "nm"}).plot()
    figure.canvas.draw()
    assert shown in figure.axes[0].get_xlabel()
    plt.close(figure)


@pytest.mark.parametrize(("well", "ends"), [(10, (-180, 180)), (200, (0, 360))])
def test_a_ring_is_drawn_for_one_turn_with_its_well_inside(well, ends):
    model = nl.Model(lambda x: -40 * np.sin(np.radians(x - well)), [1500], 5, period=360)
    fit = nl.reconstruct(nl.simulate(model, 2000, 0.1, 0)[1], 0.1, diffusion_degree=0, period=360)
    value, error = estimate(rows(fit, "stable state")[0])
    assert abs(value - well) < 3 * error
    figure = fit.plot()
    assert figure.axes[0].get_xlim() == ends
    plt.close(figure)


def test_a_negative_diffusion_is_marked_and_still_has_a_potential(line):
    # The density is (1 - x²)^(-1/2), which is infinite at both roots of D2.
    fit = replace(line, model=nl.Model([0, -1], [1, 0, -1], 0.5), _covariance=1e-6 * np.eye(6))
    figure = fit.plot()
    assert any("D_2 < 0" in text.get_text() for text in figure.legends[0].texts)
    x, heights = figure.axes[2].lines[-1].get_data()
    inside = abs(x) < 0.95
    assert np.ptp(heights[inside] - np.log(1 - x[inside] ** 2) / 2) < 1e-3
    assert not any("D_2 < 0" in text.get_text() for text in line.plot().legends[0].texts)
    plt.close("all")


def test_a_splines_table_stays_between_the_roots_of_D2():
    _, y = nl.simulate(nl.Model([0, -0.04], [0.02, 0, -0.02], 0.3), 2500, 1, rng=0)
    fit = nl.reconstruct(y, 1, drift="spline")
    assert fit.model.D2(fit.source["range"]).max() < 0
    x = np.array(re.findall(r"^  (-?[\d.]+) ", repr(fit), re.M), dtype=float)
    assert len(x) == 9
    assert fit.model.D2(x).min() > 0

import json
import re
from pathlib import Path

import noisy_langevin as nl
import numpy as np
import pytest
from noisy_langevin import inertia, multivariate


def test_errors_of_the_curves_follow_from_those_of_the_coefficients(ou):
    fit = nl.reconstruct(7 * ou + 3, 0.1, "lm")
    x = np.array([-5.0, 3.0, 9.0])
    for errors, part in zip(fit.stderr_at(x), (slice(1, 3), slice(3, 6)), strict=True):
        covariance = fit.covariance[part, part]
        powers = np.vander(x, len(covariance), increasing=True)
        assert errors**2 == pytest.approx(np.diag(powers @ covariance @ powers.T))


X = np.linspace(-1.5, 1.5, 7)
LINE = nl.Model([0, -1], [1], 0.3)
RING = nl.Model(lambda x: 0.5 - np.sin(x), [0.5], 0.2, period=2 * np.pi)
BLURRED = nl.Model([0, -1], [1], 0.1, exposure=0.1, correlated_sigma=0.7, correlation_time=0.15)
CASES = {
    "plain": (LINE, {}),
    "splines": (LINE, {"drift": "spline", "diffusion": "spline"}),
    "ring": (RING, {"period": 2 * np.pi, "drift_degree": 2}),
    "functions": (LINE, {"drift": [np.tanh, lambda x: x**3], "diffusion": [np.ones_like]}),
    "instrument": (BLURRED, {"exposure": 0.1, "noise": "correlated", "sigma": 0.1}),
}


@pytest.fixture(scope="module")
def fits():
    found = {}
    for name, (model, more) in CASES.items():
        n = 10_000 if name == "instrument" else 2000  # to tell its correlated noise from zero
        y = nl.simulate(model, n, 0.1, 4)[1]
        constant = {} if "diffusion" in more else {"diffusion_degree": 0}
        found[name] = nl.reconstruct(y, 0.1, **constant, **more)
    return found


def answers(fit):
    """All the numbers that a user can ask of a fit."""
    numbers = [*fit.stderr_at(X), fit.covariance.ravel()]
    models = [fit.model, *fit.draw(2, rng=0)]
    for model in models:
        numbers += [model.D1(X), model.D2(X)]
    for source in (*models, fit.stderr):
        numbers += [
            source.vector,
            [source.exposure, source.correlated_sigma, source.correlation_time],
        ]
    return np.concatenate(numbers)


@pytest.mark.parametrize("name", CASES)
def test_fits_save_and_load_whole(fits, name, tmp_path):
    fit = fits[name]
    fit.save(tmp_path / "fit.json")
    loaded = nl.Fit.load(tmp_path / "fit.json")
    assert json.loads(fit.to_json())["format"] == (1 if name == "plain" else 2)
    assert answers(loaded) == pytest.approx(answers(fit), rel=1e-6, abs=1e-8)
    assert loaded.model.period == fit.model.period
    assert (loaded.to_json(), repr(loaded)) == (fit.to_json(), repr(fit))


DAMAGES = {
    "a later format": lambda record: record.update(format=max(nl.Fit.FORMATS) + 1),
    "an unknown basis": lambda record: record["drift"].update(basis="wavelets"),
    "an unknown key": lambda record: record["drift"].update(order=5),
    "no weights": lambda record: record["drift"].pop("weights"),
    "a weight too few": lambda record: record["drift"]["weights"].pop(),
    "knots out of order": lambda record: record["diffusion"]["knots"].reverse(),
    "a negative exposure": lambda record: record.update(exposure=-1),
    "a ragged covariance": lambda record: record["standardised"]["covariance"][0].pop(),
    "a negative variance": lambda record: np.put(covariance_of(record), 0, -1),
    "a lopsided covariance": lambda record: np.put(covariance_of(record), 1, 1),
    "a covariance of NaN": lambda record: np.put(covariance_of(record), 0, np.nan),
    "no scale": lambda record: record["standardised"].update(scale=0),
    "two steps": lambda record: record["standardised"].update(dt=7),
}


def covariance_of(record):
    stored = record["standardised"]
    stored["covariance"] = np.array(stored["covariance"])
    return stored["covariance"]


@pytest.mark.parametrize("damage", DAMAGES)
def test_damaged_files_are_refused_by_name(fits, damage, tmp_path):
    record = json.loads(fits["splines"].to_json())
    DAMAGES[damage](record)
    (tmp_path / "fit.json").write_text(json.dumps(record, default=np.ndarray.tolist))
    with pytest.raises(ValueError, match=r"fit\.json"):
        nl.Fit.load(tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("kind", "name"), [(nl.Fit, "fit_format_1"), (multivariate.Fit, "fit_multivariate_1")]
)
@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        *(({"dt": dt}, "dt") for dt in (0, -1, None, "1", True)),
        *(({"n": n}, "'n'|n must") for n in (0, 2.5, None)),
        ({"dt": np.nan}, "finite"),
        ({"dt": 10**400}, "too large"),
        ({"converged": "no"}, "converged"),
        ({"source": None}, "source"),
        ({"source": {}}, "missing"),
        ({"source": {"missing": -1, "trajectories": 1}}, "missing"),
        ({"source": {"missing": 0, "trajectories": 1, "range": [1, 0]}}, "range"),
        ({"findings": [{"kind": None, "text": ""}]}, "kind"),
    ],
)
def test_entries_that_make_no_sense_are_refused(kind, name, entry, cause, tmp_path):
    record = json.loads((Path(__file__).parents[1] / f"released/{name}.json").read_bytes())
    (tmp_path / "fit.json").write_text(json.dumps(record | entry))
    with pytest.raises(ValueError, match=rf"fit\.json.*({cause})"):
        kind.load(tmp_path / "fit.json")


ROUNDING = 0.05  # in errors: a value and its error both end at the error's second digit


def printed(fit, name):
    """The values and errors in the row with this name, which the HTML must have too."""
    row = re.search(rf"^  {re.escape(name)}  +(.*)", repr(fit), re.M)[1]
    assert f">{name}</th>" in fit._repr_html_()
    return [float(word) for word in row.split() if word != "±"]


def test_weights_are_printed_under_the_names_of_their_functions(fits):
    ring = fits["ring"]
    terms = {"constant": 1, "cos φ": np.cos(X), "sin φ": np.sin(X)}
    terms |= {"cos 2φ": np.cos(2 * X), "sin 2φ": np.sin(2 * X)}
    values, errors = np.transpose([printed(ring, f"d1 {name}") for name in terms])
    drift = sum(value * term for value, term in zip(values, terms.values(), strict=True))
    assert drift == pytest.approx(ring.model.D1(X), abs=ROUNDING * errors.sum())
    weighted = fits["functions"]
    expected = weighted.model.drift[1], weighted.stderr.drift[1]
    assert printed(weighted, "d1 function 1") == pytest.approx(expected, abs=ROUNDING * expected[1])


def test_splines_are_printed_as_a_table(fits):
    fit = fits["splines"]
    points = re.findall(r"^  (-?[\d.]+) ", repr(fit), re.M)
    assert len(points) > 5
    assert "d10" not in repr(fit)
    for point in points:
        x = float(point)
        drift_error, diffusion_error = fit.stderr_at(x)
        expected = fit.model.D1(x), drift_error, fit.model.D2(x), diffusion_error
        misses = abs(np.subtract(printed(fit, point), expected))
        assert (misses <= ROUNDING * np.repeat([drift_error, diffusion_error], 2)).all()


def test_the_instrument_is_printed_as_given_or_with_its_errors(fits):
    fit = fits["instrument"]
    assert re.findall(r"(\w+) +0\.1 \(given\)", repr(fit)) == ["sigma", "exposure"]
    for name in ("correlated_sigma", "correlation_time"):
        expected = getattr(fit.model, name), getattr(fit.stderr, name)
        assert printed(fit, name) == pytest.approx(expected, abs=ROUNDING * expected[1])


@pytest.mark.parametrize(("kind", "name"), [(nl, "fit_format_3"), (inertia, "fit_inertia_1")])
def test_a_released_fit_opens_whole(kind, name):
    path = Path(__file__).parents[1] / f"released/{name}.json"
    saved, again = json.loads(path.read_bytes()), json.loads(kind.Fit.load(path).to_json())
    errors = {name: pytest.approx(error) for name, error in saved.pop("stderr").items()}
    assert again.pop("stderr") == errors
    assert again == saved

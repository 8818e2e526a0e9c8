"""What goes into a fit in several variables, and what comes out."""

import json
import re

import matplotlib.pyplot as plt
import noisy_langevin as nl
import numpy as np
import pandas as pd
import pytest
from noisy_langevin import multivariate


@pytest.fixture(scope="module")
def y(cycle):
    return cycle[2][:20_000].round(5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda y: np.c_[y, y @ [2, -1] + 3].round(4), "'x0', 'x1', 'x2' are collinear"),
        (lambda y: np.c_[y, np.ones(len(y))], "'x2'.* constant"),
        (lambda y: np.c_[y, y[:, 0] ** 2], "function of the others"),
        (lambda y: np.tile(y, 3), "84 terms, and the limit is 60"),
        (lambda y: y.T, "Transpose"),
        (lambda y: y[:50], "too short"),
        (lambda y: np.split(y[:1000], 500), "have a neighbour"),
        (lambda y: [y, y[:, :1]], "same columns"),
        (lambda y: np.where(y > 1.5, np.inf, y), "infinite"),
        (lambda y: pd.DataFrame(y).assign(label="a"), "'label'.* must hold numbers"),
    ],
)
def test_bad_series_are_refused(y, make, message):
    with pytest.raises(ValueError, match=message):
        multivariate.reconstruct(make(y), 0.02)


def test_rows_dropped_from_a_time_index_are_gaps(y):
    frame = pd.DataFrame(y, pd.date_range("2020", periods=len(y), freq="20ms"))
    kept = np.random.default_rng(0).random(len(y)) > 0.1
    kept[[0, -1]] = True
    fit = multivariate.reconstruct(frame[kept])
    same = multivariate.reconstruct(np.where(kept[:, None], y, np.nan), 0.02)
    assert fit.model.D2(y[:5]) == pytest.approx(same.model.D2(y[:5]))
    frame.index = pd.to_datetime(np.random.default_rng(0).exponential(1, len(y)).cumsum(), unit="s")
    with pytest.raises(ValueError, match="uneven"):
        multivariate.reconstruct(frame)
    with pytest.raises(ValueError, match="dt"):
        multivariate.reconstruct(y)


def test_a_saved_fit_comes_back_whole(y, tmp_path):
    fit = multivariate.reconstruct(y * [3, 0.1] + [5, -1], 0.02)
    fit.save(path := tmp_path / "fit.json")
    loaded, record = multivariate.Fit.load(path), json.loads(path.read_text())
    assert loaded.to_json() == fit.to_json()
    x = np.array([4, -0.9])
    terms = [x[term].prod() for term in record["terms"]["drift"]]
    assert terms @ np.array(record["drift"]) == pytest.approx(fit.model.D1(x))
    with pytest.raises(ValueError, match="multivariate"):
        nl.Fit.load(path)
    path.write_text(json.dumps(record | {"standardised": {}}))
    with pytest.raises(ValueError, match="not a saved fit"):
        multivariate.Fit.load(path)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_names_label_the_print_out_and_the_plot_as_plain_text(y, size):
    names = [r"cost $\nonsense$", "b", "c"][:size]
    frame = pd.DataFrame(np.c_[y, y[::-1, 0]][:, :size], columns=names)
    fit = multivariate.reconstruct(frame, 0.02, 1, 1)
    assert str(fit).startswith("Verdict:")
    assert f"{names[0]}, {names[-1]}" in str(fit)
    figure = fit.plot()
    figure.canvas.draw()
    assert figure.axes[0].get_xlabel() == names[0]
    plt.close(figure)


@pytest.fixture
def tracks(y, tmp_path):
    table = pd.DataFrame({"u": y[:, 0], "v": y[:, 1], "id": np.arange(len(y)) // 5000})
    table.assign(t=np.arange(len(y)) % 5000 / 50).to_csv(tmp_path / "tracks.csv", index=False)
    return tmp_path / "tracks.csv"


def test_the_command_gives_the_same_fit(cli, tracks, y):
    options = "--time-column t --track-column id --every 2 --diffusion-degree 1 --json"
    status, out, _ = cli("fit", tracks, "--columns", "v,0", *options.split())
    fit = multivariate.reconstruct(np.split(y[::2, ::-1], 4), 0.04, 3, 1)
    assert (status, json.loads(out)["names"]) == (0, ["v", "u"])
    assert json.loads(out)["diffusion"] == pytest.approx(fit.model.diffusion.coefficients())
    assert "Warning" in cli("fit", tracks, "--columns", "u,v", "--dt", 1, "--drift-degree", 1)[1]


@pytest.mark.parametrize(
    "option",
    [
        "--sigma=0",
        "--exposure=0",
        "--noise=white",
        "--period=6",
        "--drift=spline",
        "--diffusion=spline",
        "--method=likelihood",
        "--compare-degrees",
        "--systematic",
        "--column=0",
        "--error-column=t",
        "--trajectories=rows",
    ],
)
def test_the_command_refuses_what_it_cannot_honour(cli, tracks, option):
    status, out, err = cli("fit", tracks, "--columns", "u,v", "--dt", 1, option)
    assert (status, out) == (2, "")
    assert f"{option.split('=')[0]} cannot go with --columns: " in err


def test_the_printed_drift_reproduces_the_fit_far_from_zero(y):
    y = y + np.array([290, 1013])
    fit = multivariate.reconstruct(y, 0.02)
    drift = 0
    for line in repr(fit).split("\n\n")[2].splitlines()[1:]:
        *term, first, _, _, second, _, _ = line.split()
        factor = re.sub(r"(?<=[)\d]) (?=\()", "*", " ".join(term)).replace("^", "**")
        values = eval(factor, {"x0": y[::50, 0], "x1": y[::50, 1]}) + np.zeros(400)
        drift += np.outer(values, [float(first), float(second)])
    assert (abs(drift - fit.model.D1(y[::50])) < 0.5 * fit.stderr_at(y[::50])[0]).all()


def test_an_eigenvectors_sign_is_no_error():
    # At equal variances, LAPACK's choice of sign turns on which is the larger by chance.
    truth = multivariate.Model(lambda x: -x, [[1, 0.5], [0.5, 1]], 0.04 * np.eye(2))
    y = multivariate.simulate(truth, 20_000, 0.02, 0)[1]
    y = np.r_[y, y[:, ::-1]]
    fit = multivariate.reconstruct(y, 0.02, 1, 0)
    assert fit.stderr_of(lambda model: model.eigendirections([0, 0])[1]).max() < 0.05

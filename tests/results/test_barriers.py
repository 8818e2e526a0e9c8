"""The barriers and escape times that a fit prints."""

import noisy_langevin as nl
import numpy as np
import pytest
from noisy_langevin import inertia
from references import exact_ou, swinging, well_path
from scipy.integrate import quad


def potential(x):
    return (x**4 / 4 - x**2 / 2 - 0.1 * x) / 0.25


def test_a_tilted_double_well_has_two_barriers_and_two_escape_times():
    rng = np.random.default_rng(0)
    y = rng.normal(well_path(np.full(60_000, 0.1), 0.25, 1.0, rng), 0.4)
    table = nl.reconstruct(y, 0.05, drift_degree=3, diffusion_degree=0).table()
    left, summit, right = np.sort(np.roots([-1, 0, 1, 0.1]))

    def escape(start, end, behind):
        def inner(x):
            return np.exp(potential(x)) * quad(lambda u: np.exp(-potential(u)), behind, x)[0] / 0.25

        return quad(inner, start, end)[0]

    truths = {"barrier height": potential(summit) - potential(np.array([left, right]))}
    truths["escape time"] = [escape(left, right, -4), escape(right, left, 4)]
    for name, truth in truths.items():
        rows = table.loc[name]
        assert (abs(rows.value - truth) < 3 * rows.error).all()
        assert (rows.error < 0.15 * rows.value).all()
        assert rows.note.iloc[0].startswith("from x = -0.9")


def test_with_inertia_the_barrier_is_in_units_of_the_temperature():
    rng = np.random.default_rng(0)
    y = rng.normal(swinging([0, 1, 0, -1], [0.8], 0.2, 20_000, 0.1, rng)[0], 0.1)
    rows = inertia.reconstruct(y, 0.1, force_degree=3).table().loc["barrier height"]
    assert (abs(rows.value - 0.25 * 0.8 / 0.2) < 3 * rows.error).tolist() == [True, True]


@pytest.mark.parametrize("degree", [1, 3])
def test_one_well_has_none(degree):
    y = exact_ou(5000, 0.1, 0.3, np.random.default_rng(0))
    assert "barrier" not in str(nl.reconstruct(y, 0.1, drift_degree=degree, diffusion_degree=0))


def test_a_ring_with_two_wells_has_both_its_barriers():
    model = nl.Model(lambda x: -np.sin(2 * x - 2) - 0.5 * np.sin(x), [0.5], 0.2, period=2 * np.pi)
    y = nl.simulate(model, 10_000, 0.1, rng=1)[1]
    options = {"period": 2 * np.pi, "drift_degree": 2, "diffusion_degree": 0}
    tables = [nl.reconstruct(y + turn, 0.1, **options).table().value for turn in (0, 5)]
    assert [len(tables[0][name]) for name in ("barrier height", "escape time")] == [4, 2]
    heights = [sorted(table["barrier height"]) for table in tables]
    assert heights[0] == pytest.approx(heights[1], abs=0.02)

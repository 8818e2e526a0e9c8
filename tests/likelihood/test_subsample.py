"""On a long series, a subsample measures how log L changes near a full pass."""

import numpy as np
import pytest
from noisy_langevin.gaussian.options import Options
from noisy_langevin.inputs.observations import observe
from noisy_langevin.inputs.time_index import timed
from noisy_langevin.likelihood.search.family import Shapes, quantiles_of
from noisy_langevin.likelihood.search.starts import rough_process
from noisy_langevin.likelihood.search.surface import Surface
from references import exact_ou


@pytest.fixture
def surface():
    """After its first pass. `sizes` lists the chunks of each later pass."""
    series = observe(timed(exact_ou(250_000, 0.05, 0.5, np.random.default_rng(0)), 0.05))
    rough = rough_process(series)
    family = Shapes(series, Options(1, 0), quantiles_of(series, rough))
    surface = Surface(family, family.nearest(rough), 1, np.inf, lambda: None)
    scores, along = surface.at(np.zeros(4)).scores, surface.along
    surface.errors, surface.sizes = np.linalg.inv(np.linalg.qr(scores).R), []

    def counted(theta, axes, chunks):
        surface.sizes.append(len(chunks))
        return along(theta, axes, chunks)

    surface.along = counted
    return surface


def test_a_short_move_costs_a_fraction_of_a_pass_and_misses_by_a_fraction_of_an_error(surface):
    u = surface.errors @ np.ones(4)
    point = surface.at(u)
    assert point.sure
    assert sum(surface.sizes) < len(surface.chunks) / 3
    value, *gradient = surface.along(surface.theta(u), surface.axes, surface.chunks).sum(axis=0)
    assert point.value == pytest.approx(value, abs=0.3)
    assert abs((point.scores.sum(axis=0) - gradient) @ surface.errors).max() < 0.3


def test_a_long_move_is_known_to_be_unsure(surface):
    assert not surface.at(surface.errors @ np.full(4, 20)).sure

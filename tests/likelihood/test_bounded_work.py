"""Series for which a grid would be vast. Work is counted in passes and nodes, and not timed."""

import noisy_langevin as nl
import numpy as np
import pytest
from noisy_langevin.gaussian.options import Options
from noisy_langevin.inputs.observations import observe
from noisy_langevin.inputs.time_index import timed
from noisy_langevin.likelihood.filter.choice import Tabulated
from noisy_langevin.likelihood.filter.process import Process
from noisy_langevin.likelihood.search.family import Shapes, quantiles_of
from noisy_langevin.likelihood.search.starts import start_near
from noisy_langevin.likelihood.search.surface import Surface
from references import exact_ou


@pytest.fixture
def grids(monkeypatch):
    """The number of nodes in each pass of the filter."""
    sizes, along = [], Surface.along

    def counted(surface, *arguments):
        sizes.append(len(surface.chains.grid.x))
        return along(surface, *arguments)

    monkeypatch.setattr(Surface, "along", counted)
    return sizes


def test_a_narrow_angle_gives_the_fit_of_a_line(grids):
    y = 40 + exact_ou(3000, 0.05, 0.3, np.random.default_rng(0))
    line = nl.reconstruct(y, 0.05, diffusion_degree=0)
    ring = nl.reconstruct(y, 0.05, diffusion_degree=0, period=360)
    assert max(grids) <= 400
    assert ring.verdict == "describes"
    x = np.array([39, 41])
    assert (abs(ring.model.D1(x) - line.model.D1(x)) < 3 * ring.stderr_at(x)[0]).all()
    assert ring.model.diffusion == pytest.approx(
        line.model.diffusion, abs=line.stderr.diffusion[0] / 5
    )
    assert ring.model.sigma == pytest.approx(line.model.sigma, abs=line.stderr.sigma / 5)


def test_tracks_that_lie_far_apart(grids):
    rng = np.random.default_rng(0)
    times = [np.cumsum(rng.exponential(1, 70)) for _ in range(60)]
    walks = [np.cumsum(np.sqrt(np.diff(t, prepend=0)) * rng.standard_normal(70)) for t in times]
    y = [rng.uniform(0, 5000) + walk + 0.3 * rng.standard_normal(70) for walk in walks]
    advised = nl.reconstruct(y, times=times).findings[-1]
    assert (advised.kind, advised.options) == ("random walk", {"drift_degree": 0})
    assert "--drift-degree 0" in advised.text
    fit = nl.reconstruct(y, times=times, drift_degree=0, diffusion_degree=0)
    assert max(grids) <= 400
    assert abs((fit.model.vector - [0.3, 0, 0.5]) / fit.stderr.vector).max() < 3.5


def test_bursts_between_long_gaps(grids):
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.standard_normal(7000))
    y[np.arange(7000) % 350 >= 18] = np.nan
    fit = nl.reconstruct(y, 1, drift_degree=0, diffusion_degree=0)
    assert max(grids) <= 400
    assert abs((fit.model.vector - [0, 0, 0.5]) / fit.stderr.vector).max() < 3.5


def test_the_gaussian_filter_survives_outliers_and_a_jump():
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.standard_normal(20_000)) + 0.5 * rng.standard_normal(20_000)
    clean = nl.reconstruct(y, 1, drift_degree=0, diffusion_degree=0)
    y[5000] += 40
    y[9000:] += 40
    fit = nl.reconstruct(y, 1, drift_degree=0, diffusion_degree=0)
    assert fit.settings["filter"] == "Gaussian"
    assert [finding.samples for finding in fit.findings] == [[5000, 9000]]
    assert abs((fit.model.vector - clean.model.vector) / clean.stderr.vector).max() < 0.2


@pytest.mark.parametrize(("sigma", "dt", "rough"), [(0.05, 0.02, False), (1, 0.05, True)])
def test_a_finding_says_where_the_gaussian_filter_is_too_rough(monkeypatch, sigma, dt, rough):
    _, y = nl.simulate(nl.Model([0, 1, 0, -1], [0.25], sigma), 20_000, dt, rng=1)
    exact = nl.reconstruct(y, dt, drift_degree=3, diffusion_degree=0)
    monkeypatch.setattr("noisy_langevin.likelihood.filter.choice._SAMPLES_PER_NODE", np.inf)
    monkeypatch.setattr("noisy_langevin.likelihood.filter.choice._LEAST_NODES", 0)
    fit = nl.reconstruct(y, dt, drift_degree=3, diffusion_degree=0)
    assert ("approximate" in [finding.kind for finding in fit.findings]) == rough
    assert (abs((fit.model.vector - exact.model.vector) / exact.stderr.vector).max() > 0.5) == rough


def test_a_search_among_ripples_ends(grids):
    _, y = nl.simulate(nl.Model([0, 1, 0, -1], [0.25], 0.6), 10_000, 0.05, rng=[0, 1002])
    assert nl.reconstruct(y, 0.05).findings[0].kind == "drift shape"
    assert len(grids) < 130  # going round until the grids run out takes over 200


def test_a_search_does_not_chase_the_spike_of_a_detection_limit(grids):
    for seed in range(3):
        y = np.maximum(exact_ou(4000, 0.1, 0.2, np.random.default_rng([seed, 1])), -0.8)
        assert "pile-up" in [finding.kind for finding in nl.reconstruct(y, 0.1).findings]
    assert len(grids) < 800


def test_a_nudged_filter_that_gets_lost_leaves_the_scores_finite():
    series = observe(timed(exact_ou(500, 0.1, 0.1, np.random.default_rng(0)), 0.1, None))
    process = Process.of(nl.Model([0, -1], [1], 0.1), series.units)
    family = Shapes(series, Options(1, 2), quantiles_of(series, process))
    theta = start_near(family, process)
    surface = Surface(family, theta, 1, np.inf, lambda: None, Tabulated(process, series))
    lost = process._replace(variance=-1.0)
    scores = surface.along(theta, surface.axes, surface.chunks, lost)
    assert np.isfinite(scores).all()

"""One step of the Gaussian filter for x and v, against the equations that it solves."""

import numpy as np
import pytest
from langevin_paper.series import Units
from noisy_langevin import inertia
from noisy_langevin.gaussian.filtering import Record
from noisy_langevin.gaussian.kalman import follow
from noisy_langevin.inputs.observations import Observations
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.polynomial import polyval
from scipy.linalg import expm, solve_continuous_lyapunov

DIFFUSION = 0.3


def laws(force, friction, wait):
    """Mean and covariance of (x, v), before and after a last step of `wait`."""
    model = inertia.Model(force, friction, DIFFUSION, 0.6)
    z, times = np.array([0.2, 1.3, 0.9, np.nan]), np.array([0, 0.7, 1.4, 1.4 + wait])
    starts, units = np.arange(4) == 0, Units(0, 1, 1)
    series = Observations(z, starts, units, 3, z[:3], np.ones(4), times=times)
    kalman, models = follow(series, model, np.inf if len(force) == 2 else 0.1, smoothing=True)
    record = Record(np.zeros((0, 0), np.float32), np.empty((4, 2, 2, 5)))
    kalman.run(models, np.array([[0, 0, 4, 0]]), record=record)
    return [(law[:, 2], law[:, 3:]) for law in (record.laws[2, 1], record.laws[3, 0])]


@pytest.mark.parametrize("wait", [0.06, 3.0])
def test_a_linear_step_is_the_matrix_exponential(wait):
    (mean, covariance), after = laws([0.0, -1.2], [0.8], wait)
    generator = np.array([[0, 1], [-1.2, -0.8]])
    flow = expm(wait * generator)
    steady = solve_continuous_lyapunov(generator, np.diag([0, -2 * DIFFUSION]))
    assert after[0] == pytest.approx(flow @ mean, abs=1e-6)
    kick = steady - flow @ steady @ flow.T
    assert after[1] - flow @ covariance @ flow.T == pytest.approx(kick, rel=1e-5)


def test_a_short_nonlinear_step_follows_the_moment_equations():
    force, friction, wait = [0.1, 1.0, 0.2, -1.0], [0.3, 0.4, 0.9], 2e-6
    (mean, covariance), after = laws(force, friction, wait)
    nodes, weights = hermegauss(8)
    weights = np.outer(weights, weights).ravel() / (2 * np.pi)
    offsets = np.linalg.cholesky(covariance) @ np.reshape(np.meshgrid(nodes, nodes), (2, -1))
    x, v = mean[:, None] + offsets
    motion = np.array([v, polyval(x, force) - polyval(x, friction) * v])
    spreading = offsets * weights @ motion.T
    assert (after[0] - mean) / wait == pytest.approx(motion @ weights, abs=1e-4)
    expected = spreading + spreading.T + np.diag([0, 2 * DIFFUSION])
    assert (after[1] - covariance) / wait == pytest.approx(expected, abs=1e-4)

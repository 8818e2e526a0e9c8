"""One step of the Gaussian filter for x and v, against the equations that it solves."""

import numpy as np
import pytest
from noisy_langevin.inertia.filter import Models, run
from noisy_langevin.trends.linear import Points
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.polynomial import polyval
from scipy.linalg import expm, solve_continuous_lyapunov

DIFFUSION = 0.3


def laws(force, friction, wait):
    """Mean and covariance of (x, v): at the start, and before and after a last step of `wait`."""
    numbers = np.array([DIFFUSION]), np.array([0.4])
    models = Models(np.array([force]), np.array([friction]), *numbers, np.zeros((1, 0)), 0.1)
    z, waits = np.array([0.2, 1.3, np.nan]), np.array([np.inf, 0.7, wait])
    out = np.empty((3, 16))
    run(Points(z, waits, np.zeros(3), np.arange(3)), np.zeros((0, 3)), models, 1, out)
    rows = out[0, 2:7], out[1, 7:12], out[2, 2:7]
    return [(row[:2], row[[[2, 3], [3, 4]]]) for row in rows]


@pytest.mark.parametrize("wait", [0.06, 3.0])
def test_a_linear_step_is_the_matrix_exponential(wait):
    start, (mean, covariance), after = laws([0.0, -1.2], [0.8], wait)
    generator = np.array([[0, 1], [-1.2, -0.8]])
    flow = expm(wait * generator)
    steady = solve_continuous_lyapunov(generator, np.diag([0, -2 * DIFFUSION]))
    assert start[1][1, 1] == pytest.approx(steady[1, 1])
    assert after[0] == pytest.approx(flow @ mean, abs=1e-6)
    kick = steady - flow @ steady @ flow.T
    assert after[1] - flow @ covariance @ flow.T == pytest.approx(kick, rel=1e-3)


def test_a_short_nonlinear_step_follows_the_moment_equations():
    force, friction, wait = [0.1, 1.0, 0.2, -1.0], [0.3, 0.4, 0.9], 1e-6
    _, (mean, covariance), after = laws(force, friction, wait)
    nodes, weights = hermegauss(8)
    weights = np.outer(weights, weights).ravel() / (2 * np.pi)
    offsets = np.linalg.cholesky(covariance) @ np.reshape(np.meshgrid(nodes, nodes), (2, -1))
    x, v = mean[:, None] + offsets
    motion = np.array([v, polyval(x, force) - polyval(x, friction) * v])
    spreading = offsets * weights @ motion.T
    assert (after[0] - mean) / wait == pytest.approx(motion @ weights, abs=1e-4)
    expected = spreading + spreading.T + np.diag([0, 2 * DIFFUSION])
    assert (after[1] - covariance) / wait == pytest.approx(expected, abs=1e-4)

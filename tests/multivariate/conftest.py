import numpy as np
import pytest
from noisy_langevin import multivariate


@pytest.fixture(scope="session")
def cycle():
    """A limit cycle under unequal, correlated noise: the model, x and y."""
    model = multivariate.Model(
        lambda x: x @ [[1, 1], [-1, 1]] - x * np.sum(x**2, axis=1, keepdims=True),
        lambda x: [[0.2, 0.06], [0.06, 0.1]] + 0.1 * x[:, :, None] ** 2 * np.eye(2),
        [[0.25, 0.08], [0.08, 0.09]],
    )
    return model, *multivariate.simulate(model, 200_000, 0.02, rng=1)

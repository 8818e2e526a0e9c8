import noisy_langevin as nl
import numpy as np
import pytest


def test_errors_of_the_curves_follow_from_those_of_the_coefficients(ou):
    fit = nl.reconstruct(7 * ou + 3, 0.1, "lm")
    x = np.array([-5.0, 3.0, 9.0])
    for errors, own in zip(fit.stderr_at(x), (slice(1, 3), slice(3, 6)), strict=True):
        covariance = fit.covariance[own, own]
        powers = np.vander(x, len(covariance), increasing=True)
        assert errors**2 == pytest.approx(np.diag(powers @ covariance @ powers.T))

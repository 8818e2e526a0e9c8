"""Exact samplers and estimators that share no code with the library."""

import numpy as np
from scipy.signal import lfilter
from statsmodels.tsa.statespace.mlemodel import MLEModel


def exact_ou(n, dt, sigma, rng):
    """Measurements of dx = -x dt + sqrt(2) dW."""
    decay = np.exp(-dt)
    kicks = rng.standard_normal(n) * np.r_[1, np.full(n - 1, np.sqrt(1 - decay**2))]
    return lfilter([1], [1, -decay], kicks) + sigma * rng.standard_normal(n)


def exact_square_root(n, dt, slope, rng):
    """A path with D1 = 1 - x and D2 = slope · x, whose steps are noncentral χ²."""
    unit, x = slope * (1 - np.exp(-dt)) / 2, np.ones(n)
    for t in range(1, n):
        x[t] = unit * rng.noncentral_chisquare(2 / slope, x[t - 1] * np.exp(-dt) / unit)
    return x


class Kalman(MLEModel):
    """The exact likelihood of (σ, d10, d11, d20), by statsmodels."""

    def __init__(self, y, dt):
        super().__init__(y, k_states=1, initialization="stationary")
        self.dt = dt
        self["design", 0, 0] = self["selection", 0, 0] = 1

    def update(self, params, **options):
        sigma, d10, d11, d20 = super().update(params, **options)
        decay = np.exp(d11 * self.dt)
        self["obs_cov", 0, 0], self["transition", 0, 0] = sigma**2, decay
        self["state_intercept", 0, 0] = -d10 / d11 * (1 - decay)
        self["state_cov", 0, 0] = -d20 / d11 * (1 - decay**2)

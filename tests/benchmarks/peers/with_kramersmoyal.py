"""kramersmoyal: kernel estimates of the coefficients, with no model of the noise."""

import numpy as np
from kramersmoyal import km
from numpy.polynomial.polynomial import polyfit
from task import polynomials


def fit(task):
    """Polynomials through the kernel estimates, weighted by the density, without the far tails."""
    (density, *moments), (x,) = km(task.y, powers=2)
    low, high = np.quantile(task.y, [0.01, 0.99])
    used = (x > low) & (x < high) & (density > 0)
    drift, diffusion = (
        polyfit(x[used], moment[used] / task.dt, degree, w=np.sqrt(density[used]))
        for moment, degree in zip(moments, task.degrees, strict=True)
    )
    return polynomials(drift, diffusion)

"""celerite2: the exact likelihood of a sum of Ornstein-Uhlenbeck processes and white noise."""

import numpy as np
from celerite2 import GaussianProcess, terms
from scipy.optimize import minimize
from start import linear_start
from task import polynomials


def fit(task):
    """As in its tutorial: L-BFGS-B on the mean, and on the logarithms of the other parameters.

    It serves as the exact answer, so it takes the first sample as given, as our likelihood does.
    """
    times = task.dt * np.arange(len(task.y)) if task.times is None else task.times
    mean, variance, rate, sigma = linear_start(task)
    start = [sigma**2, variance, rate]
    if task.correlated:  # at first as large as the white noise, and gone within a step
        start += [sigma**2, 1 / task.dt]

    def loss(theta):
        white, *pairs = np.exp(theta[1:])
        kernel = terms.RealTerm(a=pairs[0], c=pairs[1])
        if task.correlated:
            kernel += terms.RealTerm(a=pairs[2], c=pairs[3])
        process = GaussianProcess(kernel, mean=theta[0])
        process.compute(times, diag=white, quiet=True)
        total = white + sum(pairs[::2])
        first = -(np.log(2 * np.pi * total) + (task.y[0] - theta[0]) ** 2 / total) / 2
        return first - process.log_likelihood(task.y)

    found = minimize(loss, [mean, *np.log(start)], method="L-BFGS-B", options={"ftol": 1e-12})
    mean, (white, *pairs) = found.x[0], np.exp(found.x[1:])
    (rate, variance), *faster = sorted(zip(pairs[1::2], pairs[::2], strict=True))
    noise = {"sigma": np.sqrt(white)}
    for noise_rate, noise_variance in faster:
        noise |= {"correlated_sigma": np.sqrt(noise_variance), "correlation_time": 1 / noise_rate}
    return polynomials([rate * mean, -rate], [rate * variance], found.success, **noise)

"""pypomp: a particle filter. Iterated filtering (IF2) searches, and gradient steps refine."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp as pp
from start import Parameters

# pypomp runs for a set number of passes. These fill the time limit on 10⁴ samples.
PARTICLES, SEARCH_PASSES, GRADIENT_PASSES = 200, 10, 30
RANDOM_WALK, LEARNING_RATE = 0.01, 0.1


def build(task, parameters, names):
    reach = 2 * np.ptp(task.y)

    def vector(theta_):
        return [theta_[name] for name in names]

    def rinit(theta_, key, covars, t0):
        return {"x": task.y[0] + parameters.first_sigma * jax.random.normal(key)}

    @pp.vectorized  # its docs advise this on a CPU
    def rproc(X_, theta_, key, covars, t, dt):
        x, theta = X_["x"], vector(theta_)
        kick = jnp.sqrt(2 * parameters.D2(x, theta) * dt) * jax.random.normal(key, x.shape)
        x = x + parameters.D1(x, theta) * dt + kick
        return {"x": x.clip(parameters.mean - reach, parameters.mean + reach)}

    def dmeas(Y_, X_, theta_, covars, t):
        return jax.scipy.stats.norm.logpdf(Y_["y"], X_["x"], parameters.sigma(vector(theta_)))

    return pp.Pomp(
        ys=pd.DataFrame({"y": task.y}, index=task.dt * np.arange(1, len(task.y) + 1)),
        theta=pp.PompParameters(dict.fromkeys(names, 0.0)),
        statenames=["x"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=1,
    )


def fit(task):
    parameters = Parameters(task)
    names = [f"theta{k}" for k in range(parameters.size)]
    model = build(task, parameters, names)
    walk = pp.RWSigma(dict.fromkeys(names, RANDOM_WALK)).geometric_cooling(0.5)
    model.mif(J=PARTICLES, M=SEARCH_PASSES, rw_sd=walk, key=jax.random.key(0))
    rates = pp.LearningRate(dict.fromkeys(names, LEARNING_RATE))
    model.train(J=PARTICLES, M=GRADIENT_PASSES, eta=rates.cosine_decay(0.05, GRADIENT_PASSES))
    theta = np.array(model.theta.to_jax_array(names)[0], dtype=float)
    return parameters.estimate(theta)

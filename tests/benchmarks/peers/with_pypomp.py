"""pypomp: a particle filter. Iterated filtering (IF2) searches, and gradient steps refine."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp as pp
from start import Parameters

# pypomp runs for a set number of passes. On 10⁴ samples these take under a CPU minute, compilation
# included. The settings come from trials on other series, where 200 particles left D2 too high.
PARTICLES, SEARCH_PASSES, GRADIENT_PASSES = 400, 4, 25
RANDOM_WALK, COOLING = 0.01, 0.5**10  # the walk's step, and its factor over 50 passes
LEARNING_RATE, LAST_RATE = 0.15, 0.05  # Adam's first step, and its factor by the last pass
DISCOUNT = 1.0  # the default of 0.97 forgets sooner than x does, and so biases the gradient


def build(task, parameters, names):
    reach = 2 * np.ptp(task.y)  # keeps particles finite under an unstable trial drift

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
    walk = pp.RWSigma(dict.fromkeys(names, RANDOM_WALK)).geometric_cooling(COOLING)
    model.mif(J=PARTICLES, M=SEARCH_PASSES, rw_sd=walk, key=jax.random.key(0))
    rates = pp.LearningRate(dict.fromkeys(names, LEARNING_RATE))
    rates = rates.cosine_decay(LAST_RATE, GRADIENT_PASSES)
    model.train(J=PARTICLES, M=GRADIENT_PASSES, eta=rates, alpha=DISCOUNT)
    theta = np.array(model.theta.to_jax_array(names)[0], dtype=float)
    return parameters.estimate(theta)

"""`choose_model` on series with up to two effects that the default model lacks, and on plain ones.

Writes data/benchmarks/automatic.csv. The paths share no code with the library, and their seeds are
not those on which the findings were developed.
"""

import os
import sys
import time
from functools import partial
from itertools import combinations, product
from pathlib import Path

os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # one series on each core
sys.path.append(str(Path(__file__).parents[1]))

import noisy_langevin as nl
import numpy as np
from common import REFERENCES, Job, renew, store
from noisy_langevin import inertia
from noisy_langevin.assessment.systematic import errors_of
from noisy_langevin.results.findings import flags_of
from numba import njit
from references import correlated_noise, fine_path

SEED, N, DT = 20_270_102, 20_000, 0.05
EFFECTS = "double well", "varying D2", "blur", "correlated noise", "trend", "cycle", "inertia"
CASES = [
    *product([()], range(4)),
    *product([*combinations(EFFECTS, 1), *combinations(EFFECTS, 2)], range(2)),
]
FRICTION, SUBSTEPS = 0.5, 25
MIDDLE = np.linspace(0.1, 0.9, 17)  # the quantiles of x at which a fit is judged


@njit
def spring(x):
    return -x


@njit
def wells(x):
    return x - x**3


@njit
def constant(x):
    return 0.25 + 0 * x


@njit
def bowl(x):
    return 0.25 + 0.1 * x**2


@njit
def step(x):
    return 0.25 + 0.1 * np.tanh(3 * x)


@njit
def swing(force, diffusion, exposed, rng):
    """Second-order motion by leapfrog steps: x, and its mean over each step if `exposed`."""
    x, v, h, seen = 1.0, 0.0, DT / SUBSTEPS, np.zeros((2, N))
    for t in range(-2000, N):
        mean = 0.0
        for _ in range(SUBSTEPS):
            x += v * h / 2
            mean += x / SUBSTEPS
            v += (force(x) - FRICTION * v) * h
            v += np.sqrt(2 * diffusion(x) * h) * rng.standard_normal()
            x += v * h / 2
        seen[0, max(t, 0)], seen[1, max(t, 0)] = x, mean if exposed else x
    return seen[0], seen[1]


def measured(effects, realization, rng):
    """x, y, and the true drift and diffusion. x is shifted as a baseline of mean zero shifts it."""
    drift = wells if "double well" in effects else spring
    diffusion = (bowl, step)[realization % 2] if "varying D2" in effects else constant
    times = DT * np.arange(N)
    if "inertia" in effects:
        x, y = swing(drift, diffusion, "blur" in effects, rng)
    else:
        x, y = fine_path(drift, diffusion, times, DT * ("blur" in effects), DT / 100, rng)
    # Blur hides behind any but weak noise.
    y = y + rng.normal(0, 0.03 if "blur" in effects else rng.uniform(0.1, 0.4), N)
    if "correlated noise" in effects:
        y += correlated_noise(N, 0.3, 0.6, rng)
    baseline = ("trend" in effects) * 2 * x.std() * times / times[-1]
    baseline += ("cycle" in effects) * x.std() * np.sin(2 * np.pi * times / rng.uniform(10, 60))
    return x, y + baseline - baseline.mean(), drift, diffusion


def largest_miss(fit, x, drift, diffusion, has_inertia):
    """In standard errors. A model of the wrong order misses by any number of them."""
    if isinstance(fit, inertia.Fit) != has_inertia:
        return np.inf
    if has_inertia:
        values, errors = fit.with_error(lambda model: [model.F(x), model.gamma(x)])
        truth = [drift(x), np.full(len(x), FRICTION)]
    else:
        values, errors = np.array([fit.model.D1(x), fit.model.D2(x)]), fit.stderr_at(x)
        truth = [drift(x), diffusion(x)]
    return np.max(abs(values - truth) / errors)


def with_both_errors(y, dt, **options):
    """All that `fit --auto` computes."""
    fit = nl.choose_model(y, dt, progress=False, **options)
    errors_of(fit, y, dt, options | fit.source["chosen"], False)
    return fit


def outcome(y, dt):
    began = time.process_time()
    fit = with_both_errors(y, dt)
    row = {"n": len(y), "seconds": time.process_time() - began, "verdict": fit.verdict}
    return fit, row | {"chosen": " ".join(flags_of(fit.source["chosen"]))}


def with_effects(effects, realization, seed=SEED):
    rng = np.random.default_rng([seed, realization, *" ".join(effects).encode()])
    x, y, *truth = measured(effects, realization, rng)
    fit, row = outcome(y, DT)
    miss = largest_miss(fit, np.quantile(x, MIDDLE), *truth, "inertia" in effects)
    return [{"study": "effects", "case": ", ".join(effects) or "none", "miss": miss} | row]


def plain(realization):
    """The default model describes these, at several lengths and levels of noise."""
    rng = np.random.default_rng([SEED, realization, 0, 1])
    diffusion, n = (constant, bowl)[realization % 2], (5000, 20_000)[realization // 2 % 2]
    x = fine_path(spring, diffusion, DT * np.arange(n), 0.0, DT / 100, rng)[0]
    fit, row = outcome(rng.normal(x, rng.uniform(0, 0.5)), DT)
    miss = largest_miss(fit, np.quantile(x, MIDDLE), spring, diffusion, False)
    return [{"study": "plain", "case": f"{n:,} samples", "miss": miss} | row]


def unit(realization):
    """One default fit of 10⁶ samples of the paper's process, among the other jobs."""
    y = nl.simulate(nl.Model([1, -1], [1, -1, 1], 1.2), 10**6, 0.01, realization)[1]
    nl.reconstruct(y[:5000], 0.01, progress=False)  # loads the compiled code
    began = time.process_time()
    nl.reconstruct(y, 0.01, progress=False)
    return [{"study": "unit", "seconds": time.process_time() - began}]


def main():
    jobs = [Job(f"unit {k}", 3, partial(unit, k)) for k in range(4)]
    jobs += [Job(str(case), 5, partial(with_effects, *case)) for case in CASES]
    jobs += [Job(f"plain {k}", 1, partial(plain, k)) for k in range(40)]
    keep = partial(store, packages=["noisy-langevin", "numba", "scipy"])
    renew({"automatic.csv": jobs}, [__file__, REFERENCES], keep, os.cpu_count())


if __name__ == "__main__":
    main()

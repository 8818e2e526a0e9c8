"""`validate` and `systematic_errors` on sound and on wrong models, and what they cost.

Writes data/benchmarks/assessment.csv. The paths share no code with the library, and their seeds
are not those on which the checks were developed.
"""

import os
import sys
import time
from functools import partial
from itertools import product
from pathlib import Path

os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # one series on each core
sys.path.append(str(Path(__file__).parents[1]))

import noisy_langevin as nl
import numpy as np
from common import REFERENCES, Job, renew, store
from noisy_langevin import multivariate
from noisy_langevin.reconstruction.methods import fit_of_either_order
from numba import njit
from references import correlated_noise, fine_path, linear_path, swinging, well_path
from scipy.signal import lfilter

SEED, N, DT, SIGMA = 20_270_101, 20_000, 0.05, 0.3
TIMES = DT * np.arange(N)
LINEAR = {"diffusion_degree": 0}
LENGTHS = 1000, 2000, 5000, 10_000, 20_000  # one sound series of each kind has each


@njit
def spring(x):
    return -x


@njit
def unit(x):
    return 1 + 0 * x


@njit
def papers_drift(x):
    return 1 - x


@njit
def papers_diffusion(x):
    return 1 - x + x * x


@njit
def tilted(x):
    return 0.8 - np.sin(x)


def noisy(x, rng):
    return rng.normal(x, rng.uniform(0.1, 0.8) * np.std(x))


def plain(n, rng):
    return noisy(linear_path(DT * np.arange(n), rng), rng)


def with_gaps(y, rng):
    y[rng.random(len(y)) < 0.15] = np.nan
    y[len(y) // 3 : len(y) // 2] = np.nan
    return y


def uneven(n, rng, bars=False):
    times, errors = np.cumsum(rng.exponential(DT, n)), rng.uniform(0.1, 0.5, n) * bars
    y = rng.normal(linear_path(times, rng), np.hypot(0.2, errors))
    return y, LINEAR | {"times": times} | ({"errors": errors} if bars else {})


def tracks(n, rng, start=0.0):
    t = DT * np.arange(50)
    xs = [linear_path(t, rng) + start * np.exp(-t) for _ in range(n // len(t))]
    return [rng.normal(x, 0.5) for x in xs], LINEAR


def walks(n, rng, count):
    xs = np.cumsum(rng.normal(0.01, 0.3, (count, n // count)), axis=1)
    return list(rng.normal(xs + rng.uniform(0, 50, (count, 1)), 0.4)), LINEAR | {"drift_degree": 0}


def fine(drift, diffusion, n, rng, exposure=0.0):
    return fine_path(drift, diffusion, DT * np.arange(n), exposure, DT / 100, rng)[
        1 if exposure else 0
    ]


def swing(force, n, rng):
    return noisy(swinging(force, [0.5], 0.25, n, 4 * DT, rng)[0], rng)


def rotation(n, rng):
    z = lfilter([1], [1, -np.exp((-1 + 1j) * DT)], [0.3, 0.3j] @ rng.standard_normal((2, n + 200)))
    return rng.normal(np.c_[z.real, z.imag][200:], 0.3)


SWINGS = {"inertia": True, "dt": 4 * DT}
SOUND = {
    "linear": lambda n, rng: (plain(n, rng), LINEAR),
    "default": lambda n, rng: (plain(n, rng), {}),
    "the paper's process": lambda n, rng: (
        rng.normal(fine(papers_drift, papers_diffusion, n, rng), 0.5),
        {},
    ),
    "the paper's method": lambda n, rng: (plain(5 * n, rng), LINEAR | {"method": "lm"}),
    "double well": lambda n, rng: (
        noisy(well_path(np.zeros(n), 0.25, 1.0, rng), rng),
        LINEAR | {"drift_degree": 3},
    ),
    "spline": lambda n, rng: (
        noisy(well_path(np.zeros(n), 0.4, 1.0, rng), rng),
        LINEAR | {"drift": "spline"},
    ),
    "gaps": lambda n, rng: (with_gaps(plain(n, rng), rng), {}),
    "uneven times": uneven,
    "error bars": partial(uneven, bars=True),
    "tracks": tracks,
    "released tracks": partial(tracks, start=4.0),
    "free tracks": partial(walks, count=20),
    "one walk": partial(walks, count=1),
    "exposure": lambda n, rng: (
        rng.normal(fine(spring, unit, n, rng, DT), 0.05),
        LINEAR | {"exposure": DT},
    ),
    "correlated noise": lambda n, rng: (
        plain(n, rng) + correlated_noise(n, 0.5, 0.6, rng),
        LINEAR | {"noise": "correlated"},
    ),
    "trend and cycle": lambda n, rng: (
        plain(n, rng) + np.linspace(0, 3, n) + np.sin(np.arange(n) * 2 * np.pi / 140),
        LINEAR | {"trend": 1, "cycle": 7},
    ),
    "angle": lambda n, rng: (
        rng.normal(fine(tilted, unit, n, rng), 0.2) % (2 * np.pi),
        LINEAR | {"period": 2 * np.pi},
    ),
    "inertia": lambda n, rng: (with_gaps(swing([0, -1], n, rng), rng), SWINGS),
    "inertia in a double well": lambda n, rng: (
        swing([0, 1, 0, -1], n, rng),
        SWINGS | {"force_degree": 3},
    ),
    "two variables": lambda n, rng: (rotation(2 * n, rng), None),
}


def lagging(x, steps):
    kept = np.exp(-1 / steps)
    return lfilter([1 - kept], [1, -kept], x)


def held(y, rng):
    fresh = rng.random(len(y)) > 0.3
    return y[np.maximum.accumulate(np.arange(len(y)) * fresh)]


def white(rng):
    return rng.normal(0, SIGMA, N)


# What the fit is not told, given x with a rate and a D2 of 1. The last four kinds were fixed before
# any trial, and nothing was tuned to them.
WRONG = {
    "Student-t noise": lambda x, rng: x + SIGMA * rng.standard_t(4, N) / np.sqrt(2),
    "blur": lambda x, rng: fine(spring, unit, N, rng, DT) + white(rng) / 10,
    "correlated noise": lambda x, rng: x + correlated_noise(N, SIGMA, 0.5, rng),
    "anticorrelated noise": lambda x, rng: x + correlated_noise(N, SIGMA, -0.5, rng),
    "a sensor that lags by 0.7 steps": lambda x, rng: lagging(x, 0.7) + white(rng) / 10,
    "a sensor that lags by 2 steps": lambda x, rng: lagging(x, 2) + white(rng) / 10,
    "a second, faster part": lambda x, rng: x + linear_path(TIMES, rng, 10, 1) + white(rng),
    "a second, slower part": lambda x, rng: x + linear_path(TIMES, rng, 0.1, 0.03) + white(rng),
    "a drifting baseline": lambda x, rng: x + np.linspace(0, 2, N) + white(rng),
    "a cycle": lambda x, rng: x + 0.7 * np.sin(2 * np.pi * TIMES / rng.uniform(3, 30)) + white(rng),
    "a running mean of 3 readings": lambda x, rng: np.convolve(
        x + white(rng), np.ones(3) / 3, "valid"
    ),
    "a logger that repeats readings": lambda x, rng: held(x + white(rng), rng),
}


def generator(seed, kind, number):
    return np.random.default_rng([seed, number, *kind.encode()])


def sound(kind, number, seed=SEED):
    y, options = SOUND[kind](LENGTHS[number], generator(seed, kind, number))
    row = {"study": "sound", "case": kind, "n": LENGTHS[number]}
    if options is None:
        fit = multivariate.reconstruct(y, DT, 1, 0)
        return [row | {"verdict": fit.verdict, "grade": nl.validate(y, DT, fit).grade}]
    options = dict(options)
    dt, sampling = options.pop("dt", DT), {key: options.get(key) for key in ("times", "errors")}
    fit, table = fit_of_either_order(y, dt, options, False), nl.systematic_errors(y, dt, **options)
    row |= {"verdict": fit.verdict, "grade": nl.validate(y, dt, fit, **sampling).grade}
    return [row | {"widening": (np.hypot(table.error, table.systematic) / table.error).max()}]


def wrong(kind, number, seed=SEED):
    rng = generator(seed, kind, number)
    y = WRONG[kind](linear_path(TIMES, rng), rng)
    fit, table = nl.reconstruct(y, DT, **LINEAR), nl.systematic_errors(y, DT, **LINEAR)
    row = {"study": "wrong", "case": kind, "verdict": fit.verdict}
    row["grade"] = nl.validate(y, DT, fit).grade
    for name, (value, error, systematic, _) in table.loc[["rate", "diffusion"]].iterrows():
        row |= {f"{name}_miss": abs(value - 1), f"{name}_error": error}
        row[f"{name}_half_width"] = 2 * np.hypot(error, systematic)
    return [row]


def oscillator(number, seed=SEED):
    """Lightly damped: a swing lasts from 10 to 100 periods."""
    rng = generator(seed, "oscillator", number)
    friction = 0.2 / np.pi * 10 ** -rng.random()
    x = swinging([0, -4], [friction], 4 * friction, 8000, 0.1, rng)[0][-rng.choice([3000, 6000]) :]
    fit = nl.choose_model(rng.normal(x, 0.1), 0.1, progress=False)
    chosen = " ".join(fit.source["chosen"])
    return [{"study": "oscillator", "verdict": fit.verdict, "chosen": chosen}]


def cost(number):
    """Of `validate`, over that of the default fit of 10⁶ samples of the paper's process."""
    y = nl.simulate(nl.Model([1, -1], [1, -1, 1], 1.2), 10**6, 0.01, number)[1]
    short = nl.reconstruct(y[:N], 0.01, progress=False)
    nl.validate(y[:N], 0.01, short)  # loads the compiled code
    moments = [time.process_time()]
    fit = nl.reconstruct(y, 0.01, progress=False)
    for series, its_fit in (y[:N], short), (y, fit):
        moments.append(time.process_time())
        nl.validate(series, 0.01, its_fit)
    first, *others = np.diff([*moments, time.process_time()])
    return [
        {"study": "cost", "n": n, "cost": seconds / first}
        for n, seconds in zip((N, 10**6), others, strict=True)
    ]


def main():
    jobs = [Job(f"cost {k}", 5, partial(cost, k)) for k in range(4)]
    jobs += [Job(f"sound {job}", 2, partial(sound, *job)) for job in product(SOUND, range(5))]
    jobs += [Job(f"wrong {job}", 1, partial(wrong, *job)) for job in product(WRONG, range(20))]
    jobs += [Job(f"oscillator {k}", 2, partial(oscillator, k)) for k in range(20)]
    keep = partial(store, packages=["noisy-langevin", "numba", "scipy"])
    renew({"assessment.csv": jobs}, [__file__, REFERENCES], keep, os.cpu_count())


if __name__ == "__main__":
    main()

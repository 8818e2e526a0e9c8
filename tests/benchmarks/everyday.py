"""Predictions, plans, a driver and growing noise: how right they are, and what they cost.

Writes data/benchmarks/everyday.csv. The paths share no code with the library, and their seeds are
not those on which the features were developed.
"""

import sys
from functools import partial
from itertools import product
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import noisy_langevin as nl
import numpy as np
from common import REFERENCES, Job, renew, store, timed
from noisy_langevin import inertia
from references import driven_path

SEED, N, DT, D2, SIGMA = 20_270_102, 20_000, 0.05, 0.25, 0.45  # x has a spread of 0.9
CUBIC, LINEAR = np.array([0, 1, 0, -1.0]), np.array([0, -1, 0, 0.0])
WELL, DEGREES = nl.Model(CUBIC, [D2], SIGMA), {"drift_degree": 3, "diffusion_degree": 0}
DRIVERS = {
    "a sine": lambda n, rng: np.sin(np.arange(n) / 60),
    "a switch": lambda n, rng: 1.0 * (np.arange(n) % 700 < 200),
    "white noise": lambda n, rng: rng.standard_normal(n),
}
PUSH, ACTIVITY = 0.6, 0.3


def generator(*words):
    return np.random.default_rng([SEED, *" ".join(map(str, words)).encode()])


def path(n, rng, dt=DT, drives=None, drift=CUBIC):
    drives = np.zeros(n) if drives is None else drives - drives.mean()
    return driven_path(drift, D2, PUSH, ACTIVITY, drives, dt, rng.choice([-1.0, 1.0]), rng)


def growing(x):
    return SIGMA + 0.2 * x


def coverage(case, number):
    rng, places = generator(case, number), np.array([-1, 0, 1])
    u = DRIVERS[case](N, rng) if case in DRIVERS else None
    x = path(N, rng, drives=u)
    if u is None:
        fit = nl.reconstruct(rng.normal(x, abs(growing(x))), DT, noise_degree=2, **DEGREES)
        more, truth = (lambda model: model.noise_at(places)), growing(places)
    else:
        fit = nl.reconstruct(rng.normal(x, SIGMA), DT, driver=u, **DEGREES)
        more, truth = (
            (lambda m: [m.sigma, m.driver_drift, m.driver_diffusion]),
            [SIGMA, PUSH, ACTIVITY],
        )
    values, errors = fit.with_error(lambda model: np.r_[model.vector[1:], more(model)])
    covered = np.mean(abs(values - np.r_[CUBIC, D2, truth]) < 1.96 * errors)
    return [{"study": "fit", "case": case, "covered": covered, "verdict": fit.verdict}]


def prediction(number):
    """One record of 400 samples, from a path that is known twice as often."""
    rng, tau = generator("prediction", number), WELL.relaxation_time()
    wanted = {"between samples": 2001}
    wanted |= {f"{k} relaxation times ahead": 2398 + round(k * tau / (DT / 2)) for k in (0.1, 1, 5)}
    at = np.array(list(wanted.values()))
    x = path(at.max() + 1, rng, DT / 2)
    found = nl.predict(rng.normal(x[1600:2400:2], SIGMA), DT, WELL, at=DT / 2 * (at - 1600))
    covered = 1.0 * ((found.low < x[at]) & (x[at] < found.high))
    return [
        {"study": "predict", "case": case, "covered": share}
        for case, share in zip(wanted, covered, strict=True)
    ]


def planned(dt):
    rng = generator("plan", dt)
    fits = [nl.reconstruct(rng.normal(path(N, rng, dt), SIGMA), dt, **DEGREES) for _ in range(40)]
    found = np.array([fit.summary()[0][1:] for fit in fits])
    needed = N * (found.std(axis=0, ddof=1) / found.mean(axis=0) / 0.1) ** 2
    plan = nl.plan(WELL, dt).iloc[0, 1:]
    return [
        {"study": "plan", "case": f"dt = {dt}", "quantity": name, "ratio": ratio}
        for name, ratio in (needed / plan).items()
    ]


def seconds(function, *arguments, **options):
    return min(timed(partial(function, *arguments, **options))[1] for _ in range(2))


def cost(case, n):
    """Over that of the same fit without the option, on a series without its effect."""
    rng, (kind, _, driver) = generator("cost", case), case.partition(", ")
    u = DRIVERS[driver](n, rng) if driver else None
    if kind == "inertia":
        models = [inertia.Model([0, -1], [0.5], D2, SIGMA, driver_drift=push) for push in (0, PUSH)]
        plain, y = (
            nl.simulate(process, n, DT, rng, driver=u if process.driven else None)[1]
            for process in models
        )
        fit = inertia.reconstruct
    else:
        drift, degree = (LINEAR, 1) if kind == "linear" else (CUBIC, 3)
        x = path(n, rng, drives=u, drift=drift)
        plain, y = (
            rng.normal(path(n, rng, drift=drift), SIGMA),
            rng.normal(x, SIGMA if driver else abs(growing(x))),
        )
        fit = partial(nl.reconstruct, drift_degree=degree, diffusion_degree=0, progress=False)
    option = {"driver": u} if driver else {"noise_degree": 2}
    ratio = seconds(fit, y, DT, **option) / seconds(fit, plain, DT)
    return [{"study": "cost", "case": case, "n": n, "ratio": ratio}]


def cost_of_plan():
    """Of five steps, over that of the default fit of 10⁶ samples of the paper's process."""
    model = nl.Model([1, -1], [1, -1, 1], 1.2)
    unit = seconds(nl.reconstruct, nl.simulate(model, 10**6, 0.01, 0)[1], 0.01, progress=False)
    return [
        {
            "study": "cost of plan",
            "ratio": seconds(nl.plan, model, [0.001, 0.01, 0.05, 0.2, 0.5]) / unit,
        }
    ]


def main():
    fits = product([*DRIVERS, "growing noise"], range(40))
    jobs = [Job(f"fit {job}", 1, partial(coverage, *job)) for job in fits]
    jobs += [Job(f"predict {k}", 0.3, partial(prediction, k)) for k in range(600)]
    jobs += [Job(f"plan {dt}", 20, partial(planned, dt)) for dt in (0.02, 0.1, 0.4)]
    cases = [
        "growing noise",
        *(f"double well, {driver}" for driver in DRIVERS),
        "linear, white noise",
        "inertia, white noise",
    ]
    jobs += [Job(f"cost {job}", 10, partial(cost, *job)) for job in product(cases, (N, 10**6))]
    jobs.append(Job("cost of plan", 10, cost_of_plan))
    keep = partial(store, packages=["noisy-langevin", "numba", "scipy"])
    renew({"everyday.csv": jobs}, [__file__, REFERENCES], keep)


if __name__ == "__main__":
    main()

"""The likelihood on hard series: unknown shapes, real instruments and wrong models.

Writes one table for each study to data/benchmarks/. Name studies to run only those. The paths come
from tests/references.py, which shares no code with the library.
"""

import os
import re
import sys
from functools import partial
from itertools import product
from pathlib import Path

os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # one series on each core
sys.path.append(str(Path(__file__).parents[1]))

import noisy_langevin as nl
import numpy as np
from common import REFERENCES, Job, renew, store
from numba import njit
from references import correlated_noise, fine_path
from scipy import integrate, linalg

SEED, DT = 2026, 0.05


@njit
def well_drift(x):
    return x - x**3


@njit
def well_diffusion(x):
    return 0.25 + 0.1 * x**2


@njit
def constant(x):
    return 0.25 + 0 * x


def path(drift, diffusion, n, dt, rng):
    return fine_path(drift, diffusion, dt * np.arange(n), 0.0, dt / 100, rng)[0]


def outcome(fit):
    """`advice` is the first option that the first warning names, or else its first words."""
    first = fit.warnings[0] if fit.warnings else ""
    named = re.search(r"Try (--[a-z]+)", first)
    return {"converged": fit.converged, "advice": named[1] if named else first[:30]}


def scores(fit, truth):
    """How many of its standard errors each fitted parameter lies from the truth."""
    found = dict(zip(fit.model.names, fit.model.vector, strict=True))
    errors = dict(zip(fit.model.names, fit.stderr.vector, strict=True))
    for name in ("correlated_sigma", "correlation_time"):
        found[name], errors[name] = getattr(fit.model, name), getattr(fit.stderr, name)
    return {
        f"z_{name}": (found[name] - truth[name]) / errors[name] for name in truth if errors[name]
    }


# White noise, exposure, correlated noise and its ρ, and whether the times are uneven.
INSTRUMENTS = {
    "correlated noise": (0, 0, 0.5, 0.6, False),
    "correlated and white noise": (0.3, 0, 0.5, 0.8, False),
    "exposure and white noise": (0.08, DT, 0, 0, False),
    "exposure and correlated noise": (0, DT, 0.3, 0.5, False),
    "uneven times": (0.3, 0, 0, 0, True),
}


def instruments(case, realization):
    sigma, exposure, size, rho, uneven = INSTRUMENTS[case]
    n, rng = 50_000, np.random.default_rng([SEED, realization])
    times = np.cumsum(rng.exponential(DT, n)) if uneven else DT * np.arange(n)
    y = fine_path(well_drift, well_diffusion, times, float(exposure), DT / 100, rng)[1]
    y += sigma * rng.standard_normal(n) + correlated_noise(n, size, rho, rng)
    truth = {"sigma": sigma, "d10": 0, "d11": 1, "d12": 0, "d13": -1}
    truth |= {"d20": 0.25, "d21": 0, "d22": 0.1}
    if size:
        truth |= {"correlated_sigma": size, "correlation_time": -DT / np.log(rho)}
    options = {"exposure": exposure, "noise": "correlated" if size else "white"}
    fit = nl.reconstruct(y, DT, drift_degree=3, times=times, progress=False, **options)
    white = nl.reconstruct(y, DT, drift_degree=3, progress=False)  # and with even steps
    fits = {"right": fit, "white": white}
    return [{"fit": name} | outcome(fit) | scores(fit, truth) for name, fit in fits.items()]


# The true functions of the drift and of the diffusion, with their weights; σ, and the samples.
SHAPES = {
    "ripples": ({"x": -0.8, "sin(4*x)": -1.6}, {"1": 0.4, "tanh(2*x)": 0.2}, 0.5, 200_000),
    "wall": ({"1": -0.6, "exp(-6*x)": 4}, {"1": 0.3}, 0.15, 100_000),
    "edge": ({"1": 1, "x": -1}, {"abs(x)": 0.4}, 0.15, 100_000),
    "kink": ({"tanh(10*x)": -1, "x": -0.2}, {"1": 0.5, "exp(-4*(x-0.5)**2)": 0.3}, 0.2, 100_000),
}
# Bumps, steps and ripples of several widths. They test the bands, so tune no rule on them.
FEATURES = {
    "bump": ({"x": -1, "exp(-12*(x-0.4)**2)": 1.5}, {"1": 0.5}, 0.4, 200_000),
    "narrow bump": ({"x": -1, "exp(-40*(x+0.3)**2)": -1.2}, {"1": 0.4}, 0.15, 100_000),
    "wide bump": ({"x": -1.5, "exp(-3*(x-0.3)**2)": 1.5}, {"1": 0.5, "tanh(x)": 0.1}, 0.3, 50_000),
    "bump in D2": ({"x": -1}, {"1": 0.4, "exp(-10*(x+0.3)**2)": 0.25}, 0.2, 50_000),
    "sharp step": ({"x": -1.5, "tanh(12*(x-0.4))": 0.6}, {"1": 0.4}, 0.2, 70_000),
    "soft steps": ({"x": -1, "tanh(3*x+1)": -0.7}, {"1": 0.5, "tanh(5*x)": 0.15}, 0.2, 50_000),
    "fine ripples": ({"x": -1, "sin(8*x)": 0.6}, {"1": 0.5}, 0.2, 100_000),
    "broad ripples": ({"x": -0.8, "cos(2.5*x)": 0.8}, {"1": 0.6, "sin(3*x)": 0.12}, 0.3, 50_000),
}


def function_of(formula):
    return eval(f"lambda x: {formula} + 0 * x", vars(np).copy())


def shapes(case, realization):
    *terms, sigma, n = (SHAPES | FEATURES)[case]
    truths = [function_of("+".join(f"{w} * {term}" for term, w in t.items())) for t in terms]
    own_seed = [1 + [*FEATURES].index(case)] if case in FEATURES else []
    rng = np.random.default_rng([SEED, realization, *own_seed])
    x = path(*map(njit, truths), n, 0.02, rng)
    y, points = (
        x + sigma * rng.standard_normal(n),
        np.linspace(*np.quantile(x, [0.025, 0.975]), 200),
    )
    bases = {"splines": ("spline", "spline")}
    if case in SHAPES:
        bases["true functions"] = [[function_of(term) for term in t] for t in terms]
    for name, (drift, diffusion) in bases.items():
        fit = nl.reconstruct(y, 0.02, drift=drift, diffusion=diffusion, progress=False)
        row, fitted = {"fit": name} | outcome(fit), (fit.model.D1, fit.model.D2)
        for k, error in enumerate(fit.stderr_at(points)):
            miss = fitted[k](points) - truths[k](points)
            size = np.linalg.norm(truths[k](points))
            row[f"D{k + 1}_error"] = np.linalg.norm(miss) / size
            row[f"D{k + 1}_covered"] = np.mean(abs(miss) < 1.96 * error)
            row[f"D{k + 1}_band"] = 1.96 * np.linalg.norm(error) / size  # half its width
        yield row


WELLS = {f"double well, σ = {s}, {n:,} samples": (s, n) for s in (0.3, 0.6) for n in (10**4, 10**5)}
DEFECTS = "Student-t noise", "jumps", "clipping"


def misfits(case, realization):
    rng = np.random.default_rng([SEED, realization])
    if case in WELLS:  # under the default degrees
        sigma, n = WELLS[case]
        y = path(well_drift, constant, n, DT, rng) + sigma * rng.standard_normal(n)
        return [outcome(nl.reconstruct(y, DT, progress=False))]
    n, sigma = (5000, 20_000)[realization % 2], (0.1, 0.3, 0.6)[realization % 3]
    x, noise = path(well_drift, constant, n, DT, rng), rng.standard_normal(n)
    if case == "Student-t noise":
        noise = rng.standard_t(3, n)
    if case == "jumps":  # to the mirror image, about once in 200 samples
        x *= np.cumprod(np.where(rng.random(n) < 0.005, -1, 1))
    y = x + sigma * noise
    if case == "clipping":
        y = np.clip(y, *np.quantile(y, [0.03, 0.97]))
    fit = nl.reconstruct(y, DT, drift_degree=3, diffusion_degree=0, progress=False)
    return [{"sigma_in": sigma, "n": n} | outcome(fit)]


def true_times():
    """The double well's escape time from -1 to 1 by quadrature, and its slowest mode."""
    x, spacing = np.linspace(-3, 3, 3001, retstep=True)
    law = np.exp((x**2 / 2 - x**4 / 4) / 0.25)
    waits = integrate.cumulative_trapezoid(law, x, initial=0) / (0.25 * law)
    well = well_drift(x) ** 2 + (1 - 3 * x**2) / 2  # of the equivalent Schrödinger equation
    hop = np.full(len(x) - 1, -0.25 / spacing**2)
    rates = linalg.eigvalsh_tridiagonal(well - 2 * hop[0], hop, select="i", select_range=(0, 1))
    return integrate.trapezoid(waits[1000:2001], x[1000:2001]), 1 / rates[1]


def intervals(case, realization):
    rng = np.random.default_rng([SEED, realization])
    y = path(well_drift, constant, 20_000, DT, rng) + 0.4 * rng.standard_normal(20_000)
    fit = nl.reconstruct(y, DT, drift_degree=3, diffusion_degree=0, progress=False)
    draws = [(m.escape_time(-1, 1), m.relaxation_time()) for m in fit.draw(200, rng)]
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    covered = (low < true_times()) & (true_times() < high)
    return [outcome(fit) | {"escape_covered": covered[0], "relaxation_covered": covered[1]}]


MOMENT_CASES = {
    **{f"paper, σ = {s}": nl.Model([1, -1], [1, -1, 1], s) for s in (0.25, 0.7, 1.2)},
    "double well, σ = 0.5": nl.Model([0, 1, 0, -1], [0.25], 0.5),
    "Ornstein-Uhlenbeck, σ = 0.7": nl.Model([0, -1], [1], 0.7),
}


def moments(case, realization):
    """The paper's method. So many long paths need the library's own simulator."""
    model = MOMENT_CASES[case]
    y = nl.simulate(model, 10**6, 0.01, rng=[7, realization])[1]
    fit = nl.reconstruct(y, 0.01, "lm", len(model.drift) - 1, len(model.diffusion) - 1)
    return [scores(fit, dict(zip(model.names, model.vector, strict=True)))]


STUDIES = {
    instruments: [*product(INSTRUMENTS, range(50))],
    misfits: [*product(WELLS, range(20)), *product(DEFECTS, range(34))],
    shapes: [
        *product(["ripples"], range(10)),
        *product([*SHAPES][1:], range(2)),
        *product(FEATURES, range(5)),
    ],
    intervals: [*product(["double well"], range(40))],
    moments: [*product(MOMENT_CASES, range(100))],
}


SECONDS = {instruments: 7, misfits: 2, shapes: 8, intervals: 2, moments: 0.3}  # for one series


def rows_of(study, case, realization):
    return [{"case": case, "realization": realization} | row for row in study(case, realization)]


def jobs(study):
    return [Job(str(run), SECONDS[study], partial(rows_of, study, *run)) for run in STUDIES[study]]


def main():
    studies = {study.__name__: study for study in STUDIES}
    names = [word for word in sys.argv[1:] if word != "--estimate"] or list(studies)
    if unknown := set(names) - set(studies):
        sys.exit(f"There is no study {unknown.pop()}; choose from {', '.join(studies)}.")
    tables = {f"{name}.csv": jobs(studies[name]) for name in names}
    packages = ["noisy-langevin", "numba", "scipy"]
    renew(tables, [__file__, REFERENCES], partial(store, packages=packages), os.cpu_count())


if __name__ == "__main__":
    main()

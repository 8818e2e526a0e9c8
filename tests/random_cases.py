"""Models, options and series drawn at random, for the tests of what must hold for every fit."""

from dataclasses import dataclass, replace

import noisy_langevin as nl
import numba
import numpy as np
from noisy_langevin import inertia
from references import LinearProcess, fine_path, swinging
from scipy.optimize import minimize

MOTIONS = "bound", "barely bound", "drifting", "unstable"


@dataclass
class Case:
    """Its step is about 1. Each array is [track, sample]."""

    truth: dict
    options: dict
    y: np.ndarray
    times: np.ndarray
    errors: np.ndarray
    covariate: np.ndarray | None

    @property
    def inertia(self):
        return self.truth["friction"] is not None

    def arguments(self):
        even = np.ptp(np.diff(self.times)) < 1e-6 * np.diff(self.times).mean()
        sampling = {"dt": np.diff(self.times).mean()} if even else {"times": list(self.times)}
        sampling["errors"] = list(self.errors) if self.errors.any() else None
        sampling["covariates"] = None if self.covariate is None else list(self.covariate)
        return {"y": list(self.y)} | sampling

    def fit(self, **more):
        method = inertia.reconstruct if self.inertia else nl.reconstruct
        return method(**self.arguments(), **self.options, **more)

    def in_units(self, length, origin, time, epoch, size, level):
        """y, t and the covariate, each times a unit and then plus an offset."""
        options = dict(self.options)
        for name, unit in (("exposure", time), ("cycle", time), ("sigma", length)):
            if isinstance(options.get(name), float):
                options[name] *= unit
        uneven = "times" in self.arguments()
        y, times = length * self.y + origin, time * self.times + epoch * uneven
        covariate = None if self.covariate is None else size * self.covariate + level
        return Case(self.truth, options, y, times, length * self.errors, covariate)


def _chance(rng, share):
    return rng.random() < share


def _between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _motion(rng, motion, n, with_inertia):
    rate = {"bound": _between(rng, 20 / n, 0.7), "barely bound": _between(rng, 0.3, 5) / n}
    rate = (rate | {"drifting": 0, "unstable": -rng.uniform(1, 5) / n})[motion]
    constant = rng.normal(0, 0.3) * (motion == "drifting")
    if not with_inertia:
        return {"constant": constant, "slope": -rate, "friction": None, "diffusion": 0.5}
    friction = _between(rng, 0.1, 1)
    slope, diffusion = -rate * friction, 0.5 * friction
    if motion != "drifting" and _chance(rng, 0.5):  # a swing, which may also grow
        slope, friction, diffusion = -_between(rng, 0.05, 1.5), 2 * rate, 0.1
    return {"constant": constant, "slope": slope, "friction": friction, "diffusion": diffusion}


def linear_case(seed, n=None, motions=MOTIONS, least=100):
    rng = np.random.default_rng([26, seed])
    n, motion = n or max(int(_between(rng, 100, 3000)), least), rng.choice(motions)
    with_inertia = _chance(rng, 0.4)
    tracks = rng.choice([1, 2, 3], p=[0.7, 0.15, 0.15])
    truth = _motion(rng, motion, n, with_inertia)
    truth |= {"sigma": _between(rng, 0.1, 4), "exposure": 0.0}
    truth |= {"correlated_sigma": 0.0, "correlation_time": 0.0}
    degree = int(motion != "drifting" or _chance(rng, 0.3))
    options = {"force_degree": degree}
    if not with_inertia:
        options = {"drift_degree": degree, "diffusion_degree": 0}
    waits = rng.uniform(0.4, 1.8, 6) if _chance(rng, 0.3) else np.ones(1)
    times = np.cumsum(np.r_[0, rng.choice(waits, n - 1)])
    errors = rng.uniform(0, truth["sigma"], (tracks, n)) * _chance(rng, 0.2)
    if _chance(rng, 0.25):
        truth["exposure"] = float(rng.uniform(0.3, 1) * waits.min())
        options["exposure"] = "fit" if _chance(rng, 0.4) else truth["exposure"]
    if _chance(rng, 0.15) and n > 500:
        truth |= {"correlated_sigma": rng.uniform(2, 4), "correlation_time": rng.uniform(0.7, 2)}
        options["noise"] = "correlated"
    if _chance(rng, 0.1):
        options["sigma"] = truth["sigma"]
    y = np.array(
        [LinearProcess(times, bars).sample(truth, rng.normal(0, [3, 1]), rng) for bars in errors]
    )
    return _recorded(Case(truth, options, y, np.tile(times, (tracks, 1)), errors, None), rng)


def _recorded(case, rng):
    """Perhaps with gaps, and with a covariate."""
    y, covariate = case.y.copy(), None
    if _chance(rng, 0.3) and y.shape[1] > 150:
        y[:, 2:][rng.random(y[:, 2:].shape) < 0.15] = np.nan
    if _chance(rng, 0.25):
        covariate = rng.standard_normal(y.shape)
        y += case.truth["sigma"] * rng.uniform(1, 3) * covariate
    return replace(case, y=y, covariate=covariate)


def curved_case(seed, n=3000):
    """A double well, of either order."""
    rng = np.random.default_rng([27, seed])
    step, sigma, times = rng.uniform(0.05, 0.2), rng.uniform(0.05, 0.4), np.arange(float(n))
    if _chance(rng, 0.5):
        x = swinging([0, 1, 0, -1], [0.5], 0.15, n, 2 * step, rng)[0]
        truth, options = {"friction": 0.5}, {"force_degree": 3}
    else:
        x = fine_path(_wells, _diffusion, step * times, 0.0, step / 20, rng)[0]
        truth, options = {"friction": None}, {"drift_degree": 3, "diffusion_degree": 2}
    y = x + sigma * rng.standard_normal((1, n))
    return _recorded(Case(truth | {"sigma": sigma}, options, y, times[None], 0 * y, None), rng)


@numba.njit
def _wells(x):
    return x - x**3


@numba.njit
def _diffusion(x):
    return 0.3 + 0.1 * x**2


def numbers_of(model):
    """A linear model as `LinearProcess` takes it."""
    names = "sigma", "exposure", "correlated_sigma", "correlation_time"
    numbers = {name: getattr(model, name) for name in names}
    constant, slope = np.r_[
        getattr(model, "force", None) if hasattr(model, "F") else model.drift, 0
    ][:2]
    numbers |= {"constant": constant, "slope": slope, "diffusion": np.ravel(model.diffusion)[0]}
    return numbers | {"friction": model.friction[0] if hasattr(model, "F") else None}


def exact_log_likelihood(case, numbers):
    y = case.y if case.covariate is None else case.y - numbers["weight"] * case.covariate
    tracks = zip(y, case.times, case.errors, strict=True)
    return sum(
        LinearProcess(t, errors).log_likelihood(numbers, readings) for readings, t, errors in tracks
    )


def exact_maximum(case, fit, *starts):
    """log L of the fit by the independent filter; and the most that SciPy finds from the starts."""
    found, errors = numbers_of(fit.model), numbers_of(fit.stderr)
    if case.covariate is not None:
        weight, error = fit.with_error(lambda model: model.baseline.weights[0])
        level = fit.model.baseline.level  # which x makes up for
        found |= {"weight": weight, "constant": found["constant"] - found["slope"] * -level}
        errors["weight"] = error
    free, shortest = [name for name in errors if errors[name]], np.diff(case.times).min()
    limits = {name: (0, np.inf) for name in ("sigma", "correlated_sigma")}
    limits |= {"diffusion": (1e-12, np.inf), "exposure": (0, shortest), "friction": (-1, 30)}
    limits["correlation_time"] = 0.3 * shortest, np.ptp(case.times) / 10
    low, high = np.transpose([limits.get(name, (-np.inf, np.inf)) for name in free])
    sizes = np.array([min(errors[name], 1) for name in free])

    def loss(u):
        with np.errstate(all="ignore"):
            value = exact_log_likelihood(case, found | dict(zip(free, u * sizes, strict=True)))
        return -value if np.isfinite(value) else 1e12

    best = at_fit = exact_log_likelihood(case, found)
    for start in (found, *starts):
        u = np.clip([(found | start)[name] for name in free], low, high) / sizes
        bounds, options = (
            np.c_[low / sizes, high / sizes],
            {"eps": 1e-4, "ftol": 1e-8, "maxiter": 60},
        )
        best = max(best, -minimize(loss, u, bounds=bounds, options=options).fun)
    return at_fit, best

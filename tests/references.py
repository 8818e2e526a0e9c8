"""Exact samplers and estimators that share no code with the library."""

from itertools import pairwise

import numba
import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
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
    """The exact likelihood of (σ, d10, d11, d20), by statsmodels.

    x starts in equilibrium; or else anywhere, and then the first sample does not count.
    """

    def __init__(self, y, dt, settled=False):
        super().__init__(y if settled else y[np.isfinite(y).argmax() :], k_states=1)
        self.initialize_stationary() if settled else self.initialize_approximate_diffuse(1e7)
        self.loglikelihood_burn = int(not settled)
        self.dt = dt
        self["design", 0, 0] = self["selection", 0, 0] = 1

    def update(self, params, **options):
        sigma, d10, d11, d20 = super().update(params, **options)
        decay = np.exp(d11 * self.dt)
        self["obs_cov", 0, 0], self["transition", 0, 0] = sigma**2, decay
        self["state_intercept", 0, 0] = -d10 / d11 * (1 - decay)
        self["state_cov", 0, 0] = -d20 / d11 * (1 - decay**2)


class LinearInstrument:
    """dx = (d10 + d11 x) dt + sqrt(2 d20) dW under any instrument, by an exact Kalman filter.

    The state is (x, the mean of x over the exposure, the correlated noise). The parameters are
    σ, d10, d11, d20, exposure, correlated σ and correlation time.
    """

    def __init__(self, times, errors):
        self.steps, self.errors = np.diff(times, prepend=-1e4), errors

    def _moves(self, parameters):
        _, d10, d11, d20, exposure, correlated, memory = parameters
        rate, exposure = -d11, max(exposure, 1e-5)
        # Over the exposure, x and its running mean evolve together (Van Loan's method).
        generator, block = np.array([[-rate, 0], [1 / exposure, 0]]), np.zeros((4, 4))
        block[:2, :2], block[2:, 2:], block[0, 2] = -generator, generator.T, 2 * d20
        power = expm(block * exposure)
        gain, spread = power[2:, 2:].T[:, 0], power[2:, 2:].T @ power[:2, 2:]
        decay, rho = np.exp(-rate * (self.steps - exposure)), np.exp(-self.steps / memory)
        moves, kicks = np.zeros((2, len(self.steps), 3, 3))
        moves[:, :2, 0], moves[:, 2, 2] = decay[:, None] * gain, rho
        before = d20 / rate * (1 - decay**2)
        kicks[:, :2, :2] = spread + before[:, None, None] * np.outer(gain, gain)
        kicks[:, 2, 2] = correlated**2 * (1 - rho**2)
        return moves, kicks, d10 / rate

    def sample(self, parameters, rng):
        moves, kicks, centre = self._moves(parameters)
        state, y = np.zeros(3), []
        for move, root in zip(moves, np.linalg.cholesky(kicks + 1e-14 * np.eye(3)), strict=True):
            state = move @ state + root @ rng.standard_normal(3)
            y.append(centre + state[1] + state[2])
        return y + np.hypot(parameters[0], self.errors) * rng.standard_normal(len(y))

    def smoother(self, y, parameters, settled=True):
        moves, kicks, centre = self._moves(parameters)
        smoother = KalmanSmoother(1, 3, 3, nobs=len(y))
        smoother.bind(y - centre)
        smoother["design"], smoother["selection"] = [[0, 1, 1]], np.eye(3)
        smoother["obs_cov"] = (parameters[0] ** 2 + self.errors**2)[None, None]
        smoother["transition"] = np.roll(moves, -1, axis=0).transpose(1, 2, 0)
        smoother["state_cov"] = np.roll(kicks, -1, axis=0).transpose(1, 2, 0)
        anywhere = 1e6 * np.outer([1, 1, 0], [1, 1, 0])
        smoother.initialize_known(np.zeros(3), kicks[0] + (not settled) * anywhere)
        smoother.loglikelihood_burn = int(not settled)
        return smoother


@numba.njit
def fine_path(drift, diffusion, times, exposure, step, rng):
    """Euler steps of about `step`: x at `times`, and its mean over the exposure before each."""
    x, now, path, means = 0.5, times[0] - 20.0, np.empty(len(times)), np.empty(len(times))
    for i, time in enumerate(times):
        for span in (time - exposure - now, exposure):
            count, mean = int(np.ceil(span / step - 1e-6)), 0.0
            for _ in range(count):
                kick = np.sqrt(2 * diffusion(x) * span / count) * rng.standard_normal()
                before, x = x, x + drift(x) * span / count + kick
                mean += (before + x) / 2 / count
        now, path[i], means[i] = time, x, mean if exposure else x
    return path, means


def correlated_noise(n, size, rho, rng):
    kicks = rng.standard_normal(n) * np.r_[1, np.full(n - 1, np.sqrt(1 - rho**2))]
    return size * lfilter([1], [1, -rho], kicks)


def linear_path(times, rng, rate=1.0, diffusion=1.0):
    """Exact steps of dx = -rate x dt + sqrt(2 D2) dW. Both may change from sample to sample."""
    decay = np.exp(-rate * np.diff(times, prepend=-np.inf))
    x = rng.standard_normal(len(times)) * np.sqrt(diffusion / rate * (1 - decay**2))
    for t in range(1, len(x)):
        x[t] += decay[t] * x[t - 1]
    return x


@numba.njit
def well_path(tilts, diffusion, start, rng, dt=0.05, substeps=50):
    """Euler steps of D1 = tilt + x - x³, with a tilt for each sample, after 100 to settle."""
    x, step, path = start, dt / substeps, np.empty(len(tilts))
    for t in range(-100, len(tilts)):
        for _ in range(substeps):
            kick = np.sqrt(2 * diffusion * step) * rng.standard_normal()
            x += (tilts[max(t, 0)] + x - x**3) * step + kick
        path[max(t, 0)] = x
    return path


@numba.njit
def heun_with_inertia(force, friction, diffusion, n, dt, substeps, rng):
    """x and v by Heun's scheme, for four coefficients of the force and three of the friction."""

    def acceleration(x, v):
        pull = force[0] + x * (force[1] + x * (force[2] + x * force[3]))
        return pull - (friction[0] + x * (friction[1] + x * friction[2])) * v

    x, v, h, path = 1.0, 0.0, dt / substeps, np.empty((2, n))
    for t in range(-2000, n):
        for _ in range(substeps):
            kick, first = np.sqrt(2 * diffusion * h) * rng.standard_normal(), acceleration(x, v)
            guess = v + first * h + kick
            second = acceleration(x + v * h, guess)
            x, v = x + (v + guess) * h / 2, v + (first + second) * h / 2 + kick
        path[0, max(t, 0)], path[1, max(t, 0)] = x, v
    return path


def swinging(force, friction, diffusion, n, dt, rng):
    force, friction = (
        np.pad(np.array(terms, float), (0, 4 - len(terms))) for terms in (force, friction)
    )
    return heun_with_inertia(force, friction, diffusion, n, dt, int(np.ceil(dt / 0.005)), rng)


class LinearProcess:
    """A linear model of either order under any instrument, by a plain Kalman filter.

    The state is x, v, the correlated noise, the mean of x over the exposure, and the number 1.
    A model is a dict of constant, slope, friction (None in first order), diffusion, sigma,
    exposure, correlated_sigma and correlation_time.
    """

    def __init__(self, times, errors):
        self.waits, self.which = np.unique(np.round(np.diff(times), 9), return_inverse=True)
        self.errors = errors

    @staticmethod
    def _step(model, time, exposed):
        driven = 0 if model["friction"] is None else 1
        rates, kicks = np.zeros((2, 5, 5))
        rates[driven, [0, 4]] = model["slope"], model["constant"]
        if driven:
            rates[0, 1], rates[1, 1] = 1, -model["friction"]
        rates[2, 2] = -1 / (model["correlation_time"] or np.inf)
        kicks[driven, driven] = 2 * model["diffusion"]
        kicks[2, 2] = -2 * rates[2, 2] * model["correlated_sigma"] ** 2
        rates, kicks = rates * time, kicks * time
        rates[3, 0] = exposed
        # Van Loan's method, over a part of the step so short that nothing overflows.
        halvings = int(np.log2(1 + abs(np.diag(rates)).max()))
        power = expm(np.block([[-rates, kicks], [0 * rates, rates.T]]) / 2**halvings)
        move = power[5:, 5:].T
        kick = move @ power[:5, 5:]
        for _ in range(halvings):
            move, kick = move @ move, move @ kick @ move.T + kick
        return move, kick

    def _steps(self, model):
        """From the start of the first exposure to its end, and then from sample to sample."""
        last, last_kick = self._step(model, model["exposure"], True)
        last = last * [1, 1, 1, 0, 1]
        dark = [self._step(model, wait - model["exposure"], False) for wait in self.waits]
        moves = np.array([last, *(last @ move for move, _ in dark)])
        kicks = np.array([last_kick, *(last @ kick @ last.T + last_kick for _, kick in dark)])
        return moves, kicks, np.r_[0, 1 + self.which]

    def sample(self, model, start, rng):
        moves, kicks, which = self._steps(model)
        values, axes = np.linalg.eigh(kicks)
        roots = axes * np.sqrt(values.clip(0))[:, None]
        state, y = np.array([*start, model["correlated_sigma"] * rng.normal(), 0, 1]), []
        for k in which:
            state = moves[k] @ state + roots[k] @ rng.standard_normal(5)
            y.append(state[2] + state[3])
        return y + np.hypot(model["sigma"], self.errors) * rng.standard_normal(len(y))

    def log_likelihood(self, model, y):
        """Given the first sample, or with inertia the first two, which must not be missing."""
        order = 1 if model["friction"] is None else 2
        wide = 1e7 * np.nanmean(np.diff(y) ** 2)
        spread = np.diag(
            [wide, wide / self.waits.mean() ** 2, model["correlated_sigma"] ** 2, 0, 0]
        )
        noises = model["sigma"] ** 2 + self.errors**2
        return _log_densities(y, noises, *self._steps(model), spread)[order:].sum()


@numba.njit
def _log_densities(y, noises, moves, kicks, which, spread):
    mean, seen, terms = np.array([y[0], 0, 0, 0, 1]), np.array([0.0, 0, 1, 1, 0]), np.zeros(len(y))
    for t in range(len(y)):
        mean = moves[which[t]] @ mean
        spread = moves[which[t]] @ spread @ moves[which[t]].T + kicks[which[t]]
        if not np.isnan(y[t]):
            miss, shared = y[t] - seen @ mean, spread @ seen
            variance = seen @ shared + noises[t]
            terms[t] = -(np.log(2 * np.pi * variance) + miss**2 / variance) / 2
            mean, spread = (
                mean + shared * miss / variance,
                spread - np.outer(shared, shared) / variance,
            )
            spread = (spread + spread.T) / 2
    return terms


@numba.njit
def driven_path(drift, diffusion, push, activity, drives, dt, start, rng, substeps=40):
    """Euler steps with four coefficients of D1. Each of `drives` acts after its own sample."""
    x, step, path = start, dt / substeps, np.empty(len(drives))
    for t in range(len(drives)):
        path[t], width = x, np.sqrt(2 * diffusion * np.exp(activity * drives[t]) * step)
        for _ in range(substeps):
            pull = drift[0] + x * (drift[1] + x * (drift[2] + x * drift[3]))
            x += (pull + push * drives[t]) * step + width * rng.standard_normal()
    return path


def driven_linear_law(model, times, drives, readings):
    """The mean and covariance of x at all `times`, and then of y at the times `readings`.

    The model is a dict as for LinearProcess, with a push and an activity. Each of `drives` holds
    from its time to the next. The state starts in the equilibrium of an undriven process.
    """
    exposure = model["exposure"]
    stops = np.unique(np.round(np.r_[times, readings - exposure], 9))
    move, kick = LinearProcess._step(model, 1e3, False)
    means, covariances, moves = [move[:, 4]], [kick], []
    for before, after in pairwise(stops):
        drive = drives[max(np.searchsorted(times, before + 1e-8) - 1, 0)] * (
            before > times[0] - 1e-8
        )
        driven = model | {"constant": model["constant"] + model["push"] * drive}
        driven["diffusion"] = model["diffusion"] * np.exp(model["activity"] * drive)
        move, kick = LinearProcess._step(driven, after - before, after - before)  # entry 3 is ∫x dt
        means.append(move @ means[-1])
        covariances.append(move @ covariances[-1] @ move.T + kick)
        moves.append(move)
    joint = np.zeros((len(stops), 5, len(stops), 5))
    for i in range(len(stops)):
        shared = covariances[i]
        for j in range(i, len(stops)):
            joint[j, :, i], joint[i, :, j] = shared, shared.T
            shared = moves[j] @ shared if j < len(moves) else shared
    rows = np.zeros((len(times) + len(readings), len(stops), 5))
    for row, time in zip(rows, times, strict=False):
        row[np.searchsorted(stops, time - 1e-8), 0] = 1
    for row, time in zip(rows[len(times) :], readings, strict=True):
        begin, end = np.searchsorted(stops, np.array([time - exposure, time]) - 1e-8)
        row[end, 2] = 1
        if exposure:
            row[end, 3], row[begin, 3] = 1 / exposure, -1 / exposure
        else:
            row[end, 0] = 1
    rows, size = rows.reshape(len(rows), -1), 5 * len(stops)
    noise = np.r_[np.zeros(len(times)), np.full(len(readings), model["sigma"] ** 2)]
    return rows @ np.ravel(means), rows @ joint.reshape(size, size) @ rows.T + np.diag(noise)


def linear_model(**changes):
    model = {"constant": 0.5, "slope": -1.0, "friction": None, "diffusion": 0.7, "sigma": 0.3}
    rest = "exposure", "correlated_sigma", "correlation_time", "push", "activity"
    return model | dict.fromkeys(rest, 0.0) | changes

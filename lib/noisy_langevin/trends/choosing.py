"""The form of a baseline and a start for its weights, with x taken as a linear process."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from numpy.typing import NDArray

from ..gaussian.family import Family
from ..gaussian.maximum import Peak, rough_maximum
from ..gaussian.options import Options
from ..inputs.observations import Observations
from ..physics.baseline import Baseline, blocks_of
from ..results.statistics import bic
from .cycles import periodogram

_KNOTS = 3, 4, 6, 9, 13, 19, 28, 40  # that a spline may have
_SAMPLES_PER_KNOT = 50
_MOST_HARMONICS = 12
_PATIENCE = 2  # richer forms in a row that gain nothing; a square wave lacks every second harmonic
_INEXACT = 0.05  # the share by which a given period may be off
_SHORTEST = 1.001  # the least period of a harmonic, over two steps
_POLISHES = 2  # Gauss-Newton steps on a refined period
# Of a long series, runs of samples are enough: this many samples, and at least this share of all.
_ENOUGH, _LEAST_SHARE, _RUN = 150_000, 1 / 8, 16
_REGRESSED = 20_000  # samples that give the weights a start
_COLLINEAR = 3e-5  # the share of a term that must not follow from the others
_NOTHING = 1e-9  # the share of the series that a baseline must leave


class Choice(NamedTuple):
    baseline: Baseline
    bic: float
    family: Family  # on the samples less a rough baseline
    peak: Peak


class Chooser:
    """Tries baselines on these samples. `known` holds its covariates, as [covariate, sample].

    If x is `free`, nothing pulls it back.
    """

    def __init__(self, series: Observations, known: Array, samples: NDArray, free: bool) -> None:
        times = series.units.dt * series.time_of(samples)
        self.span, self.share = [float(times.min()), float(times.max())], 1.0
        if len(samples) > _ENOUGH:  # chosen at random, so as not to fall in step with a cycle
            self.share = max(_ENOUGH / len(samples), _LEAST_SHARE)
            runs = np.random.default_rng(0).random(len(samples) // _RUN + 1) < self.share
            samples = samples[np.repeat(runs, _RUN)[: len(samples)]]
        self.series, self.known = replace(series.at(samples), free=free), known[:, samples]
        self.t = self.series.clock

    def best(self, trend: Any, periods: list[float], exact: list[bool]) -> Choice:
        """By BIC. `exact` says which periods must stay as they are."""
        spline = trend == "spline"
        degree, ones = _KNOTS[0] - 1 if spline else trend or 0, [1] * len(periods)
        best = self.tried(Baseline(self.span, degree, spline, periods, ones, [], len(self.known)))
        for cycle in np.flatnonzero(np.logical_not(exact)).tolist():
            best = min(best, self._refined(best, cycle), key=lambda choice: choice.bic)
        if spline:
            most = len(self.t) // _SAMPLES_PER_KNOT
            best = self._grown(best, [{"trend": k - 1} for k in _KNOTS[1:] if k <= most])
        for cycle, period in enumerate(periods):
            before = best.baseline.harmonics
            resolved = period / (2 * _SHORTEST * self.series.units.dt)
            counts = range(2, min(_MOST_HARMONICS, int(resolved)) + 1)
            richer = [{"harmonics": [*before[:cycle], k, *before[cycle + 1 :]]} for k in counts]
            best = self._grown(best, richer)
        return best

    def tried(self, form: Baseline) -> Choice:
        """The weights and the process, fitted together. Any weights of `form` are the start."""
        if not len(form.weights):
            form = self._regressed(form)
        rest, slopes = taken_off(form, self.series, self.t, self.known)
        if rest.std() < _NOTHING * self.series.z.std():
            raise ValueError("The baseline leaves nothing to fit. Is a covariate y itself?")
        series = replace(self.series, z=rest - rest.mean(), baseline=form, slopes=slopes)
        family = Family(series, Options(int(not series.free), trend=form.trend))
        peak = rough_maximum(family)
        shift = series.units.scale * peak.theta[family.at["baseline"]]
        value = bic(peak.value, len(shift), series.n)
        return Choice(replace(form, weights=form.weights + shift), value, family, peak)

    def _regressed(self, form: Baseline) -> Baseline:
        """With the weights of least squares."""
        some = np.random.default_rng(0).permutation(len(self.t))[:_REGRESSED]
        some = np.r_[some, self.known.argmin(axis=1), self.known.argmax(axis=1)]
        terms, z = replace(form, refined=[]).terms(self.t[some], self.known[:, some]), self.series.z
        terms -= terms.mean(axis=1, keepdims=True)
        sizes = np.linalg.norm(terms, axis=1)
        weights, _, rank, _ = np.linalg.lstsq(terms.T / sizes, z[some], rcond=_COLLINEAR)
        grown = (form.spline and form.trend >= _KNOTS[0]) or sum(form.harmonics) > len(form.periods)
        if rank < len(terms) and not grown:
            raise ValueError(
                "One part of the baseline follows from the others, as when a cycle or a covariate "
                "is given twice, or a covariate is itself a trend. Leave one of them out."
            )
        weights *= self.series.units.scale / sizes
        return replace(form, weights=np.pad(weights, (0, len(form.refined))))

    def _grown(self, best: Choice, changes: list[dict]) -> Choice:
        failures = 0
        for change in changes:
            plain = replace(best.baseline, periods=best.baseline.fitted_periods().tolist())
            choice = self.tried(replace(plain, weights=np.zeros(0), **change))
            failures = 0 if choice.bic < best.bic else failures + 1
            best = best if failures else choice
            if failures == _PATIENCE:
                break
        return best

    def _refined(self, best: Choice, cycle: int) -> Choice:
        """With the period moved to the highest peak near it, and then fitted."""
        form, dt = best.baseline, self.series.units.dt
        periods = form.fitted_periods()
        first = form.trend + 2 * sum(form.harmonics[:cycle])
        theta = best.peak.theta.copy()  # with this cycle left in the residuals
        amplitudes = theta[best.family.at["baseline"]][first : first + 2]
        amplitudes -= form.weights[first : first + 2] / self.series.units.scale
        models, kalman = best.family.models(theta[None, None]), best.family.kalman
        r = kalman.innovations(models)
        frequencies, power = periodogram(self.t[kalman.points.numbers] / dt, r)
        given = dt / periods[cycle]
        near = abs(frequencies - given) < max(_INEXACT * given, dt / np.ptp(self.t) / 2)
        if near.any():
            periods[cycle] = dt / frequencies[near][power[near].argmax()]
        form = replace(form, periods=periods.tolist(), refined=[*form.refined, cycle])
        choice = self.tried(replace(form, weights=np.zeros(0)))
        for _ in range(_POLISHES):
            choice = self.tried(choice.baseline)
        return choice


def taken_off(
    form: Baseline, series: Observations, t: Array, known: Array
) -> tuple[Array, NDArray]:
    """z less a baseline, and the baseline's slopes less their means over the usable samples."""
    slopes, usable = np.empty((len(form.weights), len(t)), np.float32), series.usable
    rest, linear = series.z.copy(), len(form.weights) - len(form.refined)
    typical = form.slopes(t[usable[:1]], known[:, usable[:1]])  # so that an offset costs no digits
    for part in blocks_of(len(t)):
        terms = np.where(np.isnan(rest[part]), 0, form.slopes(t[part], known[:, part]) - typical)
        rest[part] -= form.weights[:linear] @ terms[:linear] / series.units.scale
        slopes[:, part] = terms
    for row in slopes:
        row -= row[usable].mean(dtype=float)
    return rest, slopes

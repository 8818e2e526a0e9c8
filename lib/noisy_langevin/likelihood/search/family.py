"""Models of any shape, and the quantiles of x by which they are laid out.

Any shape is a basis of functions.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.series import SUBSAMPLE
from numpy.polynomial.polynomial import polyfit, polyval

from ...gaussian.family import Family
from ...gaussian.options import Options
from ...inputs.observations import Observations
from ...physics.coordinates import Powers
from ...physics.curves import Basis, Curve, Functions, Harmonics, Splines
from ...physics.parameters import CORRELATED, DRIVER, EXPOSURE, GROWTH, LEAST_NOISE, LOG_TIME
from ..filter.process import Process, continued

_SCORES = np.linspace(-4, 4, 65)  # the normal scores at which quantiles of x are taken
DENSITY = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()  # the share of x near each
_OUTER_KNOT = 3.2  # as a normal score
INNER = abs(_SCORES) <= _OUTER_KNOT
_EVEN_KNOTS = 1 / 3  # the share that is spaced evenly; the rest crowd where the law of x ends fast
_FEWEST_KNOTS = 5
_CLOSEST_KNOTS = 0.002  # as a share of the range
_WINDOW = 1.5  # in σ/s samples; a longer one would lose more to the motion than it gains on noise
_KNOTS = 22, 14  # of the drift and of the diffusion; the penalty decides how many count
_TABLE = 601  # points at which a user's functions are saved
_TABLE_MARGIN = 0.25  # of the range of the data, on each side


class Quantiles(NamedTuple):
    z: Array  # the quantiles of x at _SCORES
    typical_D2: float
    resolution: float  # the width of the finest feature that shows through the noise


def quantiles_of(series: Observations, rough: Process) -> Quantiles:
    """From running means of z, in which the noise largely cancels."""
    noise = np.sqrt(rough.variance + series.small_error**2)
    z, step = series.without_spikes.z, np.sqrt(2 * rough.typical_D2)
    longest = 1 if series.period else series.n / len(series.firsts) / 4  # within a trajectory
    window = max(int(min(_WINDOW * noise / step, longest)), 1)
    first = np.linspace(0, len(z) - window, min(len(z), SUBSAMPLE), dtype=int)
    totals, counts = np.zeros((2, len(first)))
    for offset in range(window):
        totals += np.nan_to_num(z[first + offset])
        counts += ~np.isnan(z[first + offset])
    filled = counts >= np.median(counts[counts > 0]) / 2
    quantiles = np.quantile(totals[filled] / counts[filled], _below(_SCORES))
    resolution = np.sqrt(noise * step / 2)  # the error of a smoothed path
    return Quantiles(quantiles, rough.typical_D2, resolution)


class Shapes(Family):
    """A first-order family whose curves may have any shape."""

    def __init__(self, series: Observations, options: Options, quantiles: Quantiles) -> None:
        self.series, self.options, self.units = series, options, series.units
        self.quantiles, self.places = quantiles, quantiles.z
        bases = list(map(self.basis, (options.drift, options.diffusion), _KNOTS))
        super().__init__(series, options, bases=bases)

    def basis(self, shape: Any, count: int) -> Basis:
        """The functions of x that a shape stands for. A spline gets `count` knots."""
        centre, scale, period = self.units.centre, self.units.scale, self.options.period
        if shape == "spline":
            x = centre + scale * _knots(self.series, self.quantiles, count)
            return Splines(x.tolist(), period)
        if isinstance(shape, Sequence):
            low, high = (-np.pi, np.pi) if period else self.series.extent
            margin = 0 if period else _TABLE_MARGIN * (high - low)
            first, last = np.arcsinh([low - margin, high + margin])
            x = centre + scale * np.sinh(np.linspace(first, last, _TABLE, endpoint=not period))
            values = np.transpose([continued(x, column) for column in Functions([*shape])(x).T])
            if np.linalg.matrix_rank(values / (abs(values).max(axis=0) + 1e-300)) < len(shape):
                raise ValueError(
                    "The functions must be independent over the range of the series, but one is "
                    "zero there, or a sum of the others. Leave it out."
                )
            return Functions([*shape], Splines(x.tolist(), period, values.tolist()))
        return Harmonics(period, shape) if period and shape else Powers(self.units, shape)

    def design(self, which: int, z: Array) -> Array:
        """The basis of the drift (0), the diffusion (1) or the noise (2) at ascending z."""
        values = self.coordinates.bases[which](self.units.centre + self.units.scale * z)
        return np.transpose([continued(z, column) for column in values.T])

    def _function(self, which: int, theta: Array) -> Callable:
        basis, weights = self.bases[which], theta[self.parts[which]]
        if isinstance(basis, Powers):
            return partial(polyval, c=weights)
        if isinstance(basis, Splines):  # their sum is one spline, which is quicker to evaluate
            basis, weights = replace(basis, values=weights[:, None].tolist()), np.ones(1)
        curve = Curve(basis, weights, which == 1 and self.logarithmic)
        return lambda z: curve(self.units.centre + self.units.scale * z)

    def process(self, theta: Array) -> Process:
        drift, diffusion = self._function(0, theta), self._function(1, theta)
        instrument = theta[EXPOSURE], theta[CORRELATED], np.exp(theta[LOG_TIME])
        shift = tuple(theta[self.at["baseline"]])
        couplings = tuple(self.coordinates.couplings(theta))
        process = Process(drift, diffusion, theta[0], *instrument, shift=shift, couplings=couplings)
        if not self.options.noise_degree:
            return process
        growth, least = theta[self.at[GROWTH.name]], (LEAST_NOISE - 1) * theta[0]
        return process._replace(extra_variance=lambda z: np.maximum(polyval(z, growth), least))

    def floors(self) -> Array:
        """Rows r with r @ θ ≥ 0, which keep σ² positive wherever x was."""
        if not self.options.noise_degree:
            return np.zeros((0, len(self.low)))
        rows = np.zeros((len(self.places), len(self.low)))
        rows[:, 0], rows[:, self.at[GROWTH.name]] = 1 - 2 * LEAST_NOISE, self.design(2, self.places)
        return rows[INNER]

    def nearest(self, process: Process) -> Array:
        """The θ whose process is most like the given one, where the data are."""
        drift, diffusion = process.D1(self.places), process.D2(self.places)
        if self.logarithmic:
            diffusion = np.log(np.maximum(diffusion, process.typical_D2 / 100))
        weights = []
        for which, values in enumerate((drift, diffusion)):
            design = self.design(which, self.places) * np.sqrt(DENSITY)[:, None]
            size = np.linalg.norm(design, axis=0) + 1e-300
            weights.append(np.linalg.lstsq(design / size, values * np.sqrt(DENSITY))[0] / size)
        variance = process.variance
        if degree := self.options.noise_degree:
            growth = polyfit(self.places, process.white(self.places), degree, w=np.sqrt(DENSITY))
            variance, growth[0] = growth[0], 0
            weights.append(growth)
        weights.append(np.zeros(len(self.series.slopes)))
        weights += [
            coupling
            for name, coupling in zip(DRIVER, process.couplings, strict=True)
            if name in self.at
        ]
        instrument = process.exposure, process.correlated_variance, np.log(process.correlation_time)
        return np.clip(np.r_[variance, *weights, instrument], self.low, self.high)

    def typical_D2(self, theta: Array) -> float:
        return self.process(theta).typical_D2


def _knots(series: Observations, quantiles: Quantiles, count: int) -> Array:
    """At most `count` knots in z, which follow the data."""
    scores = np.clip(_SCORES, -_OUTER_KNOT, _OUTER_KNOT)
    z = np.interp(scores, _SCORES, quantiles.z)
    if series.period:
        z, scores = np.r_[-series.period / 2, z, series.period / 2], _below(np.r_[-9, scores, 9])
    lengths = np.diff(z)
    shares = (1 - _EVEN_KNOTS) * np.diff(scores) / np.ptp(scores)
    shares += _EVEN_KNOTS * lengths / np.ptp(z)
    # Ripples finer than the resolution would only mimic a smaller D2, or jumps.
    most = lengths / max(quantiles.resolution, _CLOSEST_KNOTS * np.ptp(z))
    position = np.r_[0, np.cumsum(np.minimum((count - 1) * shares, most))]
    count = max(round(position[-1]) + 1, _FEWEST_KNOTS)
    return np.interp(np.linspace(0, position[-1], count, endpoint=not series.period), position, z)


def _below(scores: Array) -> Array:
    return np.array([NormalDist().cdf(score) for score in scores])

"""How smooth a spline should be, judged from the data.

A penalty on roughness is a Gaussian prior on the spline's values at its knots. Each candidate
prior lets the curve stray from a straight line by some amplitude, over some length. Its evidence is
the likelihood averaged over its curves. That picks one for the fit, and weighs all for the errors.
"""

import numpy as np
from langevin_paper.compilation import Array
from scipy.linalg import eigh
from scipy.special import softmax

from ...physics.curves import Splines
from .family import Shapes
from .surface import Surface

_LENGTHS = np.geomspace(0.04, 1, 10)  # as shares of the range of the knots
_AMPLITUDES = np.geomspace(0.03, 300, 17), np.geomspace(0.01, 3, 10)  # of D1 / D2, and of log D2
_VAGUE = 300, 10  # the amplitudes of the straight line, which is hardly penalised
# Each knot is free by this share of the variance, and this amplitude, or no prior would invert.
_NUGGET, _FAINTEST = 1e-6, 2e-3
# The sharpest bend that is expected at a knot: of the drift's slope per sample, and of log D2.
# Without a limit, a series that hops between states would drive the wells ever narrower.
_SHARPEST = 3.0, 1.5
# Under noise, chance ripples in D1 also act as a smaller D2, and so are chosen too readily.
# In the choice, a degree of freedom of the drift therefore costs this much of 2 log L, as in AIC.
_FREEDOM_COST = 2.0, 0.0
_ROUNDS = 2  # in which each spline is chosen, given the other
# The penalty is final once it was chosen twice within a squared distance of 4 for each parameter.
_CHOICES, _CHOOSABLE = 2, 4


class Smoothing:
    """The candidate priors, if log L is quadratic with a score and information along the axes."""

    def __init__(self, surface: Surface, theta: Array, score: Array, information: Array) -> None:
        family, axes, free = surface.family, surface.axes, surface.free
        splines = [which for which in (1, 0) if isinstance(family.bases[which], Splines)]
        self.splines = [(which, family.parts[which], _priors(family, which)) for which in splines]
        self.axes, self.information = axes, information
        self.score_at_zero = score + information @ np.linalg.solve(axes[:, free].T, theta[free])

    def best_penalty(self) -> Array:
        penalty = np.zeros((self.axes.shape[1], self.axes.shape[1]))
        for which, part, priors in self.splines * (_ROUNDS if len(self.splines) > 1 else 1):
            _, covariances, evidence = self._posteriors(penalty, part, priors)
            evidence -= _FREEDOM_COST[which] * np.tensordot(covariances, self.information)
            penalty[part, part] = priors[evidence.argmax()]
        return penalty

    def freedom(self, penalty: Array) -> float:
        """The number of parameters, less what this penalty holds in place."""
        stiffness = self.axes @ penalty @ self.axes.T
        return len(stiffness) - np.trace(np.linalg.solve(self.information + stiffness, stiffness))

    def widen(self, covariance: Array, penalty: Array) -> Array:
        """The covariance of θ once every prior counts by its evidence, not just the chosen one."""
        for _, part, priors in self.splines:
            (mean,), (chosen,), _ = self._posteriors(penalty, part, penalty[None, part, part])
            means, covariances, evidence = self._posteriors(penalty, part, priors)
            weights, shifts = softmax(evidence / 2), means - mean
            mixture = np.tensordot(weights, covariances, 1) + (shifts.T * weights) @ shifts
            ratios, directions = eigh(mixture, chosen)
            spread = self.axes.T @ chosen @ directions * np.sqrt(np.maximum(ratios - 1, 0))
            covariance = covariance + spread @ spread.T  # never less, so that it stays positive
        return covariance

    def _posteriors(self, penalty: Array, part: slice, priors: Array) -> tuple[Array, Array, Array]:
        """With each prior on this part of θ: the mean, the covariance and 2 log evidence."""
        columns, others = self.axes[:, part], penalty.copy()
        others[part, part] = 0
        precisions = (
            self.information + self.axes @ others @ self.axes.T + columns @ priors @ columns.T
        )
        covariances, score = _inverse(precisions), self.score_at_zero
        volumes = np.linalg.slogdet(priors)[1] - np.linalg.slogdet(precisions)[1]
        return covariances @ score, covariances, covariances @ score @ score + volumes


class PenaltyChoice:
    """The penalty during a search, which chooses it anew on each grid until it is `final`."""

    def __init__(self, fixed: Array | None) -> None:
        self._penalty = np.zeros(0) if fixed is None else fixed
        self._confirmed = 0 if fixed is None else _CHOICES

    @property
    def final(self) -> bool:
        return self._confirmed >= _CHOICES

    def renewed(self, surface: Surface, theta: Array, score: Array, information: Array) -> Array:
        if not self.final:
            smoothing = Smoothing(surface, theta, score, information)
            # At a smooth curve, the quadratic model of log L may overstate what a wavy one gains.
            # The choice would swing between the two, so near the peak it may only get smoother.
            earlier = [self._penalty] if self._confirmed else []
            self._penalty = min([smoothing.best_penalty(), *earlier], key=smoothing.freedom)
        return self._penalty

    def confirm(self, moved: float, parameters: int) -> None:
        """A choice counts if the climb with it stayed near. `moved` is in squared errors."""
        self._confirmed += bool(moved < _CHOOSABLE * parameters)


def _inverse(matrices: Array) -> Array:
    """As a square, which stays symmetric and positive though the variances span twelve decades."""
    roots = np.linalg.inv(np.linalg.cholesky(matrices))
    return roots.transpose(0, 2, 1) @ roots


def _priors(family: Shapes, which: int) -> Array:
    """Inverse covariances of the values at the knots."""
    spline, period = family.bases[which], family.series.period
    assert isinstance(spline, Splines)
    z = (np.array(spline.knots) - family.units.centre) / family.units.scale
    # Counted in knots, a curve may change fast where they crowd, as at a wall (Matérn's kernel).
    apart = np.sqrt(5) * _distances(np.arange(len(z)) / (len(z) - (not period)), period)
    shapes = [(1 + apart + apart**2 / 3) * np.exp(-apart)]
    trend, unit = np.ones((len(z), len(z))), 1.0
    if which == 0:  # a drift may also be very smooth in x itself
        shapes.append(np.exp(-(_distances(z / (period or np.ptp(z)), period) ** 2) / 2))
        trend, unit = trend + (0 if period else np.outer(z, z)), family.quantiles.typical_D2
    kernels = np.concatenate(shapes)[:, None] + _NUGGET * np.eye(len(z))
    covariances = (kernels * _AMPLITUDES[which][:, None, None] ** 2).reshape(-1, *trend.shape)
    covariances += _VAGUE[which] ** 2 * trend + _FAINTEST**2 * np.eye(len(z))
    bends = _bends(z, period) / (_SHARPEST[which] * (1 if which else np.diff(z).mean()))
    return _inverse(covariances) / unit**2 + bends.T @ bends


def _distances(places: Array, period: float) -> Array:
    """[length, knot, knot], for places that span 1. On a ring, they are chords."""
    distances = abs(places[:, None] - places)
    return (np.sin(np.pi * distances) / np.pi if period else distances) / _LENGTHS[:, None, None]


def _bends(z: Array, period: float) -> Array:
    """The matrix from values at the knots to second differences, which vanish on a line."""
    values = np.eye(len(z))
    if period:
        z, values = np.r_[z, z[:2] + period], np.r_[values, values[:2]]
    slopes = np.diff(values, axis=0) / np.diff(z)[:, None]
    return np.diff(slopes, axis=0) * (z[2:] - z[:-2])[:, None] / 2

"""The maximum of the Gaussian filter's likelihood, by Fisher's scoring.

Several climbs run side by side: from different starts, or on different parts of a series.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from numpy.typing import NDArray

from ..results.statistics import CHUNKS
from .beginnings import FIRST
from .family import FAINTEST, Family
from .kalman import Kalman

ARRIVED, NEAR = 1e-3, 0.2  # squared distances from the peak, in standard errors
_MOST_STEPS = 100
_FIRST_NUDGE, _NUDGE = 1e-6, 1e-4  # of an entry's size; later, of that or its error if it is less
_VAGUE = 30  # the error of any entry where the data say nothing, over its size or 1
_MOST_MOVE = 2.0  # e-foldings in one step
_RETREAT, _SHORTEST_STRIDE = 4, 1e-4  # the factor on a step that failed, and the end of that
_CHUNK = 4  # samples, at least
# Beyond its *knee*, an entry of θ moves by factors and not by sums. With inertia, that straightens
# the long valley towards overdamped motion, and yet lets a force or a friction change its sign.
_STRAIGHT = 1e30  # the knee of all other entries


class Slope(NamedTuple):
    """Of log L, for each climb."""

    theta: Array
    value: Array
    scores: Array  # [climb, chunk, entry of θ]
    information: Array


class Likelihood:
    """log L of a family, on at most the first `most` samples of each part that `kalman` has.

    A `prior` gives a further term, and with it each trajectory starts in equilibrium.
    """

    def __init__(
        self,
        family: Family,
        most: float = np.inf,
        kalman: Kalman | None = None,
        prior: Callable | None = None,
    ) -> None:
        self.family, self.most, self.prior = family, most, prior
        self.kalman, series = kalman or family.kalman, family.series
        chunked = kalman is None and most == np.inf  # only there are errors wanted
        self.count = int(np.clip(len(series.usable) / _CHUNK, 1, CHUNKS)) if chunked else 1
        self.sizes, self.knees = np.full((2, len(family.low)), _STRAIGHT)
        for name, length, _, form, *_ in family.coordinates.table:
            self.sizes[family.at[name]] = series.square_step ** (length / (1 + (form != "square")))
        self.sizes *= family.size
        if family.options.order == 2:
            self.knees[family.at["diffusion"]] = FAINTEST * series.square_step
            if family.options.friction == 0:
                self.knees[family.at["friction"]] = 1 / series.duration
            if family.options.drift == 1:
                self.knees[1] = 1 / series.duration**2

    def values(self, thetas: Array, parts: NDArray, informed: bool = False) -> tuple[Array, Array]:
        """log L as [climb, chunk, model] for θ as [climb, model, entry]; and the information."""
        kalman, first, models = self.kalman, self.kalman.beginnings, self.family.models(thetas)
        starts = first.equilibrium(models) if self.prior else first.starts(models, parts)
        chunks = kalman.chunks(parts, self.count, self.most)
        values, information = kalman.run(models, chunks, starts, informed)
        values = values.reshape(len(parts), self.count, -1)
        return values + self.prior(thetas, parts)[:, None] if self.prior else values, information

    @np.errstate(all="ignore")
    def slope(self, theta: Array, parts: NDArray = FIRST, known: Array | None = None) -> Slope:
        """By finite differences. `known` is the diagonal of a recent information."""
        free, identity = np.flatnonzero(self.family.free), np.eye(theta.shape[1])
        sizes = abs(theta) + np.minimum(self.sizes, self.knees)
        nudges = _FIRST_NUDGE * sizes if known is None else _NUDGE * np.minimum(sizes, known**-0.5)
        nudges = nudges[:, free]
        nudged = theta[:, None] + nudges[..., None] * identity[free]
        thetas = np.concatenate([theta[:, None], nudged], axis=1)
        values, per_nudge = self.values(thetas, parts, True)
        to_entries = identity[free] / nudges[..., None]
        scores = (values[..., 1:] - values[..., :1]) @ to_entries
        vague = np.minimum(self.family.vague, _VAGUE * np.hypot(self.family.size, theta))
        information = to_entries.mT @ per_nudge @ to_entries + identity / vague[..., None] ** 2
        sound = np.isfinite(scores.sum(axis=(1, 2)) + information.sum(axis=(1, 2)))
        scores[~sound], information[~sound] = 0, identity
        nudged_too_far = (per_nudge.diagonal(0, 1, 2) > _NUDGE).any()
        if known is None and nudged_too_far:
            return self.slope(theta, parts, information.diagonal(0, 1, 2))
        value = np.where(sound, values[..., 0].sum(axis=1), -np.inf)
        return Slope(theta, value, scores, information)

    def moved(self, theta: Array, move: Array) -> Array:
        """θ + move to first order, but by bounded factors beyond the knees."""
        turn = move / np.hypot(theta, self.knees)
        turn /= np.maximum(abs(turn).max(axis=1, keepdims=True) / _MOST_MOVE, 1)
        new = self.knees * np.sinh(np.arcsinh(theta / self.knees) + turn)
        return np.clip(new, self.family.low, self.family.high)

    def newton(self, theta: Array, gradient: Array, curvature: Array) -> tuple[Array, Array]:
        """The move to the peak of the quadratic model within the bounds, and twice its gain."""
        bounds = np.array([self.family.low, self.family.high])[:, None]
        turns = np.arcsinh(bounds / self.knees) - np.arcsinh(theta / self.knees)
        low, high = turns * np.hypot(theta, self.knees)
        free = self.family.free & (np.where(gradient > 0, high, low) != 0)
        move = np.zeros_like(theta)
        for _ in range(theta.shape[1]):  # each round ends on one more bound, or at the peak
            step = _times(inverse(curvature, free), gradient - _times(curvature, move))
            room = np.full(theta.shape, np.inf)
            np.divide(np.where(step > 0, high, low) - move, step, out=room, where=step != 0)
            share = np.minimum(room.min(axis=1, keepdims=True), 1)
            move += share * step
            free &= room > share
            if share.min(initial=1) == 1:
                break
        return move, np.vecdot(move, 2 * gradient - _times(curvature, move))

    @np.errstate(all="ignore")
    def likeliest(self, guesses: Array, margin: float = np.inf) -> Array:
        """Of each kind in [kind, guess, entry of θ], if it is within `margin` of the best."""
        guesses = np.clip(guesses, self.family.low, self.family.high)
        kinds = np.arange(len(guesses))
        values = np.nan_to_num(self.values(guesses, 0 * kinds)[0].sum(axis=1), nan=-np.inf)
        return guesses[kinds, values.argmax(axis=1)][values.max(axis=1) >= values.max() - margin]

    def climb(
        self, theta: Array, tolerance: float = ARRIVED, parts: NDArray | None = None
    ) -> tuple[Slope, NDArray[np.bool_]]:
        """The slope at the peak from each row of θ, and whether the climb arrived there."""
        parts = np.zeros(len(theta), int) if parts is None else parts
        here = self.slope(np.clip(theta, self.family.low, self.family.high), parts)
        curvature, stride, left = here.information.copy(), np.ones(len(theta)), np.zeros(len(theta))
        active = np.flatnonzero(np.isfinite(here.value))
        for _ in range(_MOST_STEPS):
            gradient = here.scores[active].sum(axis=1)
            move, left[active] = self.newton(here.theta[active], gradient, curvature[active])
            going = (left[active] > tolerance) & (stride[active] > _SHORTEST_STRIDE)
            if not going.any():
                break
            active, gradient = active[going], gradient[going]
            theta = self.moved(here.theta[active], stride[active, None] * move[going])
            trial = self.slope(theta, parts[active], here.information[active].diagonal(0, 1, 2))
            better = trial.value > here.value[active]
            fall = gradient - trial.scores.sum(axis=1)
            updated = _with_secant(trial.information, theta - here.theta[active], fall)
            for old, new in zip((*here, curvature), (*trial, updated), strict=True):
                old[active[better]] = new[better]
            stride[active] = np.minimum(stride[active] * np.where(better, 2, 1 / _RETREAT), 1)
        return here, (left < 1) & np.isfinite(here.value)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.vecdot(matrices, vectors[:, None])


def _with_secant(information: Array, step: Array, fall: Array) -> Array:
    """The information of a wrong model is not its curvature, which a short step has just shown.

    This is the update of Broyden, Fletcher, Goldfarb and Shanno.
    """
    expected = _times(information, step)
    length, found = np.vecdot(step, expected), np.vecdot(step, fall)
    useful = (found > length / _RETREAT**2) & (length < _RETREAT**2) & (length > 0)
    fall, expected = fall[useful], expected[useful]
    updated = information.copy()
    updated[useful] += fall[..., None] * fall[:, None] / found[useful, None, None]
    updated[useful] -= expected[..., None] * expected[:, None] / length[useful, None, None]
    return updated


def inverse(information: Array, free: NDArray) -> Array:
    """Of the free entries of one matrix or of several, with zeros for the others."""
    size = free / np.sqrt(abs(np.diagonal(information, axis1=-2, axis2=-1)))
    both, ridge = size[..., None] * size[..., None, :], 1e-12 * np.eye(free.shape[-1])
    return both * np.linalg.inv(both * information + ridge)

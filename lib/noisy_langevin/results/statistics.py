"""What follows from log L and its scores, whichever filter gave them: errors, tests and BIC.

A *score* is the gradient of log L over one chunk of the series. If the model is right, the scores
scatter as much as log L curves.
"""

from typing import NamedTuple

import numpy as np
from langevin_paper.compilation import Array

CHUNKS = 400  # enough for the scatter of their scores to give errors to 4%
_SCATTER_MARGIN = 1.1  # on the largest ratio of scatter to curvature that chance gives
_ONSET = 0.9, 1.2  # the shares of that ratio between which the errors begin to follow the scatter
_RIDGE = 0.01  # the least information in an added direction, relative to their mean


def bic(log_likelihood: float, parameters: float, n: int) -> float:
    return float(parameters * np.log(n) - 2 * log_likelihood)


def scatter_of(scores: Array) -> Array:
    """The covariance of the total score, from scores as [chunk, parameter]."""
    deviations = scores - scores.mean(axis=0)
    return deviations.T @ deviations


def by_chance(parameters: int, chunks: int) -> float:
    """The largest ratio of the scatter to the curvature, or the reverse, in a sound fit."""
    return _SCATTER_MARGIN * (1 + np.sqrt(parameters / min(chunks, CHUNKS))) ** 2


def sandwich(curvature: Array, scatter: Array, chunks: int) -> Array:
    """The covariance of θ. Where the scores scatter more than the curvature implies, so does θ."""
    size = np.sqrt(np.diag(curvature))
    values, axes = np.linalg.eigh(curvature / np.outer(size, size))
    errors = axes / np.sqrt(np.maximum(values, 1e-14)) / size[:, None]  # one along each column
    ratios, directions = np.linalg.eigh(errors.T @ scatter @ errors)
    followed = np.interp(ratios / by_chance(len(ratios), chunks), _ONSET, (0, 1))
    variances = 1 + (ratios - 1) * followed
    return (errors @ directions * variances) @ (errors @ directions).T


class Rise(NamedTuple):
    chance: float  # of so steep a slope, if the model is right
    gain: float  # in log L, beyond what chance gives
    step: Array  # to the promised peak: along the fitted directions, then the added ones


def score_test(
    present: Array, added: Array, slope: Array | float = 0, stiffness: Array | float = 0
) -> Rise:
    """Rao's test: what log L would gain from more parameters, without fitting them.

    The scores are [chunk, parameter]. `slope` and `stiffness` are those of any penalty.
    """
    from scipy.special import betaincc  # slow to import

    scores, (count, fitted), extra = np.hstack([present, added]), present.shape, added.shape[1]
    gradient, information = scores.sum(axis=0), np.einsum("ci,cj->ij", scores, scores)
    gradient[:fitted] -= slope
    information[:fitted, :fitted] += stiffness
    information[fitted:, fitted:] += _RIDGE * count * np.mean(added**2) * np.eye(extra)
    size = np.sqrt(np.diag(information)) + 1e-150  # a score may vanish; the square stays above 0
    gradient, information = gradient / size, information / np.outer(size, size)
    step = np.linalg.lstsq(information, gradient)[0]
    fitted_step = np.linalg.lstsq(information[:fitted, :fitted], gradient[:fitted])[0]
    already = gradient[:fitted] @ fitted_step
    spare = count - len(gradient)
    if spare < 1:
        return Rise(1.0, 0.0, step)
    # Hotelling's law, for an information that is itself measured.
    share = np.clip((gradient @ step - already) / (count - already), 0, 1 - 1 / count)
    gain = (spare * share / (1 - share) - extra) / 2
    return Rise(betaincc(extra / 2, spare / 2, share), gain, step / size)

"""Indirect inference: the model whose simulated series the filter fits as it fits the data.

The filter is biased once x is uncertain over the scale on which the force bends. It has the same
bias on a simulated series, where the truth is known.

A simulated path is chaotic: the last digit of any input changes it wholly. So every input is
rounded, and the result does not depend on the user's units.
"""

from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array, in_threads

from ..gaussian.family import Family
from ..gaussian.maximum import Top
from ..gaussian.paths import path
from ..gaussian.search import Likelihood, inverse
from ..inputs.observations import Observations

_LONGER, _SHORTEST = 4, 100_000  # a simulated series against the data, and in samples
_PROBE, _PROBE_SIZE = 50_000, 6.0  # samples that measure a response, and the errors to move by
_MOST_ROUNDS = 4
_MOST_CHANGE = 0.5  # in one round, as a share of a parameter, beyond what a probe changes
_MILD = 4.0  # in standard errors; so small a bias is the same for all likely θ
_SUBSTEP = 0.15  # of a simulation, over that of the filter
_FORGOTTEN = 200  # substeps of the filter, after which a longer pause changes nothing
_MARGIN = 1.5  # on the range of the data, beyond which a fitted friction may drive x away
_PER_OCTAVE = 16  # values to which times and lengths are rounded


class Correction(NamedTuple):
    theta: Array
    covariance: Array
    simulated: Family  # on the last simulated series
    settled: bool


def simulated_like(family: Family, theta: Array, length: int, seed: Any) -> Family:
    """The family on a simulated series that was sampled as the data were, over and over."""
    series, points, rng = family.series, family.kalman.points, np.random.default_rng(seed)
    starts, variances = (
        np.resize(np.isinf(points.waits), length),
        np.resize(points.variances, length),
    )
    waits = np.where(starts, series.shortest_step, np.resize(points.waits, length))
    substep, wall = _rounded(family.substep), _rounded(_MARGIN * np.abs(series.extent).max())
    if np.isfinite(substep):
        waits = _rounded(np.minimum(waits, _FORGOTTEN * substep))
    elif theta[family.at["force"]][1:].sum() <= 0 < theta[family.at["friction"]][0]:
        wall = np.inf  # this linear model cannot run away
    lead = min(_FORGOTTEN * substep, _rounded(series.duration))
    models, durations = family.models(theta[None, None]), np.r_[lead, waits[1:]]
    z = path(models, substep * _SUBSTEP, durations, np.zeros(2), wall, rng)[2]
    z -= np.median(z) if np.isinf(wall) else 0
    z += np.sqrt(theta[family.at["sigma"]] + variances) * rng.standard_normal(length)
    fields = z, starts, series.units, length, series.subsample, waits, np.sqrt(variances)
    times, origins = series.units.dt * np.cumsum(waits), np.zeros(starts.sum())
    return family.like(Observations(*fields, times=times, origins=origins))


def _rounded(value: Any) -> Any:
    return 2 ** (np.round(_PER_OCTAVE * np.log2(value)) / _PER_OCTAVE)


@np.errstate(all="ignore")  # a model may be so wrong that its path overflows
def corrected(family: Family, top: Top, seed: Any) -> Correction:
    """`top` is the filter's own estimate."""
    n, likelihood, part = family.series.n, Likelihood(family), np.zeros(1, int)
    free, length = family.free, max(_LONGER * n, _SHORTEST)
    free[family.at["baseline"]] = False
    # Columns of one standard error each, which also map a score to a step along them.
    root = np.linalg.cholesky(inverse(top.information, free)[np.ix_(free, free)])
    errors, to_errors = (
        np.eye(len(free))[:, free] @ root,
        np.linalg.inv(root) @ np.eye(len(free))[free],
    )
    wanted = likelihood.slope(top.theta[None], part).scores[0].sum(axis=0) @ errors
    lattice = 2.0 ** np.floor(np.log2(np.where(free, np.diag(top.information) ** -0.5, 1e-4)))
    reach = _PROBE_SIZE * max(np.sqrt(n / _PROBE), 1) * np.linalg.norm(errors, axis=1) + lattice
    for at in family.at.values():
        reach[at] += _MOST_CHANGE * np.linalg.norm(top.theta[at])

    def moved(theta: Array, shift: Array) -> Array:
        shift = shift / max(abs(shift / reach).max(), 1)
        return likelihood.moved(theta[None], shift[None])[0]

    def excess(theta: Array, length: int) -> tuple[Array, Array, Family]:
        """θ rounded, and how far from `top` the filter would end on a series of that θ."""
        rounded = np.round(theta / lattice) * lattice
        simulated = simulated_like(
            family, np.where(rounded < 0, rounded, rounded + 1e-9 * lattice), length, seed
        )
        slope = Likelihood(simulated).slope(simulated.widened(top.theta, family)[None], part)
        score = family.widened(slope.scores[0].sum(axis=0), simulated)
        miss = (
            score @ errors * n / length - wanted if np.isfinite(slope.value[0]) else np.nan * wanted
        )
        return np.where(free, rounded, theta), miss, simulated

    theta, response = top.theta, np.eye(len(wanted))
    for round_ in range(_MOST_ROUNDS):
        rounded, miss, simulated = excess(theta, length)
        if not np.isfinite(miss).all():
            return Correction(top.theta, top.covariance, family, False)
        theta = moved(rounded, -errors @ response @ miss)
        if np.linalg.norm(miss) < _MILD:
            break
        if round_ == 0:
            shifts = _PROBE_SIZE * np.sqrt(n / _PROBE) * np.r_[errors.T, -errors.T]
            probes = in_threads(
                lambda shift, at=theta: excess(moved(at, shift), _PROBE)[:2], shifts
            )
            places, misses = (
                np.subtract(*np.split(np.array(own), 2)) for own in zip(*probes, strict=True)
            )
            response = np.linalg.lstsq(np.nan_to_num(misses), places @ to_errors.T)[0].T
    response = np.eye(len(free)) + errors @ (response - np.eye(len(miss))) @ to_errors
    covariance = (
        (1 + n / length) * response @ top.covariance @ response.T
    )  # the simulation scatters too
    return Correction(theta, covariance, simulated, bool(np.linalg.norm(miss) < 2 * _MILD))

"""Indirect inference: the model whose simulated series the filter fits as it fits the data.

The filter is biased once x is uncertain over the scale on which the force bends. It has the same
bias on a simulated series, where the truth is known.

A simulated path is chaotic: the last digit of any input changes it wholly. So every input is
rounded, and the result does not depend on the user's units.
"""

from dataclasses import replace
from math import gcd
from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array, in_threads

from ..gaussian.family import Family
from ..gaussian.lanes import LANES
from ..gaussian.maximum import Peak
from ..gaussian.paths import paths
from ..gaussian.search import Likelihood, inverse
from ..inputs.observations import Observations

_LONGER, _SHORTEST = 4, 100_000  # a simulated series against the data, and in samples
_PROBE, _PROBE_SIZE = 50_000, 6.0  # samples that measure a response, and the errors to move by
_MOST_ROUNDS = 4
_MOST_CHANGE = 0.5  # in one round, as a share of a parameter, beyond what a probe changes
_MILD = 4.0  # in standard errors; so small a bias is the same for all likely θ
_SUBSTEP = 0.15  # of a simulation, over that of the filter
_FORGOTTEN = 200  # substeps of the filter, after which a longer pause changes nothing
_SETTLING = 0.5  # the time before a simulated path, over its duration
_MARGIN = 1.5  # on the range of the data, beyond which a fitted friction may drive x away
_PER_OCTAVE = 16  # values to which times and lengths are rounded
_FINEST = 1e-4  # what a given parameter is rounded to; a fitted one, a part of its error


class Correction(NamedTuple):
    theta: Array
    covariance: Array
    simulated: Family  # on the last simulated series
    settled: bool


def simulated_like(family: Family, theta: Array, length: int, seed: Any) -> Family:
    """The family on a simulated series that was sampled as the data were, over and over."""
    series, points, rng = family.series, family.readings, np.random.default_rng(seed)
    pieces = gcd(length, LANES) if length >= _PROBE else 1  # which are simulated side by side
    starts = np.resize(np.isinf(points.waits), length)
    starts[:: length // pieces] = True
    variances = np.resize(points.variances, length)
    waits = np.where(starts, series.shortest_step, np.resize(points.waits, length))
    substep, wall = _rounded(family.substep), _rounded(_MARGIN * np.abs(series.extent).max())
    if np.isfinite(substep):
        waits = _rounded(np.minimum(waits, _FORGOTTEN * substep))
    elif theta[family.at["force"]][1:].sum() <= 0 < theta[family.at["friction"]][0]:
        wall = np.inf  # this linear model cannot run away
    models, durations = family.models(theta[None, None]), waits.reshape(pieces, -1).copy()
    durations[:, 0] = _rounded(_SETTLING * waits.sum() / pieces)
    drives = np.resize(points.drives, length)  # zeros, if there is no driver
    z = paths(
        models, substep * _SUBSTEP, durations, drives.reshape(pieces, -1), np.zeros(2), wall, rng
    )[2].ravel()
    z -= np.median(z) if np.isinf(wall) else 0
    z += np.sqrt(theta[family.at["sigma"]] + variances) * rng.standard_normal(length)
    fields = z, starts, series.units, length, series.subsample, waits, np.sqrt(variances)
    times, origins = series.units.dt * np.cumsum(waits), np.zeros(starts.sum())
    simulated = Observations(*fields, times=times, origins=origins, driver_mean=series.driver_mean)
    return family.like(
        replace(simulated, drives=np.roll(drives, -1)) if len(points.drives) else simulated
    )


def _rounded(value: Any) -> Any:
    return 2 ** (np.round(_PER_OCTAVE * np.log2(value)) / _PER_OCTAVE)


@np.errstate(all="ignore")  # a model may be so wrong that its path overflows
def corrected(family: Family, peak: Peak, seed: Any) -> Correction:
    """`peak` is the filter's own estimate."""
    n, likelihood, identity = family.series.n, Likelihood(family), np.eye(len(peak.theta))
    free, length = family.free, max(_LONGER * n, _SHORTEST) // LANES * LANES
    free[family.at["baseline"]] = False
    # Columns of one standard error each, which also map a score to a step along them.
    root = np.linalg.cholesky(inverse(peak.information, free)[np.ix_(free, free)])
    errors, to_errors = identity[:, free] @ root, np.linalg.inv(root) @ identity[free]
    wanted = likelihood.slope(peak.theta[None]).scores[0].sum(axis=0) @ errors
    finest = np.where(free, np.diag(peak.information) ** -0.5 / 4, _FINEST)
    lattice = 2.0 ** np.floor(np.log2(finest))
    reach = _PROBE_SIZE * max(np.sqrt(n / _PROBE), 1) * np.linalg.norm(errors, axis=1) + lattice
    for at in family.at.values():
        reach[at] += _MOST_CHANGE * np.linalg.norm(peak.theta[at])

    def moved(theta: Array, shift: Array) -> Array:
        shift = shift / max(abs(shift / reach).max(), 1)
        return likelihood.moved(theta[None], shift[None])[0]

    def excess(theta: Array, length: int = _PROBE) -> tuple[Array, Array, Family]:
        """θ rounded, and how far from `peak` the filter would end on a series of that θ."""
        rounded = np.ceil(theta / lattice) * lattice  # upwards, so that D2 stays positive
        simulated = simulated_like(family, rounded, length, seed)
        slope = Likelihood(simulated).slope(simulated.widened(peak.theta, family)[None])
        score = family.widened(slope.scores[0].sum(axis=0), simulated)
        score *= 1 if np.isfinite(slope.value) else np.nan
        return np.where(free, rounded, theta), score @ errors * n / length - wanted, simulated

    theta, response = peak.theta, np.eye(len(wanted))
    for round_ in range(_MOST_ROUNDS):
        simulated: Any = None  # the series of the last round would nearly double the memory
        rounded, miss, simulated = excess(theta, length)
        if not np.isfinite(miss).all():
            return Correction(peak.theta, peak.covariance, family, False)
        theta = moved(rounded, -errors @ response @ miss)
        if np.linalg.norm(miss) < _MILD:
            break
        if round_ == 0:
            shifts = _PROBE_SIZE * np.sqrt(n / _PROBE) * np.r_[errors.T, -errors.T]
            probes = in_threads(lambda at: excess(at)[:2], [moved(theta, by) for by in shifts])
            places, misses = (np.split(np.array(rows), 2) for rows in zip(*probes, strict=True))
            apart = np.subtract(*places) @ to_errors.T
            response = np.linalg.lstsq(np.nan_to_num(np.subtract(*misses)), apart)[0].T
    response = identity + errors @ (response - np.eye(len(miss))) @ to_errors
    covariance = response @ peak.covariance @ response.T
    covariance *= 1 + n / length  # since the simulation scatters too
    return Correction(theta, covariance, simulated, bool(np.linalg.norm(miss) < 2 * _MILD))

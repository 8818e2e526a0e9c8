"""The exact fit of a linear process to many parts of a series at once."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.errors import root_slope
from numpy.typing import NDArray

from ..gaussian.family import Family
from ..gaussian.kalman import Kalman
from ..gaussian.options import Options
from ..gaussian.search import Likelihood, inverse
from ..gaussian.threads import one_blas_thread
from ..inputs.observations import Observations

SHORT_BIAS = 2  # on average the rate of a track comes out too large by this over its duration
_SLOWEST, _FASTEST = 1e-2, 3.0  # the rate, times the longest duration and times the mean step


@one_blas_thread()
@np.errstate(all="ignore")  # a part that is not bound has no centre
def fit_parts(series: Observations, options: Options, parts: list[NDArray], short: bool) -> Array:
    """[part; value or error; centre, rate, D2 or σ]

    A `short` track cannot show where it began in relation to its own centre. So it is taken to be
    in equilibrium, and the centre is integrated out, which halves the bias of the rate.
    """
    short, numbers = short and options.drift == 1, np.arange(len(parts))
    part, index = np.repeat(numbers, [len(samples) for samples in parts]), np.concatenate(parts)
    total: Any = partial(np.bincount, part)
    n, offset = total(), np.zeros(len(parts))
    if short:  # tracks may lie far apart
        offset, z = total(series.z[index]) / n, series.z.copy()
        z[index] -= offset[part]
        series = replace(series, z=z)
    series = replace(series, free=not options.drift)
    family, kalman = Family(series, options), Kalman(series, 1, parts=parts)
    _, z, waits, *_ = kalman.points
    joined = np.isfinite(waits)
    waits, moves = np.where(joined, [waits, np.diff(z, prepend=0)], 0)
    duration, square, mean = total(waits), total(moves**2) / total(joined), total(z) / n
    step = duration / total(joined)
    diffusion, theta = square / step / 4, np.zeros((len(parts), len(family.low)))
    rate = np.minimum(diffusion * n / total((z - mean[part]) ** 2), 1 / step) * options.drift
    # Free motion has no slope, and its entries for a centre and a rate mean nothing.
    at_constant, at_slope = family.at["drift"].start, family.at["drift"].stop - 1
    at_noise, at_diffusion = family.at["sigma"].start, family.at["diffusion"].start
    theta[:, at_slope], theta[:, at_noise], theta[:, at_diffusion] = -rate, square / 4, diffusion
    theta[:, at_constant] = total(moves) / duration + rate * mean
    entries = [at_constant, at_slope, at_diffusion, at_noise]
    if options.drift:
        family.low[at_slope] = -_FASTEST / np.median(step)
        family.high[at_slope] = -_SLOWEST / duration.max() if short else np.inf

    def log_error_of_centre(thetas: Array, which: NDArray) -> Array:
        """The logarithm of its error."""
        _, slope, diffusion, noise = np.moveaxis(thetas[..., entries], -1, 0)
        independent = 1 + (n[which, None] - 1) * np.tanh(-slope * step[which, None] / 2)
        return np.log(diffusion / -slope / independent + noise / n[which, None]) / 2

    likelihood = Likelihood(family, kalman=kalman, prior=log_error_of_centre if short else None)
    peak = likelihood.climb(theta, parts=numbers)[0]
    covariance = inverse(peak.information, np.broadcast_to(family.free, theta.shape))
    block = covariance[:, entries][:, :, entries]
    constant, slope, diffusion, noise = peak.theta[:, entries].T
    centre = np.where(slope < 0, -constant / slope, np.nan)
    errors = np.sqrt(block.diagonal(0, 1, 2))
    drift_variance = block[:, 0, 0] + centre * (2 * block[:, 0, 1] + centre * block[:, 1, 1])
    errors[:, 0] = np.sqrt(drift_variance) / -slope
    errors[:, 1] = np.hypot(errors[:, 1], SHORT_BIAS / duration)
    errors[:, 3] *= list(map(root_slope, np.sqrt(noise), errors[:, 3]))
    units = series.units
    values = np.c_[centre + offset + units.centre / units.scale, -slope, diffusion, np.sqrt(noise)]
    sizes = [units.scale, 1 / units.dt, units.scale**2 / units.dt, units.scale]
    return np.stack([values, errors], axis=1) * sizes

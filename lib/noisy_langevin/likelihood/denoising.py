"""The hidden path given the whole measured series."""

from typing import Any

import numpy as np

from .._compile import Array
from ..model import Model
from ..series import Series, is_single, prepare
from .filtering import backward, expectations, forward, noise_on, skipped, transposed
from .grid import lay_out
from .maximisation import chunks_of, extent


def denoise(y: Any, dt: float, model: Model) -> tuple[Any, Any]:
    """The mean and standard deviation of x(t) given all of y, missing samples included.

    Both are arrays as long as y, or lists of arrays if y is a list of trajectories.
    """
    if not isinstance(model, Model):
        raise ValueError(f"model must be a Model, such as fit.model, not {type(model).__name__}.")
    series = prepare(y, dt, model)
    mean, variance = _smooth(series, series.units.to_theta(model), len(model.drift))
    mean = series.units.centre + series.units.scale * mean
    sd = series.units.scale * np.sqrt(variance)
    if is_single(y):
        return mean, sd
    joins = np.cumsum([len(part) for part in y])[:-1]
    return np.split(mean, joins), np.split(sd, joins)


def _smooth(series: Series, theta: Array, n_drift: int) -> tuple[Array, Array]:
    grid = lay_out(theta, n_drift, extent(series))
    band, chain, noise = grid.band, grid.chain(theta), noise_on(grid.band.x, theta[0])
    chunks, records = chunks_of(series), np.empty(0)
    # Only the law at the start of each chunk is kept; the way back recomputes the rest.
    laws = np.zeros((len(chunks) + 1, len(band.x)))

    def filtered(index: int) -> Any:
        z, starts = series.z[chunks[index]], series.starts[chunks[index]]
        laws[index + 1] = laws[index]
        return forward(z, starts, band, chain, noise, laws[index + 1], records)

    for index in range(len(chunks) - 1):
        records = filtered(index).records
    moments, future = np.empty((2, len(series.z))), np.ones(len(band.x))
    for index in reversed(range(len(chunks))):
        sweep = filtered(index)
        backward(sweep, band, transposed(band, chain), future, np.zeros(len(chain)), 1.0)
        mass, first, second = expectations(sweep, band.x ** np.arange(3)[:, None])[:, 1:]
        mean, variance = first / mass, second / mass - (first / mass) ** 2
        # Where the noise is far below the spacing, the sample says more than the grid resolves.
        z, sigma = series.z[chunks[index]], np.sqrt(theta[0])
        sharp = (sigma < 0.2 * np.interp(z, band.x, np.gradient(band.x))) & ~skipped(sweep)
        mean[sharp] = np.clip(mean[sharp], z[sharp] - sigma, z[sharp] + sigma)
        variance[sharp] = theta[0]
        moments[:, chunks[index]] = mean, np.maximum(variance, 0)
    return moments[0], moments[1]

"""One-step prediction residuals: white, with unit variance, if the model is right."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._compile import Array
from ..model import Model
from ..series import Series, prepare
from .filtering import expectations, restarted, skipped
from .grid import Grid, lay_out
from .lanes import LANES
from .maximisation import Likelihood, chunks_of, extent
from .transitions import TILE, Band, sum_rows


@dataclass(frozen=True)
class Residuals:
    """Arrays over the samples, laid end to end. NaN where y is missing or has no past."""

    predicted: NDArray  # the mean of y given all earlier samples
    standardised: NDArray  # (y - predicted) / its predicted standard deviation
    kurtosis: NDArray  # what the model expects of standardised⁴
    outliers: NDArray[np.intp]  # samples that the model all but rules out; NaN above


def residuals(y: Any, dt: float, model: Model) -> Residuals:
    """Predict each sample of y from those before it."""
    series = prepare(y, dt, model)
    theta = series.units.to_theta(model)
    found = one_step(series, theta, lay_out(theta, len(model.drift), extent(series)))
    predicted = series.units.centre + series.units.scale * found.predicted.astype(float)
    return Residuals(predicted, found.standardised, found.kurtosis, found.outliers)


def one_step(series: Series, theta: Array, grid: Grid) -> Residuals:
    """The same in the units of θ, in single precision to spare memory."""
    chain, noise = grid.chain(theta), theta[0]
    powers = _next_powers(grid.band, chain)
    least = np.diff(grid.band.x).min() ** 2 / 12  # no prediction is sharper than the nodes
    table, wild = np.empty((3, len(series.z)), np.float32), np.empty(len(series.z), bool)

    def work(sweeps: Any) -> None:
        for sign, part, sweep in sweeps:
            if sign < 0:
                lead = part.stop - part.start
                continue
            mean, second, third, fourth = expectations(sweep, powers)[:, lead:-1]
            square = mean * mean
            hidden = np.maximum(second - square, least)
            fourth = fourth - 4 * third * mean + 6 * second * square - 3 * square * square
            chunk, variance = slice(part.start + lead, part.stop), hidden + noise
            wild[chunk] = skipped(sweep)[lead:]
            unusable = wild[chunk] | restarted(sweep)[lead:] | np.isnan(series.z[chunk])
            variance[unusable] = mean[unusable] = np.nan
            table[0, chunk], table[1, chunk] = mean, (series.z[chunk] - mean) / np.sqrt(variance)
            table[2, chunk] = (fourth + 6 * hidden * noise + 3 * noise**2) / variance**2

    Likelihood(series, chunks_of(series), grid).each_chunk(chain, noise, work)
    return Residuals(table[0], table[1], table[2], np.flatnonzero(wild))


def _next_powers(band: Band, chain: Array) -> Array:
    """The means of x to x⁴ one sample after each node."""
    tiles = chain[: -len(band.x)].reshape(-1, LANES, LANES)
    widths = band.stop_to - band.first_to
    to = band.x.reshape(-1, LANES)[np.arange(len(tiles)) - np.repeat(band.base // TILE, widths)]
    return sum_rows(band, np.einsum("tij,ktj->kti", tiles, to ** np.arange(1, 5)[:, None, None]))

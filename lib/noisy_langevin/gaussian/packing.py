"""Models in the form in which the compiled filter reads them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.series import Units

from ..physics.coordinates import Coordinates
from ..physics.parameters import CORRELATED, EXPOSURE, LOG_TIME
from .lanes import LANES, aligned
from .stepping import DIFFUSION, DRIFT, FRICTION, NOISE, Form

WHOLE = 1.0, 0.0, 0.0  # the layout of a curve that has one piece


class Models(NamedTuple):
    """Each array begins with the axes [batch, model]."""

    curves: Array  # [..., curve, piece, power], in the order of stepping.py
    instrument: Array  # the exposure, the variance of the correlated noise, and its time
    shifts: Array  # of the baseline's weights, from those that were taken off the series
    couplings: Array  # the driver's g and h; zero without one


def models_of(coordinates: Coordinates, thetas: Array) -> Models:
    """For the filter, from polynomial θ as [batch, model, entry]."""
    at = coordinates.at
    places = {DRIFT: coordinates.parts[0], DIFFUSION: at["diffusion"], NOISE: at["sigma"]}
    if "friction" in at:
        places[FRICTION] = at["friction"]
    powers = max(2, *(place.stop - place.start for place in places.values()))
    curves = np.zeros((*thetas.shape[:2], 4, 1, powers))
    for which, place in places.items():
        curves[:, :, which, 0, : place.stop - place.start] = thetas[..., place]
    instrument = thetas[..., EXPOSURE:].copy()
    instrument[..., LOG_TIME] = np.exp(instrument[..., LOG_TIME])
    return Models(curves, instrument, thetas[..., at["baseline"]], coordinates.couplings(thetas))


def given_model(model: Any, units: Units) -> Models:
    """A user's polynomial model for the filter, without its baseline."""
    coordinates = Coordinates.of(replace(model, baseline=None), units)
    return models_of(coordinates, coordinates.theta(model)[None, None])


def packed(
    models: Models, starts: Array, order: int, layout: tuple = WHOLE, **numbers: float
) -> tuple[Form, Array]:
    """Their form, and their rows as [batch, group of eight models, row and model]."""
    blurred, correlated = (bool(models.instrument[..., k].any()) for k in (EXPOSURE, CORRELATED))
    batches, count, _, pieces, powers = models.curves.shape
    # A sample sees x or else its mean over the exposure, never v, and any correlated noise.
    seen = (0.0 if blurred else 1.0, *[0.0] * (order - 1), *[1.0] * (correlated + blurred))
    floats: Any = {name: float(value) for name, value in numbers.items()}
    weights, driven = models.shifts.shape[2], bool(models.couplings.any())
    form = Form(seen, order, correlated, blurred, driven, weights, powers, pieces, layout, **floats)
    curves, groups = models.curves.reshape(batches, count, -1), -(-count // LANES)
    rows = np.concatenate(
        [models.instrument, starts, models.couplings, models.shifts, curves], axis=2
    )
    rows = rows.take(np.arange(groups * LANES), axis=1, mode="clip")
    rows = aligned(rows.reshape(batches, groups, LANES, -1).swapaxes(2, 3))
    return form, rows.reshape(batches, groups, -1)

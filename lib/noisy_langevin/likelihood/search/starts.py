"""Where the search for the maximum begins."""

from contextlib import nullcontext, suppress
from typing import Any

import numpy as np
from langevin_paper.compilation import Array, in_threads
from langevin_paper.minimisation import Objective, tuned_moments
from langevin_paper.variogram import rough_scales

from ...gaussian.maximum import rough_maximum
from ...gaussian.options import Options
from ...inputs.observations import Observations
from ...physics.model import Model
from ..filter.choice import Tabulated
from ..filter.chunks import long_chunks_for
from ..filter.process import Process
from .family import Shapes
from .maximisation import PILOT

_FAR = 4  # |z| beyond which the start measures how D2 grows
_FEW = 5  # far steps that do not yet show it
_LEAST_SHARE = 0.01  # keeps a rough estimate above zero
_RING_LAG = 4  # long enough to tell diffusion from noise


def rough_process(series: Observations) -> Process:
    """A process with a linear drift, or on a ring a constant one, that matches the increments."""
    drift, diffusion, noise = _on_ring(series) if series.period else _on_line(series)
    if series.errors is not None:
        noise = max(noise - np.mean(series.errors**2), _LEAST_SHARE * noise)
    model = Model(drift, diffusion)
    return Process(model.D1, model.D2, noise, 0.0, 0.0, 1.0)


def _on_line(series: Observations) -> tuple[list, list, float]:
    noise, variance, rate = rough_scales(series.without_spikes)
    # With a constant D2, the steps of a far excursion would pass for outliers.
    before, after = series.without_spikes.increments(1)
    far = np.minimum(abs(before), abs(after)) > _FAR
    growth = np.sum(((after - before)[far] / before[far]) ** 2) / 2 / (far.sum() + _FEW)
    return [0, -rate], [rate * variance, 0, growth], noise


def _on_ring(series: Observations) -> tuple[list, list, float]:
    """The mean of exp(iΔ) over a lag is exp(i D1 lag - σ² - D2 lag)."""
    means = []
    for lag in (1, _RING_LAG):
        before, after = series.increments(lag)
        means.append(np.exp(1j * (after - before)).sum() / max(len(after), 1))
    first, last = -np.log(np.clip(np.abs(means), _LEAST_SHARE, 1 - 1e-12))
    typical_D2 = np.clip((last - first) / (_RING_LAG - 1), _LEAST_SHARE * first, first)
    return [np.angle(means[0])], [typical_D2], first - typical_D2


def likeliest_start(family: Shapes, rough: Process, bins: Any, lags: Any) -> Array:
    """The rough process, the paper's fit or a linear one: whichever applies and does best."""
    series, options = family.series, family.options
    starts = [start_near(family, rough)]
    degrees = options.drift, options.diffusion
    if all(isinstance(degree, int) for degree in degrees) and not series.period:
        with suppress(ValueError) if bins is None and lags is None else nullcontext():
            moments = tuned_moments(series, bins, lags, degrees)
            minimum = Objective(moments, *degrees).levenberg_marquardt()
            if not minimum.on_bound:
                theta = np.pad(minimum.theta, (0, len(family.low) - len(minimum.theta)))
                starts.append(np.clip(theta, family.low, family.high))
    head = series.head(PILOT)
    plain = series.steps is None and options.drift != 0 and series.drives is None
    if not (plain or series.period):  # the others take the steps as even, x as bound and undriven
        linear = Shapes(head, Options(int(options.drift != 0)), family.quantiles)
        starts.append(family.nearest(linear.process(rough_maximum(linear).theta)))

    # The Gaussian filter is quick, and good enough to tell which is the best.
    judge, chunks = Tabulated(rough, head), long_chunks_for(rough, head)
    values = in_threads(lambda theta: judge.predict(family.process(theta), chunks), starts)
    best = starts[values.index(max(values))]
    process = family.process(best)
    if options.drift not in (0, 1, 2) and process.D2(np.array(series.extent)).min() < 0:
        # Wells can pass for roots of D2, and a search that begins among those hardly gets away.
        best = family.nearest(process._replace(diffusion=lambda z: process.typical_D2 + 0 * z))
    return family.with_instrument(best, Options(0))[0]


def start_near(family: Shapes, process: Process) -> Array:
    theta = family.nearest(process)
    if not family.process(theta).diffusion(np.zeros(1))[0] > 0:
        raise ValueError(
            "The start's D2 must be positive at the median of the series. Give another start, or "
            "functions for the diffusion that allow this."
        )
    return theta

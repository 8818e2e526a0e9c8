"""What this series cannot tell apart, and what the grid could not resolve."""

from collections.abc import Iterator

import numpy as np
from langevin_paper.findings import Finding
from langevin_paper.simulation import walls_around
from langevin_paper.stationary import reflected_law

from ...physics.curves import is_polynomial
from ...physics.model import Model
from ...physics.parameters import CORRELATED, EXPOSURE
from ...results.findings import advice
from ..filter.choice import Tabulated
from ..filter.chunks import memory_of_filter
from ..filter.grid import MAX_REFINE
from ..search.family import DENSITY
from ..search.maximisation import Maximum

_VAGUE_EXPOSURE = 0.15  # an error, as a share of the step, at which an exposure is not measured
_SLOW_NOISE = 0.2  # a correlation time, in relaxation times, at which noise passes for signal
_FAINT_NOISE = 0.05  # of the series' variance; so little noise cannot matter, however slow
_TWO_WELLS = 3  # the degree of a drift that has them
_SHARP = 4  # in spacings; noise below this does not hide where the nodes are
_BENT = 0.3  # how far D1 and D2 may bend across the width of a Gaussian filter


def check_instrument(maximum: Maximum, model: Model) -> Iterator[Finding]:
    """Effects that this series cannot tell from another."""
    family, theta = maximum.surface.family, maximum.theta
    errors = np.sqrt(np.diag(maximum.covariance))
    if errors[EXPOSURE] > _VAGUE_EXPOSURE * family.high[EXPOSURE] and errors[0] > 0:
        yield Finding(
            "blur or noise",
            "Blur and white noise cannot be told apart in this series: a longer exposure with a "
            "larger σ fits as well. Give one of them, with --exposure T or --sigma S.",
        )
    process, x = family.process(theta), maximum.surface.chains.grid.x
    law = reflected_law(x, process.D1(x), process.D2(x))
    rate = law @ abs(process.D2(x)) / (law @ x**2 - (law @ x) ** 2)
    if (
        process.correlation_time * rate > _SLOW_NOISE
        and theta[CORRELATED] + 2 * errors[CORRELATED] > _FAINT_NOISE
    ):
        yield Finding(
            "slow noise",
            f"The correlated noise lasts {model.correlation_time:.2g}, which is too slow to "
            "be told from the signal: x relaxes on a similar time. Part of either may have been "
            "taken for the other. Measure the noise on its own, if you can.",
        )


def check_walls(maximum: Maximum, model: Model) -> Iterator[Finding]:
    """Two wells can pass for two roots of D2. No small change to such a fit would show that."""
    family, process = maximum.surface.family, maximum.surface.family.process(maximum.theta)
    if not is_polynomial(model) or len(model.drift) > _TWO_WELLS:
        return
    walls = walls_around(Model(maximum.theta[family.parts[0]], maximum.theta[family.parts[1]]), 0)
    near = max(-walls.low, walls.high) < np.ptp(family.places)
    piled = max(walls.low_shape, walls.high_shape) < 1
    if near and piled and process.noise > process.typical_D2:
        options = {"drift_degree": _TWO_WELLS}
        yield Finding(
            "hidden wells",
            "In this fit x piles up against two roots of D2. Under the noise, two wells in the "
            f"drift would look much the same. Try {advice(options)}.",
            options,
        )


def check_filter(maximum: Maximum) -> Iterator[Finding]:
    """Where the work had to be bounded, and that may show in the result."""
    chains, family = maximum.surface.chains, maximum.surface.family
    process = family.process(maximum.theta)
    options = {"refine": min(2 * maximum.surface.refine, MAX_REFINE)}
    if isinstance(chains, Tabulated) and _bending(maximum) > _BENT:
        yield Finding(
            "approximate",
            "A grid of x that resolves every step would have been too large, so a Gaussian filter "
            "took its place. D1 or D2 bends too much for that to be exact, and may be biased. "
            "Lower the degrees, or allow a larger grid with refine in Python.",
            options,
        )
    noise = np.sqrt(process.noise + family.series.small_error**2)
    sharp = noise < _SHARP * chains.grid.spacing.min()
    if sharp and process.D2(np.array(family.series.extent)).min() < 0:
        yield Finding(
            "approximate",
            "Samples with almost no noise lie beyond a zero of D2, which the grid places only "
            "roughly. The errors may be too small. Compare with a larger refine in Python.",
            options,
        )


def _bending(maximum: Maximum) -> float:
    """How far the model is from a linear one, over the distance to which x is predicted."""
    family = maximum.surface.family
    process, series, x = family.process(maximum.theta), family.series, family.places
    long_step = np.quantile(np.diff(series.pairs[0]) if series.steps is None else series.steps, 0.9)
    diffusion = np.maximum(abs(process.D2(x)), process.typical_D2 / 10)
    width = np.minimum(np.sqrt(2 * diffusion * (memory_of_filter(process, series) + long_step)), 1)
    below, above = x - width, x + width
    tilt = abs(process.diffusion(above) - process.diffusion(below)) / 2
    bend = abs(process.drift(above) + process.drift(below) - 2 * process.D1(x)) * width
    return float(DENSITY @ np.nan_to_num(np.minimum((tilt + bend) / diffusion, 1), nan=1))

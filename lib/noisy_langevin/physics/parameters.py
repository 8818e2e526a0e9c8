"""Each parameter of a model, described once.

The map between a model and θ, the bounds of a search, the errors, the printed units and the JSON
all follow from these tables. θ lists the parameters in their order, for z = (x - centre) / scale
and with time counted in samples. An *optional* parameter has a place in θ only if its model has it.
"""

from collections.abc import Callable, Collection
from typing import Any, Literal, NamedTuple

import numpy as np

_FASTEST_NOISE = 0.3  # in short steps; with a shorter memory, noise is white
_SLOWEST_NOISE = 0.1  # of the record
_MOST_PUSH, _MOST_ACTIVITY = 1e3, 20.0  # at the driver's extreme: of z in a step, and of log D2


class Parameter(NamedTuple):
    """The functions take a series, and give numbers in the units of θ."""

    name: str  # of the model's attribute, and of its key in JSON
    length: int  # the powers of x and of t in its unit
    time: int
    # What θ holds: the number, its square or its logarithm; or the weights of a curve or baseline.
    # A noise level is fitted as its square, which keeps zero an ordinary point. A coupling is a
    # number of either sign, for each unit of the driver.
    form: Literal["number", "square", "log", "curve", "baseline", "coupling"]
    bounds: Callable[[Any], tuple] = lambda series: (-np.inf, np.inf)
    starts: Callable[[Any], tuple] = lambda series: ()  # to try, once the rest is roughly fitted
    vague: Callable[[Any], float] = lambda series: np.inf  # its error where the data say nothing
    size: Callable[[Any], Any] = lambda series: 1.0  # 1 over the largest value that it multiplies
    optional: bool = False


def _not_negative(series: Any) -> tuple:
    return 0, np.inf


def _memories(series: Any) -> tuple:
    return np.log(_FASTEST_NOISE * series.short_step), np.log(_SLOWEST_NOISE * series.duration)


def _coupling(name: str, length: int, time: int, most: float) -> Parameter:
    return Parameter(
        name,
        length,
        time,
        form="coupling",
        bounds=lambda series: (-most / series.largest_drive, most / series.largest_drive),
        size=lambda series: 1 / series.largest_drive,
        optional=True,
    )


def with_only(table: tuple[Parameter, ...], optional: Collection[str]) -> tuple[Parameter, ...]:
    return tuple(entry for entry in table if not entry.optional or entry.name in optional)


DRIVER = "driver_drift", "driver_diffusion"
SIGMA = Parameter("sigma", 1, 0, "square", _not_negative)
# A polynomial that is added to σ². In a fit it is zero at the median, where σ then holds.
GROWTH = Parameter("noise_growth", 2, 0, "curve", optional=True)
LEAST_NOISE = 1e-4  # the share of σ² below which that sum never falls
BASELINE = Parameter("baseline", 1, 0, "baseline", size=lambda series: 1 / series.largest_slopes)
_ACTIVITY = _coupling("driver_diffusion", 0, 0, _MOST_ACTIVITY)
INSTRUMENT = (
    Parameter(
        "exposure",
        length=0,
        time=1,
        form="number",
        bounds=lambda series: (0, series.shortest_step),
        starts=lambda series: (series.shortest_step / 2, series.shortest_step),
        vague=lambda series: series.shortest_step / np.sqrt(12),
    ),
    Parameter("correlated_sigma", 1, 0, "square", _not_negative),
    Parameter(
        "correlation_time",
        length=0,
        time=1,
        form="log",
        bounds=_memories,
        starts=lambda series: tuple(np.log([2, 0.6, 10])),
        vague=lambda series: 2.0,
    ),
)
FIRST_ORDER = (
    SIGMA,
    Parameter("drift", 1, -1, "curve"),
    Parameter("diffusion", 2, -1, "curve"),
    GROWTH,
    BASELINE,
    _coupling("driver_drift", 1, -1, _MOST_PUSH),
    _ACTIVITY,
    *INSTRUMENT,
)
SECOND_ORDER = (
    Parameter("force", 1, -2, "curve"),
    Parameter("friction", 0, -1, "curve"),
    Parameter("diffusion", 2, -3, "number"),
    SIGMA,
    BASELINE,
    _coupling("driver_drift", 1, -2, _MOST_PUSH),
    _ACTIVITY,
    *INSTRUMENT,
)
EXPOSURE, CORRELATED, LOG_TIME = range(-len(INSTRUMENT), 0)  # where the instrument is in any θ

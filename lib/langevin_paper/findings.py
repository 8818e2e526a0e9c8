"""Reasons not to trust a fit, whatever its method. fitting.py adds those of the paper's own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compilation import Array
from .memory import memory_of
from .model import Model
from .series import MIN_SAMPLES, SUBSAMPLE, Series
from .stationary import reflected_law

ALARM = 0.003  # the share of sound fits on which one test raises a false alarm
VAGUE = 0.3  # a relative error beyond which a number is hardly measured
NOT_CONVERGED = "not converged"
_NAMED = 5  # outliers
_SHORT = 10 * MIN_SAMPLES  # with fewer samples, the errors are far from Gaussian
_FEWEST_RELAXATIONS = int(2 / VAGUE**2)  # which fix a rate to that relative error
# Samples are nearly independent above the fastest rate of relaxation per sample, or above the
# fast one if that rate times the relative error of D2 is loose.
_FASTEST_RATE, _FAST_RATE, _LOOSE = 2.5, 0.3, 0.2
# That rate is a mean over nodes, to which a small share of the law is spread evenly.
_NODES, _EVEN_SHARE, _CORE = 400, 0.001, (0.02, 0.98)
_NUDGE = 1e-9  # of θ, for a finite difference


@dataclass(frozen=True)
class Finding:
    """What was seen and what to do, in a `text`. `options` are the arguments to try next."""

    kind: str
    text: str
    options: dict[str, Any] = field(default_factory=dict)
    samples: list[int] = field(default_factory=list)  # those that the text names, counted from 0


def sample_name(index: int) -> str:
    return f"sample {index}"


def report_outliers(samples: NDArray[np.intp]) -> Iterator[Finding]:
    if not len(samples):
        return
    count = "1 outlier was" if len(samples) == 1 else f"{len(samples):,} outliers were"
    named = [int(sample) for sample in samples[:_NAMED]]
    where = "; ".join(map(sample_name, named)) + "; ..." * (len(samples) > _NAMED)
    text = (
        f"{count} left out of the fit (at {where}). If they are glitches, mark them as missing; "
        "if they are real jumps, a Langevin model does not describe them."
    )
    yield Finding("outliers", text, samples=named)


def check_search(
    series: Series, converged: bool, misfits: list[Finding], limits: list[Finding]
) -> Iterator[Finding]:
    """All the findings of a fit, given its method's own `misfits` and what `limits` its numbers."""
    if not converged:
        yield Finding(
            NOT_CONVERGED,
            "The fit did not converge, so its values and errors may be far off. Try lower degrees, "
            "another start or another method.",
        )
    yield from misfits
    if series.n < _SHORT:  # which is then the cause of any other limit too
        short = (
            f"The record is short ({series.n} samples): the errors are rough, and the checks "
            "would miss a misfit. Use a longer record or several together, and low degrees."
        )
        text = " ".join([short, *(limit.text for limit in limits)])
        limits = [Finding("few samples", text, limits[0].options if limits else {})]
    yield from limits


def check_time_scale(
    series: Series, model: Model, covariance: Array, slopes: Callable
) -> Iterator[Finding]:
    """Whether the process relaxes slowly enough for the step, and fast enough for the record.

    `covariance` is that of θ. `slopes(0, x)` and `slopes(1, x)` are ∂D1/∂θ and ∂D2/∂θ at each x.
    """
    units = series.units
    rate, error = _relaxation_rate(series, model, covariance, slopes)
    (slope,) = slopes(1, np.array([units.centre]))
    looseness = np.sqrt(abs(slope @ covariance @ slope)) / model.D2(units.centre)
    confining = callable(model.drift) or len(model.drift) > 1
    fast = rate > _FASTEST_RATE or (rate > _FAST_RATE and rate * looseness > _LOOSE)
    if fast or _is_white(series):
        yield Finding(
            "independent samples",
            "Successive samples are nearly independent, so the process can hardly be told from "
            "the measurement noise, and the errors are too small. Sample faster, or thin less.",
        )
    elif confining and (rate * series.duration < _FEWEST_RELAXATIONS or rate < 2 * error):
        yield Finding(
            "random walk",
            "The record is too short, or too near a random walk, to fix the drift: the rate "
            f"of return is {rate / units.dt:.2g} ± {error / units.dt:.2g} per unit time.",
        )


def _is_white(series: Series) -> bool:
    """Then a fit may find any rate at all. The first samples settle most series quickly."""
    for z in (series.z[: SUBSAMPLE // 10], series.z):
        z = np.clip(z, *np.quantile(series.subsample, _CORE))
        z = z[~np.isnan(z)]
        if len(z) and memory_of(z - z.mean()).chance < ALARM:
            return False
    return True


def _relaxation_rate(series: Series, model: Model, covariance: Array, slopes: Callable) -> tuple:
    """-<D1 g>/<x g> for each sample, and its error. Here g is x with its tails clipped.

    It is positive for any stationary process, since <D1 g> = -<D2 g'>.
    """
    units = series.units
    low, high = np.quantile(series.subsample, [_EVEN_SHARE, 1 - _EVEN_SHARE])
    z = np.linspace(low, high, _NODES)
    x, clipped = units.centre + units.scale * z, np.clip(z, *np.quantile(series.subsample, _CORE))

    def rate(drift: Array, diffusion: Array) -> float:
        law = reflected_law(z, drift, diffusion / units.scale)
        mass = (1 - _EVEN_SHARE) * law + _EVEN_SHARE / len(z)
        g = clipped - mass @ clipped
        return -(mass @ (drift * g)) / (mass @ (z * g)) * units.dt / units.scale

    # The law moves with θ too. Held fixed, it would make the rate of narrow wells seem unknown.
    functions = np.nan_to_num([model.D1(x), model.D2(x)], posinf=0, neginf=0)
    changes = np.nan_to_num([slopes(which, x).T for which in (0, 1)], posinf=0, neginf=0)
    value = rate(*functions)
    nudged = [rate(*(functions + _NUDGE * change)) for change in changes.swapaxes(0, 1)]
    gradient = (np.array(nudged) - value) / _NUDGE
    return value, np.sqrt(abs(gradient @ covariance @ gradient))

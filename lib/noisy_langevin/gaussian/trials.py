"""Trial fits with more of the instrument, for a model of either order."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.findings import ALARM, Finding
from langevin_paper.memory import Memory, memory_of
from numpy.typing import NDArray

from ..results.findings import advice
from .family import Family
from .maximum import climbed
from .residuals import Prediction
from .search import NEAR

UNEXPLAINED = 0.3  # an option that leaves more of the memory than this does not explain it
LEAST_GAIN = 3.5  # by which a trial fit confirms an alarm
_TRIAL_GAIN, _TRIAL_SAMPLES = 100, (10_000, 200_000)  # a trial fit needs a gain of about that much
_SEEN = {
    "drift shape": "The drift has a shape that the model lacks.",
    "diffusion shape": "The diffusion varies with x in a way that the model lacks.",
    "force shape": "The force has a shape that the model lacks.",
    "friction shape": "The friction has a shape that the model lacks.",
    "blur": "The series is smoother than the model allows, as when an exposure blurs it.",
    "correlated noise": "The residuals are correlated, as they are under correlated measurement "
    "noise.",
    "inertia": "The residuals are correlated, and a trial shows that inertia explains it.",
}


class Remedy(NamedTuple):
    gain: float  # in log L
    kind: str
    options: dict[str, Any]
    left: float  # the share of the residuals' memory that it would leave
    seen: str = ""  # in place of the usual words for its kind

    def finding(self, more: str = "") -> Finding:
        remedy = f" Try {advice(self.options)}." if self.options else ""
        return Finding(self.kind, f"{self.seen or _SEEN[self.kind]}{remedy}{more}", self.options)


def try_instruments(
    family: Family, trial: Callable[..., Prediction], blur: float, memory: Memory
) -> Iterator[Remedy]:
    """Each effect that the residuals hint at is fitted, on enough samples to show its gain.

    `trial(count, **options)` fits the first samples. `blur` is the gain that an exposure promises.
    """
    options, n = family.options, family.series.n
    effects: list[tuple[str, dict, dict]] = []  # the kind, and its options for a user and a trial
    if not options.exposure and (blur or memory.chance < ALARM):
        effects.append(("blur", {"exposure": "fit"}, {"exposure": "fit"}))
    if not options.correlated and memory.chance < ALARM:
        effects.append(("correlated noise", {"noise": "correlated"}, {"correlated": True}))
    count = trial_count(n, max(memory.gain, blur))
    before = trial(count).value if effects else 0.0
    for kind, named, more in effects:
        after = trial(count, **more)
        if (gain := after.value - before) > LEAST_GAIN:
            left = memory_left(after.residuals.standardised, n / count, memory)
            yield Remedy(gain * n / count, kind, named, left)


def gaussian_trial(family: Family, theta: Array, count: int, **more: Any) -> Prediction:
    wider = family.like(family.series.head(count), **more)
    return wider.predicted(climbed(wider, wider.with_instrument(theta, family.options), NEAR).theta)


def trial_count(n: int, gain: float) -> int:
    return min(int(np.clip(n * _TRIAL_GAIN / max(gain, 1), *_TRIAL_SAMPLES)), n)


def memory_left(residuals: NDArray, more: float, memory: Memory) -> float:
    """The share of the memory that a trial leaves. The series has `more` times its samples."""
    rest = memory_of(residuals)
    return rest.gain * more / max(memory.gain, 1) if rest.chance < ALARM else 0

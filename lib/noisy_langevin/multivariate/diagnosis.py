"""The reasons not to trust a fit. All is in standardised units, with time counted in steps."""

from collections.abc import Callable, Iterator

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.findings import VAGUE, Finding
from scipy.special import stdtrit

from .equations import Solution
from .model import Model, fastest_rate, jackknife

_FALSE_ALARMS = 0.005  # of each test, on series that the model describes
_COARSE = 0.2  # dt in relaxation times, at which D2 is off by up to about 5%
_NEGATIVE = 4  # standard errors below zero, for an eigenvalue of D2
_NEGATIVE_SHARE = 0.02  # of the points
_MISFITS = {
    "memory": "The residuals are correlated in time, so the estimates are biased. The noise is not "
    "white, or the process has inertia or a hidden variable. Add that variable, or thin the series "
    "beyond its memory.",
    "drift shape": "The drift has a shape that the model lacks. Raise the drift degree.",
    "diffusion shape": "D2 varies in a way that the model lacks. Raise the diffusion degree.",
}


def diagnose(solutions: list[Solution], models: list[Model], x: Array) -> Iterator[Finding]:
    """The lists hold the fit itself, and then its replicas."""
    rate = fastest_rate(models[0], x)
    # A fit to too little data has a steep drift by chance, and so a rate with a large error.
    if rate > _COARSE and rate > 2 * jackknife(lambda m: fastest_rate(m, x), models)[1]:
        yield Finding(
            "coarse sampling",
            f"The sampling is coarse: a step lasts {rate:.2g} relaxation times or more, and D1 and "
            "D2 are biased. Sample faster, or thin less.",
        )
    drift, drift_error = jackknife(lambda model: model.D1(x), models)
    diffusion, diffusion_error = jackknife(lambda model: model.D2(x), models)
    # The equations are wrong by about this much, which a long, clean series could reveal.
    slack = rate**2 * abs(diffusion).mean(axis=0).max() / 3

    excess = {
        "memory": _excess(lambda s: s.memory, solutions, rate * slack),
        "drift shape": _excess(lambda s: s.drift_shape, solutions, rate * slack),
        "diffusion shape": _excess(lambda s: s.diffusion_shape, solutions, slack),
    }
    if (negative := np.diag(solutions[0].noise) < 0).any():  # smoother than a Langevin process
        by_noise = _excess(lambda s: np.diag(s.noise)[negative], solutions, slack)
        excess["memory"] = max(excess["memory"], by_noise)
    # One flaw can fail several tests, so only the clearest failure is named.
    if excess[worst := max(excess, key=lambda name: excess[name])] > 1:
        name = worst.removesuffix(" shape")
        higher = {f"{name}_degree": getattr(models[0], name).degree + 1} if name != worst else {}
        yield Finding(worst, _MISFITS[worst], higher)

    least, error = jackknife(lambda model: model.eigendirections(x)[0][:, 0], models)
    if (share := np.mean(least < -_NEGATIVE * error)) > _NEGATIVE_SHARE:
        yield Finding(
            "negative diffusion",
            f"D2 has a negative eigenvalue, beyond its error, for {share:.0%} of the data. No "
            "process has that. Try other degrees.",
        )
    norm = np.linalg.norm
    vague = norm(diffusion_error) / norm(diffusion)
    if models[0].drift.degree:  # a constant drift may well be zero
        vague = max(vague, *norm(drift_error, axis=0) / norm(drift, axis=0))
    if not vague < VAGUE:
        yield Finding(
            "little data",
            f"There is too little data for these degrees: D1 or D2 is uncertain by {vague:.0%}. "
            "Use a longer record or lower degrees. Remove any trend, and any component that is "
            "only noise.",
        )


def _excess(means: Callable, solutions: list[Solution], slack: float) -> float:
    """The largest of several means that should vanish, over the most that chance allows."""
    value, error = jackknife(means, solutions)
    limit = stdtrit(len(solutions) - 3, 1 - _FALSE_ALARMS / 2 / value.size)
    return float(np.max(abs(value) / np.hypot(limit * error, slack)))

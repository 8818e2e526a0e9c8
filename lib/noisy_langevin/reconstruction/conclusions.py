"""What a table of fits to parts of a series shows, in a sentence."""

from statistics import NormalDist

import numpy as np
import pandas as pd
from langevin_paper.compilation import Array
from langevin_paper.findings import ALARM
from numpy.typing import NDArray
from scipy.special import chdtrc

from ..results.numbers import with_error

# The columns of a table, in words.
FIRST_ORDER = {
    "centre": "the centre",
    "rate": "the restoring rate",
    "diffusion": "D2",
    "sigma": "σ",
}
WITH_INERTIA = FIRST_ORDER | {"rate": "the friction", "frequency": "the frequency"}
_SURE = NormalDist().inv_cdf(1 - ALARM / 2)  # in standard errors
_ROUGH = 1.5  # the errors of a short track may be too small by this factor
_LEAST_CHANCE = 0.5  # of the larger error; the difference of two errors is itself only rough
_MOST_SHRUNK = 2  # the factor by which chance may lower an estimate, and its error with it
_LEAST_TRUE = 0.1  # the share of a rate that is taken as true, however short the tracks
_TOO_FEW = "Too few parts are measured well enough for a conclusion."


def _quantities(table: pd.DataFrame, *left_out: str) -> dict[str, str]:
    known = WITH_INERTIA if "frequency" in table else FIRST_ORDER
    return {name: words for name, words in known.items() if name not in left_out}


def _measured(table: pd.DataFrame, name: str) -> tuple[NDArray, Array, Array]:
    """Which rows have this quantity with an error, and those values and errors."""
    rows = (table[f"{name}_error"] > 0).to_numpy()
    return rows, table[name].to_numpy()[rows], table[f"{name}_error"].to_numpy()[rows]


def conclude_windows(table: pd.DataFrame, times: Array) -> str:
    """A weighted straight line in time, through σ and the logarithms of the rate and D2."""
    changes, steady = [], []
    for name, quantity in _quantities(table, "centre").items():
        rows, values, errors = _measured(table, name)
        if rows.sum() < 2:
            continue
        words = quantity
        if name != "sigma" and values.min() > 0:
            values, errors, words = np.log(values), errors / values, f"the logarithm of {words}"
        t, weights = times[rows] - np.average(times[rows], weights=errors**-2), errors**-2
        slope, error = weights @ (t * values) / (weights @ t**2), (weights @ t**2) ** -0.5
        scatter = weights @ (values - np.average(values, weights=weights) - slope * t) ** 2
        said = f"{words} has a slope of {' '.join(with_error(slope, error))} per unit time"
        if abs(slope) > _SURE * error:
            changes.append(f"{quantity} {'rises' if slope > 0 else 'falls'} ({said})")
        elif len(t) > 2 and chdtrc(len(t) - 2, scatter / _ROUGH) < ALARM:
            changes.append(f"{quantity} varies, though not steadily ({said})")
        else:
            steady.append(said)
    if not changes + steady:
        return _TOO_FEW
    rest = f"{'; '.join(steady)}."
    if not changes:
        return f"Nothing changes beyond its errors: {rest}"
    said = f"Over time, {', and '.join(changes)}."
    return f"{said} No change shows in the rest: {rest}" if steady else said


def conclude_tracks(table: pd.DataFrame, bias: float) -> str:
    """The spread of the estimates, less the part that their errors account for."""
    differences = []
    for name, words in _quantities(table).items():
        rows, values, errors = _measured(table, name)
        if rows.sum() < 2:
            continue
        # A low estimate has a small error too, so the typical error for its length has a say.
        count = table.n.to_numpy()[rows]
        errors = np.hypot(errors, np.median(errors * np.sqrt(count)) / np.sqrt(count)) / np.sqrt(2)
        if name == "centre":  # whose error is too small as far as the rate is mere bias
            errors /= max(1 - bias / table.rate.median(), _LEAST_TRUE)
        middle = np.average(values, weights=errors**-2)
        square = np.sum(((values - middle) / errors) ** 2)
        if chdtrc(len(values) - 1, square / _ROUGH) < ALARM:
            spread = np.sqrt(max(values.var(ddof=1) - np.median(errors) ** 2, 0))
            differences.append(f"{words} (by {spread:.2g} about a mean of {values.mean():.3g})")
    if table.diffusion.count() < 2:
        return _TOO_FEW
    said = "The tracks do not differ beyond their errors."
    if differences:
        said = f"Beyond their errors, the tracks differ in {', and in '.join(differences)}."
    if not (bias and table.rate.count()):
        return said
    return (
        f"{said} The median rate is {table.rate.median():.3g}. A short track overstates its rate: "
        f"at the usual duration here, by about {bias:.2g} on average, and less in the median."
    )


def shifts_of(values: Array, errors: Array, value: float, error: float) -> Array:
    """How far other estimates from the same data lie from this one; or 0 if chance explains it.

    They share its samples, so only the difference of the two variances is chance (Hausman's test).
    """
    with np.errstate(all="ignore"):  # an estimate that is low by chance has too small an error
        errors = errors * np.fmin(np.fmax(abs(value / values), 1), _MOST_SHRUNK)
    least = _LEAST_CHANCE * np.maximum(errors, error)
    chance = np.maximum(np.sqrt(abs(errors**2 - error**2)), least)
    return np.where(abs(values - value) > _SURE * chance, abs(values - value), 0.0)


def conclude_steps(table: pd.DataFrame, steps: NDArray, too_long: NDArray) -> str:
    """For each quantity, its largest shift beyond chance from the shortest step."""
    rest = (
        f" The steps from {steps[too_long][0]} on are too long to judge." if too_long.any() else ""
    )
    table, steps, sentences, moved = table[~too_long], steps[~too_long], [], False
    for name, words in _quantities(table, "centre").items():
        rows, values, errors = _measured(table, name)
        if rows.sum() < 2:
            continue
        shifts = shifts_of(values, errors, values[0], errors[0])
        if shifts.any():
            k, moved = shifts.argmax(), True
            said = f"moves from {values[0]:.3g} to {values[k]:.3g} at one sample in"
            sentences.append(f"{words} {said} {steps[rows][k]}")
        else:
            said = f"between {table[name].min():.3g} and {table[name].max():.3g}"
            sentences.append(f"{words} stays {said}, which its errors allow")
    if not sentences:
        return _TOO_FEW + rest
    opening = f"No estimate moves beyond its errors up to one sample in {steps[-1]}"
    return f"{'The step matters' if moved else opening}: {'; '.join(sentences)}.{rest}"

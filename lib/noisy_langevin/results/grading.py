"""The size of a misfit and the systematic errors, as they are printed.

A fit's `assessment` may have the keys "validation" and "systematic", as in docs/reference.md.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .numbers import Quantity, unit, with_error

# The mismatch of the variogram and the gap between distributions, up to which a grade is given.
CLOSE, _ROUGH = (0.1, 0.05), (0.5, 0.15)
_WEAK = 2 * CLOSE[0]  # what chance allows at the best lag, if a misfit could well go unseen
_DAY = 86400  # seconds
# The name of each summary, and its powers of length and time; then what differs with inertia.
_SUMMARIES = {"rate": ("mean rate", 0, -1), "diffusion": ("mean D2", 2, -1), "sigma": ("σ", 1, 0)}
_WITH_INERTIA = {"rate": ("mean friction", 0, -1), "diffusion": ("mean D2", 2, -3)}
_WITH_INERTIA |= {"frequency": ("angular frequency", 0, -1)}


def grade_of(mismatch: float, gap: float) -> str:
    for grade, limits in (("close", CLOSE), ("rough", _ROUGH)):
        if mismatch <= limits[0] and gap <= limits[1]:
            return grade
    return "poor"


def in_words(check: dict[str, Any], fit: Any) -> str:
    grade, holds = check["grade"].capitalize(), check["holds"]
    if "reason" in check:
        return f"{grade}. The model cannot be simulated. {check['reason']}."

    def time(lag: float) -> str:
        its_unit = fit.source.get("time_unit") or ""
        lag, its_unit = (lag / _DAY, "d") if its_unit == "s" and lag >= _DAY else (lag, its_unit)
        return f"{_two_digits(lag)} {its_unit}".rstrip()

    stretch = "at no time scale"
    if holds:
        low, high = map(time, holds)
        stretch = f"from {low} to {high}" if low != high else f"at a lag of {low} only"
    if check["grade"] == "close":
        chance = " to ".join(dict.fromkeys(map(_size, check["chance"]))) + ", depending on the lag"
        if check["chance"][0] > _WEAK:
            return f"{grade} {stretch}, but the check is weak: chance alone allows {chance}."
        within = f"within {_size(check['mismatch'])}, {stretch}"
        return f"{grade}. The model reproduces the series {within}, apart from chance ({chance})."
    misses = []
    if check["mismatch"] > CLOSE[0]:
        lag = time(check["worst_lag"])
        misses.append(f"the mean square change over a time of {lag}, by {_size(check['mismatch'])}")
    if check["gap"] > CLOSE[1]:
        points = f"{100 * check['gap']:.0f} percentage points"
        misses.append(f"the distribution of the readings or of their changes, by {points}")
    missed = ", and ".join(misses)
    return f"{grade}. The model misses {missed}. The mean square change agrees {stretch}."


def _size(excess: float) -> str:
    """Of a factor of 1 + excess, rounded up."""
    if excess < 1:
        return f"{max(np.ceil(100 * excess), 1):.0f}%"
    return f"a factor of {_two_digits(1 + excess)}"


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def with_both_errors(fit: Any) -> Iterator[Quantity]:
    names = _SUMMARIES | (_WITH_INERTIA if "force_degree" in fit.settings else {})
    for key, row in fit.assessment.get("systematic", {}).items():
        name, *powers = names[key]
        value, error, shift = row["value"], row["error"], row["systematic"]
        digits, first = with_error(value, error)
        shown = digits, f"{first} {with_error(value, shift)[1]}"
        note = f"systematic from {row['cause']}" if shift else ""
        yield Quantity(name, value, error, unit(fit, *powers), note, shown)

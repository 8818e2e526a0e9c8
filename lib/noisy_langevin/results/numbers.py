"""A number as one would quote it: with its error, its unit, and no more digits than count."""

from typing import Any, NamedTuple

import numpy as np

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
Row = tuple[str, ...]  # a name, a value, its error, and a unit or remark
_DIGITS = 6, 16  # of a number that has no error, and the most that a float holds
_PLAIN = range(-3, 5)  # powers of ten that are written without an exponent


class Quantity(NamedTuple):
    """A line of a printed fit, and of its table."""

    name: str
    value: float
    error: float
    unit: str = ""
    note: str = ""
    shown: tuple[str, str] | None = None  # in place of the value and its error

    def row(self) -> Row:
        remark = f"{self.unit} ({self.note})" if self.note else self.unit
        return self.name, *(self.shown or with_error(self.value, self.error)), remark


def given(
    name: str, value: float, its_unit: str, note: str = "", digits: int = 12, origin: str = "given"
) -> Quantity:
    return Quantity(name, value, 0.0, its_unit, note, (f"{value:z.{digits}g}", f"({origin})"))


def absent(name: str, reason: str) -> Quantity:
    return Quantity(name, np.nan, np.nan, "", reason, ("none", ""))


def with_error(value: float, error: float, step: float = np.inf) -> tuple[str, str]:
    """Both end at the error's second digit, or at the first of `step` if that is finer."""
    if not (0 < error < np.inf and np.isfinite(value)):
        return f"{value:.{_DIGITS[0]}g}", f"± {error:g}"
    first = place(max(abs(value), error))
    last = max(place(min(error / 10, step or np.inf)), first + 1 - _DIGITS[1])
    power = 0 if first in _PLAIN or last <= 0 < first else first
    suffix = f"e{power:+03d}" if power else ""
    value_text, error_text = (
        f"{round(number, -last) / 10.0**power:z.{max(power - last, 0)}f}{suffix}"
        for number in (float(value), float(error))
    )
    return value_text, f"± {error_text}"


def rough(value: float) -> str:
    return with_error(value, value)[0]


def place(number: float) -> int:
    """The power of ten of the first digit."""
    return int(np.floor(np.log10(number)))


def unit(fit: Any, length: int, time: int = 0) -> str:
    """The unit of x^length t^time, if any of it is known. [x] or [t] stands for the rest."""
    powers = (fit.source.get("unit"), "[x]", length), (fit.source.get("time_unit"), "[t]", time)
    if not any(name and power for name, _, power in powers):
        return ""
    above: list[str] = []
    below: list[str] = []
    for name, unknown, power in powers:
        if name and not name.isalpha() and (length, time) not in ((1, 0), (0, 1)):
            name = f"({name})"
        if power:
            (above if power > 0 else below).append(raised(name or unknown, abs(power)))
    divisor = f"({' '.join(below)})" if len(below) > 1 else "".join(below)
    return (" ".join(above) or "1") + (f"/{divisor}" if divisor else "")


def raised(base: str, power: int) -> str:
    return base if power == 1 else base + "".join(SUPERSCRIPTS[int(digit)] for digit in str(power))

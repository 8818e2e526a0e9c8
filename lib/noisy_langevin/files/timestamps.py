"""From time stamps to an even step with absent rows as gaps, or else to uneven times."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from .._compile import Array
from ..series import MAX_SAMPLES
from .layout import CLOCK

# Uneven stamps lie on a lattice too, that of their last digit, but leave it almost empty. What
# sets them apart from a regular record with pauses is how often they pause.
_PAUSE = 30  # in slots of the lattice
_MOST_PAUSES = 0.1  # as a share of the steps
_MOST_SLOTS = 1000  # for each row, to spare memory


@dataclass(frozen=True)
class Sampling:
    dt: float
    slots: NDArray[np.int64] | pd.RangeIndex  # the sample number of each row
    notes: list[str]
    times: Array | None = None  # of the samples, if they are uneven; dt is then the median step

    def all_times(self) -> Array:
        """The time of each sample, even or not."""
        return self.dt * np.arange(self.slots.max() + 1.0) if self.times is None else self.times

    def place(self, values: Array) -> Array:
        """From [column, row] to [column, sample]."""
        if self.slots[-1] == values.shape[1] - 1:  # no row is absent, and the order is right
            return values
        placed = np.full((len(values), self.slots.max() + 1), np.nan)
        placed[:, self.slots] = values
        return placed


def from_dates(text: pd.Series, date_format: str | None) -> Sampling:
    """Sampling in seconds. Where day and month could be swapped, the stamps' order decides."""
    lines = text.index
    if date_format is None and text.iloc[:100].str.fullmatch(CLOCK).all():
        parts = text.str.split(":", expand=True).apply(pd.to_numeric, errors="coerce")
        if parts.shape[1] == 2 and "." not in text.iloc[0]:
            raise ValueError(
                f"{text.iloc[0]!r} may be hours or minutes. Give --date-format %H:%M or %M:%S."
            )
        seconds = parts.to_numpy(dtype=float) @ 60.0 ** np.arange(parts.shape[1])[::-1]
        return from_numbers(np.unwrap(seconds, period=86400 if parts.shape[1] > 2 else 3600), lines)

    iso = date_format is None and text.iloc[0][:4].isdigit()
    if not iso:  # whose parser takes dates with and without a time
        text = _with_midnight(text)
    formats = [date_format or "ISO8601"]
    if date_format is None and not iso:
        with warnings.catch_warnings(action="ignore"):
            guesses = {
                guess_datetime_format(text.iloc[0], dayfirst=first) for first in (True, False)
            }
        formats = sorted(guess for guess in guesses if guess)
        clocks = ("", " %H:%M", " %H:%M:%S")  # pandas guesses no two-digit years
        days = ("%d/%m/%y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%y")
        formats = formats or [day + clock for day in days for clock in clocks]
    readings, failures = [], []
    for form in formats:
        stamps = pd.to_datetime(text, format=form, utc=True, errors="coerce")
        try:
            if stamps.isna().any():
                line = stamps.index[stamps.isna()][0]
                raise ValueError(
                    f"line {line} has the time {text[line][:40]!r}, which is not a number or a "
                    "date like the others. Correct it, or give --date-format."
                )
            seconds = (stamps - stamps.min()).dt.total_seconds().to_numpy()
            readings.append((form, from_numbers(seconds, lines)))
        except ValueError as error:
            failures.append((stamps.isna().sum(), str(error)))
    if not readings:
        raise ValueError(min(failures)[1])
    readings = [reading for reading in readings if reading[1].times is None] or readings
    readings.sort(key=lambda reading: reading[1].slots.max())
    (form, best), (_, other) = readings[0], readings[-1]
    alike = np.isclose(best.dt, other.dt) and np.array_equal(best.times, other.times)  # type: ignore[arg-type]
    if not alike and best.slots.max() == other.slots.max():
        raise ValueError(f"day and month are ambiguous in {text.iloc[0]!r}. Give --date-format.")
    if best.slots.max() != other.slots.max():
        best.notes.append(f"Dates were read as {form}, which leaves the fewest gaps.")
    return best


def _with_midnight(text: pd.Series) -> pd.Series:
    """Restore the time of day where a spreadsheet has left out 00:00."""
    timed = text.str.contains(":", regex=False)
    if timed.all() or not timed.any():
        return text
    return text.where(timed, text + " 00" + ":00" * min(text[timed].iloc[0].count(":"), 2))


def from_numbers(times: Array, lines: pd.Index) -> Sampling:
    if len(times) < 2 or not np.isfinite(times).all():
        where = (
            f"line {lines[np.isfinite(times).argmin()]} has no valid time"
            if len(times) > 1
            else "it has fewer than two rows"
        )
        raise ValueError(f"{where}. Correct the time column, or give --dt instead.")
    if _is_uniform(times):
        dt = _tidy((times[-1] - times[0]) / (len(times) - 1))
        return Sampling(dt, pd.RangeIndex(len(times)), [])
    steps = np.diff(times)
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        turned = from_numbers(times[::-1], lines[::-1])
        notes = ["The newest row comes first, so the file was turned round.", *turned.notes]
        return replace(turned, slots=turned.slots[::-1], notes=notes)
    repeats = np.count_nonzero(steps == 0)
    faulty = steps.min() < 0 or 0 < repeats < 3 + len(steps) // 200 or repeats == len(steps)
    if not faulty and (even := _on_lattice(times, steps, lines)):  # rounding may repeat stamps
        return even
    if steps.min() <= 0:
        fault = "runs backwards" if steps.min() < 0 else "repeats"
        raise ValueError(
            f"time {fault} at line {lines[steps.argmin() + 1]}. Sort the rows, drop duplicates and "
            "put each trajectory in its own file; or give --dt if the rows are evenly spaced."
        )
    note = (
        f"The times are uneven, with steps from {steps.min():.3g} to {steps.max():.3g}, and are "
        "used as they stand. Give --dt instead if the rows are in truth evenly spaced."
    )
    return Sampling(float(np.median(steps)), pd.RangeIndex(len(times)), [note], times)


def _on_lattice(times: Array, steps: Array, lines: pd.Index) -> Sampling | None:
    """The even sampling that these times fit, if there is one."""
    times = times - times[0]
    # Either each step is near a whole number of samples, or the stamps are too coarse to tell.
    quantum = max(_resolution(steps[:200]), _resolution(steps[-200:]))
    for counts, slack in ((_whole_steps(steps), 0.0), (_coarse_steps(steps, quantum), quantum / 2)):
        if counts.min() < 1 or np.count_nonzero(counts == 1) < 0.3 * len(counts):
            continue
        if counts.mean() > _PAUSE and np.mean(counts > _PAUSE) > _MOST_PAUSES:
            return None
        if counts.sum() > min(MAX_SAMPLES, _MOST_SLOTS * len(counts)):
            if steps.max() < times[-1] / 2:  # many pauses, and not one wrong stamp
                return None
            raise ValueError(
                f"time leaps by {steps.max():g} at line {lines[steps.argmax() + 1]}. Correct the "
                "stamp, or split the file there and fit the parts together."
            )
        slots = np.r_[0, np.cumsum(counts)]
        dt = times[-1] / slots[-1]
        off = times - dt * slots
        wobble = np.diff(off).std()
        centred = slots - slots.mean()
        off -= off.mean() + centred * (centred @ off) / (centred @ centred)
        worst = abs(off).max()
        jittered = (worst < 0.5 * dt and off.std() < 0.15 * dt) or wobble < 0.05 * dt
        if jittered or worst < slack + 0.15 * dt:
            return Sampling(_tidy(dt), slots.astype(np.int64), _notes(counts, dt, wobble, quantum))
    return None


def _is_uniform(times: Array) -> bool:
    """In pieces that fit the cache, since most long files end here."""
    step, pieces = times[1] - times[0], range(0, len(times) - 1, 2**15)
    return all(abs(np.diff(times[k : k + 2**15 + 1]) - step).max() < 1e-4 * step for k in pieces)


def _notes(counts: Array, dt: float, wobble: float, quantum: float) -> list[str]:
    notes, absent = [], int(counts.sum()) - len(counts)
    if wobble > 1e-3 * dt:
        notes.append("The stamps are rounded or jittered; dt comes from the whole span.")
    if absent:
        notes.append(f"Absent rows became gaps: {absent:,}.")
    spacing = np.diff(np.flatnonzero(counts > 1))
    if len(spacing) > 10 and np.ptp(spacing) <= 1 and counts.max() == 2 and quantum > 0.9 * dt:
        notes.append(
            "The gaps recur evenly. If that is only the rounding of the stamps, give --dt."
        )
    return notes


def _tidy(dt: float) -> float:
    """Without the last digits, which only say where the time origin lay."""
    return float(f"{dt:.9g}")


def _whole_steps(steps: Array) -> Array:
    unit = float(np.quantile(steps[:: len(steps) // 100_000 + 1], 0.2))
    for _ in range(3):
        near = steps[(steps >= 0.5 * unit) & (steps <= 1.5 * unit)]
        unit = near.mean() if len(near) else 0.0
    return np.round(steps / unit) if unit > 0 else np.zeros(len(steps))


def _coarse_steps(steps: Array, quantum: float) -> Array:
    """One sample per row, except across a step that rounding cannot explain."""
    long = steps > 1.5 * np.median(steps) + 1.01 * quantum
    unit = steps[~long].mean()
    if not unit > 0:
        return np.zeros(len(steps))
    # Such a step is itself rounded. The mean offset of the rows on each side is more precise.
    stretch = np.r_[0, np.cumsum(long)]
    offset = np.r_[0, np.cumsum(steps / unit - 1)]
    counts = np.ones(len(steps))
    counts[long] += np.round(np.diff(np.bincount(stretch, offset) / np.bincount(stretch)))
    return counts


def _resolution(steps: Array) -> float:
    """The largest decimal number that divides all steps; zero if there is none."""
    with suppress(ValueError):
        top = np.floor(np.log10(steps[steps > 0].min()))
        for unit in 10.0 ** (top - np.arange(-1, 3)):
            whole = np.round(steps / unit)
            if abs(steps / unit - whole).max() < 1e-3:
                return unit * np.gcd.reduce(whole.astype(np.int64))
    return 0.0

"""From time stamps to an even step with absent rows as gaps, or else to uneven times."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.series import MAX_SAMPLES
from numpy.typing import NDArray

# Uneven stamps lie on a lattice too, that of their last digit, but leave it almost empty. What
# sets them apart from a regular record with pauses is how often they pause.
_PAUSE = 30  # in slots of the lattice
_MOST_PAUSES = 0.1  # as a share of the steps
_MOST_SLOTS = 1000  # for each row, to spare memory
_SINGLES = 0.3  # the share of steps that must skip no sample, unless the stamps are exact
_ONE_WAY = 0.75  # the share of its moves that a clock makes in its own direction
_SAME = 0.1  # the share by which two steps of an even record may differ
_MOST_REPEATS = 0.1  # the share of uneven stamps that may repeat the one before
_MOST_REWRITTEN = 0.25  # the share of rows that restarts may write again
_SHARED = 0.45  # if this share of the rows repeat a time, they could be two or more tracks
_FEWEST_ROUNDED, _ROUNDED_IN = 3, 200  # rounding repeats so many stamps, and one more in so many
_SAME_STEP = 1.002  # the ratio up to which two steps agree
_MONTH = 365.2425 / 12 * 86400  # seconds
TURNED = "The newest row comes first, so the series was turned round."
COPIES = "Rows that were written twice count once: {:,}."


class StampError(ValueError):
    """What is wrong with the stamps, and in which row. The caller knows the remedy."""

    def __init__(self, fault: str, row: int) -> None:
        super().__init__(fault, row)
        self.fault, self.row = fault, row


@dataclass(frozen=True)
class Sampling:
    """Where rows belong among the samples of trajectories that are laid end to end."""

    dt: float
    size: int  # samples, gaps included
    slots: NDArray[np.int64] | None = None  # the sample of each row; None if they are the same
    notes: list[str] = field(default_factory=list)
    times: Array | None = None  # of the samples, if they are uneven; dt is then a typical step
    firsts: Sequence[int] = (0,)  # the first sample of each trajectory
    starts: Sequence[float] = (0.0,)  # the time of that sample, on a clock that all share
    unit: str = ""  # of time
    dated: bool = False  # whether `starts` are seconds since 1970
    doubts: list[str] = field(default_factory=list)  # for which the caller knows the remedy
    originals: NDArray[np.int64] | None = None  # if some rows are copies, the others

    def scaled(self, factor: float, unit: str) -> "Sampling":
        """The same in the user's unit of time. Dates stay dates only if that is the second."""
        dated = self.dated and agree(factor, 1)
        starts = self.starts if dated else [factor * start for start in self.starts]
        times = None if self.times is None else factor * self.times
        return replace(
            self, dt=factor * self.dt, times=times, starts=starts, unit=unit, dated=dated
        )

    def all_slots(self) -> NDArray[np.int64]:
        return np.arange(self.size) if self.slots is None else self.slots

    def all_times(self) -> list[Array]:
        """The times of each trajectory's samples, even or not."""
        if self.times is None:
            return self._split(self.dt * np.arange(self.size, dtype=float))
        return self._split(self.times)

    def place(self, rows: Array) -> list[Array]:
        """The trajectories that these rows make, with NaN in the gaps."""
        if self.slots is None:
            return self._split(rows)
        samples = np.full((self.size, *rows.shape[1:]), np.nan)
        samples[self.slots] = rows  # of two rows for one sample, the later stands
        return self._split(samples)

    def _split(self, samples: Array) -> list[Array]:
        return [samples[first:end] for first, end in pairwise([*self.firsts, self.size])]


def typical_step(steps: Array) -> float:
    """The median of positive steps, or more if the samples come in bursts."""
    low, median, high = np.quantile(steps, [0, 0.5, 0.9])
    return float(max(median, np.clip(steps, low, high).mean() / 2))


def agree(step: float, other: float) -> bool:
    return max(step, other) <= _SAME_STEP * min(step, other)


def direction_of(steps: Array) -> int:
    """1 if most moves are forwards, -1 if most are backwards, and otherwise 0."""
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return int(np.sign(up - down)) if max(up, down) > _ONE_WAY * (up + down) else 0


def sampling_of(times: Array, tracks: NDArray | None = None) -> Sampling:
    """Rows may come in any order. Each number in `tracks` makes a trajectory."""
    if not np.isfinite(times).all():
        raise StampError("is not valid", int(np.isfinite(times).argmin()))
    if tracks is not None:
        return _sampling_of_tracks(times, tracks)
    if len(times) < 2:
        raise StampError("has no second value", 0)
    if is_uniform(times):
        return _uniform(times)
    steps, rows = np.diff(times), np.arange(len(times))
    if steps.min() >= 0:
        return _rising(times, steps, rounded=True)
    if steps.max() <= 0:
        found = _in_order(times[::-1], rows[::-1], rounded=True)
        return replace(found, notes=[TURNED, *found.notes])
    try:
        return _restarted(times) or _sorted(times)
    except StampError:
        against = steps > 0 if direction_of(steps) < 0 else steps < 0
        raise StampError("runs backwards", int(against.argmax()) + 1) from None


def sampling_with_copies(times: Array, tracks: NDArray | None, last: NDArray) -> Sampling:
    """Of rows that are the same, only the last is a sample. `last` says which, for each row."""
    rows = np.flatnonzero(last == np.arange(len(last)))
    try:
        found = sampling_of(times[rows], None if tracks is None else tracks[rows])
    except StampError as error:
        raise StampError(error.fault, int(rows[error.row])) from None
    note = COPIES.format(len(last) - len(rows))
    slots = found.all_slots()[np.searchsorted(rows, last)]
    return replace(found, slots=slots, notes=[note, *found.notes], originals=rows)


def is_rounded(steps: Array) -> bool:
    """Whether so many stamps repeat the one before that they seem to be rounded."""
    return int(np.count_nonzero(steps == 0)) >= _FEWEST_ROUNDED + len(steps) // _ROUNDED_IN


def _restarted(times: Array) -> Sampling | None:
    """The sampling, if the clock goes back only to write some rows again."""
    least_to_come = np.minimum.accumulate(times[::-1])[::-1]
    overtaken = np.r_[times[:-1] >= least_to_come[1:], False]
    stamps, places = np.unique(times, return_inverse=True)
    again = len(times) - len(stamps)
    # A clock that goes back to its very beginning rather belongs to a new recording.
    if again != overtaken.sum() or again > _MOST_REWRITTEN * len(times) or overtaken[0]:
        return None
    found = sampling_of(stamps)
    note = f"The clock restarts and writes {again:,} rows again. The later rows stand."
    return replace(found, slots=found.all_slots()[places], notes=[note, *found.notes])


def _sorted(times: Array) -> Sampling:
    rows = np.argsort(times, kind="stable")
    found = _in_order(times[rows], rows)
    if found.times is None:
        return replace(found, notes=["The rows were sorted by time.", *found.notes])
    # The uneven times of separate recordings would interleave just as well.
    return replace(found, doubts=["The rows were sorted by time, and taken for one recording."])


def _in_order(times: Array, rows: NDArray, rounded: bool = False) -> Sampling:
    """The sampling of rows that were rearranged, so that row `rows[k]` is at `times[k]`."""
    try:
        found = _uniform(times) if is_uniform(times) else _rising(times, np.diff(times), rounded)
    except StampError as error:
        raise StampError(error.fault, int(rows[error.row])) from None
    slots = np.empty(len(rows), np.int64)
    slots[rows] = found.all_slots()
    return replace(found, slots=slots)


def _uniform(times: Array) -> Sampling:
    dt = _tidy((times[-1] - times[0]) / (len(times) - 1))
    return Sampling(dt, len(times), starts=[float(times[0])])


def _rising(times: Array, steps: Array, rounded: bool) -> Sampling:
    """Stamps may repeat if they are uneven, or `rounded` and still in the order of writing."""
    repeats, starts = np.count_nonzero(steps == 0), [float(times[0])]
    by_rounding = rounded and is_rounded(steps) and repeats < len(steps)
    if (not repeats or by_rounding) and (even := _on_lattice(times, steps)):
        doubt = "Rows with the same time were taken for successive samples."
        return replace(even, starts=starts, doubts=[doubt] * int(repeats > _SHARED * len(times)))
    regular = np.isclose(steps, np.median(steps), rtol=_SAME, atol=0).mean() >= _SINGLES
    if repeats > (0 if regular else _MOST_REPEATS * len(steps)):
        raise StampError("repeats", int(steps.argmin()) + 1)
    note = (
        f"The times are uneven, with steps from {steps.min():.3g} to {steps.max():.3g}, and are "
        "used as they stand."
    )
    return Sampling(typical_step(steps[steps > 0]), len(times), None, [note], times, starts=starts)


def _sampling_of_tracks(times: Array, tracks: NDArray) -> Sampling:
    """Short tracks cannot fix a step each, so they are joined, one step apart, to share one."""
    rows = np.lexsort((times, tracks))
    steps, joins = np.diff(times[rows]), np.diff(tracks[rows]) != 0
    within = steps[~joins & (steps > 0)]
    if not len(within):
        raise StampError("has no second value in any track", 0)
    for step in (_single_step(within), within.min()):
        found = _in_order(np.r_[0, np.cumsum(np.where(joins, step, steps))], rows)
        if found.times is None:
            break
    else:
        found = replace(found, dt=typical_step(within), times=times[rows])
    firsts = rows[np.r_[True, joins]]
    return replace(found, firsts=found.all_slots()[firsts].tolist(), starts=times[firsts].tolist())


def _on_lattice(times: Array, steps: Array) -> Sampling | None:
    """The even sampling that these times fit, if there is one."""
    times = times - times[0]
    tail = steps[steps.argmin() :] if steps.min() == 0 else steps  # where rounding is coarsest
    quantum = max(_resolution(steps[:200]), _resolution(tail[-200:]))
    for counts, slack in _ways_to_count(steps, quantum):
        if counts.mean() > _PAUSE and np.mean(counts > _PAUSE) > _MOST_PAUSES:
            return None
        if counts.sum() > min(MAX_SAMPLES, _MOST_SLOTS * len(counts)):
            if steps.max() < times[-1] / 2:  # many pauses, and not one wrong stamp
                return None
            raise StampError(f"leaps by {steps.max():g}", int(steps.argmax()) + 1)
        slots = np.r_[0, np.cumsum(counts)]
        # Stamps with a fixed number of digits may begin exact, and be rounded only later.
        exact = slack > 0 and abs(times - steps[0] * slots).max() < 1.01 * slack
        dt = steps[0] if exact else times[-1] / slots[-1]
        off = times - dt * slots
        wobble = np.diff(off).std()
        centred = slots - slots.mean()
        off -= off.mean() + centred * (centred @ off) / (centred @ centred)
        worst = abs(off).max()
        jittered = (worst < 0.5 * dt and off.std() < 0.15 * dt) or wobble < 0.05 * dt
        if exact or jittered or worst < slack + 0.15 * dt:
            notes = _notes(counts, dt, wobble, quantum)
            return Sampling(_tidy(dt), int(slots[-1]) + 1, slots.astype(np.int64), notes)
    return None


def _ways_to_count(steps: Array, quantum: float) -> Iterator[tuple[Array, float]]:
    """How many samples each step may span, and how far a stamp may then lie from its slot."""

    def plausible(counts: Array) -> bool:
        return counts.min() >= 1 and np.mean(counts == 1) >= _SINGLES

    unit = _single_step(steps)
    if unit > 0 and plausible(counts := np.round(steps / unit)):
        yield counts, 0.0
    if plausible(counts := _coarse_steps(steps, quantum)):
        yield counts, quantum / 2
    if steps.min() > 0:  # most rows may be absent, if the shortest step is a common one
        counts = np.round(steps / steps.min())
        tally = np.unique(counts, return_counts=True)[1]
        if 2 * tally[0] >= tally.max() and np.allclose(counts * steps.min(), steps, atol=0):
            yield counts, 0.0


def is_uniform(times: Array) -> bool:
    """In pieces that fit the cache, since most long files end here."""
    step, pieces = times[1] - times[0], range(0, len(times) - 1, 2**15)
    return all(abs(np.diff(times[k : k + 2**15 + 1]) - step).max() < 1e-4 * step for k in pieces)


def _notes(counts: Array, dt: float, wobble: float, quantum: float) -> list[str]:
    notes, absent = [], int(counts.sum()) - len(counts)
    if wobble > 1e-3 * dt and abs(dt / _MONTH - 1) < _SAME:
        notes.append("Each month is one step, and dt is their mean length.")
    elif wobble > 1e-3 * dt:
        notes.append("The stamps are rounded or jittered; dt comes from the whole span.")
    if absent:
        notes.append(f"Absent rows became gaps: {absent:,}.")
    spacing = np.diff(np.flatnonzero(counts > 1))
    if len(spacing) > 10 and np.ptp(spacing) <= 1 and counts.max() == 2 and quantum > 0.9 * dt:
        notes.append("The gaps recur evenly. If that is only rounding, give dt and no stamps.")
    return notes


def _tidy(dt: float) -> float:
    """Without the last digits, which only say where the time origin lay."""
    return float(f"{dt:.9g}")


def _single_step(steps: Array) -> float:
    """The mean of the steps that skip no sample."""
    unit = float(np.quantile(steps[:: len(steps) // 100_000 + 1], 0.2))
    for _ in range(3):
        near = steps[(steps >= 0.5 * unit) & (steps <= 1.5 * unit)]
        unit = near.mean() if len(near) else 0.0
    return unit


def _coarse_steps(steps: Array, quantum: float) -> Array:
    """One sample per row, except across a step that rounding cannot explain."""
    long = steps > 1.5 * np.median(steps) + 1.01 * quantum
    if not steps[~long].any():
        return np.zeros(len(steps))
    # Such a step is itself rounded. Parallel lines through the rows on each side are more precise.
    stretch, times = np.r_[0, np.cumsum(long)], np.r_[0, np.cumsum(steps)]
    rows, sizes = np.arange(len(times)), np.bincount(stretch)
    centred = rows - (np.bincount(stretch, rows) / sizes)[stretch]
    offset = times * (centred @ centred) / (centred @ times) - rows
    counts = np.ones(len(steps))
    counts[long] += np.round(np.diff(np.bincount(stretch, offset) / sizes))
    return counts


def _resolution(steps: Array) -> float:
    """The largest decimal number that divides all steps; zero if there is none."""
    with suppress(ValueError):
        power = np.floor(np.log10(steps[steps > 0].min()))
        for unit in 10.0 ** (power - np.arange(-1, 3)):
            whole = np.round(steps / unit)
            if abs(steps / unit - whole).max() < 1e-3 and whole.max() < 2**53:
                return unit * np.gcd.reduce(whole.astype(np.int64))
    return 0.0

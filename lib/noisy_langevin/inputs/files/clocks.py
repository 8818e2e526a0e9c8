"""Which columns of a table hold its clock, and what that clock says about a given dt."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from langevin_paper.compilation import Array

from ...results.recording import stands_still
from ..sampling import COPIES, TURNED, Sampling, StampError, direction_of
from ..timestamps import (
    EARLIEST,
    FIELDS,
    MIDNIGHT,
    Clock,
    FormError,
    calendar_among,
    clock_of,
    looks_like_clock,
    stamps_of,
)
from .layout import CLOCK
from .tables import HEAD, QUOTED, Table, folded

_SPAN_SLACK = 0.75  # in steps; how far rounding may move the end of a record


def with_time_of_day(table: Table, clock: list[int], date_format: str | None = None) -> list[int]:
    """Add the columns after a date that hold the time of day, and AM or PM."""
    for mark, pattern in ((":", rf"{CLOCK}(?: ?[ap]m)?"), ("m$", "[ap]m")):
        opening = table.frame.iloc[:9].dropna(subset=clock).astype(str)
        last = opening[clock[-1]].str.replace(MIDNIGHT, "", regex=True)
        after = opening.get(clock[-1] + 1)
        dated = date_format or not table.is_numeric(clock[-1])
        lacking = dated and after is not None and not last.str.contains(mark, case=False).any()
        if lacking and len(after) and after.str.fullmatch(pattern, case=False).all():
            clock = [*clock, clock[-1] + 1]
    return clock


def read_clock(table: Table, clock: list[int], tracks: Any, date_format: str | None) -> Clock:
    cells = table.frame[clock]
    if date_format is None and all(map(table.is_numeric, clock)):
        cells = pd.DataFrame({k: table.numbers(k) for k in clock}, copy=False)
    return clock_of(cells, tracks, date_format)


def row_name(stamps: pd.DataFrame, row: int) -> str:
    """The number of a row's line, and its stamp if it has one."""
    stamp = f" ({str(stamps_of(stamps.iloc[[row]]).iloc[0])[:QUOTED]})" if stamps.shape[1] else ""
    return f"{stamps.index[row]}{stamp}"


def compare_dt(
    table: Table, spare: list[int], tracks: Any, dt: float, values: Array
) -> tuple[list[str], Any]:
    """Doubts that the rows are dt apart, from a clock among `spare`; and the rows to use.

    That clock may show some rows to be copies, or the newest to come first.
    """
    head = table.frame.iloc[:HEAD]
    named = [k for k in spare if looks_like_clock(table.title(k)[0], head[k])]
    # Unlike a temperature T or a reaction time, a clock mostly runs one way.
    steady = [k for k in named if head[k].dtype.kind not in "fiu" or direction_of(head[k].diff())]
    sure = [_calendar(table, spare), *([k] for k in steady)]
    unread: list[str] = []
    for clock in filter(None, [*sure, *([k] for k in spare if table.is_counter(k))]):
        columns = with_time_of_day(table, clock)
        said = f"The clock in column {table.listing(columns)}"
        remedy = f"Give --time-column {','.join(map(str, columns))} instead of --dt."
        try:
            found = read_clock(table, columns, tracks, None).sampling(tracks, values)
        except ValueError as error:
            if clock not in sure or len(table.frame[columns].drop_duplicates()) == 1:
                continue
            cause = str(error)
            if isinstance(error, StampError):
                cause = f"time {error.fault} at line {row_name(table.frame[columns], error.row)}."
                if not isinstance(error, FormError):
                    hint = "If there are several tracks, give --track-column."
                    return [f"{said}: {cause} {hint}"], slice(None)
            unread.append(f"{said} cannot be read, so gaps would go unseen: {cause} {remedy}")
            continue
        rows: Any = slice(None)
        if clock in sure and found.originals is not None:
            rows = found.originals
            found = replace(found, slots=found.all_slots()[rows])
            table.notes.append(COPIES.format(len(table.frame) - len(rows)))
        falls, fault = _against_dt(
            found, None if tracks is None else tracks[rows], dt, values[0, rows]
        )
        if falls and clock in sure:
            rows = np.arange(len(table.frame))[rows][::-1]
            table.notes.append(TURNED)
        if clock in sure or "absent" in fault:
            return [f"{said} {fault}. {remedy}"] * bool(fault), rows
    return unread[:1], slice(None)


def _against_dt(found: Sampling, tracks: Any, dt: float, y: Array) -> tuple[bool, str]:
    """Whether a clock falls, and why its rows are not evenly spaced, if they are not."""
    if found.slots is None and found.times is None:
        return False, ""
    slots = pd.Series(found.all_slots())
    moves = (slots if tracks is None else slots.groupby(tracks)).diff()
    falls, rises = bool((moves < 0).any()), bool((moves > 0).any())
    if falls and rises:
        return False, "does not advance evenly from row to row, but goes back and forth"
    if abs(found.size - 1 - dt / found.dt * (len(y) - 1)) < _SPAN_SLACK:
        return falls, ""  # dt fits the whole span, so what look like gaps are rounded stamps
    if found.size > len(y):
        starts = np.isin(np.arange(found.size), found.firsts)
        if not stands_still(np.concatenate(found.place(y)), starts):
            return falls, f"shows {found.size - len(y):,} absent rows, now closed up"
    return falls, "" if found.times is None else "does not advance evenly from row to row"


def _calendar(table: Table, spare: list[int]) -> list[int]:
    """The columns of year, month and so on: by name, or as neighbours whose numbers fit."""
    named = calendar_among({k: folded(table.title(k)[0]) for k in spare})
    if len(named) > 2:
        return named
    head = table.frame.iloc[:HEAD]
    whole = [k for k in spare if head[k].dtype.kind in "fiu" and (head[k] % 1 == 0).all()]
    for first in whole:
        clock: list[int] = []
        for k, most in enumerate(FIELDS.values(), first):
            enough = clock and not head[clock].duplicated().any()
            if enough or k not in whole or head[k].max() > most:
                break
            clock.append(k)
        steady = head[first].diff().abs().median() == 0 and head[first].min() >= EARLIEST
        if len(clock) > 1 and (steady or first in named[:1]):
            return clock
    return []

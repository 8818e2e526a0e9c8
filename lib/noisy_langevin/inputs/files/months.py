"""The table that climate records come in: a row for each year, and a column for each month."""

import numpy as np
import pandas as pd

from ..timestamps import EARLIEST
from .layout import MONTHS
from .tables import Table

_ENDINGS = "uary", "ruary", "ch", "il", "", "e", "y", "ust", "t(ember)?", "ober", "ember", "ember"
_NAMES = [rf"{month}({ending})?\.?" for month, ending in zip(MONTHS, _ENDINGS, strict=True)]


def unstack_months(
    table: Table, clock: list[int], track: list[int], dt: float | None
) -> tuple[int | None, list[int]]:
    """If this is such a table, give each month a row. Returns the column of values, and the clock.

    A year may begin with any month, and is then named after the one in which it ends. The years
    become dates if they are the `clock`. With `dt` they count the months, as frames would.
    """
    found = [(k, m) for k in table.frame for m in range(12) if table.is_named(k, _NAMES[m])]
    if len(found) != 12 or len(clock) > 1 or any(table.is_named(k, "day|dy") for k in table.frame):
        return None, clock
    columns, months = np.transpose(found).tolist()
    if (np.diff(months) % 12 != 1).any():
        return None, clock
    years = clock or [k for k in table.frame if dt and _holds_years(table, k, columns[0])][-1:]
    if set(years) & set(track):
        raise ValueError("its years are its clock, and no tracks. Give another --track-column.")
    table.frame, names = table.frame.dropna(how="all"), table.headers[0]
    frame = table.frame[years + track].iloc[np.repeat(np.arange(len(table.frame)), 12)].copy()
    for k in years:
        if (wrong := table.numbers(k) % 1 != 0).any():
            raise ValueError(f"line {table.frame.index[wrong.argmax()]} has no year. Correct it.")
        counts = (12 * table.numbers(k)[:, None] + months[-1] + np.arange(-11, 1)).ravel()
        if clock:
            frame[k] = [f"{n // 12:04.0f}-{n % 12 + 1:02.0f}" for n in counts]
        else:
            frame[k], names[k] = counts - counts.min(), f"{names[k] or 'Year'} in months"
    frame[columns[0]] = np.transpose([table.numbers(k) for k in columns]).ravel()
    table.frame = frame
    names[columns[0]] = f"{names[columns[0]]} to {names[columns[-1]]}"
    table.notes.append("Each row holds the months of a year. They were read as one monthly series.")
    return columns[0], years


def _holds_years(table: Table, column: int, first_month: int) -> bool:
    """pandas leaves its index unnamed. After the months, a "Year" is more often their mean."""
    if not (table.is_named(column, "(year|yr|date)?") and table.is_numeric(column)):
        return False
    if column < first_month:
        return True
    numbers = pd.Series(table.numbers(column))
    return numbers.min() >= EARLIEST and numbers.diff().abs().median() == 1

"""The table that climate records come in: a row for each year, and a column for each month."""

import numpy as np

from ..sampling import TURNED, direction_of
from .layout import MONTHS
from .tables import Table

_ENDINGS = "uary", "ruary", "ch", "il", "", "e", "y", "ust", "t(ember)?", "ober", "ember", "ember"
_NAMES = [rf"{month}({ending})?\.?" for month, ending in zip(MONTHS, _ENDINGS, strict=True)]


def unstack_months(table: Table, clock: list[int], track: list[int]) -> int | None:
    """If this is such a table, give each month a row of its own, and say which column holds it.

    A year may begin with any month, and is then named after the one in which it ends.
    """
    found = [(k, m) for k in table.frame for m in range(12) if table.is_named(k, _NAMES[m])]
    if len(found) != 12 or len(clock) > 1 or any(table.is_named(k, "day|dy") for k in table.frame):
        return None
    columns, months = np.transpose(found).tolist()
    if (np.diff(months) % 12 != 1).any():
        return None
    years = clock or [k for k in range(columns[0]) if table.is_named(k, "year|yr")][:1]
    if set(years) & set(track):
        raise ValueError("its years are its clock, and no tracks. Give another --track-column.")
    table.frame = table.frame.dropna(how="all")
    if years and not track:
        _require_one_station(table, years[0], columns)
    if years and direction_of(np.diff(table.numbers(years[0]))) < 0:
        table.frame = table.frame[::-1]
        table.notes.append(TURNED)
    frame = table.frame[years + track].iloc[np.repeat(np.arange(len(table.frame)), 12)].copy()
    for k in years:
        if (wrong := table.numbers(k) % 1 != 0).any():
            raise ValueError(f"line {table.frame.index[wrong.argmax()]} has no year. Correct it.")
        counts = (12 * table.numbers(k)[:, None] + months[-1] + np.arange(-11, 1)).ravel()
        frame[k] = [f"{n // 12:04.0f}-{n % 12 + 1:02.0f}" for n in counts] if clock else counts
    frame[columns[0]] = np.transpose([table.numbers(k) for k in columns]).ravel()
    table.frame, names = frame, table.headers[0]
    names[columns[0]] = f"{names[columns[0]]} to {names[columns[-1]]}"
    table.notes.append("Each row holds the months of a year. They were read as one monthly series.")
    return columns[0]


def _require_one_station(table: Table, year: int, months: list[int]) -> None:
    years = table.frame[[year, *months]].drop_duplicates()[year].dropna()
    if (again := years.duplicated()).any():
        raise ValueError(
            f"the year of line {again.idxmax()} came before, with other values. If there are "
            "several stations, name their column with --track-column."
        )

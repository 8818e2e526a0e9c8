"""The table that climate records come in: a row for each year, and a column for each month."""

import numpy as np

from .layout import MONTHS
from .tables import Table


def unstack_months(table: Table, clock: list[int], track: list[int]) -> None:
    """If this is such a table, give each month a row of its own."""
    named = ([k for k in table.frame if table.is_named(k, rf"{m}[a-z]*\.?")] for m in MONTHS)
    months = [columns[0] for columns in named if columns]
    if len(months) < len(MONTHS) or len(clock) > 1:
        return
    years = clock or [k for k in table.frame if table.is_named(k, "year|yr")][:1]
    table.frame = table.frame.dropna(how="all")
    count, values = len(table.frame), np.transpose([table.numbers(k) for k in months])
    frame = table.frame[years + track].iloc[np.repeat(np.arange(count), len(MONTHS))].copy()
    for k in years:
        numbers = table.numbers(k)
        if (wrong := (numbers % 1 != 0)).any():
            raise ValueError(f"line {table.frame.index[wrong.argmax()]} has no year. Correct it.")
        frame[k] = [f"{year:04.0f}-{month:02}" for year in numbers for month in range(1, 13)]
    frame[months[0]] = values.ravel()
    table.frame = frame
    table.headers[0][months[0]] = f"{table.title(months[0])[0]} to {table.title(months[-1])[0]}"
    table.notes.append("Each row holds the months of a year. They were read as one monthly series.")

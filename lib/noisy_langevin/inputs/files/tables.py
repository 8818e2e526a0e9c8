"""The columns of a file, found by name or position and turned into numbers."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from langevin_paper.compilation import Array

from .layout import GROUPING, MISSING, decimal_mark, kind_of

HEAD = 20_000  # rows that show what a column is for
QUOTED = 40  # characters of a line or cell that a message repeats
_LISTED = 12  # columns that a message names
_KIND_ROWS = 200  # which show whether a column holds numbers, dates or text
_FORM_ROWS = 5000  # which show its decimal mark, and whether it counts
_CHANCE_RUN = 20  # so many steps in one direction may be chance


@dataclass
class Table:
    frame: pd.DataFrame  # indexed by line number, with columns numbered from 0
    headers: list[list[str]] = field(default_factory=list)
    decimal: str | None = "."  # None if nothing in the file settles it
    notes: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)  # from a row of them
    codes: list[float] = field(default_factory=list)  # the numbers that mark a gap
    warnings: list[str] = field(default_factory=list)
    remarks: dict[int, str] = field(default_factory=dict)  # headings, comments and titles, by line
    stated_times: pd.Series | None = None  # by line, in seconds, if headings give a start and step

    def label(self, position: int) -> str:
        name = self.headers[0][position] if self.headers else ""
        return f"{position} ({name!r})" if name else f"{position}"

    def title(self, position: int) -> tuple[str, str]:
        """A column's name and unit, from a heading such as "x (nm)" or from a row of units."""
        name = self.headers[0][position] if self.headers else ""
        if match := re.fullmatch(r"(.+?)\s*[\[(](.+)[\])]", name):
            return match[1], match[2]
        unit = re.sub(r"^[\[(](.*)[\])]$", r"\1", "".join(self.units[position : position + 1]))
        return name, unit if kind_of(unit) == "text" else ""

    def is_named(self, position: int, pattern: str) -> bool:
        return bool(re.fullmatch(pattern, folded(self.title(position)[0])))

    def listing(self, positions: list[int]) -> str:
        return ", ".join(map(self.label, positions[:_LISTED])) + ", ..." * (
            len(positions) > _LISTED
        )

    def find(self, column: int | str) -> int:
        """The position of a column, given that or its name."""
        positions, wanted = list(self.frame.columns), str(column).strip()
        if wanted.isdecimal() and int(wanted) in positions:
            return int(wanted)
        for form in (str, folded, lambda name: folded(re.sub(r"^#|\s*[\[(].*", "", name))):
            for names in self.headers:
                matches = [k for k, name in enumerate(names) if name and form(name) == form(wanted)]
                if len(matches) > 1:
                    raise ValueError(
                        f"{wanted!r} names the columns {self.listing(matches)}. Give a position."
                    )
                if matches:
                    return matches[0]
        raise ValueError(
            f"it has no column {wanted!r}. Its columns are {self.listing(positions)}. Give a name "
            "or a position, and --encoding if the names look garbled."
        )

    def find_all(self, columns: Any) -> list[int]:
        """The positions of one column, or of several in a list or with commas between them."""
        if not isinstance(columns, list | tuple):
            whole = any(folded(str(columns)) in map(folded, names) for names in self.headers)
            columns = [columns] if whole else re.split(r",(?![^\[(]*[\])])", str(columns))
        return [self.find(column) for column in columns or [""]]

    def kind(self, position: int) -> str:
        """What a column mostly holds: "number", "date", "text" or "missing"."""
        cells = self.frame[position]
        if cells.dtype.kind in "fiu":
            return "number" if cells.notna().any() else "missing"
        kinds = [kind_of(str(cell).strip()) for cell in cells.dropna().iloc[:_KIND_ROWS]]
        if kinds.count("number") > kinds.count("text") + kinds.count("date"):
            return "number"
        return "date" if kinds.count("date") > kinds.count("text") else "text"

    def is_numeric(self, position: int) -> bool:
        return self.kind(position) == "number"

    def is_counter(self, position: int) -> bool:
        cells = self.frame[position]
        return cells.dtype.kind in "fiu" and counts(
            self.without_codes(cells.to_numpy()[:_FORM_ROWS])
        )

    def values(self, position: int) -> Array:
        """A column of measurements. In other columns a code such as 99 is just a number."""
        return self.without_codes(self.numbers(position))

    def without_codes(self, values: Array) -> Array:
        for code in self.codes:  # pandas may round the last digit otherwise than Python
            with np.errstate(over="ignore"):
                single = float(np.float32(code))  # as an instrument may have stored it
            for form in {code, single if np.isfinite(single) else code}:
                values = np.where(np.isclose(values, form, rtol=1e-14, atol=0), np.nan, values)
        return values

    def numbers(self, position: int) -> Array:
        """A column as floats, NaN where missing. Anything else is an error."""
        cells = self.frame[position]
        if cells.dtype.kind in "fiu":
            return cells.to_numpy(dtype=float)
        text = cells.astype(str).where(cells.notna(), "").str.strip()
        mark = decimal_mark(text[text != ""].iloc[:_FORM_ROWS].tolist()) or self.decimal
        if mark is None and text.str.contains(",").any():
            raise ValueError(
                f"in {text[text.str.contains(',')].iloc[0]!r} the comma may be a decimal mark or "
                "may group thousands. Give --decimal , or --decimal . to say which mark is decimal."
            )
        mark = mark or "."
        group = f"[{GROUPING}{',' if mark == '.' else '.'}]"
        grouped = text.str.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:\{mark}\d*)?")
        plain = text.mask(grouped, text[grouped].str.replace(group, "", regex=True))
        plain = plain.str.translate(str.maketrans(f"−Dd{mark}", "-ee."))
        values = numbers_in(plain).to_numpy(dtype=float)
        unread = text[np.isnan(values)]
        unread = unread[~unread.str.lower().isin(MISSING)]
        if len(unread):
            raise ValueError(
                f"line {unread.index[0]} has {unread.iloc[0][:QUOTED]!r} in column "
                f"{self.label(position)}, which is not a number. Choose another column, correct "
                "the line, or declare the value a gap with --missing."
            )
        return values


def numbers_in(text: pd.Series) -> pd.Series:
    """NaN where there is none. Before version 3.1, `to_numeric` alone would cut digits."""
    numbers = pd.to_numeric(text, errors="coerce")
    return text.where(numbers.notna()).astype(float) if numbers.dtype.kind == "f" else numbers


def counts(values: Array) -> bool:
    """Whether these values only rise or only fall, as times and row numbers do."""
    first = values[:_FORM_ROWS].astype(float)
    steps = np.diff(first[~np.isnan(first)])
    return len(steps) > _CHANCE_RUN and bool(steps.any() and (steps.min() >= 0 or steps.max() <= 0))


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())

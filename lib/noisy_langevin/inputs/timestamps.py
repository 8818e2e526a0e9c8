"""From the labels of rows, in the columns of a file or the levels of an index, to times."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
from langevin_paper.compilation import Array
from packaging.version import Version
from pandas.tseries.api import guess_datetime_format

from .files.layout import CLOCK, kind_of
from .files.tables import numbers_in
from .sampling import (
    Sampling,
    StampError,
    direction_of,
    is_rounded,
    is_uniform,
    sampling_of,
    sampling_with_copies,
)

FRAME = r"frames?(?:[ _.]?(?:no|number|index|id))?"
TIME = rf"{FRAME}|t|position_t|(?:.*[ _])?(?:date|time|datetime|timestamp)(?:[ _].*)?"
FIELDS = {"year": 2200, "month": 12, "day": 31, "hour": 24, "minute": 59, "second": 60}  # at most
_FIELD_NAMES = "year|yr|y{2,4}", "month|mon?", "day|dy|dd", "hour|hr|hh", "min|minute", "sec|second"
EARLIEST = 1000  # a smaller number is not taken for a year with its century
MIDNIGHT = " 00:00:00$"  # which a workbook adds to a bare date
_DURATION = rf"(?:-?\d+ days?,? ?\+?)?(?:{CLOCK})?"
_YEAR = r"(^\d{4}|(?<=[ ./-])\d{4}(?=[ T]|$))"  # first in a date, or last
_ZONE = r"(:\d\d(?:\.\d+)?) ([A-Z]{3,5})((?: \d{4})?)$"
_REGION = r"[A-Za-z]+/[A-Za-z][\w/+-]*$"  # such as Europe/Lisbon
_ZONE_HOURS = dict(UTC=0, GMT=0, WET=0, WEST=1, BST=1, CET=1, CEST=2, EET=2, EEST=3)
_ZONE_HOURS |= dict(EST=-5, EDT=-4, CST=-6, CDT=-5, MST=-7, MDT=-6, PST=-8, PDT=-7)
_HALF_DAY = r"(?i)\b(\d\d?)(:\d\d)?(:\d\d(?:\.\d+)?)? ?([ap])\.?m\b\.?"
# Dates packed into one number. Those without both year and month could well be plain numbers.
_PACKED = ("%Y%m", "%Y.%m", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
_PERHAPS_PACKED = ("%y%m%d", "%Y%j", "%H%M%S")
_SMALLEST_PACKED = 10_000  # frames that stop at 59 are no seconds of a time of day
_TRIED = 200  # rows that must fit such a form, both from the start and from all over
_YEARS_IN_REACH, _LONGEST_IN_NANOSECONDS = (1678, 2261), 290  # the second is in years too
_WIDEST = datetime(2000, 10, 10, 10, 10, 10)  # every field has all its digits


class FormError(StampError):
    """The form of the stamps is unknown or ambiguous."""


@dataclass(frozen=True)
class Clock:
    """The time of each row."""

    times: Array
    unit: str = ""  # "s" for dates and durations
    origin: float | None = None  # for dates, the seconds from 1970 to the time 0
    notes: list[str] = field(default_factory=list)
    perhaps: str | None = None  # a form of dates that these plain numbers would also fit

    def sampling(self, tracks: Any, values: Array) -> Sampling:
        """`values` are the readings, as [column, row]."""
        if (last := _last_copies(self.times, tracks, values)) is None:
            found = sampling_of(self.times, tracks)
        else:
            found = sampling_with_copies(self.times, tracks, last)
        starts = [start + (self.origin or 0) for start in found.starts]
        notes, dated = self.notes + found.notes, self.origin is not None
        return replace(found, notes=notes, starts=starts, unit=self.unit, dated=dated)


def _last_copies(times: Array, tracks: Any, values: Array) -> Any:
    """For each row, the last that has its time, track and values. None if no row has a copy."""
    if (times[1:] > times[:-1]).all():
        return None
    stamps = pd.DataFrame({"time": times, "track": 0 if tracks is None else tracks})
    shared = np.flatnonzero(stamps.duplicated(keep=False) & np.isfinite(times))
    last = np.arange(len(times))
    keys = [*stamps.to_numpy()[shared].T, *values[:, shared]]
    last[shared] = pd.Series(shared).groupby(keys, dropna=False).transform("max")
    if (last == np.arange(len(last))).all():
        return None
    # If the stamps are rounded, successive samples share one, and may be equal by chance. That
    # shows in unequal readings under one stamp, or in readings that mostly stay as they are.
    steps = stamps.groupby("track").time.diff().to_numpy()
    equal = pd.DataFrame(values.T).groupby(stamps.track).diff().fillna(0).eq(0).all(axis=1)
    by_chance = not equal[steps == 0].all() or equal[abs(steps) > 0].mean() > 1 / 2
    return None if is_rounded(steps) and by_chance else last


def looks_like_clock(name: Any, labels: Any) -> bool:
    """By the name of a column or index, or by what it holds, whether or not that can be read."""
    if re.fullmatch(TIME, str(name).lower()):
        return True
    if labels.dtype.kind in "fiu":
        return False
    first = next(iter(labels.dropna()), "")
    text = str(first).strip()
    return (
        hasattr(first, "year")
        or kind_of(text) == "date"
        or bool(re.search(r"\d:\d\d|\d days?$", text))
    )


def calendar_among(names: dict[int, str]) -> list[int]:
    """The positions of year, month and so on, for as long as each is there."""
    found = ([k for k in names if re.fullmatch(field, names[k])] for field in _FIELD_NAMES)
    return [positions[0] for positions in takewhile(bool, found)]


def clock_of(cells: pd.DataFrame, tracks: Any, date_format: str | None = None) -> Clock:
    """Several columns are the parts of one stamp. `tracks` help to tell days from months."""
    if date_format is None:
        cells = pd.DataFrame({k: _plain(column) for k, column in cells.items()}, copy=False)
    first = cells.iloc[:, 0]
    if date_format is None and all(kind.kind in "fiu" for kind in cells.dtypes):
        if cells.shape[1] > 1:
            return _clock_of_dates(_from_fields(cells))
        times = first.to_numpy(dtype=float, na_value=np.nan)
        form = _packed_format(times)
        if form not in _PACKED:
            return Clock(times, perhaps=form)
        found = _from_text(stamps_of(cells, form), tracks, form)
        return replace(found, notes=[f"The times were read as dates of the form {form}."])
    if cells.shape[1] == 1 and first.dtype.kind in "mM":
        return _clock_of_dates(first) if first.dtype.kind == "M" else Clock(_seconds(first), "s")
    if hasattr(first.iloc[0], "calendar"):  # a climate model's, whose dates need not be real
        return Clock(_seconds(pd.to_timedelta(first - first.iloc[0])), "s")
    return _from_text(stamps_of(cells, date_format), tracks, date_format)


def _plain(column: pd.Series) -> pd.Series:
    """What categories, objects and numerals stand for, and the start of periods."""
    if column.dtype in ("category", "object"):
        column = column.astype(object).infer_objects()
    if isinstance(column.iloc[0], str) and re.fullmatch(r"-?\d+(\.\d*)?", column.iloc[0]):
        return numbers_in(column)
    if not isinstance(column.dtype, pd.PeriodDtype):
        return column
    require_in_reach(column.dt.year)
    return column.dt.to_timestamp()


def require_in_reach(years: Any) -> None:
    """Before version 3, pandas counts nanoseconds, which reach only from 1678 to 2261."""
    first, last = _YEARS_IN_REACH
    beyond = np.asarray((years < first) | (years > last))
    if beyond.any() and Version(pd.__version__) < Version("3"):
        raise ValueError(
            f"pandas {pd.__version__} holds dates from {first} to {last} only, and not the year "
            f"{np.asarray(years)[beyond][0]:.0f}. Install pandas 3, or give the step (--dt) in "
            "place of the dates."
        )


def years_in(stamps: Any) -> Any:
    return stamps.astype(str).str.extract(_YEAR, expand=False).astype(float)


def stamps_of(cells: pd.DataFrame, date_format: str | None = None) -> pd.Series:
    """These columns as one text, with the leading zeros that numbers have lost."""
    forms = (date_format or "").split()
    texts = []
    for k, (_, column) in enumerate(cells.items()):
        text = column.convert_dtypes().astype(str).str.strip()
        if column.dtype.kind in "fiu" and len(forms) == cells.shape[1]:
            text = column.map("{:.2f}".format) if forms[k] == "%Y.%m" else text
            text = text.str.zfill(0 if "%f" in forms[k] else len(_WIDEST.strftime(forms[k])))
        texts.append(
            text.str.replace(MIDNIGHT, "", regex=True)
            if k < cells.shape[1] - 1 and not forms
            else text
        )
    return texts[0].str.cat(texts[1:], sep=" ") if texts[1:] else texts[0]


def _from_fields(cells: pd.DataFrame) -> pd.Series:
    numbers = cells.to_numpy(dtype=float, na_value=np.nan)
    fields: dict[str, Any] = {"day": 1} | dict(zip(FIELDS, numbers.T, strict=False))
    year = fields["year"]
    fields["year"] = year + np.select([year >= 100, year >= 69], [0, 1900], 2000)  # as %y does
    require_in_reach(fields["year"])
    stamps = pd.to_datetime(pd.DataFrame(fields), errors="coerce")
    wrong = stamps.isna() | (numbers[:, :3] % 1 != 0).any(axis=1)
    if wrong.any() or cells.shape[1] > len(FIELDS):
        raise FormError(f"is no date in the order {', '.join(FIELDS)}", int(wrong.argmax()))
    return stamps


def _packed_format(times: Array) -> str | None:
    """The form of numbers such as 189012, 189101, whose leaps are only the calendar's."""
    if len(times) < 2 or not np.isfinite(times).all() or is_uniform(times):
        return None
    some = pd.DataFrame(np.r_[times[:_TRIED], times[:: len(times) // _TRIED + 1]])
    if not some.equals(some.round(2)):
        return None
    for form in _PACKED + _PERHAPS_PACKED if times.max() > _SMALLEST_PACKED else ["%Y.%m"]:
        if all(_is_date(text, form) for text in stamps_of(some, form)):
            return form
    return None


def _is_date(text: str, form: str) -> bool:
    with suppress(ValueError):
        date = datetime.strptime(text, form)
        return date.strftime(form) == text and EARLIEST <= date.year <= FIELDS["year"]
    return False


def _seconds(durations: pd.Series) -> Array:
    return (durations / np.timedelta64(1, "s")).to_numpy(dtype=float)


def _clock_of_dates(dates: pd.Series) -> Clock:
    """Times count from the earliest date, so as to keep their last digits."""
    if (
        dates.dt.unit == "ns"
        and dates.dt.year.max() - dates.dt.year.min() > _LONGEST_IN_NANOSECONDS
    ):
        dates = dates.dt.as_unit("us")
    earliest = dates.min()
    return Clock(
        _seconds(dates - earliest), "s", 0.0 if pd.isna(earliest) else earliest.timestamp()
    )


def _from_text(text: pd.Series, tracks: Any, date_format: str | None) -> Clock:
    ahead: Any = None
    if date_format is None:
        if re.search(_HALF_DAY, text.iloc[:9].str.cat(sep=" ")):
            text = text.str.replace(_HALF_DAY, _in_24_hours, regex=True)
        if text.iloc[:9].str.contains(r":\d\d.* [A-Z]{3}").any():
            text, ahead = _without_zones(text)
        if text.iloc[:100].str.fullmatch(_DURATION).all():
            return Clock(_elapsed(text) - (0 if ahead is None else _seconds(ahead)), "s")
    if date_format is None and re.match(r"\d{4}", str(text.iloc[0])):
        # The parser of ISO 8601 takes dates with and without a time, but no "Europe/Lisbon".
        formats = ["%Y-%m-%d %H:%M:%S %Z" if re.search("[a-z]/", text.iloc[0]) else "ISO8601"]
    else:
        text = _with_midnight(text.fillna(""))
        formats = [date_format] if date_format else _guessed_formats(text.iloc[0])
    if formats[0].endswith(" %Z"):
        _require_one_meaning(text, formats[0])
    parsed = {
        form: pd.to_datetime(text, format=form, utc=True, errors="coerce") for form in formats
    }
    unread = min((dates.isna() for dates in parsed.values()), key=np.count_nonzero)
    if unread.any():
        require_in_reach(years_in(text[unread].iloc[:1]))
        raise FormError("is not a number or a date like the others", int(unread.argmax()))
    readings = {
        form: _clock_of_dates(dates if ahead is None else dates - ahead)
        for form, dates in parsed.items()
        if dates.notna().all()
    }
    return _likeliest(readings, tracks)


def _require_one_meaning(text: pd.Series, form: str) -> None:
    """Of stamps that end in a region, such as Europe/Lisbon."""
    parts = text.reset_index(drop=True).str.extract(f"(.+) ({_REGION})")
    dates = pd.to_datetime(parts[0], format=form.removesuffix(" %Z"), errors="coerce").dropna()
    for region, local in dates.groupby(parts[1]):
        with suppress(KeyError):  # an unknown region is refused later, as any wrong stamp is
            unclear = local.dt.tz_localize(region, ambiguous="NaT", nonexistent="NaT").isna()
            if unclear.any():
                fault = "needs an offset such as +01:00, as summer time repeats or skips the hour"
                raise FormError(fault, int(unclear.idxmax()))


def dates_like(stamp: Any, seconds: Array) -> pd.DatetimeIndex:
    """Seconds since 1970 as dates, in the zone of this time stamp if it has one."""
    dates = pd.to_datetime(np.rint(1e6 * seconds).astype("datetime64[us]"))
    zone: Any = None
    if (named := re.search(_ZONE, str(stamp))) and named[2] in _ZONE_HOURS:
        zone = timezone(timedelta(hours=_ZONE_HOURS[named[2]]))
    elif place := re.search(_REGION, str(stamp)):
        zone = place[0]
    else:
        with suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
            zone = pd.Timestamp(stamp).tz
    return dates.tz_localize("UTC").tz_convert(zone)


def _without_zones(text: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The stamps without names such as CEST, and how far each is ahead of UTC."""
    names = text.str.extract(_ZONE)[1]
    hours = names.map(_ZONE_HOURS)
    if hours.isna().any() and names.nunique(dropna=False) > 1:
        raise FormError("changes to or from an unknown zone", int(names.ne(names.iloc[0]).argmax()))
    return text.str.replace(_ZONE, r"\1\3", regex=True), pd.to_timedelta(hours.fillna(0), "h")


def _elapsed(text: pd.Series) -> Array:
    """Durations, or times of day, which run on past midnight."""
    if text.str.contains("day").any():
        return _seconds(pd.to_timedelta(text, errors="coerce"))
    parts = text.str.split(":", expand=True).apply(pd.to_numeric, errors="coerce")
    if parts.shape[1] == 2 and "." not in text.iloc[0]:
        raise FormError("may be %H:%M or %M:%S", 0)
    seconds = parts.to_numpy(dtype=float) @ 60.0 ** np.arange(parts.shape[1])[::-1]
    turn, way = 86400 if parts.shape[1] > 2 else 3600, direction_of(np.diff(seconds))
    wraps = (way * np.diff(seconds) < -turn / 2) & (np.floor(seconds.max()) <= turn)
    return seconds + way * turn * np.r_[0, np.cumsum(wraps)]


def _likeliest(readings: dict[str, Clock], tracks: Any) -> Clock:
    """Where day and month could be swapped, order counts most, then even steps, then few gaps."""
    ranked = []
    for form, clock in readings.items() if len(readings) > 1 else ():
        with suppress(StampError):
            found, steps = sampling_of(clock.times, tracks), np.diff(clock.times)
            unordered = tracks is None and steps.min() < 0 < steps.max()
            ranked.append(((unordered, found.times is not None, found.size), form, found))
    if not ranked:
        return next(iter(readings.values()))
    ranked.sort(key=lambda entry: entry[0])
    rank, form, best = ranked[0]
    for other_rank, _, other in ranked[1:]:
        same = np.isclose(best.dt, other.dt) and np.array_equal(best.times, other.times)  # type: ignore[arg-type]
        if other_rank == rank and not same:
            raise FormError("is ambiguous in day and month", 0)
    note = f"Dates were read as {form}, which keeps their order and leaves the fewest gaps."
    return replace(readings[form], notes=[note] * (rank != ranked[-1][0]))


def _in_24_hours(match: re.Match) -> str:
    hour = int(match[1]) % 12 + (12 if match[4] in "pP" else 0)
    return f"{hour:02}{match[2] or ':00'}{match[3] or ':00'}"


def _guessed_formats(stamp: str) -> list[str]:
    with warnings.catch_warnings(action="ignore"):
        guesses = {guess_datetime_format(stamp, dayfirst=first) for first in (True, False)}
    days = ("%d/%m/%y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%y")  # pandas guesses no two-digit years
    short = [day + clock for day in days for clock in ("", " %H:%M", " %H:%M:%S")]
    return sorted(guess for guess in guesses if guess) or [*short, "%b %Y", "%B %Y", "%m/%Y"]


def _with_midnight(text: pd.Series) -> pd.Series:
    """Restore the time of day where a spreadsheet has left out 00:00."""
    timed = text.str.contains(":", regex=False)
    if timed.all() or not timed.any():
        return text
    return text.where(timed, text + " 00" + ":00" * min(text[timed].iloc[0].count(":"), 2))

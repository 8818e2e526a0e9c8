"""From one table to trajectories: its values, its tracks and their place in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from langevin_paper.compilation import Array

from ..sampling import Sampling, StampError, agree
from ..timestamps import FRAME, TIME, Clock, FormError, stamps_of
from .clocks import compare_dt, read_clock, row_name, with_time_of_day
from .gaps import blank_codes, is_slow
from .months import unstack_months
from .tables import HEAD, Table, counts

_TRACK = r"(track|particle|traj|trajectory|cell|bead|molecule|object)([ _.]?(id|no|number))?|id"
_JUMP, _JUMP_BY_CHANCE = 2, 12  # mean squares of steps between tracks, over those within them
_REMEDY = "Several tracks in one table need --track-column, and evenly spaced rows only --dt."


@dataclass(frozen=True)
class Contents:
    """What one file holds."""

    y: list[Array]
    errors: list[Array]
    covariates: list[Array]  # [sample, covariate]
    driver: list[Array]
    sampling: Sampling  # with dt and times in the user's unit
    time_unit: str
    title: tuple[str, str]  # the name and unit of the values
    description: str
    names: list[str]  # of all the columns of values
    places: list[str]  # for each trajectory, the words that come before the number of a row
    stamps: pd.DataFrame  # the time columns, and the track column, row by row
    tracks: pd.DataFrame

    def for_each(self, per_track: Sequence) -> list:
        """An entry for each trajectory, given one for each track. Columns share theirs."""
        return [*per_track] * (len(self.y) // len(self.sampling.firsts))

    def rows(self, every: int) -> list[Array]:
        """The row of each sample of each trajectory; NaN if it has none."""
        parts = self.sampling.place(np.arange(len(self.stamps), dtype=float))
        return self.for_each([part[::every] for part in parts])

    def labels(self, every: int) -> pd.DataFrame:
        labels = pd.DataFrame(index=self.stamps.index)
        if self.stamps.shape[1]:
            single = self.stamps.shape[1] == 1
            labels["stamp"] = self.stamps.iloc[:, 0] if single else stamps_of(self.stamps)
        if self.tracks.shape[1]:
            names = self.tracks.iloc[:, 0].convert_dtypes()
            whole = names.astype(str).str.fullmatch(r"0|-?[1-9]\d{0,17}").all()
            labels["track"] = names.astype(int) if whole else names
        rows = np.concatenate(self.rows(every))
        labels = labels.astype(object).reset_index(drop=True)
        found = labels.reindex(rows).reset_index(drop=True)
        if "track" in labels:  # a track begins with a row of the file
            found["track"] = labels["track"].reindex(pd.Series(rows).ffill()).to_numpy()
        return found.where(found.notna(), "")


def contents_of(
    table: Table,
    column: Any,
    dt: float | None,
    time_column: Any,
    track_column: Any,
    error_column: Any,
    covariate_columns: Any,
    driver_column: Any,
    trajectories: str | None,
    date_format: str | None,
) -> Contents:
    """The arguments are those of `read_series`."""
    clock = []
    if time_column is not None:
        clock = with_time_of_day(table, table.find_all(time_column), date_format)
    track, bars = ([] if c is None else [table.find(c)] for c in (track_column, error_column))
    known = [table.find(column) for column in covariate_columns]
    driving = [] if driver_column is None else [table.find(driver_column)]
    if track and not clock:
        clock = [k for k in table.frame if table.is_named(k, FRAME)][:1]
    if column is None and not (trajectories or bars or known or driving):
        column, clock = unstack_months(table, clock, track, dt)
    if trajectories == "rows":
        chosen, (values, places) = [], _rows(table)
        what = f"{len(values):,} rows"
    else:
        chosen = _choose(table, column, clock, track, bars + known + driving, bool(trajectories))
        values = np.array([table.values(k) for k in chosen])
        what = f"column{'s' * (len(chosen) > 1)} {table.listing(chosen)}"
        places = [f"column {k}, line" for k in chosen] if trajectories else []
    if dt is None and not clock and table.stated_times is None:
        raise ValueError("the sampling step is unknown. Give --dt or --time-column.")
    for block in [values] if trajectories else values:
        table.warnings += blank_codes(block)
    values = _labelled(table, values, clock, track)
    tracks = _track_numbers(table.frame[track[0]]) if track else None

    used = chosen + clock + track + bars + known + driving
    spare = [k for k in table.frame if chosen and k not in used]
    doubts = [] if track else _doubts_about_tracks(table, spare, values[0], clock)
    if not clock and not doubts:
        doubts, rows = compare_dt(table, spare, tracks, dt or _stated_step(table), values)
        table.frame, values = table.frame.iloc[rows], values[:, rows]
        tracks = None if tracks is None else tracks[rows]
    table.warnings += doubts
    values, sampling = _in_time(table, values, clock, tracks, date_format)
    if dt is not None:
        sampling = sampling.scaled(dt / _step_of_rows(table, sampling, clock, dt), "")
    unit = sampling.unit or (table.title(clock[0])[1] if clock and dt is None else "")

    inputs = {k: np.array(table.values(k)) for k in known + driving}
    for k, row in inputs.items():
        which = "a covariate" if k in known else "the driver"
        table.warnings += [f"In {which}, t{doubt[1:]}" for doubt in blank_codes(row)]
        values[:, np.isnan(row) & ~np.isnan(table.numbers(k))] = np.nan  # a code makes a gap in y
    if isinstance(column, list | tuple):
        y = sampling.place(values.T)
    else:
        y = [part for row in values for part in sampling.place(row)]
    errors = sampling.place(_error_bars(table, bars[0], values[0])) if bars else []
    covariates = sampling.place(np.transpose([inputs[k] for k in known])) if known else []
    driver = sampling.place(inputs[driving[0]]) if driving else []
    roles = {"tracks": track, "error bars": bars, "covariates": known, "a driver": driving}
    for words, columns in roles.items():
        what += f", with {words} from column {table.listing(columns)}" if columns else ""
    title = table.title(chosen[0]) if len(chosen) == 1 else ("", "")
    labels = table.frame[clock], table.frame[track]
    names = [table.title(k)[0] or f"x{k}" for k in chosen]
    places = places or ["line"] * len(y)
    return Contents(
        y, errors, covariates, driver, sampling, unit, title, what, names, places, *labels
    )


def _step_of_rows(table: Table, sampling: Sampling, clock: list[int], dt: float) -> float:
    """What the user's dt stands for, in the unit of the sampling."""
    if clock:
        if sampling.unit or not (sampling.dt == 1 or table.is_named(clock[0], FRAME)):
            raise ValueError("the time column does not count frames, so leave out --dt.")
        table.notes.append(f"Column {table.listing(clock)} counts frames, {dt:g} apart.")
    if clock or table.stated_times is None:
        return 1.0
    stated = _stated_step(table)
    if not agree(stated, dt):
        table.warnings.append(
            f"The headings state a step of {stated:g} s, but --dt {dt:g} was used. Leave out "
            "--dt, unless it is that step in another unit."
        )
    return sampling.dt / max(round(sampling.dt / stated), 1) if sampling.times is None else stated


def _stated_step(table: Table) -> float:
    assert table.stated_times is not None
    return table.stated_times.diff().median()


def _track_numbers(cells: pd.Series) -> Any:
    """Tracks are numbered in the order of their names, by value if all names are numbers."""
    codes, names = pd.factorize(cells, sort=True)
    values = pd.to_numeric(names, errors="coerce")
    return codes if values.hasnans else np.argsort(np.argsort(values, kind="stable"))[codes]


def _rows(table: Table) -> tuple[Array, list[str]]:
    """Each row as a trajectory, without row names, and without a row of times."""
    frame, first = table.frame, table.frame[0]
    numbered = len(frame) > 2 and first.iloc[0] in (0, 1) and (np.diff(table.numbers(0)) == 1).all()
    if numbered or (frame.shape[1] > 1 and not table.is_numeric(0)):
        frame.pop(0)
    for k in frame.columns[[kind.kind not in "fiu" for kind in frame.dtypes]]:
        frame[k] = table.numbers(k)
    rows = table.without_codes(frame.to_numpy(dtype=float))
    kept = [not counts(row) for row in rows]
    table.frame, table.stated_times = pd.DataFrame(index=range(1, rows.shape[1] + 1)), None
    return rows[kept], [f"line {line}, value" for line in frame.index[kept]]


def _choose(
    table: Table, column: Any, clock: list[int], track: list[int], bars: list[int], many: bool
) -> list[int]:
    """The columns of values."""
    frame, first = table.frame, table.frame.columns[0]
    numeric = [k for k in frame if k not in clock + track + bars and table.is_numeric(k)]
    counters = [k for k in numeric if table.is_counter(k)]
    if column is not None:
        chosen = [table.find(c) for c in (column if isinstance(column, list | tuple) else [column])]
    else:
        numeric = [k for k in numeric if not table.frame[k].dropna().isin(table.codes).all()]
        chosen = [k for k in numeric if k not in counters] or numeric
    if len({*chosen, *clock, *track, *bars}) < len(chosen + clock + track + bars):
        flag = (
            "--driver, --error-column or --covariate"
            if set(bars) & {*chosen, *clock}
            else "--time- or --track-column"
        )
        raise ValueError(f"{flag} names the series, or a column twice. Choose another column.")
    if not chosen:
        raise ValueError("no column holds any numbers. Check that this is the right file.")
    if len(chosen) > 1 and column is None and not many:
        raise ValueError(
            f"several columns could be the series: {table.listing(chosen)}. Pick one with "
            "--column, or fit them together with --trajectories columns (or rows)."
        )
    # Beside a clock, a counter or labels, a wholly empty row is spacing rather than a sample.
    labelled = clock or (table.stated_times is None and (counters or not table.is_numeric(first)))
    has_blanks = labelled and frame[first].hasnans
    if has_blanks and 0 < (empty := frame.isna().all(axis=1)).sum() < len(frame):
        table.frame = frame[~empty]
        table.notes.append(f"Empty rows were taken for spacing and left out: {empty.sum():,}.")
    return chosen


def _labelled(table: Table, values: Array, clock: list[int], track: list[int]) -> Array:
    """Keep the rows that have a time and a track."""
    if not clock + track:
        return values
    frame, empty = table.frame, np.isnan(values).all(axis=0)
    timeless = frame[clock].isna().any(axis=1).to_numpy()
    if (timeless & ~empty).any() or timeless.all():
        line = frame.index[(timeless & ~empty).argmax()]
        raise ValueError(f"line {line} has no time. Fill it in, or give --dt instead.")
    if table.codes and clock:
        timeless = timeless | (empty & frame[clock[0]].isin(table.codes).to_numpy())
    stray = frame[track].isna().any(axis=1).to_numpy()
    if stray.all():
        raise ValueError(f"column {table.listing(track)} is empty. Choose another --track-column.")
    if count := np.count_nonzero(stray & ~empty):
        table.notes.append(f"Rows that belong to no track were left out: {count:,}.")
    return _keep(table, values, ~(timeless | stray))


def _keep(table: Table, values: Array, rows: Any) -> Array:
    if rows.all():  # spare a long table the copy
        return values
    table.frame = table.frame[rows]
    return values[:, rows]


def _doubts_about_tracks(table: Table, spare: list[int], y: Array, clock: list[int]) -> list[str]:
    """Object to a column that is named like track numbers, or at whose changes y jumps."""
    spare = [k for k in spare if not table.is_named(k, TIME)]
    for k in sorted(spare, key=lambda k: not table.is_named(k, _TRACK)):
        cells = table.frame[k]
        if table.is_named(k, _TRACK):
            found = 1 < cells.nunique() <= len(cells) / 2
        else:
            found = _separates(cells.iloc[:HEAD], y[:HEAD])
        if found:
            hint = (
                f"column {table.label(k)} looks like track numbers. Give --track-column {k} to "
                "fit each track as a trajectory of its own."
            )
            if clock and table.frame[clock].duplicated().any():
                raise ValueError(f"its times repeat, and {hint}")
            return [f"All rows were read as one series, but {hint}"]
    return []


def _separates(labels: pd.Series, y: Array) -> bool:
    """Whether labels come in blocks or in turn, and y steps further between them than within."""
    codes, names = pd.factorize(labels)
    moves = np.diff(codes)
    changes = np.count_nonzero(moves)
    in_turn = np.count_nonzero((moves == 1) | (moves == 1 - len(names))) > len(codes) / 2
    if not 1 < len(names) <= len(codes) / 2 or not (in_turn or changes == len(names) - 1):
        return False
    values = pd.Series(y)
    across = (values.diff()[1:][moves != 0] ** 2).mean()
    within = (values.groupby(codes).diff() ** 2).mean()
    return bool(across > (_JUMP + _JUMP_BY_CHANCE / changes) * within)


def _in_time(
    table: Table, values: Array, clock: list[int], tracks: Any, date_format: str | None
) -> tuple[Array, Sampling]:
    """The rows that are used and their sampling, which without a clock counts rows."""
    filled: Any = ~np.isnan(values).all(axis=0)
    slow = is_slow(filled if tracks is None else filled[np.argsort(tracks, kind="stable")])
    stated = table.stated_times
    if not clock and not slow and tracks is None and stated is None:
        return values, Sampling(1.0, len(filled))
    times = None if stated is None else stated.reindex(table.frame.index).to_numpy(float)
    if not clock and stated is None:  # rows are counted within each track
        numbers = pd.Series(0 if tracks is None else tracks, range(len(filled)))
        times = numbers.groupby(numbers).cumcount().to_numpy(float)
    if slow:
        values, times = _keep(table, values, filled), None if times is None else times[filled]
        tracks = None if tracks is None else tracks[filled]
        table.notes.append(
            f"About one row in {1 / filled.mean():.3g} has a value, so the column was read at "
            "its own step."
        )
    try:
        if clock or times is None:
            found = read_clock(table, clock, tracks, date_format)
        else:
            found = Clock(times, "" if stated is None else "s")
        sampling = found.sampling(tracks, values)
    except StampError as error:
        where = f"time {error.fault} at line {row_name(table.frame[clock], error.row)}"
        if isinstance(error, FormError):
            raise ValueError(f"{where}. Correct it, or give --date-format.") from None
        raise ValueError(
            f"{where}. Correct that line, or split the file there. {_REMEDY}"
        ) from None
    if found.perhaps:
        table.warnings.append(
            f"The times were read as plain numbers, but all fit the form {found.perhaps}. If "
            f"that is what they are, give --date-format {found.perhaps}."
        )
    table.warnings += [f"{doubt} {_REMEDY}" for doubt in sampling.doubts]
    table.notes += sampling.notes
    return values, sampling


def _error_bars(table: Table, position: int, y: Array) -> Array:
    """The error bar of each row. That of a missing sample may be anything."""
    errors = table.values(position)
    wrong = ~np.isnan(y) & ~(np.isfinite(errors) & (errors >= 0))
    if wrong.any():
        first = wrong.argmax()
        found = "no error bar" if np.isnan(errors[first]) else f"the error bar {errors[first]:g}"
        raise ValueError(
            f"line {table.frame.index[first]} has {found} in column {table.label(position)}. It "
            "must be a standard deviation, zero or positive. Correct it, or leave that line's "
            "value empty."
        )
    return errors

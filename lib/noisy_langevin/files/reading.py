"""From files as an instrument saved them to a series that can be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._compile import Array
from .._validate import positive, whole
from ..fit import Fit
from ..reconstruction import reconstruct

if TYPE_CHECKING:
    import pandas as pd

    from .tables import Table
    from .timestamps import Sampling

_USUAL_CODES = (-9999.0, -999.9, -999.0, -99.99, -99.9, -99.0, 999.0, 999.9, 9999.0)


@dataclass(frozen=True)
class Recording:
    """A series as it was read. `y` is an array, or a list of them for several trajectories.

    `times` and `errors` have the form of y. They are None for even steps, and without error bars.
    """

    y: Any
    dt: float  # with `times`, only a typical step
    time_unit: str | None  # "s" if dt came from dates
    description: str
    notes: list[str]  # what the reader did to the data
    warnings: list[str]  # what it had to guess
    times: Any = None
    errors: Any = None
    name: str = ""  # of the column
    unit: str = ""  # of the values, if the file gives one
    _stamps: list["pd.Series"] = field(default_factory=list, repr=False)

    def labels(self) -> "pd.DataFrame":
        """One row for each sample of y, with the file's own `stamp` and `track` if it has them."""
        import pandas as pd

        if not self._stamps:
            return pd.DataFrame(index=range(len(np.hstack(self.y))))
        return pd.DataFrame({"stamp": pd.concat(self._stamps, ignore_index=True)})

    def fit(self, **options: Any) -> Fit:
        """`reconstruct` with this y, dt, times and errors, and a record of what was read."""
        fit = reconstruct(self.y, self.dt, **{"times": self.times, "errors": self.errors} | options)
        source: dict[str, Any] = {"description": self.description, "notes": self.notes}
        source |= {"column": self.name, "unit": self.unit, "time_unit": self.time_unit or ""}
        return replace(fit, source=fit.source | source, warnings=self.warnings + fit.warnings)


def read_series(
    files: str | PathLike | Sequence[str | PathLike],
    column: int | str | None = None,
    *,
    dt: float | None = None,
    time_column: int | str | None = None,
    error_column: int | str | None = None,
    every: int = 1,
    trajectories: str | None = None,
    missing: str | float | Sequence[str | float] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date_format: str | None = None,
) -> Recording:
    """Read delimited text, .npy or .xlsx. Several files are several trajectories.

    Parameters
    ----------
    column, time_column, error_column : a name in any case, or a position counted from 0.
    dt : the time between rows. Give this or `time_column`, which holds numbers or dates.
    error_column : holds each sample's own standard deviation.
    every : keep every K-th sample, and multiply dt by K.
    trajectories : "rows" or "columns" if each of them is a trajectory.
    missing : further values that mark a gap.
    decimal, encoding, sheet, date_format : needed only when an error message asks for them.
    """
    from .formats import load  # brings in pandas, which is slow to import

    paths = [Path(file) for file in ([files] if isinstance(files, str | PathLike) else files)]
    codes = [str(code) for code in np.atleast_1d(np.array(missing, dtype=object))]
    every = whole("every", every, 1)
    dt = None if dt is None else positive("dt", dt)
    for wrong, message in (
        (not paths, "Give at least one file."),
        (dt is not None and time_column is not None, "Give --dt or --time-column, not both."),
        (decimal not in (None, ".", ","), "--decimal must be . or ,"),
        (trajectories not in (None, "rows", "columns"), "--trajectories must be rows or columns."),
        (trajectories and column is not None, "Give --column or --trajectories, not both."),
        (trajectories == "rows" and dt is None, "With one trajectory in each row, give --dt."),
        (
            trajectories and error_column is not None,
            "--error-column belongs to one column of values, so it cannot go with --trajectories. "
            "Put each trajectory in its own file.",
        ),
    ):
        if wrong:
            raise ValueError(message)

    parts, times, errors, samplings = [], [], [], []
    read, notes, doubts, units = [], [], [], set()
    stamps = []
    for path in paths:
        try:
            table = load(path, decimal, encoding, sheet, codes, trajectories == "rows")
            clock = None if time_column is None else table.find(time_column)
            bars = None if error_column is None else table.find(error_column)
            values, what, (name, value_unit) = _select(
                table, column, clock, bars, trajectories, codes
            )
            sampling = None
            if clock is not None:
                values, sampling, unit = _place_in_time(table, values, clock, date_format)
                samplings += [sampling] * len(values)
                units.add(unit)
                own = table.frame[clock].astype(object).set_axis(sampling.slots)
                stamps += [own.reindex(range(values.shape[1]), fill_value="")[::every]] * len(
                    values
                )
            elif dt is None:
                raise ValueError("the sampling step is unknown. Give --dt or --time-column.")
            doubts += _blank_codes(values)
            if bars is not None:
                errors.append(_error_bars(table, bars, values[0], sampling)[::every])
                what += f", with error bars from column {table.label(bars)}"
        except OSError as error:
            raise ValueError(
                f"Cannot read {str(path)!r}: {error.strerror}. Check the path."
            ) from None
        except ValueError as error:
            raise ValueError(f"Cannot use {str(path)!r}: {error}") from None
        parts += [np.ascontiguousarray(row[::every]) for row in values]
        read.append(f"{path.name!r}, {what}")
        notes += table.notes
    steps = [sampling.dt for sampling in samplings]
    if len(units) > 1:
        raise ValueError("Some files have dates for times and some numbers. Fit them separately.")
    if any(sampling.times is not None for sampling in samplings):
        times = [sampling.all_times()[::every] for sampling in samplings]
    elif steps and max(steps) > 1.002 * min(steps):
        raise ValueError(
            f"The files differ in their sampling step, from {min(steps):g} to {max(steps):g}. "
            "Fit them separately."
        )
    if every > 1:
        notes.append(f"Thinned to one sample in {every}.")
    if "s" in units:
        notes.append("The times are dates, so dt is in seconds and rates are per second.")
    return Recording(
        y=_one_or_list(parts),
        dt=every * (dt or float(np.mean(steps))),
        time_unit=units.pop() if units else None,
        description="; ".join(read[:3]) + f"; and {len(read) - 3} more" * (len(read) > 3),
        notes=list(dict.fromkeys(notes)),
        warnings=doubts,
        times=_one_or_list(times),
        errors=_one_or_list(errors),
        name=name,
        unit=value_unit,
        _stamps=stamps,
    )


def _one_or_list(parts: list[Array]) -> Any:
    return parts[0] if len(parts) == 1 else parts or None


def _select(
    table: "Table",
    column: Any,
    clock: int | None,
    bars: int | None,
    trajectories: str | None,
    codes: list[str],
) -> tuple[Array, str, tuple[str, str]]:
    """The wanted values as [trajectory, sample], and words for which they are."""
    frame, title = table.frame, ("", "")
    if trajectories == "rows":
        if (frame.shape[1] > 1 and not table.is_numeric(0)) or (
            len(frame) > 2 and _is_index(table.numbers(0))
        ):
            frame.pop(0)
        for k in frame.columns[[kind.kind not in "fiu" for kind in frame.dtypes]]:
            frame[k] = table.numbers(k)
        values = np.array([row for row in frame.to_numpy(dtype=float) if not _counts(row)], ndmin=2)
        what = f"{len(values):,} rows"
    else:
        numeric = [k for k in frame.columns if k not in (clock, bars) and table.is_numeric(k)]
        counters = [
            k for k in numeric if frame[k].dtype.kind in "fiu" and _counts(frame[k].to_numpy())
        ]
        chosen = [k for k in numeric if k not in counters] or numeric
        if column is not None:
            chosen = [table.find(column)]
        if chosen == [clock]:
            raise ValueError("--column and --time-column are the same. Choose another column.")
        if bars is not None and bars in (clock, *chosen):
            raise ValueError("--error-column names the series or its times. Choose another column.")
        if not chosen:
            raise ValueError("no column holds any numbers. Check that this is the right file.")
        if len(chosen) > 1 and not trajectories:
            raise ValueError(
                f"several columns could be the series: {table.listing(chosen)}. Pick one with "
                "--column, or fit them together with --trajectories columns (or rows)."
            )
        if clock is None and (counters or not all(map(table.is_numeric, frame.columns[:1]))):
            # Beside a counter or labels, a wholly empty row is spacing rather than a sample.
            table.frame = frame.dropna(how="all")
        values = np.array([table.numbers(k) for k in chosen])
        what = f"column{'s' * (len(chosen) > 1)} {table.listing(chosen)}"
        if len(chosen) == 1:
            title = table.name_and_unit(chosen[0])
    for code in codes:
        if code.lstrip("+-").replace(",", "", 1).replace(".", "", 1).isdigit():
            values[values == float(code.replace(",", "."))] = np.nan
    return values, what, title


def _counts(values: Array) -> bool:
    """Whether these values only rise or only fall, as times and row numbers do."""
    steps = np.diff(values[:5000][~np.isnan(values[:5000])].astype(float))
    return len(steps) > 20 and bool(steps.any() and (steps.min() >= 0 or steps.max() <= 0))


def _is_index(values: Array) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _place_in_time(
    table: "Table", values: Array, clock: int, date_format: str | None
) -> tuple[Array, "Sampling", str | None]:
    from .layout import CLOCK
    from .timestamps import from_dates, from_numbers

    frame = table.frame
    used = frame[clock].notna().to_numpy()
    if not used.all():
        lost = ~used & ~np.isnan(values).all(axis=0)
        if lost.any() or not used.any():
            line = frame.index[lost.argmax()]
            raise ValueError(f"line {line} has no time. Fill it in, or give --dt instead.")
        table.frame, values = frame[used], values[:, used]
        frame = table.frame
    dates = date_format is not None or not table.is_numeric(clock)
    if dates:
        text = frame[clock].astype(str).str.strip()
        after = frame.get(clock + 1)
        if (
            after is not None
            and ":" not in text.iloc[0]
            and after.iloc[:9].astype(str).str.fullmatch(CLOCK).all()
        ):
            text = text + " " + after  # the time of day has a column of its own
        sampling = from_dates(text, date_format)
    else:
        sampling = from_numbers(table.numbers(clock), frame.index)
    table.notes += sampling.notes
    return sampling.place(values), sampling, "s" if dates else None


def _error_bars(table: "Table", position: int, y: Array, sampling: "Sampling | None") -> Array:
    """The error bar of each sample. That of a missing sample may be anything."""
    columns = np.array([table.numbers(position), table.frame.index])
    errors, lines = sampling.place(columns) if sampling else columns
    wrong = ~np.isnan(y) & ~(np.isfinite(errors) & (errors >= 0))
    if wrong.any():
        first = wrong.argmax()
        found = "no error bar" if np.isnan(errors[first]) else f"the error bar {errors[first]:g}"
        raise ValueError(
            f"line {lines[first]:.0f} has {found} in column {table.label(position)}. It must be a "
            "standard deviation, zero or positive. Correct it, or leave that line's value empty."
        )
    return errors


def _blank_codes(values: Array) -> list[str]:
    """Turn into gaps any value that repeats far from all others, as -999 does."""
    flat = values.reshape(-1)
    found: list[str] = []
    sample = flat[:: len(flat) // 100_000 + 1]
    levels = np.unique(sample[np.isfinite(sample)])
    if len(levels) < 10:
        return found
    low, high = np.quantile(levels, [0.25, 0.75])  # of distinct values, so a code counts once
    lowest, highest = np.nanmin(flat), np.nanmax(flat)
    for code in dict.fromkeys([lowest, highest, *_USUAL_CODES]):
        distance = max(low - code, code - high)
        if lowest <= code <= highest and high - low < distance < np.inf:
            near = flat[(flat >= code - (high - low) / 2) & (flat <= code + (high - low) / 2)]
            count = np.count_nonzero(near == code)
            if count > 1 and len(near) < 1.2 * count:
                flat[flat == code] = np.nan
                found.append(
                    f"The value {code:g} occurs {count:,} times, far from the rest, and was taken "
                    f"for a missing-value code. Confirm this with --missing={code:.15g}."
                )
    return found

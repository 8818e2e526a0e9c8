"""The time index of a pandas or xarray series, turned into trajectories, a step and gaps."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.findings import Finding, sample_name
from langevin_paper.series import is_single, trajectories_of
from langevin_paper.validation import positive

from .sampling import Sampling, StampError, agree, sampling_of

SAMPLING = "times", "errors", "covariates", "driver"  # the arguments that have the form of y
_SKIP = 1.5  # in median steps of an index; a longer one suggests dropped rows
_REMEDY = "Pass different trajectories as a list, or evenly spaced rows as y.to_numpy() with dt."


@dataclass(frozen=True)
class Timed:
    """The arguments of a fit, with what the index knew written into them."""

    y: Any
    dt: float | None
    times: Any
    errors: Any
    starts: list[float]  # the time at which each trajectory begins, on a clock that all share
    source: dict[str, Any]  # for `Fit.source`
    doubts: list[str] = field(default_factory=list)
    second: float = 0.0  # in the unit of that clock, if it counts from 1970
    rows: Any = field(default_factory=lambda: slice(None))  # the samples that the user gave
    name: Callable[[int], str] = sample_name
    covariates: list = field(default_factory=list)  # each in the form of y
    lengths: list[int] | None = None  # of the user's trajectories, if y was a list of them
    stamp: Any = None  # the first one as it was given, which may have a time zone
    driver: Any = None  # in the form of y

    def known(self) -> Array:
        """The covariates, as [covariate, sample]."""
        rows = [
            self.checked("covariates", "A covariate", covariate) for covariate in self.covariates
        ]
        return np.array(rows).reshape(len(rows), sum(map(len, trajectories_of(self.y))))

    def driving(self) -> Array | None:
        """The driver at each sample. Where it is missing along with y, its last value holds."""
        if self.driver is None:
            return None
        values = self.checked("driver", "The driver", self.driver)
        given = np.flatnonzero(np.isfinite(values))
        return values[given[(np.searchsorted(given, np.arange(len(values)), "right") - 1).clip(0)]]

    def checked(self, argument: str, subject: str, given: Any) -> Array:
        parts = trajectories_of(self.y)
        values = np.concatenate(beside(argument, given, parts))
        if (lacking := ~np.isfinite(values) & ~np.isnan(np.concatenate(parts))).any():
            raise ValueError(
                f"{subject} lacks a value at {self.name(int(lacking.argmax()))}, where y has "
                "one. Fill it in, or mark that sample of y as missing."
            )
        return values

    def as_given(self, values: Array) -> Any:
        """Values at all samples, in the form in which the user gave y."""
        kept = values[self.rows]
        return kept if self.lengths is None else np.split(kept, np.cumsum(self.lengths)[:-1])

    @property
    def findings(self) -> list[Finding]:
        return [Finding("input", doubt) for doubt in self.doubts]

    def warn(self) -> "Timed":
        """For results that have no findings."""
        for doubt in self.doubts:
            warnings.warn(doubt, stacklevel=3)
        return self


def step_of(dt: Any, name: str = "dt") -> tuple[float | None, str]:
    """dt as a number, and its unit if it has one."""
    if isinstance(dt, np.timedelta64) and np.datetime_data(dt.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(f"{name} = {dt} has no fixed length. Give it in days, or as a number.")
    if isinstance(dt, timedelta | np.timedelta64):
        second: Any = timedelta(seconds=1) if type(dt) is timedelta else np.timedelta64(1, "s")
        return positive(name, float(dt / second)), "s"
    return None if dt is None else positive(name, dt), ""


@contextmanager
def naming(name: Callable[[int], str]) -> Iterator[None]:
    """Errors about a sample name it so that the user can find it."""
    try:
        yield
    except ValueError as error:
        match = re.search(r"(?<=[Ss]ample )\d(?:,?\d)*", str(error))
        if match and name is not sample_name:
            where = name(int(match[0].replace(",", "")))
            error.args = (f"{str(error)[: match.start()]}at {where}{str(error)[match.end() :]}",)
        raise


def timed(
    y: Any,
    dt: Any,
    times: Any = None,
    errors: Any = None,
    covariates: Any = None,
    driver: Any = None,
) -> Timed:
    """Rows that the index lacks become gaps. A given dt is its step in the user's own unit."""
    if hasattr(type(y), "timed"):  # a Recording, which knows its own times
        return y.timed(dt, times, errors, covariates, driver)
    given = [y] if is_single(y) else y
    dt, unit = step_of(dt)
    plain = Timed(y, dt, times, errors, [0.0] * len(given), {"time_unit": unit} if unit else {})
    plain = replace(plain, covariates=_listed(covariates, given, is_single(y)), driver=driver)
    for known in (*plain.covariates, driver):
        _require_same_index(known, given)
    plain = plain if is_single(y) else replace(plain, lengths=[np.size(part) for part in y])
    if times is not None:
        starts = [float(part[:1].sum()) for part in trajectories_of(times, "times")]
        return replace(plain, starts=starts)
    indexes = [index_of(part) for part in given]
    split = [(None, None) if index is None else _levels(index) for index in indexes]
    if all(stamps is None for stamps, _ in split):
        return replace(plain, doubts=_doubts_about(indexes))

    parts = trajectories_of(y)
    lengths = [len(part) for part in parts]
    name = partial(_row_name, [stamps for stamps, _ in split], lengths)
    tracks = _tracks([levels for _, levels in split], lengths)
    try:
        sampling = _sampling([stamps for stamps, _ in split], parts, tracks, dt)
        doubts = [f"{doubt} {_REMEDY}" for doubt in sampling.doubts]
    except StampError as error:
        fault = f"In the index of y, time {error.fault} at {name(error.row)}"
        remedy = f"Correct the index, with pandas.to_datetime if it is text. {_REMEDY}"
        if dt is None:
            raise ValueError(f"{fault}. {remedy}") from None
        doubts = [f"{fault}, so the rows were taken to be dt apart. {remedy}"]
        if tracks is None or len(np.unique(tracks)) == len(tracks):
            return replace(plain, doubts=doubts)
        sampling = sampling_of(np.argsort(np.argsort(tracks, kind="stable")) * dt, tracks)
        sampling = replace(sampling, starts=[0.0] * len(sampling.firsts))

    notes, second = sampling.notes.copy(), float(sampling.dated)
    if dt is not None and not (unit == sampling.unit == "s" and sampling.times is not None):
        step = f"{sampling.dt:g} {sampling.unit}".strip()
        said = f"The index has a step of {step}, which counts as dt = {dt:g}."
        contradicts = unit == sampling.unit == "s" and not agree(dt, sampling.dt)
        doubts += [f"{said} Both are in seconds, so leave out dt."] * contradicts
        notes.append(said)
        scaled = replace(sampling.scaled(dt / sampling.dt, unit), dt=dt)
        second *= 1 if scaled.dated else dt / sampling.dt
        sampling = scaled
    slots = sampling.all_slots()

    def placed(label: str, values: Any) -> Any:
        return sampling.place(np.concatenate(beside(label, values, parts)))

    return Timed(
        y=placed("y", parts),
        dt=sampling.dt,
        times=None if sampling.times is None else sampling.all_times(),
        errors=None if errors is None else placed("errors", errors),
        starts=list(sampling.starts),
        source={"notes": notes, "time_unit": sampling.unit},
        doubts=doubts,
        second=second,
        covariates=[placed("covariates", known) for known in plain.covariates],
        driver=None if driver is None else placed("driver", driver),
        lengths=plain.lengths,
        rows=slots,
        stamp=next(stamps.iloc[0, 0] for stamps, _ in split if stamps is not None),
        name=lambda sample: name(int(np.flatnonzero(slots == sample)[-1])),
    )


def beside(name: str, values: Any, parts: list[Array]) -> list[Array]:
    """Values in the form of y, checked. One number stands for all samples."""
    if np.isscalar(values) or getattr(values, "ndim", 1) == 0:
        values = [np.full(len(part), values) for part in parts]
    found = trajectories_of(values, name)
    lengths, wanted = ([len(part) for part in arrays] for arrays in (found, parts))
    if lengths != wanted:
        raise ValueError(
            f"{name} must have one entry for each sample, and so the same length as y, but it has "
            f"{sum(lengths):,} in {len(lengths):,} parts for {sum(wanted):,} in {len(wanted):,}."
        )
    return found


def _listed(covariates: Any, parts: Any, single: bool) -> list:
    """From one series in the form of y, a list of such, or a table with a column for each."""
    if covariates is None:
        return []
    tables: Any = covariates if isinstance(covariates, list | tuple) else [covariates]
    if all(getattr(table, "ndim", 1) == 2 for table in tables) and len(tables) == len(parts):
        if len(tables[0]) != len(parts[0]):  # it has a row for each
            return list(tables[0])
        listed = [[getattr(t, "iloc", t)[:, k] for t in tables] for k in range(tables[0].shape[1])]
    else:
        several = not all(map(is_single, tables)) or (single and not is_single(covariates))
        listed = list(covariates) if several else [covariates]
    return listed


def _require_same_index(values: Any, parts: Any) -> None:
    for known, part in zip([values] if is_single(values) else values, parts, strict=False):
        alike = hasattr(known, "iloc") and hasattr(part, "iloc") and len(known) == len(part)
        if alike and not part.index.equals(known.index):
            raise ValueError(
                "A covariate or the driver has another index than y. Use .reindex(y.index)."
            )


def index_of(part: Any) -> Any:
    """A pandas index, or None. Neither package is imported for this."""
    if np.ndim(part) != 1 or len(part) == 0:
        return None
    if hasattr(part, "coords"):  # xarray, where time need not be the dimension's own coordinate
        indexes = (axis.to_index() for axis in part.coords.values() if axis.ndim == 1)
        return next((index for index in indexes if _levels(index)[0] is not None), None)
    return part.index if hasattr(part, "iloc") else None


def _levels(index: Any) -> tuple[Any, Any]:
    """The levels that hold the time, as a table, and the track numbers that the others give."""
    from .timestamps import FRAME, calendar_among, looks_like_clock  # pandas is loaded by now

    names = [str(name).lower() for name in index.names]
    clock = [k for k, name in enumerate(names) if looks_like_clock(name, index.get_level_values(k))]
    if len(calendar := calendar_among(dict(enumerate(names)))) > 1 and not clock:
        clock = calendar
    elif clock:  # an hour beside a date is part of the time, and no track
        clock += [k for k, name in enumerate(names) if name in ("hour", "minute", "second")]
    if not clock:
        return None, None
    table = index.set_names(range(len(names))).to_frame(index=False)
    others = [k for k in table if k not in clock]
    tracks = table.groupby(others, dropna=False, observed=True).ngroup() if others else None
    clock = [k for k in clock if not re.fullmatch(FRAME, names[k])] or clock
    return table[clock].set_axis(range(len(clock)), axis=1), tracks


def _tracks(within: list[Any], lengths: list[int]) -> Any:
    """A number for the trajectory of each row, or None if there is only one."""
    numbers = np.repeat(np.arange(len(within)) * max(lengths), lengths)
    numbers += np.concatenate(
        [
            np.zeros(n, int) if part is None else part
            for part, n in zip(within, lengths, strict=True)
        ]
    )
    return numbers if np.ptp(numbers) else None


def _sampling(stamps: list[Any], parts: list[Array], tracks: Any, dt: float | None) -> Sampling:
    import pandas as pd

    from .timestamps import clock_of

    lengths = [len(part) for part in parts]
    known = np.repeat([part is not None for part in stamps], lengths)
    if dt is None and not known.all():
        raise ValueError("Only some trajectories have a time index. Give dt, or index all.")
    timed_tracks = None if tracks is None else tracks[known]
    try:
        clock = clock_of(pd.concat(stamps, ignore_index=True), timed_tracks)
        found = clock.sampling(timed_tracks, np.concatenate(parts)[None, known])
    except StampError as error:
        raise StampError(error.fault, int(np.flatnonzero(known)[error.row])) from None
    if known.all():
        return found
    times = found.dt * np.concatenate([np.arange(length) for length in lengths])
    times[known] = clock.times
    return sampling_of(times, tracks)


def _row_name(stamps: list[Any], lengths: list[int], row: int) -> str:
    from .timestamps import stamps_of

    part = int(np.searchsorted(np.cumsum(lengths), row, side="right"))
    row -= sum(lengths[:part])
    stamp = "" if stamps[part] is None else f" ({stamps_of(stamps[part].iloc[[row]]).iloc[0]})"
    return f"row {row}{stamp}" + f" of trajectory {part}" * (len(lengths) > 1)


def _doubts_about(indexes: list[Any]) -> list[str]:
    """Signs of time in indexes that hold no clock."""
    for index in (index for index in indexes if index is not None):
        if index.nlevels > 1:
            return [
                'No level of the index of y is named "time" or "frame", so its rows were taken to '
                f"be one trajectory. Name that level with y.rename_axis. {_REMEDY}"
            ]
        steps = np.diff(np.asarray(index if index.dtype.kind in "fiu" else [], float))
        if len(steps) > 1 and steps.min() > 0 and steps.max() > _SKIP * np.median(steps):
            return [
                "The index of y skips numbers, but its rows were taken to be dt apart. If rows "
                'were dropped, name the index "time", as with y.rename_axis("time"). If not, '
                "pass y.to_numpy()."
            ]
    return []

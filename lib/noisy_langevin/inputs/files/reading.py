"""From files as an instrument saved them to a series that can be fitted."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from langevin_paper.compilation import Array
from langevin_paper.findings import sample_name
from langevin_paper.series import trajectories_of
from langevin_paper.validation import whole

from ...results.fit import Fit
from ..sampling import agree
from ..time_index import Timed, step_of, timed

if TYPE_CHECKING:
    import pandas as pd

    from .columns import Contents


@dataclass(frozen=True)
class Recording:
    """A series as it was read. `y` is an array, or a list of them for several trajectories.

    `times` and `errors` have the form of y. They are None for even steps, and without error bars.
    """

    y: Any
    dt: float  # with `times`, only a typical step
    time_unit: str | None  # "s" if dt came from dates, or else the time column's own
    description: str
    notes: list[str]  # what the reader did to the data
    warnings: list[str]  # what it had to guess
    times: Any = None
    errors: Any = None
    name: str = ""  # of the column
    unit: str = ""  # of the values, if the file gives one
    starts: list[float] = field(default_factory=list)  # of the trajectories, on a shared clock
    dated: bool = False  # whether that clock counts the seconds since 1970
    covariates: Any = None  # in the form of y, with a column for each
    driver: Any = None  # in the form of y
    _paths: Sequence[Path] = field(default=(), repr=False)
    _files: Sequence["Contents"] = field(default=(), repr=False)
    _every: int = field(default=1, repr=False)

    @property
    def names(self) -> list[str]:
        """Of the columns that were read."""
        return self._files[0].names

    def labels(self) -> "pd.DataFrame":
        """One row for each sample of y, with the file's own `stamp` and `track` if it has them."""
        import pandas as pd

        return pd.concat([file.labels(self._every) for file in self._files], ignore_index=True)

    def track_names(self) -> list:
        """Of each trajectory: its name in the track column, or else its file or its number."""
        labels, parts = self.labels(), trajectories_of(self.y)
        if "track" in labels:
            return labels.track[np.cumsum([0, *map(len, parts[:-1])])].tolist()
        one_each = len(self._paths) == len(parts)
        return [path.name for path in self._paths] if one_each else list(range(len(parts)))

    def fit(self, **options: Any) -> Fit:
        """`reconstruct` with this y, dt, times and errors, and a record of what was read."""
        # The one import that runs against the flow of data, from a series to its method.
        from ...reconstruction.methods import reconstruct

        return reconstruct(self, **options)

    def timed(
        self,
        dt: Any = None,
        times: Any = None,
        errors: Any = None,
        known: Any = None,
        driver: Any = None,
    ) -> Timed:
        """The arguments of a fit. Any that is given takes the place of the file's."""
        pairs = (dt, self.dt), (times, self.times), (errors, self.errors), (known, self.covariates)
        chosen = [
            read if passed is None else passed for passed, read in (*pairs, (driver, self.driver))
        ]
        given = timed(self.y, *chosen)
        if self.starts and dt is None and times is None:
            given = replace(given, starts=self.starts, second=float(self.dated))
        if self.dated and self._files:
            given = replace(given, stamp=self._files[0].stamps.iloc[0, -1])
        source: dict[str, Any] = {"description": self.description, "notes": self.notes}
        source |= {"column": self.name, "unit": self.unit, "time_unit": self.time_unit or ""}
        return replace(given, source=source, doubts=self.warnings, name=self.sample_name)

    def sample_name(self, sample: int) -> str:
        """The line and stamp of a sample, counted through all trajectories."""
        from .clocks import row_name

        left = sample
        for path, file in zip(self._paths, self._files, strict=True):
            for place, rows in zip(file.places, file.rows(self._every), strict=True):
                if 0 <= left < len(rows) and not np.isnan(rows[left]):
                    which = f" of {path.name!r}" * (len(self._files) > 1)
                    return f"{place} {row_name(file.stamps, int(rows[left]))}{which}"
                left -= len(rows)
        return sample_name(sample)


def read_series(
    files: str | PathLike | Sequence[str | PathLike],
    column: int | str | Sequence[int | str] | None = None,
    *,
    dt: float | timedelta | None = None,
    time_column: int | str | Sequence[int | str] | None = None,
    track_column: int | str | None = None,
    error_column: int | str | None = None,
    covariate_columns: Sequence[int | str] = (),
    driver_column: int | str | None = None,
    every: int = 1,
    trajectories: str | None = None,
    missing: str | float | Sequence[str | float] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date_format: str | None = None,
) -> Recording:
    """Read delimited text, .npy or .xlsx, gzipped or not. Several files are several trajectories.

    Parameters
    ----------
    column : a name in any case, or a position counted from 0; so are the other columns. A list
        of them gives y[sample, column].
    dt : the time between rows, or between the frames of tracks. Give this or `time_column`.
    time_column : holds numbers or dates. It may list several, as in "year,month,day".
    track_column : tells the trajectories of a long table apart.
    error_column : holds each sample's own standard deviation.
    covariate_columns : hold known series, of which the baseline gets a multiple each.
    driver_column : holds a known series that pushes x, or changes its diffusion.
    every : keep every K-th sample, and multiply dt by K.
    trajectories : "rows" or "columns" if each of them is a trajectory.
    missing : further values that mark a gap.
    decimal, encoding, sheet, date_format : needed only when an error message asks for them.
    """
    from .columns import contents_of  # these bring in pandas, which is slow to import
    from .formats import load

    paths = [Path(file) for file in ([files] if isinstance(files, str | PathLike) else files)]
    codes = [str(code) for code in np.atleast_1d(np.array(missing, dtype=object))]
    every = whole("every", every, 1)
    dt, unit = step_of(dt)
    known = np.array(covariate_columns, object, ndmin=1)
    columns = time_column, track_column, error_column, known, driver_column
    for wrong, message in (
        (not paths, "Give at least one file."),
        (
            dt is not None and time_column is not None and track_column is None,
            "Give --dt or --time-column, not both.",
        ),
        (decimal not in (None, ".", ","), "--decimal must be . or ,"),
        (trajectories not in (None, "rows", "columns"), "--trajectories must be rows or columns."),
        (trajectories and column is not None, "Give --column or --trajectories, not both."),
        (trajectories == "rows" and dt is None, "With one trajectory in each row, give --dt."),
        (
            trajectories and ({error_column, track_column, driver_column} != {None} or len(known)),
            "--covariate, --driver, --error-column and --track-column belong to one column of "
            "values, so they cannot go with --trajectories. Give --column.",
        ),
    ):
        if wrong:
            raise ValueError(message)

    found, read, notes, doubts = [], [], [], []
    for path in paths:
        try:
            table = load(
                path, decimal, encoding, sheet, codes, trajectories == "rows", track_column
            )
            found.append(contents_of(table, column, dt, *columns, trajectories, date_format))
        except OSError as error:
            raise ValueError(
                f"Cannot read {str(path)!r}: {error.strerror}. Check the path."
            ) from None
        except ValueError as error:
            raise ValueError(f"Cannot use {str(path)!r}: {error}") from None
        read.append(f"{path.name!r}, {found[-1].description}")
        notes += table.notes
        doubts += table.warnings
    steps = [file.sampling.dt for file in found]
    uneven = any(file.sampling.times is not None for file in found)
    if len({file.sampling.unit for file in found}) > 1:
        raise ValueError("Some files have dates for times and some numbers. Fit them separately.")
    if not uneven and not agree(max(steps), min(steps)):
        raise ValueError(
            f"The files differ in their sampling step, from {min(steps):g} to {max(steps):g}. "
            "Fit them separately."
        )
    if every > 1:
        notes.append(f"Thinned to one sample in {every}.")
    if found[0].sampling.unit:
        kind = "dates" if found[0].sampling.dated else "durations"
        notes.append(f"The times are {kind}, so dt is in seconds and rates are per second.")

    def thinned(groups: Iterable[list[Array]]) -> Any:
        parts = [np.ascontiguousarray(part[::every]) for group in groups for part in group]
        return parts[0] if len(parts) == 1 else parts or None

    return Recording(
        y=thinned(file.y for file in found),
        dt=every * statistics.mean(steps),
        time_unit=unit or _shared(file.time_unit for file in found) or None,
        description="; ".join(read[:3]) + f"; and {len(read) - 3} more" * (len(read) > 3),
        notes=list(dict.fromkeys(notes)),
        warnings=list(dict.fromkeys(doubts)),
        times=thinned(file.for_each(file.sampling.all_times()) for file in found)
        if uneven
        else None,
        errors=thinned(file.errors for file in found),
        name=_shared(file.title[0] for file in found),
        unit=_shared(file.title[1] for file in found),
        starts=[start for file in found for start in file.for_each(file.sampling.starts)],
        dated=all(file.sampling.dated for file in found),
        covariates=thinned(file.covariates for file in found),
        driver=thinned([_held(part, every) for part in file.driver] for file in found),
        _paths=paths,
        _files=found,
        _every=every,
    )


def _held(driver: Array, every: int) -> Array:
    """Each sample that thinning keeps gets the mean until the next one, since all of that acts."""
    firsts, known = np.arange(0, len(driver), every), ~np.isnan(driver)
    with np.errstate(invalid="ignore"):
        means = np.add.reduceat(np.where(known, driver, 0), firsts) / np.add.reduceat(known, firsts)
    return np.repeat(means, every)[: len(driver)]


def _shared(words: Iterable[str]) -> str:
    """What all files say, or nothing if they disagree."""
    first, *others = set(words)
    return "" if others else first

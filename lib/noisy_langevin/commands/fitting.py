"""The `fit` command: its options, and the way from files to a printed result."""

import argparse
import re
import sys
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from langevin_paper.model import MAX_DEGREE, SHAPES
from langevin_paper.validation import as_numbers, whole

from ..gaussian.options import NOISES, options_of
from ..inputs.files.reading import Recording, read_series
from ..reconstruction.degrees import compare_degrees
from ..reconstruction.methods import METHODS, fit_of_either_order, require_method
from ..reconstruction.progress import announce
from ..results.findings import flags_of
from ..results.result import with_input
from .shells import command_line

_READING = (
    *("column", "dt", "time_column", "error_column", "every", "trajectories", "missing"),
    *("decimal", "encoding", "sheet", "date_format", "track_column", "covariate_columns"),
    "driver_column",
)
_MODELLING = (*SHAPES, "period", "exposure", "noise", "noise_degree", "sigma", "trend", "cycle")
_COMPARISONS = ("compare_windows", "compare_tracks", "compare_steps")
_INERTIA = ("force_degree", "friction_degree")
_MOST_ROWS, _WIDTH = 60, 100  # of a printed table, and of its conclusion
# Why each of these options cannot go with --columns.
_ONE_COLUMN_ONLY = {
    ("column", "trajectories"): "both choose the columns; for tracks, give --track-column",
    ("method",): "several variables have one method of their own",
    ("compare_degrees",): "BIC needs a likelihood; a warning says if a degree is too low",
    (*SHAPES, "period"): "several variables are fitted with polynomials only",
    ("exposure", "noise", "sigma", "error_column"): "their noise is taken as white and unknown",
    ("noise_degree",): "their noise is taken as the same everywhere",
    ("trend", "cycle", "covariate_columns"): "only the likelihood of one variable fits a baseline",
    (*_COMPARISONS, "systematic"): "parts are compared for one variable; give --column",
    ("driver_column", "forecast"): "it needs the likelihood of one variable; give --column",
    ("auto",): "a model is chosen for one variable; give --column",
    ("inertia", *_INERTIA): "inertia is fitted to one variable; give --column",
}
# Likewise for --inertia.
_FIRST_ORDER_ONLY = {
    ("drift_degree", "diffusion_degree", *SHAPES): "give --force-degree or --friction-degree",
    ("method", "compare_degrees"): "it has one method, and a warning says if a degree is too low",
    ("noise_degree",): "its filter is exact only if the noise is the same at every x",
    ("period",): "unwrap the angle, and leave out the period",
}


def add_options(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument
    add("files", type=Path, nargs="+", metavar="FILE", help="several files are fitted together")
    add("--column", metavar="C", help="a name, or a position counted from 0")
    add("--columns", metavar="C,C[,C...]", help="fit these as the components of one process")
    add("--dt", type=float, help="the time between rows, or between the frames of tracks")
    add("--time-column", metavar="C[,C...]", help="numbers or dates, even or not, instead of --dt")
    add("--track-column", metavar="C", help="splits a long table into trajectories")
    add("--every", type=int, default=1, metavar="K", help="keep every K-th sample")
    add("--trajectories", choices=("rows", "columns"), help="each of these is a trajectory")
    add("--method", choices=METHODS, help="default: likelihood")
    add("--drift-degree", type=int, metavar="N", help="default: 1, or 3 with --columns")
    add("--diffusion-degree", type=int, metavar="N", help="default: 2")
    add("--compare-degrees", action="store_true", help="choose the degrees not given by BIC")
    add("--auto", action="store_true", help="choose the simplest model that is as good as any")
    add("--systematic", action="store_true", help="refit in other ways, for a second error")
    add("--json", action="store_true", help="print the fit as JSON")
    add(
        "--report",
        type=Path,
        metavar="DIR",
        help="write a notebook, HTML, figures and the denoised series",
    )
    add("--forecast", metavar="DURATION", help="such as 5 or 30d; adds to the report")
    add = fit.add_argument_group("other shapes and the instrument (likelihood only)").add_argument
    add("--drift", choices=["spline"], help="a smooth curve of any shape, instead of a degree")
    add("--diffusion", choices=["spline"], help="likewise")
    add("--period", type=float, metavar="P", help="x is an angle; a degree then counts harmonics")
    add("--exposure", type=as_numbers, metavar="T|fit", help="each sample is a mean over this time")
    add("--noise", choices=NOISES, help="correlated adds noise with a memory (default: white)")
    add("--noise-degree", type=int, metavar="D", help="σ² is a polynomial in x (default: 0)")
    add("--sigma", type=float, metavar="S", help="the white noise, if it is known; may be 0")
    add("--error-column", metavar="C", help="holds each sample's own standard deviation")
    add = fit.add_argument_group("series that change").add_argument
    add("--trend", type=as_numbers, metavar="D|spline", help="fit a trend: its degree, or a spline")
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--cycle", type=as_numbers, **many, metavar="P", help="a period, or day, week or year")
    add(
        "--covariate",
        dest="covariate_columns",
        **many,
        default=[],
        metavar="C",
        help="fit a multiple of it",
    )
    add("--driver", dest="driver_column", metavar="C", help="pushes x, or changes its diffusion")
    add(
        "--compare-windows",
        type=int,
        nargs="?",
        const=10,
        metavar="N",
        help="fit N windows (default: 10)",
    )
    add("--compare-tracks", action="store_true", help="fit each track")
    add("--compare-steps", action="store_true", help="fit every sample, every second, and so on")
    add = fit.add_argument_group("second-order motion").add_argument
    add("--inertia", action="store_true", help="fit a force and a friction, instead of a drift")
    add("--force-degree", type=int, metavar="D", help="default: 1; 0 is free, persistent motion")
    add("--friction-degree", type=int, metavar="D", help="default: 0")
    add = fit.add_argument_group("for ambiguous files").add_argument
    add(
        "--missing",
        action="append",
        default=[],
        metavar="VALUE",
        help="marks a gap; may be repeated",
    )
    add("--decimal", metavar="MARK", help=". or ,")
    add("--encoding", help="such as cp1251")
    add("--sheet", help="the sheet of a workbook")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y")


def run(arguments: argparse.Namespace) -> None:
    degrees = {
        name: whole("--" + name.replace("_", "-"), getattr(arguments, name), 0, MAX_DEGREE)
        for name in ("drift_degree", "diffusion_degree", *_INERTIA)
        if getattr(arguments, name) is not None
    }
    if arguments.report and (arguments.report / "fit.json").resolve() in map(
        Path.resolve, arguments.files
    ):
        raise ValueError("The report would overwrite its own input. Choose another folder.")
    if arguments.columns is not None:
        return _run_several(arguments, degrees)
    if arguments.inertia:
        _refuse(arguments, _FIRST_ORDER_ONLY, "--inertia")
    elif degrees.keys() & set(_INERTIA):
        raise ValueError("--force-degree and --friction-degree need --inertia.")
    if arguments.auto:
        _refuse(arguments, {("compare_degrees",): "it raises the degrees by itself"}, "--auto")
    _check_shapes(arguments)
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    options = {name: given[name] for name in _MODELLING if name in given}
    reading = {name: getattr(arguments, name) for name in _READING}
    recording = read_series(arguments.files, **reading)
    # Fail before the work, and not after the degrees are compared.
    require_method(arguments.method or "likelihood", options_of(**options), recording.timed())
    if arguments.forecast is not None:
        from ..inputs.requests import forecast_times  # pandas is slow to import

        if not arguments.report:
            raise ValueError("--forecast adds to the report, so give --report DIR as well.")
        forecast_times(recording, arguments.forecast)
    if arguments.report:
        arguments.report.mkdir(parents=True, exist_ok=True)
    unwarned = replace(recording, warnings=[])  # the fit itself shows them
    if arguments.compare_degrees:
        fixed: dict[str, Any] = {name + "s": [degree] for name, degree in degrees.items()}
        table = compare_degrees(unwarned, **fixed, **options)
        degrees = {name: int(table[name][0]) for name in ("drift_degree", "diffusion_degree")}
        text = table.to_string(index=False, float_format="%.1f")
        print(text, end="\n\n", file=sys.stderr if arguments.json else sys.stdout)
    options |= degrees | {"rng": 0}
    options |= {name: given[name] for name in ("method", "inertia") if given.get(name)}
    if arguments.auto:
        from ..assessment.automatic import choose  # pandas and SciPy are slow to import

        fit, check = choose(recording, None, options | {"progress": True})
        options |= fit.source["chosen"]
        fit = with_input(fit, {"plain_command": _plain(arguments.words, fit.source["chosen"])}, [])
    else:
        fit, check = fit_of_either_order(recording, None, options), None
    fit = _assessed(arguments, fit, unwarned, None, check, options)
    _report(arguments, fit, reading, _compare(arguments, unwarned, options))


def _assessed(
    arguments: argparse.Namespace, fit: Any, y: Any, dt: Any, check: Any, options: Any
) -> Any:
    """Add the grade and any systematic errors, and print the fit."""
    _keep(arguments, fit)
    from ..assessment import systematic, validating  # pandas and SciPy are slow to import

    assessment = {"validation": (check or validating.validate(y, dt, fit)).to_dict()}
    if not arguments.columns and (arguments.systematic or arguments.auto or arguments.report):
        announce("Refitting, for the systematic errors", arguments.auto)
        table = systematic.errors_of(fit, y, dt, options)
        assessment["systematic"] = table[np.isfinite(table.value + table.error)].to_dict("index")
    _keep(arguments, fit := replace(fit, assessment=assessment))
    print(fit.to_json() if arguments.json else fit)
    return fit


def _keep(arguments: argparse.Namespace, fit: Any) -> None:
    """At once, so that an interrupted report does not lose the fit."""
    if arguments.report:
        fit.save(arguments.report / "fit.json")


def _report(arguments: argparse.Namespace, fit: Any, reading: dict, tables: dict) -> None:
    if arguments.report:
        from .report import write_report  # Jupyter is slow to import

        parameters = {"reading": reading, "forecast": arguments.forecast}
        command = command_line(arguments.words)
        write_report(fit, tables, arguments.files, parameters, arguments.report, command)
        print(f"The report is {arguments.report / 'report.html'}", file=sys.stderr)


def _is_given(value: Any) -> bool:
    return value is not None and value is not False and value != []


def _refuse(arguments: argparse.Namespace, reasons: dict, beside: str) -> None:
    for names, reason in reasons.items():
        for name in names:
            if _is_given(getattr(arguments, name)):
                flag = re.sub("(?<=driver)_column|_columns$", "", name).replace("_", "-")
                raise ValueError(f"--{flag} cannot go with {beside}: {reason}.")


def _plain(given: list[str], added: dict[str, Any]) -> str:
    """The command that gives the chosen fit at once."""
    words = [word for word in given if word not in ("--auto", "--systematic")]
    end = words.index("--") if "--" in words else len(words)
    return command_line([*words[:end], *flags_of(added | {"systematic": True}), *words[end:]])


def _compare(arguments: argparse.Namespace, recording: Recording, options: dict) -> dict:
    """The tables that were asked for. Each is printed with its conclusion."""
    from ..reconstruction import comparing  # pandas and SciPy are slow to import

    tables = {}
    for name in _COMPARISONS:
        if not _is_given(asked := getattr(arguments, name)):
            continue
        count = {"windows": asked} if name == "compare_windows" else {}
        table = tables[name] = getattr(comparing, name)(recording, **count, **options)
        if "track" in table:
            table["track"] = recording.track_names()
        shown = table if table.note.any() else table.drop(columns="note")
        text = shown.to_string(index=False, float_format="%.4g", na_rep="", max_rows=_MOST_ROWS)
        conclusion = textwrap.fill(table.attrs["conclusion"], _WIDTH)
        print(f"\n{text}\n\n{conclusion}", file=sys.stderr if arguments.json else sys.stdout)
    return tables


def _run_several(arguments: argparse.Namespace, degrees: dict[str, int]) -> None:
    import pandas as pd

    from .. import multivariate

    _refuse(arguments, _ONE_COLUMN_ONLY, "--columns")
    reading = {name: getattr(arguments, name) for name in _READING}
    reading["column"] = [column.strip() for column in arguments.columns.split(",")]
    recording = read_series(arguments.files, **reading)
    if recording.times is not None:
        raise ValueError(f"The times of --time-column are uneven. {multivariate.samples.UNEVEN}")
    parts = recording.y if isinstance(recording.y, list) else [recording.y]
    tables = [pd.DataFrame(part, columns=recording.names) for part in parts]
    fit, given = multivariate.reconstruct(tables, recording.dt, **degrees), recording.timed()
    fit = with_input(fit, given.source, given.findings, given.name)
    _report(arguments, _assessed(arguments, fit, tables, recording.dt, None, {}), reading, {})


def _check_shapes(arguments: argparse.Namespace) -> None:
    for name in SHAPES:
        if getattr(arguments, name) and getattr(arguments, f"{name}_degree") is not None:
            raise ValueError(
                f"A spline has no degree: give --{name} spline or --{name}-degree, not both."
            )
        if getattr(arguments, name) and arguments.compare_degrees:
            raise ValueError(
                f"--compare-degrees cannot go with --{name} spline, since BIC counts parameters "
                "and a spline has no fixed number of them. Leave out one of the two."
            )

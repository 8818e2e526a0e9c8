"""The noisy-langevin command."""

import argparse
import io
import re
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from numba.core import event

from .._validate import whole
from ..files.reading import Recording, read_series
from ..reconstruction import MAX_DEGREE, METHODS, NOISES, compare_degrees
from ..series import MAX_SAMPLES, MIN_SAMPLES

_READING = (
    *("column", "dt", "time_column", "error_column", "every", "trajectories", "missing"),
    *("decimal", "encoding", "sheet", "date_format"),
)
_SHAPES = ("drift", "diffusion")
_MODELLING = (*_SHAPES, "period", "exposure", "noise", "sigma")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # argparse takes -2e-3 for an option

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            print(
                "Compiling numerical code. This happens once, in under a minute.", file=sys.stderr
            )
        self.said = True

    def on_end(self, _: Any) -> None:
        pass


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="noisy-langevin", description="Find a Langevin process under measurement noise."
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any, name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(run=run)
        return sub

    _figures_options(command(_figures, "figures", "Rebuild figures, and the tables they need."))
    _sweep_options(command(_sweep, "sweep", "Simulate and fit a process at several noise levels."))
    _fit_options(command(_fit, "fit", "Fit a measured series from text, .npy or .xlsx files."))
    return parser


def _figures_options(figures: argparse.ArgumentParser) -> None:
    add = figures.add_argument
    add("numbers", type=int, nargs="*", metavar="N", help="which figures (default: 1 to 5)")
    add("--all", action="store_true", help="every figure, with the slow studies")
    add("--format", nargs="+", metavar="F", help="any that matplotlib writes (default: pdf png)")
    add(
        "--out",
        type=Path,
        default=Path(),
        metavar="DIR",
        help="holds notebooks/, data/ and figures/ (default: .)",
    )


def _sweep_options(sweep: argparse.ArgumentParser) -> None:
    add = sweep.add_argument
    add("--drift", type=float, nargs="+", metavar="C", help="ascending powers (default: 1 -1)")
    add("--diffusion", type=float, nargs="+", metavar="C", help="likewise (default: 1 -1 1)")
    add("--dt", type=float, help="the time between samples (default: 0.01)")
    add(
        "--methods",
        nargs="+",
        metavar="M",
        help="any of first, lm, annealing and likelihood (default: the first three)",
    )
    add("--sigma", type=float, nargs="+", metavar="S", help="default: 0.1 to 1.2 in steps of 0.1")
    add("--realizations", type=int, default=10, metavar="R", help="series for each σ (default: 10)")
    add("--n", type=float, default=1e6, metavar="N", help="samples in each (default: 1000000)")
    add("--figure", action="store_true", help="draw Figure 4 for the table, as PDF and PNG")
    add("--out", type=Path, default=Path("data"), metavar="DIR", help="default: data")
    add("--jobs", type=int, metavar="J", help="points at a time (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _fit_options(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument
    add("files", type=Path, nargs="+", metavar="FILE", help="several files are fitted together")
    add("--column", metavar="C", help="a name, or a position counted from 0")
    add("--dt", type=float, help="the time between rows")
    add("--time-column", metavar="C", help="numbers or dates, even or not, instead of --dt")
    add("--every", type=int, default=1, metavar="K", help="keep every K-th sample")
    add("--trajectories", choices=("rows", "columns"), help="each of these is a trajectory")
    add("--method", choices=METHODS, default="likelihood", help="default: likelihood")
    add("--drift-degree", type=int, metavar="N", help="default: 1")
    add("--diffusion-degree", type=int, metavar="N", help="default: 2")
    add("--compare-degrees", action="store_true", help="choose the degrees not given by BIC")
    add("--json", action="store_true", help="print the fit as JSON")
    add(
        "--report",
        type=Path,
        metavar="DIR",
        help="write a notebook, HTML, figures and the denoised series",
    )
    add = fit.add_argument_group("other shapes and the instrument (likelihood only)").add_argument
    add("--drift", choices=["spline"], help="a smooth curve of any shape, instead of a degree")
    add("--diffusion", choices=["spline"], help="likewise")
    add("--period", type=float, metavar="P", help="x is an angle; a degree then counts harmonics")
    add("--exposure", type=_exposure, metavar="T|fit", help="each sample is a mean over this time")
    add("--noise", choices=NOISES, help="correlated adds noise with a memory (default: white)")
    add("--sigma", type=float, metavar="S", help="the white noise, if it is known; may be 0")
    add("--error-column", metavar="C", help="holds each sample's own standard deviation")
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


def _exposure(text: str) -> float | str:
    try:
        return text if text == "fit" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a time or the word fit, not {text!r}") from None


def _figures(arguments: argparse.Namespace) -> None:
    # Jupyter is slow to import, and `fit` rarely needs it.
    from .rebuild import NOTEBOOKS, PAPER_FIGURES, rebuild

    if arguments.all and arguments.numbers:
        raise ValueError("Give the numbers of figures or --all, not both.")
    numbers = list(NOTEBOOKS) if arguments.all else arguments.numbers or PAPER_FIGURES
    print(f"The figures are in {rebuild(arguments.out, numbers, arguments.format)}")


def _sweep(arguments: argparse.Namespace) -> None:
    from .. import studies
    from . import rebuild, sweep

    options = {name: getattr(arguments, name) for name in ("drift", "diffusion", "dt", "methods")}
    study = studies.noise_sweep(
        arguments.sigma or studies.PAPER_SIGMAS,
        whole("--realizations", arguments.realizations, 1),
        whole("--n", arguments.n, MIN_SAMPLES, MAX_SAMPLES),
        **{name: value for name, value in options.items() if value is not None},
    )
    jobs = None if arguments.jobs is None else whole("--jobs", arguments.jobs, 1)
    print(f"The table is {sweep.run(study, arguments.out, jobs, arguments.scheduler)}")
    if arguments.figure:
        figure = rebuild.draw_sweep(study, arguments.out)
        print(f"The figure is {figure}.pdf and {figure}.png")


def _fit(arguments: argparse.Namespace) -> None:
    degrees = {
        name: whole("--" + name.replace("_", "-"), getattr(arguments, name), 0, MAX_DEGREE)
        for name in ("drift_degree", "diffusion_degree")
        if getattr(arguments, name) is not None
    }
    _check_shapes(arguments)
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    options = {name: given[name] for name in _MODELLING if name in given}
    reading = {name: getattr(arguments, name) for name in _READING}
    recording = read_series(arguments.files, **reading)
    _check_method(arguments.method, options, recording)
    if arguments.report:
        arguments.report.mkdir(parents=True, exist_ok=True)  # fail before the work, not after
    if arguments.compare_degrees:
        fixed: dict[str, Any] = {name + "s": [degree] for name, degree in degrees.items()}
        sampling = {"times": recording.times, "errors": recording.errors}
        table = compare_degrees(recording.y, recording.dt, **fixed, **sampling, **options)
        degrees = {name: int(table[name][0]) for name in ("drift_degree", "diffusion_degree")}
        text = table.to_string(index=False, float_format="%.1f")
        print(text, end="\n\n", file=sys.stderr if arguments.json else sys.stdout)
    fit = recording.fit(method=arguments.method, rng=0, **degrees, **options)
    print(fit.to_json() if arguments.json else fit, flush=True)
    if arguments.report:
        from .report import write_report

        write_report(fit, arguments.files, reading, arguments.report)
        print(f"The report is {arguments.report / 'report.html'}", file=sys.stderr)


def _check_shapes(arguments: argparse.Namespace) -> None:
    for name in _SHAPES:
        if getattr(arguments, name) and getattr(arguments, f"{name}_degree") is not None:
            raise ValueError(
                f"A spline has no degree: give --{name} spline or --{name}-degree, not both."
            )
        if getattr(arguments, name) and arguments.compare_degrees:
            raise ValueError(
                f"--compare-degrees cannot go with --{name} spline, since BIC counts parameters "
                "and a spline has no fixed number of them. Leave out one of the two."
            )


def _check_method(method: str, options: dict[str, Any], recording: Recording) -> None:
    """As `reconstruct` would, but naming the flag, and before any degrees are compared."""
    plain = ("exposure", 0), ("noise", "white")
    beyond = [f"--{name}" for name, value in options.items() if (name, value) not in plain]
    if recording.errors is not None:
        beyond.append("--error-column")
    if recording.times is not None:
        beyond.append("the uneven times of --time-column")
    if beyond and method != "likelihood":
        raise ValueError(
            f"--method {method} fits polynomials to even samples with unknown white noise, so it "
            f"cannot use {' or '.join(beyond)}. Use --method likelihood."
        )


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 2 for bad input, 1 for a failed notebook."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # σ on a console that lacks it
    try:
        arguments = _parser().parse_args(argv)
        with event.install_listener("numba:compile", _CompileNotice()):
            arguments.run(arguments)
    except BrokenPipeError:  # whoever reads the output has seen enough
        return 0
    except (ValueError, OSError, RuntimeError, MemoryError) as error:
        cause = str(error) or "out of memory; thin the series"
        print(f"noisy-langevin: {cause}", file=sys.stderr)
        return 1 if isinstance(error, RuntimeError) else 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT  # as shells report it
    return 0

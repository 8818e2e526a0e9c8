"""The noisy-langevin command."""

import argparse
import io
import logging
import os
import re
import signal
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any, NoReturn

from langevin_paper.series import MAX_SAMPLES, MIN_SAMPLES
from langevin_paper.validation import as_numbers, whole
from numba.core import event

from .. import __version__
from ..results.result import SPELL_OUT
from . import fitting, planning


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
            remedy = "If this happens on every run, set NUMBA_CACHE_DIR to a folder you can write."
            print(f"Compiling numerical code, in under a minute. {remedy}", file=sys.stderr)
        self.said = True

    def on_end(self, _: Any) -> None:
        pass


class _Output:
    """A stream whose reader may leave early, as `head` does. The files are written all the same."""

    def __init__(self, stream: Any) -> None:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)  # for a code page that lacks σ
        self._stream = stream or io.StringIO()  # a closed stream is None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
        return len(text)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="noisy-langevin", description="Find a Langevin process under measurement noise."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any, name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(run=run)
        return sub

    _figures_options(command(_figures, "figures", "Rebuild figures, and the tables they need."))
    _sweep_options(command(_sweep, "sweep", "Simulate and fit a process at several noise levels."))
    fitting.add_options(command(fitting.run, "fit", "Fit a measured series from a file."))
    planning.add_options(
        command(planning.run, "plan", "Find how many samples are needed, and how fast.")
    )
    return parser


def _figures_options(figures: argparse.ArgumentParser) -> None:
    add = figures.add_argument
    add("numbers", type=int, nargs="*", metavar="N", help="which figures (default: 1 to 5)")
    add("--all", action="store_true", help="every figure, with the slow studies")
    add("--renew", action="store_true", help="compute the tables again, even if they are current")
    add("--format", nargs="+", metavar="F", help="any that matplotlib writes (default: pdf png)")
    add(
        "--out",
        type=Path,
        default=Path(),
        metavar="DIR",
        help="holds notebooks/, data/ and figures/ (default: .)",
    )
    _shared_options(figures)


def _shared_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the process, by default the paper's").add_argument
    add("--drift", type=float, nargs="+", metavar="C", help="ascending powers (default: 1 -1)")
    add("--diffusion", type=float, nargs="+", metavar="C", help="likewise (default: 1 -1 1)")
    add("--dt", type=float, help="the time between samples (default: 0.01)")
    add("--realizations", type=int, metavar="R", help="series for each σ (default: 10)")
    add("--n", type=as_numbers, metavar="N", help="samples in each (default: 1000000)")
    add("--seed", type=int, metavar="S", help="another seed gives other series (default: 0)")
    add = command.add_argument_group("the look of figures").add_argument
    add("--width", type=float, metavar="INCHES", help="default: 7; one column is about 3.3")
    add("--font-size", type=float, metavar="POINTS", help="default: 9")
    add("--dpi", type=float, metavar="N", help="default: 220")
    add("--style", metavar="SHEET", help="a matplotlib style sheet or its name, laid over ours")


def _process(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those options of the process that were given."""
    if arguments.n is not None:
        whole("--n", arguments.n, MIN_SAMPLES, MAX_SAMPLES)
    names = "drift", "diffusion", "dt", "realizations", "n", "seed"
    return {name: vars(arguments)[name] for name in names if vars(arguments)[name] is not None}


def _look(arguments: argparse.Namespace) -> dict[str, str]:
    """The environment in which notebooks draw as the arguments ask."""
    given = {name: vars(arguments).get(name) for name in ("width", "font_size", "dpi", "style")}
    formats = vars(arguments).get("format")
    if not formats and all(value is None for value in given.values()):
        return {}
    from langevin_paper.plotting import environment_for  # matplotlib is slow to import

    return environment_for(formats, **given)


def _sweep_options(sweep: argparse.ArgumentParser) -> None:
    add = sweep.add_argument
    add(
        "--methods",
        nargs="+",
        metavar="M",
        help="any of first, lm, annealing and likelihood (default: the first three)",
    )
    add("--sigma", type=float, nargs="+", metavar="S", help="default: 0.1 to 1.2 in steps of 0.1")
    add("--figure", action="store_true", help="draw Figure 4 for the table, as PDF and PNG")
    add("--renew", action="store_true", help="compute every point again, even if it is current")
    add("--out", type=Path, default=Path("data"), metavar="DIR", help="default: data")
    add("--jobs", type=int, metavar="J", help="points at a time (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    _shared_options(sweep)


def _figures(arguments: argparse.Namespace) -> None:
    # Jupyter is slow to import, and `fit` rarely needs it.
    from .rebuild import NOTEBOOKS, PAPER_FIGURES, rebuild

    if arguments.all and arguments.numbers:
        raise ValueError("Give the numbers of figures or --all, not both.")
    numbers = list(NOTEBOOKS) if arguments.all else arguments.numbers or PAPER_FIGURES
    tag = rebuild(arguments.out, numbers, _look(arguments), _process(arguments), arguments.renew)
    ending = f", and their names end in {tag}" if tag else ""
    print(f"The figures are in {arguments.out / 'figures'}{ending}")


def _sweep(arguments: argparse.Namespace) -> None:
    from langevin_paper import studies, sweep

    from . import rebuild

    sigmas = arguments.sigma or studies.PAPER_SIGMAS
    methods = arguments.methods or studies.PAPER_METHODS
    study = studies.noise_sweep(sigmas, methods=methods, **_process(arguments))
    if (look := _look(arguments)) and not arguments.figure:
        raise ValueError("--width, --font-size, --dpi and --style need --figure.")
    jobs = None if arguments.jobs is None else whole("--jobs", arguments.jobs, 1)
    table = sweep.run(study, arguments.out, jobs, arguments.scheduler, arguments.renew)
    if arguments.figure:
        figure = rebuild.draw_sweep(study, arguments.out, look)
        print(f"The figure is {figure}.pdf and {figure}.png")
    print(f"The table is {table}\n\n{sweep.summary(study, table)}")


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 2 for bad input, 1 for a failed notebook."""
    with redirect_stdout(_Output(sys.stdout)), redirect_stderr(_Output(sys.stderr)):
        return _status_of(sys.argv[1:] if argv is None else argv)


def _status_of(words: Sequence[str]) -> int:
    try:
        arguments = _parser().parse_args(words)
        arguments.words = ["noisy-langevin", *words]
        with event.install_listener("numba:compile", _CompileNotice()):
            arguments.run(arguments)
    except (ValueError, OSError, RuntimeError, MemoryError) as error:
        cause = str(error) or "out of memory; thin the series"
        print(f"noisy-langevin: {cause}", file=sys.stderr)
        return 1 if isinstance(error, RuntimeError) else 2
    except KeyboardInterrupt:
        logging.getLogger("asyncio").disabled = True  # it would report the stopped notebook
        return 128 + signal.SIGINT  # as shells report it
    return 0

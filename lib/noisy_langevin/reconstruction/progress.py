"""Signs of progress, for work that takes long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE = 3.0  # seconds


def _watched() -> bool:
    """Whether standard error is a terminal or a notebook. In a file, a bar is only litter."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def announce(line: str, wanted: bool | None) -> None:
    if wanted:
        print(line, file=sys.stderr, flush=True)


@contextmanager
def ticks(wanted: bool | None, parts: int | None = None) -> Iterator[Callable[[], Any]]:
    """Yields what to call after each pass of the filter, or after each of so many `parts`.

    With None, only slow work on a screen has a bar.
    """
    from tqdm import tqdm

    bars: list[Any] = []
    shown = _watched() if wanted is None else wanted

    def tick() -> None:
        if not bars:  # only now, so that compiling does not count as slowness
            delay, hidden = 0 if wanted else _PATIENCE, not shown
            options: dict[str, Any] = {"delay": delay, "leave": bool(wanted), "disable": hidden}
            options["mininterval"] = 0.1 if _watched() else _PATIENCE  # spare a log file
            name, unit = ("Parts", "fit") if parts else ("Likelihood", "pass")
            bars.append(tqdm(desc=name, unit=unit, total=parts or 10, **options))
        bars[0].total = parts or max(bars[0].total, round(1.2 * bars[0].n) + 2)  # an estimate
        bars[0].update()

    try:
        yield tick
    finally:
        for bar in bars:
            bar.total = bar.n
            bar.close()

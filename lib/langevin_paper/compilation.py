"""How kernels are compiled, cached and spread over threads."""

import hashlib
import os
import re
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from threading import current_thread
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _digest(path: Path) -> str:
    """Of all the compiled code that a file holds or imports, however indirectly."""
    text = path.read_text(encoding="utf-8")
    parts = [text] if re.search("@(kernel|loop|inline)", text) else []
    for dots, module in re.findall(r"(?m)^from (\.*)([\w.]+) import", text):
        base = path.parents[len(dots) - 1] if dots else Path(__file__).parents[1]
        imported = base / f"{module.replace('.', '/')}.py"
        if imported.is_file() and (dots or module.startswith(f"{__package__}.")):
            parts.append(_digest(imported))
    code = "".join(sorted(set(parts)))
    return code and hashlib.sha256(code.encode()).hexdigest()[:8]


def kernel(function: Function, **more: bool) -> Function:
    """Compile with numba: cached, free of the GIL, and with NaN and inf keeping their meaning."""
    # Numba's cache would miss an edit to a callee in another file, so the name carries a digest.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename))
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options, **more)(function)
    except RuntimeError:  # no cache folder can be written, so each run compiles anew
        return numba.njit(**options, **more)(function)


def loop(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return kernel(function, _nrt=False)


def inline(function: Function) -> Function:
    """A part of a `loop`. It is merged into its callers, and cannot be called from Python."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return kernel(function, _nrt=False, forceinline=True, **wrappers)


@kernel
def horner(coefficients: Any, x: float) -> float:
    value = coefficients[-1]
    for power in range(len(coefficients) - 2, -1, -1):
        value = value * x + coefficients[power]
    return value


def in_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Map over NUMBA_NUM_THREADS threads. Results keep their order, so sums of them repeat."""
    if current_thread().name.startswith(__name__):  # it would wait for the thread that it holds
        return list(map(function, items))
    return list(_pool(numba.config.NUMBA_NUM_THREADS, os.getpid()).map(function, items))


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Starting threads would slow a short fit. A forked process has none, and needs new ones."""
    return ThreadPoolExecutor(threads, thread_name_prefix=__name__)

"""How kernels are compiled, cached and spread over threads."""

import hashlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's cache notices edits to a kernel's own file only. These files hold code that kernels
# elsewhere call, so their digest becomes part of every cache entry's name.
_CALLEES = ("_compile.py", "_lanes.py", "objective.py")
_DIGEST = hashlib.sha256(
    b"".join(Path(__file__).with_name(name).read_bytes() for name in _CALLEES)
).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile with numba: cached, free of the GIL, and with NaN and inf keeping their meaning."""
    function.__qualname__ += "_" + _DIGEST
    options = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    return numba.njit(**options)(function)


@kernel
def horner(coefficients: Any, x: float) -> float:
    value = coefficients[-1]
    for power in range(len(coefficients) - 2, -1, -1):
        value = value * x + coefficients[power]
    return value


def in_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Map over NUMBA_NUM_THREADS threads. Results keep their order, so sums of them repeat."""
    with ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS) as pool:
        return list(pool.map(function, items))

"""Linear algebra on one thread. Its idle threads would spin, and slow the filters' own."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock
from typing import Any

_LOCK, _LIMIT = Lock(), ExitStack()
_running = 0  # fits


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  # only those that are loaded can be limited
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the first fit sets it and the last one lifts it."""
    global _running
    with _LOCK:
        if not _running:
            _LIMIT.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _running += 1
    try:
        yield
    finally:
        with _LOCK:
            _running -= 1
            if not _running:
                _LIMIT.close()

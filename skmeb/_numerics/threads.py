"""Keep BLAS on one thread while a fit alternates between small solves and threaded scans.

Idle BLAS threads spin for a while after each call, on the cores that the next scan needs.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from skmeb._core.threads import thread_count


class _Holders:
    """The limit is global, so the first fit to arrive sets it and the last to leave lifts it."""

    lock = threading.Lock()
    count = 0
    limit: Any = None


def _new_lock() -> None:
    _Holders.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)


@cache
def _libraries(api: str) -> ThreadpoolController:
    return ThreadpoolController().select(user_api=api)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread within the block."""
    with _Holders.lock:
        if _Holders.count == 0:
            _Holders.limit = _libraries("blas").limit(limits=1)
        _Holders.count += 1
    try:
        yield
    finally:
        with _Holders.lock:
            _Holders.count -= 1
            if _Holders.count == 0:
                _Holders.limit.restore_original_limits()


def limited_openmp(count: int) -> Any:
    """Return a context in which this thread's compiled loops use at most `count` threads."""
    return _libraries("openmp").limit(limits=min(count, thread_count()))


@contextmanager
def share_of_cores(workers: int) -> Iterator[None]:
    """Leave room, within the block, for so many workers that run at once."""
    if workers <= 1:
        yield
        return
    with limited_openmp(max(cpu_count() // workers, 1)), serial_blas():
        yield

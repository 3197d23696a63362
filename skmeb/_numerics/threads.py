"""Keep thread pools from competing for the cores.

Idle BLAS threads spin for a while after each call, on the cores that the next scan needs.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import cpu_count, effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from skmeb._core.threads import thread_limit

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

# The limit is on the whole process, and threadpoolctl lets only the thread that set it lift it.
# So the first fit to arrive owns it, and any others leave it alone.
_owner = threading.Lock()


@cache
def _libraries(api: str) -> ThreadpoolController:
    return ThreadpoolController().select(user_api=api)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread within the block."""
    if not _owner.acquire(blocking=False):
        yield
        return
    try:
        with _libraries("blas").limit(limits=1):
            yield
    finally:
        _owner.release()


def limited_openmp(count: int) -> Any:
    """Return a context in which this thread's compiled loops use at most `count` threads."""
    return _libraries("openmp").limit(limits=min(count, thread_limit()))


def in_parallel(
    function: Callable[[_Task], _Result], tasks: list[_Task], n_jobs: int | None
) -> list[_Result]:
    """Map `function` over `tasks` with joblib, in threads by default, dividing the cores."""
    workers = min(effective_n_jobs(n_jobs), len(tasks))
    if workers <= 1:
        return list(map(function, tasks))
    with serial_blas():
        calls = (delayed(_with_share)(function, task, workers) for task in tasks)
        return Parallel(n_jobs=n_jobs, prefer="threads")(calls)


def _with_share(function: Callable[[_Task], _Result], task: _Task, workers: int) -> _Result:
    with limited_openmp(max(cpu_count() // workers, 1)):
        return function(task)

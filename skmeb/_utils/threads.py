"""Keep thread pools from competing for the cores.

Idle BLAS threads spin for a while after each call, on the cores that the next scan needs.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import TypeVar

from joblib import cpu_count, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from skmeb._core.threads import (
    pin_users_limit,
    set_thread_limit,
    thread_count,
    thread_limit,
    users_limit,
)
from skmeb._utils.cancellation import Cancellation, Cancelled, check_cancelled

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

# Held while BLAS's limits are read and changed. A forked child must not find it taken.
_changing = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_changing.acquire,
        after_in_parent=_changing.release,
        after_in_child=_changing.release,
    )

_this_thread = threading.local()


@cache
def _libraries(api: str) -> ThreadpoolController:
    return ThreadpoolController().select(user_api=api)


@cache
def _thread_local_openmp() -> ThreadpoolController:
    """Return the OpenMP runtimes whose limit belongs to a thread: all but MSVC's."""
    return _libraries("openmp").select(prefix=["libgomp", "libomp", "libiomp"])


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread within the block, and leave skmeb's loops their threads.

    A limit belongs to a thread or to the process, by the library and the version of threadpoolctl.
    Limiting only what is not yet serial suits both: each thread sets a limit of its own, and a
    shared one is set and lifted by the first to arrive.
    """
    was_serial, undo = is_blas_serial(), ExitStack()
    try:
        _this_thread.is_blas_serial = True
        with _changing:
            _limit_blas(undo)
        yield
    finally:
        _this_thread.is_blas_serial = was_serial
        with _changing:
            undo.close()


def is_blas_serial() -> bool:
    """Tell whether this thread is within `serial_blas`, which those it starts must enter too."""
    return getattr(_this_thread, "is_blas_serial", False)


def _limit_blas(undo: ExitStack) -> None:
    blas = _libraries("blas")
    threaded = [each for each in blas.lib_controllers if each.get_num_threads() != 1]
    if not threaded:
        return
    if any(getattr(each, "threading_layer", None) == "openmp" for each in threaded):
        # Such a BLAS is limited through OpenMP's own limit, which the scans would then read, and
        # which older versions of threadpoolctl do not put back.
        undo.callback(pin_users_limit, pin_users_limit(users_limit()))
        undo.enter_context(_thread_local_openmp().limit(limits=None))
    undo.enter_context(blas.select(filepath=[each.filepath for each in threaded]).limit(limits=1))


@contextmanager
def limited_openmp(count: int) -> Iterator[None]:
    """Let skmeb's loops use at most `count` threads within the block, in this thread alone."""
    previous = set_thread_limit(min(count, thread_limit()))
    try:
        yield
    finally:
        set_thread_limit(previous)


def team_size(n_jobs: int | None) -> int:
    """Return the threads of a compiled loop: all that are allowed, or fewer if `n_jobs` asks."""
    if n_jobs is None:
        _, n_jobs = get_active_backend()  # None, unless `parallel_config` has set it
    if n_jobs is None:
        return thread_count()
    wanted = n_jobs if n_jobs > 0 else cpu_count() + 1 + n_jobs
    return max(min(int(wanted), thread_count()), 1)


def in_parallel(
    function: Callable[[_Task], _Result], tasks: list[_Task], n_jobs: int | None
) -> list[_Result]:
    """Map `function` over `tasks` with joblib, in threads by default.

    The workers divide the caller's thread limit, and stop if the caller is interrupted.
    """
    # With prefer="threads", joblib would read None as 1, whatever `parallel_config` says.
    n_jobs = effective_n_jobs(n_jobs)
    workers = min(n_jobs, len(tasks))
    if workers <= 1:
        return list(map(function, tasks))
    # A limit belongs to a thread, so a worker does not inherit it.
    share = max(min(thread_limit(), cpu_count()) // workers, 1)
    cancellation = Cancellation()
    calls = (delayed(_work)(function, task, share, cancellation) for task in tasks)
    with serial_blas():
        try:
            results = Parallel(n_jobs=n_jobs, prefer="threads")(calls)
        finally:
            cancellation.cancel()
    check_cancelled()  # if the caller is a cancelled worker itself, results are missing
    return results


def _work(
    function: Callable[[_Task], _Result], task: _Task, n_threads: int, cancellation: Cancellation
) -> _Result | None:
    with (
        suppress(Cancelled),
        cancellation.watched(),
        limited_openmp(n_threads),
        # A task may run other libraries' loops, as in a pipeline.
        _thread_local_openmp().limit(limits=n_threads),
        serial_blas(),
    ):
        return function(task)
    return None

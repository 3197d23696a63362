"""Share tasks among short-lived threads.

OpenMP only says how many, so that threadpoolctl and OMP_NUM_THREADS are obeyed. Its own pool
is not used: that hangs in a forked child, and holds off Ctrl-C until the loop ends.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from typing import Any, TypeVar

from joblib import effective_n_jobs
from joblib.parallel import get_active_backend

from skmeb._core.threads import set_thread_limit, thread_limit
from skmeb._utils.cancellation import Cancellation, check_cancelled
from skmeb._utils.threads import is_blas_serial, serial_blas

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


def run_tasks(
    work: Callable[[_Task], _Result], tasks: Iterable[_Task], n_threads: int
) -> list[_Result]:
    """Map `work` over the tasks, in this thread and ``n_threads - 1`` others."""
    waiting = deque(enumerate(tasks))
    results: list[Any] = [None] * len(waiting)
    failures: list[BaseException] = []
    limit = thread_limit()
    blas_limit = serial_blas if is_blas_serial() else nullcontext
    cancellation = Cancellation()

    def drain() -> None:
        while True:
            try:
                place, task = waiting.popleft()
            except IndexError:
                return
            check_cancelled()
            results[place] = work(task)

    def assist() -> None:
        set_thread_limit(limit)  # a new thread does not inherit it
        try:
            with cancellation.watched(), blas_limit():
                drain()
        except BaseException as error:
            waiting.clear()
            failures.append(error)

    others = [threading.Thread(target=assist) for _ in range(min(n_threads, len(waiting)) - 1)]
    try:
        for thread in others:
            thread.start()
        drain()
    except BaseException:
        cancellation.cancel()
        raise
    finally:
        waiting.clear()
        for thread in others:
            if thread.is_alive():
                thread.join()
    if failures:
        raise failures[0]
    return results


def in_threads(
    function: Callable[[_Task], _Result], tasks: list[_Task], n_jobs: int | None
) -> list[_Result]:
    """Map `function` over `tasks`. None is joblib's `parallel_config`, or else OpenMP's limit."""
    n_jobs = n_jobs or get_active_backend()[1]
    n_threads = thread_limit() if n_jobs is None else effective_n_jobs(n_jobs)
    return run_tasks(function, tasks, n_threads)

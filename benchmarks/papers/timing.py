"""Time a call and keep its answer."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import seconds

#: The seconds for which a call is repeated.
BUDGET = 0.2


def timed(function):
    """Return what `function` returns, and its median time by the clock."""
    answers = []
    elapsed = seconds(lambda: answers.append(function()), BUDGET)
    return answers[-1], elapsed


def cpu_timed(function):
    """Return what `function` returns, and its median CPU time on one thread."""
    times = []
    with threadpool_limits(1):
        deadline = time.perf_counter() + BUDGET
        while not times or time.perf_counter() < deadline:
            started = time.process_time()
            answer = function()
            times.append(time.process_time() - started)
    return answer, float(np.median(times))

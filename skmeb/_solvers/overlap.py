"""Let a first-order solver end promptly on hulls that overlap.

Such a solver only creeps towards a distance of zero. If it has found no separating plane after
some steps, the exact solver is asked whether there is one. Its answer is used only if there is
none, so a margin is always the work of the solver that was named.
"""

import copy
from collections.abc import Callable
from functools import wraps
from itertools import islice
from typing import Any

from skmeb._solvers.driver import Steps

_STEPS_BEFORE_ASKING = 100
_MOST_EXACT_STEPS = 1000


def minding_overlap(run: Callable[..., Steps], exact: Callable[..., Steps]) -> Callable[..., Steps]:
    """Return the solver `run`, with `exact` to settle whether the hulls overlap."""

    @wraps(run)
    def minding(problem: Any, tol: float, **options: Any) -> Steps:
        twin = copy.copy(problem)
        steps = run(problem, tol, **options)
        yield from islice(steps, _STEPS_BEFORE_ASKING)
        if problem.lower == 0:
            for _ in islice(exact(twin, tol), _MOST_EXACT_STEPS):
                if twin.lower > 0:
                    break
                if twin.overlapping:
                    vars(problem).update(vars(twin))
                    yield None
                    return
        yield from steps

    return minding

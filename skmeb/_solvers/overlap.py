"""Let a first-order solver end promptly on hulls that overlap.

Such a solver only creeps towards a distance of zero. If it has found no separating plane after
some steps, the exact solver is asked whether there is one. Its answer is used only if there is
none, so a margin is always the work of the solver that was named.
"""

import copy
from collections.abc import Callable
from contextvars import Context
from functools import wraps
from itertools import islice
from typing import Any

from skmeb._solvers import routes
from skmeb._solvers.driver import Steps

_STEPS_BEFORE_ASKING = 100
_MAX_EXACT_STEPS = 1000


def with_overlap_test(
    run: Callable[..., Steps], exact: Callable[..., Steps]
) -> Callable[..., Steps]:
    """Return the solver `run`, with `exact` to decide whether the hulls overlap."""

    def hulls_overlap(problem: Any, tol: float) -> bool:
        steps = islice(exact(problem, tol), _MAX_EXACT_STEPS)
        return any(problem.overlapping or problem.lower > 0 for _ in steps) and problem.overlapping

    @wraps(run)
    def tested(problem: Any, tol: float, **options: Any) -> Steps:
        untouched = copy.copy(problem)
        steps = run(problem, tol, **options)
        yield from islice(steps, _STEPS_BEFORE_ASKING)
        # The copy keeps a margin out of `problem`. An overlap is then proved on it again.
        # A fresh context keeps the question's methods out of the route.
        is_asked = problem.lower == 0 and routes.takes("overlap-test")
        if (
            is_asked
            and Context().run(hulls_overlap, untouched, tol)
            and hulls_overlap(problem, tol)
        ):
            yield None
            return
        yield from steps

    return tested

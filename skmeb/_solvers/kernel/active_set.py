"""The "active-set" solver for kernel SVDD and the distance between kernel hulls."""

from collections.abc import Callable, Iterator

import numpy as np

from skmeb._kernels.expansion import Expansion
from skmeb._kernels.extended import ExtendedExpansion
from skmeb._kernels.program import Program
from skmeb._problems.kernel.base import KernelProblem
from skmeb._problems.kernel.hulls import KernelHulls
from skmeb._solvers.driver import KEEP_GOING, Steps
from skmeb._solvers.kernel import remote_rows as kernel_remote
from skmeb._solvers.kernel.decomposition import (
    FEW_FREE,
    count_free,
    descend,
    noise_floor,
    violation,
)
from skmeb._solvers.kernel.start import cold_point, warm_point

#: At this tolerance or below, the solver goes on to the exact solution where that is cheap.
EXACT_TOL = 1e-6
#: The most iterations spent on that after the gap has closed.
EXTRA_ROUNDS = 6
#: The share of the violation that an iteration aims to leave.
_ROUND_SHARE = 1e-3
_PATIENCE = 8
#: The most iterations in extended precision.
_REFINEMENTS = 4


def run(problem: KernelProblem, tol: float) -> Steps:
    """Solve `KernelSquaredBall` or `KernelHulls` by decomposition; see `kernel_engine`.

    An iteration solves a bounded number of working sets, then updates the gradient of all rows
    and certifies. A gap ε leaves √ε in the centre, so at the default tolerance the solver goes
    on until the free rows solve their linear system and no other row objects.
    """
    if isinstance(problem, KernelHulls) and len(problem.remote):
        yield from kernel_remote.run(problem, tol)
        return
    program, weights = problem.program, problem.start_weights()
    if weights is None:
        point = cold_point(program)
    else:
        point = warm_point(program, weights, problem.start_point())
    extra_rounds = 0
    for is_exact in rounds(program, point, lambda: tol / max(problem.gap, 1e-300)):
        problem.update_bounds(point)
        extra_rounds += problem.is_solved(tol)
        is_cheap = count_free(program, point.coef) <= FEW_FREE and problem.lower > 0
        may_polish = tol <= EXACT_TOL and is_cheap and not is_exact and extra_rounds <= EXTRA_ROUNDS
        if not may_polish and problem.is_blurred(tol) and ExtendedExpansion.can_refine(point):
            break
        yield may_polish
    if problem.is_blurred(tol) and ExtendedExpansion.can_refine(point):
        yield from _refine(problem, ExtendedExpansion(point), tol)


def _refine(problem: KernelProblem, point: Expansion, tol: float) -> Steps:
    """Close a gap that rounding holds open, by iterative refinement."""
    for _ in range(_REFINEMENTS):
        problem.update_bounds(point)
        yield KEEP_GOING if problem.gap > tol else None
        point.move_to(descend(problem.program, point, noise_floor(point)))
    problem.update_bounds(point)
    yield None


def rounds(
    program: Program, point: Expansion, needed: Callable[[], float] = lambda: 0.0
) -> Iterator[bool]:
    """Improve `point` in place, yielding before each round whether it is optimal to rounding.

    Ends when it is, or when neither the objective nor the violation falls any more. `needed`
    returns the share of the present gap that may remain.
    """
    least_violation = least_value = np.inf
    idle = 0
    while idle < _PATIENCE:
        current, floor = violation(program, point), noise_floor(point)
        yield current <= 4 * floor
        if current <= 2 * floor:
            return
        value = point.squared_norm / 2 + float((program.linear * point.coef).sum())
        has_gained = current < 0.9 * least_violation or value < least_value - floor
        idle = 0 if has_gained else idle + 1
        least_violation, least_value = min(least_violation, current), min(least_value, value)
        share = min(max(_ROUND_SHARE, needed() / 4), 0.25)
        coef = descend(program, point, floor, max(floor, share * current))
        program.gram.check_definite(np.flatnonzero(coef))
        point.move_to(coef)

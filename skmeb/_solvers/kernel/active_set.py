"""The "active-set" solver for `KernelSquaredBall` (kernel SVDD) and `KernelHulls`.

Both duals are a `Program`, which this solves by decomposition in the manner of SVMlight: see
`decomposition`. None of the package's four papers has this method. An iteration solves a bounded
number of working sets, then updates the gradient of all rows, at one kernel column for each
coefficient that changed, and takes the bounds.

It stops on the gap, where SVMlight stops on the KKT violation. At a tight tolerance it then
polishes until the KKT conditions hold to rounding. If rounding keeps the gap open, it ends with
iterative refinement in extended precision.
"""

from collections.abc import Callable

from skmeb._kernels.expansion import Expansion
from skmeb._kernels.extended import ExtendedExpansion
from skmeb._problems.kernel.base import KernelProblem
from skmeb._solvers import routes
from skmeb._solvers.driver import KEEP_GOING, Steps
from skmeb._solvers.kernel.blocks import BlockSolver
from skmeb._solvers.kernel.decomposition import FEW_FREE, descend, rounds
from skmeb._solvers.kernel.optimality import EXACT_TOL, POLISH_ROUNDS, count_free, noise_floor
from skmeb._solvers.kernel.start import cold_point, warm_point

#: The most iterations in extended precision.
_REFINEMENTS = 4


def run(problem: KernelProblem, tol: float) -> Steps:
    """Solve the problem, yielding after each iteration whether it is still polishing."""
    program = problem.program
    weights = problem.start_weights()
    if weights is None:
        point = cold_point(program)
    else:
        point = warm_point(program, weights, problem.start_point())

    def is_cheap() -> bool:
        return (
            tol <= EXACT_TOL and problem.lower > 0 and count_free(program, point.coef) <= FEW_FREE
        )

    yield from solve_from(problem, point, tol, is_cheap)


def solve_from(
    problem: KernelProblem, point: Expansion, tol: float, is_cheap: Callable[[], bool]
) -> Steps:
    """Improve `point`. Once the gap has closed, polish it for as long as that `is_cheap`."""

    def needs_refinement() -> bool:
        return problem.is_limited_by_rounding(tol) and ExtendedExpansion.can_refine(point)

    solver = BlockSolver()
    n_solved = 0
    for is_exact in rounds(problem.program, point, lambda: tol / (problem.gap or 1), solver):
        problem.update_bounds(point)
        n_solved += problem.is_solved(tol)
        may_polish = is_cheap() and not is_exact and n_solved <= POLISH_ROUNDS
        if not may_polish and needs_refinement():
            break
        yield may_polish
    if not needs_refinement():
        return
    routes.note("extended-precision")
    point = ExtendedExpansion(point)
    for _ in range(_REFINEMENTS):
        problem.update_bounds(point)
        yield KEEP_GOING if problem.gap > tol else None
        point.move_to(descend(problem.program, point, noise_floor(point), solver=solver))
    problem.update_bounds(point)
    yield None

"""The C-SVM with a kernel, by decomposition. An iteration is one of its `rounds`.

From the origin at a large C, decomposition would move every row by many small steps. So it starts
from `low_rank` if it can. Otherwise C rises tenfold in each of several stages, and each starts from
the last one's solution, scaled up. This continuation is in no paper. A stage's points are feasible
for the last, so all of them prove bounds. If rounding keeps the gap open, the solver ends with
iterative refinement in extended precision.
"""

import math

import numpy as np

from skmeb._kernels.expansion import Expansion
from skmeb._problems.kernel.soft_margin import KernelSoftMargin
from skmeb._solvers import routes
from skmeb._solvers.driver import KEEP_GOING, Steps, exhaust
from skmeb._solvers.kernel.active_set import needs_refinement, refine
from skmeb._solvers.kernel.blocks import BlockSolver
from skmeb._solvers.kernel.decomposition import FEW_FREE, descend, rounds
from skmeb._solvers.kernel.optimality import POLISH_ROUNDS, count_free, kkt_violation
from skmeb._solvers.soft_margin.low_rank import low_rank_start

#: C is large if the hardness for each row passes this.
_LARGE_C = 30.0
#: Beyond this hardness rounding may leave no usable point, so this one is solved first.
_SAFE_HARDNESS = 1e11
_SAFE_ITERATIONS = 50
#: C rises by this factor from stage to stage, little enough for each to start near its solution.
_GROWTH = 10.0
#: The most hardness of the first stage.
_SOFTEST = 1e3
#: A stage before the last ends at a gap of `_STAGE_TOL`, at a KKT violation in the margins of
#: `_STAGE_VIOLATION`, or after `_STAGE_ROUNDS`.
_STAGE_TOL = 0.2
_STAGE_VIOLATION = 0.5
_STAGE_ROUNDS = 8
#: At a large C, products are computed afresh when updates have multiplied their error by this,
#: which is low because the bounds magnify that error by C.
_STALE = 3.0


def run(problem: KernelSoftMargin, tol: float) -> Steps:
    """Solve the problem, yielding after each iteration whether it is still polishing."""
    if problem.hardness > _GROWTH * _SAFE_HARDNESS:
        softer = problem.softened(_SAFE_HARDNESS / problem.hardness)
        exhaust(run(softer, tol), softer, tol, _SAFE_ITERATIONS)
        problem.adopt(softer)
    program = problem.program
    is_large = problem.hardness > _LARGE_C * len(program)
    point = Expansion(problem.gram, _STALE) if is_large else Expansion(problem.gram)
    if (start := problem.start_coef()) is not None:
        point.move_to(start)
    elif is_large:
        yield None
        if (start := low_rank_start(problem)) is not None:
            point.move_to(start)
        elif routes.takes("continuation"):
            yield from _softer_stages(problem, point)
    solver = BlockSolver()
    n_solved = 0
    for is_exact in rounds(program, point, lambda: tol / (problem.gap or 1), solver):
        problem.update_bounds(point)
        n_solved += problem.is_solved(tol)
        # A gap ε leaves √ε in the decision function, and a small program soon removes that.
        is_cheap = (count_free(program, point.coef) if is_large else len(program)) <= FEW_FREE
        may_polish = is_cheap and not is_exact and n_solved <= POLISH_ROUNDS
        if not may_polish and needs_refinement(problem, point, tol):
            break
        yield may_polish
    if needs_refinement(problem, point, tol):
        yield from refine(problem, point, tol, solver)


def _softer_stages(problem: KernelSoftMargin, point: Expansion) -> Steps:
    """Move `point` from the origin to a start for `problem`."""
    n_softer = math.ceil(math.log(max(problem.hardness / _SOFTEST, 1), _GROWTH))
    for remaining in range(n_softer, 0, -1):
        stage = problem.softened(_GROWTH**-remaining)
        solver = BlockSolver()
        for _ in range(_STAGE_ROUNDS):
            point.move_to(descend(stage.program, point, _STAGE_VIOLATION, solver=solver))
            stage.update_bounds(point)
            problem.update_bounds(point)
            yield KEEP_GOING
            violation = kkt_violation(stage.program, point)
            if stage.is_solved(_STAGE_TOL) or violation <= _STAGE_VIOLATION:
                break
        is_capped = point.coef == stage.program.low + stage.program.high
        if not is_capped.any():  # a higher C then has the same solution
            return
        # Scaling keeps the rows at their cap there, and most of them will stay.
        harder = problem.softened(_GROWTH ** (1 - remaining)).program
        scaled = np.where(is_capped, harder.low + harder.high, _GROWTH * point.coef)
        point.move_to(harder.restore_feasibility(scaled, -problem.signs), scale=_GROWTH)

"""The solver for `KernelHinge`: decomposition, with a continuation in C.

From a cold start at a large C, decomposition would move every row by many small steps. So C rises
tenfold in each of several stages, and each starts from the last one's solution, scaled up. This
continuation is in no paper. A stage's points are feasible for the last, so all of them prove
bounds. A kernel of low rank needs no stages: see `low_rank`. An iteration is one of the `rounds` of
`decomposition`.
"""

import math
from collections.abc import Generator

import numpy as np

from skmeb._kernels.expansion import Expansion
from skmeb._problems.kernel.hinge import KernelHinge
from skmeb._solvers import routes
from skmeb._solvers.driver import Steps
from skmeb._solvers.hinge.low_rank import low_rank_start
from skmeb._solvers.kernel.blocks import BlockSolver
from skmeb._solvers.kernel.decomposition import FEW_FREE, descend, rounds
from skmeb._solvers.kernel.optimality import POLISH_ROUNDS, count_free, kkt_violation

#: C rises by this factor from stage to stage, little enough for each to start near its solution.
_GROWTH = 10.0
#: C × Σ weights × the typical k(x, x) in the first stage is at most this.
_SOFTEST = 1e3
#: A stage before the last ends at a gap of `_STAGE_TOL`, at a KKT violation in the margins of
#: `_STAGE_VIOLATION`, or after `_STAGE_ROUNDS`.
_STAGE_TOL = 0.2
_STAGE_VIOLATION = 0.5
_STAGE_ROUNDS = 8
#: The solver gives up on a stage that is unsolved after `_SLOW_ROUNDS`, if more rows are free than
#: `_MANY_FREE` and than the cache holds. Only SMO is left then, and each stage is far slower.
_SLOW_ROUNDS = 2
_MANY_FREE = 2000
#: Products are computed afresh when updates have multiplied their error by this, which is low
#: because the bounds magnify that error by C.
_STALE = 3.0


def run(problem: KernelHinge, tol: float) -> Steps:
    """Solve the problem, yielding after each iteration whether it is still polishing."""
    yield None
    point = Expansion(problem.gram, _STALE)
    if (start := low_rank_start(problem)) is not None:
        point.move_to(start)
    elif not (yield from _softer_stages(problem, point)):
        return
    n_solved = 0
    for is_exact in rounds(problem.program, point, lambda: tol / (problem.gap or 1)):
        problem.update_bounds(point)
        n_solved += problem.is_solved(tol)
        yield _is_cheap(problem, point) and not is_exact and n_solved <= POLISH_ROUNDS


def _softer_stages(problem: KernelHinge, point: Expansion) -> Generator[bool, None, bool]:
    """Move `point` from the origin to a start for `problem`. Return whether to go on to that."""
    hardness = problem.penalty * problem.gram.typical_norm**2
    n_softer = math.ceil(math.log(max(hardness / _SOFTEST, 1), _GROWTH))
    if not (n_softer and routes.takes("continuation")):
        return True
    for remaining in range(n_softer, 0, -1):
        stage = problem.softened(_GROWTH**-remaining)
        solver = BlockSolver()
        for n_rounds in range(1, _STAGE_ROUNDS + 1):
            point.move_to(descend(stage.program, point, _STAGE_VIOLATION, solver=solver))
            stage.update_bounds(point)
            problem.update_bounds(point)
            yield _is_cheap(stage, point)
            violation = kkt_violation(stage.program, point)
            if stage.is_solved(_STAGE_TOL) or violation <= _STAGE_VIOLATION:
                break
            n_free = count_free(stage.program, point.coef)
            if n_rounds >= _SLOW_ROUNDS and n_free > max(stage.gram.block_limit, _MANY_FREE):
                return False
        _harden(point, stage, problem.softened(_GROWTH ** (1 - remaining)))
    return True


def _is_cheap(problem: KernelHinge, point: Expansion) -> bool:
    """Tell whether to go on to the exact solution: a gap ε leaves √ε in the decision function."""
    return count_free(problem.program, point.coef) <= FEW_FREE


def _harden(point: Expansion, stage: KernelHinge, harder: KernelHinge) -> None:
    """Move from the solution of `stage` to a start for `harder`."""
    is_capped = point.coef == stage.program.low + stage.program.high
    caps = harder.program.low + harder.program.high
    # Scaling keeps the rows at their cap there, and most of them will stay.
    scaled = np.where(is_capped, caps, _GROWTH * point.coef)
    point.move_to(harder.program.restore_feasibility(scaled, -harder.signs), scale=_GROWTH)

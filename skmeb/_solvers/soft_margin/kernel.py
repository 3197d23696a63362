"""The C-SVM with a kernel, by decomposition. An iteration is one of its `rounds`.

From the origin at a large C, decomposition would move every row by many small steps. So it starts
from `low_rank` if it can. If rounding keeps the gap open, the solver ends with iterative refinement
in extended precision.
"""

from skmeb._kernels.expansion import Expansion
from skmeb._problems.kernel.soft_margin import KernelSoftMargin
from skmeb._solvers.driver import Steps, exhaust
from skmeb._solvers.kernel.active_set import solve_from
from skmeb._solvers.kernel.decomposition import FEW_FREE
from skmeb._solvers.kernel.optimality import count_free
from skmeb._solvers.soft_margin.low_rank import low_rank_start

#: C is large if the hardness for each row passes this.
_LARGE_C = 30.0
#: Beyond this hardness rounding may leave no usable point, so this one is solved first.
_SAFE_HARDNESS = 1e11
_SAFE_ITERATIONS = 50
#: At a large C, products are computed afresh when updates have multiplied their error by this,
#: which is low because the bounds magnify that error by C.
_STALE = 3.0


def run(problem: KernelSoftMargin, tol: float) -> Steps:
    """Solve the problem, yielding after each iteration whether it is still polishing."""
    if problem.hardness > 10 * _SAFE_HARDNESS:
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

    def is_cheap() -> bool:
        # A gap ε leaves √ε in the decision function, and a small program soon removes that.
        return (count_free(program, point.coef) if is_large else len(program)) <= FEW_FREE

    yield from solve_from(problem, point, tol, is_cheap)

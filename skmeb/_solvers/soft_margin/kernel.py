"""The C-SVM with a kernel, by decomposition from the origin or from a warm start.

A large C would move every row by many small steps, and goes to `hinge.kernel`, which raises C in
stages.
"""

from skmeb._kernels.expansion import Expansion
from skmeb._problems.kernel.soft_margin import KernelSoftMargin
from skmeb._solvers.driver import Steps
from skmeb._solvers.kernel.decomposition import FEW_FREE, rounds
from skmeb._solvers.kernel.optimality import POLISH_ROUNDS

#: C is large if the mean cost times the typical k(x, x) passes this.
_MAX_HARDNESS = 30.0


def is_hard(problem: KernelSoftMargin) -> bool:
    """Tell whether C is large, and there is no warm start."""
    hardness = problem.penalty / len(problem.program) * problem.gram.typical_norm**2
    return hardness > _MAX_HARDNESS and problem.start is None


def run(problem: KernelSoftMargin, tol: float) -> Steps:
    """Solve the problem, yielding after each iteration whether it is still polishing."""
    point = Expansion(problem.gram)
    if (coef := problem.start_coef()) is not None:
        point.move_to(coef)
    n_solved = 0
    for is_exact in rounds(problem.program, point, lambda: tol / (problem.gap or 1)):
        problem.update_bounds(point)
        n_solved += problem.is_solved(tol)
        # A gap ε leaves √ε in the decision function, and a small program soon removes that.
        is_cheap = len(problem.program) <= FEW_FREE
        yield is_cheap and not is_exact and n_solved <= POLISH_ROUNDS

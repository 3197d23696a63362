"""Frank-Wolfe: step towards the worst violator, as far as is best. A step costs one pass.

For balls this is Yıldırım's Algorithm 3.1, which needs at most 9 + 25/ε steps. For hulls it
is Gilbert's method. With caps on the weights, the violator is a vertex of the capped simplex.
"""

from skmeb._problems.hulls import HullDistance
from skmeb._solvers.driver import Steps
from skmeb._solvers.frank_wolfe.core_set import Ball, CoreSet
from skmeb._solvers.frank_wolfe.hull_iterate import HullWalk


def run_ball(problem: Ball, tol: float) -> Steps:
    """Solve an enclosing ball or linear SVDD."""
    core = CoreSet.from_far_pair(problem)
    while True:
        furthest = problem.furthest_atom(core.center)
        yield core.certify(core.excess(furthest), tol)
        core.move(furthest, core.best_step(furthest))


def run_hulls(problem: HullDistance, tol: float) -> Steps:
    """Solve a hull distance."""
    walk = HullWalk(problem)
    while True:
        deepest = walk.deepest()
        walk.certify(tol)
        yield None
        walk.move(deepest, walk.best_step(deepest))

"""Frank-Wolfe with exact line search: Yıldırım's Algorithm 3.1, and Gilbert's method for hulls.

Problems: the enclosing ball of points or shapes, linear SVDD, and the distance between two hulls.
A step moves the dual weights towards the vertex that the gradient favours, and costs one pass
over the data. The ball needs at most 9 + 25/ε steps (Theorem 3.1).

Departures from the paper:

- The paper has only the ball. With caps on the weights, as in SVDD and reduced hulls, a vertex of
  the dual set is one of the capped simplex, so a step adds several rows.
- The certified gap must be within `tol` too, since the test on δ does not allow for rounding.
  Hulls have no δ, and stop on the gap alone.
- A warm start takes the place of a¹ in line 1. Hulls otherwise start from the extreme pair along
  the first axis, since a linear oracle needs some direction.
"""

from skmeb._problems.hulls import HullDistance
from skmeb._solvers.driver import Steps
from skmeb._solvers.frank_wolfe.core_set import Ball, CoreSet
from skmeb._solvers.frank_wolfe.hull_iterate import HullIterate


def run_ball(problem: Ball, tol: float) -> Steps:
    """Solve an enclosing ball or linear SVDD."""
    core = CoreSet.from_far_pair(problem)  # lines 1 to 6
    while True:
        furthest = problem.furthest_atom(core.center)  # κ
        yield core.certify(core.delta(furthest), tol)
        core.move(furthest, core.best_step(furthest))


def run_hulls(problem: HullDistance, tol: float) -> Steps:
    """Solve a hull distance."""
    iterate = HullIterate(problem)
    while True:
        vertex = iterate.frank_wolfe_vertex()
        iterate.certify(tol)
        yield None
        iterate.move(vertex, iterate.best_step(vertex))

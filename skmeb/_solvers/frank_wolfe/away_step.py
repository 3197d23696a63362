"""Frank-Wolfe with away steps: Yıldırım's Algorithm 4.1, and the same rule for hulls.

Problems: those of `plain`. A step moves towards the Frank-Wolfe vertex or away from the core set's
worst one, whichever has the steeper slope. It costs one pass over the data and one over the core
set. Convergence is linear in the end (Theorem 4.2), and the core set is smaller than in `plain`.

Departures from the paper:

- Those of `plain`, for the start, the stopping rule and the problems other than the ball.
- On SVDD and reduced hulls an away step leaves a stored vertex of the capped simplex, not a single
  row. The weights then stay a convex combination of vertices, and so within their caps.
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
        slot = core.nearest()
        nearest = core.mixture.atoms[slot]  # ξ
        delta_plus = core.delta(furthest)
        delta_minus = -core.delta(nearest)
        yield core.certify(max(delta_plus, delta_minus), tol)
        if delta_plus > delta_minus or len(core.mixture.atoms) == 1:
            core.move(furthest, core.best_step(furthest))
        else:
            drop_step = core.mixture.longest_retreat(slot)  # u / (1 − u) in line 20
            core.move(nearest, max(core.best_step(nearest), -drop_step))


def run_hulls(problem: HullDistance, tol: float) -> Steps:
    """Solve a hull distance."""
    iterate = HullIterate(problem)
    while True:
        vertex = iterate.frank_wolfe_vertex()
        iterate.certify(tol)
        yield None
        slot = iterate.away_slot()
        away = iterate.mixture.atoms[slot]
        if (
            iterate.descent_rate(vertex) > -iterate.descent_rate(away)
            or len(iterate.mixture.atoms) == 1
        ):
            iterate.move(vertex, iterate.best_step(vertex))
        else:
            drop_step = iterate.mixture.longest_retreat(slot)
            iterate.move(away, max(iterate.best_step(away), -drop_step))

"""Frank-Wolfe with away steps: take weight off the core set's worst point when that gains more.

For balls this is Yıldırım's Algorithm 4.1. It converges linearly in the end, and leaves a
smaller core set. A step costs one pass over the data and one over the core set.
"""

from skmeb._problems.hulls import HullDistance
from skmeb._solvers.driver import Steps
from skmeb._solvers.frank_wolfe.core_set import Ball, CoreSet
from skmeb._solvers.frank_wolfe.hull_iterate import HullWalk


def run_ball(problem: Ball, tol: float) -> Steps:
    """Solve an enclosing ball or linear SVDD."""
    core = CoreSet.from_far_pair(problem)
    while True:
        furthest, slot = problem.furthest_atom(core.center), core.nearest()
        nearest = core.mixture.atoms[slot]
        outside, inside = core.excess(furthest), -core.excess(nearest)  # δ₊ and δ₋
        yield core.certify(max(outside, inside), tol)
        if outside > inside or len(core.mixture.atoms) == 1:
            core.move(furthest, core.best_step(furthest))
        else:
            core.move(nearest, max(core.best_step(nearest), -core.mixture.longest_retreat(slot)))


def run_hulls(problem: HullDistance, tol: float) -> Steps:
    """Solve a hull distance."""
    walk = HullWalk(problem)
    while True:
        deepest = walk.deepest()
        walk.certify(tol)
        yield None
        slot = walk.shallowest()
        shallowest = walk.mixture.atoms[slot]
        if walk.gain(deepest) > -walk.gain(shallowest) or len(walk.mixture.atoms) == 1:
            walk.move(deepest, walk.best_step(deepest))
        else:
            retreat = walk.mixture.longest_retreat(slot)
            walk.move(shallowest, max(walk.best_step(shallowest), -retreat))

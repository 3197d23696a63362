"""Bădoiu and Clarkson's rule for the enclosing ball, as in section 6 of Yıldırım.

Start at a point, and at step k move 1/(k + 1) of the way to the furthest one. A step costs
one pass. The original runs a fixed 1/ε² steps; as in Yıldırım's experiments, this one stops
by his rule. It also starts at the furthest point from the first, which suits any shape.
"""

from itertools import count

from skmeb._problems.enclosing import EnclosingBall
from skmeb._solvers.driver import Steps
from skmeb._solvers.frank_wolfe.core_set import CoreSet


def run(problem: EnclosingBall, tol: float) -> Steps:
    """Solve an enclosing ball."""
    core = CoreSet(problem, problem.furthest_atom(problem.first_point()))
    for k in count(1):
        furthest = problem.furthest_atom(core.center)
        yield core.certify(core.excess(furthest) if k > 1 else float("inf"), tol)
        core.move(furthest, 1 / (k + 1))

"""Bădoiu and Clarkson's rule for the enclosing ball, as stated in section 6 of Yıldırım.

Step k moves the centre 1/(k + 1) of the way to the furthest point, and costs one pass.

Departures from the original:

- It runs a fixed 1/ε² steps. This stops much sooner, by line 10 of Algorithm 3.1 as in Yıldırım's
  experiments, once the certified gap is within `tol` too.
- It starts at any input point. This starts at the furthest point from the first, which every shape
  that can be enclosed provides.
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
        # One point has γ = 0, where δ is undefined.
        yield core.certify(core.delta(furthest) if k > 1 else float("inf"), tol)
        core.move(furthest, 1 / (k + 1))

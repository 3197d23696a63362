"""The distance between the hulls of two classes of points, by a working set.

Minimise ‖p − q‖ over a point of each hull, which is the hard-margin SVM. Solve on a sample with
Wolfe's pivots, scan for the rows deepest in the margin, and solve again on those and the rows
before. An iteration costs one pass. The method is in none of the package's papers. Unlike in
Wolfe's, the normal comes from the margin equations: between close hulls p − q has few digits.
"""

from skmeb._problems.hulls import PointHulls
from skmeb._solvers.active_set.hull_rows import HullRows
from skmeb._solvers.active_set.subproblems import closest_pair
from skmeb._solvers.driver import Steps
from skmeb._solvers.stall import Measure, Stall, bounds_of
from skmeb._solvers.working_set import PATIENCE, batch_size, check_working_size

#: On many rows, a batch of this share of them, within this many entries, saves more than it costs.
_BATCH_SHARE = 1 / 1500
_MAX_FIRST_ENTRIES = 2**18
#: A working set's own distance has fallen, beyond rounding, if this share of it is left.
_DISTANCE_PROGRESS = 1 - 1e-12


def run(problem: PointHulls, tol: float) -> Steps:
    """Solve `problem`, starting from a sample and the warm start's support."""
    yield None
    n, d = problem.rows.shape
    least = min(int(_BATCH_SHARE * n), _MAX_FIRST_ENTRIES // d)
    working = HullRows(problem, max(batch_size(d, problem.rows.row_entries), least))
    stall = Stall(PATIENCE)
    while not stall.is_reached(*bounds_of(problem), Measure(working.distance, _DISTANCE_PROGRESS)):
        working.offer(*closest_pair(working.rows, working.guess, problem.origin))
        yield None
        working.renew()
        check_working_size(problem.rows, len(working.guess))

"""The distance between the hulls of two classes of points, by a working set.

Minimise ‖p − q‖ over a point of each hull, which is the hard-margin SVM. Solve on a sample with
Wolfe's pivots, scan for the rows deepest in the margin, and solve again on those and the rows
before. An iteration costs one pass. The method is in none of the package's papers. Unlike in
Wolfe's, the normal comes from the margin equations: between close hulls p − q has few digits.
"""

import numpy as np

from skmeb._numerics.norms import norm
from skmeb._numerics.ranking import largest
from skmeb._problems.hulls import PointHulls
from skmeb._solvers.active_set.subproblems import closest_pair
from skmeb._solvers.driver import Steps
from skmeb._solvers.stall import Measure, Stall, bounds_of
from skmeb._solvers.working_set import (
    PATIENCE,
    batch_size,
    carried_over,
    check_working_size,
    max_working_rows,
    next_batch_size,
)

#: On many rows, batches of one in so many, within so many entries, save more than they cost.
_ONE_ROW_IN = 1500
_MAX_FIRST_ENTRIES = 2**18
#: A working set's own distance has fallen, beyond rounding, if this share of it is left.
_DISTANCE_PROGRESS = 1 - 1e-12


def run(problem: PointHulls, tol: float) -> Steps:
    """Solve `problem`, starting from a sample and the warm start's support."""
    yield None
    rows = problem.rows
    count = batch_size(rows.shape[1], rows.row_entries)  # for each class
    min_count = min(rows.shape[0] // _ONE_ROW_IN, _MAX_FIRST_ENTRIES // rows.shape[1])
    working = rows.sample(2 * max(count, min_count), problem.signs)
    if len(problem.support):
        # Some optimum has at most d + 2 rows, and the heaviest so far are the likeliest.
        heaviest = largest(problem.dual_coef, min(rows.shape[1] + 2, max_working_rows(rows) // 2))
        working = rows.pick(problem.support[heaviest], problem.signs).union(working)
    elif problem.start is not None and len(problem.start.support):
        working = rows.pick(problem.start.support, problem.signs).union(working)
    working = working.subset(working.side != 0)
    if not ((working.side > 0).any() and (working.side < 0).any()):
        positive, negative = problem.innermost(problem.normal, count)
        working = working.union(positive.rows).union(negative.rows)
    weights = np.zeros(0)
    stall = Stall(PATIENCE)
    distance = np.inf  # falls even while the bounds that `wide_hulls` left are better
    while not stall.is_reached(*bounds_of(problem), Measure(distance, _DISTANCE_PROGRESS)):
        normal, weights = closest_pair(working, weights, problem.origin)
        distance = norm(np.subtract(*problem.update_bounds_from_rows(working, weights).points))
        positive, negative = problem.innermost(normal, max(count, min_count))
        yield None
        count = next_batch_size(rows, count, weights)
        working, weights = carried_over(rows, working, weights)
        working = working.union(positive.rows.join(negative.rows))
        check_working_size(rows, len(working.indices))

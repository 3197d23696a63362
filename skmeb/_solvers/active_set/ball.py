"""The smallest ball around points or balls, by a working set.

Minimise over z the largest ‖xᵢ − z‖ + ρᵢ. Scan for the rows that reach furthest, solve exactly on
them and on the rows before, and scan again. The solve is by Wolfe's pivots. An iteration costs
at most one pass, and one to three are usual. The method is in none of the package's papers.
"""

import numpy as np

from skmeb._numerics.arrays import dense
from skmeb._numerics.norms import norm
from skmeb._problems.enclosing import Enclosing
from skmeb._rows.base import Picked
from skmeb._solvers.active_set.subproblems import ball_around_balls, smallest_ball
from skmeb._solvers.driver import Steps
from skmeb._solvers.stall import Measure, Stall, bounds_of
from skmeb._solvers.working_set import (
    MAX_SMALL_ENTRIES,
    PATIENCE,
    batch_size,
    carried_over,
    check_working_size,
    earlier_support,
    first_center,
    first_report,
    next_batch_size,
)
from skmeb._utils.typing import Floats

#: The first centre is the mean of a sample of this many batches.
_SAMPLE_BATCHES = 4
#: A radius that grows by less than this share has only been rounded differently.
_NOISE = 1e-14


def run(problem: Enclosing, tol: float) -> Steps:
    """Solve `problem`, starting from the mean of a sample or from the warm start."""
    yield from first_report(problem)
    is_handed_over = problem.upper < np.inf
    count = batch_size(problem.shape[1], problem.rows.row_entries)
    center, working = _start(problem, count)
    weights = np.zeros(0)
    stall = Stall(PATIENCE)
    radius = 0.0  # of the working set: it grows even while the bounds of `wide_balls` are better
    while not stall.is_reached(*bounds_of(problem), Measure(-radius, noise=_NOISE * radius)):
        if problem.radii is None:
            center, weights = smallest_ball(working.points, weights, center)
            problem.update_bounds_from_points(working.indices, working.points, weights)
        else:
            center, weights = ball_around_balls(working.points, working.side, weights, center)
            problem.update_bounds_from_balls(working, weights)
        if is_handed_over:
            radius = norm(dense(working.points[[weights.argmax()]])[0] - center)
        if len(working.indices) == problem.shape[0]:
            problem.update_bounds_from_center(center)
            yield None
            continue
        problem.update_bounds_without_pass(center)
        if problem.is_solved(tol):
            yield None
        count = next_batch_size(problem.rows, count, int(np.count_nonzero(weights)))
        kept = carried_over(problem.rows, weights)
        working = working.subset(kept).union(problem.furthest_rows(center, count).rows)
        weights = weights[kept]
        yield None
        check_working_size(problem.rows, len(working.indices))


def _start(problem: Enclosing, count: int) -> tuple[Floats, Picked]:
    """Return the first centre and the first working set."""
    n, d = problem.shape
    size = _SAMPLE_BATCHES * count
    center = first_center(problem, size)
    if n <= size or n * d <= MAX_SMALL_ENTRIES:
        return center, problem.rows.sample(n, problem.radii)
    working = problem.furthest_rows(center, count).rows
    support, _ = earlier_support(problem, d + 1)  # some optimum has at most d + 1 rows
    if len(support):
        working = working.union(problem.rows.pick(support, problem.radii))
    return center, working

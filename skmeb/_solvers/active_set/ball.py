"""The smallest ball around points or balls, by a working set.

Minimise over z the largest ‖xᵢ − z‖ + ρᵢ. Scan for the rows that reach furthest, solve exactly on
them and on the rows before, and scan again. Points are solved by Wolfe's pivots, balls by the
method of multipliers. An iteration costs at most one pass, and one to three are usual. The method
is in none of the package's papers.
"""

import numpy as np

from skmeb._numerics.arrays import dense
from skmeb._numerics.norms import norm
from skmeb._problems.enclosing import Enclosing
from skmeb._rows.base import Picked
from skmeb._rows.extremes import distinct
from skmeb._rows.frame import Frame
from skmeb._rows.memory import in_memory
from skmeb._solvers.active_set.subproblems import smallest_ball
from skmeb._solvers.driver import Steps
from skmeb._solvers.lagrangian.minimax import solve_minimax
from skmeb._solvers.lagrangian.multipliers import FULL_ACCURACY, INACTIVE_CAP, Quadratic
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
    solve = _solve_points if problem.radii is None else _solve_balls
    center, working = _start(problem, count)
    weights = np.zeros(0)
    stall = Stall(PATIENCE)
    radius = 0.0  # of the working set: it grows even while the bounds of `wide_balls` are better
    while not stall.is_reached(*bounds_of(problem), Measure(-radius, noise=_NOISE * radius)):
        center, weights = solve(problem, working, weights, center)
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


def _solve_points(
    problem: Enclosing, working: Picked, weights: Floats, center: Floats
) -> tuple[Floats, Floats]:
    center, weights = smallest_ball(working.points, weights, center)
    problem.update_bounds_from_points(working.indices, working.points, weights)
    return center, weights


def _solve_balls(
    problem: Enclosing, working: Picked, weights: Floats, center: Floats
) -> tuple[Floats, Floats]:
    far_distances = in_memory(working.points).distances(center) + working.side
    kept = np.sort(distinct(working.points, far_distances)[0])
    balls = working.subset(kept)
    guess = np.pad(weights, (0, len(far_distances) - len(weights)))[kept]
    frame = Frame(balls.points, center, far_distances.max() or 1.0)
    solution = solve_minimax(
        frame.coordinates,
        radii=balls.side / frame.scale,
        caps=np.full(len(kept), INACTIVE_CAP),
        mass=1.0,
        quadratic=Quadratic(np.zeros(frame.coordinates.shape[1])),
        accuracy=FULL_ACCURACY,
        weights=guess if guess.any() else None,
    )
    center = frame.point(solution.center)
    support = np.flatnonzero(solution.weights)
    vectors = np.array([frame.direction(vector) for vector in solution.dual_vectors[support]])
    problem.update_bounds_from_dual_vectors(
        balls.subset(support), center, vectors, solution.weights[support]
    )
    weights = np.zeros(len(far_distances))
    weights[kept] = solution.weights
    return center, weights

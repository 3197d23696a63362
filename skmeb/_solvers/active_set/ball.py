"""The smallest ball around points or balls, by a working set.

Scan for the rows that reach furthest, solve exactly on them and on the rows before, and
scan again. Points are solved by Wolfe's pivots, balls by the method of multipliers. An
iteration costs at most one pass, and one to three are usual.
"""

import numpy as np

from skmeb._core import pivots
from skmeb._numerics.arrays import dense
from skmeb._problems.enclosing import Enclosing, EnclosingBall
from skmeb._rows.base import Picked
from skmeb._rows.extremes import distinct
from skmeb._rows.frame import Frame
from skmeb._rows.memory import in_memory
from skmeb._solvers.driver import Steps
from skmeb._solvers.lagrangian.minimax import Quadratic, solve_minimax
from skmeb._solvers.stall import Stall, bounds_of
from skmeb._solvers.working_set import (
    PATIENCE,
    batch_size,
    carried_over,
    check_working_size,
    next_batch_size,
)
from skmeb._utils.typing import Floats, Matrix

#: With at most so many entries, all rows are the working set.
SMALL = 20_000
_MOST_POLISHED = 2048


def run(problem: Enclosing, tol: float) -> Steps:
    """Solve `problem`, starting from the mean of a sample or from the warm start."""
    yield None
    n, d = problem.shape
    count = batch_size(d, problem.rows.row_entries)
    improve = _improve_points if problem.radii is None else _improve_balls
    working = problem.rows.sample(n if n * d <= SMALL else 4 * count, problem.radii)
    center = dense(working.points[:1])[0]
    if problem.warm_point is not None:
        center = problem.warm_point
    elif len(working.indices) < n:
        size = len(working.indices)
        center = center + in_memory(working.points).combine(np.full(size, 1 / size), center)
    if len(working.indices) < n:
        # In few dimensions, enough rows make a second pass needless.
        working = problem.furthest_rows(
            center, max(count, min(n // 1000, 100 * d) * (d <= 16))
        ).rows
    if problem.start is not None and len(problem.start.support):
        working = working.union(problem.rows.pick(problem.start.support, problem.radii))
    weights, stall = np.zeros(0), Stall(PATIENCE)
    while not stall.is_reached(*bounds_of(problem)):
        center, weights = improve(problem, working, weights, center)
        if len(working.indices) == n:
            problem.update_bounds_from_center(center)
            yield None
            continue
        problem.update_bounds_without_pass(center)
        if problem.is_solved(tol):
            yield None
        count = next_batch_size(problem.rows, count, weights)
        working, weights = carried_over(problem.rows, working, weights)
        working = working.union(problem.furthest_rows(center, count).rows)
        yield None
        check_working_size(problem.rows, len(working.indices))


def smallest_ball(points: Matrix, weights: Floats, near: Floats) -> tuple[Floats, Floats]:
    """Return the centre and weights of the ball around `points`, which are around `near`.

    `weights` is a guess for the leading points, and may be empty.
    """
    distances = in_memory(points).distances(near)
    if not isinstance(points, np.ndarray):
        frame = Frame(points, near, distances.max() or 1.0)
        local, distances = frame.coordinates, distances / frame.scale
        center, weights, _, _ = pivots.enclose(local, 0 * local[0], distances, weights)
        return frame.point(center), weights
    points = np.ascontiguousarray(points)
    center, weights, scale, tied = pivots.enclose(points, near, distances, weights)
    if tied and points.size <= _MOST_POLISHED:
        return _polished(points, weights, center, scale)
    return center, weights


def _polished(
    points: Floats, weights: Floats, center: Floats, scale: float
) -> tuple[Floats, Floats]:
    """Settle near ties, which the radius cannot feel but the centre can, in extended precision."""
    local = (points.astype(np.longdouble) - center) / scale
    squares, step = (local * local).sum(axis=1), np.empty(len(center))
    excess = (squares - squares.max()).astype(np.float64) / 2
    pivots.solve(local.astype(np.float64), excess, len(points), weights, step)
    return center + scale * step, weights


def _improve_points(
    problem: EnclosingBall, working: Picked, weights: Floats, center: Floats
) -> tuple[Floats, Floats]:
    center, weights = smallest_ball(working.points, weights, center)
    problem.update_bounds_from_points(working.indices, working.points, weights)
    return center, weights


def _improve_balls(
    problem: Enclosing, working: Picked, weights: Floats, center: Floats
) -> tuple[Floats, Floats]:
    reach = in_memory(working.points).distances(center) + working.side
    kept = np.sort(distinct(working.points, reach)[0])
    balls, guess = working.subset(kept), np.pad(weights, (0, len(reach) - len(weights)))[kept]
    frame = Frame(balls.points, center, reach.max() or 1.0)
    solution = solve_minimax(
        frame.coordinates,
        balls.side / frame.scale,
        np.full(len(kept), 2.0),
        1.0,
        Quadratic(frame.extra),
        accuracy=1e-13,
        weights=guess if guess.any() else None,
    )
    center, used = frame.point(solution.center), np.flatnonzero(solution.weights)
    pulls = np.array([frame.direction(pull) for pull in solution.pulls[used]])
    problem.update_bounds_from_dual_vectors(
        balls.subset(used), center, pulls, solution.weights[used]
    )
    weights = np.zeros(len(reach))
    weights[kept] = solution.weights
    return center, weights

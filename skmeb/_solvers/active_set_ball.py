"""The smallest ball around points or balls, by a working set.

Scan for the rows that reach furthest, solve exactly on them and on the present support, and
scan again. Points are solved by Wolfe's pivots, balls by the method of multipliers. An
iteration costs one pass, and two or three are usual.
"""

import numpy as np

from skmeb._core import pivots
from skmeb._numerics.minimax import Quadratic, solve_minimax
from skmeb._problems.enclosing import Enclosing, EnclosingBall
from skmeb._rows.base import Picked, dense
from skmeb._rows.extremes import distinct
from skmeb._rows.frame import Frame
from skmeb._rows.memory import in_memory
from skmeb._solvers.driver import Steps
from skmeb._solvers.working_set import Patience, batch_size, check_room
from skmeb._typing import Floats, Matrix

_MOST_POLISHED = 2048


def run(problem: Enclosing, tol: float) -> Steps:
    """Solve `problem`, starting from the mean of a sample or from the warm start."""
    yield None
    n, d = problem.shape
    count = batch_size(d)
    improve = _improve_points if problem.radii is None else _improve_balls
    working = problem.rows.sample(max(count, 8000 // d), problem.radii)
    center = dense(working.points[:1])[0]
    if problem.start is not None and problem.start.point is not None:
        center = problem.start.point
    elif len(working.indices) < n:
        size = len(working.indices)
        center = center + in_memory(working.points).combine(np.full(size, 1 / size), center)
    if len(working.indices) < n:
        working = problem.furthest_rows(center, count).rows
    if problem.start is not None and len(problem.start.support):
        working = working.union(problem.rows.pick(problem.start.support, problem.radii))
    weights, patience = np.zeros(0), Patience(problem)
    while patience.remains():
        center, weights = improve(problem, working, weights, center)
        support, weights = working.subset(weights > 0), weights[weights > 0]
        if len(working.indices) == n:
            problem.furthest_rows(center, 1)
            yield None
            continue
        count = max(count, len(weights))
        working = support.union(problem.furthest_rows(center, count).rows)
        yield None
        check_room(problem.rows, len(working.indices))


def smallest_ball(points: Matrix, weights: Floats, near: Floats) -> tuple[Floats, Floats]:
    """Return the centre and weights of the ball around `points`, which are around `near`.

    `weights` is a guess for the leading points, and may be empty.
    """
    distances = in_memory(points).distances(near)
    frame = Frame(points, near, distances.max() or 1.0, reduce=not isinstance(points, np.ndarray))
    local = frame.coordinates
    start, center = np.zeros(len(local)), np.empty(local.shape[1])
    start[: len(weights)] = weights
    if not len(weights):
        start[distances.argmax()] = 1
    halves = 0.5 * np.einsum("ij,ij->i", local, local)
    tied = pivots.solve(local, halves, len(local), start, center)
    if tied and isinstance(points, np.ndarray) and points.size <= _MOST_POLISHED:
        return _polished(points, start, frame.point(center), frame.scale)
    return frame.point(center), start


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
    used = np.flatnonzero(weights)
    problem.try_points(working.indices[used], working.points[used], weights[used])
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
    problem.try_pulls(balls.subset(used), center, pulls, solution.weights[used])
    weights = np.zeros(len(reach))
    weights[kept] = solution.weights
    return center, weights

"""The distance between reduced hulls, by a working set and the method of multipliers.

The working set holds the present support and the rows deepest in the margin, with room to
spare; on data of moderate size, simply every row. An iteration solves exactly on it.
"""

import numpy as np

from skmeb._numerics.arrays import sum_by
from skmeb._numerics.capped_quadratic import solve_capped
from skmeb._numerics.minimax import Quadratic
from skmeb._numerics.ranking import heaviest
from skmeb._problems.hulls import ReducedHulls
from skmeb._solvers.active_set_hulls import signed_frame
from skmeb._solvers.driver import Steps, exhaust
from skmeb._solvers.working_set import Patience, batch_size, check_room

#: A row is far from this many times the median distance.
_FAR = 1e5


def run(problem: ReducedHulls, tol: float) -> Steps:
    """Solve `problem`, starting from the warm start's normal or the line between the means."""
    yield None
    if _overlaps_without_far_rows(problem, tol):
        yield None
    rows, caps, classes = problem.rows, problem.caps, problem.classes
    if problem.warm_point is not None:
        normal = problem.warm_point
    else:
        problem.try_normal(problem.normal)  # reports NaN before a sum can spread it
        normal = np.subtract(*problem.try_weights(caps).points)
    heights, pair = problem.heights(normal)
    weights = sum_by(pair.support, pair.weights, len(caps))
    spare = max(batch_size(rows.shape[1]), 200_000 // max(rows.shape[1], 20))
    patience = Patience(problem)
    while patience.remains():
        chosen = []
        for members, sign in zip(classes, (1, -1), strict=True):
            deepest = members[heaviest(-sign * heights[members], caps[members], 1.5, spare)]
            chosen.append(np.union1d(deepest, members[weights[members] > 0]))
        split = len(chosen[0])
        check_room(rows, split + len(chosen[1]))
        working = rows.pick(np.concatenate(chosen), problem.signs)
        local, frame = signed_frame(working, split, problem.origin)
        normal, shares = solve_capped(
            local,
            np.zeros(len(local)),
            np.minimum(caps[working.indices], 2),
            [(slice(split), 1.0), (slice(split, None), 1.0)],
            Quadratic(np.zeros(local.shape[1]), 1.0),
            weights[working.indices],
            accuracy=1e-13,
        )
        problem.try_rows(working, shares)
        weights = sum_by(working.indices, shares, len(caps))
        heights, _ = problem.heights(frame.direction(normal))
        yield None


def _overlaps_without_far_rows(problem: ReducedHulls, tol: float) -> bool:
    """Offer the solution on the other rows, if a few are so far that they would stall a solve."""
    distances = problem.rows.distances(problem.origin)
    far = (distances > _FAR * (np.median(distances) or np.inf)) & (problem.caps > 0)
    caps = np.where(far, 0, problem.caps)
    if not far.any() or min(caps[members].sum() for members in problem.classes) < 1:
        return False
    near = ReducedHulls(problem.rows, problem.rows.column(np.asarray(problem.signs) * ~far), caps)
    exhaust(run(near, tol), near, tol, max_iter=50)
    problem.try_rows(problem.rows.pick(near.support, problem.signs), near.dual_coef)
    return problem.overlapping

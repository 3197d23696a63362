"""The solver for `RowHinge`: a linear program on a working set, and on the means of the others.

Small data go to one linear program. Large data start from a sample; then each iteration keeps the
rows nearest the margin's edges and merges the others, by class and side, into their means.
Merging can only lower the loss, so that program's dual proves a lower bound. This aggregation
is in no paper of the package. An iteration costs six products with the data and one linear program,
and doubles the rows kept.
"""

import numpy as np
from scipy import sparse

from skmeb._problems.hinge import Plane, Relaxation, RowHinge
from skmeb._rows.base import Picked
from skmeb._rows.frame import Frame, typical_distance
from skmeb._solvers.driver import Steps
from skmeb._solvers.hinge.interior_point import least_hinge
from skmeb._solvers.routes import note
from skmeb._solvers.working_set import max_working_rows

#: The first sample has at least so many rows, and so many a column, to fix a plane roughly.
_FIRST_ROWS = 20_000
_ROWS_PER_COLUMN = 40
#: A linear program holds the sample and the rows of two passes, and makes copies of them.
_LIMIT_DIVISOR = 4
#: It is solved to this share of `tol`, and at least to this gap: its last digits cost few steps.
_TOL_SHARE = 0.1
_PROGRAM_GAP = 1e-6


def run(problem: RowHinge, tol: float) -> Steps:
    """Solve the problem."""
    yield None
    rows = problem.rows
    gap = min(_TOL_SHARE * tol, _PROGRAM_GAP)
    limit = max_working_rows(rows) // _LIMIT_DIVISOR
    count = min(max(_FIRST_ROWS, _ROWS_PER_COLUMN * rows.shape[1]), limit)
    sample = rows.sample(count, problem.costs)
    is_whole = len(sample.indices) == rows.shape[0]
    near = _solve(problem, Relaxation(sample.points, sample.side), gap, 1 if is_whole else count)
    near_best = near
    yield None
    while not is_whole and count <= limit:
        is_whole = count >= rows.shape[0]
        count = 2 * count
        least = problem.upper
        working = near_best.union(near).union(sample)
        near = _solve(problem, problem.relaxation(working), gap, count)
        if problem.upper < least:
            near_best = near
        yield None


def _solve(problem: RowHinge, relaxation: Relaxation, gap: float, count: int) -> Picked:
    """Offer the solution of a relaxation; return the `count` rows nearest its margin's edges."""
    present = np.flatnonzero(relaxation.costs)
    if not len(present):
        return problem.update_bounds_from_plane(problem.plane, count)
    points = relaxation.points[present]
    costs = relaxation.costs[present]
    scale = typical_distance(points, problem.origin) or 1.0
    frame = Frame(points, problem.origin, scale, reduce=sparse.issparse(points))
    local = np.column_stack([frame.coordinates, np.ones(len(costs))]) * np.sign(costs)[:, None]
    note("interior-point")
    solution, shares = least_hinge(local, np.abs(costs), gap, frame.is_from_gram)
    plane = Plane(frame.direction(solution[:-1]) / scale, float(solution[-1]))
    near = problem.update_bounds_from_plane(plane, count)
    problem.update_bounds_from_shares(Relaxation(points, costs), shares)
    return near

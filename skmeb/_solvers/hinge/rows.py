"""The plane with the least total hinge loss: the soft margin for hulls that overlap.

Small data go to one linear program. Large data start from a sample; then each pass keeps the
rows nearest the margin's edges and merges the others, by class and side, into their means.
Merging can only lower the loss, so that program's value is a lower bound. This aggregation
is in no paper of the package. A pass costs five products with the data and one linear program, and
doubles the rows kept.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmeb._numerics.arrays import stack, sum_by
from skmeb._rows.base import Picked, Rows
from skmeb._rows.extremes import Extremes, extremes
from skmeb._rows.frame import Frame, typical_distance
from skmeb._rows.memory import in_memory
from skmeb._solvers.hinge.interior_point import least_hinge
from skmeb._solvers.hinge.plane import Plane
from skmeb._solvers.working_set import max_working_rows
from skmeb._utils.typing import Column, Floats, Matrix

#: The loss is proved to be within this fraction of the least.
HINGE_TOLERANCE = 5e-3
#: The first sample has at least so many rows, and so many a column, to fix a plane roughly.
_FIRST_ROWS = 20_000
_ROWS_PER_COLUMN = 40
#: A linear program holds the sample and the rows of two passes, and makes copies of them.
_LIMIT_DIVISOR = 4
#: A cell is a class and a side of its margin.
_CELLS = 4
#: A cell with less than this share of its weight left is empty but for rounding.
_EMPTY = 1e-9


class _Pass(NamedTuple):
    loss: float
    near: Extremes
    #: The weight, and the weighted sum less the origin, of each of the four cells.
    weights: Floats
    sums: Floats

    def merge(self, other: "_Pass") -> "_Pass":
        near = self.near.merge(other.near)
        return _Pass(
            self.loss + other.loss, near, self.weights + other.weights, self.sums + other.sums
        )


def fit_least_hinge(rows: Rows, costs: Column, origin: Floats) -> tuple[Plane, bool]:
    """Return the plane, and whether it is proved. `costs` are the weights, signed by class."""
    limit = max_working_rows(rows) // _LIMIT_DIVISOR
    count = min(max(_FIRST_ROWS, _ROWS_PER_COLUMN * rows.shape[1]), limit)
    sample = rows.sample(count, costs)
    plane, lower = _solve(sample.points, sample.side, origin)
    if len(sample.indices) == rows.shape[0]:
        return plane, lower > 0
    lower = 0.0
    best = plane
    least = np.inf
    seen = None
    while True:
        found = rows.reduce(
            partial(_scan, plane=plane, origin=origin, count=count), _Pass.merge, costs
        )
        if found.loss < least or seen is None:
            best = plane
            least = found.loss
            seen = found
        if least <= lower * (1 + HINGE_TOLERANCE) or count > limit:
            return best, least <= lower * (1 + HINGE_TOLERANCE)
        working = seen.near.rows.union(found.near.rows).union(sample)
        plane, value = _solve(*_with_means(working, seen, best, origin), origin)
        lower = max(lower, value)
        count = 2 * count


def _solve(points: Matrix, costs: Floats, origin: Floats) -> tuple[Plane, float]:
    if not costs.any():
        return Plane(np.zeros_like(origin), 0.0), 0.0
    points = points[np.flatnonzero(costs)]
    costs = costs[costs != 0]
    scale = typical_distance(points, origin) or 1.0
    frame = Frame(points, origin, scale, reduce=sparse.issparse(points))
    local = np.column_stack([frame.coordinates, np.ones(len(costs))]) * np.sign(costs)[:, None]
    solution, loss = least_hinge(local, np.abs(costs))
    return Plane(frame.direction(solution[:-1]) / scale, float(solution[-1])), loss


def _cells(
    rows: Rows, costs: Floats, plane: Plane, origin: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each row's shortfall from its margin, and the cells' weights and sums."""
    shortfalls = 1 - np.sign(costs) * (rows.dot(plane.coef, origin) + plane.level)
    cells = 2 * (costs < 0) + (shortfalls > 0)
    sums = [rows.combine(np.abs(costs) * (cells == cell), origin) for cell in range(_CELLS)]
    return shortfalls, sum_by(cells, np.abs(costs), _CELLS), np.array(sums)


def _scan(
    block: Rows, costs: Floats, first: int, *, plane: Plane, origin: Floats, count: int
) -> _Pass:
    shortfalls, weights, sums = _cells(block, costs, plane, origin)
    near = extremes(block, np.where(costs != 0, -np.abs(shortfalls), -np.inf), costs, first, count)
    return _Pass(float(np.abs(costs) @ np.maximum(shortfalls, 0)), near, weights, sums)


def _with_means(
    working: Picked, seen: _Pass, plane: Plane, origin: Floats
) -> tuple[Matrix, Floats]:
    """Append to `working` the mean of the other rows of each cell."""
    _, weights, sums = _cells(in_memory(working.points), working.side, plane, origin)
    left = seen.weights - weights
    cells = np.flatnonzero(left > _EMPTY * seen.weights)
    means = origin + (seen.sums - sums)[cells] / left[cells, None]
    points = stack(
        [working.points, sparse.csr_array(means) if sparse.issparse(working.points) else means]
    )
    return points, np.concatenate([working.side, np.where(cells < 2, 1, -1) * left[cells]])

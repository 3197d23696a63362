"""The enclosing ball and the hull distance of shapes, by an exchange of extreme points.

Both problems are those of all the shapes' points. Solve exactly on a pool of such points by Wolfe's
pivots, ask the shapes for their worst violators, and repeat: a fully corrective Frank-Wolfe method.
Yıldırım's algorithms use the same oracle, but take one step for each call. Curved shapes need many
rounds, so an iteration scans all shapes once, and then runs rounds on the pool's shapes alone.
"""

import numpy as np

from skmeb._problems.enclosing_shapes import EnclosingShapes
from skmeb._problems.shape_hulls import ShapeHulls
from skmeb._rows.base import Picked
from skmeb._solvers.active_set.subproblems import closest_pair, smallest_ball
from skmeb._solvers.driver import Steps
from skmeb._solvers.stall import Stall, bounds_of
from skmeb._solvers.working_set import PATIENCE, batch_size
from skmeb._utils.typing import Floats, Indices

#: The rounds after which a scan of all shapes may find worse violators than the pool's.
_ROUNDS = 20
#: The pool's shapes are solved to this share of the tolerance, which leaves most to the others.
_TOL_SHARE = 1 / 8
#: The batches in a pool besides the support. A scan of hulls brings two, one for each class.
_BALL_BATCHES = 3
_HULL_BATCHES = 5


def run_ball(problem: EnclosingShapes, tol: float) -> Steps:
    """Solve the enclosing ball."""
    yield None
    warm = problem.warm_point
    center = problem.first_point() if warm is None else warm
    count = batch_size(len(center))
    pool = _Pool(problem.furthest(center, count).rows, _BALL_BATCHES * count)
    stall = Stall(PATIENCE)
    while not stall.is_reached(*bounds_of(problem)):
        owners = np.unique(pool.points.indices)
        local = EnclosingShapes(problem.shapes[owners])
        for _ in range(_ROUNDS):
            center, pool.weights = smallest_ball(pool.points.points, pool.weights, center)
            support, weights = pool.support()
            local.update_bounds_from_points(support.indices, support.points, weights)
            pool.add(local.furthest(center, len(center) + 1).rows, owners)
            if local.is_solved(_TOL_SHARE * tol):
                break
        problem.update_bounds_from_points(support.indices, support.points, weights)
        pool.add(problem.furthest(local.center, count).rows)
        yield None


def run_hulls(problem: ShapeHulls, tol: float) -> Steps:
    """Solve the hull distance."""
    yield None
    warm = problem.warm_point
    normal = problem.normal if warm is None else warm
    count = batch_size(len(normal))
    pool = _Pool(problem.innermost(normal, count), _HULL_BATCHES * count)
    stall = Stall(PATIENCE)
    while not stall.is_reached(*bounds_of(problem)):
        owners = np.unique(pool.points.indices)
        local = ShapeHulls(problem.shapes[owners], problem.signs[owners])
        for _ in range(_ROUNDS):
            normal = pool.closest_pair(problem.origin)
            support, weights = pool.support()
            local.update_bounds_from_points(support, weights)
            pool.add(local.innermost(normal, len(normal) + 1), owners)
            if local.is_solved(_TOL_SHARE * tol):
                break
        problem.update_bounds_from_points(support, weights)
        pool.add(problem.innermost(local.normal, count))
        yield None


class _Pool:
    """Points of shapes: the support first, with its `weights`, and then the newest others."""

    def __init__(self, points: Picked, size: int) -> None:
        self.points = points
        self.weights = np.zeros(0)
        self._size = size

    def support(self) -> tuple[Picked, Floats]:
        used = np.flatnonzero(self.weights)
        return self.points.subset(used), self.weights[used]

    def closest_pair(self, origin: Floats) -> Floats:
        """Find the `weights` of the closest points of the two classes, and return the normal."""
        order = np.argsort(self.points.side < 0, kind="stable")
        self.weights = np.pad(self.weights, (0, len(order) - len(self.weights)))
        normal, self.weights[order] = closest_pair(
            self.points.subset(order), self.weights[order], origin
        )
        return normal

    def add(self, new: Picked, owners: Indices | None = None) -> None:
        """Add points. `owners` translates their shapes' numbers from a selection's."""
        unused = np.ones(len(self.points.indices), dtype=bool)
        unused[np.flatnonzero(self.weights)] = False
        older = self.points.subset(np.flatnonzero(unused)[: max(self._size - len(new.indices), 0)])
        support, self.weights = self.support()
        new = new if owners is None else new._replace(indices=owners[new.indices])
        self.points = support.join(new).join(older)

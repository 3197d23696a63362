"""The distance between the convex hulls of two classes of shapes."""

import numpy as np

from skmeb._numerics.arrays import spread
from skmeb._numerics.norms import unit
from skmeb._numerics.ranking import largest
from skmeb._problems.hulls import HullDistance, Pair
from skmeb._problems.on_shapes import SHAPES_TOL, OnShapes, diagonal_points
from skmeb._rows.base import Picked
from skmeb._utils.typing import Floats
from skmeb.shapes import Balls, Shapes

# The origin need only lie amid the data, so it is the median over this many shapes.
_ORIGIN_SHAPES = 7
# A support point is itself computed, so it has more rounding than a row.
_ROUNDING_FACTOR = 4
# It is also rounded once where the shape is. That counts as this share of the origin's size.
_OFFSET_SHARE = 1 / 8


class ShapeHulls(OnShapes, HullDistance):
    """The widest margin that leaves every shape wholly on its class's side.

    Attributes
    ----------
    sides : (Shapes, Shapes)
        The shapes of `classes`.
    """

    description = "the hull distance of shapes"

    def __init__(self, shapes: Shapes, signs: Floats) -> None:
        super().__init__(signs, diagonal_points(shapes[spread(len(shapes), _ORIGIN_SHAPES)]))
        self._take_shapes(shapes)
        self.sides = shapes[self.classes[0]], shapes[self.classes[1]]
        if not isinstance(shapes, Balls):
            self.exact_tol = SHAPES_TOL
        is_rounded = (self.column_sizes.largest > 0) | (not self.has_exact_constants)
        self._typical = self._typical + is_rounded * np.abs(self.origin) * _OFFSET_SHARE
        self._rounding *= _ROUNDING_FACTOR

    def innermost(self, normal: Floats, count: int) -> Picked:
        """Offer a direction; return the deepest point of the `count` deepest shapes of each class.

        Each class's deepest comes first among its own, the positive class before the other.
        """
        normal = unit(normal)
        found = []
        for side, members, sign in zip(self.sides, self.classes, (1.0, -1.0), strict=True):
            points = np.asarray(side.support(-sign * normal), dtype=float)
            order = largest((self.origin - points) @ (sign * normal), count)
            found.append(Picked(members[order], points[order], np.full(len(order), sign)))
        ends = np.array([picked.points[0] for picked in found]) - self.origin
        low, high = (ends @ normal).tolist()
        self._keep_normal(normal, low - high, (low, high), np.abs(ends).sum(0) + self._typical)
        return found[0].join(found[1])

    def update_bounds_from_normal(self, normal: Floats) -> Pair:
        owners, points, _ = self.innermost(normal, 1)
        return Pair(points - self.origin, owners, np.ones(2))

    def update_bounds_from_points(self, picked: Picked, weights: Floats) -> None:
        """Offer weights on points that `innermost` has returned."""
        shares = np.array([weights * (picked.side > 0), weights * (picked.side < 0)])
        shares /= shares.sum(axis=1, keepdims=True)
        offsets = picked.points - self.origin
        weights = shares.sum(axis=0)
        pair = Pair(shares @ offsets, picked.indices[weights > 0], weights[weights > 0])
        self.update_bounds_from_pair(pair, weights @ np.abs(offsets) + self._typical)

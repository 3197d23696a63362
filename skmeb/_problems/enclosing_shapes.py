"""The smallest ball that contains given shapes."""

import numpy as np

from skmeb._numerics.ranking import largest
from skmeb._problems.enclosing import EnclosingBall
from skmeb._problems.on_shapes import SHAPES_TOL, OnShapes
from skmeb._rows.base import Picked
from skmeb._rows.extremes import Extremes
from skmeb._utils.typing import Floats
from skmeb.shapes import Shapes

# A furthest point is itself computed, so it has more rounding than a row.
_ROUNDING_FACTOR = 8


class EnclosingShapes(OnShapes, EnclosingBall):
    """The smallest ball around shapes that have a furthest point."""

    description = "the enclosing ball of shapes"
    exact_tol = SHAPES_TOL

    def __init__(self, shapes: Shapes) -> None:
        super().__init__(shapes.shape)
        self._take_shapes(shapes)
        self._rounding *= _ROUNDING_FACTOR

    def first_point(self) -> Floats:
        return np.asarray(self.shapes[:1].support(np.ones(self.shape[1])), dtype=float)[0]

    def furthest(self, center: Floats, count: int) -> Extremes:
        distances = self.shapes.furthest_distances(center)
        radius = float(distances.max())
        self._keep_center(center, radius + self.center_error(center, radius) / 2)
        owners = largest(distances, count)
        points = np.asarray(self.shapes[owners].furthest(center), dtype=float)
        return Extremes(Picked(owners, points, None), distances[owners], count)

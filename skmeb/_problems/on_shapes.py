"""What the problems on shapes know of their columns."""

import numpy as np

from skmeb._numerics.arrays import spread
from skmeb._problems.base import Sampled
from skmeb._problems.conditioning import SAMPLE_ROWS
from skmeb._rows.memory import in_memory
from skmeb._utils.typing import Floats
from skmeb.shapes import Balls, Boxes, Points, Polytopes, ReducedPolytopes, Segments, Shapes

#: The default `tol` for shapes other than balls, which are approached by ever more of their points.
SHAPES_TOL = 1e-6
#: An ellipsoid, say, has an extent in every column, which a large offset rounds away.
_EXACT_KINDS = Balls, Boxes, Points, Polytopes, ReducedPolytopes, Segments


class OnShapes(Sampled):
    """A problem whose data are shapes."""

    shapes: Shapes

    def _take_shapes(self, shapes: Shapes) -> None:
        self.shapes = shapes
        self.has_exact_constants = isinstance(shapes, _EXACT_KINDS)

    def _draw_sample(self) -> Floats:
        return diagonal_points(self.shapes[spread(len(self.shapes), SAMPLE_ROWS // 2)])

    def _find_furthest(self) -> Floats:
        points = diagonal_points(self.shapes)
        return points[in_memory(points).distances(self.column_sizes.medians).argmax()]


def diagonal_points(shapes: Shapes) -> Floats:
    """Return the two ends of each shape along the diagonal."""
    diagonal = np.ones(shapes.shape[1])
    return np.vstack([shapes.support(diagonal), shapes.support(-diagonal)], dtype=np.float64)

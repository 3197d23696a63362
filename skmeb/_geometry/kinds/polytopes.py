"""Convex hulls of finitely many points."""

from numpy.typing import ArrayLike

from skmeb._geometry.ragged import best_members
from skmeb._geometry.vertices import VertexShapes
from skmeb._numerics.vectors import distances_to_rows
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats


@public("skmeb.shapes")
class Polytopes(VertexShapes):
    """Convex polytopes, each the hull of its own number of points.

    Parameters
    ----------
    vertex_arrays : sequence of array-like of shape (m_i, d), or ndarray of shape (n, m, d)
        The points of each polytope. They may repeat or lie inside the hull.

    Attributes
    ----------
    vertices : ndarray of shape (sum of m_i, d)
    starts : ndarray of shape (n + 1,)
        Polytope i has ``vertices[starts[i]:starts[i + 1]]``.
    """

    def furthest(self, point: ArrayLike) -> Floats:
        distances = distances_to_rows(self.vertices, self._point(point))
        return self.vertices[best_members(self.starts, distances)]

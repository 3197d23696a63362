"""Euclidean balls."""

import numpy as np
from numpy.typing import ArrayLike

from skmeb._geometry.arrays import ArrayShapes, Linearization
from skmeb._geometry.checks import as_each, as_rows, refuse
from skmeb._numerics.vectors import distances_to_rows, nonzero, norms, units
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats


@public("skmeb.shapes")
class Balls(ArrayShapes):
    """Balls ‖x − c‖ ≤ r.

    Parameters
    ----------
    centers : array-like of shape (n, d)
    radii : array-like of shape (n,), or float
        Non-negative.

    Attributes
    ----------
    centers : ndarray of shape (n, d)
    radii : ndarray of shape (n,)
        Both are the caller's arrays if those are float32 or float64.
    """

    _positions = ("centers",)
    _lengths = ("radii",)

    def __init__(self, centers: ArrayLike, radii: ArrayLike) -> None:
        self.centers = as_rows(centers, "Balls", "centers", single=True)
        self.shape = (len(self.centers), self.centers.shape[1])
        self.radii = as_each(radii, self.shape[:1], "Balls", "radii", single=True)
        refuse(self.radii < 0, "Balls", "has a negative radius; radii must be 0 or more")

    def support(self, directions: ArrayLike) -> Floats:
        return self.centers + self.radii[:, None] * units(self._directions(directions))

    def project(self, point: ArrayLike) -> Floats:
        point = self._point(point)
        lengths = distances_to_rows(self.centers, point)
        # From the centre outwards, so that rounding is relative to the ball.
        nearest = point - self.centers
        nearest *= (np.minimum(self.radii, lengths) / nonzero(lengths))[:, None]
        nearest += self.centers
        nearest[lengths <= self.radii] = point
        return nearest

    def distances(self, point: ArrayLike) -> Floats:
        lengths = distances_to_rows(self.centers, self._point(point))
        lengths -= self.radii
        return np.maximum(lengths, 0, out=lengths)

    def furthest(self, point: ArrayLike) -> Floats:
        return self.support(self.centers - self._point(point))

    def furthest_distances(self, point: ArrayLike) -> Floats:
        return distances_to_rows(self.centers, self._point(point)) + self.radii

    def _linearize(self, points: Floats) -> Linearization:
        offsets = points - self.centers
        lengths = norms(offsets)
        outside = (np.maximum(lengths - self.radii, 0) / nonzero(lengths))[:, None]
        return Linearization(offsets * outside, outside, self._no_tangents())

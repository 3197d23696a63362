"""Axis-aligned boxes."""

import numpy as np
from numpy.typing import ArrayLike

from skmeb._geometry.arrays import ArrayShapes, Linearization
from skmeb._geometry.checks import as_each, as_rows, refuse
from skmeb._numerics.vectors import distances_to_rows
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats

# `_size` needs only an order of magnitude, so it looks at about this many boxes.
_SAMPLE_BOXES = 32


@public("skmeb.shapes")
class Boxes(ArrayShapes):
    """Axis-aligned boxes lower ≤ x ≤ upper, which may be flat.

    Parameters
    ----------
    lower, upper : array-like of shape (n, d)

    Attributes
    ----------
    lower, upper : ndarray of shape (n, d)
        The caller's arrays if both are float32 or both are float64.
    """

    _positions = ("lower", "upper")

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        lower = as_rows(lower, "Boxes", "lower", single=True)
        upper = as_each(upper, lower.shape, "Boxes", "upper", single=True)
        refuse(lower > upper, "Boxes", "has lower above upper; swap those bounds")
        common = np.result_type(lower, upper)
        self.lower, self.upper = np.asarray(lower, common), np.asarray(upper, common)
        self.shape = (len(lower), lower.shape[1])

    def support(self, directions: ArrayLike) -> Floats:
        return self._corners(self._directions(directions) > 0)

    def project(self, point: ArrayLike) -> Floats:
        return self._clip(self._point(point))

    def distances(self, point: ArrayLike) -> Floats:
        point = self._point(point)
        return distances_to_rows(self._clip(point), point)

    def furthest(self, point: ArrayLike) -> Floats:
        point = self._point(point)
        return self._corners(self.upper - point > point - self.lower)

    def _corners(self, high: ArrayLike) -> Floats:
        return np.asarray(np.where(high, self.upper, self.lower), dtype=float)

    def _clip(self, points: Floats) -> Floats:
        clipped = np.maximum(points, self.lower)
        return np.minimum(clipped, self.upper, out=clipped)

    def _size(self) -> float:
        # Clipping is exact, so a vast box costs no digits. A short side only gives a sense of
        # scale where boxes touch at the origin.
        step = len(self) // _SAMPLE_BOXES + 1
        sides = self.upper[::step].astype(float) - self.lower[::step]
        return float(sides[sides > 0].min()) if sides.any() else 0.0

    def _linearize(self, points: Floats) -> Linearization:
        residuals = points - self._clip(points)
        return Linearization(residuals, (residuals != 0).astype(float), self._no_tangents())

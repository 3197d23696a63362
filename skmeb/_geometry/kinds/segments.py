"""Line segments."""

import numpy as np
from numpy.typing import ArrayLike

from skmeb._geometry.arrays import ArrayShapes, Linearization
from skmeb._geometry.checks import as_each, as_rows
from skmeb._numerics.vectors import distances_to_rows, dots, nonzero, norms, units
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats


@public("skmeb.shapes")
class Segments(ArrayShapes):
    """Line segments, which may have length zero.

    Parameters
    ----------
    start, end : array-like of shape (n, d)

    Attributes
    ----------
    start, end : ndarray of shape (n, d)
    """

    _positions = ("start", "end")

    def __init__(self, start: ArrayLike, end: ArrayLike) -> None:
        self.start = as_rows(start, "Segments", "start")
        self.shape = (len(self.start), self.start.shape[1])
        self.end = as_each(end, self.shape, "Segments", "end")

    def support(self, directions: ArrayLike) -> Floats:
        rising = dots(self.end - self.start, units(self._directions(directions))) > 0
        return np.where(rising[:, None], self.end, self.start)

    def furthest(self, point: ArrayLike) -> Floats:
        point = self._point(point)
        further = distances_to_rows(self.end, point) > distances_to_rows(self.start, point)
        return np.where(further[:, None], self.end, self.start)

    def _size(self) -> float:
        return float(norms(self.end - self.start).max())

    def _linearize(self, points: Floats) -> Linearization:
        axes = self.end - self.start
        offsets = points - self.start
        lengths = norms(axes)
        axes /= nonzero(lengths)[:, None]
        along = dots(offsets, axes)
        clipped = np.minimum(np.maximum(along, 0), lengths)
        offsets -= clipped[:, None] * axes
        axes[along != clipped] = 0
        # The dual bound multiplies any rounding left along a segment by its length.
        offsets -= dots(offsets, axes)[:, None] * axes
        return Linearization(offsets, np.ones((len(self), 1)), axes[:, None])

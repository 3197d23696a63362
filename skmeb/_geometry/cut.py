"""What half ellipsoids and lenses share: curved caps on a common flat face.

Yıldırım (sections 5.3 and 5.4) finds their furthest points by semidefinite programs. Here the
candidates are the face's furthest point and each local maximum on the ellipsoid, from `secular`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skmeb._geometry import secular
from skmeb._geometry.arrays import ArrayShapes, Linearization
from skmeb._geometry.kinds.ellipsoids import Ellipsoids
from skmeb._numerics.vectors import distances_to_rows, dots
from skmeb._utils.typing import EPS, Floats

#: A shape is refused as empty only if it is so by more than this rounding of its coordinates.
EMPTY_TOL = 16 * EPS


class Cap(NamedTuple):
    """The image, in each ellipsoid, of the part of the unit ball with cut · w ≤ height."""

    ellipsoids: Ellipsoids
    cuts: Floats
    heights: Floats

    def holds(self, w: Floats) -> NDArray[np.bool_]:
        """Tell which of these points of the unit ball are in the cap."""
        return dots(self.cuts, w) <= self.heights


class CutEllipsoids(ArrayShapes):
    """Convex unions of caps that share their flat face, itself an ellipsoid.

    An extreme point of the whole ellipsoid serves if it is in the cap; otherwise the face's does.
    """

    _lengths = ("lengths", "face_offsets", "face_lengths")
    _invariants = ("axes", "cuts", "heights", "face_axes")
    axes: Floats
    lengths: Floats

    def _caps(self) -> list[Cap]:
        raise NotImplementedError

    def _find_face(self) -> None:
        """Set the arrays of the face, from the first cap."""
        whole, cuts, heights = self._caps()[0]
        heights = np.clip(heights, -1, 1)[:, None]
        across = np.eye(self.shape[1]) - cuts[:, :, None] * cuts[:, None]
        _, lengths, rotations = np.linalg.svd(across * whole.lengths[:, None])
        lengths[:, -1] = 0
        # Relative to the centre, lest a distant origin round the face off its cap.
        self.face_offsets = whole._from_frame(whole.lengths * heights * cuts)
        self.face_axes = rotations @ whole.axes
        self.face_lengths = lengths * np.sqrt((1 - heights) * (1 + heights))

    def _face(self) -> Ellipsoids:
        centers = self._caps()[0].ellipsoids.centers + self.face_offsets
        return Ellipsoids._from_axes(centers, self.face_axes, self.face_lengths)

    def _ellipsoids(self, centers: Floats) -> Ellipsoids:
        return Ellipsoids._from_axes(centers, self.axes, self.lengths)

    def support(self, directions: ArrayLike) -> Floats:
        directions = self._directions(directions)
        points = self._face().support(directions)
        for cap in self._caps():
            w = cap.ellipsoids._highest(directions)
            np.copyto(points, cap.ellipsoids._at(w), where=cap.holds(w)[:, None])
        return points

    def project(self, point: ArrayLike) -> Floats:
        point = self._point(point)
        points = self._face().project(point)
        for cap in self._caps():
            w = secular.nearest(self.lengths, cap.ellipsoids._offsets(point))[0]
            np.copyto(points, cap.ellipsoids._at(w), where=cap.holds(w)[:, None])
        return points

    def distances(self, point: ArrayLike) -> Floats:
        origin = np.zeros(self.shape[1])
        return distances_to_rows(self._rescaled(self._point(point), 1.0).project(origin), origin)

    def furthest(self, point: ArrayLike) -> Floats:
        # The distance has up to two local maxima on an ellipsoid, and a cap may hold either.
        point = self._point(point)
        best = self._face().furthest(point)
        for cap in self._caps():
            offsets = cap.ellipsoids._offsets(point)
            for maximiser in (secular.furthest, secular.locally_furthest):
                w = maximiser(self.lengths, offsets)
                rival = cap.ellipsoids._at(w)
                further = distances_to_rows(rival, point) > distances_to_rows(best, point)
                np.copyto(best, rival, where=(further & cap.holds(w))[:, None])
        return best

    def furthest_distances(self, point: ArrayLike) -> Floats:
        origin = np.zeros(self.shape[1])
        return distances_to_rows(self._rescaled(self._point(point), 1.0).furthest(origin), origin)

    def _linearize(self, points: Floats) -> Linearization:
        result = self._face()._linearize(points)
        for cap in self._caps():
            held = cap.holds(secular.nearest(self.lengths, cap.ellipsoids._offsets(points))[0])
            curved = cap.ellipsoids._linearize(points)
            result.residuals[held] = curved.residuals[held]
            result.tangents[held] = curved.tangents[held]
        return result

"""Intersections of two translates of an ellipsoid."""

import numpy as np
from numpy.typing import ArrayLike

from skmeb._geometry.checks import as_each, as_rows, refuse
from skmeb._geometry.cut import EMPTY_TOL, Cap, CutEllipsoids
from skmeb._geometry.kinds.ellipsoids import principal_axes
from skmeb._numerics.vectors import norms, units
from skmeb._utils.persistence import public


@public("skmeb.shapes")
class Lenses(CutEllipsoids):
    """Intersections of (x − a)ᵀ Q (x − a) ≤ 1 with (x − b)ᵀ Q (x − b) ≤ 1.

    Parameters
    ----------
    centers_a, centers_b : array-like of shape (n, d)
        Near enough for the two ellipsoids to meet.
    precisions : array-like of shape (n, d, d) or (d, d)
        Symmetric positive definite.

    Attributes
    ----------
    centers_a, centers_b : ndarray of shape (n, d)
    axes, lengths : ndarray
        As in `Ellipsoids`.
    """

    _positions = ("centers_a", "centers_b")

    def __init__(self, centers_a: ArrayLike, centers_b: ArrayLike, precisions: ArrayLike) -> None:
        self.centers_a = as_rows(centers_a, "Lenses", "centers_a")
        self.shape = (len(self.centers_a), self.centers_a.shape[1])
        self.centers_b = as_each(centers_b, self.shape, "Lenses", "centers_b")
        self.axes, self.lengths = principal_axes(precisions, self.shape, "Lenses")
        apart = self._ellipsoids(self.centers_b)._offsets(self.centers_a) / self.lengths
        rounding = EMPTY_TOL * (norms(self.centers_a) + self.lengths[:, 0]) / self.lengths[:, -1]
        refuse(
            norms(apart) > 2 + rounding,
            "Lenses",
            "is empty: its two ellipsoids do not meet; bring the centres closer",
        )
        # Each ellipsoid gives the cap beyond the plane half way to the other's centre.
        self.cuts = units(apart)
        self.heights = -np.minimum(norms(apart) / 2, 1)
        self._find_face()

    def _caps(self) -> list[Cap]:
        return [
            Cap(self._ellipsoids(self.centers_a), self.cuts, self.heights),
            Cap(self._ellipsoids(self.centers_b), -self.cuts, self.heights),
        ]

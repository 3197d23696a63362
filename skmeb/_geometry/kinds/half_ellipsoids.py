"""Ellipsoids cut by a half-space."""

import numpy as np
from numpy.typing import ArrayLike

from skmeb._geometry.checks import as_each, as_rows, refuse
from skmeb._geometry.cut import EMPTY_TOL, Cap, CutEllipsoids
from skmeb._geometry.kinds.ellipsoids import principal_axes
from skmeb._numerics.vectors import dots, norms, units
from skmeb._utils.persistence import public


@public("skmeb.shapes")
class HalfEllipsoids(CutEllipsoids):
    """The parts of ellipsoids (x − c)ᵀ Q (x − c) ≤ 1 where fᵀx ≤ ω.

    The plane need not pass through the centre, or meet the ellipsoid, but it must leave a point.

    Parameters
    ----------
    centers : array-like of shape (n, d)
    precisions : array-like of shape (n, d, d) or (d, d)
        Symmetric positive definite.
    normals : array-like of shape (n, d) or (d,)
        The vectors f, of any length but zero.
    offsets : array-like of shape (n,), or float
        The numbers ω.

    Attributes
    ----------
    centers, axes, lengths : ndarray
        The whole ellipsoids, as in `Ellipsoids`.
    """

    _positions = ("centers",)

    def __init__(
        self, centers: ArrayLike, precisions: ArrayLike, normals: ArrayLike, offsets: ArrayLike
    ) -> None:
        kind = "HalfEllipsoids"
        self.centers = as_rows(centers, kind, "centers")
        self.shape = (len(self.centers), self.centers.shape[1])
        self.axes, self.lengths = principal_axes(precisions, self.shape, kind)
        normals = as_each(normals, self.shape, kind, "normals")
        refuse(~normals.any(axis=1), kind, "has a zero normal, which defines no half-space")
        offsets = as_each(offsets, self.shape[:1], kind, "offsets") / norms(normals)
        normals = units(normals)
        cuts = self.lengths * self._ellipsoids(self.centers)._to_frame(normals)
        # The plane's height above the centre, and the ellipsoid's half width, along the normal.
        heights = offsets - dots(normals, self.centers)
        half_widths = norms(cuts)
        rounding = EMPTY_TOL * (dots(np.abs(normals), np.abs(self.centers)) + self.lengths[:, 0])
        refuse(
            heights < -half_widths - rounding,
            kind,
            "is empty: its half-space misses its ellipsoid; raise the offset",
        )
        self.cuts = units(cuts)
        self.heights = np.clip(heights, -half_widths, 2 * half_widths) / half_widths
        self._find_face()

    def _caps(self) -> list[Cap]:
        return [Cap(self._ellipsoids(self.centers), self.cuts, self.heights)]

"""Reduced convex hulls."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skmeb._geometry.checks import as_each, refuse
from skmeb._geometry.vertices import VertexShapes
from skmeb._utils.persistence import public
from skmeb._utils.typing import EPS, Floats

# A cap of 1/m, times m, may round to just under 1.
_CAP_ROUNDING = 4 * EPS


@public("skmeb.shapes")
class ReducedPolytopes(VertexShapes):
    """Reduced polytopes: means Σ aⱼvⱼ of the vertices with 0 ≤ aⱼ ≤ cap and Σ aⱼ = 1.

    They can be intersected but not enclosed.

    Parameters
    ----------
    vertex_arrays : sequence of array-like of shape (m_i, d), or ndarray of shape (n, m, d)
    cap : float or array-like of shape (n,)
        At least 1 / m_i, which leaves only the centroid. From 1 up it gives the whole hull.

    Attributes
    ----------
    vertices : ndarray of shape (sum of m_i, d)
    starts : ndarray of shape (n + 1,)
        Polytope i has ``vertices[starts[i]:starts[i + 1]]``.
    caps : ndarray of shape (n,)
    """

    def __init__(self, vertex_arrays: Any, cap: ArrayLike) -> None:
        super().__init__(vertex_arrays)
        self.caps = np.minimum(as_each(cap, self.shape[:1], "ReducedPolytopes", "cap"), 1.0)
        refuse(
            self.caps * np.diff(self.starts) < 1 - _CAP_ROUNDING,
            "ReducedPolytopes",
            "is empty: its cap is under 1/m for its m vertices; raise the cap",
        )

    def furthest(self, point: ArrayLike) -> Floats:
        raise ValueError(
            "ReducedPolytopes have no tractable furthest point: it is one of exponentially many "
            "means of 1/cap vertices. Enclose the whole hulls, as Polytopes, instead."
        )

"""Convex hulls of finitely many points, whole or reduced."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skmeb._core import corrals
from skmeb._geometry.arrays import ArrayShapes, Linearization
from skmeb._geometry.checks import as_each, as_floats, refuse
from skmeb._geometry.ragged import best_members, starts_of, take_groups
from skmeb._numerics.vectors import distances_to_rows, norms, units
from skmeb._utils.persistence import public
from skmeb._utils.typing import EPS, Floats, Indices

# A cap of 1/m, times m, may round to just under 1.
_CAP_ROUNDING = 4 * EPS


class VertexShapes(ArrayShapes):
    """Means of ``vertices[starts[i]:starts[i + 1]]`` with no weight above ``caps[i]``."""

    _positions = ("vertices",)

    def __init__(self, vertex_arrays: Any) -> None:
        kind = type(self).__name__
        self.vertices, self.starts = _stack(vertex_arrays, kind)
        self.shape = (len(self.starts) - 1, self.vertices.shape[1])
        self.caps = np.ones(len(self))
        broken = np.logical_or.reduceat(~np.isfinite(self.vertices).all(axis=1), self.starts[:-1])
        refuse(broken, kind, "has NaN or infinity in a vertex; drop or repair it")

    def support(self, directions: ArrayLike) -> Floats:
        gradients = np.ascontiguousarray(-units(self._directions(directions)))
        return corrals.lowest_points(self.vertices, self.starts, self.caps, gradients)

    def _size(self) -> float:
        firsts = np.repeat(self.vertices[self.starts[:-1]], np.diff(self.starts), axis=0)
        return float(norms(self.vertices - firsts).max())

    def _wolfe(self, points: Floats, with_faces: bool) -> tuple[Floats, Floats]:
        points = np.ascontiguousarray(points)
        return corrals.project(self.vertices, self.starts, self.caps, points, with_faces)

    def _residuals(self, points: Floats) -> Floats:
        return self._wolfe(points, with_faces=False)[0]

    def _linearize(self, points: Floats) -> Linearization:
        residuals, faces = self._wolfe(points, with_faces=True)
        return Linearization(residuals, np.ones((len(self), 1)), faces)

    def _take(self, rows: Indices) -> Self:
        members, starts = take_groups(self.starts, rows)
        return self._rebuilt(self.vertices[members], starts, self.caps[rows])

    def _join(self, others: Sequence[Self]) -> Self:
        parts = [self, *others]
        return self._rebuilt(
            np.concatenate([part.vertices for part in parts]),
            starts_of(np.concatenate([np.diff(part.starts) for part in parts])),
            np.concatenate([part.caps for part in parts]),
        )

    def _rebuilt(self, vertices: Floats, starts: Indices, caps: Floats) -> Self:
        shape = (len(caps), self.shape[1])
        return self._replace(vertices=vertices, starts=starts, caps=caps, shape=shape)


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


def _stack(vertex_arrays: Any, kind: str) -> tuple[Floats, Indices]:
    """Return all vertices in one C-ordered array, and where each shape's begin."""
    if isinstance(vertex_arrays, np.ndarray) and vertex_arrays.ndim == 3 and vertex_arrays.size:
        n, m, d = vertex_arrays.shape
        vertices = as_floats(vertex_arrays, kind, "vertex_arrays").reshape(n * m, d)
        return np.ascontiguousarray(vertices), starts_of(np.full(n, m))
    if not np.iterable(vertex_arrays):
        raise ValueError(f"{kind}: vertex_arrays must be a sequence of (n_vertices, d) arrays.")
    arrays = [as_floats(each, kind, f"shape {i}") for i, each in enumerate(vertex_arrays)]
    if not arrays:
        raise ValueError(f"{kind}: vertex_arrays must hold at least one array of vertices.")
    malformed = np.array([array.ndim != 2 or array.size == 0 for array in arrays])
    refuse(malformed, kind, "must be an (n_vertices, d) array with at least one vertex")
    counts, dimensions = np.array([array.shape for array in arrays]).T
    refuse(dimensions != dimensions[0], kind, f"is not of dimension {dimensions[0]}, as shape 0 is")
    return np.ascontiguousarray(np.concatenate(arrays)), starts_of(counts)

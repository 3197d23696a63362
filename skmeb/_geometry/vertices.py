"""What polytopes and reduced polytopes share."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skmeb._core import corrals
from skmeb._geometry.arrays import ArrayShapes, Linearization
from skmeb._geometry.checks import as_floats, refuse
from skmeb._geometry.ragged import starts_of, take_groups
from skmeb._numerics.vectors import norms, units
from skmeb._utils.typing import Floats, Indices


class VertexShapes(ArrayShapes):
    """Means of ``vertices[starts[i]:starts[i + 1]]`` with no weight above ``caps[i]``."""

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

    def _rescaled(self, origin: Floats, unit: float) -> Self:
        return self._replace(vertices=(self.vertices - origin) / unit)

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

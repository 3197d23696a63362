"""A few shapes of any kinds, moved and scaled, with the derivatives that Newton's method needs."""

from typing import NamedTuple

import numpy as np

from skmeb._geometry.arrays import ArrayShapes, Linearization
from skmeb._geometry.base import Shapes
from skmeb._geometry.kinds.polytopes import Polytopes
from skmeb._geometry.ragged import starts_of
from skmeb._numerics.vectors import dots, norms, units
from skmeb._utils.typing import Floats, Indices

# A support point is cheap beside the Newton solve that follows, so each refinement adds several.
_VERTICES_PER_REFINEMENT = 4
# An inner polytope keeps this many simplices' worth of vertices, which bounds a projection's cost.
_SIMPLICES_KEPT = 4


def has_derivatives(shapes: Shapes) -> bool:
    """Tell whether every one of these shapes has a projection in closed or finite form."""
    return all(isinstance(part, ArrayShapes) for _, part in shapes._parts())


class Offsets(NamedTuple):
    """The offset of one point from each shape, and its derivative kind by kind."""

    residuals: Floats
    pieces: list[tuple[Indices, Linearization]]

    def curvature(self, scales: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
        """Sum ``scales[i]`` times the derivative of offset i across its unit normal.

        The sum is ``diag(diagonal) + factors.T @ diag(coefs) @ factors``, and those three are
        returned. The first factors are the normals of the shapes with a positive scale, in order.
        """
        d = normals.shape[1]
        diagonal = np.zeros(d)
        along = np.empty(len(scales))
        used = scales > 0
        factors = []
        coefs = []
        for rows, piece in self.pieces:
            diagonal += scales[rows] @ piece.diagonal
            along[rows] = (
                piece.diagonal[:, 0]
                if piece.diagonal.shape[1] == 1
                else dots(piece.diagonal, normals[rows] ** 2)
            )
            if rank := piece.tangents.shape[1]:
                factors.append(piece.tangents[used[rows]].reshape(-1, d))
                coefs.append(np.repeat(-scales[rows[used[rows]]], rank))
        return (
            diagonal,
            np.concatenate([normals[used], *factors]),
            np.concatenate([-(scales * along)[used], *coefs]),
        )


class Model:
    """The image of `shapes` under x -> (x - origin) / unit.

    A shape known only by its support function is replaced by a polytope inside it, which
    `refine` grows. `seeds`, a point of each shape, is needed only if there are such shapes.
    """

    def __init__(self, shapes: Shapes, origin: Floats, unit: float, seeds: Floats | None) -> None:
        self.parts: list[tuple[Indices, ArrayShapes | InnerPolytopes]] = []
        for rows, part in shapes._parts():
            if isinstance(part, ArrayShapes):
                self.parts.append((rows, part._rescaled(origin, unit)))
            else:
                assert seeds is not None
                self.parts.append((rows, InnerPolytopes(part, origin, unit, seeds[rows])))

    def linearize(self, points: Floats) -> Offsets:
        """Return the offset of ``points[i]`` from shape i."""
        pieces = [(rows, part._linearize(points[rows])) for rows, part in self.parts]
        residuals = np.empty(points.shape)
        for rows, piece in pieces:
            residuals[rows] = piece.residuals
        return Offsets(residuals, pieces)

    def project(self, point: Floats) -> Floats:
        """Return the nearest point of each shape, or of the polytope inside it."""
        n = sum(len(rows) for rows, _ in self.parts)
        return point - self.linearize(np.broadcast_to(point, (n, len(point)))).residuals

    def refine(self, points: Floats, weights: Floats) -> float:
        """Grow the polytopes of positive weight towards `points`.

        Return a bound on the weighted sum by which their distances were too long.
        """
        return sum(
            part.refine(points[rows], weights[rows])
            for rows, part in self.parts
            if isinstance(part, InnerPolytopes)
        )


class InnerPolytopes:
    """The hulls of the support points found so far."""

    def __init__(self, shapes: Shapes, origin: Floats, unit: float, seeds: Floats) -> None:
        self.shapes = shapes
        self.origin = origin
        self.unit = unit
        self.hulls = Polytopes(((seeds - origin) / unit)[:, None])
        self.max_vertices = _SIMPLICES_KEPT * (shapes.shape[1] + 1)

    def _linearize(self, points: Floats) -> Linearization:
        return self.hulls._linearize(points)

    def refine(self, points: Floats, weights: Floats) -> float:
        """Take a few of Wolfe's steps towards `points`, and return the gain of the first."""
        gains = [self._grow(points, weights) for _ in range(_VERTICES_PER_REFINEMENT)]
        return gains[0]

    def _grow(self, points: Floats, weights: Floats) -> float:
        """Add each shape's highest point towards its query, and return the weighted gain."""
        residuals = self.hulls._residuals(points)
        normals = units(residuals)
        highest = (self.shapes._extremes(normals) - self.origin) / self.unit
        gains = np.minimum(dots(normals, highest - (points - residuals)), norms(residuals))
        growing = np.flatnonzero((gains > 0) & (weights > 0))
        self._add(growing, highest[growing], normals)
        return float(weights[growing] @ gains[growing])

    def _add(self, rows: Indices, points: Floats, normals: Floats) -> None:
        """Give these polytopes a vertex each. A full one loses its lowest along `normals`."""
        n = len(self.hulls)
        owners = np.concatenate([np.repeat(np.arange(n), np.diff(self.hulls.starts)), rows])
        vertices = np.concatenate([self.hulls.vertices, points])
        order = np.lexsort((-dots(vertices, normals[owners]), owners))
        counts = np.bincount(owners, minlength=n)
        ranks = np.arange(len(order)) - np.repeat(starts_of(counts)[:-1], counts)
        self.hulls = self.hulls._rebuilt(
            vertices[order[ranks < self.max_vertices]],
            starts_of(np.minimum(counts, self.max_vertices)),
            self.hulls.caps,
        )

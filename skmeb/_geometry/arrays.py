"""What the built-in kinds share: rows in arrays, and projections with derivatives."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from skmeb._geometry.base import Shapes
from skmeb._numerics.vectors import norms
from skmeb._utils.typing import Floats, Indices


class Linearization(NamedTuple):
    """The map from a point to its offset from a shape, to first order, for each shape.

    At right angles to the offset, the derivative is ``diag(diagonal) - tangents.T @ tangents``.
    Along the offset it is always 1, whatever these arrays say.
    """

    #: Each point less its projection, (n, d).
    residuals: Floats
    #: (n, d), or (n, 1) for multiples of the identity.
    diagonal: Floats
    #: (n, k, d), where k may be 0.
    tangents: Floats


class ArrayShapes(Shapes):
    """Shapes whose state is arrays, each with one entry a shape.

    A kind names its arrays by how they change with the coordinates, and gives `support`,
    `furthest` and `_linearize`. One without `_lengths` gives `_size` too, unless that is 0.
    """

    #: The arrays that move and scale, those that only scale, and those that stay as they are.
    _positions: ClassVar[tuple[str, ...]]
    _lengths: ClassVar[tuple[str, ...]] = ()
    _invariants: ClassVar[tuple[str, ...]] = ()

    def project(self, point: ArrayLike) -> Floats:
        point = self._point(point)
        return point - self._residuals(np.broadcast_to(point, self.shape))

    def distances(self, point: ArrayLike) -> Floats:
        return norms(self._residuals(np.broadcast_to(self._point(point), self.shape)))

    def _residuals(self, points: Floats) -> Floats:
        """Return ``points[i]`` less its projection on shape i."""
        return self._linearize(points).residuals

    def _linearize(self, points: Floats) -> Linearization:
        """Return `_residuals` with their derivatives."""
        raise NotImplementedError

    def _size(self) -> float:
        return max((float(getattr(self, name).max()) for name in self._lengths), default=0.0)

    def _rescaled(self, origin: Floats, unit: float) -> Self:
        """Return the image of these shapes under x -> (x - origin) / unit."""
        moved = {name: (getattr(self, name) - origin) / unit for name in self._positions}
        scaled = {name: getattr(self, name).astype(float) / unit for name in self._lengths}
        return self._replace(**moved, **scaled)

    def _take(self, rows: Indices) -> Self:
        arrays = {name: getattr(self, name)[rows] for name in self._fields()}
        return self._replace(shape=(len(rows), self.shape[1]), **arrays)

    def _join(self, others: Sequence[Self]) -> Self:
        """Return these shapes followed by `others`."""
        parts = [self, *others]
        arrays = {name: np.concatenate([vars(x)[name] for x in parts]) for name in self._fields()}
        return self._replace(shape=(sum(map(len, parts)), self.shape[1]), **arrays)

    def _fields(self) -> tuple[str, ...]:
        return self._positions + self._lengths + self._invariants

    def _no_tangents(self) -> Floats:
        return np.empty((self.shape[0], 0, self.shape[1]))

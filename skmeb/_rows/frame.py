"""Dense coordinates of about unit size for a working set, however its rows are stored."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from skmeb._rows.memory import in_memory
from skmeb._utils.typing import Floats, Matrix

#: The most numbers that the coordinates of a working set may hold: 1 GB.
MOST_ENTRIES = 1 << 27
#: The solvers keep several numbers for each row, so a narrow row counts as this wide.
_MIN_ROW_WIDTH = 8
#: The number of rows that is allowed however wide they are.
_MIN_ROWS = 16
#: A QR factorisation pays if n dense rows have more than factor × n + margin columns.
_WIDE_FACTOR = 4
_WIDE_MARGIN = 16
#: A Gram matrix pays if sparse rows use more columns than rows, by this margin.
_GRAM_MARGIN = 256
#: The rows of it that are formed at once, which bounds the size of the sparse product.
_CHUNK_ROWS = 1024
#: Added to its diagonal, so that a matrix of zeros still has a factor that is not empty.
_TINY = 1e-300


def affordable_rows(n_features: int, row_entries: int) -> int:
    """Return how many rows a working set may have."""
    as_gram = min(int(MOST_ENTRIES**0.5), MOST_ENTRIES // row_entries)
    return max(MOST_ENTRIES // max(n_features, _MIN_ROW_WIDTH), as_gram, _MIN_ROWS)


def typical_distance(points: Matrix, origin: Floats) -> float:
    """Return the median distance of the points off `origin`, which one far point cannot move."""
    distances = in_memory(points).distances(origin)
    distances = np.sort(distances[distances > 0])
    return float(distances[len(distances) // 2]) if len(distances) else 0.0


class Frame:
    """Coordinates of ``(points - origin) / scale``, with all their angles and lengths.

    Rows much longer than their number are expressed in a basis of their span; if they are
    dense, only when `reduce` is true. `extra` is one more vector that the span must hold.

    Attributes
    ----------
    coordinates : ndarray of shape (n_points, dimension)
    extra : ndarray of shape (dimension,)
        The given vector in the same basis, not scaled.
    """

    def __init__(
        self,
        points: Matrix,
        origin: Floats,
        scale: float,
        *,
        reduce: bool = True,
        extra: Floats | None = None,
    ) -> None:
        self.origin = origin
        self.scale = scale
        self._columns: Any = slice(None)
        self._basis: Floats | None = None
        self._spanning: tuple[Matrix, Floats, Floats] | None = None
        extra = np.zeros_like(origin) if extra is None else extra
        wide = points.shape[1] > _WIDE_FACTOR * points.shape[0] + _WIDE_MARGIN
        if sparse.issparse(points):
            used = (origin != 0) | (extra != 0)
            used[points.indices] = used[0] = True
            if reduce and used.sum() > points.shape[0] + _GRAM_MARGIN:
                self._from_gram(points, extra)
                return
            if reduce:
                self._columns = used
                points = points[:, np.flatnonzero(used)]
                wide = False
            points = points.toarray()
        self.coordinates = np.subtract(points, origin[self._columns], order="C")
        self.coordinates /= scale
        self.extra = extra[self._columns]
        if reduce and wide:
            vectors = np.vstack([self.coordinates, self.extra]).T
            self._basis, local = linalg.qr(vectors, mode="economic", check_finite=False)
            self.coordinates = np.ascontiguousarray(local.T[:-1])
            self.extra = local.T[-1]

    def direction(self, local: Floats) -> Floats:
        """Return the vector that has these coordinates, not scaled."""
        if self._basis is not None:
            return self._basis @ local
        if self._spanning is not None:
            points, factor, extra = self._spanning
            coefs = np.zeros(points.shape[0] + 1)
            coefs[self._order] = linalg.solve_triangular(factor, local, lower=True, trans="T")
            combined = in_memory(points).combine(coefs[:-1], self.origin)
            return combined / self.scale + coefs[-1] * extra
        vector = np.zeros(len(self.origin))
        vector[self._columns] = local
        return vector

    def point(self, local: Floats) -> Floats:
        """Return the point that has these coordinates."""
        return self.origin + self.scale * self.direction(local)

    def _from_gram(self, points: Matrix, extra: Floats) -> None:
        """Take coordinates from a pivoted Cholesky factor of the Gram matrix."""
        n = points.shape[0]
        # Only a mostly full column can be far from zero. Centre those before multiplying.
        full = np.bincount(points.indices, minlength=points.shape[1]) > n // 2
        centred = (points[:, np.flatnonzero(full)].toarray() - self.origin[full]) / self.scale
        rest = points[:, np.flatnonzero(~full)] / self.scale
        origin = self.origin[~full] / self.scale
        gram = np.empty((n + 1, n + 1), order="F")
        inner = gram[:n, :n]
        inner[:] = centred @ centred.T
        for start in range(0, n, _CHUNK_ROWS):
            chunk = slice(start, start + _CHUNK_ROWS)
            inner[chunk] += (rest[chunk] @ rest.T).toarray()
        # (x − o)·(y − o) = x·y − (x·o − o·o/2) − (y·o − o·o/2)
        along = rest @ origin - origin @ origin / 2
        inner -= along
        inner -= along[:, None]
        gram[n, :n] = gram[:n, n] = in_memory(points).dot(extra, self.origin) / self.scale
        gram[n, n] = extra @ extra
        gram[np.diag_indices(n + 1)] += _TINY
        factor, order, rank, _ = linalg.lapack.dpstrf(gram, lower=True, overwrite_a=True)
        factor = np.tril(factor[:, :rank])
        local = factor[np.argsort(order)]
        self.coordinates = np.ascontiguousarray(local[:-1])
        self.extra = local[-1]
        self._order = order[:rank] - 1
        self._spanning = (points, factor[:rank], extra)

"""Row sources for NumPy arrays, memory maps and CSR matrices."""

from typing import Any

import numpy as np
from scipy import sparse

from skmeb._core import sparse_scan
from skmeb._core.scan import Scanner
from skmeb._numerics.arrays import row_entries
from skmeb._rows.base import Rows
from skmeb._utils.typing import Floats, Indices, Matrix


class DenseRows(Rows):
    """An aligned float32 or float64 array with any strides. It is never copied."""

    def __init__(self, X: Any) -> None:
        self.X = X
        self.shape = X.shape
        self._scanner = Scanner(X)

    def __reduce__(self) -> tuple[Any, ...]:
        return DenseRows, (self.X,), {"source": self.source, "names": self.names}

    def gather(self) -> Matrix:
        return self.X

    def distances(self, center: Floats) -> Floats:
        out = np.empty(self.shape[0])
        if not self._scanner.distances(_vector(center), out):
            raise self._not_finite()
        return out

    def dot(self, direction: Floats, origin: Floats) -> Floats:
        out = np.empty(self.shape[0])
        if not self._scanner.dot(_vector(direction), _vector(origin), out):
            raise self._not_finite()
        return out

    def combine(self, weights: Floats, origin: Floats) -> Floats:
        return self._scanner.combine(_vector(weights), _vector(origin))

    def offsets(self, indices: Indices, origin: Floats, factors: Floats) -> Floats:
        rows = np.ascontiguousarray(indices, dtype=np.intp)
        return self._scanner.offsets(rows, _vector(origin), _vector(factors))

    def take(self, indices: Indices) -> Floats:
        points = np.ascontiguousarray(self._copy(indices), dtype=np.float64)
        if np.count_nonzero(np.isfinite(points)) < points.size:
            raise self._not_finite()
        return points

    def part(self, which: slice | Indices) -> Rows:
        rows = self.X[which] if isinstance(which, slice) else self._copy(which)
        return self._adopted(DenseRows(rows))

    def _copy(self, indices: Indices) -> Any:
        # np.take is quicker than indexing, but copies a matrix that is not contiguous.
        return self.X.take(indices, axis=0) if self.X.flags.c_contiguous else self.X[indices]


class SparseRows(Rows):
    """A float32 or float64 CSR matrix."""

    def __init__(self, X: Matrix) -> None:
        if not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        self.X = X
        self.shape = X.shape
        starts = X.indptr.astype(X.indices.dtype, copy=False)
        self._arrays = tuple(map(np.ascontiguousarray, (X.data, X.indices, starts)))

    def gather(self) -> Matrix:
        return self.X

    @property
    def row_entries(self) -> int:
        return row_entries(self.X)

    def distances(self, center: Floats) -> Floats:
        return self._scan(center, None)

    def dot(self, direction: Floats, origin: Floats) -> Floats:
        return self._scan(origin, self._checked(direction))

    def combine(self, weights: Floats, origin: Floats) -> Floats:
        data, columns, starts = self._arrays
        weights = self._checked(weights, axis=0)
        return sparse_scan.combine(data, columns, starts, weights, self._checked(origin))

    def take(self, indices: Indices) -> Matrix:
        points = sparse.csr_array(self.X[indices], dtype=np.float64)
        if not np.isfinite(points.data).all():
            raise self._not_finite()
        return points

    def part(self, which: slice | Indices) -> Rows:
        if not isinstance(which, slice) or which.step not in (None, 1):
            return self._adopted(SparseRows(self.X[which]))
        data, columns, starts = self._arrays
        first, stop, _ = which.indices(self.shape[0])
        starts = starts[first : max(first, stop) + 1]
        entries = slice(starts[0], starts[-1])
        # SciPy's slices and its constructor both copy the entries, at the cost of several passes.
        view = sparse.csr_array((len(starts) - 1, self.shape[1]), dtype=data.dtype)
        view.data = data[entries]
        view.indices = columns[entries]
        view.indptr = starts - starts[0]
        view.has_canonical_format = True
        return self._adopted(SparseRows(view))

    def _scan(self, origin: Floats, direction: Floats | None) -> Floats:
        data, columns, starts = self._arrays
        out = np.empty(self.shape[0])
        if not sparse_scan.scan(data, columns, starts, self._checked(origin), direction, out):
            raise self._not_finite()
        return out

    def _checked(self, vector: Floats, axis: int = 1) -> Floats:
        if len(vector) != self.shape[axis]:
            raise ValueError("A vector does not match the shape of the matrix.")
        return _vector(vector)


def in_memory(points: Matrix) -> Rows:
    """Wrap a float array or a CSR matrix."""
    return DenseRows(points) if isinstance(points, np.ndarray) else SparseRows(points)


def is_scannable(X: Any) -> bool:
    """Tell whether the compiled scans can read an array's numbers where they are."""
    return (X.dtype == np.float64 or X.dtype == np.float32) and X.flags.aligned


def converted(block: Any) -> DenseRows | SparseRows:
    """Wrap a numeric array or sparse matrix of any type, copying it only if that is needed."""
    if sparse.issparse(block):
        block = block.tocsr()
        return SparseRows(block if is_scannable(block.data) else block.astype(np.float64))
    block = np.asarray(block)
    return DenseRows(block if is_scannable(block) else block.astype(np.float64))


def _vector(values: Floats) -> Floats:
    return np.ascontiguousarray(values, dtype=np.float64)

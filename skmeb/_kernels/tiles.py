"""Three ways to get one tile of a kernel matrix: by formula, by callable, or by look-up."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import row_norms

from skmeb._core import kernel_tiles
from skmeb._kernels.selection import Selection
from skmeb._utils.typing import EPS, Floats, Indices, Matrix

#: What is summed over the features; the values of the enum in kernel_tiles.h.
PRODUCT, SQUARES, ABSOLUTES = range(3)


class Formula(NamedTuple):
    """exp(-gamma × a sum of SQUARES or ABSOLUTES), or (gamma × PRODUCT + coef0) ** degree."""

    measure: int
    degree: int = 1
    gamma: float = 1.0
    coef0: float = 0.0


class Tiles:
    """A source of kernel values. `rows` and `vectors` are what the `load_*` methods return."""

    #: Whether several threads may ask for tiles at once.
    is_threaded = False
    #: Whether the kernel is positive semi-definite by construction.
    is_definite = False

    def load_rows(self, rows: Selection, places: slice) -> Matrix:
        """Prepare the rows of a tile."""
        return rows.take(places)

    def load_vectors(self, vectors: Selection, places: slice) -> Matrix:
        """Prepare the columns of a tile."""
        return self.load_rows(vectors, places)

    def row_size(self, rows: Selection) -> float:
        """Return how many 8-byte words a loaded row takes."""
        return rows.row_size

    def rounding(self, rows: Selection) -> float:
        """Bound the error of k(x, y) as a share of √(k(x, x) k(y, y))."""
        raise NotImplementedError

    def fill(self, rows: Matrix, vectors: Matrix, out: Floats) -> None:
        """Write K(rows, vectors) to `out`."""
        raise NotImplementedError

    def add_product(self, rows: Matrix, vectors: Matrix, coef: Floats, out: Floats) -> None:
        """Add K(rows, vectors) @ coef.T to `out`."""
        tile = np.empty((len(out), coef.shape[1]))
        self.fill(rows, vectors, tile)
        with np.errstate(invalid="ignore", over="ignore"):
            out += np.einsum("ij,kj->ik", tile, coef)

    def diagonal(self, rows: Selection, places: slice) -> Floats:
        """Return k(x, x) for some rows."""
        raise NotImplementedError


class FormulaTiles(Tiles):
    """A built-in kernel, in compiled loops. With `unit_rows`, rows are first normalised."""

    is_threaded = True

    def __init__(self, formula: Formula, unit_rows: bool = False) -> None:
        self.formula = formula
        self.unit_rows = unit_rows
        self.is_definite = formula.coef0 >= 0

    def load_rows(self, rows: Selection, places: slice) -> Matrix:
        """Prepare the rows of a tile."""
        part = rows.take(places)
        return _normalised(part) if self.unit_rows else part

    def rounding(self, rows: Selection) -> float:
        """Bound the error of k(x, y) as a share of √(k(x, x) k(y, y))."""
        is_sparse = sparse.issparse(rows.X)
        terms = 8 * int(np.diff(rows.X.indptr).max()) if is_sparse else rows.X.shape[1]
        if self.formula.measure == PRODUCT:
            return float(EPS * (terms + 4) * max(self.formula.degree, 1))
        # A relative error δ in t moves exp(-t) by at most δ/e.
        return float(EPS * (terms / 5 + 3))

    def fill(self, rows: Matrix, vectors: Matrix, out: Floats) -> None:
        """Write K(rows, vectors) to `out`."""
        if sparse.issparse(rows) or sparse.issparse(vectors):
            parts = _csr_parts(rows), _csr_parts(vectors)
            kernel_tiles.fill_sparse_block(self.formula, *parts, rows.shape[1], out)
        else:
            kernel_tiles.fill_dense_block(self.formula, rows, vectors, out)

    def add_product(self, rows: Matrix, vectors: Matrix, coef: Floats, out: Floats) -> None:
        """Add K(rows, vectors) @ coef.T to `out`."""
        if sparse.issparse(rows) or sparse.issparse(vectors):
            super().add_product(rows, vectors, coef, out)
        else:
            kernel_tiles.add_dense_product(self.formula, rows, vectors, coef, out)

    def diagonal(self, rows: Selection, places: slice) -> Floats:
        """Return k(x, x) for some rows."""
        measure, degree, gamma, coef0 = self.formula
        if measure != PRODUCT:
            return np.ones(len(rows.numbers_at(places)))
        with np.errstate(over="ignore", invalid="ignore"):
            return (gamma * row_norms(self.load_rows(rows, places), squared=True) + coef0) ** degree


class CallableTiles(Tiles):
    """A kernel that the user computes on two matrices."""

    #: The diagonal comes from square tiles of this side: fewer calls, but more unused entries.
    _DIAGONAL_ROWS = 64

    def __init__(self, function: Callable[[Matrix, Matrix], Matrix]) -> None:
        self.function = function

    def rounding(self, rows: Selection) -> float:
        """Assume the error of a sum over the features, and a few more operations."""
        return EPS * (rows.row_size + 32)

    def fill(self, rows: Matrix, vectors: Matrix, out: Floats) -> None:
        """Write K(rows, vectors) to `out`."""
        values = _dense(self.function(rows, vectors))
        if values.shape != out.shape:
            raise ValueError(
                f"A callable kernel takes two matrices and returns one value for each pair of "
                f"their rows. Expected shape {out.shape}, got {values.shape}."
            )
        out[...] = values

    def diagonal(self, rows: Selection, places: slice) -> Floats:
        """Return k(x, x) for some rows."""
        loaded = rows.take(places)
        values = np.empty(loaded.shape[0])
        for top in range(0, len(values), self._DIAGONAL_ROWS):
            part = loaded[top : top + self._DIAGONAL_ROWS]
            tile = np.empty((part.shape[0], part.shape[0]))
            self.fill(part, part, tile)
            values[top : top + len(tile)] = tile.diagonal()
        return values


class StoredTiles(Tiles):
    """A precomputed kernel. Its vectors are column numbers."""

    def load_rows(self, rows: Selection, places: slice) -> tuple[Matrix, Indices]:
        """Prepare the rows of a tile."""
        return rows.X, rows.numbers_at(places)

    def load_vectors(self, vectors: Selection, places: slice) -> Indices:
        """Prepare the columns of a tile."""
        return vectors.numbers_at(places)

    def row_size(self, rows: Selection) -> float:
        """Return how many 8-byte words a loaded row takes."""
        return rows.row_size if sparse.issparse(rows.X) else 1.0

    def rounding(self, rows: Selection) -> float:
        """Allow for the last digits, in which the matrix may be asymmetric or indefinite."""
        return 8 * EPS

    def fill(self, rows: Matrix, vectors: Matrix, out: Floats) -> None:
        """Write K(rows, vectors) to `out`."""
        matrix, numbers = rows
        if sparse.issparse(matrix):
            out[...] = matrix[numbers][:, vectors].toarray()
        else:
            out[...] = matrix[numbers[:, None], vectors]

    def diagonal(self, rows: Selection, places: slice) -> Floats:
        """Return k(x, x) for some rows."""
        if rows.X.shape[0] != rows.X.shape[1]:
            raise ValueError(
                f"A precomputed kernel must be square to give k(x, x), not {rows.X.shape}. "
                "Pass the kernel matrix of the training rows."
            )
        return np.asarray(rows.X.diagonal()[rows.numbers_at(places)], dtype=np.float64)


def _dense(values: Matrix) -> Floats:
    return np.asarray(values.toarray() if sparse.issparse(values) else values, dtype=np.float64)


def _csr_parts(rows: Matrix) -> tuple[Floats, Indices, Indices]:
    rows = rows if sparse.issparse(rows) else sparse.csr_array(rows)
    return rows.data, rows.indices.astype(np.intp), rows.indptr.astype(np.intp)


def _normalised(rows: Matrix) -> Matrix:
    # Dividing by the largest entry first keeps the squares in range.
    rows = _divided(rows, _dense(abs(rows).max(axis=1)).ravel())
    return _divided(rows, row_norms(rows))


def _divided(rows: Matrix, sizes: Floats) -> Matrix:
    sizes = np.where(sizes > 0, sizes, 1.0)
    if not sparse.issparse(rows):
        return rows / sizes[:, None]
    data = rows.data / np.repeat(sizes, np.diff(rows.indptr))
    return sparse.csr_array((data, rows.indices, rows.indptr), shape=rows.shape)

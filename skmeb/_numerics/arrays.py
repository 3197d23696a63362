"""Small helpers for cutting, joining and summing dense or sparse arrays."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from skmeb._utils.typing import Floats, Indices, Matrix

#: Multiples of this irrational number fall evenly between two whole numbers.
GOLDEN = 0.6180339887498949


def spread(n: int, size: int) -> Indices:
    """Choose one row from each of `size` equal stretches, off any period in the data."""
    if n <= size:
        return np.arange(n)
    steps = np.arange(size)
    starts = steps * n // size
    jitter = (steps * GOLDEN) % 1
    return starts + (jitter * (n // size)).astype(np.intp)


def stack(matrices: list[Matrix]) -> Matrix:
    """Join matrices of one kind, one below the other."""
    if isinstance(matrices[0], np.ndarray):
        return np.concatenate(matrices)
    return sparse.csr_array(sparse.vstack(matrices, format="csr"))


def dense(points: Matrix) -> Floats:
    """Return a few rows as a dense array."""
    return points if isinstance(points, np.ndarray) else points.toarray()


def sum_by(positions: Indices, values: Floats, length: int = 0) -> Floats:
    """Add up the values that share a position, in a vector of at least `length`."""
    return np.bincount(positions, values, length).astype(np.float64, copy=False)


def slices(count: int, size: int) -> list[slice]:
    """Cut `count` places into stretches of `size`, which is taken to be at least 1."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@lru_cache(maxsize=4)
def random_direction(n_features: int) -> Floats:
    """Return a fixed vector, on which different rows almost surely project differently."""
    return np.random.default_rng(0).uniform(-1, 1, n_features) / n_features


def scaled_rows(matrix: Matrix, factors: Floats) -> Matrix:
    """Multiply each row by its factor. Sparse rows come back as a CSR array."""
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    matrix = sparse.csr_array(matrix)
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def row_entries(X: Matrix) -> int:
    """Return how many numbers a typical row stores."""
    return X.nnz // max(X.shape[0], 1) + 1 if sparse.issparse(X) else X.shape[1]

"""Validation of what a user hands to the cone framework."""

from typing import Any

import numpy as np
from scipy import sparse

from skmeb._utils.typing import Floats, Matrix


def check_vector(value: Any, name: str, size: int | None = None) -> Floats:
    """Return `value` as a finite vector, of `size` entries if that is given."""
    vector = np.asarray(value)
    _check_entries(vector, name)
    if vector.ndim != 1 or vector.size == 0 or size not in (None, vector.size):
        length = "at least one entry" if size is None else f"length {size}"
        raise ValueError(f"{name} must be a flat vector with {length}, got shape {vector.shape}.")
    return vector.astype(np.float64, copy=False)


def check_map(value: Any, n_rows: int) -> Matrix:
    """Return `value` as a finite dense or CSR matrix whose columns are elements of a cone."""
    matrix = sparse.csr_array(value) if sparse.issparse(value) else np.asarray(value)
    _check_entries(matrix.data if sparse.issparse(matrix) else matrix, "A")
    if matrix.ndim != 2 or matrix.shape[0] != n_rows or matrix.shape[1] == 0:
        raise ValueError(
            f"A must have shape (cone.size, n_variables) = ({n_rows}, n_variables), "
            f"got {matrix.shape}. Each column is one flat element of the cone's space."
        )
    return matrix.astype(np.float64, copy=False)


def _check_entries(entries: Any, name: str) -> None:
    if entries.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, got dtype {entries.dtype}.")
    if not np.isfinite(entries).all():
        raise ValueError(f"{name} contains NaN or infinity; every entry must be finite.")

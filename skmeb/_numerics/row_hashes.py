"""Recognise copies of rows by a hash that is the same for dense and sparse matrices."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skmeb._numerics.arrays import slices
from skmeb._typing import Indices, Matrix

Hashes = NDArray[np.uint64]

_CHUNK_ENTRIES = 2**16
#: The shifts and multipliers of SplitMix64's finaliser.
_MIXING = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


def row_hashes(X: Matrix, precision: type = np.float64) -> Hashes:
    """Return a 64-bit hash of each row's values, after rounding them to `precision`."""
    if sparse.issparse(X):
        X = X.astype(np.float64, copy=True)
        X.sum_duplicates()
        totals = np.zeros(X.nnz + 1, dtype=np.uint64)
        np.cumsum(_entry_hashes(X.data, X.indices, precision), out=totals[1:])
        return np.diff(totals[X.indptr])
    columns = np.arange(X.shape[1])
    hashes = np.empty(X.shape[0], dtype=np.uint64)
    for span in slices(X.shape[0], _CHUNK_ENTRIES // X.shape[1]):
        hashes[span] = _entry_hashes(X[span], columns, precision).sum(axis=1)
    return hashes


def look_up(table: Hashes, hashes: Hashes) -> Indices:
    """Return the place of each hash in `table`, or -1."""
    if not len(table):
        return np.full(len(hashes), -1)
    order = np.argsort(table)
    places = order[np.minimum(np.searchsorted(table[order], hashes), len(table) - 1)]
    return np.where(table[places] == hashes, places, -1)


def _entry_hashes(values: Matrix, columns: Indices, precision: type) -> Hashes:
    """Zeros hash to 0, so that a row's sum does not depend on whether they are stored."""
    with np.errstate(over="ignore", under="ignore"):
        values = values.astype(precision).astype(np.float64)
    hashes = _mixed(values.view(np.uint64) ^ _mixed(columns.astype(np.uint64) + np.uint64(1)))
    hashes[values == 0] = 0
    return hashes


def _mixed(bits: Hashes) -> Hashes:
    for shift, multiplier in _MIXING:
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
    return bits

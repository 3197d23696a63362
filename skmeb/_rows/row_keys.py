"""Hashes of rows, by which a block that is read again is recognised in any order."""

import zlib
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skmeb._numerics.arrays import slices
from skmeb._typing import Indices, Matrix

Keys: TypeAlias = NDArray[np.uint64]

#: So many numbers are hashed at a time, which keeps the temporaries in the cache.
_TILE_ENTRIES = 1 << 16
#: Shorter rows are hashed a column at a time, which makes the inner loops long.
_SHORT_ROW = 8
#: A cast to this is several times as fast as `byteswap`.
_SWAPPED = np.dtype(np.uint64).newbyteorder()
_HALF_WORD = np.uint64(32)
#: 2⁶⁴ over the golden ratio, as in Fibonacci hashing.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def row_keys(X: Matrix) -> Keys:
    """Return a 64-bit hash of each row of a float array or CSR matrix.

    The hash is linear in the numbers' bits, modulo 2⁶⁴. Unlike a projection in floating point,
    it loses no small column beside a large one. A product keeps few of a word's high bits, which
    are all that a round number has, so each word also enters with its bytes reversed.
    """
    straight, swapped = _factors(X.shape[1])
    if sparse.issparse(X):
        words = _words(X.data)
        terms = words * straight[X.indices] + words.byteswap() * swapped[X.indices]
        return np.diff(np.append(np.uint64(0), np.cumsum(terms))[X.indptr])
    keys = np.empty(X.shape[0], dtype=np.uint64)
    for span in slices(X.shape[0], _TILE_ENTRIES // X.shape[1]):
        words = np.asarray(_words(X[span]), order="F" if X.shape[1] < _SHORT_ROW else "K")
        np.einsum("ij,j->i", words, straight, out=keys[span])
        keys[span] += np.einsum("ij,j->i", words.astype(_SWAPPED).view(np.uint64), swapped)
    return keys


def checksum(keys: Keys) -> int:
    """Return a hash of the rows in their order."""
    return zlib.crc32(keys.data)


def pairing(keys: Keys, columns: list[Any]) -> int:
    """Return a hash of which row has which values in `columns`, whatever the rows' order."""
    for values in columns:
        if values.dtype.kind not in "biuf":
            values = np.unique(values, return_inverse=True)[1]
        keys = _mixed(_mixed(keys) + _words(values))
    return int(keys.sum())


def restoring_order(keys: Keys, wanted: Keys) -> Indices | None:
    """Return the order that makes `keys` equal `wanted`, or None if they are of other rows."""
    if len(keys) != len(wanted):
        return None
    order = np.empty(len(keys), dtype=np.intp)
    order[np.argsort(wanted)] = np.argsort(keys)
    return order if np.array_equal(keys[order], wanted) else None


@lru_cache(maxsize=4)
def _factors(n_features: int) -> Keys:
    """Return two odd numbers a column. Workers must agree, so no random generator is used."""
    counts = np.arange(1, 2 * n_features + 1, dtype=np.uint64)
    return (_mixed(counts) | np.uint64(1)).reshape(2, n_features)


def _words(values: Any) -> Keys:
    return values.astype(np.float64, copy=False).view(np.uint64)


def _mixed(words: Keys) -> Keys:
    """Return a one-to-one hash in which every bit depends on all of the word's."""
    for _ in range(2):
        words = (words ^ (words >> _HALF_WORD)) * _MULTIPLIER
    return words ^ (words >> _HALF_WORD)

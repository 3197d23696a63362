"""Recognise copies of rows by a hash that is the same for dense and sparse matrices."""

import hashlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skmeb._numerics.arrays import slices
from skmeb._utils.typing import Indices, Matrix

Hashes = NDArray[np.uint64]

_CHUNK_ENTRIES = 2**16
#: The increment of the SplitMix64 generator, and the shifts and multipliers of its output.
_INCREMENT = 0x9E3779B97F4A7C15
_MIXING = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


def row_hashes(X: Matrix, precision: type = np.float64) -> Hashes:
    """Return a 64-bit hash of each row of an array or CSR matrix, rounded to `precision`.

    Unlike a projection in floating point, it loses no small column beside a large one.
    """
    factors = _factors(X.shape[1])
    if sparse.issparse(X):
        if not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
        # Zeros add nothing, whether or not they are stored.
        terms = factors[X.indices] * _folded_bits(X.data, precision)
        return np.diff(np.append(np.uint64(0), np.cumsum(terms))[X.indptr])
    hashes = np.empty(X.shape[0], dtype=np.uint64)
    for span in slices(X.shape[0], _CHUNK_ENTRIES // X.shape[1] + 16):
        hashes[span] = np.einsum("ij,j->i", _folded_bits(X[span], precision), factors)
    return hashes


def look_up(table: Hashes, hashes: Hashes) -> Indices:
    """Return the place of each hash in `table`, or -1."""
    if not len(table):
        return np.full(len(hashes), -1)
    order = np.argsort(table)
    places = order[np.minimum(np.searchsorted(table[order], hashes), len(table) - 1)]
    return np.where(table[places] == hashes, places, -1)


def text_hash(text: str) -> int:
    """Return 64 bits for a text, the same in every process."""
    data = text.encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(data, digest_size=8).digest())


def mixed(counts: Hashes) -> Hashes:
    """Return SplitMix64's output at each count: a one-to-one map that looks random."""
    bits = counts * np.uint64(_INCREMENT)
    for shift, multiplier in _MIXING:
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
    return bits


@lru_cache(maxsize=4)
def _factors(n_features: int) -> Hashes:
    """Return an odd number for each column, the same in every process and release."""
    return mixed(np.arange(1, n_features + 1, dtype=np.uint64)) | np.uint64(1)


def _folded_bits(values: Matrix, precision: type) -> Hashes:
    """Return each number's bits, with the high ones folded down, since a product keeps few."""
    with np.errstate(all="ignore"):
        rounded = values if values.dtype == np.float32 else values.astype(precision, copy=False)
        bits = np.add(rounded, 0.0, dtype=np.float64).view(np.uint64)  # turns -0 into 0
    bits ^= bits >> np.uint64(32)
    return bits

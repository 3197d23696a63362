"""Recognise training rows, so that none is scored with support from itself.

Under a narrow kernel, or in many columns, a row's own term in the centre outweighs all others, so
every training row would look normal. A row that equals a training row is therefore scored without
that row and its copies. Frequent values, as in counts and ratings, keep their weight: it is their
density.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skmeb._kernels.distinct import DistinctRows
from skmeb._kernels.gamma import GAMMA_POWERS
from skmeb._kernels.kernel import Kernel
from skmeb._kernels.selection import CHUNK_WORDS, Selection, paired_distances
from skmeb._numerics.arrays import dense, slices
from skmeb._numerics.row_hashes import look_up, row_hashes
from skmeb._utils.typing import Floats, Indices, Matrix

#: Stored arrays that identify some training rows, and give each its own term as "weights".
OwnTerms: TypeAlias = dict[str, Any]

#: A value is frequent if it has more copies than this, or than this share of the rows.
_FEW_COPIES = 10
_FEW_SHARE = 0.1
#: Where most values are repeated, as under large weights, it needs this share of the rows too.
_RARE_SHARE = 0.01
#: Rounding to float32 that raises the kernel's exponent by more than this may give another row.
SAME_ROW = 1e-2
#: A precomputed value within this share of the diagonal's lead over the mean is that of a copy.
_SAME_VALUE = 1e-6


class Copies(NamedTuple):
    """The different values among the training rows of positive weight."""

    #: For each value, its first row and its number of copies. A weight of k is k copies.
    first: Indices
    counts: Floats
    #: For each row, its value. That of a row without weight has no meaning.
    labels: Indices
    #: With a precomputed kernel, the least entry between two copies.
    least_entry: float | None = None

    @classmethod
    def of(cls, X: Matrix, weights: Floats | None = None) -> "Copies":
        """Group the equal rows of `X`, in lexicographic order."""
        first = DistinctRows.of(X, weights).numbers
        hashes = row_hashes(X)
        labels = look_up(hashes[first], hashes).clip(min=0)
        return cls(first, _counts(labels, weights), labels)

    @classmethod
    def of_gram(cls, K: Matrix, weights: Floats | None) -> "Copies":
        """Group the rows that coincide under a precomputed kernel with a constant diagonal."""
        present = np.arange(K.shape[0]) if weights is None else np.flatnonzero(weights)
        diagonal = float(K.diagonal().min())
        least = diagonal - _SAME_VALUE * max(diagonal - float(K.mean()), 0)
        first, places = np.unique(_copies_among(K, present, least)[present], return_inverse=True)
        labels = np.zeros(K.shape[0], dtype=np.intp)
        labels[present] = places
        return cls(present[first], _counts(labels, weights), labels, least)

    @property
    def few(self) -> float:
        """The most copies that a value has without being frequent."""
        total = float(self.counts.sum())
        repeated = min(_FEW_COPIES * float(np.median(self.counts)), _RARE_SHARE * total)
        return max(min(_FEW_COPIES, _FEW_SHARE * total), repeated, 1)

    def own_terms(self, X: Matrix, support: Indices, terms: Floats) -> OwnTerms:
        """Return what identifies the rows `support`, whose values have these `terms`."""
        values, vectors = np.unique(self.labels[support], return_index=True)
        own = {"weights": terms[values], "vectors": vectors}
        if self.least_entry is not None:
            return own | {"least_entry": self.least_entry}
        rounded = row_hashes(X, np.float32)[self.first]
        _, cells, cell_sizes = np.unique(rounded, return_inverse=True, return_counts=True)
        return own | {
            "hashes": row_hashes(X)[self.first[values]],
            "rounded": rounded[values],
            # Where float32 cannot tell training rows apart, it identifies none of them.
            "is_alone": cell_sizes[cells[values]] == 1,
        }


def recognised(X: Matrix, own: OwnTerms) -> Indices:
    """Return the place in `own` of each row, or -1. Rounding to float32 does not hide a row."""
    hashes = row_hashes(X)
    found = look_up(own["hashes"], hashes)
    for table, keys in (own["rounded"], hashes), (own["hashes"], row_hashes(X, np.float32)):
        near = look_up(table, keys)
        found = np.where((found < 0) & own["is_alone"][near], near, found)
    return found


def own_terms_in(sums: Floats, kernel: Kernel, X: Matrix, vectors: Matrix, own: OwnTerms) -> Floats:
    """Return the part of the kernel `sums` of `X` that is due to the same rows among `vectors`.

    For a precomputed kernel, `vectors` are column numbers of `X`.
    """
    if kernel.is_precomputed:
        found = _copies_among(X, vectors[own["vectors"]], own["least_entry"])
    else:
        found = recognised(X, own)
    terms = np.where(found >= 0, own["weights"][found], 0)
    if kernel.is_radial:
        matched = np.flatnonzero(found >= 0)
        same_vectors = Selection(vectors, own["vectors"][found[matched]])
        power = GAMMA_POWERS[str(kernel.function)]
        exponents = kernel.gamma * paired_distances(Selection(X, matched), same_vectors, power)
        terms[matched] *= np.exp(-exponents)
        # After coarse rounding, a match counts only if the row has little other support.
        terms[matched] *= (exponents < SAME_ROW) | (2 * terms[matched] > sums[matched])
    return terms


def _counts(labels: Indices, weights: Floats | None) -> Floats:
    if weights is not None:  # small weights, such as those that sum to 1, are still a row each
        weights = weights / min(float(weights[weights > 0].mean()), 1)
    return np.bincount(labels, weights).astype(np.float64)


def _copies_among(K: Matrix, columns: Indices, least_entry: float) -> Indices:
    """Return for each row of `K` the place of the first of `columns` that is its copy, or -1."""
    found = np.empty(K.shape[0], dtype=np.intp)
    for span in slices(K.shape[0], CHUNK_WORDS // len(columns) + 1):
        is_copy = dense(K[span][:, columns]) >= np.float64(least_entry)
        found[span] = np.where(is_copy.any(axis=1), is_copy.argmax(axis=1), -1)
    return found

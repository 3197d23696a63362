"""Rows as sets of words, for the columns that stay sparse."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmeb._tables.sparse_columns import MIN_ROWS
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices, Matrix

#: A value within this share of its column's largest is that value, perhaps through float32.
SAME_PEAK = 1e-6
#: The excess of an infinity or an unreadable cell, which no float reaches.
MAX_EXCESS = 1500.0


class Bags(NamedTuple):
    """Some rows as sets of words."""

    #: Unit rows with a column for each word of the vocabulary, and a last one for empty rows.
    #: Words that training never saw have no column, but count in the length.
    vectors: Matrix
    #: These two have the shape of the table: each word's entry in its unit row, and the
    #: logarithm of its value over the column's largest, where that is positive.
    entries: Matrix
    excesses: Matrix


@record
@dataclass(frozen=True)
class Words:
    """The words of the training rows.

    A row is the set of its words, each weighted by its inverse document frequency, so no column's
    unit matters. Values count only where one passes its column's largest. NaN counts as absent.

    Attributes
    ----------
    vocabulary : ndarray of int
        The columns that occurred, followed by the number of columns.
    weights : ndarray
        Their weights, followed by that of any other word.
    peaks : ndarray of shape (2, len(vocabulary))
        The largest magnitude of each, and the second largest; infinite where there is none.
    """

    vocabulary: Indices
    weights: Floats
    peaks: Floats

    @classmethod
    def fit(cls, rows: Matrix) -> "Words":
        """Learn from the magnitudes in the training rows."""
        magnitudes = rows.copy()
        magnitudes.data[np.isinf(magnitudes.data)] = 0
        magnitudes.eliminate_zeros()
        order = np.lexsort((-magnitudes.data, magnitudes.indices))
        falling = np.append(magnitudes.data[order], np.inf)
        vocabulary, starts, counts = np.unique(
            magnitudes.indices[order], return_index=True, return_counts=True
        )
        peaks = np.full((2, len(vocabulary) + 1), np.inf)
        peaks[0, :-1] = falling[starts]
        peaks[1, :-1] = np.where(counts > 1, falling[starts + 1], np.inf)
        # Rarer words all weigh the same, so that a row's own words weigh as a new row's do.
        frequencies = np.maximum(np.append(counts, 0), MIN_ROWS) / (rows.shape[0] + MIN_ROWS)
        return cls(np.append(vocabulary, rows.shape[1]), 1 - np.log(frequencies), peaks)

    def encode(self, magnitudes: Matrix) -> Bags:
        """Encode rows."""
        n = magnitudes.shape[0]
        last = len(self.vocabulary) - 1
        owners = np.repeat(np.arange(n), np.diff(magnitudes.indptr))
        words = np.searchsorted(self.vocabulary, magnitudes.indices)
        words[self.vocabulary[words] != magnitudes.indices] = last
        lengths = np.sqrt(np.bincount(owners, self.weights[words] ** 2, n))
        entries = self.weights[words] / lengths[owners]
        known = words < last
        empty = np.flatnonzero(lengths == 0)
        data = np.append(entries[known], np.ones(len(empty))).astype(np.float32)
        places = np.append(owners[known], empty), np.append(words[known], np.full(len(empty), last))
        # The training row that holds a column's largest value is compared with the next.
        largest, second = self.peaks[:, words]
        is_largest = np.isclose(magnitudes.data, largest, rtol=SAME_PEAK, atol=0)
        is_finite = np.isfinite(magnitudes.data)
        sizes = np.log(np.where(is_finite, magnitudes.data, 1))
        excesses = sizes - np.log(np.where(is_largest, second, largest))
        excesses[~is_finite] = MAX_EXCESS
        pattern = magnitudes.indices, magnitudes.indptr
        return Bags(
            sparse.csr_array((data, places), shape=(n, last + 1)),
            sparse.csr_array((entries, *pattern), shape=magnitudes.shape),
            sparse.csr_array((np.maximum(excesses, 0), *pattern), shape=magnitudes.shape),
        )

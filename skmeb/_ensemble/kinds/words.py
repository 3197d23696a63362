"""Many columns that are mostly zero, such as words or one-hot codes, kept sparse."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmeb._ensemble.kinds.base import Values
from skmeb._ensemble.spellings.reader import Reader
from skmeb._numerics.arrays import slices, stack
from skmeb._tables.batch import Batch
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices, Matrix

#: Columns are words if there are more than this many, with at most this share of non-zeros.
_MIN_COLUMNS = 256
_MAX_DENSITY = 0.1
#: A column that is non-zero in this share of the rows is a measurement beside the words.
_FULL_SHARE = 0.9
#: Words in fewer rows all weigh the same, so that a row's own words weigh as a new row's do.
_MIN_ROWS = 5
#: Words are one-hot codes if this share of those in enough rows have one non-zero value. A column
#: with so many values is then a measurement, however often it is zero.
_ONE_HOT_SHARE = 0.9
_MEASURED_VALUES = 16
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


def word_columns(rows: Matrix, is_candidate: Flags) -> Flags:
    """Tell which of the candidate columns are words. The container plays no part."""
    n, d = rows.shape
    if sparse.issparse(rows):
        counts = np.bincount(rows.indices, minlength=d)
    else:
        counts = np.count_nonzero(rows, axis=0)
    is_word = is_candidate & (counts < _FULL_SHARE * n)
    n_words = np.count_nonzero(is_word)
    if n_words <= _MIN_COLUMNS or counts[is_word].sum() > _MAX_DENSITY * n * n_words:
        return np.zeros(d, dtype=bool)
    n_values = _count_values(rows, np.flatnonzero(~is_word))
    is_one_hot = n_values[is_word & (counts >= _MIN_ROWS)] == 1
    if is_one_hot.any() and is_one_hot.mean() >= _ONE_HOT_SHARE:
        return is_word & (n_values < _MEASURED_VALUES)
    return is_word


def _count_values(rows: Matrix, others: Indices) -> Indices:
    """Return how many distinct non-zero magnitudes each word has."""
    magnitudes = _all_magnitudes(rows, others)
    order = np.lexsort((magnitudes.data, magnitudes.indices))
    columns = magnitudes.indices[order]
    is_new = (np.diff(columns, prepend=-1) != 0) | (np.diff(magnitudes.data[order], prepend=0) != 0)
    return np.bincount(columns[is_new], minlength=rows.shape[1])


@record
@dataclass(frozen=True)
class Words:
    """The words of the training rows.

    A row is the set of its words, each weighted by its inverse document frequency, so no column's
    unit matters. Values count only where one passes its column's largest. NaN counts as absent.

    Attributes
    ----------
    others : ndarray of int
        The columns that are not words.
    vocabulary : ndarray of int
        The columns that occurred, followed by the number of columns.
    weights : ndarray
        Their weights, followed by that of any other word.
    peaks : ndarray of shape (2, len(vocabulary))
        The largest magnitude of each, and the second largest; infinite where there is none.
    """

    others: Indices
    vocabulary: Indices
    weights: Floats
    peaks: Floats

    @classmethod
    def fit(cls, rows: Matrix, is_word: Flags) -> "Words":
        """Learn from the training rows."""
        others = np.flatnonzero(~is_word)
        magnitudes = _all_magnitudes(rows, others)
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
        frequencies = np.maximum(np.append(counts, 0), _MIN_ROWS) / (rows.shape[0] + _MIN_ROWS)
        return cls(others, np.append(vocabulary, rows.shape[1]), 1 - np.log(frequencies), peaks)

    def read(self, batch: Batch) -> dict[int, Floats]:
        """Return the numbers of the words that came as text."""
        typed = np.setdiff1d(list(batch.cells), self.others).astype(int).tolist()
        return {number: Reader.of_numbers().read(batch.cells[number]) for number in typed}

    def encode(self, values: Values) -> Bags:
        """Encode dense or sparse rows."""
        rows = values.matrix
        if any(column >= 0 for column in values.read.keys() - set(self.others.tolist())):
            rows = values.numbers(np.arange(rows.shape[1]))
        magnitudes = _magnitudes(rows, self.others)
        n = rows.shape[0]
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
            sparse.csr_array((entries, *pattern), shape=rows.shape),
            sparse.csr_array((np.maximum(excesses, 0), *pattern), shape=rows.shape),
        )


def _all_magnitudes(rows: Matrix, others: Indices) -> Matrix:
    """Return `_magnitudes` of many rows, converting few dense ones at a time."""
    return stack([_magnitudes(rows[span], others) for span in slices(rows.shape[0], 256)])


def _magnitudes(rows: Matrix, others: Indices) -> Matrix:
    """Return the absolute values of the words, with the other columns empty."""
    magnitudes = abs(sparse.csr_array(rows, dtype=np.float64))
    magnitudes.data[np.isin(magnitudes.indices, others) | np.isnan(magnitudes.data)] = 0
    magnitudes.eliminate_zeros()
    return magnitudes

"""Find the *words*: many columns that are mostly zero, such as TF-IDF or one-hot codes."""

import numpy as np
from scipy import sparse

from skmeb._numerics.arrays import slices, stack
from skmeb._utils.typing import Flags, Indices, Matrix

#: Words are more columns than this, with at most this share of non-zeros.
_MIN_COLUMNS = 256
_MAX_DENSITY = 0.1
#: A column that is non-zero in this share of the rows is a number beside the words.
_FULL_SHARE = 0.9
#: Words are one-hot codes if this share of those in `MIN_ROWS` rows have one non-zero value. A
#: column with `_MANY_VALUES` is then a number, however often it is zero.
_ONE_HOT_SHARE = 0.9
MIN_ROWS = 5
_MANY_VALUES = 16
#: Dense rows that are converted at a time.
_CHUNK_ROWS = 256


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
    sizes = magnitudes(rows, np.flatnonzero(~is_word))
    distinct = np.unique(sizes.indices + 1j * np.nan_to_num(sizes.data))
    n_values = np.bincount(distinct.real.astype(np.intp), minlength=d)
    is_one_hot = n_values[is_word & (counts >= MIN_ROWS)] == 1
    if is_one_hot.any() and is_one_hot.mean() >= _ONE_HOT_SHARE:
        return is_word & (n_values < _MANY_VALUES)
    return is_word


def magnitudes(rows: Matrix, others: Indices) -> Matrix:
    """Return the absolute values as a CSR array, without NaN and the `others` columns."""
    if isinstance(rows, np.ndarray):
        rows = stack([sparse.csr_array(rows[span]) for span in slices(len(rows), _CHUNK_ROWS)])
    sizes = abs(sparse.csr_array(rows, dtype=np.float64))
    sizes.data[np.isin(sizes.indices, others) | np.isnan(sizes.data)] = 0
    sizes.eliminate_zeros()
    return sizes

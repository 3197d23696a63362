"""Rows of a matrix that are copied only a tile at a time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skmeb._numerics.arrays import slices
from skmeb._utils.typing import Floats, Indices, Matrix

#: The 8-byte words of rows that a pass copies at a time, so that they stay in the cache.
CHUNK_WORDS = 2**16


@dataclass(frozen=True)
class Selection:
    """The rows `numbers` of the dense or CSR matrix `X`; all of them if that is None."""

    X: Matrix
    numbers: Indices | None = None

    def __len__(self) -> int:
        return int(self.X.shape[0]) if self.numbers is None else len(self.numbers)

    @property
    def row_size(self) -> float:
        """How many 8-byte words a copied row takes, on average."""
        if sparse.issparse(self.X):
            return float(1 + 3 * self.X.nnz / max(self.X.shape[0], 1))
        return float(self.X.shape[1])

    def spans(self, words: int) -> list[slice]:
        """Cut the rows into stretches of about `words` 8-byte words each."""
        return slices(len(self), int(words / self.row_size))

    def numbers_at(self, places: slice | Indices) -> Indices:
        """Return the row numbers in `X` of some of these rows."""
        if self.numbers is not None:
            return self.numbers[places]
        return np.arange(*places.indices(len(self))) if isinstance(places, slice) else places

    def subset(self, places: slice | Indices) -> "Selection":
        """Return some of these rows."""
        return Selection(self.X, self.numbers_at(places))

    def take(self, places: slice) -> Matrix:
        """Return rows as C-ordered float64 or canonical CSR. The result may be a view."""
        if sparse.issparse(self.X):
            part = self.X[self.numbers_at(places)].astype(np.float64, copy=False)
            part.sum_duplicates()
            return part
        if self.numbers is None:
            part = self.X[places]
        elif self.X.flags.c_contiguous:  # otherwise np.take would copy all of X
            part = self.X.take(self.numbers[places], axis=0)
        else:
            part = self.X[self.numbers[places]]
        return np.ascontiguousarray(part, dtype=np.float64)


def paired_distances(first: Selection, second: Selection, power: int) -> Floats:
    """Return Σⱼ |first[i, j] − second[i, j]| ** power for each i."""
    sums = np.empty(len(first))
    for span in first.spans(CHUNK_WORDS):
        these = first.take(span)
        those = second.take(span)
        if sparse.issparse(these) or sparse.issparse(those):
            terms = abs(sparse.csr_array(these) - sparse.csr_array(those)).power(power)
        else:
            terms = abs(these - those) ** power
        sums[span] = np.asarray(terms.sum(axis=1)).ravel()
    return sums

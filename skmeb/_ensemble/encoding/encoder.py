"""From a matrix of rows to what the views take: coordinates, and perhaps sets of words."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmeb._ensemble.encoding.columns import Columns, Encoded
from skmeb._ensemble.encoding.words import Bags, Words, word_columns
from skmeb._numerics.arrays import dense, row_entries, slices
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices, Matrix

#: A block has at most so many rows and entries. That bounds memory, and the wait for Ctrl-C.
_BLOCK_ROWS = 2048
_BLOCK_ENTRIES = 1 << 18


class Block(NamedTuple):
    """Some encoded rows. `bags` is None if the table has no words."""

    encoded: Encoded
    bags: Bags | None

    def points(self, of_words: bool) -> Matrix:
        """Return the unit vectors of the words, or else the coordinates."""
        return self.bags.vectors if self.bags and of_words else self.encoded.coordinates


@record
@dataclass(frozen=True)
class Encoder:
    """Splits a table into words, if it has any, and other columns."""

    columns: Columns
    words: Words | None

    @classmethod
    def fit(cls, rows: Matrix, is_categorical: Flags, is_date: Flags) -> "Encoder":
        """Learn from the training rows."""
        is_word = word_columns(rows, ~is_categorical & ~is_date)
        words = Words.fit(rows, is_word) if is_word.any() else None
        with np.errstate(over="ignore", invalid="ignore"):
            columns = Columns.fit(_others(rows, words), is_categorical[~is_word], is_date[~is_word])
        return cls(columns, words)

    def __call__(self, rows: Matrix) -> Block:
        with np.errstate(over="ignore"):  # values near 1e308 are compressed like other far ones
            encoded = self.columns.encode(_others(rows, self.words))
        return Block(encoded, None if self.words is None else self.words.encode(rows))

    def blocks(self, X: Matrix) -> list[slice]:
        """Cut the rows of a matrix or a frame into blocks."""
        entries = max(row_entries(X), len(self.columns.gap_surprisals))
        return slices(X.shape[0], min(_BLOCK_ROWS, _BLOCK_ENTRIES // entries))

    def in_table(self, columns: Indices) -> Indices:
        """Return the table's numbers of columns that are counted among those that are not words."""
        return columns if self.words is None else self.words.others[columns]


def _others(rows: Matrix, words: Words | None) -> Floats:
    return dense(rows if words is None else rows[:, words.others])

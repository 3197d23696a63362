"""What every kind of column does.

A kind turns each cell into a *code* for its state or level, and perhaps into a *measure*.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from skmeb._ensemble.calibration import surprisal
from skmeb._ensemble.kinds.column import Column
from skmeb._numerics.arrays import dense
from skmeb._tables.batch import Batch
from skmeb._utils.typing import Flags, Floats, Indices, Matrix

#: The codes of an ordinary value; of a gap; of a value that is unreadable, out of bounds or an
#: unseen level; and of a column's first own level or fill value.
VALUE, GAP, OTHER, FIRST_LEVEL = range(4)
CODE = np.int32


class Verdict(NamedTuple):
    """The role of a column, and why it has it."""

    role: str
    reason: str


class Values(NamedTuple):
    """Some rows after reading: plain numbers in `matrix`, and the other columns in `read`."""

    matrix: Matrix
    read: dict[int, Any]

    def rows(self, span: slice) -> "Values":
        """Keep some of the rows."""
        return Values(self.matrix[span], {number: x[span] for number, x in self.read.items()})

    def numbers(self, columns: Indices) -> Floats:
        """Return a copy of some columns of numbers, each contiguous."""
        numbers = np.asfortranarray(dense(self.matrix[:, columns]), dtype=np.float64)
        for place in np.flatnonzero(np.isin(columns, list(self.read))) if self.read else ():
            numbers[:, place] = self.read[columns[place]]
        return numbers


class Part(NamedTuple):
    """The encoded columns of one kind."""

    codes: Any
    #: Whether a cell has no usable value.
    is_missing: Flags
    #: In float32 on a common scale, and NaN where there is none. Only measurements have any.
    measures: Any
    #: The codes of the hour, the weekday and the month of dates, as far as training spans them.
    phases: Any
    #: For some texts, a measure for each class of character.
    forms: Any

    @classmethod
    def of(cls, codes: Any, is_missing: Flags, **others: Any) -> "Part":
        """Leave empty what a kind does not have."""
        empty = np.empty((len(codes), 0), dtype=np.float32)
        defaults = {"measures": empty, "phases": empty.astype(CODE), "forms": empty}
        return cls(codes, is_missing, **defaults | others)


@dataclass(frozen=True)
class Kind(ABC):
    """All `columns` of one kind, so that a wide table is encoded in a few array operations."""

    #: The roles that a column of this kind can have.
    ROLES: ClassVar[tuple[str, ...]]

    columns: Indices

    @classmethod
    @abstractmethod
    def recognise(cls, column: Column) -> Verdict | None:
        """Tell whether a training column is of this kind, given any role that was asked for."""

    @classmethod
    @abstractmethod
    def fit(cls, columns: list[Column]) -> Self:
        """Learn from the training columns of this kind."""

    @abstractmethod
    def read(self, batch: Batch) -> dict[int, Any]:
        """Return an array for each column that needs work on its distinct values."""

    @abstractmethod
    def encode(self, values: Values) -> Part:
        """Encode rows. What a row gets does not depend on the others."""

    @abstractmethod
    def level_names(self, place: int) -> list[Any]:
        """Return what the codes from `FIRST_LEVEL` on stand for, in one of the columns."""

    def fill_values(self, place: int) -> list[Any]:
        """Return the values that stand for gaps in one of the columns."""
        return []

    def usual_value(self, place: int) -> Any:
        """Return a typical value of one of the columns, or None if it has none."""
        return None

    def stray(self, place: int) -> str:
        """Return what is wrong with a value that can be read, and has the code `OTHER`."""
        return "which training had once or never"

    def table_counts(self, place: int) -> Indices | None:
        """Return the rows of the whole table that have each code, if they were counted."""
        return None

    def surprisals(self, place: int, counts: Indices, n_own: Floats) -> Floats:
        """Return −log of how usual each code is, in a row for each of the column `n_own`.

        That is how many of the `counts` are the judged row itself.
        """
        return surprisal(counts - n_own, counts.sum())

    def positions(self, place: int, is_common: Flags) -> Indices:
        """Return which of the common codes set a row's position among the others."""
        return np.empty(0, dtype=np.intp)


def numbers_of(columns: list[Column]) -> Indices:
    """Return the columns' numbers in the table."""
    return np.array([column.number for column in columns], dtype=np.intp)

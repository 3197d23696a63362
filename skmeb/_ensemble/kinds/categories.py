"""Columns whose values are levels that repeat."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from skmeb._ensemble.calibration import RARITY_SLACK, surprisal
from skmeb._ensemble.kinds.base import (
    CODE,
    FIRST_LEVEL,
    GAP,
    OTHER,
    Kind,
    Part,
    Values,
    Verdict,
    numbers_of,
)
from skmeb._ensemble.kinds.column import Column
from skmeb._ensemble.reading.batch import Batch
from skmeb._ensemble.spellings.levels import NO_LEVEL, NO_VALUE, Levels
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices


@record
@dataclass(frozen=True)
class Categories(Kind):
    """A level that the table has once counts as unseen, and is not kept.

    Attributes
    ----------
    counts : list of ndarray
        For each column, the rows of the whole table that have each code.
    """

    ROLES: ClassVar[tuple[str, ...]] = ("category",)
    #: The code of a level that is not kept.
    UNSEEN: ClassVar[int] = OTHER

    levels: list[Levels]
    counts: list[Indices]

    @classmethod
    def recognise(cls, column: Column) -> Verdict | None:
        source = "a categorical type" if column.has_categorical_type else "labels"
        return Verdict("category", f"{source}, with {len(column.levels[1]):,} levels")

    @classmethod
    def fit(cls, columns: list[Column]) -> Self:
        levels, counts = [], []
        for column in columns:
            own, rows, n_rows = column.levels
            n_kept = np.count_nonzero(rows > 1)
            levels.append(replace(own, names=own.names[:n_kept]))
            counts.append(np.append(np.zeros(FIRST_LEVEL, dtype=np.intp), rows[:n_kept]))
            counts[-1][[cls.UNSEEN, GAP]] = len(rows) - n_kept, n_rows - rows.sum()
        return cls(numbers_of(columns), levels, counts)

    def read(self, batch: Batch) -> dict[int, Any]:
        codes = {}
        for number, levels in zip(self.columns.tolist(), self.levels, strict=True):
            places = levels.find(batch.column(number)).astype(CODE)
            codes[number] = np.where(places == NO_LEVEL, self.UNSEEN, places + FIRST_LEVEL)
            codes[number][places == NO_VALUE] = GAP
        return codes

    def encode(self, values: Values) -> Part:
        codes = np.column_stack([values.read[number] for number in self.columns.tolist()])
        return Part(codes, codes == GAP, np.empty((len(codes), 0), np.float32))

    def level_names(self, place: int) -> list[Any]:
        return self.levels[place].names

    def table_counts(self, place: int) -> Indices | None:
        return self.counts[place]

    def surprisals(self, place: int, counts: Indices, n_own: float) -> Floats:
        """Return how rare the rows are whose level is about as rare or rarer.

        So among a thousand equally likely levels none is rare, and an unseen level is as rare as
        those seen once (Good and Turing's estimate). Gaps do not make the levels beside them rare.
        """
        rising = np.sort(counts[FIRST_LEVEL:])
        rows_up_to = counts[OTHER] + np.append(0, rising.cumsum())
        sizes = np.maximum(counts - n_own, 1)
        sizes[:FIRST_LEVEL] = 1
        as_rare = rows_up_to[np.searchsorted(rising, RARITY_SLACK * sizes, side="right")]
        surprisals = surprisal(as_rare, rows_up_to[-1] or counts.sum())
        surprisals[GAP] = surprisal(counts[GAP] - n_own, counts.sum())
        return surprisals

    def positions(self, place: int, is_common: Flags) -> Indices:
        codes = np.flatnonzero(is_common)
        return codes[codes != OTHER]

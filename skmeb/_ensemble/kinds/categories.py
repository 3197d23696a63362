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
    VALUE,
    Kind,
    Part,
    Values,
    Verdict,
    numbers_of,
)
from skmeb._ensemble.kinds.column import Column
from skmeb._ensemble.kinds.forms import Form
from skmeb._tables.batch import Batch
from skmeb._tables.levels import NO_LEVEL, NO_VALUE, Levels
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices

#: A category's unseen levels are judged by their form if this share of the rows have one.
_MIN_FORM_SHARE = 0.25


@record
@dataclass(frozen=True)
class Categories(Kind):
    """A level that the table has once counts as unseen, and is not kept.

    Attributes
    ----------
    counts : list of ndarray
        For each column, the rows of the whole table that have each code.
    forms : list of Form or None
        For each column of text in which unseen values are usual. Only those have a form.
    """

    ROLES: ClassVar[tuple[str, ...]] = ("category",)
    #: The code of a level that is not kept.
    UNSEEN: ClassVar[int] = OTHER

    levels: list[Levels]
    counts: list[Indices]
    forms: list[Form | None]

    @classmethod
    def recognise(cls, column: Column) -> Verdict | None:
        source = "a categorical type" if column.has_categorical_type else "labels"
        return Verdict("category", f"{source}, with {len(column.levels[1]):,} levels")

    @classmethod
    def fit(cls, columns: list[Column]) -> Self:
        levels, counts, forms = [], [], []
        for column in columns:
            own, rows, n_rows = column.levels
            n_kept = np.count_nonzero(rows > 1)
            levels.append(replace(own, names=own.names[:n_kept]))
            counts.append(np.append(np.zeros(FIRST_LEVEL, dtype=np.intp), rows[:n_kept]))
            counts[-1][[cls.UNSEEN, GAP]] = len(rows) - n_kept, n_rows - rows.sum()
            is_open = cls.UNSEEN == VALUE or len(rows) - n_kept >= _MIN_FORM_SHARE * rows.sum()
            forms.append(
                Form.fit(column.cells, n_rows) if is_open and not own.are_numbers else None
            )
        return cls(numbers_of(columns), levels, counts, forms)

    def read(self, batch: Batch) -> dict[int, Any]:
        """Return for each column the codes, and beside them any measures of form."""
        read = {}
        for number, levels, form in zip(
            self.columns.tolist(), self.levels, self.forms, strict=True
        ):
            cells = batch.column(number)
            places = levels.find(cells)
            codes = np.where(places == NO_LEVEL, self.UNSEEN, places + FIRST_LEVEL)
            codes[places == NO_VALUE] = GAP
            read[number] = codes.astype(CODE)[:, None]
            if form is not None:
                forms = cells.by_row(form.measure(cells).astype(np.float32), np.nan)
                forms[codes == GAP if self.UNSEEN == VALUE else codes != OTHER] = np.nan
                read[number] = np.hstack([codes.astype(np.float32)[:, None], forms])
        return read

    def encode(self, values: Values) -> Part:
        own = [values.read[number] for number in self.columns.tolist()]
        codes = np.column_stack([each[:, 0].astype(CODE) for each in own])
        forms = np.hstack([each[:, 1:].astype(np.float32) for each in own])
        return Part.of(codes, codes == GAP, forms=forms)

    def usual_value(self, place: int) -> Any:
        return next(iter(self.level_names(place)), None) if self.UNSEEN == OTHER else None

    def level_names(self, place: int) -> list[Any]:
        return self.levels[place].values

    def table_counts(self, place: int) -> Indices | None:
        return self.counts[place] if self.counts else None

    def surprisals(self, place: int, counts: Indices, n_own: Floats) -> Floats:
        """Return how rare the rows are whose level is about as rare or rarer.

        So among a thousand equally likely levels none is rare, and an unseen level is as rare as
        those seen once (Good and Turing's estimate). Gaps do not make the levels beside them rare.
        """
        rising = np.sort(counts[FIRST_LEVEL:])
        rows_up_to = counts[OTHER] + np.append(0, rising.cumsum())
        sizes = np.maximum(counts - n_own, 1)
        sizes[:, :FIRST_LEVEL] = 1
        as_rare = rows_up_to[np.searchsorted(rising, RARITY_SLACK * sizes, side="right")]
        surprisals = surprisal(as_rare, rows_up_to[-1] or counts.sum())
        surprisals[:, [GAP]] = surprisal(counts[GAP] - n_own, counts.sum())
        return surprisals

    def positions(self, place: int, is_common: Flags) -> Indices:
        codes = np.flatnonzero(is_common)
        return codes[codes != OTHER]

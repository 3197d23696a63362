"""What a thinned sample cannot tell: how rare each level is, and how neighbouring rows differ."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from skmeb._tables.batch import Batch
from skmeb._tables.cells import as_objects
from skmeb._utils.persistence import record

#: A column with more levels is not counted, which bounds the memory. Its sample then serves.
_MAX_LEVELS = 1 << 16
#: Steps are counted in the first rows of each batch.
_MAX_HEAD_ROWS = 4096
_MAX_HEAD_ENTRIES = 1 << 20


@record
@dataclass(frozen=True)
class Census:
    """Counts over all `n_rows` rows.

    Attributes
    ----------
    levels : dict
        For each column that may hold levels, the rows that have each value; None if not known.
    steps : ndarray of shape (2, n_columns), or 0
        How often a column of numbers rose and fell from one row to the next.
    """

    n_rows: int
    levels: dict[int, dict[Any, int] | None]
    steps: Any

    @staticmethod
    def head_rows(row_entries: int) -> int:
        """Return the rows that steps are counted in."""
        return min(_MAX_HEAD_ROWS, _MAX_HEAD_ENTRIES // row_entries + 1)

    @classmethod
    def of(cls, batch: Batch, level_columns: list[int]) -> "Census":
        """Count texts and categories, and the numbers of `level_columns`."""
        levels: dict[int, dict[Any, int] | None] = {}
        for number in {*batch.cells, *level_columns}:
            cells = batch.column(number)
            levels[number] = None
            is_wanted = cells.values.dtype == object or cells.is_categorical
            if (is_wanted or number in level_columns) and len(cells.values) <= _MAX_LEVELS:
                cells = cells.compacted()
                levels[number] = dict(
                    zip(as_objects(cells.values).tolist(), cells.counts.tolist(), strict=True)
                )
        if sparse.issparse(batch.matrix):
            return cls(len(batch), levels, 0)
        head = batch.matrix[: cls.head_rows(batch.matrix.shape[1])]
        steps = (head[1:] > head[:-1]).sum(axis=0), (head[1:] < head[:-1]).sum(axis=0)
        return cls(len(batch), levels, np.array(steps))

    def most_levels(self, min_rows: int) -> int:
        """Return the most levels with at least `min_rows` rows that any column has."""
        counted = (np.fromiter(each.values(), int) for each in self.levels.values() if each)
        return max((int(np.count_nonzero(counts >= min_rows)) for counts in counted), default=0)

    def of_rows(self, n_rows: int) -> "Census":
        """Let the census of a table's first rows stand for all, without its levels."""
        return replace(self, n_rows=n_rows, levels={})

    def joined(self, later: "Census") -> "Census":
        """Return the census of both."""
        levels = self.levels | later.levels
        for number in self.levels.keys() & later.levels.keys():
            first, second = self.levels[number], later.levels[number]
            levels[number] = None
            if first is not None and second is not None:
                both = Counter(first)
                both.update(second)
                levels[number] = dict(both) if len(both) <= _MAX_LEVELS else None
        return Census(self.n_rows + later.n_rows, levels, self.steps + later.steps)

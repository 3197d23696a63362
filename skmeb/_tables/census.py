"""What a thinned sample cannot tell: how rare each level is, and how neighbouring rows differ."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from skmeb._numerics.row_hashes import Hashes, text_hash
from skmeb._tables.batch import Batch
from skmeb._tables.cells import as_objects
from skmeb._utils.persistence import record
from skmeb._utils.typing import Indices

#: A column with more levels is not counted, which bounds the memory. Its sample then serves.
_MAX_LEVELS = 1 << 16
#: Steps are counted in the first rows of each batch.
_MAX_HEAD_ROWS = 4096
_MAX_HEAD_ENTRIES = 1 << 20


@record
@dataclass(frozen=True)
class Census:
    """Counts over all `n_rows` rows. Only one that has been `hashed` may be stored.

    Attributes
    ----------
    levels : dict
        For each column that may hold levels, the rows that have each value; None if they were
        not counted.
    steps : ndarray of shape (2, n_columns), or 0
        How often a column of numbers rose and fell from one row to the next.
    gaps : ndarray of shape (n_columns,), or None
        The rows that have NaN or null. Not known for sparse rows.
    hashes : dict
        For a counted column, a hash for each row that is not counted in `levels`.
    """

    n_rows: int
    levels: dict[int, dict[Any, int] | None]
    steps: Any
    gaps: Indices | None = None
    hashes: dict[int, Hashes] = field(default_factory=dict)

    @classmethod
    def of(cls, batch: Batch, level_columns: list[int]) -> Self:
        """Count texts and categories, and the numbers of `level_columns`."""
        levels: dict[int, dict[Any, int] | None] = {}
        for number in sorted({*batch.cells, *level_columns}):
            cells = batch.column(number)
            levels[number] = None
            is_wanted = cells.values.dtype == object or cells.is_categorical
            if (is_wanted or number in level_columns) and len(cells.values) <= _MAX_LEVELS:
                cells = cells.compacted()
                values = as_objects(cells.values).tolist()
                levels[number] = dict(zip(values, cells.counts.tolist(), strict=True))
        if sparse.issparse(batch.matrix):
            return cls(len(batch), levels, 0)
        head = batch.matrix[: min(_MAX_HEAD_ROWS, _MAX_HEAD_ENTRIES // batch.matrix.shape[1] + 1)]
        steps = (head[1:] > head[:-1]).sum(axis=0), (head[1:] < head[:-1]).sum(axis=0)
        is_gap = np.isnan(batch.matrix)
        gaps = is_gap.sum(axis=0) if is_gap.any() else np.zeros(is_gap.shape[1], np.intp)
        for number, cells in batch.cells.items():
            gaps[number] = np.count_nonzero(cells.places < 0)
        return cls(len(batch), levels, np.array(steps), gaps)

    def plus(self, later: "Census") -> "Census":
        """Add later rows, which are not yet hashed. They name a level whose second row they are."""
        levels: dict[int, dict[Any, int] | None] = {}
        for number in self.levels | later.levels:
            first, second = self._counted(number), later._counted(number)
            levels[number] = None
            if first is not None and second is not None:
                both = Counter(first)
                both.update(second)
                levels[number] = dict(both) if len(both) <= _MAX_LEVELS else None
        gaps = None if self.gaps is None or later.gaps is None else self.gaps + later.gaps
        n_rows, steps = self.n_rows + later.n_rows, self.steps + later.steps
        return Census(n_rows, levels, steps, gaps, self.hashes)

    def hashed(self) -> Self:
        """Keep only a hash of each value that has occurred once."""
        levels, hashes = dict.fromkeys(self.levels), {}
        for number, counts in self.levels.items():
            repeated, single = {}, set(np.asarray(self.hashes.get(number, ())).tolist())
            for value, count in (counts or {}).items():
                if single and (key := _hash(value)) in single:
                    single.remove(key)
                    repeated[value] = count + 1
                elif count > 1:
                    repeated[value] = count
                else:
                    single.add(_hash(value))
            if counts is not None and len(repeated) + len(single) <= _MAX_LEVELS:
                levels[number], hashes[number] = repeated, np.sort(np.fromiter(single, np.uint64))
        return replace(self, levels=levels, hashes=hashes)

    def without(self, columns: Collection[int]) -> "Census":
        """Forget some columns. Their steps and gaps become zero."""
        levels = {number: each for number, each in self.levels.items() if number not in columns}
        hashes = {number: each for number, each in self.hashes.items() if number not in columns}
        steps, gaps = _zeroed(self.steps, columns), _zeroed(self.gaps, columns)
        return Census(self.n_rows, levels, steps, gaps, hashes)

    def n_single(self, column: int) -> int:
        """Return the number of values that a counted column has had exactly once."""
        return len(self.hashes.get(column, ()))

    def most_levels(self, min_rows: int) -> int:
        """Return the most levels with at least `min_rows` rows that any column has."""
        counted = (np.fromiter(each.values(), int) for each in self.levels.values() if each)
        return max((int(np.count_nonzero(counts >= min_rows)) for counts in counted), default=0)

    def _counted(self, number: int) -> dict[Any, int] | None:
        """Return a column's levels, or None if it has values that were not counted."""
        has_values = self.gaps is not None and self.gaps[number] < self.n_rows
        return self.levels.get(number, None if has_values else {})


def _zeroed(counts: Any, columns: Collection[int]) -> Any:
    if not np.ndim(counts):
        return counts
    return np.where(np.isin(np.arange(counts.shape[-1]), list(columns)), 0, counts)


def _hash(value: Any) -> int:
    """Return the same hash for values that are equal as keys of a dict."""
    if isinstance(value, str):
        return text_hash("'" + value)
    return text_hash(repr(int(value) if value % 1 == 0 else value))

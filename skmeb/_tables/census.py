"""What a thinned sample cannot tell: how rare each level is, and how neighbouring rows differ."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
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


@dataclass(frozen=True)
class _Counts:
    n_rows: int
    levels: dict[int, dict[Any, int] | None]
    steps: Any
    gaps: Indices | None = None

    def without(self, columns: Collection[int]) -> Self:
        """Forget some columns. Their steps and gaps become zero."""
        levels = {number: each for number, each in self.levels.items() if number not in columns}
        steps, gaps = _zeroed(self.steps, columns), _zeroed(self.gaps, columns)
        return replace(self, levels=levels, steps=steps, gaps=gaps)

    def plus(self, later: "_Counts") -> "Tally":
        """Add up the counts of both, apart from the hashed values."""
        levels: dict[int, dict[Any, int] | None] = {}
        for number in self.levels | later.levels:
            first, second = self._counted(number), later._counted(number)
            levels[number] = None
            if first is not None and second is not None:
                both = Counter(first)
                both.update(second)
                levels[number] = dict(both) if len(both) <= _MAX_LEVELS else None
        gaps = None if self.gaps is None or later.gaps is None else self.gaps + later.gaps
        return Tally(self.n_rows + later.n_rows, levels, self.steps + later.steps, gaps)

    def _counted(self, number: int) -> dict[Any, int] | None:
        """Return a column's levels, or None if it has values that were not counted."""
        has_values = self.gaps is not None and self.gaps[number] < self.n_rows
        return self.levels.get(number, None if has_values else {})


class Tally(_Counts):
    """A census while one table is counted. Its `levels` have every value. It is never stored."""

    @classmethod
    def of(cls, batch: Batch, level_columns: list[int]) -> "Tally":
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
        n_columns = batch.matrix.shape[1]
        head = batch.matrix[: min(_MAX_HEAD_ROWS, _MAX_HEAD_ENTRIES // n_columns + 1)]
        steps = (head[1:] > head[:-1]).sum(axis=0), (head[1:] < head[:-1]).sum(axis=0)
        is_gap = np.isnan(batch.matrix)
        gaps = is_gap.sum(axis=0) if is_gap.any() else np.zeros(n_columns, np.intp)
        for number, cells in batch.cells.items():
            gaps[number] = np.count_nonzero(cells.places < 0)
        return cls(len(batch), levels, np.array(steps), gaps)

    def census(self, earlier: tuple["Census", ...] = ()) -> "Census":
        """Add the hashed values of `earlier` censuses, and hash the values that occur once."""
        census = Census(self.n_rows, dict(self.levels), self.steps, self.gaps)
        for number, counted in self.levels.items():
            if counted is None:
                continue
            hashes: Counter[int] = Counter()
            names = {_hash(value): value for value, count in counted.items() if count == 1}
            hashes.update(names.keys())
            for each in earlier:
                hashes.update(np.asarray(each.hashes.get(number, ())).tolist())
                names |= each.unstored.get(number, {})
            repeated = {value: count for value, count in counted.items() if count > 1}
            if earlier and hashes:
                repeated = {x: count + hashes.pop(_hash(x), 0) for x, count in repeated.items()}
                repeated |= {x: hashes.pop(key) for key, x in names.items() if hashes[key] > 1}
            is_counted = len(repeated) + len(hashes) <= _MAX_LEVELS
            census.levels[number] = repeated if is_counted else None
            if is_counted and hashes:
                census.hashes[number] = np.sort(np.fromiter(hashes.elements(), np.uint64))
                census.unstored[number] = {key: x for key, x in names.items() if key in hashes}
        return census


@record
@dataclass(frozen=True)
class Census(_Counts):
    """Counts over all `n_rows` rows. No value that occurred only once is stored.

    Attributes
    ----------
    levels : dict
        For each column that may hold levels, the rows that have each repeated value; None if
        they were not counted.
    steps : ndarray of shape (2, n_columns), or 0
        How often a column of numbers rose and fell from one row to the next.
    gaps : ndarray of shape (n_columns,), or None
        The rows that have NaN or null. Not known for sparse rows.
    hashes : dict
        For a counted column, a hash for each row whose value is not in `levels`.
    """

    hashes: dict[int, Hashes] = field(default_factory=dict)

    @classmethod
    def of(cls, batch: Batch, level_columns: list[int]) -> "Census":
        """Count texts and categories, and the numbers of `level_columns`."""
        return Tally.of(batch, level_columns).census()

    @property
    def unstored(self) -> dict[int, dict[int, Any]]:
        """The value of each hash, in memory only. It names a level whose second row comes."""
        return vars(self).setdefault("_unstored", {})

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def n_single(self, column: int) -> int:
        """Return the number of values that a counted column has had exactly once."""
        counts = np.unique(self.hashes.get(column, ()), return_counts=True)[1]
        return int(np.count_nonzero(counts == 1))

    def most_levels(self, min_rows: int) -> int:
        """Return the most levels with at least `min_rows` rows that any column has."""
        counted = (np.fromiter(each.values(), int) for each in self.levels.values() if each)
        return max((int(np.count_nonzero(counts >= min_rows)) for counts in counted), default=0)

    def joined(self, later: "Census") -> "Census":
        """Return the census of both."""
        return self.plus(later).census((self, later))

    def without(self, columns: Collection[int]) -> Self:
        """Forget some columns. Their steps and gaps become zero."""
        hashes = {number: each for number, each in self.hashes.items() if number not in columns}
        census = replace(super().without(columns), hashes=hashes)
        census.unstored.update({number: self.unstored.get(number, {}) for number in hashes})
        return census


def _zeroed(counts: Any, columns: Collection[int]) -> Any:
    if not np.ndim(counts):
        return counts
    return np.where(np.isin(np.arange(counts.shape[-1]), list(columns)), 0, counts)


def _hash(value: Any) -> int:
    """Return the same hash for values that are equal as keys of a dict."""
    if isinstance(value, str):
        return text_hash("'" + value)
    return text_hash(repr(int(value) if value % 1 == 0 else value))

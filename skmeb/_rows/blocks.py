"""Row sources that are read through another, a block at a time, without a copy of all of it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from skmeb._rows.base import Picked, Rows, Summarize, Summary
from skmeb._rows.memory import DenseRows, SparseRows, converted, in_memory
from skmeb._utils.typing import Column, Indices, Matrix

#: Rows in memory up to this number of entries (128 MB) are mapped once, and not in every pass.
_MOST_COPIED = 1 << 24

#: Takes float64 rows that it may overwrite, and returns their images.
RowMap = Callable[[Matrix], Matrix]


class ConvertedRows(Rows):
    """A memory map of a type that the scans cannot read, converted a block at a time."""

    def __init__(self, X: Any) -> None:
        self.X = X
        self.shape = X.shape

    def take(self, indices: Indices) -> Matrix:
        return self.part(indices).take(np.arange(len(indices)))

    def part(self, which: slice | Indices) -> Rows:
        return self._adopted(converted(self.X[which]))

    def reduce(
        self,
        summarize: Summarize[Summary],
        merge: Callable[[Summary, Summary], Summary],
        side: Column = None,
        only: Indices | None = None,
    ) -> Summary:
        # Naming the rows makes the blocks small, as copies should be.
        rows: Any = range(self.shape[0]) if only is None else only
        return super().reduce(summarize, merge, side, rows)


class Subset(Rows):
    """The rows of a source that have the increasing numbers `indices`, read through it."""

    def __init__(self, rows: Rows, indices: Indices) -> None:
        self._rows = rows
        self._indices = indices
        self.shape = len(indices), rows.shape[1]

    def take(self, indices: Indices) -> Matrix:
        return self._rows.take(self._indices[indices])

    def part(self, which: slice | Indices) -> Rows:
        return Subset(self._rows, self._indices[which])

    def reduce(
        self,
        summarize: Summarize[Summary],
        merge: Callable[[Summary, Summary], Summary],
        side: Column = None,
        only: Indices | None = None,
    ) -> Summary:
        indices = self._indices if only is None else self._indices[only]
        return self._rows.reduce(summarize, merge, side, indices)


def mapped(rows: Rows, function: RowMap) -> Rows:
    """Return the images of the rows under `function`, which must pickle for Dask."""
    n = rows.shape[0]
    if isinstance(rows, DenseRows | SparseRows) and n * rows.row_entries <= _MOST_COPIED:
        return in_memory(function(rows.take(np.arange(n))))
    return _MappedRows(rows, function)


class _MappedRows(Rows):
    def __init__(self, rows: Rows, function: RowMap) -> None:
        self._rows = rows
        self._function = function
        self.shape = rows.shape

    @property
    def row_entries(self) -> int:
        return self._rows.row_entries

    def take(self, indices: Indices) -> Matrix:
        return self._function(self._rows.take(indices))

    def part(self, which: slice | Indices) -> Rows:
        return mapped(self._rows.part(which), self._function)

    def pick(self, indices: Indices, side: Column = None) -> Picked:
        picked = self._rows.pick(indices, side)
        return picked._replace(points=self._function(picked.points))

    def sample(self, size: int, side: Column = None) -> Picked:
        picked = self._rows.sample(size, side)
        return picked._replace(points=self._function(picked.points))

    def reduce(
        self,
        summarize: Summarize[Summary],
        merge: Callable[[Summary, Summary], Summary],
        side: Column = None,
        only: Indices | None = None,
    ) -> Summary:
        return self._rows.reduce(partial(_on_images, summarize, self._function), merge, side, only)


def _on_images(
    summarize: Summarize[Summary], function: RowMap, block: Rows, side: Any, first: int
) -> Summary:
    return summarize(in_memory(function(block.take(np.arange(block.shape[0])))), side, first)

"""A row source seen through a map of each row, without a copy of all of it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from skmeb._rows.base import Picked, Rows, Summarize, Summary
from skmeb._rows.blocks import BlockRows
from skmeb._rows.memory import DenseRows, SparseRows, in_memory
from skmeb._utils.typing import Column, Indices, Matrix

#: Rows in memory with at most so many entries (128 MB) are mapped once, and not in every pass.
_MOST_COPIED = 1 << 24

#: Takes float64 rows that it may overwrite, and returns their images.
RowMap = Callable[[Matrix], Matrix]


def mapped(rows: Rows, function: RowMap) -> Rows:
    """Return the images of the rows under `function`, which must pickle for Dask."""
    n = rows.shape[0]
    if isinstance(rows, DenseRows | SparseRows) and n * rows.row_entries <= _MOST_COPIED:
        return in_memory(function(rows.take(np.arange(n))))
    return _MappedRows(rows, function)


class _MappedRows(BlockRows):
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

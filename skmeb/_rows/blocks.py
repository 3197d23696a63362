"""Row sources that can only be read block by block."""

from collections.abc import Callable
from functools import partial
from operator import add, methodcaller
from typing import Any

import numpy as np

from skmeb._rows.base import Rows, Summarize, Summary
from skmeb._rows.entries import Entry, first_not_finite
from skmeb._rows.memory import converted
from skmeb._utils.typing import Column, Floats, Indices, Matrix


class BlockRows(Rows):
    """A source whose every pass is a `reduce`."""

    def distances(self, center: Floats) -> Floats:
        return self.by_blocks(methodcaller("distances", center))

    def dot(self, direction: Floats, origin: Floats) -> Floats:
        return self.by_blocks(methodcaller("dot", direction, origin))

    def combine(self, weights: Floats, origin: Floats) -> Floats:
        used = np.flatnonzero(weights)
        if not len(used):
            return np.zeros(self.shape[1])
        return self.reduce(partial(_combine, origin=origin), add, weights[used], used)


class ConvertedRows(BlockRows):
    """A memory map of a type that the scans cannot read, converted a block at a time."""

    def __init__(self, X: Any) -> None:
        self.X = X
        self.shape = X.shape

    def take(self, indices: Indices) -> Matrix:
        return self.part(indices).take(np.arange(len(indices)))

    def first_not_finite(self) -> Entry | None:
        return first_not_finite(self.X)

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


class Subset(BlockRows):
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


def _combine(block: Rows, weights: Floats, first: int, *, origin: Floats) -> Floats:
    return block.combine(weights, origin)

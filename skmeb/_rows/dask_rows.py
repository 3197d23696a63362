"""A Dask array as a row source. Blocks are summarised where they are, and merged in a tree."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import dask
import dask.array as da
import numpy as np

from skmeb._numerics.arrays import spread
from skmeb._numerics.threads import limited_openmp
from skmeb._rows.base import Picked, Rows, Summarize, Summary
from skmeb._rows.blocks import BlockRows
from skmeb._rows.memory import converted
from skmeb._typing import Column, Indices, Matrix

_FAN_IN = 8
_MOST_SAMPLED_BLOCKS = 4


class DaskRows(BlockRows):
    """A two-dimensional Dask array. Chunks of unknown size cost one pass to measure."""

    def __init__(self, X: Any) -> None:
        self.X = _whole_rows(_measured(X))
        self.shape = self.X.shape
        # Unfused, so that labels computed from X share its blocks.
        self._blocks = self.X.to_delayed(optimize_graph=False).ravel()
        self._starts = np.cumsum([0, *self.X.chunks[0]])

    def column(self, values: Any) -> Column:
        """Return the values in chunks that match the rows', kept on the workers."""
        if not isinstance(values, da.Array):
            return da.from_array(np.asarray(values), chunks=self.X.chunks[:1], name=False).persist()
        values = _measured(values.persist())
        if len(values) != self.shape[0]:
            return values  # the caller reports this
        return values.rechunk(self.X.chunks[:1]).persist()

    def take(self, indices: Indices) -> Matrix:
        return self.pick(indices).points

    def part(self, which: slice | Indices) -> Rows:
        return DaskRows(self.X[which])

    def pick(self, indices: Indices, side: Column = None) -> Picked:
        if not len(indices):
            return Picked(
                indices, np.empty((0, self.shape[1])), None if side is None else np.empty(0)
            )
        wanted, back = np.unique(indices, return_inverse=True)
        sides = self._sides(side)
        tasks = [
            dask.delayed(_pick)(
                self._blocks[k], sides[k], wanted[span] - self._starts[k], self._starts[k]
            )
            for k, span in self._spans(wanted)
        ]
        return _tree(tasks, Picked.join).subset(back)

    def sample(self, size: int, side: Column = None) -> Picked:
        """Return rows of a few blocks only, since a block costs as much as all its rows."""
        if size >= self.shape[0]:
            return self.pick(np.arange(self.shape[0]), side)
        filled = np.flatnonzero(np.diff(self._starts))
        chosen = filled[spread(len(filled), min(len(filled) // 32 + 1, _MOST_SAMPLED_BLOCKS))]
        starts, stops = self._starts[chosen], self._starts[chosen + 1]
        rows = [
            a + spread(b - a, size // len(chosen) + 1) for a, b in zip(starts, stops, strict=True)
        ]
        return self.pick(np.concatenate(rows), side)

    def reduce(
        self,
        summarize: Summarize[Summary],
        merge: Callable[[Summary, Summary], Summary],
        side: Column = None,
        only: Indices | None = None,
    ) -> Summary:
        task = dask.delayed(partial(_summarize, summarize, merge), name="scan", pure=False)
        if only is None:
            sides, filled = self._sides(side), np.flatnonzero(np.diff(self._starts))
            return _tree([task(self._blocks[k], sides[k], self._starts[k]) for k in filled], merge)
        tasks = [
            task(self._blocks[k], side[span], span.start, only[span] - self._starts[k])
            for k, span in self._spans(only)
        ]
        return _tree(tasks, merge)

    def _sides(self, side: Column) -> list[Any]:
        if side is None:
            return [None] * len(self._blocks)
        if isinstance(side, da.Array):
            return list(side.to_delayed(optimize_graph=False))
        return np.split(side, self._starts[1:-1])

    def _spans(self, indices: Indices) -> list[tuple[int, slice]]:
        """Return each block that holds some of the increasing `indices`, with which."""
        cuts = np.searchsorted(indices, self._starts)
        return [(k, slice(cuts[k], cuts[k + 1])) for k in np.flatnonzero(np.diff(cuts)).tolist()]


def map_rows(function: Callable[[Rows], Any], X: Any) -> Any:
    """Return the lazy concatenation of `function` on each block of rows."""
    example = function(converted(np.zeros((1, X.shape[1]))))[:0]
    X, apply = _whole_rows(X), partial(_apply, function, example)
    if example.ndim == 1:
        return X.map_blocks(apply, drop_axis=1, meta=example)
    return X.map_blocks(apply, chunks=(X.chunks[0], example.shape[1:]), meta=example)


def _apply(function: Callable[[Rows], Any], empty: Any, block: Any) -> Any:
    with limited_openmp(1):
        return function(converted(block)) if block.shape[0] else empty


def _measured(array: Any) -> Any:
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def _whole_rows(X: Any) -> Any:
    return X if X.numblocks[1] == 1 else X.rechunk({1: -1})


def _pick(block: Any, side: Any, rows: Indices, first: int) -> Picked:
    return converted(block).pick(rows, side)._replace(indices=rows + first)


def _summarize(
    summarize: Summarize[Summary],
    merge: Callable[[Summary, Summary], Summary],
    block: Any,
    side: Any,
    first: int,
    only: Indices | None = None,
) -> Summary:
    def shifted(rows: Rows, own: Any, start: int) -> Summary:
        return summarize(rows, own, first + start)

    # Dask already runs a task on each core.
    with limited_openmp(1):
        return converted(block).reduce(shifted, merge, side, only)


def _tree(tasks: list[Any], merge: Callable[[Summary, Summary], Summary]) -> Summary:
    fold = dask.delayed(partial(_fold, merge), name="merge", pure=False)
    while len(tasks) > 1:
        tasks = [fold(*tasks[at : at + _FAN_IN]) for at in range(0, len(tasks), _FAN_IN)]
    return tasks[0].compute()


def _fold(merge: Callable[[Summary, Summary], Summary], *summaries: Summary) -> Summary:
    return reduce(merge, summaries)

"""A Dask collection as a row source. Blocks are summarised where they are, and merged in a tree.

In a pass, each block gets one vector of d numbers. For a ball, its summary holds the furthest rows,
and for a hard margin the deepest of each class. A soft ball takes two passes. The first holds 24
bytes for each of the `nu` · n furthest rows, and the second the rows near the boundary and a d × d
sum over the clear outliers. Those stay on the workers, unless `soft_gathered` can fetch them all.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from skmeb._numerics.arrays import spread
from skmeb._rows.base import Picked, Rows, Summarize, Summary
from skmeb._rows.blocks import Subset
from skmeb._rows.entries import EntryError
from skmeb._rows.lazy.blocks import (
    array_of,
    block_lengths,
    is_frame,
    rows_of,
    share_tasks,
    whole_rows,
)
from skmeb._rows.lazy.reader import Reader
from skmeb._utils.frames import column_names
from skmeb._utils.threads import limited_openmp
from skmeb._utils.typing import Column, Indices, Matrix

_MOST_SAMPLED_BLOCKS = 4


class DaskRows(Rows):
    """A two-dimensional Dask array or a Dask DataFrame, numbered as its rows were first read.

    One pass measures blocks of unknown size, and computes the lazy `columns` that come from `X`.
    """

    has_costly_passes = True

    def __init__(self, X: Any, columns: dict[str, Any], source: str = "X") -> None:
        self.X = X
        self.source = source
        self._open(columns)

    def _open(self, columns: dict[str, Any]) -> None:
        self._reader = Reader(self.X, columns, self.source)
        self._starts = np.cumsum([0, *self._reader.lengths])
        self.shape = int(self._starts[-1]), width(self.X)

    def column(self, values: Any, name: str) -> Column:
        """Return the values in chunks that match the rows', kept on the workers.

        A column that comes from `X` and was not given at the start numbers the rows anew. It must
        be the only column, and come before the first pass.
        """
        if not dask.is_dask_collection(values) or hasattr(values, "to_masked_array"):
            values = np.asarray(values)
            if (values != values[0]).any():
                self._reader.match_by_position(name)
            return da.from_array(values, chunks=self._chunks, name=False).persist()
        if name not in self._reader.columns and share_tasks(self.X, values):
            self._open({name: values})
        column = self._reader.column(name, values)
        if len(column) != self.shape[0]:
            return column  # the caller reports this
        return column.rechunk(self._chunks).persist()

    def take(self, indices: Indices) -> Matrix:
        return self.pick(indices).points

    def part(self, which: slice | Indices) -> Rows:
        if isinstance(which, slice):
            which = np.arange(*which.indices(self.shape[0]))
        return Subset(self, which)

    def pick(self, indices: Indices, side: Column = None) -> Picked:
        if not len(indices):
            return Picked(
                indices, np.empty((0, self.shape[1])), None if side is None else np.empty(0)
            )
        wanted, back = np.unique(indices, return_inverse=True)
        sides = self._sides(side)
        arguments = {
            k: (sides[k], wanted[span] - self._starts[k], self._starts[k])
            for k, span in self._spans(wanted)
        }
        return self._reader.run(_pick, arguments, Picked.join).subset(back)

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
        arguments: dict[int, tuple[Any, ...]]
        if only is None:
            sides = self._sides(side)
            filled = np.flatnonzero(np.diff(self._starts)).tolist()
            arguments = {k: (sides[k], self._starts[k]) for k in filled}
        else:
            arguments = {
                k: (None if side is None else side[span], span.start, only[span] - self._starts[k])
                for k, span in self._spans(only)
            }
        return self._reader.run(partial(_summarize, summarize, merge), arguments, merge)

    @property
    def _chunks(self) -> tuple[tuple[int, ...]]:
        return (tuple(self._reader.lengths),)

    def _sides(self, side: Column) -> list[Any]:
        if side is None:
            return [None] * len(self._reader.lengths)
        if isinstance(side, da.Array):
            # Optimised, as when it is computed whole: a key must always stand for the same task.
            return list(side.to_delayed())
        return np.split(side, self._starts[1:-1])

    def _spans(self, indices: Indices) -> list[tuple[int, slice]]:
        """Return each block that holds some of the increasing `indices`, with which."""
        cuts = np.searchsorted(indices, self._starts)
        return [(k, slice(cuts[k], cuts[k + 1])) for k in np.flatnonzero(np.diff(cuts)).tolist()]


def width(X: Any) -> int:
    """Return the number of columns."""
    return len(X.columns) if is_frame(X) else int(X.shape[1])


def map_rows(function: Callable[[Rows], Any], X: Any, empty: Any) -> Any:
    """Return the lazy concatenation of `function` on each block. `empty` is a result of no rows."""
    if is_frame(X):
        task = dask.delayed(partial(_apply, function, empty, None), name="predict", pure=False)
        parts = [task(block, (k,)) for k, block in enumerate(X.to_delayed())]
        return array_of(parts, [np.nan] * len(parts), empty)
    X = whole_rows(X)
    lengths = block_lengths(X)
    starts = None if lengths is None else np.cumsum([0, *lengths])
    apply = partial(_apply, function, empty, starts)
    if empty.ndim == 1:
        return X.map_blocks(apply, drop_axis=1, meta=empty)
    return X.map_blocks(apply, chunks=(X.chunks[0], empty.shape[1:]), meta=empty)


def _apply(
    function: Callable[[Rows], Any], empty: Any, starts: Any, block: Any, block_id: tuple[int, ...]
) -> Any:
    try:
        with limited_openmp(1):
            return function(rows_of(block)) if block.shape[0] else empty
    except EntryError as error:
        if starts is None:
            raise error.entry.error(column_names(block), block=block_id[0]) from None
        raise error.entry.after(starts[block_id[0]]).error() from None


def _pick(block: Rows, side: Any, rows: Indices, first: int) -> Picked:
    return block.pick(rows, side)._replace(indices=rows + first)


def _summarize(
    summarize: Summarize[Summary],
    merge: Callable[[Summary, Summary], Summary],
    block: Rows,
    side: Any,
    first: int,
    only: Indices | None = None,
) -> Summary:
    def shifted(rows: Rows, own: Any, start: int) -> Summary:
        return summarize(rows, own, first + start)

    return block.reduce(shifted, merge, side, only)

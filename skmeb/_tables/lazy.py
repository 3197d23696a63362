"""Dask arrays and frames: sample every block, and predict without computing."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import dask
import dask.array as da
import numpy as np

from skmeb._tables.batch import Batch
from skmeb._tables.census import Census
from skmeb._tables.table import Layout, Table
from skmeb._utils.frames import column_names, is_dask_frame, is_frame
from skmeb._utils.typing import Indices


class LazyTable:
    """The interface of `Table` on a Dask collection. Unknown lengths cost one pass to measure."""

    is_records = False

    def __init__(self, X: Any, layout: Layout | None = None) -> None:
        self.labels = column_names(X)
        self.layout = layout
        self.row_entries = width(X)
        self._blocks, lengths = _blocks_of(X)
        if np.isnan(lengths).any():
            lengths = dask.compute(*map(dask.delayed(_length), self._blocks))
        self._starts = np.cumsum([0, *lengths])
        self.shape = int(self._starts[-1]), self.row_entries
        if 0 in self.shape:
            raise ValueError(f"X is empty, with shape {self.shape}. Pass a row and a column.")

    def read(self, rows: Indices) -> Batch:
        """Return the rows with these increasing numbers, in one pass."""
        has_rows = np.diff(np.searchsorted(rows, self._starts))
        return Batch.stacked(list(dask.compute(*self._tasks(_read, rows, has_rows))))

    def survey(self, rows: Indices, level_columns: list[int]) -> tuple[Batch, Census]:
        """Return the same, and the census of all rows, in one pass."""
        survey = partial(_survey, level_columns=level_columns)
        results = dask.compute(*self._tasks(survey, rows, np.diff(self._starts)))
        batches, censuses = zip(*results, strict=True)
        return Batch.stacked(list(batches)), reduce(Census.joined, censuses)

    def _tasks(self, function: Callable[..., Any], rows: Indices, is_wanted: Any) -> list[Any]:
        cuts = np.searchsorted(rows, self._starts)
        lengths = np.diff(self._starts).tolist()
        return [
            dask.delayed(partial(_on_block, function, self.layout, lengths[k]))(
                self._blocks[k], rows[cuts[k] : cuts[k + 1]] - self._starts[k]
            )
            for k in np.flatnonzero(is_wanted)
        ]


def map_blocks(function: Callable[[Table], Any], X: Any, layout: Layout, empty: Any) -> Any:
    """Return the lazy concatenation of `function` on each block. `empty` is a result of no rows."""
    apply = partial(_apply, function, layout, empty)
    if is_frame(empty):
        return X.map_partitions(apply, meta=empty)
    parts = [
        da.from_delayed(dask.delayed(apply)(block), (length, *empty.shape[1:]), meta=empty)
        for block, length in zip(*_blocks_of(X), strict=True)
    ]
    return da.concatenate(parts)


def _blocks_of(X: Any) -> tuple[list[Any], Any]:
    """Return the blocks of whole rows, and their lengths or NaN."""
    if is_dask_frame(X):
        blocks = X.to_delayed()  # fewer than `npartitions`, where Dask fuses files
        return blocks, [np.nan] * len(blocks)
    X = X if X.numblocks[1] == 1 else X.rechunk({1: -1})
    return list(X.to_delayed().ravel()), X.chunks[0]


def width(X: Any) -> int:
    """Return the number of columns."""
    if X.ndim != 2:
        raise ValueError(f"Expected a 2D table, got {X.ndim}D. Reshape your data.")
    return len(X.columns) if is_dask_frame(X) else int(X.shape[1])


def _length(block: Any) -> int:
    return int(block.shape[0])


def _on_block(
    function: Callable[..., Any], layout: Layout | None, length: int, block: Any, rows: Indices
) -> Any:
    if block.shape[0] != length:
        raise ValueError(
            f"A block of X had {length} rows on one read and {block.shape[0]} on the next. "
            "Call X.persist(), or store X, before fitting."
        )
    return function(Table(block, layout), rows)


def _read(table: Table, rows: Indices) -> Batch:
    return table.read(rows)


def _survey(table: Table, rows: Indices, level_columns: list[int]) -> tuple[Batch, Census]:
    return table.survey(rows, level_columns)


def _apply(function: Callable[[Table], Any], layout: Layout, empty: Any, block: Any) -> Any:
    return function(Table(block, layout)) if block.shape[0] else empty

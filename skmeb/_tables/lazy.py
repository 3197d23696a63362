"""Dask arrays and frames: sample every block, and predict without computing."""

import json
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np
from scipy import sparse

from skmeb._inputs import is_dask
from skmeb._numerics.row_hashes import Hashes
from skmeb._rows.lazy import rows as lazy_rows
from skmeb._rows.lazy.blocks import array_of, block_lengths, blocks_of
from skmeb._rows.lazy.columns import stored
from skmeb._rows.lazy.reader import Reader, Reading
from skmeb._tables.batch import Batch
from skmeb._tables.beside import read_beside
from skmeb._tables.cells import Cells, as_objects, factorized, objects
from skmeb._tables.census import Census
from skmeb._tables.containers import read_list
from skmeb._tables.memory import BaseTable, Layout, Table
from skmeb._utils.frames import column_names, is_frame
from skmeb._utils.typing import Indices


class LazyTable(BaseTable):
    """The interface of `Table` on a Dask collection. Unknown lengths cost one pass to measure."""

    def __init__(
        self, X: Any, layout: Layout | None = None, beside: dict[str, Any] | None = None
    ) -> None:
        self.row_entries = width(X)
        beside = beside or {}
        lazy = {name: values for name, values in beside.items() if is_dask(values)}
        keys = partial(_keys, layout) if beside else _equal_keys
        self._reader = Reader(X, lazy, "X", Reading(_block_itself, keys, _reordered, _encoded))
        self._starts = np.cumsum([0, *self._reader.lengths])
        super().__init__(layout, column_names(X), (int(self._starts[-1]), self.row_entries))
        for name, values in beside.items():
            if name in lazy:
                self.put_beside(name, _decoded(self._reader.column(name, values)))
                continue
            self.put_beside(name, cells := read_beside(name, values))
            if np.ptp(cells.places):
                self._reader.match_by_position(name)

    def read(self, rows: Indices) -> Batch:
        """Return the rows with these increasing numbers, in one pass."""
        has_rows = np.diff(np.searchsorted(rows, self._starts)) if len(rows) else None
        arguments = self._arguments(rows, has_rows)
        return Batch.stacked(self._reader.run(partial(_read, self.layout), arguments, operator.add))

    def survey(self, rows: Indices, level_columns: list[int]) -> tuple[Batch, Census]:
        """Return the same, and the census of all rows, in one pass."""
        survey = partial(_survey, self.layout, level_columns)
        batches, census = self._reader.run(survey, self._arguments(rows), _joined)
        return Batch.stacked(batches), census

    def _arguments(self, rows: Indices, is_wanted: Any = None) -> dict[int, tuple[Any, ...]]:
        """Return the rows of each wanted block, by default of each that is not empty."""
        cuts = np.searchsorted(rows, self._starts)
        wanted = np.flatnonzero(np.diff(self._starts) if is_wanted is None else is_wanted)
        return {k: (rows[cuts[k] : cuts[k + 1]] - self._starts[k],) for k in wanted.tolist()}


def computed(name: str, values: Any) -> Cells:
    """Read a lazy argument beside rows in memory. Raise if its order is left to chance."""
    return _decoded(stored(name, values, _encoded))


def map_blocks(function: Callable[[Table], Any], X: Any, layout: Layout, empty: Any) -> Any:
    """Return the lazy concatenation of `function` on each block. `empty` is a result of no rows."""
    apply = partial(_apply, function, layout, empty)
    if is_frame(empty):
        return X.map_partitions(apply, meta=empty)
    parts = list(map(dask.delayed(apply), blocks_of(X)))
    return array_of(parts, block_lengths(X) or [np.nan] * len(parts), empty)


def width(X: Any) -> int:
    """Return the number of columns."""
    if X.ndim != 2:
        raise ValueError(f"Expected a 2D table, got {X.ndim}D. Reshape your data.")
    return lazy_rows.width(X)


def _block_itself(block: Any) -> Any:
    return block


def _keys(layout: Layout | None, block: Any) -> Hashes:
    if 0 in block.shape:
        return np.zeros(block.shape[0], np.uint64)
    table = Table(block, layout)
    return np.concatenate([table.read(span).identities() for span in table.stretches()])


def _equal_keys(block: Any) -> Any:
    """With nothing beside the rows, any order will do. Only their number is checked."""
    return np.zeros(block.shape[0], np.uint8)


def _reordered(block: Any, order: Indices) -> Any:
    if is_frame(block):
        return block.take(order)
    return (block.tocsr() if sparse.issparse(block) else block)[order]


def _encoded(block: Any) -> Any:
    """Return a block of an argument as JSON texts, so that it has one type and no gaps."""
    cells = read_beside("An argument", block)
    return cells.by_row(objects(list(map(json.dumps, as_objects(cells.values)))), "null")


def _decoded(column: Any) -> Cells:
    texts, places = factorized(column.compute().tolist())
    return Cells.of(read_list(list(map(json.loads, texts))))[places]


def _read(layout: Layout, block: Any, rows: Indices) -> list[Batch]:
    return [Batch.stacked([Table(block, layout).read(rows)])]


def _survey(
    layout: Layout, level_columns: list[int], block: Any, rows: Indices
) -> tuple[list[Batch], Census]:
    batch, census = Table(block, layout).survey(rows, level_columns)
    return [Batch.stacked([batch])], census


def _joined(first: Any, later: Any) -> tuple[list[Batch], Census]:
    return first[0] + later[0], first[1].plus(later[1])


def _apply(function: Callable[[Table], Any], layout: Layout, empty: Any, block: Any) -> Any:
    return function(Table(block, layout)) if block.shape[0] else empty

"""Dask arrays and frames: sample every block, and predict without computing."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import dask
import dask.array as da
import numpy as np

from skmeb._ensemble.reading.table import Schema, Table
from skmeb._numerics.arrays import stack
from skmeb._utils.typing import Indices, Matrix


class LazyTable:
    """The interface of `Table` on a Dask collection. Unknown lengths cost one pass to measure."""

    def __init__(self, X: Any) -> None:
        self.names = getattr(X, "columns", None)
        self.row_entries = width(X)
        self._blocks, lengths = _blocks_of(X)
        if np.isnan(lengths).any():
            lengths = dask.compute(*map(dask.delayed(_length), self._blocks))
        self._starts = np.cumsum([0, *lengths])
        self.shape = int(self._starts[-1]), self.row_entries
        if 0 in self.shape:
            raise ValueError(f"X is empty, with shape {self.shape}. Pass a row and a column.")

    def read(self, rows: Indices) -> tuple[Matrix, Schema]:
        """Return the rows with these increasing numbers, in one pass."""
        cuts = np.searchsorted(rows, self._starts)
        tasks = [
            dask.delayed(_read)(
                self._blocks[k], rows[cuts[k] : cuts[k + 1]], self._starts[k : k + 2]
            )
            for k in np.flatnonzero(np.diff(cuts))
        ]
        matrices, schemas = zip(*dask.compute(*tasks), strict=True)
        return stack(list(matrices)), reduce(partial(Schema.joined, names=self.names), schemas)


def map_blocks(function: Callable[[Any], Any], X: Any, empty: Any) -> Any:
    """Return the lazy concatenation of `function` on each block. `empty` is a result of no rows."""
    apply = partial(_apply, function, empty)
    if hasattr(empty, "columns"):
        return X.map_partitions(apply, meta=empty)
    parts = [
        da.from_delayed(dask.delayed(apply)(block), (length, *empty.shape[1:]), meta=empty)
        for block, length in zip(*_blocks_of(X), strict=True)
    ]
    return da.concatenate(parts)


def _blocks_of(X: Any) -> tuple[list[Any], Any]:
    """Return the blocks of whole rows, and their lengths or NaN."""
    if hasattr(X, "columns"):
        return X.to_delayed(), [np.nan] * X.npartitions
    X = X if X.numblocks[1] == 1 else X.rechunk({1: -1})
    return list(X.to_delayed().ravel()), X.chunks[0]


def width(X: Any) -> int:
    """Return the number of columns."""
    if X.ndim != 2:
        raise ValueError(f"Expected a 2D table, got {X.ndim}D. Reshape your data.")
    return len(X.columns) if hasattr(X, "columns") else int(X.shape[1])


def _length(block: Any) -> int:
    return int(block.shape[0])


def _read(block: Any, rows: Indices, span: Indices) -> tuple[Matrix, Schema]:
    first, stop = span.tolist()
    if block.shape[0] != stop - first:
        raise ValueError(
            f"A block of X had {stop - first} rows on one read and {block.shape[0]} on the next. "
            "Call X.persist(), or store X, before fitting."
        )
    return Table(block).read(rows - first, first)


def _apply(function: Callable[[Any], Any], empty: Any, block: Any) -> Any:
    return function(block) if block.shape[0] else empty

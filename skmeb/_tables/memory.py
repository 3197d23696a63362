"""An array, a sparse matrix, a frame or a list of records, read some rows at a time."""

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import chain
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array

from skmeb._inputs import on_host
from skmeb._numerics.arrays import row_entries, slices
from skmeb._tables.batch import Batch
from skmeb._tables.cells import Cells
from skmeb._tables.census import Census
from skmeb._tables.containers import is_inexact, read_array, read_series
from skmeb._tables.earlier import as_kept
from skmeb._utils.frames import as_frame, column_names
from skmeb._utils.persistence import record
from skmeb._utils.typing import Indices

#: The entries in one stretch of a large table.
_STRETCH_ENTRIES = 1 << 22


@record
@dataclass(frozen=True)
class Layout:
    """The columns of the training table, with which later tables are lined up."""

    labels: list[Any] | None = None
    #: The training positions of the columns that are never read.
    ignored: list[int] = field(default_factory=list)
    #: In a model that was opened from an earlier format, the way in which some columns were kept.
    earlier: dict[int, str] = field(default_factory=dict)


class BaseTable:
    """What tables in memory and in Dask share. `labels` name the columns of a frame or records."""

    is_records = False

    def __init__(self, layout: Layout | None, labels: list[Any] | None, shape: Any) -> None:
        if 0 in shape:
            raise ValueError(f"X is empty, with shape {shape}. Pass at least one row and column.")
        self.layout = layout or Layout()
        self.labels = labels
        self.shape: tuple[int, int] = shape
        self._beside: dict[str, Cells] = {}

    def ignoring(self, columns: Collection[int]) -> Self:
        """Return the same rows, with these training columns as the ignored ones."""
        table = copy(self)
        table.layout = replace(self.layout, ignored=sorted(set(map(int, columns))))
        return table

    def beside(self, name: str) -> Cells | None:
        """Return an argument that came with the table, in the order of its rows."""
        return self._beside.get(name)

    def put_beside(self, name: str, cells: Cells) -> None:
        """Keep an argument that has one value for each row."""
        if len(cells.places) != self.shape[0]:
            raise ValueError(
                f"{name} has shape {cells.places.shape}, and X has {self.shape[0]} rows. Pass one "
                "for each row."
            )
        self._beside[name] = cells


class Table(BaseTable):
    """Rows in memory or in a memory map. Only those that are read are copied.

    Attributes
    ----------
    X : array-like, sparse matrix or frame
    order : ndarray of int or None
        Where each training column is in `X`, if they came in another order.
    row_entries : int
        How many numbers a typical row stores.
    """

    def __init__(self, X: Any, layout: Layout | None = None) -> None:
        self.X = X
        known = layout.labels if layout else None
        self.is_records = isinstance(X, list | tuple) and bool(X) and isinstance(X[0], Mapping)
        labels = _keys(X, known) if self.is_records else column_names(X)
        self._source: Any
        if self.is_records:
            self._source = _from_records(X, labels or [])
        else:
            self._source = _checked_array(X) if labels is None else as_frame(X)
        super().__init__(layout, labels, self._source.shape)
        self.order = _order(labels, known)
        self.row_entries = row_entries(self._source)

    def stretches(self) -> list[slice]:
        """Cut the rows into stretches that may be read at once."""
        return slices(self.shape[0], _STRETCH_ENTRIES // self.row_entries)

    def read(self, rows: slice | Indices) -> Batch:
        """Return some rows, with their columns in the order of the training table."""
        try:
            part = self._source[rows]
        except NotImplementedError:  # Arrow can slice all its types, but not pick from views
            return self.read(slice(None))[rows]
        if self.order is not None:
            part = part[:, self.order]
        return as_kept(_batch_of(part, self.layout.ignored), self.layout.earlier)

    def survey(self, rows: Indices, level_columns: list[int]) -> tuple[Batch, Census]:
        """Return some rows, and the census of all, which is not yet hashed."""
        if sparse.issparse(self._source) and not level_columns:  # nothing to count
            return self.read(rows), Census(self.shape[0], {}, 0)
        counted = [number for number in level_columns if number not in self.layout.ignored]
        parts = (Census.of(self.read(span), counted) for span in self.stretches())
        return self.read(rows), reduce(Census.plus, parts).without(self.layout.ignored)


def _batch_of(part: Any, ignored: list[int]) -> Batch:
    if sparse.issparse(part):
        matrix = sparse.csr_array(part, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return Batch(matrix, {}).without(ignored)
    if not isinstance(part, np.ndarray) and all(x.is_float() for x in set(part.schema.values())):
        part = part.to_numpy()
    kind = part.dtype.kind if type(part) is np.ndarray else "O"
    if kind in "bf" or (kind in "iu" and not is_inexact(part)):
        matrix = part if part.dtype == np.float32 else part.astype(np.float64, copy=False)
        return Batch(matrix, {}).without(ignored)
    is_array = isinstance(part, np.ndarray)
    read: Any = read_array if is_array else read_series
    columns = enumerate(part.T if is_array else part.iter_columns())
    gaps, skipped = np.full(len(part), np.nan), set(ignored)
    return Batch.of([gaps if k in skipped else read(each) for k, each in columns], len(part))


def _checked_array(X: Any) -> Any:
    if isinstance(X, list | tuple):
        # Left to itself, NumPy would make every cell a text as long as the longest.
        are_arrays = all(isinstance(row, np.ndarray) and row.dtype.kind not in "US" for row in X)
        X = np.asarray(X, dtype=None if are_arrays else object)
    if isinstance(X, np.ndarray) and X.ndim == 2 and X.size and X.dtype.kind not in "cV":
        return X if isinstance(X, np.ma.MaskedArray) else np.asarray(X)
    is_lazy = isinstance(nw.from_native(X, pass_through=True), nw.LazyFrame)
    if is_lazy or hasattr(X, "read_all"):
        raise ValueError(
            f"X is a lazy {type(X).__name__}. Pass its rows in memory: X.collect() for polars, "
            "X.df() for DuckDB, X.read_all() for an Arrow stream, or else "
            "narwhals.from_native(X).collect()."
        )
    options = {"dtype": None, "ensure_all_finite": False, "input_name": "X"}
    return check_array(on_host(X), accept_sparse="csr", **options)


def _keys(records: Any, known: list[Any] | None) -> list[Any]:
    """Return the columns of some records. A key that all of them lack is a column of gaps."""
    if not all(isinstance(each, Mapping) for each in records):
        raise ValueError("X mixes dicts with other rows. Pass a dict for every row.")
    keys = list(dict.fromkeys(chain.from_iterable(records)))
    if known is None:
        return keys
    if unknown := set(keys) - set(known):
        raise ValueError(
            f"The records of X have keys that the fit did not see: {sorted(map(str, unknown))}. "
            "Remove or rename them."
        )
    return known


def _from_records(records: Any, keys: list[Any]) -> Any:
    cells = (each.get(key) for each in records for key in keys)
    return np.fromiter(cells, object, len(records) * len(keys)).reshape(len(records), len(keys))


def _order(labels: list[Any] | None, known: list[Any] | None) -> Indices | None:
    if labels is None or known is None or labels == known or set(labels) != set(known):
        return None
    place_of = {label: place for place, label in enumerate(labels)}
    return np.array([place_of[label] for label in known]) if len(place_of) == len(known) else None

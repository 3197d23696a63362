"""An array, a sparse matrix, a frame or a list of records, read some rows at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from itertools import chain
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_polars_lazyframe
from scipy import sparse
from sklearn.utils.validation import check_array

from skmeb._ensemble.format_2.hashes import hashed
from skmeb._inputs import is_dask, on_host
from skmeb._numerics.arrays import row_entries, slices
from skmeb._tables.batch import Batch
from skmeb._tables.cells import Cells, is_inexact, read_array, read_series
from skmeb._tables.census import Census
from skmeb._utils.frames import as_frame, column_names, is_frame
from skmeb._utils.persistence import record
from skmeb._utils.typing import Indices

#: A large table is read in stretches of so many entries.
_STRETCH_ENTRIES = 1 << 22


@record
@dataclass(frozen=True)
class Layout:
    """The columns of the training table, with which later tables are lined up."""

    labels: list[Any] | None = None
    #: The columns whose texts a model of format 2 kept only as hashes.
    hashed_columns: list[int] = field(default_factory=list)


class Table:
    """Rows in memory or in a memory map. Only those that are read are copied.

    Attributes
    ----------
    X : array-like, sparse matrix or frame
    labels : list or None
        The columns' labels, for a frame or records.
    order : ndarray of int or None
        Where each training column is in `X`, if they came in another order.
    """

    def __init__(self, X: Any, layout: Layout | None = None) -> None:
        if is_polars_lazyframe(X):
            raise ValueError("X is a polars LazyFrame. Pass X.collect().")
        self.X = X
        self.layout = layout or Layout()
        self.is_records = isinstance(X, list | tuple) and bool(X) and isinstance(X[0], Mapping)
        self.labels = _keys(X, self.layout.labels) if self.is_records else column_names(X)
        self._source: Any
        if self.is_records:
            self._source = _from_records(X, self.labels or [])
        else:
            self._source = as_frame(X) if is_frame(X) else _checked_array(X)
        self.shape: tuple[int, int] = self._source.shape
        if 0 in self.shape:
            raise ValueError(
                f"X is empty, with shape {self.shape}. Pass at least one row and column."
            )
        self.order = _order(self.labels, self.layout.labels)
        #: How many numbers a typical row stores.
        self.row_entries = row_entries(self._source)

    def stretches(self) -> list[slice]:
        """Cut the rows into stretches that may be read at once."""
        return slices(self.shape[0], _STRETCH_ENTRIES // self.row_entries)

    def read(self, rows: slice | Indices) -> Batch:
        """Return some rows, with their columns in the order of the training table."""
        part = self._source[rows]
        if self.order is not None:
            part = part[:, self.order]
        batch = _batch_of(part)
        if not self.layout.hashed_columns:
            return batch
        codes = {number: hashed(batch.column(number)) for number in self.layout.hashed_columns}
        return Batch(batch.matrix, batch.cells | codes)

    def survey(self, rows: Indices, level_columns: list[int]) -> tuple[Batch, Census]:
        """Return some rows, and the census of all."""
        sample = self.read(rows)
        if not sample.cells and not level_columns:  # spares a large array a pass
            head = self.read(slice(0, Census.head_rows(self.row_entries)))
            return sample, Census.of(head, []).of_rows(self.shape[0])
        parts = (Census.of(self.read(span), level_columns) for span in self.stretches())
        return sample, reduce(Census.joined, parts)


def column_label(labels: Any, column: int) -> str:
    """Return "Column 3", or with `labels` "Column 'speed'"."""
    return f"Column {column}" if labels is None else f"Column {labels[column]!r}"


def one_column(name: str, values: Any, n_rows: int) -> Cells:
    """Read an argument that has one value for each row."""
    values = values.compute() if is_dask(values) else on_host(values)
    series = nw.from_native(values, series_only=True, pass_through=True)
    column: Any
    if isinstance(series, nw.Series):
        column, shape = read_series(series), series.shape
    else:
        array = (
            np.array(values, object) if isinstance(values, list | tuple) else np.asanyarray(values)
        )
        array = array[:, 0] if array.shape[1:] == (1,) else array
        column, shape = read_array(array.ravel()), array.shape
    if shape != (n_rows,):
        raise ValueError(
            f"{name} has shape {shape}, and X has {n_rows} rows. Pass one for each row."
        )
    return column if isinstance(column, Cells) else Cells.of(column)


def _batch_of(part: Any) -> Batch:
    if sparse.issparse(part):
        matrix = sparse.csr_array(part, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return Batch(matrix, {})
    if not isinstance(part, np.ndarray):
        if not all(dtype.is_float() for dtype in set(part.schema.values())):
            return Batch.of(list(map(read_series, part.iter_columns())), len(part))
        part = part.to_numpy()
    kind = part.dtype.kind if type(part) is np.ndarray else "O"
    if kind in "bf" or (kind in "iu" and not is_inexact(part)):
        return Batch(part if part.dtype == np.float32 else part.astype(np.float64, copy=False), {})
    return Batch.of(list(map(read_array, part.T)), len(part))


def _checked_array(X: Any) -> Any:
    if isinstance(X, list | tuple):
        # Left to itself, NumPy would make every cell a text as long as the longest.
        are_arrays = all(isinstance(row, np.ndarray) and row.dtype.kind not in "US" for row in X)
        X = np.asarray(X, dtype=None if are_arrays else object)
    if isinstance(X, np.ndarray) and X.ndim == 2 and X.size and X.dtype.kind not in "cV":
        return X if isinstance(X, np.ma.MaskedArray) else np.asarray(X)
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

"""Frames of any library, through narwhals."""

import sys
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import dependencies

from skmeb._utils.typing import Floats, Indices

is_dask_frame = dependencies.is_dask_dataframe
is_pandas_frame = dependencies.is_pandas_like_dataframe


def is_frame(X: Any) -> bool:
    """Tell whether `X` is a frame in memory."""
    return type(X) is not np.ndarray and (dependencies.is_into_dataframe(X) or _is_record_batch(X))


def _is_record_batch(X: Any) -> bool:
    return isinstance(X, getattr(sys.modules.get("pyarrow"), "RecordBatch", ()))


def as_frame(X: Any) -> nw.DataFrame[Any]:
    """Wrap a frame in memory, whose columns are then taken by position."""
    if is_pandas_frame(X) and not X.columns.is_unique:  # which narwhals refuses
        X = X.set_axis(range(X.shape[1]), axis=1)
    elif _is_record_batch(X):
        X = sys.modules["pyarrow"].Table.from_batches([X])
    return nw.from_native(X, eager_only=True)


def column_names(X: Any) -> list[Any] | None:
    """Return the labels of a frame's columns, or None for anything else."""
    if is_pandas_frame(X) or is_dask_frame(X):
        return list(X.columns)
    return as_frame(X).columns if is_frame(X) else None


def matrix_like(X: Any, matrix: Floats, index: Any = None) -> Any:
    """Return `matrix` as a frame with the library and the columns of the frame `X`."""
    if is_pandas_frame(X):
        return X._constructor(matrix, index=index, columns=X.columns)
    frame = as_frame(X)
    return nw.from_numpy(matrix, frame.columns, backend=frame.implementation).to_native()


def columns_like(X: Any, columns: dict[str, Any], rows: Indices | None = None) -> Any:
    """Return arrays as a frame with the library and the index of the frame `X`.

    `rows` are the positions in `X` that the result's rows stand for, by default all. Only pandas
    has columns of mixed objects. Elsewhere they become texts, which any file can hold.
    """
    X = nw.to_native(X, pass_through=True)
    if is_pandas_frame(X):
        series = {k: X._constructor_sliced(x, dtype=x.dtype) for k, x in columns.items()}
        return X._constructor(series).set_axis(X.index if rows is None else X.index.take(rows))
    backend = as_frame(X).implementation
    typed = []
    for name, values in columns.items():
        if values.dtype != object:
            typed.append(nw.new_series(name, values, backend=backend))
        else:
            typed.append(
                nw.new_series(name, list(map(as_text, values)), nw.String, backend=backend)
            )
    return nw.from_dict({each.name: each for each in typed}).to_native()


def as_text(value: Any) -> str | None:
    """Return a text that UTF-8 can hold, with a tuple's items joined by commas."""
    text = ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return None if value is None else text.encode(errors="backslashreplace").decode()


def row_labels(X: Any) -> Any:
    """Return the index of a frame that has one, or None."""
    return X.index if is_pandas_frame(X) else None

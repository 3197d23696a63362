"""Turn what a caller passes into a row source or shapes, labels and weights.

Finiteness is not tested here: the first scan does that at no extra cost.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from skmeb._rows.base import Rows
from skmeb._rows.blocks import ConvertedRows
from skmeb._rows.device_rows import DeviceRows, is_on_device, to_host
from skmeb._rows.memory import DenseRows, converted, is_scannable
from skmeb._typing import Column, Floats, Matrix
from skmeb.shapes import Points, Shapes

Data = Rows | Shapes


def read(X: Any, estimator: Any = None, *, reset: bool = True) -> Data:
    """Return `X` as rows or shapes, and record or check its features on `estimator`."""
    if isinstance(X, Points):
        X = X.X
    data = _wrap(X, estimator)
    if data.shape[0] == 0 or data.shape[1] == 0:
        raise ValueError(f"X is empty, with shape {data.shape}. Pass at least one row and column.")
    if estimator is not None:
        note_features(estimator, X, data.shape[1], reset)
    return data


def _wrap(X: Any, estimator: Any) -> Data:
    if isinstance(X, Shapes):
        return X
    if type(X) in (np.ndarray, np.memmap) and X.ndim == 2 and X.size and X.dtype.kind in "biuf":
        if is_scannable(X):
            return DenseRows(np.asarray(X))
        return ConvertedRows(np.asarray(X)) if isinstance(X, np.memmap) else converted(X)
    if is_dask(X):
        from skmeb._rows.dask_rows import DaskRows

        return DaskRows(_as_table(_dask_array(X)))
    if is_on_device(X):
        return DeviceRows(_as_table(X))
    if isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X):
        raise ValueError("Input X has masked entries. Drop those rows, or fill them in.")
    dtype = [np.float64, np.float32]
    options = {"ensure_all_finite": False, "estimator": estimator, "input_name": "X"}
    return converted(check_array(X, accept_sparse="csr", dtype=dtype, **options))


def _as_table(X: Any) -> Any:
    if X.ndim != 2:
        raise ValueError(f"Expected a 2D array with one point a row, got {X.ndim}D. Reshape it.")
    if "complex" in str(X.dtype):
        raise ValueError("Complex data not supported. Pass real and imaginary parts as columns.")
    return X


def _header(X: Any, n_features: int) -> Any:
    """Return something with the columns of `X` that scikit-learn can look at cheaply."""
    if is_dask(X) and hasattr(X, "columns"):
        return X.columns.to_frame().T
    is_foreign = isinstance(X, Shapes) or is_dask(X) or is_on_device(X)
    return np.broadcast_to(0.0, (1, n_features)) if is_foreign else X


def note_features(estimator: Any, X: Any, n_features: int, reset: bool) -> None:
    """Record the number and the names of the columns on `estimator`, or check them."""
    X = _header(X, n_features)
    if reset and type(X) is np.ndarray:  # scikit-learn's check would cost as much as a small fit
        estimator.n_features_in_ = X.shape[1]
    else:
        validate_data(estimator, X, reset=reset, skip_check_array=True)


def is_dask(values: Any) -> bool:
    """Tell whether `values` is a Dask collection, without importing Dask."""
    return hasattr(type(values), "__dask_graph__") and not hasattr(type(values), "to_masked_array")


def _dask_array(values: Any) -> Any:
    return values.to_dask_array() if hasattr(values, "to_dask_array") else values


def apply(function: Callable[[Data], Any], X: Any, estimator: Any) -> Any:
    """Return a fitted estimator's `function` of `X`: lazy for Dask, and on `X`'s device."""
    if is_dask(X):
        from skmeb._rows.dask_rows import map_rows

        table = _as_table(_dask_array(X))
        note_features(estimator, X, table.shape[1], reset=False)
        return map_rows(function, table)
    data = read(X, estimator, reset=False)
    return data.send(function(data)) if isinstance(data, DeviceRows) else function(data)


def gather(data: Data) -> Matrix:
    """Return all rows as a finite matrix, for a kernel."""
    if isinstance(data, Shapes):
        raise ValueError(
            "Shapes have no image under a kernel. "
            "Use SoftSIB or HardMarginSVM with kernel='linear'."
        )
    X = data.gather()
    with np.errstate(all="ignore"):
        suspect = not np.isfinite((X.data if sparse.issparse(X) else X).sum())
    if suspect:
        data.distances(np.zeros(data.shape[1]))  # raises, and names the cause
    return X


def read_weights(sample_weight: Any, data: Data) -> Column:
    """Return non-negative float weights that are not all zero, or None."""
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(data.shape[0], float(sample_weight))
    if not is_dask(sample_weight):
        options = {"ensure_2d": False, "dtype": np.float64, "input_name": "sample_weight"}
        sample_weight = check_array(on_host(sample_weight), order="C", **options)
    weights = _column("sample_weight", sample_weight, data).astype(np.float64)
    with np.errstate(over="ignore"):
        least, total = float(weights.min()), float(weights.sum())
    if not np.isfinite(total):
        raise ValueError("sample_weight must be finite, with a finite sum. Rescale it.")
    if least < 0:
        raise ValueError("Negative values in sample_weight. Use 0 to leave a row out.")
    if total == 0:
        raise ValueError("Every sample_weight is zero. Give at least one row a positive weight.")
    return weights


def read_labels(y: Any, data: Data, estimator: Any) -> tuple[Column, Any]:
    """Return the labels, and their sorted distinct values."""
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    if not is_dask(y):
        if type(y) is not np.ndarray or y.ndim != 1:  # the check costs a tenth of a quick fit
            y = column_or_1d(on_host(y), warn=True)
        if y.dtype.kind not in "biuU":
            check_classification_targets(
                check_array(y, ensure_2d=False, dtype=None, input_name="y")
            )
    labels = _column("y", y, data)
    classes = np.asarray(np.unique(labels))
    if is_dask(y):
        check_classification_targets(
            classes[:2] if classes.dtype.kind != "f" else classes.repeat(2)
        )
    return labels, classes


def like(X: Any, points: Floats) -> Any:
    """Return points in the container of `X`, which a pipeline's first step may expect."""
    if sparse.issparse(X):
        return sparse.csr_array(points)
    if hasattr(X, "iloc"):
        return type(_header(X, points.shape[1]))(points, columns=X.columns)
    if hasattr(X, "schema"):
        return type(X)(dict(zip(X.columns, points.T, strict=True)))
    return points


def on_host(values: Any) -> Any:
    """Return an array from its device; anything else as it is."""
    return to_host(values) if is_on_device(values) else values


def _column(name: str, values: Any, data: Data) -> Column:
    values, n = _dask_array(values), data.shape[0]
    if values.ndim == 1 and (values.shape[0] == n or np.isnan(values.shape[0])):
        values = data.column(values) if isinstance(data, Rows) else np.asarray(values)
    if values.shape != (n,):
        raise ValueError(
            f"Found input variables with inconsistent numbers of samples: {name} has shape "
            f"{values.shape}, and X has {n} rows. Pass one value for each row."
        )
    return values

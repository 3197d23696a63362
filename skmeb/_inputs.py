"""Turn what a caller passes into a row source or shapes, labels and weights.

Finiteness is not tested here: the first scan does that at no extra cost.
"""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from skmeb._problems.intersecting import Intersecting
from skmeb._rows.base import Rows
from skmeb._rows.blocks import ConvertedRows
from skmeb._rows.columns import check_complete, unmasked
from skmeb._rows.device import DeviceRows, is_on_device, keeps_float64, to_device, to_host
from skmeb._rows.entries import as_numbers
from skmeb._rows.geometries import holds_geometry, members, vertices
from skmeb._rows.memory import DenseRows, converted, is_scannable
from skmeb._rows.point_sets import without_middle_axis
from skmeb._solvers import registry
from skmeb._utils.frames import column_names, is_dask_frame, is_frame, matrix_like
from skmeb._utils.typing import Column, Floats, Matrix
from skmeb.shapes import Points, Polytopes, Shapes

Data = Rows | Shapes


def read(
    X: Any,
    estimator: Any = None,
    *,
    reset: bool = True,
    source: str = "X",
    columns: dict[str, Any] | None = None,
) -> Data:
    """Return `X` as rows or shapes, and record or check its features on `estimator`.

    Messages call it `source`. A caller that will read several `columns`, such as "y" and
    "sample_weight", passes them all by name, so that Dask computes them together with the rows.
    """
    if isinstance(X, Points):
        X = X.X
    X = plain(X)
    data = _wrap(X, estimator, source, columns or {})
    if data.shape[0] == 0 or data.shape[1] == 0:
        raise ValueError(
            f"{source} is empty, with shape {data.shape}. Pass at least one row and column."
        )
    if isinstance(data, Rows):
        data.source = source
        data.names = column_names(X)
    if estimator is not None:
        note_features(estimator, X, data.shape[1], reset)
    return data


def read_to_touch(
    X: Any, solver: Any, estimator: Any = None, *, source: str = "X", is_soft: bool = False
) -> Data:
    """Read what an intersecting ball must touch, with the solvers that such a ball has.

    For rows the hard ball is the enclosing one, but the SIB paper's solver still takes shapes.
    """
    data = read(X, estimator, source=source)
    is_exact = registry.find(Intersecting, solver).name == "active-set"
    return data if is_exact or is_soft or isinstance(data, Shapes) else Points(gather(data))


def read_places(X: Any) -> Floats:
    """Return finite rows in memory, which stand for longitudes and latitudes."""
    X = plain(X)
    data = read(without_middle_axis(X) if type(X) is np.ndarray else X)
    if isinstance(data, Shapes):
        raise ValueError("geographic=True takes points, not shapes. Pass their vertices.")
    rows = gather(data)
    return np.asarray(rows.toarray() if sparse.issparse(rows) else rows, dtype=np.float64)


def as_points(X: Any, source: str) -> Any:
    """Return the vertices of geometries, and anything else as `plain` does."""
    is_foreign = not isinstance(X, Shapes) and holds_geometry(X)
    return vertices(X, source) if is_foreign else plain(X)


def as_hulls(X: Any) -> Any:
    """Return geometries as a polytope for each, and anything else as it is."""
    if isinstance(X, Shapes) or not holds_geometry(X):
        return X
    geometries = members(X) or [X]
    parts = [vertices(each, f"Shape {index}") for index, each in enumerate(geometries)]
    return Polytopes(parts)


def plain(X: Any) -> Any:
    """View a subclass of ndarray as an ndarray, unless entries are masked or it maps a file."""
    if type(X) is np.ndarray or not isinstance(X, np.ndarray):
        return X
    is_masked = isinstance(X, np.ma.MaskedArray) and (X.dtype.names or np.ma.is_masked(X))
    return X if is_masked or isinstance(X, np.memmap) else np.asarray(X)


def _wrap(X: Any, estimator: Any, source: str, columns: dict[str, Any]) -> Data:
    if isinstance(X, Shapes):
        return X
    if type(X) in (np.ndarray, np.memmap) and X.ndim == 2 and X.size and X.dtype.kind in "biuf":
        if is_scannable(X):
            return DenseRows(np.asarray(X))
        return ConvertedRows(np.asarray(X)) if isinstance(X, np.memmap) else converted(X)
    if is_dask(X):
        from skmeb._rows.lazy.rows import DaskRows

        flat = {name: _flat(each) for name, each in columns.items() if is_dask(each)}
        lazy = {name: each for name, each in flat.items() if each.ndim == 1}
        return DaskRows(_as_table(X), lazy, source)
    if is_on_device(X):
        return DeviceRows(_as_table(X)) if keeps_float64(X) else converted(to_host(_as_table(X)))
    dtype = [np.float64, np.float32]
    options = {"ensure_all_finite": False, "estimator": estimator, "input_name": source}
    convert = partial(check_array, accept_sparse="csr", dtype=dtype, **options)
    return converted(as_numbers(X, convert, source))


def _as_table(X: Any) -> Any:
    if X.ndim != 2:
        raise ValueError(f"Expected a 2D array with one point a row, got {X.ndim}D. Reshape it.")
    if any("complex" in str(dtype) for dtype in (X.dtypes if is_dask_frame(X) else [X.dtype])):
        raise ValueError("Complex data not supported. Pass real and imaginary parts as columns.")
    return X


def _header(X: Any, n_features: int) -> Any:
    """Return something with the columns of `X` that scikit-learn can look at cheaply."""
    if is_dask_frame(X):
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


def apply(function: Callable[[Data], Any], X: Any, estimator: Any) -> Any:
    """Return a fitted estimator's `function` of `X`: lazy for Dask, and on `X`'s device."""
    if is_dask(X):
        from skmeb._rows.lazy.rows import map_rows, width

        note_features(estimator, X, width(_as_table(X)), reset=False)
        return map_rows(function, X, _empty_result(function, estimator))
    result = function(read(X, estimator, reset=False))
    return to_device(result, X) if is_on_device(X) else result


def _empty_result(function: Callable[[Data], Any], estimator: Any) -> Any:
    """Return a prediction for no rows. A made-up row would not do: a kernel may refuse it."""
    classes = getattr(estimator, "classes_", np.array([-1, 1]))
    if function.__name__ == "_labels":
        return classes[:0]
    return np.empty((0, len(classes)) if len(classes) > 2 else 0)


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
        check = partial(check_array, order="C", **options)
        sample_weight = _checked("sample_weight", sample_weight, check)
    weights = read_column("sample_weight", sample_weight, data).astype(np.float64)
    with np.errstate(over="ignore"):
        least = float(weights.min())
        total = float(weights.sum())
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
        y = _checked("y", y, _as_labels)
    labels = read_column("y", y, data)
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
    X = _header(X, points.shape[1])
    return matrix_like(X, points) if is_frame(X) else points


def on_host(values: Any) -> Any:
    """Return an array from its device; anything else as it is."""
    return to_host(values) if is_on_device(values) else values


def read_column(name: str, values: Any, data: Data) -> Column:
    """Return one value for each row, in the order of the rows of `data`."""
    n = data.shape[0]
    if is_dask(values):
        values = _flat(values)
    if is_dask(values) and values.ndim == 1 and not is_dask(getattr(data, "X", None)):
        from skmeb._rows.lazy.columns import stored

        values = stored(name, values).compute()
    if values.ndim == 1 and (is_dask(values) or len(values) == n):
        values = data.column(values, name) if isinstance(data, Rows) else np.asarray(values)
    if values.ndim != 1 or len(values) != n:
        raise ValueError(
            f"Found input variables with inconsistent numbers of samples: {name} has shape "
            f"{values.shape}, and X has {n} rows. Pass one value for each row."
        )
    return values


def in_row_order(name: str, values: Any, data: Data) -> Any:
    """Return a column of any kind as a NumPy array in the order of the rows, or None for None."""
    if values is None:
        return None
    if not is_dask(values):
        values = _checked(name, values, column_or_1d)
    return np.asarray(read_column(name, values, data))


def _flat(values: Any) -> Any:
    """Return a lazy table of one column as that column, and anything else as it is."""
    if values.ndim != 2 or values.shape[1] != 1:
        return values
    return values[values.columns[0]] if is_dask_frame(values) else values[:, 0]


def _checked(name: str, values: Any, check: Callable[[Any], Any]) -> Any:
    """Return `check(values)`, for a column in memory. Name the row if a value is missing."""
    values = unmasked(name, on_host(values))
    try:
        return check(values)
    except (TypeError, ValueError):
        check_complete(name, values)
        raise


def _as_labels(y: Any) -> Any:
    if type(y) is not np.ndarray or y.ndim != 1:  # the check costs a tenth of a quick fit
        y = column_or_1d(y, warn=True)
    if y.dtype.kind not in "biuU":
        check_classification_targets(check_array(y, ensure_2d=False, dtype=None, input_name="y"))
    return y

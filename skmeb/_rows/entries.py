"""Find the entry that makes a table unusable, and say where it is and what to do about it.

The searches run only after a scan or a conversion has failed, so clean input never pays for them.
"""

import datetime
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmeb._numerics.arrays import slices
from skmeb._utils.frames import as_frame, column_names, is_frame, is_pandas_frame

#: What NumPy makes of NaT when it converts times to numbers.
_NAT_AS_NUMBER = float(np.iinfo(np.int64).min)
_SEARCHED_ENTRIES = 1 << 20
_TIME_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)

_ENSEMBLE = "To detect outliers in such a table as it is, use BallEnsemble."
_IMPUTE = "Drop those rows, or fill them in with an imputer such as sklearn.impute.SimpleImputer."
_REMEDIES = {
    "NaN": f"{_IMPUTE} {_ENSEMBLE}",
    "NaT": f"Drop those rows, or fill in the missing times. {_ENSEMBLE}",
    "infinity": "Drop those rows, or clip their values.",
    "masked entries": "Drop those rows, or fill them in.",
    "dates or times": f"Drop the column, or convert it to numbers such as seconds. {_ENSEMBLE}",
    "text": (
        "Drop the column, or encode it, as with sklearn.preprocessing.OneHotEncoder. " + _ENSEMBLE
    ),
}


class Entry(NamedTuple):
    """The position of an entry that is not a finite number, and what it is instead."""

    row: int
    column: int
    kind: str

    def error(self, names: Any = None, source: str = "X", block: int | None = None) -> "EntryError":
        """Return the error, given the columns' `names`, and the `block` that the row counts in."""
        column = self.column if names is None else list(names)[self.column]
        within = "" if block is None else f" of partition {block}"
        error = EntryError(
            f"Input {source} contains {self.kind} in column {column!r}, first in row "
            f"{self.row}{within}. {_REMEDIES[self.kind]}"
        )
        error.entry = self
        return error

    def after(self, n_rows: int) -> "Entry":
        """Return the entry as it is numbered when `n_rows` rows come before its block."""
        return self._replace(row=self.row + int(n_rows))


class EntryError(ValueError, TypeError):
    """An entry is not a finite number. NumPy raises either base class, depending on the entry."""

    entry: Entry


def first_not_finite(X: Any) -> Entry | None:
    """Return the first NaN or infinity of a numeric array or CSR matrix, in the order of rows."""
    if sparse.issparse(X):
        for stored in np.flatnonzero(~np.isfinite(X.data))[:1]:
            row = np.searchsorted(X.indptr, stored, side="right") - 1
            return Entry(int(row), int(X.indices[stored]), not_finite_kind(X.data[stored]))
        return None
    for span in slices(X.shape[0], _SEARCHED_ENTRIES // X.shape[1]):
        for row, column in np.argwhere(~np.isfinite(X[span]))[:1].tolist():
            return Entry(row, column, not_finite_kind(X[span][row, column])).after(span.start)
    return None


def not_finite_kind(value: float) -> str:
    """Return the word for a number that is not finite."""
    return "NaN" if np.isnan(value) else "infinity"


def as_numbers(X: Any, convert: Callable[[Any], Any], source: str = "X") -> Any:
    """Return `convert(X)`. Name the entry that it fails on, or would misread: masked, or NaT."""
    if np.ma.isMaskedArray(X) and X.ndim == 2 and np.ma.is_masked(X):
        row, column = np.argwhere(X.mask)[0].tolist()
        raise Entry(row, column, "masked entries").error(source=source)
    try:
        numbers = convert(X)
    except (TypeError, ValueError) as error:
        if (entry := _first(X, _first_not_numeric)) is None:
            raise
        raise entry.error(column_names(X), source) from error
    suspect = _may_hold_times(X) and (numbers == _NAT_AS_NUMBER).any()
    if suspect and (entry := _first(X, _first_missing_time)) is not None:
        raise entry.error(column_names(X), source)
    return numbers


def _may_hold_times(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return True
    if is_frame(X) and not is_pandas_frame(X):
        return any(dtype.is_temporal() for dtype in as_frame(X).schema.values())
    dtypes = X.dtypes if is_frame(X) else [getattr(X, "dtype", None)]
    return any(getattr(dtype, "kind", "f") in "mMO" for dtype in dtypes)


def _first(X: Any, search: Callable[[Any], tuple[int, str] | None]) -> Entry | None:
    found = enumerate(map(search, _columns(X)))
    return min((Entry(hit[0], column, hit[1]) for column, hit in found if hit), default=None)


def _columns(X: Any) -> Iterator[Any]:
    if (names := column_names(X)) is not None:
        for position, name in enumerate(names):
            column = X.iloc[:, position] if is_pandas_frame(X) else X[name]
            # NumPy alone would read a nullable column's NA as NaN, which the whole frame does not.
            is_nullable = hasattr(getattr(column, "dtype", None), "na_value")
            yield np.asarray(column, dtype=object if is_nullable else None)
        return
    if isinstance(X, list | tuple):
        # As objects, entry by entry: else one string turns all to text, and NaT turns to None.
        X = np.array([list(row) if getattr(row, "ndim", 0) else row for row in X], dtype=object)
    table = np.asarray(X)
    if table.ndim == 2:
        yield from table.T


def _first_not_numeric(values: Any) -> tuple[int, str] | None:
    if values.dtype.kind in "biufc":
        return None
    for row, value in enumerate(values):
        if (kind := _kind(value)) is not None:
            return row, kind
    return None


def _kind(value: Any) -> str | None:
    # pandas is no dependency, so its scalars are known by their names.
    type_name = type(value).__name__
    if isinstance(value, _TIME_TYPES) or type_name == "Period":
        return "dates or times"
    if isinstance(value, str | bytes):
        try:
            float(value)
        except ValueError:
            return "text"
    return "NaN" if type_name == "NAType" else None


def _first_missing_time(values: Any) -> tuple[int, str] | None:
    if values.dtype.kind not in "mMO":
        return None
    for row in np.flatnonzero(values != values).tolist():  # NaT differs from itself, as NaN does
        if isinstance(values[row], _TIME_TYPES):
            return row, "NaT"
    return None

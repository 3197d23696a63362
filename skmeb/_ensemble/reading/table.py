"""An array, a sparse matrix or a frame, read some rows at a time as a matrix of numbers."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array

from skmeb._ensemble.reading.values import (
    DATES,
    LEAST_HASH,
    NUMBERS,
    TEXT,
    UnusableValue,
    is_category,
    read_column,
)
from skmeb._inputs import on_host
from skmeb._numerics.arrays import dense, row_entries
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Indices, Matrix


@record
@dataclass(frozen=True)
class Schema:
    """What each column holds.

    Attributes
    ----------
    kinds : list of str or None
        A kind of `values`, or None while a column has shown only gaps.
    has_category_type : ndarray of bool
        Whether it came with the categorical type of pandas.
    """

    kinds: list[str | None]
    has_category_type: Flags

    @classmethod
    def of_numbers(cls, n_columns: int) -> "Schema":
        """Return the schema of a numeric array."""
        return cls([NUMBERS] * n_columns, np.zeros(n_columns, dtype=bool))

    def joined(self, later: "Schema", names: Any) -> "Schema":
        """Return the schema of these rows and `later` ones, whose kinds must agree."""
        if later.kinds == self.kinds:
            return self
        for column, (kind, other) in enumerate(zip(self.kinds, later.kinds, strict=True)):
            if kind and other and kind != other:
                raise ValueError(
                    f"{column_label(names, column)} of X holds {other}, where earlier rows held "
                    f"{kind}. Convert it to {kind}."
                )
        kinds = [kind or other for kind, other in zip(self.kinds, later.kinds, strict=True)]
        return replace(self, kinds=kinds)

    def with_spelled_dates(self, rows: Matrix) -> "Schema":
        """Return the schema in which a text column that mostly spells dates is one of dates."""
        kinds = list(self.kinds)
        for column in np.flatnonzero(self.holds(TEXT)):
            codes = dense(rows[:, [column]])
            if np.count_nonzero(codes < LEAST_HASH) > np.count_nonzero(codes >= LEAST_HASH):
                kinds[column] = DATES
        return replace(self, kinds=kinds)

    def holds(self, kind: str) -> Flags:
        """Tell which columns are of this kind."""
        return np.array([own == kind for own in self.kinds])

    def categorical(self, chosen: Any, names: Any) -> Flags:
        """Tell which columns are categories, given the parameter `categorical_features`."""
        if isinstance(chosen, str) and chosen == "from_dtype":
            return self.holds(TEXT) | self.has_category_type
        mask = self.holds(TEXT)
        if chosen is not None:
            mask[_chosen_columns(chosen, names, len(mask))] = True
        return mask


class UnusableColumnError(ValueError, TypeError):
    """A column's values cannot be read. scikit-learn raises either type for that."""


class Table:
    """Rows in memory or in a memory map. Only those that are read are copied.

    Attributes
    ----------
    X : array, CSR matrix or frame
    names : sequence or None
        The columns' labels, for a frame.
    """

    def __init__(self, X: Any) -> None:
        if type(X).__name__ == "LazyFrame":
            raise ValueError("X is a polars LazyFrame. Pass X.collect().")
        if hasattr(X, "column_names") and hasattr(X, "to_pandas"):
            raise ValueError("X is an Arrow table. Pass X.to_pandas().")
        is_frame = hasattr(X, "columns") and (hasattr(X, "iloc") or hasattr(X, "schema"))
        self.names = X.columns if is_frame else None
        self.X = X if is_frame else _checked_array(X)
        self.shape: tuple[int, int] = self.X.shape
        if 0 in self.shape:
            raise ValueError(f"X is empty, with shape {X.shape}. Pass at least one row and column.")

    @property
    def row_entries(self) -> int:
        """How many numbers a typical row stores."""
        return row_entries(self.X)

    def read(self, rows: slice | Indices, first_row: int = 0) -> tuple[Matrix, Schema]:
        """Return some rows as a float array or a CSR array, with NaN for a gap.

        `first_row` is the number, for messages, of this table's first row.
        """
        part = self.X.iloc[rows] if hasattr(self.X, "iloc") else self.X[rows]
        if sparse.issparse(part):
            matrix = sparse.csr_array(part, dtype=np.float64, copy=True)
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
            schema = Schema.of_numbers(self.shape[1])
        elif _is_plain(part):
            matrix, schema = _from_numbers(np.asarray(part))
        else:
            matrix, schema = self._by_column(part, rows, first_row)
        infinite = np.isinf(matrix.data if sparse.issparse(matrix) else matrix)
        if infinite.any():
            places, columns = (abs(matrix) == np.inf).nonzero()
            remedy = "Replace it with NaN, which stands for a gap, or with a finite number."
            fault = UnusableValue("contains infinity", remedy, places[0])
            self._refuse(fault, columns[0], rows, first_row)
        return matrix, schema

    def _by_column(self, part: Any, rows: slice | Indices, first_row: int) -> tuple[Matrix, Schema]:
        matrix = np.empty(part.shape)
        kinds: list[str | None] = []
        has_category_type = []
        for place, column in enumerate(_columns_of(part)):
            try:
                matrix[:, place], kind = read_column(column)
            except UnusableValue as fault:
                self._refuse(fault, place, rows, first_row)
            kinds.append(kind)
            has_category_type.append(is_category(column))
        return matrix, Schema(kinds, np.array(has_category_type))

    def _refuse(
        self, fault: UnusableValue, column: int, rows: slice | Indices, first_row: int
    ) -> NoReturn:
        cause, remedy, place = fault.args
        row = first_row + (rows.start + place if isinstance(rows, slice) else rows[place])
        message = f"{column_label(self.names, column)} of X {cause}, first in row {row}. {remedy}"
        raise UnusableColumnError(message) from None


def column_label(names: Any, column: int) -> str:
    """Return "Column 3", or with `names` "Column 'speed'"."""
    return f"Column {column}" if names is None else f"Column {list(names)[column]!r}"


def _checked_array(X: Any) -> Any:
    if isinstance(X, list | tuple):
        # NumPy would turn the numbers beside a text into text too.
        guessed = np.asarray(X)
        X = np.asarray(X, dtype=object) if guessed.dtype.kind in "US" else guessed
    if isinstance(X, np.ndarray) and X.ndim == 2 and X.size and X.dtype.kind not in "cV":
        return X if isinstance(X, np.ma.MaskedArray) else np.asarray(X)
    options = {"dtype": None, "ensure_all_finite": False, "input_name": "X"}
    return check_array(on_host(X), accept_sparse="csr", **options)


def _is_plain(part: Any) -> bool:
    """Tell whether NumPy can convert all columns at once."""
    if hasattr(part, "iloc"):
        return all(isinstance(each, np.dtype) and each.kind in "iuf" for each in set(part.dtypes))
    return type(part) is np.ndarray and part.dtype.kind in "biuf"


def _from_numbers(values: Any) -> tuple[Matrix, Schema]:
    matrix = values if values.dtype == np.float32 else values.astype(np.float64, copy=False)
    schema = Schema.of_numbers(matrix.shape[1])
    unsure = np.flatnonzero(np.isnan(matrix[0]))
    for column in unsure[np.isnan(matrix[:, unsure]).all(axis=0)]:
        schema.kinds[column] = None
    return matrix, schema


def _columns_of(part: Any) -> list[Any]:
    if isinstance(part, np.ndarray):
        return list(part.T)
    return [column for _, column in part.items()] if hasattr(part, "iloc") else part.get_columns()


def _chosen_columns(chosen: Any, names: Any, n_columns: int) -> Indices:
    listed = np.asarray(chosen)
    if listed.shape == (0,):
        return np.empty(0, dtype=np.intp)
    if listed.shape == (n_columns,) and listed.dtype.kind == "b":
        return np.flatnonzero(listed)
    is_numbered = listed.ndim == 1 and listed.dtype.kind in "iu"
    if is_numbered and listed.min() >= 0 and listed.max() < n_columns:
        return listed
    if listed.ndim == 1 and listed.dtype.kind in "UO":
        known = [] if names is None else list(names)
        for name in listed.tolist():
            if name not in known:
                raise ValueError(
                    f"categorical_features names {name!r}, which is not a column of X. Pass a "
                    "frame that has it, or give column numbers."
                )
        return np.array([known.index(name) for name in listed.tolist()])
    raise ValueError(
        "categorical_features must be 'from_dtype', None, a list of column names, a list of column "
        f"numbers below {n_columns}, or a mask of {n_columns} booleans; got {chosen!r}."
    )

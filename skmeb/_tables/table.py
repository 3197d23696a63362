"""Open any container as a table, and name its columns and cells in messages."""

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from skmeb._inputs import is_dask, note_features
from skmeb._tables.beside import read_beside
from skmeb._tables.cells import OBJECT_MARK
from skmeb._tables.memory import Layout, Table

if TYPE_CHECKING:
    from skmeb._tables.lazy import LazyTable

__all__ = ["Layout", "Table", "column_label", "note_columns", "plain_text", "table_of"]

#: The characters of a cell or a name that a sentence shows.
_MAX_LENGTH = 40


def table_of(
    X: Any, layout: Layout | None = None, beside: dict[str, Any] | None = None
) -> "Table | LazyTable":
    """Return the table of `X`. Those values of `beside` that are not None stay on their rows."""
    given = {name: values for name, values in (beside or {}).items() if values is not None}
    if is_dask(X) or any(map(is_dask, given.values())):
        from skmeb._tables import lazy
    if is_dask(X):
        return lazy.LazyTable(X, layout, given)
    table = Table(X, layout)
    for name, values in given.items():
        table.put_beside(name, (lazy.computed if is_dask(values) else read_beside)(name, values))
    return table


def note_columns(estimator: Any, X: Any, table: Any, reset: bool) -> None:
    """Record or check the columns of `X`, as scikit-learn does. It does not know records."""
    width = table.shape[1]
    if not table.is_records:
        note_features(estimator, X, width, reset)
    elif reset:
        estimator.n_features_in_ = width
        if all(isinstance(label, str) for label in table.labels):
            estimator.feature_names_in_ = np.array(table.labels, dtype=object)
    elif table.layout.labels is None:
        note_features(estimator, np.empty((1, width)), width, reset)


def column_label(labels: Any, column: int) -> str:
    """Return "Column 3", or with `labels` "Column 'speed'"."""
    return f"Column {column}" if labels is None else f"Column {labels[column]!r}"


def plain_text(value: Any, digits: int = 7) -> str:
    """Return a cell as one short line, without control characters. Numbers show `digits`."""
    if value is None:
        return "missing"
    if isinstance(value, float):
        whole_digits = len(f"{value:.0f}") if abs(value) < 1e15 else 0
        return f"{value:.{min(max(digits, whole_digits + 3), 16)}g}"
    if isinstance(value, datetime.datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        size = abs(value.total_seconds())
        whole = datetime.timedelta(seconds=round(size) if size > 60 else size)
        return "-" * (value.days < 0) + str(whole).removesuffix(", 0:00:00")
    text = str(value).replace(OBJECT_MARK, "a ")[: 10 * _MAX_LENGTH]
    text = " ".join("".join(x if x.isprintable() else " " for x in text).split()) or "blank"
    return text if len(text) <= _MAX_LENGTH else text[: _MAX_LENGTH - 1] + "…"

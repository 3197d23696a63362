"""Open any container as a table, with the arguments that have one value for each of its rows."""

from typing import TYPE_CHECKING, Any

from skmeb._inputs import is_dask
from skmeb._tables.beside import read_beside
from skmeb._tables.memory import Layout, Table

if TYPE_CHECKING:
    from skmeb._tables.lazy import LazyTable

__all__ = ["Layout", "Table", "column_label", "table_of"]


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


def column_label(labels: Any, column: int) -> str:
    """Return "Column 3", or with `labels` "Column 'speed'"."""
    return f"Column {column}" if labels is None else f"Column {labels[column]!r}"

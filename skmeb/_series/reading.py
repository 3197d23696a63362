"""Read a table as series: which columns are times, names and measurements, and the rows of each."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import dependencies
from scipy import sparse

from skmeb._inputs import is_dask
from skmeb._series.model import Rows
from skmeb._tables.batch import Batch
from skmeb._tables.cells import Cells
from skmeb._tables.containers import read_series
from skmeb._tables.schema import column_number
from skmeb._tables.spellings.reader import Reader, resemblance
from skmeb._tables.table import Layout, Table, column_label
from skmeb._utils.frames import is_dask_frame, is_pandas_frame
from skmeb._utils.persistence import record
from skmeb._utils.typing import Indices

_CONVERT = "Convert them first, as pandas.to_datetime does with a format."


def as_table(X: Any, labels: list[Any] | None = None) -> Any:
    """Return a series of any library as a frame, and a flat array or list as one column.

    A pandas series takes the one of the fit's `labels`, since it easily loses its name.
    """
    if is_dask(X) and not is_dask_frame(X):
        X = X.to_frame() if hasattr(X, "to_frame") else X.compute()
    if sparse.issparse(X):
        raise TypeError("X is sparse, and a series has a value in each row. Pass X.toarray().")
    if dependencies.is_pandas_like_series(X):
        return X.to_frame(*labels) if labels and len(labels) == 1 else X.to_frame()
    if dependencies.is_into_series(X):
        return nw.from_native(X, series_only=True).to_frame().to_native()
    if isinstance(X, list | tuple) and not (
        X and hasattr(X[0], "__len__") and type(X[0]) is not str
    ):
        return np.array(X, dtype=object)[:, None]
    return X[:, None] if isinstance(X, np.ndarray) and X.ndim == 1 else X


class Group(NamedTuple):
    """One series of a table: its `name`, which is a `key` as text, and its rows' `places`."""

    key: str
    name: Any
    places: Indices
    rows: Rows


class Sheet(NamedTuple):
    """A table as series. A row without a time is in none of the `groups`."""

    n_rows: int
    groups: list[Group]
    zone: str | None
    doubts: list[str]


@record
@dataclass(frozen=True)
class Reading:
    """How the columns are read. The levels of a pandas index count as further columns.

    Attributes
    ----------
    time : int or None
    by, measured : list of int
        The columns of each role.
    readers : dict
        For the times and the measurements.
    zone : str or None
        That of the training times. Texts with an offset count as UTC.
    """

    layout: Layout
    n_columns: int
    time: int | None
    by: list[int]
    measured: list[int]
    readers: dict[int, Reader]
    zone: str | None

    @classmethod
    def fit(cls, X: Any, time: Any, by: Any) -> tuple["Reading", list[str]]:
        """Decide from the training table. Return any warnings too."""
        table = Table(X)
        batch, n = table.read(slice(None)), table.shape[1]
        labels = table.labels and [*table.labels, *(X.index.names if is_pandas_frame(X) else ())]
        keys = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
        names = [column_number("by", key, labels, n) for key in keys]
        stated = None if time is None else column_number("time", time, labels, n)
        readers, doubts = {}, []
        for column in sorted(set(range(len(labels or range(n)))) - set(names)):
            cells, label = _cells(X, batch, column), column_label(labels, column)
            cells = cells.compacted()
            reader = Reader.guess(cells, "time" if column == stated else None)
            if reader is None and column == stated:
                raise ValueError(f"{label} of X holds neither dates nor numbers. {_CONVERT}")
            if reader and (column < n or column == stated or reader.kind == "date"):
                readers[column] = reader
            if doubt := reader.doubt if reader else column < n and resemblance(cells):
                doubts.append(_reworded(f"{label} of X {'is ambiguous: ' * bool(reader)}{doubt}"))
        dates = [k for k, reader in readers.items() if reader.kind == "date"]
        candidates = [k for k in dates if k >= n] or dates
        if stated is None and len(candidates) > 1:
            found = ", ".join(repr(labels[k] if labels else k) for k in candidates)
            raise ValueError(f"X has several columns of dates: {found}. Name one as time.")
        chosen = next(iter(candidates), None) if stated is None else stated
        measured = [k for k in readers if k != chosen and k not in dates]
        if not measured:
            raise ValueError("X has no column of numbers to watch, beside its times and names.")
        ignored = sorted(set(range(n)) - {chosen, *names, *measured})
        readers = {k: x for k, x in readers.items() if k == chosen or k in measured}
        zone = None
        if chosen in dates:
            has_offsets = "%z" in (readers[chosen].format or "").lower()
            zone = "UTC" if has_offsets else _cells(X, batch, chosen).zone
        reading = cls(Layout(table.labels, ignored), n, chosen, names, measured, readers, zone)
        if chosen is not None and not names:
            reading._check_single(X, batch)
        return reading, doubts

    @property
    def has_dates(self) -> bool:
        """Whether the times are dates, and not numbers or absent."""
        return self.time is not None and self.readers[self.time].kind == "date"

    def label(self, column: int | None) -> Any:
        """Return a column's label or its number, and None for the index."""
        if column is None or column >= self.n_columns:
            return None
        return column if self.layout.labels is None else self.layout.labels[column]

    def read(self, table: Table) -> Sheet:
        """Split a table into its series, each in the order of the table."""
        batch, n, doubts = table.read(slice(None)), table.shape[0], []
        values = np.empty((n, len(self.measured)))
        for k, column in enumerate(self.measured):
            is_plain = column not in batch.cells
            values[:, k] = (
                batch.matrix[:, column]
                if is_plain
                else self.readers[column].read(batch.cells[column]).numbers
            )
        stamps, times, local = None, np.full(n, np.nan), None
        places = np.arange(n)
        if self.time is not None:
            stamps = _cells(table.X, batch, self.time)
            times, local, _, doubt = self.readers[self.time].read(stamps)
            doubts += [_reworded(f"The times of X are ambiguous: {doubt}")] * bool(doubt)
            places = np.flatnonzero(np.isfinite(times))
            if len(places) < n:
                doubts.append(
                    f"{n - len(places):,} of {n:,} rows of X have no readable time, and are "
                    "neither learnt nor judged. Give them one, or drop them."
                )
        rows = Rows(times, times if local is None else local, values)
        names = [_cells(table.X, batch, column).compacted() for column in self.by]
        groups = [Group(*_named(names, own[0]), own, rows[own]) for own in _split(names, places)]
        return Sheet(n, groups, stamps.zone if stamps else None, doubts)

    def _check_single(self, X: Any, batch: Batch) -> None:
        """Refuse a long table whose series would be taken for one."""
        assert self.time is not None
        stamps = _cells(X, batch, self.time).places
        n_stamps = len(np.unique(stamps))
        for column in self.layout.ignored if 2 * n_stamps <= 1.2 * len(stamps) else ():
            names = batch.column(column).compacted()
            n_pairs = len(np.unique(stamps * (len(names.values) + 1) + names.places))
            if n_pairs >= 0.99 * len(stamps) and len(names.values) * n_stamps <= 2 * len(stamps):
                raise ValueError(
                    f"X has a row for each time and each {self.label(column)!r}, so it holds "
                    f"several series. Pass by={self.label(column)!r}, or drop that column."
                )


def _reworded(doubt: str) -> str:
    """Replace the remedy of the table layer, which names a parameter of `BallEnsemble`."""
    return re.sub("Give their format in column_roles.*", _CONVERT, doubt)


def _cells(X: Any, batch: Batch, column: int) -> Cells:
    """Return a column, or past the last one a level of the index."""
    level = column - batch.matrix.shape[1]
    if level < 0:
        return batch.column(column)
    if not is_pandas_frame(X) or level >= X.index.nlevels:
        raise ValueError(
            "The fit took the times or the names of the series from the index of X. Pass a "
            "pandas frame with such an index."
        )
    own = X.index.get_level_values(level).to_series(index=range(len(X)))
    return Cells.of(read_series(nw.from_native(own, series_only=True)))


def _split(names: list[Cells], places: Indices) -> list[Indices]:
    """Group the rows at `places` by their names."""
    if not names or not len(places):
        return [places] * bool(len(places))
    codes = np.array([each.places[places] for each in names])
    order = np.lexsort(codes[::-1])
    return np.split(places[order], 1 + np.flatnonzero(np.diff(codes[:, order]).any(axis=0)))


def key_of(parts: Any) -> str:
    """Return one text for the parts of a series' name. 7 and "7" have the same."""
    return repr([x if x is None else str(x) for x in parts])


def _named(names: list[Cells], row: int) -> tuple[str, Any]:
    """Return the key and the name of a row's series."""
    shown = [None if x.places[row] < 0 else x.shown(x.places[row]) for x in names]
    parts = [int(x) if isinstance(x, float) and x.is_integer() else x for x in shown]
    return key_of(parts), tuple(parts) if len(parts) > 1 else next(iter(parts), None)

"""The one map from a table's columns to plain ones, and the rows that it has read."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmeb._numerics.arrays import dense
from skmeb._tables import roles
from skmeb._tables.batch import Batch
from skmeb._tables.cells import OBJECT_MARK, Cells
from skmeb._tables.census import Census
from skmeb._tables.parts import DAY, Columns, Part
from skmeb._tables.sparse_columns import magnitudes, word_columns
from skmeb._tables.spellings.reader import Reader, resemblance
from skmeb._tables.table import column_label
from skmeb._utils.checks import check_choice
from skmeb._utils.persistence import Uncached, record
from skmeb._utils.typing import Floats, Indices, Matrix

ROLES = "number", "category", "time", "identifier", "text", "ignore"
#: The roles whose values are levels.
LEVEL_ROLES = "category", "identifier", "text"


class UnusableColumnError(ValueError, TypeError):
    """A column's values cannot be read. scikit-learn raises either type for that."""


@record
@dataclass(frozen=True)
class Schema(Uncached):
    """The `parts` of a table's columns, of which the first `n_numbers` are numbers.

    Attributes
    ----------
    labels : list or None
        The columns' labels.
    readers : dict
        For each column of numbers or dates that training did not have as plain numbers.
    others : ndarray of int or None
        If the table has words, the columns that are none. Words stay sparse, and have no parts.
    """

    n_columns: int
    labels: list[Any] | None
    parts: list[Part]
    n_numbers: int
    readers: dict[int, Reader]
    others: Indices | None

    @classmethod
    def fit(
        cls, rows: Batch, census: Census | None, labels: list[Any] | None, asked: dict[int, str]
    ) -> tuple["Schema", list[str]]:
        """Decide from some `rows`, and the `census` of all. Return any warnings too."""
        n_columns = rows.matrix.shape[1]
        is_free = np.ones(n_columns, dtype=bool)
        is_free[[*asked, *rows.cells]] = False
        others = np.flatnonzero(~word_columns(rows.matrix, is_free))
        readers: dict[int, Reader] = {}
        columns = Columns(rows, readers)
        parts, doubts = [], _unsplit(labels, bool(rows.cells))
        for column in others.tolist():
            role = asked.get(column)
            if role == "ignore":
                continue
            if column not in rows.cells and role in (None, "number", "time"):
                parts.append(Part(column, "value", role or "number"))
                continue
            label, cells = column_label(labels, column), rows.column(column).compacted()
            reader, doubt = _reader_of(cells, role, label)
            doubts += [f"{label} of X {doubt}"] * bool(doubt)
            if reader is None:
                parts += roles.level_parts(column, columns, census, role)
            else:
                readers[column] = reader
                parts += roles.number_parts(column, columns, reader, role)
        parts += roles.parts_between([k for k in readers if readers[k].kind == "date"], columns)
        parts.sort(key=lambda part: not part.is_number)
        n_numbers = sum(part.is_number for part in parts)
        kept_sparse = others if len(others) < n_columns else None
        return cls(n_columns, labels, parts, n_numbers, readers, kept_sparse), doubts

    @cached_property
    def owners(self) -> Indices:
        """The column of each part."""
        return np.array([part.column for part in self.parts], dtype=np.intp)

    @cached_property
    def value_parts(self) -> dict[int, int]:
        """For each column that has parts, the one that is its own value."""
        return {part.column: k for k, part in enumerate(self.parts) if part.aspect == "value"}

    def read(self, batch: Batch) -> "Plain":
        """Do all work on distinct values. The result may be cut into blocks."""
        columns = Columns(batch, self.readers)
        typed = [self.value_parts[k] for k in batch.cells if k in self.value_parts]
        converted = {k: self.parts[k].read(columns) for k in {*self._never_plain, *typed}}
        words = None
        if self.others is not None:
            matrix = batch.matrix
            if texts := np.setdiff1d(list(batch.cells), self.others).astype(int).tolist():
                matrix = sparse.lil_array(matrix)
                matrix[:, texts] = np.transpose([columns.reading(k).numbers for k in texts])
            words = magnitudes(matrix, self.others)
        doubts = tuple(
            f"{column_label(self.labels, column)} of X is ambiguous: {reading.doubt}"
            for column, reading in columns.readings.items()
            if reading.doubt
        )
        return Plain(self, batch, converted, words, doubts)

    def name(self, part: int) -> Any:
        """Return a column's label, or for a derived part a name such as "sent (hour)"."""
        own = self.parts[part]
        label = self.label(own.column)
        if own.aspect == "value":
            return label
        return f"{label} ({own.aspect}{f' from {self.label(own.other)}' * (own.other >= 0)})"

    def label(self, column: int) -> Any:
        """Return a column's label, or its number."""
        return column if self.labels is None else self.labels[column]

    def shown(self, part: int, number: float) -> Any:
        """Return a number of a part as the date, time or duration that it stands for."""
        own = self.parts[part]
        if own.start is not None and own.start <= number < own.start + DAY:
            return np.datetime64(round(number % DAY), "s").item().time()
        if own.aspect == "distance":
            return np.timedelta64(round(np.clip(number, -1e13, 1e13)), "s").item()
        reader = self.readers.get(own.column) if own.aspect == "value" else None
        return number if reader is None else reader.shown(number)

    @cached_property
    def _never_plain(self) -> list[int]:
        """The parts that need converting even where their column holds plain numbers."""
        return [
            k
            for k, part in enumerate(self.parts)
            if not part.is_number
            or part.aspect != "value"
            or part.start is not None
            or (part.column in self.readers and self.readers[part.column].kind == "date")
        ]


class Plain(NamedTuple):
    """Some rows as plain columns. Those that were plain numbers stay in the `batch`."""

    schema: Schema
    batch: Batch
    converted: dict[int, Floats | Indices]
    #: The magnitudes of the words, in the shape of the table.
    words: Matrix | None
    #: Warnings about spellings that these rows leave open.
    doubts: tuple[str, ...] = ()

    def rows(self, which: Any) -> "Plain":
        """Keep some of the rows."""
        converted = {part: values[which] for part, values in self.converted.items()}
        words = None if self.words is None else self.words[which]
        return Plain(self.schema, self.batch[which], converted, words)

    def numbers(self, parts: slice = slice(None)) -> Floats:
        """Return parts that are numbers, each contiguous: NaN for a gap, and infinity for junk."""
        chosen = range(self.schema.n_numbers)[parts]
        columns = self.batch.matrix[:, self.schema.owners[chosen.start : chosen.stop]]
        numbers = np.asfortranarray(dense(columns), dtype=np.float64)
        for part in filter(chosen.__contains__, self.converted):
            numbers[:, part - chosen.start] = self.converted[part]
        return numbers

    def number(self, part: int) -> Floats:
        """Return one of them."""
        return self.numbers(slice(part, part + 1))[:, 0]


def asked_roles(column_roles: Any, labels: list[Any] | None, n_columns: int) -> dict[int, str]:
    """Check `column_roles`, and return the roles and formats by column number."""
    if not isinstance(column_roles, dict | None):
        raise ValueError(
            f"column_roles must be None, or a dict from columns to roles; got {column_roles!r}."
        )
    return {
        column_number("column_roles", key, labels, n_columns): role
        if isinstance(role, str) and "%" in role
        else check_choice(f"The role of {key!r} in column_roles, if no date format,", role, ROLES)
        for key, role in (column_roles or {}).items()
    }


def column_number(parameter: str, key: Any, labels: list[Any] | None, n_columns: int) -> int:
    """Return the column that a `parameter` names by its label or its number."""
    if labels is not None and key in labels:
        return labels.index(key)
    if isinstance(key, int | np.integer) and 0 <= key < n_columns:
        return int(key)
    raise ValueError(
        f"{parameter} names {key!r}, which is not a column of X. Give a column's name, or its "
        f"number below {n_columns}."
    )


def _reader_of(cells: Cells, role: str | None, label: str) -> tuple[Reader | None, str | None]:
    """Return how the cells become numbers, or None for labels, and what is in doubt."""
    values = cells.values.tolist() if cells.values.dtype == object else []
    half = cells.counts.sum() / 2
    is_object = np.array([isinstance(x, str) and x.startswith(OBJECT_MARK) for x in values], bool)
    if values and cells.counts[is_object].sum() > half:  # a few are unreadable cells
        raise UnusableColumnError(
            f"{label} of X holds a {values[is_object.argmax()].removeprefix(OBJECT_MARK)}. Each "
            "value of the X argument must be a string, a real number, a date or a duration. Split "
            "the column into such values, or drop it."
        )
    are_long = values and cells.counts[[type(value) is int for value in values]].sum() > half
    if role is None and (cells.is_categorical or are_long):
        return None, None
    if role in LEVEL_ROLES and (role != "text" or values or not len(cells.values)):
        return None, None
    reader = None if role == "text" else Reader.guess(cells, role)
    if reader is not None:
        return reader, reader.doubt and f"is ambiguous: {reader.doubt}"
    if role is None:
        return None, resemblance(cells)
    examples = ", ".join(repr(value)[:40] for value in cells.values[:3].tolist())
    raise ValueError(
        f"{label} of X cannot have the role {role!r}: it holds values such as {examples}. Convert "
        "it, or give it another role in column_roles."
    )


def _unsplit(labels: list[Any] | None, has_text: bool) -> list[str]:
    if labels is None:
        return []
    if str(labels[0]).lstrip("\ufeff").startswith("sep="):
        return ["X has the line 'sep=' of its file as its header. Read the file with skiprows=1."]
    if len(labels) > 1 or not has_text or not (found := re.search("[;\t|]", str(labels[0]))):
        return []
    return [
        f"X has one column of text, {labels[0]!r}, and its file seems not to have been split into "
        f"columns. Read it with sep={found[0]!r}."
    ]

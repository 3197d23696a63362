"""`reasons`: the cells that are at fault, each with one sentence on why."""

import datetime
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skmeb._ensemble.model import Assessment
from skmeb._ensemble.scales import OTHER
from skmeb._ensemble.training_rows import Case, TrainingRows
from skmeb._numerics.arrays import dense
from skmeb._tables.table import plain_text
from skmeb._utils.frames import as_text, columns_like, is_frame, is_pandas_frame
from skmeb._utils.typing import Flags

HEADINGS = "p_value", "column", "value", "expected", "given", "kind", "reason"
#: A cell is odd from this evidence on.
ODD_CELL = 6.0
#: The entries of a row that is no alarm, from "column" on.
NO_ALARM = None, None, None, (), None, "This row is no alarm."


def entries_of(
    found: Assessment, is_alarm: Flags, training: TrainingRows, by_cell: bool
) -> Iterator[tuple[Any, ...]]:
    """Yield a row's number and its entries from "column" on, for each row or each odd cell."""
    by_column = found.block.encoder.by_column(found.cells)
    is_named = is_alarm | (by_cell & (dense(by_column.max(axis=1)).ravel() >= ODD_CELL))
    for row in np.flatnonzero(is_named | (not by_cell)).tolist():
        if not is_named[row]:
            yield row, *NO_ALARM
            continue
        evidence = dense(by_column[[row]])[0]
        n_odd = max(np.count_nonzero(evidence >= ODD_CELL), 1) if by_cell else 1
        evidence[training.schema.owners] += 1e-300  # an ignored column is never named
        for column in np.argsort(-evidence, kind="stable")[:n_odd].tolist():
            yield row, *_entry(found, row, column, training)


def reasons_like(X: Any, entries: list[tuple[Any, ...]], by_cell: bool, is_lazy: bool) -> Any:
    """Put the entries in a frame like `X`, or in a dict of arrays. Each begins with its row."""
    rows, p_values, *others = ([each[k] for each in entries] for k in range(len(HEADINGS) + 1))
    columns: dict[str, Any] = (
        {"row": np.array(rows, np.intp)} if by_cell and not is_pandas_frame(X) else {}
    )
    columns["p_value"] = np.array(p_values, dtype=np.float64)
    for heading, values in zip(HEADINGS[1:], others, strict=True):
        columns[heading] = of_one_type(values, is_lazy)
    return columns_like(X, columns, np.array(rows, np.intp)) if is_frame(X) else columns


def _entry(found: Assessment, row: int, column: int, training: TrainingRows) -> tuple[Any, ...]:
    """Word the most telling finding against a column's parts."""
    schema, block = training.schema, found.block
    parts = np.flatnonzero(schema.owners == column).tolist() or [len(schema.parts) + column]
    own = schema.value_parts.get(column, schema.n_numbers)
    if own < schema.n_numbers and block.codes[row, own] == OTHER:
        parts = [own]  # the weekday of a date far outside is beside the point
    told = [each.telling * dense(each.cells[[row]])[0, parts] for each in found.findings]
    which, place = np.unravel_index(np.argmax(told), np.shape(told))
    part = parts[place]
    case = Case(block, row, part, training)
    reason = found.findings[which].reason(case)
    value = block.plain.batch.item(row, column)
    # A spreadsheet could take a sentence that begins with the user's text for a formula.
    name = column if schema.labels is None else training.column_title(column)
    subject = f"Column {name} is {plain_text(value)}"
    if part < len(schema.parts) and schema.parts[part].aspect != "value":
        shown = "unusual" if case.value is None else plain_text(case.value)
        subject += f", so its {training.aspect(part)} is {shown}"
    given = tuple(map(schema.name, reason.given))
    sentence = f"{subject}, {reason.clause}"
    return schema.label(column), value, reason.expected, given, reason.kind, sentence


def of_one_type(values: list[Any], is_lazy: bool) -> NDArray[np.object_]:
    """Return values as they are if a file's column can hold them all, and otherwise as text."""
    items = [item for value in values for item in (value if isinstance(value, tuple) else [value])]
    if is_lazy:
        values = list(map(as_text, values))
    elif len(types := {_type(item) for item in items if item is not None}) > 1 or object in types:
        values = [tuple(map(as_text, x)) if isinstance(x, tuple) else as_text(x) for x in values]
    return np.fromiter(values, object, len(values))


def _type(value: Any) -> Any:
    """Return what a Parquet file would store a value as, or `object` if it cannot."""
    if isinstance(value, float) or (type(value) is int and abs(value) < 2**53):
        return float
    if isinstance(value, str):
        return str if as_text(value) == value else object
    if isinstance(value, datetime.datetime):
        return str(value.tzinfo)
    return type(value) if isinstance(value, datetime.timedelta | datetime.time) else object

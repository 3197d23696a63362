"""`reasons`: for each row, the column that is most at fault and one sentence on why."""

import datetime
import math
from typing import Any

import numpy as np

from skmeb._ensemble.encoder import Encoder
from skmeb._ensemble.evidence.base import Reason
from skmeb._ensemble.kinds.clocks import PHASES
from skmeb._tables.batch import Batch
from skmeb._tables.cells import OBJECT_MARK

HEADINGS = "p_value", "column", "value", "expected", "given", "kind", "reason"

#: A cell or a name is cut to so many characters in a sentence.
_MAX_LENGTH = 40
#: An expected number is rounded to so many digits, or to as many as tell it from the value.
_DIGITS = 3
_MAX_DIGITS = 7


def worded(
    found: list[tuple[int, Reason] | None], cells: Batch, encoder: Encoder, labels: Any, phases: Any
) -> list[tuple[Any, ...]]:
    """Return for each row its entries under the headings, from "column" on."""
    names = range(encoder.n_columns) if labels is None else labels

    def title(column: int) -> str:
        return f"column {column}" if labels is None else plain_text(labels[column])

    def condition(row: int, source: int) -> tuple[Any, str]:
        column, phase = encoder.source(source)
        if phase is None:
            return names[column], f"{title(column)} {plain_text(cells.item(row, column))}"
        shown = PHASES[phase].shown(phases[row, source - len(encoder.places)])
        return source_name(names[column], phase), f"{title(column)} {shown}"

    entries: list[tuple[Any, ...]] = []
    for row, pair in enumerate(found):
        if pair is None:
            entries.append((None, None, None, (), None, "Nothing sets this row apart."))
            continue
        column, reason = pair
        value = cells.item(row, column)
        expected = _rounded(reason.expected, value)
        conditions = [condition(row, source) for source in reason.given]
        sentence = reason.sentence.format(
            subject=f"{title(column)} is {plain_text(value)}",
            column=title(column),
            expected=plain_text(expected),
            given=" with ".join(text for _, text in conditions),
        )
        given = tuple(name for name, _ in conditions)
        entries.append((names[column], value, expected, given, reason.kind, sentence))
    return entries


def source_name(label: Any, phase: int | None) -> Any:
    """Return a column's label, or for a phase of a date a name such as "sent (hour)"."""
    return label if phase is None else f"{label} ({PHASES[phase].name})"


def plain_text(value: Any) -> str:
    """Return a cell as one short line, without control characters."""
    if value is None:
        return "missing"
    if isinstance(value, float):
        return (
            f"{value:.0f}"
            if value.is_integer() and abs(value) < 1e15
            else f"{value:.{_MAX_DIGITS}g}"
        )
    if isinstance(value, datetime.datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta) and value.total_seconds() > 60:
        value = datetime.timedelta(seconds=round(value.total_seconds()))
    text = str(value).replace(OBJECT_MARK, "a ")[: 10 * _MAX_LENGTH]
    text = " ".join("".join(x if x.isprintable() else " " for x in text).split()) or "blank"
    return text if len(text) <= _MAX_LENGTH else text[: _MAX_LENGTH - 1] + "…"


def _rounded(expected: Any, value: Any) -> Any:
    if isinstance(expected, datetime.timedelta) and expected.total_seconds() > 60:
        return datetime.timedelta(seconds=round(expected.total_seconds()))
    if not isinstance(expected, float) or not 0 < abs(expected) < math.inf:
        return expected
    digits = _DIGITS
    if isinstance(value, float) and 0 < abs(value - expected) < math.inf:
        sizes = math.log10(abs(expected)) - math.log10(abs(value - expected))
        digits = int(np.clip(math.ceil(sizes) + 2, _DIGITS, 15))
    return float(f"{expected:.{digits}g}")

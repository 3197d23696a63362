"""One column of any type, as float64 numbers with NaN for a gap.

Dates and durations become seconds. A text becomes a hash, so that no vocabulary grows with a
stream or has to be shared among Dask's workers. Only a text that spells an ISO 8601 date, as a
CSV file's do, becomes seconds too.
"""

import datetime
import decimal
import enum
import hashlib
import math
import re
import uuid
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from skmeb._utils.typing import Floats

NUMBERS, DATES, DURATIONS, TEXT = "numbers", "dates", "durations", "text"

_SECOND = np.timedelta64(1, "s")
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
#: A float64 holds a hash of this many bytes exactly.
_HASH_BYTES = 6
#: Hashes start here, far above the seconds of any date.
LEAST_HASH = float(256**_HASH_BYTES)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d($|[T ])")


class Values(NamedTuple):
    """A column's numbers, and what they stand for. The kind is None if all are gaps."""

    numbers: Floats
    kind: str | None


class UnusableValue(Exception):
    """Says what a column holds and what to do, and has the first row at fault."""

    def __init__(self, cause: str, remedy: str, row: int = 0) -> None:
        super().__init__(cause, remedy, row)


def is_category(column: Any) -> bool:
    """Tell whether a column has the categorical type of pandas."""
    return getattr(column.dtype, "name", None) == "category"


def read_column(column: Any) -> Values:
    """Read a pandas or polars series, or a one-dimensional array."""
    if hasattr(column, "iloc"):
        numbers, kind = _from_pandas(column)
    elif isinstance(column, np.ndarray):
        numbers, kind = _from_array(column)
    else:
        numbers, kind = _from_polars(column)
    return Values(numbers, None if np.isnan(numbers).all() else kind)


def _from_pandas(column: Any) -> Values:
    if is_category(column):
        return _from_categories(column.array)
    if column.dtype.kind in "biuf":
        return Values(column.to_numpy(dtype=np.float64, na_value=np.nan), NUMBERS)
    if getattr(column.dtype, "tz", None) is not None:
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype):
        return _from_array(column.to_numpy())
    return _from_objects(column.tolist())


def _from_categories(categorical: Any) -> Values:
    used, places = np.unique(categorical.codes, return_inverse=True)
    levels = categorical.categories[used[used >= 0]].tolist()
    # All categories decide this, since the levels of one batch may happen to be of one type.
    if categorical.categories.inferred_type in ("mixed", "mixed-integer"):
        levels = list(map(str, levels))
    try:
        numbers, kind = _from_objects(levels)
    except UnusableValue:  # intervals, for example, are labels all the same
        numbers, kind = _from_objects(list(map(str, levels)))
    gaps = np.full(len(used) - len(levels), np.nan)  # their code, -1, sorts first
    return Values(np.concatenate([gaps, numbers])[places], kind)


def _from_polars(column: Any) -> Values:
    if column.dtype.is_numeric():
        return Values(column.cast(float).to_numpy(), NUMBERS)
    if column.dtype.is_nested():
        return _from_objects(column.to_list())
    return _from_array(column.to_numpy())


def _from_array(column: Any) -> Values:
    if isinstance(column, np.ma.MaskedArray):
        present = ~np.ma.getmaskarray(column)
        numbers = np.full(len(column), np.nan)
        numbers[present], kind = _from_array(column.data[present])
        return Values(numbers, kind)
    if column.dtype.kind in "biuf":
        return Values(column.astype(np.float64), NUMBERS)
    if column.dtype.kind == "M":
        microseconds = column.astype("datetime64[us]") - np.datetime64(0, "us")
        return Values(microseconds / _SECOND, DATES)
    if column.dtype.kind == "m":
        has_calendar_unit = np.datetime_data(column.dtype)[0] in ("Y", "M", "generic")
        return Values(
            (column.astype("m8[s]") if has_calendar_unit else column) / _SECOND, DURATIONS
        )
    return _from_objects(column.tolist())


def _from_objects(items: list[Any]) -> Values:
    try:
        distinct = list(dict.fromkeys(items))
    except TypeError:  # a list or a dict, which `_parse` will refuse
        distinct = items
    numbers: dict[Any, float] = {}
    examples: dict[str, Any] = {}
    for item in distinct:
        parsed = _parse(item)
        if parsed is None:
            raise UnusableValue(
                f"holds a {type(item).__name__}",
                "Each value of the X argument must be a string, a real number, a date or a "
                "duration. Split the column into such values, or drop it.",
                _first_row(items, item),
            )
        number, kind = parsed
        numbers[item] = number
        if kind is not None and not math.isnan(number):
            examples.setdefault(kind, item)
    if len(examples) > 1:
        (first_kind, first), (second_kind, second), *_ = examples.items()
        raise UnusableValue(
            f"mixes {first_kind} ({first!r}) with {second_kind} ({second!r})",
            "Convert it to one type, for example by pandas.to_numeric(column, errors='coerce') "
            "or column.astype('category').",
            _first_row(items, second),
        )
    column = np.fromiter(map(numbers.__getitem__, items), np.float64, len(items))
    return Values(column, next(iter(examples), None))


def _first_row(items: list[Any], wanted: Any) -> int:
    return next(row for row, item in enumerate(items) if item is wanted)


def _parse(item: Any) -> tuple[float, str | None] | None:
    """Return the number and the kind of one value, or None if it has neither."""
    if isinstance(item, str | bytes | uuid.UUID | enum.Enum):
        return _text_code(item), TEXT
    if item is None or type(item).__name__ in ("NAType", "NaTType"):
        return math.nan, None
    if isinstance(item, np.datetime64 | np.timedelta64):  # the second counts as Real
        numbers, kind = _from_array(np.array([item]))
        return float(numbers[0]), kind
    if isinstance(item, Real | decimal.Decimal | np.bool_):
        return float(item), NUMBERS
    if isinstance(item, datetime.timedelta):
        return item.total_seconds(), DURATIONS
    if isinstance(item, datetime.time):
        return 3600 * item.hour + 60 * item.minute + item.second + item.microsecond / 1e6, DURATIONS
    if type(item).__name__ == "Period":
        item = item.to_timestamp()
    if isinstance(item, datetime.datetime):
        return _seconds(item), DATES
    if isinstance(item, datetime.date):
        return (item - _EPOCH.date()).total_seconds(), DATES
    return None


def _text_code(item: Any) -> float:
    """Return the seconds of an ISO 8601 date, or a hash of any other text."""
    if isinstance(item, str) and _ISO_DATE.match(item):
        with suppress(ValueError):  # such as 0000-00-00
            return _seconds(datetime.datetime.fromisoformat(item))
    text = item if isinstance(item, bytes) else str(item).encode(errors="replace")
    return LEAST_HASH + int.from_bytes(hashlib.blake2b(text, digest_size=_HASH_BYTES).digest())


def _seconds(moment: datetime.datetime) -> float:
    return (moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)).timestamp()

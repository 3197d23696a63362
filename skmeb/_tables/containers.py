"""Read one column of any library, or a list of any objects, as floats or `Cells`."""

import datetime
import decimal
import enum
import math
import re
import sys
import uuid
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from numbers import Integral, Real
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from skmeb._tables.cells import (
    MAX_CELL_LENGTH,
    MIN_INEXACT,
    OBJECT_MARK,
    Cells,
    factorized,
    objects,
    tzinfo_of,
)
from skmeb._utils.typing import Floats, Indices

#: Python finds the distinct texts of a short column sooner than a query can start.
_MAX_LISTED_TEXTS = 1000
_DAYS_A_MONTH = 365.25 / 12
_FLOAT_TYPES = {float, bool, np.float64, np.float32, np.bool_, type(None)}
_EPOCH = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)
#: Dates and durations are clipped to 146,000 years, so that their differences fit in 64 bits.
_MAX_MICROSECONDS = 2**62 - 1


class _Time(NamedTuple):
    """A date or a duration. All fields but the first are the same throughout typed `Cells`."""

    microseconds: int
    dtype: str
    zone: str | None = None
    is_time_of_day: bool = False


def read_series(series: nw.Series[Any]) -> Floats | Cells:
    """Read a column of a frame."""
    native = series.to_native()
    is_pandas = series.implementation.is_pandas_like()
    if is_pandas and hasattr(native.dtype, "pyarrow_dtype"):
        return _read_arrow(series.to_arrow())
    if series.implementation.is_pyarrow():
        return _read_arrow(native)
    return _read_pandas(series) if is_pandas else _read_typed(series)


def read_array(column: NDArray[Any]) -> Floats | Cells:
    """Read a one-dimensional array."""
    kind = column.dtype.kind
    if isinstance(column, np.ma.MaskedArray):
        if kind in "mM":
            return read_array(column.filled(column.dtype.type("NaT")))
        return read_list(column.tolist())
    if kind in "bf" or (kind in "iu" and not is_inexact(column)):
        return column.astype(np.float64, copy=False)
    return Cells.of(_in_range(column)) if kind in "mM" else read_list(column.tolist())


def read_list(items: list[Any]) -> Floats | Cells:
    """Read any objects."""
    if set(map(type, items)) <= _FLOAT_TYPES:
        return np.array(items, dtype=np.float64)
    try:
        distinct, places = factorized(items)
    except (TypeError, ValueError):  # lists and the like
        return _one_by_one(items)
    return _one_by_one(items) if _has_zones(distinct) else _from_distinct(distinct, places)


def is_inexact(numbers: NDArray[Any], axis: int | None = None) -> Any:
    """Tell whether floats could confuse some of these whole numbers."""
    largest = np.fmax.reduce(numbers, axis=axis, initial=0)
    least = np.fmin.reduce(numbers, axis=axis, initial=0)
    return np.maximum(largest.astype(float), -least.astype(float)) >= MIN_INEXACT


def _read_pandas(series: nw.Series[Any]) -> Floats | Cells:
    native = series.to_native()
    if (zone := _zone_name(getattr(native.dtype, "tz", None))) is not None:
        return replace(Cells.of(read_array(native.dt.tz_convert(None).to_numpy())), zone=zone)
    if native.dtype.kind in "biufmM" and (numbers := _read_numbers(series)) is not None:
        return numbers
    try:
        places, distinct = native.factorize()
    except (TypeError, ValueError, NotImplementedError):  # lists and the like
        return read_list(native.tolist())
    distinct = distinct.tolist()
    if native.dtype.name == "category":
        return replace(Cells.of(_from_distinct(distinct, places)), is_categorical=True)
    is_confused = native.dtype == object and _has_zones(distinct)
    return read_list(native.tolist()) if is_confused else _from_distinct(distinct, places)


def _read_arrow(array: Any) -> Floats | Cells:
    import pyarrow as pa
    from pyarrow import compute

    kind = array.type
    if pa.types.is_dictionary(kind):
        values = pa.large_string() if str(kind.value_type) == "string_view" else kind.value_type
        decoded = array.cast(pa.dictionary(kind.index_type, values)).cast(values)
        return replace(Cells.of(_read_arrow(decoded)), is_categorical=True)
    if pa.types.is_run_end_encoded(kind):
        return _read_arrow(compute.run_end_decode(array))
    if str(kind) == "string_view":
        array = array.cast(pa.large_string())
    chunks = array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
    return _read_typed(nw.from_native(chunks, series_only=True))


def _read_typed(series: nw.Series[Any]) -> Floats | Cells:
    """Read a column of Arrow or polars."""
    dtype = series.dtype
    if dtype == nw.String and len(series) <= _MAX_LISTED_TEXTS:
        return read_list(series.to_list())
    if dtype == nw.Time:
        nanoseconds = series.cast(nw.Time).cast(nw.Int64).to_numpy()
        return replace(Cells.of((nanoseconds // 1000).astype("m8[us]")), is_time_of_day=True)
    is_number = dtype.is_numeric() and dtype not in (nw.Decimal, nw.Int128, nw.UInt128)
    if is_number or dtype.is_temporal() or dtype == nw.Boolean:
        column = _read_numbers(series)
        if isinstance(column, Cells) and (zone := getattr(dtype, "time_zone", None)):
            return replace(column, zone=_known_zone(zone) or "UTC")
        if column is not None:
            return column
    if dtype not in (nw.String, nw.Categorical, nw.Enum):
        return read_list(series.to_list())
    series = series.cast(nw.String)
    texts = series.drop_nulls().unique(maintain_order=True).to_list()
    if not texts:
        return np.full(len(series), np.nan)
    places = series.replace_strict(texts, range(len(texts)), return_dtype=nw.Int64)
    cells = Cells.of(_from_distinct(texts, places.fill_null(-1).to_numpy()))
    return cells if dtype == nw.String else replace(cells, is_categorical=True)


def _read_numbers(series: nw.Series[Any]) -> Floats | Cells | None:
    """Read through NumPy, unless that loses digits or zones. Gaps turn integers into floats."""
    if series.implementation.is_pandas_like() and hasattr(series.to_native().dtype, "tz"):
        return None
    values = series.to_numpy()
    is_lossy = values.dtype == object or (series.dtype.is_integer() and is_inexact(values))
    return None if is_lossy else read_array(values)


def _in_range(times: NDArray[Any]) -> NDArray[Any]:
    """Return dates in microseconds, and durations in those or a finer unit."""
    kind, (unit, count) = times.dtype.kind, np.datetime_data(times.dtype)
    if kind == "m" and unit == "ns":
        return times
    tick = np.array(count, "m8[s]" if unit == "generic" else f"m8[{unit}]").astype("m8[us]")
    limit = _MAX_MICROSECONDS // max(int(tick.astype(np.int64)), 1) if tick else 2**63 - 1
    clipped = times.astype(np.int64).clip(-limit, limit).astype(times.dtype)
    return np.where(np.isnat(times), times, clipped).astype(f"{kind}8[us]")


def _has_zones(items: list[Any]) -> bool:
    """Tell whether equality may have hidden a zone: the same instant is equal in all of them."""
    has_dates = any(issubclass(kind, datetime.datetime) for kind in set(map(type, items)))
    return has_dates and any(getattr(item, "tzinfo", None) for item in items)


def _one_by_one(items: list[Any]) -> Floats | Cells:
    column = _from_distinct(items, np.arange(len(items)))
    return column.compacted() if isinstance(column, Cells) else column


def _from_distinct(items: list[Any], places: Indices) -> Floats | Cells:
    if set(map(type, items)) == {str} and max(map(len, items)) <= MAX_CELL_LENGTH:
        return Cells(objects(items), places)
    values, positions = defaultdict(list), defaultdict(list)
    for position, item in enumerate(map(_plain, items)):
        if item is not None:
            kind = item[1:] if isinstance(item, _Time) else None
            values[kind].append(item if kind is None else item.microseconds)
            positions[kind].append(position)
    parts = [_cells_of(each, kind) for kind, each in values.items()] or [_cells_of([], None)]
    cells = Cells.stacked(parts) if len(parts) > 1 else parts[0]
    new_places = np.full(len(items) + 1, -1)
    new_places[list(chain.from_iterable(positions.values()))] = cells.places
    if cells.values.dtype.kind == "f":
        return np.append(cells.values, np.nan)[new_places[places]]
    return replace(cells, places=new_places[places])


def _cells_of(values: list[Any], kind: Any) -> Cells:
    dtype, *how = kind or (float if set(map(type, values)) <= {float} else object,)
    return Cells(np.array(values, dtype), np.arange(len(values)), False, *how)


def _plain(item: Any) -> Any:
    """Return a text, a float, an inexact integer, a `_Time`, or None for a gap."""
    if isinstance(item, str):
        return item if len(item) <= MAX_CELL_LENGTH else item[:MAX_CELL_LENGTH]
    if type(item) is float:
        return None if math.isnan(item) else item
    if item is None or type(item).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return None
    if isinstance(item, bytes | bytearray):
        return item[:MAX_CELL_LENGTH].decode(errors="surrogateescape")
    if isinstance(item, np.datetime64 | np.timedelta64):  # a duration counts as Integral
        time = _in_range(np.array([item]))[0].astype(f"{item.dtype.kind}8[us]")
        return None if np.isnat(time) else _Time(int(time.astype(np.int64)), time.dtype.str[1:])
    if isinstance(item, Real | decimal.Decimal | np.bool_):
        return _number(item)
    if isinstance(item, uuid.UUID | enum.Enum) or type(item).__name__ == "Interval":
        return _plain(str(item))
    try:
        return _time(item) or OBJECT_MARK + type(item).__name__
    except (ValueError, OverflowError, NotImplementedError):  # past the years that Python knows
        return _plain(item.to_numpy() if hasattr(item, "to_numpy") else str(item))


def _number(item: Any) -> float | int | None:
    if isinstance(item, decimal.Decimal) and item.is_nan():
        return None
    try:
        number = float(item)
    except OverflowError:
        return math.inf if item > 0 else -math.inf
    is_exact = isinstance(item, Integral | decimal.Decimal)
    if is_exact and MIN_INEXACT <= abs(number) <= sys.float_info.max and item == int(item):
        return int(item)
    return None if math.isnan(number) else number


def _time(item: Any) -> _Time | None:
    if type(item).__name__ == "Period":
        item = item.to_timestamp()
    elif type(item).__name__ in ("MonthDayNano", "DateOffset"):  # Arrow's interval, and in pandas
        months, days, micro, nano = (
            getattr(item, unit, 0) for unit in ("months", "days", "microseconds", "nanoseconds")
        )
        item = datetime.timedelta(_DAYS_A_MONTH * months + days, 0, micro + nano / 1000)
    if isinstance(item, datetime.timedelta):
        count = (item.days * 86400 + item.seconds) * 10**6 + item.microseconds
        return _Time(max(-_MAX_MICROSECONDS, min(count, _MAX_MICROSECONDS)), "m8[us]")
    if isinstance(item, datetime.time):
        since = datetime.datetime.combine(_EPOCH, item, None) - _EPOCH
        return _Time(since // _MICROSECOND, "m8[us]", is_time_of_day=True)
    if not isinstance(item, datetime.date):
        return None
    clock = item.time() if isinstance(item, datetime.datetime) else datetime.time()
    since = (
        datetime.datetime.combine(datetime.date(item.year, item.month, item.day), clock) - _EPOCH
    )
    if not isinstance(item, datetime.datetime) or (offset := item.utcoffset()) is None:
        return _Time(since // _MICROSECOND, "M8[us]")
    zone = _zone_name(item.tzinfo) or _zone_name(datetime.timezone(offset))
    return _Time((since - offset) // _MICROSECOND, "M8[us]", zone)


def _zone_name(tzinfo: Any) -> str | None:
    """Return the name or the fixed offset of a zone of zoneinfo, pytz or dateutil, or None."""
    if tzinfo is None:
        return None
    if (offset := tzinfo.utcoffset(None)) is not None:
        return datetime.timezone(offset).tzname(None).removeprefix("UTC") or "UTC"
    return _known_zone(str(tzinfo))


@lru_cache(maxsize=1024)
def _known_zone(text: str) -> str | None:
    name = re.sub(r"^tzfile\('(?:.*zoneinfo/)?(.*)'\)$", r"\1", text)
    try:
        tzinfo: Any = tzinfo_of(name)
    except (ValueError, KeyError, OSError):
        return None
    return name if tzinfo.utcoffset(None) is None else _zone_name(tzinfo)

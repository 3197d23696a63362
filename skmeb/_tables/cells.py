"""One column of any type: plain floats if they hold it exactly, and otherwise `Cells`."""

import datetime
import decimal
import enum
import math
import uuid
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices

#: From here on, float64 takes some whole numbers for their neighbours.
MIN_INEXACT = 2**53
#: Stands for a cell that holds a list or another such object, and is followed by its type.
OBJECT_MARK = "\ufffc"
SECOND = np.timedelta64(1, "s")

_DAYS_A_MONTH = 365.25 / 12
_FLOAT_TYPES = {float, bool, np.float64, np.float32, np.bool_, type(None)}


@record
@dataclass(frozen=True)
class Cells:
    """A column as its `values` and each row's place among them, which is -1 for a gap.

    Work on a value is done once, however often it repeats. `values` holds floats, dates or
    durations, or else objects that are texts and Python numbers.
    """

    values: NDArray[Any]
    places: Indices
    #: Whether the column came with a categorical type.
    is_categorical: bool = False

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Cells":
        """Take an array of floats, dates or durations, with NaN or NaT for a gap."""
        is_present = ~np.isnan(values)
        places = np.full(len(values), -1)
        distinct, places[is_present] = np.unique(values[is_present], return_inverse=True)
        return cls(distinct, places)

    @classmethod
    def stacked(cls, parts: list["Cells"]) -> "Cells":
        """Join some stretches of a column. The first that has a value says if it is categorical."""
        shown = [part for part in parts if len(part.values)] or parts[:1]
        arrays = [part.values for part in shown]
        if len({array.dtype.kind for array in arrays}) > 1:
            arrays = list(map(as_objects, arrays))
        starts = np.cumsum([0] + [len(part.values) for part in parts])
        places = [
            np.where(part.places < 0, -1, part.places + start)
            for part, start in zip(parts, starts, strict=False)
        ]
        return cls(np.concatenate(arrays), np.concatenate(places), shown[0].is_categorical)

    def __getitem__(self, rows: Any) -> "Cells":
        return replace(self, places=self.places[rows])

    @property
    def counts(self) -> Indices:
        """The rows that have each value."""
        return np.bincount(self.places + 1, minlength=len(self.values) + 1)[1:]

    def by_row(self, results: NDArray[Any], gap: Any) -> NDArray[Any]:
        """Give each row the result of its value."""
        last = np.full((1, *results.shape[1:]), gap, dtype=results.dtype)
        return np.concatenate([results, last])[self.places]

    def compacted(self) -> "Cells":
        """Keep each value that occurs once, and no object of the caller's own classes."""
        used = np.flatnonzero(self.counts)
        if self.values.dtype == object:
            items, merged = _factorized(self.values[used].tolist())
            values = _objects([str.__str__(x) if isinstance(x, str) else x for x in items])
        else:
            values, merged = np.unique(self.values[used], return_inverse=True)
        places = np.zeros(len(self.values), dtype=np.intp)
        places[used] = merged
        return Cells(values, self.by_row(places, -1), self.is_categorical)


def read_series(series: nw.Series[Any]) -> Floats | Cells:
    """Read a column of a frame."""
    dtype = series.dtype
    if dtype.is_numeric() or dtype.is_temporal() or dtype == nw.Boolean:
        values = series.to_numpy()
        # Gaps turn whole numbers into floats.
        if values.dtype != object and not (dtype.is_integer() and is_inexact(values)):
            return read_array(values)
    is_categorical = dtype in (nw.Categorical, nw.Enum)
    if series.implementation.is_pandas_like():
        try:
            places, distinct = series.to_native().factorize()
        except (TypeError, NotImplementedError):  # lists and the like
            return _from_list(series.to_native().tolist())
        return _from_distinct(distinct.tolist(), places, is_categorical)
    if not is_categorical and dtype != nw.String:
        return _from_list(series.to_list())
    series = series.cast(nw.String)
    texts = series.drop_nulls().unique(maintain_order=True).to_list()
    if not texts:
        return np.full(len(series), np.nan)
    places = series.replace_strict(texts, range(len(texts)), return_dtype=nw.Int64)
    return _from_distinct(texts, places.fill_null(-1).to_numpy(), is_categorical)


def read_array(column: NDArray[Any]) -> Floats | Cells:
    """Read a one-dimensional array."""
    kind = column.dtype.kind
    if isinstance(column, np.ma.MaskedArray):
        gap = np.array("NaT", column.dtype) if kind in "mM" else None
        filled = column.data.copy() if kind in "mM" else column.data.astype(object)
        filled[np.ma.getmaskarray(column)] = gap
        return read_array(filled)
    if kind in "bf" or (kind in "iu" and not is_inexact(column)):
        return column.astype(np.float64, copy=False)
    if kind == "M":
        return Cells.of(column.astype("M8[us]"))
    if kind == "m":
        has_calendar_unit = np.datetime_data(column.dtype)[0] in ("Y", "M", "generic")
        return Cells.of(column.astype("m8[s]") if has_calendar_unit else column)
    return _from_list(column.tolist())


def is_inexact(numbers: NDArray[Any], axis: int | None = None) -> Any:
    """Tell whether floats could confuse some of these whole numbers."""
    largest = np.fmax.reduce(numbers, axis=axis, initial=0)
    least = np.fmin.reduce(numbers, axis=axis, initial=0)
    return np.maximum(largest.astype(float), -least.astype(float)) >= MIN_INEXACT


def as_objects(values: NDArray[Any]) -> NDArray[np.object_]:
    """Return values as texts and Python numbers. Dates and durations are spelled in ISO 8601."""
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="auto").astype(object)
    if values.dtype.kind == "m":
        return _objects([f"{'-' * (x < 0)}PT{abs(x):f}S" for x in (values / SECOND).tolist()])
    return values.astype(object, copy=False)


def _from_list(items: list[Any]) -> Floats | Cells:
    if set(map(type, items)) <= _FLOAT_TYPES:
        return np.array(items, dtype=np.float64)
    try:
        distinct, places = _factorized(items)
    except TypeError:  # lists and the like
        distinct, places = items, np.arange(len(items))
    return _from_distinct(distinct, places, is_categorical=False)


def _factorized(items: list[Any]) -> tuple[list[Any], Indices]:
    distinct = list(dict.fromkeys(items))
    place_of = dict(zip(distinct, range(len(distinct)), strict=True))
    return distinct, np.fromiter(map(place_of.__getitem__, items), np.intp, len(items))


def _from_distinct(items: list[Any], places: Indices, is_categorical: bool) -> Floats | Cells:
    types = set(map(type, items))
    if types != {str}:
        items = list(map(_plain, items))
        is_present = np.array([item is not None for item in items] + [False])
        places = np.where(is_present, is_present.cumsum() - 1, -1)[places]
        items = [item for item in items if item is not None]
        types = set(map(type, items))
    if types <= {float}:
        cells = Cells(np.array(items, dtype=np.float64), places, is_categorical)
        return cells if is_categorical else cells.by_row(cells.values, np.nan)
    if types in ({np.datetime64}, {np.timedelta64}):
        return Cells(np.array(items), places, is_categorical)
    if types & {np.datetime64, np.timedelta64}:
        items = [as_objects(np.array([x]))[0] if _is_time(x) else x for x in items]
    return Cells(_objects(items), places, is_categorical)


def _is_time(item: Any) -> bool:
    return isinstance(item, np.datetime64 | np.timedelta64)


def _objects(items: list[Any]) -> NDArray[np.object_]:
    return np.fromiter(items, object, len(items))


def _plain(item: Any) -> Any:
    """Return a text, a float, an inexact integer, a NumPy date or duration, or None for a gap."""
    if isinstance(item, str):
        return item
    if item is None or type(item).__name__ in ("NAType", "NaTType"):
        return None
    if _is_time(item):  # a duration counts as Integral
        return None if np.isnat(item) else read_array(np.array([item])).values[0]  # type: ignore[union-attr]
    if isinstance(item, Integral) and abs(int(item)) >= MIN_INEXACT:
        return int(item)
    if isinstance(item, Real | decimal.Decimal | np.bool_):
        return None if math.isnan(item) else float(item)
    if isinstance(item, bytes):
        return item.decode(errors="surrogateescape")
    if isinstance(item, uuid.UUID | enum.Enum) or type(item).__name__ == "Interval":
        return str(item)
    moment: Any = _date(item)
    if moment is None:
        moment = _duration(item)
    return OBJECT_MARK + type(item).__name__ if moment is None else moment


def _date(item: Any) -> np.datetime64 | None:
    if type(item).__name__ == "Period":
        item = item.to_timestamp()
    if isinstance(item, datetime.datetime) and (offset := item.utcoffset()) is not None:
        return np.datetime64(item.replace(tzinfo=None), "us") - np.timedelta64(offset)
    return np.datetime64(item, "us") if isinstance(item, datetime.date) else None


def _duration(item: Any) -> np.timedelta64 | None:
    if isinstance(item, datetime.time):
        item = datetime.datetime.combine(datetime.date.min, item, None) - datetime.datetime.min
    elif type(item).__name__ in ("MonthDayNano", "DateOffset"):  # Arrow's interval, and in pandas
        months, days, micro, nano = (
            getattr(item, unit, 0) for unit in ("months", "days", "microseconds", "nanoseconds")
        )
        item = datetime.timedelta(_DAYS_A_MONTH * months + days, 0, micro + nano / 1000)
    return np.timedelta64(item, "us") if isinstance(item, datetime.timedelta) else None

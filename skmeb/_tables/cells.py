"""One column of any type: plain floats if they hold it exactly, and otherwise `Cells`."""

import datetime
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices

#: From here on, float64 takes some whole numbers for their neighbours.
MIN_INEXACT = 2**53
#: A longer text is cut to this number of characters.
MAX_CELL_LENGTH = 4096
#: Stands for a cell that holds a list or another such object, and is followed by its type.
OBJECT_MARK = "\ufffc"
SECOND = np.timedelta64(1, "s")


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
    #: An IANA name or an offset such as "+02:00", if the dates have one. They are then in UTC.
    zone: str | None = None
    #: Whether the durations are times since midnight.
    is_time_of_day: bool = False

    @classmethod
    def of(cls, values: "NDArray[Any] | Cells") -> "Cells":
        """Take an array of floats, dates or durations, with NaN or NaT for a gap."""
        if isinstance(values, Cells):
            return values
        is_present = ~np.isnan(values)
        places = np.full(len(values), -1)
        distinct, places[is_present] = np.unique(values[is_present], return_inverse=True)
        return cls(distinct, places)

    @classmethod
    def stacked(cls, parts: list["Cells"]) -> "Cells":
        """Join some stretches of a column. The first that has a value says if it is categorical."""
        shown = [part for part in parts if (part.places >= 0).any()] or parts[:1]
        if len({(each.values.dtype.kind, each.zone, each.is_time_of_day) for each in shown}) > 1:
            return cls.stacked([part.compacted().untyped() for part in parts])
        starts = np.cumsum([0] + [len(part.values) * (part.places >= 0).any() for part in parts])
        places = [
            np.where(part.places < 0, -1, part.places + start)
            for part, start in zip(parts, starts, strict=False)
        ]
        values = np.concatenate([part.values for part in shown])
        return replace(shown[0], values=values, places=np.concatenate(places))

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
            items, merged = factorized(self.values[used].tolist())
            values = objects([str.__str__(x) if isinstance(x, str) else x for x in items])
        else:
            values, merged = np.unique(self.values[used], return_inverse=True)
        places = np.zeros(len(self.values), dtype=np.intp)
        places[used] = merged
        return replace(self, values=values, places=self.by_row(places, -1))

    def shown(self, place: int) -> Any:
        """Return a value as a Python object. A date that Python cannot hold becomes text."""
        value = self.values[place]
        if self.values.dtype.kind not in "mM":
            return self.values.item(place)
        item = value.astype(f"{value.dtype.kind}8[us]").item()
        with suppress(OverflowError):
            if self.is_time_of_day:
                return (datetime.datetime.min + item).time()
            if self.zone and not isinstance(item, int):
                return item.replace(tzinfo=datetime.UTC).astimezone(tzinfo_of(self.zone))
            if not isinstance(item, int):
                return item
        return str(np.datetime_as_string(value, "s", "UTC" if self.zone else "naive"))

    def untyped(self) -> "Cells":
        """Return the column as texts and Python numbers. ISO 8601 keeps each date's offset."""
        if not self.zone and not self.is_time_of_day:
            return replace(self, values=as_objects(self.values))
        items = map(self.shown, range(len(self.values)))
        texts = [item if isinstance(item, str) else item.isoformat() for item in items]
        return Cells(objects(texts), self.places, self.is_categorical)


def tzinfo_of(zone: str) -> datetime.tzinfo | None:
    """Return the zone that a name or an offset stands for."""
    return datetime.datetime.strptime(zone, "%z").tzinfo if zone[0] in "+-" else ZoneInfo(zone)


def as_objects(values: NDArray[Any]) -> NDArray[np.object_]:
    """Return values as texts and Python numbers. Dates and durations are spelled in ISO 8601."""
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, unit="auto").astype(object)
    if values.dtype.kind == "m":
        seconds: Floats = values / SECOND
        return objects([f"{'-' * (x < 0)}PT{abs(x):f}S" for x in seconds.tolist()])
    return values.astype(object, copy=False)


def factorized(items: list[Any]) -> tuple[list[Any], Indices]:
    """Return the distinct items, and each item's place among them."""
    distinct = list(dict.fromkeys(items))
    place_of = dict(zip(distinct, range(len(distinct)), strict=True))
    return distinct, np.fromiter(map(place_of.__getitem__, items), np.intp, len(items))


def objects(items: list[Any]) -> NDArray[np.object_]:
    """Return a one-dimensional array, even of tuples."""
    return np.fromiter(items, object, len(items))

"""The plain columns, or *parts*, that a column of a table becomes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skmeb._tables.batch import Batch
from skmeb._tables.cells import Cells
from skmeb._tables.forms import forms_of, lengths_of
from skmeb._tables.levels import NO_LEVEL, NO_VALUE, Levels
from skmeb._tables.spellings.reader import Reader, Reading
from skmeb._tables.spellings.stamps import MONTH_NAMES
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices

DAY = 86_400
#: The calendar repeats after 400 years.
CALENDAR_CYCLE = 146_097 * DAY
#: The roles of parts that are numbers. All others are levels.
NUMBER_ROLES = "number", "time", "size"
#: The levels of the aspects that have fixed ones. 1970 began on a Thursday.
NAMES = {
    "weekday": ["Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday"],
    "month": [each[0].title() for each in MONTH_NAMES],
    "presence": ["present", "missing"],
    "order": ["not before", "before"],
}


@record
@dataclass(frozen=True)
class Part:
    """One `aspect` of a `column`, as numbers or as levels.

    Attributes
    ----------
    aspect : str
        "value" for the column itself. A number may add its "unit"; a text its "form", or only its
        "characters", and its "length"; a date its "hour", "weekday", "month" and "presence", and
        its "distance" from an `other` date and their "order".
    role : str
        For numbers: "number", "time" for what only tells when, or "size" for a length. For
        levels: "category", or "identifier" or "text" where a new level is the rule.
    levels, counts : Levels and ndarray, for a value that is a level
        The rows of the whole table that have no value, that have a level which is not kept, and
        that have each of the levels.
    names : list of str
        The levels of another aspect.
    start : float or None
        A time of day is counted on from these seconds, where there are fewest.
    grows : bool
        Whether the rows' order shows that later rows will have new levels, or longer codes.
    """

    column: int
    aspect: str
    role: str
    other: int = -1
    levels: Levels | None = None
    counts: Indices | None = None
    names: list[str] = field(default_factory=list)
    start: float | None = None
    grows: bool = False

    @property
    def is_number(self) -> bool:
        """Whether it holds numbers, and not levels."""
        return self.role in NUMBER_ROLES

    @property
    def level_values(self) -> list[Any]:
        """The levels as a user knows them."""
        return self.names if self.levels is None else self.levels.values

    def read(self, columns: "Columns") -> Floats | Indices:
        """Return each row's number, or its place among the levels, `NO_LEVEL` or `NO_VALUE`."""
        if self.levels is not None:
            return self.levels.find(columns.batch.column(self.column))
        found = columns.aspect(self.column, self.aspect, self.other)
        if isinstance(found, Cells):
            place_of = dict(zip(self.names, range(len(self.names)), strict=True))
            places = [place_of.get(name, NO_LEVEL) for name in found.values.tolist()]
            return found.by_row(np.array(places, dtype=np.intp), NO_VALUE)
        if self.start is None:
            return found
        is_time = (found >= 0) & (found < DAY)
        return np.where(is_time, self.start + (found.clip(0, DAY) - self.start) % DAY, found)


class Columns:
    """The columns of a batch, each of which is converted at most once."""

    def __init__(self, batch: Batch, readers: dict[int, Reader]) -> None:
        self.batch = batch
        self._readers = readers
        self.readings: dict[int, Reading] = {}

    def reading(self, column: int) -> Reading:
        """Return the numbers of a column."""
        if column not in self.readings:
            reader = self._readers.get(column) or Reader.of_numbers()
            self.readings[column] = reader.read(self.batch.column(column))
        return self.readings[column]

    def aspect(self, column: int, aspect: str, other: int = -1) -> Floats | Cells:
        """Return numbers, or the names of levels. A derived aspect of a gap or of junk is a gap."""
        if aspect in ("form", "characters"):
            return forms_of(self.batch.column(column), is_coarse=aspect == "characters")
        if aspect == "length":
            return lengths_of(self.batch.column(column))
        numbers, local, units, _ = self.reading(column)
        if aspect == "value":
            return numbers
        if aspect == "unit":
            assert units is not None
            return units
        if aspect == "presence":
            return _named(aspect, np.isnan(numbers) * 1.0)
        if other >= 0:
            distances = _finite(numbers) - _finite(self.reading(other).numbers)
            is_before = np.where(np.isnan(distances), np.nan, distances < 0)
            return distances if aspect == "distance" else _named(aspect, is_before)
        assert local is not None
        seconds = np.where(np.isfinite(numbers), local, np.nan) % CALENDAR_CYCLE
        if aspect == "hour":
            return seconds % DAY
        places = seconds // DAY % 7 if aspect == "weekday" else months_of(seconds) % 12
        return _named(aspect, places)


def months_of(seconds: Floats) -> Floats:
    """Return the months since 1970. Unlike days, they differ in length."""
    stamps = np.nan_to_num(seconds).clip(-CALENDAR_CYCLE, CALENDAR_CYCLE) // 1
    return np.where(np.isnan(seconds), np.nan, stamps.astype("M8[s]").astype("M8[M]").astype(int))


def _finite(numbers: Floats) -> Floats:
    return np.where(abs(numbers) < CALENDAR_CYCLE**2, numbers, np.nan)


def _named(aspect: str, places: Floats) -> Cells:
    return Cells(np.array(NAMES[aspect], object), np.nan_to_num(places, nan=-1).astype(np.intp))

"""Dates, calendars and counters. Later rows have new values, so only one far outside is odd."""

from dataclasses import dataclass
from typing import Self

from skmeb._ensemble.kinds.base import Verdict
from skmeb._ensemble.kinds.column import Column
from skmeb._ensemble.kinds.growth import DECADE, clock_range, counter_range
from skmeb._ensemble.kinds.numeric import Numeric
from skmeb._utils.persistence import record


@record
@dataclass(frozen=True)
class Clocks(Numeric):
    """They take no part in the distances between rows."""

    ROLES = ("time",)

    @classmethod
    def recognise(cls, column: Column) -> Verdict | None:
        if column.reader is None:
            return None
        if column.reader.reads_dates:
            return Verdict("time", "dates" + column.reading)
        if column.role == "time":
            return Verdict("time", "numbers" + column.reading)
        if column.growth is None or not column.growth.is_clock:
            return None
        role = "identifier" if column.growth.is_serial else "time"
        return Verdict(role, column.growth.reason + column.reading)

    @classmethod
    def fit(cls, columns: list[Column]) -> Self:
        return cls(*cls.common_fields(columns, list(map(_ordinary_range, columns))))


def _ordinary_range(column: Column) -> tuple[float, float]:
    if column.reader is not None and column.reader.reads_dates:
        return clock_range(column.ordered, DECADE)
    if column.growth is not None and column.growth.is_clock:
        return column.growth.low, column.growth.high
    low, high = counter_range(column.ordered)
    return low, high if high > low else float("inf")  # one value says nothing of the pace

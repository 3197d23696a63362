"""Dates, calendars and counters. Later rows have new values, so only one far outside is odd."""

import calendar
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from skmeb._ensemble.kinds.base import CODE, FIRST_LEVEL, VALUE, Part, Values, Verdict
from skmeb._ensemble.kinds.column import Column
from skmeb._ensemble.kinds.growth import DECADE, clock_range, counter_range, span_of
from skmeb._ensemble.kinds.numeric import Numeric
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices

_DAY = 86400
#: The calendar repeats after 400 years.
_CALENDAR_CYCLE = 146_097 * _DAY


class Phase(NamedTuple):
    """A part of a date that comes round again, every `period` seconds."""

    name: str
    period: float
    #: Training must span so many periods. In fewer, a trend would pass for a season.
    min_periods: int
    #: The seconds from the start of a period to 1970.
    shift: float
    labels: list[str]

    def of(self, seconds: Floats) -> Floats:
        """Return the place of each date among the labels."""
        return np.floor((seconds + self.shift) / (self.period / len(self.labels))) % len(
            self.labels
        )

    def shown(self, code: int) -> str:
        """Return the words for a code."""
        return self.labels[code - FIRST_LEVEL] if code >= FIRST_LEVEL else "missing"


#: The hour is that of UTC, so that another time zone changes no score.
PHASES = [
    Phase("hour", _DAY, 3, 0, [f"in hour {hour}" for hour in range(24)]),
    Phase("weekday", 7 * _DAY, 3, 3 * _DAY, [f"on a {name}" for name in calendar.day_name]),
    Phase("month", 365.2425 * _DAY, 2, 0, [f"in {name}" for name in calendar.month_name[1:]]),
]
MONTH = 2
PHASE_CELLS = FIRST_LEVEL + 24


@record
@dataclass(frozen=True)
class Clocks(Numeric):
    """They take no part in the distances between rows. The phases of dates may be contexts."""

    ROLES = ("time",)

    #: Of shape (n_phases, 2): a place among the columns, and one in `PHASES`.
    phases: Indices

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
        phases = [
            (place, which)
            for place, column in enumerate(columns)
            for which, phase in enumerate(PHASES)
            if column.reader and column.reader.reads_dates
            if np.ptp(span_of(column.ordered)) >= 0.9 * phase.min_periods * phase.period
        ]
        fields = cls.common_fields(columns, [[_ordinary_range(each)] for each in columns])
        return cls(*fields, np.array(phases, dtype=np.intp).reshape(-1, 2))  # type: ignore[call-arg]

    def encode(self, values: Values) -> Part:
        part = super().encode(values)
        phases = np.zeros((len(part.codes), len(self.phases)), dtype=CODE)
        for own, (place, which) in zip(phases.T, self.phases, strict=True):
            is_date = part.codes[:, place] == VALUE
            seconds = values.numbers(self.columns[[place]])[is_date, 0]
            own[is_date] = FIRST_LEVEL + (
                _months(seconds) if which == MONTH else PHASES[which].of(seconds)
            )
        return part._replace(phases=phases)

    def stray(self, place: int) -> str:
        return "far outside the span of the training rows"


def _months(seconds: Floats) -> Any:
    """Return each date's month, from 0. Unlike hours, months differ in length."""
    return np.floor(seconds % _CALENDAR_CYCLE).astype("M8[s]").astype("M8[M]").astype(np.intp) % 12


def _ordinary_range(column: Column) -> tuple[float, float]:
    if column.reader is not None and column.reader.reads_dates:
        return clock_range(column.ordered, DECADE)
    if column.growth is not None and column.growth.is_clock:
        return column.growth.ranges[0]
    low, high = counter_range(column.ordered)
    return low, high if high > low else float("inf")  # one value says nothing of the pace

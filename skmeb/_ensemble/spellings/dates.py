"""Dates as text.

A text's shape is the text with every digit replaced by 0. A column has few shapes, so patterns are
matched once for each, and the fields of all its texts are then cut out together, by position.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices

Stamps: TypeAlias = NDArray[np.datetime64]

#: Longer texts are not looked at, which bounds the work of every pattern.
MAX_LENGTH = 100
#: What has a smaller share of a column's votes may be junk.
MIN_SHARE = 0.1
#: How many times more regular, or more compact, one reading must be to be preferred.
MIN_CONTRAST = 3
#: Without a day, "5512-03" is more likely a code than a month.
MIN_YEAR, MAX_YEAR = 1600, 2299
#: Two-digit years lie in the hundred years from this one, as in POSIX.
MIN_SHORT_YEAR = 1969
#: "1.10.12" is a version, unless the column has more days than software has major versions.
MIN_DOTTED_DAYS = 13

_NAMES = (
    "january januar janvier janv enero ene jän",
    "february februar février févr fév febrero",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet juil julio",
    "august août agosto ago",
    "september sept septembre septiembre",
    "october oktober okt octobre octubre",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dic",
)
MONTHS = {name: i for i, names in enumerate(_NAMES, 1) for name in (names[:3], *names.split())}
_ZONES = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "est": -5, "edt": -4}
_ZONES |= {"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ORDERS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_NAT = np.datetime64("NaT", "us")

_YEAR, _ANY_YEAR, _MONTH = "(?P<year>0000)", "(?P<year>0000|'?00)", "(?P<month>00?)"
_DAY, _NAME = r"(?P<day>00?)(?:st|nd|rd|th|er|\.)?", r"(?P<name>[^\W\d_]{3,10})\.?"
_GAP = r"(?:[-/]|,? +(?:de |of )?)?"
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so|lu|ma|me|je|ju|ve|vi|sá)[^\W\d]{0,8}\.?,? +)?"
_CLOCK = (
    r"(?P<hour>00?)(?=[:. ]?0| ?[ap])(?:[:.]?(?P<minute>00)(?:[:.]?(?P<second>00)"
    r"(?:[.,](?P<fraction>0{1,6})0*)?)?)?(?:\s?(?P<half>[ap])\.?m\.?)?"
    rf"(?: ?(?P<zone>{'|'.join(_ZONES)}))?"
    r"(?: ?(?P<sign>[-+])(?P<hours>00?)(?::?(?P<minutes>00))?(?: \(?[a-z ]+\)?)?)?"
)
# A clock without colons follows only a "T": "2021-06-01 1234" has a serial number.
_TIME = rf"(?:(?:T|(?:,? +(?:at |- )?|[:_])(?=00?(?:[:.]00| ?[ap]))){_CLOCK})?"
_FORMS = (
    rf"{_YEAR}(?P<mark>[-/.]){_MONTH}(?P=mark)(?P<day>00?){_TIME}",
    rf"(?P<a>00?)(?P<mark>[-/.]|\. )(?P<b>00?)(?P=mark)(?P<year>0000|00){_TIME}",
    rf"{_YEAR}(?P<month>00)(?P<day>00)T{_CLOCK}",
    rf"{_YEAR} ?[年년] ?{_MONTH} ?[月월](?: ?(?P<day>00?) ?[日일]{_TIME})?",
    rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}{_TIME}",
    rf"{_NAME}{_GAP}{_DAY}(?:[-/,]|,? +){_ANY_YEAR}{_TIME}",
    rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY}{_TIME})?",
    rf"{_NAME} +{_DAY} {_CLOCK} {_YEAR}",
    rf"{_NAME}(?! 00\s*$)(?!00\s*$){_GAP}{_ANY_YEAR}",  # "Jun 21" is a day without a year
    rf"{_YEAR}(?:[-/](?=00)|-?M){_MONTH}",
    rf"{_MONTH}[-/]{_YEAR}",
    rf"{_YEAR}[-/ ]?Q(?P<quarter>0)",
    rf"Q(?P<quarter>0)[-/ ]{_ANY_YEAR}",
    rf"{_YEAR}-?W(?P<week>00)(?:-?(?P<weekday>0))?",
)


@cache
def _patterns() -> list[re.Pattern[str]]:
    return [re.compile(rf"\s*+'?{_WEEKDAY}{form}\s*", re.IGNORECASE) for form in _FORMS]


def votes_of(counts: Indices) -> Floats:
    """Return each text's say in the spelling. Repeats add little, since junk repeats too."""
    return 1 + np.log(np.maximum(counts, 1))


def _match(shape: str) -> re.Match[str] | None:
    for pattern in _patterns():
        match = pattern.fullmatch(shape)
        if match and (match.groupdict().get("name") or "may").lower() in MONTHS:
            return match
    return None


class _Shape:
    """The texts of one shape, at `rows` of the list that they came from."""

    def __init__(self, match: re.Match[str], texts: list[str], rows: list[int]) -> None:
        self.match, self.rows = match, np.array(rows)
        self.fields = {name: text.lower() for name, text in match.groupdict().items() if text}
        joined = "".join([texts[row] for row in rows]).encode("utf-32-le")
        self.characters = np.frombuffer(joined, "<u4").reshape(len(rows), -1)
        self.needs_order = "a" in self.fields
        self.dotted = "." in self.fields.get("mark", "")
        self.like_version = self.dotted and len(match[0].strip()) < len("00.00.00")

    def number(self, name: str, default: Any = 0) -> Any:
        if name not in self.fields:
            return default
        end, n_digits = self.match.end(name), self.fields[name].count("0")
        digits = self.characters[:, end - n_digits : end].astype(np.int64) - ord("0")
        return digits @ 10 ** np.arange(n_digits - 1, -1, -1)

    def stamps(self, order: str) -> Stamps:
        (days, real_day), (microseconds, real_time) = self._days(order), self._time()
        stamps = days.astype("M8[us]") + np.asarray(microseconds).astype("m8[us]")
        return np.where(real_day & real_time, stamps, _NAT)

    def _days(self, order: str) -> tuple[Stamps, Flags]:
        number, fields = self.number, self.fields
        year, day = number("year"), number("day", 1)
        month = number("month", MONTHS.get(fields.get("name", ""), 3 * number("quarter", 1) - 2))
        short, real = fields["year"] != "0000", True
        if self.needs_order:
            parts = dict(zip(order, (number("a"), number("b"), year), strict=True))
            year, month, day = parts["y"], parts["m"], parts["d"]
            real = order != "ymd" or (short and fields["a"] == "00")
        if short:
            year = MIN_SHORT_YEAR + (year - MIN_SHORT_YEAR) % 100
        if not self.needs_order and "day" not in fields:
            real = (year >= MIN_YEAR) & (year <= MAX_YEAR)
        months = (12 * (year - 1970) + month - 1).astype("M8[M]")
        days = months.astype("M8[D]") + np.asarray(day - 1).astype("m8[D]")
        if "week" in fields:  # a week belongs to the year of its Thursday
            thursdays = np.busday_offset(days, number("week") - 1, "forward", weekmask="Thu")
            weekday = number("weekday", 1)
            real &= (thursdays.astype("M8[Y]") == months) & (weekday >= 1) & (weekday <= 7)
            return thursdays + np.asarray(weekday - 4).astype("m8[D]"), np.asarray(real)
        return days, real & (year > 0) & (month > 0) & (month <= 12) & (
            days.astype("M8[M]") == months
        )

    def _time(self) -> tuple[Any, Any]:
        number, fields = self.number, self.fields
        hour, minute, second = number("hour"), number("minute"), number("second")
        real = (minute < 60) & (second <= 60) & ((hour < 24) | (hour + minute + second == 24))
        real &= (hour <= (12 if "half" in fields else 24)) & (number("hours") < 24)
        if "half" in fields:
            hour = hour % 12 + 12 * (fields["half"] == "p")
        offset = (60 * number("hours") + number("minutes")) * (
            -1 if fields.get("sign") == "-" else 1
        )
        minute = minute + 60 * (hour - _ZONES[fields.get("zone", "z").casefold()]) - offset
        fraction = number("fraction") * 10 ** (6 - len(fields.get("fraction", "")))
        return (60 * minute + second) * 10**6 + fraction, real


def _shapes(texts: list[str]) -> list[_Shape]:
    rows = defaultdict(list)
    for row, text in enumerate(texts):
        # Bytes translate several times faster. A date has at least two digits in a row.
        if len(text) <= MAX_LENGTH:
            shape = text.encode(errors="replace").translate(_ZEROS)
            if shape.count(b"00"):
                rows[shape].append(row)
    matches = ((_match(shape.decode()), found) for shape, found in rows.items())
    return [_Shape(match, texts, found) for match, found in matches if match]


def _travel(stamps: Stamps) -> float:
    """Return the way from date to date, which is short if they are close together or sorted."""
    return float(np.abs(np.diff(stamps.astype(np.float64))).sum())


def _unevenness(stamps: Stamps) -> float:
    gaps = np.diff(np.unique(stamps).astype(np.float64))
    return float(gaps.max() / gaps.mean()) if len(gaps) else 1.0


def _order(readings: dict[str, Stamps], votes: Floats, dotted: bool) -> tuple[str, bool, bool]:
    """Return the best order, whether values rule out the others, and whether it is in doubt."""
    support = {order: votes[~np.isnat(stamps)].sum() for order, stamps in readings.items()}
    orders = [
        order for order in support if support[order] >= (1 - MIN_SHARE) * max(support.values())
    ]
    shared = ~np.any([np.isnat(readings[order]) for order in orders], axis=0)
    dates = {order: readings[order][shared] for order in orders}
    travel = {order: _travel(dates[order]) for order in orders}
    # Most dates with short years can be read year first, but few are meant so.
    if (year_first := travel.pop("ymd", None)) is not None:
        if not travel:
            return "ymd", True, False
        if MIN_CONTRAST * year_first < min(travel.values()):
            return "ymd", False, len(np.unique(dates["ymd"].astype("M8[M]"))) == 1
    if len(travel) == 1:
        return next(iter(travel)), True, False
    pairs = ("dmy", "mdy"), ("mdy", "dmy")
    for order, other in pairs:
        if not dotted and MIN_CONTRAST * _unevenness(dates[order]) < _unevenness(dates[other]):
            return order, False, False
    for order, other in pairs:
        if support[order] > support[other] and (order == "dmy" or not dotted):
            return order, False, False
    if dotted:
        return "dmy", False, False
    order = "dmy" if MIN_CONTRAST * travel["dmy"] < travel["mdy"] else "mdy"
    return order, False, not np.array_equal(dates["dmy"], dates["mdy"])


@record
@dataclass(frozen=True)
class DateSpelling:
    """How a column spells dates. Only those like "01/02/21" leave anything to decide."""

    order: str | None = None  # None is day first with points, and otherwise month first
    settled: bool = False  # if not, a date that is impossible in this order is read in the other
    ambiguous: bool = False
    like_versions: bool = False  # whether "1.6.21" is a date

    @classmethod
    def of(cls, texts: list[str], counts: Indices) -> Self:
        shapes, votes = _shapes(texts), votes_of(counts)
        short = [
            shape.number("a")[~np.isnat(shape.stamps("dmy"))]
            for shape in shapes
            if shape.like_version
        ]
        like_versions = len(np.unique(np.concatenate([[], *short]))) >= MIN_DOTTED_DAYS
        shapes = [shape for shape in shapes if like_versions or not shape.like_version]
        total = sum(votes[shape.rows].sum() for shape in shapes)
        shapes = [shape for shape in shapes if shape.needs_order]
        open_votes = sum(votes[shape.rows].sum() for shape in shapes)
        if open_votes <= MIN_SHARE * total:
            return cls()
        readings: dict[str, Stamps] = {order: np.full(len(texts), _NAT) for order in _ORDERS}
        for shape in shapes:
            for order, stamps in readings.items():
                stamps[shape.rows] = shape.stamps(order)
        dotted = sum(votes[shape.rows].sum() for shape in shapes if shape.dotted) > open_votes / 2
        return cls(*_order(readings, votes, bool(dotted)), like_versions)

    def read(self, texts: list[str]) -> Stamps:
        """Return the moments in UTC, with NaT for what cannot be read."""
        result = np.full(len(texts), _NAT)
        for shape in _shapes(texts):
            if shape.like_version and not self.like_versions:
                continue
            order = self.order or ("dmy" if shape.dotted else "mdy")
            stamps = shape.stamps(order)
            if shape.needs_order and not self.settled:
                other = shape.stamps("mdy" if order == "dmy" else "dmy")
                stamps = np.where(np.isnat(stamps), other, stamps)
            result[shape.rows] = stamps
        return result

    @property
    def doubt(self) -> str | None:
        """What stayed ambiguous, if it matters."""
        if not self.ambiguous or self.order is None:
            return None
        other, option = ("year", "format") if self.order == "ymd" else ("month", "dayfirst")
        return (
            f"its dates could be day first or {other} first, and are read {_ORDERS[self.order]}. "
            f"Convert it with pandas.to_datetime(..., {option}=...)"
        )

    def __str__(self) -> str:
        return f"dates, {_ORDERS[self.order]}" if self.order else "dates"

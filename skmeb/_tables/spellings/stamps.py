"""Find the fields in the text of a date, and let `strptime` convert each distinct day.

Patterns match shapes, and their groups are named after the directives of `strftime`. The groups
`first` and `second` are a day and a month in either order. Names of months are looked up here, as
`strptime` knows only those of the process's locale.
"""

import datetime as dt
import re
from functools import lru_cache
from typing import Any

import numpy as np

from skmeb._tables.spellings.zones import OFFSETS
from skmeb._utils.typing import Floats

#: Without a day or without marks, "5512-03" or "55120301" is more likely a code than a month.
_EARLIEST, _LATEST = np.array(["1600", "2300"], "M8[s]").astype(float)

_NAMES = (
    "january januar janvier janv enero ene jän, february februar février févr fév febrero, "
    "march märz mär mrz mars marzo, april avril avr abril abr, may mai mayo, june juni juin junio, "
    "july juli juillet juil julio, august août agosto ago, september sept septembre septiembre, "
    "october oktober okt octobre octubre, november novembre noviembre, "
    "december dezember dez décembre déc diciembre dic"
)
#: The names of each month, the English one first.
MONTH_NAMES = [each.split() for each in _NAMES.split(", ")]
MONTHS = {x: i for i, each in enumerate(MONTH_NAMES, 1) for x in (each[0][:3], *each)}

_WORD = r"[^\W\d_]"
_ZONE = rf"(?P<Z>(?-i:[A-Z]{{2,4}}T)|{'|'.join(OFFSETS)})"
_OFFSET = "(?P<z>[-+](?P<hours>00?)(?::?(?P<minutes>00))?)"
_WIDTHS = {"0": "uwq", "00?": "dmHIMSUVW", "00": "y", "0{1,3}": "j", "0000": "YG", "0{1,12}": "f"}
_FIELDS = {name: f"(?P<{name}>{width})" for width, names in _WIDTHS.items() for name in names}
_FIELDS |= dict.fromkeys("bB", rf"(?P<b>{_WORD}{{3,10}})") | dict.fromkeys("aA", f"{_WORD}+")
_FIELDS |= {"p": r"(?P<p>[ap]\.?m\.?)", "e": " ?(?P<d>00?)", "%": "%"}
_FIELDS |= {"Z": _ZONE, "z": f"(?:{_OFFSET}|(?P<utc>Z))"}

_YEAR, _DAY, _GAP = "(?:%Y|'?%y)", r"%d(?:st|nd|rd|th|er|\.)?", r"\.?(?:[-/]|,? +(?:de |of )?)?"
_WEEKDAYS = "mo|tu|we|th|fr|sa|su|di|mi|do|so|lu|ma|me|je|ju|ve|vi|sá"
_WEEKDAY = rf"(?:(?P<a>(?:{_WEEKDAYS}){_WORD}{{0,8}})\.?,? +)?"
_CLOCK = (
    r"%H(?=[:.h_ -]?0| ?[ap]|$)(?:(?:[:.h]?|[-_](?=00[-_]00))(?P<M>00)"
    r"(?:(?:[:.]?|(?<=[-_]00)[-_])(?P<S>00)(?:[.,:]%f)?)?)?(?:\s?%p| Uhr)?"
    rf"(?: ?{_ZONE})?(?: ?{_OFFSET}(?: \(?[a-z ]+\)?|\[[\w/]+\])?)?"
)
# After a space, a clock has colons: "2021-06-01 1234" has a serial number.
_TIME = (
    r"(?:(?:T|(?:_|(?<=0{8}))(?=0{6})|[-_ ](?=00[-_]00[-_]00)"
    rf"|(?:,? +(?:at |- )?|[-_]|(?<=0000):)(?=00?(?:[:.h]00| ?[ap]))){_CLOCK})?"
)
_EITHER = rf"(?P<first>00?)(?P<mark>[-/.]|\. )(?P<second>00?)(?P=mark){_YEAR}"
_FORMS = (
    rf"%Y(?P<mark>[-/.]|\. )%m(?P=mark)%d\.?{_TIME}",
    _EITHER + _TIME,
    rf"(?=00?:00){_CLOCK},? {_EITHER}",
    rf"(?P<bare>%Y(?P<m>00)(?P<d>00)){_TIME}(?<!\s)",
    rf"%Y ?[年년] ?%m ?[月월](?: ?%d ?[日일]{_TIME})?",
    rf"{_DAY}{_GAP}%b{_GAP}{_YEAR}{_TIME}",
    rf"%b{_GAP}{_DAY}(?:[-/,]|,? +){_YEAR}{_TIME}",
    rf"%Y{_GAP}%b\.?(?:{_GAP}{_DAY}{_TIME})?",
    rf"%b\.? +{_DAY} {_CLOCK} %Y",
    rf"%b(?!\.? ?00\s*$){_GAP}{_YEAR}",  # "Jun 21" is a day without a year
    r"%Y(?:[-/](?=00)|-?M)%m",
    r"%m[-/]%Y",
    r"%Y[-/ ]?Q%q",
    rf"Q%q[-/ ]{_YEAR}",
    r"%G-?W(?P<V>00)(?:-?%u)?",
)


@lru_cache(maxsize=64)
def _compiled(form: str) -> re.Pattern[str]:
    return re.compile(re.sub("%(.)", lambda field: _FIELDS[field[1]], form), re.IGNORECASE)


def pattern_of(stated: str) -> re.Pattern[str]:
    """Return the pattern of a `strftime` format."""
    form = re.sub(r"%[-#:]", "%", stated).replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S")
    form = re.sub(r"(\\\s)+", r"\\s+", re.escape(re.sub(r"\d", "0", form.strip())))
    try:
        return _compiled(rf"\s*{form}\s*")
    except (KeyError, re.error):
        known = " ".join(f"%{name}" for name in _FIELDS)
        message = f"The date format {stated!r} may hold each of these once, and no other: {known}."
        raise ValueError(message) from None


def match_of(shape: str, stated: str | None) -> re.Match[str] | None:
    """Match a shape with the `stated` format, or else with the first form that fits."""
    if stated and (match := pattern_of(stated).fullmatch(shape)):
        return match
    for form in _FORMS if "00" in shape else ():
        match = _compiled(rf"\s*+['\[(]?{_WEEKDAY}{form}[\])]?\s*").fullmatch(shape)
        if match and (match.groupdict().get("b") or "may").lower() in MONTHS:
            return match
    return None


class Stamps:
    """The texts of one shape, at `rows` of the list that they came from."""

    def __init__(self, match: re.Match[str], texts: list[str], rows: list[int]) -> None:
        self.match, self.rows = match, np.array(rows)
        self.fields = {name: text for name, text in match.groupdict().items() if text}
        joined = "".join([texts[row] for row in rows]).encode("utf-32-le", "replace")
        self.characters = np.frombuffer(joined, "<u4").reshape(len(rows), -1)
        #: What parts a day and a month whose order is open, or "".
        self.mark = self.fields["mark"][0] if "first" in self.fields else ""
        self.zone = self.fields.get("Z", self.fields.get("utc", "")).upper()

    def number(self, name: str, default: int = 0) -> Any:
        if name not in self.fields:
            return np.full(len(self.rows), default)
        digits = self.characters[:, slice(*self.match.span(name))].astype(np.int64) - ord("0")
        return digits @ 10 ** np.arange(digits.shape[1] - 1, -1, -1)

    def directives(self, order: str) -> dict[str, str]:
        """Return the directive that each field stands for, given an order such as "dmy"."""
        names = {name: name for name in self.fields if len(name) == 1}
        if self.mark:
            names |= {"first": order[0], "second": order[1]}
            names |= {"y": order[2]} if "y" in names else {}
        return names

    def format(self, order: str) -> str:
        names, text = self.directives(order), self.match.string
        names |= {"H": "I"} if "p" in names and "H" in names else {}
        names |= {name: name.upper() for name in "ab" if len(self.fields.get(name, "")) > 3}
        for name in sorted(names, key=self.match.start, reverse=True):
            text = f"{text[: self.match.start(name)]}%{names[name]}{text[self.match.end(name) :]}"
        return text.strip()

    def days(self, order: str) -> Floats:
        """Return the seconds from 1970 to each day's midnight, or NaN if there is no such day."""
        names = self.directives(order).items()
        parts = {new: self.number(name) for name, new in names if new in "YyGmdjVUWuw"}
        if order == "ymd" and self.mark and ("Y" in parts or self.fields["first"] == "0"):
            return np.full(len(self.rows), np.nan)
        if "b" in self.fields:
            parts["m"] = self.number("m", MONTHS.get(self.fields["b"].lower(), 0))
        if "q" in self.fields:
            parts["m"] = 3 * self.number("q") - 2
        if parts.keys() & set("VUW") and "w" not in parts:
            parts["u"] = self.number("u", 1)
        if not parts.keys() & set("YyG"):
            parts["Y"] = self.number("Y", 1972)  # a leap year
        keys = np.ravel_multi_index(list(parts.values()), [x.max() + 1 for x in parts.values()])
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        columns = [part[firsts].tolist() for part in parts.values()]
        days = [_day(dict(zip(parts, day, strict=True))) for day in zip(*columns, strict=True)]
        seconds = np.array(days)[places]
        if "d" not in parts or "bare" in self.fields:
            seconds[(seconds < _EARLIEST) | (seconds >= _LATEST)] = np.nan
        return seconds

    def times(self) -> Floats:
        """Return the seconds since midnight, or NaN if no clock shows that time."""
        hour, minute, second = self.number("H") + self.number("I"), *map(self.number, "MS")
        is_real = (minute < 60) & (second <= 60) & ((hour < 24) | (hour + minute + second == 24))
        is_real &= (hour <= (12 if "p" in self.fields else 24)) & (self.number("hours") < 24)
        if "p" in self.fields:
            hour = hour % 12 + 12 * (self.fields["p"][0] in "pP")
        fraction = self.number("f") * 10**6 // 10 ** len(self.fields.get("f", "")) / 1e6
        return np.where(is_real, 3600 * hour + 60 * minute + second + fraction, np.nan)

    def offsets(self) -> Any:
        """Return the seconds by which the stamps are ahead of UTC, or NaN if they do not say."""
        if "z" not in self.fields:
            return OFFSETS.get(self.zone, np.nan)
        seconds = 3600 * self.number("hours") + 60 * self.number("minutes")
        return OFFSETS.get(self.zone, 0) + (-seconds if self.fields["z"][0] == "-" else seconds)


def _day(parts: dict[str, int]) -> float:
    text = " ".join([str(x).zfill(4 if k in "YG" else 2 * (k == "y")) for k, x in parts.items()])
    try:
        day = dt.datetime.strptime(text, "%" + " %".join(parts))
    except ValueError:
        return np.nan
    is_overflow = "V" in parts and day.isocalendar().week != parts["V"]
    return np.nan if is_overflow else (day - dt.datetime(1970, 1, 1)).total_seconds()

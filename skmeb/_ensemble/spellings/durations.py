"""Times of day and elapsed times as text, read as seconds."""

import math
import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from skmeb._ensemble.spellings.dates import MAX_LENGTH, MIN_SHARE
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices

_DAY = 86_400
# Each unit's names, from the largest down. Months and years have no fixed length.
_UNITS = {
    "w|wks?|weeks?": 7 * _DAY,
    "d|days?": _DAY,
    "h|hrs?|hours?": 3600,
    "m|mins?|minutes?": 60,
    "s|secs?|seconds?": 1,
    "ms|milliseconds?": 1e-3,
    "[uµ]s|microseconds?": 1e-6,
    "ns|nanoseconds?": 1e-9,
}
_AMOUNT = r"(\d++(?:[.,]\d++)?)"
# Both have a sign, and then the amounts in the order of _UNITS.
_WORDS = re.compile(
    r"([-+]?)(?=\d)" + "".join(rf"(?:{_AMOUNT} ?(?:{names})(?![a-z]),? ?)?" for names in _UNITS)
)
_ISO = re.compile(
    rf"([-+]?)p(?=.)(?:0y)?(?:0m)?(?:{_AMOUNT}w)?(?:{_AMOUNT}d)?"
    rf"(?:t(?=.)(?:{_AMOUNT}h)?(?:{_AMOUNT}m)?(?:{_AMOUNT}s)?)?"
)
_CLOCK = re.compile(
    r"(?:(?P<days>-?\d++) days?,? )?(?P<sign>[-+]?)(?P<lead>\d++):(?P<middle>[0-5]\d)"
    r"(?::(?P<last>[0-5]\d))?(?P<fraction>[.,]\d++)?"
)
_HALF_DAY = re.compile(r"(0?\d|1[0-2])(?:[:.]([0-5]\d)(?::([0-5]\d(?:\.\d++)?))?)?\s?([ap])\.?m\.?")


def _tidy(text: str) -> str:
    text = text.strip()
    return text.removeprefix("'").replace("−", "-").lower() if len(text) <= MAX_LENGTH else ""


@record
@dataclass(frozen=True)
class DurationSpelling:
    """How a column spells times. Only those like "13:45" leave anything to decide."""

    minutes_first: bool = False
    ambiguous: bool = False

    @classmethod
    def of(cls, texts: list[str], counts: Indices) -> Self:
        # Beside no other form, hours and minutes differ by a common factor, which does not matter.
        short: list[int] = []
        full: list[int] = []
        for text in texts:
            if (match := _CLOCK.fullmatch(_tidy(text))) and not match["days"]:
                (full if match["last"] else short).append(int(match["lead"]))
        if min(len(short), len(full)) <= 1:
            return cls()
        # A stopwatch goes from "59:58" to "1:00:03". A clock that drops its seconds stays in range.
        low, high = np.quantile(np.array(short, float), [0.5, 1 - MIN_SHARE])
        minutes_first = bool(high < 60 and low > np.quantile(np.array(full, float), 1 - MIN_SHARE))
        if high < 24 and np.median(np.array(full, float)) > 1:
            minutes_first = False
        return cls(minutes_first, minutes_first and bool(high < 24))

    def read(self, texts: list[str]) -> Floats:
        """Return the seconds, with NaN for what cannot be read."""
        return np.fromiter(map(self._read, texts), np.float64, len(texts))

    def _read(self, text: str) -> float:
        text = _tidy(text)
        if match := _CLOCK.fullmatch(text):
            days, sign, lead, middle, last, fraction = match.groups("")
            whole = 60 * int(lead) + int(middle)
            if last or days or not (fraction or self.minutes_first):
                whole = 60 * whole + int(last or 0)
            # The sign of "-1 day, 23:00:00" is that of the days alone.
            return _DAY * int(days or 0) + float(f"{sign}{whole}.{fraction[1:]}")
        if match := _HALF_DAY.fullmatch(text):
            hour, minute, second, half = match.groups("0")
            return 3600 * (int(hour) % 12 + 12 * (half == "p")) + 60 * int(minute) + float(second)
        if match := _WORDS.fullmatch(text) or _ISO.fullmatch(text):
            sign, *amounts = match.groups("0")
            pairs = zip(amounts, _UNITS.values(), strict=False)
            seconds = sum(float(amount.replace(",", ".")) * unit for amount, unit in pairs)
            return -seconds if sign == "-" else seconds
        return math.nan

    @property
    def doubt(self) -> str | None:
        """What stayed ambiguous, if it matters."""
        if not self.ambiguous:
            return None
        return (
            'its times like "12:30" could start with hours or with minutes, and are read with '
            "minutes. Write them all as hours:minutes:seconds"
        )

    def __str__(self) -> str:
        return "times as minutes:seconds" if self.minutes_first else "times, in seconds"

"""Times of day and elapsed times as text, read as seconds."""

import math
import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skmeb._tables.spellings.shapes import MAX_LENGTH, MIN_SHARE, is_common
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices

_DAY = 86_400
#: Times that nearly all lie before this hour are more likely the lengths of songs or calls.
_DAWN = 7
# Each unit's names, from the largest down. Months and years have no fixed length.
_UNITS = {"w|wks?|weeks?": 7 * _DAY, "d|days?": _DAY, "h|hrs?|hours?": 3600}
_UNITS |= {"m|mins?|minutes?": 60, "s|secs?|seconds?": 1}
_SIZES = [*_UNITS.values(), 1e-3, 1e-6, 1e-9]
_NAMES = [*_UNITS, "ms|milliseconds?", "[uµμ]s|microseconds?", "ns|nanoseconds?"]
_AMOUNT = r"(\d++(?:[.,]\d++)?)"
# Both have a sign, and then the amounts in the order of _SIZES.
_WORDS = re.compile(
    r"([-+]?)(?=\d)" + "".join(rf"(?:{_AMOUNT} ?(?:{names})(?![a-z]),? ?)?" for names in _NAMES)
)
_ISO = re.compile(
    rf"([-+]?)p(?=.)(?:0y)?(?:0m)?(?:{_AMOUNT}w)?(?:{_AMOUNT}d)?"
    rf"(?:t(?=.)(?:{_AMOUNT}h)?(?:{_AMOUNT}m)?(?:{_AMOUNT}s)?)?"
)
_CLOCK = re.compile(r"(?:(-?\d++) days?,? )?([-+]?)(\d++):([0-5]\d)(?::([0-5]\d))?([.,]\d++)?")
_HALF_DAY = re.compile(r"(0?\d|1[0-2])(?:[:.]([0-5]\d)(?::([0-5]\d(?:\.\d++)?))?)?\s?([ap])\.?m\.?")
_FULL, _SHORT, _PADDED = "h:mm:ss", "h:mm", "hh:mm"


def _parse(text: str) -> tuple[float, str]:
    """Return the seconds and the form of a text. "12:30" starts with hours."""
    text = text.strip().removeprefix("'").replace("−", "-").lower()[: MAX_LENGTH + 1]
    if len(text) > MAX_LENGTH:
        return math.nan, ""
    if match := _CLOCK.fullmatch(text):
        days, sign, lead, middle, last, fraction = match.groups("")
        whole, form = 60 * int(lead) + int(middle), "m:ss.f"
        if last or days or not fraction:
            whole = 60 * whole + int(last or 0)
            form = "d days h:mm:ss" if days else _FULL if last else _PADDED if lead[1:] else _SHORT
        # The sign of "-1 day, 23:00:00" is that of the days alone.
        return _DAY * int(days or 0) + float(f"{sign}{whole}.{fraction[1:]}"), form
    if match := _HALF_DAY.fullmatch(text):
        hour, minute, second, half = match.groups("0")
        hours = int(hour) % 12 + 12 * (half == "p")
        return 3600 * hours + 60 * int(minute) + float(second), "h:mm AM"
    if match := _WORDS.fullmatch(text) or _ISO.fullmatch(text):
        sign, *amounts = match.groups("0")
        seconds = sum(float(x.replace(",", ".")) * y for x, y in zip(amounts, _SIZES, strict=False))
        return (
            -seconds if sign == "-" else seconds,
            "#h #m #s" if match.re is _WORDS else "PT#H#M#S",
        )
    return math.nan, ""


def _first_field(short: Floats, full: Floats, is_padded: bool) -> tuple[bool, bool]:
    """Tell whether "12:30" starts with minutes, and whether that is in doubt.

    `short` and `full` hold the times without and with a third field, as hours.
    """
    high = np.quantile(short, 1 - MIN_SHARE)
    if not len(full):
        is_clock = not is_common((short > 24).sum(), len(short)) and (is_padded or high >= _DAWN)
        return False, bool(not is_clock and high < 60)
    # A stopwatch goes from "59:58" to "1:00:03", and has neither "60:00" nor "0:59:58".
    if high >= 60 or is_common((full < 1).sum(), len(full)):
        return False, False
    if np.sum(short > max(24, full.max())) > 1:
        return True, False
    if np.median(full) >= _DAWN:  # a clock that drops ":00"
        return False, bool(max(short.max(), full.max()) > 24)
    is_apart = len(short) >= len(full) or np.median(short) > np.quantile(full, 1 - MIN_SHARE)
    return bool(min(len(short), len(full)) > 1 and is_apart), True


@record
@dataclass(frozen=True)
class DurationFormat:
    """How a column spells times. Only those like "13:45" leave anything to decide."""

    text: str | None = None  # the commonest form
    doubt: str | None = None
    is_time_of_day: bool = False
    has_minutes_first: bool | None = None  # None if training had no such time

    def read(
        self, texts: list[str], counts: Indices, is_training: bool
    ) -> tuple[Self, Floats, None]:
        """Return the format that the texts show, and their seconds."""
        parsed = list(map(_parse, texts))
        seconds, forms = np.array([x for x, _ in parsed]), np.array([x for _, x in parsed], str)
        is_short = (forms == _SHORT) | (forms == _PADDED)
        is_minutes, is_doubtful = self.has_minutes_first, False
        if is_minutes is None and is_short.any() and not self.is_time_of_day:
            leads = np.abs(seconds) / 3600
            is_minutes, is_doubtful = _first_field(
                leads[is_short], leads[forms == _FULL], _SHORT not in forms
            )
        if is_minutes:
            seconds[is_short] /= 60
        doubt = (
            'its times like "12:30" could start with hours or with minutes, and are read with '
            f"{'minutes' if is_minutes else 'hours'}. Write them all as hours:minutes:seconds"
        )
        shown = replace(self, doubt=doubt if is_doubtful else None, has_minutes_first=is_minutes)
        if not is_training or np.isnan(seconds).all():
            return shown, seconds, None
        is_read = ~np.isnan(seconds)
        is_clock = (is_short & (not is_minutes)) | (forms == _FULL) | (forms == "h:mm AM")
        is_clock &= (seconds >= 0) & (seconds <= _DAY)
        is_brief = 2 * counts[(forms == _FULL) & (seconds < 3600)].sum() > counts[is_read].sum()
        # Even a few times past 24:00 tell, so they need only a share of the usual share.
        is_elapsed = is_common(np.sum(is_read & ~is_clock), MIN_SHARE * is_read.sum())
        names, places = np.unique(forms[is_read], return_inverse=True)
        text = str(names[np.bincount(places).argmax()])
        text = "m:ss" if is_minutes and text in (_SHORT, _PADDED) else text
        is_time_of_day = not (is_elapsed or is_brief or is_doubtful)
        return replace(shown, text=text, is_time_of_day=is_time_of_day), seconds, None

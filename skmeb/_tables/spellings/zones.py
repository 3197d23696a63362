"""A column's clock: how far its local time is ahead of UTC."""

import datetime as dt
from bisect import bisect_left
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from skmeb._tables.cells import tzinfo_of
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats

_NAMES = {-10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "CST MDT", -5: "EST CDT"}
_NAMES |= {-4: "EDT", 0: "Z UT UTC GMT WET", 1: "CET MEZ BST WEST", 2: "CEST MESZ EET SAST"}
_NAMES |= {3: "EEST MSK", 8: "HKT SGT AWST", 9: "JST KST", 10: "AEST", 11: "AEDT", 12: "NZST"}
#: The offsets of zones by name. A stamp with another name, such as IST, is read as a naive one.
OFFSETS = {name: 3600 * hours for hours, names in _NAMES.items() for name in names.split()}
OFFSETS["NZDT"] = 13 * 3600
#: Instants from 1900 to 2100, closer together than any two changes of a zone's offset.
_GRID = range(-2_208_988_800, 4_134_000_000, 5 * 86_400)


@record
@dataclass(frozen=True)
class Clock:
    """A named `zone`, or else the usual `offset` in seconds."""

    zone: str | None = None
    offset: float = 0.0
    #: Whether "+00:00" and "GMT" are the place's winter time, as in London, and not just UTC.
    is_greenwich: bool = False

    @classmethod
    def of(cls, zone: str | None) -> "Clock":
        """Return the clock of typed dates."""
        if zone and zone[0] in "+-":
            return cls(None, _offset(tzinfo_of(zone), 0))
        return cls(zone)

    def offsets(self) -> tuple[Floats, Floats]:
        """Return the instants at which the offset changes, and the offsets around them."""
        return _changes(self.zone) if self.zone else (np.empty(0), np.array([self.offset]))

    def local(self, instants: Floats) -> Floats:
        changes, offsets = self.offsets()
        return instants + offsets[np.searchsorted(changes, instants, "right")]

    def instants(self, local: Floats) -> Floats:
        """Undo `local`. An hour that the clock shows twice is taken as the first."""
        changes, offsets = self.offsets()
        return local - offsets[np.searchsorted(changes + offsets[:-1], local, "right")]


def _offset(zone: dt.tzinfo | None, instant: int) -> float:
    moment = dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(seconds=instant)
    return (moment.astimezone(zone).utcoffset() or dt.timedelta()).total_seconds()


@cache
def _changes(name: str) -> tuple[Floats, Floats]:
    try:
        zone = tzinfo_of(name)
    except (KeyError, ValueError, OSError):  # not in this system's database
        return np.empty(0), np.zeros(1)
    changes = [
        start + bisect_left(range(start, end), True, key=lambda s: _offset(zone, s) != before)
        for (start, before), (end, after) in pairwise((s, _offset(zone, s)) for s in _GRID)
        if before != after
    ]
    return np.array(changes, float), np.array([_offset(zone, s) for s in [_GRID[0], *changes]])

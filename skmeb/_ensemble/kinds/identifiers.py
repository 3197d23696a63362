"""Identifiers and free text: columns in which a new value is the rule."""

import re
from dataclasses import dataclass

import numpy as np

from skmeb._ensemble.calibration import surprisal
from skmeb._ensemble.kinds.base import GAP, VALUE, Verdict
from skmeb._ensemble.kinds.categories import Categories
from skmeb._ensemble.kinds.column import Column
from skmeb._numerics.arrays import spread
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices

#: In an identifier, this share of the rows have a value of their own. In one of groups, such as a
#: visit's number, this share of the later half have values that the earlier half lacks.
_MIN_NEW_SHARE = 0.75
#: That is so too in a table that is sorted by a category. Its levels are few, or are words.
_MIN_NUMBERED_GROUPS = 8
_MIN_GROUPS = 100
#: Two levels suffice if they name years, and follow each other.
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)|FY ?\d\d")
#: Free text has at least so many words in a typical cell, of so many that are looked at.
_MIN_WORDS = 3
_PROBES = 64


@record
@dataclass(frozen=True)
class Identifiers(Categories):
    """No level is rare here, and none sets a row's position."""

    ROLES = ("identifier", "text")
    UNSEEN = VALUE

    @classmethod
    def recognise(cls, column: Column) -> Verdict | None:
        if column.role == "text" and len(column.cells.values) and not column.has_objects:
            return None
        if column.role is not None:
            return Verdict(column.role, "labels")
        levels, counts, _ = column.levels
        if not len(counts):
            return None
        if np.count_nonzero(counts == 1) >= _MIN_NEW_SHARE * counts.sum():
            n_words = [len(levels.names[k].split()) for k in spread(len(counts), _PROBES)]
            role = "text" if np.median(n_words) >= _MIN_WORDS else "identifier"
            return Verdict(role, "most rows have a value of their own")
        if _identifies_groups(column):
            return Verdict("identifier", "its values come and go with the rows")
        return None

    def surprisals(self, place: int, counts: Indices, n_own: Floats) -> Floats:
        n_rows = counts.sum()
        rows = np.where(np.arange(len(counts)) == GAP, counts[GAP], n_rows - counts[GAP])
        return surprisal(rows - n_own, n_rows)

    def positions(self, place: int, is_common: Flags) -> Indices:
        return np.array([GAP] if is_common[GAP] else [], dtype=np.intp)


def _identifies_groups(column: Column) -> bool:
    names = column.levels[0].names
    places = column.cells.places[column.cells.places >= 0]
    if len(names) > 1 and all(map(_YEAR.search, names)):
        return bool(np.count_nonzero(np.diff(places)) < 2 * len(names))
    if len(names) < _MIN_NUMBERED_GROUPS:
        return False
    if len(names) < _MIN_GROUPS and np.mean([any(map(str.isdigit, x)) for x in names]) < 0.9:
        return False
    earlier, later = np.array_split(places, 2)
    return bool(len(later) and np.mean(~np.isin(later, earlier)) >= _MIN_NEW_SHARE)

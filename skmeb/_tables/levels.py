"""Tell which cells of a column are the same level, however each is spelled."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skmeb._tables.cells import Cells, as_objects
from skmeb._utils.persistence import record
from skmeb._utils.typing import Indices

#: What `Levels.find` gives for a gap, and for a value that is none of the levels.
NO_VALUE, NO_LEVEL = -2, -1

#: What an empty field and `astype(str)` make of a gap. "None" is one too, unless it is a level.
_GAP_TEXTS = frozenset(["", "nan", "NaT", "<NA>"])
#: The rows that make a second spelling, such as "mm" beside "Mm", a level of its own, and the
#: share that it needs of the rows of all its spellings.
_MIN_VARIANT_ROWS = 5
_MIN_VARIANT_SHARE = 0.1
#: Unicode's default-ignorable characters, and the control characters that are not white space.
_INVISIBLE = re.compile(
    "[\0-\x08\x0e-\x1b\x7f\xad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200b-\u200f"
    "\u202a-\u202e\u2060-\u206f\u3164\ufe00-\ufe0f\ufeff\uffa0\U000e0000-\U000e0fff]"
)
_TRUTH_VALUES = {"true": "1", "false": "0"}


@record
@dataclass(frozen=True)
class Levels:
    """The `names` of a column's levels. `are_numbers` if training had no text in it."""

    names: list[str]
    are_numbers: bool

    @classmethod
    def count(cls, pairs: Iterable[tuple[Any, int]]) -> tuple["Levels", Indices]:
        """Merge values with their counts into levels, the most frequent first."""
        rows: Counter[str] = Counter()
        are_numbers = True
        for value, count in pairs:
            rows[level_name(value)] += count
            are_numbers = are_numbers and not isinstance(value, str)
        spellings = defaultdict(list)
        first_to_look: dict[str, str] = {}
        for name in sorted(sorted(rows), key=rows.__getitem__, reverse=True):
            if (first := first_to_look.setdefault(visible(name), name)) != name:
                rows[first] += rows.pop(name)
            elif visible(name).strip() not in _GAP_TEXTS:
                spellings[_folded(name)].append(name)
        for first, *others in spellings.values():
            total = rows[first] + sum(map(rows.__getitem__, others))
            for name in others:
                if rows[name] < max(_MIN_VARIANT_ROWS, _MIN_VARIANT_SHARE * total):
                    rows[first] += rows.pop(name)
        names = [name for group in spellings.values() for name in group if name in rows]
        names.sort(key=rows.__getitem__, reverse=True)
        return cls(names, are_numbers), np.array([rows[name] for name in names], dtype=np.intp)

    @cached_property
    def values(self) -> list[Any]:
        """The levels as a user knows them."""
        return [_as_value(name) for name in self.names] if self.are_numbers else self.names

    def find(self, cells: Cells) -> Indices:
        """Return each row's place among the names, `NO_LEVEL` or `NO_VALUE`."""
        places = np.fromiter(map(self._find, as_objects(cells.values)), np.intp, len(cells.values))
        return cells.by_row(places, NO_VALUE)

    def _find(self, value: Any) -> int:
        name = level_name(value)
        if name in self._by_name:
            return self._by_name[name]
        if (name := visible(name)) in self._by_name:
            return self._by_name[name]
        if name.strip() in _GAP_TEXTS:
            return NO_VALUE
        if (folded := _folded(name)) in self._by_folded:
            return self._by_folded[folded]
        if name == "None":
            return NO_VALUE
        if isinstance(value, str) and not self.are_numbers:  # "1.10" is not the version "1.1"
            return NO_LEVEL
        return self._by_number.get(_as_number(folded), NO_LEVEL)

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return self._places(list(map(visible, self.names))) | self._places(self.names)

    @cached_property
    def _by_folded(self) -> dict[str, int]:
        return self._places(list(map(_folded, self.names)))

    @cached_property
    def _by_number(self) -> dict[Any, int]:
        places = self._places([_as_number(_folded(name)) for name in self.names])
        return {number: place for number, place in places.items() if number is not None}

    def _places(self, keys: list[Any]) -> dict[Any, int]:
        """Map each key to its first place, which is that of the most frequent level."""
        return dict(zip(reversed(keys), reversed(range(len(keys))), strict=True))


def level_name(value: Any) -> str:
    if isinstance(value, str):
        return str.__str__(value)  # the text of an enum, not its member's name
    return repr(value).removesuffix(".0") if value else "0"


def is_gap_text(text: str) -> bool:
    """Tell whether a text is what an empty field or `astype(str)` makes of a gap."""
    return text.strip() in _GAP_TEXTS


def visible(text: str) -> str:
    """Return a text without byte-order marks, zero-width spaces and their like."""
    return text if text.isascii() and text.isprintable() else _INVISIBLE.sub("", text)


def _as_value(name: str) -> int | float:
    return int(name) if name.lstrip("-").isdecimal() else float(name)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", visible(name)).strip().casefold()


def _as_number(folded: str) -> int | float | None:
    """Return the number that a name spells, as float32 would hold it unless it is whole."""
    folded = _TRUTH_VALUES.get(folded, folded)
    with suppress(ValueError):
        return int(folded.removesuffix(".0"))
    with suppress(ValueError), np.errstate(over="ignore"):
        return float(np.float32(float(folded)))
    return None

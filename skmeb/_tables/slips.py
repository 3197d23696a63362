"""Find the usual level from which a text is one slip of the keyboard away."""

from itertools import pairwise
from typing import Any

from skmeb._tables.levels import Levels
from skmeb._utils.typing import Indices

#: The least ratio of the rows of the level that was meant to those of what was typed.
_MIN_RATIO = 3
#: In a shorter text, one slip gives another word. A longer one is not looked at.
_MIN_LENGTH, _MAX_LENGTH = 3, 80
#: The most frequent levels that are tried.
_MAX_LEVELS = 4096


class Slips:
    """An index of `levels`, which have these `counts`, by what remains without one character."""

    def __init__(self, levels: Levels, counts: Indices) -> None:
        self._names = [] if levels.are_numbers else levels.names[:_MAX_LEVELS]
        self._counts = dict(zip(levels.names, counts.tolist(), strict=True))
        self._index: dict[str, list[str]] = {}
        for name in self._names:
            for rest in _rests(name):
                self._index.setdefault(rest, []).append(name)
        crowded = {
            name
            for near in self._index.values()
            for name, other in pairwise(near)  # the more frequent comes first
            if self._counts[name] < _MIN_RATIO * self._counts[other]
        }
        #: The share of rows whose level is near no other as frequent, as codes are.
        self.sparseness = 1 - sum(map(self._counts.__getitem__, crowded)) / max(counts.sum(), 1)

    def meant(self, text: Any) -> str | None:
        """Return the most frequent level with one character more, less, changed or swapped."""
        if not isinstance(text, str):
            return None
        least = _MIN_RATIO * self._counts.get(text, 0)
        near = {name for rest in _rests(text) for name in self._index.get(rest, ())}
        found = [x for x in near if self._counts[x] >= least and _is_one_slip(text, x)]
        return max(sorted(found), key=self._counts.__getitem__, default=None)


def _rests(text: str) -> set[str]:
    text = text.casefold()
    is_tried = _MIN_LENGTH - 1 <= len(text) <= _MAX_LENGTH
    return {text[:at] + text[at + 1 :] for at in range(len(text) + 1)} if is_tried else set()


def _is_one_slip(typed: str, name: str) -> bool:
    """Given that they share a rest, tell whether no character has moved by more than one place."""
    first, second = typed.casefold(), name.casefold()
    wrong = [at for at, pair in enumerate(zip(first, second, strict=False)) if len(set(pair)) > 1]
    is_near = len(first) != len(second) or (bool(wrong) and wrong[-1] - wrong[0] <= 1)
    return is_near and len(name) >= _MIN_LENGTH

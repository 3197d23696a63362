"""Numbers as text: the decimal mark of their digits, and the units around them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from skmeb._tables.spellings.affixes import CURRENCY, Affixes, affixes_of, is_qualifier, key_of
from skmeb._tables.spellings.shapes import is_common, shapes_of, votes_of
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices

#: Only a column's smallest values lack a separator, and only its largest have a "k". This number
#: of cells is believed at any share. Fewer may be codes for a gap, such as -1 and 999.
MIN_TAIL_CELLS = 3

_WORDS = {"true": 1.0, "false": 0.0} | {
    sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}
_ASCII_MARKS = str.maketrans("−–\xa0\u202f\u2009’ʼ٫٬．，－％٪", "--   ''.'.,-%%")
_TO_PYTHON = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
_OTHER = {".": ",", ",": "."}
_PHONE = re.compile(r"\s*\+[\d ]{10,}")
# How spreadsheets write zero in their accounting formats.
_ZERO = re.compile(rf"\s*+(?:(?:{CURRENCY}) *-\s*|- *(?:{CURRENCY})\s*|- {{2,}})")
# Digits and exponent. The point of "Rs.5" is no mark, and "5,-" is a round price.
_PARTS = re.compile(r"\D*?(\d(?:[.,' ]?\d)*+|(?<!\w)[.,]\d++)(?:[.,]-+|\.)?([eE][-+]?\d+)?")
# With each decimal mark: whole digits, bare or in groups of three or in lakhs, and a fraction.
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|(?!0)\d{{1,3}}([{other}' ])(?:(?:\d{{3}}\1)*|(?:\d\d\1)+)\d{{3}})(?:[{mark}]\d+)?"
    )
    for mark, other in _OTHER.items()
}


class _Group(NamedTuple):
    """Texts that differ only in their digits."""

    rows: list[int]
    vote: float
    affixes: Affixes
    digits: list[str]  # with their marks
    exponents: list[str] | None
    marks: str  # the decimal marks that they can be read with

    @property
    def is_label(self) -> bool:
        return self.affixes.may_be_label and self.digits[0].isdecimal()

    @property
    def last_mark(self) -> str:
        """The point or comma before three last digits, or ""."""
        return self.digits[0][-4:-3] if self.digits[0][-4:-3] in (".", ",") else ""

    def values(self, mark: str, power: int = 0) -> Floats:
        digits = "\n".join(self.digits).translate(_TO_PYTHON[mark]).split("\n")
        if power or self.exponents:
            ends = self.exponents or [f"e{power}"] * len(digits)
            digits = list(map(str.__add__, digits, ends))
        return self.affixes.sign * np.array(list(map(float, digits)))


def _groups(texts: list[str], shapes: dict[str, list[int]], votes: Floats) -> Iterator[_Group]:
    for shape, rows in shapes.items():
        tidy = shape.translate(_ASCII_MARKS)
        if is_zero := bool(_ZERO.fullmatch(tidy)):
            tidy = " ".join(tidy.replace("-", "0").split())
        if not (match := _PARTS.match(tidy)) or _PHONE.fullmatch(tidy):
            continue
        (start, stop), end = match.span(1), match.end()
        own = [tidy if is_zero else texts[row] for row in rows]
        if not shape.isascii():
            own = "\0".join(own).translate(_ASCII_MARKS).split("\0") if "\0" not in shape else []
        # A shape hides a leading zero, and the digits in a unit such as "m2".
        alike = defaultdict(list)
        for i, text in enumerate(own):
            alike[text[start] == "0", text[end:]].append(i)
        for (_, after), found in alike.items():
            affixes = affixes_of(f"{tidy[:start]}#{after}")
            marks = "".join(x for x in ".," if _DIGITS[x].fullmatch(own[found[0]][start:stop]))
            if match[2]:  # a mantissa has no thousands
                marks = "".join(x for x in marks if _OTHER[x] not in match[1])
            if affixes and marks and not (match[2] and affixes.magnitude):
                at, digits = [rows[i] for i in found], [own[i][start:stop] for i in found]
                exponents = [own[i][match.start(2) : end] for i in found] if match[2] else None
                yield _Group(at, votes[at].sum(), affixes, digits, exponents, marks)


@record
@dataclass(frozen=True)
class NumberFormat:
    """How a column spells numbers. A field that is None leaves the matter to each cell."""

    text: str | None = None  # the commonest form
    doubt: str | None = None
    decimal: str = "."
    is_settled: bool = False  # if not, digits that need the other mark are read with it
    is_scaled: bool | None = None  # whether "k" and "M" multiply
    #: The usual way to write each unit, by its key. If there are two or more, any unit is read.
    units: dict[str, str] | None = None

    @property
    def has_units(self) -> bool:
        return len(self.units or ()) > 1

    def read(
        self, texts: list[str], counts: Indices, is_training: bool
    ) -> tuple[Self, Floats, Any]:
        """Return the format that the texts show, their numbers and their units."""
        shapes = shapes_of(texts)
        groups = list(_groups(texts, shapes, votes_of(counts)))
        shown = self._with_mark(groups, is_training)
        if is_training:
            shown = shown._with_units(groups, counts)
        numbers, units = np.full(len(texts), np.nan), np.full(len(texts), "#", dtype=object)
        for shape, rows in shapes.items():
            numbers[rows] = _WORDS.get(shape.strip().lower().replace("−", "-"), math.nan)
        for group in groups:
            affixes, known = group.affixes, shown.units
            is_scaled = not affixes.is_letter if shown.is_scaled is None else shown.is_scaled
            key = key_of(unit := affixes.unit(is_scaled))
            is_known = key in known if known is not None else not is_qualifier(unit)
            if group.is_label:
                is_known = key in (known or ()) or (not key and bool(shown.is_scaled))
            elif not key or shown.has_units:
                is_known = True
            mark = shown.decimal if shown.decimal in group.marks else group.marks
            # What Python itself writes is no junk beside decimal commas.
            is_plain = mark == "." and group.digits[0].replace(".", "", 1).isdecimal()
            if is_known and (mark == shown.decimal or not shown.is_settled or is_plain):
                numbers[group.rows] = group.values(mark, affixes.power * is_scaled)
                units[group.rows] = (known or {}).get(key, unit)
        return shown, numbers, units

    def _with_mark(self, groups: list[_Group], is_training: bool) -> Self:
        """Choose the decimal mark by the digits that only one mark fits."""
        only = {mark: sum(x.vote for x in groups if x.marks == mark) for mark in ".,"}
        either = [group for group in groups if group.marks == ".," and group.last_mark]
        total = sum(only.values()) + sum(group.vote for group in either)
        mark = max(self.decimal, _OTHER[self.decimal], key=only.__getitem__)
        if is_common(only[_OTHER[mark]], total, is_settled=True):  # batches from two sources
            return self._decided(mark if is_training else self.decimal, False, bool(either))
        if is_common(only[mark], total, self.is_settled):
            return self._decided(mark, True, False)
        if not either:
            return replace(self, doubt=None)
        usual = max(either, key=lambda group: group.vote)
        seen, other = usual.last_mark, _OTHER[usual.last_mark]
        is_mixed = is_common(sum(x.vote for x in either if x.last_mark == other), total)
        is_open = not (self.is_settled or is_mixed)
        if is_open and _are_thousands(groups, either, only[seen], is_training):
            return self._decided(other, True, False)
        # "0,987" looks like the "1,234" beside it, so it is no stray from another spelling.
        n_alike = sum(len(x.rows) for x in groups if x.marks == mark and x.last_mark)
        if n_alike > (0 if is_training else 1) and only[mark] > 2 * only[_OTHER[mark]]:
            return self._decided(mark, True, only[mark] <= 1 and mark == ",")
        if not is_training:
            return replace(self, doubt=None)
        if only[mark] >= MIN_TAIL_CELLS and not only[_OTHER[mark]]:
            return self._decided(mark, False, mark == ",")
        # Dollars and pounds are grouped by commas, and euros after the digits by points.
        if is_open and seen == "," and usual.affixes.before in ("$", "£", "US$", "₹", "¥"):
            return self._decided(".", True, False)
        is_comma = seen == "." and usual.affixes.after.strip() == "€"
        return self._decided("," if is_comma else ".", False, True)

    def _decided(self, mark: str, is_settled: bool, is_doubtful: bool) -> Self:
        doubt = (
            "its numbers could have a decimal point or a decimal comma, and are read with a "
            f"decimal {'point' if mark == '.' else 'comma'}. Load it with "
            "pandas.read_csv(..., decimal=..., thousands=..., na_values=...)"
        )
        return replace(
            self, decimal=mark, is_settled=is_settled, doubt=doubt if is_doubtful else None
        )

    def _with_units(self, groups: list[_Group], counts: Indices) -> Self:
        total = sum(group.vote for group in groups)
        firm = sorted((x for x in groups if not x.is_label), key=lambda group: -group.vote)
        suffixed = [group for group in firm if group.affixes.magnitude]
        # Alone, the "m" of "5m" is a unit. It is a million beside a "k", or after a currency.
        sure = sum(group.vote for group in suffixed if not group.affixes.is_letter)
        is_scaled = bool(
            (sure >= MIN_TAIL_CELLS or is_common(sure, total))
            and (len({x.affixes.power for x in firm}) > 1 or key_of(suffixed[0].affixes.unit(True)))
            and sum(group.vote for group in firm) > total / 2
        )
        votes: dict[str, float] = defaultdict(float)
        written: dict[str, str] = {}
        for group in firm:
            unit = group.affixes.unit(is_scaled)
            votes[written.setdefault(key_of(unit), unit)] += group.vote
        units = [unit for unit, vote in votes.items() if vote > 1 or is_common(vote, total)]
        if not any(map(is_qualifier, units)) and len(set(units) - {"#"}) < 2:
            units = [x for x in units if x != "#" and is_common(votes[x], total)]
        elif sum(votes[unit] > 1 for unit in units) < 2:
            units = [max(units, key=votes.__getitem__)]
        usual = [x.digits[0] for x in firm if is_common(x.vote, firm[0].vote)]
        pattern = re.sub(r"^\d+|\d", "#", max(usual, key=len, default="0"))
        text = max(units, key=votes.__getitem__, default="#").replace("#", pattern)
        return replace(self, text=text, is_scaled=is_scaled, units={key_of(x): x for x in units})


def _are_thousands(
    groups: list[_Group], either: list[_Group], against: float, is_training: bool
) -> bool:
    """Tell whether numbers like "1.234" go on from the hundreds, which no code for a gap does."""
    hundreds = sum(len(x.rows) for x in groups if len(x.digits[0]) == 3 and x.digits[0].isdecimal())
    n_texts = hundreds + sum(len(group.rows) for group in either)
    if hundreds <= against:
        return False
    if hundreds < MIN_TAIL_CELLS:
        return is_training and 3 * hundreds >= n_texts
    starts_low = any(x[0] == "1" and len(x) == 5 for group in either for x in group.digits)
    return is_common(hundreds, n_texts) or (is_training and starts_low)

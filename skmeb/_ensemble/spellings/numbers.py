"""Numbers as text: digits with marks, between a sign, a currency, a magnitude and a unit."""

import math
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from skmeb._ensemble.spellings.dates import MAX_LENGTH, MIN_SHARE, MONTHS, votes_of
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices

#: Among no more votes than this, a single cell is not taken for junk.
MAX_FEW_VOTES = 4
#: Only a column's smallest values lack a separator, and only its largest have a "k". This many
#: are believed, however small their share. Fewer may be codes for a gap, such as -1 and 999.
MIN_TAIL_CELLS = 3

_WORDS = {"true": 1.0, "false": 0.0} | {
    sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}
_POWERS = {"k": 3, "m": 6, "mn": 6, "mio": 6, "million": 6, "b": 9, "bn": 9, "billion": 9, "tn": 12}
_SYNONYMS = {"usd": "$", "us$": "$", "eur": "€", "euro": "€", "gbp": "£", "jpy": "¥", "inr": "₹"}
_ASCII_MARKS = str.maketrans("−–\xa0\u202f\u2009’ʼ٫٬．，－％٪", "--   ''.'.,-%%")

_PLAIN = re.compile(r"-?(?!0\d)\d+(?:\.\d+)?(?:e[-+]\d+)?")
_PHONE = re.compile(r"\+[\d ]{10,}|0[1-9]\d{8,9}")
_ADDRESS = re.compile(r"\d{1,3}(?:\.(?:1\d\d|2[0-4]\d|25[0-5])){3}")
# Before, digits, exponent, after. The point of "Rs.5" is no mark, and "5,-" is a round price.
_PARTS = re.compile(
    r"(\D{0,8}?)(\d(?:[.,' ]?\d)*+|(?<!\w)[.,]\d++)(?:[.,]-+|\.)?([eE][-+]?\d+)?(.*)"
)
# With each decimal mark: whole digits, bare or in groups of three or in lakhs, and a fraction.
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|(?!0)\d{{1,3}}([{other}' ])(?:(?:\d{{3}}\1)*|(?:\d\d\1)+)\d{{3}})(?:[{mark}]\d+)?"
    )
    for mark, other in (".,", ",.")
}
_SYMBOLS = "".join(c for c in map(chr, range(0x10000)) if unicodedata.category(c) == "Sc")
_CURRENCY = (
    rf"[A-Z]{{0,3}}[{_SYMBOLS}]|(?i:usd|eur|gbp|chf|jpy|cny|rmb|inr|cad|aud|nzd|sek|nok|dkk|pln|czk"
    r"|huf|brl|mxn|zar|rub|krw|hkd|sgd|aed|kr|zł|kč|rs|rp|fr|lei|руб)\.?"
)
_WORD = rf"(?:[^\W\d_]|[°%‰·{_SYMBOLS}])++(?:(?<=m)[23])?\.?"
# What stands around the digits, which are replaced by a line break.
_AFFIXES = re.compile(
    rf"([-+(]?) ?(?P<currency>{_CURRENCY}|%)? ?([-+(]?)\n"
    rf"(?P<magnitude> ?(?ai:{'|'.join(_POWERS)})(?![\w/²³·])\.?)?(\)|-(?= )|)"
    rf"(?P<unit> ?(?:(?:sq|cu|fl|deg|°)\.? )?/?{_WORD}(?:/\d*{_WORD})*)? ?([-)]?)"
)
# Other letters on a whole number make a label: a seat, a flat, a rank.
_KNOWN_UNIT = re.compile(
    rf"{_CURRENCY}|.*[°%‰/].*|[gmshlWV]|(?i:[kmµμ]g|[kcmµμn]?m[23²³]|[kcmµμn]m|[mcd]l|[mµμn]s|secs?"
    r"|mins?|hrs?|days?|yrs?|lbs?|oz|ft|in|mi|mph|kph|rpm|bpm|ppm|psi|m?bar|[khm]?pa|[kmg]?wh|px"
    r"|[kmg]w|[km]v|mah?|[kmg]?hz|[kmgt]i?b|[kmg]bps|dbm?|k?cal|kj|hp|cc|pcs|sqft|sqm)|[円元원]"
)
_NOT_UNITS = {"am", "pm", "a.m", "p.m", "st", "nd", "rd", "th", *MONTHS}


class _Affixes(NamedTuple):
    sign: str
    unit: str  # as written, without the magnitude
    magnitude: str  # a key of _POWERS, or ""
    letter: str  # the magnitude as written, if it could be a unit in its own right
    may_be_label: bool  # on a whole number


@lru_cache(maxsize=1024)
def _key(unit: str) -> str:
    """Return what the ways to write a unit share."""
    words = unicodedata.normalize("NFKC", unit).casefold().replace(".", "").split()
    stems = (re.sub(r"(?<=\w\w)(?:e?s|e)$", "", word) for word in words)
    return "".join(dict.fromkeys(_SYNONYMS.get(stem, stem) for stem in stems))


@lru_cache(maxsize=1024)
def _affixes(before: str, after: str) -> _Affixes | None:
    if not (match := _AFFIXES.fullmatch(f"{before}\n{after}")):
        return None
    first, currency, second, magnitude, third, unit, fourth = match.groups("")
    signs = first + second + third + fourth
    if signs not in ("", "+", "-", "()") or unit.strip(" .").lower() in _NOT_UNITS:
        return None
    if magnitude and unit and not re.fullmatch(rf" ?(?:{_CURRENCY})|/.*", unit):
        return None
    alone = not currency and not unit
    stuck = unit[:1].isalpha() and not _KNOWN_UNIT.fullmatch(unit)
    return _Affixes(
        "-" if signs in ("-", "()") else "",
        f"{currency} {unit.strip()}".strip(),
        magnitude.strip(" .").lower(),
        magnitude.strip() if alone and magnitude in ("m", " m", " K", " B") else "",
        stuck or (alone and magnitude in ("b", "B")),
    )


def _split(text: str) -> tuple[_Affixes, str, str] | None:
    """Return the affixes, the digits with their marks, and the exponent of a tidy text."""
    if not (match := _PARTS.fullmatch(text)) or _PHONE.fullmatch(text):
        return None
    before, digits, exponent, after = match.groups("")
    affixes = _affixes(before, after)
    return None if affixes is None else (affixes, digits, exponent)


def _tidy(text: str) -> str:
    text = text.strip().removeprefix("'")
    if len(text) > MAX_LENGTH:
        return ""
    return text if text.isascii() else text.translate(_ASCII_MARKS)


def _clue(digits: str) -> str:
    """Return what these digits tell of the decimal mark, or "" if they are no number."""
    if digits.isdecimal():
        return "large" if len(digits) > 3 else "small" if int(digits) else "none"
    point, comma = _DIGITS["."].fullmatch(digits), _DIGITS[","].fullmatch(digits)
    if point and comma:
        return f"either {digits[-4]}" if digits[-4] in ".," else "none"
    if not (point or comma) or _ADDRESS.fullmatch(digits):
        return ""
    # "0,987" looks like the "1,234" beside it, so it is no stray from another spelling.
    return ("alike " if digits[-4:-3] in (".", ",") else "only ") + ("." if point else ",")


def _is_common(votes: float, among: float, total: float) -> bool:
    return votes >= MIN_SHARE * among and votes > (0 if total <= MAX_FEW_VOTES else 1)


def _decimal_mark(clues: dict[str, float], n_small: int) -> tuple[str | None, bool]:
    """Return the mark if the votes for the clues settle it, and whether the lack of it matters."""
    total = sum(clues.values())
    point, comma = (clues[f"only {mark}"] + clues[f"alike {mark}"] for mark in ".,")
    either = clues["either ."] + clues["either ,"]
    mark = "." if point >= comma else ","
    if _is_common(max(point, comma), point + comma + either, total):
        return mark, False
    if not either:
        return None, False
    seen, other = ".," if clues["either ."] > clues["either ,"] else ",."
    if _is_common(clues[f"either {other}"], either, total):
        return None, True
    if n_small >= MIN_TAIL_CELLS or _is_common(clues["small"], total, total):
        return other, False
    if clues[f"alike {mark}"]:
        return mark, False
    # Whole numbers keep their size under both readings. Do they speak against the one taken?
    return None, _is_common(clues["small" if seen == "." else "large"], 0, total)


def _unit_and_scaling(forms: dict[tuple[_Affixes, bool], float]) -> tuple[str, bool]:
    """Decide both from the votes for each set of affixes, on a possible label or not."""
    total = sum(forms.values())
    firm = [(affixes, vote) for (affixes, label), vote in forms.items() if not label]
    suffixed = [(affixes, vote) for affixes, vote in firm if affixes.magnitude]
    # Alone, the "m" of "5m" is a unit. It is a million beside a "k", or after a currency.
    powers = {_POWERS.get(affixes.magnitude, 0) for affixes, _ in firm}
    sure = sum(vote for affixes, vote in suffixed if not affixes.letter)
    scaled = (
        (sure >= MIN_TAIL_CELLS or _is_common(sure, total, total))
        and (len(powers) > 1 or any(affixes.unit for affixes, _ in suffixed))
        and sum(vote for _, vote in firm) > total / 2
    )
    votes: dict[str, float] = defaultdict(float)
    written: dict[str, str] = {}
    for affixes, vote in sorted(firm, key=lambda item: -item[1]):
        magnitude = "" if scaled else affixes.letter or affixes.magnitude
        if unit := f"{magnitude} {affixes.unit}".strip():
            votes[written.setdefault(_key(unit), unit)] += vote
    unit = max(votes, key=votes.__getitem__, default="")
    return (unit if _is_common(votes[unit], total, total) else ""), scaled


@record
@dataclass(frozen=True)
class NumberSpelling:
    """How a column spells numbers. A field that is None leaves the matter to each cell."""

    decimal: str | None = None
    unit: str | None = None
    scaled: bool | None = None  # whether "k" and "M" multiply
    ambiguous: bool = False

    @classmethod
    def of(cls, texts: list[str], counts: Indices) -> Self:
        clues: dict[str, float] = defaultdict(float)
        forms: dict[tuple[_Affixes, bool], float] = defaultdict(float)
        n_small = 0
        for text, vote in zip(texts, votes_of(counts).tolist(), strict=True):
            if (parts := _split(_tidy(text))) and (clue := _clue(parts[1])):
                clues[clue] += vote
                forms[parts[0], parts[0].may_be_label and parts[1].isdecimal()] += vote
                n_small += clue == "small"
        decimal, ambiguous = _decimal_mark(clues, n_small)
        return cls(decimal, *_unit_and_scaling(forms), ambiguous)

    def read(self, texts: list[str]) -> Floats:
        """Return the numbers, with NaN for what cannot be read."""
        if self.decimal == ",":
            return np.fromiter(map(self._read, texts), np.float64, len(texts))
        plain, slow = _PLAIN.fullmatch, self._read
        values = (float(t) if len(t) <= MAX_LENGTH and plain(t) else slow(t) for t in texts)
        return np.fromiter(values, np.float64, len(texts))

    def _read(self, text: str) -> float:
        text = _tidy(text)
        if not (parts := _split(text)):
            return _WORDS.get(text.lower(), math.nan)
        affixes, digits, exponent = parts
        unit = affixes.unit
        if affixes.magnitude:
            if exponent:
                return math.nan
            if self.scaled or (self.scaled is None and not affixes.letter):
                exponent = f"e{_POWERS[affixes.magnitude]}"
            else:
                unit = f"{affixes.magnitude} {unit}"
        if self.unit is None:
            if affixes.may_be_label and digits.isdecimal():
                return math.nan
        elif unit and _key(unit) != _key(self.unit):
            return math.nan
        bare = digits if digits.isdecimal() else self._with_point(digits)
        return math.nan if bare is None else float(affixes.sign + bare + exponent)

    def _with_point(self, digits: str) -> str | None:
        """Return the digits as Python writes them."""
        for mark in self.decimal or ("." if _ADDRESS.fullmatch(digits) else ".,"):
            if match := _DIGITS[mark].fullmatch(digits):
                return (digits.replace(match[1], "") if match[1] else digits).replace(",", ".")
        return digits if _PLAIN.fullmatch(digits) else None

    @property
    def doubt(self) -> str | None:
        """What stayed ambiguous, if it matters."""
        if not self.ambiguous:
            return None
        return (
            "its numbers could have a decimal point or a decimal comma, and are read with a "
            "decimal point. Load it with pandas.read_csv(..., decimal=..., thousands=...)"
        )

    def __str__(self) -> str:
        mark = " with a decimal comma" if self.decimal == "," else ""
        unit = f"{',' if mark else ''} in {self.unit}" if self.unit else ""
        return f"numbers{mark}{unit}" + (", with suffixes such as k and M" if self.scaled else "")

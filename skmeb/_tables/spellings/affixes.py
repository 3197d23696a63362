"""The text around a number: a sign, a currency, a magnitude, a unit or a limit."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from skmeb._tables.spellings.stamps import MONTHS

POWERS = {"k": 3, "m": 6, "mn": 6, "mio": 6, "million": 6, "b": 9, "bn": 9, "billion": 9, "tn": 12}
_SYNONYMS = {"usd": "$", "us$": "$", "eur": "€", "euro": "€", "gbp": "£", "jpy": "¥", "inr": "₹"}
_SYMBOLS = "".join(c for c in map(chr, range(0x10000)) if unicodedata.category(c) == "Sc")
CURRENCY = (
    rf"[A-Z]{{0,3}}[{_SYMBOLS}]|(?i:usd|eur|gbp|chf|jpy|cny|rmb|inr|cad|aud|nzd|sek|nok|dkk|pln|czk"
    r"|huf|brl|mxn|zar|rub|krw|hkd|sgd|aed|kr|zł|kč|rs|rp|fr|lei|руб)\.?"
)
_WORD = rf"(?:[^\W\d_]|[°%‰·{_SYMBOLS}])++(?:(?<=m)[23])?\.?"
_AFFIXES = re.compile(
    rf"([<>]=?|[≤≥~≈]|(?:[DC]R|[DC]r)(?= )|) ?([-+(]?) *({CURRENCY}|%)? *([-+(]?)#"
    rf"( ?(?ai:{'|'.join(POWERS)})(?![\w/²³·])\.?)?(\)|-(?= )|)"
    rf"( ?(?:(?:sq|cu|fl|deg|°)\.? )?/?{_WORD}(?:/\d*{_WORD})*)? ?([-)]?)"
)
# Other letters on a whole number make a label: a seat, a flat, a rank.
_KNOWN_UNIT = re.compile(
    rf"{CURRENCY}|.*[°%‰/].*|[gmshlWV]|(?i:[kmµμ]g|[kcmµμn]?m[23²³]|[kcmµμn]m|[mcd]l|[mµμn]s|secs?"
    r"|mins?|hrs?|days?|yrs?|lbs?|oz|ft|in|mi|mph|kph|rpm|bpm|ppm|psi|m?bar|[khm]?pa|[kmg]?wh|px"
    r"|[kmg]w|[km]v|mah?|[kmg]?hz|[kmgt]i?b|[kmg]bps|dbm?|k?cal|kj|hp|cc|pcs|sqft|sqm)|[円元원]"
)
_NOT_UNITS = {"am", "pm", "a.m", "p.m", "st", "nd", "rd", "th", *MONTHS}


class Affixes(NamedTuple):
    """What stands around some digits."""

    sign: int
    before: str  # a limit and a currency
    magnitude: str  # as written
    after: str
    may_be_label: bool  # on a whole number

    @property
    def power(self) -> int:
        return POWERS.get(self.magnitude.strip(" .").lower(), 0)

    @property
    def is_letter(self) -> bool:
        """Whether the magnitude could be a unit in its own right."""
        return not self.before + self.after and self.magnitude in ("m", " m", " K", " B")

    def unit(self, is_scaled: bool) -> str:
        """Return all but the sign, with "#" for the number."""
        return f"{self.before}#{'' if is_scaled else self.magnitude}{self.after}"


@lru_cache(maxsize=1024)
def affixes_of(text: str) -> Affixes | None:
    """Read a text that has "#" in place of its digits."""
    if not (match := _AFFIXES.fullmatch(text.strip().removeprefix("'"))):
        return None
    limit, first, currency, second, magnitude, third, unit, fourth = match.groups("")
    signs = first + second + third + fourth
    if signs not in ("", "+", "-", "()") or unit.strip(" .").lower() in _NOT_UNITS:
        return None
    if magnitude and unit and not re.fullmatch(rf" ?(?:{CURRENCY})|/.*", unit):
        return None
    is_stuck = unit[:1].isalpha() and not _KNOWN_UNIT.fullmatch(unit)
    may_be_label = is_stuck or (not currency + unit and magnitude in ("b", "B"))
    return Affixes(
        -1 if signs in ("-", "()") else 1, limit + currency, magnitude, unit, may_be_label
    )


@lru_cache(maxsize=1024)
def key_of(unit: str) -> str:
    """Return what the ways to write a unit share. Case counts, but not that of a whole word."""
    stems = []
    for word in unicodedata.normalize("NFKC", unit).replace(".", "").replace("#", " ").split():
        is_word = re.fullmatch(rf"{CURRENCY}|(?!M[^aeiou])[A-Z][a-z]{{2,}}|[A-Z]{{4,}}", word)
        stem = re.sub(r"(?<=\w\w)(?:e?s|e)$", "", word.lower() if is_word else word)
        stems.append(_SYNONYMS.get(stem, stem))
    return "".join(dict.fromkeys(stems))


def is_qualifier(unit: str) -> bool:
    """Tell whether a number with this text means something else than a bare one."""
    return unit[0] in "<>≤≥~≈" or key_of(unit).upper() in ("CR", "DR")

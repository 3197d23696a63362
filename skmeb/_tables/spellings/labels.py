"""Tell labels from numbers and dates, where the digits alone do not."""

import re

import numpy as np

from skmeb._tables.spellings.affixes import CURRENCY
from skmeb._tables.spellings.numbers import NumberFormat
from skmeb._tables.spellings.shapes import MAX_LENGTH
from skmeb._tables.spellings.stamps import MONTHS
from skmeb._utils.typing import Indices

#: Texts are numbers if this share of the rows can be read, or if each unreadable text has enough
#: different numbers beside it: few for a word such as "unknown", and many for a code like "A7".
_MIN_READ_SHARE = 0.95
_NUMBERS_A_WORD, _NUMBERS_A_CODE = 2, 20
#: With fewer numbers for each unit, they are classes: "6 months" and "1 year", "<=50K" and ">50K".
_NUMBERS_A_UNIT = 5
#: Digits are codes if this share have a leading zero or are too long for a float.
_MIN_PADDED_SHARE, _MAX_DIGITS = 0.02, 15
#: So they are if, like postcodes, they have one length, repeat, and leave most of their range out.
_MIN_CODE_DIGITS, _MIN_CODE_REPEATS, _MAX_CODE_DENSITY = 3, 4, 0.1
#: Fewer labels than this may look like dates or numbers by chance.
_MIN_ALIKE = 5

_ADDRESS = re.compile(r"(?:(?:1?\d?\d|2[0-4]\d|25[0-5])(?:\.|$)){4}")
_DAY, _YEAR = r"(?:[0-2]?\d|3[01])", r"(?:19|20)\d\d"
_MONTH = rf"(?<![^\W\d])(?:{'|'.join(MONTHS)})(?![^\W\d])"
_TIME = r"\d\d?[:h]\d\d"
# A day, alone or with a time. Two short numbers are a day only beside a time.
_LIKE_DATE = re.compile(
    rf"\W*(?:[^\W\d]+,? )?(?:{_YEAR}(\W|_){_DAY}\1{_DAY}|{_DAY}(\W|_){_DAY}\2{_YEAR}"
    rf"|{_DAY}\W{{1,2}}[^\W\d]{{3,12}}\W{{1,2}}{_YEAR}|{_DAY}\W*{_MONTH}|{_MONTH}\W*{_DAY})"
    rf"(?:\W*| [^\W\d]{{1,4}}\.?|\D{{1,8}}{_TIME}.{{0,25}})"
    rf"|(?=.*{_TIME}).{{0,20}}?\b{_DAY}[^\w: ]{_DAY}(?:[^\w:]\d\d|[ T]{_TIME}).{{0,25}}"
    rf"|\W*(?:\d{{4}}\W?\d{{3,4}}[ T]{_TIME}.{{0,25}}|\d\d[01]\d[0-3]\d [0-2]\d[0-5]\d\d\d\W*)",
    re.IGNORECASE,
)
_LIKE_NUMBER = re.compile(
    rf"\W{{0,3}}(?:(?:{CURRENCY}) ?\d[\d,.]*+|(?:[A-Za-z]{{1,3}}\.? )?\d[\d,]*+\.\d++)"
    r"(?![.\w]|\s*(?:[-–,;]|to\b))(?:\D{0,12}|\s*(?:±|\+/-|\()[\d\s.%)]+)"
    r"|\d+ (?:\d\d?/\d\d?|[¼-¾⅐-⅞])"
)


def are_numbers(read_counts: Indices, n_rows: int, unread: list[str], shown: NumberFormat) -> bool:
    """Tell whether enough of a column was read, with `read_counts` rows for each number."""
    if shown.has_units and len(read_counts) < _NUMBERS_A_UNIT * len(shown.units or ()):
        return False
    needed = sum(_NUMBERS_A_CODE if any(map(str.isdigit, x)) else _NUMBERS_A_WORD for x in unread)
    return len(read_counts) >= max(needed, 1) or int(read_counts.sum()) >= _MIN_READ_SHARE * n_rows


def are_codes(texts: list[str], counts: Indices) -> bool:
    """Tell whether texts that read as numbers are postcodes, accounts or network addresses."""
    texts = [text.strip() for text in texts]
    if not texts or not all(map(str.isdecimal, texts)):
        return bool(texts) and all(map(_ADDRESS.fullmatch, texts))
    lengths = np.array(list(map(len, texts)))
    is_padded = np.array([text[0] == "0" for text in texts]) & (lengths > 1)
    if counts[is_padded | (lengths > _MAX_DIGITS)].sum() >= _MIN_PADDED_SHARE * counts.sum():
        return True
    return bool(
        _MIN_CODE_DIGITS <= lengths.min() == lengths.max()
        and counts.sum() >= _MIN_CODE_REPEATS * len(texts)
        and len(texts) <= _MAX_CODE_DENSITY * (int(max(texts)) - int(min(texts)))
    )


def resemblance_of(texts: list[str]) -> str | None:
    """Return the rest of a warning if most of these distinct labels look like dates or numbers."""
    for pattern, name, remedy in (
        (_LIKE_DATE, "dates", 'Give their format in column_roles, such as "%d.%m.%Y"'),
        (_LIKE_NUMBER, "numbers", "Convert it to numbers"),
    ):
        alike = [x for x in texts if len(x) <= MAX_LENGTH and pattern.fullmatch(x.strip())]
        if len(alike) >= max(len(texts) / 3, _MIN_ALIKE):
            return (
                f"looks like {name}, such as {alike[0]!r}, but no format fits it, so it is read as "
                f'labels. {remedy}, or give it the role "category"'
            )
    return None

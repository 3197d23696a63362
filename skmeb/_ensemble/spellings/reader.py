"""Read the cells of one column as numbers, with seconds for dates and durations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skmeb._ensemble.spellings.dates import DateSpelling
from skmeb._ensemble.spellings.durations import DurationSpelling
from skmeb._ensemble.spellings.numbers import NumberSpelling
from skmeb._numerics.arrays import spread
from skmeb._tables.cells import SECOND, Cells, as_objects
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices

Spelling = NumberSpelling | DateSpelling | DurationSpelling

#: A cell that cannot be read gets this number, so that it counts as an infinity does.
UNREADABLE = np.inf

#: By the kind of NumPy's type. Numbers come first, as "5 m" is more often a length than a time.
_SPELLINGS: dict[str, type[Spelling]] = {
    "f": NumberSpelling,
    "M": DateSpelling,
    "m": DurationSpelling,
}
#: What libraries and databases write for a gap.
_GAP_WORDS = frozenset(["", "nan", "nat", "none", "null", "<na>", "na", "n/a", "#n/a"])
#: An unreadable text with this share of the rows is the column's own word for a gap.
_MIN_GAP_SHARE = 0.05
#: A spelling is tried on so many texts first, and must read a quarter of them.
_PROBES = 32
#: Texts are numbers if this share of the rows can be read, or if for each unreadable text there
#: are so many different numbers: few for a word such as "unknown", and many for a code like "A7".
_MIN_READ_SHARE = 0.95
_NUMBERS_A_WORD = 2
_NUMBERS_A_CODE = 20
#: Digits are codes if this share have a leading zero or are too long for a float.
_MIN_PADDED_SHARE = 0.02
_MAX_DIGITS = 15
#: So they are if, like postcodes, they have one length, repeat, and leave most of their range out.
_MIN_CODE_DIGITS = 3
_MIN_CODE_REPEATS = 4
_MAX_CODE_DENSITY = 0.1
#: Python's dates end soon after.
_MAX_SECONDS = 6e10


@record
@dataclass(frozen=True)
class Reader:
    """The `spelling` of a column's texts, and the texts that stand for its gaps."""

    spelling: Spelling
    gap_texts: list[str]

    @classmethod
    def of_numbers(cls) -> "Reader":
        """Return the reader of a column that training had as plain numbers."""
        return cls(NumberSpelling(), [])

    @classmethod
    def guess(cls, cells: Cells, is_asked: bool) -> "Reader | None":
        """Find the spelling of a training column, or None if its values are labels.

        If the user `is_asked` for numbers, it suffices that most of the cells can be read.
        """
        if cells.values.dtype != object:
            return cls(_SPELLINGS[cells.values.dtype.kind](), [])
        is_text = _are_texts(cells.values)
        is_spelled = is_text.copy()
        is_spelled[is_text] = ~_are_gap_words(cells.values[is_text].tolist())
        counts = cells.counts
        texts, text_counts = cells.values[is_spelled], counts[is_spelled]
        for kind in _SPELLINGS.values():
            # Numbers among the texts vouch for numbers only.
            number_counts = counts[~is_text] if kind is NumberSpelling else counts[:0]
            if not len(number_counts) and not _is_promising(kind, texts):
                continue
            reader = cls(kind.of(texts.tolist(), text_counts), [])
            is_read = ~np.isnan(reader._of_texts(texts.tolist()))
            read_counts = np.append(text_counts[is_read], number_counts)
            n_rows = counts[is_spelled | ~is_text].sum()
            if kind is NumberSpelling and not is_asked:
                is_fit = _are_numbers(read_counts, n_rows, texts[~is_read].tolist())
                is_fit = is_fit and not _are_codes(texts[is_read].tolist(), text_counts[is_read])
            else:
                is_fit = 2 * read_counts.sum() > n_rows or len(read_counts) > 2 * sum(~is_read)
            if is_fit:
                is_usual = text_counts >= max(_MIN_GAP_SHARE * len(cells.places), 2)
                return replace(reader, gap_texts=texts[is_usual & ~is_read].tolist())
        return None

    @property
    def reads_dates(self) -> bool:
        """Whether the numbers are seconds since 1970."""
        return isinstance(self.spelling, DateSpelling)

    def read(self, cells: Cells) -> Floats:
        """Return each row's number: NaN for a gap, and `UNREADABLE` for anything else."""
        kind = cells.values.dtype.kind
        if kind == "f" or (kind != "O" and isinstance(self.spelling, _SPELLINGS[kind])):
            numbers = _as_seconds(cells.values)
        else:
            values = as_objects(cells.values)
            numbers = np.empty(len(values))
            is_text = _are_texts(values)
            numbers[~is_text] = list(map(_float, values[~is_text]))
            numbers[is_text] = self._of_texts(values[is_text].tolist())
            failed = np.flatnonzero(np.isnan(numbers))
            is_gap = _are_gap_words(values[failed].tolist(), self.gap_texts)
            numbers[failed[~is_gap]] = UNREADABLE
        return cells.by_row(numbers, np.nan)

    def shown(self, number: float) -> Any:
        """Return a number of this column as the date or the duration that it stands for."""
        if isinstance(self.spelling, NumberSpelling) or not abs(number) < _MAX_SECONDS:
            return number
        duration = np.timedelta64(round(number * 1000), "ms")
        return (np.datetime64(0, "ms") + duration if self.reads_dates else duration).item()

    def _of_texts(self, texts: list[str]) -> Floats:
        return _as_seconds(self.spelling.read(texts))


def _as_seconds(values: Any) -> Floats:
    if values.dtype.kind == "M":
        values = values - np.datetime64(0, "us")
    return values / SECOND if values.dtype.kind == "m" else values


def _float(number: float) -> float:
    return float(number) if abs(number) <= np.finfo(np.float64).max.item() else UNREADABLE


def _are_texts(values: Any) -> Flags:
    return np.array([isinstance(value, str) for value in values.tolist()], dtype=bool)


def _are_gap_words(texts: list[str], own_words: Any = ()) -> Flags:
    return np.array([x.strip().lower() in _GAP_WORDS or x in own_words for x in texts], dtype=bool)


def _is_promising(kind: type[Spelling], texts: Any) -> bool:
    probes = texts[spread(len(texts), _PROBES)].tolist()
    readings = kind.of(probes, np.ones(len(probes), dtype=np.intp)).read(probes)
    return bool(probes and 4 * np.count_nonzero(~np.isnan(readings)) >= len(probes))


def _are_numbers(read_counts: Indices, n_rows: int, unread: list[str]) -> bool:
    needed = sum(_NUMBERS_A_CODE if any(map(str.isdigit, x)) else _NUMBERS_A_WORD for x in unread)
    return len(read_counts) >= max(needed, 1) or int(read_counts.sum()) >= _MIN_READ_SHARE * n_rows


def _are_codes(texts: list[str], counts: Indices) -> bool:
    texts = [text.strip() for text in texts]
    if not texts or not all(map(str.isdecimal, texts)):
        return False
    lengths = np.array(list(map(len, texts)))
    is_padded = np.array([text[0] == "0" for text in texts]) & (lengths > 1)
    if counts[is_padded | (lengths > _MAX_DIGITS)].sum() >= _MIN_PADDED_SHARE * counts.sum():
        return True
    return bool(
        _MIN_CODE_DIGITS <= lengths.min() == lengths.max()
        and counts.sum() >= _MIN_CODE_REPEATS * len(texts)
        and len(texts) <= _MAX_CODE_DENSITY * (int(max(texts)) - int(min(texts)))
    )

"""Read the cells of one column as numbers, with seconds for dates and durations."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from skmeb._numerics.arrays import spread
from skmeb._tables.cells import SECOND, Cells, as_objects, objects
from skmeb._tables.spellings.dates import DateFormat
from skmeb._tables.spellings.durations import DurationFormat
from skmeb._tables.spellings.labels import are_codes, are_numbers, resemblance_of
from skmeb._tables.spellings.numbers import NumberFormat
from skmeb._tables.spellings.zones import Clock
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices

Format = NumberFormat | DateFormat | DurationFormat

#: A cell that cannot be read gets this number, so that it counts as an infinity does.
UNREADABLE = np.inf

#: What libraries and databases write for a gap.
_GAP_WORDS = frozenset(["", "nan", "nat", "none", "null", "<na>", "na", "n/a", "#n/a"])
#: An unreadable text with this share of the rows is the column's own word for a gap.
_MIN_GAP_SHARE = 0.05
#: A format is first tried on a sample of this size, and must read a quarter of it.
_PROBES = 32
_QUOTED = re.compile(' *=?"(.*)"')


class Reading(NamedTuple):
    """The rows of a column."""

    numbers: Floats  # NaN for a gap, and `UNREADABLE` for junk
    local: Floats | None  # for dates: the seconds since 1970 that their own clock shows
    units: Cells | None  # if the reader `has_units`: the text around each number, such as "# GB"
    doubt: str | None  # about a spelling that training does not settle


@record
@dataclass(frozen=True)
class Reader:
    """The `spelling` of a column's texts, and the texts that stand for its gaps."""

    spelling: Format
    gap_texts: list[str]

    @classmethod
    def of_numbers(cls) -> "Reader":
        """Return the reader of a column that training had as plain numbers."""
        return cls(NumberFormat(), [])

    @classmethod
    def guess(cls, cells: Cells, asked: str | None = None) -> "Reader | None":
        """Find the spelling of a training column, or None if its values are labels.

        If the user `asked` for a "number", a "time" or a format, most cells must be readable.
        """
        kind, stated = cells.values.dtype.kind, asked if asked and "%" in asked else None
        if kind == "M":
            clock = Clock.of(cells.zone)
            return cls(DateFormat.stated(stated, clock) if stated else DateFormat(clock=clock), [])
        if kind == "m":
            return cls(DurationFormat(is_time_of_day=cells.is_time_of_day), [])
        if kind == "f" and not stated:
            return cls.of_numbers()
        formats: list[Format] = [NumberFormat(), DateFormat(), DurationFormat()]
        best, most = None, 0
        for blank in [DateFormat.stated(stated)] if stated else formats:
            texts, counts, number_counts = _spelled(cells, blank)
            n_rows = counts.sum() + number_counts.sum()
            # Numbers among the texts vouch for numbers only.
            vouching = number_counts if isinstance(blank, NumberFormat) else counts[:0]
            if not len(vouching) and not _is_promising(blank, texts):
                continue
            spelling, numbers, _ = blank.read(texts.tolist(), counts, is_training=True)
            is_read = ~np.isnan(numbers)
            read_counts = np.append(counts[is_read], vouching)
            if isinstance(spelling, NumberFormat) and not asked:
                is_fit = are_numbers(read_counts, n_rows, texts[~is_read].tolist(), spelling)
                is_fit = is_fit and not are_codes(texts[is_read].tolist(), counts[is_read])
            else:
                is_fit = 2 * read_counts.sum() > n_rows or len(read_counts) > 2 * sum(~is_read)
            if is_fit and read_counts.sum() >= most:
                is_usual = counts >= max(_MIN_GAP_SHARE * len(cells.places), 2)
                best, most = cls(spelling, texts[is_usual & ~is_read].tolist()), read_counts.sum()
                if not best.has_units:  # "5 m" is a length, but beside "2 h" it is a time
                    break
        return best

    @property
    def kind(self) -> Literal["number", "date", "duration", "time of day"]:
        if isinstance(self.spelling, DurationFormat):
            return "time of day" if self.spelling.is_time_of_day else "duration"
        return "date" if isinstance(self.spelling, DateFormat) else "number"

    @property
    def has_units(self) -> bool:
        """Whether training had several texts around its numbers."""
        return isinstance(self.spelling, NumberFormat) and self.spelling.has_units

    @property
    def format(self) -> str | None:
        """The commonest format of training's texts, if it had any."""
        return self.spelling.text

    @property
    def doubt(self) -> str | None:
        """If two readings remain, which they are and what the user can do."""
        return self.spelling.doubt

    def read(self, cells: Cells) -> Reading:
        """Read a batch, in training's spelling unless its cells show another."""
        kind, values = cells.values.dtype.kind, cells.values
        beside: Any = None  # local times or units
        doubt = None
        if kind == "M" and self.kind == "date":
            numbers = (values - np.datetime64(0, "us")) / SECOND
            numbers, beside = self._on_clock(numbers, cells.zone)
        elif kind == "m" and isinstance(self.spelling, DurationFormat):
            numbers = values / SECOND
        elif kind == "f" and self.kind != "date":
            numbers = values
        else:
            numbers, beside, doubt = self._of_objects(as_objects(values), cells.counts)
        local = units = None
        if self.kind == "date":
            local = cells.by_row(beside, np.nan)
        if self.has_units:
            names = np.full(len(values), "#", dtype=object) if beside is None else beside
            places = np.where(np.isfinite(numbers), np.arange(len(values)), -1)
            units = Cells(names, cells.by_row(places, -1)).compacted()
        return Reading(cells.by_row(numbers, np.nan), local, units, None if self.doubt else doubt)

    def shown(self, number: float) -> Any:
        """Return the float, datetime, timedelta or time that a number stands for."""
        if self.kind == "number" or not np.isfinite(number):
            return number
        epoch = dt.datetime(1970, 1, 1)
        try:
            if self.kind == "date":
                return epoch + dt.timedelta(
                    seconds=round(self.clock.local(np.array([number]))[0], 3)
                )
            duration = dt.timedelta(seconds=round(float(number), 3))
            return duration if self.kind == "duration" else (epoch + duration).time()
        except OverflowError:
            return number

    @property
    def clock(self) -> Clock:
        """The clock of training's dates."""
        return getattr(self.spelling, "clock", None) or Clock()

    def _on_clock(self, seconds: Floats, zone: str | None) -> tuple[Floats, Floats]:
        """Return the instants and the local times of typed dates."""
        if zone is None:
            return self.clock.instants(seconds), seconds
        own = Clock.of(zone)
        is_utc = not own.offsets()[1].any()
        return seconds, (self.clock if self.clock.zone or is_utc else own).local(seconds)

    def _of_objects(self, values: Any, counts: Indices) -> tuple[Floats, Any, str | None]:
        values, is_text = _texts_and_numbers(values, self.spelling)
        numbers = np.full(len(values), np.nan)
        numbers[~is_text] = list(map(_float, values[~is_text]))
        is_date = self.kind == "date"
        beside = self.clock.local(numbers) if is_date else np.full(len(values), "#", object)
        rows = np.flatnonzero(is_text & (counts > 0))
        shown, numbers[rows], extra = self.spelling.read(values[rows].tolist(), counts[rows], False)
        if extra is not None:
            beside[rows] = extra
        failed = np.flatnonzero(np.isnan(numbers))
        numbers[failed[~_are_gap_words(values[failed].tolist(), self.gap_texts)]] = UNREADABLE
        if is_date:
            beside[failed] = numbers[failed]
        return numbers, beside, shown.doubt


def resemblance(cells: Cells) -> str | None:
    """Say so if labels look like dates or numbers that no format fits, with the remedy."""
    if cells.values.dtype != object:
        return None
    texts, _, _ = _spelled(cells, NumberFormat())
    return resemblance_of(texts[spread(len(texts), 8 * _PROBES)].tolist())


def _spelled(cells: Cells, spelling: Format) -> tuple[Any, Indices, Indices]:
    """Return the texts that are no gaps, their counts, and the counts of typed numbers."""
    counts = cells.counts
    values, is_text = _texts_and_numbers(cells.values[counts > 0], spelling)
    counts = counts[counts > 0]
    is_spelled = is_text.copy()
    is_spelled[is_text] = ~_are_gap_words(values[is_text].tolist())
    return values[is_spelled], counts[is_spelled], counts[~is_text]


def _is_promising(blank: Format, texts: Any) -> bool:
    probes = texts[spread(len(texts), _PROBES)].tolist()
    numbers = blank.read(probes, np.ones(len(probes), dtype=np.intp), is_training=True)[1]
    return bool(probes and 4 * np.count_nonzero(~np.isnan(numbers)) >= len(probes))


def _float(number: float) -> float:
    return float(number) if abs(number) <= np.finfo(np.float64).max.item() else UNREADABLE


def _texts_and_numbers(values: Any, spelling: Format) -> tuple[Any, Flags]:
    """Undo what a file did to the texts, as in Excel's ="3002". Tell which values are texts."""
    items = [
        found[1] if isinstance(x, str) and x[-1:] == '"' and (found := _QUOTED.fullmatch(x)) else x
        for x in values.tolist()
    ]
    if isinstance(spelling, DateFormat):
        items = [x if isinstance(x, str) else spelling.spelled(_float(x)) for x in items]
    return objects(items), np.array([isinstance(x, str) for x in items], dtype=bool)


def _are_gap_words(texts: list[str], own_words: Any = ()) -> Flags:
    return np.array([x.strip().lower() in _GAP_WORDS or x in own_words for x in texts], dtype=bool)

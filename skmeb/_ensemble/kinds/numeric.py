"""What the kinds of numbers share: their readers, their fill values and an interval for each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmeb._ensemble.kinds.base import FIRST_LEVEL, GAP, OTHER, Kind, Part, Values, numbers_of
from skmeb._ensemble.kinds.column import Column
from skmeb._ensemble.spellings.reader import Reader
from skmeb._tables.batch import Batch
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices


@record
@dataclass(frozen=True)
class Ranges:
    """Intervals, each in one of some increasing `columns`."""

    columns: Indices
    lows: Floats
    highs: Floats

    @classmethod
    def of(cls, intervals: list[tuple[int, float, float]]) -> "Ranges":
        """Collect triples of a column and two ends."""
        columns, lows, highs = np.reshape(intervals, (-1, 3)).T
        return cls(columns.astype(np.intp), lows, highs)

    @property
    def ranks(self) -> Indices:
        """Each interval's place among those of its column."""
        return np.arange(len(self.columns)) - np.searchsorted(self.columns, self.columns)

    def hold(self, rows: Floats) -> Flags:
        """Tell which values are inside, for each row and interval."""
        values = rows[:, self.columns]
        # A float32 table holds the rounded value of a constant.
        with np.errstate(over="ignore"):
            is_rounded = values == self.lows.astype(np.float32)
        return ((self.lows <= values) & (values <= self.highs)) | is_rounded


@dataclass(frozen=True)
class Numeric(Kind):
    """Columns of numbers, or of dates or durations in seconds. Each fill value has its own code.

    Attributes
    ----------
    readers : dict
        For each column that training did not have as plain numbers.
    fills, bounds : Ranges
        By the place among `columns`. Unless a kind says otherwise, a value must be in `bounds`.
    """

    readers: dict[int, Reader]
    fills: Ranges
    bounds: Ranges

    @staticmethod
    def common_fields(columns: list[Column], bounds: list[list[tuple[float, float]]]) -> list[Any]:
        """Return the fields of this class."""
        plain = Reader.of_numbers()
        return [
            numbers_of(columns),
            {each.number: each.reader for each in columns if each.reader != plain},
            Ranges.of([(k, *fill) for k, each in enumerate(columns) for fill in each.fills]),
            Ranges.of([(k, *interval) for k, own in enumerate(bounds) for interval in own]),
        ]

    def reader(self, column: int) -> Reader:
        """Return the reader of a column of the table."""
        return self.readers.get(column) or Reader.of_numbers()

    def read(self, batch: Batch) -> dict[int, Any]:
        typed = np.intersect1d(self.columns, list(batch.cells)).astype(int).tolist()
        return {number: self.reader(number).read(batch.cells[number]) for number in typed}

    def encode(self, values: Values) -> Part:
        numbers = values.numbers(self.columns)
        codes, is_missing = self.states(numbers)
        codes[~(self.bounds.hold(numbers) | is_missing)] = OTHER
        return Part.of(codes, is_missing)

    def states(self, numbers: Floats) -> tuple[Any, Flags]:
        """Return the codes of gaps, unreadable cells and fill values, and which cells are such."""
        codes = np.zeros_like(numbers, dtype=np.int8)
        is_missing = ~np.isfinite(numbers)
        if is_missing.any():
            codes[is_missing] = np.where(np.isnan(numbers[is_missing]), GAP, OTHER)
        if len(self.fills.columns):
            rows, fills = self.fills.hold(numbers).nonzero()
            codes[rows, self.fills.columns[fills]] = FIRST_LEVEL + self.fills.ranks[fills]
            is_missing[rows, self.fills.columns[fills]] = True
        return codes, is_missing

    def level_names(self, place: int) -> list[Any]:
        own = slice(*np.searchsorted(self.fills.columns, [place, place + 1]))
        pairs = zip(self.fills.lows[own].tolist(), self.fills.highs[own].tolist(), strict=True)
        return [self.shown(place, shortest(low, high)) for low, high in pairs]

    def fill_values(self, place: int) -> list[Any]:
        return self.level_names(place) + self.reader(self.columns[place]).gap_texts

    def shown(self, place: int, number: float) -> Any:
        """Return a number of one of the columns in that column's own type."""
        return self.reader(self.columns[place]).shown(number)


def shortest(low: float, high: float) -> float:
    """Return the number with the fewest digits in an interval."""
    middle = low / 2 + high / 2
    if abs(middle) <= 1e-6 * (high - low):
        return 0.0
    roundings = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next((each for each in roundings if low <= each <= high), middle)

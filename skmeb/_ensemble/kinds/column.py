"""One training column, with what the kinds ask about it. Each answer is worked out once."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmeb._ensemble.kinds.fills import fill_values
from skmeb._ensemble.kinds.growth import Growth, growth_of
from skmeb._ensemble.reservoir import Reservoir
from skmeb._ensemble.spellings.reader import Reader
from skmeb._tables.cells import Cells, as_objects
from skmeb._tables.levels import Levels
from skmeb._tables.table import column_label
from skmeb._utils.typing import Flags, Floats, Indices


class Hints(NamedTuple):
    """What the user has said of a table."""

    labels: list[Any] | None
    #: The roles that were asked for, by column number.
    roles: dict[int, str]
    #: Whether a categorical type makes numbers levels.
    obeys_dtype: bool
    is_ordered: bool


@dataclass(frozen=True)
class Column:
    """Column `number` of the kept rows. `plain` is its part of their matrix."""

    number: int
    plain: Floats
    sample: Reservoir
    hints: Hints

    @property
    def label(self) -> str:
        """How messages name it."""
        return column_label(self.hints.labels, self.number)

    @property
    def role(self) -> str | None:
        """The role that the user asked for."""
        return self.hints.roles.get(self.number)

    @cached_property
    def cells(self) -> Cells:
        """Its values, whatever their type."""
        return self.sample.rows.column(self.number).compacted()

    @property
    def has_objects(self) -> bool:
        """Whether it holds texts, or whole numbers that are too long for floats."""
        return self.number in self.sample.rows.cells and self.cells.values.dtype == object

    @property
    def has_categorical_type(self) -> bool:
        """Whether its type says that the values are levels."""
        return (
            self.hints.obeys_dtype
            and self.number in self.sample.rows.cells
            and self.cells.is_categorical
        )

    @cached_property
    def reader(self) -> Reader | None:
        """How its cells become numbers, or None if they are labels."""
        if self.number not in self.sample.rows.cells:
            return Reader.of_numbers()
        if self.role is None and (self.has_categorical_type or self._has_long_codes):
            return None
        return Reader.guess(self.cells, is_asked=self.role is not None)

    @property
    def reading(self) -> str:
        """How its texts were read, to follow a reason."""
        if self.reader is None or not self.has_objects:
            return ""
        return f"; its text is read as {self.reader.spelling}"

    @cached_property
    def fills(self) -> list[tuple[float, float]]:
        """An interval around each of its fill values."""
        with np.errstate(over="ignore", invalid="ignore"):
            return fill_values(self._finite)

    @cached_property
    def numbers(self) -> Floats:
        """Its ordinary numbers, in the order of the rows."""
        numbers = self._finite
        for low, high in self.fills:
            numbers = numbers[(numbers < low) | (numbers > high)]
        return numbers

    @cached_property
    def ordered(self) -> Floats:
        """Its ordinary numbers in increasing order."""
        return np.sort(self.numbers)

    @cached_property
    def growth(self) -> Growth | None:
        """How its numbers grow with the rows, if they do."""
        census = self.sample.census
        is_counted = census is not None and np.ndim(census.steps) and not self.has_objects
        steps = census.steps[:, self.number] if census and is_counted else None
        thinning = self.sample.n_seen / len(self.plain)
        with np.errstate(over="ignore", invalid="ignore"):
            return growth_of(self.numbers, self.ordered, thinning, steps, self.hints.is_ordered)

    @cached_property
    def levels(self) -> tuple[Levels, Indices, int]:
        """Its levels, the rows that have each, and the rows that they were counted in."""
        values = as_objects(self.cells.values).tolist()
        census = self.sample.census
        counted = census.levels.get(self.number) if census else None
        # A column that was numbers in some batches has not been counted in those.
        if census and counted and all(value in counted for value in values):
            return *Levels.count(counted.items()), census.n_rows
        pairs = zip(values, self.cells.counts.tolist(), strict=True)
        return *Levels.count(pairs), len(self.plain)

    def doubt(self, role: str) -> str | None:
        """Return a warning if the column could be read in another way that matters."""
        if role in ("number", "time") and self.reader and self.reader.spelling.doubt:
            return f"{self.label} of X is ambiguous: {self.reader.spelling.doubt}"
        labels = self.hints.labels or []
        if len(labels) == 1 and role != "number" and (found := re.search("[;\t|]", str(labels[0]))):
            return (
                f"X has one column of text, {labels[0]!r}, and its file seems not to have been "
                f"split into columns. Read it with sep={found[0]!r}."
            )
        return None

    def first_row(self, is_wanted: Flags) -> int:
        """Return the number of the first kept row that has one of some values."""
        return int(self.sample.positions[self.cells.by_row(is_wanted, False).argmax()])

    @cached_property
    def _finite(self) -> Floats:
        assert self.reader is not None
        is_typed = self.number in self.sample.rows.cells
        numbers = self.reader.read(self.cells) if is_typed else self.plain
        is_finite = np.isfinite(numbers)
        return numbers if is_finite.all() else numbers[is_finite]

    @property
    def _has_long_codes(self) -> bool:
        if not self.has_objects:
            return False
        is_long = np.array([type(value) is int for value in self.cells.values], dtype=bool)
        return 2 * self.cells.counts[is_long].sum() > self.cells.counts.sum()

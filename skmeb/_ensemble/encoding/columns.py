"""Turn a table's columns into the coordinates of the balls, and judge each value on its own."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skmeb._ensemble.calibration import surprisal
from skmeb._ensemble.encoding.categories import Categories
from skmeb._ensemble.encoding.imputation import Imputer
from skmeb._ensemble.encoding.measurements import Measurements
from skmeb._ensemble.encoding.roles import fill_values, ordinary_range
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices, Singles


class Encoded(NamedTuple):
    """Some rows, as the model sees them."""

    #: The standardised measurements with gaps filled, and then the categories' indicators.
    coordinates: Singles
    #: For each measurement, how far into a tail it is.
    extremeness: Floats
    #: For each column, −log of how often training had such a gap, level or stray value.
    surprisals: Floats
    is_gap: Flags


@record
@dataclass(frozen=True)
class Ranges:
    """An interval for each of some columns."""

    columns: Indices
    lows: Floats
    highs: Floats

    @classmethod
    def of(cls, intervals: list[tuple[int, float, float]]) -> "Ranges":
        """Collect triples of a column and two ends."""
        columns, lows, highs = np.reshape(intervals, (-1, 3)).T
        return cls(columns.astype(np.intp), lows, highs)

    def hold(self, rows: Floats) -> Flags:
        """Tell which values are inside, for each row and interval."""
        values = rows[:, self.columns]
        # A float32 table holds the rounded value of a constant.
        with np.errstate(over="ignore"):
            is_rounded = values == self.lows.astype(np.float32)
        return ((self.lows <= values) & (values <= self.highs)) | is_rounded


@record
@dataclass(frozen=True)
class Columns:
    """The role of each column, and what training showed of it.

    Attributes
    ----------
    fills : Ranges
        The values that stand for gaps.
    measured : ndarray of int
        The columns that `measurements` describes.
    bounded : Ranges
        The ordinary values of constants and clocks, which get no coordinate.
    gap_surprisals, value_surprisals, stray_surprisals : ndarray
        Of a gap and of its absence in each column, and of a value outside `bounded`.
    """

    fills: Ranges
    measured: Indices
    measurements: Measurements
    bounded: Ranges
    categories: list[Categories]
    gap_surprisals: Floats
    value_surprisals: Floats
    stray_surprisals: Floats
    imputer: Imputer | None = None

    @classmethod
    def fit(cls, rows: Floats, is_categorical: Flags, is_date: Flags) -> "Columns":
        """Learn the roles from the training rows, which are in their original order."""
        n, d = rows.shape
        fills = []
        bounded = []
        categories = []
        measured: dict[int, Floats] = {}
        n_gaps = np.isnan(rows).sum(axis=0)
        for column in range(d):
            values = rows[:, column].astype(np.float64)
            if is_categorical[column]:
                categories.append(Categories.fit(column, values))
                continue
            values = values[~np.isnan(values)]
            for low, high in fill_values(values):
                fills.append((column, low, high))
                values = values[(values < low) | (values > high)]
            n_gaps[column] = n - len(values)
            if (interval := ordinary_range(values, is_date[column])) is None:
                measured[column] = values
            else:
                bounded.append((column, *interval))
        columns = cls(
            Ranges.of(fills),
            np.array(list(measured), dtype=np.intp),
            Measurements.fit(list(measured.values())),
            Ranges.of(bounded),
            categories,
            surprisal(n_gaps, n),
            surprisal(n - n_gaps, n),
            np.zeros(len(bounded)),
        )
        return columns._with_gaps_and_strays(rows, n_gaps)

    def _with_gaps_and_strays(self, rows: Floats, n_gaps: Indices) -> "Columns":
        rows = self.without_fills(rows)
        n_strays = len(rows) - n_gaps[self.bounded.columns] - self.bounded.hold(rows).sum(axis=0)
        imputer = None
        if n_gaps[self.measured].any():
            imputer = Imputer.fit(self.measurements.standardized(rows[:, self.measured]))
        return replace(self, stray_surprisals=surprisal(n_strays, len(rows)), imputer=imputer)

    @property
    def owners(self) -> Indices:
        """The column that each coordinate comes from."""
        indicators = [np.full(len(each.common_levels), each.column) for each in self.categories]
        return np.concatenate([self.measured, *indicators])

    def encode(self, rows: Floats) -> Encoded:
        """Encode rows. What a row gets does not depend on the others."""
        rows = self.without_fills(rows)
        is_gap = np.isnan(rows)
        surprisals = np.where(is_gap, self.gap_surprisals, self.value_surprisals)
        bounded = self.bounded.columns
        is_stray = ~(self.bounded.hold(rows) | is_gap[:, bounded])
        surprisals[:, bounded] = np.where(is_stray, self.stray_surprisals, surprisals[:, bounded])
        standardized = self.measurements.standardized(rows[:, self.measured])
        extremeness = self.measurements.extremeness(standardized)
        incomplete = np.flatnonzero(is_gap[:, self.measured].any(axis=1))
        if len(incomplete):
            fill = np.nan_to_num if self.imputer is None else self.imputer.filled
            standardized[incomplete] = fill(standardized[incomplete])
        parts: list[Floats | Flags] = [standardized]
        for each in self.categories:
            indicators, surprisals[:, each.column] = each.encode(rows[:, each.column])
            parts.append(indicators)
        coordinates = np.ascontiguousarray(np.concatenate(parts, axis=1, dtype=np.float32))
        return Encoded(coordinates, extremeness, surprisals, is_gap)

    def without_fills(self, rows: Floats) -> Floats:
        """Return the rows with NaN for each fill value."""
        places, intervals = self.fills.hold(rows).nonzero()
        if len(places):
            rows = rows.copy()
            rows[places, self.fills.columns[intervals]] = np.nan
        return rows

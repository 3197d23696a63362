"""The columns that measure something, on a common scale that wild values do not move."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skmeb._ensemble.kinds.base import FIRST_LEVEL, Part, Values, Verdict
from skmeb._ensemble.kinds.column import Column
from skmeb._ensemble.kinds.numeric import Numeric
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices

#: The unit of a column is this quantile of its non-zero deviations from the median, but at most
#: so many times their median, in case more than a tenth are wild.
_UNIT_QUANTILE = 0.9
_MAX_MEDIANS = 20.0
#: Beyond this many units (3.3 standard deviations of a Gaussian), values grow as a logarithm.
#: A heavy tail then cannot drown the other columns, and far rows still keep their order.
LINEAR_UNITS = 2.0


@record
@dataclass(frozen=True)
class Measurements(Numeric):
    """A measure is the distance from a column's median, in its `units`.

    `bounds` are where a trend may go. A value there is ordinary, but has no measure, since no
    training row could be compared with it.
    """

    ROLES = ("number",)

    centers: Floats
    units: Floats

    @classmethod
    def recognise(cls, column: Column) -> Verdict | None:
        if column.reader is None:
            return None
        if column.role is None and column.growth is not None:
            free = " and ".join(f"from {low:g} to {high:g}" for low, high in column.growth.ranges)
            return Verdict("number", f"{column.growth.reason}, free {free}{column.reading}")
        return Verdict("number", "numbers that vary" + column.reading)

    @classmethod
    def fit(cls, columns: list[Column]) -> Self:
        trends = [None if each.role else each.growth for each in columns]
        bounds = [trend.ranges if trend else [] for trend in trends]
        with np.errstate(over="ignore", invalid="ignore"):
            centers = np.array([_median(each.ordered) for each in columns])
            units = [_unit(each.ordered - centers[k]) for k, each in enumerate(columns)]
        return cls(*cls.common_fields(columns, bounds), centers, np.array(units))  # type: ignore[call-arg]

    def encode(self, values: Values) -> Part:
        numbers = values.numbers(self.columns)
        codes, is_missing = self.states(numbers)
        with np.errstate(over="ignore"):  # values near 1e308 are compressed like other far ones
            measures = _compressed((numbers - self.centers) / self.units).astype(np.float32)
        measures[is_missing] = np.nan
        if len(self.bounds.columns):
            rows, trends = self.bounds.hold(numbers).nonzero()
            measures[rows, self.bounds.columns[trends]] = np.nan
        return Part.of(codes, is_missing, measures=measures)

    def positions(self, place: int, is_common: Flags) -> Indices:
        """Return the common fill values. One such as 0 for "off" has to agree with its row."""
        return FIRST_LEVEL + np.flatnonzero(is_common[FIRST_LEVEL:])

    def usual_value(self, place: int) -> Any:
        return self.shown(place, float(self.centers[place]))

    def number_of(self, place: int, measure: float) -> float:
        """Return the number that has this measure in one of the columns."""
        if abs(measure) > LINEAR_UNITS:
            with np.errstate(over="ignore"):
                measure = np.sign(measure) * LINEAR_UNITS * np.exp(abs(measure) / LINEAR_UNITS - 1)
        number = float(self.centers[place] + self.units[place] * float(measure))
        # Measures are in float32, whose rounding would show around 0.
        return number if abs(number) > 1e-6 * self.units[place] * abs(measure) else 0.0


def _median(ordered: Floats) -> float:
    return float(ordered[(len(ordered) - 1) // 2] / 2 + ordered[len(ordered) // 2] / 2)


def _unit(deviations: Floats) -> float:
    sizes = np.sort(abs(deviations[deviations != 0]))
    last = len(sizes) - 1
    return float(min(sizes[int(_UNIT_QUANTILE * last)], _MAX_MEDIANS * sizes[last // 2]))


def _compressed(values: Floats) -> Floats:
    """Compress the tails, in place."""
    is_far = abs(values) > LINEAR_UNITS
    far = np.nan_to_num(values[is_far])  # the division may have overflowed
    values[is_far] = np.copysign(LINEAR_UNITS * (1 + np.log(abs(far) / LINEAR_UNITS)), far)
    return values

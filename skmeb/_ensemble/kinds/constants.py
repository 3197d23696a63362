"""Numbers that training saw with one value, or with none. Any other value is odd."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skmeb._ensemble.kinds.base import Verdict
from skmeb._ensemble.kinds.column import Column
from skmeb._ensemble.kinds.numeric import Numeric, shortest
from skmeb._utils.persistence import record
from skmeb._utils.typing import EPS, Floats

_SINGLE_EPS = float(np.finfo(np.float32).eps)


@record
@dataclass(frozen=True)
class Constants(Numeric):
    """They take no part in the distances between rows."""

    ROLES = ("number",)

    @classmethod
    def recognise(cls, column: Column) -> Verdict | None:
        if column.reader is None:
            return None
        if not len(column.ordered):
            return Verdict("number", "only gaps")
        low, high = _around_median(column.ordered)
        # One exception leaves a column constant, so that a training row is judged as a new one is.
        if np.count_nonzero((column.ordered < low) | (column.ordered > high)) > 1:
            return None
        return Verdict("number", "a constant" + column.reading)

    @classmethod
    def fit(cls, columns: list[Column]) -> Self:
        return cls(
            *cls.common_fields(columns, [[_around_median(each.ordered)] for each in columns])
        )

    def usual_value(self, place: int) -> Any:
        low, high = float(self.bounds.lows[place]), float(self.bounds.highs[place])
        return self.shown(place, shortest(low, high)) if low <= high else None

    def stray(self, place: int) -> str:
        return "where training always had it as {expected}"


def _around_median(ordered: Floats) -> tuple[float, float]:
    if not len(ordered):
        return np.inf, -np.inf
    middle = float(ordered[len(ordered) // 2])
    # A fraction that float32 holds exactly may have been rounded to it.
    with np.errstate(over="ignore"):
        is_single = not middle.is_integer() and float(np.float32(middle)) == middle
    slack = abs(middle) * (_SINGLE_EPS / 2 if is_single else 4 * EPS)
    return middle - slack, middle + slack

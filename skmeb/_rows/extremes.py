"""Summaries that keep the most extreme distinct rows of a pass."""

from typing import NamedTuple

import numpy as np

from skmeb._numerics.arrays import dense, random_direction
from skmeb._numerics.ranking import largest
from skmeb._rows.base import Picked, Rows
from skmeb._rows.memory import in_memory
from skmeb._utils.typing import Floats, Indices, Matrix

#: Among copies, distinct rows are sought in this many times the number that is wanted.
_COPY_SEARCH = 128
#: Stands for -inf in differences, where two of them would give NaN.
_LOWEST = -1e308


class Extremes(NamedTuple):
    """The rows with the largest values, largest first."""

    rows: Picked
    values: Floats
    #: How many were asked for.
    wanted: int
    #: No row that is left out has a larger value.
    rest: float = np.inf

    def merge(self, other: "Extremes") -> "Extremes":
        """Keep the most extreme of both."""
        rows = self.rows.join(other.rows)
        values = np.concatenate([self.values, other.values])
        order = np.argsort(-values, kind="stable")
        rest = max(self.rest, other.rest)
        if _has_ties(values[order]):
            order = order[np.sort(distinct(rows.points[order], values[order])[0])]
            rest = np.inf
        if len(order) > self.wanted:
            rest = max(rest, values[order[self.wanted]])
            order = order[: self.wanted]
        return Extremes(rows.subset(order), values[order], self.wanted, rest)


def extremes(block: Rows, values: Floats, side: Floats | None, first: int, count: int) -> Extremes:
    """Summarise a block by its `count` largest values. A value of -inf marks an absent row."""
    order = largest(values, count)
    order = order[values[order] > -np.inf]
    points = block.take(order)
    rest = values[order[-1]] if len(order) == count else -np.inf
    if len(order) == count and _has_ties(values[order]) and _mostly_repeats(points, values[order]):
        # Copies would crowd every other row out. Here equal values mean equal rows.
        order = largest(values, _COPY_SEARCH * count)
        order = order[np.diff(np.maximum(values[order], _LOWEST), prepend=np.inf) < 0][:count]
        order = order[values[order] > -np.inf]
        points = block.take(order)
        rest = np.inf
    rows = Picked(order + first, points, None if side is None else side[order])
    return Extremes(rows, values[order], count, rest)


def distinct(points: Matrix, values: Floats) -> tuple[Indices, Indices]:
    """Find repeats among rows that each have a value, such as their distance from a point.

    Returns the index and the inverse, as `np.unique` does. Rows count as equal if their
    values and their projections on a fixed random direction are equal to the last bit.
    """
    keys = values.astype(complex)
    if len(values):
        keys.imag = in_memory(points).dot(random_direction(points.shape[1]), dense(points[[0]])[0])
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, inverse


def _has_ties(ordered: Floats) -> bool:
    return bool((ordered[1:] == ordered[:-1]).any())


def _mostly_repeats(points: Matrix, values: Floats) -> bool:
    n_distinct = len(distinct(points, values)[0])
    return n_distinct <= len(values) // 2 and n_distinct == len(np.unique(values))

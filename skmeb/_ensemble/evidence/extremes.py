"""One value lies far out in its column."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import sparse

from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.encoder import Block, Encoder
from skmeb._ensemble.evidence.base import Evidence, Training, below_modes, normalized, without_modes
from skmeb._numerics.arrays import dense
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Matrix

#: One extreme value must be fifty times rarer than a far row to be as odd. The balls see most such
#: values too, and rank them better.
EXTREME_HANDICAP = np.log(50)
#: A tail starts at this quantile of one side's deviations, and its scale is the way there from
#: their median. At least so many rows lie in it, so that no row sets its own tail.
_TAIL_QUANTILE = 0.96
_TAIL_ROWS = 5
#: A bounded side has no tail to speak of, and gets this scale.
_MIN_TAIL_SCALE = 0.25


@record
@dataclass(frozen=True)
class Extremes(Evidence):
    """How far a measure is into its column's lower or upper tail, in the scale of that tail."""

    NAME = "extreme"

    #: Both of shape (2, n_measures).
    starts: Floats
    scales: Floats
    tail: Tail = field(default_factory=Tail.plain)

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        if not training.block.measures.shape[1]:
            return None
        columns = map(np.sort, training.block.measures.T)
        tails = [[_tail(-each[each < 0][::-1]), _tail(each[each > 0])] for each in columns]
        return cls(*np.transpose(tails))

    def refitted(self, training: Training) -> Self:
        return self.fit(training) or self

    def measure(self, block: Block) -> Floats:
        return self._depths(block.measures).max(axis=1, initial=0, keepdims=True)

    def calibrated(self, statistics: Floats, block: Block) -> Self:
        return replace(self, tail=Tail.fit(without_modes(statistics[:, 0], block)))

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        return below_modes(self.tail(statistics[:, 0]), block) - EXTREME_HANDICAP

    def blame(self, statistics: Floats, block: Block, encoder: Encoder) -> Matrix:
        squares = self._depths(block.measures) ** 2
        return normalized(encoder.in_table(squares, np.arange(squares.shape[1])))

    def _depths(self, measures: Floats) -> Floats:
        below = (-measures - self.starts[0]) / self.scales[0]
        above = (measures - self.starts[1]) / self.scales[1]
        return np.fmax(np.maximum(below, above), 0)


@record
@dataclass(frozen=True)
class Excess(Evidence):
    """How far a word's value passes the largest of its column, as a logarithm."""

    NAME = "extreme"

    tail: Tail = field(default_factory=Tail.plain)

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        return None if training.block.bags is None else cls()

    def refitted(self, training: Training) -> Self:
        return self

    def measure(self, block: Block) -> Floats:
        if block.bags is None:
            return np.zeros((len(block.codes), 1))
        return dense(block.bags.excesses.max(axis=1)).reshape(-1, 1)

    def calibrated(self, statistics: Floats, block: Block) -> Self:
        return replace(self, tail=Tail.fit(statistics[:, 0]))

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        return self.tail(statistics[:, 0]) - EXTREME_HANDICAP

    def blame(self, statistics: Floats, block: Block, encoder: Encoder) -> Matrix:
        if block.bags is None:
            return sparse.csr_array((len(statistics), encoder.n_columns))
        return normalized(block.bags.excesses**2)


def _tail(sizes: Floats) -> tuple[float, float]:
    """Return the start and the scale of the tail, from one side's increasing deviations."""
    if len(sizes) <= 1:
        return 0.0, _MIN_TAIL_SCALE
    if len(sizes) < 2 * _TAIL_ROWS:
        return 1.0, 1.0
    start = min(int(_TAIL_QUANTILE * len(sizes)), len(sizes) - _TAIL_ROWS)
    return sizes[start], max(sizes[start] - sizes[len(sizes) // 2], _MIN_TAIL_SCALE)

"""A word's value passes all that training had in its column."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.encoder import Block
from skmeb._ensemble.evidence.base import Case, Evidence, Measured, Training, normalized
from skmeb._ensemble.training_rows import Reason
from skmeb._numerics.arrays import dense, scaled_rows
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Matrix


@record
@dataclass(frozen=True)
class Excess(Evidence):
    """How far a word's value passes the largest of its column, as a logarithm."""

    SLOPE = 0.6
    HANDICAP = 4.5

    tail: Tail

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        return None if training.block.bags is None else cls(Tail.plain())

    def measure(self, block: Block) -> Measured:
        assert block.bags is not None
        largest = dense(block.bags.excesses.max(axis=1)).reshape(-1, 1)
        return Measured(largest, largest)

    def calibrated(self, statistics: Floats, block: Block) -> Self:
        return type(self)(Tail.fit(statistics[:, 0]))

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        return self.tail(statistics[:, 0])

    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        assert block.bags is not None
        amounts = self.contribution(self.weigh(measured.statistics, block))
        words = scaled_rows(normalized(block.bags.excesses**2), amounts)
        return block.encoder.cells(np.empty((len(amounts), 0)), words=words)

    def reason(self, measured: Measured, case: Case) -> Reason:
        others = "any" if case.training.thinning == 1 else "nearly any"
        return Reason("extreme", f"larger in size than in {others} other training row", 0.0)

"""A word's value passes all that training had in its column."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import sparse

from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.encoder import Block, Encoder
from skmeb._ensemble.evidence.base import Evidence, Reason, Training, normalized
from skmeb._numerics.arrays import dense
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Matrix


@record
@dataclass(frozen=True)
class Excess(Evidence):
    """How far a word's value passes the largest of its column, as a logarithm."""

    NAME = "extreme"
    SLOPE = 0.6
    HANDICAP = 4.5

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
        return self.tail(statistics[:, 0])

    def blame(self, statistics: Floats, block: Block, encoder: Encoder) -> Matrix:
        if block.bags is None:
            return sparse.csr_array((len(statistics), encoder.n_columns))
        return normalized(block.bags.excesses**2)

    def reasons(
        self, statistics: Floats, block: Block, encoder: Encoder, column: int
    ) -> list[Reason]:
        return [Reason("{subject}, more than in any other row", 0.0)] * len(statistics)

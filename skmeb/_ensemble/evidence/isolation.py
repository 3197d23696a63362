"""A number lies away from the other values of its column: beyond them, or in a gap."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from skmeb._core.marginals import nearest_values
from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.encoder import Block, Encoder
from skmeb._ensemble.evidence.base import (
    Evidence,
    Reason,
    Training,
    normalized,
    usual_reasons,
    without_modes,
)
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Matrix, Singles

#: Each sorted column has so many entries at each end, at this distance. No measure gets so far.
N_ENDS = 4
_END = 1e4


@record
@dataclass(frozen=True)
class Isolation(Evidence):
    """The statistic is the norm of the columns' distances to their three nearest values."""

    NAME = "extreme"
    SLOPE = 0.5
    HANDICAP = 2.6

    #: The training measures, one sorted column a row.
    ordered: Singles
    tail: Tail = field(default_factory=Tail.plain)

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        measures = training.distinct.block.measures
        if not measures.shape[1]:
            return None
        n_rows, n_columns = measures.shape
        ordered = np.full((n_columns, max(n_rows, N_ENDS) + 2 * N_ENDS), _END, dtype=np.float32)
        ordered[:, :N_ENDS] = -_END
        for own, column in zip(ordered[:, N_ENDS:], measures.T, strict=True):
            values = column[~np.isnan(column)]
            own[:N_ENDS] = 0  # a column of fewer values is filled up with its median
            own[: len(values)] = values
            own.sort()
        return cls(ordered)

    def refitted(self, training: Training) -> Self:
        return self.fit(training) or self

    def measure(self, block: Block) -> Floats:
        return np.sqrt(np.square(self.distances(block)).sum(axis=0, dtype=np.float64))[:, None]

    def calibrated(self, statistics: Floats, block: Block) -> Self:
        return replace(self, tail=Tail.fit(without_modes(statistics[:, 0], block)))

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        return self.tail(statistics[:, 0])

    def blame(self, statistics: Floats, block: Block, encoder: Encoder) -> Matrix:
        squares = self.distances(block).T.astype(np.float64) ** 2
        return normalized(encoder.in_table(squares, np.arange(squares.shape[1])))

    def reasons(
        self, statistics: Floats, block: Block, encoder: Encoder, column: int
    ) -> list[Reason]:
        sentence = "{subject}, away from the column's other values, which are around {expected}"
        return usual_reasons(sentence, block, encoder, column)

    def distances(self, block: Block) -> Singles:
        """Return a row for each column: the mean distance to its three nearest values."""
        columns = np.ascontiguousarray(block.measures.T)
        return nearest_values(columns, self.ordered, block.is_kept.view(np.uint8))

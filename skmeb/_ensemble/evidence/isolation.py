"""A number lies away from the other values of its column: beyond them, or in a gap."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skmeb._core.marginals import nearest_values
from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.encoder import Block
from skmeb._ensemble.evidence.base import (
    Evidence,
    Measured,
    Training,
    normalized,
    softplus,
    without_modes,
)
from skmeb._ensemble.training_rows import Case, Reason
from skmeb._numerics.arrays import dense, scaled_rows
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Matrix, Singles

#: Each sorted part has `N_ENDS` entries at each end, at a distance that no measure reaches.
N_ENDS = 4
_END = 1e4
#: A cell is odd as its column's density there falls below e to the minus this, in 1 / unit.
_USUAL_SPARSENESS = 4.0


@record
@dataclass(frozen=True)
class Isolation(Evidence):
    """The statistic is the norm of the columns' distances to their three nearest values."""

    SLOPE = 0.5
    HANDICAP = 2.6

    #: The training measures, one sorted column a row.
    ordered: Singles
    tail: Tail

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        measures = training.distinct.block.measures
        if not training.block.encoder.coding.is_measurement.any():
            return None
        n_rows, n_columns = measures.shape
        ordered = np.full((n_columns, max(n_rows, N_ENDS) + 2 * N_ENDS), _END, dtype=np.float32)
        ordered[:, :N_ENDS] = -_END
        for own, column in zip(ordered[:, N_ENDS:], measures.T, strict=True):
            values = column[~np.isnan(column)]
            own[:N_ENDS] = 0  # a column of fewer values is filled up with its median
            own[: len(values)] = values
            own.sort()
        return cls(ordered, Tail.plain())

    def measure(self, block: Block) -> Measured:
        """Give as details each number's mean distance to its three nearest values."""
        columns = np.ascontiguousarray(block.measures.T)
        distances = nearest_values(columns, self.ordered, block.is_kept.view(np.uint8))
        norms = np.sqrt(np.square(distances).sum(axis=0, dtype=np.float64))
        return Measured(norms[:, None], distances.T)

    def calibrated(self, statistics: Floats, block: Block) -> Self:
        return replace(self, tail=Tail.fit(without_modes(statistics[:, 0], block)))

    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        # Among n values, three within a distance d are a density of about 1 / (n d).
        distances = measured.details
        sparseness = np.log1p(distances * self.ordered.shape[1])
        return block.encoder.cells(softplus(sparseness - _USUAL_SPARSENESS) + distances)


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

    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        assert block.bags is not None
        amounts = self.contribution(self.weigh(measured.statistics, block))
        return block.encoder.word_cells(scaled_rows(normalized(block.bags.excesses**2), amounts))

    def reason(self, measured: Measured, case: Case) -> Reason:
        others = "any" if case.training.thinning == 1 else "nearly any"
        return Reason("extreme", f"larger in size than in {others} other training row", 0.0)

"""A text is one slip of the keyboard from a level that is far more frequent."""

from dataclasses import dataclass

import numpy as np

from skmeb._ensemble.encoder import Block
from skmeb._ensemble.evidence.base import Check, Evidence, Measured
from skmeb._ensemble.training_rows import TrainingRows
from skmeb._tables.slips import Slips
from skmeb._utils.typing import Matrix

#: The evidence against a slip, in a column whose usual levels are no slips of each other.
_EVIDENCE = 5.0


@dataclass(frozen=True)
class Typos(Check):
    """For each value that is a level of text, the index of its levels."""

    slips: dict[int, Slips]

    @classmethod
    def of(cls, training: TrainingRows, evidence: list[Evidence]) -> "Typos":
        """Index the levels."""
        parts = enumerate(training.schema.parts)
        return cls(
            {k: training.slips(k) for k, x in parts if x.levels and not x.levels.are_numbers}
        )

    def measure(self, block: Block) -> Measured:
        """Give as details how telling each cell's slip is, or 0."""
        details = np.zeros(block.codes.shape, order="F")
        for part, slips in self.slips.items():
            cells = block.plain.batch.column(block.encoder.schema.owners[part]).compacted()
            is_slip = np.array([slips.meant(x) is not None for x in cells.values.tolist()], float)
            details[:, part] = cells.by_row(slips.sparseness * is_slip, 0)
        return Measured(details[:, :0], details)

    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        return block.encoder.cells(_EVIDENCE * measured.details)

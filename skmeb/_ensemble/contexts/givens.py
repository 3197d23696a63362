"""What a value is judged against: the cell of one other column, or of two.

A *source* is a place of the encoder or, after those, a phase of a date. Its cells are its codes,
and for a measurement the bins of its ranks. Cell 0 stands for all that training cannot speak of.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmeb._ensemble.encoder import Block
from skmeb._ensemble.kinds.base import CODE, FIRST_LEVEL, OTHER
from skmeb._ensemble.kinds.fills import MAX_FILLS
from skmeb._utils.persistence import record
from skmeb._utils.typing import Indices

#: The bins of a measurement come after its states.
FIRST_BIN = FIRST_LEVEL + MAX_FILLS
#: Keeps the edges of the bins off the simple fractions that tied values have as ranks.
BIN_SHIFT = 0.3679


class Given(NamedTuple):
    """One or two sources. A row's cell is ``first cell * stride + second cell``."""

    first: int
    #: The same as `first`, with a stride of 0, if there is no other.
    second: int
    stride: int
    #: Into how many bins a measurement is cut.
    n_bins: int
    n_cells: int


@record
@dataclass(frozen=True)
class Givens:
    """The fields of several `Given`, each as an array."""

    firsts: Indices
    seconds: Indices
    strides: Indices
    n_bins: Indices
    n_cells: Indices

    @classmethod
    def of(cls, givens: list[Given]) -> "Givens":
        """Collect them."""
        return cls(*np.array(givens, dtype=np.intp).reshape(-1, len(Given._fields)).T)

    @property
    def starts(self) -> Indices:
        """Where the cells of each begin, in a table of all."""
        return self.n_cells.cumsum() - self.n_cells

    def cells(self, block: Block) -> Any:
        """Return an array with a row of cells for each."""
        cells = source_cells(block, self.seconds, self.n_bins)
        pairs = np.flatnonzero(self.strides)
        if len(pairs):
            firsts = source_cells(block, self.firsts[pairs], self.n_bins[pairs])
            cells[pairs] = paired(firsts, cells[pairs], self.strides[pairs, None].astype(CODE))
        return cells

    def sources(self, which: int) -> list[int]:
        """Return the one or two sources of one of them."""
        return list(dict.fromkeys([int(self.firsts[which]), int(self.seconds[which])]))


def source_cells(block: Block, sources: Indices, n_bins: Indices) -> Any:
    """Return an array with a row of cells for each source."""
    n_places = block.codes.shape[1]
    cells = block.codes.T[np.minimum(sources, n_places - 1)].astype(CODE, copy=False)
    is_phase = sources >= n_places
    cells[is_phase] = block.phases.T[sources[is_phase] - n_places]
    cells[cells == OTHER] = 0
    measured = np.flatnonzero(sources < block.measures.shape[1])
    if len(measured):
        counts = n_bins[measured, None].astype(np.float32)
        bins = block.ranks.T[sources[measured]] * counts + np.float32(BIN_SHIFT)
        bins = np.clip(bins, 0, counts, out=bins).astype(CODE) + CODE(FIRST_BIN)
        is_gap = np.isnan(block.measures.T[sources[measured]])
        cells[measured] = np.where(is_gap, cells[measured], bins) if is_gap.any() else bins
    return cells


def paired(first: Any, second: Any, stride: Any) -> Any:
    """Return the cells of two sources together."""
    return (first * stride + second) * ((first > 0) & (second > 0))

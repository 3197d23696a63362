"""What a value is judged against: the cell of one other part, or of two.

A *source* is a part that another is judged against. Its cells are its codes, and for a number the
bins of its ranks. Cell 0 stands for all that training cannot speak of.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmeb._ensemble.encoder import Block
from skmeb._ensemble.fills import MAX_FILLS
from skmeb._ensemble.scales import FIRST_LEVEL, OTHER, UNREADABLE
from skmeb._utils.persistence import record
from skmeb._utils.typing import Codes, Indices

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

    def cells(self, block: Block) -> Codes:
        """Return an array with a row of cells for each."""
        cells = source_cells(block, self.seconds, self.n_bins)
        pairs = np.flatnonzero(self.strides)
        if len(pairs):
            firsts = source_cells(block, self.firsts[pairs], self.n_bins[pairs])
            cells[pairs] = paired(firsts, cells[pairs], self.strides[pairs, None].astype(np.int32))
        return cells

    def sources(self, which: int) -> list[int]:
        """Return the one or two sources of one of them."""
        return list(dict.fromkeys([int(self.firsts[which]), int(self.seconds[which])]))


def source_cells(block: Block, sources: Indices, n_bins: Indices | int) -> Codes:
    """Return an array with a row of cells for each source. One `n_bins` serves for all."""
    cells = block.codes.T[sources]
    cells[(cells == OTHER) | (cells == UNREADABLE)] = 0
    numbers = np.flatnonzero(sources < block.filled_ranks.shape[1])
    if len(numbers):
        counts = np.full(len(sources), n_bins, dtype=np.float32)[numbers, None]
        bins = block.ranks(sources[numbers]).T * counts + np.float32(BIN_SHIFT)
        is_gap = np.isnan(bins)
        bins = np.fmin(np.fmax(bins, 0, out=bins), counts, out=bins).astype(np.int32) + FIRST_BIN
        cells[numbers] = np.where(is_gap, cells[numbers], bins) if is_gap.any() else bins
    return cells


def paired(first: Codes, second: Codes, stride: int | Codes) -> Codes:
    """Return the cells of two sources together."""
    return (first * stride + second) * ((first > 0) & (second > 0))

"""Deal the training rows out to the balls, so that every row has balls that did not see it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skmeb._ensemble.balls.members import Sample
from skmeb._ensemble.encoder import Block
from skmeb._ensemble.kept_rows import RECORD_ROWS
from skmeb._utils.typing import Floats, Indices, Matrix

#: Rows are ordered by their cell in a coarse grid on their first coordinates.
_GRID_COORDINATES = 8
_GRID_STEP = 0.3183


class Pool(NamedTuple):
    """The distinct training rows, with one ticket for a rare row and more for a frequent one."""

    #: Where each distinct row first occurs among the training rows, and its number among the kept.
    firsts: Indices
    numbers: Indices
    #: The weight of one of its tickets.
    weights: Floats
    tickets: Indices
    #: Whether the balls will score these rows, so that each must leave some out.
    holds_out: bool

    @classmethod
    def of(cls, block: Block, holds_out: bool) -> "Pool":
        """Merge the copies among the training rows, in an order that their values decide."""
        distinct = np.unique(block.copies.numbers, return_index=True, return_counts=True)
        # Rounding in another unit may swap two of thousands of keys, but hardly two in a cell.
        cells = np.round(block.coordinates[distinct[1], :_GRID_COORDINATES] / _GRID_STEP)
        order = np.lexsort([block.encoder.kept.places[distinct[0]], *cells.T])
        numbers, firsts, counts = np.array(distinct)[:, order]
        # The cap leaves room for the other rows beside one that is most of the table.
        frequent = np.clip(
            counts // block.encoder.kept.usual_copies, 1, max(len(counts), RECORD_ROWS)
        )
        tickets = np.where(block.is_kept[firsts], 1, frequent).astype(np.intp)
        owners = np.repeat(np.arange(len(counts)), tickets)
        return cls(firsts, numbers, counts / tickets, owners, holds_out)

    def draws(self, size: int, random: np.random.Generator) -> Iterator[Indices]:
        """Yield draws of the tickets, disjoint while the tickets last."""
        size = min(size, len(self.tickets) // 2 if self.holds_out else len(self.tickets))
        while True:
            shuffled = random.permutation(self.tickets)
            for stop in range(size, len(shuffled) + 1, size):
                yield shuffled[stop - size : stop]

    def sample(self, rows: Matrix, draw: Indices) -> Sample:
        """Return those of the training `rows` that some tickets stand for."""
        drawn, copies = np.unique(draw, return_counts=True)
        return Sample(rows[self.firsts[drawn]], self.weights[drawn] * copies, self.numbers[drawn])

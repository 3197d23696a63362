"""Deal the training rows out to the balls, so that every row has balls that did not see it.

A row is held out together with its copies. A new row that equals it is then treated in the same
way, which keeps the alarm rate right on counts and on tables with repeated records. Only a
frequent row is not held out: its copies are evidence that it is normal.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skmeb._ensemble.balls.members import SAME_ROW, Sample
from skmeb._numerics.arrays import dense, random_direction
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices, Matrix, Singles

#: A row is frequent if it has more than this many times the usual number of copies.
MAX_COPIES = 4
#: Repeated records are told from a lattice of counts or categories by so many distinct rows, and
#: by a column with so many distinct values.
_RECORD_ROWS = 64
_RECORD_VALUES = 16
MODE_SHARE = 0.01
#: Rows are ordered by their cell in a coarse grid on so many columns.
_GRID_COLUMNS = 8
_GRID_STEP = 0.3183


@dataclass(frozen=True)
class Pool:
    """The distinct training rows, with one ticket for a rare row and more for a frequent one."""

    distinct: Sample
    #: Where each distinct row first occurs among the training rows.
    firsts: Indices
    tickets: Indices
    #: Whether the balls will score these rows, so that each must leave some out.
    holds_out: bool

    @classmethod
    def of(cls, rows: Matrix, holds_out: bool = True) -> "Pool":
        """Merge the copies among `rows`."""
        firsts, counts = distinct_rows(rows)
        usual = usual_copies(rows, firsts, counts)
        rows = rows[firsts]
        is_rare = counts <= MAX_COPIES * usual
        # The cap leaves room for the other rows beside one that is most of the table.
        frequent_tickets = np.minimum(counts // usual, max(len(counts), _RECORD_ROWS))
        tickets = np.where(is_rare, 1, frequent_tickets).astype(np.intp)
        distinct = Sample(rows, counts / tickets, is_rare & holds_out)
        return cls(distinct, firsts, np.repeat(np.arange(len(counts)), tickets), holds_out)

    def draws(self, size: int, random: np.random.Generator) -> Iterator[Indices]:
        """Yield draws of the tickets, disjoint while the tickets last."""
        size = min(size, len(self.tickets) // 2 if self.holds_out else len(self.tickets))
        while True:
            shuffled = random.permutation(self.tickets)
            for stop in range(size, len(shuffled) + 1, size):
                yield shuffled[stop - size : stop]

    def sample(self, draw: Indices) -> Sample:
        """Return the rows of some tickets."""
        drawn, copies = np.unique(draw, return_counts=True)
        sample = self.distinct.subset(drawn)
        return sample._replace(weights=sample.weights * copies)


@record
@dataclass(frozen=True)
class Modes:
    """The frequent rows that are at least a hundredth of the table, by increasing key.

    However far such a row lies from the others, it is no rarer than its own share.
    """

    keys: Floats
    rows: Singles
    shares: Floats

    @classmethod
    def of(cls, pool: Pool) -> "Modes":
        """Find them among dense rows."""
        rows, weights, is_rare = pool.distinct
        counts = weights * np.bincount(pool.tickets)
        modes = np.flatnonzero(~is_rare & (counts >= MODE_SHARE * counts.sum()))
        keys = _keys(rows[modes])
        modes = modes[keys.argsort()]
        return cls(np.sort(keys), rows[modes], counts[modes] / counts.sum())

    def share_of(self, rows: Singles) -> Floats:
        """Return the share of the mode that each row equals, or 0."""
        if not self.rows.size:
            return np.zeros(len(rows))
        nearest = np.searchsorted((self.keys[1:] + self.keys[:-1]) / 2, _keys(rows))
        return self.shares[nearest] * (abs(rows - self.rows[nearest]).max(axis=1) <= SAME_ROW)


def _keys(rows: Matrix) -> Floats:
    """Project the rows on a fixed random direction."""
    probe = random_direction(rows.shape[1])
    # Unlike BLAS, these sum every row in the same order, so that copies get the same key.
    return rows @ probe if sparse.issparse(rows) else np.einsum("ij,j->i", rows, probe)


def distinct_rows(rows: Matrix) -> tuple[Indices, Indices]:
    """Return the first of each set of copies and its size, in an order that the values decide."""
    keys, firsts, counts = np.unique(_keys(rows), return_index=True, return_counts=True)
    # The rounding of another unit could swap two of thousands of keys, but hardly two in a cell.
    cells = np.round(dense(rows[:, :_GRID_COLUMNS][firsts]) / _GRID_STEP)
    order = np.lexsort([keys, *cells.T])
    return firsts[order], counts[order]


def usual_copies(rows: Matrix, firsts: Indices, counts: Indices) -> float:
    """Return how often the table repeats a record. Ties on a lattice are no repeats."""
    typical = float(np.median(counts))
    return typical if typical > 1 and _are_records(rows[firsts]) else 1.0


def _are_records(distinct: Matrix) -> bool:
    if distinct.shape[0] < _RECORD_ROWS:
        return False
    if sparse.issparse(distinct):
        return True
    return any(len(np.unique(column)) >= _RECORD_VALUES for column in distinct.T)

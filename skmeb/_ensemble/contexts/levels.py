"""A level given a cell: how much rarer it is there than in the whole column.

A number with few values counts as a level. All of it is counts, so a training row is left out by
subtraction.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmeb._ensemble.contexts.givens import Givens
from skmeb._ensemble.contexts.numbers import MIN_CELL_ROWS
from skmeb._ensemble.encoder import Block
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices, Singles

#: A cell's counts are smoothed towards the column's. The weight is `_PRIOR_ROWS` times the share
#: of rows whose pair of cell and level is seen once, and at least `_MIN_PRIOR_ROWS`.
_PRIOR_ROWS = 10
_MIN_PRIOR_ROWS = 0.1


@record
@dataclass(frozen=True)
class LevelContexts:
    """Several contexts. The levels of each are the cells of its entry in `levels`.

    Attributes
    ----------
    pairs, pair_counts : ndarray
        The increasing keys of the pairs that occur, and their rows. A last key lies beyond all.
    cell_counts, level_counts : ndarray
        The rows of all cells, and of all levels.
    priors : ndarray
        The weight of the smoothing, for each context.
    """

    levels: Givens
    givens: Givens
    n_rows: int
    pairs: Indices
    pair_counts: Indices
    cell_counts: Indices
    level_counts: Indices
    priors: Floats

    @classmethod
    def fit(cls, levels: Givens, givens: Givens, block: Block) -> "LevelContexts":
        """Take the counts from these rows."""
        starts = _starts(levels, givens)
        own_cells, own_levels = givens.cells(block), levels.cells(block)
        speaks = (own_cells > 0) & (own_levels > 0)
        keys = own_cells * levels.n_cells[:, None] + own_levels + starts[:-1, None]
        pairs, counts = _counted(keys[speaks], starts[-1])
        n_single = np.diff(np.searchsorted(pairs[counts == 1], starts))
        cell_counts, level_counts = (
            np.bincount((own + each.starts[:, None])[speaks], minlength=each.n_cells.sum())
            for own, each in ((own_cells, givens), (own_levels, levels))
        )
        n_rows = len(block.codes)
        tables = np.append(pairs, starts[-1]), np.append(counts, 0), cell_counts, level_counts
        return cls(levels, givens, n_rows, *tables, _prior(n_single, n_rows))

    @property
    def targets(self) -> Indices:
        """The part that each context judges."""
        return self.levels.firsts

    @property
    def starts(self) -> Indices:
        """The first key of each context, and then the number of keys."""
        return _starts(self.levels, self.givens)

    def scores(self, block: Block) -> Singles:
        """Return a row for each context: log P(level) / P(level | cell), and at least 0."""
        cells, levels = self.givens.cells(block), self.levels.cells(block)
        keys = cells * self.levels.n_cells[:, None] + levels + self.starts[:-1, None]
        places = np.searchsorted(self.pairs, keys)
        counts = (
            self.pair_counts[places] * (self.pairs[places] == keys),
            self.cell_counts[cells + self.givens.starts[:, None]],
            self.level_counts[levels + self.levels.starts[:, None]],
        )
        in_pair, in_cell, of_level = (each - block.is_kept for each in counts)
        ratios = _log_ratios(in_pair, in_cell, of_level, self.n_rows, self.priors[:, None])
        return np.maximum(ratios, 0).astype(np.float32)

    def sources(self, which: int) -> list[int]:
        """Return what one context's target is judged against."""
        return self.givens.sources(which)


def level_gain(cells: Any, n_cells: int, levels: Any, n_levels: int) -> float:
    """Return the leave-one-out gain in log-likelihood, a row."""
    pairs, counts = _counted(cells * np.intp(n_levels) + levels, n_cells * n_levels)
    own_cells, own_levels = np.divmod(pairs, n_levels)
    counts = counts * ((own_cells > 0) & (own_levels > 0))
    in_cell = np.bincount(own_cells, counts)[own_cells]
    of_level = np.bincount(own_levels, counts)[own_levels]
    prior = _prior(np.count_nonzero(counts == 1), len(cells))
    ratios = _log_ratios(counts - 1, in_cell - 1, of_level - 1, len(cells), prior)
    return float(-counts @ ratios) / len(cells)


def _starts(levels: Givens, givens: Givens) -> Indices:
    return np.append(0, np.cumsum(givens.n_cells * levels.n_cells))


def _log_ratios(in_pair: Any, in_cell: Any, of_level: Any, n_rows: int, prior: Any) -> Floats:
    shares = np.maximum(of_level, 1) / n_rows
    ratios = shares * (np.maximum(in_cell, 0) + prior) / (np.maximum(in_pair, 0) + prior * shares)
    return np.log(ratios) * (np.minimum(in_cell, of_level) >= MIN_CELL_ROWS)


def _prior(n_single: Any, n_rows: int) -> Any:
    return np.maximum(_PRIOR_ROWS * n_single / n_rows, _MIN_PRIOR_ROWS)


def _counted(keys: Indices, n_keys: int) -> tuple[Indices, Indices]:
    """Return the distinct keys and their counts, in memory that is linear in the keys given."""
    if n_keys > 4 * len(keys):
        return np.unique(keys, return_counts=True)
    counts = np.bincount(keys)
    distinct = np.flatnonzero(counts)
    return distinct, counts[distinct]

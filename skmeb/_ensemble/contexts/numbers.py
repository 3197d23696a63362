"""A number given a cell: each cell has a one-dimensional ball, a centre and a radius.

All of it is sums by cell, so a training row is left out by subtraction.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmeb._core.marginals import cell_sums
from skmeb._ensemble.contexts.givens import Given, Givens
from skmeb._ensemble.encoder import Block
from skmeb._utils.persistence import Uncached, record
from skmeb._utils.typing import Floats, Indices, Singles

#: The rows that a cell needs to speak, besides the one that is judged.
MIN_CELL_ROWS = 2
#: The most terms of a line through other measurements, which may be taken off first.
MAX_TERMS = 4
#: The weight, in rows, with which a cell's radius is shrunk to the pooled one.
_PRIOR_ROWS = 4
#: This share of the column's own spread is added to each radius.
_MIN_RADIUS = 0.002
#: The radii at which the scores, those of Student's t, turn logarithmic.
TAIL_RADII = 5


class NumberContext(NamedTuple):
    """A `target`, less ``slopes @ measures[terms]``, given a cell."""

    target: int
    given: Given
    terms: list[int]
    slopes: list[float]


@record
@dataclass(frozen=True)
class NumberContexts(Uncached):
    """Several of them.

    Attributes
    ----------
    terms, slopes : ndarray of shape (n_contexts, MAX_TERMS)
        Filled up with the target, and 0.
    sums : ndarray of shape (4, n_cells)
        For the cells of all: the rows, their sum, their absolute residuals, and the prior's.
    floors : ndarray
        The least radius of each.
    """

    targets: Indices
    givens: Givens
    terms: Indices
    slopes: Singles
    sums: Floats
    floors: Floats

    @classmethod
    def of(cls, contexts: list[NumberContext], block: Block) -> "NumberContexts":
        """Collect contexts, and fit them on these rows."""
        targets = np.array([each.target for each in contexts], dtype=np.intp)
        terms = np.repeat(targets[:, None], MAX_TERMS, axis=1)
        slopes = np.zeros(terms.shape, dtype=np.float32)
        for row, each in enumerate(contexts):
            terms[row, : len(each.terms)] = each.terms
            slopes[row, : len(each.terms)] = each.slopes
        return cls.fit(targets, Givens.of([each.given for each in contexts]), terms, slopes, block)

    @classmethod
    def fit(
        cls, targets: Indices, givens: Givens, terms: Indices, slopes: Singles, block: Block
    ) -> "NumberContexts":
        """Take the sums from these rows."""
        values = _less_lines(targets, terms, slopes, block)
        parts = zip(givens.cells(block), values, givens.n_cells, strict=True)
        sums = np.hstack([np.empty((4, 0)), *(_with_prior(cell_sums(*each)) for each in parts)])
        floors = [_MIN_RADIUS * (spread_of(block.measures[:, k]) or 1) for k in targets]
        return cls(targets, givens, terms, slopes, sums, np.array(floors))

    def scores(self, block: Block) -> Singles:
        """Return a row for each context: the log of 1 + the residual in `TAIL_RADII` radii."""
        cells = self.givens.cells(block) + self.givens.starts[:, None]
        cells += self.sums.shape[1] * block.is_kept
        centers, gains, radii, shrinks, floors = (each.take(cells) for each in self.by_cell)
        residuals = abs(self.values(block) - centers) * gains
        radii = np.sqrt(np.maximum(radii * (radii - residuals * shrinks), 0)) + floors
        return np.log1p(np.fmax(residuals / (TAIL_RADII * radii), 0))

    def expected(self, block: Block, which: int) -> Floats:
        """Return the measure that one context expects in each row."""
        cells = self.givens.cells(block)[which] + self.givens.starts[which]
        values = self.values(block)[which]
        counts, totals = self.sums[:2, cells]
        centers = (totals - block.is_kept * values) / np.maximum(counts - block.is_kept, 1)
        return block.measures[:, self.targets[which]] - values + centers

    def sources(self, which: int) -> list[int]:
        """Return what one context's target is judged against."""
        terms = self.terms[which][self.slopes[which] != 0].tolist()
        return list(dict.fromkeys(terms + self.givens.sources(which)))

    @cached_property
    def by_cell(self) -> Singles:
        """What `scores` looks up: rows of the cells for a new row, and then for a training row.

        A row with the residual r also pulls the centre off the other rows. Of the cell's
        residuals R, about √(R (R − 2 r)) would remain without it.
        """
        counts, totals, residuals, priors = np.tile(self.sums, 2)
        n_own = np.repeat([0, 1], self.sums.shape[1])
        others = counts - n_own
        weights = 1 / (np.maximum(others, 0) + _PRIOR_ROWS)
        centers = totals / np.maximum(counts, 1)
        gains = (others >= MIN_CELL_ROWS) * counts / np.maximum(others, 1)
        floors = priors * weights + np.tile(self.floors.repeat(self.givens.n_cells), 2)
        tables = centers, gains, residuals * weights, 2 * n_own * weights, floors
        return np.array(tables, dtype=np.float32)

    def values(self, block: Block) -> Singles:
        """Return a row for each context: its target, less its line."""
        return _less_lines(self.targets, self.terms, self.slopes, block)


def _less_lines(targets: Indices, terms: Indices, slopes: Singles, block: Block) -> Singles:
    columns = block.measures.T
    values = columns[targets]
    for own_terms, own_slopes in zip(terms.T, slopes.T, strict=True):
        if len(used := np.flatnonzero(own_slopes)):
            values[used] -= own_slopes[used, None] * columns[own_terms[used]]
    return values


def spread_of(values: Singles) -> float:
    """Return the mean distance from the median."""
    values = values[~np.isnan(values)]
    return float(abs(values - np.sort(values)[len(values) // 2]).mean()) if len(values) else 0.0


def number_gain(cells: Any, n_cells: int, values: Singles, spread: float, n_rows: int) -> float:
    """Return the gain in Laplace's log-likelihood, for each of a column's `n_rows` values."""
    counts, _, residuals = sums = cell_sums(cells, values, n_cells)
    speaks = counts > MIN_CELL_ROWS
    radii = (residuals[speaks] + _prior(sums)) / (counts[speaks] + _PRIOR_ROWS)
    return float(counts[speaks] @ -np.log(radii / spread + _MIN_RADIUS)) / n_rows


def _prior(sums: Floats) -> float:
    """Return the residuals of the rows that each cell borrows from all."""
    counts, _, residuals = sums
    return float(_PRIOR_ROWS * residuals.sum() / max(counts[counts > 1].sum(), 1))


def _with_prior(sums: Floats) -> Floats:
    return np.vstack([sums, np.full(sums.shape[1], _prior(sums))])

"""A row is far from the others, as the balls of some view see it."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
from scipy import sparse

from skmeb._ensemble.balls.views import View, fitted_views
from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.encoder import Block, selection
from skmeb._ensemble.evidence.base import (
    Evidence,
    Measured,
    Training,
    below_modes,
    normalized,
    without_modes,
)
from skmeb._ensemble.scales import OTHER
from skmeb._ensemble.training_rows import Case, Reason
from skmeb._numerics.arrays import scaled_rows
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Matrix

#: A row is far from here on, where the top decile of a view is 0.
BULK_EDGE = 3.0
#: By its rank alone, a clump of anomalies in training would be no odder than its share of the
#: rows. So this share of a far row's distance, in the scale of the bulk, is added.
BULK_SHARE = 0.25
#: The training rows that a sentence compares a row with.
_N_NEAREST = 5


@record
@dataclass(frozen=True)
class Distance(Evidence):
    """The statistics are the scores of the `views`. `scales` has a line for each."""

    SLOPE = 0.6
    HANDICAP = 2.0
    TELLING = 0.5

    views: list[View]
    scales: list[Tail]
    tail: Tail

    @classmethod
    def fit(cls, training: Training) -> Self:
        return cls(fitted_views(training, holds_out=True), [], Tail.plain())

    def refitted(self, training: Training) -> Self:
        views = fitted_views(training, holds_out=False)
        # Some of the rows may be all alike, and then the balls of all rows have to serve.
        return replace(self, views=views) if len(views) == len(self.views) else self

    def measure(self, block: Block) -> Measured:
        """Give as details each ball's nearest support vector, or -1 if it does not count."""
        n_balls = len(self.views[0].members) if self.views else 0
        scores = np.empty((len(block.codes), len(self.views)))
        nearest = np.empty((len(self.views), n_balls, len(block.codes)), dtype=np.intp)
        for place, view in enumerate(self.views):
            scores[:, place] = view.score(block, nearest[place])
        return Measured(scores, nearest.T)

    def calibrated(self, statistics: Floats, block: Block) -> Self:
        firsts = np.unique(block.copies.numbers, return_index=True)[1]
        pairs = zip(self.views, statistics[firsts].T, strict=True)
        scaled = replace(self, scales=[Tail.through_bulk(own, view.bonus) for view, own in pairs])
        return replace(scaled, tail=Tail.fit(without_modes(scaled._joined(statistics), block)))

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        distances = self._joined(statistics)
        beyond = np.maximum(distances - BULK_EDGE, 0)
        return below_modes(self.tail(distances) + BULK_SHARE * beyond, block.copies.mode_share)

    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        """Divide what counts against the row by the squares of its residuals."""
        statistics, encoder = measured.statistics, block.encoder
        amounts = self.contribution(self.weigh(statistics, block))
        amounts = amounts * np.exp(self._by_view(statistics) - self._joined(statistics))
        cells = encoder.cells(np.empty((len(statistics), 0)))
        for view, nearest, amount in zip(self.views, measured.details.T, amounts, strict=False):
            blame = view.blame(block, nearest)
            if view.is_of_words:
                blame = encoder.word_cells(_by_word(blame, block))
            else:
                blame = encoder.cells(blame, encoder.coordinate_parts)
            cells = cells + scaled_rows(normalized(blame), amount)
        return cells

    def reason(self, measured: Measured, case: Case) -> Reason:
        block, row, part, training = case
        if part >= block.codes.shape[1]:
            return Reason("distance", "which sets it apart from the training rows most like it")
        ranks = block.filled_ranks[row, part : part + 1]
        if case.code == OTHER or (abs(ranks - 0.5) > 0.5).any():
            return super().reason(measured, case)  # odd whatever its neighbours have
        others = block.encoder.coordinate_parts != part
        kept = training.block
        distances = abs(kept.rank_coordinates - block.rank_coordinates[row]) @ others.astype("f4")
        if block.is_kept[row]:
            distances[kept.copies.numbers == block.copies.numbers[row]] = np.inf
        rows = distances <= np.sort(distances)[:_N_NEAREST][-1]
        which = " that are otherwise most like it" * bool(others.any())
        return case.typical("distance", rows | (not which), which)

    def _by_view(self, statistics: Floats) -> Floats:
        by_view = [scale(own) for scale, own in zip(self.scales, statistics.T, strict=True)]
        return np.array(by_view or [np.zeros(len(statistics))])

    def _joined(self, statistics: Floats) -> Floats:
        return reduce(np.logaddexp, self._by_view(statistics))  # one view's evidence suffices


def _by_word(blame: Matrix, block: Block) -> Matrix:
    """Put the blame of the vocabulary in the table's columns, beside that of unseen words."""
    words = block.encoder.coding.words
    assert words is not None and block.bags is not None
    vocabulary = words.vocabulary[:-1]
    unseen = block.bags.entries**2
    unseen.data[np.isin(unseen.indices, vocabulary)] = 0
    return sparse.csr_array(blame[:, :-1] @ selection(vocabulary, unseen.shape[1]) + unseen)

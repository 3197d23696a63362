"""A row is far from the others, as the balls of some view see it."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import sparse

from skmeb._ensemble.balls.sampling import Pool, distinct_rows
from skmeb._ensemble.balls.views import View, plan_coordinate_views, plan_word_view
from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.encoder import Block, Encoder, placed
from skmeb._ensemble.evidence.base import (
    Evidence,
    Reason,
    Training,
    below_modes,
    joined,
    normalized,
    softmax,
    usual_reasons,
    without_modes,
)
from skmeb._numerics.arrays import scaled_rows
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Matrix

#: A row is far from here on, where the top decile of a view is 0.
BULK_EDGE = 3.0


@record
@dataclass(frozen=True)
class Distance(Evidence):
    """The statistics are the scores of the `views`. `scales` has a line for each."""

    NAME = "distance"
    SLOPE = 0.6
    HANDICAP = 2.0

    views: list[View]
    scales: list[Tail] = field(default_factory=list)
    tail: Tail = field(default_factory=Tail.plain)
    #: By its rank alone, a clump of anomalies in training would be no odder than its share of the
    #: rows. So this share of a far row's distance, in the scale of the bulk, is added.
    bulk_share: float = 0.25

    @classmethod
    def fit(cls, training: Training) -> Self:
        return cls(_fitted_views(training, holds_out=True))

    def refitted(self, training: Training) -> Self:
        views = _fitted_views(training, holds_out=False)
        # A part of the rows may be all alike, and then the balls of all rows have to serve.
        return replace(self, views=views) if len(views) == len(self.views) else self

    def measure(self, block: Block) -> Floats:
        scores = np.empty((len(block.codes), len(self.views)))
        for place, view in enumerate(self.views):
            scores[:, place] = view.score(_points(view, block))
        return scores

    def calibrated(self, statistics: Floats, block: Block) -> Self:
        spaces = {view.is_of_words: _points(view, block) for view in self.views}
        firsts = {of_words: distinct_rows(points)[0] for of_words, points in spaces.items()}
        scales = [
            Tail.through_bulk(scores[firsts[view.is_of_words]], view.bonus)
            for view, scores in zip(self.views, statistics.T, strict=True)
        ]
        scaled = replace(self, scales=scales)
        return replace(scaled, tail=Tail.fit(without_modes(scaled._joined(statistics), block)))

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        distances = self._joined(statistics)
        beyond = np.maximum(distances - BULK_EDGE, 0)
        return below_modes(self.tail(distances) + self.bulk_share * beyond, block.mode_share)

    def blame(self, statistics: Floats, block: Block, encoder: Encoder) -> Matrix:
        blame = sparse.csr_array((len(statistics), encoder.n_columns))
        shares = softmax(self._by_view(statistics)) if self.views else statistics.T
        for view, share in zip(self.views, shares, strict=True):
            blame += scaled_rows(normalized(_view_blame(view, block, encoder)), share)
        return blame

    def reasons(
        self, statistics: Floats, block: Block, encoder: Encoder, column: int
    ) -> list[Reason]:
        place = encoder.place_of(column)
        if place < 0:
            return [Reason("{subject}, unlike in the most similar rows", None)] * len(statistics)
        own = np.flatnonzero(encoder.owners == place)
        nearest = next(filter(None, (view.nearest(block.coordinates) for view in self.views)), None)
        if nearest is None:
            return usual_reasons(
                "{subject}, where most rows have {expected}", block, encoder, column
            )
        sentence = "{subject}, where the most similar rows have {expected}"
        values = np.median([each[:, own] for each in nearest], axis=0)
        if place < block.measures.shape[1]:
            return [Reason(sentence, encoder.value_of(place, x)) for x in values[:, 0]]
        codes = encoder.indicators[1, own[values.argmax(axis=1)] - block.measures.shape[1]]
        return [Reason(sentence, encoder.level_of(place, code)) for code in codes]

    def _by_view(self, statistics: Floats) -> Floats:
        return np.array([scale(own) for scale, own in zip(self.scales, statistics.T, strict=True)])

    def _joined(self, statistics: Floats) -> Floats:
        return joined(self._by_view(statistics)) if self.views else np.zeros(len(statistics))


def _fitted_views(training: Training, holds_out: bool) -> list[View]:
    block = training.block
    settings = training.n_balls, training.solver, training.random
    plans = []
    if len((pool := Pool.of(block.coordinates, holds_out)).firsts) > 1:
        plans += plan_coordinate_views(pool, block.ranks, block.measures.shape[1], *settings)
    if block.bags is not None and len((pool := Pool.of(block.bags.vectors, holds_out)).firsts) > 1:
        plans.append(plan_word_view(pool, *settings))
    return [
        View(training.run(lambda fit: fit(), fits), recipe.of_ranks, recipe.bonus)
        for recipe, fits in plans
    ]


def _points(view: View, block: Block) -> Matrix:
    if block.bags and view.is_of_words:
        return block.bags.vectors
    return np.ascontiguousarray(block.ranks) if view.is_of_ranks else block.coordinates


def _view_blame(view: View, block: Block, encoder: Encoder) -> Matrix:
    blame = view.blame(_points(view, block))
    if not view.is_of_words:
        return encoder.in_table(blame, encoder.owners)
    assert encoder.words is not None and block.bags is not None
    vocabulary = encoder.words.vocabulary[:-1]
    unseen = block.bags.entries**2
    unseen.data[np.isin(unseen.indices, vocabulary)] = 0
    return placed(blame[:, :-1], vocabulary, encoder.n_columns) + unseen

"""A value does not go with the columns that predict it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.contexts.choice import Choice
from skmeb._ensemble.contexts.givens import BIN_SHIFT, FIRST_BIN
from skmeb._ensemble.contexts.levels import LevelContexts
from skmeb._ensemble.contexts.numbers import TAIL_RADII, NumberContexts
from skmeb._ensemble.curves import Curves
from skmeb._ensemble.encoder import Block, Encoder
from skmeb._ensemble.evidence.base import Evidence, Reason, Training, normalized
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices, Matrix, Singles

#: In fewer distinct rows, chance would choose the contexts.
_MIN_ROWS = 32
#: The tail of a context ends at so many rows. With fewer, the many tails would fit the training
#: rows better than new ones.
_TAIL_ROWS = 8
#: Past the training rows, a context's surprisal rises at least so many times as fast as its score.
_MIN_SLOPE = 2.0
#: Together, the contexts of categories are as odd as they are rare at this share of the rows, and
#: so are those of numbers.
_EDGE_SHARE = 0.05
#: No other evidence sees a level in the wrong row, so these contexts count for more.
_CATEGORY_BONUS = 2.5
#: In blaming, a context whose surprisal is below this speaks for its columns.
_CALM = 2.0
#: It says this much of a column that it is given, beside what it says of its target.
_GIVEN_SHARE = 0.7


@record
@dataclass(frozen=True)
class Context(Evidence):
    """The statistics are the scores of the contexts of `numbers`, and then those of `levels`.

    `curves` turn each into −log of how often a training row reaches it. `offsets` allow for
    the number of contexts, and `is_category` tells which judge a category.
    """

    NAME = "context"
    SLOPE = 0.66
    HANDICAP = 4.5

    numbers: NumberContexts
    levels: LevelContexts
    is_category: Flags
    curves: Any = None
    offsets: Any = None

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        training = training.distinct
        block = training.block
        if len(block.codes) < _MIN_ROWS or block.codes.shape[1] < 2:
            return None
        numbers, levels = Choice(
            training.encoder, block, training.folds, training.random
        ).contexts()
        if not len(numbers.targets) + len(levels.targets):
            return None
        is_category = np.append(numbers.targets, levels.targets) >= block.measures.shape[1]
        return cls(numbers.fitted(block), levels.fitted(block), is_category)

    def refitted(self, training: Training) -> Self:
        block = training.distinct.block
        return replace(self, numbers=self.numbers.fitted(block), levels=self.levels.fitted(block))

    def measure(self, block: Block) -> Any:
        kinds = [each for each in (self.numbers, self.levels) if len(each.targets)]
        return np.concatenate([each.scores(block) for each in kinds]).T

    def calibrated(self, statistics: Floats, block: Block) -> Self:
        tails = (Tail.fit(scores, _TAIL_ROWS) for scores in statistics.T)
        pieces = [
            (each.knots, each.levels, 0.0, _outer_slope(each, which < len(self.numbers.targets)))
            for which, each in enumerate(tails)
        ]
        curves = Curves.of(pieces)
        surprisals = curves(statistics.T)
        offsets = np.float32(_CATEGORY_BONUS) * self.is_category
        for group in self.is_category, ~self.is_category:
            if group.any():
                edge = np.quantile(_log_sum_exp(surprisals[group]), 1 - _EDGE_SHARE)
                offsets[group] -= edge + np.log(_EDGE_SHARE)
        return replace(self, curves=curves, offsets=offsets)

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        return _log_sum_exp(self.curves(statistics.T) + self.offsets[:, None])

    def blame(self, statistics: Floats, block: Block, encoder: Encoder) -> Matrix:
        """Blame the column that the broken contexts have in common, and the calm ones lack."""
        surprisals = self.curves(statistics.T).T.astype(np.float64)
        targets, places = np.unique(self.targets, return_inverse=True)
        votes = (surprisals - _CALM) @ self._involvement(encoder)[:, targets]
        # Only a column whose own context is broken can be told what it should have been.
        worst = np.zeros(votes.shape[::-1])
        np.maximum.at(worst, places, surprisals.T)
        votes = np.where(worst.max(axis=0)[:, None] <= 2 * worst.T, votes, -np.inf)
        shares = np.exp(votes - votes.max(axis=1, keepdims=True))
        return normalized(encoder.in_table(shares, targets))

    def reasons(
        self, statistics: Floats, block: Block, encoder: Encoder, column: int
    ) -> list[Reason]:
        place = encoder.place_of(column)
        own = np.flatnonzero(self.targets == place)
        worst = own[self.curves(statistics.T)[own].argmax(axis=0)]
        expected = {which: self._expected(block, encoder, which) for which in set(worst.tolist())}
        return [
            Reason(
                "{subject}, where {given} usually has {expected}",
                expected[which][row],
                tuple(self.sources[which]),
            )
            for row, which in enumerate(worst.tolist())
        ]

    @property
    def targets(self) -> Indices:
        """The place that each context judges."""
        return np.append(self.numbers.targets, self.levels.targets)

    @cached_property
    def sources(self) -> list[list[int]]:
        """What each context's target is judged against."""
        kinds = self.numbers, self.levels
        return [each.sources(which) for each in kinds for which in range(len(each.targets))]

    def _involvement(self, encoder: Encoder) -> Matrix:
        """Return how much each context says of each place."""
        entries = [(which, target, 1.0) for which, target in enumerate(self.targets)]
        entries += [
            (which, source, _GIVEN_SHARE)
            for which, sources in enumerate(self.sources)
            for source in sources
            if source < len(encoder.places)
        ]
        contexts, places, shares = zip(*entries, strict=True)
        return sparse.csc_array(
            (shares, (contexts, places)), (len(self.sources), len(encoder.places))
        )

    def _expected(self, block: Block, encoder: Encoder, which: int) -> list[Any]:
        place = int(self.targets[which])
        if which < len(self.numbers.targets):
            return [encoder.value_of(place, x) for x in self.numbers.expected(block, which)]
        which -= len(self.numbers.targets)
        cells = self.levels.expected(block, which).tolist()
        if place >= block.measures.shape[1]:
            return [encoder.level_of(place, cell) for cell in cells]
        # A bin of a number with few values stands for the value whose rank is nearest.
        ranks = (np.array(cells) - FIRST_BIN + 0.5 - BIN_SHIFT) / self.levels.levels.n_bins[which]
        knots, levels = encoder.ranks.knots[place], encoder.ranks.levels[place]
        nearest = abs(levels[np.isfinite(knots)] - ranks[:, None]).argmin(axis=1)
        return [
            encoder.value_of(place, knots[k])
            if cell >= FIRST_BIN
            else encoder.level_of(place, cell)
            for cell, k in zip(cells, nearest, strict=True)
        ]


def _outer_slope(tail: Tail, is_number: bool) -> float:
    """Return how a context's surprisal goes on. An exact relation has no tail but Student's t."""
    return TAIL_RADII + 1 if is_number and len(tail.knots) == 1 else max(tail.slope, _MIN_SLOPE)


def _log_sum_exp(surprisals: Singles) -> Floats:
    largest = surprisals.max(axis=0)
    # In float64, the order of the sum does not show.
    return largest + np.log(np.exp(surprisals - largest).sum(axis=0, dtype=np.float64))

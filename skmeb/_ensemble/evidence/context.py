"""A value does not go with the parts that predict it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.contexts.choice import Choice
from skmeb._ensemble.contexts.givens import source_cells
from skmeb._ensemble.contexts.levels import LevelContexts
from skmeb._ensemble.contexts.numbers import TAIL_RADII, NumberContexts
from skmeb._ensemble.curves import Curves
from skmeb._ensemble.encoder import Block
from skmeb._ensemble.evidence.base import Evidence, Measured, Training, attributed
from skmeb._ensemble.training_rows import Case, Reason
from skmeb._tables.table import plain_text
from skmeb._utils.persistence import Uncached, record
from skmeb._utils.typing import Flags, Floats, Indices, Matrix, Singles

#: In fewer distinct rows, chance would choose the contexts.
_MIN_ROWS = 32
#: The rows at the end of a context's tail. With fewer, the many tails would fit the training rows
#: better than new ones.
_TAIL_ROWS = 8
#: The least slope of a context's surprisal over its score, past the training rows.
_MIN_SLOPE = 2.0
#: Together, the contexts of categories are as odd as they are rare at this share of the rows, and
#: so are those of numbers.
_EDGE_SHARE = 0.05
#: No other evidence sees a level in the wrong row, so these contexts count for more.
_CATEGORY_BONUS = 2.5
#: Measures are clipped at 120,000 units, so that a wild value's size moves no other row.
WILD = 24.0


@record
@dataclass(frozen=True)
class Context(Evidence, Uncached):
    """The statistics are the scores of the contexts of `numbers`, and then those of `levels`.

    `curves` turn each into −log of how often a training row reaches it. `offsets` allow for
    the number of contexts, and `is_category` tells which judge a category.
    """

    SLOPE = 0.66
    HANDICAP = 4.5
    TELLING = 2.0

    numbers: NumberContexts
    levels: LevelContexts
    is_category: Flags
    curves: Curves
    offsets: Singles

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        training = training.distinct
        block = _clipped(training.block)
        if len(block.codes) < _MIN_ROWS or block.codes.shape[1] < 2:
            return None
        numbers, levels = Choice(block, training.folds, training.random).contexts()
        targets = np.append(numbers.targets, levels.targets)
        if not len(targets):
            return None
        uncalibrated = Curves.of([]), np.zeros(len(targets), np.float32)
        return cls(numbers, levels, targets >= block.measures.shape[1], *uncalibrated)

    def refitted(self, training: Training) -> Self:
        block = _clipped(training.distinct.block)
        numbers, levels = self.numbers, self.levels
        numbers = numbers.fit(numbers.targets, numbers.givens, numbers.terms, numbers.slopes, block)
        levels = levels.fit(levels.levels, levels.givens, block)
        return replace(self, numbers=numbers, levels=levels)

    def measure(self, block: Block) -> Measured:
        block = _clipped(block)
        kinds = [each for each in (self.numbers, self.levels) if len(each.targets)]
        scores = np.concatenate([each.scores(block) for each in kinds]).T
        return Measured(scores, scores)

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

    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        return attributed(self._strengths(measured.details), self.relations, block, earlier)

    def reason(self, measured: Measured, case: Case) -> Reason:
        surprisals, part = self._strengths(measured.details[[case.row]])[0], case.part
        # A part's own context says best what it should have been.
        roles = [(parts[0] == part) + (part in parts) for parts in self.relations]
        return self.told(int(np.argmax(np.where(roles, (surprisals + 1) * roles, -1))), case)

    def told(self, which: int, case: Case) -> Reason:
        """Say how a cell breaks one of the contexts."""
        block, row, part, training = case
        target, *sources = self.relations[which]
        n_lines = len(self.numbers.targets)
        if which < n_lines and part == target and self.numbers.slopes[which].any():
            measure = self.numbers.expected(block.rows([row]), which)[0]
            number = block.encoder.coding.scales.number_of(part, measure)
            expected = case.rounded(number)
            titles, shown = " and ".join(map(training.title, sources)), plain_text(expected)
            clause = f"where its relation to {titles} in training gives about {shown}"
            return Reason("context", clause, expected, tuple(sources))
        givens = self.numbers.givens if which < n_lines else self.levels.givens
        n_bins = givens.n_bins[which - n_lines * (which >= n_lines)]
        others = np.array([each for each in self.relations[which] if each != part])
        kept, own = (source_cells(x, others, n_bins) for x in (training.block, block.rows([row])))
        return case.given(dict(zip(others.tolist(), kept == own, strict=True)))

    def _strengths(self, scores: Floats) -> Floats:
        """Return the surprisal by rank or, since many faults lower that, by likelihood."""
        factors = 1 + TAIL_RADII * (np.arange(len(self.targets)) < len(self.numbers.targets))
        return np.maximum(self.curves(scores.T).T, factors * scores)

    @property
    def targets(self) -> Indices:
        """The part that each context judges."""
        return np.append(self.numbers.targets, self.levels.targets)

    @cached_property
    def relations(self) -> list[list[int]]:
        """For each context, its target and what that is judged against."""
        return [
            [int(target), *each.sources(which)]
            for each in (self.numbers, self.levels)
            for which, target in enumerate(each.targets)
        ]


def _clipped(block: Block) -> Block:
    if max(block.coordinates.max(initial=0), -block.coordinates.min(initial=0)) <= WILD:
        return block  # spares a wide table two copies
    measures, coordinates = (x.clip(-WILD, WILD) for x in (block.measures, block.coordinates))
    return block._replace(measures=measures, coordinates=coordinates)


def _outer_slope(tail: Tail, is_number: bool) -> float:
    """Return how a context's surprisal goes on. An exact relation has no tail but Student's t."""
    return TAIL_RADII + 1 if is_number and len(tail.knots) == 1 else max(tail.slope, _MIN_SLOPE)


def _log_sum_exp(surprisals: Singles) -> Floats:
    largest = surprisals.max(axis=0)
    # In float64, the order of the sum does not show.
    return largest + np.log(np.exp(surprisals - largest).sum(axis=0, dtype=np.float64))

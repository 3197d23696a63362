"""What every kind of evidence does."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import reduce
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from skmeb._ensemble.encoder import Block, Encoder
from skmeb._numerics.arrays import scaled_rows
from skmeb._utils.typing import Flags, Floats, Indices, Matrix

#: Maps a function over a list, perhaps in threads.
Map = Callable[[Callable[[Any], Any], list[Any]], list[Any]]


class Training(NamedTuple):
    """The encoded training rows, and the settings of a fit."""

    encoder: Encoder
    block: Block
    #: False for the further copies of a rare row.
    is_counted: Flags
    #: Each row's fold, if rows are held out by stretches or groups.
    folds: Indices | None
    n_balls: int
    solver: str
    random: np.random.Generator
    run: Map

    @property
    def distinct(self) -> "Training":
        """The rows that count, so that leaving one out leaves out its copies."""
        return self if self.is_counted.all() else self.rows(self.is_counted)

    def rows(self, which: Flags) -> "Training":
        """Keep some of the rows."""
        return self._replace(
            block=self.block.rows(which),
            is_counted=self.is_counted[which],
            folds=None if self.folds is None else self.folds[which],
        )


class Reason(NamedTuple):
    """Why one cell is odd.

    The `sentence` may hold {subject}, as in "price is 3", {column}, {expected} and {given}.
    """

    sentence: str
    expected: Any
    #: The encoder's sources that the cell was judged against.
    given: tuple[int, ...] = ()
    #: By default, the name of the evidence.
    kind: str = ""


class Evidence(ABC):
    """One way in which a row can be odd.

    It is fitted, then measures rows that did not vouch for themselves, and is calibrated on those
    statistics. Its weight is then about −log of how often a normal row is as odd in this way.
    """

    NAME: ClassVar[str]
    #: It adds log(1 + exp(SLOPE × weight − HANDICAP)) to the evidence against a row: hardly
    #: anything for an ordinary weight, and then in proportion. Kinds that often speak together
    #: have less than a slope of 1.
    SLOPE: ClassVar[float]
    HANDICAP: ClassVar[float]

    @classmethod
    @abstractmethod
    def fit(cls, training: Training) -> Self | None:
        """Learn from the training rows. Return None if there is nothing to judge."""

    @abstractmethod
    def refitted(self, training: Training) -> Self:
        """Learn from a part of those rows, so that the statistics keep their meaning."""

    @abstractmethod
    def measure(self, block: Block) -> Floats:
        """Return a row of statistics for each row."""

    @abstractmethod
    def calibrated(self, statistics: Floats, block: Block) -> Self:
        """Learn how usual the statistics of the training rows are."""

    @abstractmethod
    def weigh(self, statistics: Floats, block: Block) -> Floats:
        """Return how much the statistics count against each row."""

    @abstractmethod
    def blame(self, statistics: Floats, block: Block, encoder: Encoder) -> Matrix:
        """Divide each row's weight among the table's columns, as sparse shares."""

    @abstractmethod
    def reasons(
        self, statistics: Floats, block: Block, encoder: Encoder, column: int
    ) -> list[Reason]:
        """Say for each row what is wrong with a column that it blames."""


def usual_reasons(sentence: str, block: Block, encoder: Encoder, column: int) -> list[Reason]:
    """Give every row the same reason, which expects the column's typical value."""
    place = encoder.place_of(column)
    return [Reason(sentence, None if place < 0 else encoder.usual_value(place))] * len(block.codes)


def joined(weights: Any) -> Floats:
    """Return the log-sum-exp of some weights: one strong piece of evidence suffices."""
    return reduce(np.logaddexp, weights)


def softmax(weights: Any) -> Floats:
    """Return each weight's share in `joined`."""
    return np.exp(weights - joined(weights))


def normalized(blame: Matrix) -> Matrix:
    """Scale each row to a sum of 1, unless it is empty."""
    totals = np.asarray(blame.sum(axis=1)).ravel()
    return scaled_rows(blame, 1 / np.maximum(totals, np.finfo(np.float64).tiny))


def without_modes(scores: Floats, block: Block) -> Floats:
    """Lower the modes' scores. A far mode would fill the tail, and make all else look ordinary."""
    return np.where(block.mode_share > 0, scores.min(), scores)


def below_modes(weights: Floats, mode_shares: Floats) -> Floats:
    """Let a mode be no rarer than its share of the rows, wherever it lies."""
    with np.errstate(divide="ignore"):
        return np.minimum(weights, -np.log(mode_shares))

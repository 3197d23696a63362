"""What every kind of evidence does."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.encoder import Block
from skmeb._ensemble.training_rows import Case, Reason
from skmeb._numerics.arrays import dense, scaled_rows
from skmeb._utils.typing import Flags, Floats, Indices, Matrix

#: Maps a function over a list, perhaps in threads.
Map = Callable[[Callable[[Any], Any], list[Any]], list[Any]]

#: A relation whose surprisal is below the first speaks for its parts, and above the second it
#: counts against them. Past the third it says no more of which part is at fault.
_CALM, _BROKEN, _CERTAIN = 2.0, 3.0, 30.0
#: It says this much of a part that it is given, beside what it says of its target.
_GIVEN_SHARE = 0.7
#: Where nothing else decides, the log-odds that the target is the part at fault.
_TARGET_LEAD = 1.0


class Training(NamedTuple):
    """The encoded training rows, and the settings of a fit."""

    block: Block
    #: Each row's fold, if rows are held out by stretches or groups.
    folds: Indices | None
    n_balls: int
    solver: str
    random: np.random.Generator
    run: Map

    @property
    def distinct(self) -> "Training":
        """Without the further copies of rare rows, so that leaving one out leaves out all."""
        is_counted = ~self.block.is_kept
        is_counted[np.unique(self.block.copies.numbers, return_index=True)[1]] = True
        return self if is_counted.all() else self.rows(is_counted)

    def rows(self, which: Flags) -> "Training":
        """Keep some of the rows."""
        folds = None if self.folds is None else self.folds[which]
        return self._replace(block=self.block.rows(which), folds=folds)


class Measured(NamedTuple):
    """What a check has found, with a row for each row."""

    #: What a row's weight is calibrated on.
    statistics: NDArray[Any]
    #: What the evidence against its cells is drawn from.
    details: NDArray[Any]


class Check(ABC):
    """One way in which a cell can be odd."""

    #: Of the checks that find a cell odd, the one whose evidence times this is largest is told.
    TELLING: ClassVar[float] = 1.0

    @abstractmethod
    def measure(self, block: Block) -> Measured:
        """Look at each row once."""

    @abstractmethod
    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        """Return the evidence against each cell, in the shape of `Encoder.cells`.

        It is about the log-odds that the cell is wrong, and 0 for an ordinary one. `earlier` is
        the sum of the checks before this one.
        """

    def reason(self, measured: Measured, case: Case) -> Reason:
        """Say what is wrong with a cell. By default, that is how rare it is in its own part."""
        return case.marginal()


class Evidence(Check):
    """A check that counts against the row too.

    It is fitted, then measures rows that did not vouch for themselves, and is calibrated on those
    statistics. Its weight is then about −log of how often a normal row is as odd in this way.
    """

    #: It adds log(1 + exp(SLOPE × weight − HANDICAP)) to the evidence against a row: hardly
    #: anything for an ordinary weight, and then in proportion. Kinds that often speak together
    #: have less than a slope of 1.
    SLOPE: ClassVar[float]
    HANDICAP: ClassVar[float]
    #: By default there is one statistic, and this field of the subclass's record weighs it.
    tail: Tail

    @classmethod
    @abstractmethod
    def fit(cls, training: Training) -> Self | None:
        """Learn from the training rows. Return None if there is nothing to judge."""

    def refitted(self, training: Training) -> Self:
        """Learn from some of those rows, so that the statistics keep their meaning."""
        return self.fit(training) or self

    def calibrated(self, statistics: Floats, block: Block) -> Self:
        """Learn how usual the statistics of the training rows are."""
        return replace(self, tail=Tail.fit(statistics[:, 0]))  # type: ignore[type-var]

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        """Return how much the statistics count against each row."""
        return self.tail(statistics[:, 0])

    def contribution(self, weights: Floats) -> Floats:
        """Return what its weights add to the evidence against each row."""
        return softplus(self.SLOPE * weights - self.HANDICAP)


def attributed(
    strengths: Floats, relations: list[list[int]], block: Block, earlier: Matrix
) -> Matrix:
    """Divide the evidence of each broken relation among its parts: its target, and then the others.

    The part at fault is the one that the broken relations have in common and the calm ones lack,
    or that the `earlier` checks have found odd.
    """
    if not relations:
        return block.encoder.cells(strengths)
    n_parts = block.codes.shape[1]
    sizes = np.array(list(map(len, relations)))
    starts, owners = sizes.cumsum() - sizes, np.repeat(np.arange(len(sizes)), sizes)
    parts = np.concatenate(relations)
    roles = np.full(len(parts), _GIVEN_SHARE)
    roles[starts] = 1
    involvement = sparse.csr_array((roles, (owners, parts)), shape=(len(sizes), n_parts))
    votes = (np.minimum(strengths, _CERTAIN) - _CALM) @ involvement + dense(earlier[:, :n_parts])
    votes = votes[:, parts] + _TARGET_LEAD * (roles == 1)
    shares = np.exp(votes - np.maximum.reduceat(votes, starts, axis=1)[:, owners])
    shares *= (softplus(strengths - _BROKEN) / np.add.reduceat(shares, starts, axis=1))[:, owners]
    return block.encoder.cells(shares, parts)


def softplus(values: Floats) -> Floats:
    """Return log(1 + exp(x)): hardly anything below 0, and then x."""
    return np.maximum(values, 0) + np.log1p(np.exp(-abs(values)))


def normalized(blame: Matrix) -> Matrix:
    """Scale each row to a sum of 1, unless it is empty."""
    totals = np.asarray(blame.sum(axis=1)).ravel()
    return scaled_rows(blame, 1 / np.maximum(totals, np.finfo(np.float64).tiny))


def without_modes(scores: Floats, block: Block) -> Floats:
    """Lower the modes' scores. A far mode would fill the tail, and make all else look ordinary."""
    return np.where(block.copies.mode_share > 0, scores.min(), scores)


def below_modes(weights: Floats, mode_shares: Floats) -> Floats:
    """Let a mode be no rarer than its share of the rows, wherever it lies."""
    with np.errstate(divide="ignore"):
        return np.minimum(weights, -np.log(mode_shares))

"""The fitted ensemble: one assessment of encoded rows says how odd each is, and which cells."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.curves import Curves
from skmeb._ensemble.encoder import Block, Encoder, spans_of
from skmeb._ensemble.evidence.base import (
    Case,
    Check,
    Evidence,
    Measured,
    Training,
    below_modes,
    without_modes,
)
from skmeb._ensemble.evidence.context import Context
from skmeb._ensemble.evidence.distance import Distance
from skmeb._ensemble.evidence.excess import Excess
from skmeb._ensemble.evidence.floors import Floors, lifted
from skmeb._ensemble.evidence.forms import Forms
from skmeb._ensemble.evidence.isolation import Isolation
from skmeb._ensemble.evidence.outposts import Outposts
from skmeb._ensemble.evidence.rarity import ManyRare, RareValue
from skmeb._ensemble.evidence.typos import Typos
from skmeb._ensemble.evidence.votes import Votes
from skmeb._ensemble.training_rows import Reason, TrainingRows
from skmeb._estimators.outliers import SVDD
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Matrix

#: A kind that divides its evidence among several cells comes after those that judge one cell.
EVIDENCE: list[type[Evidence]] = [RareValue, Isolation, Context, ManyRare, Excess, Distance]
#: These judge only cells. They are made from the kept rows when cells are first asked for.
CELL_CHECKS: list[Callable[[TrainingRows, list[Evidence]], Check]] = [
    Forms.of,
    Typos.of,
    Outposts.of,
    Votes.of,
]


class Finding(NamedTuple):
    """One check's evidence against the cells, and how to put it in words."""

    cells: Matrix
    telling: float
    reason: Callable[[Case], Reason]


class Assessment(NamedTuple):
    """All that is known of some rows."""

    block: Block
    #: About −log of the share of normal rows that are as odd as each row.
    oddness: Floats
    #: Whether each has what training never had.
    is_novel: Flags
    #: What each kind of evidence has measured, and a row of its weights.
    measured: list[Measured]
    weights: Floats
    #: These and their sum, in the shape of `Encoder.cells`, are there only if asked for.
    #: The first finding is that of the floors.
    findings: list[Finding]
    cells: Matrix


@record
@dataclass(frozen=True)
class Model:
    """All that a prediction needs.

    Attributes
    ----------
    tail : Tail
        From the sum of the evidence to the oddness.
    reference : ndarray
        The increasing oddness of the training rows, each held out.
    """

    encoder: Encoder
    evidence: list[Evidence]
    tail: Tail
    floors: Floors
    reference: Floats

    @classmethod
    def fit(
        cls, training: Training, is_ordered: bool, contamination: float
    ) -> tuple["Model", Floats]:
        """Fit the evidence, and calibrate it on held-out rows. Return their weights too."""
        block = training.block
        splits = _splits(training, is_ordered)
        evidence, weights = [], []
        for kind in EVIDENCE:
            if (fitted := kind.fit(training)) is not None:
                statistics = _held_out(fitted, training, splits)
                evidence.append(fitted.calibrated(statistics, block))
                weights.append(evidence[-1].weigh(statistics, block))
        sums = _sum(evidence, weights)
        tail = Tail.fit(without_modes(sums, block))
        oddness = below_modes(tail(sums), block.copies.mode_share)
        floors = Floors.fit(training, oddness, contamination)
        reference = lifted(oddness, floors.measure(block).statistics[:, 1], floors.level)
        return cls(block.encoder, evidence, tail, floors, np.sort(reference)), np.array(weights)

    @property
    def balls(self) -> list[SVDD]:
        """The member balls."""
        views = [view for x in self.evidence if isinstance(x, Distance) for view in x.views]
        return [member.ball for view in views for member in view.members]

    def assess(self, block: Block, checks: list[Check] | None = None) -> Assessment:
        """Measure each kind of evidence once. Given a list of further `checks`, judge the cells."""
        measured = [each.measure(block) for each in self.evidence]
        pairs: list[tuple[Check, Measured]] = list(zip(self.evidence, measured, strict=True))
        statistics = zip(self.evidence, (own.statistics for own in measured), strict=True)
        weights = np.array([each.weigh(own, block) for each, own in statistics])
        of_floors = self.floors.measure(block)
        is_novel, has_fill = of_floors.statistics.T
        findings, cells = [], None
        if checks is not None:
            cells = block.encoder.cells(np.empty((len(is_novel), 0)))
            pairs = [(self.floors, of_floors), *pairs, *((x, x.measure(block)) for x in checks)]
            for check, own in pairs:
                found = check.cells(own, block, cells)
                findings.append(Finding(found, check.TELLING, partial(check.reason, own)))
                cells = cells + found
        oddness = self.oddness(weights, block, has_fill)
        return Assessment(block, oddness, is_novel, measured, weights, findings, cells)

    def oddness(self, weights: Floats, block: Block, has_fill: Flags) -> Floats:
        """Join a row of weights for each kind of evidence."""
        oddness = below_modes(self.tail(_sum(self.evidence, weights)), block.copies.mode_share)
        return lifted(oddness, has_fill, self.floors.level)

    def cell_checks(self, training: TrainingRows) -> list[Check]:
        """Make the checks that judge only cells."""
        return [make(training, self.evidence) for make in CELL_CHECKS]


def _sum(evidence: list[Evidence], weights: Floats | list[Floats]) -> Floats:
    return np.sum([x.contribution(own) for x, own in zip(evidence, weights, strict=True)], axis=0)


def _splits(training: Training, is_ordered: bool) -> list[tuple[Training, Block]]:
    """Return for each fold the other rows, and its own as those see them."""
    if (folds := training.folds) is None:
        return []
    encoder, plain = training.block.encoder, training.block.plain
    seen = later = encoder.coding.encode(plain)
    if is_ordered:  # later rows have no measure in what rises steadily
        is_steady = encoder.coding.scales.is_steady
        later = seen._replace(measures=np.where(is_steady, np.float32(np.nan), seen.measures))
    splits = []
    for fold in np.unique(folds):
        curves = Curves.of_ranks(seen.measures[folds != fold])
        others, own = (encoder.block(plain, each, curves) for each in (seen, later))
        is_own = folds == fold
        splits.append((training._replace(block=others).rows(~is_own), own.rows(is_own)))
    return splits


def _held_out(
    evidence: Evidence, training: Training, splits: list[tuple[Training, Block]]
) -> Floats:
    """Return the statistics of the training rows, none of which vouches for itself."""

    def statistics(fitted: Evidence, block: Block) -> Floats:
        blocks = list(map(block.rows, spans_of(block.plain)))
        return np.concatenate(training.run(lambda x: fitted.measure(x).statistics, blocks))

    if training.folds is None:
        return statistics(evidence, training.block)
    by_fold = [statistics(evidence.refitted(others), own.as_new()) for others, own in splits]
    return np.concatenate(by_fold)[np.argsort(np.argsort(training.folds, kind="stable"))]

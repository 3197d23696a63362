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
    Check,
    Evidence,
    Training,
    below_modes,
    without_modes,
)
from skmeb._ensemble.evidence.context import Context
from skmeb._ensemble.evidence.distance import Distance
from skmeb._ensemble.evidence.floors import Floors, lifted
from skmeb._ensemble.evidence.isolation import Excess, Isolation
from skmeb._ensemble.evidence.outposts import Outposts
from skmeb._ensemble.evidence.rarity import ManyRare, RareValue
from skmeb._ensemble.evidence.spelling import Forms, Typos
from skmeb._ensemble.evidence.votes import Votes
from skmeb._ensemble.scales import VALUE
from skmeb._ensemble.training_rows import Case, Reason
from skmeb._estimators.outliers import SVDD
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Matrix, Singles

#: A kind that divides its evidence among several cells comes after those that judge one cell.
EVIDENCE: list[type[Evidence]] = [RareValue, Isolation, Context, ManyRare, Excess, Distance]
#: These judge only cells. They are made on first use, from the kept rows and the evidence.
CELL_CHECKS: list[Callable[..., Check]] = [Forms, Typos, Outposts, Votes]

#: The rows to refit on, or None if each row is left out by itself, and the rows to measure.
_Split = tuple[Training | None, Block]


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
    #: The details of `Isolation`, if there are measurements, and each kind of evidence's weights.
    isolations: Singles | None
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
    later_tail : Tail or None
        Stands for `tail` in rows that have passed training in a column that rises steadily. That
        column gives no evidence there, so their sums are not distributed as those of training.
    """

    encoder: Encoder
    evidence: list[Evidence]
    tail: Tail
    floors: Floors
    reference: Floats
    later_tail: Tail | None = None

    @classmethod
    def fit(
        cls, training: Training, is_ordered: bool, contamination: float
    ) -> tuple["Model", Floats]:
        """Fit the evidence, and calibrate it on held-out rows. Return their weights too."""
        block = training.block
        splits = _splits(training, as_later=is_ordered)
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
        later_tail = None
        if not is_ordered and block.encoder.coding.scales.is_steady.any():
            splits = _splits(training, as_later=True)
            later = [x.weigh(_held_out(x, training, splits), block) for x in evidence]
            later_tail = Tail.fit(without_modes(_sum(evidence, later), block))
        model = cls(block.encoder, evidence, tail, floors, np.sort(reference), later_tail)
        return model, np.array(weights)

    @property
    def balls(self) -> list[SVDD]:
        """The member balls."""
        views = [view for x in self.evidence if isinstance(x, Distance) for view in x.views]
        return [member.ball for view in views for member in view.members]

    def assess(self, block: Block, checks: list[Check] | None = None) -> Assessment:
        """Measure each kind of evidence once. Given a list of further `checks`, judge the cells."""
        pairs = [(each, each.measure(block)) for each in self.evidence]
        isolations = next((own.details for x, own in pairs if isinstance(x, Isolation)), None)
        weights = np.array([each.weigh(own.statistics, block) for each, own in pairs])
        of_floors = self.floors.measure(block)
        is_novel, has_fill = of_floors.statistics.T
        findings, cells = [], None
        if checks is not None:
            cells = block.encoder.cells(np.empty((len(is_novel), 0)))
            further = [(check, check.measure(block)) for check in checks]
            for check, own in (self.floors, of_floors), *pairs, *further:
                found = check.cells(own, block, cells)
                findings.append(Finding(found, check.TELLING, partial(check.reason, own)))
                cells = cells + found
        oddness = self.oddness(weights, block, has_fill)
        return Assessment(block, oddness, is_novel, isolations, weights, findings, cells)

    def oddness(self, weights: Floats, block: Block, has_fill: Flags) -> Floats:
        """Join a row of weights for each kind of evidence."""
        oddness = self.tail(sums := _sum(self.evidence, weights))
        if self.later_tail is not None:
            steady = np.flatnonzero(self.encoder.coding.scales.is_steady)
            is_free = np.isnan(block.measures[:, steady]) & (block.codes[:, steady] == VALUE)
            oddness = np.where(is_free.any(axis=1), self.later_tail(sums), oddness)
        return lifted(below_modes(oddness, block.copies.mode_share), has_fill, self.floors.level)


def _sum(evidence: list[Evidence], weights: Floats | list[Floats]) -> Floats:
    return np.sum([x.contribution(own) for x, own in zip(evidence, weights, strict=True)], axis=0)


def _splits(training: Training, as_later: bool) -> list[_Split]:
    """Hold out each fold in turn. Rows that are taken `as_later` lack what rises steadily."""
    block, folds = training.block, training.folds
    if folds is None and not as_later:
        return [(None, block)]
    encoder, plain = block.encoder, block.plain
    seen = encoder.coding.encode(plain)
    is_free = as_later & encoder.coding.scales.is_steady
    later = seen._replace(measures=np.where(is_free, np.float32(np.nan), seen.measures))
    if folds is None:
        return [(None, encoder.block(plain, later))]
    splits: list[_Split] = []
    for fold in np.unique(folds):
        is_own = folds == fold
        curves = Curves.of_ranks(seen.measures[~is_own])
        others, own = (encoder.block(plain, each, curves) for each in (seen, later))
        splits.append((training._replace(block=others).rows(~is_own), own.rows(is_own).as_new()))
    return splits


def _held_out(evidence: Evidence, training: Training, splits: list[_Split]) -> Floats:
    """Return the statistics of the training rows, none of which vouches for itself."""

    def of_split(others: Training | None, own: Block) -> list[Floats]:
        fitted = evidence if others is None else evidence.refitted(others)
        return training.run(lambda x: fitted.measure(own.rows(x)).statistics, spans_of(own.plain))

    statistics = np.concatenate([each for split in splits for each in of_split(*split)])
    if training.folds is None:
        return statistics
    return statistics[np.argsort(np.argsort(training.folds, kind="stable"))]

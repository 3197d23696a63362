"""The fitted ensemble: from encoded rows to how odd each is, and why."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.encoder import Block, Encoder
from skmeb._ensemble.evidence.base import (
    Evidence,
    Reason,
    Training,
    below_modes,
    normalized,
    without_modes,
)
from skmeb._ensemble.evidence.context import Context
from skmeb._ensemble.evidence.distance import Distance
from skmeb._ensemble.evidence.excess import Excess
from skmeb._ensemble.evidence.form import OtherForm
from skmeb._ensemble.evidence.isolation import Isolation
from skmeb._ensemble.evidence.rarity import ManyRare, RareValue
from skmeb._estimators.outliers import SVDD
from skmeb._numerics.arrays import scaled_rows
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Matrix

EVIDENCE: tuple[type[Evidence], ...] = (
    Distance,
    Context,
    Isolation,
    RareValue,
    ManyRare,
    OtherForm,
    Excess,
)
#: Of the evidence against a column, a sentence tells the most telling kind that has this share of
#: the strongest.
_MIN_TOLD_SHARE = 0.3
_TELLING = "rare", "form", "context", "extreme", "distance", "several"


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
    reference: Floats

    @classmethod
    def fit(cls, training: Training) -> tuple["Model", Floats]:
        """Fit the evidence, and calibrate it on held-out rows. Return their weights too."""
        block = training.block
        evidence = []
        weights = []
        for kind in EVIDENCE:
            if (fitted := kind.fit(training)) is not None:
                statistics = _held_out(fitted, training)
                evidence.append(fitted.calibrated(statistics, block))
                weights.append(evidence[-1].weigh(statistics, block))
        model = cls(training.encoder, evidence, Tail.plain(), np.empty(0))
        sums = model.parts(np.array(weights)).sum(axis=0)
        model = replace(model, tail=Tail.fit(without_modes(sums, block)))
        reference = np.sort(model.join(np.array(weights), block))
        return replace(model, reference=reference), np.array(weights)

    @property
    def balls(self) -> list[SVDD]:
        """The member balls."""
        views = [
            view for each in self.evidence if isinstance(each, Distance) for view in each.views
        ]
        return [member.ball for view in views for member in view.members]

    def oddness(self, block: Block) -> Floats:
        """Return about −log of the share of normal rows that are as odd as each row."""
        return self.join(self.weights(block), block)

    def weights(self, block: Block) -> Floats:
        """Return a row of weights for each kind of evidence."""
        return np.array([each.weigh(each.measure(block), block) for each in self.evidence])

    def parts(self, weights: Floats) -> Floats:
        """Return what each kind of evidence adds, given a row of weights for each."""
        slopes, handicaps = np.array([[x.SLOPE, x.HANDICAP] for x in self.evidence]).T[..., None]
        excess = slopes * weights - handicaps
        return np.maximum(excess, 0) + np.log1p(np.exp(-abs(excess)))

    def join(self, weights: Floats, block: Block) -> Floats:
        """Return the oddness."""
        return below_modes(self.tail(self.parts(weights).sum(axis=0)), block.mode_share)

    def shares(self, block: Block) -> Matrix:
        """Return each column's share in each row's oddness, as a sparse array."""
        return normalized(sum(blame for _, blame in self._blames(block)))

    def reasons(self, block: Block) -> list[tuple[int, Reason] | None]:
        """Return each row's column of the largest share, and what is wrong with it."""
        statistics, blames = zip(*self._blames(block), strict=True)
        rows = np.arange(len(block.codes))
        columns = np.ravel(sum(blames[1:], blames[0]).argmax(axis=1))
        parts = np.array([np.ravel(blame[rows, columns]) for blame in blames])
        is_told = (parts > 0) & (parts >= _MIN_TOLD_SHARE * parts.max(axis=0))
        order = np.argsort([_TELLING.index(each.NAME) for each in self.evidence])
        groups = defaultdict(list)
        for row in np.flatnonzero(is_told.any(axis=0)):
            groups[order[is_told[order, row].argmax()], int(columns[row])].append(row)
        found: list[tuple[int, Reason] | None] = [None] * len(rows)
        for (which, column), own in groups.items():
            evidence = self.evidence[which]
            told = evidence.reasons(statistics[which][own], block.rows(own), self.encoder, column)
            for row, reason in zip(own, told, strict=True):
                found[row] = column, reason._replace(kind=reason.kind or evidence.NAME)
        return found

    def _blames(self, block: Block) -> list[tuple[Floats, Matrix]]:
        """Return for each kind of evidence its statistics, and its part divided among columns."""
        measured = [(each, each.measure(block)) for each in self.evidence]
        parts = self.parts(np.array([each.weigh(own, block) for each, own in measured]))
        return [
            (own, scaled_rows(each.blame(own, block, self.encoder), part))
            for (each, own), part in zip(measured, parts, strict=True)
        ]


def _held_out(evidence: Evidence, training: Training) -> Floats:
    """Return the statistics of the training rows, none of which vouches for itself."""
    block, folds = training.block, training.folds
    if folds is None:
        return _measured(evidence, block, training)
    parts = []
    for fold in np.unique(folds):
        seen = training._replace(block=block.ranked_among(folds != fold))
        others = evidence.refitted(seen.rows(folds != fold))
        own = seen.block.rows(folds == fold)
        parts.append(_measured(others, own._replace(is_kept=np.zeros_like(own.is_kept)), training))
    return np.concatenate(parts)[np.argsort(np.argsort(folds, kind="stable"))]


def _measured(evidence: Evidence, block: Block, training: Training) -> Floats:
    spans = training.encoder.blocks(block.coordinates)
    return np.concatenate(training.run(lambda span: evidence.measure(block.rows(span)), spans))

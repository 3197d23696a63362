"""The fitted ensemble: from encoded rows to how odd each is, and why."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skmeb._ensemble.balls.views import View
from skmeb._ensemble.encoder import Block, Encoder
from skmeb._ensemble.evidence.base import (
    Evidence,
    Training,
    below_modes,
    joined,
    normalized,
    softmax,
)
from skmeb._ensemble.evidence.distance import Distance
from skmeb._ensemble.evidence.extremes import Excess, Extremes
from skmeb._ensemble.evidence.rarest import Rarest
from skmeb._numerics.arrays import scaled_rows
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices, Matrix

EVIDENCE: tuple[type[Evidence], ...] = Distance, Extremes, Excess, Rarest


@record
@dataclass(frozen=True)
class Model:
    """All that a prediction needs. `reference` is the increasing oddness of held-out rows."""

    encoder: Encoder
    evidence: list[Evidence]
    reference: Floats
    #: Whether a mode is no odder than its share of the rows, with all evidence taken together.
    caps_modes: bool = True

    @classmethod
    def fit(cls, training: Training, folds: Indices | None) -> "Model":
        """Fit the evidence, and calibrate it on rows that are held out singly or by `folds`."""
        block = training.block
        evidence = []
        weights = []
        for kind in EVIDENCE:
            if (fitted := kind.fit(training)) is not None:
                statistics = _held_out(fitted, training, folds)
                evidence.append(fitted.calibrated(statistics, block))
                weights.append(evidence[-1].weigh(statistics, block))
        return cls(training.encoder, evidence, np.sort(below_modes(joined(weights), block)))

    @property
    def views(self) -> list[View]:
        """The groups of member balls."""
        return [view for each in self.evidence if isinstance(each, Distance) for view in each.views]

    def oddness(self, block: Block) -> Floats:
        """Return about −log of the share of normal rows that are as odd as each row."""
        oddness = joined([each.weigh(each.measure(block), block) for each in self.evidence])
        return below_modes(oddness, block) if self.caps_modes else oddness

    def shares(self, block: Block) -> Matrix:
        """Return each column's share in each row's oddness, as a sparse array.

        Each piece of evidence has its share in the sum of exponentials that makes the oddness, and
        divides that among the columns.
        """
        measured = [(each, each.measure(block)) for each in self.evidence]
        weights = np.array([each.weigh(statistics, block) for each, statistics in measured])
        total = sparse.csr_array((len(block.codes), self.encoder.n_columns))
        for (each, statistics), share in zip(measured, softmax(weights), strict=True):
            total += scaled_rows(each.blame(statistics, block, self.encoder), share)
        return normalized(total)


def _held_out(evidence: Evidence, training: Training, folds: Indices | None) -> Floats:
    """Return the statistics of the training rows, none of which vouches for itself."""
    block = training.block
    if folds is None:
        return _measured(evidence, block, training)
    parts = []
    for fold in np.unique(folds):
        others = evidence.refitted(training._replace(block=block.rows(folds != fold)))
        own = block.rows(folds == fold)
        parts.append(_measured(others, own._replace(copies=0 * own.copies), training))
    return np.concatenate(parts)[np.argsort(np.argsort(folds, kind="stable"))]


def _measured(evidence: Evidence, block: Block, training: Training) -> Floats:
    spans = training.encoder.blocks(block.coordinates)
    return np.concatenate(training.run(lambda span: evidence.measure(block.rows(span)), spans))

"""A row has a level, a gap or another state that few rows have, or it has many gaps."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skmeb._ensemble.calibration import RARITY_SLACK, Rarity
from skmeb._ensemble.encoder import Block, Encoder
from skmeb._ensemble.evidence.base import Evidence, Training, normalized
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices, Matrix


@record
@dataclass(frozen=True)
class Rarest(Evidence):
    """The statistics are the largest surprisal in the row, and its number of missing values.

    Attributes
    ----------
    surprisals : ndarray of shape (2, n_codes)
        Of each code in a new row, and in a training row. Those of a place begin at `starts`.
    """

    NAME = "rare"

    surprisals: Floats
    starts: Indices
    rarest: Any = None
    gaps: Any = None

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        encoder = training.encoder
        pairs = zip(encoder.places, encoder.counts, strict=True)
        counts = [(kind.table_counts(own), kept) for (kind, own), kept in pairs]
        return cls._of(encoder, [kept if all_ is None else all_ for all_, kept in counts])

    def refitted(self, training: Training) -> Self:
        return self._of(training.encoder, training.encoder.count(training.block.codes)) or self

    @classmethod
    def _of(cls, encoder: Encoder, counts: list[Indices]) -> Self | None:
        if not counts or encoder.kept is None:
            return None
        pairs = list(zip(encoder.places, counts, strict=True))
        surprisals = [
            np.concatenate([kind.surprisals(own, rows, n_own) for (kind, own), rows in pairs])
            for n_own in (0, encoder.kept.usual_copies)
        ]
        return cls(np.array(surprisals), np.cumsum([0, *map(len, counts)])[:-1])

    def measure(self, block: Block) -> Floats:
        return np.c_[self._of_cells(block).max(axis=1, initial=0), block.is_missing.sum(axis=1)]

    def calibrated(self, statistics: Floats, block: Block) -> Self:
        rarest, gaps = map(Rarity.fit, statistics.T)
        return replace(self, rarest=rarest, gaps=gaps)

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        return np.maximum(*self._weights(statistics))  # one gap shows in both, and must count once

    def blame(self, statistics: Floats, block: Block, encoder: Encoder) -> Matrix:
        rarities = np.exp(self._of_cells(block))  # one over the frequency
        is_by_rarest = np.greater_equal(*self._weights(statistics))[:, None]
        # What most rows have is no fault.
        rarities *= np.where(is_by_rarest, rarities > 2, block.is_missing)
        return normalized(encoder.in_table(rarities, np.arange(len(self.starts))))

    def _of_cells(self, block: Block) -> Floats:
        is_kept = (block.copies > 0).astype(np.intp)
        return self.surprisals[is_kept[:, None], block.codes + self.starts]

    def _weights(self, statistics: Floats) -> tuple[Floats, Floats]:
        rarest, n_gaps = statistics.T
        return self.rarest(rarest - np.log(RARITY_SLACK)), self.gaps(n_gaps / RARITY_SLACK)

"""How format 2 scored a row. These are never fitted, and only answer."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from skmeb._ensemble.calibration import RARITY_SLACK, Rarity, Tail
from skmeb._ensemble.encoder import Block, Encoder
from skmeb._ensemble.evidence.base import (
    Evidence,
    Reason,
    below_modes,
    joined,
    normalized,
    softmax,
    usual_reasons,
)
from skmeb._ensemble.evidence.excess import Excess
from skmeb._ensemble.model import Model
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices, Matrix

#: One extreme value had to be fifty times rarer than a far row to be as odd.
EXTREME_HANDICAP = np.log(50)
#: What at least this share of the rows had was not odd at all.
ORDINARY_SHARE = 0.4


@record
@dataclass(frozen=True)
class Format2Model(Model):
    """The oddness is the log-sum-exp of the weights."""

    def join(self, weights: Floats, block: Block) -> Floats:
        return joined(weights - self.handicaps[:, None])

    def parts(self, weights: Floats) -> Floats:
        return softmax(weights - self.handicaps[:, None])

    @property
    def handicaps(self) -> Floats:
        """What is taken off each weight."""
        return EXTREME_HANDICAP * np.array(
            [isinstance(x, Extremes | Excess) for x in self.evidence]
        )


class _Stored(Evidence):
    def _refuse(self, *_: Any) -> NoReturn:
        raise TypeError("Evidence of format 2 cannot be fitted.")

    fit = refitted = calibrated = _refuse  # type: ignore[assignment]

    def reasons(
        self, statistics: Floats, block: Block, encoder: Encoder, column: int
    ) -> list[Reason]:
        return usual_reasons("{subject}, where most rows have {expected}", block, encoder, column)


@record
@dataclass(frozen=True)
class Extremes(_Stored):
    """How far a measure is into its column's lower or upper tail, in the scale of that tail."""

    NAME = "extreme"

    #: Both of shape (2, n_measures).
    starts: Floats
    scales: Floats
    tail: Tail

    def measure(self, block: Block) -> Floats:
        return self._depths(block.measures).max(axis=1, initial=0, keepdims=True)

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        return below_modes(self.tail(statistics[:, 0]), block.mode_share)

    def blame(self, statistics: Floats, block: Block, encoder: Encoder) -> Matrix:
        squares = self._depths(block.measures) ** 2
        return normalized(encoder.in_table(squares, np.arange(squares.shape[1])))

    def _depths(self, measures: Floats) -> Floats:
        below = (-measures - self.starts[0]) / self.scales[0]
        above = (measures - self.starts[1]) / self.scales[1]
        return np.fmax(np.maximum(below, above), 0)


@record
@dataclass(frozen=True)
class Rarest(_Stored):
    """The statistics are the largest surprisal in the row, and its number of missing values."""

    NAME = "rare"

    #: Of each code. Those of a place begin at its entry of `starts`.
    surprisals: Floats
    starts: Indices
    rarest: Rarity
    gaps: Rarity

    def measure(self, block: Block) -> Floats:
        largest = self.surprisals[block.codes + self.starts].max(axis=1, initial=0)
        return np.c_[largest, block.is_missing.sum(axis=1)]

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        return np.maximum(*self._weights(statistics))

    def blame(self, statistics: Floats, block: Block, encoder: Encoder) -> Matrix:
        rarities = np.exp(self.surprisals[block.codes + self.starts])
        is_by_rarest = np.greater_equal(*self._weights(statistics))[:, None]
        rarities *= np.where(is_by_rarest, rarities > 2, block.is_missing)
        return normalized(encoder.in_table(rarities, np.arange(len(self.starts))))

    def _weights(self, statistics: Floats) -> Floats:
        rarest, n_gaps = statistics.T
        surprisals = [self.rarest(rarest - np.log(RARITY_SLACK)), self.gaps(n_gaps / RARITY_SLACK)]
        return 2 * np.maximum(np.array(surprisals) + np.log(ORDINARY_SHARE), 0)

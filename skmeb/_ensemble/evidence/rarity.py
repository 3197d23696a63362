"""A row has what few rows have: one rare level or gap, or many unusual values at once."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from skmeb._ensemble.calibration import RARITY_SLACK, Rarity, Tail
from skmeb._ensemble.encoder import Block, Encoder
from skmeb._ensemble.evidence.base import Evidence, Reason, Training, normalized, usual_reasons
from skmeb._ensemble.kinds.base import GAP, OTHER, VALUE
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices, Matrix

#: A gap or an unreadable cell is a fault of the data, and a rare level is often harmless. So the
#: surprisal of a missing value counts so many times, from the second number on.
MISSING_SLOPE = 2.0
MISSING_START = 1.6
#: In the sum over a row, a value counts for its surprisal beyond this.
MIN_SURPRISAL = 2.0
#: Added to the share of a tail, since the ranks of a column tell no rarer one.
MIN_TAIL_SHARE = 1 / 200


@dataclass(frozen=True)
class _OfCodes(Evidence):
    """Knows the surprisal of each code.

    Attributes
    ----------
    surprisals : ndarray of shape (2, n_codes)
        In a new row, and in a training row. Those of a place begin at its entry of `starts`.
    """

    surprisals: Floats
    starts: Indices

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        encoder = training.encoder
        pairs = zip(encoder.places, encoder.counts, strict=True)
        counts = [(kind.table_counts(own), kept) for (kind, own), kept in pairs]
        return cls._of(encoder, [kept if whole is None else whole for whole, kept in counts])

    def refitted(self, training: Training) -> Self:
        return self._of(training.encoder, training.encoder.count(training.block.codes)) or self

    @classmethod
    def _of(cls, encoder: Encoder, counts: list[Indices]) -> Self | None:
        if not counts or encoder.kept is None:
            return None
        n_own = np.array([[0], [encoder.kept.usual_copies]])
        pairs = zip(encoder.places, counts, strict=True)
        surprisals = np.hstack([kind.surprisals(own, rows, n_own) for (kind, own), rows in pairs])
        return cls(surprisals, np.cumsum([0, *map(len, counts)])[:-1])

    def _of_cells(self, block: Block, places: Any = slice(None)) -> Floats:
        offsets = self.starts[places] + self.surprisals.shape[1] * block.is_kept[:, None]
        return self.surprisals.take(block.codes[:, places] + offsets)

    def _telling(self, block: Block) -> Indices:
        """Return the places at which some row is not plainly ordinary."""
        is_rare = self.surprisals[:, self.starts].max(axis=0) > np.log(2)
        return np.flatnonzero(block.codes.any(axis=0) | is_rare)


@record
@dataclass(frozen=True)
class RareValue(_OfCodes):
    """The statistics are the largest surprisals of a level and of a gap, and the number of gaps."""

    NAME = "rare"
    SLOPE = 1.0
    HANDICAP = 3.5

    rarities: list[Rarity] = field(default_factory=list)

    def measure(self, block: Block) -> Floats:
        places = self._telling(block)
        surprisals, is_missing = self._of_cells(block, places), block.is_missing[:, places]
        largest = [
            (surprisals * own).max(axis=1, initial=np.log(2)) for own in (~is_missing, is_missing)
        ]
        return np.column_stack([*largest, is_missing.sum(axis=1)])

    def calibrated(self, statistics: Floats, block: Block) -> Self:
        return replace(self, rarities=list(map(Rarity.fit, statistics.T)))

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        return self._weights(statistics).max(axis=0)

    def blame(self, statistics: Floats, block: Block, encoder: Encoder) -> Matrix:
        rarities = np.exp(self._of_cells(block))  # one over the frequency
        is_by_level = self._weights(statistics).argmax(axis=0)[:, None] == 0
        # What most rows have is no fault.
        rarities *= np.where(is_by_level, ~block.is_missing & (rarities > 2), block.is_missing)
        return normalized(encoder.in_table(rarities, np.arange(len(self.starts))))

    def reasons(
        self, statistics: Floats, block: Block, encoder: Encoder, column: int
    ) -> list[Reason]:
        place = encoder.place_of(column)
        kind, own = encoder.places[place]
        counts = kind.table_counts(own)
        counts = encoder.counts[place] if counts is None else counts
        expected = encoder.usual_value(place)
        reasons = []
        for code, is_missing in zip(block.codes[:, place], block.is_missing[:, place], strict=True):
            rows = f"{counts[code]:,} of {counts.sum():,} training rows"
            if code == GAP:
                reasons.append(
                    Reason(f"{{column}} is missing, as in {rows}", expected, (), "missing")
                )
            elif code == OTHER and is_missing:
                reasons.append(
                    Reason("{subject}, which cannot be read", expected, (), "unreadable")
                )
            elif code == OTHER:
                reasons.append(Reason("{subject}, " + kind.stray(own), expected))
            else:
                reasons.append(Reason(f"{{subject}}, as in only {rows}", expected))
        return reasons

    def _weights(self, statistics: Floats) -> Floats:
        level, missing, n_missing = statistics.T
        of_levels, of_missing, of_counts = self.rarities
        slack = np.log(RARITY_SLACK)
        # The whole table may show a level to be rarer than any kept row can.
        beyond = np.maximum(level - np.log(of_levels.counts[0] + 1), 0)
        gaps = np.maximum(of_missing(missing - slack), of_counts(n_missing / RARITY_SLACK))
        gaps = np.maximum(gaps, MISSING_SLOPE * (gaps - MISSING_START) + MISSING_START)
        return np.array([of_levels(level - slack) + beyond, gaps])


@record
@dataclass(frozen=True)
class ManyRare(_OfCodes):
    """The statistic is the sum of the values' surprisals. A number's is that of its tail."""

    NAME = "several"
    SLOPE = 0.6
    HANDICAP = 2.8

    #: For each measurement, the share of its values that one row is.
    row_shares: Any = None
    tail: Tail = field(default_factory=Tail.plain)

    @classmethod
    def _of(cls, encoder: Encoder, counts: list[Indices]) -> Self | None:
        fitted = super()._of(encoder, counts)
        n_values = [each[VALUE] for each in encoder.counts[: encoder.ranges.shape[1]]]
        return fitted and replace(fitted, row_shares=1 / np.array(n_values, dtype=np.float32))

    def measure(self, block: Block) -> Floats:
        of_codes = self._of_cells(block, self._telling(block))
        sums = [
            np.maximum(each - MIN_SURPRISAL, 0).sum(axis=1, dtype=np.float64)
            for each in (of_codes, self._of_tails(block))
        ]
        return (sums[0] + sums[1])[:, None]

    def calibrated(self, statistics: Floats, block: Block) -> Self:
        return replace(self, tail=Tail.fit(statistics[:, 0]))

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        return self.tail(statistics[:, 0])

    def blame(self, statistics: Floats, block: Block, encoder: Encoder) -> Matrix:
        surprisals = self._of_cells(block)
        surprisals[:, : block.measures.shape[1]] += self._of_tails(block)
        return normalized(encoder.in_table(np.expm1(surprisals) ** 2, np.arange(len(self.starts))))

    def reasons(
        self, statistics: Floats, block: Block, encoder: Encoder, column: int
    ) -> list[Reason]:
        sentence = "{subject}, the most unusual of the row's values, where {expected} is usual"
        return usual_reasons(sentence, block, encoder, column)

    def _of_tails(self, block: Block) -> Any:
        """Return −log of the share of a column's values that are as far out, on either side."""
        ranks = block.ranks.T[: block.measures.shape[1]]
        shares = np.maximum(1 - abs(2 * ranks - 1), 0)
        shares += self.row_shares[:, None] * ~block.is_kept  # a training row counts itself
        shares[np.isnan(block.measures.T)] = 1
        return -np.log(np.minimum(shares + MIN_TAIL_SHARE, 1)).T

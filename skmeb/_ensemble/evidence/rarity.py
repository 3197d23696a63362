"""A row has what few rows have: one rare level or gap, or many unusual values at once."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skmeb._ensemble.calibration import RARITY_SLACK, Rarity, Tail, surprisal
from skmeb._ensemble.encoder import Block, Encoder, count_codes, unseen_code
from skmeb._ensemble.evidence.base import Evidence, Measured, Training, normalized, softplus
from skmeb._ensemble.scales import FIRST_LEVEL, GAP, OTHER, UNREADABLE, VALUE
from skmeb._ensemble.training_rows import Case, Reason
from skmeb._numerics.arrays import scaled_rows
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices, Matrix, Singles

#: A gap or an unreadable cell is a fault of the data, and a rare level is often harmless. So the
#: surprisal of a missing value counts `MISSING_SLOPE` times, from `MISSING_START` on.
MISSING_SLOPE = 2.0
MISSING_START = 1.6
#: In the sum over a row, a value counts for its surprisal beyond this.
MIN_SURPRISAL = 2.0
#: Added to the share of a tail, since the ranks of a column tell no rarer one.
MIN_TAIL_SHARE = 1 / 200
#: The evidence against a cell rises with its surprisal from here on, and how steeply.
_CELL_START, _CELL_SLOPE = 3.0, 1.5
#: The further evidence against junk, and against a gap where all other rows have a value.
_JUNK, _GAP = 6.0, 2.5


@record
@dataclass(frozen=True)
class Surprisals:
    """−log of how usual each code of each part is: in a new row, and in a training row.

    The codes of a part begin at its entry of `Encoder.starts`.
    """

    table: Floats
    #: Whether each code stands for no usable value: a gap, junk or a fill value.
    is_missing: Flags

    @classmethod
    def fit(cls, training: Training) -> "Surprisals":
        """Count the codes in the training rows, or if those are all kept rows, in the table."""
        encoder, codes = training.block.encoder, training.block.codes
        is_all = len(codes) == encoder.counts[0].sum()
        counts = table_counts(encoder) if is_all else count_codes(encoder.coding, codes)
        n_own = np.array([[0], [encoder.kept.usual_copies]])
        tables, is_missing = [], []
        for part, rows in zip(encoder.schema.parts, counts, strict=True):
            own = np.arange(len(rows))
            is_missing.append((own == GAP) | (part.is_number & (own != VALUE) & (own != OTHER)))
            # In an identifier, all levels count as one.
            alike = rows if part.is_number else np.where(own == GAP, rows, rows.sum() - rows[GAP])
            is_category = part.role == "category"
            tables.append(
                _of_levels(rows, n_own) if is_category else surprisal(alike - n_own, rows.sum())
            )
        return cls(np.hstack(tables), np.concatenate(is_missing))

    def __call__(self, block: Block) -> tuple[Indices, Floats, Flags]:
        """Return the parts in which some row is not plainly ordinary, and those cells' entries."""
        starts = block.encoder.starts
        is_rare = self.table[:, starts].max(axis=0) > np.log(2)
        parts = np.flatnonzero(block.codes.any(axis=0) | is_rare)
        places = block.codes[:, parts] + starts[parts]
        surprisals = self.table.take(places + self.table.shape[1] * block.is_kept[:, None])
        return parts, surprisals, self.is_missing[places]


def table_counts(encoder: Encoder) -> list[Indices]:
    """Return each part's rows by code: those of the whole table for levels, and else those kept."""
    counts = list(encoder.counts)
    for number, part in enumerate(encoder.schema.parts):
        if part.counts is not None:
            counts[number] = np.append(np.zeros(FIRST_LEVEL, np.intp), part.counts[2:])
            counts[number][[GAP, unseen_code(part)]] = part.counts[:2]
    return counts


def _of_levels(counts: Indices, n_own: Floats) -> Floats:
    """Return how rare the rows are whose level is about as rare or rarer.

    So among a thousand equally likely levels none is rare, and an unseen level is as rare as those
    seen once (Good and Turing's estimate). Gaps do not make the levels beside them rare.
    """
    rising = np.sort(counts[FIRST_LEVEL:])
    rows_up_to = counts[OTHER] + np.append(0, rising.cumsum())
    sizes = np.maximum(counts - n_own, 1)
    sizes[:, :FIRST_LEVEL] = 1
    as_rare = rows_up_to[np.searchsorted(rising, RARITY_SLACK * sizes, side="right")]
    surprisals = surprisal(as_rare, rows_up_to[-1] or counts.sum())
    surprisals[:, [GAP]] = surprisal(counts[GAP] - n_own, counts.sum())
    surprisals[:, VALUE] = 0
    return surprisals


@record
@dataclass(frozen=True)
class RareValue(Evidence):
    """The statistics are the largest surprisals of a level and of a gap, and the number of gaps."""

    SLOPE = 1.0
    HANDICAP = 3.5
    TELLING = 3.0

    surprisals: Surprisals
    rarities: list[Rarity]

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        return cls(Surprisals.fit(training), []) if training.block.codes.shape[1] else None

    def measure(self, block: Block) -> Measured:
        """Give as details each cell's surprisal."""
        parts, surprisals, is_missing = self.surprisals(block)
        largest = [
            (surprisals * own).max(axis=1, initial=np.log(2)) for own in (~is_missing, is_missing)
        ]
        details = np.zeros(block.codes.shape, np.float32, order="F")
        details[:, parts] = surprisals
        return Measured(np.column_stack([*largest, is_missing.sum(axis=1)]), details)

    def calibrated(self, statistics: Floats, block: Block) -> Self:
        return replace(self, rarities=list(map(Rarity.fit, statistics.T)))

    def weigh(self, statistics: Floats, block: Block) -> Floats:
        level, missing, n_missing = statistics.T
        of_levels, of_missing, of_counts = self.rarities
        slack = np.log(RARITY_SLACK)
        # The whole table may show a level to be rarer than any kept row can.
        beyond = np.maximum(level - np.log(of_levels.counts[0] + 1), 0)
        gaps = np.maximum(of_missing(missing - slack), of_counts(n_missing / RARITY_SLACK))
        gaps = np.maximum(gaps, MISSING_SLOPE * (gaps - MISSING_START) + MISSING_START)
        return np.maximum(of_levels(level - slack) + beyond, gaps)

    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        surprisals, codes = measured.details, block.codes
        evidence = _CELL_SLOPE * softplus(surprisals - _CELL_START) * (surprisals > np.log(2))
        # Being common excuses no junk, and a gap only as far as values are not the rule.
        evidence += _JUNK * (codes == UNREADABLE) - _GAP * (codes == GAP) * np.expm1(-surprisals)
        return block.encoder.cells(evidence)


@record
@dataclass(frozen=True)
class ManyRare(Evidence):
    """The statistic is the sum of the values' surprisals. A number's is that of its tail."""

    SLOPE = 0.6
    HANDICAP = 2.8
    TELLING = 0.3

    surprisals: Surprisals
    #: For each part that is a number, the share of its values that one row is.
    row_shares: Singles
    tail: Tail

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        block = training.block
        if not block.codes.shape[1]:
            return None
        counts = block.encoder.counts[: block.measures.shape[1]]
        n_values = np.array([max(each[VALUE], 1) for each in counts], dtype=np.float32)
        return cls(Surprisals.fit(training), np.reciprocal(n_values), Tail.plain())

    def measure(self, block: Block) -> Measured:
        """Give as details each cell's surprisal."""
        parts, of_codes, _ = self.surprisals(block)
        details = np.zeros(block.codes.shape, np.float32, order="F")
        details[:, : block.measures.shape[1]] = of_tails = self._of_tails(block)
        details[:, parts] += of_codes
        sums = [
            np.maximum(each - MIN_SURPRISAL, 0).sum(axis=1, dtype=np.float64)
            for each in (of_codes, of_tails)
        ]
        return Measured((sums[0] + sums[1])[:, None], details)

    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        amounts = self.contribution(self.weigh(measured.statistics, block))
        blame = np.expm1(measured.details.astype(np.float64)) ** 2
        return block.encoder.cells(scaled_rows(normalized(blame), amounts))

    def reason(self, measured: Measured, case: Case) -> Reason:
        return super().reason(measured, case)._replace(kind="several")

    def _of_tails(self, block: Block) -> Singles:
        """Return −log of the share of a measurement's values as far out, on either side."""
        ranks = block.filled_ranks.T
        shares = np.maximum(1 - abs(2 * ranks - 1), 0)
        shares += self.row_shares[:, None] * ~block.is_kept  # a training row counts itself
        shares[np.isnan(block.measures.T)] = 1
        return -np.log(np.minimum(shares + MIN_TAIL_SHARE, 1)).T

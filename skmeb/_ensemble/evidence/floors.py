"""Cells that make their row an alarm, however the other evidence ranks it."""

import math
from dataclasses import dataclass

import numpy as np

from skmeb._ensemble.encoder import Block
from skmeb._ensemble.evidence.base import Check, Measured, Training
from skmeb._ensemble.evidence.rarity import table_counts
from skmeb._ensemble.scales import FIRST_LEVEL, GAP, OTHER, UNREADABLE
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Matrix, Singles

#: What training never had is an alarm, unless more than this share of the training rows had
#: something of its kind that no other did. New rows would then have it as often.
_MAX_NOVEL_SHARE = 0.002
#: A number is far outside if it passes the training range by this share of that range, at least.
_MIN_EXCESS = 1.0
#: A floor is this far above the oddness that it must pass.
MARGIN = 0.01
#: The evidence against a cell that has a floor.
_EVIDENCE = 4.0


@record
@dataclass(frozen=True)
class Floors(Check):
    """Finds what training never had, which is *novel*, and fill values that are rare.

    Attributes
    ----------
    is_lacked, is_rare_fill : ndarray of bool
        For each code of each part, from its entry of `Encoder.starts`.
    lows, highs : ndarray
        A measure outside them is novel.
    level : float
        The least oddness of a row with a rare fill value. That of a novel row is the threshold.
    """

    TELLING = 2.0

    is_lacked: Flags
    is_rare_fill: Flags
    lows: Singles
    highs: Singles
    level: float

    @classmethod
    def fit(cls, training: Training, oddness: Floats, contamination: float) -> "Floors":
        """Learn from the training rows, and their `oddness` without floors."""
        encoder = training.block.encoder
        n_novel = int(_MAX_NOVEL_SHARE * len(oddness))
        counts = np.concatenate([np.empty(0, np.intp), *table_counts(encoder)])
        is_lacked, is_rare_fill = np.zeros((2, len(counts)), dtype=bool)
        for code in GAP, OTHER, UNREADABLE:
            places = encoder.starts + code
            if code == UNREADABLE or np.count_nonzero(counts[places] == 1) <= n_novel:
                is_lacked[places] = counts[places] == 0
        fills, level = _rare_fills(training.block, oddness, contamination)
        is_rare_fill[fills] = True
        return cls(is_lacked, is_rare_fill, *_limits(training, n_novel), level)

    def measure(self, block: Block) -> Measured:
        """Tell whether each row is novel and has a rare fill value, and which cells are either."""
        parts = np.flatnonzero(block.codes.any(axis=0))
        places = block.codes[:, parts] + block.encoder.starts[parts]
        is_far = (block.measures < self.lows) | (block.measures > self.highs)
        is_lacked, is_fill = self.is_lacked[places], self.is_rare_fill[places]
        cells = np.zeros(block.codes.shape, dtype=bool, order="F")
        cells[:, : is_far.shape[1]] = is_far
        cells[:, parts] |= is_lacked | is_fill
        rows = is_far.any(axis=1) | is_lacked.any(axis=1), is_fill.any(axis=1)
        return Measured(np.column_stack(rows), cells)

    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        return block.encoder.cells(_EVIDENCE * measured.details)


def lifted(oddness: Floats, rows: Flags, floor: float) -> Floats:
    """Raise some rows above a floor, and keep their order."""
    return np.logaddexp(oddness, np.where(rows, floor + MARGIN, -np.inf))


def _rare_fills(block: Block, oddness: Floats, contamination: float) -> tuple[list[int], float]:
    """Return the rarest fill values whose rows can all be alarms, and the oddness that takes."""
    encoder = block.encoder
    fills = encoder.coding.scales.fills
    codes = FIRST_LEVEL + fills.ranks
    n_alarms = math.floor(contamination * len(oddness))
    counts = [encoder.counts[part][code] for part, code in zip(fills.parts, codes, strict=True)]
    has_fill, chosen = np.zeros(len(oddness), dtype=bool), []
    for which in np.argsort(counts, kind="stable"):
        more = has_fill | (block.codes[:, fills.parts[which]] == codes[which])
        if more.sum() > n_alarms:
            break
        has_fill = more
        chosen.append(int(encoder.starts[fills.parts[which]] + codes[which]))
    return chosen, float(np.sort(oddness[~has_fill])[has_fill.sum() - n_alarms - 1])


def _limits(training: Training, n_novel: int) -> tuple[Singles, Singles]:
    """Return the measures that pass the training range by more than held-out rows do."""
    block, folds = training.block, training.folds
    scales = block.encoder.coding.scales
    ends = np.full((4, block.measures.shape[1]), np.nan)
    for part in np.flatnonzero(block.encoder.coding.is_measurement).tolist():
        measures = block.measures[:, part]
        own = np.partition(measures[~np.isnan(measures)], (1, -2))[[0, 1, -2, -1]]
        if folds is not None and not scales.is_steady[part]:
            halves = measures[folds == 0], measures[folds != 0]
            own[1:3] = np.fmax(*map(np.fmin.reduce, halves)), np.fmin(*map(np.fmax.reduce, halves))
        ends[:, part] = [scales.number_of(part, measure) for measure in own]
    # The lowest and the highest, and the same without a held-out row or fold.
    low, inner_low, inner_high, high = ends
    with np.errstate(all="ignore"):
        below = (inner_low - low) / (high - inner_low)
        excesses = np.append(below, (high - inner_high) / (inner_high - low))
        is_large = (excesses > _MIN_EXCESS) & np.isfinite(excesses)
        excesses = np.append(np.full(n_novel + 1, _MIN_EXCESS), excesses[is_large])
        margins = np.sort(excesses)[-n_novel - 1] * (high - low)
        lows, highs = scales.measures(np.array([low - margins, high + margins]))
    return lows, highs

"""Cells that make their row an alarm, however the other evidence ranks it."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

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
#: For gaps and levels it may be this share of the alarms, so that one row turns no check off.
_MAX_NOVEL_ALARMS = 0.2
#: A number is far outside if it passes the training range by this share of that range, at least.
_MIN_EXCESS = 1.0
#: Wild values in other columns raise that to no more than the first, in a column whose measures
#: stay below the second, five standard deviations of a Gaussian.
_TAME_EXCESS, _TAME_MEASURE = 2.0, 3.0
#: A column's extreme counts as a fill value if it has these rows, and passes the range of the
#: others by this share of it. They must be a measurement, with this number of distinct values.
_FILL_ROWS, _FILL_EXCESS, _FILL_OTHERS = 5, 0.5, 16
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
        Row 0: a measure outside them is novel. Row 1: it counts as a rare fill value.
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
        is_lacked = np.zeros(len(counts), dtype=bool)
        n_single = max(n_novel, _MAX_NOVEL_ALARMS * contamination * len(oddness))
        kinds = np.split(encoder.starts, [encoder.schema.n_numbers])  # numbers, and levels
        for code, starts in product((GAP, OTHER, UNREADABLE), kinds):
            places = starts + code
            if code == UNREADABLE or np.count_nonzero(counts[places] == 1) <= n_single:
                is_lacked[places] = counts[places] == 0
        is_rare_fill, ends, level = _rare_fills(training.block, oddness, contamination)
        lows, highs = np.stack([_limits(training, n_novel), ends], axis=1)
        return cls(is_lacked, is_rare_fill, lows, highs, level)

    def measure(self, block: Block) -> Measured:
        """Tell whether each row is novel and has a rare fill value, and which cells are either."""
        parts = np.flatnonzero(block.codes.any(axis=0))
        places = block.codes[:, parts] + block.encoder.starts[parts]
        is_far = (block.measures < self.lows[:, None]) | (block.measures > self.highs[:, None])
        by_code = np.array([self.is_lacked[places], self.is_rare_fill[places]])
        cells = np.zeros(block.codes.shape, dtype=bool, order="F")
        cells[:, : is_far.shape[2]] = is_far[0] | is_far[1]
        cells[:, parts] |= by_code[0] | by_code[1]
        return Measured(np.transpose(is_far.any(axis=2) | by_code.any(axis=2)), cells)

    def cells(self, measured: Measured, block: Block, earlier: Matrix) -> Matrix:
        return block.encoder.cells(_EVIDENCE * measured.details)


def lifted(oddness: Floats, rows: Flags, floor: float) -> Floats:
    """Raise some rows above a floor, and keep their order."""
    return np.logaddexp(oddness, np.where(rows, floor + MARGIN, -np.inf))


def _rare_fills(
    block: Block, oddness: Floats, contamination: float
) -> tuple[Flags, Singles, float]:
    """Choose the rarest fill values whose rows can all be alarms.

    Return a flag for each code, the limits that the repeated extremes among them pass, and the
    oddness that an alarm takes.
    """
    encoder = block.encoder
    fills = encoder.coding.scales.fills
    is_chosen = np.zeros(sum(map(len, encoder.counts)), dtype=bool)
    ends = np.full((2, block.measures.shape[1]), np.nan, dtype=np.float32)
    # Each candidate's rows, and the entry to set if it is chosen.
    candidates: list[tuple[Flags, Any, Any, float]] = [
        (block.codes[:, part] == code, is_chosen, encoder.starts[part] + code, True)
        for part, code in zip(fills.parts, FIRST_LEVEL + fills.ranks, strict=True)
    ]
    for part, side in product(range(ends.shape[1]), (0, 1)):
        values = (sign := 2 * side - 1) * block.measures[:, part]
        if np.count_nonzero(rows := values == (extreme := np.fmax.reduce(values))) >= _FILL_ROWS:
            rest = np.unique(values[values < extreme])
            if len(rest) >= _FILL_OTHERS and extreme - rest[-1] > _FILL_EXCESS * np.ptp(rest):
                candidates.append((rows, ends, (side, part), sign * (extreme + rest[-1]) / 2))
    n_alarms = math.floor(contamination * len(oddness))
    has_fill = np.zeros(len(oddness), dtype=bool)
    for rows, table, place, entry in sorted(candidates, key=lambda each: each[0].sum()):
        if np.count_nonzero(has_fill | rows) > n_alarms:
            break
        has_fill |= rows
        table[place] = entry
    return is_chosen, ends, float(np.sort(oddness[~has_fill])[has_fill.sum() - n_alarms - 1])


def _limits(training: Training, n_novel: int) -> Singles:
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
        both = [(inner_low - low) / (high - inner_low), (high - inner_high) / (inner_high - low)]
        own = np.nan_to_num(both, posinf=0).clip(_MIN_EXCESS)
        excess = np.sort(np.append(np.full(n_novel + 1, _MIN_EXCESS), own))[-n_novel - 1]
        is_tame = abs(scales.measures(np.array([low, high]))).max(axis=0) < _TAME_MEASURE
        most = np.where(is_tame, own.max(axis=0).clip(_TAME_EXCESS), np.inf)
        margins = np.minimum(excess, most) * (high - low)
        return scales.measures(np.array([low - margins, high + margins]))

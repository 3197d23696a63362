"""The decision function, on a block of numeric rows that may have gaps."""

from typing import Any

import numpy as np

from skmeb._ensemble.evidence.floors import MARGIN, Floors
from skmeb._ensemble.labels.dismissals import ORDINARY
from skmeb._ensemble.learner import Learnt
from skmeb._ensemble.scales import VALUE
from skmeb.onnx._arrays import log_sum_exp
from skmeb.onnx._ensemble.encoding import Block, encode
from skmeb.onnx._ensemble.evidence import below_modes, tail, weight
from skmeb.onnx._ensemble.labels import excused, features_of, with_margin
from skmeb.onnx._ensemble.texts import Arrival
from skmeb.onnx._graph import Tensor, concatenate, where

#: The balls compute in float32, and another order of their sums moves the oddness by up to this.
_ROUNDING = 1e-4


def ensemble_decisions(estimator: Any, rows: Tensor, arrival: Arrival) -> Tensor:
    """Return the decisions as a column."""
    learnt = estimator._learnt_
    decisions = -_oddness(learnt, rows, arrival) - estimator.offset_
    # In counts, many rows may tie just inside the threshold, and rounding must not flag them all.
    # The allowance stops halfway to the first training row that is flagged.
    flagged = learnt.reference[learnt.reference > -estimator.offset_]
    allowance = min((flagged.min(initial=np.inf) + estimator.offset_) / 2, _ROUNDING)
    return where(decisions >= -allowance, decisions.at_least(0), decisions)


def _oddness(learnt: Learnt, rows: Tensor, arrival: Arrival) -> Tensor:
    """Follow `Learnt.assess`."""
    model = learnt.fitted.model
    block = encode(model.encoder, rows, arrival)
    weights = concatenate([weight(each, block) for each in model.evidence])
    slopes, handicaps = np.array([[each.SLOPE, each.HANDICAP] for each in model.evidence]).T
    excess = weights * slopes - handicaps
    sums = (excess.at_least(0) + ((-abs(excess)).exp() + 1).log()).sum()
    is_novel, has_fill = _floors(model.floors, block)
    oddness = tail(model.tail, sums)
    if model.later_tail is not None:
        steady = np.flatnonzero(model.encoder.coding.scales.is_steady)
        is_free = ~block.has_rank.columns(steady) & block.codes.columns(steady).equals(VALUE)
        oddness = where(is_free.any(), tail(model.later_tail, sums), oddness)
    oddness = _lifted(below_modes(oddness, block), has_fill, model.floors.level)
    if (lessons := learnt.lessons) is not None:
        features = features_of(lessons.features, weights, block, rows, arrival)
        if lessons.dismissals is not None:
            before, oddness = oddness, excused(lessons.dismissals, oddness, features, is_novel)
            is_novel = is_novel & (before - oddness <= abs(before - ORDINARY) / 2)
        if lessons.margin is not None:
            oddness = with_margin(lessons.margin, oddness, features, block)
    return _lifted(oddness, is_novel, learnt.alarms[0])


def _floors(floors: Floors, block: Block) -> tuple[Tensor, Tensor]:
    """Tell which rows are novel, and which have a rare fill value."""
    if block.codes is None:
        return block.zeros > 0, block.zeros > 0
    rows = [block.by_code(each, bool).any() for each in (floors.is_lacked, floors.is_rare_fill)]
    for k in range(2 * (block.measures is not None)):
        is_far = (block.measures < floors.lows[k]) | (block.measures > floors.highs[k])
        rows[k] = rows[k] | (is_far & block.is_measured).any()
    return rows[0], rows[1]


def _lifted(oddness: Tensor, rows: Tensor, floor: float) -> Tensor:
    return log_sum_exp(concatenate([oddness, where(rows, floor + MARGIN, -np.inf)]))

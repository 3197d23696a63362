"""The weight of each kind of evidence."""

from collections.abc import Callable
from functools import partial, singledispatch

import numpy as np

from skmeb._ensemble.calibration import RARITY_SLACK, SAME_VALUE, Rarity, Tail
from skmeb._ensemble.evidence.base import Evidence
from skmeb._ensemble.evidence.context import Context
from skmeb._ensemble.evidence.distance import BULK_EDGE, BULK_SHARE, Distance
from skmeb._ensemble.evidence.isolation import N_ENDS, Excess, Isolation
from skmeb._ensemble.evidence.rarity import (
    MIN_SURPRISAL,
    MIN_TAIL_SHARE,
    MISSING_SLOPE,
    MISSING_START,
    ManyRare,
    RareValue,
)
from skmeb.onnx._arrays import in_blocks, log_sum_exp, look_up, search_sorted
from skmeb.onnx._ensemble.balls import view_score
from skmeb.onnx._ensemble.contexts import level_scores, number_scores
from skmeb.onnx._ensemble.encoding import Block, curves
from skmeb.onnx._graph import Tensor, concatenate, where


@singledispatch
def weight(evidence: Evidence, block: Block) -> Tensor:
    """Follow `measure` and `weigh` of one kind of evidence."""
    raise NotImplementedError(type(evidence).__name__)


@weight.register
def _(evidence: Distance, block: Block) -> Tensor:
    views = []
    for view, scale in zip(evidence.views, evidence.scales, strict=True):
        points = block.rank_coordinates if view.is_of_ranks else block.coordinates
        width = len(block.encoder.coordinate_parts)
        if view.is_of_words:
            points, width = block.bags, view.members[0].ball.n_features_in_
        views.append(tail(scale, without_own(partial(view_score, view), points, width, block)))
    joined = log_sum_exp(concatenate(views)) if views else block.zeros
    beyond = (joined - BULK_EDGE).at_least(0) * BULK_SHARE
    return below_modes(tail(evidence.tail, joined) + beyond, block)


@weight.register
def _(evidence: Isolation, block: Block) -> Tensor:
    ordered = evidence.ordered
    block.measures.graph.reserve(2 * N_ENDS * len(ordered))
    above = search_sorted(ordered, block.measures) + ordered.shape[1] * np.arange(len(ordered))
    steps = np.arange(N_ENDS)
    around = look_up(ordered.ravel(), above.with_axis(2) + np.r_[-1 - steps, steps], np.float32)
    distances = abs(around.astype(np.float64) - block.measures.with_axis(2))

    def least(count: int) -> Tensor:
        lower, upper = steps[:count], N_ENDS + steps[:count][::-1]
        pairs = [distances.apply("Gather", each, axis=2) for each in (lower, upper)]
        return pairs[0].at_most(pairs[1]).sum(2, keepdims=False)

    sums = where(block.is_kept, least(N_ENDS) - least(1), least(N_ENDS - 1))
    block.isolations = where(block.is_measured, sums, 0) / (N_ENDS - 1)
    return tail(evidence.tail, (block.isolations * block.isolations).sum().sqrt())


@weight.register
def _(evidence: Context, block: Block) -> Tensor:
    scores = []
    if len(evidence.numbers.targets):
        scores.append(number_scores(evidence.numbers, block))
    if len(evidence.levels.targets):
        scores.append(level_scores(evidence.levels, block))
    return log_sum_exp(curves(evidence.curves, concatenate(scores)) + evidence.offsets)


@weight.register
def _(evidence: RareValue, block: Block) -> Tensor:
    surprisals = _of_cells(evidence, block)
    is_missing = block.by_code(evidence.surprisals.is_missing, bool)
    level = where(is_missing, 0, surprisals).max().at_least(np.log(2))
    missing = where(is_missing, surprisals, 0).max().at_least(np.log(2))
    of_levels, of_missing, of_counts = evidence.rarities
    slack = np.log(RARITY_SLACK)
    beyond = (level - np.log(of_levels.counts[0] + 1)).at_least(0)
    gaps = rarity(of_counts, is_missing.count() / RARITY_SLACK)
    gaps = gaps.at_least(rarity(of_missing, missing - slack))
    gaps = gaps.at_least(MISSING_SLOPE * (gaps - MISSING_START) + MISSING_START)
    return (rarity(of_levels, level - slack) + beyond).at_least(gaps)


@weight.register
def _(evidence: ManyRare, block: Block) -> Tensor:
    surprisals = [_of_cells(evidence, block)]
    if block.measures is not None:
        ranks = block.ranks.astype(np.float64)
        shares = (1 - abs(2 * ranks - 1)).at_least(0) + where(block.is_kept, 0, evidence.row_shares)
        surprisals.append(where(block.is_measured, -(shares + MIN_TAIL_SHARE).log(), 0))
    return tail(evidence.tail, (concatenate(surprisals) - MIN_SURPRISAL).at_least(0).sum())


@weight.register
def _(evidence: Excess, block: Block) -> Tensor:
    return tail(evidence.tail, block.excess)


def _of_cells(evidence: RareValue | ManyRare, block: Block) -> Tensor:
    table = evidence.surprisals.table
    return block.by_code(table.ravel(), offsets=where(block.is_kept, table.shape[1], 0))


def without_own(
    function: Callable[[Tensor, Tensor], Tensor], points: Tensor, width: int, block: Block
) -> Tensor:
    """Apply `function` to the points and `Block.own` in smaller blocks, which hold distances."""

    def on_block(both: Tensor) -> Tensor:
        return function(both.columns(np.arange(width)), both.columns([width]))

    return in_blocks(on_block, concatenate([points, block.own.astype(points.dtype)]), width + 1)


def below_modes(weights: Tensor, block: Block) -> Tensor:
    """Let a mode be no rarer than its share of the rows."""
    return weights.at_most(block.ceiling)


def tail(fitted: Tail, scores: Tensor) -> Tensor:
    """Sum one ramp for each stretch between knots, and an endless one after the last."""
    lengths = np.diff(fitted.knots)
    slopes = np.append(np.diff(fitted.levels) / lengths, fitted.slope)
    ramps = (scores - fitted.knots).at_least(0).at_most(np.append(lengths, np.inf))
    return (ramps * slopes).sum() + fitted.levels[0]


def rarity(fitted: Rarity, values: Tensor) -> Tensor:
    """Look up −log of the share of rows that reach each value."""
    places = np.arange(len(fitted.counts), dtype=np.float64)
    by_place = Rarity(places[:-1], fitted.counts)(places)
    return look_up(by_place, search_sorted(fitted.values, values - SAME_VALUE))

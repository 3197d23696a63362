"""The decision function of `BallEnsemble`, on a block of numeric rows that may have gaps."""

from functools import partial, singledispatch
from typing import Any

import numpy as np

from skmeb._ensemble.balls.members import MAX_COORDINATES, SAME_ROW, Member, Projection
from skmeb._ensemble.balls.views import SCORE_FLOOR, View
from skmeb._ensemble.calibration import RARITY_SLACK, SAME_VALUE, Rarity, Tail
from skmeb._ensemble.encoder import Encoder
from skmeb._ensemble.evidence.base import Evidence
from skmeb._ensemble.evidence.distance import Distance
from skmeb._ensemble.evidence.extremes import EXTREME_HANDICAP, Excess, Extremes
from skmeb._ensemble.evidence.rarest import Rarest
from skmeb._ensemble.model import Model
from skmeb._ensemble.whitening import Whitening
from skmeb._utils.typing import Flags
from skmeb.onnx._arrays import (
    in_blocks,
    l1_distances,
    log_sum_exp,
    look_up,
    search_sorted,
    sparse_products,
    sum_by,
)
from skmeb.onnx._encoding import Block, encode
from skmeb.onnx._graph import Tensor, concatenate, where

#: ABSENT of members.h: the distance of a vector that a row may not use.
_ABSENT = 1e30
#: No term is less than this times the largest, as in members.h. Subnormal numbers are slow.
_LEAST_EXPONENT = -40 * np.log(2)
#: The balls compute in float32, and another order of their sums moves the oddness by up to this.
_ROUNDING = 1e-4


def ensemble_decisions(estimator: Any, rows: Tensor, is_single: Flags) -> Tensor:
    """Return the decisions as a column. `is_single` tells which columns came as float32."""
    model = estimator._model_
    decisions = -_oddness(model, rows, is_single) - estimator.offset_
    # In counts, many rows may tie just inside the threshold, and rounding must not flag them all.
    # The allowance stops halfway to the first training row that is flagged.
    flagged = model.reference[model.reference > -estimator.offset_]
    allowance = min((flagged.min(initial=np.inf) + estimator.offset_) / 2, _ROUNDING)
    return where(decisions >= -allowance, decisions.at_least(0), decisions)


def _oddness(model: Model, rows: Tensor, is_single: Flags) -> Tensor:
    block = encode(model.encoder, rows, is_single)
    weights = [_weight(each, block, model.encoder) for each in model.evidence]
    oddness = log_sum_exp(concatenate(weights))
    return _below_modes(oddness, block) if model.caps_modes else oddness


@singledispatch
def _weight(evidence: Evidence, block: Block, encoder: Encoder) -> Tensor:
    """Follow `measure` and `weigh` of one kind of evidence."""
    raise NotImplementedError(type(evidence).__name__)


@_weight.register
def _(evidence: Distance, block: Block, encoder: Encoder) -> Tensor:
    views = []
    for view, scale in zip(evidence.views, evidence.scales, strict=True):
        points, width = block.coordinates, len(encoder.owners)
        if encoder.words is not None and view.is_of_words:
            points, width = block.bags, len(encoder.words.vocabulary)
        views.append(_tail(scale, in_blocks(partial(_view_score, view), points, width)))
    joined = log_sum_exp(concatenate(views)) if views else block.zeros
    return _below_modes(_tail(evidence.tail, joined), block)


@_weight.register
def _(evidence: Extremes, block: Block, encoder: Encoder) -> Tensor:
    depth = block.zeros
    if block.measures is not None:
        below = (-block.measures - evidence.starts[0]) / evidence.scales[0]
        above = (block.measures - evidence.starts[1]) / evidence.scales[1]
        depth = where(block.is_measured, below.at_least(above), 0).max().at_least(0)
    return _below_modes(_tail(evidence.tail, depth), block) - EXTREME_HANDICAP


@_weight.register
def _(evidence: Excess, block: Block, encoder: Encoder) -> Tensor:
    return _tail(evidence.tail, block.excess or block.zeros) - EXTREME_HANDICAP


@_weight.register
def _(evidence: Rarest, block: Block, encoder: Encoder) -> Tensor:
    rarest = n_gaps = block.zeros
    if block.codes is not None:
        offsets = where(block.copies > 0, evidence.surprisals.shape[1], 0) + evidence.starts
        places = (block.codes + offsets).astype(np.int64)
        rarest = look_up(evidence.surprisals.ravel(), places).max().at_least(0)
        n_gaps = block.is_missing.count()
    by_gaps = _rarity(evidence.gaps, n_gaps / RARITY_SLACK)
    return _rarity(evidence.rarest, rarest - np.log(RARITY_SLACK)).at_least(by_gaps)


def _below_modes(weights: Tensor, block: Block) -> Tensor:
    return weights if block.ceiling is None else weights.at_most(block.ceiling)


def _view_score(view: View, points: Tensor) -> Tensor:
    answers = [_member_score(member, points) for member in view.members]
    scores, seen = map(concatenate, zip(*answers, strict=True))
    counts = ~seen | ~(~seen).any()
    mean = where(counts, scores, 0).sum() / counts.count()
    return (mean.at_least(0) + SCORE_FLOOR).log()


def _member_score(member: Member, points: Tensor) -> tuple[Tensor, Tensor]:
    """Follow `score_row` of members.h, in float32."""
    ball = member.ball
    gamma = float(ball.gamma)
    if member.projection is None:
        cosines = sparse_products(points, ball.support_vectors_)
        distances = (2 - 2 * cosines).at_least(0).astype(np.float32)
    else:
        distances = l1_distances(_projected(member.projection, points), ball.support_vectors_)

    nearest = points.graph.add("ArgMin", [distances], np.int64, axis=1)
    least = distances.apply("GatherElements", nearest, axis=1)
    is_same = least <= SAME_ROW * member.sharpness / gamma
    seen = is_same & look_up(member.held_out, nearest, bool)
    distances = distances.apply("ScatterElements", nearest, where(seen, _ABSENT, least), axis=1)

    least = distances.min()
    terms = ((least - distances) * gamma).at_least(_LEAST_EXPONENT).exp()
    logarithms = (terms * ball.dual_coef_).sum().log()
    scores = least.astype(np.float64) * float(np.float32(gamma)) - logarithms.astype(np.float64)
    return scores / member.sharpness, seen


def _projected(projection: Projection, points: Tensor) -> Tensor:
    points = points * projection.factors
    if len(projection.buckets) > MAX_COORDINATES:
        points = sum_by(points, projection.buckets, MAX_COORDINATES).astype(np.float32)
    if projection.axes is None or projection.gains is None:
        return points
    return points + points @ projection.axes @ Whitening(projection.axes, projection.gains).images


def _tail(tail: Tail, scores: Tensor) -> Tensor:
    """Sum one ramp for each stretch between knots, and an endless one after the last."""
    lengths = np.diff(tail.knots)
    slopes = np.append(np.diff(tail.levels) / lengths, tail.slope)
    ramps = (scores - tail.knots).at_least(0).at_most(np.append(lengths, np.inf))
    return (ramps * slopes).sum() + tail.levels[0]


def _rarity(rarity: Rarity, values: Tensor) -> Tensor:
    places = np.arange(len(rarity.counts), dtype=np.float64)
    by_place = Rarity(places[:-1], rarity.counts)(places)
    return look_up(by_place, search_sorted(rarity.values, values - SAME_VALUE))

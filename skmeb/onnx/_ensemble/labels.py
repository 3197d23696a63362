"""What labels add to the oddness."""

from functools import partial

import numpy as np

from skmeb._ensemble.balls.members import SAME_ROW
from skmeb._ensemble.labels.dismissals import ORDINARY, REACH, Dismissals
from skmeb._ensemble.labels.features import (
    ISOLATION_SCALE,
    MAX_ISOLATED_COLUMNS,
    MIN_ISOLATION,
    WEIGHT_SCALE,
)
from skmeb._ensemble.labels.likeness import Likeness
from skmeb._ensemble.labels.model import NEW_KIND_HANDICAP, LabelledModel
from skmeb.onnx._arrays import in_blocks, l1_distances, log_sum_exp, look_up
from skmeb.onnx._ensemble.encoding import Block
from skmeb.onnx._ensemble.evidence import below_modes, tail
from skmeb.onnx._graph import Tensor, concatenate, where


def labelled_oddness(
    model: LabelledModel, oddness: Tensor, weights: Tensor, block: Block, rows: Tensor
) -> Tensor:
    """Follow `LabelledModel.oddness`, given that without labels and its weights."""
    features = _features(model, weights, block, rows)
    if model.dismissals is not None:
        oddness = _excused(model.dismissals, oddness, features)
    if (likeness := model.likeness) is None:
        return oddness
    scaled = features.columns(likeness.features).astype(np.float32) * likeness.weights
    margins = in_blocks(partial(_margins, likeness), scaled, len(likeness.features))
    medians, factors = model.scales
    both = tail(model.tail, ((concatenate([margins, oddness]) - medians) * factors).sum())
    return below_modes(log_sum_exp(concatenate([both, oddness - NEW_KIND_HANDICAP])), block)


def _features(model: LabelledModel, weights: Tensor, block: Block, rows: Tensor) -> Tensor:
    parts = []
    if block.measures is not None:
        parts.append(block.ranks.columns(np.arange(model.encoder.ranges.shape[1])))
    parts += block.marks
    places, codes = model.features.states
    if len(places):
        parts.append(block.codes.columns(places).equals(codes))
    if len(model.features.words):
        parts.append(abs(rows.columns(model.features.words)) > 0)
    if block.isolations is not None and model.encoder.ranges.shape[1] <= MAX_ISOLATED_COLUMNS:
        parts.append((block.isolations + MIN_ISOLATION).log() * ISOLATION_SCALE)
    parts.append(1 - (-weights.at_least(0) / WEIGHT_SCALE).exp())
    return concatenate([each.astype(np.float64) for each in parts])


def _excused(dismissals: Dismissals, oddness: Tensor, features: Tensor) -> Tensor:
    features.graph.reserve(dismissals.features.size)
    differences = abs(features.columns(dismissals.features) - dismissals.values)
    distances = (differences * dismissals.weights).sum(2, keepdims=False) / REACH
    excuses = (oddness - ORDINARY).at_least(0).at_most(dismissals.excuses)
    return oddness - ((-distances * distances).exp() * excuses).max()


def _margins(likeness: Likeness, rows: Tensor) -> Tensor:
    towards = (-l1_distances(rows, likeness.anomalies)).astype(np.float64).exp()
    distances = l1_distances(rows, likeness.others).astype(np.float64)
    terms = (-distances).exp() * likeness.other_coef
    nearest = rows.graph.add("ArgMin", [distances], np.int64, axis=1)
    is_own = (distances.min() <= SAME_ROW) & look_up(likeness.held_out, nearest, bool)
    own = where(is_own, terms.apply("GatherElements", nearest, axis=1), 0)
    return (towards * likeness.anomaly_coef).sum() - terms.sum() + own

"""What labels add to the oddness."""

from functools import partial

import numpy as np

from skmeb._ensemble.encoder import unseen_code
from skmeb._ensemble.kept_rows import places_of
from skmeb._ensemble.labels.dismissals import ORDINARY, REACH, Dismissals
from skmeb._ensemble.labels.features import (
    ISOLATION_SCALE,
    MAX_ISOLATED,
    MIN_ISOLATION,
    WEIGHT_SCALE,
    Features,
)
from skmeb._ensemble.labels.lessons import NEW_KIND_HANDICAP, Margin
from skmeb._ensemble.labels.likeness import Likeness
from skmeb.onnx._arrays import l1_distances, log_sum_exp
from skmeb.onnx._ensemble.encoding import Block
from skmeb.onnx._ensemble.evidence import below_modes, tail, without_own
from skmeb.onnx._ensemble.parts import find_levels
from skmeb.onnx._ensemble.texts import Arrival
from skmeb.onnx._graph import Tensor, concatenate, where


def with_margin(margin: Margin, oddness: Tensor, features: Tensor, block: Block) -> Tensor:
    """Follow `Margin.oddness`."""
    likeness = margin.likeness
    scaled = features.columns(likeness.features).astype(np.float32) * likeness.weights
    margins = without_own(partial(_margins, likeness), scaled, len(likeness.features), block)
    medians, factors = margin.scales
    both = tail(margin.tail, ((concatenate([margins, oddness]) - medians) * factors).sum())
    return below_modes(log_sum_exp(concatenate([both, oddness - NEW_KIND_HANDICAP])), block)


def features_of(
    features: Features, weights: Tensor, block: Block, rows: Tensor, arrival: Arrival
) -> Tensor:
    """Follow `Features.__call__`."""
    chosen = np.flatnonzero(block.encoder.coding.is_measurement)
    parts = [block.ranks.columns(chosen)] if len(chosen) else []
    if features.states.size:
        parts.append(block.codes.columns(features.states[0]).equals(features.states[1]))
    for number, levels in features.unseen.items():
        part = block.encoder.schema.parts[number]
        is_unseen = block.codes.columns([number]).equals(unseen_code(part))
        found = find_levels(levels, rows, part.column, arrival)
        parts.append(found.equals(np.arange(len(levels.names))) & is_unseen)
    if len(features.words):
        parts.append(abs(rows.columns(features.words)) > 0)
    if block.isolations is not None and len(chosen) <= MAX_ISOLATED:
        parts.append((block.isolations.columns(chosen) + MIN_ISOLATION).log() * ISOLATION_SCALE)
    parts.append(1 - (-weights.at_least(0) / WEIGHT_SCALE).exp())
    return concatenate([each.astype(np.float64) for each in parts])


def excused(dismissals: Dismissals, oddness: Tensor, features: Tensor, is_novel: Tensor) -> Tensor:
    """Follow `Dismissals.excused`."""
    features.graph.reserve(dismissals.features.size)
    differences = abs(features.columns(dismissals.features) - dismissals.values)
    distances = (differences * dismissals.weights).sum(2, keepdims=False) / REACH
    excuses = (oddness - ORDINARY).at_least(0).at_most(dismissals.excuses)
    excuses = where(is_novel & ~dismissals.was_novel, 0, excuses)
    return oddness - ((-distances * distances).exp() * excuses).max()


def _margins(likeness: Likeness, rows: Tensor, own: Tensor) -> Tensor:
    towards, away = (
        (-l1_distances(rows, each)).astype(np.float64).exp()
        for each in (likeness.anomalies, likeness.others)
    )
    # Of several vectors that are copies of a row, one is left out.
    numbers = likeness.numbers
    places = places_of([numbers])[0, numbers]
    is_own = own.equals(np.where(places == np.arange(len(numbers)), numbers, -1))
    away = where(is_own, 0, away * likeness.other_coef)
    return (towards * likeness.anomaly_coef).sum() - away.sum()

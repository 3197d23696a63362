"""The decision function, on a block of numeric rows that may have gaps."""

from typing import Any

import numpy as np

from skmeb._ensemble.format_2.model import Format2Model
from skmeb._ensemble.labels.model import LabelledModel
from skmeb._ensemble.model import Model
from skmeb.onnx._ensemble.encoding import Block, encode
from skmeb.onnx._ensemble.evidence import below_modes, tail, weight
from skmeb.onnx._ensemble.format_2 import format_2_oddness
from skmeb.onnx._ensemble.labels import labelled_oddness
from skmeb.onnx._ensemble.texts import Arrival
from skmeb.onnx._graph import Tensor, concatenate, where

#: The balls compute in float32, and another order of their sums moves the oddness by up to this.
_ROUNDING = 1e-4


def ensemble_decisions(estimator: Any, rows: Tensor, arrival: Arrival) -> Tensor:
    """Return the decisions as a column."""
    model = estimator._learnt_.model
    decisions = -_oddness(model, rows, arrival) - estimator.offset_
    # In counts, many rows may tie just inside the threshold, and rounding must not flag them all.
    # The allowance stops halfway to the first training row that is flagged.
    flagged = model.reference[model.reference > -estimator.offset_]
    allowance = min((flagged.min(initial=np.inf) + estimator.offset_) / 2, _ROUNDING)
    return where(decisions >= -allowance, decisions.at_least(0), decisions)


def _oddness(model: Model | LabelledModel, rows: Tensor, arrival: Arrival) -> Tensor:
    block = encode(model.encoder, rows, arrival)
    unlabelled = model.unlabelled if isinstance(model, LabelledModel) else model
    weights = concatenate([weight(each, block, model.encoder) for each in unlabelled.evidence])
    oddness = _joined(unlabelled, weights, block)
    if not isinstance(model, LabelledModel):
        return oddness
    return labelled_oddness(model, oddness, weights, block, rows)


def _joined(model: Model, weights: Tensor, block: Block) -> Tensor:
    if isinstance(model, Format2Model):
        return format_2_oddness(model, weights)
    slopes, handicaps = np.array([[each.SLOPE, each.HANDICAP] for each in model.evidence]).T
    excess = weights * slopes - handicaps
    parts = excess.at_least(0) + ((-abs(excess)).exp() + 1).log()
    return below_modes(tail(model.tail, parts.sum()), block)

"""The scores that only models of format 2 have."""

import numpy as np

from skmeb._ensemble.calibration import RARITY_SLACK
from skmeb._ensemble.encoder import Encoder
from skmeb._ensemble.format_2.model import ORDINARY_SHARE, Extremes, Format2Model, Rarest
from skmeb.onnx._arrays import log_sum_exp, look_up
from skmeb.onnx._ensemble.encoding import Block
from skmeb.onnx._ensemble.evidence import below_modes, rarity, tail, weight
from skmeb.onnx._graph import Tensor, where


def format_2_oddness(model: Format2Model, weights: Tensor) -> Tensor:
    """Join a column of weights for each kind of evidence."""
    return log_sum_exp(weights - model.handicaps)


@weight.register
def _(evidence: Extremes, block: Block, encoder: Encoder) -> Tensor:
    depth = block.zeros
    if block.measures is not None:
        below = (-block.measures - evidence.starts[0]) / evidence.scales[0]
        above = (block.measures - evidence.starts[1]) / evidence.scales[1]
        depth = where(block.is_measured, below.at_least(above), 0).max().at_least(0)
    return below_modes(tail(evidence.tail, depth), block)


@weight.register
def _(evidence: Rarest, block: Block, encoder: Encoder) -> Tensor:
    rarest = n_gaps = block.zeros
    if block.codes is not None:
        places = (block.codes + evidence.starts).astype(np.int64)
        rarest = look_up(evidence.surprisals, places).max().at_least(0)
        n_gaps = block.is_missing.count()
    by_gaps = rarity(evidence.gaps, n_gaps / RARITY_SLACK)
    largest = rarity(evidence.rarest, rarest - np.log(RARITY_SLACK)).at_least(by_gaps)
    return 2 * (largest + np.log(ORDINARY_SHARE)).at_least(0)

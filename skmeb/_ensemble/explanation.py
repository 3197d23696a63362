"""Divide a row's oddness among the table's columns.

Each piece of evidence has its share in the sum of exponentials that makes the oddness. It divides
that share among the columns in proportion to their blame, which is mostly a squared deviation.
"""

import numpy as np
from scipy import sparse

from skmeb._ensemble.balls.views import View
from skmeb._ensemble.encoding.encoder import Block, Encoder
from skmeb._ensemble.evidence import joined, view_evidence
from skmeb._ensemble.model import Model
from skmeb._numerics.arrays import scaled_rows
from skmeb._utils.typing import Floats, Indices, Matrix


def column_shares(model: Model, rows: Matrix) -> Matrix:
    """Return each column's share in each row's oddness, as a sparse array."""
    block = model.encoder(rows)
    statistics = model.statistics(block)
    of_balls, *of_values = _softmax(model.scales.evidence(statistics))
    of_views = of_balls * _softmax(view_evidence(model.scales.views, statistics))
    blames = [_view_blame(model.encoder, view, block, rows.shape[1]) for view in model.views]
    blames += _value_blames(model.encoder, block, rows.shape[1])
    parts = zip([*of_views, *of_values], blames, strict=True)
    return _normalized(sum(scaled_rows(_normalized(blame), share) for share, blame in parts))


def _view_blame(encoder: Encoder, view: View, block: Block, n_columns: int) -> Matrix:
    blame = view.blame(block.points(view.is_of_words))
    if not view.is_of_words:
        return _placed(blame, encoder.in_table(encoder.columns.owners), n_columns)
    assert encoder.words is not None and block.bags is not None
    vocabulary = encoder.words.vocabulary[:-1]
    unseen = block.bags.entries**2
    unseen.data[np.isin(unseen.indices, vocabulary)] = 0
    return _placed(blame[:, :-1], vocabulary, n_columns) + unseen


def _value_blames(encoder: Encoder, block: Block, n_columns: int) -> list[Matrix]:
    """Return the blame that goes with each row of evidence after the first."""
    _, extremeness, surprisals, is_gap = block.encoded
    every = encoder.in_table(np.arange(is_gap.shape[1]))
    rarities = np.exp(surprisals)  # one over the frequency
    return [
        _placed(extremeness**2, encoder.in_table(encoder.columns.measured), n_columns),
        sparse.csr_array((len(is_gap), n_columns))
        if block.bags is None
        else block.bags.excesses**2,
        _placed(rarities * (rarities > 2), every, n_columns),  # what most rows have is no fault
        _placed(rarities * is_gap, every, n_columns),
    ]


def _softmax(evidence: Floats) -> Floats:
    return np.exp(evidence - joined(evidence))


def _placed(values: Matrix, columns: Indices, n_columns: int) -> Matrix:
    """Add each column of `values` to its column of the table."""
    places = np.arange(len(columns)), columns
    placement = sparse.csr_array((np.ones(len(columns)), places), shape=(len(columns), n_columns))
    return sparse.csr_array(values) @ placement


def _normalized(blame: Matrix) -> Matrix:
    totals = np.asarray(blame.sum(axis=1)).ravel()
    return scaled_rows(blame, 1 / np.maximum(totals, np.finfo(np.float64).tiny))

"""The scores of numbers and levels in their contexts, with one column for each context."""

import numpy as np

from skmeb._ensemble.contexts.givens import BIN_SHIFT, FIRST_BIN, Givens
from skmeb._ensemble.contexts.levels import LevelContexts
from skmeb._ensemble.contexts.numbers import MIN_CELL_ROWS, TAIL_RADII, NumberContexts
from skmeb._ensemble.evidence.context import WILD
from skmeb._ensemble.scales import OTHER, UNREADABLE
from skmeb._utils.typing import Indices
from skmeb.onnx._arrays import find, look_up
from skmeb.onnx._ensemble.encoding import Block
from skmeb.onnx._graph import Tensor, where


def number_scores(contexts: NumberContexts, block: Block) -> Tensor:
    """Follow `NumberContexts.scores`."""
    measures = block.measures.at_least(-WILD).at_most(WILD)
    values = measures.columns(contexts.targets).astype(np.float32)
    is_known = block.is_measured.columns(contexts.targets)
    for terms, slopes in zip(contexts.terms.T, contexts.slopes.T, strict=True):
        if slopes.any():
            values = values - measures.columns(terms).astype(np.float32) * slopes
            is_known = is_known & block.is_measured.columns(terms)
    cells = _cells(contexts.givens, block) + contexts.givens.starts
    cells = (cells + where(block.is_kept, contexts.sums.shape[1], 0)).astype(np.int64)
    # In float32, as in Python: a cell's radius may be a small difference.
    centers, gains, radii, shrinks, floors = (
        look_up(each, cells, np.float32) for each in contexts.by_cell
    )
    residuals = abs(values - centers) * gains
    radii = (radii * (radii - residuals * shrinks)).at_least(0).sqrt() + floors
    return where(is_known, ((residuals / (TAIL_RADII * radii)).astype(np.float64) + 1).log(), 0)


def level_scores(contexts: LevelContexts, block: Block) -> Tensor:
    """Follow `LevelContexts.scores`."""
    cells, levels = (_cells(each, block) for each in (contexts.givens, contexts.levels))
    places = find(contexts.pairs, cells * contexts.levels.n_cells + levels + contexts.starts[:-1])
    lookups = [
        (contexts.pair_counts, places),  # whose last, at -1, is 0
        (contexts.cell_counts, cells + contexts.givens.starts),
        (contexts.level_counts, levels + contexts.levels.starts),
    ]
    in_pair, in_cell, of_level = (
        (look_up(counts, own.astype(np.int64)) - where(block.is_kept, 1, 0)).at_least(0)
        for counts, own in lookups
    )
    shares = of_level.at_least(1) / contexts.n_rows
    ratios = shares * (in_cell + contexts.priors) / (in_pair + shares * contexts.priors)
    return where(in_cell.at_most(of_level) >= MIN_CELL_ROWS, ratios.log().at_least(0), 0)


def _cells(givens: Givens, block: Block) -> Tensor:
    block.codes.graph.reserve(len(givens.firsts))
    first, second = (
        _source_cells(each, givens.n_bins, block) for each in (givens.firsts, givens.seconds)
    )
    return where((first > 0) & (second > 0), first * givens.strides + second, 0)


def _source_cells(sources: Indices, n_bins: Indices, block: Block) -> Tensor:
    cells = block.codes.columns(sources)
    cells = where(cells.equals(OTHER) | cells.equals(UNREADABLE), 0, cells)
    if block.measures is None:
        return cells
    n_numbers = block.encoder.schema.n_numbers
    numbers = np.minimum(sources, n_numbers - 1)
    bins = (block.ranks.columns(numbers) * n_bins + BIN_SHIFT).at_least(0).at_most(n_bins)
    is_binned = block.has_rank.columns(numbers) & (sources < n_numbers)
    return where(is_binned, bins.apply("Floor").astype(np.float64) + FIRST_BIN, cells)

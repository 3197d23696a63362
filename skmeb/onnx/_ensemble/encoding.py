"""The encoder, on a block of numeric rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmeb._ensemble.curves import Curves
from skmeb._ensemble.encoder import Encoder, unseen_code
from skmeb._ensemble.imputation import SWEEPS, Imputer
from skmeb._ensemble.kept_rows import NEIGHBOURS, NO_MEASURE, SAME_ROW, directions
from skmeb._ensemble.scales import FIRST_LEVEL, GAP, LINEAR_UNITS, OTHER, UNREADABLE, VALUE, Scales
from skmeb._ensemble.words import MAX_EXCESS, SAME_PEAK, Words
from skmeb._numerics.arrays import GOLDEN
from skmeb._tables.levels import NO_VALUE
from skmeb._utils.typing import Floats
from skmeb.onnx._arrays import divided, look_up, modulo, search_sorted, sum_by, with_columns
from skmeb.onnx._ensemble.parts import numbers_of, places_of
from skmeb.onnx._ensemble.texts import Arrival
from skmeb.onnx._graph import Tensor, concatenate, where


@dataclass
class Block:
    """The twin of the encoder's `Block`, with flags for NaN. What a table lacks is None."""

    encoder: Encoder
    #: A column of zeros.
    zeros: Tensor
    codes: Any = None
    #: The measures of all numbers, with 0 unless `has_rank`. Only measurements are `is_measured`.
    measures: Any = None
    has_rank: Any = None
    is_measured: Any = None
    ranks: Any = None
    coordinates: Any = None
    rank_coordinates: Any = None
    bags: Any = None
    excess: Any = None
    #: Whether a kept row must be left out, and its number or else NaN.
    is_kept: Any = None
    own: Any = None
    #: −log of the mode's share.
    ceiling: Any = None
    #: The details of `Isolation`, once that has been weighed.
    isolations: Any = None

    def by_code(self, table: Any, dtype: Any = np.float64, offsets: Any = 0) -> Tensor:
        """Look each cell up in a table that has an entry for every code of every part."""
        return look_up(table, (self.codes + self.encoder.starts + offsets).astype(np.int64), dtype)


def encode(encoder: Encoder, rows: Tensor, arrival: Arrival) -> Block:
    """Follow `Coding.encode`, and then `Encoder.block`."""
    coding, schema = encoder.coding, encoder.schema
    block = Block(encoder, 0 * rows.is_finite().count())
    codes, features = [], []
    if schema.n_numbers:
        numbers = numbers_of(schema, rows)
        states, block.has_rank = _states(coding.scales, numbers)
        block.is_measured = block.has_rank & coding.is_measurement
        block.measures = _single(where(block.has_rank, _measures(coding.scales, numbers), 0))
        codes.append(states)
        features.append(where(block.is_measured, block.measures, NO_MEASURE))
    for part in schema.parts[schema.n_numbers :]:
        places = places_of(schema, part, rows, arrival)
        levels = where(places < 0, unseen_code(part), places + FIRST_LEVEL)
        codes.append(where(places.equals(NO_VALUE), GAP, levels))
    if codes:
        found = concatenate(codes)
        is_derived = np.isin(np.arange(len(schema.parts)), coding.derived)
        block.codes = where(found.equals(GAP) & is_derived, VALUE, found)
        features.append(block.codes)
    if len(coding.coarse):
        whole = where(block.is_measured, numbers, 0).columns(coding.coarse).apply("Round")
        features.append(modulo(whole * GOLDEN, 1))
    width = schema.n_numbers + len(coding.coarse) + len(schema.parts)
    if coding.words is not None:
        block.bags, block.excess = _bags(coding.words, schema.others, rows)
        features.append(block.bags)
        width += len(coding.words.vocabulary)
    rows.graph.reserve(max(width, len(encoder.coordinate_parts)))
    keys = concatenate(features or [block.zeros]) @ directions(width or 1)
    _place(block, sides=_find_kept(block, keys))
    return block


def _states(scales: Scales, numbers: Tensor) -> tuple[Tensor, Tensor]:
    """Return the codes of `Scales.encode`, and which numbers have a measure."""
    is_finite = numbers.is_finite()
    codes = where(is_finite, VALUE, where(abs(numbers).equals(np.inf), UNREADABLE, GAP))
    has_measure = is_finite & ~np.isnan(scales.units)
    fill_codes = FIRST_LEVEL + scales.fills.ranks
    for ranges, code in (scales.free, VALUE), (scales.strays, OTHER), (scales.fills, fill_codes):
        if len(ranges.parts):
            values = numbers.columns(ranges.parts)
            is_inside = (values >= ranges.lows) & (values <= ranges.highs)
            found = sum_by(where(is_inside, code + 1, 0), ranges.parts, len(scales.units))
            codes = where((found > 0) & is_finite, found - 1 if np.ndim(code) else code, codes)
            has_measure = has_measure & ~(found > 0)
    return codes, has_measure


def _measures(scales: Scales, numbers: Tensor) -> Tensor:
    values = (numbers - np.nan_to_num(scales.usual)) / np.nan_to_num(scales.units, nan=1)
    sizes = abs(values).at_most(np.finfo(np.float64).max)  # the division may have overflowed
    compressed = LINEAR_UNITS * (1 + (sizes / LINEAR_UNITS).log())
    return where(sizes > LINEAR_UNITS, where(values < 0, -compressed, compressed), values)


def _bags(words: Words, others: Any, rows: Tensor) -> tuple[Tensor, Tensor]:
    """Return the unit rows of `Bags`, dense, and each row's largest excess."""
    known = words.vocabulary[:-1]
    n_columns = words.vocabulary[-1]
    places = np.full(n_columns, len(known))
    places[known] = np.arange(len(known))
    is_word = ~np.isin(np.arange(n_columns), others)

    magnitudes = abs(rows)
    is_present = (magnitudes > 0) & is_word  # false for NaN
    weights = where(is_present, words.weights[places], 0)
    lengths = (weights * weights).sum().sqrt()
    entries = concatenate([divided(weights, lengths), where(lengths > 0, 0, 1)])

    largest, second = words.peaks[:, places]
    is_largest = abs(magnitudes - largest) <= np.where(np.isinf(largest), 0, SAME_PEAK * largest)
    excesses = magnitudes.log() - where(is_largest, np.log(second), np.log(largest))
    excesses = where(magnitudes.equals(np.inf), MAX_EXCESS, excesses)
    return entries.columns(words.vocabulary), where(is_present, excesses, 0).max().at_least(0)


def _find_kept(block: Block, keys: Tensor) -> Tensor:
    """Follow `KeptRows.find`, and return the rows' sides for the imputer."""
    kept = block.encoder.kept
    places = search_sorted(kept.keys[0], keys.columns([0])) + NEIGHBOURS
    places = places.at_least(0).at_most(len(kept.counts) - 1)
    errors = abs(look_up(kept.keys.T, places) - keys.with_axis(1)).sum(2, keepdims=False)
    best = keys.graph.add("ArgMin", [errors], np.int64, axis=1)
    place = places.apply("GatherElements", best, axis=1)
    is_known = errors.min() <= len(kept.keys) * SAME_ROW
    block.is_kept = is_known & look_up(kept.is_rare, place, bool)
    block.own = where(block.is_kept, place.astype(np.float64), np.nan)
    block.ceiling = -where(is_known, look_up(kept.mode_shares, place), 0).log()
    return where(is_known, look_up(kept.places % 2, place), 0)


def _place(block: Block, sides: Tensor) -> None:
    """Give the block its ranks and coordinates."""
    encoder, filled = block.encoder, block.measures
    chosen = np.flatnonzero(encoder.coding.is_measurement)
    if encoder.imputer is not None:
        is_gap = ~block.is_measured.columns(chosen)
        own = _single(_filled(encoder.imputer, filled.columns(chosen), is_gap, sides))
        filled = with_columns(filled, encoder.schema.n_numbers, chosen, own)
    if filled is not None:
        block.ranks = curves(encoder.ranks, filled).astype(np.float32)
    parts, first, second = encoder.indicators
    indicators = []
    if len(parts):
        codes = block.codes.columns(parts)
        indicators = [(codes.equals(first) | codes.equals(second)).astype(np.float32)]
    if len(chosen):
        block.coordinates, block.rank_coordinates = (
            concatenate([each.columns(chosen).astype(np.float32), *indicators])
            for each in (filled, block.ranks)
        )
    elif indicators:
        block.coordinates = block.rank_coordinates = indicators[0]


def _single(values: Tensor) -> Tensor:
    return values.astype(np.float32).astype(np.float64)


def curves(fitted: Curves, values: Tensor) -> Tensor:
    """Map each column of `values` by its own curve."""
    starts = fitted.knots.shape[1] * np.arange(len(fitted.knots))
    counts = search_sorted(fitted.knots, values)
    places = (counts - 1).at_least(0) + starts
    slopes = look_up(fitted.slopes.ravel(), counts + starts)
    knots, levels = (look_up(each.ravel(), places) for each in (fitted.knots, fitted.levels))
    return levels + slopes * (values - knots)


def _filled(imputer: Imputer, rows: Tensor, is_gap: Tensor, sides: Tensor) -> Tensor:
    centered = where(is_gap, 0, (rows - imputer.means) / imputer.deviations)
    first, second = (_impute(centered, is_gap, loadings) for loadings in imputer.loadings)
    guesses = imputer.means + where(sides > 0, second, first) * imputer.deviations
    donors = imputer.donors
    nearest = search_sorted((donors[:, 1:] + donors[:, :-1]) / 2, guesses.columns(imputer.columns))
    given = look_up(donors.ravel(), nearest + donors.shape[1] * np.arange(len(donors)))
    return where(is_gap, with_columns(guesses, len(imputer.means), imputer.columns, given), rows)


def _impute(rows: Tensor, is_gap: Tensor, loadings: Floats) -> Tensor:
    """Run the core's Gauss-Seidel sweeps from 0. Step j of a sweep moves each row's j-th gap."""
    graph = rows.graph
    graph.reserve(loadings.size)
    n_steps = is_gap.count().max(0).at_least(1).astype(np.int64).apply("Reshape", [1])
    # Gaps come first, from the left. A row with fewer gaps goes on with steps of length 0.
    priorities = where(is_gap, np.arange(len(loadings), 0, -1), 0)
    chosen = graph.tensor(np.float64)
    columns = graph.tensor(np.int64)
    graph.add_node("TopK", [priorities, n_steps], [chosen, columns], axis=1)
    diagonal = 1 - np.square(loadings).sum(axis=1)
    rates = where(chosen > 0, look_up(1 / diagonal, columns), 0).apply("Transpose").with_axis(2)
    directions = look_up(loadings, columns.apply("Transpose"))

    # One sweep scans the steps, which are the first axis of `values`, `rates` and `directions`.
    body = graph.subgraph()
    state, value, rate, direction = inputs = [body.tensor(np.float64) for _ in range(4)]
    change = ((state * direction).sum() - value) * rate
    outputs = [state + change * direction, value + change]
    sweep = body.as_body(dict.fromkeys(inputs, 2), dict.fromkeys(outputs, 2))
    along, values = rows @ loadings, 0 * rates
    for _ in range(SWEEPS):
        before = [along, values, rates, directions]
        along, values = graph.tensor(np.float64), graph.tensor(np.float64)
        graph.add_node("Scan", before, [along, values], body=sweep, num_scan_inputs=3)
    values = values.apply("Squeeze", [2]).apply("Transpose")
    return rows.apply("ScatterElements", columns, values, axis=1)

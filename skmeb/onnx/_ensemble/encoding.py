"""The encoder, on a block of numeric rows."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skmeb._ensemble.balls.members import SAME_ROW
from skmeb._ensemble.balls.sampling import Modes
from skmeb._ensemble.curves import Curves
from skmeb._ensemble.encoder import Encoder
from skmeb._ensemble.imputation import SWEEPS, Imputer
from skmeb._ensemble.kept_rows import NEIGHBOURS, NO_MEASURE, KeptRows, directions
from skmeb._ensemble.kinds.base import FIRST_LEVEL, GAP, OTHER, VALUE
from skmeb._ensemble.kinds.categories import Categories
from skmeb._ensemble.kinds.clocks import MONTH, PHASES, Clocks
from skmeb._ensemble.kinds.measurements import LINEAR_UNITS, Measurements
from skmeb._ensemble.kinds.numeric import Numeric, Ranges
from skmeb._ensemble.kinds.words import MAX_EXCESS, SAME_PEAK, Words
from skmeb._numerics.arrays import random_direction
from skmeb._tables.levels import NO_VALUE, Levels
from skmeb._utils.typing import Floats
from skmeb.onnx._arrays import (
    divided,
    find,
    look_up,
    search_sorted,
    sum_by,
    with_columns,
)
from skmeb.onnx._ensemble.texts import Arrival, find_texts
from skmeb.onnx._graph import Tensor, concatenate, where


@dataclass
class Block:
    """The twin of the encoder's `Block`, in float64. What a table does not have is None."""

    #: A column of zeros.
    zeros: Tensor
    is_kept: Tensor
    #: A column of codes for each.
    phases: list[Tensor]
    codes: Any = None
    is_missing: Any = None
    #: The measures, with 0 where `is_measured` is false.
    measures: Any = None
    is_measured: Any = None
    coordinates: Any = None
    ranks: Any = None
    #: −log of the mode's share.
    ceiling: Any = None
    bags: Any = None
    excess: Any = None
    #: A block of columns for each column with marked levels.
    marks: list[Tensor] = field(default_factory=list)
    #: What `Isolation.distances` returns, once that has been weighed.
    isolations: Any = None


def encode(encoder: Encoder, rows: Tensor, arrival: Arrival) -> Block:
    """Encode rows."""
    zeros = 0 * rows.is_finite().count()
    block = Block(zeros, is_kept=zeros > 0, phases=[])
    if encoder.words is not None:
        block.bags, block.excess = encode_words(encoder.words, rows)
    if not encoder.kinds:
        return block

    for column, levels in encoder.marked.items():
        if levels.names:
            found = _find_levels(levels, rows, column, arrival)
            block.marks.append(found.equals(np.arange(len(levels.names))))
    parts = []
    for kind in encoder.kinds:
        if isinstance(kind, Categories):
            parts.append(_levels(kind, rows, arrival))
            continue
        own = rows.columns(kind.columns)
        assert isinstance(kind, Numeric)
        codes, is_missing = _states(kind, own)
        is_inside = _any_holds(kind.bounds, own, len(kind.columns))
        if isinstance(kind, Measurements):
            block.is_measured = ~(is_missing | is_inside)
            measures = _standardized(kind, where(block.is_measured, own, kind.centers))
            block.measures = measures.astype(np.float32).astype(np.float64)
        else:
            codes = where(is_inside | is_missing, codes, OTHER)
        if isinstance(kind, Clocks):
            block.phases = [_phase(place, which, own, codes) for place, which in kind.phases]
        parts.append((codes, is_missing))
    block.codes, block.is_missing = map(concatenate, zip(*parts, strict=True))

    sides = zeros
    if encoder.kept is not None:
        block.is_kept, sides = _find_kept(encoder.kept, block, encoder)
    coordinates = [] if block.measures is None else [block.measures]
    if encoder.imputer is not None:
        coordinates = [_filled(encoder.imputer, block.measures, ~block.is_measured, sides)]
    places, codes = encoder.indicators
    if len(places):
        coordinates.append(block.codes.columns(places).equals(codes).astype(np.float64))
    if coordinates:
        rows.graph.reserve(len(encoder.owners))
        block.coordinates = concatenate(coordinates).astype(np.float32)
        block.ranks = block.coordinates
        if encoder.ranks is not None and block.measures is not None:
            filled = coordinates[0].astype(np.float32).astype(np.float64)
            ranks = [curves(encoder.ranks, filled), *coordinates[1:]]
            block.ranks = concatenate(ranks).astype(np.float32)
        if encoder.modes is not None and encoder.modes.rows.size:
            block.ceiling = _mode_surprisal(encoder.modes, block.coordinates)
    return block


def encode_words(words: Words, rows: Tensor) -> tuple[Tensor, Tensor]:
    """Return the unit rows of `Bags`, dense, and each row's largest excess."""
    known = words.vocabulary[:-1]
    n_columns = words.vocabulary[-1]
    places = np.full(n_columns, len(known))
    places[known] = np.arange(len(known))
    is_word = ~np.isin(np.arange(n_columns), words.others)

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


def curves(fitted: Curves, values: Tensor) -> Tensor:
    """Map each column of `values` by its own curve."""
    starts = fitted.knots.shape[1] * np.arange(len(fitted.knots))
    counts = search_sorted(fitted.knots, values)
    places = (counts - 1).at_least(0) + starts
    slopes = look_up(fitted.slopes.ravel(), counts + starts)
    knots, levels = (look_up(each.ravel(), places) for each in (fitted.knots, fitted.levels))
    return levels + slopes * (values - knots)


def _phase(place: int, which: int, rows: Tensor, codes: Tensor) -> Tensor:
    is_date = codes.columns([place]).equals(VALUE)
    seconds = where(is_date, rows.columns([place]), 0)
    phase = PHASES[which]
    if which == MONTH:  # the calendar repeats after 400 years
        starts = (np.datetime64("1970-01") + np.arange(4801)).astype("M8[s]").astype(np.float64)
        seconds = seconds - (seconds / starts[-1]).apply("Floor") * starts[-1]
        steps = search_sorted(starts[1:] - 0.5, seconds.apply("Floor")).astype(np.float64)
    else:
        steps = ((seconds + phase.shift) / (phase.period / len(phase.labels))).apply("Floor")
    steps = steps - (steps / len(phase.labels)).apply("Floor") * len(phase.labels)
    return where(is_date, steps + FIRST_LEVEL, 0)


def _states(kind: Numeric, rows: Tensor) -> tuple[Tensor, Tensor]:
    codes = where(rows.is_finite(), 0, where(abs(rows).equals(np.inf), OTHER, GAP))
    if len(kind.fills.columns):
        fills = where(_hold(kind.fills, rows), FIRST_LEVEL + kind.fills.ranks, 0)
        fills = sum_by(fills, kind.fills.columns, len(kind.columns))
        codes = where(fills > 0, fills, codes)
    return codes, codes > 0


def _any_holds(ranges: Ranges, rows: Tensor, n_columns: int) -> Tensor:
    if not len(ranges.columns):
        return rows > np.inf
    return sum_by(_hold(ranges, rows), ranges.columns, n_columns) > 0


def _hold(ranges: Ranges, rows: Tensor) -> Tensor:
    values = rows.columns(ranges.columns)
    with np.errstate(over="ignore"):
        is_rounded = values.equals(ranges.lows.astype(np.float32))
    return ((values >= ranges.lows) & (values <= ranges.highs)) | is_rounded


def _standardized(measurements: Measurements, rows: Tensor) -> Tensor:
    values = (rows - measurements.centers) / measurements.units
    sizes = abs(values).at_most(np.finfo(np.float64).max)  # the division may have overflowed
    compressed = LINEAR_UNITS * (1 + (sizes / LINEAR_UNITS).log())
    return where(sizes > LINEAR_UNITS, where(values < 0, -compressed, compressed), values)


def _find_kept(kept: KeptRows, block: Block, encoder: Encoder) -> tuple[Tensor, Tensor]:
    of_measures, of_codes = directions(encoder.ranges.shape[1], len(encoder.columns))
    keys = block.codes @ of_codes
    if block.measures is not None:
        keys = keys + where(block.is_measured, block.measures, NO_MEASURE) @ of_measures
    places = search_sorted(kept.keys[0], keys.columns([0])) + NEIGHBOURS
    places = places.at_least(0).at_most(len(kept.is_rare) - 1)
    first, *others = (
        abs(look_up(own, places) - keys.columns([k])) for k, own in enumerate(kept.keys)
    )
    errors = sum(others, first)
    best = keys.graph.add("ArgMin", [errors], np.int64, axis=1)
    place = places.apply("GatherElements", best, axis=1)
    is_known = errors.min() <= len(kept.keys) * SAME_ROW
    sides = (place - place / 2 * 2).astype(np.float64)  # integers divide by rounding down
    return is_known & look_up(kept.is_rare, place, bool), where(is_known, sides, 0)


def _mode_surprisal(modes: Modes, coordinates: Tensor) -> Tensor:
    """Return −log of `Modes.share_of`."""
    keys = coordinates.astype(np.float64) @ random_direction(modes.rows.shape[1])[:, None]
    nearest = search_sorted((modes.keys[1:] + modes.keys[:-1]) / 2, keys)
    rows = look_up(modes.rows, nearest.apply("Squeeze", [1]), np.float32)
    is_mode = abs(coordinates - rows).max() <= SAME_ROW
    return where(is_mode, look_up(-np.log(modes.shares), nearest), np.inf)


def _filled(imputer: Imputer, rows: Tensor, is_gap: Tensor, sides: Tensor) -> Tensor:
    centered = where(is_gap, 0, (rows - imputer.means) / imputer.deviations)
    first, *others = (_impute(centered, is_gap, loadings) for loadings in imputer.loadings)
    guesses = where(sides > 0, others[0], first) if others else first
    guesses = imputer.means + guesses * imputer.deviations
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

    along = rows @ loadings
    values = 0 * rates
    for _ in range(SWEEPS):
        along, values = _sweep(along, values, rates, directions)
    values = values.apply("Squeeze", [2]).apply("Transpose")
    return rows.apply("ScatterElements", columns, values, axis=1)


def _sweep(
    along: Tensor, values: Tensor, rates: Tensor, directions: Tensor
) -> tuple[Tensor, Tensor]:
    """Return `along` and `values` after one sweep. The last three have the steps as first axis."""
    graph = along.graph
    body = graph.subgraph()
    inputs = [body.tensor(np.float64) for _ in range(4)]
    state, value, rate, direction = inputs
    change = ((state * direction).sum() - value) * rate
    outputs = [state + change * direction, value + change]
    loop = body.as_body(dict.fromkeys(inputs, 2), dict.fromkeys(outputs, 2))
    results = graph.tensor(np.float64), graph.tensor(np.float64)
    graph.add_node(
        "Scan", [along, values, rates, directions], results, body=loop, num_scan_inputs=3
    )
    return results


def _levels(kind: Categories, rows: Tensor, arrival: Arrival) -> tuple[Tensor, Tensor]:
    """Return the codes of the kind's columns, and which cells are gaps."""
    pairs = zip(kind.levels, kind.columns.tolist(), strict=True)
    found = concatenate([_find_levels(levels, rows, column, arrival) for levels, column in pairs])
    is_gap = found.equals(NO_VALUE)
    return where(is_gap, GAP, where(found < 0, kind.UNSEEN, found + FIRST_LEVEL)), is_gap


def _find_levels(levels: Levels, rows: Tensor, column: int, arrival: Arrival) -> Tensor:
    """Follow `Levels.find`."""
    cells = rows.columns([column])
    if column in arrival.spellings:
        return find_texts(levels, arrival.spellings[column], cells)
    found = _find_numbers(levels, cells, arrival.is_single[column])
    return where(abs(cells) <= np.inf, found, NO_VALUE)


def _find_numbers(levels: Levels, column: Tensor, is_single: bool) -> Tensor:
    numbers = np.array(levels.names, dtype=np.float64)
    found = find(_single_levels(numbers) if is_single else numbers, column)
    is_fraction = numbers != np.floor(numbers)
    if not is_fraction.any():
        return found
    # A fraction is known in either type of float.
    rounded = np.where(is_fraction, numbers, np.nan).astype(np.float32)
    return where(found < 0, find(rounded, column.astype(np.float32).astype(np.float64)), found)


def _single_levels(levels: Floats) -> Floats:
    """Return the levels as they arrive in float32, where a level such as 0.1 is another number."""
    with np.errstate(over="ignore"):
        rounded = levels.astype(np.float32).astype(np.float64)
    if len(np.unique(rounded)) == len(rounded):
        return rounded
    warnings.warn(
        "float32 cannot tell the levels of a categorical column apart, so the graph will take "
        "some for others, or for unseen ones. Convert the model with float64 input.",
        UserWarning,
        stacklevel=2,
    )
    return levels

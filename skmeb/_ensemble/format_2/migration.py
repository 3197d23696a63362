"""Turn the stored state of a format 2 `BallEnsemble`, whose records are dicts, into today's."""

from dataclasses import replace
from typing import Any

import numpy as np

from skmeb._ensemble.calibration import Tail
from skmeb._ensemble.encoder import Encoder
from skmeb._ensemble.evidence.distance import Distance
from skmeb._ensemble.evidence.excess import Excess
from skmeb._ensemble.format_2.hashes import MIN_HASH, hash_name
from skmeb._ensemble.format_2.model import Extremes, Format2Model, Rarest
from skmeb._ensemble.imputation import Imputer
from skmeb._ensemble.kinds.base import FIRST_LEVEL, GAP, Kind
from skmeb._ensemble.kinds.categories import Categories
from skmeb._ensemble.kinds.clocks import Clocks
from skmeb._ensemble.kinds.measurements import Measurements
from skmeb._ensemble.kinds.numeric import Ranges
from skmeb._ensemble.learner import Learnt
from skmeb._ensemble.model import Model
from skmeb._ensemble.reservoir import Reservoir
from skmeb._ensemble.spellings import DateSpelling, DurationSpelling
from skmeb._ensemble.spellings.reader import Reader
from skmeb._numerics.arrays import dense
from skmeb._tables.batch import Batch
from skmeb._tables.cells import Cells, as_objects
from skmeb._tables.levels import Levels, level_name
from skmeb._tables.table import Layout
from skmeb._utils.persistence import unpacked
from skmeb._utils.typing import Floats, Indices

_State = dict[str, Any]

_READERS = {"dates": Reader(DateSpelling(), []), "durations": Reader(DurationSpelling(), [])}
#: The ordinary values of a constant span less than this share of their size.
_CONSTANT_WIDTH = 1e-14


def migrated(state: _State) -> _State:
    """Return the state with today's parameters and, if it is fitted, today's records."""
    state = {"column_roles": None, "ordered": False} | state
    if "_model_" not in state:
        return state
    old, reservoir = state["_model_"], state["_reservoir_"]
    columns = old["encoder"]["columns"]
    words = unpacked(old["encoder"]["words"])
    n_columns = state["n_features_in_"]
    numbers = np.arange(n_columns) if words is None else words.others

    types = list(reservoir["schema"]["kinds"])
    categorical = {numbers[each["column"]] for each in columns["categories"]}
    for column in set(range(n_columns)) - categorical:
        if types[column] == "text":  # it spells dates, or else has come since the last refit
            codes = dense(reservoir["rows"][:, [column]])
            types[column] = "dates" if (codes < MIN_HASH).any() else "text"

    names = state.get("feature_names_in_")
    hashed = [column for column, kind in enumerate(types) if kind == "text"]
    layout = Layout(None if names is None else names.tolist(), hashed)
    model = _model(old, _encoder(old, words, numbers, types), numbers)
    rows = _batch(reservoir["rows"], types, reservoir["schema"]["has_category_type"])
    sample = Reservoir(reservoir["seed"], reservoir["n_seen"], rows, reservoir["positions"])
    block = model.encoder.encode(model.encoder.read(rows))
    ranges = np.array([np.fmin.reduce(block.measures), np.fmax.reduce(block.measures)])
    encoder = replace(model.encoder, counts=model.encoder.count(block.codes), ranges=ranges)
    model = replace(model, encoder=encoder)
    # Labels are calibrated on the rows that the model was fitted on.
    first, stop = state["_modelled_"]
    is_modelled = (sample.positions >= first) & (sample.positions < stop)
    weights = model.weights(block)[:, is_modelled]
    learnt = Learnt(sample, model, [first, stop], sample.positions[is_modelled], weights)
    gone = "_model_", "_reservoir_", "_modelled_"
    state = {name: value for name, value in state.items() if name not in gone}
    return state | {"_learnt_": learnt, "_layout_": layout}


def _encoder(old: _State, words: Any, numbers: Indices, types: list[Any]) -> Encoder:
    columns = old["encoder"]["columns"]
    measured, bounded, fills = columns["measured"], columns["bounded"], columns["fills"]
    categories = columns["categories"]

    def numeric(own: Indices) -> list[Any]:
        is_own = np.isin(fills["columns"], own)
        places = np.searchsorted(own, fills["columns"][is_own])
        readers = {k: _READERS[types[k]] for k in numbers[own].tolist() if types[k] in _READERS}
        return [
            numbers[own],
            readers,
            Ranges(places, fills["lows"][is_own], fills["highs"][is_own]),
        ]

    lows, highs = bounded["lows"], bounded["highs"]
    scale = columns["measurements"]["centers"], columns["measurements"]["units"]
    category_numbers = numbers[[each["column"] for each in categories]]
    levels = [
        _levels(each["levels"][:-1], types[number])
        for each, number in zip(categories, category_numbers, strict=True)
    ]
    kinds: list[Kind] = [
        Measurements(*numeric(measured), Ranges.of([]), *scale),  # type: ignore[call-arg]
        Clocks(
            *numeric(bounded["columns"]),
            Ranges(np.arange(len(lows)), lows, highs),
            np.empty((0, 2), np.intp),
        ),  # type: ignore[call-arg]
        Categories(category_numbers, levels, [], [None] * len(levels)),
    ]
    is_constant = ~(highs - lows > _CONSTANT_WIDTH * abs(highs))
    roles = ["number"] * len(measured) + np.where(is_constant, "number", "time").tolist()
    roles += ["category"] * len(categories)
    indicators = [
        (place, GAP if np.isinf(level) else FIRST_LEVEL + np.searchsorted(each["levels"], level))
        for place, each in enumerate(categories, len(measured) + len(lows))
        for level in each["common_levels"]
    ]
    imputer = None
    if (stored := columns["imputer"]) is not None:
        fields = [stored[name] for name in ("means", "deviations", "loadings", "columns", "donors")]
        imputer = Imputer(*fields[:2], [fields[2]], *fields[3:])  # type: ignore[call-arg]
    return Encoder(
        len(types),
        [kind for kind in kinds if len(kind.columns)],
        roles,
        ["as an earlier release read it"] * len(roles),
        words,
        indicators=np.array(indicators, dtype=np.intp).reshape(-1, 2).T,
        ranges=np.empty((2, len(measured))),
        imputer=imputer,
        modes=unpacked(old["modes"]),
    )


def _model(old: _State, encoder: Encoder, numbers: Indices) -> Model:
    columns = old["encoder"]["columns"]
    scales = {name: unpacked(value) for name, value in old["scales"].items()}
    # Format 2 had no unreadable cells, which are now as odd as anything can be.
    never = np.log(len(old["reference"]) + 1)
    strays = dict(zip(columns["bounded"]["columns"], columns["stray_surprisals"], strict=True))
    categories = {each["column"]: each for each in columns["categories"]}
    tables = []
    for column, (kind, own) in zip(
        np.searchsorted(numbers, encoder.columns), encoder.places, strict=True
    ):
        if column in categories:
            *levels, gap = categories[column]["surprisals"]
            tables.append([0, gap, categories[column]["unseen_surprisal"], *levels])
            continue
        gap = columns["gap_surprisals"][column]
        states = [columns["value_surprisals"][column], gap, strays.get(column, never)]
        tables.append(states + [gap] * len(kind.level_names(own)))
    surprisals = np.array([each for table in tables for each in table], dtype=np.float64)
    starts = np.cumsum([0, *map(len, tables)])[:-1]
    tails = [columns["measurements"][name] for name in ("tail_starts", "tail_scales")]
    evidence = [
        Distance(unpacked(old["views"]), scales["views"], scales["balls"], bulk_share=0.0),
        Extremes(tails[0], tails[1], scales["extremeness"]),
        Excess(scales["excess"]),
        Rarest(surprisals, starts, scales["surprisal"], scales["n_gaps"]),
    ]
    return Format2Model(encoder, evidence, Tail.plain(), old["reference"])


def _batch(matrix: Any, types: list[Any], is_categorical: Any) -> Batch:
    cells = {}
    for column, kind in enumerate(types):
        if kind not in ("numbers", None) or is_categorical[column]:
            plain = Batch(matrix, {}).column(column)
            values = _typed(plain.values, kind)
            cells[column] = Cells(values, plain.places, bool(is_categorical[column]))
    if cells:
        matrix = matrix.copy() if isinstance(matrix, np.ndarray) else matrix.tolil()
        matrix[:, list(cells)] = np.nan
    return Batch(matrix if isinstance(matrix, np.ndarray) else matrix.tocsr(), cells)


def _levels(numbers: Floats, kind: str | None) -> Levels:
    names = list(map(level_name, as_objects(_typed(numbers, kind)).tolist()))
    return Levels(names, are_numbers=kind == "numbers")


def _typed(numbers: Floats, kind: str | None) -> Any:
    """Return the values that format 2 stored as these numbers."""
    if kind == "text":
        return np.array(list(map(hash_name, numbers.tolist())), dtype=object)
    if kind not in _READERS:
        return numbers
    is_hash = (numbers >= MIN_HASH) & (kind == "dates")  # a word among spelled dates
    times = np.round(np.where(is_hash, 0, numbers) * 1e6).astype(np.int64)
    times = times.astype("M8[us]" if kind == "dates" else "m8[us]")
    return np.where(is_hash, _typed(numbers, "text"), as_objects(times)) if is_hash.any() else times

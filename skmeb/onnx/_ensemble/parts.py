"""The parts of a table's columns. Dates come as seconds since 1970, and durations as seconds."""

import warnings

import numpy as np

from skmeb._tables.levels import NO_LEVEL, NO_VALUE, Levels
from skmeb._tables.parts import CALENDAR_CYCLE, DAY, NAMES, Part
from skmeb._tables.schema import Schema
from skmeb.onnx._arrays import find, look_up, modulo, search_sorted, with_columns
from skmeb.onnx._ensemble.texts import Arrival, find_texts
from skmeb.onnx._graph import Tensor, concatenate, where

#: The unit of a plain number.
PLAIN_UNIT = "#"


def numbers_of(schema: Schema, rows: Tensor) -> Tensor:
    """Follow `Plain.numbers`."""
    parts = schema.parts[: schema.n_numbers]
    numbers = rows.columns(schema.owners[: len(parts)])
    derived = [k for k, x in enumerate(parts) if x.aspect != "value" or x.start is not None]
    if not derived:
        return numbers
    values = concatenate([_number(schema, parts[k], rows) for k in derived])
    return with_columns(numbers, len(parts), np.array(derived), values)


def places_of(schema: Schema, part: Part, rows: Tensor, arrival: Arrival) -> Tensor:
    """Follow `Part.read`, for levels."""
    if part.levels is not None:
        return find_levels(part.levels, rows, part.column, arrival)
    names = [PLAIN_UNIT] if part.aspect == "unit" else NAMES[part.aspect]
    places = [part.names.index(x) if x in part.names else NO_LEVEL for x in names]
    found = _aspect(schema, part, rows)
    return look_up([*places, NO_VALUE], where(found >= 0, found, -1).astype(np.int64))


def _number(schema: Schema, part: Part, rows: Tensor) -> Tensor:
    found = _aspect(schema, part, rows)
    if part.start is None:
        return found
    return where((found >= 0) & (found < DAY), modulo(found - part.start, DAY) + part.start, found)


def _aspect(schema: Schema, part: Part, rows: Tensor) -> Tensor:
    """Follow `Columns.aspect`. A level is its place in `NAMES`, and a gap is NaN."""
    numbers = rows.columns([part.column])
    if part.aspect == "value":
        return numbers
    if part.aspect == "unit":
        return where(numbers.is_finite(), 0, np.nan)
    if part.aspect == "presence":
        return where(abs(numbers) <= np.inf, 0, 1)
    if part.other >= 0:
        pair = numbers, rows.columns([part.other])
        later, earlier = (where(abs(x) < float(CALENDAR_CYCLE**2), x, np.nan) for x in pair)
        if part.aspect == "distance":
            return later - earlier
        return where(later < earlier, 1, where(later >= earlier, 0, np.nan))
    changes, offsets = schema.readers[part.column].clock.offsets()
    offset = look_up(offsets, search_sorted(np.nextafter(changes, -np.inf), numbers))
    seconds = modulo(numbers + offset, CALENDAR_CYCLE)
    if part.aspect == "hour":
        return modulo(seconds, DAY)
    steps = (seconds / DAY).apply("Floor")
    if part.aspect == "month":
        months = np.arange("1970-02", np.datetime64(CALENDAR_CYCLE, "s"), dtype="M8[M]")
        first_days = months.astype("M8[D]").astype(np.float64)
        steps = search_sorted(first_days - 0.5, steps).astype(np.float64)
    return where(numbers.is_finite(), modulo(steps, len(NAMES[part.aspect])), np.nan)


def find_levels(levels: Levels, rows: Tensor, column: int, arrival: Arrival) -> Tensor:
    """Follow `Levels.find`."""
    cells = rows.columns([column])
    if column in arrival.spellings:
        return find_texts(levels, arrival.spellings[column], cells)
    found = _find_numbers(levels, cells, arrival.is_single[column])
    return where(abs(cells) <= np.inf, found, NO_VALUE)


def _find_numbers(levels: Levels, column: Tensor, is_single: bool) -> Tensor:
    numbers = np.array(levels.names, dtype=np.float64)
    with np.errstate(over="ignore"):
        rounded = numbers.astype(np.float32)
    are_merged = is_single and len(np.unique(rounded)) < len(rounded)
    if are_merged:
        warnings.warn(
            "float32 cannot tell the levels of a categorical column apart, so the graph will take "
            "some for others, or for unseen ones. Convert the model with float64 input.",
            UserWarning,
            stacklevel=2,
        )
    found = find(rounded if is_single and not are_merged else numbers, column)
    # A fraction, such as 0.1, is known in either type of float.
    fractions = np.where(numbers != np.floor(numbers), rounded, np.nan)
    return where(found < 0, find(fractions, column.astype(np.float32).astype(np.float64)), found)

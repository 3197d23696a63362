"""Read an argument that has one value for each row, such as labels or groups."""

from itertools import zip_longest
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from skmeb._inputs import on_host
from skmeb._tables.cells import Cells, as_objects, factorized, objects
from skmeb._tables.containers import read_array, read_list, read_series
from skmeb._tables.levels import level_name
from skmeb._utils.frames import as_frame, is_frame


def read_beside(name: str, values: Any) -> Cells:
    """Return one cell for each row. A tuple, or a row of several columns, becomes one text."""
    columns = [Cells.of(each).compacted() for each in _columns(name, on_host(values))]
    if len(columns) == 1:
        return columns[0]
    names = [objects(list(map(level_name, as_objects(each.values)))) for each in columns]
    parts = [each.by_row(own, None) for each, own in zip(columns, names, strict=True)]
    distinct, places = factorized(list(zip(*parts, strict=True)))
    places[np.all([each.places < 0 for each in columns], axis=0)] = -1
    return Cells(objects(list(map(ascii, distinct))), places).compacted()


def _columns(name: str, values: Any) -> list[Any]:
    if is_frame(values) and values.shape[1]:
        frame: Any = as_frame(values)
        return list(map(read_series, frame.iter_columns()))
    series = nw.from_native(values, series_only=True, pass_through=True)
    if isinstance(series, nw.Series):
        if series.dtype == nw.Struct:
            values = [tuple((each or {}).values()) for each in series.to_list()]
        elif series.dtype == nw.Object or series.dtype.is_nested():
            values = series.to_list()
        else:
            return [read_series(series)]
    if not isinstance(values, list | tuple):
        array = np.asanyarray(values)
        if array.ndim not in (1, 2) or 0 in array.shape[1:]:
            raise ValueError(f"{name} has shape {array.shape}. Pass one value for each row of X.")
        if array.ndim == 2 or not (array.dtype == object or array.dtype.names):
            return list(map(read_array, np.atleast_2d(array.T)))
        values = array.tolist()
    if not {tuple, list, np.ndarray} & {base for x in set(map(type, values)) for base in x.__mro__}:
        return [read_list(list(values))]
    rows = (x if isinstance(x, tuple | list | np.ndarray) and len(x) else (x,) for x in values)
    return [read_list(list(column)) for column in zip_longest(*rows)]

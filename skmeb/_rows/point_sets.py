"""Many sets of points: a list of arrays or geometries, one stacked array, or rows with offsets.

Arrays that the core can read are not looked at here, since that would take longer than their
balls. Every error names its set.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skmeb._core.small_balls import ListedSets, PackedSets, Sets
from skmeb._rows.device import is_on_device, to_host
from skmeb._rows.entries import first_not_finite
from skmeb._rows.geometries import (
    holds_geometry,
    is_geometry,
    is_object_vector,
    members,
    outline,
    vertices,
)
from skmeb._utils.typing import Indices

_FORMS = "a list of (n, d) arrays, one (k, n, d) array, or an (n, d) array of rows with offsets"


class PointSets(NamedTuple):
    """The sets as the core reads them, a function from an index to its matrix, and their number."""

    compiled: Sets
    matrix: Callable[[int], NDArray[Any]]
    n_sets: int

    def check_finite(self, index: int) -> None:
        """Raise if a set holds NaN or infinity."""
        if (entry := first_not_finite(self.matrix(index))) is not None:
            raise ValueError(
                f"Set {index} contains {entry.kind} in column {entry.column}, first in its row "
                f"{entry.row}. Drop those rows, or fill them in."
            )


def read_sets(sets: Any, offsets: Any) -> PointSets:
    """Check the form of the input. NumPy's integers, float32 and float64 are not copied."""
    if offsets is not None:
        return _with_offsets(sets, offsets)
    return _stacked(sets) if (each_set := _each_set(sets)) is None else _listed(each_set)


def read_outlines(sets: Any, offsets: Any) -> tuple[PointSets, dict[int, Indices]]:
    """Return sets of longitudes and latitudes, and the edges of those that are geometries."""
    if offsets is not None or (each_set := _each_set(sets)) is None:
        return read_sets(sets, offsets), {}
    arrays, edges = list(each_set), {}
    for index, each in enumerate(each_set):
        if holds_geometry(each):
            arrays[index], edges[index] = outline(each, f"Set {index}")
    return _listed(tuple(arrays)), edges


def _each_set(sets: Any) -> tuple[Any, ...] | None:
    """Return the sets one by one, or None if they are one array."""
    if is_geometry(sets):
        if (geometries := members(sets)) is None:
            raise ValueError(
                "sets is a single geometry. Put it in a list, or use minimum_enclosing_ball."
            )
        return tuple(geometries)
    if hasattr(sets, "shape") and not is_object_vector(sets):
        return None
    if isinstance(sets, str | bytes | Mapping) or not isinstance(sets, Iterable):
        raise TypeError(f"sets must be {_FORMS}; got {type(sets).__name__}.")
    return tuple(sets)


def _listed(arrays: tuple[Any, ...]) -> PointSets:
    d = _matrix(arrays[0], 0).shape[1] if arrays else 0

    def matrix(index: int) -> NDArray[Any]:
        points = _matrix(arrays[index], index)
        if points.shape[1] != d:
            raise ValueError(
                f"Set {index} has {points.shape[1]} columns and set 0 has {d}. "
                "Pass sets of one dimension in each call."
            )
        return points

    return PointSets(ListedSets(arrays, d, matrix), matrix, len(arrays))


def _stacked(sets: Any) -> PointSets:
    if len(sets.shape) not in (3, 4):
        raise ValueError(
            f"sets has shape {sets.shape}. Pass {_FORMS}. For one set, use minimum_enclosing_ball."
        )
    if np.ma.is_masked(sets):
        return _listed(tuple(sets))  # which names the set
    stack = _numbers(sets, "sets")
    if len(stack):
        _matrix(stack[0], 0)
    stack = stack.reshape(*stack.shape[:2], stack.shape[-1])
    return PointSets(PackedSets(stack), stack.__getitem__, len(stack))


def _with_offsets(sets: Any, offsets: Any) -> PointSets:
    rows = without_middle_axis(_numbers(sets, "sets"))
    if rows.ndim != 2 or not rows.shape[1]:
        raise ValueError(
            f"With offsets, sets must be one (n, d) array of all rows; got shape {rows.shape}."
        )
    bounds = _checked_offsets(offsets, len(rows))
    return PointSets(
        PackedSets(rows, bounds), partial(_rows_between, rows, bounds), len(bounds) - 1
    )


def _rows_between(rows: NDArray[Any], bounds: Indices, index: int) -> NDArray[Any]:
    return rows[bounds[index] : bounds[index + 1]]


def _checked_offsets(offsets: Any, n_rows: int) -> Indices:
    bounds = np.asarray(to_host(offsets) if is_on_device(offsets) else offsets)
    rule = f"Set i is rows offsets[i] to offsets[i + 1], and offsets rises from 0 to {n_rows}."
    if bounds.ndim != 1 or not bounds.size or bounds.dtype.kind not in "iu":
        raise ValueError(
            f"offsets must be a vector of integers; got {bounds.dtype} of shape {bounds.shape}. "
            + rule
        )
    if bounds[0] != 0:
        raise ValueError(f"Set 0 starts at row {bounds[0]}. {rule}")
    for index in np.flatnonzero((bounds[1:] <= bounds[:-1]) | (bounds[1:] > n_rows))[:1]:
        start, stop = bounds[index : index + 2]
        fault = "is empty" if start == stop else f"runs from row {start} to row {stop}"
        raise ValueError(f"Set {index} {fault}. {rule}")
    if bounds[-1] != n_rows:
        last = f"Set {len(bounds) - 2}, the last," if len(bounds) > 1 else "offsets"
        raise ValueError(f"{last} ends at row {bounds[-1]}. {rule}")
    return bounds.astype(np.intp)


def _matrix(values: Any, index: int) -> NDArray[Any]:
    """Return one set as an (n, d) array that the core can read."""
    if values is None or holds_geometry(values):
        values = vertices(values, f"Set {index}")
    points = _numbers(values, f"Set {index}")
    if not points.size:
        raise ValueError(f"Set {index} is empty, with shape {points.shape}. Leave it out.")
    points = without_middle_axis(points)
    if points.ndim != 2:
        raise ValueError(
            f"Set {index} has shape {points.shape}. Pass it as (n, d) or (n, 1, d), "
            "with one point a row."
        )
    return points


def without_middle_axis(points: NDArray[Any]) -> NDArray[Any]:
    """View an (n, 1, d) contour as (n, d). Return any other array as it is."""
    return points[:, 0] if points.ndim == 3 and points.shape[1] == 1 else points


def _numbers(values: Any, name: str) -> NDArray[Any]:
    """Return integers, float32 or float64 in the machine's byte order, with no digit lost."""
    if is_on_device(values):  # the core reads each set several times, on the host
        values = to_host(values)
    if sparse.issparse(values):
        raise TypeError(f"{name} is sparse. Pass its toarray(), or use minimum_enclosing_ball.")
    if np.ma.is_masked(values):
        raise ValueError(f"{name} contains masked entries. Drop those rows, or fill them in.")
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = np.array(array.tolist())
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths. Pass one point a row.") from error
    if array.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} has entries of type {array.dtype}. Convert them to integers or floats."
        )
    if array.dtype.char in "?e":  # bool and float16
        return array.astype(np.float32)
    if array.dtype.char == "g":  # long double
        with np.errstate(over="ignore"):
            rounded = array.astype(np.float64)
        if not np.array_equal(rounded, array, equal_nan=True):
            raise ValueError(f"{name} has more digits than float64. Convert it to float64.")
        return rounded
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))

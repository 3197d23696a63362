"""Labels and weights as NumPy arrays, with no entry that is masked or missing."""

from numbers import Number
from typing import Any

import numpy as np

from skmeb._rows.entries import not_finite_kind


def plain(values: Any) -> Any:
    """Return a series or an array as NumPy's: nullable numbers as numbers, and gaps as objects."""
    if np.ma.is_masked(values):
        return np.array(values.tolist(), dtype=object)  # masked entries become None
    values = np.asarray(values)
    if values.dtype == object and values.size and isinstance(values.flat[0], Number | np.bool_):
        numbers = np.array(values.tolist())
        return numbers if numbers.dtype.kind in "biuf" else values
    return values


def first_gap(values: Any) -> tuple[int, str] | None:
    """Return the first row of a `plain` column that has no usable value, and what it has."""
    values = values.ravel()
    if values.dtype.kind == "f":
        for row in np.flatnonzero(~np.isfinite(values))[:1].tolist():
            return row, not_finite_kind(values[row])
    if values.dtype.kind in "mM":
        for row in np.flatnonzero(np.isnat(values))[:1].tolist():
            return row, "NaT"
    if values.dtype == object:
        for row, value in enumerate(values):
            if value is None or type(value).__name__ == "NAType" or value != value:
                return row, "NaN or a missing or masked value"
    return None


def gap_error(name: str, row: int, kind: str) -> ValueError:
    """Return the error for what `first_gap` has found."""
    return ValueError(
        f"Input {name} contains {kind}, first in row {row}. Drop those rows, or fill them in."
    )


def check_complete(name: str, values: Any) -> None:
    """Raise if a column in memory has a gap."""
    if (gap := first_gap(plain(values))) is not None:
        raise gap_error(name, *gap)


def unmasked(name: str, values: Any) -> Any:
    """Return `values`. Raise if some are masked, since a conversion would drop the mask."""
    if np.ma.isMaskedArray(values):
        check_complete(name, values)
    return values

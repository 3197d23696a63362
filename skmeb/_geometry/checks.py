"""Validation whose messages name the first offending shape."""

from typing import Any

import numpy as np
from scipy import sparse

from skmeb._utils.typing import Floats


def refuse(bad: Any, kind: str, reason: str) -> None:
    """Raise for the first shape that has a true entry in its part of `bad`."""
    if bad.any():
        first = np.unravel_index(np.argmax(bad), bad.shape)[0]
        raise ValueError(f"{kind}: shape {first} {reason}.")


def as_floats(values: Any, kind: str, name: str, *, single: bool = False) -> Floats:
    """Return `values` as float64, with no copy if they are; `single` lets float32 stay too."""
    if sparse.issparse(values):
        raise ValueError(f"{kind}: {name} must be dense. Call .toarray() on it.")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return array if single and array.dtype == np.float32 else np.asarray(array, float)
    except (TypeError, ValueError) as error:
        _refuse_ragged(values, kind, name)
        raise ValueError(f"{kind}: {name} must be an array of real numbers ({error}).") from error
    raise ValueError(f"{kind}: {name} must hold real numbers, not {array.dtype}.")


def _refuse_ragged(values: Any, kind: str, name: str) -> None:
    if isinstance(values, list | tuple):
        lengths = np.array([len(row) if hasattr(row, "__len__") else 1 for row in values])
        refuse(lengths != lengths[0], kind, f"has another dimension than shape 0 in {name}")


def check_finite(array: Floats, kind: str, name: str) -> None:
    """Refuse NaN and infinity. Good data cost one pass and no temporary."""
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        total = np.vdot(array, array) if array.flags.c_contiguous else array.sum()
    if not np.isfinite(total):
        refuse(~np.isfinite(array), kind, f"has NaN or infinity in {name}; drop or repair it")


def check_table(shape: tuple[int, ...], kind: str, name: str) -> None:
    """Refuse anything but a 2-D array with a row and a column."""
    if len(shape) != 2 or 0 in shape:
        raise ValueError(
            f"{kind}: {name} must have shape (n_shapes, n_features), both at least 1; got {shape}."
        )


def as_rows(values: Any, kind: str, name: str, *, single: bool = False) -> Floats:
    """Return a finite array with one row for each shape."""
    array = as_floats(values, kind, name, single=single)
    check_table(array.shape, kind, name)
    check_finite(array, kind, name)
    return array


def as_each(
    values: Any, shape: tuple[int, ...], kind: str, name: str, *, single: bool = False
) -> Floats:
    """Return a finite array of `shape`, from one entry for each shape or one for them all."""
    array = as_floats(values, kind, name, single=single)
    if array.shape == shape[1:]:
        array = np.broadcast_to(array, shape)
    if array.shape != shape:
        raise ValueError(
            f"{kind}: {name} must have shape {shape}, or {shape[1:]} to serve every shape; "
            f"got {array.shape}. Shapes must agree in number and dimension."
        )
    check_finite(array, kind, name)
    return array

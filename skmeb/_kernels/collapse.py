"""Detect a kernel that is nearly constant or nearly the identity, and find the columns at fault.

It is judged on a sample that does not depend on the order of the rows.

A normalised kernel is nearly constant if 1 − k is below `_ROUNDED_AWAY` for half of the pairs of
different rows. A distance kernel with a rule for gamma also is if 1 − k is below `_FLAT` for three
quarters of them. It is nearly the identity if most rows are `_ISOLATED`, a test that "poly" and
"cosine" skip.
"""

from typing import Any

import numpy as np

from skmeb._kernels.distinct import DistinctRows
from skmeb._kernels.kernel import Kernel
from skmeb._kernels.selection import CHUNK_WORDS, Selection
from skmeb._numerics.arrays import dense, slices
from skmeb._numerics.far import OVERBEARING
from skmeb._utils.typing import Floats, Indices, Matrix

#: Below this dissimilarity, rounding leaves too few digits to solve to the default `tol`.
_ROUNDED_AWAY = 1e-8
#: Below this one a distance kernel acts as a linear one, which no rule for gamma intends.
_FLAT = 1e-3
#: A row is isolated if its normalised kernel value with every other row is below this.
_ISOLATED = 1e-4
#: Fewer different rows than this may well all be far apart.
_MIN_ISOLATED = 10
#: Pairs of rows in the sample, enough to place a quartile.
_JUDGED_PAIRS = 64
#: The most columns that a warning lists.
_MAX_NAMED = 3

_CONSTANT = "The kernel has collapsed to nearly all ones, so it cannot tell typical rows apart. "
_IDENTITY = "The kernel has collapsed to nearly the identity, so no row is near any other. "


def describe_collapse(
    kernel: Kernel, gamma: str | float | None, X: Matrix, weights: Floats | None, names: Any
) -> str | None:
    """Return the warning for a kernel that has collapsed on the typical rows, or None.

    `gamma` is the parameter as the user gave it, and `names` those of the columns, or None.
    """
    if gamma is None and kernel.is_radial:  # the default follows the rows' distances
        return None
    flat = _FLAT if kernel.is_radial and isinstance(gamma, str) else _ROUNDED_AWAY
    rows = DistinctRows.of(X, weights)
    remedy = _remedy(kernel, gamma)
    if len(rows) < 2:
        # Equal rows of features are the data's own, but those of a kernel matrix hide the data.
        return _CONSTANT + remedy if kernel.is_precomputed and X.shape[0] > 1 else None
    pairs = rows.draw_pairs(_JUDGED_PAIRS)
    if _is_constant(kernel, X, pairs, flat):
        return _CONSTANT + _cause_of_constant(kernel, gamma, X, rows, pairs, names) + remedy
    if _is_identity(kernel, X, rows, np.unique(pairs[0])):
        return _IDENTITY + _cause_of_identity(kernel, X, pairs, names) + remedy
    return None


def _is_constant(kernel: Kernel, X: Matrix, pairs: tuple[Indices, Indices], flat: float) -> bool:
    first, second = (Selection(X, numbers) for numbers in pairs)
    # This is ‖φ(x) − φ(y)‖² / (‖φ(x)‖² + ‖φ(y)‖²), which is 1 − k(x, y) for a distance kernel.
    sizes = kernel.diagonal_of(first) / 2 + kernel.diagonal_of(second) / 2
    with np.errstate(all="ignore"):
        dissimilarities = abs(1 - kernel.block(first, second).diagonal() / sizes)
    # Most pairs may lie within one tight cluster, and the kernel still tell the clusters apart.
    median, upper_quartile = np.quantile(dissimilarities, [0.5, 0.75])
    return bool(median < _ROUNDED_AWAY or upper_quartile < flat)


def _is_identity(kernel: Kernel, X: Matrix, rows: DistinctRows, probes: Indices) -> bool:
    # Orthogonal rows are ordinary under a kernel of products, which has no bandwidth to mend.
    if len(rows) < _MIN_ISOLATED or kernel.function in ("poly", "cosine"):
        return False
    columns = Selection(X, probes)
    nearest, least = np.zeros(len(probes)), _ISOLATED * kernel.diagonal_of(columns)
    for span in slices(len(rows), CHUNK_WORDS // len(probes)):
        others = Selection(X, rows.numbers[span])
        values = abs(kernel.block(others, columns))
        values[rows.numbers[span, None] == probes] = 0
        nearest = np.maximum(nearest, values.max(axis=0))
        if np.mean(nearest < least) <= 0.5:
            return False
    return True


def _cause_of_constant(
    kernel: Kernel,
    gamma: str | float | None,
    X: Matrix,
    rows: DistinctRows,
    pairs: tuple[Indices, Indices],
    names: Any,
) -> str:
    if kernel.is_precomputed:
        return ""
    too_small = f"gamma={kernel.gamma:.3g} is too small for the distances between the rows. "
    if kernel.is_radial and gamma != "scale":
        return too_small
    low, high = _column_ranges(Selection(X, rows.numbers))
    # "scale" ignores an offset that all columns share, and a kernel of products does not.
    row = _flat(Selection(X, pairs[0]).take(slice(_JUDGED_PAIRS // 2, _JUDGED_PAIRS // 2 + 1)))
    origin = row[np.argmin(abs(row))] if kernel.is_radial else 0.0
    extremes = np.where(abs(low - origin) > abs(high - origin), low, high)
    extents = abs(extremes - origin)
    typical = np.median(_flat(_gaps(X, pairs).max(axis=1)))
    furthest = np.argsort(-extents, kind="stable")[:_MAX_NAMED]
    at_fault = furthest[extents[furthest] > min(OVERBEARING * typical, extents.max() / 2)]
    if not kernel.is_radial and extents.max() <= OVERBEARING * typical:
        return too_small if kernel.function == "poly" and kernel.degree else ""
    listed = ", ".join(f"{_label(at, names)} reaches {extremes[at]:.3g}" for at in at_fault)
    return f"Typical rows differ by about {typical:.3g}, while {listed}. "


def _cause_of_identity(
    kernel: Kernel, X: Matrix, pairs: tuple[Indices, Indices], names: Any
) -> str:
    if kernel.is_precomputed:
        return ""
    gaps = _gaps(X, pairs)
    # The column that is widest in most pairs, so that one wild value does not decide.
    widest = int(np.bincount(_flat(gaps.argmax(axis=1)).astype(np.intp)).argmax())
    typical = np.median(_flat(gaps[:, [widest]]))
    finding = f"differ most in {_label(widest, names)}, by about {typical:.3g}. "
    if callable(kernel.function):
        return f"Typical rows {finding}"
    return f"gamma={kernel.gamma:.3g} is too large for rows that {finding}"


def _remedy(kernel: Kernel, gamma: str | float | None) -> str:
    if kernel.is_precomputed or callable(kernel.function):
        return (
            "Standardise the columns and mend wild values before computing the kernel, or take "
            "its bandwidth from the median distance between rows."
        )
    if kernel.function == "cosine" or gamma in (None, "median"):
        return "Standardise the columns, and mend wild values."
    if kernel.function == "poly":
        return "Standardise the columns; against wild values, leave gamma=None."
    return "Leave gamma=None, or standardise the columns and mend wild values."


def _gaps(X: Matrix, pairs: tuple[Indices, Indices]) -> Matrix:
    first, second = (Selection(X, numbers).take(slice(None)) for numbers in pairs)
    return abs(first - second)


def _column_ranges(rows: Selection) -> tuple[Floats, Floats]:
    low, high = np.full((2, rows.X.shape[1]), [[np.inf], [-np.inf]])
    for part in map(rows.take, rows.spans(CHUNK_WORDS)):
        low = np.minimum(low, _flat(part.min(axis=0)))
        high = np.maximum(high, _flat(part.max(axis=0)))
    return low, high


def _flat(values: Matrix) -> Floats:
    return np.asarray(dense(values)).ravel()


def _label(column: int, names: Any) -> str:
    return f"column {column}" if names is None else f"column {str(names[column])!r}"

"""The C-SVM on rows: minimise ‖w‖² / 2 + Σ cᵢ (1 − yᵢ (w·xᵢ + b))₊ᵖ, for p = 1 or 2.

Any plane proves an upper bound. Any a ≥ 0 with Σ yᵢaᵢ = 0 proves the lower bound
Σ aᵢ − ‖Σ yᵢaᵢxᵢ‖² / 2, less Σ aᵢ² / 4cᵢ for p = 2. For p = 1 it needs a ≤ c instead.

Rounding is allowed for by the rows' lengths, which is free. Where that would hold the gap open, as
beside a column of large numbers, another pass allows for it entry by entry.
"""

import math
from collections.abc import Iterator
from functools import partial
from operator import add

import numpy as np
from scipy import sparse

from skmeb._numerics.arrays import dense, slices
from skmeb._numerics.norms import norm
from skmeb._problems.base import OnRows
from skmeb._problems.hinge import Plane
from skmeb._rows.base import Rows
from skmeb._utils.typing import EPS, Floats, Matrix

#: The relative error of a sum of products, by which each bound is moved outwards.
_ROUNDING = 8 * EPS
#: An allowance for rounding is negligible below this share of the bound, or this one of the gap.
_BOUND_SHARE = 1e-9
_GAP_SHARE = 1e-2
#: The relative width of bracket that the final sums can cause.
_RESOLUTION = 1e-13
#: A row within this multiple of its rounding error from the margin's edge is on it.
_EDGE_ERRORS = 8
#: The sample whose median is the origin, so that an offset costs no digits.
_ORIGIN_ROWS = 31
#: The entries of the rows that are copied at a time.
CHUNK_ENTRIES = 1 << 17


class SoftMargin(OnRows):
    """The problem, for `costs` that are signed by class. A row of cost 0 is absent.

    Attributes
    ----------
    plane : Plane
        The best so far, with its level at `origin`.
    lengths : ndarray
        Each row's distance from `origin`.
    """

    description = "the soft margin"
    exact_tol = 1e-6
    power = 1

    def __init__(self, rows: Rows, costs: Floats, origin: Floats) -> None:
        super().__init__()
        self.rows = rows
        self.signs = np.sign(costs)
        self.costs = abs(costs)
        self.origin = origin
        self.plane = Plane(np.zeros(rows.shape[1]), 0.0)
        self.lengths = np.asarray(rows.distances(origin))  # this pass also reports NaN

    def resolution(self) -> float:
        return _RESOLUTION * self.lower

    def margins(self, plane: Plane) -> Floats:
        """Return yᵢ (w·xᵢ + b), in one pass."""
        return self.signs * (np.asarray(self.rows.dot(plane.coef, self.origin)) + plane.level)

    def combined(self, duals: Floats) -> Floats:
        """Return Σ yᵢaᵢxᵢ, in one pass."""
        return self.rows.combine(self.signs * duals, self.origin)

    def update_bounds_from_plane(self, plane: Plane) -> Floats:
        """Take the objective of a plane, and return its margins."""
        margins = self.margins(plane)
        length = norm(plane.coef)

        def objective(errors: Floats | float, stretch: float = 1.0) -> float:
            shortfalls = np.maximum(1 - stretch * (margins - errors), 0)
            loss = float(self.costs @ shortfalls**self.power)
            return (stretch**2 * length * length / 2 + loss) * (1 + _ROUNDING)

        errors = _ROUNDING * (self.lengths * length + (abs(plane.level) + 1))
        least, upper, stretch = objective(0.0), objective(errors), 1.0
        if least < self.upper and _matters(upper - least, self.lower, least):
            sizes = self.rows.reduce(partial(_row_sizes, self.origin, abs(plane.coef)), np.append)
            errors = _ROUNDING * (sizes + (abs(plane.level) + 1))
            stretches = 1.0, clearing_stretch(margins, errors)
            upper, stretch = min((objective(errors, each), each) for each in stretches)
        if upper < self.upper:
            self.upper, self.plane = upper, Plane(stretch * plane.coef, stretch * plane.level)
        return margins

    def update_bounds_from_duals(self, duals: Floats) -> None:
        """Take the bound of non-negative duals. Those of the heavier class are scaled down."""
        duals = np.minimum(duals, self.costs) if self.power == 1 else duals * (self.costs > 0)
        is_positive = self.signs > 0
        totals = float(duals @ is_positive), float(duals @ ~is_positive)
        if not min(totals) > 0:
            return
        duals = duals * np.where(is_positive, *(min(totals) / total for total in totals))
        value = 2 * min(totals) * (1 - _ROUNDING * (2 + abs(self.plane.level)))
        if self.power == 2:
            value -= float(duals @ (duals / np.where(self.costs > 0, self.costs, math.inf))) / 4
        sums = abs(self.combined(duals))
        length, error = norm(sums), _ROUNDING * float(duals @ self.lengths)
        penalty = (length + error) * (length + error) / 2
        clear = norm(sums * (sums > error))
        most = value - clear * clear / 2
        if most > self.lower and _matters(penalty - clear * clear / 2, most, self.upper):
            penalty = self._penalty_by_column(duals, sums)
        if value - penalty > self.lower or not len(self.support):
            self.lower = max(value - penalty, self.lower)
            self._keep_support(np.arange(len(duals)), duals)

    def _penalty_by_column(self, duals: Floats, sums: Floats) -> float:
        """Return ‖Σ yᵢaᵢxᵢ‖² / 2, given its entries' magnitudes, with each one's own rounding.

        A sum within its rounding is 0 for rows moved by that rounding. Its square may dwarf the
        objective, so it is charged only what it is worth to the best plane.
        """
        errors = _ROUNDING * self.rows.reduce(partial(_column_sizes, self.origin), add, duals)
        largest = sums + errors
        slopes = np.where(
            sums <= errors, np.minimum(abs(self.plane.coef), largest / 2), largest / 2
        )
        with np.errstate(over="ignore"):
            return float(largest @ slopes)


class SquaredSoftMargin(SoftMargin):
    """The same with the squared loss."""

    description = "the soft margin with the squared loss"
    power = 2


def origin_of(rows: Rows) -> Floats:
    """Return a point amid the rows, which is 0 in a sparse column that has zeros."""
    points = rows.sample(_ORIGIN_ROWS).points
    origin = np.zeros(rows.shape[1])
    columns = np.arange(len(origin))
    if sparse.issparse(points):
        columns = np.flatnonzero(np.bincount(points.indices) == points.shape[0])
        points = dense(points[:, columns])
    origin[columns] = np.sort(points, axis=0)[len(points) // 2]
    return np.where(np.isfinite(origin), origin, 0.0)


def clearing_stretch(margins: Floats, errors: Floats) -> float:
    """Return the factor on a decision function that lifts the rows on the edge clear of rounding.

    Their loss is all rounding, which a large C would magnify.
    """
    is_on_edge = (abs(1 - margins) <= _EDGE_ERRORS * errors) & (margins > 2 * errors)
    return (1 + _ROUNDING) / float((margins - errors)[is_on_edge].min(initial=1))


def centred(points: Matrix, origin: Floats) -> Matrix:
    """Return the rows less the origin. Sparse rows stay so where the origin is 0."""
    if not sparse.issparse(points):
        return points - origin
    ones = sparse.csr_array(np.ones((points.shape[0], 1)))
    return points - ones @ sparse.csr_array(origin[None])


def _matters(allowance: float, lower: float, upper: float) -> bool:
    return allowance > max(_BOUND_SHARE * lower, _GAP_SHARE * (upper - lower))


def _magnitudes(block: Rows, origin: Floats) -> Iterator[tuple[slice, Matrix]]:
    """Yield stretches of rows as |x − origin|."""
    for span in slices(block.shape[0], CHUNK_ENTRIES // block.row_entries):
        yield span, abs(centred(block.take(np.arange(span.start, span.stop)), origin))


def _row_sizes(origin: Floats, factors: Floats, block: Rows, side: None, first: int) -> Floats:
    return np.concatenate([[], *(sizes @ factors for _, sizes in _magnitudes(block, origin))])


def _column_sizes(origin: Floats, block: Rows, duals: Floats, first: int) -> Floats:
    return sum((duals[span] @ sizes for span, sizes in _magnitudes(block, origin)), 0 * origin)

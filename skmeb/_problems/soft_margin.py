"""The C-SVM on rows: minimise ‖w‖² / 2 + Σ cᵢ (1 − yᵢ (w·xᵢ + b))₊ᵖ, for p = 1 or 2.

Any plane proves an upper bound. Any a ≥ 0 with Σ yᵢaᵢ = 0 proves the lower bound
Σ aᵢ − ‖Σ yᵢaᵢxᵢ‖² / 2, less Σ aᵢ² / 4cᵢ for p = 2. For p = 1 it needs a ≤ c instead.
"""

import math

import numpy as np

from skmeb._numerics.norms import norm
from skmeb._problems.base import OnRows
from skmeb._problems.hinge import Plane
from skmeb._rows.base import Rows
from skmeb._utils.typing import EPS, Floats

#: The relative error of a sum of products, by which each bound is moved outwards.
_ROUNDING = 8 * EPS
#: Rows are measured from the median of a sample of so many, so that an offset costs no digits.
_ORIGIN_ROWS = 31


class SoftMargin(OnRows):
    """The problem, for `costs` that are signed by class. A row of cost 0 is absent.

    Attributes
    ----------
    plane : Plane
        The best so far, with its level at `origin`.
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
        self._lengths = np.asarray(rows.distances(origin))  # this pass also reports NaN
        self._errors = [0.0, 0.0]

    def resolution(self) -> float:
        return 4 * sum(self._errors)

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
        shortfalls = 1 - margins
        errors = _ROUNDING * (self._lengths * length + abs(plane.level) + 1)
        exact, worst = (
            length**2 / 2 + float(self.costs @ np.maximum(each, 0) ** self.power)
            for each in (shortfalls, shortfalls + errors)
        )
        if (upper := worst * (1 + _ROUNDING)) < self.upper:
            self.upper, self.plane, self._errors[1] = upper, plane, upper - exact
        return margins

    def update_bounds_from_duals(self, duals: Floats) -> None:
        """Take the bound of non-negative duals. Those of the heavier class are scaled down."""
        duals = np.minimum(duals, self.costs) if self.power == 1 else duals * (self.costs > 0)
        is_positive = self.signs > 0
        totals = float(duals @ is_positive), float(duals @ ~is_positive)
        if not min(totals) > 0:
            return
        duals = duals * np.where(is_positive, *(min(totals) / total for total in totals))
        length = norm(self.combined(duals))
        slack = _ROUNDING * float(duals @ self._lengths)
        value = 2 * min(totals) - length**2 / 2
        if self.power == 2:
            value -= float(duals @ (duals / np.where(self.costs > 0, self.costs, math.inf))) / 4
        error = slack * (length + slack / 2) + _ROUNDING * 2 * min(totals) * (
            2 + abs(self.plane.level)
        )
        if value - error > self.lower or not len(self.support):
            self.lower, self._errors[0] = max(value - error, self.lower), error
            self._keep_support(np.arange(len(duals)), duals)


class SquaredSoftMargin(SoftMargin):
    """The same with the squared loss."""

    description = "the soft margin with the squared loss"
    power = 2


def origin_of(rows: Rows) -> Floats:
    """Return a point amid the rows, which is 0 in a column that mostly is."""
    points = rows.sample(_ORIGIN_ROWS).points
    if not isinstance(points, np.ndarray):
        return np.zeros(rows.shape[1])
    return np.nan_to_num(np.sort(points, axis=0)[len(points) // 2], posinf=0, neginf=0)

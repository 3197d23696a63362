"""The C-SVM of Cortes and Vapnik (1995) with a kernel, at a given C."""

import copy
import math
from typing import Any, Self

import numpy as np

from skmeb._kernels import Kernel
from skmeb._kernels.expansion import Expansion
from skmeb._kernels.program import Program
from skmeb._numerics.capped_simplex import cheapest_vertex
from skmeb._problems.kernel.base import FEASIBLE, SUM_ROUNDING, KernelProblem
from skmeb._problems.soft_margin import clearing_stretch
from skmeb._utils.typing import Floats, Indices, Matrix

#: A later point replaces the best only if its bound is worse by less than this share.
_MAX_ROUNDING = 1e-6
#: Mean losses this close differ by rounding alone.
_SAME_LOSS = 1e-14
#: A C-SVM is constant if it saves less than this share of the constant's loss: twice its `tol`.
_MIN_GAIN = 2e-4


def is_constant(lower: Any, positive_cost: Any, negative_cost: Any) -> Any:
    """Tell whether a lower bound proves a loss no less than that of the costlier class's label."""
    return lower >= (1 - _MIN_GAIN) * 2 * np.minimum(positive_cost, negative_cost)


class KernelSoftMargin(KernelProblem):
    """Minimise ‖f‖² / 2 + Σ cᵢ (1 − yᵢ f(xᵢ))₊.

    With f = Σ aᵢ k(xᵢ, ·) + b, any a and b prove an upper bound. If Σ aᵢ = 0 and 0 ≤ yᵢaᵢ ≤ cᵢ,
    then Σ yᵢaᵢ − a·Ka / 2 is a lower bound.

    Parameters
    ----------
    kernel : Kernel
    X : matrix
    costs : ndarray
        The costs c, signed by class. A row of cost 0 is absent.

    Attributes
    ----------
    signs, shares : ndarray
        The class of each variable, and its share of the total cost.
    penalty : float
        The total cost.
    remote : ndarray of int
        The variables of remote rows, provided that both classes have others.
    """

    description = "the soft margin with the plain hinge loss"
    exact_tol = 1e-4
    _least_upper: float

    def __init__(self, kernel: Kernel, X: Matrix, costs: Floats) -> None:
        super().__init__(kernel, X, np.flatnonzero(costs))
        self.signs = np.sign(costs[self.rows])
        total = float(abs(costs).sum())
        self.shares = abs(costs[self.rows]) / total
        remote = self.gram.remote_rows()
        self.remote = (
            remote if len(remote) and np.ptp(np.delete(self.signs, remote)) else remote[:0]
        )
        self._pose(total)

    def is_zero(self) -> bool:
        """Tell that the optimum is not 0: that would take f = 0, which has a loss."""
        return False

    @property
    def hardness(self) -> float:
        """The total cost times the typical k(x, x), which does not depend on the kernel's unit."""
        return self.penalty * self.gram.typical_norm**2

    def softened(self, factor: float) -> Self:
        """Return the problem with C multiplied by `factor`, and no bounds yet."""
        softer = copy.copy(self)
        softer._pose(factor * self.penalty)
        return softer

    def adopt(self, softer: Self) -> None:
        """Take the bounds that the best point of a `softened` problem proves."""
        self.update_bounds(softer._kept)

    def start_coef(self) -> Floats | None:
        """Return the warm start, scaled so that the rows that were at their caps are so again."""
        if (weights := self.start_weights()) is None:
            return None
        caps = self.program.high - self.program.low
        shares = weights / caps
        shares /= shares.max()
        coef = self.signs * np.where(shares > 1 - 1e-9, 1, shares) * caps
        return self.program.restore_feasibility(coef, -self.signs)

    def update_bounds(self, point: Expansion) -> None:
        """Take the bounds that a feasible point of the program proves."""
        coef = point.coef
        intercept = self._best_intercept(point.values)
        margins = self.signs * (point.values + intercept)
        errors = point.error * self.gram.norms + SUM_ROUNDING * abs(intercept)
        square, square_error = point.squared_norm, point.squared_norm_error
        self.gram.check_square(square, point.mass * point.mass)

        def offer(stretch: float) -> float:
            loss, worst = (self._mean_loss(stretch * each) for each in (margins, margins - errors))
            rounding = self.penalty * (worst - loss + SUM_ROUNDING * loss)
            rounding += stretch**2 * square_error / 2
            # Rounded entries can make the square negative. Both bounds then take it as it is.
            upper = max(self.penalty * loss + stretch**2 * square / 2, 0) + rounding
            # Of points that differ by rounding alone, the later is the more exact.
            if upper <= self._least_upper + min(2 * rounding, _MAX_ROUNDING * self._least_upper):
                self._least_upper = min(self._least_upper, upper)
                self.upper = upper
                self._resolution = 2 * rounding + square_error
                self._best = stretch * coef, stretch * intercept, loss
                self._kept = copy.copy(point)
            return rounding / upper if upper else 0.0

        if offer(1.0) > _MAX_ROUNDING:
            offer(clearing_stretch(margins, errors))
        size = float(abs(coef).sum())
        infeasibility = self.program.infeasibility(coef)
        if infeasibility <= FEASIBLE * size:
            error = square_error / 2 + SUM_ROUNDING * size + infeasibility * (1 + abs(intercept))
            self.lower = max(self.lower, size - square / 2 - error)
        self._uncross()

    def remote_heights(self, point: Expansion) -> Floats:
        """Return how far each remote row lies beyond the edge of the margin."""
        return (self.signs * (point.values + self._best_intercept(point.values)) - 1)[self.remote]

    def classifier(self) -> tuple[Indices, Floats, float]:
        """Return (support, coef, intercept): decide by K(x, X[support]) @ coef + intercept."""
        coef, intercept, loss = self._best
        is_tied = loss > 1 - _SAME_LOSS and self._best_intercept(np.zeros(len(coef))) == 0
        if is_tied:  # the classes tie on every row, so rounding alone would pick the labels
            return self.rows[:1], np.zeros(1), 0.0
        if not coef.any():
            return self.rows[:1], np.zeros(1), intercept
        return *self._in_row_order(coef), intercept

    def _pose(self, penalty: float) -> None:
        self.penalty = penalty
        bounds = penalty * self.shares * self.signs
        low, high = np.minimum(bounds, 0), np.maximum(bounds, 0)
        self.program = Program(self.gram, -self.signs, low, high, len(bounds), (0.0, 0.0))
        self.lower = 0.0
        self.upper = math.inf
        self._least_upper = math.inf
        self.update_bounds(Expansion(self.gram))

    def _mean_loss(self, margins: Floats) -> float:
        return float((self.shares * np.maximum(1 - margins, 0)).sum())

    def _best_intercept(self, values: Floats) -> float:
        """Return the middle of the intercepts of least loss, which is a weighted quantile."""
        positive = float(self.shares[self.signs > 0].sum())
        return cheapest_vertex(self.signs - values, self.shares, positive).middle_cost

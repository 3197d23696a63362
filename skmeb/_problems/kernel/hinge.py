"""The soft margin that is fitted when two hulls overlap in the feature space of a kernel.

The least loss itself can need coefficients too large to sum in float64, so C is finite:
C = `_HARDNESS_PER_ROW` · m / (v Σ wᵢ). Here m is the clipped number of distinct rows, and v is the
variance in feature space: the mean k(x, x) times the nearest power of ten. So C does not depend on
the unit of the kernel or of the weights, and a weight of k is the row k times.
"""

import copy
import math
from typing import Self

import numpy as np

from skmeb._kernels import Kernel
from skmeb._kernels.distinct import DistinctRows
from skmeb._kernels.expansion import Expansion
from skmeb._kernels.gram import Gram
from skmeb._kernels.program import Program
from skmeb._numerics.capped_simplex import cheapest_vertex
from skmeb._numerics.far import FAR
from skmeb._problems.kernel.base import FEASIBLE, SUM_ROUNDING, KernelProblem
from skmeb._utils.typing import Floats, Indices, Matrix

#: C × Σ weights × the variance in feature space is this for each distinct row,
_HARDNESS_PER_ROW = 1e5
#: with their number taken to lie in this range.
_MIN_ROWS = 100
_MAX_ROWS = 10_000
#: The most that C × Σ weights × the mean k(x, x) may be. Beyond it, rounding would open the gap.
_MAX_MASS = 1e10
#: The most that rounded entries could move a margin. They mostly cancel, and move it far less.
_MARGIN_ERROR = 30.0
#: The variance counts as at least this share of the mean k(x, x), so that it has a logarithm.
_MIN_SPREAD = 1e-5
#: The least mean k(x, x) that `_MAX_MASS` can be divided by without overflow.
_MIN_DIAGONAL = 1e-290
#: Rows from which the variance is estimated.
_SAMPLE = 1024
#: A later point replaces the best only if its bound is worse by less than this share.
_MAX_ROUNDING = 1e-4
#: Mean losses this close differ by rounding alone.
_SAME_LOSS = 1e-9


class KernelHinge(KernelProblem):
    """Minimise Σ wᵢ (1 − yᵢ f(xᵢ))₊ + ‖f‖² / 2C: the C-SVM of Cortes and Vapnik (1995).

    The least loss itself may need coefficients that float64 cannot sum, so C is finite, and very
    large. It does not depend on the unit of the kernel or of the weights, or on whether a row is
    repeated or weighted: see `_hardest_penalty`.

    With f = Σ cᵢ k(xᵢ, ·) + b, any c and b prove an upper bound. If Σ cᵢ = 0 and
    0 ≤ yᵢcᵢ ≤ C wᵢ, then (Σ yᵢcᵢ − c·Kc/2) / C is a lower bound.

    Parameters
    ----------
    kernel : Kernel
    X : matrix
    costs : ndarray
        The weights, signed by class. A row of weight 0 is absent. So is a remote row: its loss
        would be all rounding, and would hide the others'.

    Attributes
    ----------
    signs, shares : ndarray
        The class of each variable, and its share of the total weight.
    penalty : float
        C × Σ weights.
    """

    description = "the soft margin with a kernel"
    exact_tol = 1e-3
    _least_upper: float

    def __init__(self, kernel: Kernel, X: Matrix, costs: Floats) -> None:
        super().__init__(kernel, X, np.flatnonzero(costs))
        remote = self.gram.remote_rows()
        if len(remote) and np.ptp(np.sign(np.delete(costs[self.rows], remote))):
            super().__init__(kernel, X, np.delete(self.rows, remote))
        weights = np.abs(costs[self.rows])
        self.signs = np.sign(costs[self.rows])
        self._total_weight = float(weights.sum())
        self.shares = weights / self._total_weight
        self._pose(_hardest_penalty(self.gram, self.shares, _count_distinct(X, self.rows)))

    def softened(self, factor: float) -> Self:
        """Return the problem with C multiplied by `factor`, and no bounds yet."""
        softer = copy.copy(self)
        softer._pose(factor * self.penalty)
        return softer

    def update_bounds(self, point: Expansion) -> None:
        """Take the bounds that a feasible point of the program proves."""
        coef = point.coef
        intercept = self._best_intercept(point.values)
        shortfalls = 1 - self.signs * (point.values + intercept)
        loss = self._mean_loss(shortfalls)
        loss_error = self._mean_loss(shortfalls + point.error * self.gram.norms) - loss
        # Dividing first keeps the squares from overflowing under a tiny kernel.
        square = float((coef / self.penalty * point.values).sum())
        square_error = (point.error + SUM_ROUNDING * point.mass) * (point.mass / self.penalty)
        self.gram.check_square(square, point.mass * (point.mass / self.penalty))
        rounding = self._total_weight * (loss_error + square_error / 2 + SUM_ROUNDING * loss)
        # Rounded entries can make the square negative. Both bounds then take it as it is.
        upper = self._total_weight * max(loss + square / 2, 0) + rounding
        # Of points that differ by rounding alone, the later is the more exact.
        if upper <= self._least_upper + min(2 * rounding, _MAX_ROUNDING * self._least_upper):
            self._least_upper = min(self._least_upper, upper)
            self.upper = upper
            self._resolution = 2 * rounding + self._total_weight * square_error
            self._best = coef, intercept, loss
        size = float(np.abs(coef).sum()) / self.penalty
        infeasibility = self.program.infeasibility(coef) / self.penalty
        if infeasibility <= FEASIBLE * size:
            error = square_error / 2 + SUM_ROUNDING * size + infeasibility * (1 + abs(intercept))
            self.lower = max(self.lower, self._total_weight * (size - square / 2 - error))
        self._uncross()

    def classifier(self) -> tuple[Indices, Floats, float]:
        """Return (support, coef, intercept): decide by K(x, X[support]) @ coef + intercept."""
        coef, intercept, loss = self._best
        is_tied = loss > 1 - _SAME_LOSS and self._best_intercept(np.zeros(len(coef))) == 0
        if is_tied:  # the classes tie on every row, so rounding alone would pick the labels
            return self.rows[:1], np.zeros(1), 0.0
        if not coef.any():
            return self.rows[:1], np.zeros(1), intercept
        return *self._in_row_order(coef), intercept

    def exceeds_cache(self) -> bool:
        """Tell whether the best point has more support vectors than a block of the cache holds."""
        return int(np.count_nonzero(self._best[0])) > self.gram.block_limit

    def _pose(self, penalty: float) -> None:
        self.penalty = penalty
        bounds = penalty * self.shares * self.signs
        low, high = np.minimum(bounds, 0), np.maximum(bounds, 0)
        self.program = Program(self.gram, -self.signs, low, high, len(bounds), (0.0, 0.0))
        self.lower = 0.0
        self.upper = math.inf
        self._least_upper = math.inf
        self.update_bounds(Expansion(self.gram))

    def _mean_loss(self, shortfalls: Floats) -> float:
        return float((self.shares * np.maximum(shortfalls, 0)).sum())

    def _best_intercept(self, values: Floats) -> float:
        """Return the middle of the intercepts of least loss, which is a weighted quantile."""
        positive = float(self.shares[self.signs > 0].sum())
        return cheapest_vertex(self.signs - values, self.shares, positive).middle_cost


def _count_distinct(X: Matrix, rows: Indices) -> int:
    if len(rows) <= _MIN_ROWS:
        return len(rows)
    is_present = np.zeros(X.shape[0])
    is_present[rows] = 1
    return len(DistinctRows.of(X, is_present))


def _hardest_penalty(gram: Gram, shares: Floats, n_distinct: int) -> float:
    """Return C × Σ weights: for unit weights and unit variance in feature space, C is 1e5."""
    if gram.has_far_rows:  # at their scale, the margin would be too soft for all the others
        usual = np.flatnonzero(gram.norms <= FAR * gram.typical_norm)
        gram = gram.subset(usual)
        shares = shares[usual] / shares[usual].sum()
    diagonal = float((shares * gram.diagonal).sum())
    if diagonal <= 0:
        return 1.0
    sample = np.arange(0, len(gram), len(gram) // _SAMPLE + 1)
    mean = Expansion(gram.subset(sample))
    mean.move_to(shares[sample] / shares[sample].sum())
    variance = float((mean.coef * gram.diagonal[sample]).sum()) - mean.squared_norm
    # Only its order of magnitude is used, so that the choice of the sample does not show.
    spread = 10.0 ** round(math.log10(max(variance / diagonal, _MIN_SPREAD)))
    hardness = _HARDNESS_PER_ROW * min(max(n_distinct, _MIN_ROWS), _MAX_ROWS)
    hardest = min(hardness / spread, _MAX_MASS) / max(diagonal, _MIN_DIAGONAL)
    # The error of a rounded entry, times C × Σ weights, bounds its effect on a margin.
    error = gram.precision.square_error(gram.typical_norm)
    return min(hardest, _MARGIN_ERROR / error) if error else hardest

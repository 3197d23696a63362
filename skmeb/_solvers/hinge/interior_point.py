"""The linear program of the least total hinge loss, by Mehrotra's interior-point method.

Minimise Σ cᵢ (1 − aᵢ·v)₊ over v. The dual maximises Σ uᵢ over 0 ≤ u ≤ c with Σ uᵢaᵢ = 0.
The method is the predictor-corrector of Mehrotra (1992). A step forms and factors the normal
equations in the dimension d of v, in O(nd²). It departs from his in starting at a fixed point,
which the scaling of the rows makes adequate, and in a small ridge, since v may be unbounded.
"""

import numpy as np
from scipy import linalg

from skmeb._utils.typing import Floats

#: The relative gap to aim for, and the one that still counts as solved if rounding intervenes.
_GAP = 1e-6
_ACCEPTED_GAP = 1e3 * _GAP
#: A backstop: the method usually takes a few dozen steps.
_MOST_STEPS = 150
#: The share of the way to the boundary that a step goes, so that it stays interior.
_TO_BOUNDARY = 0.99
#: Columns with a pivot below this share of the first are dependent, to rounding.
_DEPENDENT = 1e-13
#: A row counts as long from this many times the median length.
_LONG = 10
#: Keeps v finite where some direction lowers the loss without end, or not at all.
_RIDGE = 1e-18
#: Keeps the normal matrix regular to rounding, as a share of its diagonal.
_RELATIVE_RIDGE = 1e-14


def least_hinge(rows: Floats, costs: Floats) -> tuple[Floats, float]:
    """Return a minimiser v and the least loss, to a relative 1e-6; a loss of 0 if that fails."""
    sizes = np.array([np.median(abs(c[c != 0])) if c.any() else 1 for c in rows.T])
    # Shortening the long rows keeps one far row from making all the others look like zero.
    scaled = rows / sizes
    lengths = np.abs(scaled).max(axis=1)
    row_scales = np.maximum(lengths / (_LONG * np.median(lengths)), 1)
    scaled /= row_scales[:, None]
    # An orthonormal basis of the columns takes units and collinearity out of the problem.
    basis, triangle, order = linalg.qr(scaled, mode="economic", pivoting=True)
    diagonal = np.abs(np.diag(triangle))
    rank = int(np.count_nonzero(diagonal > _DEPENDENT * diagonal[0]))
    basis = np.ascontiguousarray(basis[:, :rank])
    local, is_least = _interior_point(basis, costs / costs.mean(), row_scales)
    solution = np.zeros(rows.shape[1])
    solution[order[:rank]] = linalg.solve_triangular(triangle[:rank, :rank], local)
    solution /= sizes
    return solution, is_least * float(costs @ np.maximum(1 - rows @ solution, 0))


def _interior_point(rows: Floats, costs: Floats, row_scales: Floats) -> tuple[Floats, bool]:
    """Solve for rows that have been divided by `row_scales`; tell whether the gap has closed."""
    n, d = rows.shape
    point = np.zeros(d)
    best = np.zeros(d)
    least = np.inf
    lower = 0.0
    # Each dual (u, c − u) is complementary to a slack (surplus over the margin, loss).
    duals = np.array([costs / 2, costs * (row_scales - 0.5)])
    costs = costs * row_scales
    thresholds = 1 / row_scales
    slacks = np.array([np.ones(n), 2 * thresholds])
    for _ in range(_MOST_STEPS):
        margins = rows @ point
        loss = float(costs @ np.maximum(thresholds - margins, 0))
        gap = float((duals * slacks).sum())
        if loss < least:
            best = point
            least = loss
        dual_residual = duals[0] @ rows - _RIDGE * point
        gap_bound = gap + abs(float(dual_residual @ point))
        lower = min(loss, float(duals[0] @ thresholds)) - abs(float(dual_residual @ point))
        if loss == 0 or max(gap_bound, loss - lower) <= _GAP * loss:
            break
        residual = thresholds - margins + slacks[0] - slacks[1]
        system = _Newton(rows, duals, slacks, dual_residual, residual)
        _, dual_step, slack_step = system.solve(-duals * slacks)
        length = min(_longest(duals, dual_step), _longest(slacks, slack_step))
        predicted_gap = float(((duals + length * dual_step) * (slacks + length * slack_step)).sum())
        target = (predicted_gap / gap) ** 3 * gap / (2 * n)
        step, dual_step, slack_step = system.solve(target - duals * slacks - dual_step * slack_step)
        length = _TO_BOUNDARY * _longest(slacks, slack_step)
        point = point + length * step
        slacks = slacks + length * slack_step
        duals = duals + _TO_BOUNDARY * _longest(duals, dual_step) * dual_step
    return best, least - lower <= _ACCEPTED_GAP * least


class _Newton:
    """The linearised optimality conditions, factored once for the predictor and the corrector."""

    def __init__(
        self, rows: Floats, duals: Floats, slacks: Floats, dual_residual: Floats, residual: Floats
    ) -> None:
        self._rows = rows
        self._duals = duals
        self._slacks = slacks
        self._dual_residual = dual_residual
        self._residual = residual
        self._row_weights = 1 / (slacks / duals).sum(axis=0)
        scaled = rows * np.sqrt(self._row_weights)[:, None]
        matrix = scaled.T @ scaled
        matrix.flat[:: len(matrix) + 1] += _RIDGE + _RELATIVE_RIDGE * matrix.diagonal().max()
        self._factor = linalg.lu_factor(matrix, check_finite=False)

    def solve(self, products: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the steps that change each dual × slack by `products`."""
        ratios = products / self._duals
        residual = self._residual + ratios[0] - ratios[1]
        target = self._dual_residual + (self._row_weights * residual) @ self._rows
        step = linalg.lu_solve(self._factor, target, check_finite=False)
        change = self._row_weights * (residual - self._rows @ step)
        dual_step = np.array([change, -change])
        return step, dual_step, ratios - self._slacks * dual_step / self._duals


def _longest(values: Floats, step: Floats) -> float:
    return 1 / max(float((-step / values).max()), 1.0)

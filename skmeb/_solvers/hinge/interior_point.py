"""The linear program of the least total hinge loss, by Mehrotra's interior-point method.

Minimise Σ cᵢ (1 − aᵢ·v)₊ over v. The dual maximises Σ uᵢ over 0 ≤ u ≤ c with Σ uᵢaᵢ = 0.
A step solves the normal equations in the dimension of v.
"""

import numpy as np
from scipy import linalg

from skmeb._utils.typing import Floats

_GAP = 1e-6
_MOST_STEPS = 150
#: A row counts as long from this many times the median length.
_LONG = 10
#: Keeps v finite where some direction lowers the loss without end, or not at all.
_RIDGE = 1e-18


def least_hinge(rows: Floats, costs: Floats) -> tuple[Floats, float]:
    """Return a minimiser v and the least loss, to a relative 1e-6; a loss of 0 if that fails."""
    sizes = np.array([np.median(abs(c[c != 0])) if c.any() else 1 for c in rows.T])
    # Shortening the long rows keeps one far row from making all the others look like zero.
    scaled = rows / sizes
    lengths = np.abs(scaled).max(axis=1)
    shrinks = np.maximum(lengths / (_LONG * np.median(lengths)), 1)
    scaled /= shrinks[:, None]
    # An orthonormal basis of the columns takes units and collinearity out of the problem.
    basis, triangle, order = linalg.qr(scaled, mode="economic", pivoting=True)
    diagonal = np.abs(np.diag(triangle))
    rank = int(np.count_nonzero(diagonal > 1e-13 * diagonal[0]))
    basis = np.ascontiguousarray(basis[:, :rank])
    local, is_least = _interior_point(basis, costs / costs.mean(), shrinks)
    solution = np.zeros(rows.shape[1])
    solution[order[:rank]] = linalg.solve_triangular(triangle[:rank, :rank], local)
    solution /= sizes
    return solution, is_least * float(costs @ np.maximum(1 - rows @ solution, 0))


def _interior_point(rows: Floats, costs: Floats, shrinks: Floats) -> tuple[Floats, bool]:
    """Solve for rows that have been divided by `shrinks`; tell whether the gap has closed."""
    n, d = rows.shape
    point, best, least, lower = np.zeros(d), np.zeros(d), np.inf, 0.0
    # Each dual (u, c − u) is complementary to a slack (surplus over the margin, loss).
    duals = np.array([costs / 2, costs * (shrinks - 0.5)])
    costs, edges = costs * shrinks, 1 / shrinks
    slacks = np.array([np.ones(n), 2 * edges])
    for _ in range(_MOST_STEPS):
        margins = rows @ point
        loss, gap = float(costs @ np.maximum(edges - margins, 0)), float((duals * slacks).sum())
        if loss < least:
            best, least = point, loss
        imbalance = duals[0] @ rows - _RIDGE * point
        gap_bound = gap + abs(float(imbalance @ point))
        lower = min(loss, float(duals[0] @ edges)) - abs(float(imbalance @ point))
        if loss == 0 or max(gap_bound, loss - lower) <= _GAP * loss:
            break
        system = _Newton(rows, duals, slacks, imbalance, edges - margins + slacks[0] - slacks[1])
        _, dual_step, slack_step = system.solve(-duals * slacks)
        length = min(_longest(duals, dual_step), _longest(slacks, slack_step))
        hoped = float(((duals + length * dual_step) * (slacks + length * slack_step)).sum())
        target = (hoped / gap) ** 3 * gap / (2 * n)
        step, dual_step, slack_step = system.solve(target - duals * slacks - dual_step * slack_step)
        length = 0.99 * _longest(slacks, slack_step)
        point, slacks = point + length * step, slacks + length * slack_step
        duals = duals + 0.99 * _longest(duals, dual_step) * dual_step
    return best, least - lower <= 1e3 * _GAP * least


class _Newton:
    """The linearised optimality conditions, factored once for the predictor and the corrector."""

    def __init__(
        self, rows: Floats, duals: Floats, slacks: Floats, imbalance: Floats, residual: Floats
    ) -> None:
        self._rows, self._duals, self._slacks = rows, duals, slacks
        self._imbalance, self._residual = imbalance, residual
        self._gains = 1 / (slacks / duals).sum(axis=0)
        scaled = rows * np.sqrt(self._gains)[:, None]
        matrix = scaled.T @ scaled
        matrix.flat[:: len(matrix) + 1] += _RIDGE + 1e-14 * matrix.diagonal().max()
        self._factor = linalg.lu_factor(matrix, check_finite=False)

    def solve(self, products: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the steps that change each dual × slack by `products`."""
        ratios = products / self._duals
        residual = self._residual + ratios[0] - ratios[1]
        target = self._imbalance + (self._gains * residual) @ self._rows
        step = linalg.lu_solve(self._factor, target, check_finite=False)
        change = self._gains * (residual - self._rows @ step)
        dual_step = np.array([change, -change])
        return step, dual_step, ratios - self._slacks * dual_step / self._duals


def _longest(values: Floats, step: Floats) -> float:
    return 1 / max(float((-step / values).max()), 1.0)

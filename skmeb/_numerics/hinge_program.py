"""The linear program of the least total hinge loss, by Mehrotra's interior-point method.

Minimise Σ cᵢ (1 − aᵢ·v)₊ over v. The dual maximises Σ uᵢ over 0 ≤ u ≤ c with Σ uᵢaᵢ = 0.
A step solves the normal equations in the dimension of v.
"""

import numpy as np
from scipy import linalg

from skmeb._typing import Floats

_GAP = 1e-6
_MOST_STEPS = 150
#: Keeps v finite where some direction lowers the loss without end, or not at all.
_RIDGE = 1e-18


def least_hinge(rows: Floats, costs: Floats) -> tuple[Floats, float]:
    """Return a minimiser v and the least loss, to a relative 1e-6."""
    sizes = np.abs(rows).max(axis=0)
    sizes[sizes == 0] = 1
    # An orthonormal basis of the columns takes units and collinearity out of the problem.
    basis, triangle, order = linalg.qr(rows / sizes, mode="economic", pivoting=True)
    diagonal = np.abs(np.diag(triangle))
    rank = int(np.count_nonzero(diagonal > 1e-13 * diagonal[0]))
    local = _interior_point(np.ascontiguousarray(basis[:, :rank]), costs / costs.mean())
    solution = np.zeros(rows.shape[1])
    solution[order[:rank]] = linalg.solve_triangular(triangle[:rank, :rank], local)
    solution /= sizes
    return solution, float(costs @ np.maximum(1 - rows @ solution, 0))


def _interior_point(rows: Floats, costs: Floats) -> Floats:
    n, d = rows.shape
    point, best, least = np.zeros(d), np.zeros(d), np.inf
    # Each dual (u, c − u) is complementary to a slack (surplus over the margin, loss).
    duals, slacks = np.array([costs, costs]) / 2, np.array([np.ones(n), np.full(n, 2.0)])
    for _ in range(_MOST_STEPS):
        margins = rows @ point
        loss, gap = float(costs @ np.maximum(1 - margins, 0)), float((duals * slacks).sum())
        if loss < least:
            best, least = point, loss
        imbalance = duals[0] @ rows - _RIDGE * point
        if loss == 0 or gap + abs(float(imbalance @ point)) <= _GAP * loss:
            break
        system = _Newton(rows, duals, slacks, imbalance, 1 - margins + slacks[0] - slacks[1])
        _, dual_step, slack_step = system.solve(-duals * slacks)
        length = min(_longest(duals, dual_step), _longest(slacks, slack_step))
        hoped = float(((duals + length * dual_step) * (slacks + length * slack_step)).sum())
        target = (hoped / gap) ** 3 * gap / (2 * n)
        step, dual_step, slack_step = system.solve(target - duals * slacks - dual_step * slack_step)
        length = 0.99 * _longest(slacks, slack_step)
        point, slacks = point + length * step, slacks + length * slack_step
        duals = duals + 0.99 * _longest(duals, dual_step) * dual_step
    return best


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

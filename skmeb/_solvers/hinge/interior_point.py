"""The linear program of the least total hinge loss, by Mehrotra's interior-point method.

Minimise Σ cᵢ (1 − aᵢ·v)₊ over v. The dual maximises Σ uᵢ over 0 ≤ u ≤ c with Σ uᵢaᵢ = 0.
The method is the predictor-corrector of Mehrotra (1992). A step forms and factors the normal
equations in the dimension d of v, in O(nd²). It departs from his in starting at a fixed point,
which the scaling of the rows makes adequate, and in a small ridge, since v may be unbounded.
With a quadratic penalty on v, the same steps solve the C-SVM.
"""

import numpy as np
from scipy import linalg

from skmeb._numerics.arrays import slices
from skmeb._numerics.far import LONG
from skmeb._utils.cancellation import check_cancelled
from skmeb._utils.typing import Floats

#: A smaller relative gap than this is lost to rounding.
_MIN_GAP = 1e-13
#: Projections of the dual point onto its equations. Each may be cut short by the bounds.
_PROJECTIONS = 8
#: They end at a residual of this share of the size of its terms.
_BALANCED = 1e-13
#: Rows that are weighted at a time, so that no copy of them all is made.
_CHUNK_ROWS = 2048
#: A backstop: the method usually takes a few dozen steps.
_MAX_STEPS = 150
#: The share of the way to the boundary that a step goes, so that it stays interior.
_TO_BOUNDARY = 0.99
#: Columns with a pivot below this share of the first are dependent, to rounding.
_DEPENDENT = 1e-13
_DEPENDENT_FROM_GRAM = 1e-7
#: The ridge, as a share of the mean of dual × slack. Where the minimisers are unbounded, it keeps
#: the margins to about the inverse root of this, and it vanishes with the gap.
_RIDGE = 1e-10
#: Keeps the normal matrix regular if no row has weight in it.
_MIN_RIDGE = 1e-300
#: Keeps the normal matrix regular to rounding, as a share of its diagonal.
_RELATIVE_RIDGE = 1e-14


def least_hinge(
    rows: Floats, costs: Floats, tol: float, is_from_gram: bool
) -> tuple[Floats, Floats]:
    """Return a minimiser v and the dual point u / c, to a relative gap of `tol` if it can.

    Coordinates from a Gram matrix share one unit, and their small entries are rounding. Scaling
    their columns would make that look like data.
    """
    sizes = np.array(
        [np.median(abs(c[c != 0])) if c.any() and not is_from_gram else 1 for c in rows.T]
    )
    # Shortening the long rows keeps one far row from making all the others look like zero.
    scaled = rows / sizes
    lengths = np.abs(scaled).max(axis=1)
    row_scales = np.maximum(lengths / (LONG * np.median(lengths)), 1)
    scaled /= row_scales[:, None]
    # An orthonormal basis of the columns takes units and collinearity out of the problem.
    basis, triangle, order = linalg.qr(scaled, mode="economic", pivoting=True)
    diagonal = np.abs(np.diag(triangle))
    dependent = _DEPENDENT_FROM_GRAM if is_from_gram else _DEPENDENT
    rank = int(np.count_nonzero(diagonal > dependent * diagonal[0]))
    basis = np.ascontiguousarray(basis[:, :rank])
    costs = costs / costs.mean()
    local, duals = _interior_point(basis, costs, row_scales, max(tol, _MIN_GAP))
    # The equations are homogeneous, so this costs only `tol`, and frees the rows at their caps.
    duals = duals * (1 - tol)
    caps = costs * row_scales
    solution = np.zeros(rows.shape[1])
    solution[order[:rank]] = linalg.solve_triangular(triangle[:rank, :rank], local)
    solution /= sizes
    return solution, _balanced(basis, duals, caps) / row_scales / costs


def penalised_hinge(rows: Floats, costs: Floats, tol: float) -> Floats:
    """Return the dual point u / c with ‖v‖² / 2 added to the loss, but for v's last entry.

    `rows` are overwritten.
    """
    sizes = np.sqrt(np.einsum("ij,ij->j", rows, rows))
    rows /= sizes
    penalties = np.append(sizes[:-1] ** -2.0, 0)
    return _interior_point(rows, costs, np.ones(len(costs)), tol, penalties)[1] / costs


def _balanced(rows: Floats, duals: Floats, caps: Floats) -> Floats:
    """Return `duals` with Σ uᵢaᵢ = 0 restored. The nearer a bound one is, the less it moves."""
    for _ in range(_PROJECTIONS):
        duals = np.clip(duals, 0, caps)
        residual = duals @ rows
        if np.abs(residual).max() <= _BALANCED * (duals @ np.abs(rows)).max():
            break
        slacks = np.minimum(duals, caps - duals)
        if not slacks.any():
            break
        step = linalg.lu_solve(
            _normal_factor(rows, slacks, _MIN_RIDGE), residual, check_finite=False
        )
        duals = duals - slacks * (rows @ step)
    return duals


def _normal_factor(
    rows: Floats, row_weights: Floats, ridge: Floats | float
) -> tuple[Floats, Floats]:
    matrix = np.zeros((rows.shape[1], rows.shape[1]))
    for span in slices(len(rows), max(_CHUNK_ROWS, len(matrix))):
        scaled = rows[span] * np.sqrt(row_weights[span])[:, None]
        matrix += scaled.T @ scaled
    matrix.flat[:: len(matrix) + 1] += ridge + _RELATIVE_RIDGE * matrix.diagonal().max()
    return linalg.lu_factor(matrix, check_finite=False)


def _interior_point(
    rows: Floats, costs: Floats, row_scales: Floats, tol: float, penalties: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Return v and u, for rows divided by `row_scales` and with Σ penalties × v² / 2 added."""
    n, d = rows.shape
    point = np.zeros(d)
    best = np.zeros(d)
    least = np.inf
    least_gap = np.inf
    # Each dual (u, c − u) is complementary to a slack (surplus over the margin, loss).
    duals = np.array([costs / 2, costs * (row_scales - 0.5)])
    best_duals = duals[0]
    costs = costs * row_scales
    thresholds = 1 / row_scales
    slacks = np.array([np.ones(n), 2 * thresholds])
    for _ in range(_MAX_STEPS):
        check_cancelled()
        margins = rows @ point
        penalty = float((penalties * point) @ point) / 2
        loss = float(costs @ np.maximum(thresholds - margins, 0)) + penalty
        gap = float((duals * slacks).sum())
        if loss < least:
            best = point
            least = loss
        dual_residual = duals[0] @ rows - penalties * point
        gap_bound = gap + abs(float(dual_residual @ point))
        lower = min(loss, float(duals[0] @ thresholds) - penalty) - abs(
            float(dual_residual @ point)
        )
        if max(gap_bound, loss - lower) < least_gap:
            best_duals = duals[0]
            least_gap = max(gap_bound, loss - lower)
        if loss == 0 or least_gap <= tol * least or gap <= _MIN_GAP**2 * least:
            break
        residual = thresholds - margins + slacks[0] - slacks[1]
        ridge = _RIDGE * gap / (2 * n)
        system = _Newton(
            rows, duals, slacks, dual_residual - ridge * point, residual, ridge + penalties
        )
        _, dual_step, slack_step = system.solve(-duals * slacks)
        length = min(_longest(duals, dual_step), _longest(slacks, slack_step))
        predicted_gap = float(((duals + length * dual_step) * (slacks + length * slack_step)).sum())
        target = (predicted_gap / gap) ** 3 * gap / (2 * n)
        step, dual_step, slack_step = system.solve(target - duals * slacks - dual_step * slack_step)
        length = _TO_BOUNDARY * _longest(slacks, slack_step)
        point = point + length * step
        slacks = slacks + length * slack_step
        duals = duals + _TO_BOUNDARY * _longest(duals, dual_step) * dual_step
    return best, best_duals


class _Newton:
    """The linearised optimality conditions, factored once for the predictor and the corrector."""

    def __init__(
        self,
        rows: Floats,
        duals: Floats,
        slacks: Floats,
        dual_residual: Floats,
        residual: Floats,
        ridge: Floats | float,
    ) -> None:
        self._rows = rows
        self._duals = duals
        self._slacks = slacks
        self._dual_residual = dual_residual
        self._residual = residual
        self._row_weights = 1 / (slacks / duals).sum(axis=0)
        self._factor = _normal_factor(rows, self._row_weights, ridge)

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

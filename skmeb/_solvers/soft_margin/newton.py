"""The linear C-SVM by Newton steps on the rows inside the margin.

The squared loss is piecewise quadratic, so Newton's method with an exact line search ends when
those rows stay the same (Keerthi and DeCoste, 2005). The plain hinge goes through the method of
multipliers, each of whose rounds is such a problem: a row's dual is then its multiplier plus a
multiple of its shortfall, clipped to its cost. A step costs a few passes, and either a matrix of
all columns by all columns or conjugate gradients. None of the package's four papers has this.
"""

from collections.abc import Callable
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np

from skmeb._numerics.arrays import slices
from skmeb._problems.hinge import Plane
from skmeb._problems.soft_margin import SoftMargin
from skmeb._rows.base import Rows
from skmeb._rows.memory import DenseRows, SparseRows
from skmeb._solvers.driver import KEEP_GOING, Steps
from skmeb._solvers.stall import Stall, bounds_of
from skmeb._utils.cancellation import check_cancelled
from skmeb._utils.typing import EPS, Floats

#: A matrix pays up to so many columns, and up to so many more for each entry of a row.
_MIN_MATRIX_COLUMNS = 100
_COLUMNS_AN_ENTRY = 8
_MAX_MATRIX_COLUMNS = 2000
#: Rows are weighted so many entries at a time.
_CHUNK_ENTRIES = 1 << 17
#: Conjugate gradients leave this share of the residual, or stop after so many steps.
_CG_SHARE = 0.03
_MAX_CG_STEPS = 500
#: The duals are tried once a step gains less than this share of the objective.
_NEAR_SHARE = 1e-3
#: A round of multipliers ends when the squared gradient is this share of the gap. The next is so
#: many times as sharp, up to a limit.
_ROUND_SHARE = 0.01
_SHARPENING = 3.0
_MAX_SHARPNESS = 1e6
_MAX_LINE_STEPS = 60
_PATIENCE = 6

#: Solves (I + Σ hᵢ zᵢzᵢᵀ) step = descent, for zᵢ = (xᵢ, 1), with no I on the last entry.
_Solver = Callable[[Rows, Floats, Floats, Floats], Floats]


class _Loss(NamedTuple):
    """The loss whose derivative, the dual, is clip(multipliers + slopes × shortfall, 0, caps)."""

    multipliers: Floats | float
    slopes: Floats
    caps: Floats | float

    def at(self, margins: Floats) -> tuple[Floats, Floats]:
        """Return each row's dual, and its curvature."""
        free = self.multipliers + self.slopes * (1 - margins)
        duals = np.minimum(np.maximum(free, 0), self.caps)
        return duals, self.slopes * (duals == free)


def suits_matrix(problem: SoftMargin) -> bool:
    """Tell whether a matrix of all columns costs less than conjugate gradients."""
    n, d = problem.rows.shape
    limit = _MIN_MATRIX_COLUMNS + _COLUMNS_AN_ENTRY * min(problem.rows.row_entries, n // 16)
    return d <= min(limit, _MAX_MATRIX_COLUMNS)


def run_matrix(problem: SoftMargin, tol: float) -> Steps:
    """Solve, with each step from a factorisation."""
    return _run(problem, tol, _by_matrix)


def run_gradients(problem: SoftMargin, tol: float) -> Steps:
    """Solve, with each step from conjugate gradients."""
    return _run(problem, tol, _by_gradients)


def _run(problem: SoftMargin, tol: float, solve: _Solver) -> Steps:
    costs, signs = problem.costs, problem.signs
    is_squared = problem.power == 2
    loss = _Loss(0.0, 2 * costs, np.inf) if is_squared else _Loss(0.0, costs, costs)
    plane = problem.plane
    if problem.warm_point is not None:
        plane = Plane(problem.warm_point, 0.0)
        shift = Plane(np.zeros_like(plane.coef), 1.0)
        plane = _moved(
            plane, shift, _line_search(loss, plane, shift, problem.margins(plane), signs)
        )
    margins = problem.update_bounds_from_plane(plane)
    yield None
    sharpness = 1.0
    duals, curvatures = loss.at(margins)
    stall = Stall(_PATIENCE)
    while True:
        descent = np.append(problem.combined(duals) - plane.coef, signs @ duals)
        entries = solve(problem.rows, problem.origin, curvatures, descent)
        step = Plane(entries[:-1], float(entries[-1]))
        length = _line_search(loss, plane, step, margins, problem.margins(step))
        plane = _moved(plane, step, length)
        margins = problem.update_bounds_from_plane(plane)
        earlier, (duals, curvatures) = curvatures, loss.at(margins)
        gain = length * float(descent @ entries) / 2
        is_exact = solve is _by_matrix and np.array_equal(earlier, curvatures)
        is_exact = is_exact or gain <= EPS * problem.upper
        # The duals' bound loses half the squared gradient, so far from the optimum it is useless.
        if is_exact or gain <= _NEAR_SHARE * problem.upper or not len(problem.support):
            problem.update_bounds_from_duals(duals)
        # A gap ε leaves √ε in the plane, and a matrix soon removes that.
        yield KEEP_GOING if is_squared and solve is _by_matrix and not is_exact else None
        if not (is_exact or descent @ descent <= _ROUND_SHARE * (problem.upper - problem.lower)):
            continue
        if stall.is_reached(*bounds_of(problem)):
            return
        if not is_squared:
            sharpness = min(_SHARPENING * sharpness, _MAX_SHARPNESS)
            loss = _Loss(duals, sharpness * costs, costs)
            duals, curvatures = loss.at(margins)


def _moved(plane: Plane, step: Plane, length: float) -> Plane:
    return Plane(plane.coef + length * step.coef, plane.level + length * step.level)


def _line_search(loss: _Loss, plane: Plane, step: Plane, margins: Floats, rises: Floats) -> float:
    """Return the length of least objective, by Newton's method within a bracket."""
    along, square = float(plane.coef @ step.coef), float(step.coef @ step.coef)
    squares = rises * rises
    low, high, length = -np.inf, np.inf, 1.0
    for _ in range(_MAX_LINE_STEPS):
        duals, curvatures = loss.at(margins + length * rises)
        slope = along + length * square - float(duals @ rises)
        curvature = square + float(curvatures @ squares)
        change = -slope / curvature if curvature > 0 else -np.sign(slope) * (1 + abs(length))
        if abs(change) <= 1e-3 * abs(length) or slope == 0:
            return length + change
        low, high = (low, length) if slope > 0 else (length, high)
        length = length + change if low < length + change < high else (low + high) / 2
    return length


def _by_matrix(rows: Rows, origin: Floats, curvatures: Floats, descent: Floats) -> Floats:
    matrix = rows.reduce(partial(_block_matrix, origin), add, curvatures)
    penalties = np.append(np.ones(len(origin)), 0 if matrix[-1, -1] else 1)
    # Columns that depend on each other, as dummies do, leave the rest singular to rounding.
    matrix.flat[:: len(matrix) + 1] += penalties + len(matrix) * EPS * matrix.diagonal()
    scales = 1 / np.sqrt(matrix.diagonal())
    return scales * np.linalg.solve(matrix * scales * scales[:, None], scales * descent)


def _block_matrix(origin: Floats, block: Rows, curvatures: Floats, first: int) -> Floats:
    matrix = np.zeros((len(origin) + 1,) * 2)
    inside = np.flatnonzero(curvatures)
    for span in slices(len(inside), max(_CHUNK_ENTRIES // len(origin), len(origin))):
        roots = np.sqrt(curvatures[inside[span]])
        scaled = block.offsets(inside[span], origin, roots)
        matrix[:-1, :-1] += scaled.T @ scaled
        matrix[-1] += np.append(roots @ scaled, roots @ roots)
    matrix[:-1, -1] = matrix[-1, :-1]
    return matrix


def _by_gradients(rows: Rows, origin: Floats, curvatures: Floats, descent: Floats) -> Floats:
    total = float(curvatures.sum())
    if not total:
        return descent
    if isinstance(rows, DenseRows | SparseRows):
        inside = np.flatnonzero(curvatures)
        rows, curvatures = rows.part(inside), curvatures[inside]
    # Eliminating the intercept centres the rows on their weighted mean.
    mean = rows.combine(curvatures / total, origin)

    def product(vector: Floats) -> Floats:
        check_cancelled()
        heights = np.asarray(rows.dot(vector, origin)) - mean @ vector
        return vector + rows.combine(curvatures * heights, origin)

    target = descent[:-1] - descent[-1] * mean
    coef = _conjugate_gradients(product, target)
    return np.append(coef, descent[-1] / total - mean @ coef)


def _conjugate_gradients(product: Callable[[Floats], Floats], target: Floats) -> Floats:
    solution = np.zeros_like(target)
    residual, direction = target.copy(), target.copy()
    square = first = float(residual @ residual)
    for _ in range(_MAX_CG_STEPS):
        if square <= _CG_SHARE**2 * first:
            break
        image = product(direction)
        length = square / float(direction @ image)
        solution += length * direction
        residual -= length * image
        square, earlier = float(residual @ residual), square
        direction = residual + square / earlier * direction
    return solution

"""Three ways to solve the Newton system of the linear C-SVM.

It is (I + Σ hᵢ zᵢzᵢᵀ) step = descent, for curvatures h and zᵢ = (xᵢ − origin, 1), with no I on the
last entry. Each way takes the curvatures, and returns the function from a descent to its step.
"""

from collections.abc import Callable, Iterator
from functools import partial
from operator import add

import numpy as np
from scipy import linalg

from skmeb._numerics.arrays import slices
from skmeb._problems.soft_margin import CHUNK_ENTRIES
from skmeb._rows.base import Rows
from skmeb._rows.memory import DenseRows, SparseRows
from skmeb._utils.cancellation import check_cancelled
from skmeb._utils.typing import EPS, Floats

#: A matrix pays up to `_MIN_COLUMNS` columns, plus `_COLUMNS_AN_ENTRY` for each entry of a row.
_MIN_COLUMNS = 100
_COLUMNS_AN_ENTRY = 8
_MAX_COLUMNS = 2000
#: Up to this rows × columns², a QR factorisation is affordable even where a matrix does not pay.
_MAX_QR_WORK = 1e10
#: The share of the residual that conjugate gradients leave, and their most steps.
_CG_SHARE = 0.03
_MAX_CG_STEPS = 500

Solve = Callable[[Floats], Floats]
System = Callable[[Rows, Floats, Floats], Solve]


def suits_matrix(rows: Rows) -> bool:
    """Tell whether a matrix of all columns costs less than conjugate gradients."""
    n, d = rows.shape
    return d <= min(_MIN_COLUMNS + _COLUMNS_AN_ENTRY * min(rows.row_entries, n // 16), _MAX_COLUMNS)


def affords_qr(rows: Rows) -> bool:
    """Tell whether `by_qr` takes a bearable time."""
    n, d = rows.shape
    return suits_matrix(rows) or (n + d) * d * d <= _MAX_QR_WORK


def by_matrix(rows: Rows, origin: Floats, curvatures: Floats) -> Solve:
    """Form the matrix, in one pass."""
    matrix = rows.reduce(partial(_block_matrix, origin), add, curvatures)
    penalties = np.append(np.ones(len(origin)), 0 if matrix[-1, -1] else 1)
    # Columns that depend on each other, as dummies do, leave the rest singular to rounding.
    matrix.flat[:: len(matrix) + 1] += penalties + len(matrix) * EPS * matrix.diagonal()
    scales = 1 / np.sqrt(matrix.diagonal())
    factor, pivots, _ = linalg.lapack.dgetrf(matrix * scales * scales[:, None])
    return lambda descent: scales * linalg.lapack.dgetrs(factor, pivots, scales * descent)[0]


def by_qr(rows: Rows, origin: Floats, curvatures: Floats) -> Solve:
    """Factor the weighted rows, in one pass. This is slower, and keeps twice the digits."""
    factor = rows.reduce(partial(_block_factor, origin), _joint_factor, curvatures)
    # The second term keeps the rounding of dependent columns from passing for data.
    ridge = np.append(np.ones(len(origin)), 0) + len(origin) * 8 * EPS * abs(factor).max(axis=0)
    factor = _joint_factor(factor, np.diag(ridge))
    return lambda descent: linalg.cho_solve((factor, False), descent, check_finite=False)


def by_gradients(
    rows: Rows,
    origin: Floats,
    curvatures: Floats,
    share: float = _CG_SHARE,
    scales: Floats | float = 1.0,
) -> Solve:
    """Run conjugate gradients on the columns times `scales`, to a `share` of the residual."""
    total = float(curvatures.sum())
    if not total:
        return lambda descent: descent
    if isinstance(rows, DenseRows | SparseRows) and not curvatures.all():
        inside = np.flatnonzero(curvatures)
        rows, curvatures = rows.part(inside), curvatures[inside]
    # Eliminating the intercept centres the rows on their weighted mean.
    mean = rows.combine(curvatures / total, origin)

    def product(vector: Floats) -> Floats:
        check_cancelled()
        heights = np.asarray(rows.dot(vector, origin)) - mean @ vector
        return vector + rows.combine(curvatures * heights, origin)

    def scaled_product(vector: Floats) -> Floats:
        return scales * product(scales * vector)

    def solve(descent: Floats) -> Floats:
        target = scales * (descent[:-1] - descent[-1] * mean)
        coef = scales * _conjugate_gradients(
            scaled_product if np.ndim(scales) else product, target, share
        )
        return np.append(coef, descent[-1] / total - mean @ coef)

    return solve


def _weighted(origin: Floats, block: Rows, curvatures: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield stretches of the rows √h (x − origin) that are not 0, each with its √h."""
    inside = np.flatnonzero(curvatures)
    for span in slices(len(inside), max(CHUNK_ENTRIES // len(origin), len(origin))):
        check_cancelled()
        roots = np.sqrt(curvatures[inside[span]])
        yield block.offsets(inside[span], origin, roots), roots


def _block_matrix(origin: Floats, block: Rows, curvatures: Floats, first: int) -> Floats:
    matrix = np.zeros((len(origin) + 1,) * 2)
    for scaled, roots in _weighted(origin, block, curvatures):
        matrix[:-1, :-1] += scaled.T @ scaled
        matrix[-1] += np.append(roots @ scaled, roots @ roots)
    matrix[:-1, -1] = matrix[-1, :-1]
    return matrix


def _block_factor(origin: Floats, block: Rows, curvatures: Floats, first: int) -> Floats:
    factor = np.zeros((0, len(origin) + 1))
    for stretch in _weighted(origin, block, curvatures):
        factor = _joint_factor(factor, np.column_stack(stretch))
    return factor


def _joint_factor(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.linalg.qr(np.vstack([one, other]), mode="r"))


def _conjugate_gradients(product: Solve, target: Floats, share: float) -> Floats:
    solution = np.zeros_like(target)
    residual, direction = target.copy(), target.copy()
    square = first = float(residual @ residual)
    for _ in range(_MAX_CG_STEPS):
        if square <= share**2 * first:
            break
        image = product(direction)
        if not (curvature := float(direction @ image)) > 0:
            break
        solution += square / curvature * direction
        residual -= square / curvature * image
        square, earlier = float(residual @ residual), square
        direction = residual + square / earlier * direction
    return solution

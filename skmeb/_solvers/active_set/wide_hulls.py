"""Hull distances on wide rows, by working sets that are solved without a factorisation.

Text has thousands of rows on the margin, and pivots or Newton steps are cubic in that number.
Here `row_quadratic` solves each working set, within the budget of `wide`. The method is in none of
the package's papers.
"""

from collections.abc import Generator, Iterator
from functools import partial

import numpy as np
from scipy import sparse

from skmeb._core.shares import project_onto_capped_simplex
from skmeb._numerics.arrays import sum_by
from skmeb._numerics.norms import norm
from skmeb._problems.hulls import PointHulls, ReducedHulls, RowHulls
from skmeb._rows.base import Picked
from skmeb._rows.compact import compact
from skmeb._rows.frame import MOST_ENTRIES
from skmeb._solvers.active_set import wide
from skmeb._solvers.active_set.reduced_hulls import deepest_rows
from skmeb._solvers.lagrangian.multipliers import INACTIVE_CAP
from skmeb._solvers.row_quadratic import RowQuadratic
from skmeb._solvers.working_set import check_working_size
from skmeb._utils.typing import EPS, Floats, Matrix

#: With fewer dense rows or columns than this, a factorisation is cheap.
_MIN_DENSE_RANK = 512
#: Each class adds rows with so many entries to a working set, and at least so many rows.
_BATCH_ENTRIES = 300_000
_MIN_BATCH = 200
#: While rows are left out, a working set is solved to this share of its first gap.
_FORCING = 1e-3
#: In the end it is solved to this share of `tol`, but not beyond rounding.
_TOL_SHARE = 0.1
#: A distance below this, among rows of unit size, is zero.
_ZERO_DISTANCE = 4 * EPS
#: A weight within this share of its cap is at the cap.
_CAP_ROUNDING = 1e-13
#: The rate of the method of multipliers in `wide.budget`.
_MULTIPLIERS_RATE = 0.7


def suits(problem: RowHulls) -> bool:
    """Tell whether the support could be large enough to make a factorisation slow."""
    return min(problem.rows.shape) >= (wide.MIN_RANK if problem.is_sparse else _MIN_DENSE_RANK)


def run(problem: RowHulls, tol: float) -> Generator[None, None, bool]:
    """Improve `problem` while that is cheap. Return whether a factorising solver should go on."""
    return wide.iterate(problem, _iterations(problem, tol))


def _iterations(problem: RowHulls, tol: float) -> Iterator[wide.Outcome]:
    rows = problem.rows
    batch = max(_BATCH_ENTRIES // rows.row_entries, _MIN_BATCH)
    working, weights = _start(problem, batch)
    work = 0.0
    is_settled = False
    while True:
        order = np.lexsort((working.indices, working.side < 0))
        working = working.subset(order)
        if (local := compact(working.points, problem.origin)) is None:
            return
        quadratic = _quadratic(problem, working, local.points, weights[order])
        is_final = is_settled or len(order) == rows.shape[0]
        enough = 0.0 if is_final else _FORCING * quadratic.gap
        gaps = _wanted_gaps(quadratic, enough, max(_TOL_SHARE * tol, wide.MIN_GAP))
        is_spent = wide.run_cycles(quadratic, gaps, partial(_budget, problem, quadratic, work))
        work += quadratic.work
        problem.update_bounds_from_rows(working, quadratic.weights)
        in_support = quadratic.weights > 0
        count = max(batch, int(np.count_nonzero(quadratic.is_free)))
        deepest = _deepest(problem, local.direction(quadratic.point), count)
        is_affordable = wide.is_affordable(rows, len(problem.support))
        yield wide.Outcome(is_spent, is_affordable or problem.lower == 0)
        square = norm(quadratic.point) ** 2
        # If the rows left out add little to the gap, the next working set is likely the last.
        is_settled = problem.lower > 0 and problem.gap * square < 2 * quadratic.gap
        working = working.subset(in_support).union(deepest)
        weights = np.zeros(len(working.indices))
        weights[: np.count_nonzero(in_support)] = quadratic.weights[in_support]


def _wanted_gaps(quadratic: RowQuadratic, enough: float, accuracy: float) -> Iterator[float]:
    """Yield the aim of each cycle, until the working set is solved or its hulls meet."""
    while True:
        wanted = max(enough, accuracy * norm(quadratic.point) ** 2)
        if quadratic.gap <= wanted or norm(quadratic.vector) <= _ZERO_DISTANCE:
            return
        yield wanted


def _start(problem: RowHulls, batch: int) -> tuple[Picked, Floats]:
    """Return the first working set, and weights on it that need not be feasible."""
    rows = problem.rows
    if rows.shape[0] <= 2 * batch:
        working = rows.pick(np.arange(rows.shape[0]), problem.signs)
    elif problem.warm_point is not None:
        working = _deepest(problem, problem.warm_point, batch)
    elif problem.caps is not None:
        problem.update_bounds_from_normal(problem.normal)  # reports NaN before a sum can spread it
        means = problem.update_bounds_from_weights(problem.caps).points
        working = _deepest(problem, means[0] - means[1], batch)
    else:
        working = rows.sample(2 * batch, problem.signs)
        if not ((working.side > 0).any() and (working.side < 0).any()):
            working = working.union(_deepest(problem, problem.normal, batch))
    weights = np.zeros(len(working.indices))
    if (start := problem.start) is not None and len(start.support):
        support, places = np.unique(start.support, return_inverse=True)
        working = rows.pick(support, problem.signs).union(working)
        weights = sum_by(places, start.weights, len(working.indices))
    is_present = working.side != 0
    if is_present.all():
        return working, weights
    return working.subset(is_present), weights[is_present]


def _deepest(problem: RowHulls, normal: Floats, count: int) -> Picked:
    """Offer a direction; return the rows that the margin needs, and `count` more of each class."""
    if isinstance(problem, PointHulls):
        positive, negative = problem.innermost(normal, count)
        return positive.rows.join(negative.rows)
    assert isinstance(problem, ReducedHulls)
    indices = np.concatenate(deepest_rows(problem, problem.heights(normal)[0], count))
    if len(indices) * problem.rows.row_entries > MOST_ENTRIES:
        check_working_size(problem.rows, len(indices))
    return problem.rows.pick(indices, problem.signs)


def _quadratic(problem: RowHulls, working: Picked, points: Matrix, weights: Floats) -> RowQuadratic:
    """Pose the problem on `points`, a copy of the working rows, whose positive ones come first."""
    n = len(weights)
    split = int(np.count_nonzero(working.side > 0))
    if sparse.issparse(points):
        points.data[points.indptr[split] :] *= -1
    else:
        points[split:] *= -1
    caps = np.full(n, float(INACTIVE_CAP))
    if problem.caps is not None:
        caps = np.minimum(caps, problem.caps[working.indices])
    for members in slice(split), slice(split, n):
        weights[members] = _feasible(weights[members], caps[members])
    return RowQuadratic(points, np.zeros(n), caps, np.array([0, split, n]), weights)


def _feasible(weights: Floats, caps: Floats) -> Floats:
    """Return weights near these, within their caps, that sum to 1. Zeros are no guess at all."""
    guess = weights if weights.any() else caps
    guess = guess / guess.sum()
    if (guess <= caps * (1 + _CAP_ROUNDING)).all():
        return np.where(guess < caps * (1 - _CAP_ROUNDING), guess, caps)
    zeros, projected, slopes = np.zeros((3, len(caps)))
    project_onto_capped_simplex(guess, zeros, caps, 1.0, 0.0, projected, slopes)
    return projected


def _budget(problem: RowHulls, quadratic: RowQuadratic, spent: float) -> float:
    """Return what is left of the budget, of which earlier working sets have `spent` some."""
    n_needed, rate = int(np.count_nonzero(quadratic.weights)), _MULTIPLIERS_RATE
    if problem.caps is None:
        n_needed, rate = min(n_needed, len(quadratic.vector)), wide.PIVOTS_RATE
    return wide.budget(problem.rows, quadratic, n_needed, rate, problem.is_sparse) - spent

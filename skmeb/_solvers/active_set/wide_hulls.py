"""Hull distances on wide rows, by working sets that are solved without a factorisation.

Text has thousands of rows on the margin, and pivots or Newton steps are cubic in that number.
Here `row_quadratic` solves each working set, within the budget of `wide`. The method is in none of
the package's papers.
"""

from collections.abc import Generator, Iterator
from functools import partial

import numpy as np
from scipy import sparse

from skmeb._numerics.norms import norm
from skmeb._problems.hulls import RowHulls
from skmeb._rows.compact import compact
from skmeb._solvers.active_set import wide
from skmeb._solvers.active_set.hull_rows import HullRows
from skmeb._solvers.row_quadratic import RowQuadratic
from skmeb._utils.typing import EPS, Matrix

#: With fewer dense rows or columns than this, a factorisation is cheap.
_MIN_DENSE_RANK = 512
#: The entries of the rows that each class adds to a working set, and the least number of rows.
_BATCH_ENTRIES = 300_000
_MIN_BATCH = 200
#: While rows are left out, a working set is solved to this share of its first gap.
_FORCING = 1e-3
#: In the end it is solved to this share of `tol`, but not beyond rounding.
_TOL_SHARE = 0.1
#: A distance below this, among rows of unit size, is zero.
_ZERO_DISTANCE = 4 * EPS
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
    working = HullRows(problem, max(_BATCH_ENTRIES // rows.row_entries, _MIN_BATCH))
    work = 0.0
    is_settled = False
    while (local := compact(working.rows.points, problem.origin)) is not None:
        quadratic = _quadratic(working, local.points)
        is_final = is_settled or len(working.guess) == rows.shape[0]
        enough = 0.0 if is_final else _FORCING * quadratic.gap
        gaps = _wanted_gaps(quadratic, enough, max(_TOL_SHARE * tol, wide.MIN_GAP))
        is_spent = wide.run_cycles(quadratic, gaps, partial(_budget, problem, quadratic, work))
        work += quadratic.work
        working.offer(local.direction(quadratic.point), quadratic.weights)
        is_affordable = wide.is_affordable(rows, len(problem.support))
        yield wide.Outcome(is_spent, is_affordable or problem.lower == 0)
        working.renew()
        square = norm(quadratic.point) ** 2
        # If the rows left out add little to the gap, the next working set is likely the last.
        is_settled = problem.lower > 0 and problem.gap * square < 2 * quadratic.gap


def _wanted_gaps(quadratic: RowQuadratic, enough: float, accuracy: float) -> Iterator[float]:
    """Yield the aim of each cycle, until the working set is solved or its hulls meet."""
    while True:
        wanted = max(enough, accuracy * norm(quadratic.point) ** 2)
        if quadratic.gap <= wanted or norm(quadratic.vector) <= _ZERO_DISTANCE:
            return
        yield wanted


def _quadratic(working: HullRows, points: Matrix) -> RowQuadratic:
    """Pose the problem on `points`, a copy of the working rows."""
    n, split = len(working.guess), working.split
    if sparse.issparse(points):
        points.data[points.indptr[split] :] *= -1
    else:
        points[split:] *= -1
    edges = np.array([0, split, n])
    return RowQuadratic(points, np.zeros(n), working.caps, edges, working.feasible_weights())


def _budget(problem: RowHulls, quadratic: RowQuadratic, spent: float) -> float:
    """Return what is left of the budget, of which earlier working sets have `spent` some."""
    n_needed, rate = int(np.count_nonzero(quadratic.weights)), _MULTIPLIERS_RATE
    if problem.caps is None:
        n_needed, rate = min(n_needed, len(quadratic.vector)), wide.PIVOTS_RATE
    return wide.budget(problem.rows, quadratic, n_needed, rate, problem.is_sparse) - spent

"""`newton` for the squared loss in compiled steps, which spares rows in memory most of its time.

Without a matrix, the first step is by sweeps over the duals. On text it is often the last.
Rounding is allowed for by the rows' lengths alone. What that cannot certify is left to `newton`.
"""

import itertools
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from skmeb._core.margin_steps import MarginSteps
from skmeb._numerics.arrays import dense
from skmeb._problems.base import Problem, WarmStart
from skmeb._problems.soft_margin import SquaredSoftMargin, origin_of
from skmeb._rows.base import Rows
from skmeb._rows.memory import DenseRows, SparseRows
from skmeb._solvers import registry, routes
from skmeb._solvers.driver import KEEP_GOING, Method, Run, Steps, solve
from skmeb._solvers.request import Request
from skmeb._solvers.soft_margin import newton, systems
from skmeb._utils.typing import Floats, Indices

#: The most entries that are copied. On more, Python's share of a fit is small.
_MAX_COPIED = 1 << 22
#: With more columns, BLAS forms and factors the matrix sooner.
_MAX_COLUMNS = 256
#: If the sweeps gain less than this share of the objective, as at a small C, the gap hides errors
#: as large as the scores. A Newton step removes them.
_MIN_GAIN = 0.1


class Table(NamedTuple):
    """Rows less their origin, as `MarginSteps` takes them."""

    arrays: tuple[Floats, Any, Indices]
    origin: Floats
    lengths: Floats
    by_matrix: bool


#: All classes of a fit share one table, which lives as long as its rows.
_tables: WeakKeyDictionary[Rows, Table | None] = WeakKeyDictionary()


def table_of(rows: Rows) -> Table | None:
    """Return the rows as a table, or None if the compiled steps do not suit them."""
    if rows not in _tables:
        _tables[rows] = _new_table(rows) if routes.takes("compiled-newton") else None
    return _tables[rows]


def _new_table(rows: Rows) -> Table | None:
    if not isinstance(rows, DenseRows | SparseRows):
        return None
    X, (n, d) = rows.X, rows.shape
    by_matrix = routes.takes("newton", systems.suits_matrix(rows))
    if not (d <= _MAX_COLUMNS if by_matrix else routes.takes("newton-gradients")):
        return None
    if by_matrix or isinstance(rows, DenseRows):
        if n * d > _MAX_COPIED:
            return None
        origin = origin_of(rows)
        lengths = rows.distances(origin)  # this pass also reports NaN
        data = np.subtract(dense(X), origin, order="C").ravel()
        return Table((data, None, np.arange(0, n * d + 1, d)), origin, lengths, by_matrix)
    is_ready = X.dtype == np.float64 and X.indices.dtype == np.int32
    if not X.nnz or d >= 2**31 or (X.nnz > _MAX_COPIED and not is_ready):
        return None
    data, columns = np.ascontiguousarray(X.data, float), np.ascontiguousarray(X.indices, np.int32)
    origin = np.zeros(d)
    return Table((data, columns, X.indptr.astype(np.intp)), origin, rows.distances(origin), False)


class _Bracket(Problem):
    """The bounds of the compiled steps, for the driver."""

    description = SquaredSoftMargin.description
    exact_tol = SquaredSoftMargin.exact_tol

    def resolution(self) -> float:
        return 0.0


def solve_table(
    table: Table, present: Indices, costs: Floats, start: WarmStart | None, request: Request
) -> tuple[MarginSteps, Run] | None:
    """Solve for signed costs, which the `present` rows have. None if the gap stays open."""
    normal = np.zeros(len(table.origin)) if start is None or start.point is None else start.point
    normal, lengths = np.ascontiguousarray(normal), table.lengths[present]
    steps = MarginSteps(*table.arrays, present, costs[present], lengths, normal, table.by_matrix)

    def run(bracket: Problem, tol: float) -> Steps:
        routes.note("newton" if table.by_matrix else "newton-gradients")
        most = newton.MAX_MATRIX_STEPS if table.by_matrix else newton.MAX_GRADIENT_STEPS
        first = steps.upper
        for count in itertools.count():
            bracket.lower, bracket.upper = steps.lower, steps.upper
            is_rough = count == 0 or (count == 1 and steps.upper > (1 - _MIN_GAIN) * first)
            yield KEEP_GOING if (table.by_matrix or is_rough) and not steps.is_exact else None
            if steps.is_exact or count == most:
                return
            if count or table.by_matrix:
                steps.advance()
            else:
                duals = np.zeros(len(costs))
                if start is not None:
                    duals[start.support] = start.weights
                steps.sweep(duals[present], tol)

    general, bracket = registry.find(SquaredSoftMargin, request.solver), _Bracket()
    method = Method(general.name, _Bracket, run, general.tol, general.max_iter)
    ran = solve(bracket, method, request.settings)
    return (steps, ran) if ran.converged and bracket.lower > 0 else None

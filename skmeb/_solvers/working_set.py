"""The sizes that the working-set solvers share: how many rows to add, to keep and to allow."""

from collections.abc import Iterator

import numpy as np

from skmeb._numerics.ranking import largest
from skmeb._problems.base import OnRows, Problem
from skmeb._problems.enclosing import Enclosing
from skmeb._problems.soft_ball import PricedBall
from skmeb._rows.base import Rows
from skmeb._rows.frame import affordable_rows
from skmeb._rows.memory import in_memory
from skmeb._utils.typing import Column, Flags, Floats, Indices

#: The rounds without a better bound after which a working-set solver gives up.
PATIENCE = 4
#: The most entries at which solving on all rows is faster than choosing among them.
MAX_SMALL_ENTRIES = 20_000
#: A working set with at most this share of the rows, and this many entries, costs less than a pass.
_CHEAP_SHARE = 1 / 16
_CHEAP_ENTRIES = 1 << 22
#: A batch holds several supports of d + 1 rows, within limits at which a scan and a solve cost
#: about the same.
_BATCH_PER_FEATURE = 8
_MIN_BATCH = 200
_MAX_BATCH = 600
#: Batches grow by this factor, while a cheap working set has space for this many of them.
_BATCH_GROWTH = 3
_BATCHES_KEPT = 8
#: Rows below this density get their coordinates from a Gram matrix, at a cubic cost.
_SPARSE_DENSITY = 1 / 8


def first_report(problem: Problem) -> Iterator[None]:
    """Yield a route's start, unless it was handed a centre with no dual point.

    Around copies of one row, that centre would pass for a solution that has no support.
    """
    if problem.upper == np.inf or len(problem.support):
        yield None


def first_center(problem: Enclosing | PricedBall, size: int, weights: Column = None) -> Floats:
    """Return the centre that an earlier route left, or the warm start, or a sample's mean."""
    if problem.upper < np.inf:
        return problem.center
    if problem.warm_point is not None:
        return problem.warm_point
    size = min(size, _CHEAP_ENTRIES // problem.rows.row_entries + 1)
    indices, points, weights = problem.rows.sample(size, weights)
    weights = np.ones(len(indices)) if weights is None else weights
    sample = in_memory(points)
    near = sample.row(int(weights.argmax()))
    return near + sample.combine(weights / (weights.sum() or 1.0), near)


def earlier_support(problem: OnRows, most: int | None) -> tuple[Indices, Floats]:
    """Return the support and the weights that an earlier route left, or else the warm start's.

    With `most`, only the heaviest rows, which are the likeliest to be in the optimum's.
    """
    support, weights = problem.support, problem.dual_coef
    if not len(support) and problem.start is not None:
        support, firsts = np.unique(problem.start.support, return_index=True)
        weights = problem.start.weights[firsts]
    if most is None:
        return support, weights
    heaviest = largest(weights, min(most, max_working_rows(problem.rows) // 2))
    return support[heaviest], weights[heaviest]


def batch_size(n_features: int, row_entries: int | None = None) -> int:
    """Return how many violators to take from the first scan."""
    if row_entries is not None and row_entries < _SPARSE_DENSITY * n_features:
        return _MIN_BATCH
    return max(_MIN_BATCH, min(_BATCH_PER_FEATURE * n_features, _MAX_BATCH))


def next_batch_size(rows: Rows, count: int, n_free: int) -> int:
    """Return how many to take from the next scan: more, while that is cheaper than scanning."""
    grown = min(_BATCH_GROWTH * count, _cheap_rows(rows) // _BATCHES_KEPT)
    return max(count, n_free, grown)


def carried_over(rows: Rows, weights: Floats) -> Flags:
    """Tell which rows of a working set, oldest first, to keep for the next solve.

    Besides the support, those are the latest others. Without them, rows that were dropped become
    violators again, and the solver needs about three times the passes.
    """
    kept = weights > 0
    kept[max(len(kept) - _cheap_rows(rows), 0) :] = True
    return kept


def _cheap_rows(rows: Rows) -> int:
    n, d = rows.shape
    return min(int(n * _CHEAP_SHARE), _CHEAP_ENTRIES // d)


def max_working_rows(rows: Rows) -> int:
    """Return the most rows that a working set may hold."""
    return affordable_rows(rows.shape[1], rows.row_entries)


def check_working_size(rows: Rows, count: int) -> None:
    """Refuse a working set that would exhaust memory."""
    limit = max_working_rows(rows)
    if count > limit:
        raise MemoryError(
            f"The exact solver needs {count:,} rows at once, and has room for {limit:,} "
            f"rows of {rows.shape[1]:,} columns. Use a first-order solver such as "
            "'away-step' or 'lbfgs', or reduce the number of columns."
        )

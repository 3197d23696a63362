"""A soft ball on rows whose passes are costly, by gathering all rows that may be outliers.

An iteration solves in memory on the furthest rows of every centre so far, and costs two passes: one
to fetch the new rows, and one to find the furthest from the solution. One or two are usual.
"""

from collections.abc import Callable, Generator

import numpy as np

from skmeb._numerics.ranking import count_within
from skmeb._problems.base import WarmStart
from skmeb._problems.soft_ball import PricedBall
from skmeb._rows.base import Picked
from skmeb._rows.memory import in_memory
from skmeb._solvers.active_set.soft_start import first_center
from skmeb._solvers.driver import Steps, exhaust

#: The rows of one centre are so many times the outliers, and so many more for each column.
_ROWS_PER_OUTLIER = 5
_ROWS_PER_FEATURE = 20
#: They have at most so many entries, 64 MB, and are at most this share of all rows.
_MAX_ENTRIES = 2**23
_MAX_SHARE = 0.25
_MIN_ROW_WIDTH = 8
_MAX_ITERATIONS = 4
#: The solve in memory aims at this share of the tolerance, in at most so many iterations.
_TOL_SHARE = 0.5
_MAX_INNER_ITERATIONS = 100


def suits(problem: PricedBall) -> bool:
    """Tell whether passes are costly, and the rows that may be outliers are few."""
    entries = max(problem.rows.row_entries, _MIN_ROW_WIDTH)
    limit = min(_MAX_ENTRIES / entries, _MAX_SHARE * problem.rows.shape[0])
    return problem.rows.has_costly_passes and _count(problem) <= limit


def _count(problem: PricedBall) -> int:
    return _ROWS_PER_OUTLIER * int(problem.n_outliers) + _ROWS_PER_FEATURE * problem.rows.shape[1]


def run(
    problem: PricedBall, tol: float, solver: Callable[[PricedBall, float], Steps]
) -> Generator[None, None, bool]:
    """Take the iterations that pay, with `solver` for the rows in memory, and hand over."""
    yield None
    count = _count(problem)
    spare = count - int(problem.n_outliers)
    center = first_center(problem)
    tail, _ = problem.tail(center, spare)
    working: Picked | None = None
    for _ in range(_MAX_ITERATIONS):
        # Under uneven weights the outliers may be far more than their share.
        if len(tail.indices) > 2 * count:
            break
        is_new = np.isin(tail.indices, [] if working is None else working.indices, invert=True)
        if not is_new[: count_within(tail.weights, problem.mass) + 1].any():
            break
        if working is not None:
            yield None
        new = problem.rows.pick(tail.indices[is_new])._replace(side=tail.weights[is_new])
        working = new if working is None else working.join(new)
        part = type(problem)(in_memory(working.points), working.side, problem.budget)
        part.start = WarmStart(center, part.support, part.dual_coef)
        exhaust(solver(part, _TOL_SHARE * tol), part, _TOL_SHARE * tol, _MAX_INNER_ITERATIONS)
        problem.update_bounds_from_part(part, working.indices)
        center = part.center
        tail, _ = problem.tail(center, spare)
    return True

"""What `wide_balls` and `wide_hulls` share: the cycles, their budget, and the hand-over.

Pivots and Newton steps are cubic in the number of free rows, and a cycle of `row_quadratic` is
linear in the entries. But cycles are slow on ill-conditioned rows, so they may spend only a share
of what the factorisations would cost, which then go on from the best bounds.
"""

from collections.abc import Callable, Generator, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from skmeb._problems.base import Problem
from skmeb._rows.base import Rows
from skmeb._solvers.row_quadratic import RowQuadratic
from skmeb._solvers.stall import Measure, Stall
from skmeb._solvers.working_set import PATIENCE, max_working_rows
from skmeb._utils.cancellation import check_cancelled

#: With fewer sparse rows or columns than this, a factorisation is cheap.
MIN_RANK = 128
#: A smaller relative gap is rounding.
MIN_GAP = 1e-14
#: The factorising solvers hold about this many rows for each one that they need.
_ROWS_PER_NEEDED = 2
#: The pivots' rate in `budget`: about a third of their measured cost.
PIVOTS_RATE = 0.3
#: With fewer free rows than this share of the rank, finding coordinates is most of the cost.
_MIN_FREE_SHARE = 0.05
#: The work that is always allowed: some hundredths of a second.
_MIN_BUDGET = 2e7
#: The most cycles of an iteration.
_MAX_CYCLES = 50
#: An iteration has made progress if it leaves this share of a measure.
_PROGRESS = 0.7


class Outcome(NamedTuple):
    """How an iteration ended."""

    is_spent: bool
    #: Whether a factorising solver should take over if the iterations stall.
    may_factorise: bool
    #: A quantity besides the bracket whose fall is progress.
    measure: float = np.inf


def iterate(problem: Problem, iterations: Iterator[Outcome]) -> Generator[None, None, bool]:
    """Run as a route, which hands over if the iterations end, spend their budget or stall."""
    yield None
    stall = Stall(PATIENCE)
    for is_spent, may_factorise, measure in iterations:
        bracket = Measure(problem.upper - problem.lower, _PROGRESS)
        is_stalled = stall.is_reached(bracket, Measure(measure, _PROGRESS))
        if is_spent or (is_stalled and may_factorise):
            break
        yield None
        if is_stalled:
            return False
    return True


def run_cycles(quadratic: RowQuadratic, gaps: Iterator[float], limit: Callable[[], float]) -> bool:
    """Run a cycle for each wanted gap. Tell whether the work has passed `limit()`."""
    for wanted in islice(gaps, _MAX_CYCLES):
        if quadratic.work > limit():
            break
        check_cancelled()
        quadratic.cycle(wanted)
    return bool(quadratic.work > limit())


def is_affordable(rows: Rows, n_needed: int) -> bool:
    """Tell whether memory allows a factorisation that needs `n_needed` rows."""
    return min(_ROWS_PER_NEEDED * n_needed, rows.shape[0]) <= max_working_rows(rows)


def budget(
    rows: Rows, quadratic: RowQuadratic, n_needed: int, rate: float, is_reduced: bool
) -> float:
    """Return the work after which to factorise instead; infinite if memory would not allow it.

    `rate` is the work for each unit of rows × coordinates × free rows. `is_reduced` tells whether
    the factorising solver would take coordinates in the span of its rows.
    """
    if not is_affordable(rows, n_needed):
        return np.inf
    n_rows = min(_ROWS_PER_NEEDED * n_needed, rows.shape[0])
    width = len(quadratic.vector)
    rank = min(n_rows, width)
    n_free = max(min(int(np.count_nonzero(quadratic.is_free)), rank), _MIN_FREE_SHARE * rank)
    return _MIN_BUDGET + rate * n_rows * (rank if is_reduced else width) * n_free

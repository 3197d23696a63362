"""What the working-set solvers share: how many rows to take, and when to give up."""

import math

from skmeb._problems.base import Problem
from skmeb._rows.base import Rows
from skmeb._rows.frame import affordable_rows


def batch_size(n_features: int) -> int:
    """Return how many violators to take from a scan."""
    return max(200, min(8 * n_features, 600))


def room(rows: Rows) -> int:
    """Return the most rows that a working set may hold."""
    return affordable_rows(rows.shape[1], rows.row_entries)


def check_room(rows: Rows, count: int) -> None:
    """Refuse a working set that would exhaust memory."""
    if count > room(rows):
        raise MemoryError(
            f"The exact solver needs {count:,} rows at once, and has room for {room(rows):,} "
            f"rows of {rows.shape[1]:,} columns. Use a first-order solver such as "
            "'away-step' or 'lbfgs', or reduce the number of columns."
        )


class Patience:
    """Ends a solver whose bracket has stopped narrowing, as rounding can make it do."""

    def __init__(self, problem: Problem, rounds: int = 4) -> None:
        self._problem, self._rounds = problem, rounds
        self._bounds, self._idle = (-math.inf, math.inf), 0

    def remains(self) -> bool:
        """Note one more round, and tell whether to go on."""
        lower, upper = self._problem.lower, self._problem.upper
        noise = 1e-15 * lower
        if lower > self._bounds[0] + noise or upper < self._bounds[1] - noise:
            self._bounds, self._idle = (lower, upper), 0
        else:
            self._idle += 1
        return self._idle < self._rounds

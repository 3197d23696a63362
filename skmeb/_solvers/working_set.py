"""What the working-set solvers share: how many rows to take, and when to give up."""

import numpy as np

from skmeb._rows.base import Picked, Rows
from skmeb._rows.frame import affordable_rows
from skmeb._utils.typing import Floats

#: A working set with at most this share of the rows, and of entries, costs less than a pass.
_CHEAP_SHARE, _CHEAP_ENTRIES = 1 / 16, 1 << 22


def batch_size(n_features: int, row_entries: int | None = None) -> int:
    """Return how many violators to take from the first scan."""
    # Sparse rows get their coordinates from a Gram matrix, at a cubic cost.
    is_sparse = row_entries is not None and 8 * row_entries < n_features
    return 200 if is_sparse else max(200, min(8 * n_features, 600))


def next_batch_size(rows: Rows, count: int, weights: Floats) -> int:
    """Return how many to take from the next scan: more, while that is cheaper than scanning."""
    return max(count, int(np.count_nonzero(weights)), min(3 * count, _cheap_rows(rows) // 8))


def carried_over(rows: Rows, working: Picked, weights: Floats) -> tuple[Picked, Floats]:
    """Return the rows to keep for the next solve, with their weights.

    Besides the support, those are the latest others. Without them the solution swings back
    towards rows that it has already seen, and needs about three times the passes.
    """
    kept = weights > 0
    kept[max(len(kept) - _cheap_rows(rows), 0) :] = True
    return working.subset(kept), weights[kept]


def _cheap_rows(rows: Rows) -> int:
    n, d = rows.shape
    return min(int(n * _CHEAP_SHARE), _CHEAP_ENTRIES // d)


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


#: The rounds without a better bound after which a working-set solver gives up.
PATIENCE = 4

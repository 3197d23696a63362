"""The distance between the hulls of two small sets of points, without a problem or the driver.

`_core.small_hulls` solves on all products of the rows, and proves the bounds of `PointHulls` on
their coordinates. Products square the conditioning, so hulls that are apart by less than about a
thousandth of their size may go the usual way, as do large sets and values that are not finite.
"""

import threading
from typing import Any

import numpy as np

from skmeb._core.small_hulls import SmallPair
from skmeb._problems.hulls import PointHulls
from skmeb._solvers import routes
from skmeb._solvers.working_set import MAX_SMALL_ENTRIES
from skmeb._utils.typing import Floats

#: Beyond this number of rows in both sets, their products cost more than the usual way's passes.
_MAX_ROWS = 400
#: Likewise for the rows times the entries, which counts the multiply-adds of the products.
_MAX_WORK = 2_000_000

#: Each thread keeps its solver, whose buffers take longer to make than a solve.
_local = threading.local()


def _is_small_pair(P: Any, Q: Any) -> bool:
    """Tell whether these are small matrices of numbers with the same columns."""
    return (
        type(P) is type(Q) is np.ndarray
        and P.ndim == Q.ndim == 2
        and P.shape[1] == Q.shape[1]
        and P.dtype.kind in "biuf"
        and Q.dtype.kind in "biuf"
        and min(P.size, Q.size) > 0
        and len(P) + len(Q) <= _MAX_ROWS
        and P.size + Q.size <= min(MAX_SMALL_ENTRIES, _MAX_WORK / (len(P) + len(Q)))
    )


def solve_small_pair(P: Any, Q: Any) -> tuple[float, float, Floats, Floats] | None:
    """Return the bounds, all signed weights, and the closest points above the normal; or None."""
    if not (_is_small_pair(P, Q) and routes.takes("small-pairs")):
        return None
    if not hasattr(_local, "solver"):
        _local.solver = SmallPair(_MAX_ROWS, PointHulls.exact_tol, PointHulls.touching)
    points = np.empty((len(P) + len(Q), P.shape[1]))
    points[: len(P)] = P
    points[len(P) :] = Q
    return _local.solver.distance(points, len(P))

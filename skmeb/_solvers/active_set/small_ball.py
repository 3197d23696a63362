"""The one iteration of `ball.run` on a small array, without a problem or the driver.

Those take several times as long as the pivots on a thousand points. The bounds are those of
`Enclosing`, and whatever is out of the ordinary is left to the usual way.
"""

from typing import Any

import numpy as np

from skmeb._core import pivots
from skmeb._core.scan import Scanner
from skmeb._numerics.norms import rounding
from skmeb._problems.enclosing import Enclosing
from skmeb._solvers.working_set import MAX_SMALL_ENTRIES
from skmeb._utils.typing import Floats, Indices

_FLOAT64 = np.dtype(np.float64)
_NO_GUESS = np.empty(0)


def solve_small(X: Any) -> tuple[float, float, Indices, Floats, Floats] | None:
    """Return the bounds, the support with its weights, and the centre; or else None."""
    if type(X) is not np.ndarray or X.dtype is not _FLOAT64 or X.ndim != 2:
        return None
    if not (0 < X.size <= MAX_SMALL_ENTRIES and X.flags.aligned):
        return None
    X = np.ascontiguousarray(X)
    rows = Scanner(X)
    near = X[0]
    distances = np.empty(len(X))
    if not rows.distances(near, distances):  # not finite
        return None
    center, weights, _, tied = pivots.enclose(X, near, distances, _NO_GUESS)
    error = rounding(len(center))
    lower = rows.deviation(weights) * (1 - 2 * error)
    upper = rows.reach(center) * (1 + error)
    if tied or not 0 < upper <= lower * (1 + Enclosing.exact_tol):
        return None
    (support,) = (weights > 0).nonzero()
    return lower, upper, support, weights[support], center

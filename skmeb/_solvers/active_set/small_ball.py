"""The one iteration of `active_set_ball` on a small array, without a problem or the driver.

Those take several times as long as the pivots on a thousand points. The bounds are those of
`Enclosing`, and whatever is out of the ordinary is left to the usual way.
"""

from typing import Any

import numpy as np

from skmeb._core import pivots
from skmeb._core.scan import Scanner
from skmeb._numerics.norms import rounding
from skmeb._problems.enclosing import Enclosing
from skmeb._solvers.active_set.ball import SMALL
from skmeb._utils.typing import Floats, Indices

_FLOAT64, _NO_GUESS = np.dtype(np.float64), np.empty(0)


def solve_small(X: Any) -> tuple[float, float, Indices, Floats, Floats] | None:
    """Return the bounds, the support with its weights, and the centre; or else None."""
    if type(X) is not np.ndarray or X.dtype is not _FLOAT64 or X.ndim != 2:
        return None
    if not (0 < X.size <= SMALL and X.flags.aligned):
        return None
    X = np.ascontiguousarray(X)
    rows, near, distances = Scanner(X), X[0], np.empty(len(X))
    if not rows.distances(near, distances):
        return None
    center, weights, _, tied = pivots.enclose(X, near, distances, _NO_GUESS)
    slack = rounding(len(center))
    lower, upper = rows.deviation(weights) * (1 - 2 * slack), rows.reach(center) * (1 + slack)
    if tied or not 0 < upper <= lower * (1 + Enclosing.exact_tol):
        return None
    (support,) = (weights > 0).nonzero()
    return lower, upper, support, weights[support], center

"""The compiled route for the ball of one small array. `small_ball` describes the method."""

from typing import Any

import numpy as np

from skmeb._core import small_balls
from skmeb._problems.conditioning import ROUNDED_TOL
from skmeb._problems.enclosing import Enclosing
from skmeb._solvers.working_set import MAX_SMALL_ENTRIES
from skmeb._utils.typing import Floats, Indices


def is_small_set(X: Any) -> bool:
    """Tell whether this is a small array."""
    return isinstance(X, np.ndarray) and X.size <= MAX_SMALL_ENTRIES


def solve_small(X: Any) -> tuple[bool, float, float, Indices, Floats, Floats] | None:
    """Return whether it converged, the bounds, the support, its weights and the centre; or None."""
    found = small_balls.enclose_one(X, MAX_SMALL_ENTRIES, Enclosing.exact_tol, ROUNDED_TOL)
    # The usual way names the column at fault, but it would round 64-bit integers first.
    return found if found is None or found[0] or X.dtype.kind != "f" else None

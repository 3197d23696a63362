"""Choose among the optimal Soft-SIBs of rows on a line.

There, each end of the ball can lie anywhere between two neighbouring rows at no cost. Without a
rule, the order of the rows would decide which of them are inside.
"""

import numpy as np

from skmeb._numerics.capped_simplex import upper_quantile
from skmeb._numerics.norms import unit
from skmeb._problems.soft_ball import SoftBall
from skmeb._rows.base import Rows
from skmeb._rows.memory import in_memory
from skmeb._utils.typing import Floats

#: Rows are on a line if their cosines with it are this close to ±1.
_FLAT = 1e-9


def prefer_smallest(problem: SoftBall) -> None:
    """Offer the smallest optimal ball, if the rows are collinear."""
    if not problem.mass:
        return
    few = in_memory(problem.glimpse)
    direction = unit(few.row(int(few.distances(problem.center).argmax())) - problem.center)
    if _heights(few, problem.center, direction) is None:
        return
    if (heights := _heights(problem.rows, problem.center, direction)) is None:
        return
    weights = None if problem.weights is None else np.asarray(problem.weights)
    top = upper_quantile(heights, weights, problem.mass / 2)
    bottom = -upper_quantile(-heights, weights, problem.mass / 2)
    problem.tail(problem.center + (top + bottom) / 2 * direction, 1)


def _heights(rows: Rows, center: Floats, direction: Floats) -> Floats | None:
    """Return the rows' places along a line through `center`, or None if some are off it."""
    distances = rows.distances(center)
    heights = rows.dot(direction, center)
    slack = _FLAT * (distances + np.median(distances))
    return heights if (distances - abs(heights) <= slack).all() else None

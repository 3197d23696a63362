"""Choose among the optimal Soft-SIBs of rows on a line.

There, each end of the ball can lie anywhere between two neighbouring rows at no cost. Without a
rule, the order of the rows would decide which of them are inside.
"""

import numpy as np

from skmeb._numerics.arrays import dense
from skmeb._numerics.norms import unit
from skmeb._numerics.ranking import cutoff
from skmeb._problems.soft_ball import SoftBall
from skmeb._rows.memory import in_memory

#: Rows are on a line if their cosines with it are this close to ±1.
_FLAT = 1e-9


def prefer_smallest(problem: SoftBall) -> None:
    """Offer the smallest optimal ball, if the rows look collinear. A worse ball is not kept."""
    if not problem.mass:
        return
    rows = in_memory(problem.glimpse)
    distances = rows.distances(problem.center)
    furthest = int(distances.argmax())
    direction = unit(dense(problem.glimpse[[furthest]])[0] - problem.center)
    if (
        abs(rows.dot(direction, problem.center)) < (1 - _FLAT) * distances - _FLAT * distances.max()
    ).any():
        return
    heights = problem.rows.dot(direction, problem.center)
    weights = None if problem.weights is None else np.asarray(problem.weights)
    top = cutoff(heights, weights, problem.mass / 2)
    bottom = -cutoff(-heights, weights, problem.mass / 2)
    problem.tail(problem.center + (top + bottom) / 2 * direction, 1)

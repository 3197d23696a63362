"""The threshold of a ball: its radius or a quantile, and an allowance for rows on the boundary."""

import math
from typing import Any, NamedTuple

import numpy as np

from skmeb._kernels.self_support import OwnTerms
from skmeb._numerics.capped_simplex import upper_quantile
from skmeb._numerics.far import DOMINANT_RADII_IF_FINE, ILL_CONDITIONED
from skmeb._problems.intersecting import Intersecting
from skmeb._problems.kernel.balls import KernelBall
from skmeb._problems.soft_ball import PricedBall
from skmeb._problems.tails import scan_tail, tail_of
from skmeb._rows.frame import typical_distance
from skmeb._rows.memory import in_memory
from skmeb._solvers.verdict import blame
from skmeb._thresholds.alarms import shortfall
from skmeb._utils.typing import Column

#: Rows that tie with the boundary's own are within these multiples of its width and of the gap.
_WIDTHS = 4.0
_GAPS = 100.0
#: A closed gap still leaves this share of a soft ball's radius in the distances.
_SOLVER_ALLOWANCE = 4e-10
#: The same for a centre found by drawing outliers in.
_DRAWN_IN_ALLOWANCE = 1e-8
#: The least allowance on a radius, for the last digits of a distance in another batch.
_MIN_ALLOWANCE = 1e-11
#: The most. More would change alarm rates, and only a loose or a warned fit needs it.
_MAX_ALLOWANCE = 1e-5


def threshold(radius: float, error: float, size: float = 0.0) -> float:
    """Return `offset_`: minus the radius, less enough to keep boundary rows inside.

    `error` is how far outside the solver or rounding may have left them. `size` is a typical
    distance, for a ball of radius 0.
    """
    scale = max(radius, size)
    return -(radius + _MIN_ALLOWANCE * scale + min(error, _MAX_ALLOWANCE * scale))


class Boundary(NamedTuple):
    """The distance of the threshold, and `offset_`, which is minus that and an allowance."""

    edge: float
    offset: float
    #: Why fewer rows are flagged than was asked, and why no label can be trusted; or None.
    shortfall: str | None = None
    warning: str | None = None
    #: The terms that scores leave out, if the threshold is on held-out distances.
    own: OwnTerms | None = None


def soft_boundary(problem: Any, weights: Column, share: float | None, names: Any) -> Boundary:
    """Place the threshold of a solved soft ball: on its surface, or below a `share` of the rows.

    `names` are those of the columns, or None.
    """
    warning = None
    if _is_dragged(problem):
        warning = (
            "Far rows have stretched the ball so much that it cannot tell the others apart."
            f"{blame(problem, names)} SoftSIB resists them if nu is over twice their share."
        )
    if share is None:
        return Boundary(problem.radius, _offset(problem, problem.radius), None, warning)
    is_scanned = isinstance(problem, PricedBall)  # its rows may be lazy
    n_rows = problem.rows.shape[0] if is_scanned else len(distances := problem.distances)
    total = float(n_rows if weights is None else weights.sum())
    if is_scanned:
        tail = scan_tail(problem.rows, weights, problem.center, share * total, 1)
    else:
        tail = tail_of(
            distances, None if weights is None else np.asarray(weights), 0, share * total, 1
        )
    edge = upper_quantile(tail.distances, tail.weights, share * total)
    offset = _offset(problem, edge)
    flagged = float(tail.weights[tail.distances > -offset].sum())
    # A weight of k is k rows. Smaller weights, such as those that sum to 1, are still a row each.
    count = total if weights is None else max(total, float((weights > 0).sum()))
    return Boundary(edge, offset, shortfall(share, flagged * (count / total), count), warning)


def _offset(problem: Any, edge: float) -> float:
    """Return `offset_` for a threshold at the distance `edge`."""
    if isinstance(problem, Intersecting):
        size = float(np.median(problem.distances))
        return threshold(edge, _solver_error(problem, edge), size) - problem.distance_error(edge)
    if isinstance(problem, KernelBall):
        # The allowance for rounding is one on the square, so it shrinks as the threshold grows.
        rounded = math.sqrt(edge**2 + problem.allowance * (2 * problem.radius + problem.allowance))
        return threshold(rounded, _solver_error(problem, edge))
    size = radius = problem.radius
    objective = problem.upper_length
    if radius <= _DRAWN_IN_ALLOWANCE * objective:  # a radius of 0, or far outliers
        size = max(radius, typical_distance(problem.sample, problem.column_sizes.medians))
    size = size or objective
    error = problem.center_error(problem.center, radius) + _WIDTHS * problem.boundary_width()
    error += _solver_error(problem, size)
    if objective > DOMINANT_RADII_IF_FINE * size:
        error += _DRAWN_IN_ALLOWANCE * size
    return threshold(edge, error, size)


def _solver_error(problem: Any, radius: float) -> float:
    return (_GAPS * min(problem.gap, 1) + _SOLVER_ALLOWANCE) * radius


def _is_dragged(problem: Any) -> bool:
    """Tell whether far rows have stretched a soft ball until the others look like one point."""
    if not isinstance(problem, PricedBall):
        return isinstance(problem, KernelBall) and problem.is_dragged
    if not problem.mass:
        return False  # a hard ball is meant to hold them
    distances = np.sort(in_memory(problem.glimpse).distances(problem.center))
    lower, median, upper = distances[[len(distances) * k // 8 for k in (3, 4, 5)]]
    most = median / ILL_CONDITIONED
    if upper - lower >= most:  # which spares nearly every fit a look at its columns
        return False
    typical = float(np.hypot.reduce(problem.column_sizes.typical))
    return 0 < typical < most and problem.culprit() is not None

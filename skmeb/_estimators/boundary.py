"""Where a soft ball's threshold lies, and what to say if its labels cannot be trusted."""

import math
from typing import Any, NamedTuple

import numpy as np

from skmeb._estimators.alarms import shortfall
from skmeb._estimators.enclosing import threshold
from skmeb._numerics.capped_simplex import upper_quantile
from skmeb._problems.base import Problem
from skmeb._problems.intersecting import Intersecting
from skmeb._problems.kernel.balls import KernelBall
from skmeb._problems.soft_ball import PricedBall, SoftBall
from skmeb._rows.frame import typical_distance
from skmeb._rows.memory import in_memory
from skmeb._solvers.verdict import blame
from skmeb._utils.typing import Column, Floats

#: Rows that tie with the boundary's own are within so many times its width, or times the gap.
_WIDTHS, _GAPS = 4.0, 100.0
#: From a centre so many typical distances away, the ordinary rows are nearly one point.
_MOST_TYPICAL_DISTANCES = 1e5


class Boundary(NamedTuple):
    """The distance of the threshold, and `offset_`, which is minus that and an allowance."""

    edge: float
    offset: float
    #: The warning that `contamination` is out of reach, or None.
    warning: str | None = None


def of_rows(problem: PricedBall, contamination: float | None) -> Boundary:
    """Place the threshold of a linear ball of rows."""
    center, radius = problem.center, float(problem.radius)
    error = problem.center_error(center, radius)
    error += _WIDTHS * problem.boundary_width() + _GAPS * min(problem.gap, 1) * radius
    size = 0.0 if radius else typical_distance(problem.sample, center)
    if contamination is None:
        return Boundary(radius, threshold(radius, error, size))
    probe = SoftBall(problem.rows, problem.weights, contamination * problem.total_weight)
    tail, _ = probe.tail(center, 1)
    boundary = Boundary(probe.radius, threshold(probe.radius, error, size))
    flagged = float(tail.weights[tail.distances > -boundary.offset].sum())
    warning = _shortfall(contamination, flagged, problem.weights, problem.rows.shape[0])
    return boundary._replace(warning=warning)


def of_shapes(problem: Intersecting, contamination: float | None) -> Boundary:
    """Place the threshold of a ball that touches shapes."""
    edge = _edge(problem.radius, problem.distances, problem.weights, contamination)
    size = float(np.median(problem.distances))
    offset = threshold(edge, _GAPS * min(problem.gap, 1) * edge, size)
    offset -= problem.distance_error(edge)
    return _checked(Boundary(edge, offset), problem.distances, problem.weights, contamination)


def of_kernel(ball: KernelBall, weights: Column, contamination: float | None) -> Boundary:
    """Place the threshold of a ball in the feature space of a kernel."""
    distances = np.empty(0) if contamination is None else ball.distances
    edge = _edge(ball.radius, distances, weights, contamination)
    # The allowance is one on the square, so it shrinks as the threshold grows.
    offset = -math.sqrt(edge**2 + ball.allowance * (2 * ball.radius + ball.allowance))
    return _checked(Boundary(edge, offset), distances, weights, contamination)


def is_dragged(problem: PricedBall) -> bool:
    """Tell whether far rows have stretched a soft ball until the others look like one point."""
    if not problem.mass:
        return False  # a hard ball is meant to hold them
    distances = np.sort(in_memory(problem.glimpse).distances(problem.center))
    lower, median, upper = distances[[len(distances) * k // 8 for k in (3, 4, 5)]]
    most = median / _MOST_TYPICAL_DISTANCES
    if upper - lower >= most:  # which spares nearly every fit a look at its columns
        return False
    typical = float(np.hypot.reduce(problem.column_sizes.typical))
    return 0 < typical < most and problem.culprit() is not None


def dragged(boundary: Boundary, problem: Problem, names: Any) -> Boundary:
    """Return `boundary` with the warning for such a ball."""
    return boundary._replace(
        warning="Far rows have stretched the ball so much that it cannot tell the others apart."
        f"{blame(problem, names)} SoftSIB resists them if nu is over twice their share."
    )


def _edge(radius: float, distances: Floats, weights: Column, contamination: float | None) -> float:
    if contamination is None:
        return float(radius)
    total = len(distances) if weights is None else float(weights.sum())
    return upper_quantile(distances, weights, contamination * total)


def _checked(
    boundary: Boundary, distances: Floats, weights: Column, contamination: float | None
) -> Boundary:
    if contamination is None:
        return boundary
    is_flagged = distances > -boundary.offset
    flagged = float(is_flagged.sum() if weights is None else weights[is_flagged].sum())
    return boundary._replace(warning=_shortfall(contamination, flagged, weights, len(distances)))


def _shortfall(contamination: float, flagged: float, weights: Column, n_rows: int) -> str | None:
    if weights is None:
        return shortfall(contamination, flagged, n_rows)
    # A weight of k is k rows. Smaller weights, such as those that sum to 1, are still a row each.
    total = float(weights.sum())
    count = max(total, float((weights > 0).sum()))
    return shortfall(contamination, flagged * count / total, count)

"""The threshold of a ball: its radius or a quantile, and an allowance for rows on the boundary."""

import math
from typing import Any, NamedTuple

import numpy as np

from skmeb._numerics.capped_simplex import upper_quantile
from skmeb._numerics.far import DOMINANT_RADII_IF_FINE, ILL_CONDITIONED
from skmeb._problems.intersecting import Intersecting
from skmeb._problems.kernel.balls import KernelBall
from skmeb._problems.soft_ball import PricedBall, SoftBall
from skmeb._rows.frame import typical_distance
from skmeb._rows.memory import in_memory
from skmeb._solvers.verdict import blame
from skmeb._thresholds.alarms import shortfall
from skmeb._utils.typing import Column, Floats

#: Rows that tie with the boundary's own are within so many times its width, or times the gap.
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


def soft_boundary(
    problem: Any, weights: Column, contamination: float | None, names: Any
) -> Boundary:
    """Place the threshold of a solved soft ball. `names` are those of the columns, or None."""
    if isinstance(problem, Intersecting):
        return _of_shapes(problem, contamination)
    if isinstance(problem, KernelBall):
        weights = None if weights is None else np.asarray(weights)
        boundary = _of_kernel(problem, weights, contamination)
        is_dragged = problem.is_dragged
    else:
        boundary = _of_rows(problem, contamination)
        is_dragged = _is_dragged(problem)
    if not is_dragged:
        return boundary
    return boundary._replace(
        warning="Far rows have stretched the ball so much that it cannot tell the others apart."
        f"{blame(problem, names)} SoftSIB resists them if nu is over twice their share."
    )


def _of_rows(problem: PricedBall, contamination: float | None) -> Boundary:
    center = problem.center
    radius = float(problem.radius)
    objective = (problem.upper / problem.factor) ** (1 / problem.power)
    size = radius
    if radius <= _DRAWN_IN_ALLOWANCE * objective:  # a radius of 0, or far outliers
        size = max(radius, typical_distance(problem.sample, problem.column_sizes.medians))
    size = size or objective
    error = problem.center_error(center, radius) + _WIDTHS * problem.boundary_width()
    error += _solver_error(problem, size)
    if objective > DOMINANT_RADII_IF_FINE * size:
        error += _DRAWN_IN_ALLOWANCE * size
    if contamination is None:
        return Boundary(radius, threshold(radius, error, size))
    probe = SoftBall(problem.rows, problem.weights, contamination * problem.total_weight)
    tail, _ = probe.tail(center, 1)
    offset = threshold(probe.radius, error, size)
    flagged = float(tail.weights[tail.distances > -offset].sum())
    warning = _shortfall(contamination, flagged, problem.weights, problem.rows.shape[0])
    return Boundary(probe.radius, offset, warning)


def _of_shapes(problem: Intersecting, contamination: float | None) -> Boundary:
    edge = _edge(problem.radius, problem.distances, problem.weights, contamination)
    size = float(np.median(problem.distances))
    offset = threshold(edge, _solver_error(problem, edge), size) - problem.distance_error(edge)
    return _checked(Boundary(edge, offset), problem.distances, problem.weights, contamination)


def _of_kernel(ball: KernelBall, weights: Column, contamination: float | None) -> Boundary:
    distances = np.empty(0) if contamination is None else ball.distances
    edge = _edge(ball.radius, distances, weights, contamination)
    # The allowance for rounding is one on the square, so it shrinks as the threshold grows.
    rounded = math.sqrt(edge**2 + ball.allowance * (2 * ball.radius + ball.allowance))
    offset = threshold(rounded, _solver_error(ball, edge))
    return _checked(Boundary(edge, offset), distances, weights, contamination)


def _solver_error(problem: Any, radius: float) -> float:
    return (_GAPS * min(problem.gap, 1) + _SOLVER_ALLOWANCE) * radius


def _is_dragged(problem: PricedBall) -> bool:
    """Tell whether far rows have stretched a soft ball until the others look like one point."""
    if not problem.mass:
        return False  # a hard ball is meant to hold them
    distances = np.sort(in_memory(problem.glimpse).distances(problem.center))
    lower, median, upper = distances[[len(distances) * k // 8 for k in (3, 4, 5)]]
    most = median / ILL_CONDITIONED
    if upper - lower >= most:  # which spares nearly every fit a look at its columns
        return False
    typical = float(np.hypot.reduce(problem.column_sizes.typical))
    return 0 < typical < most and problem.culprit() is not None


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
    return boundary._replace(shortfall=_shortfall(contamination, flagged, weights, len(distances)))


def _shortfall(contamination: float, flagged: float, weights: Column, n_rows: int) -> str | None:
    if weights is None:
        return shortfall(contamination, flagged, n_rows)
    # A weight of k is k rows. Smaller weights, such as those that sum to 1, are still a row each.
    total = float(weights.sum())
    count = max(total, float((weights > 0).sum()))
    return shortfall(contamination, flagged * count / total, count)

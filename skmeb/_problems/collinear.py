"""Choose among the optimal Soft-SIBs when the rows that have dual weight lie on one line.

That is so in one column, and whenever only two rows may lie outside. The centre can then slide
along the line at no cost. Without a rule, the order of the rows would decide where it stops.
"""

import numpy as np

from skmeb._core import pivots
from skmeb._numerics.arrays import dense
from skmeb._numerics.norms import unit
from skmeb._problems.soft_ball import SoftBall
from skmeb._rows.base import Rows
from skmeb._rows.memory import in_memory
from skmeb._utils.typing import Flags, Floats

#: Rows are on a line if their cosines with it are this close to ±1.
_FLAT = 1e-9
#: A larger support is looked at only if the rows at large look collinear.
_SMALL_SUPPORT = 8
#: A smaller share of a weight is the solver's noise.
_MIN_WEIGHT = 1e-7


def prefer_smallest(problem: SoftBall) -> None:
    """Offer the smallest of the optimal balls, if the centre is free to slide."""
    has_weight = problem.dual_coef > _MIN_WEIGHT * problem.dual_coef.max(initial=0)
    indices = problem.support[has_weight]
    weights = problem.dual_coef[has_weight]
    if not problem.mass or len(indices) < 2:
        return
    if len(indices) > _SMALL_SUPPORT and _line_of(in_memory(problem.glimpse)) is None:
        return
    support = in_memory(problem.rows.take(indices))
    if (direction := _line_of(support)) is None:
        return
    # Beside a fill value the centre may be far out, so places are measured from amid the rows.
    typical = np.median(dense(problem.glimpse), axis=0)
    origin = support.row(int(support.distances(typical).argmin()))
    heights = problem.rows.dot(direction, origin)
    is_inside = problem.caps > 0
    is_inside[indices] = weights < (1 - _MIN_WEIGHT) * problem.factor * problem.caps[indices]
    ends = _nearest_ends(heights[indices], weights)
    distances = problem.rows.distances(origin)
    problem.tail(origin + _best_place(heights, distances, is_inside, ends) * direction, 1)


def _line_of(rows: Rows) -> Floats | None:
    """Return the direction of the line through all of some rows, or None if there is none."""
    origin = rows.row(0)
    distances = rows.distances(origin)
    if not distances.any():
        return None
    direction = unit(rows.row(int(distances.argmax())) - origin)
    is_on_line = abs(rows.dot(direction, origin)) >= (1 - _FLAT) * distances
    return direction if is_on_line.all() else None


def _nearest_ends(heights: Floats, weights: Floats) -> tuple[float, float]:
    """Return the heights of the support's two middle rows: half of the weight is on each side."""
    order = heights.argsort()
    shares = weights[order].cumsum() / weights.sum()
    below, above = shares.searchsorted([0.5 - _MIN_WEIGHT, 0.5 + _MIN_WEIGHT])
    return float(heights[order[below]]), float(heights[order[above]])


def _best_place(
    heights: Floats, distances: Floats, is_inside: Flags, ends: tuple[float, float]
) -> float:
    """Return the t on the line that is nearest to the furthest inside row.

    No inside row may be further from t than the rows at `ends`. The squared distance of a row
    from t is distance² − 2 t height + t², so each such condition is linear in t.
    """
    low, high = ends
    if low == high or not is_inside.any():
        return (low + high) / 2
    scale = distances[is_inside].max() or 1.0
    squares = (distances[is_inside] / scale) ** 2
    heights = heights[is_inside] / scale
    place = _minimax_place(heights, squares)
    for end, clip in (low / scale, max), (high / scale, min):
        is_apart = abs(end - heights) > _FLAT
        apart = heights[is_apart]
        ties = (end + apart) / 2 - (squares[is_apart] - apart**2) / (2 * (end - apart))
        place = clip(place, ties.max(initial=-np.inf) if clip is max else ties.min(initial=np.inf))
    return float(place * scale)


def _minimax_place(heights: Floats, squares: Floats) -> float:
    """Minimise the largest squared distance from t: a ball on the line, for the pivots."""
    weights, place = np.eye(1, len(heights), int(squares.argmax()))[0], np.empty(1)
    pivots.solve(heights[:, None], squares / 2, len(heights), weights, place)
    return float(place[0])

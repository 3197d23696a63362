"""Hard and soft balls of wide rows, by working sets that are solved without a factorisation.

Rows of unit length are nearly all close to the boundary, and thousands may be on it. Pivots and
Newton steps are cubic in that number. Here `row_quadratic` solves the dual on each working set,
min ½‖Σ aᵢxᵢ‖² − ½Σ aᵢ‖xᵢ‖² over a capped simplex, at a cost linear in its entries. A working set
that is mostly support has not shrunk the problem, so the next is much larger, or all rows.

Soft-SIB is that problem with the caps capᵢ S / max(dᵢ, r), for the distances dᵢ and the radius r
of its own solution, as in `kernel.fixed_point`. The caps are reweighted after each cycle.

An iteration costs a pass and a solve, within the budget of `wide`. The method is in none of the
package's papers.
"""

from collections.abc import Generator, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from skmeb._numerics.arrays import sum_by
from skmeb._numerics.capped_simplex import cheapest_vertex, refilled
from skmeb._problems.enclosing import Enclosing
from skmeb._problems.soft_ball import PricedBall, SoftBall
from skmeb._problems.tails import Tail
from skmeb._rows.compact import compact
from skmeb._rows.frame import MOST_ENTRIES
from skmeb._rows.memory import in_memory
from skmeb._solvers.active_set import wide
from skmeb._solvers.lagrangian.multipliers import INACTIVE_CAP
from skmeb._solvers.row_quadratic import RowQuadratic
from skmeb._solvers.stall import Measure, Stall
from skmeb._solvers.working_set import first_center
from skmeb._utils.typing import Floats, Indices

Ball = Enclosing | PricedBall

#: With fewer dense rows or columns than this, a factorisation is cheap.
_MIN_DENSE_RANK = 256
#: The most entries of the outliers, which are copied into the working set.
_MAX_OUTLIER_ENTRIES = 1 << 25
#: The rows whose mean is the first centre.
_SAMPLE_ROWS = 600
#: The first working set has spare rows inside the boundary: entries that cost less than the
#: overhead, within limits on the rows; and this share of the outliers more.
_CHEAP_ENTRIES = 75_000
_MIN_FIRST_SPARE = 400
_MAX_FIRST_SPARE = 1200
_SPARE_PER_OUTLIER = 0.3
#: If more than this share of the spare rows is free, the next are a multiple of the free rows.
_CROWDED_SHARE = 0.6
_CROWDED_GROWTH = 6
#: Otherwise their number grows by this factor, which sees past copies of a row.
_GROWTH = 1.5
#: A working set with more than this share of the rows takes them all.
_MAX_SHARE = 0.6
#: A crowded working set is solved to this share of its first gap.
_FORCING = 1e-2
#: Others are solved to this share of `tol`, but not beyond rounding. Labels need the extra digits,
#: since the distances of unit rows differ little.
_TOL_SHARE = 1e-4
#: How far the caps and the centre may be from their fixed point, in units of that accuracy.
_FIXED_POINT_SLACK = 10
#: The `margin` of `RowQuadratic`.
_MARGIN = 2.0
#: The cycles with no smaller gap that end an iteration.
_IDLE_CYCLES = 8
#: The rate of the method of multipliers in `wide.budget`.
_MULTIPLIERS_RATE = 2.0
#: The reads of its rows that a working set is always allowed.
_USUAL_PASSES = 500


class _Dual(NamedTuple):
    """Rows by increasing number, with the problem's caps and dual weights."""

    indices: Indices
    caps: Floats
    weights: Floats


def suits(problem: Ball) -> bool:
    """Tell whether the support could be large enough to make a factorisation slow."""
    n, d = problem.rows.shape
    entries = problem.rows.row_entries
    if min(n, d) < (wide.MIN_RANK if entries < d else _MIN_DENSE_RANK):
        return False
    if problem.rows.has_costly_passes:  # fetching each working set would double the passes
        return False
    if isinstance(problem, Enclosing):
        return problem.radii is None
    return _n_outliers(problem) * entries <= _MAX_OUTLIER_ENTRIES


def run(problem: Ball, tol: float) -> Generator[None, None, bool]:
    """Improve `problem` while that is cheap. Return whether a factorising solver should go on."""
    return wide.iterate(problem, _iterations(problem, tol))


def _iterations(problem: Ball, tol: float) -> Iterator[wide.Outcome]:
    rows = problem.rows
    accuracy = max(_TOL_SHARE * tol, wide.MIN_GAP)
    spare = min(max(_CHEAP_ENTRIES // rows.row_entries, _MIN_FIRST_SPARE), _MAX_FIRST_SPARE)
    spare += int(_SPARE_PER_OUTLIER * _n_outliers(problem))
    center = first_center(problem, _SAMPLE_ROWS, getattr(problem, "weights", None))
    support = _Dual(np.empty(0, np.intp), np.empty(0), np.empty(0))
    tail = _scan(problem, center, spare)
    n_free = 0
    while True:
        indices, caps, weights = _extended(problem, support, tail)
        if len(indices) * rows.row_entries > MOST_ENTRIES:
            return
        if (local := compact(rows.take(indices), center, overwrite=True)) is None:
            return
        squares = in_memory(local.points).distances(np.zeros(local.points.shape[1])) ** 2
        edges = np.array([0, len(indices)])
        quadratic = RowQuadratic(local.points, -squares / 2, caps, edges, weights, _MARGIN)
        max_free = _CROWDED_SHARE * (spare + n_free) if len(indices) < rows.shape[0] else np.inf
        gaps = _wanted_gaps(problem, quadratic, caps, accuracy, max_free)
        is_spent = wide.run_cycles(quadratic, gaps, partial(_budget, problem, quadratic))
        center = local.point(quadratic.point)
        # Soft-SIB's λᵢ is the same share of its cap as aᵢ is of the reweighted one.
        weights = caps * (quadratic.weights / quadratic.caps)
        support = _Dual._make(column[weights > 0] for column in (indices, caps, weights))
        _update_lower_bound(problem, support, center)
        n_free = int(np.count_nonzero(quadratic.is_free))
        spare = int(max(_GROWTH * spare, (_CROWDED_GROWTH if n_free > max_free else 2) * n_free))
        tail = _scan(problem, center, spare)
        is_affordable = wide.is_affordable(rows, min(n_free, len(center)))
        if isinstance(problem, Enclosing) and not is_affordable:
            # Unit rows that surround the origin have it as their centre, and the steps near it
            # slowly. The lower bound's error is only the square of what they have left.
            problem.tail(np.zeros_like(center), 1)
        yield wide.Outcome(is_spent, is_affordable, 1 / (n_free + 1))


def _n_outliers(problem: Ball) -> float:
    return 0.0 if isinstance(problem, Enclosing) else problem.n_outliers


def _scan(problem: Ball, center: Floats, spare: int) -> Tail:
    n = problem.rows.shape[0]
    return problem.tail(center, n if _n_outliers(problem) + spare > _MAX_SHARE * n else spare)[0]


def _extended(problem: Ball, support: _Dual, tail: Tail) -> _Dual:
    """Return the support and the rows of `tail`, with feasible weights."""
    indices = np.union1d(support.indices, tail.indices)
    old = indices.searchsorted(support.indices)
    new = indices.searchsorted(tail.indices)
    caps, weights, distances = np.zeros((3, len(indices)))
    caps[new] = INACTIVE_CAP if isinstance(problem, Enclosing) else problem.caps_of(tail.weights)
    if not len(old):
        return _Dual(indices, caps, caps / max(caps.sum(), 1.0))
    caps[old], weights[old], distances[new] = support.caps, support.weights, tail.distances
    return _Dual(indices, caps, refilled(weights, -distances, caps))


def _wanted_gaps(
    problem: Ball, quadratic: RowQuadratic, caps: Floats, accuracy: float, max_free: float
) -> Iterator[float]:
    """Yield the aim of each cycle, until the working set is solved or has proved too small."""
    first_gap = quadratic.gap
    stall = Stall(_IDLE_CYCLES)
    while True:
        point = quadratic.point
        squares = np.maximum(point @ point - 2 * quadratic.gradient, 0)
        squared_radius = -cheapest_vertex(-squares, caps).last_cost
        if not squared_radius > 0:
            return
        change = quadratic.point_error / squared_radius**0.5
        if isinstance(problem, SoftBall) and problem.mass:
            reweighted = _reweighted(caps, np.sqrt(np.maximum(squares / squared_radius, 1)))
            change += float(np.abs(reweighted / quadratic.caps - 1) @ quadratic.weights)
            quadratic.set_caps(reweighted)
        wanted = accuracy * squared_radius
        error = max(quadratic.gap, change * squared_radius / _FIXED_POINT_SLACK)
        if error <= wanted or stall.is_reached(Measure(error)):
            return
        if error <= _FORCING * first_gap and np.count_nonzero(quadratic.is_free) > max_free:
            return
        yield wanted


def _reweighted(caps: Floats, ratios: Floats) -> Floats:
    """Return Soft-SIB's caps on the aᵢ, for rows at `ratios` = max(dᵢ / r, 1)."""
    vertex = cheapest_vertex(-ratios, caps)
    return caps / ratios / (vertex.weights @ (1 / ratios[vertex.indices]))


def _update_lower_bound(problem: Ball, dual: _Dual, center: Floats) -> None:
    points = problem.rows.take(dual.indices)
    if isinstance(problem, Enclosing):
        problem.update_bounds_from_points(dual.indices, points, dual.weights)
        return
    weights = refilled(dual.weights, -in_memory(points).distances(center), dual.caps)
    problem.update_bounds_from_weights(sum_by(dual.indices, weights, problem.rows.shape[0]), center)


def _budget(problem: Ball, quadratic: RowQuadratic) -> float:
    n_free = min(int(np.count_nonzero(quadratic.is_free)), problem.rows.shape[1])
    rate = wide.PIVOTS_RATE if isinstance(problem, Enclosing) else _MULTIPLIERS_RATE
    usual = _USUAL_PASSES * quadratic.pass_cost
    return usual + wide.budget(problem.rows, quadratic, n_free, rate, is_reduced=True)

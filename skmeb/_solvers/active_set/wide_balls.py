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

from skmeb._numerics.capped_simplex import cheapest_vertex, refilled
from skmeb._numerics.norms import norm
from skmeb._problems.enclosing import Enclosing
from skmeb._problems.soft_ball import DualSums, PricedBall, SoftBall, SquaredBall
from skmeb._problems.tails import Tail
from skmeb._rows.compact import compact
from skmeb._rows.frame import MOST_ENTRIES
from skmeb._rows.memory import in_memory
from skmeb._solvers.active_set import wide
from skmeb._solvers.lagrangian.multipliers import INACTIVE_CAP
from skmeb._solvers.row_quadratic import RowQuadratic
from skmeb._solvers.stall import Measure, Stall
from skmeb._utils.typing import Floats, Indices, Matrix

Ball = Enclosing | PricedBall

#: With fewer dense rows or columns than this, a factorisation is cheap.
_MIN_DENSE_RANK = 256
#: The outliers are copied into the working set, and so may have at most so many entries.
_MAX_OUTLIER_ENTRIES = 1 << 25
#: The first centre is the mean of so many rows.
_SAMPLE_ROWS = 600
#: The first working set has spare rows inside the boundary: so many entries, which cost less than
#: the overhead, within limits; and this share of the outliers more.
_CHEAP_ENTRIES = 75_000
_MIN_FIRST_SPARE = 400
_MAX_FIRST_SPARE = 1200
_SPARE_PER_OUTLIER = 0.3
#: If more than this share of the spare rows is free, there are next so many for each free row.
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
#: The caps and the centre may be so many times that accuracy from their fixed point.
_FIXED_POINT_SLACK = 10
#: Rows within so many mean violations of violating take part in the pair steps.
_MARGIN = 2.0
#: An iteration ends after so many cycles with no smaller gap.
_IDLE_CYCLES = 8
#: The rate of the method of multipliers in `wide.budget`.
_MULTIPLIERS_RATE = 2.0
#: A working set is always allowed so many reads of its rows.
_USUAL_PASSES = 500


class _Dual(NamedTuple):
    """Rows by increasing number, with the problem's caps, the reweighted ones, and the aᵢ."""

    indices: Indices
    caps: Floats
    reweighted: Floats
    weights: Floats

    @property
    def support(self) -> "_Dual":
        """The rows that have weight."""
        return _Dual._make(column[self.weights > 0] for column in self)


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
    if isinstance(problem, Enclosing) and problem.radii is not None:
        return True
    return (yield from wide.iterate(problem, _iterations(problem, tol)))


def _iterations(problem: Ball, tol: float) -> Iterator[wide.Outcome]:
    n = problem.rows.shape[0]
    accuracy = max(_TOL_SHARE * tol, wide.MIN_GAP)
    spare = _first_spare(problem)
    center = _first_center(problem)
    dual = _first_dual(problem)
    tail, _ = problem.tail(center, spare)
    scanned_spare = spare
    n_free = 0
    while True:
        if spare < n and _n_outliers(problem) + spare > _MAX_SHARE * n:
            spare = n
        if spare > scanned_spare:
            tail, _ = problem.tail(center, spare)
        dual = _extended(problem, dual, tail)
        if len(dual.indices) * problem.rows.row_entries > MOST_ENTRIES:
            return
        local = compact(problem.rows.take(dual.indices), center, overwrite=True)
        if local is None:
            return
        quadratic = _quadratic(local.points, dual)
        max_free = _CROWDED_SHARE * (spare + n_free) if spare < n else n
        gaps = _wanted_gaps(problem, quadratic, dual.caps, accuracy, max_free)
        is_spent = wide.run_cycles(quadratic, gaps, partial(_budget, problem, quadratic))
        center = local.point(quadratic.point)
        dual = dual._replace(reweighted=quadratic.caps, weights=quadratic.weights)
        _update_lower_bound(problem, dual.support, center)
        n_free = int(np.count_nonzero(quadratic.is_free))
        spare = int(max(_GROWTH * spare, (_CROWDED_GROWTH if n_free > max_free else 2) * n_free))
        spare = scanned_spare = min(spare, n)
        tail, _ = problem.tail(center, spare)
        is_affordable = wide.is_affordable(problem.rows, min(n_free, len(center)))
        if isinstance(problem, Enclosing) and not is_affordable:
            # Unit rows that surround the origin have it as their centre, and the steps near it
            # slowly. The lower bound's error is only the square of what they have left.
            problem.tail(np.zeros_like(center), 1)
        yield wide.Outcome(is_spent, is_affordable, 1 / (n_free + 1))
        outliers = tail.indices[: int(_n_outliers(problem))]
        n_missed = np.count_nonzero(~np.isin(outliers, dual.indices))
        spare = min(max(spare, _CROWDED_GROWTH * int(n_missed)), n)


def _n_outliers(problem: Ball) -> float:
    return 0.0 if isinstance(problem, Enclosing) else problem.n_outliers


def _first_spare(problem: Ball) -> int:
    cheap = max(_CHEAP_ENTRIES // problem.rows.row_entries, _MIN_FIRST_SPARE)
    return min(cheap, _MAX_FIRST_SPARE) + int(_SPARE_PER_OUTLIER * _n_outliers(problem))


def _first_center(problem: Ball) -> Floats:
    if problem.warm_point is not None:
        return problem.warm_point
    side = None if isinstance(problem, Enclosing) else problem.weights
    indices, points, weights = problem.rows.sample(_SAMPLE_ROWS, side)
    weights = np.ones(len(indices)) if weights is None else weights
    rows = in_memory(points)
    near = rows.row(int(weights.argmax()))
    return near + rows.combine(weights / (weights.sum() or 1.0), near)


def _first_dual(problem: Ball) -> _Dual:
    """Return the warm start's rows, or none."""
    if problem.start is None or not len(problem.start.support):
        return _Dual(np.empty(0, np.intp), *np.empty((3, 0)))
    indices, firsts = np.unique(problem.start.support, return_index=True)
    weights = np.ones(len(indices))
    if isinstance(problem, PricedBall) and problem.weights is not None:
        weights = problem.rows.pick(indices, problem.weights).side
    caps = _caps_of(problem, weights)
    return _Dual(indices, caps, caps, np.minimum(problem.start.weights[firsts], caps))


def _caps_of(problem: Ball, weights: Floats) -> Floats:
    if isinstance(problem, Enclosing):
        return np.full(len(weights), float(INACTIVE_CAP))
    return problem.caps_of(weights)


def _extended(problem: Ball, dual: _Dual, tail: Tail) -> _Dual:
    """Return the support and the rows of `tail`, with feasible weights."""
    support = dual.support
    indices = np.union1d(support.indices, tail.indices)
    old = indices.searchsorted(support.indices)
    new = indices.searchsorted(tail.indices)
    caps, weights, distances = np.zeros((3, len(indices)))
    caps[new] = _caps_of(problem, tail.weights)
    caps[old] = support.caps
    if not len(old):
        return _Dual(indices, caps, caps.copy(), caps / max(caps.sum(), 1.0))
    reweighted = caps * (support.reweighted / support.caps).max()
    reweighted[old] = support.reweighted
    weights[old] = support.weights
    distances[new] = tail.distances
    return _Dual(indices, caps, reweighted, refilled(weights, -distances, reweighted))


def _quadratic(points: Matrix, dual: _Dual) -> RowQuadratic:
    squares = in_memory(points).distances(np.zeros(points.shape[1])) ** 2
    edges = np.array([0, len(squares)])
    return RowQuadratic(points, -squares / 2, dual.reweighted, edges, dual.weights, _MARGIN)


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
    rows = in_memory(points)
    distances = rows.distances(center)
    # Soft-SIB's λᵢ is the same share of its cap as aᵢ is of the reweighted one.
    weights = refilled(dual.caps * (dual.weights / dual.reweighted), -distances, dual.caps)
    if isinstance(problem, SquaredBall):
        moments = float(weights @ distances**2), rows.combine(weights, center)
        problem.update_bounds_from_moments(*moments, dual.indices, weights)
        return
    assert isinstance(problem, SoftBall)
    # The dual vectors are yᵢ = λᵢ(xᵢ − z) / dᵢ, and 0 for a row on the centre.
    value = float(weights @ distances)
    factors = np.divide(weights * value, distances, out=0 * weights, where=distances > 0)
    imbalance = norm(rows.combine(factors, center)) / (value or 1.0)
    sums = DualSums(value, value, imbalance, 1.0)
    problem.update_bounds_from_dual_vectors(sums, dual.indices, weights)


def _budget(problem: Ball, quadratic: RowQuadratic) -> float:
    n_free = min(int(np.count_nonzero(quadratic.is_free)), problem.rows.shape[1])
    rate = wide.PIVOTS_RATE if isinstance(problem, Enclosing) else _MULTIPLIERS_RATE
    usual = _USUAL_PASSES * quadratic.pass_cost
    return usual + wide.budget(problem.rows, quadratic, n_free, rate, is_reduced=True)

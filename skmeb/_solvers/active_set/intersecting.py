"""The "active-set" solver for the smallest intersecting ball and Soft-SIB of shapes.

Few shapes decide the ball. An iteration solves the problem on a working set, measures the distance
from that centre to every shape, and adds the worst offenders; two or three usually suffice. The
working set is solved by the method of multipliers with semismooth Newton steps, each of which
costs a projection on its m shapes and O(md² + d³) for balls, boxes and segments, or up to O(md³)
for the other kinds. Shapes that have only a support function are replaced by inner polytopes
that gain a few vertices a round. None of this is in the SIB paper, whose method is "scmwu".
"""

import math

import numpy as np

from skmeb._geometry.base import extreme_points, rounding_scale
from skmeb._geometry.model import Model, has_derivatives
from skmeb._numerics.ranking import heaviest
from skmeb._numerics.vectors import distances_to_rows
from skmeb._problems.intersecting import Intersecting
from skmeb._solvers.driver import Steps
from skmeb._solvers.lagrangian.touching import MAX_NEWTON_STEPS, Multipliers
from skmeb._utils.typing import Floats, Indices

_FIRST_PENALTY, _LAST_PENALTY, _PENALTY_GROWTH = 10.0, 1e11, 6.0
_MAX_ROUNDS = 400
#: Rounds, and iterations, that may pass without narrowing the bracket by a tenth.
_ROUND_PATIENCE, _PATIENCE = 12, 3
#: The working set is moved and scaled afresh once its objective has fallen by this factor.
_RESCALE = 1e-5
#: The penalty rests after a round of this many Newton steps.
_HARD_ROUND = 15
#: It also rests until the inner polytopes are this much more accurate than the multipliers.
_MODEL_LEAD = 30
#: And while their error is under this share of the bracket: it would only stiffen Newton's task.
_MINOR_SHARE = 1e-3


def run(problem: Intersecting, tol: float) -> Steps:
    """Offer the solutions of growing working sets to `problem`."""
    exact = has_derivatives(problem.shapes)
    center = _first_center(problem)
    seeds = None if exact else np.array(problem.shapes.project(center), dtype=float)
    distances = problem.update_bounds_from_center(center, seeds)
    yield None
    working, pulls = np.empty(0, dtype=np.intp), np.empty((0, len(center)))
    batch, reach, stalls = _batch_size(problem), 0.0, 0
    while stalls < _PATIENCE and problem.upper < math.inf:
        width = problem.upper - problem.lower
        joining = _offenders(problem, distances, working, reach, batch)
        working, pulls = _extend(working, pulls, joining)
        local = _restrict(problem, working)
        local_seeds = None if seeds is None else seeds[working]
        local.update_bounds_from_center(center, local_seeds)
        pulls = _solve(local, tol / 2, pulls, exact)
        center, reach = local.center, local.radius
        seeds = None if exact else _nearest_points(problem, local, working)
        distances = problem.update_bounds_from_center(center, seeds)
        problem.update_bounds_from_dual(working, -pulls)
        narrowed = problem.upper - problem.lower < 0.9 * width
        stalls = 0 if narrowed or len(joining) else stalls + 1
        batch += batch // 2
        yield None


def _first_center(problem: Intersecting) -> Floats:
    """Return the warm start if it is any good, or else the middle of a sample of the shapes."""
    n, d = problem.shapes.shape
    rows = np.arange(n) if problem.weights is None else np.flatnonzero(problem.weights)
    sample = problem.shapes[rows[:: len(rows) // 512 + 1]]
    diagonal = np.ones(sample.shape)
    middles = extreme_points(sample, diagonal) / 2 + extreme_points(sample, -diagonal) / 2
    mean = middles[0] + (middles - middles[0]).mean(axis=0)
    warm = problem.warm_point
    if warm is None or warm.shape != (d,) or not np.isfinite(warm).all():
        return mean
    # A centre left over from other data may be so distant that it has none of their digits.
    extent = distances_to_rows(middles, mean).max() + rounding_scale(sample)
    return warm if distances_to_rows(warm[None].astype(float), mean)[0] <= 1e3 * extent else mean


def _batch_size(problem: Intersecting) -> int:
    """Return how many shapes join beyond the budget: more where a scan costs more."""
    n, d = problem.shapes.shape
    return max(32, min(4 * d, 500), min(n // 2000, 2000))


def _offenders(
    problem: Intersecting, distances: Floats, working: Indices, radius: float, batch: int
) -> Indices:
    """Return the furthest shapes outside both the working set and the ball."""
    if not len(working):
        # The first set must outweigh the budget, even if shapes inside have to make it up.
        return _furthest(distances, problem.weights, problem.budget, batch)
    outside = distances > radius
    outside[working] = False
    rows = np.flatnonzero(outside)
    weights = None if problem.weights is None else problem.weights[rows]
    return rows[_furthest(distances[rows], weights, problem.budget, batch)]


def _furthest(distances: Floats, weights: Floats | None, budget: float, batch: int) -> Indices:
    """Return the furthest shapes that outweigh the budget with room to spare, and `batch` more."""
    total = len(distances) if weights is None else float(weights.sum())
    rows = heaviest(distances, weights, 1.3 * min(budget, total), batch)
    if budget > 0 or 2 * len(np.unique(distances[rows])) >= len(rows):
        return rows
    # These may be copies of a few shapes, so look further for other distances.
    wider = heaviest(distances, weights, 0, 256 * batch)
    return np.union1d(rows, wider[np.unique(distances[wider], return_index=True)[1][-batch:]])


def _extend(working: Indices, pulls: Floats, joining: Indices) -> tuple[Indices, Floats]:
    rows = np.concatenate([working, joining])
    order = np.argsort(rows)
    return rows[order], np.vstack([pulls, np.zeros((len(joining), pulls.shape[1]))])[order]


def _restrict(problem: Intersecting, rows: Indices) -> Intersecting:
    """Return the problem on these shapes. A budget above the total weight only scales it."""
    weights = None if problem.weights is None else problem.weights[rows]
    return Intersecting(problem.shapes[rows], weights, min(problem.budget, problem.total_weight))


def _nearest_points(problem: Intersecting, local: Intersecting, working: Indices) -> Floats:
    """Project the local centre on every shape, keeping a local witness where it is nearer."""
    points = np.array(problem.shapes.project(local.center), dtype=float)
    nearer = local.distances < distances_to_rows(points[working], local.center)
    points[working[nearer]] = local.witnesses[nearer]
    return points


def _solve(local: Intersecting, tol: float, pulls: Floats, exact: bool) -> Floats:
    """Improve the ball of `local`, and return the best multipliers, which point inwards."""
    if local.is_solved(tol):
        return pulls
    origin, unit, rows = local.center, local.upper, np.arange(len(local.shapes))
    model = Model(local.shapes, origin, unit, None if exact else local.witnesses)
    method = _start_multipliers(local, model, pulls)
    # A low penalty holds the queries off the shapes, where inner polytopes learn fastest.
    penalty = _FIRST_PENALTY * (1 if exact else unit / max(unit, local.shape_size))
    patience = _ROUND_PATIENCE + (0 if exact else 20 + 4 * len(origin))
    width, stalls = math.inf, 0
    for _ in range(_MAX_ROUNDS):
        steps = method.advance(penalty)
        if local.update_bounds_from_dual(rows, -method.pulls) >= local.lower:
            pulls = method.pulls
        error = 0.0 if exact else model.refine(method.queries(), method.shares)
        witnesses = None if exact else origin + unit * model.project(method.center)
        local.update_bounds_from_center(origin + unit * method.center, witnesses)
        stalls += 1
        if local.upper - local.lower < 0.9 * width:
            width, stalls = local.upper - local.lower, 0
        if local.is_solved(tol) or stalls >= patience or local.upper < _RESCALE * unit:
            break
        other_errors = max(_MODEL_LEAD * error, _MINOR_SHARE * width / unit)
        if steps < _HARD_ROUND and method.violation >= other_errors:
            penalty = min(penalty * _PENALTY_GROWTH, _LAST_PENALTY)
        elif steps == MAX_NEWTON_STEPS and penalty > _FIRST_PENALTY:
            penalty /= _PENALTY_GROWTH
    return pulls


def _start_multipliers(local: Intersecting, model: Model, pulls: Floats) -> Multipliers:
    caps = local.caps(np.arange(len(local.shapes)))
    if local.budget >= local.total_weight * (1 - 1e-12):
        return Multipliers(model.linearize, caps, pulls, radius=None)
    # A cap of 1 is implied by the other constraints, and would only make them degenerate.
    return Multipliers(model.linearize, caps + (caps == 1), pulls, local.radius / local.upper)

"""The smallest intersecting ball and Soft-SIB of shapes, by a working set.

Minimise r + Σ wᵢ (dist(z, Ωᵢ) − r)₊ / budget. Few shapes decide the ball. An iteration solves the
problem on a working set, measures the distance from that centre to every shape, and adds the worst
violators; two or three usually suffice. The working set is solved by the method of multipliers
with semismooth Newton steps, each of which costs a projection on its m shapes and O(md² + d³) for
balls, boxes and segments, or up to O(md³) for the other kinds. Shapes that have only a support
function are replaced by inner polytopes that gain a few vertices a round. None of this is in the
SIB paper, whose method is "scmwu".
"""

import math

import numpy as np

from skmeb._geometry.base import extreme_points, rounding_scale
from skmeb._geometry.model import Model, has_derivatives
from skmeb._numerics.far import FAR
from skmeb._numerics.ranking import heaviest
from skmeb._numerics.vectors import distances_to_rows
from skmeb._problems.intersecting import Intersecting
from skmeb._solvers.driver import Steps
from skmeb._solvers.lagrangian.multipliers import INACTIVE_CAP, PENALTY_GROWTH
from skmeb._solvers.lagrangian.touching import MAX_NEWTON_STEPS, TouchingBall
from skmeb._solvers.routes import note
from skmeb._solvers.stall import Measure, Stall
from skmeb._utils.typing import Floats, Indices

#: Progress is a bracket of at most this share of its last width.
_PROGRESS = 0.9
#: The iterations, and the rounds, that may pass without progress.
_PATIENCE = 3
_ROUND_PATIENCE = 12
#: Inner polytopes get more rounds, since they need some d vertices before they improve.
_POLYTOPE_PATIENCE = 20
_POLYTOPE_PATIENCE_PER_DIMENSION = 4
_MAX_ROUNDS = 400
#: For lengths of order 1. Beyond the largest penalty, rounding would decide the dual.
_FIRST_PENALTY = 10.0
_MAX_PENALTY = 1e11
#: The penalty does not grow after a round of this many Newton steps,
_HARD_ROUND = 15
#: nor until the inner polytopes' error is this many times less than the constraint violation,
_POLYTOPE_ACCURACY = 30
#: nor while that violation is under this share of the bracket, where it is not the main error.
_MINOR_SHARE = 1e-3
#: The working set is moved and scaled afresh once its objective has fallen by this factor.
_RESCALE = 1e-5
#: A budget within this share of the total weight equals it, to the rounding of a sum.
_BUDGET_TIE = 1e-12
#: The rough number of shapes that give the first centre.
_SAMPLE_SIZE = 512
#: The shapes that join weigh this many budgets, so that the set of outliers can change.
_BUDGET_MARGIN = 1.3
#: The batches in which distinct shapes are sought among copies.
_COPY_BATCHES = 256
#: The shapes that join the first working set beyond the budget.
_FIRST_BATCH = 32


def run(problem: Intersecting, tol: float) -> Steps:
    """Offer the solutions of growing working sets to `problem`."""
    exact = has_derivatives(problem.shapes)
    center = _first_center(problem)
    witnesses = None if exact else np.array(problem.shapes.project(center), dtype=float)
    distances = problem.update_bounds_from_center(center, witnesses)
    yield None
    working = np.empty(0, dtype=np.intp)
    dual_vectors = np.empty((0, len(center)))
    batch = _FIRST_BATCH
    radius = 0.0
    stall = Stall(_PATIENCE)
    # A working set that grows is progress too.
    while problem.upper < math.inf and not stall.is_reached(
        _width(problem), Measure(-len(working))
    ):
        joining = _violators(problem, distances, working, radius, batch)
        working, dual_vectors = _extend(working, dual_vectors, joining)
        local = _restrict(problem, working)
        local.update_bounds_from_center(center, None if witnesses is None else witnesses[working])
        dual_vectors = _solve(local, tol / 2, dual_vectors, exact)
        center, radius = local.center, local.radius
        witnesses = None if exact else _nearest_points(problem, local, working)
        distances = problem.update_bounds_from_center(center, witnesses)
        problem.update_bounds_from_dual(working, -dual_vectors)
        batch += batch // 2
        yield None


def _width(problem: Intersecting) -> Measure:
    return Measure(problem.upper - problem.lower, _PROGRESS)


def _first_center(problem: Intersecting) -> Floats:
    """Return the warm start if it is usable, or else the middle of a sample of the shapes."""
    n, d = problem.shapes.shape
    rows = np.arange(n) if problem.weights is None else np.flatnonzero(problem.weights)
    sample = problem.shapes[rows[:: len(rows) // _SAMPLE_SIZE + 1]]
    diagonal = np.ones(sample.shape)
    middles = extreme_points(sample, diagonal) / 2 + extreme_points(sample, -diagonal) / 2
    mean = middles[0] + (middles - middles[0]).mean(axis=0)
    warm = problem.warm_point
    if warm is None or warm.shape != (d,) or not np.isfinite(warm).all():
        return mean
    extent = distances_to_rows(middles, mean).max() + rounding_scale(sample)
    distance = distances_to_rows(warm[None].astype(float), mean)[0]
    # A start that far comes from other data, and would cost digits.
    return warm if distance <= FAR * extent else mean


def _violators(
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
    """Return the furthest shapes that outweigh the budget by a margin, and `batch` more."""
    total = len(distances) if weights is None else float(weights.sum())
    rows = heaviest(distances, weights, _BUDGET_MARGIN * min(budget, total), batch)
    if budget > 0 or 2 * len(np.unique(distances[rows])) >= len(rows):
        return rows
    # These may be copies of a few shapes, so look further for other distances.
    wider = heaviest(distances, weights, 0, _COPY_BATCHES * batch)
    return np.union1d(rows, wider[np.unique(distances[wider], return_index=True)[1][-batch:]])


def _extend(working: Indices, dual_vectors: Floats, joining: Indices) -> tuple[Indices, Floats]:
    """Add shapes to the working set, in order and with dual vectors of 0."""
    rows = np.concatenate([working, joining])
    order = np.argsort(rows)
    zeros = np.zeros((len(joining), dual_vectors.shape[1]))
    return rows[order], np.vstack([dual_vectors, zeros])[order]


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


def _solve(local: Intersecting, tol: float, dual_vectors: Floats, exact: bool) -> Floats:
    """Improve the ball of `local`, and return the best dual vectors, which point inwards.

    The rounds are run here, and not by `multipliers.minimise`, because after each the bounds
    decide whether to stop, and the inner polytopes grow.
    """
    if local.is_solved(tol):
        return dual_vectors
    note("multipliers")
    origin = local.center
    unit = local.upper
    rows = np.arange(len(local.shapes))
    model = Model(local.shapes, origin, unit, None if exact else local.witnesses)
    ball = _lagrangian(local, model, dual_vectors)
    penalty = _FIRST_PENALTY
    patience = _ROUND_PATIENCE
    if not exact:
        note("inner-polytopes")
        # A low penalty keeps the queries outside the shapes, where they find new vertices.
        penalty *= unit / max(unit, local.shape_size)
        patience += _POLYTOPE_PATIENCE + _POLYTOPE_PATIENCE_PER_DIMENSION * len(origin)
    stall = Stall(patience)
    for _ in range(_MAX_ROUNDS):
        steps = ball.advance(penalty)
        if local.update_bounds_from_dual(rows, -ball.dual_vectors) >= local.lower:
            dual_vectors = ball.dual_vectors
        polytope_error = 0.0 if exact else model.refine(ball.queries(), ball.weights)
        witnesses = None if exact else origin + unit * model.project(ball.center)
        local.update_bounds_from_center(origin + unit * ball.center, witnesses)
        width = _width(local)
        if local.is_solved(tol) or stall.is_reached(width) or local.upper < _RESCALE * unit:
            break
        other_errors = max(_POLYTOPE_ACCURACY * polytope_error, _MINOR_SHARE * width.value / unit)
        if steps < _HARD_ROUND and ball.dual_change() / penalty >= other_errors:
            penalty = min(penalty * PENALTY_GROWTH, _MAX_PENALTY)
        elif steps == MAX_NEWTON_STEPS and penalty > _FIRST_PENALTY:
            penalty /= PENALTY_GROWTH
    return dual_vectors


def _lagrangian(local: Intersecting, model: Model, dual_vectors: Floats) -> TouchingBall:
    caps = local.caps(np.arange(len(local.shapes)))
    if local.budget >= local.total_weight * (1 - _BUDGET_TIE):
        return TouchingBall(model.linearize, caps, dual_vectors, radius=None)
    caps = np.where(caps == 1, INACTIVE_CAP, caps)
    return TouchingBall(model.linearize, caps, dual_vectors, local.radius / local.upper)

"""The Frank-Wolfe family takes the steps of Yıldırım (2008), as written out here in NumPy.

An exact line search improves the dual objective at every step, so one bound in `history_` is
the objective of each iterate in turn.
"""

from functools import partial
from itertools import islice

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from sklearn.metrics.pairwise import rbf_kernel

from skmeb import SVDD, HardMarginSVM, MinimumEnclosingBall, ReducedHullSVM
from skmeb.shapes import Balls, Boxes

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
both_solvers = pytest.mark.parametrize("solver", ["frank-wolfe", "away-step"])

N_STEPS = 30
LOWER = 2
UPPER = 3
GAMMA = 0.05

# Below 32 rows, the kernel solvers start from the mean of all rows and not of a sample.
N_ROWS = 30
X = np.random.default_rng(2).normal(size=(N_ROWS, 8))
RADII = np.random.default_rng(1).uniform(0.1, 0.5, N_ROWS)
SIGNS = np.resize([1, -1], N_ROWS)
TWO_CLOUDS = X + 0.5 * SIGNS[:, None]
CLASSES = [SIGNS > 0, SIGNS < 0]


def bounds(estimator, solver, data, column):
    estimator.set_params(solver=solver, tol=0, max_iter=N_STEPS)
    return estimator.fit(data, SIGNS).history_[:, column]


def assert_follows(actual, iterates):
    assert_allclose(actual, list(islice(iterates, N_STEPS + 1)), rtol=1e-8)


def exceeds(away_gain, gain):
    """Compare two gains. Symmetry can make them equal, and the data must avoid that."""
    assert abs(away_gain - gain) > 1e-10, "Rounding would choose this step: use other data."
    return away_gain > gain


def capped_vertex(scores, caps, total=1.0):
    """Maximise scores·u over 0 ≤ u ≤ caps with Σ u = total."""
    order = np.argsort(-scores)
    caps = np.broadcast_to(caps, scores.shape)[order]
    vertex = np.zeros(len(scores))
    vertex[order] = np.clip(total - (np.cumsum(caps) - caps), 0, caps)
    return vertex


def furthest_point(center):
    return X[norm(X - center, axis=1).argmax()]


def furthest_point_of_balls(center):
    distances = norm(X - center, axis=1)
    row = (distances + RADII).argmax()
    return X[row] + RADII[row] * (X[row] - center) / distances[row]


def furthest_corner(center):
    corners = X + RADII[:, None] * np.where(center <= X, 1, -1)
    return corners[norm(corners - center, axis=1).argmax()]


BOXES = Boxes(X - RADII[:, None], X + RADII[:, None])

#: The data, the point from which the first search starts, and the furthest-point oracle.
ENCLOSED = {
    "points": (X, X[0], furthest_point),
    "balls": (Balls(X, RADII), X[0], furthest_point_of_balls),
    "shapes": (BOXES, X[0] + RADII[0], furthest_corner),
}


def with_weight(vertices, weights, vertex):
    """Return the active set with `vertex` in it, and the place of `vertex`."""
    matches = np.flatnonzero((vertices == vertex).all(axis=1))
    if len(matches):
        return vertices, weights, matches[0]
    return np.vstack([vertices, vertex]), np.append(weights, 0), len(weights)


def moved(vertices, weights, vertex, step):
    """Return the active set after u ← (1 − λ) u + λ e, less any vertex that the step drops."""
    vertices, weights, place = with_weight(vertices, weights, vertex)
    weights = (1 - step) * weights
    weights[place] += step
    kept = weights > 1e-14
    return vertices[kept], weights[kept]


def yildirim(first, furthest, solver):
    """Yield the trial radius √γ of Algorithm 3.1, or of Algorithm 4.1 with its away steps."""
    alpha = furthest(first)
    core_set = np.array([alpha, furthest(alpha)])
    weights = np.full(2, 0.5)
    while True:
        center = weights @ core_set
        squares = norm(core_set - center, axis=1) ** 2
        gamma = weights @ squares
        yield np.sqrt(gamma)
        vertex = furthest(center)
        nearest = squares.argmin()
        delta_plus = norm(vertex - center) ** 2 / gamma - 1
        delta_minus = 1 - squares[nearest] / gamma
        step = delta_plus / (2 * (1 + delta_plus))
        if solver == "away-step" and exceeds(delta_minus, delta_plus):
            vertex = core_set[nearest]
            drop_step = weights[nearest] / (1 - weights[nearest])
            step = -min(delta_minus / (2 * (1 - delta_minus)), drop_step)
        core_set, weights = moved(core_set, weights, vertex, step)


@both_solvers
@pytest.mark.parametrize("kind", ENCLOSED)
def test_ball_follows_yildirim(kind, solver):
    data, first, furthest = ENCLOSED[kind]
    radii = bounds(MinimumEnclosingBall(), solver, data, LOWER)
    assert_follows(radii, yildirim(first, furthest, solver))


def badoiu_clarkson(first, furthest):
    """Yield the best trial radius so far. Steps of 1/(k + 1) weigh all visited points equally."""
    visited = [furthest(first)]
    best = 0.0
    while True:
        best = max(best, np.sqrt(np.var(visited, axis=0).sum()))
        yield best
        visited.append(furthest(np.mean(visited, axis=0)))


@pytest.mark.parametrize("kind", ENCLOSED)
def test_badoiu_clarkson_averages_the_furthest_points(kind):
    data, first, furthest = ENCLOSED[kind]
    radii = bounds(MinimumEnclosingBall(), "badoiu-clarkson", data, LOWER)
    assert_follows(radii, badoiu_clarkson(first, furthest))


def frank_wolfe(hessian, linear, oracle, vertices, solver):
    """Yield the iterates that minimise ½ uᵀHu + linear·u, from the mean of `vertices`.

    `oracle` returns the vertex that minimises a gradient. An away step leaves the worst of the
    vertices that have weight.
    """
    vertices = np.array(vertices)
    weights = np.full(len(vertices), 1 / len(vertices))
    while True:
        point = weights @ vertices
        yield point
        gradient = hessian @ point + linear
        vertex = oracle(gradient)
        worst = (vertices @ gradient).argmax()
        shortest = 0.0
        away_gain = gradient @ (vertices[worst] - point)
        if solver == "away-step" and exceeds(away_gain, gradient @ (point - vertex)):
            vertex = vertices[worst]
            shortest = -weights[worst] / (1 - weights[worst])
        direction = vertex - point
        step = -(gradient @ direction) / (direction @ hessian @ direction)
        vertices, weights = moved(vertices, weights, vertex, np.clip(step, shortest, 1))


def svdd_dual(gram, weights):
    return weights @ gram.diagonal() - weights @ gram @ weights


@both_solvers
def test_linear_svdd_steps_between_vertices_of_the_capped_simplex(solver):
    cap = 0.4
    gram = X @ X.T
    first = capped_vertex(norm(X - X[0], axis=1), cap)
    second = capped_vertex(norm(X - first @ X, axis=1), cap)
    iterates = frank_wolfe(
        gram,
        -gram.diagonal() / 2,
        lambda slope: capped_vertex(-slope, cap),
        [first, second],
        solver,
    )
    objectives = bounds(SVDD(kernel="linear", C=cap), solver, X, LOWER)
    assert_follows(objectives, map(partial(svdd_dual, gram), iterates))


def lowest_difference(normal, cap, radii):
    """Minimise normal·(p − q) over the two hulls, of balls with these radii."""
    points = SIGNS[:, None] * TWO_CLOUDS - radii[:, None] * normal / norm(normal)
    return sum(capped_vertex(-points[rows] @ normal, cap) @ points[rows] for rows in CLASSES)


NU = 0.16
REDUCED_CAP = 2 / (NU * N_ROWS)


@both_solvers
@pytest.mark.parametrize(
    ("estimator", "data", "cap", "radii"),
    [
        pytest.param(HardMarginSVM, TWO_CLOUDS, 1, 0 * RADII, id="points"),
        pytest.param(
            partial(ReducedHullSVM, nu=NU), TWO_CLOUDS, REDUCED_CAP, 0 * RADII, id="reduced"
        ),
        pytest.param(HardMarginSVM, Balls(TWO_CLOUDS, RADII / 4), 1, RADII / 4, id="shapes"),
    ],
)
def test_hull_distance_follows_gilbert(estimator, data, cap, radii, solver):
    oracle = partial(lowest_difference, cap=cap, radii=radii)
    identity = np.eye(X.shape[1])
    differences = frank_wolfe(identity, 0, oracle, [oracle(identity[0])], solver)
    assert_follows(bounds(estimator(), solver, data, UPPER), map(norm, differences))


def frank_wolfe_in_faces(hessian, linear, groups, cap, solver):
    """Yield the iterates over a capped simplex for each group, with no list of vertices.

    The away vertex is the worst one of the smallest face that holds the iterate. Without caps,
    that is the nearest point of the core set, as in Algorithm 4.1.
    """

    def highest(scores, low, high):
        return low + sum(
            capped_vertex(scores, rows * (high - low), 1 - low[rows].sum()) for rows in groups
        )

    zeros = np.zeros(N_ROWS)
    mean = sum(rows / rows.sum() for rows in groups)
    point = highest(-hessian @ mean - linear, zeros, cap)
    while True:
        yield point
        gradient = hessian @ point + linear
        direction = highest(-gradient, zeros, cap) - point
        is_free = (point > 1e-12) & (point < cap - 1e-12)
        worst = highest(gradient, np.where(is_free, 0, point), np.where(is_free, cap, point))
        if solver == "away-step" and exceeds(gradient @ (worst - point), -gradient @ direction):
            direction = point - worst
        moving = abs(direction) > 1e-12
        longest = ((cap * (direction > 0) - point)[moving] / direction[moving]).min()
        step = -(gradient @ direction) / (direction @ hessian @ direction)
        point = point + min(step, longest) * direction


@both_solvers
@pytest.mark.parametrize("cap", [1.0, 0.22])
def test_kernel_svdd_steps_away_only_if_asked(cap, solver):
    gram = rbf_kernel(X, gamma=GAMMA)
    groups = [np.ones(N_ROWS, dtype=bool)]
    iterates = frank_wolfe_in_faces(gram, -gram.diagonal() / 2, groups, cap, solver)
    objectives = bounds(SVDD(gamma=GAMMA, C=cap), solver, X, LOWER)
    assert_follows(objectives, map(partial(svdd_dual, gram), iterates))


@both_solvers
@pytest.mark.parametrize(
    ("estimator", "cap"),
    [
        pytest.param(HardMarginSVM, 1.0, id="hard"),
        pytest.param(partial(ReducedHullSVM, nu=NU), REDUCED_CAP, id="reduced"),
    ],
)
def test_kernel_hull_distance_steps_away_only_if_asked(estimator, cap, solver):
    hessian = np.outer(SIGNS, SIGNS) * rbf_kernel(TWO_CLOUDS, gamma=GAMMA)
    iterates = frank_wolfe_in_faces(hessian, 0, CLASSES, cap, solver)
    distances = bounds(estimator(kernel="rbf", gamma=GAMMA), solver, TWO_CLOUDS, UPPER)
    assert_follows(distances, (np.sqrt(point @ hessian @ point) for point in iterates))

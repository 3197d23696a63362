from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from skmeb._problems.enclosing import Enclosing
from skmeb._problems.hulls import PointHulls, ReducedHulls
from skmeb._problems.intersecting import Intersecting
from skmeb._problems.shape_hulls import ShapeHulls
from skmeb._problems.soft_ball import SoftBall
from skmeb._rows.memory import in_memory
from skmeb._solvers.driver import Method, Settings, solve
from skmeb._solvers.scmwu import enclosing as scmwu_enclosing
from skmeb._solvers.scmwu import hulls as scmwu_hulls
from skmeb._solvers.scmwu import intersecting as scmwu_intersecting
from skmeb._solvers.scmwu import margin as scmwu_margin
from skmeb._solvers.scmwu import soft_ball as scmwu_soft_ball
from skmeb._solvers.scmwu.slacks import Slacks
from skmeb.shapes import Balls, Boxes, Points, Segments
from tests.shapes.instances import KINDS, intersecting_optimum, make, minimise

SOLVERS = {
    Enclosing: scmwu_enclosing,
    SoftBall: scmwu_soft_ball,
    PointHulls: scmwu_margin,
    ReducedHulls: scmwu_hulls,
    ShapeHulls: scmwu_hulls,
    Intersecting: scmwu_intersecting,
}

N = 40
_rng = np.random.default_rng(0)
SIGNS = np.resize([1.0, -1.0, 1.0, -1.0, 0.0], N)
X = _rng.normal(size=(N, 5)) * (_rng.random((N, 5)) < 0.7) + 1.2 * SIGNS[:, None]
RADII = _rng.uniform(0, 2, N)
WEIGHTS = _rng.integers(0, 4, N).astype(float)
CAPS = WEIGHTS / 7.5


def run(problem, tol=1e-2, max_iter=5000, **options):
    method = Method("scmwu", type(problem), SOLVERS[type(problem)].run, tol, max_iter)
    return solve(problem, method, Settings(options=options))


def distances_from_a_variable():
    return cp.norm(X - np.ones((N, 1)) @ cp.Variable((1, X.shape[1])), axis=1)


def ball_optimum(radii):
    return minimise(cp.max(distances_from_a_variable() + radii), [])


def soft_optimum(weights, budget):
    radius = cp.Variable(nonneg=True)
    return minimise(radius + weights @ cp.pos(distances_from_a_variable() - radius) / budget, [])


def hull_optimum(caps):
    a = cp.Variable(N, nonneg=True)
    sums = [cp.sum(a[sign == SIGNS]) == 1 for sign in (1, -1)]
    return minimise(cp.norm(cp.multiply(a, SIGNS) @ X), [*sums, a <= caps])


def soft_case(weights, budget):
    return (
        lambda points, scale: SoftBall(in_memory(points), weights, budget),
        lambda: soft_optimum(np.ones(N) if weights is None else weights, budget or 1e-2),
    )


# Each case builds its problem from rows in some unit, and gives Clarabel's optimum for X.
CASES = {
    "points": (lambda points, scale: Enclosing(in_memory(points)), lambda: ball_optimum(0)),
    "balls": (
        lambda points, scale: Enclosing(in_memory(points), scale * RADII),
        lambda: ball_optimum(RADII),
    ),
    "hard": soft_case(None, 0),
    "hard-weighted": soft_case(WEIGHTS, 0),
    "soft": soft_case(None, 8),
    "soft-weighted": soft_case(WEIGHTS, 2.5),
    "median": soft_case(None, N),
    "beyond-median": soft_case(WEIGHTS, 500),
    "margin": (lambda points, scale: PointHulls(in_memory(points), SIGNS), lambda: hull_optimum(1)),
    "reduced": (
        lambda points, scale: ReducedHulls(in_memory(points), SIGNS, CAPS),
        lambda: hull_optimum(CAPS),
    ),
}


@cache
def optimum(case):
    return CASES[case][1]()


def assert_brackets(problem, value):
    assert problem.lower <= value * (1 + 1e-6)
    assert value * (1 - 1e-6) <= problem.upper < np.inf


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize("max_iter", [3, 5000])
def test_bounds_hold_clarabels_optimum(case, container, max_iter):
    problem = CASES[case][0](container(X), 1)
    assert run(problem, max_iter=max_iter).converged or max_iter == 3
    assert_brackets(problem, optimum(case))


@pytest.mark.parametrize("case", CASES)
def test_the_papers_schedule_narrows_the_bracket(case):
    start = CASES[case][0](X, 1)
    problem = CASES[case][0](X, 1)
    run(start, tol=0, max_iter=0, schedule="paper")
    run(problem, tol=0, max_iter=600, schedule="paper")
    assert_brackets(problem, optimum(case))
    assert problem.upper - problem.lower < 0.8 * (start.upper - start.lower)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("scale", "offset"), [(2.0**-500, 0), (2.0**500, 0), (1, 1e9)])
def test_units_and_offset_do_not_matter(case, scale, offset):
    plain = CASES[case][0](X, 1)
    moved = CASES[case][0](scale * X + offset, scale)
    rounds = run(plain).n_iter
    assert run(moved, max_iter=2 * rounds + 16).converged
    assert_brackets(moved, scale * optimum(case))


def test_the_radius_is_within_the_papers_error():
    problem = Enclosing(in_memory(X))
    run(problem)
    assert np.linalg.norm(X - problem.center, axis=1).max() < 1.0025 * optimum("points")


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_shape_is_intersected(kind):
    instance = make(kind, 10, 4, 0)
    value = intersecting_optimum(instance)
    for max_iter in (3, 5000):
        problem = Intersecting(instance.shapes)
        assert run(problem, max_iter=max_iter).converged or max_iter == 3
        assert_brackets(problem, value)


@pytest.mark.parametrize("budget", [0, 2.5, 20, 500])
@pytest.mark.parametrize(("schedule", "tol"), [("adaptive", 1e-2), ("paper", 0.5)])
def test_weighted_soft_balls_of_shapes(budget, schedule, tol):
    instance = make("boxes", N, 4, 1)
    problem = Intersecting(instance.shapes, WEIGHTS, budget)
    assert run(problem, tol, schedule=schedule).converged
    assert_brackets(problem, intersecting_optimum(instance, WEIGHTS, budget or 1e-2))


@pytest.mark.parametrize("scale", [2.0**-500, 2.0**500])
def test_units_of_shapes_do_not_matter(scale):
    plain = Intersecting(Balls(X, RADII), None, 8)
    scaled = Intersecting(Balls(scale * X, scale * RADII), None, 8)
    assert run(scaled, max_iter=2 * run(plain).n_iter).converged
    assert scaled.upper / scale == pytest.approx(plain.upper, rel=1e-2)


@pytest.mark.parametrize(
    "shapes",
    [
        Balls(X, np.linalg.norm(X, axis=1) + 0.01),
        Boxes(np.minimum(X, 0), np.maximum(X, 0)),
        Segments(X, -RADII[:, None] * X),
        Points(np.ones((3, 2))),
        Balls([[1, 2]], [3]),
    ],
    ids=repr,
)
def test_a_common_point_is_found_promptly(shapes):
    problem = Intersecting(shapes)
    assert run(problem, max_iter=1000).converged
    assert problem.radius == 0
    assert shapes.distances(problem.center).max() < 1e-12


@pytest.mark.parametrize("n", [1, 5])
@pytest.mark.parametrize("value", [0.0, 0.1])
@pytest.mark.parametrize("schedule", ["adaptive", "paper"])
def test_identical_rows_need_no_round(n, value, schedule):
    rows = in_memory(np.full((n, 3), value))
    for problem in (Enclosing(rows), Enclosing(rows, RADII[:n]), SoftBall(rows, None, n / 2)):
        outcome = run(problem, schedule=schedule)
        assert (outcome.n_iter, outcome.converged) == (0, True)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.integers(-3, 3), min_size=2, max_size=8), st.sampled_from([0, 0.3, 0.5, 1]))
def test_repeated_points_on_a_line_match_the_closed_form(values, nu):
    line = np.array(values, dtype=float)
    budget = nu * len(values)
    problem = SoftBall(in_memory(line[:, None]), None, budget)
    assert run(problem).converged
    value = min(  # an optimal interval ends at two of the points
        (b - a) / 2 + np.maximum(np.maximum(a - line, line - b), 0).sum() / (budget or 1e-2)
        for a in line
        for b in line[line >= a]
    )
    assert problem.lower - 1e-12 <= value <= problem.upper + 1e-12


@pytest.mark.parametrize("max_iter", [3, 5000])
def test_hulls_of_equal_balls_are_a_diameter_closer_than_those_of_their_centres(max_iter):
    problem = ShapeHulls(Balls(X, np.full(N, 0.25)), SIGNS)
    assert run(problem, max_iter=max_iter).converged or max_iter == 3
    assert_brackets(problem, optimum("margin") - 0.5)


def test_overlapping_hulls_are_shown_to_meet():
    problem = PointHulls(in_memory(X), np.resize([1.0, 1.0, -1.0], N))
    assert run(problem).converged
    assert problem.overlapping


@pytest.mark.parametrize("level", [0.1, 1.0, 2.9])
@pytest.mark.parametrize("power", [0.1, 1, 5])
def test_the_slack_oracle_solves_its_linear_program(level, power):
    slacks = Slacks(WEIGHTS + 1, 12.5)
    shares = RADII**power
    bounds = [(0, 3)] * (N + 1)
    best = linprog(-np.r_[shares.sum(), shares], [np.r_[1, slacks.caps]], [level], bounds=bounds)
    assert shares @ slacks.reply(shares, level, 3.0, 1.0) == pytest.approx(-best.fun)


@pytest.mark.parametrize("case", ["points", "soft", "margin", "reduced"])
def test_an_unknown_schedule_is_refused(case):
    with pytest.raises(ValueError, match="schedule must be 'adaptive' or 'paper'"):
        run(CASES[case][0](X, 1), schedule="fast")

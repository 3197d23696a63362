import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skmeb import shapes as sh
from skmeb._problems.base import WarmStart
from skmeb._problems.intersecting import Intersecting
from skmeb._solvers.active_set import intersecting as active_set_intersecting
from skmeb._solvers.driver import Method, Settings, solve
from tests.shapes.instances import KINDS, SupportOnly, distances_to, intersecting_optimum, make

METHOD = Method("active-set", Intersecting, active_set_intersecting.run, 1e-6, 100)
EXACT = ("balls", "boxes", "segments", "polytopes", "reduced-polytopes", "ellipsoids", "lenses")


def solved(shapes, weights=None, budget=0.0, *, tol=1e-6, start=None, max_iter=None):
    problem = Intersecting(shapes, weights, budget)
    if start is not None:
        problem.start = WarmStart(start, np.empty(0, dtype=np.intp), np.empty(0))
    assert solve(problem, METHOD, Settings(tol=tol, max_iter=max_iter)).converged
    return problem


def assert_brackets(problem, optimum, slack=2e-7):
    assert problem.lower - slack <= optimum <= problem.upper + slack
    assert problem.upper <= optimum * (1 + 1e-6) + slack


@pytest.mark.parametrize("kind", KINDS)
def test_hard_ball_matches_clarabel_and_holds_its_witnesses(kind):
    instance = make(kind, 40, 5, 0)
    problem = solved(instance.shapes)
    assert_brackets(problem, intersecting_optimum(instance))
    assert distances_to(instance, problem.witnesses).max() < 1e-6
    assert np.linalg.norm(problem.witnesses - problem.center, axis=1).max() <= problem.upper
    assert_allclose(problem.dual_coef.sum(), 1)
    assert_allclose(solved(instance.shapes[problem.support]).radius, problem.radius, rtol=2e-6)


@pytest.mark.parametrize(("nu", "spread"), [(0.3, 2.0), (0.9, 0.3), (1.0, 0.4), (2.5, 1.0)])
@pytest.mark.parametrize("kind", KINDS)
def test_soft_ball_matches_clarabel(kind, nu, spread):
    instance = make(kind, 14, 3, 1, spread=spread)
    weights = np.random.default_rng(1).integers(0, 4, 14).astype(float)
    budget = nu * weights.sum()
    problem = solved(instance.shapes, weights, budget)
    assert_brackets(problem, intersecting_optimum(instance, weights, budget))
    assert weights[problem.distances > problem.radius + 1e-12].sum() <= budget
    assert np.all(problem.dual_coef <= weights[problem.support] / budget * (1 + 1e-12))


@pytest.mark.parametrize("budget", [0, 0.5, 30, 299.5])
def test_working_set_grows_from_a_misleading_start(budget):
    instance = make("boxes", 300, 2, 2)
    problem = solved(instance.shapes, budget=budget, start=np.array([40.0, 0]))
    assert_brackets(problem, intersecting_optimum(instance, budget=budget))


@pytest.mark.parametrize("start", [np.full(4, 1e200), np.full(4, np.nan), np.zeros(3)])
def test_a_start_from_other_data_does_no_harm(start):
    balls = make("balls", 50, 4, 0).shapes
    assert_allclose(solved(balls, start=start).radius, solved(balls).radius, rtol=1e-6)


def test_the_first_offer_is_the_warm_start():
    balls = make("balls", 50, 4, 0).shapes
    warm, cold = Intersecting(balls), solved(balls)
    warm.start = WarmStart(cold.center, cold.support, cold.dual_coef)
    solve(warm, METHOD, Settings(max_iter=0))
    assert warm.radius == cold.radius


@pytest.mark.parametrize("d", [1, 10, 150])
def test_balls_on_a_simplex_reach_nine_digits(d):
    problem = solved(sh.Balls(np.eye(d + 1, 3 * d), 0.25), tol=1e-9, start=np.ones(3 * d))
    assert_brackets(problem, np.sqrt(d / (d + 1)) - 0.25, slack=0)
    assert problem.gap <= 1e-9


def test_copies_do_not_crowd_the_working_set():
    balls = make("balls", 100, 8, 0).shapes
    copies = solved(balls[np.tile(np.arange(100), 200)], tol=1e-9, max_iter=3)
    assert_allclose(copies.radius, solved(balls, tol=1e-9).radius, rtol=2e-9)


def test_polytopes_that_nearly_meet_in_unscaled_columns_are_certified():
    rng = np.random.default_rng(1)
    vertices = 0.3 * rng.normal(size=(20, 1, 8)) + rng.normal(size=(20, 30, 8))
    problem = solved(sh.Polytopes(vertices * np.logspace(0, 5, 8)))
    # Stretching the columns shortens no distance.
    assert problem.lower >= solved(sh.Polytopes(vertices)).upper > 0


def _through_one_point():
    rng = np.random.default_rng(0)
    point, arms = np.array([0.3, -0.2, 0.1]), rng.normal(size=(12, 3)) + 1
    lengths = np.linalg.norm(arms, axis=1)
    roomy = sh.Balls(point + arms, 1.01 * lengths)
    return {
        "overlapping balls": roomy,
        "support only": SupportOnly(roomy),
        "balls that share a point": sh.Balls(point + arms, lengths),
        "tangent balls": sh.Balls([[0, 0], [3, 4]], [1, 4]),
        "crossing segments": sh.Segments(point - arms, point + 3 * arms),
        "boxes with a common corner": sh.Boxes(np.minimum(arms, 0), np.maximum(arms, 0)),
        "triangles": sh.Polytopes(point + np.stack([arms, arms[::-1], -arms - arms[::-1]], axis=1)),
        "one shape": roomy[0],
        "the origin": sh.Points(np.zeros((3, 2))),
    }


@pytest.mark.parametrize("budget", [0, 1.5])
@pytest.mark.parametrize("name", _through_one_point())
def test_shapes_that_meet_give_radius_zero_and_a_common_point(name, budget):
    shapes = _through_one_point()[name]
    problem = solved(shapes, budget=budget, max_iter=8)
    assert problem.radius == problem.lower == problem.gap == 0
    assert shapes.distances(problem.center).max() < 1e-12


def test_the_smallest_optimal_radius_is_taken():
    problem = Intersecting(sh.Points(np.arange(1.0, 101)[:, None]), budget=0.29 * 100)
    problem.update_bounds_from_center(np.zeros(1))
    assert problem.radius == 71


def test_weights_count_as_copies():
    boxes, weights = make("boxes", 60, 3, 0).shapes, np.arange(60) % 3
    for budget in (0, 9.5):
        weighted = solved(boxes, weights.astype(float), budget)
        copied = solved(boxes[np.repeat(np.arange(60), weights)], budget=budget)
        assert_allclose(weighted.upper, copied.upper, rtol=1e-6)


@pytest.mark.parametrize(("scale", "offset"), [(1e-150, 0), (1e150, 0), (1, 1e9)])
@pytest.mark.parametrize("budget", [0, 4])
def test_rotating_moving_and_scaling_does_the_same_to_the_answer(scale, offset, budget):
    rng = np.random.default_rng(0)
    ellipsoids, vertices = make("ellipsoids", 8, 3, 0).shapes, 2 * rng.normal(size=(8, 2, 3))

    def build(matrix, scale, offset):
        precisions = matrix.T @ ellipsoids.precisions @ matrix / scale / scale
        curved = sh.Ellipsoids(ellipsoids.centers @ matrix * scale + offset, precisions)
        flat = sh.Polytopes(vertices @ matrix * scale + offset)
        return sh.concatenate([curved[:4], SupportOnly(curved[4:]), flat])

    rotation = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    plain = solved(build(np.eye(3), 1, 0), budget=budget)
    moved = solved(build(rotation, scale, offset), budget=budget)
    assert_allclose(moved.upper / scale, plain.upper, rtol=2e-6)
    assert_allclose((moved.center - offset) / scale, plain.center @ rotation, atol=5e-3)


def test_vectors_that_cannot_be_balanced_prove_nothing():
    problem = Intersecting(sh.Points([[1, 1], [2, 2], [4, 4]]))
    for vectors in (np.zeros((3, 2)), np.outer([1, 3, 7], [0.1, 0.7]), np.full((3, 2), np.nan)):
        assert problem.update_bounds_from_dual(np.arange(3), vectors) == problem.lower == 0


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.sampled_from(EXACT), st.integers(0, 999), st.sampled_from([0, 0.5, 2, 6, 20]))
def test_no_offer_proves_a_false_bound(kind, seed, budget):
    shapes, rng = make(kind, 6, 2, seed).shapes, np.random.default_rng(seed)
    best, problem = solved(shapes, budget=budget), Intersecting(shapes, budget=budget)
    for noise in (1, 1e-2, 1e-5):
        vectors = (best.witnesses - best.center)[best.support] * best.dual_coef[:, None]
        problem.update_bounds_from_dual(
            best.support, 1e3 * (vectors + noise * rng.normal(size=vectors.shape))
        )
        problem.update_bounds_from_center(best.center + noise * rng.normal(size=2))
    assert problem.lower <= best.upper
    assert best.lower <= problem.upper

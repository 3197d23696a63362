import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.metrics.pairwise import rbf_kernel, sigmoid_kernel
from sklearn.svm import OneClassSVM

from skmeb._kernels import Kernel, resolve_gamma
from skmeb._kernels.expansion import Expansion
from skmeb._problems.base import WarmStart
from skmeb._problems.kernel.balls import KernelSoftBall, KernelSquaredBall
from skmeb._solvers.kernel import frank_wolfe as kernel_frank_wolfe
from tests.kernels.helpers import (
    anomaly_set,
    clarabel,
    cloud,
    fit,
    predicted_distances,
    quadratic_features,
)

BALLS = pytest.mark.parametrize("ball", [KernelSquaredBall, KernelSoftBall])
RBF, QUADRATIC = Kernel("rbf", 0.3), Kernel("poly", 1.0, 2, 1.0)


def solved(ball, kernel, X, nu, weights=None, start=None):
    problem = ball(kernel, X, weights, nu * (X.shape[0] if weights is None else weights.sum()))
    problem.start = start
    assert fit(problem).converged
    return problem


def optimum(ball, features, weights, budget):
    center, radius = cp.Variable(features.shape[1]), cp.Variable(nonneg=True)
    if ball is KernelSoftBall:
        losses = cp.norm(features - center[None, :], axis=1)
    else:
        losses = (features**2).sum(axis=1) - 2 * features @ center + cp.sum_squares(center)
    if budget == 0:
        return clarabel(radius, [losses <= radius])
    return clarabel(radius + weights @ cp.pos(losses - radius) / budget)


@pytest.mark.parametrize(("n", "nu", "gamma"), [(300, 0.1, 0.3), (1500, 0.3, 0.3), (900, 0.1, 2)])
def test_rbf_svdd_has_the_dual_solution_of_libsvm(n, nu, gamma):
    X = cloud(n, 4)
    problem = solved(KernelSquaredBall, Kernel("rbf", gamma), X, nu)
    peer = OneClassSVM(nu=nu, gamma=gamma, tol=1e-9).fit(X)
    ours, theirs = np.zeros((2, n))
    ours[problem.support], theirs[peer.support_] = problem.dual_coef * nu * n, peer.dual_coef_[0]
    assert_allclose(ours, theirs, atol=2e-4)  # libsvm caches its kernel in float32
    depth = (problem.radius**2 - problem.distances**2) * nu * n / 2
    assert_allclose(depth, peer.decision_function(X), atol=2e-5)


@BALLS
@pytest.mark.parametrize("nu", [0, 0.05, 0.4, 1, 2.5])
def test_polynomial_balls_match_clarabel_on_the_feature_map(ball, nu):
    X, weights = cloud(60, 2), np.random.default_rng(1).uniform(0.2, 3, 60)
    problem = solved(ball, QUADRATIC, X, nu, weights)
    expected = optimum(ball, quadratic_features(X), weights, nu * weights.sum())
    assert_allclose([problem.lower, problem.upper], expected, rtol=2e-6)
    assert nu < 1 or problem.radius == 0


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.sampled_from([KernelSquaredBall, KernelSoftBall]),
    st.lists(st.tuples(st.integers(-2, 2), st.integers(-2, 2)), min_size=1, max_size=12),
    st.sampled_from([0, 0.1, 0.25, 0.5, 0.75, 0.9, 1]),
)
def test_degenerate_lattice_points_are_solved(ball, points, nu):
    X = np.array(points, dtype=float)
    problem = solved(ball, Kernel("linear"), X, nu)
    expected = optimum(ball, X, np.ones(len(X)), nu * len(X))
    assert_allclose([problem.lower, problem.upper], expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("nu", [0.6, 1])
def test_a_heavy_row_is_the_centre_of_soft_sib(nu):
    X, weights = cloud(20, 2), np.r_[60.0, np.ones(19)]
    problem = solved(KernelSoftBall, RBF, X, nu, weights)
    expected = np.sqrt(2 - 2 * rbf_kernel(X[1:], X[:1], gamma=0.3)).sum() / (nu * 79)
    assert problem.lower <= expected <= problem.upper
    assert problem.radius == 0
    assert list(problem.support) == [0]


@BALLS
@pytest.mark.parametrize("nu", [0, 0.1, 0.5, 1])
@pytest.mark.parametrize("shape", [(15, 30), (200, 2)])
def test_a_weight_acts_as_repeats(ball, nu, shape):
    X, weights = cloud(*shape), np.random.default_rng(2).integers(0, 5, shape[0])
    kernel, repeated = Kernel("rbf", 1 / shape[1]), np.repeat(X, weights, axis=0)
    one, other = solved(ball, kernel, X, nu, weights * 1.0), solved(ball, kernel, repeated, nu)
    assert_allclose(one.distances, predicted_distances(other, kernel, repeated, X), atol=1e-9)
    assert one.radius + one.allowance == pytest.approx(other.radius + other.allowance, abs=1e-9)
    assert weights[one.support].all()


@BALLS
@pytest.mark.parametrize("nu", [0, 1e-6, 0.07, 0.29, 0.9])
@pytest.mark.parametrize("max_iter", [0, 200])
@pytest.mark.parametrize("kernel", [RBF, QUADRATIC])
def test_at_most_nu_is_flagged(ball, nu, max_iter, kernel):
    X = np.round(cloud(200, 2) * 2) / 2
    problem = ball(kernel, X, None, nu * 200)
    fit(problem, max_iter=max_iter)
    distances = predicted_distances(problem, kernel, X, X)
    assert np.mean(distances > problem.radius + problem.allowance) <= nu
    assert np.mean(distances >= problem.radius - problem.allowance) > nu
    assert problem.allowance < 1e-9


@BALLS
@pytest.mark.parametrize("nu", [0, 1e-6, 0.1])
def test_at_most_nu_of_mammography_is_flagged(ball, nu):
    X = anomaly_set("mammography")
    kernel = Kernel("rbf", resolve_gamma("scale", X))
    problem = solved(ball, kernel, X, nu)
    distances = predicted_distances(problem, kernel, X, X)
    assert np.mean(distances > problem.radius + problem.allowance) <= nu


@BALLS
@pytest.mark.parametrize(("scale", "offset"), [(1e-150, 0), (1e150, 0), (1, 1e9)])
def test_units_and_offset_do_not_matter(ball, scale, offset):
    X = (cloud(80, 3) + offset) - offset
    moved = X * scale + offset
    results = [solved(ball, Kernel("rbf", resolve_gamma("scale", Z)), Z, 0.2) for Z in (X, moved)]
    if offset:  # the variance of all entries is exact only to the rounding of their mean
        results[1] = solved(ball, results[0].gram.kernel, moved, 0.2)
    assert_allclose(results[0].distances, results[1].distances, atol=1e-9)
    plain, scaled = (solved(ball, Kernel("linear"), Z, 0.2) for Z in (X, X * scale))
    assert scaled.radius / scale == pytest.approx(plain.radius)


@BALLS
def test_every_form_of_a_kernel_gives_the_same_ball(ball):
    X, weights = cloud(120, 3), np.arange(120) % 3 * 1.0
    expected = solved(ball, RBF, X, 0.2, weights).distances
    for kernel, data in [
        (RBF, sparse.csr_array(X)),
        (Kernel(lambda A, B: rbf_kernel(A, B, gamma=0.3)), X),
        (Kernel("precomputed"), rbf_kernel(X, gamma=0.3)),
        (Kernel("precomputed"), rbf_kernel(X, gamma=0.3).astype(np.float32)),
        (Kernel("rbf", 0.3, cache_size_mb=0.05), X),
    ]:
        assert_allclose(solved(ball, kernel, data, 0.2, weights).distances, expected, atol=1e-6)


@BALLS
@pytest.mark.parametrize("nu", [0, 0.05, 0.2, 0.3, 1])
def test_a_warm_start_from_another_budget_ends_at_the_same_ball(ball, nu):
    X = cloud(400, 3)
    before = solved(ball, RBF, X, 0.2)
    warm = solved(ball, RBF, X, nu, start=WarmStart(None, before.support, before.dual_coef))
    assert_allclose(warm.distances, solved(ball, RBF, X, nu).distances, atol=1e-8)


def test_a_warm_start_at_the_solution_needs_no_iteration():
    X = cloud(400, 3)
    before, problem = solved(KernelSquaredBall, RBF, X, 0.2), KernelSquaredBall(RBF, X, None, 80)
    problem.start = WarmStart(None, before.support, before.dual_coef)
    assert fit(problem, max_iter=0).converged


@pytest.mark.parametrize("run", [kernel_frank_wolfe.run, kernel_frank_wolfe.run_away_step])
@pytest.mark.parametrize("nu", [0, 0.2])
def test_frank_wolfe_brackets_the_optimum(run, nu):
    X = cloud(60, 2)
    problem = KernelSquaredBall(QUADRATIC, X, None, nu * 60)
    result = fit(problem, run, tol=1e-3, max_iter=10_000)
    expected = optimum(KernelSquaredBall, quadratic_features(X), np.ones(60), nu * 60)
    assert result.converged
    assert (result.history[:, 2] <= expected * (1 + 1e-7)).all()
    assert (result.history[:, 3] >= expected * (1 - 1e-7)).all()


def test_away_steps_converge_linearly():
    problem = KernelSquaredBall(QUADRATIC, cloud(60, 2), None, 0)
    assert fit(problem, kernel_frank_wolfe.run_away_step, tol=1e-9, max_iter=1000).converged


@BALLS
def test_an_infeasible_point_proves_nothing(ball):
    problem = ball(RBF, cloud(10, 2), None, 5)
    point = Expansion(problem.gram)
    point.move_to(np.full(10, 0.3))
    problem.update_bounds(point)
    assert (problem.lower, problem.upper) == (0, np.inf)


def test_a_precomputed_kernel_needs_a_constant_diagonal():
    X = cloud(10, 2)
    with pytest.raises(ValueError, match=r"constant diagonal.*k\(x, x\)"):
        KernelSquaredBall(Kernel("precomputed"), X @ X.T, None, 1)


@pytest.mark.parametrize(
    "kernel",
    [
        Kernel("poly", 1.0, 2, -1.0),
        Kernel(sigmoid_kernel),
        Kernel(lambda A, B: -A @ B.T),
        Kernel(lambda A, B: rbf_kernel(A, B + 0.1)),
    ],
)
def test_an_indefinite_kernel_is_refused(kernel):
    with pytest.raises(ValueError, match="indefinite"):
        solved(KernelSquaredBall, kernel, cloud(50, 3), 0.1)


def test_a_fit_stays_within_the_cache():
    X = cloud(1500, 6)
    tracemalloc.start()
    solved(KernelSquaredBall, Kernel("rbf", 1.0, cache_size_mb=1), X, 0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20 + 30 * 8 * len(X)


@BALLS
@pytest.mark.parametrize("change", ["nu", "row", "gamma"])
def test_a_memo_is_used_only_on_the_same_kernel_matrix(ball, change):
    X, kernel = cloud(400, 3), Kernel("rbf", 0.31 if change == "gamma" else 0.3)
    before = solved(ball, RBF, X, 0.2)
    cache = before.make_cache()
    X[7, 1] += change == "row"
    problem = ball(kernel, X, None, 100)
    problem.start, problem.cache = WarmStart(None, before.support, before.dual_coef), cache
    assert problem.start_point().coef.any() == (change == "nu")
    assert fit(problem).converged
    assert_allclose(problem.distances, solved(ball, kernel, X, 0.25).distances, atol=1e-8)

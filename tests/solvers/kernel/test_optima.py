import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.svm import OneClassSVM

from skmeb import SVDD, SoftSIB
from skmeb._kernels import Kernel
from skmeb._kernels.nystroem import Nystroem
from skmeb._problems.kernel.balls import KernelSoftBall, KernelSquaredBall
from skmeb._solvers.kernel import fixed_point
from tests.kernels.helpers import clarabel, cloud, fit, quadratic_features


@pytest.mark.parametrize(("n", "d", "nu"), [(700, 30, 0.1), (900, 2, 0.3), (500, 5, 0.9)])
def test_decomposition_reaches_the_solution_of_libsvm(n, d, nu):
    X = cloud(n, d)
    model = SVDD(nu=nu, gamma=1 / d).fit(X)
    peer = OneClassSVM(nu=nu, gamma=1 / d, tol=1e-9).fit(X)
    sums = pairwise_kernels(X, model.support_vectors_, "rbf", gamma=1 / d) @ model.dual_coef_
    assert model.dual_coef_.sum() == pytest.approx(1, abs=1e-13)
    assert_allclose(sums, peer.score_samples(X) / (nu * n), atol=1e-7)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0.02, 0.2, 0.7, 1]), st.sampled_from([1e-3, 1, 30]))
def test_weighted_and_repeated_rows_reach_the_optimum_of_clarabel(seed, nu, unit):
    random = np.random.default_rng(seed)
    X = cloud(60, 2, seed)[random.integers(60, size=150)]
    weights = random.choice([0, 1e-3, 1, 7], size=150)
    budget = nu * weights.sum()
    # (unit x·y + unit)² is unit² times the kernel of the features.
    problem = KernelSquaredBall(Kernel("poly", unit, 2, unit), X, weights, budget)
    assert fit(problem).converged
    features = quadratic_features(X)
    coef = cp.Variable(len(X), nonneg=True)
    negated = cp.sum_squares(coef @ features) - coef @ (features**2).sum(axis=1)
    best = -clarabel(negated, [cp.sum(coef) == 1, coef <= weights / budget])
    assert problem.upper / unit**2 == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("model", [SVDD, SoftSIB])
@pytest.mark.parametrize(("nu", "gamma"), [(0.1, 0.2), (0.5, 0.2), (0.05, 1.2)])
def test_labels_do_not_depend_on_the_cache_or_the_container(model, nu, gamma):
    X = cloud(900, 4)
    cases = [(X, 200), (X, 9), (X, 3), (sparse.csr_array(X), 200)]
    fits = [model(kernel="rbf", nu=nu, gamma=gamma, cache_size=mb).fit(rows) for rows, mb in cases]
    for other in fits[1:]:
        assert_allclose(other.decision_function(X), fits[0].decision_function(X), atol=1e-6)
        assert_array_equal(other.predict(X), fits[0].predict(X))


def test_a_soft_ball_has_the_distances_that_it_reports():
    X = cloud(1500, 3)
    problem = KernelSoftBall(Kernel("rbf", 0.3, cache_size_mb=8), X, None, 600)
    assert fit(problem).converged
    values = pairwise_kernels(X, X[problem.support], metric="rbf", gamma=0.3) @ problem.dual_coef
    squares = 1 - 2 * values + problem.dual_coef @ values[problem.support]
    assert_allclose(problem.distances**2, squares, atol=1e-12)


@pytest.mark.parametrize("cache_size", [200, 3])
def test_a_warm_start_that_adds_many_rows_reaches_the_solution_of_libsvm(cache_size):
    X = cloud(1200, 3)
    model = SVDD(gamma=0.3, warm_start=True, cache_size=cache_size)
    for nu in (0.1, 0.3, 0.6, 0.2):
        model.set_params(nu=nu).fit(X)
        peer = OneClassSVM(nu=nu, gamma=0.3, tol=1e-9).fit(X)
        sums = pairwise_kernels(X, model.support_vectors_, "rbf", gamma=0.3) @ model.dual_coef_
        assert_allclose(sums, peer.score_samples(X) / (nu * len(X)), atol=1e-7)


@pytest.mark.parametrize("is_faithful", [True, False])
def test_a_soft_ball_is_the_same_whatever_the_model_of_its_reweighting(is_faithful, monkeypatch):
    X = cloud(500, 2)
    calls = []
    product = Nystroem.product

    def recorded(model, coef):
        calls.append(coef)
        return product(model, coef) * (1 if is_faithful else -20)

    monkeypatch.setattr(Nystroem, "product", recorded)
    monkeypatch.setattr(fixed_point, "_MANY_VALUES", 0)
    problem = KernelSoftBall(Kernel("poly", 1.0, 2, 1.0, cache_size_mb=2), X, None, 350)
    assert fit(problem).converged
    assert calls
    features = quadratic_features(X)
    center, radius = cp.Variable(features.shape[1]), cp.Variable(nonneg=True)
    excess = cp.pos(cp.norm(features - center[None, :], axis=1) - radius)
    assert problem.upper == pytest.approx(clarabel(radius + cp.sum(excess) / 350), rel=1e-6)

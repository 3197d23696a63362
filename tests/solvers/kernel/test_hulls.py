import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_circles
from sklearn.svm import SVC, NuSVC

from skmeb._kernels import Kernel
from skmeb._problems.base import WarmStart
from skmeb._problems.kernel.hulls import KernelHulls
from skmeb._solvers.kernel import active_set as kernel_active_set
from skmeb._solvers.kernel import frank_wolfe as kernel_frank_wolfe
from tests.kernels.helpers import blobs, clarabel, cloud, decisions, fit, quadratic_features

RBF, QUADRATIC = Kernel("rbf", 0.3), Kernel("poly", 1.0, 2, 1.0)
RUNS = [kernel_active_set.run, kernel_frank_wolfe.run, kernel_frank_wolfe.run_away_step]


def solved(kernel, X, signs, nu=None, weights=None):
    weights = np.ones(len(X)) if weights is None else weights
    caps = None if nu is None else 2 * weights / (nu * weights.sum())
    problem = KernelHulls(kernel, X, signs, caps)
    assert fit(problem).converged
    return problem


@pytest.mark.parametrize(("n", "nu"), [(200, 0.3), (200, 0.7), (1500, 0.45)])
def test_reduced_hulls_decide_as_nusvc(n, nu):
    X, signs = blobs(n, 5, 2)
    problem, fresh = solved(RBF, X, signs, nu), cloud(50, 5, 1)
    expected = NuSVC(nu=nu, gamma=0.3, tol=1e-9).fit(X, signs).decision_function(fresh)
    assert_allclose(decisions(RBF, X, problem.classifier(), fresh), expected, atol=1e-5)


@pytest.mark.parametrize("kernel", [Kernel("rbf", 1.0), QUADRATIC])
def test_the_hard_margin_separates_xor_and_circles(kernel):
    corners = np.array([[1.0, 1], [-1, -1], [1, -1], [-1, 1]])
    circles, labels = make_circles(200, noise=0.05, factor=0.5, random_state=0)
    name = kernel.function
    for X, signs in (corners, np.array([1.0, 1, -1, -1])), (circles, 2.0 * labels - 1):
        ours = decisions(kernel, X, solved(kernel, X, signs).classifier(), X)
        peer = SVC(kernel=name, gamma=1, degree=2, coef0=1, C=1e9, tol=1e-9).fit(X, signs)
        assert (signs * ours).min() == pytest.approx(1)
        assert_allclose(ours, peer.decision_function(X), atol=1e-4)


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(("cap", "separation"), [(None, 7), (0.06, 2)])
def test_the_distance_matches_clarabel_on_the_feature_map(run, cap, separation):
    X, signs = blobs(60, 2, separation)
    problem = KernelHulls(QUADRATIC, X, signs, None if cap is None else np.full(60, cap))
    assert fit(problem, run, tol=1e-2, max_iter=20_000).converged
    weights = cp.Variable(60, nonneg=True)
    expected = clarabel(
        cp.norm((signs[:, None] * quadratic_features(X)).T @ weights),
        [weights <= (cap or 1), signs @ weights == 0, cp.sum(weights) == 2],
    )
    assert problem.lower * (1 - 1e-7) <= expected <= problem.upper * (1 + 1e-7)


@pytest.mark.parametrize("d", [1, 2, 3, 5])
@pytest.mark.parametrize("n", [30, 100, 300])
def test_random_labels_end_separated_or_overlapping(n, d):
    X, signs = blobs(n, d, 0)
    kernel = Kernel("rbf", 1 / d)
    problem = KernelHulls(kernel, X, signs)
    assert fit(problem, max_iter=10).converged
    if problem.overlapping:
        assert problem.gap == 0
        assert problem.upper < 2e-6
    else:
        assert_array_equal(np.sign(decisions(kernel, X, problem.classifier(), X)), signs)


def test_a_row_in_both_classes_is_an_overlap():
    X, signs = blobs(40, 3, 10)
    assert not solved(RBF, X, signs).overlapping
    assert solved(RBF, np.vstack([X, X[:1]]), np.r_[signs, -signs[0]]).overlapping


def test_a_small_nu_on_overlapping_blobs_is_an_overlap():
    assert solved(RBF, *blobs(1000, 2, 1), nu=0.1).overlapping


@pytest.mark.parametrize("run", RUNS)
def test_the_classifier_is_usable_after_one_iteration(run):
    X, signs = blobs(1000, 2, 3)
    problem = KernelHulls(RBF, X, signs)
    fit(problem, run, max_iter=1)
    assert np.mean(np.sign(decisions(RBF, X, problem.classifier(), X)) == signs) >= 0.6


@pytest.mark.parametrize("nu", [0.1, 0.5])
def test_a_weight_acts_as_repeats(nu):
    (X, signs), weights = blobs(40, 6, 1), np.random.default_rng(0).integers(0, 5, 40)
    rows = np.repeat(np.arange(40), weights)
    one, other = solved(RBF, X, signs, nu, weights), solved(RBF, X[rows], signs[rows], nu)
    expected = decisions(RBF, X[rows], other.classifier(), X)
    assert_allclose(decisions(RBF, X, one.classifier(), X), expected, atol=1e-9)


def test_nu_may_reach_its_limit_but_not_pass_it():
    X, signs = blobs(50, 2, 2)
    assert np.isfinite(decisions(RBF, X, solved(RBF, X, signs, 0.8).classifier(), X)).all()
    with pytest.raises(ValueError, match="hull is empty"):
        solved(RBF, X, signs, 0.81)


@pytest.mark.parametrize("nu", [0.3, 0.5, 0.7])
def test_a_warm_start_ends_at_the_same_classifier(nu):
    X, signs = blobs(300, 4, 2)
    before, warm = (
        solved(RBF, X, signs, 0.5),
        KernelHulls(RBF, X, signs, np.full(300, 1 / 150 / nu)),
    )
    warm.start = WarmStart(None, before.support, before.dual_coef)
    assert fit(warm, max_iter=0 if nu == 0.5 else 20).converged
    expected = decisions(RBF, X, solved(RBF, X, signs, nu).classifier(), X)
    assert_allclose(decisions(RBF, X, warm.classifier(), X), expected, atol=1e-8)


def test_more_free_rows_than_a_block_holds_still_converge():
    X, signs = blobs(600, 10, 1)
    small = Kernel("rbf", 0.3, cache_size_mb=0.25)
    expected = decisions(RBF, X, solved(RBF, X, signs).classifier(), X)
    assert_allclose(decisions(RBF, X, solved(small, X, signs).classifier(), X), expected, atol=1e-5)

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import NuSVC

from skmeb import ReducedHullSVM
from skmeb._core.tableau import BORDER, Tableau
from skmeb._solvers.kernel import blocks


def noisy(n, d):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, d))
    return X, (X[:, 0] > 0) ^ (rng.random(n) < 0.2)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 2**16), st.sampled_from([1, 2]), st.booleans(), st.sampled_from([0.07, 2]))
def test_the_tableau_alone_reaches_the_optimum(seed, n_groups, has_copies, cap):
    rng = np.random.default_rng(seed)
    n, n_free = 150, 60
    X = rng.standard_normal((n, 4))
    if has_copies:
        X[::5] = X[2::5]
    K = rbf_kernel(X, gamma=0.3)
    groups = (np.arange(n) % n_groups).astype(np.uint8)
    signs = 1.0 - 2 * groups
    low, high = np.sort([np.zeros(n), cap * signs], axis=0)
    coef = signs * (np.arange(n) < n_free) * n_groups / n_free
    best = cp.Variable(n)
    sums = [cp.sum(best[group::n_groups]) == signs[group] for group in range(n_groups)]
    objective = cp.Minimize(cp.quad_form(best, cp.psd_wrap(K)))
    least = cp.Problem(objective, [low <= best, best <= high, *sums]).solve(solver="CLARABEL")
    Tableau(np.pad(K, (0, BORDER)), coef, K @ coef, low, high, groups, n_free).solve(1e-12, 10 * n)
    np.testing.assert_allclose(np.bincount(groups, coef), signs[:n_groups], atol=1e-9)
    np.testing.assert_allclose(coef, np.clip(coef, low, high), atol=1e-14)
    assert coef @ K @ coef == pytest.approx(least, abs=2e-8)


@pytest.mark.parametrize("is_broken", [False, True])
def test_noisy_labels_give_the_model_of_libsvm_whatever_the_tableau_proposes(
    monkeypatch, is_broken
):
    calls = []

    def tableau(matrix, coef, gradient, *rest):
        calls.append(len(coef))
        return Tableau(matrix, coef, -gradient if is_broken else gradient, *rest)

    monkeypatch.setattr(blocks, "Tableau", tableau)
    X, y = noisy(800, 5)
    ours = ReducedHullSVM(nu=0.25, kernel="rbf").fit(X, y)
    theirs = NuSVC(nu=0.25, tol=1e-7).fit(X, y)
    assert calls
    np.testing.assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=0.02)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no extended precision")
def test_a_thin_margin_between_noisy_classes_is_certified():
    X, y = noisy(1500, 4)
    model = ReducedHullSVM(nu=0.1, kernel="rbf").fit(X, y)
    assert model.converged_
    assert model.margin_ < 1e-4

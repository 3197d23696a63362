import pickle
import tracemalloc
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import make_blobs
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import NuSVC

from skmeb import HardMarginSVM, ReducedHullSVM


def blobs(n_classes, n=240):
    return make_blobs(n, 4, centers=n_classes, cluster_std=2.5, random_state=n_classes)


def spread(model, n):
    """Return SVC's table of coefficients with a column for every training row."""
    table = np.zeros((len(model.classes_) - 1, n))
    table[:, model.support_] = getattr(model, "kernel_coef_", model.dual_coef_)
    return table


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.parametrize("n_classes", [2, 3, 6])
def test_coefficients_are_those_of_libsvm(kernel, n_classes):
    X, y = blobs(n_classes)
    ours = ReducedHullSVM(nu=0.63, kernel=kernel).fit(X, y)
    theirs = NuSVC(nu=0.63, kernel=kernel, tol=1e-9).fit(X, y)
    expected = spread(theirs, len(X))
    np.testing.assert_allclose(spread(ours, len(X)), expected, atol=2e-3 * abs(expected).max())
    assert ours.n_support_.tolist() == theirs.n_support_.tolist()
    assert ours.support_labels_.tolist() == y[ours.support_].tolist()


@pytest.mark.parametrize("form", ["dense", "sparse", "precomputed"])
@pytest.mark.parametrize("cache_size", [200, 0.05])
def test_public_attributes_give_the_votes(form, cache_size):
    X, y = blobs(5)
    K = rbf_kernel(X, gamma=0.05)
    given = {"dense": X, "sparse": sparse.csr_array(X), "precomputed": K}[form]
    kernel = "precomputed" if form == "precomputed" else "rbf"
    model = ReducedHullSVM(nu=0.3, kernel=kernel, gamma=0.05, cache_size=cache_size).fit(given, y)
    K = K[:, model.support_]
    votes = np.zeros((len(X), 5))
    sums = np.zeros_like(votes)
    for (i, j), intercept in zip(combinations(range(5), 2), model.intercept_, strict=True):
        coef = model.kernel_coef_[j - 1] * (model.support_labels_ == i)
        coef += model.kernel_coef_[i] * (model.support_labels_ == j)
        score = K @ coef + intercept
        votes[:, [i, j]] += np.c_[score > 0, score < 0]
        sums[:, [i, j]] += np.c_[score, -score]
    expected = votes + sums / (3 * (abs(sums) + 1))
    np.testing.assert_allclose(model.decision_function(given), expected, atol=1e-9)


def test_hull_weights_sum_to_one_in_each_class_of_each_pair():
    X, y = blobs(4)
    model = ReducedHullSVM(nu=0.3, kernel="rbf").fit(X, y)
    totals = model.dual_coef_ @ np.eye(4)[y[model.support_]]
    expected = [np.eye(4)[i] - np.eye(4)[j] for i, j in combinations(range(4), 2)]
    np.testing.assert_allclose(totals, expected, atol=1e-12)


def test_tied_votes_are_broken_as_under_break_ties():
    rng = np.random.default_rng(0)
    X, probes = rng.standard_normal((2, 300, 3))
    y = rng.integers(5, size=300)
    ours = ReducedHullSVM(nu=0.7, kernel="rbf", gamma=2).fit(X, y).predict(probes)
    peer = NuSVC(nu=0.7, gamma=2, tol=1e-8).fit(X, y)
    assert (ours != peer.predict(probes)).any()
    assert (ours == peer.set_params(break_ties=True).predict(probes)).all()


def test_a_stored_model_keeps_each_support_vector_once():
    X, y = blobs(20, n=1200)
    ours = pickle.dumps(ReducedHullSVM(nu=0.4, kernel="rbf").fit(X, y))
    assert len(ours) < 1.5 * len(pickle.dumps(NuSVC(nu=0.4).fit(X, y)))


@pytest.mark.filterwarnings("ignore::skmeb.exceptions.NotSeparableWarning")
def test_a_linear_soft_margin_has_no_kernel_coefficients():
    model = HardMarginSVM().fit([[0], [1], [2], [3]], [0, 1, 0, 1])
    with pytest.raises(AttributeError, match="Use coef_"):
        _ = model.kernel_coef_


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_many_classes_are_predicted_in_blocks(kernel):
    X, y = make_blobs(8400, 8, centers=60, cluster_std=0.3, random_state=0)
    model = ReducedHullSVM(nu=0.3, kernel=kernel).fit(X[:900], y[:900])
    tracemalloc.start()
    accuracy = model.score(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert accuracy > 0.99
    assert peak < 8 * len(X) * 60 * 59 / 2 / 2  # half of all pairs' scores

"""A C-SVM for each class, against Clarabel, libsvm and liblinear."""

import pickle
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.multiclass import OneVsRestClassifier
from sklearn.preprocessing import normalize, scale
from sklearn.svm import SVC, LinearSVC
from threadpoolctl import threadpool_limits

from skmeb import SoftMarginSVM
from skmeb._solvers.soft_margin import planes
from tests import oracles
from tests.stored.opening import opened

X, Y = scale(load_wine().data[:, :5]), load_wine().target


def texts(n, n_words, n_classes, length=8):
    rng = np.random.default_rng(0)
    y, rows = np.arange(n) % n_classes, np.repeat(np.arange(n), length)
    words = (rng.zipf(1.4, len(rows)) + 37 * y[rows] * (rng.random(len(rows)) < 0.6)) % n_words
    return normalize(sparse.csr_matrix((np.ones(len(rows)), (rows, words)), (n, n_words))), y


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("price", [0.01, 1, 100])
@pytest.mark.parametrize(("rows", "y"), [(X, Y), texts(90, 400, 3)], ids=["table", "text"])
def test_each_class_has_bounds_on_its_own_objective(rows, y, price, loss):
    weights, factors = 1.0 * (np.arange(len(y)) % 4), {0: 3.0, 1: 0.5, 2: 1.0}
    model = SoftMarginSVM(C=price, loss=loss, class_weight=factors).fit(rows, y, weights)
    rows = sparse.csr_array(rows).toarray()
    scores = rows @ model.coef_.T + model.intercept_
    assert_allclose(model.decision_function(sparse.csr_array(rows)), scores, atol=1e-8)
    assert_allclose(model.dual_coef_ @ rows[model.support_], model.coef_, atol=0.02)
    for k, factor in factors.items():
        costs = price * weights * np.where(y == k, factor, 1)
        least = oracles.soft_margin(rows, 1 * (y == k), costs, loss)
        assert model.lower_bound_[k] <= least * (1 + 1e-7)
        assert model.lower_bound_[k] == pytest.approx(least, rel=1e-5)
        losses = np.maximum(1 - np.where(y == k, 1, -1) * scores[:, k], 0)
        reached = model.coef_[k] @ model.coef_[k] / 2 + costs @ losses ** (1 + (loss != "hinge"))
        assert reached == pytest.approx(model.upper_bound_[k], rel=1e-8)


@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 5, 2: 0.2}])
def test_weights_count_as_in_liblinear(class_weight):
    weights = None if class_weight == "balanced" else 1 + np.arange(len(Y)) % 3
    model = SoftMarginSVM(class_weight=class_weight).fit(X, Y, weights)
    peer = LinearSVC(class_weight=class_weight, intercept_scaling=300, tol=1e-12, dual=False)
    assert_allclose(model.coef_, peer.fit(X, Y, weights).coef_, atol=1e-3)
    assert_array_equal(model.predict(X), peer.predict(X))


@pytest.mark.parametrize("kernel", ["rbf", "precomputed"])
def test_a_kernel_gives_the_scores_of_libsvm_for_each_class(kernel):
    rows, shared = rbf_kernel(X) if kernel == "precomputed" else X, {"kernel": kernel, "tol": 1e-9}
    model = SoftMarginSVM(multi_class="ovr", **shared).fit(rows, Y)
    peer = OneVsRestClassifier(SVC(**shared)).fit(rows, Y)
    assert_allclose(model.decision_function(rows), peer.decision_function(rows), atol=1e-3)


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_a_class_without_weight_loses_even_far_from_the_rows(kernel):
    y = np.where(np.arange(len(Y)) % 9, Y + 1, 0)
    probes = np.random.default_rng(0).normal(size=(500, 5)) * np.geomspace(0.1, 1e4, 500)[:, None]
    model = SoftMarginSVM(kernel=kernel, gamma=0.2, multi_class="ovr")
    expected = model.fit(X[y > 0], y[y > 0]).predict(probes)
    assert_array_equal(model.fit(X, y, y > 0).predict(probes), expected)


def test_dask_rows_give_the_same_planes():
    lazy, labels = da.from_array(X, chunks=(100, 5)), da.from_array(Y, chunks=100)
    model, expected = SoftMarginSVM().fit(lazy, labels), SoftMarginSVM().fit(X, Y)
    assert_allclose(model.decision_function(lazy).compute(), expected.decision_function(X), 1e-6)


@pytest.mark.parametrize(("rows", "y"), [(X, Y), texts(300, 900, 4)], ids=["table", "text"])
def test_a_warm_start_begins_each_class_near_its_answer(rows, y):
    model = SoftMarginSVM(warm_start=True, multi_class="ovo").fit(rows, y)
    model.set_params(multi_class="ovr").fit(rows, y).set_params(C=1.2).fit(rows, y)
    cold = SoftMarginSVM(C=1.2).fit(rows, y)
    assert_allclose(model.upper_bound_, cold.upper_bound_, rtol=1e-6)
    for warm, other in zip(model.history_, cold.history_, strict=True):
        assert warm[0, 3] < 1.05 * other[-1, 3] < other[0, 3]


@pytest.mark.parametrize(("rows", "y"), [(X, Y), texts(3000, 900, 4)], ids=["table", "text"])
def test_rows_in_memory_need_only_the_compiled_steps_on_any_threads(monkeypatch, rows, y):
    monkeypatch.setattr(planes, "SquaredSoftMargin", None)
    with threadpool_limits(2):
        model = SoftMarginSVM().fit(rows, y)
    assert model.converged_.all()
    assert_array_equal(model.coef_, SoftMarginSVM(n_jobs=1).fit(rows, y).coef_)


def test_max_iter_warns_once():
    with pytest.warns(ConvergenceWarning, match="max_iter") as caught:
        assert not SoftMarginSVM(max_iter=1).fit(X, Y).converged_.any()
    assert len(caught) == 1


def test_a_model_of_text_is_stored_whole_in_less_than_liblinears_size():
    rows, y = texts(1000, 3000, 20)
    model = SoftMarginSVM().fit(rows, y)
    stored = pickle.dumps(model)
    assert len(stored) < len(pickle.dumps(LinearSVC().fit(rows, y)))
    for name in ("coef_", "dual_coef_"):
        assert_array_equal(getattr(pickle.loads(stored), name), getattr(model, name))


def test_a_stored_model_of_pairs_is_refitted_by_pairs():
    stored = opened(Path(__file__).parents[1] / "stored" / "format_3.pickle")["soft margin"][0]
    rows = np.random.default_rng(0).standard_normal((24, 3))
    fresh = clone(stored).fit(rows, np.digitize(rows[:, 0], [-0.5, 0.5]))
    assert_allclose(fresh.decision_function(rows), stored.decision_function(rows), atol=1e-6)


@pytest.mark.parametrize("price", [1e-9, 1e-8, 1e-7, 1e-5])
def test_a_small_price_gives_the_nearest_of_the_classes_means(price):
    rows, y = texts(300, 900, 4)
    means = np.array([np.asarray(rows[y == k].mean(axis=0))[0] for k in range(4)])
    expected = ((rows.toarray() - means.mean(axis=0)) @ means.T).argmax(axis=1)
    assert np.mean(SoftMarginSVM(C=price).fit(rows, y).predict(rows) == expected) > 0.98

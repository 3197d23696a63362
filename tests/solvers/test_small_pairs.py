"""Small pairs among many classes are solved together. Each must be the model of its two classes."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

from skmeb import HardMarginSVM, ReducedHullSVM, SoftMarginSVM
from skmeb._solvers import routes, separation
from skmeb.exceptions import NotSeparableWarning
from tests import oracles

cp = pytest.importorskip("cvxpy")


@pytest.fixture
def no_driver(monkeypatch):
    def refuse(*arguments):
        raise AssertionError("a small pair was solved on its own")

    monkeypatch.setattr(separation, "fit_linear", refuse)
    monkeypatch.setattr(separation, "fit_kernel", refuse)


def blobs(seed, n=90, classes=4):
    return make_blobs(n, 6, centers=classes, cluster_std=1.5, random_state=seed)


def hull_distance(K, is_positive, caps):
    values, vectors = np.linalg.eigh(K)
    features = vectors * np.sqrt(values.clip(0))
    weights = cp.Variable(len(K), nonneg=True)
    signed = cp.multiply(np.where(is_positive, 1, -1), weights)
    limits = [cp.sum(signed) == 0, cp.sum(weights) == 2, weights <= caps]
    return cp.Problem(cp.Minimize(cp.norm(features.T @ signed)), limits).solve("CLARABEL")


@pytest.mark.usefixtures("no_driver")
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kernel", ["linear", "rbf", "laplacian", "poly", "cosine"])
def test_bounds_hold_the_distance_of_clarabel(kernel, form):
    X, y = blobs(0, classes=3)
    weights = np.random.default_rng(0).integers(0, 4, len(y)).astype(float)
    model = ReducedHullSVM(nu=0.35, kernel=kernel, gamma=0.02).fit(form(X), y, weights)
    K = pairwise_kernels(X, metric=kernel, filter_params=True, gamma=0.02, coef0=0)
    for k, (i, j) in enumerate(combinations(range(3), 2)):
        rows = np.flatnonzero((y == i) | (y == j))
        caps = 2 * weights[rows] / (0.35 * weights[rows].sum())
        distance = hull_distance(K[np.ix_(rows, rows)], y[rows] == i, caps)
        assert model.lower_bound_[k] == pytest.approx(distance, rel=1e-6)
        assert 0 <= model.upper_bound_[k] / model.lower_bound_[k] - 1 < 1e-9


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    kernel=st.sampled_from(["linear", "rbf"]),
    nu=st.sampled_from([0, 0.01, 0.2, 0.5, 1]),
    offset=st.sampled_from([0, 1e6]),
    scale=st.sampled_from([1e-120, 1, 1e120]),
    are_counts=st.booleans(),
)
def test_each_pair_is_the_fit_of_its_two_classes(seed, kernel, nu, offset, scale, are_counts):
    X, y = blobs(seed, n=80)
    X = scale * (offset + (X.round() if are_counts else X))
    model = ReducedHullSVM(nu=nu, kernel=kernel, gamma=0.05 / scale**2)
    fitted = ReducedHullSVM(**model.get_params()).fit(X, y)
    for k, pair in enumerate(combinations(range(4), 2)):
        rows = np.isin(y, pair)
        model.fit(X[rows], y[rows])
        assert fitted.margin_[k] == pytest.approx(model.margin_, rel=1e-8)
        assert fitted.intercept_[k] == pytest.approx(-model.intercept_[0], rel=1e-6, abs=1e-6)
        if kernel == "linear":
            np.testing.assert_allclose(scale * fitted.coef_[k], -scale * model.coef_[0], atol=1e-7)
            np.testing.assert_allclose(
                np.diff(fitted.closest_points_[k], axis=0) / scale,
                np.diff(model.closest_points_, axis=0) / scale,
                atol=1e-6,
            )


@pytest.mark.usefixtures("no_driver")
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_digits_get_the_labels_of_libsvm_on_any_number_of_threads(kernel):
    X, y = load_digits(return_X_y=True)
    model = HardMarginSVM(kernel=kernel).fit(X[:1200], y[:1200])
    peer = SVC(kernel=kernel, C=1e6, tol=1e-7, break_ties=True).fit(X[:1200], y[:1200])
    np.testing.assert_allclose(model.decision_function(X), peer.decision_function(X), atol=1e-4)
    with threadpool_limits(1):
        serial = HardMarginSVM(kernel=kernel).fit(X[:1200], y[:1200])
    np.testing.assert_array_equal(serial.intercept_, model.intercept_)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("C", [0.03, 1e3])
@pytest.mark.parametrize("kernel", ["rbf", "laplacian", "poly", "cosine"])
def test_bounds_hold_the_soft_margin_of_clarabel(kernel, C, form):
    X, y = make_blobs(75, 3, cluster_std=4, random_state=0)
    weights = np.random.default_rng(0).integers(0, 4, len(y)).astype(float)
    model = SoftMarginSVM(C=C, kernel=kernel, gamma=0.02).fit(form(X), y, weights)
    assert model.route_ == ("small-pairs",)
    K = pairwise_kernels(X, metric=kernel, filter_params=True, gamma=0.02, coef0=0)
    for k, pair in enumerate(combinations(range(3), 2)):
        rows = np.flatnonzero(np.isin(y, pair) & (weights > 0))
        features = oracles.feature_map(K[np.ix_(rows, rows)])
        least = oracles.soft_margin(features, y[rows] == pair[0], C * weights[rows], "hinge")
        assert model.lower_bound_[k] == pytest.approx(least, rel=1e-5)
        assert 0 <= model.upper_bound_[k] / model.lower_bound_[k] - 1 < 1e-6


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    classes=st.sampled_from([2, 4]),
    C=st.sampled_from([0.1, 1, 100]),
    are_counts=st.booleans(),
)
def test_soft_margins_decide_as_libsvm_does(seed, classes, C, are_counts):
    X, y = make_blobs(120, 2, centers=classes, cluster_std=3, random_state=seed)
    X = X.round() if are_counts else X
    model = SoftMarginSVM(C=C, kernel="rbf", gamma=0.1).fit(X, y)
    peer = SVC(C=C, gamma=0.1, tol=1e-9, decision_function_shape="ovo").fit(X, y)
    assert model.route_ == ("small-pairs",)
    products = pairwise_kernels(X, model.support_vectors_, metric="rbf", gamma=0.1)
    scores = products @ model.dual_coef_.T + model.intercept_
    np.testing.assert_allclose(scores, peer.decision_function(X), atol=2e-3)


def test_large_and_overlapping_pairs_stand_beside_small_ones():
    centers = [[0, 0], [0, 1], [30, 0], [0, 30]]
    X, y = make_blobs([40, 40, 900, 1], centers=centers, random_state=0)
    with pytest.warns(NotSeparableWarning, match="classes 0 and 1 overlap,"):
        model = HardMarginSVM().fit(X, y)
    assert model.separable_.tolist() == [False] + [True] * 5
    assert (model.predict(X)[y >= 2] == y[y >= 2]).all()
    np.testing.assert_array_equal(model.support_vectors_, X[model.support_])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_a_batch_takes_its_places_among_the_other_pairs(kernel, form):
    X, y = make_blobs([20, 1500, 25, 15, 30], 4, center_box=(-30, 30), random_state=0)
    model = ReducedHullSVM(nu=0.01, kernel=kernel, class_weight={2: 0})
    mixed = clone(model).fit(form(X), y)
    with routes.switched({"small-pairs": False}):
        usual = model.fit(form(X), y)
    assert set(mixed.route_) - set(usual.route_) == {"small-pairs"}
    for name in "margin_", "separable_", "intercept_", "dual_coef_":
        np.testing.assert_allclose(getattr(mixed, name), getattr(usual, name), atol=1e-6)
    last_bounds = [history[-1, 2] if len(history) else 0 for history in mixed.history_]
    np.testing.assert_array_equal(last_bounds, mixed.lower_bound_)


def test_a_gap_is_named():
    X, y = blobs(0)
    X[7, 2] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        HardMarginSVM().fit(X, y)

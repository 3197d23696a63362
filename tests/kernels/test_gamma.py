import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.svm import SVC

from skmeb import SVDD, HardMarginSVM, ReducedHullSVM, SoftSIB
from skmeb._kernels import resolve_gamma
from skmeb._kernels.distinct import DistinctRows
from skmeb._kernels.gamma import median_l1_distance
from tests.kernels.helpers import blobs, cloud

METRICS = {"rbf": "sqeuclidean", "poly": "sqeuclidean", "laplacian": "cityblock"}
FORMS = pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_array])


def counts(n, d):
    return np.random.default_rng(0).poisson(1, (n, d)) - 1.0


@FORMS
def test_distinct_rows_are_sorted_and_merged_as_numpy_does(form):
    X, weights = counts(400, 4), np.arange(400.0) % 3
    expected, copies = np.unique(X.repeat(weights.astype(int), 0), axis=0, return_counts=True)
    rows = DistinctRows.of(form(X), weights)
    assert_array_equal(X[rows.numbers], expected)
    assert_allclose(rows.weights / rows.weights.sum(), copies / copies.sum())


def test_stored_zeros_and_repeated_entries_do_not_make_rows_differ():
    X = sparse.csr_array(([3.0, 0.0, 1.0, 2.0], [1, 0, 1, 1], [0, 1, 4]), shape=(2, 2))
    assert len(DistinctRows.of(X)) == 1
    assert X.nnz == 4


@pytest.mark.parametrize("kernel", METRICS)
@pytest.mark.parametrize(("n", "accuracy"), [(60, 1e-12), (700, 0.02)])
def test_median_gamma_is_one_over_the_median_between_different_rows(kernel, n, accuracy):
    X = cloud(n, 3)
    X[: 3 * n // 5] = X[0]
    distances = pdist(X, METRICS[kernel])
    expected = 1 / np.median(distances[distances > 0])
    assert resolve_gamma("median", X, None, kernel) == pytest.approx(expected, rel=accuracy)


@FORMS
@pytest.mark.parametrize("n", [50, 900])
def test_median_gamma_ignores_the_order_and_counts_weights_as_repeats(form, n):
    X, weights = np.float32(cloud(n, 4) * (counts(n, 4) != 0)), np.arange(n) % 4
    repeated = np.random.default_rng(1).permutation(X.repeat(weights, 0)).astype(float)
    expected = resolve_gamma("median", repeated)
    assert resolve_gamma("median", form(X), weights * 1.0) == pytest.approx(expected, rel=1e-12)
    assert median_l1_distance(repeated) == median_l1_distance(repeated[::-1])


def test_median_gamma_follows_the_unit_but_no_offset_constant_column_or_wild_value():
    X = cloud(900, 4)
    expected = resolve_gamma("median", X)
    assert resolve_gamma("median", X * 1e3) == pytest.approx(expected / 1e6, rel=1e-12)
    assert resolve_gamma("median", X + 1e6) == pytest.approx(expected, rel=1e-8)
    assert resolve_gamma("median", np.c_[np.full(900, 1.7e18), X]) == pytest.approx(expected)
    X[:3, 1] = 1e20, -9999, 1e300
    assert resolve_gamma("median", X) == pytest.approx(expected, rel=0.03)


def test_median_gamma_finds_the_few_rows_that_differ():
    X = np.zeros((50_000, 2))
    assert resolve_gamma("median", X) == 1
    X[7, 1] = 2
    assert resolve_gamma("median", X) == 0.25


@pytest.mark.parametrize("estimator", [SVDD, SoftSIB, HardMarginSVM, ReducedHullSVM])
def test_laplacian_scale_ignores_the_unit(estimator):
    X, y = blobs(80, 3, 2)
    X, new = (X - X.mean(axis=0)) / X.std(axis=0), cloud(30, 3, 1)
    plain, scaled = (estimator(kernel="laplacian").fit(X * unit, y) for unit in (1, 1e3))
    assert plain.gamma_ == pytest.approx(1 / 3)
    assert_allclose(scaled.decision_function(new * 1e3), plain.decision_function(new), atol=1e-7)


def test_gamma_is_reported_only_by_a_fitted_kernel_that_has_one():
    X, y = blobs(40, 3, 6)
    model = HardMarginSVM(kernel="rbf")
    assert not hasattr(model, "gamma_")
    model = pickle.loads(pickle.dumps(model.fit(X, y)))
    used = model.set_params(gamma=5.0).gamma_
    assert_allclose(
        SVC(gamma=used).fit(X, y).decision_function(X), SVC().fit(X, y).decision_function(X)
    )
    for kernel in "linear", "cosine":
        assert not hasattr(SVDD(kernel=kernel).fit(X), "gamma_")

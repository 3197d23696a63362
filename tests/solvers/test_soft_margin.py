"""The C-SVM at any C and on any columns, against Clarabel, libsvm and closed forms."""

import re
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import scale
from sklearn.svm import SVC

from skmeb import HardMarginSVM, SoftMarginSVM
from skmeb._solvers.routes import switched
from tests import oracles

LOSSES = ["hinge", "squared_hinge"]
ONLY_INTERIOR = {"newton": False, "newton-gradients": False}


def noisy(n, d, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    return X, 1 * (X[:, 0] + 0.7 * rng.normal(size=n) > 0.3)


def assert_solved(model, least):
    assert model.converged_
    assert model.lower_bound_ <= least * (1 + 1e-9)
    assert model.upper_bound_ == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_a_huge_price_on_separable_rows_gives_the_hard_margin(kernel, loss):
    X, y = load_breast_cancer(return_X_y=True)
    X = X if kernel == "linear" else scale(X)
    margin = HardMarginSVM(kernel=kernel).fit(X, y).margin_
    assert_solved(SoftMarginSVM(C=1e12, kernel=kernel, loss=loss).fit(X, y), 2 / margin**2)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("price", [1e-8, 1, 1e12])
@pytest.mark.parametrize(("unit", "offset"), [(2.0**-27, 0), (2.0**27, 0), (2.0**54, 100)])
@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_a_column_may_have_any_unit(container, unit, offset, price, loss):
    (X, y), units = noisy(100, 3), np.array([unit, 1, 1])
    weights = 1.0 + np.arange(100) % 3
    data = container((X + np.array([offset, 0, 0])) * units)
    model = SoftMarginSVM(C=price, loss=loss).fit(data, y, weights)
    assert_solved(model, oracles.soft_margin(X, y, price * weights, loss, units))


@pytest.mark.parametrize("loss", LOSSES)
def test_the_difference_of_two_time_stamps_can_decide(loss):
    X, y = noisy(200, 2)
    X = (X * 1024).round()
    start = 2.0**40 + X[:, 1] * 2**24
    model = SoftMarginSVM(loss=loss).fit(np.c_[start, start + X[:, 0]], y)
    # Beside the loss, the penalty on coefficients of 1e-3 is next to nothing.
    assert_solved(model, oracles.soft_margin(X / 1024, y, np.ones(200), loss, 1024))


@pytest.mark.parametrize("loss", LOSSES)
def test_the_interior_point_method_finds_the_support_in_dask_blocks(loss):
    (X, y), weights = noisy(60, 2), np.arange(60) % 3
    X[:, 1] *= 1e12
    expected = SoftMarginSVM(loss=loss, tol=1e-9).fit(X, y, weights)
    with switched(ONLY_INTERIOR):
        model = SoftMarginSVM(loss=loss).fit(da.from_array(X, chunks=(40, 2)), y, weights)
    assert model.route_ == ("interior-point",)
    assert_solved(model, oracles.soft_margin(X / [1, 1e12], y, 1.0 * weights, loss, [1, 1e12]))
    assert_allclose(model.dual_coef_ @ X[model.support_, 0], model.coef_[0, 0], rtol=1e-6)
    assert set(model.support_) == set(np.flatnonzero(weights)) & set(expected.support_)


@pytest.mark.parametrize("loss", LOSSES)
def test_the_interior_point_method_takes_wide_rows_beside_a_time_stamp(loss):
    words, y = sparse.random(40, 5000, 0.01, format="csr", random_state=0), np.arange(40) % 2
    # Each text comes with two stamps, so that these are of no use.
    X = sparse.hstack([sparse.vstack([words, words]), np.repeat([[1.6e9], [1.7e9]], 40, axis=0)])
    with switched(ONLY_INTERIOR):
        model = SoftMarginSVM(C=1e9, loss=loss).fit(X, np.tile(y, 2))
    assert_solved(model, 2 / HardMarginSVM().fit(words, y).margin_ ** 2)


@pytest.mark.parametrize(
    ("d", "route"), [(3, "decomposition"), (1, "low-rank"), (3, "small-pairs")]
)
def test_the_bounds_hold_after_any_number_of_iterations_with_a_kernel(d, route):
    (X, y), weights = noisy(100, d), 1.0 + np.arange(100) % 3
    features = oracles.feature_map(rbf_kernel(X, gamma=0.3))
    least = oracles.soft_margin(features, y, 1e4 * weights, "hinge")
    with switched({"small-pairs": route == "small-pairs"}):
        model = SoftMarginSVM(C=1e4, kernel="rbf", gamma=0.3).fit(X, y, weights)
    assert route in model.route_
    assert_solved(model, least)
    with pytest.warns(ConvergenceWarning):
        model.set_params(max_iter=1, tol=0).fit(X, y, weights)
    oracles.assert_brackets(model, least, 1e-6)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_price_beyond_the_kernels_digits_warns_and_still_classifies(loss):
    X, y = noisy(300, 1)
    with pytest.warns(ConvergenceWarning, match="Lower C"):
        model = SoftMarginSVM(C=1e15, kernel="rbf", loss=loss).fit(X, y)
    assert not model.converged_
    assert model.score(X, y) >= SVC().fit(X, y).score(X, y) - 0.02


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
@pytest.mark.parametrize(("solver", "max_iter"), [("auto", 1), ("frank-wolfe", 20)])
def test_a_warning_quotes_the_stored_bounds(solver, max_iter, kernel):
    X, y = load_iris(return_X_y=True)
    model = SoftMarginSVM(kernel=kernel, loss="squared_hinge", solver=solver, max_iter=max_iter)
    with pytest.warns(ConvergenceWarning) as caught:
        model.set_params(tol=0).fit(X, y == 1)
    quoted = re.search(r"gap of (\S+), .*\[(\S+), (\S+)\]", str(caught[0].message)).groups()
    stored = model.gap_, model.lower_bound_, model.upper_bound_
    assert_allclose(np.array(quoted, dtype=float), stored, rtol=1e-2)


@pytest.mark.parametrize("fill", [1e20, -1e20])
@pytest.mark.parametrize("is_batched", [False, True])
def test_a_fill_value_on_either_side_of_a_kernels_margin(fill, is_batched):
    X, y = noisy(100, 3)
    X[7, 0] = np.sign(fill) * 1e6
    least = oracles.soft_margin(X, y, np.ones(100), "hinge")
    X[7, 0] = fill
    with switched({"small-pairs": is_batched}):
        model = SoftMarginSVM(kernel="poly", degree=1, gamma=1.0, loss="hinge").fit(X, y)
    assert is_batched or model.route_[0] == "remote-rows"
    assert [model.lower_bound_, model.upper_bound_] == pytest.approx([least] * 2, rel=1e-4)


@pytest.mark.filterwarnings("ignore:The kernel has collapsed")
def test_identical_rows_vote_for_the_heavier_class():
    model = SoftMarginSVM(kernel="precomputed", loss="hinge").fit(np.ones((5, 5)), [1, 1, 0, 0, 0])
    assert_allclose(model.decision_function(np.ones((1, 5))), -1)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("d", [1, 4])
def test_memory_stays_near_the_cache_size(d):
    X, y = noisy(3000, d)
    tracemalloc.start()
    SoftMarginSVM(C=1e5, kernel="rbf", gamma=0.3, cache_size=4, max_iter=3).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * 2**20


def test_the_squared_loss_never_holds_the_whole_kernel_matrix():
    X, y = noisy(1500, 4)
    weights = np.arange(1500) % 3
    model = SoftMarginSVM(kernel="rbf", gamma=0.3, loss="squared_hinge", cache_size=4)
    tracemalloc.start()
    model.fit(X, y, sample_weight=weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * 2**20
    # At the optimum each coefficient is the slope of its row's loss.
    signs = np.where(y, 1, -1)
    slopes = 2 * weights * signs * np.maximum(1 - signs * model.decision_function(X), 0)
    assert_allclose(np.bincount(model.support_, model.dual_coef_, 1500), slopes, atol=1e-3)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array, da.from_array])
@pytest.mark.parametrize("n_filled", [1, 3])
@pytest.mark.parametrize("fill", [9.97e36, -3.4e38])
def test_the_largest_fill_values_give_the_plane_of_smaller_ones(fill, n_filled, container):
    X, y = noisy(200, 3)
    is_filled = np.eye(200, 3) * (np.arange(3) < n_filled)
    expected = SoftMarginSVM().fit(np.where(is_filled, np.sign(fill) * 1e8, X), y)
    found = SoftMarginSVM().fit(container(np.where(is_filled, fill, X)), y)
    assert_allclose(found.decision_function(X), expected.decision_function(X), atol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_gap_closes_on_a_matrix_that_float32_has_made_indefinite(seed):
    X, y = noisy(400, 1, seed)
    K = rbf_kernel(X, gamma=1e-3).astype(np.float32)
    assert SoftMarginSVM(C=1e4, kernel="precomputed").fit(K, y).converged_

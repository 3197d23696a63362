"""The C-SVM, against Clarabel, libsvm and liblinear."""

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.metrics import roc_auc_score
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import scale
from sklearn.svm import SVC, LinearSVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from skmeb import SoftMarginSVM
from skmeb._solvers.routes import switched
from tests import oracles
from tests.onnx.runtime import assert_agrees

LOSSES = ["hinge", "squared_hinge"]


def noisy(n, d, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    return X, np.r_[0, 1, X[2:, 0] + rng.normal(size=n - 2) > 0.5]


def least_objective(X, y, costs, loss):
    plane = cp.Variable(X.shape[1] + 1)
    shortfalls = cp.pos(1 - cp.multiply(2 * y - 1, X @ plane[:-1] + plane[-1]))
    losses = shortfalls if loss == "hinge" else cp.square(shortfalls)
    return oracles.solve(cp.sum_squares(plane[:-1]) / 2 + cp.sum(cp.multiply(costs, losses)))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("route", ["newton", "newton-gradients", "rbf"])
@settings(max_examples=8)
@given(st.integers(4, 60), st.integers(1, 12), st.floats(-2, 3), st.integers(0, 99), st.booleans())
def test_the_bounds_hold_the_least_objective(loss, route, n, d, log_price, seed, is_compiled):
    X, y = noisy(n, d, seed)
    weights = np.r_[1, 1, np.random.default_rng(seed).integers(3, size=n - 2)]
    kernel = "rbf" if route == "rbf" else "linear"
    model = SoftMarginSVM(C=10**log_price, loss=loss, kernel=kernel, gamma=0.3)
    with switched({"newton": route == "newton", "compiled-newton": is_compiled}):
        model.fit(X, y, weights)
    assert route == "rbf" or model.route_ == (route,)
    features = oracles.feature_map(rbf_kernel(X, gamma=0.3)) if route == "rbf" else X
    oracles.assert_brackets(model, least_objective(features, y, model.C * weights, loss), 1e-6)
    assert model.gap_ <= 1e-4


@pytest.mark.parametrize(
    ("solver", "kernel"),
    [("frank-wolfe", "linear"), ("away-step", "linear"), ("scmwu", "linear"), ("away-step", "rbf")],
)
def test_the_papers_solvers_take_the_squared_loss(solver, kernel):
    X, y = noisy(60, 3)
    settings = {"C": 0.1, "kernel": kernel, "loss": "squared_hinge"}
    exact = SoftMarginSVM(**settings).fit(X + 5, y)
    model = SoftMarginSVM(solver=solver, tol=1e-2, **settings).fit(X + 5, y)
    assert (model.solver_, model.route_[0]) == (solver, solver)
    assert (
        model.lower_bound_ <= exact.upper_bound_ <= model.upper_bound_ <= 1.01 * model.lower_bound_
    )
    np.testing.assert_allclose(
        model.decision_function(X + 5), exact.decision_function(X + 5), atol=0.1
    )
    with pytest.raises(ValueError, match=r"cannot solve the soft margin.*'active-set'"):
        model.set_params(loss="hinge").fit(X, y)


@pytest.mark.parametrize("kernel", ["linear", "rbf", "poly"])
@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 3}])
def test_the_plain_loss_is_that_of_libsvm(kernel, class_weight):
    X, y = load_iris(return_X_y=True)
    X, y = scale(X[30:]), y[30:]
    shared = {"C": 2, "kernel": kernel, "class_weight": class_weight, "tol": 1e-9}
    model = SoftMarginSVM(loss="hinge", multi_class="ovo", **shared).fit(X, y)
    peer = SVC(**shared).fit(X, y)
    np.testing.assert_allclose(model.decision_function(X), peer.decision_function(X), atol=1e-3)


def test_the_squared_loss_is_that_of_liblinear():
    X, y = load_breast_cancer(return_X_y=True)
    model = SoftMarginSVM().fit(scale(X), y)
    peer = LinearSVC(intercept_scaling=300, tol=1e-12, dual=False).fit(scale(X), y)
    np.testing.assert_allclose(model.coef_, peer.coef_, atol=1e-3)
    np.testing.assert_allclose(
        model.dual_coef_ @ scale(X)[model.support_], model.coef_[0], atol=1e-8
    )


@pytest.mark.parametrize("loss", LOSSES)
def test_unscaled_columns_offsets_and_dummies_converge(loss):
    X, y = load_breast_cancer(return_X_y=True)
    dummies = np.eye(3)[np.arange(len(X)) % 3]
    model = SoftMarginSVM(loss=loss).fit(np.c_[X, dummies, 1.7e9 + 0 * y], y)
    assert model.upper_bound_ <= SoftMarginSVM(loss=loss).fit(X, y).upper_bound_ * (1 + 1e-6)


def test_a_rare_class_beside_a_rare_dummy_is_ranked():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 4))
    y = rng.random(3000) < 1 / (1 + np.exp(4 - X[:, 0] - X[:, 1]))
    X = scale(np.c_[X, np.arange(3000) == y.argmax()])
    assert roc_auc_score(y, SoftMarginSVM().fit(X, y).decision_function(X)) > 0.8


@pytest.mark.parametrize("d", [4, 300])
def test_every_container_gives_the_same_plane(tmp_path, d):
    X, y = noisy(90, d)
    y = y + (np.arange(90) % 5 == 0) * 2 * (d == 4)
    np.save(tmp_path / "X.npy", X)
    expected = SoftMarginSVM(C=0.01).fit(X, y)
    assert expected.route_ == ("newton" if d == 4 else "newton-gradients",)
    sources = [sparse.csr_array(X), np.load(tmp_path / "X.npy", mmap_mode="r")]
    for source in [*sources, da.from_array(X, chunks=(50, d))][: 3 if d == 4 else 2]:
        np.testing.assert_allclose(
            SoftMarginSVM(C=0.01).fit(source, y).coef_, expected.coef_, atol=1e-3
        )


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_a_warm_start_begins_near_the_answer_along_the_prices(kernel):
    X, y = noisy(1500, 5)  # smaller classes are solved in one step
    warm = SoftMarginSVM(kernel=kernel, warm_start=True).fit(X, y).set_params(C=1.2).fit(X, y)
    cold = SoftMarginSVM(kernel=kernel, C=1.2).fit(X, y)
    assert warm.upper_bound_ == pytest.approx(cold.upper_bound_, rel=1e-4)
    assert warm.history_[0, 3] < 1.05 * cold.upper_bound_ < cold.history_[0, 3]


@pytest.mark.parametrize("multi_class", ["ovr", "ovo"])
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_it_exports_to_onnx(kernel, multi_class):
    X, y = load_iris(return_X_y=True)
    assert_agrees(SoftMarginSVM(kernel=kernel, multi_class=multi_class).fit(X, y), X)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"C": 0}, "C must be a number"),
        ({"loss": "log"}, "loss must be"),
        ({"multi_class": "all"}, "multi_class must be"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        SoftMarginSVM(**parameters).fit(*noisy(10, 2))


@pytest.mark.filterwarnings("ignore:The kernel has collapsed")
@parametrize_with_checks(
    [SoftMarginSVM(), SoftMarginSVM(kernel="rbf"), SoftMarginSVM(kernel="rbf", multi_class="ovr")]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)

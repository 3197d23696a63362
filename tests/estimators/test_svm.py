import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from sklearn.datasets import load_breast_cancer, load_iris, load_wine, make_blobs, make_circles
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import scale
from sklearn.svm import SVC, LinearSVC, NuSVC

from skmeb import HardMarginSVM, ReducedHullSVM, SoftMarginSVM, polytope_distance
from skmeb.datasets import make_two_clouds
from skmeb.exceptions import NotSeparableError, NotSeparableWarning
from tests import oracles

SOLVERS = ["auto", "frank-wolfe", "away-step", "scmwu"]


def overlapping(n, d, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.integers(2, size=n)
    return rng.standard_normal((n, d)) + 1.5 * y[:, None] / d**0.5, y


def test_unscaled_breast_cancer():
    X, y = load_breast_cancer(return_X_y=True)
    svm = HardMarginSVM().fit(X, y)
    assert svm.margin_ == pytest.approx(8.2742737e-05, rel=1e-7)
    assert ((2 * y - 1) * svm.decision_function(X)).min() > 1 - 1e-7


def test_attributes_agree_with_each_other_and_with_svc():
    X, y = make_two_clouds(3000, 5, random_state=0)
    svm, peer = HardMarginSVM().fit(X, y), SVC(kernel="linear", C=1e8, tol=1e-8).fit(X, y)
    np.testing.assert_allclose(svm.coef_, peer.coef_, atol=1e-4)
    np.testing.assert_allclose(svm.intercept_, peer.intercept_, atol=1e-4)
    assert svm.margin_ == pytest.approx(2 / np.linalg.norm(svm.coef_), rel=1e-13)
    np.testing.assert_array_equal(svm.support_vectors_, X[svm.support_])
    np.testing.assert_allclose(svm.decision_function(svm.closest_points_), [-1, 1])
    difference = svm.closest_points_[1] - svm.closest_points_[0]
    np.testing.assert_allclose(svm.dual_coef_ @ svm.support_vectors_, difference, atol=1e-12)


def test_many_classes_with_string_labels():
    X, y = load_wine(return_X_y=True)
    X, names = scale(X), np.array(["red", "rosé", "white"])[y]
    svm = HardMarginSVM(n_jobs=2).fit(X, names)
    peer = SVC(kernel="linear", C=1e8, tol=1e-8).fit(X, names)
    np.testing.assert_allclose(svm.coef_, peer.coef_, atol=1e-4)
    np.testing.assert_allclose(svm.decision_function(X), peer.decision_function(X), atol=1e-4)
    assert (svm.predict(X) == names).all()
    distances = [oracles.hull_distance(X[y != k], y[y != k]) for k in (2, 1, 0)]
    np.testing.assert_allclose(svm.margin_, distances, rtol=1e-7)
    assert svm.gap_.shape == svm.converged_.shape == (3,)


def test_only_the_overlapping_pair_is_marked():
    with pytest.warns(NotSeparableWarning, match="classes 1 and 2"):
        svm = HardMarginSVM().fit(*load_iris(return_X_y=True))
    assert svm.separable_.tolist() == [True, True, False]
    assert svm.margin_[2] == 0


@pytest.mark.parametrize("solver", SOLVERS)
def test_overlap_gives_the_plane_of_linear_svc(solver):
    X, y = overlapping(400, 6)
    with pytest.warns(NotSeparableWarning, match="model of SoftMarginSVM"):
        svm = HardMarginSVM(solver=solver).fit(X + 1e3, y)
    assert (svm.separable_, svm.margin_, svm.gap_, svm.converged_) == (False, 0, 0, True)
    assert "soft-margin" in svm.route_
    assert ("active-set" in svm.route_) == (solver != "auto")
    peer = LinearSVC(intercept_scaling=1e3, tol=1e-10).fit(X, y)
    np.testing.assert_allclose(svm.decision_function(X + 1e3), peer.decision_function(X), atol=3e-3)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize("kernel", ["linear", "poly", "rbf"])
def test_overlap_gives_the_soft_margin_of_the_same_kernel_and_weights(container, kernel):
    X, y = overlapping(300, 2)
    X, weights = container(X.round()), np.arange(300) % 4
    shared = {"kernel": kernel, "coef0": 1, "class_weight": {0: 2}}
    with pytest.warns(NotSeparableWarning):
        svm = ReducedHullSVM(nu=0.05, **shared).fit(X, y, weights)
    expected = SoftMarginSVM(**shared).fit(X, y, weights).decision_function(X)
    np.testing.assert_allclose(svm.decision_function(X), expected, atol=1e-9)


def test_overlap_beside_a_rare_class_does_not_predict_one_class():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 4))
    y = 1.7 * X[:, 0] + rng.logistic(size=3000) > 3
    with pytest.warns(NotSeparableWarning):
        svm = HardMarginSVM().fit(X, y)
    assert svm.predict(X).sum() >= 0.9 * LinearSVC().fit(X, y).predict(X).sum() > 30


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_error_carries_a_point_of_both_hulls(solver):
    X, y = overlapping(60, 3)
    with pytest.raises(NotSeparableError) as caught:
        HardMarginSVM(on_overlap="raise", solver=solver).fit(X, y)
    point = pickle.loads(pickle.dumps(caught.value)).point
    for rows in (X[y == 0], X[y == 1]):
        equations = np.vstack([rows.T, np.ones(len(rows))])
        assert linprog(np.zeros(len(rows)), A_eq=equations, b_eq=[*point, 1]).status == 0


def test_a_column_below_the_rounding_of_the_others_still_separates():
    X, y = overlapping(50, 2)
    X = np.column_stack([X, 1e-17 * y])
    svm = HardMarginSVM(on_overlap="raise").fit(X, y)
    assert [svm.lower_bound_, svm.upper_bound_] == pytest.approx([1e-17] * 2, rel=1e-6, abs=0)
    assert svm.score(X, y) == 1


def test_stopping_early_warns_and_leaves_valid_bounds():
    X, y = make_two_clouds(20_000, 30, random_state=0)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        svm = HardMarginSVM(max_iter=1).fit(X, y)
    assert svm.lower_bound_ < HardMarginSVM().fit(X, y).margin_ < svm.upper_bound_
    assert svm.score(X, y) > 0.99


def test_one_class_is_refused():
    with pytest.raises(ValueError, match="one class"):
        HardMarginSVM().fit(np.eye(3), [1, 1, 1])


def test_polytope_distance():
    square = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    apart = polytope_distance(square + np.array([4, 5]), sparse.csr_array(square))
    assert apart.distance == pytest.approx(5, rel=1e-13)
    np.testing.assert_allclose(apart.closest_points, [[4, 5], [1, 1]])
    np.testing.assert_allclose(apart.normal, [0.6, 0.8])
    assert apart.support.tolist() == [0, 7]
    touching = polytope_distance(square + np.array([1, 0.5]), square)
    assert (touching.distance, touching.separable, touching.converged) == (0, False, True)
    with pytest.raises(ValueError, match="features"):
        polytope_distance(square, np.eye(3))


@pytest.mark.parametrize("kernel", ["linear", "rbf", "poly"])
@pytest.mark.parametrize("nu", [0.605, 0.755])  # a whole nu·n/2 can leave the scale undecided
def test_reduced_hulls_decide_as_nu_svc(kernel, nu):
    X, y = overlapping(200, 4)
    svm = ReducedHullSVM(nu=nu, kernel=kernel).fit(X, y)
    peer = NuSVC(nu=nu, kernel=kernel, tol=1e-9).fit(X, y)
    np.testing.assert_allclose(svm.decision_function(X), peer.decision_function(X), atol=2e-4)


def test_reduced_hulls_on_a_working_set_meet_both_definitions():
    X, y = overlapping(3000, 400)
    X[:, 5:] *= 0.01
    X[:, 0] += 3 * y
    svm = ReducedHullSVM(nu=0.3).fit(X, y)
    heights = [
        np.sort(sign * X[y == k] @ svm.coef_[0])[:450].mean() for k, sign in ((0, -1), (1, 1))
    ]
    assert sum(heights) / np.linalg.norm(svm.coef_) == pytest.approx(svm.margin_, rel=1e-9)
    assert np.abs(svm.dual_coef_).max() <= (1 + 1e-12) / 450
    assert np.linalg.norm(svm.dual_coef_ @ X[svm.support_]) == pytest.approx(svm.margin_, rel=1e-9)


def test_an_infeasible_nu_is_refused_with_the_limit():
    X, y = make_blobs([10, 40], random_state=0)
    with pytest.raises(ValueError, match=r"= 0\.4\."):
        ReducedHullSVM(nu=0.41).fit(X, y)
    assert ReducedHullSVM(nu=0.4).fit(X, y).converged_


@pytest.mark.parametrize("solver", SOLVERS[:3])
def test_a_kernel_separates_xor_and_circles(solver):
    xor = np.array([[0, 0], [1, 1], [0, 1], [1, 0]]), np.array([0, 0, 1, 1])
    for X, y in (xor, make_circles(100, noise=0.03, factor=0.5, random_state=0)):
        svm = HardMarginSVM(kernel="rbf", solver=solver).fit(X, y)
        assert ((2 * y - 1) * svm.decision_function(X)).min() > 1 - 1e-6


def test_a_precomputed_kernel_is_split_correctly_in_cross_validation():
    X, y = load_wine(return_X_y=True)
    named = cross_val_score(HardMarginSVM(kernel="rbf", gamma="auto"), scale(X), y)
    stored = cross_val_score(HardMarginSVM(kernel="precomputed"), rbf_kernel(scale(X)), y)
    np.testing.assert_array_equal(stored, named)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("model", [HardMarginSVM(), ReducedHullSVM(nu=0.1)], ids=repr)
def test_a_thin_margin_far_from_zero_keeps_its_decisions(model, form):
    X, y = np.random.default_rng(0).integers(-4, 5, (30, 40)) * 2.0**-22, np.arange(30) % 3
    expected = model.fit(X, y).decision_function(X)
    far = form(X + 2.0**30)  # which is exact
    np.testing.assert_allclose(model.fit(far, y).decision_function(far), expected, atol=1e-6)


@pytest.mark.parametrize("far", [1e8, 1e12, -1e9])
@pytest.mark.parametrize("n", [2000, 30_000])
def test_one_far_row_does_not_spoil_the_soft_margin(n, far):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 5))
    y = (X[:, 0] > 0) ^ (rng.random(n) < 0.05)

    X[5], y[5] = far, True
    for model in (HardMarginSVM(), ReducedHullSVM(nu=0.01)):
        with pytest.warns(NotSeparableWarning):
            assert model.fit(X, y).score(X, y) > (0.93 if far > 0 else 0.8)


def test_reduced_hulls_with_a_far_row_on_the_wrong_side():
    X, y = np.random.default_rng(0).standard_normal((600, 4)), np.arange(600) % 2
    X[:, 3] += 5 * y
    X[5] = -1e4
    optimum = oracles.hull_distance(X, y, nu=0.2)
    for far in (-1e4, -1e9, -1e12):  # from there on, only its direction counts
        X[5] = far
        assert ReducedHullSVM(nu=0.2).fit(X, y).margin_ == pytest.approx(optimum, rel=2e-3)

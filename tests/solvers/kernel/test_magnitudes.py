import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import linear_kernel

from skmeb import SVDD, HardMarginSVM, ReducedHullSVM, SoftSIB
from skmeb._kernels import Kernel
from skmeb._kernels.expansion import Expansion
from skmeb._kernels.extended import ExtendedExpansion
from skmeb._kernels.gram import Gram
from skmeb._problems.kernel.balls import KernelSquaredBall
from skmeb._problems.kernel.hulls import KernelHulls
from skmeb.exceptions import NotSeparableWarning
from tests.kernels.helpers import blobs, cloud, fit

OPTIONS = {"gamma": 0.2, "coef0": 1.0}
EXTENDED = pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs long double")


def filled(X, fill, rows=7):
    X = X.copy()
    X[rows, 2] = fill
    return X


@pytest.mark.parametrize("kernel", ["rbf", "laplacian", "poly", "cosine", linear_kernel])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("fill", [1e20, 9.97e36])
def test_the_size_of_a_fill_value_does_not_move_soft_sib(kernel, form, fill):
    X = cloud(200, 4) + 1
    mild, wild = (SoftSIB(kernel=kernel, **OPTIONS).fit(form(filled(X, v))) for v in (1e6, fill))
    assert wild.radius_ == pytest.approx(mild.radius_, rel=1e-5)
    assert_array_equal(wild.predict(X), mild.predict(X))
    assert np.mean(wild.predict(X) == -1) > 0.02


def test_soft_sib_with_a_fill_value_is_the_linear_one_even_at_a_loose_tol():
    X = cloud(200, 4)
    model = SoftSIB(kernel=linear_kernel, tol=1e-3).fit(filled(X, 1e20))
    assert model.radius_ == pytest.approx(SoftSIB().fit(filled(X, 1e6)).radius_, rel=1e-5)


@pytest.mark.parametrize("fill", [1e9, -1e9, 1e20, -1e20, 9.97e36])
@pytest.mark.parametrize("rows", [[7], [7, 8, 9]])
def test_a_fill_value_on_either_side_leaves_the_margin(fill, rows):
    X, y = blobs(200, 4, 2)
    X[:, 2] += y / 2
    model = ReducedHullSVM(nu=0.5, kernel=linear_kernel).fit(filled(X, fill, rows), y)
    expected = ReducedHullSVM(nu=0.5).fit(filled(X, np.sign(fill) * 1e5, rows), y)
    assert model.gap_ <= 1e-6
    assert model.margin_ == pytest.approx(expected.margin_, rel=1e-4)
    assert_allclose(model.decision_function(X), expected.decision_function(X), atol=1e-2)


@pytest.mark.parametrize("fill", [1e20, -1e20])
def test_a_fill_value_does_not_fake_an_overlap_under_poly(fill):
    X, y = blobs(200, 4, 6)
    mild, wild = (
        HardMarginSVM(kernel="poly", **OPTIONS).fit(filled(X, value), y)
        for value in (np.sign(fill) * 1e4, fill)
    )
    assert wild.margin_ == pytest.approx(mild.margin_, rel=1e-3)
    assert wild.score(filled(X, fill), y) == 1


def test_fill_values_that_cancel_between_the_classes_are_named():
    X, y = blobs(200, 4, 3)
    with pytest.warns(ConvergenceWarning, match="column 2"):
        model = ReducedHullSVM(nu=0.5, kernel=linear_kernel).fit(filled(X, 1e20, [5, 7]), y)
    assert not model.converged_
    assert model.score(X, y) > 0.85


@pytest.mark.parametrize("fill", [1e5, 1e20])
def test_the_soft_margin_serves_the_typical_rows(fill):
    X, y = blobs(200, 4, 3)
    with pytest.warns(NotSeparableWarning):
        model = HardMarginSVM(kernel=linear_kernel).fit(filled(X, fill), y)
    assert model.score(X, y) > 0.85


@pytest.mark.parametrize(("fill", "expected"), [(3, False), (1e6, False), (1e20, True)])
def test_svdd_knows_when_a_far_row_has_made_the_others_tie(fill, expected):
    problem = KernelSquaredBall(Kernel("linear"), filled(cloud(200, 4), fill), None, 20)
    fit(problem)
    assert problem.is_dragged == expected


@pytest.mark.parametrize("estimator", [SVDD, SoftSIB, ReducedHullSVM])
@pytest.mark.parametrize("kernel", ["rbf", "laplacian"])
def test_a_constant_column_changes_nothing_under_the_median_rule(estimator, kernel):
    X, y = blobs(150, 3, 3)
    wide = np.c_[X, np.full(150, 1.7e18)]
    plain, padded = (
        estimator(kernel=kernel, gamma="median", nu=0.3).fit(Z, y).decision_function(Z)
        for Z in (X, wide)
    )
    assert_allclose(padded, plain, atol=1e-8)


@pytest.mark.parametrize("gamma", [1e-2, 1e-6])
@pytest.mark.parametrize("nu", [0.5, 0.9, 1])
def test_soft_sib_reaches_tol_with_its_centre_on_a_repeated_row(gamma, nu):
    X = cloud(100, 3)
    X[:90] = X[0]
    model = SoftSIB(kernel="rbf", gamma=gamma, nu=nu).fit(X)
    distances = np.sqrt(-2 * np.expm1(-gamma * ((X - X[0]) ** 2).sum(axis=1)))
    assert model.gap_ <= 1e-6
    assert model.lower_bound_ <= distances.sum() / (100 * nu) <= model.upper_bound_


@EXTENDED
@pytest.mark.parametrize("nu", [0.9, 0.99, 1])
def test_soft_sib_reaches_tol_with_its_centre_near_rows(nu):
    X = cloud(100, 3)
    X[:60] *= 1e-3
    assert SoftSIB(kernel="rbf", gamma=1e-3, nu=nu).fit(X).gap_ <= 1e-6


@EXTENDED
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_thin_margin_reaches_tol_and_is_bracketed(form):
    X, gamma = np.array([[0, 0], [1e-5, 0], [-1, 1], [-1, -1], [1, 1], [1, -1]]), 0.5
    model = HardMarginSVM(kernel="rbf", gamma=gamma).fit(form(X), [0, 1, 0, 0, 1, 1])
    assert model.gap_ <= 1e-6
    assert model.margin_ == pytest.approx(1e-5, rel=1e-3)
    pair = KernelHulls(Kernel("rbf", gamma), form(X[:2]), np.array([1.0, -1]))
    fit(pair)
    assert pair.lower <= np.sqrt(-2 * np.expm1(-gamma * 1e-10)) <= pair.upper
    assert pair.gap <= 1e-6


@pytest.mark.parametrize("name", ["rbf", "laplacian", "poly", "cosine"])
def test_extended_products_lie_within_the_error_of_plain_ones(name):
    point = Expansion(Gram.of(Kernel(name, 0.3, 3, 0.5), cloud(300, 60)))
    point.move_to(np.full(300, 1 / 300))
    squares, errors = point.squared_distances()
    assert (abs(ExtendedExpansion(point).squared_distances()[0] - squares) <= errors).all()


@pytest.mark.parametrize(("copies", "nu"), [((4, 4), 1), ((6, 2), 0.5), ((1, 1), 1)])
def test_the_order_of_rows_does_not_choose_among_optimal_centres(copies, nu):
    X = np.repeat([[0.0, 1], [1, 0]], copies, axis=0)
    one, other = (SoftSIB(kernel="rbf", nu=nu).fit(rows).predict(X) for rows in (X, X[::-1]))
    assert_array_equal(one, other)


@pytest.mark.parametrize("estimator", [SVDD, SoftSIB])
@pytest.mark.parametrize("kernel", ["rbf", "laplacian", "poly"])
def test_labels_ignore_the_order_of_rows(estimator, kernel):
    for seed in range(6):
        X = cloud(100, 4, seed).round(seed % 2 * 8)
        one, other = (estimator(kernel=kernel, gamma="median").fit(Z) for Z in (X, X[::-1]))
        assert_array_equal(one.predict(X), other.predict(X))

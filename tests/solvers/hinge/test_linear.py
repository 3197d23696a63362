"""The plane of least hinge loss, for rows and shapes, against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVC

from skmeb import HardMarginSVM, ReducedHullSVM
from skmeb._problems.hinge import Plane, Relaxation, RowHinge, ShapeHinge
from skmeb._problems.shape_hulls import ShapeHulls
from skmeb._rows.memory import in_memory
from skmeb._solvers.hinge import rows as hinge_rows
from skmeb._solvers.request import Request
from skmeb.exceptions import NotSeparableWarning
from skmeb.shapes import Balls, Boxes
from tests import oracles

pytestmark = pytest.mark.filterwarnings("ignore::skmeb.exceptions.NotSeparableWarning")


def overlapping(n, d, seed=0):
    signs = np.resize([-1.0, 1.0], n)
    X = np.random.default_rng(seed).standard_normal((n, d))
    X[:, 0] += signs / 2
    X[1] = X[0]
    return X, signs


def least_loss(X, signs, weights, spread=lambda coef: 0):
    coef, level = cp.Variable(X.shape[1]), cp.Variable()
    return oracles.solve(weights @ cp.pos(1 - cp.multiply(signs, X @ coef + level) + spread(coef)))


def loss_of(scores, signs, weights=1.0):
    return (weights * np.maximum(1 - signs * scores, 0)).sum()


def solve(problem, tol=None, max_iter=None):
    return Request.of("auto", tol, max_iter, None, False).run(problem)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([4, 30, 120]), st.sampled_from([1, 4, 40]))
def test_the_bracket_holds_the_least_weighted_loss(seed, n, d):
    X, signs = overlapping(n, d, seed)
    rng = np.random.default_rng(seed)
    X = X.round() if seed % 2 else X
    weights = np.r_[1, 2, rng.integers(4, size=n - 2)]
    scaled = X * 10 ** rng.uniform(-4, 4, d)
    problem = RowHinge(in_memory(scaled), signs * weights, scaled[2])
    assert solve(problem, tol=1e-7).converged
    least = least_loss(X, signs, weights)
    assert least * (1 - 1e-6) <= problem.lower <= least * (1 + 1e-7)
    scores = (scaled - scaled[2]) @ problem.plane.coef + problem.plane.level
    assert loss_of(scores, signs, weights) == pytest.approx(least, rel=1e-6)


def test_a_dual_point_that_is_not_balanced_proves_nothing():
    X, signs = overlapping(100, 3)
    problem = RowHinge(in_memory(X), signs, X[0])
    problem.update_bounds_from_plane(Plane(np.zeros(3), 0.0), 1)
    problem.update_bounds_from_shares(Relaxation(X, signs), np.ones(100))
    assert problem.lower == 0
    problem.update_bounds_from_shares(Relaxation(X, signs), 1.0 * (np.arange(100) < 2))
    assert problem.lower == pytest.approx(2)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_merged_rows_prove_bounds_after_any_number_of_iterations(container, monkeypatch):
    monkeypatch.setattr(hinge_rows, "_FIRST_ROWS", 100)
    X, signs = overlapping(2000, 3)
    weights = np.arange(2000) % 3
    least = least_loss(X, signs, weights)
    for max_iter in 1, 2, None:
        problem = RowHinge(in_memory(container(X)), signs * weights, X[0])
        assert solve(problem, 1e-8, max_iter).converged == (max_iter is None)
        assert 0 < problem.lower <= least * (1 + 1e-7)
        assert problem.upper >= least * (1 - 1e-7)


@pytest.mark.parametrize(("n", "density"), [(20, 1), (120, 0.02)])
def test_wide_sparse_rows_pay_only_for_their_contradictions(n, density):
    X = sparse.random(n, 900, density, random_state=0).toarray()
    signs = np.resize([-1.0, 1.0], n)
    X[1:8:2] = X[0:8:2]
    model = HardMarginSVM().fit(sparse.csr_array(X), signs)
    assert loss_of(model.decision_function(X), signs) == pytest.approx(8, rel=1e-5)


def test_each_pair_of_many_weighted_classes_is_as_good_as_libsvm():
    X, _ = overlapping(150, 3)
    y, weights = np.arange(150) % 3, 1 + np.arange(150) % 4
    model = ReducedHullSVM(nu=0.05).fit(X, y, weights)
    peer = SVC(kernel="linear", C=100).fit(X, y, weights)
    assert model.converged_.all()
    for k, (first, second) in enumerate([(0, 1), (0, 2), (1, 2)]):
        signs = 1.0 * (y == first) - (y == second)
        ours, theirs = (
            loss_of(X @ each.coef_[k] + each.intercept_[k], signs, weights * abs(signs))
            for each in (model, peer)
        )
        assert theirs * 0.999 <= ours <= theirs * (1 + 1e-6)


@pytest.mark.parametrize("size", [0.1, 3])  # at the larger, no plane beats a constant
@pytest.mark.parametrize("kind", ["balls", "boxes"])
def test_the_bracket_on_shapes_holds_after_any_number_of_iterations(kind, size):
    X, signs = overlapping(80, 6)
    radii = size * np.random.default_rng(1).random(80)
    shapes = Balls(X, radii) if kind == "balls" else Boxes(X - radii[:, None], X + radii[:, None])
    order = 2 if kind == "balls" else 1
    least = least_loss(X, signs, np.ones(80), lambda coef: radii * cp.norm(coef, order))
    for tol, max_iter in (1e-7, 1), (None, None), (1e-7, None):
        problem = ShapeHinge(ShapeHulls(shapes, signs))
        assert solve(problem, tol, max_iter).converged or max_iter
        assert problem.lower <= least * (1 + 1e-7)
        assert problem.upper >= least * (1 - 1e-7)


def test_a_gap_that_is_not_met_is_a_warning_with_its_bracket():
    X, signs = overlapping(200, 10)
    with pytest.warns(ConvergenceWarning, match=r"hinge loss lies in \[.*Raise max_iter"):
        model = HardMarginSVM(max_iter=1, tol=1e-9).fit(Balls(X, np.full(200, 0.1)), signs)
    assert (model.converged_, model.lower_bound_, model.gap_) == (False, 0, 0)


def test_a_first_order_name_says_what_fitted_the_soft_margin(capsys):
    X, signs = overlapping(100, 3)
    model = HardMarginSVM(solver="scmwu", solver_options={"schedule": "adaptive"}, verbose=True)
    with pytest.warns(NotSeparableWarning, match="by solver 'active-set'"):
        model.fit(X, signs)
    assert (model.solver_, model.converged_) == ("scmwu", True)
    assert "active-set (row-hinge, interior-point): iteration" in capsys.readouterr().err

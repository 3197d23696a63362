import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone
from sklearn.preprocessing import normalize
from sklearn.svm import OneClassSVM

from skmeb import SVDD, MinimumEnclosingBall, SoftSIB
from skmeb._solvers.active_set import ball, soft_ball, wide_balls
from skmeb._solvers.routes import switched, traced
from tests import oracles
from tests.solvers.active_set.test_wide_hulls import documents

MODELS = [MinimumEnclosingBall(), SoftSIB(nu=0.3), SVDD(kernel="linear", nu=0.3)]
each_model = pytest.mark.parametrize("model", MODELS, ids=repr)


def uniform(n=300, d=600, seed=0):
    return normalize(sparse.random(n, d, 0.02, format="csr", random_state=seed))


def embeddings(n=500, d=256):
    return normalize(np.random.default_rng(0).standard_normal((n, d)) / np.arange(1, d + 1) + 0.02)


def factorised(model, X, **arguments):
    with switched({"wide-rows": False}):
        return clone(model).fit(X, **arguments)


def assert_same_ball(fitted, exact, X):
    assert fitted.converged_
    assert fitted.upper_bound_ == pytest.approx(exact.upper_bound_, rel=2e-9)
    assert fitted.radius_ == pytest.approx(exact.radius_, rel=1e-7, abs=1e-9)
    if not isinstance(fitted, MinimumEnclosingBall):
        np.testing.assert_array_equal(fitted.predict(X), exact.predict(X))


def refuse_factorisation(patch):
    def refuse(*_):
        raise AssertionError("The rows were handed to a factorising solver.")

    patch.setattr(ball, "smallest_ball", refuse)
    patch.setattr(soft_ball, "SoftModel", refuse)


@pytest.mark.parametrize("nu", [0.02, 0.3, 0.9])
@pytest.mark.parametrize("X", [documents(700)[0], uniform(), embeddings()], ids=range(3))
def test_svdd_of_unit_rows_has_libsvms_centre(X, nu, monkeypatch):
    refuse_factorisation(monkeypatch)
    peer = OneClassSVM(kernel="linear", nu=nu, tol=1e-8).fit(X)
    center = sparse.csr_array(peer.coef_).toarray()[0] / (nu * X.shape[0])
    fitted = SVDD(kernel="linear", nu=nu).fit(X)
    assert fitted.converged_
    np.testing.assert_allclose(fitted.center_, center, atol=1e-6)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0.05, 0.3, 0.8, 1.0]), st.booleans())
def test_the_bounds_hold_clarabels_optimum(seed, nu, is_weighted):
    rng = np.random.default_rng(seed)
    X = normalize(sparse.random(40, 25, 0.2, format="csr", random_state=seed))
    X = X[rng.integers(40, size=50)]
    weights = rng.integers(4, size=50) if is_weighted else None
    with pytest.MonkeyPatch.context() as patch, switched({"wide-rows": True}):
        patch.setattr(wide_balls, "_MAX_FIRST_SPARE", 4)
        hard = MinimumEnclosingBall().fit(X)
        soft = SoftSIB(nu=nu).fit(X, sample_weight=weights)
        squared = SVDD(kernel="linear", nu=nu).fit(X, sample_weight=weights)
    assert hard.converged_ and soft.converged_ and squared.converged_
    oracles.assert_brackets(hard, oracles.ball(X.toarray()))
    oracles.assert_brackets(soft, oracles.soft_sib(X.toarray(), nu, weights=weights))
    oracles.assert_brackets(squared, oracles.svdd(X.toarray(), nu, weights=weights))


def test_soft_sib_of_unequal_rows_is_not_svdd(monkeypatch):
    refuse_factorisation(monkeypatch)
    X = sparse.diags_array(np.geomspace(0.3, 30, 130)).tocsr()
    center, radius = cp.Variable((1, 130)), cp.Variable()
    distances = cp.norm(X.toarray() - np.ones((130, 1)) @ center, axis=1)
    optimum = oracles.solve(radius + cp.sum(cp.pos(distances - radius)) / (0.3 * 130))
    fitted = SoftSIB(nu=0.3).fit(X)
    assert fitted.converged_
    oracles.assert_brackets(fitted, optimum)


@each_model
def test_a_simplex_has_all_its_corners_on_the_boundary(model, monkeypatch):
    refuse_factorisation(monkeypatch)
    X = sparse.eye_array(5000, format="csr")
    fitted = clone(model).fit(X)
    np.testing.assert_allclose(fitted.center_, 1 / 5000, rtol=1e-9)
    assert fitted.radius_ == pytest.approx((1 - 1 / 5000) ** 0.5, rel=1e-10)
    if not isinstance(model, MinimumEnclosingBall):
        assert (fitted.predict(X) == 1).all()


def awkward_rows():
    X = documents(250)[0]
    yield "copies", X[np.random.default_rng(0).integers(140, size=900)]
    yield "empty rows", sparse.vstack([uniform(150), sparse.csr_matrix((100, 600))]).tocsr()
    yield "mostly empty", sparse.vstack([X[:20], sparse.csr_matrix((400, 1500))]).tocsr()
    yield "one row", X[[0] * 150]
    yield "time stamps", sparse.hstack([X, 1.7e9 + np.linspace(0, 1, 250)[:, None]]).tocsr()
    yield "float32", X.astype(np.float32)
    yield "far offset", embeddings() + 1e4


@each_model
@pytest.mark.parametrize("X", [pytest.param(X, id=name) for name, X in awkward_rows()])
def test_labels_are_those_of_the_factorising_solver(model, X):
    assert_same_ball(clone(model).fit(X), factorised(model, X), X)


@pytest.mark.parametrize("model", MODELS[1:], ids=repr)
def test_a_weight_counts_as_so_many_copies(model, monkeypatch):
    refuse_factorisation(monkeypatch)
    X = documents(600)[0]
    weights = np.random.default_rng(0).integers(4, size=600)
    copies = clone(model).fit(X[np.repeat(np.arange(600), weights)])
    assert_same_ball(clone(model).fit(X, sample_weight=weights), copies, X)


@each_model
def test_the_factorising_solver_finishes_when_the_budget_is_spent(model, monkeypatch):
    X = embeddings()
    exact = factorised(model, X)
    monkeypatch.setattr(wide_balls, "_budget", lambda _, quadratic: 30 * quadratic.pass_cost)
    assert_same_ball(clone(model).fit(X), exact, X)


@each_model
def test_a_warm_start_from_other_rows_changes_nothing(model, monkeypatch):
    refuse_factorisation(monkeypatch)
    X = uniform(seed=1)
    warm = clone(model).set_params(warm_start=True).fit(uniform(400)).fit(X)
    assert_same_ball(warm, clone(model).fit(X), X)


@each_model
def test_nan_is_reported_and_the_rows_stay_untouched(model):
    X = uniform()
    before = X.data.copy()
    clone(model).fit(X)
    np.testing.assert_array_equal(X.data, before)
    X.data[-1] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        clone(model).fit(X)


@each_model
def test_a_hand_over_of_one_row_still_finds_a_support(model):
    X = documents()[0][[0] * 150]
    with traced() as names:
        fitted = clone(model).fit(X)
    assert names[:2] == ["wide-rows", "working-set"]
    assert len(fitted.support_)
    assert fitted.n_iter_ == 1

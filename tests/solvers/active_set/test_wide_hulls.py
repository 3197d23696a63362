import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.svm import SVC, NuSVC

from skmeb import HardMarginSVM, ReducedHullSVM
from skmeb._solvers.active_set import hulls, reduced_hulls, wide, wide_hulls
from skmeb.exceptions import NotSeparableError
from tests.oracles import solve

both_margins = pytest.mark.parametrize("nu", [None, 0.4])


def documents(n=200, d=1500, n_classes=2, seed=0):
    rng = np.random.default_rng(seed)
    y = np.arange(n) % n_classes
    rows = np.repeat(np.arange(n), rng.integers(10, 40, n))
    words = rng.zipf(1.2, len(rows)) % d
    words = np.where(words > 10, (words + 7 * y[rows]) % d, words)
    counts = sparse.csr_matrix((np.ones(len(rows)), (rows, words)), shape=(n, d))
    return TfidfTransformer().fit_transform(counts), y


def model(nu, **settings):
    return ReducedHullSVM(nu=nu, **settings) if nu else HardMarginSVM(**settings)


def clarabel_margin(X, y, nu, weights=None):
    weights = np.ones(len(y)) if weights is None else weights
    signs, shares = 2.0 * y - 1, cp.Variable(len(y), nonneg=True)
    caps = 2 * weights / (nu * weights.sum()) if nu else 2.0 * (weights > 0)
    constraints = [cp.sum(shares) == 2, signs @ shares == 0, shares <= caps]
    return solve(cp.norm(X.T @ cp.multiply(signs, shares)), constraints)


def assert_optimal(fitted, X, y, nu, weights=None):
    assert fitted.converged_
    assert fitted.margin_ == pytest.approx(clarabel_margin(X, y, nu, weights), rel=1e-6)


@pytest.fixture
def no_factorisation(monkeypatch):
    def refuse(*_):
        raise AssertionError("The rows were handed to a factorising solver.")

    monkeypatch.setattr(hulls, "closest_pair", refuse)
    monkeypatch.setattr(reduced_hulls, "signed_frame", refuse)


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(wide_hulls, "_BATCH_ENTRIES", 1)
    monkeypatch.setattr(wide_hulls, "_MIN_BATCH", 10)


@pytest.mark.usefixtures("no_factorisation")
class TestWithoutFactorisation:
    @pytest.mark.parametrize("nu", [None, 0.05, 0.5, 0.95])
    @pytest.mark.parametrize("n_classes", [2, 3])
    def test_text_is_decided_as_by_libsvm(self, nu, n_classes):
        X, y = documents(300, n_classes=n_classes)
        shared = {"kernel": "linear", "tol": 1e-9}
        peer = (NuSVC(nu=nu, **shared) if nu else SVC(C=1e8, **shared)).fit(X, y)
        fitted = model(nu).fit(X, y)
        probes, _ = documents(100, seed=1)
        assert np.all(fitted.converged_)
        np.testing.assert_allclose(
            fitted.decision_function(probes), peer.decision_function(probes), atol=1e-4
        )

    @settings(max_examples=8, deadline=None, derandomize=True)
    @given(seed=st.integers(0, 10_000), nu=st.sampled_from([None, 0.3, 0.7]))
    def test_weights_repeats_and_empty_rows(self, seed, nu):
        X, y = documents(150, seed=seed)
        X = sparse.vstack([X, X[:20], 0 * X[:3]], format="csr")
        y = np.r_[y, y[:20], 1, 1, 1]
        weights = np.random.default_rng(seed).integers(4, size=len(y)).astype(float)
        if nu:
            assert_optimal(model(nu).fit(X, y, sample_weight=weights), X, y, nu, weights)
        else:
            assert_optimal(model(nu).fit(X, y), X, y, nu)

    @both_margins
    @pytest.mark.parametrize(("dtype", "index"), [(np.float32, np.int32), (np.float64, np.int64)])
    def test_any_storage_is_read_and_left_untouched(self, nu, dtype, index):
        X, y = documents()
        X = X.astype(dtype)
        X.indices, X.indptr = X.indices.astype(index), X.indptr.astype(index)
        before = X.copy()
        assert_optimal(model(nu).fit(X, y), X.astype(np.float64), y, nu)
        assert (before != X).nnz == 0

    @both_margins
    @pytest.mark.usefixtures("small_batches")
    def test_working_sets_grow_to_the_support(self, nu):
        X, y = documents(300)
        fitted = model(nu).fit(X, y)
        assert fitted.n_iter_ > 1
        assert_optimal(fitted, X, y, nu)

    @both_margins
    @pytest.mark.usefixtures("small_batches")
    def test_a_warm_start_from_other_data_is_only_a_hint(self, nu):
        fitted = model(nu and 0.1, warm_start=True).fit(*documents(300, seed=1))
        X, y = documents()
        y = (np.arange(len(y)) < 80).astype(int)
        fitted.set_params(**({"nu": nu} if nu else {}))
        assert_optimal(fitted.fit(X, y), X, y, nu)

    @both_margins
    @pytest.mark.parametrize("kind", ["noise", "price", "decisive"])
    def test_an_unscaled_column_beside_the_words(self, nu, kind):
        X, y = documents()
        rng = np.random.default_rng(0)
        column = {
            "noise": 1e3 * rng.normal(size=len(y)),
            "price": rng.lognormal(4, 2, len(y)) * (rng.random(len(y)) < 0.7),
            "decisive": 100 * (rng.random(len(y)) + 1.5 * y),
        }[kind]
        X = sparse.hstack([X, column[:, None]], format="csr")
        assert_optimal(model(nu).fit(X, y), X, y, nu)

    @both_margins
    @pytest.mark.parametrize("unit", [1e-150, 1e150])
    def test_the_margin_follows_the_unit(self, nu, unit):
        X, y = documents()
        expected = model(nu).fit(X, y).margin_
        assert model(nu).fit(unit * X, y).margin_ / unit == pytest.approx(expected, rel=1e-8)

    @both_margins
    def test_wide_dense_rows_far_from_the_origin(self, nu):
        X, y = documents(520, 700)
        expected = model(nu).fit(X, y).margin_
        assert model(nu).fit(X.toarray() + 1000, y).margin_ == pytest.approx(expected, rel=1e-8)

    def test_a_document_in_both_classes_is_an_overlap(self):
        X, y = documents()
        with pytest.raises(NotSeparableError) as raised:
            HardMarginSVM(on_overlap="raise").fit(sparse.vstack([X, X[0]]), np.r_[y, 1])
        np.testing.assert_allclose(raised.value.point, X[0].toarray()[0], atol=1e-9)


@both_margins
@pytest.mark.parametrize("work", [0, 3e6])
def test_factorisations_go_on_when_the_work_is_spent(monkeypatch, nu, work):
    monkeypatch.setattr(wide, "budget", lambda *_: work)
    rng = np.random.default_rng(0)
    X = sparse.random(500, 140, density=0.05, format="csr", random_state=0)
    scores = X @ rng.normal(size=140)
    y = (scores > np.median(scores)).astype(int)
    fitted = model(nu).fit(X, y)
    assert fitted.n_iter_ > 1
    assert_optimal(fitted, X, y, nu)


@both_margins
def test_nan_is_named(nu):
    X, y = documents()
    X.data[X.indptr[150]] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        model(nu).fit(X, y)

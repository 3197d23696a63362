import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse
from sklearn.metrics.pairwise import polynomial_kernel, rbf_kernel
from sklearn.preprocessing import scale
from sklearn.svm import OneClassSVM

from skmeb import SVDD, MinimumEnclosingBall, SoftSIB
from skmeb.datasets import make_point_cloud
from tests import oracles

LINEAR = [(SoftSIB, oracles.soft_sib, 1), (SVDD, oracles.svdd, 2)]
PRICES = [{"nu": nu} for nu in (0, 1e-6, 0.05, 0.25, 0.9, 1)]
PRICES += [{"C": C} for C in (1e-4, 1 / 80, 0.1, 1, 50)]
ANOMALY_SETS = """Ionosphere Pima Wilt annthyroid breastw cardio mammography mnist musk pendigits
    satimage-2 shuttle thyroid""".split()  # noqa: SIM905


def objective(model, X, power):
    C = model.C or 1 / (model.nu * len(X))
    losses = np.linalg.norm(X - model.center_, axis=1) ** power - model.radius_**power
    return model.radius_**power + C * np.maximum(losses, 0).sum()


@pytest.mark.parametrize("price", PRICES, ids=str)
@pytest.mark.parametrize(("kind", "oracle", "power"), LINEAR)
def test_matches_clarabel(kind, oracle, power, price):
    X = np.random.default_rng(0).standard_t(3, (80, 4))
    model, optimum = kind(kernel="linear", **price).fit(X), oracle(X, **price)
    oracles.assert_brackets(model, optimum)
    assert model.upper_bound_ == pytest.approx(optimum, rel=1e-7)
    if price != {"nu": 0}:
        assert objective(model, X, power) == pytest.approx(optimum, rel=1e-7)


@pytest.mark.parametrize("nu", [0.4, 0.97, 1])
@pytest.mark.parametrize(("kind", "oracle", "power"), LINEAR)
def test_summed_outliers_match_clarabel(kind, oracle, power, nu):
    X = np.random.default_rng(0).exponential(size=(5000, 10)) * np.arange(1, 11) / 10
    model = kind(kernel="linear", nu=nu).fit(X)
    oracles.assert_brackets(model, oracle(X, nu), slack=1e-7)
    assert objective(model, X, power) == pytest.approx(model.lower_bound_, rel=2e-9)


@pytest.mark.parametrize(("kind", "oracle", "power"), LINEAR)
def test_rows_near_a_sphere_match_clarabel(kind, oracle, power):
    # The first steps overshoot here, and are shortened.
    X = make_point_cloud(2000, 16, distribution="sphere", random_state=0)
    X *= 1 + 1e-3 * np.random.default_rng(1).random((2000, 1))
    model = kind(kernel="linear", nu=0.3).fit(X)
    oracles.assert_brackets(model, oracle(X, 0.3), slack=1e-7)
    assert objective(model, X, power) == pytest.approx(model.lower_bound_, rel=2e-9)


@pytest.mark.parametrize("kind", [SoftSIB, SVDD])
@pytest.mark.parametrize("nu", [0.03, 0.1, 0.7])
def test_ties_blurred_by_an_offset_converge(kind, nu):
    X = make_point_cloud(2000, 30, distribution="sphere", random_state=0)
    model = kind(kernel="linear", nu=nu).fit(X + 1e5)
    assert model.converged_
    assert model.lower_bound_ == pytest.approx(1, rel=2e-9)


@pytest.mark.parametrize("seed", [11, 25, 81])
def test_blurred_ties_among_few_rows_converge(seed):
    X = make_point_cloud(100, 30, distribution="sphere", random_state=seed) + 1000
    assert SoftSIB(nu=0.05).fit(X).upper_bound_ == pytest.approx(1, rel=2e-9)


@pytest.mark.parametrize("kind", [SoftSIB, SVDD])
@pytest.mark.parametrize("nu", [0.05, 0.6])
def test_many_sparse_columns_give_the_dense_answer(kind, nu):
    X = sparse.random(1900, 1100, density=0.004, random_state=0, format="csr")
    X = sparse.diags(np.linspace(0.1, 3, 1900)) @ X
    wide, full = (kind(kernel="linear", nu=nu).fit(rows) for rows in (X, X.toarray()))
    assert wide.upper_bound_ == pytest.approx(full.lower_bound_, rel=3e-9)


def test_the_ends_of_nu_are_the_hard_ball_the_median_and_the_mean():
    X = make_point_cloud(200, 3, random_state=0)
    hard = MinimumEnclosingBall().fit(X)
    np.testing.assert_allclose(SoftSIB(nu=0).fit(X).center_, hard.center_, atol=1e-9)
    np.testing.assert_allclose(SVDD(nu=1, kernel="linear").fit(X).center_, X.mean(axis=0))
    on_a_row = SoftSIB(nu=1).fit([[0, 0], [10, 1], [-10, 1]])  # its angle is above 120°
    np.testing.assert_allclose(on_a_row.center_, 0, atol=1e-10)
    assert on_a_row.radius_ == 0


def test_the_smallest_optimal_radius_is_taken():
    X = [[-9], [-2], [-1], [1], [2], [9]]
    assert SVDD(kernel="linear", nu=1 / 3).fit(X).radius_ == pytest.approx(2)


@given(
    arrays(np.int8, array_shapes(min_dims=2, max_dims=2, max_side=12), elements=st.integers(-2, 2)),
    st.sampled_from([0, 1e-6, 0.1, 0.25, 0.5, 0.99]),
    st.sampled_from([SoftSIB(), SoftSIB(kernel="rbf"), SVDD(), SVDD(kernel="linear")]),
)
def test_never_flags_more_than_nu(X, nu, model):
    weights = np.arange(len(X)) % 3 + (len(X) == 1)
    labels = model.set_params(nu=nu).fit_predict(X, sample_weight=weights)
    assert weights[labels == -1].sum() <= nu * weights.sum()


@pytest.mark.parametrize("model", [SoftSIB(), SVDD()], ids=repr)
def test_contamination_moves_only_the_threshold(model):
    X = make_point_cloud(500, 4, random_state=0)
    plain = model.set_params(contamination=None).fit(X).score_samples(X)
    radius = model.radius_
    assert (model.set_params(contamination=0.03).fit_predict(X) == -1).sum() == 15
    assert model.radius_ == radius
    np.testing.assert_allclose(model.score_samples(X), plain)


@pytest.mark.parametrize("name", ANOMALY_SETS)
def test_public_sets_fit_without_a_warning(shared_data, name):
    raw = np.load(shared_data / f"anomaly/{name}.npz")["X"].astype(float)
    for X in (raw, scale(raw)):
        for nu in (1e-6, 0.1, 0.5):
            model = SoftSIB(nu=nu).fit(X)
            assert (model.predict(X) == -1).mean() <= nu
            assert objective(model, X, 1) == pytest.approx(model.lower_bound_, rel=2e-9)


def test_rbf_svdd_is_the_one_class_svm():
    X, fresh = np.split(make_point_cloud(600, 5, random_state=0), 2)
    model, peer = SVDD(nu=0.2).fit(X), OneClassSVM(nu=0.2, tol=1e-9).fit(X)
    np.testing.assert_array_equal(model.support_, peer.support_)
    np.testing.assert_allclose(model.dual_coef_, peer.dual_coef_[0] / 60, atol=1e-7)
    np.testing.assert_array_equal(model.predict(fresh), peer.predict(fresh))


@pytest.mark.parametrize("kind", [SoftSIB, SVDD])
def test_precomputed_and_callable_kernels_agree_with_the_named_one(kind):
    X, fresh = np.split(make_point_cloud(200, 3, random_state=0), 2)
    expected = kind(kernel="rbf", gamma="auto").fit(X).decision_function(fresh)
    np.testing.assert_allclose(
        kind(kernel=rbf_kernel).fit(X).decision_function(fresh), expected, atol=1e-6
    )
    stored = kind(kernel="precomputed").fit(rbf_kernel(X))
    np.testing.assert_allclose(stored.decision_function(rbf_kernel(fresh, X)), expected, atol=1e-6)
    with pytest.raises(ValueError, match="constant diagonal"):
        stored.fit(polynomial_kernel(X))

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmeb import SVDD, SVDDCV, MinimumEnclosingBall, SmallestIntersectingBall, SoftSIB
from tests.onnx.runtime import DTYPES, KERNELS, assert_agrees, normal, served

SOFT = [
    *(SVDD(kernel=kernel, coef0=1) for kernel in KERNELS),
    SoftSIB(),
    SoftSIB(kernel="rbf", nu=0.5, contamination=0.2),
    SVDD(nu=0.1, contamination=0.1),  # rows tie at its threshold
    SVDDCV(random_state=0),
]
HARD = [
    MinimumEnclosingBall(),
    SmallestIntersectingBall(),
    SoftSIB(C=2),
    SVDD(nu=1e-3),
    *(SVDD(kernel=kernel, nu=0, degree=2) for kernel in KERNELS),
]


@pytest.mark.filterwarnings("ignore:contamination=")
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("model", SOFT + HARD[:2], ids=repr)
def test_scores_are_those_of_python(model, dtype):
    X = normal(150) + 1
    rows = np.r_[X, 1.5 * normal(200, seed=1), np.zeros((1, 4))].astype(dtype)
    assert set(assert_agrees(clone(model).fit(X), rows)) == {-1, 1}


@pytest.mark.parametrize(("dtype", "offset"), [(np.float32, 1e5), (np.float64, 1e11)])
@pytest.mark.parametrize("model", [SOFT[0], SOFT[1], SOFT[2], SOFT[-1]], ids=repr)
def test_rows_far_from_the_origin_lose_no_digits(model, dtype, offset):
    rows = (1.5 * normal(200, seed=1) + offset).astype(dtype)
    assert set(assert_agrees(clone(model).fit(normal(150) + offset), rows)) == {-1, 1}


@pytest.mark.filterwarnings("ignore:The kernel has collapsed")
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("model", [*SOFT[:-3], SVDD(gamma=2), SVDD(gamma=1e3)], ids=repr)
def test_training_rows_get_no_support_from_themselves(model, container, dtype):
    rows = (normal(100, 80) * (normal(100, 80, seed=1) > 1.5)).astype(dtype)
    rows[:, 0] += 1
    labels = assert_agrees(clone(model).fit(container(rows[:40])), rows)
    assert (labels[:40] == -1).sum() == 4


def test_training_rows_are_known_through_a_precomputed_kernel():
    K = rbf_kernel(normal(80, 10), normal(80, 10)[:40], gamma=0.4)
    assert (assert_agrees(SVDD(kernel="precomputed").fit(K[:40]), K)[:40] == -1).sum() == 4


def test_clusters_far_from_each_other_lose_no_digits():
    shifts = 1e7 * (np.arange(150) % 3)[:, None]
    model = SVDD(gamma=0.3).fit(normal(150) + shifts)
    assert set(assert_agrees(model, normal(150, seed=1) + shifts)) == {-1, 1}


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_squares_out_of_range_do_no_harm(scale):
    model = MinimumEnclosingBall().fit(scale * normal(50))
    rows = 1.5 * scale * normal(100, seed=1)
    labels, scores = served(model, rows)(rows)
    np.testing.assert_allclose(scores[:, 0], model.decision_function(rows), rtol=1e-9)
    assert set(labels[:, 0]) == {-1, 1}


def test_a_factor_near_one_is_kept():
    model = SVDD(kernel="laplacian", gamma=1 + 2e-8).fit(normal(30, 2))
    assert_agrees(model, normal(30, 2, seed=1), 1e-13)


@pytest.mark.parametrize("offset", [1, 1e3])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("model", HARD, ids=repr)
def test_a_hard_ball_holds_its_training_rows_and_little_more(model, dtype, offset):
    X = normal(60, 12) + offset
    model = clone(model).fit(X)
    run = served(model, X.astype(dtype))
    labels, scores = run(X.astype(dtype))
    assert labels.min() == 1 and scores.min() >= 0
    others = (1.3 * normal(300, 12, seed=1) + offset).astype(dtype)
    is_outside = model.decision_function(others) < 2e-3 * model.offset_
    assert is_outside.any() and (run(others)[0][is_outside] == -1).all()


@settings(max_examples=15)
@given(
    st.sampled_from(HARD[:4]),
    st.integers(1, 20),
    st.integers(-6, 6),
    st.floats(0, 6),
    st.integers(0),
)
def test_a_hard_ball_holds_rounded_rows_at_any_scale(model, d, power, distance, seed):
    X = (normal(30, d, seed) + 10**distance) * 10.0**power
    rows = X.astype(np.float32)
    assert served(clone(model).fit(X), rows)(rows)[0].min() == 1


@pytest.mark.parametrize("model", [MinimumEnclosingBall(), SVDD(nu=0, gamma=0.2)], ids=repr)
def test_the_rounding_of_one_column_excuses_no_other(model):
    X = np.c_[normal(50), np.full(50, 1.7e9 + 0.5)]
    rows = np.r_[X, X + np.eye(5)[0] * 12].astype(np.float32)
    labels, _ = served(clone(model).fit(X), rows)(rows)
    np.testing.assert_array_equal(labels[:, 0], np.repeat([1, -1], 50))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("model", [HARD[0], SVDD(nu=0), SVDD(nu=0, kernel="laplacian")], ids=repr)
def test_a_hard_ball_holds_its_training_rows_in_a_pipeline(model, dtype):
    X = 3 * normal(80, 10) + 100
    pipeline = make_pipeline(StandardScaler(), PCA(8), clone(model)).fit(X)
    rows = np.r_[X, 4 * normal(100, 10, seed=1) + 100].astype(dtype)
    labels = assert_agrees(pipeline, rows, 1e-4 if dtype == np.float32 else None)
    assert labels[:80].min() == 1 and labels.min() == -1


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("nu", [0, 0.3])
def test_a_precomputed_kernel_is_the_input(nu, dtype):
    X = normal(60)
    model = SVDD(kernel="precomputed", nu=nu).fit(rbf_kernel(X))
    values = rbf_kernel(np.r_[X, 2 * normal(60, seed=1)], X).astype(dtype)
    labels = assert_agrees(model, values)
    assert (labels[:60].min() == 1) == (nu == 0)


@pytest.mark.parametrize("fed", DTYPES)
@pytest.mark.parametrize("fitted", DTYPES)
@pytest.mark.parametrize("by_density", [False, True])
def test_no_training_row_vouches_for_itself_in_svddcv(by_density, fitted, fed):
    X = np.r_[normal(200, 2), normal(10, 2), normal(1, 2).repeat(30, axis=0), [[9.1, 9]]]
    share = 0.5 if by_density else 0.05
    model = SVDDCV(contamination=share, nu=0.1 if by_density else 0.7, random_state=0)
    model.fit(X.astype(fitted))
    assert (model._density_rows_ is not None) == by_density
    labels = assert_agrees(model, np.r_[X + 1e-4, X].astype(fed), 1e-7)
    assert labels[-1] == -1


@pytest.mark.parametrize("model", [SVDD(kernel="cosine"), SVDDCV(random_state=0)], ids=repr)
def test_a_model_fitted_on_sparse_rows_takes_dense_ones(model):
    X = normal(100, 6).clip(0)
    assert_agrees(clone(model).fit(sparse.csr_array(X)), X, 1e-7)

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

from skmeb import MinimumEnclosingBall, SoftSIB, minimum_enclosing_ball
from skmeb._rows import frame
from skmeb._rows.memory import DenseRows, SparseRows
from skmeb._solvers.active_set import wide_balls
from skmeb.datasets import make_two_clouds
from tests.rows.cases import LINEAR, assert_same_answer


@pytest.fixture(scope="module", params=["f8", "f4", "i2"])
def mapped(request, tmp_path_factory):
    X, y = make_two_clouds(200_000, 40, gap=2, random_state=0)
    path = tmp_path_factory.mktemp("map") / "X.npy"
    np.save(path, (100 * X).astype(request.param))
    return np.load(path, mmap_mode="r"), y


@pytest.mark.parametrize("estimator", LINEAR, ids=repr)
def test_a_memory_map_is_not_copied(estimator, mapped):
    X, y = mapped
    model = clone(estimator)
    if hasattr(model, "nu"):
        model.set_params(nu=0.1)  # each outlier takes about 250 bytes, nearly a row of this table
    tracemalloc.start()
    model.fit(X, y)
    model.predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * X.size / 2.5
    assert_same_answer(model, np.array(X, dtype=float), y)


def test_positions_past_two_to_the_31():
    # Untouched pages cost nothing, and the rows are 2³¹ numbers apart.
    try:
        memory = np.zeros(2**32 + 4, dtype=np.float32)
    except MemoryError:
        pytest.skip("needs 16 GB of address space")
    X = np.lib.stride_tricks.as_strided(memory, (3, 2), (2**33, 4))
    X[1], X[2] = (1, 1), (6, 8)
    rows = DenseRows(X)
    np.testing.assert_allclose(rows.distances(np.zeros(2)), [0, 2**0.5, 10])
    np.testing.assert_allclose(rows.combine(np.ones(3), np.zeros(2)), [7, 9])
    np.testing.assert_allclose(DenseRows(X.T).dot(np.ones(3), np.zeros(3)), [7, 9])
    assert MinimumEnclosingBall().fit(X).radius_ == pytest.approx(5)


@pytest.mark.parametrize("d", [1, 2, 3, 7, 20])
@pytest.mark.parametrize("kind", ["normal", "one far", "far side hidden", "repeats"])
def test_a_ball_from_few_passes_holds_every_row(d, kind):
    rng = np.random.default_rng(d)
    X = rng.standard_normal((150_001, d))
    if kind == "one far":
        X[-1] += 30
    elif kind == "far side hidden":  # the rows furthest from the mean are all on one side
        X[:3000, 0] += 12
    elif kind == "repeats":
        X = X[rng.integers(300, size=len(X))]
    ball = minimum_enclosing_ball(X)
    assert np.linalg.norm(X - ball.center, axis=1).max() <= ball.radius
    core = X[ball.support] - ball.dual_coef @ X[ball.support]
    assert ball.dual_coef @ (core**2).sum(axis=1) == pytest.approx(ball.radius**2, rel=1e-9)


def test_a_working_set_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(frame, "MOST_ENTRIES", 10_000)
    monkeypatch.setattr(wide_balls, "MOST_ENTRIES", 10_000)
    with pytest.raises(MemoryError, match="first-order solver"):
        MinimumEnclosingBall().fit(np.eye(1000, 1001)[np.arange(5000) % 1000])
    assert SoftSIB(solver="lbfgs", nu=0).fit(np.eye(1000)).converged_


@pytest.mark.parametrize("span", [slice(3, 9), slice(45, 99), slice(7, 7), slice(-5, None)])
def test_a_slice_of_sparse_rows_shares_their_entries(span):
    X = sparse.random(50, 20, 0.3, format="csr", random_state=0)
    part = SparseRows(X).part(span)
    center = np.linspace(0, 1, 20)
    expected = np.linalg.norm(X.toarray()[span] - center, axis=1)
    np.testing.assert_allclose(part.distances(center), expected)
    np.testing.assert_array_equal(part.gather().toarray(), X.toarray()[span])
    assert not len(expected) or np.shares_memory(part.gather().data, X.data)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("offset", [0, 1, 1e6])
def test_sparse_distances_keep_their_digits_near_and_far_from_the_centre(dtype, offset):
    X = sparse.random(60, 500, 0.05, random_state=0).toarray()
    X[:, 0] += offset
    X = X.astype(dtype)
    for center in X.mean(axis=0, dtype=float), X[0] + 1e-3 * X[1].astype(float):
        expected = np.sqrt(((X.astype(np.longdouble) - center) ** 2).sum(axis=1))
        found = SparseRows(sparse.csr_array(X)).distances(center)
        np.testing.assert_allclose(found, expected.astype(float), rtol=4e-15)


def test_the_deviation_of_a_few_long_sparse_rows():
    X = sparse.random(4, 2000, 0.01, format="csr", random_state=0)
    weights = np.array([0.1, 0.2, 0.3, 0.4])
    squares = ((X.toarray() - weights @ X) ** 2).sum(axis=1)
    assert SparseRows(X).deviation(weights) == pytest.approx((weights @ squares) ** 0.5, rel=1e-14)

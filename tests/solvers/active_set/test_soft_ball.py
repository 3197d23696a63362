"""The ways in which a soft ball saves passes must leave its answer as it is."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from threadpoolctl import threadpool_limits

from skmeb import SVDD, SoftSIB
from skmeb._problems.tails import scan_tail
from skmeb._rows.memory import DenseRows
from skmeb._solvers.routes import switched
from tests import oracles

cp = oracles.cp


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_tail_holds_the_furthest_rows_of_the_given_mass(dtype, is_weighted):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40_000, 30)).astype(dtype)
    weights = rng.integers(3, size=len(X)).astype(float) if is_weighted else None
    center = 0.3 * np.eye(30)[0]
    tail = scan_tail(DenseRows(X), weights, center, 400.0, 100)
    each = np.ones(len(X)) if weights is None else weights
    order = np.argsort(-np.linalg.norm(X - center, axis=1))
    order = order[each[order] > 0]
    n_outside = np.count_nonzero(each[order].cumsum() <= 400)
    np.testing.assert_array_equal(tail.indices, order[: n_outside + 100])


def sorted_objective(X, center, nu, power):
    distances = np.sort(np.linalg.norm(X - center, axis=1))
    return np.mean(distances[-round(nu * len(X)) :] ** power)


@pytest.mark.parametrize(
    ("model", "power"), [(SoftSIB(nu=0.1), 1), (SVDD(nu=0.1, kernel="linear"), 2)]
)
def test_many_outliers_in_any_layout(model, power):
    X = np.random.default_rng(0).exponential(size=(50_000, 24))
    # Columns in Fortran order are not read in place.
    center = model.fit(np.asfortranarray(X)).center_
    model.fit(X)
    np.testing.assert_allclose(model.center_, center, atol=1e-5)
    assert model.upper_bound_ == pytest.approx(sorted_objective(X, model.center_, 0.1, power))
    nudges = 1e-3 * np.random.default_rng(1).standard_normal((10, 24))
    assert all(
        sorted_objective(X, center + each, 0.1, power) > model.lower_bound_ for each in nudges
    )
    assert 5000 - 25 <= np.count_nonzero(model.predict(X) == -1) <= 5000


@pytest.mark.parametrize("nu", [0.1, 0.5, 1])
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("tails", [1, 3, 100])
def test_a_settled_centre_leaves_two_iterations(tails, is_weighted, nu):
    rng = np.random.default_rng(0)
    X = rng.standard_t(tails, (20_000, 20)) + rng.exponential(size=(20_000, 20)) * np.arange(20)
    model = SoftSIB(nu=nu).fit(
        X, sample_weight=rng.integers(3, size=len(X)) if is_weighted else None
    )
    assert "quasi-newton" in model.route_
    assert model.converged_
    assert model.n_iter_ <= 2


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    nu=st.sampled_from([0.2, 0.5, 0.9, 1]),
    step=st.sampled_from([1e-9, 1, 4]),
    scale=st.sampled_from([1e-120, 1, 1e120]),
    form=st.sampled_from([np.asarray, sparse.csr_array]),
    kind=st.sampled_from([SoftSIB, SVDD]),
)
def test_the_quasi_newton_start_changes_no_optimum(seed, nu, step, scale, form, kind):
    rng = np.random.default_rng(seed)
    X = form(scale * step * (rng.standard_t(2, (900, 4)) / step).round())
    weights = rng.integers(3, size=900) if seed % 2 else None
    model = kind(nu=nu, kernel="linear")
    with switched({"quasi-newton": False}):
        least = model.fit(X, sample_weight=weights).upper_bound_
    assert "quasi-newton" in model.fit(X, sample_weight=weights).route_
    assert [model.lower_bound_, model.upper_bound_] == pytest.approx([least] * 2, rel=1e-8, abs=0)


@pytest.mark.parametrize("model", [SoftSIB(nu=0.01), SVDD(kernel="linear", nu=0.01)], ids=repr)
def test_lazy_rows_are_read_at_most_six_times(model):
    blocks = np.random.default_rng(0).standard_t(5, (10, 4000, 12))
    reads = []

    def read(block_id):
        reads.append(block_id)
        return blocks[block_id[0]]

    lazy = da.map_blocks(read, chunks=((4000,) * 10, (12,)), meta=np.empty((0, 0)))
    center = model.fit(lazy).center_
    assert 20 <= len(reads) <= 60
    X = np.concatenate(blocks)
    labels = model.predict(X)
    np.testing.assert_allclose(model.fit(X).center_, center, atol=1e-5)
    np.testing.assert_array_equal(model.predict(X), labels)


@pytest.mark.parametrize("kind", [SoftSIB, SVDD])
def test_threads_that_share_the_outliers_find_the_same_ball(kind, any_thread_count):
    X, models = np.random.default_rng(0).standard_t(4, (25_001, 50)), []
    for count in 1, 3:
        with threadpool_limits(count):
            models.append(kind(kernel="linear", nu=0.5).fit(X))
    alone, shared = models
    assert shared.converged_
    assert shared.lower_bound_ <= alone.upper_bound_
    assert alone.lower_bound_ <= shared.upper_bound_
    np.testing.assert_allclose(shared.center_, alone.center_, atol=1e-6)

"""The ways in which a soft ball saves passes must leave its answer as it is."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skmeb import SVDD, SoftSIB
from skmeb._problems.tails import scan_tail
from skmeb._rows.memory import DenseRows
from skmeb._solvers.active_set import few_free
from tests import oracles

cp = oracles.cp


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), d=st.sampled_from([1, 3, 12]), curvature=st.floats(0.01, 10))
def test_few_free_weights_solve_the_model(seed, d, curvature):
    rng = np.random.default_rng(seed)
    directions = rng.standard_normal((300, d))
    costs = 1 + 0.01 * rng.integers(5, size=300)
    caps = rng.uniform(0.5, 2, 300) / 1000
    hessian = curvature * np.diag(rng.uniform(0.1, 1, d))
    linear = 0.05 * rng.standard_normal(d)
    start = caps / 2
    point, weights = few_free.solve_linear_terms(directions, costs, caps, hessian, linear, start)
    z, level = cp.Variable(d), cp.Variable()
    worst = start.sum() * level + caps @ cp.pos(costs - directions @ z - level)
    optimum = oracles.solve(cp.quad_form(z, hessian) / 2 - linear @ z + worst)
    value = point @ hessian @ point / 2 - linear @ point + weights @ (costs - directions @ point)
    assert value == pytest.approx(optimum, abs=1e-8)
    np.testing.assert_allclose(point, z.value, atol=1e-4)
    assert weights.sum() == pytest.approx(start.sum(), rel=1e-12)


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


@pytest.mark.parametrize(("model", "power"), [(SoftSIB(), 1), (SVDD(kernel="linear"), 2)])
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

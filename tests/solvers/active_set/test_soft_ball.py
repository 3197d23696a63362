"""The ways in which a soft ball saves passes must leave its answer as it is."""

import dask.array as da
import numpy as np
import pytest

from skmeb import SVDD, SoftSIB
from skmeb._problems.tails import scan_tail
from skmeb._rows.memory import DenseRows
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

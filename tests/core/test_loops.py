"""The vector loops against NumPy, at lengths that end within a register.

This folder needs only pytest and Hypothesis, so that it runs on any build, emulated ones too.
"""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from skmeb._core import kernel_tiles
from skmeb._core.members import Scorer
from skmeb._core.scan import Scanner
from skmeb._core.smo import Block
from skmeb._kernels import tiles
from skmeb._numerics.row_hashes import row_hashes
from skmeb._rows.memory import DenseRows

LAYOUTS = [np.ascontiguousarray, np.asfortranarray, lambda X: np.repeat(X, 2, axis=1)[:, ::2]]


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_scans_agree_with_numpy(layout, dtype):
    n = 83
    for d in [*range(1, 19), 37, 131]:
        X = layout(normal(n, d).astype(dtype))
        origin, direction = normal(2, d)
        weights, offsets, scanner = normal(n), X - origin, Scanner(X)
        distances, products, rows = np.empty(n), np.empty(n), np.arange(n)[::-1].copy()
        assert scanner.distances(origin, distances)
        assert scanner.dot(direction, origin, products)
        assert_allclose(distances, np.linalg.norm(offsets, axis=1), rtol=1e-14)
        assert_allclose(products, offsets @ direction, atol=1e-12)
        assert_allclose(scanner.combine(weights, origin), weights @ offsets, atol=1e-12)
        assert_array_equal(scanner.offsets(rows, origin, weights), weights[:, None] * offsets[rows])


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("d", [3, 40])
def test_scans_find_what_is_not_finite(value, d):
    for row in range(32):
        X = normal(32, d)
        X[row, row % d] = value
        assert not Scanner(X).distances(np.zeros(d), np.empty(len(X)))
        assert not Scanner(X).dot(np.ones(d), np.zeros(d), np.empty(len(X)))


def test_the_deviation_of_many_rows_keeps_its_digits():
    X = np.resize([-0.7, 0.7], (100_000, 1))
    X[:2] *= 3
    expected = math.sqrt(math.fsum(X[:, 0] ** 2) / len(X))
    found = DenseRows(X).deviation(np.full(len(X), 1 / len(X)))
    assert found == pytest.approx(expected, rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("formula", "kernel"),
    [
        ((tiles.SQUARES, 1, 0.3, 0), lambda X, Y: np.exp(-0.3 * cdist(X, Y, "sqeuclidean"))),
        ((tiles.ABSOLUTES, 1, 0.3, 0), lambda X, Y: np.exp(-0.3 * cdist(X, Y, "cityblock"))),
        ((tiles.PRODUCT, 3, 0.3, 1), lambda X, Y: (0.3 * X @ Y.T + 1) ** 3),
    ],
)
def test_kernel_tiles_agree_with_numpy_in_any_batch(formula, kernel):
    rows, vectors, coef = normal(71, 7), normal(39, 7), normal(2, 39)
    block, product, single = np.empty((71, 39)), np.zeros((71, 2)), np.zeros((1, 2))
    kernel_tiles.fill_dense_block(formula, rows, vectors, block)
    kernel_tiles.add_dense_product(formula, rows, vectors, coef, product)
    kernel_tiles.add_dense_product(formula, rows[45:46], vectors, coef, single)
    assert_allclose(block, kernel(rows, vectors), rtol=1e-13, atol=1e-14)
    assert_allclose(product, block @ coef.T, atol=1e-12)
    assert_array_equal(single[0], product[45])


def test_members_agree_with_numpy():
    rows, vectors, weights = normal(21, 9).astype(np.float32), normal(45, 9), abs(normal(45))
    own = np.full(len(rows), -1, np.intp)
    scores = Scorer(weights, 0.5, vectors).of_rows(rows, own, own.copy())
    exponents = -0.5 * cdist(rows, vectors, "cityblock")
    assert_allclose(scores, -logsumexp(exponents, axis=1, b=weights), atol=1e-5)


@pytest.mark.parametrize("n", [2, 7, 16, 45])
@pytest.mark.parametrize("shift", [-9, 0, 9])
def test_a_step_of_smo_takes_the_most_violating_pair(n, shift):
    start = np.full(n, 1 / n)
    coef, gradient = start.copy(), normal(n) + shift
    pair = {gradient.argmin(), gradient.argmax()}
    Block(np.eye(n), coef, gradient, np.zeros(n), np.ones(n), n).exchange(0, 1)
    assert set(np.flatnonzero(coef != start)) == pair


def test_hashes_are_the_same_on_every_platform():
    hashes = row_hashes(np.array([[0.1, -0.0, 3], [-2, 1e300, 0]]))
    assert hashes.tolist() == [18435913860749814029, 13666668659832159776]

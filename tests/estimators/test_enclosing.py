import dataclasses
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skmeb import MinimumEnclosingBall, minimum_enclosing_ball
from skmeb.datasets import make_point_cloud
from skmeb.shapes import Balls
from tests import oracles

ANGLES = np.arange(360) * np.pi / 180
CUBE = np.array(np.meshgrid(*[[0.0, 1]] * 11)).reshape(11, -1).T
CLOSED_FORMS = {
    "one row": ([[3, 4]], 0),
    "one column": ([[1], [9], [4]], 4),
    "identical": ([[0.1, 0.7]] * 9000, 0),
    "repeated": ([[0, 0], [6, 8]] * 5000, 5),
    "collinear": (np.outer(np.arange(11), [3, 4]), 25),
    "obtuse": ([[0, 0], [4, 0], [2, 0.1]], 2),
    "cocircular": (np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]), 1),
    "cube": (CUBE, 11**0.5 / 2),
    "simplex": (np.eye(300), (1 - 1 / 300) ** 0.5),
    "wide": (np.eye(3, 50_000), (2 / 3) ** 0.5),
}


@pytest.mark.parametrize("scale", [1, 1e-150, 1e150])
@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_degenerate_sets_at_any_scale(name, scale):
    X, radius = CLOSED_FORMS[name]
    X = np.multiply(X, scale)
    ball = MinimumEnclosingBall().fit(X)
    assert ball.radius_ / scale == pytest.approx(radius, rel=1e-12, abs=0)
    assert ball.lower_bound_ / scale <= radius * (1 + 1e-15)
    assert (ball.predict(X) == 1).all()


def test_an_offset_costs_only_the_rounding_of_the_centre():
    X = np.round(make_point_cloud(5000, 6, random_state=0) * 1024) / 1024
    near, far = minimum_enclosing_ball(X), minimum_enclosing_ball(X + 1e9)
    assert far.converged
    assert far.lower_bound == pytest.approx(near.radius, rel=1e-11)
    assert near.lower_bound <= far.radius <= near.radius + 3e-7
    assert np.linalg.norm(X + 1e9 - far.center, axis=1).max() <= far.radius


def test_public_cases(shared_data):
    cases = [dict(np.load(path)) for path in sorted(shared_data.glob("balls/*.npz"))]
    small = json.loads((shared_data / "balls/small_cases.json").read_text())
    cases += [{**case, "X": case["points"]} for case in small]
    assert len(cases) > 5
    for case in cases:
        ball, radius = MinimumEnclosingBall().fit(case["X"]), float(case["radius"])
        assert ball.radius_ == pytest.approx(radius, rel=1e-9, abs=0)
        np.testing.assert_allclose(ball.center_, case["center"], rtol=1e-15, atol=1e-9 * radius)


@given(arrays(np.int8, array_shapes(min_dims=2, max_dims=2, max_side=9)))
def test_the_dual_weights_prove_the_radius(X):
    ball = minimum_enclosing_ball(X)
    core = X[ball.support].astype(float)
    assert ball.dual_coef.min() > 0
    assert ball.dual_coef.sum() == pytest.approx(1)
    variance = ball.dual_coef @ ((core - ball.dual_coef @ core) ** 2).sum(axis=1)
    assert variance**0.5 == pytest.approx(ball.radius, rel=1e-9, abs=1e-12)
    assert np.linalg.norm(X - ball.center, axis=1).max() <= ball.radius


def test_a_boundary_row_is_inside_in_any_batch_and_layout():
    X = make_point_cloud(400, 37, distribution="sphere", random_state=0)
    ball = MinimumEnclosingBall().fit(X)
    assert all(ball.predict(row[None])[0] == 1 for row in X)
    assert (ball.predict(np.asfortranarray(X)) == 1).all()
    assert (ball.predict(sparse.csr_array(X)) == 1).all()
    assert (ball.predict(X * (1 + 1e-8)) == -1).all()


def test_stopping_early_warns_and_still_encloses():
    X = np.random.default_rng(0).standard_normal((20_000, 100))
    X /= np.linalg.norm(X, axis=1, keepdims=True) + 1e-4
    X[:2] = np.outer([1, -1], np.eye(100)[0])
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        ball = MinimumEnclosingBall(max_iter=1).fit(X)
    assert not ball.converged_
    assert ball.lower_bound_ <= 1 < ball.upper_bound_
    assert (ball.predict(X) == 1).all()


def test_a_ball_that_holds_the_others_is_the_answer():
    ball = minimum_enclosing_ball(Balls([[1, 1], [2, 1], [1, 0]], [5, 1, 4]))
    assert ball.radius == pytest.approx(5, rel=1e-9)
    np.testing.assert_allclose(ball.center, [1, 1], atol=1e-4)


def peak_memory(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("order", "CF")
def test_float32_is_not_copied(order):
    X = np.asarray(make_point_cloud(200_000, 50, random_state=0), np.float32, order=order)
    assert peak_memory(lambda: MinimumEnclosingBall().fit(X)) < X.nbytes / 8


def test_wide_sparse_rows_are_not_densified():
    rng = np.random.default_rng(0)
    columns = np.sort(rng.choice(300_000, (2000, 5), replace=False), axis=1).ravel()
    lengths = np.repeat(np.where(np.arange(2000) < 50, 1, 0.1) / 5**0.5, 5)
    X = sparse.csr_array((lengths, columns, np.arange(0, 10_001, 5)), shape=(2000, 300_000))
    ball = MinimumEnclosingBall()
    assert peak_memory(lambda: ball.fit(X)) < 100e6
    assert ball.radius_ == pytest.approx((1 - 1 / 50) ** 0.5, rel=1e-12)


def test_results_are_frozen():
    X = make_point_cloud(40, 3, random_state=0)
    result = minimum_enclosing_ball(X)
    oracles.assert_brackets(MinimumEnclosingBall().fit(X), result.radius, slack=0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.radius = 0


def test_overflow_is_an_error():
    with pytest.raises(ValueError, match="Rescale"):
        minimum_enclosing_ball([[1.7e308, 0], [-1.7e308, 0]])

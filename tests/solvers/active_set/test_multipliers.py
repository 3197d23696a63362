import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmeb import shapes as sh
from skmeb._geometry.model import Model
from skmeb._solvers.lagrangian.minimax import solve_minimax
from skmeb._solvers.lagrangian.multipliers import Quadratic, solve_low_rank
from skmeb._solvers.lagrangian.touching import TouchingBall


@pytest.mark.parametrize("count", [0, 3, 12])
@pytest.mark.parametrize("diagonal", [2.0, np.arange(1.0, 7)])
@pytest.mark.parametrize("shape", [(6,), (2, 6)])
def test_the_low_rank_solve_inverts_the_dense_matrix(count, diagonal, shape):
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(count, 6))
    coefs = np.resize([1.0, -0.01, 0.0], count)
    target = rng.normal(size=shape)
    matrix = diagonal * np.eye(6) + vectors.T @ (coefs[:, None] * vectors)
    assert_allclose(solve_low_rank(diagonal, vectors, coefs, target) @ matrix, target)


def test_both_lagrangians_find_the_same_soft_ball_of_points():
    points = np.random.default_rng(0).normal(size=(30, 3))
    caps = np.full(30, 0.15)
    center, _, vectors = solve_minimax(points, caps, 1.0, Quadratic(np.zeros(3)), 1e-13)
    model = Model(sh.Balls(points, 0.0), np.zeros(3), 1.0, None)
    ball = TouchingBall(model.linearize, caps, np.zeros((30, 3)), radius=1.0)
    for _ in range(20):
        ball.advance(penalty=1000.0)
    assert_allclose(ball.center, center, atol=1e-9)
    assert_allclose(ball.dual_vectors, -vectors, atol=1e-9)

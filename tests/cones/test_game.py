import cvxpy as cp
import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from skmeb.cones import BallOracle, Orthant, SimplexOracle, solve_game
from tests.cones.programs import CONES, easy_set, membership, random_elements


@pytest.mark.parametrize("cone", CONES, ids=repr)
@pytest.mark.parametrize(("schedule", "atol"), [("adaptive", 0.01), ("paper", 0.3)])
def test_both_strategies_prove_bounds_around_clarabels_value(cone, schedule, atol):
    elements = random_elements(cone, np.random.default_rng(0), 4)
    A = elements[:, :3]
    offset = elements[:, 3]
    oracle = BallOracle(np.zeros(3), 1.0)
    x = cp.Variable(3)
    value = cp.Variable()
    constraints = membership(cone, A @ x + offset - value * cone.identity()) + easy_set(oracle, x)
    value = cp.Problem(cp.Maximize(value), constraints).solve(solver=cp.CLARABEL)

    game = solve_game(cone, A, oracle, offset=offset, tol=0, atol=atol, schedule=schedule)
    assert game.lower_bound - 1e-7 <= value <= game.upper_bound + 1e-7
    assert game.upper_bound - game.lower_bound <= atol
    assert cone.eigenvalues(A @ game.primal + offset).min() == pytest.approx(game.lower_bound)
    assert np.linalg.norm(game.dual @ A) + game.dual @ offset == pytest.approx(game.upper_bound)
    assert cone.trace(game.dual) == pytest.approx(1)


def test_a_value_of_zero_needs_atol():
    payoffs = [[0, -1, 2], [1, 0, -1], [-2, 1, 0]]
    with pytest.warns(ConvergenceWarning, match="atol"):
        game = solve_game(Orthant(3), payoffs, SimplexOracle(3), max_iter=3)
    assert (game.n_iter, game.converged) == (3, False)
    game = solve_game(Orthant(3), payoffs, SimplexOracle(3), atol=0.02)
    np.testing.assert_allclose(game.primal, [0.25, 0.5, 0.25], atol=0.03)


def test_a_constant_game_takes_no_round():
    game = solve_game(Orthant(2), np.zeros((2, 2)), SimplexOracle(2))
    assert (game.n_iter, game.converged, game.value) == (0, True, 0)

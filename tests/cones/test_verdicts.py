import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from skmeb.cones import BoxOracle, Orthant, SimplexOracle, solve_game, solve_scp

pytestmark = pytest.mark.filterwarnings("ignore:solve_.* stopped after")


def assert_honest(solution, optimum):
    assert solution.lower_bound <= optimum <= solution.upper_bound
    gap = solution.upper_bound - solution.lower_bound
    assert solution.converged == (gap <= 0.01 * min(abs(solution.lower_bound), abs(optimum)))


@pytest.mark.parametrize("size", [1e13, 1e15, 1e18])
@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_a_loose_box_does_not_fake_convergence(size, unit):
    box = BoxOracle([0, 0], [size * unit] * 2)
    options = {"max_iter": 200}
    floors = unit * np.array([-1, -2])
    assert_honest(solve_scp([1, 1], Orthant(2), np.eye(2), box, offset=floors, **options), 3 * unit)
    # The optimum is also taken in the far corner, where rounding hides it.
    difference = solve_scp([1, -1], Orthant(1), [[1, -1]], box, offset=[-unit], **options)
    assert_honest(difference, unit)
    game = solve_game(Orthant(2), [[1, -1], [-1, 1]], box, offset=[unit, 3 * unit], **options)
    assert_honest(game, 2 * unit)


def test_an_optimum_of_zero_to_rounding_has_converged():
    game = solve_game(Orthant(2), [[1, -1], [-1, 1]], BoxOracle([1, 1], [1, 1]))
    best = solve_scp([1, -1], Orthant(1), [[1, 1]], BoxOracle([1, 0], [2, 1]))
    tight = solve_scp([1, 0], Orthant(1), [[1, 1]], BoxOracle([0, 1], [1, 2]), offset=[-1])
    for solution in (game, best, tight):
        assert solution.converged
        assert -1e-13 < solution.lower_bound <= 0 <= solution.upper_bound < 1e-13


def test_a_tolerance_below_rounding_warns_at_once():
    with pytest.warns(ConvergenceWarning, match="after 0 rounds"):
        best = solve_scp(
            [1, 1], Orthant(1), [[1, 1]], BoxOracle([1, 1], [2, 2]), tol=0, interior=[2, 2]
        )
    assert not best.converged


@pytest.mark.parametrize("maximize", [False, True])
def test_an_interior_point_outside_the_set_crosses_the_bounds(maximize):
    objective = [-1, -1] if maximize else [1, 1]
    box = BoxOracle([1, 1], [2, 2])
    with pytest.raises(ValueError, match="lower bound exceeds"):
        solve_scp(objective, Orthant(2), np.eye(2), box, interior=[0.5, 0.5], maximize=maximize)


def test_an_oracle_that_does_not_maximise_crosses_the_bounds():
    totals = iter([2.0])

    def shrinking(direction):
        return SimplexOracle(2, next(totals, 0.1))(direction)

    with pytest.raises(ValueError, match="lower bound exceeds"):
        solve_game(Orthant(2), [[3, 1], [1, 2]], shrinking)

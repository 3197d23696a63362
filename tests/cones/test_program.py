import numpy as np
import pytest
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skmeb.cones import BallOracle, BoxOracle, Orthant, SimplexOracle, solve_scp
from tests.cones.programs import PROGRAMS, linear, optimum

SQUARE = {
    "objective": [1, 1],
    "cone": Orthant(1),
    "A": [[1, 2]],
    "oracle": BoxOracle([0, 0], [1, 1]),
    "offset": [-1],
}


def assert_proven(program, solution):
    cone = program["cone"]
    A = program["A"]
    offset = program["offset"]
    assert solution.lower_bound - 1e-7 <= optimum(**program) <= solution.upper_bound + 1e-7
    assert cone.eigenvalues(A @ solution.primal + offset).min() >= 0
    assert cone.eigenvalues(solution.dual).min() >= -1e-12
    sign = -1 if program.get("maximize") else 1
    cost = sign * program["objective"] - solution.dual @ A
    lagrangian = sign * (cost @ program["oracle"](-cost) - solution.dual @ offset)
    bounds = [solution.lower_bound, solution.upper_bound][::sign]
    assert [lagrangian, solution.value] == pytest.approx(bounds)


@pytest.mark.parametrize("make", PROGRAMS)
@pytest.mark.parametrize(("schedule", "tol"), [("adaptive", 0.01), ("paper", 0.5)])
def test_solutions_prove_bounds_around_clarabels_optimum(make, schedule, tol):
    program = make(1)
    solution = solve_scp(**program, tol=tol, schedule=schedule)
    assert_proven(program, solution)
    assert solution.upper_bound - solution.lower_bound <= tol * abs(solution.value)


@pytest.mark.parametrize("make", PROGRAMS)
def test_bounds_hold_after_three_rounds(make):
    program = make(0)
    interior = solve_scp(**{**program, "objective": 0 * program["objective"]}).primal
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        solution = solve_scp(**program, interior=interior, max_iter=3)
    assert (solution.n_iter, solution.converged) == (3, False)
    assert_proven(program, solution)


def test_units_and_sparsity_change_nothing():
    program = linear(0)
    plain = solve_scp(**program)
    program["A"] = sparse.csr_matrix(program["A"] * 2.0**-300)
    program["offset"] *= 2.0**-300
    program["objective"] *= 2.0**200
    assert solve_scp(**program).value == pytest.approx(2.0**200 * plain.value, rel=1e-3)


def test_a_users_oracle_may_reuse_its_buffer():
    vertex = np.zeros(2)

    def diamond(direction):
        axis = np.argmax(np.abs(direction))
        vertex[:] = 0
        vertex[axis] = np.sign(direction[axis])
        return vertex

    solution = solve_scp([2, 1], Orthant(1), [[-1, 0]], diamond, offset=[0.5], maximize=True)
    assert solution.lower_bound <= 1.5 <= solution.upper_bound


def test_a_slack_constraint_costs_no_round():
    solution = solve_scp(**{**SQUARE, "offset": [1]})
    assert (solution.value, solution.n_iter, solution.converged) == (0, 0, True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"offset": [-4]}, "infeasible"),
        ({"offset": [-3]}, "No strictly feasible point"),
        ({"interior": [0, 0]}, "interior must be strictly feasible"),
        ({"A": [[1, np.inf]]}, "A contains NaN or infinity"),
        ({"A": [[1], [2]]}, "A must have shape"),
        ({"objective": [1]}, "objective must be a flat vector with length 2"),
        ({"oracle": SimplexOracle(3)}, "3 variables"),
        ({"oracle": lambda direction: direction * np.nan}, "oracle's reply contains NaN"),
        ({"oracle": "box"}, "oracle must be a function"),
        ({"cone": 1}, "cone must be"),
        ({"schedule": "fast"}, "schedule must be"),
        ({"tol": -1}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
    ],
)
def test_bad_programs_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        solve_scp(**{**SQUARE, **change})


def test_empty_sets_are_refused():
    with pytest.raises(ValueError, match="coordinate 1"):
        BoxOracle([0, 2], [1, 1])
    with pytest.raises(ValueError, match="radius must be"):
        BallOracle([0], -1)

"""Fill values, offsets, constant columns and time stamps in the linear estimators."""

import itertools

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.transform import Rotation
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skmeb import (
    SVDD,
    HardMarginSVM,
    MinimumEnclosingBall,
    ReducedHullSVM,
    SmallestIntersectingBall,
    SoftSIB,
    polytope_distance,
    smallest_intersecting_ball,
)
from skmeb._problems.enclosing import Enclosing
from skmeb._rows.memory import in_memory
from skmeb.exceptions import NotSeparableWarning
from skmeb.shapes import Balls, Boxes, Ellipsoids
from tests import oracles

CONTAINERS = {
    "dense": np.asarray,
    "float32": lambda X: X.astype(np.float32),
    "sparse": sparse.csr_array,
    "dask": lambda X: da.from_array(X, chunks=(150, -1)),
}


def normal(n, d, seed=0):
    return np.random.default_rng(seed).normal(size=(n, d)).astype(np.float32).astype(float)


def filled(X, value, rows=(7,)):
    X = X.copy()
    X[list(rows), 1] = value
    return X


@pytest.fixture(scope="module")
def tame():
    """The ball with three rows so far out that only their direction counts, to 1e-4."""
    X = filled(normal(400, 3), -3e4, (7, 8, 9))
    model = SoftSIB(nu=0.1).fit(X)
    assert model.upper_bound_ == pytest.approx(oracles.soft_sib(X, 0.1), rel=1e-6)
    return X, model


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("value", [-1e12, -9.97e36])
def test_fill_values_leave_the_soft_ball_alone(tame, container, value):
    X, expected = tame
    wild = CONTAINERS[container](filled(X, value, (7, 8, 9)))
    model = SoftSIB(nu=0.1).fit(wild)
    np.testing.assert_allclose(model.center_, expected.center_, atol=1e-4)
    np.testing.assert_array_equal(model.predict(wild), expected.predict(X))
    assert model.lower_bound_ == pytest.approx(3 * -value / 40, rel=1e-6)


@pytest.mark.parametrize(("solver", "tol"), [("newton-cg", 2e-3), ("lbfgs", 2e-3), ("scmwu", 0.06)])
def test_every_solver_resists_fill_values(tame, solver, tol):
    X, expected = tame
    model = SoftSIB(nu=0.1, solver=solver).fit(filled(X, -1e20, (7, 8, 9)))
    assert model.radius_ == pytest.approx(expected.radius_, rel=tol)


@pytest.mark.parametrize("solver", ["newton-cg", "lbfgs"])
def test_smoothing_closes_the_gap_beside_fill_values(solver):
    for seed in range(12):
        assert SoftSIB(solver=solver).fit(filled(normal(400, 3, seed), -1e20, (7, 8, 9))).converged_


def test_the_function_and_the_median_resist_fill_values(tame):
    X, expected = tame
    wild = filled(X, -1e20, (7, 8, 9))
    assert smallest_intersecting_ball(wild, C=1 / 40).radius == pytest.approx(
        expected.radius_, rel=1e-4
    )
    medians = [SoftSIB(nu=1).fit(rows).center_ for rows in (X, wild)]
    np.testing.assert_allclose(*medians, atol=1e-4)


@pytest.mark.parametrize(("model", "rows"), [(SVDD(kernel="linear"), [7]), (SoftSIB(), range(150))])
def test_a_ball_that_fill_values_drag_away_names_their_column(model, rows):
    frame = pd.DataFrame(filled(normal(400, 3), 1e20, rows), columns=["load", "depth", "heat"])
    with pytest.warns(UserWarning, match=r"column 'depth', which holds 1e\+20.*impute"):
        model.fit(frame)


BALLS = [
    MinimumEnclosingBall(),
    MinimumEnclosingBall(solver="away-step"),
    SmallestIntersectingBall(),
    SoftSIB(contamination=0.2),
    SoftSIB(solver="newton-cg"),
    SVDD(kernel="linear"),
]


@pytest.mark.parametrize("container", ["dense", "sparse"])
@pytest.mark.parametrize("model", BALLS, ids=repr)
def test_a_constant_column_changes_no_ball(model, container):
    X, new = normal(300, 3), 1.5 * normal(500, 3, seed=1)
    wide, wide_new = (
        CONTAINERS[container](np.insert(rows, 1, 1.7e18, axis=1)) for rows in (X, new)
    )
    expected, found = clone(model).fit(X), clone(model).fit(wide)
    assert found.offset_ == pytest.approx(expected.offset_, rel=1e-6)
    np.testing.assert_array_equal(found.predict(wide_new), expected.predict(new))


@pytest.mark.parametrize("model", [MinimumEnclosingBall(), SmallestIntersectingBall(), SoftSIB()])
@pytest.mark.parametrize(
    "make", [lambda X: Balls(X, np.full(len(X), 0.1)), lambda X: Boxes(X, X + 0.1)]
)
def test_a_constant_column_changes_no_ball_of_shapes(model, make):
    X = normal(60, 2)
    found = clone(model).fit(make(np.c_[X, np.full(60, 1.7e18)]))
    assert found.radius_ == pytest.approx(clone(model).fit(make(X)).radius_, rel=1e-5)


def test_shapes_that_rounding_swallows_are_not_called_touching():
    centers = np.c_[normal(20, 2), np.full(20, 1.7e18)]
    with pytest.warns(ConvergenceWarning, match="column 2, which lies near 1.7e"):
        SmallestIntersectingBall().fit(Ellipsoids(centers, np.tile(100 * np.eye(3), (20, 1, 1))))
    with pytest.warns(ConvergenceWarning, match=r"column \d, which holds .*e\+1[89]"):
        SmallestIntersectingBall().fit(Balls(normal(20, 2), [1e19] + [0.1] * 19))


@pytest.mark.parametrize("model", [MinimumEnclosingBall(), SoftSIB(), SVDD(kernel="linear")])
def test_an_offset_warns_only_once_it_costs_the_answer(model):
    X = normal(300, 2, seed=3)
    assert clone(model).fit(np.add(X, [0, 1.7e9])).radius_ == pytest.approx(
        model.fit(X).radius_, rel=1e-6
    )
    with pytest.warns(ConvergenceWarning, match="column 1, which lies near 1e.15.*Subtract"):
        assert not model.fit(np.add(X, [0, 1e15])).converged_


def test_a_tolerance_that_was_asked_for_is_never_relaxed():
    with pytest.warns(ConvergenceWarning, match="above tol=1.00e-09"):
        MinimumEnclosingBall(tol=1e-9).fit(normal(300, 2) + 1.7e9)


@pytest.mark.parametrize("model", [HardMarginSVM(), ReducedHullSVM(nu=0.4)], ids=repr)
@pytest.mark.parametrize("container", ["dense", "sparse"])
@pytest.mark.parametrize("unit", [1e3, 1e6, 1e9], ids=["ms", "µs", "ns"])
def test_a_time_stamp_leaves_the_plane_right_and_proved(model, container, unit):
    X = normal(200, 3)
    y = X[:, 0] > 0
    stamps = np.random.default_rng(1).random(200)
    expected = clone(model).fit(np.c_[X, 1e3 * stamps], y)
    model.fit(CONTAINERS[container](np.c_[X, unit * (1.7e9 + 3e7 * stamps)]), y)
    assert model.converged_
    assert [model.lower_bound_, model.upper_bound_] == pytest.approx([expected.margin_] * 2, 1e-5)
    np.testing.assert_allclose(model.coef_[0, :3], expected.coef_[0, :3], rtol=1e-3)


@pytest.mark.parametrize("container", ["dense", "sparse"])
def test_a_start_and_an_end_are_as_good_as_a_start_and_a_duration(container):
    X, (start, duration) = normal(200, 3), np.random.default_rng(1).random((2, 200))
    y = X[:, 0] + duration > 0.5
    expected = ReducedHullSVM(nu=0.4).fit(np.c_[X, 1e4 * start, 1e4 * duration], y)
    stamps = 1.7e15 + 3e13 * np.c_[start, start + 1e-4 * duration]
    model = ReducedHullSVM(nu=0.4).fit(CONTAINERS[container](np.c_[X, stamps]), y)
    assert [model.lower_bound_, model.upper_bound_] == pytest.approx([expected.margin_] * 2, 1e-5)


@pytest.mark.parametrize("model", [HardMarginSVM(), ReducedHullSVM(nu=0.4)], ids=repr)
def test_a_fill_value_on_the_right_side_leaves_the_plane_alone(model):
    X = normal(200, 3)
    y = X[:, 0] + X[:, 1] > 0
    row = [int(y.argmax())]
    expected = clone(model).fit(filled(X, 100, row), y).coef_
    np.testing.assert_allclose(model.fit(filled(X, 1e20, row), y).coef_, expected, rtol=1e-6)


@pytest.mark.parametrize("distance", [1e-4, 1e-7])
def test_parallel_faces_converge(distance):
    cube = np.indices((2, 2, 2)).reshape(3, -1).T
    for turn in Rotation.random(40, 0).as_matrix():
        found = polytope_distance(cube @ turn, (cube + np.array([1 + distance, 0, 0])) @ turn)
        assert found.lower_bound == pytest.approx(distance, rel=1e-6)


def test_bounds_that_cross_raise():
    problem = Enclosing(in_memory(np.eye(3)))
    problem.lower, problem.upper = 1.001, 1.0
    with pytest.raises(ArithmeticError, match="above the upper bound"):
        problem.is_solved(1e-9)


@pytest.mark.parametrize("model", [SoftSIB(), SoftSIB(nu=0.3), SVDD(kernel="linear")], ids=repr)
@pytest.mark.parametrize(("n", "d"), [(100, 1), (5000, 1), (100, 4), (5000, 4)])
def test_labels_ignore_the_order_of_rows(model, n, d):
    for seed in range(8):
        X = normal(n, d, seed)
        shuffled = np.random.default_rng(seed).permutation(X)
        np.testing.assert_array_equal(model.fit(X).predict(X), model.fit(shuffled).predict(X))


def test_of_the_optimal_balls_on_a_line_the_smallest_is_chosen():
    X = np.array([-9, -4, 0, 1, 2, 3, 7, 20.0])[:, None] * [0.6, 0.8]
    model = SoftSIB(nu=0.5).fit(X)
    assert model.radius_ == pytest.approx(1.5)
    assert model.predict(X).tolist() == [-1, -1, 1, 1, 1, 1, -1, -1]


@pytest.mark.parametrize(
    ("model", "X", "message"),
    [
        (SVDD(contamination=0.05), np.arange(300.0)[:, None] % 2, "out of reach"),
        (SoftSIB(contamination=0.2), np.arange(300.0)[:, None] % 3, "out of reach"),
        (SoftSIB(contamination=0.01), normal(50, 2), "needs at least 100 rows"),
        (SoftSIB(contamination=0.01), Balls(normal(50, 2), np.full(50, 0.1)), "needs at least 100"),
    ],
)
def test_a_contamination_out_of_reach_warns(model, X, message):
    with pytest.warns(UserWarning, match=f"contamination=.* {message}"):
        model.fit(X)


def test_weights_that_sum_to_one_are_rows_enough():
    X = normal(200, 2)
    model = SoftSIB(contamination=0.2).fit(X, sample_weight=np.full(200, 1 / 200))
    assert np.mean(model.predict(X) == -1) == 0.2


def test_rounding_does_not_choose_the_class_of_a_row_on_the_plane():
    X = np.indices((9, 9, 9)).reshape(3, -1).T
    heights = X @ [3, 1, -2] - 8
    train, on_plane = heights != 0, X[heights == 0]
    for unit in 0.1, 0.3048, 7:
        model = HardMarginSVM().fit(unit * X[train], heights[train] > 0)
        assert not model.decision_function(unit * on_plane).any()


def test_a_fill_value_that_makes_the_hulls_overlap_is_named():
    X = normal(200, 2)
    y = X[:, 1] > 0
    with pytest.warns(NotSeparableWarning, match=r"column 1, which holds -1e\+09"):
        HardMarginSVM().fit(filled(X, -1e9, [int(y.argmax())]), y)


def test_a_kernel_ball_that_a_fill_value_drags_away_names_its_column():
    with pytest.warns(UserWarning, match="Far rows have stretched.*column 1"):
        SVDD(kernel="poly", gamma=0.3, degree=1).fit(filled(normal(200, 3), 1e20))


def test_with_two_outliers_the_smallest_optimal_ball_is_chosen():
    X = np.array([[-9, 0], [30, 0], [1, 2], [1, -2], [2, 0.5]])
    for order in itertools.permutations(range(5)):
        model = SoftSIB(nu=0.4).fit(X[list(order)])
        np.testing.assert_allclose([*model.center_, model.radius_], [1, 0, 2], atol=1e-9)


def test_a_diameter_that_overflows_is_an_error():
    X = 5e307 * np.array([[0, 0], [3, 0], [-2, 0], [0, 1]])
    with pytest.raises(ValueError, match="distances overflow"):
        MinimumEnclosingBall().fit(X)

"""The balls of small sets, against exact rational arithmetic, closed forms and Clarabel."""

import dataclasses
import itertools
import json
import os
import pickle
import signal
import threading
import time
import warnings
from fractions import Fraction

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from skmeb import (
    BallResult,
    MinimumEnclosingBall,
    minimum_enclosing_ball,
    minimum_enclosing_balls,
    smallest_intersecting_ball,
)
from skmeb._core.threads import thread_count
from skmeb._solvers import routes
from skmeb._solvers.active_set import small_ball
from skmeb._utils.threads import team_size
from tests import oracles

SQUARE = np.array([[0, 0], [6, 0], [0, 8], [6, 8], [3, 3]])
INTEGERS = [np.dtype(f"{kind}{size}") for kind in "iu" for size in (1, 2, 4, 8)]


@pytest.fixture
def core_only(monkeypatch):
    """Fail if a set is handed to the main solver."""
    monkeypatch.setattr(small_ball, "_solve_hard", lambda _, index: pytest.fail(f"set {index}"))


def rational(X):
    return np.array([[Fraction(entry) for entry in row] for row in np.asarray(X).tolist()])


def circumcenter(points):
    """Return the centre of the sphere through `points` in their hull, if they are independent."""
    edges = points[1:] - points[0]
    system = np.column_stack([2 * edges @ edges.T, (edges * edges).sum(axis=1)])
    for k in range(len(edges)):
        if system[k, k] == 0:
            return None
        row = system[k] / system[k, k]
        system -= np.outer(system[:, k], row)
        system[k] = row
    return points[0] + system[:, -1] @ edges


def exact_ball(X):
    """Return the centre and the squared radius, by trying every support."""
    points = rational(np.unique(X, axis=0))
    sizes = range(2, points.shape[1] + 2)
    supports = itertools.chain(*(itertools.combinations(points, size) for size in sizes))
    centers = [points[0], *(circumcenter(np.array(support)) for support in supports)]
    balls = [(c, ((points - c) ** 2).sum(axis=1).max()) for c in centers if c is not None]
    return min(balls, key=lambda ball: ball[1])


def assert_contains(X, center, radius):
    assert ((rational(X) - rational([center])) ** 2).sum(axis=1).max() <= Fraction(radius) ** 2


def assert_exact(X, accuracy=1e-12):
    balls = minimum_enclosing_balls([X])
    center, square = exact_ball(X)
    assert balls.converged[0]
    assert_contains(X, balls.centers[0], balls.radii[0])
    assert Fraction(balls.lower_bounds[0]) ** 2 <= square
    assert Fraction(balls.lower_bounds[0] * (1 + 1e-12)) ** 2 >= square
    np.testing.assert_allclose(
        balls.centers[0], center.astype(float), rtol=3e-16, atol=accuracy * balls.radii[0]
    )


def assert_same(first, second):
    for one, other in zip(dataclasses.astuple(first), dataclasses.astuple(second), strict=True):
        np.testing.assert_array_equal(one, other)


def on_sphere(rng, n, d):
    X = rng.standard_normal((n, d))
    return X / np.linalg.norm(X, axis=1, keepdims=True)


@given(
    arrays(np.int8, st.tuples(st.integers(1, 7), st.integers(1, 3)), elements=st.integers(-4, 4)),
    st.sampled_from([1, 0.1, 1e-300, 1e-60, 1e300]),
    st.sampled_from([0, 1e8]),
)
def test_grids_at_any_scale_and_offset_are_exact(grid, scale, offset):
    assert_exact((grid + float(offset)) * scale)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("spread", [0, 1e-15, 1e-12, 1e-8, 1e-6])
def test_near_ties_do_not_move_the_center(core_only, d, spread):
    # Around the ends of a diameter, an error of 1e-16 in the radius allows 1e-8 in the centre.
    rng = np.random.default_rng(d)
    for _ in range(4):
        X = on_sphere(rng, 1, d) * np.resize([[1], [-1]], (6, 1)) + spread * on_sphere(rng, 6, d)
        assert_exact(X / np.linalg.norm(X, axis=1, keepdims=True) + rng.random(d))


@pytest.mark.parametrize("d", [2, 3, 4, 10, 40])
def test_cospherical_points_stay_in_the_core(core_only, d):
    rng = np.random.default_rng(d)
    halves = [on_sphere(rng, n, d) for n in rng.integers(1, 100, 30)]
    balls = minimum_enclosing_balls([np.vstack([X, -X]) + 3 for X in halves])
    np.testing.assert_allclose(balls.radii, 1, rtol=1e-13)
    np.testing.assert_allclose(balls.lower_bounds, 1, rtol=1e-13)
    np.testing.assert_allclose(balls.centers, 3, atol=1e-7)


def test_pixel_discs_and_boxes_stay_in_the_core(core_only):
    grid = np.mgrid[-25:26, -25:26].reshape(2, -1).T.astype(np.int32)
    discs = [grid[(grid**2).sum(axis=1) <= radius**2] for radius in range(26)]
    boxes = [grid[(abs(grid) <= [3 * k, 4 * k]).all(axis=1)] for k in range(6)]
    balls = minimum_enclosing_balls([(X + np.int32(1000))[:, None] for X in discs + boxes])
    np.testing.assert_allclose(balls.radii, [*range(26), *range(0, 30, 5)], rtol=1e-14)
    np.testing.assert_array_equal(balls.centers, 1000)


@pytest.mark.parametrize(("n", "d"), [(30, 1), (200, 2), (200, 3), (60, 5), (40, 20), (8, 50)])
def test_the_bounds_hold_clarabels_radius(core_only, n, d):
    X = np.random.default_rng(n).standard_normal((n, d))
    balls = minimum_enclosing_balls([X])
    np.testing.assert_allclose([balls.lower_bounds, balls.radii], oracles.ball(X), rtol=1e-7)
    assert_contains(X, balls.centers[0], balls.radii[0])


def test_public_cases(core_only, shared_data):
    cases = [dict(np.load(path)) for path in sorted(shared_data.glob("balls/*.npz"))]
    small = json.loads((shared_data / "balls/small_cases.json").read_text())
    for case in cases + [{**case, "X": case["points"]} for case in small]:
        balls, radius = minimum_enclosing_balls([case["X"]]), float(case["radius"])
        assert balls.radii[0] == pytest.approx(radius, rel=1e-9, abs=0)
        np.testing.assert_allclose(balls.centers[0], case["center"], rtol=1e-15, atol=1e-9 * radius)


def test_every_form_of_input_gives_the_same_balls():
    stack = np.random.default_rng(0).integers(0, 100, (9, 13, 2))
    rows, offsets = stack.reshape(-1, 2), np.arange(10, dtype=np.uint8) * 13
    types = itertools.cycle([*INTEGERS, "f2", "f4", ">f8", ">i4", np.longdouble, object])
    unaligned = np.zeros(stack.size * 8 + 1, np.uint8)[1:].view(float).reshape(stack.shape)
    unaligned[:] = stack
    unaligned.flags.writeable = False
    expected = minimum_enclosing_balls(stack)
    for sets in [
        stack.tolist(),
        (X[:, None] for X in stack),
        stack[:, :, None],
        np.asfortranarray(stack),
        stack[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1],
        np.ma.array(stack),
        unaligned,
        list(unaligned),
        *([X.astype(next(types)) for X in stack] for _ in range(2)),
    ]:
        assert_same(minimum_enclosing_balls(sets), expected)
    assert_same(minimum_enclosing_balls(rows, offsets=offsets), expected)
    assert_same(minimum_enclosing_balls(rows[:, None], offsets=offsets.tolist()), expected)


@pytest.mark.parametrize("dtype", INTEGERS, ids=str)
def test_the_whole_range_of_an_integer_type(dtype):
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    assert_exact(np.array([[most, least], [least, most - 1], [most // 2, most], [1, 0]], dtype))


@pytest.mark.parametrize("repeats", [1, 110_000], ids=["core", "main solver"])
@pytest.mark.parametrize("corner", [np.int64(-(2**62) + 1), np.uint64(2**63 + 1)])
def test_integers_beyond_float64_keep_their_bounds(corner, repeats):
    near, wide = (corner + (SQUARE * scale).astype(corner.dtype) for scale in (1, 10**10))
    with pytest.warns(ConvergenceWarning, match="1 of 2 sets did not converge: 1.*Subtract"):
        balls = minimum_enclosing_balls([np.tile(X, (repeats, 1)) for X in (wide, near)])
    assert balls.converged.tolist() == [True, False]
    np.testing.assert_allclose(balls.lower_bounds, [5e10, 5], rtol=1e-13)
    assert_contains(wide, balls.centers[0], balls.radii[0])
    assert_contains(near, balls.centers[1], balls.radii[1])
    with pytest.warns(ConvergenceWarning, match="Subtract"):
        ball = minimum_enclosing_ball(near)
    assert not ball.converged
    assert_contains(near, ball.center, ball.radius)


def test_subnormal_numbers_keep_their_bounds():
    X = np.array([[0, 0], [1, 1]]) * 5e-324
    with pytest.warns(ConvergenceWarning):
        balls = minimum_enclosing_balls([X])
    assert_contains(X, balls.centers[0], balls.radii[0])
    assert Fraction(balls.lower_bounds[0]) ** 2 <= exact_ball(X)[1]


def test_a_large_set_goes_to_the_main_solver():
    balls = minimum_enclosing_balls([SQUARE, np.tile(2.0 * SQUARE, (110_000, 1)), SQUARE[:1]])
    assert balls.converged.all()
    np.testing.assert_allclose(balls.radii, [5, 10, 0])
    np.testing.assert_allclose(balls.centers, [[3, 4], [6, 8], [0, 0]])


def test_no_sets_give_no_balls():
    assert minimum_enclosing_balls(()).radii.shape == (0,)
    assert minimum_enclosing_balls(np.empty((0, 5, 3))).centers.shape == (0, 3)
    assert minimum_enclosing_balls(np.empty((0, 3)), offsets=[0]).centers.shape == (0, 3)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (np.empty((0, 2)), "is empty"),
        ([], "is empty"),
        (np.array([[0, 0], [1, np.nan]]), "contains NaN in column 1, first in its row 1"),
        (np.array([[-np.inf, 0]], np.float32), "contains infinity"),
        (np.ones((4, 3)), "has 3 columns and set 0 has 2"),
        (np.ones(2), r"has shape \(2,\)"),
        (np.ones((3, 2, 2)), "has shape"),
        ([[1, 2], [3]], "has rows of different lengths"),
        (np.ones((3, 2), complex), "has entries of type complex"),
        (np.ones((3, 2), "M8[s]"), "has entries of type datetime"),
        ([[2**70, 0]], "has entries of type object"),
        (np.ma.masked_equal(SQUARE, 3), "contains masked"),
        (sparse.csr_array(SQUARE), "is sparse"),
        ([[1.7e308, 0], [-1.7e308, 0]], "cannot be solved.*Rescale"),
    ],
)
def test_an_error_names_the_set(bad, message):
    with pytest.raises((ValueError, TypeError), match=f"Set 5000 {message}"):
        minimum_enclosing_balls([SQUARE] * 5000 + [bad, SQUARE])


@pytest.mark.parametrize(
    ("offsets", "message"),
    [
        ([0, 2, 2, 5], "Set 1 is empty"),
        (np.array([0, 3, 2, 5], np.uint64), "Set 1 runs from row 3 to row 2"),
        ([0, 2, 6], "Set 1 runs from row 2 to row 6"),
        ([1, 5], "Set 0 starts at row 1"),
        ([0, 2, 4], "Set 1, the last, ends at row 4"),
        ([0.0, 5.0], "vector of integers"),
        ([], "vector of integers"),
        (None, "For one set, use minimum_enclosing_ball"),
    ],
)
def test_bad_offsets_are_errors(offsets, message):
    with pytest.raises(ValueError, match=message):
        minimum_enclosing_balls(SQUARE, offsets=offsets)


@pytest.mark.usefixtures("any_thread_count")
def test_the_threads_obey_every_limit():
    with threadpool_limits(3, "openmp"):
        allowed = thread_count()  # 1 without OpenMP
        assert [team_size(n_jobs) for n_jobs in (None, 1, 8)] == [allowed, 1, allowed]
        with joblib.parallel_config(n_jobs=1):
            assert team_size(None) == 1
    with pytest.raises(ValueError, match="n_jobs"):
        minimum_enclosing_balls([SQUARE], n_jobs=0)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_threads_and_a_fork_give_the_same_balls():
    stack = np.random.default_rng(0).standard_normal((5000, 20, 3))
    with threadpool_limits(2, "openmp"), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of fork beside threads
        balls = minimum_enclosing_balls(stack)
        assert_same(balls, minimum_enclosing_balls(stack, n_jobs=1))
        if not (child := os.fork()):
            try:
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(20)
                os._exit(int((minimum_enclosing_balls(stack).radii != balls.radii).any()))
            finally:
                os._exit(1)
    assert os.waitpid(child, 0)[1] == 0


def test_ctrl_c_stops_a_long_call():
    X = on_sphere(np.random.default_rng(0), 2000, 30)
    minutes_of_work = np.broadcast_to(X, (200_000, *X.shape))
    timer = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    started = time.process_time()
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            minimum_enclosing_balls(minutes_of_work, n_jobs=1)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, handler)
    assert time.process_time() - started < 10


def test_results_pickle_under_their_public_names():
    balls = minimum_enclosing_balls([SQUARE])
    stored = pickle.dumps(balls, protocol=0)
    assert b"cskmeb\nBallsResult\n" in stored
    assert_same(pickle.loads(stored), balls)
    ball = minimum_enclosing_ball(SQUARE)
    assert_same(pickle.loads(pickle.dumps(ball)), ball)


@pytest.mark.parametrize("shape", [(1, 2), (100, 2), (100, 1, 2), (300, 7)])
def test_one_small_ball_has_the_fields_of_the_usual_way(shape):
    X = np.random.default_rng(0).standard_normal(shape).astype(np.float32)
    quick, usual = minimum_enclosing_ball(X), minimum_enclosing_ball(X, max_iter=100)
    assert list(vars(quick)) == [field.name for field in dataclasses.fields(BallResult)]
    for name, value in vars(usual).items():
        assert type(getattr(quick, name)) is type(value)
        if name != "n_iter":
            assert getattr(quick, name) == pytest.approx(value, abs=1e-12)


class Vertices(np.ndarray):
    """A subclass, as mesh libraries have."""


@pytest.mark.parametrize("kind", [Vertices, np.matrix, np.ma.MaskedArray])
def test_a_subclass_is_solved_like_a_plain_array(kind):
    X = np.random.default_rng(0).standard_normal((30, 3))
    with routes.traced() as names:
        assert_same(minimum_enclosing_ball(X.view(kind)), minimum_enclosing_ball(X))
        assert_same(minimum_enclosing_balls([X.view(kind)] * 2), minimum_enclosing_balls([X, X]))
    assert names == ["small-set"]
    assert_same(smallest_intersecting_ball(X.view(kind)), smallest_intersecting_ball(X))
    assert MinimumEnclosingBall().fit(X.view(kind)).radius_ == MinimumEnclosingBall().fit(X).radius_


def test_a_subclass_needs_no_driver(monkeypatch):
    monkeypatch.setattr(small_ball.Request, "run", None)
    for kind in Vertices, np.matrix, np.ma.MaskedArray:
        assert minimum_enclosing_ball(SQUARE.view(kind)).radius == pytest.approx(5)


@pytest.mark.parametrize("function", [minimum_enclosing_ball, smallest_intersecting_ball])
def test_masked_entries_are_an_error(function):
    with pytest.raises(ValueError, match="masked entries"):
        function(np.ma.masked_equal(SQUARE, 3))


def test_the_route_can_be_turned_off():
    with routes.switched({"small-set": False}), routes.traced() as names:
        assert minimum_enclosing_ball(SQUARE).radius == pytest.approx(5)
        assert minimum_enclosing_balls([SQUARE]).radii == pytest.approx([5])
    assert "small-set" not in names


def test_watching_changes_nothing(capsys):
    assert_same(minimum_enclosing_ball(SQUARE, verbose=True), minimum_enclosing_ball(SQUARE))
    assert "small-set" in capsys.readouterr().err
    with pytest.raises(ValueError, match="verbose"):
        minimum_enclosing_ball(SQUARE, verbose="yes")

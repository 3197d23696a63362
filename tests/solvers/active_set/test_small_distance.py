"""The distance of small pairs, against exact arithmetic, the usual way and Clarabel."""

import dataclasses
import itertools
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from skmeb import polytope_distance
from skmeb._solvers import routes
from skmeb._solvers.active_set.small_distance import solve_small_pair
from skmeb._solvers.request import Request
from tests import oracles

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
GRIDS = arrays(np.int8, st.tuples(st.integers(1, 5), st.just(2)), elements=st.integers(-4, 4))


def quick(P, Q, **settings):
    """Solve, and fail unless the compiled route alone has done it."""
    with pytest.MonkeyPatch.context() as patch, routes.traced() as names:
        patch.setattr(Request, "run", lambda *_: pytest.fail("The usual way ran."))
        result = polytope_distance(P, Q, **settings)
    assert names == ["small-pairs"]
    return result


def usual(P, Q):
    with routes.switched({"small-pairs": False}), routes.traced() as names:
        result = polytope_distance(P, Q)
    assert "small-pairs" not in names
    return result


def clouds(n, d, shift, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n, d)), rng.standard_normal((n + 3, d)) + shift


def assert_same(first, second):
    np.testing.assert_equal(dataclasses.astuple(first), dataclasses.astuple(second))


def exact_square(P, Q):
    """Return the squared distance of two polygons, from the segments between their differences."""
    P, Q = (np.array([list(map(Fraction, row)) for row in X.tolist()]) for X in (P, Q))
    differences = (P[:, None] - Q).reshape(-1, 2)
    candidates = list(differences)
    for a, b in itertools.combinations(differences, 2):
        if 0 < a @ (a - b) < (a - b) @ (a - b):
            candidates.append(a + (b - a) * (a @ (a - b)) / ((a - b) @ (a - b)))
    nearest = min(candidates, key=lambda point: point @ point)
    return nearest @ nearest if (differences @ nearest).min() >= nearest @ nearest else 0


@given(GRIDS, GRIDS, st.sampled_from([1, 0.1, 1e-60, 1e60]), st.sampled_from([0, 1e8, 1e14]))
def test_the_bounds_hold_exactly_at_any_scale_and_offset(P, Q, scale, offset):
    P, Q = ((grid + float(offset)) * scale for grid in (P, Q))
    if (found := solve_small_pair(P, Q)) is not None:
        lower, upper = found[:2]
        assert Fraction(lower) ** 2 <= exact_square(P, Q) <= Fraction(upper) ** 2
        assert upper <= (lower * (1 + 1e-9) or 1e-11 * scale)


@pytest.mark.parametrize(("n", "d"), [(1, 2), (5, 1), (8, 2), (190, 2), (40, 3), (10, 50)])
def test_a_small_pair_has_the_fields_of_the_usual_way(n, d):
    P, Q = clouds(n, d, 6)
    found, expected = quick(P, Q), usual(P, Q)
    optimum = oracles.hull_distance(np.vstack([P, Q]), np.arange(2 * n + 3) < n)
    assert found.distance == pytest.approx(optimum, rel=1e-7)
    for name, value in vars(expected).items():
        assert type(getattr(found, name)) is type(value)
        if name != "n_iter":
            assert getattr(found, name) == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize("d", [1, 2, 3, 6])
def test_overlapping_hulls_share_a_point(d):
    for seed in range(20):
        P, Q = clouds(30, d, 0.1, seed)
        found = quick(P, Q)
        assert found.distance == found.lower_bound == found.gap == 0
        assert found.converged and not found.separable and not found.normal.any()
        by_set = np.maximum([found.dual_coef, -found.dual_coef], 0)
        np.testing.assert_allclose(by_set.sum(axis=1), 1)
        points = by_set @ np.vstack([P, Q])[found.support]
        np.testing.assert_allclose(found.closest_points, points[::-1], atol=1e-12)


@pytest.mark.parametrize("shift", [(1, 1), (1, 0), (1, 0.5), (0, 0)])
@pytest.mark.parametrize("offset", [0, 1.7e9])
def test_touching_squares_are_at_distance_zero(shift, offset):
    found = quick(SQUARE + offset, SQUARE + shift + offset)
    assert found.distance == 0 and not found.separable


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-6])
def test_a_narrow_gap_is_not_taken_for_touching(gap):
    for angle in np.linspace(0, 3, 12):
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        found = polytope_distance(SQUARE @ turn, (SQUARE + np.array([1 + gap, 0.3])) @ turn)
        assert found.separable and found.distance == pytest.approx(gap, rel=1e-6)


def test_a_wide_column_does_not_hide_a_gap():
    P = SQUARE * [1e18, 1]
    found = solve_small_pair(P, P + np.array([3e17, 2]))
    assert found is None or found[0] == pytest.approx(1)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_squares_out_of_range_go_the_usual_way(scale):
    found = polytope_distance(SQUARE * scale, (SQUARE + np.array([4, 5])) * scale)
    assert found.distance / scale == pytest.approx(5)


def test_every_form_of_input_reaches_the_core():
    far = SQUARE + np.array([4, 5])
    forms = [far.tolist(), far.astype("u1"), far.astype(">f4"), np.asfortranarray(far)]
    for P in [*forms, far.view(np.matrix), np.ma.array(far)]:
        assert_same(quick(P, SQUARE.astype(bool)), quick(far, SQUARE))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (np.ma.masked_equal(SQUARE, 1), "masked"),
        ([[0, np.nan]], "NaN"),
        ([[0, 0], [np.inf, 0]], "infinity"),
        ([[0, 1], [2]], "sequence|length"),
        (np.empty((0, 2)), "0 sample|empty"),
    ],
)
def test_bad_input_keeps_its_error(bad, message):
    with pytest.raises(ValueError, match=message):
        polytope_distance(SQUARE, bad)


def test_watching_changes_nothing(capsys):
    assert_same(quick(SQUARE, SQUARE + 2, verbose=True), quick(SQUARE, SQUARE + 2))
    assert "small-pairs" in capsys.readouterr().err


def test_threads_and_earlier_calls_change_nothing():
    pairs = [clouds(5 + seed, 3, seed % 4, seed) for seed in range(100)]
    expected = [polytope_distance(*pair) for pair in pairs]
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda pair: polytope_distance(*pair), pairs[::-1]))
    for one, other in zip(found[::-1], expected, strict=True):
        assert_same(one, other)

"""Circles on the Earth, against closed forms and a search of all pairs and triples."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar
from sklearn.exceptions import ConvergenceWarning

from skmeb import minimum_enclosing_ball, minimum_enclosing_balls
from skmeb.shapes import Balls

EARTH = 6_371_008.8
DEGREE = EARTH * np.pi / 180
FIJI = [[177.0, -17.5], [178.4, -18.1], [-178.6, -19.0], [-179.9, -16.2]]


def unit(places):
    longitude, latitude = np.radians(np.asarray(places, dtype=float)).T
    flat = np.cos(latitude)
    return np.stack([flat * np.cos(longitude), flat * np.sin(longitude), np.sin(latitude)], -1)


def metres(direction, vectors):
    across = np.linalg.norm(np.cross(vectors, direction), axis=-1)
    return EARTH * np.arctan2(across, vectors @ direction)


def around(center, arcs, bearings):
    """Return the places at these metres and radians from a centre."""
    up, east = unit(center), unit([center[0] + 90, 0])
    sideways = np.outer(np.cos(bearings), east) + np.outer(np.sin(bearings), np.cross(up, east))
    angles = np.broadcast_to(arcs, len(bearings))[:, None] / EARTH
    x, y, z = (np.cos(angles) * up + np.sin(angles) * sideways).T
    return np.degrees(np.c_[np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def searched_radius(places):
    vectors = unit(places)
    axes = [a + b for a, b in combinations(vectors, 2)]
    axes += [np.cross(b - a, c - a) for a, b, c in combinations(vectors, 3)]
    return min(metres(s * axis, vectors).max() for axis in axes if axis.any() for s in (1, -1))


def alone(places):
    ball = minimum_enclosing_ball(places, geographic=True)
    assert ball.converged
    return ball.center, ball.radius, ball.lower_bound


def among_many(places):
    balls = minimum_enclosing_balls([FIJI, places], geographic=True)
    assert balls.converged.all()
    return balls.centers[1], balls.radii[1], balls.lower_bounds[1]


either = pytest.mark.parametrize("solve", [alone, among_many])


@either
@pytest.mark.parametrize("center", [(10, 50), (180, -17), (0, 90), (33, -90), (-70, 89.99999)])
@pytest.mark.parametrize("radius", [1e-3, 3, 1e5, 9e6, 90 * DEGREE - 1e3, 90 * DEGREE - 1])
def test_a_planted_circle_is_found(solve, center, radius):
    rng = np.random.default_rng(0)
    inner = around(center, rng.uniform(0, radius, 30), rng.uniform(0, 7, 30))
    places = np.r_[inner, around(center, radius, [0.3, 2.2, 4.4])]
    found, upper, lower = solve(places)
    assert_allclose([lower, upper], radius, rtol=1e-9, atol=3e-8)
    assert metres(unit(center), unit(found)) <= 1e-9 * radius + 3e-8
    assert abs(found[0]) <= 180


@either
@given(
    center=st.tuples(st.floats(-180, 180), st.floats(-90, 90)),
    reach=st.sampled_from([1e4, 1e6, 1e7]),
    size=st.integers(2, 8),
    seed=st.integers(0, 1000),
)
def test_no_pair_or_triple_gives_a_smaller_circle(solve, center, reach, size, seed):
    rng = np.random.default_rng(seed)
    places = around(center, reach * rng.uniform(size=size) ** 0.2, rng.uniform(0, 7, size))
    found, upper, lower = solve(places)
    assert_allclose([lower, upper], searched_radius(places), rtol=1e-9, atol=1e-5)
    assert metres(unit(found), unit(places)).max() <= upper + 1e-8


@either
@pytest.mark.parametrize("half", [2.0**-40, 2.0**-16, 1, 89, 90 - 2.0**-8])
def test_the_bounds_hold_an_exact_radius_across_the_date_line_and_the_pole(solve, half):
    for places in [[180 - half, 0], [half - 180, 0]], [[20, 90 - half], [-160, 90 - half]]:
        _, upper, lower = solve(places)
        assert lower <= half * DEGREE <= upper <= lower * (1 + 1e-9) + 2e-8


@either
@pytest.mark.parametrize("places", [[[12.3, 45.6]], [[180, 7], [-180, 7]], [[5, 90], [-99, 90]]])
def test_one_place_has_radius_zero(solve, places):
    center, upper, lower = solve(places)
    assert (center.tolist(), upper, lower) == (places[0], 0, 0)


@either
@pytest.mark.parametrize(
    ("places", "message"),
    [
        ([[0, 0], [180, 0]], "no open hemisphere"),
        ([[0, 90], [0, -90], [5, 5]], "no open hemisphere"),
        ([[0, 0], [120, 0], [-120, 0], [0, 50]], "no open hemisphere"),
        ([[0, -20], [120, -20], [-120, -20], [0, 90]], "no open hemisphere"),
        ([[0, 0], [-17, 178]], "latitude beyond 90 degrees: 178.0 in row 1"),
        ([[0, 0], [np.nan, 1]], "contains NaN"),
        ([[0, 0], [np.inf, 1]], "contains infinity"),
        ([[0, 0, 0]], "3 columns"),
    ],
)
def test_faults_are_named(solve, places, message):
    with pytest.raises(ValueError, match=f"(X|Set 1) .*{message}"):
        solve(places)


def test_shapes_and_other_flags_are_refused():
    with pytest.raises(ValueError, match="not shapes"):
        minimum_enclosing_ball(Balls([[0, 0]], [1]), geographic=True)
    for function, X in (minimum_enclosing_ball, FIJI), (minimum_enclosing_balls, [FIJI]):
        with pytest.raises(ValueError, match="geographic must be"):
            function(X, geographic="no")


def test_all_forms_of_input_agree_and_stay_untouched():
    center, radius, _ = alone(FIJI)
    eastward = np.array(FIJI)
    eastward[:, 0] %= 360
    eastward.flags.writeable = False
    heights = [[900], [], [900, 7], [None]]
    positions = [[*each, *height] for each, height in zip(eastward, heights, strict=True)]
    line = {"type": "LineString", "coordinates": positions}
    loose = {"type": "MultiPoint", "coordinates": FIJI}
    for form in eastward, eastward[:, None], pd.DataFrame(FIJI), line, loose:
        for solve in alone, among_many:
            assert_allclose(np.hstack(solve(form)[:2]), [*center, radius], rtol=1e-12)
    for sets, offsets in (np.array([FIJI] * 2), None), (np.array(FIJI * 2), [0, 4, 8]):
        balls = minimum_enclosing_balls(sets, offsets=offsets, geographic=True)
        assert_allclose(balls.radii, [radius] * 2, rtol=1e-12)
    assert minimum_enclosing_balls([], geographic=True).centers.shape == (0, 2)


@pytest.mark.parametrize("radius", [1e5, 90 * DEGREE - 10])
def test_the_weights_of_the_support_point_at_the_centre(radius):
    places = around((40, 20), [0, radius, radius, radius], [0, 0.3, 2.2, 4.4])
    ball = minimum_enclosing_ball(places, geographic=True)
    assert_array_equal(np.sort(ball.support), [1, 2, 3])
    mean = ball.dual_coef @ unit(places[ball.support])
    assert_allclose(mean, unit((40, 20)) * np.cos(radius / EARTH), atol=1e-12)


@pytest.mark.parametrize("radius", [5, 9.9e6])
def test_tol_is_about_the_circle_for_any_solver(radius):
    places = around((40, 20), [0, radius, radius, radius], [0, 0.3, 2.2, 4.4])
    ball = minimum_enclosing_ball(places, geographic=True, solver="away-step", tol=1e-4)
    assert ball.lower_bound - 1e-8 <= radius <= ball.radius + 1e-8
    assert ball.gap <= 1e-4


def test_a_stopped_solver_warns_and_still_bounds_the_radius():
    places = around((40, 20), 1e5, [0.3, 2.2, 4.4])
    with pytest.warns(ConvergenceWarning, match="max_iter") as caught:
        ball = minimum_enclosing_ball(places, geographic=True, solver="frank-wolfe", max_iter=1)
    assert caught[0].filename == __file__
    assert not ball.converged
    assert ball.lower_bound < 1e5 < ball.radius


def furthest_on(line, center):
    """Return the metres to a line's furthest point, from a grid on each edge and a local search."""
    grid, reaches = np.linspace(0, 1, 401), []
    for start, end in pairwise(line):

        def nearness(t, start=start, end=end):
            return -metres(unit(center), unit(start + np.multiply.outer(t, end - start)))

        best = grid[nearness(grid).argmin()]
        span = max(best - grid[1], 0), min(best + grid[1], 1)
        found = minimize_scalar(nearness, bounds=span, options={"xatol": 1e-10})
        reaches += [-found.fun, -nearness(best)]
    return max(reaches)


@either
@pytest.mark.parametrize(
    ("geometry", "degrees"),
    [
        (shapely.box(-180, 80, 180, 90), 10),
        (shapely.box(-180, -90, 180, -1), 89),
        (shapely.box(-100, 40, 100, 60), 50),
        (shapely.box(80, -90, 290, 2**-20 - 90), 2**-20),
        (shapely.LineString([(179, -18), (-179, -18)]), 72),  # the long way, as GeoJSON has it
        (shapely.LineString([(179, 0), (181, 0)]), 1),
        (shapely.MultiLineString([[(179, 0), (180, 0)], [(-180, 0), (-179, 0)]]), 1),
        (shapely.MultiPoint([(179, 0), (-179, 0)]), 1),
        ({"type": "Polygon", "coordinates": [[(-170, 70), (-175, 80), (175, 80), (170, 70)]]}, 20),
    ],
    ids=str,
)
def test_edges_are_straight_in_longitude_and_latitude(solve, geometry, degrees):
    _, upper, lower = solve(geometry)
    assert lower <= degrees * DEGREE <= upper <= lower * (1 + 1e-9) + 2e-8


@either
@given(
    seed=st.integers(0, 10_000),
    size=st.integers(2, 5),
    south=st.sampled_from([5, 40, 85, 89.99]),
    width=st.sampled_from([20, 170, 360]),
)
@settings(max_examples=25)
def test_the_circle_of_a_line_holds_it_and_is_the_smallest(solve, seed, size, south, width):
    rng = np.random.default_rng(seed)
    line = rng.uniform([100, south], [100 + width, 90], (size, 2)) * rng.choice([-1, 1], 2)
    center, upper, lower = solve(shapely.LineString(line))
    assert furthest_on(line, center) <= upper + 1e-8
    assert upper <= lower * (1 + 1e-9) + 2e-8
    samples = np.linspace(line[:-1], line[1:], 2000).reshape(-1, 2)
    assert_allclose(lower, alone(samples)[1], rtol=1e-5)


def test_an_edge_hands_its_weight_to_its_ends_for_any_solver():
    line = shapely.LineString([(0, 85), (-120, 60), (120, 60)])
    for solver, tol in ("auto", None), ("away-step", 1e-4):
        ball = minimum_enclosing_ball(line, geographic=True, solver=solver, tol=tol)
        assert ball.lower_bound <= 30 * DEGREE <= ball.radius <= 30.003 * DEGREE
        assert sorted(ball.support) == [1, 2]
        assert ball.dual_coef.sum() == pytest.approx(1)


@either
@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (shapely.box(-180, 0, 180, 90), "no open hemisphere"),
        (shapely.box(-170, -10, 170, 10), "no open hemisphere"),
        (shapely.LineString([(0, 50), (1e9, 50)]), "longitude beyond 720"),
    ],
)
def test_edges_that_no_circle_holds_are_named(solve, geometry, message):
    with pytest.raises(ValueError, match=f"(X|Set 1) .*{message}"):
        solve(geometry)

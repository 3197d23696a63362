"""Many small circles, and one, against OpenCV; and the distance of two small polygons."""

from functools import partial

import numpy as np

from benchmarks.harness import faster, normal, optional, seconds, within
from skmeb import minimum_enclosing_ball, minimum_enclosing_balls, polytope_distance
from skmeb._solvers import routes

TITLE = "Small balls"
N_SETS = 5000
MIN_POINTS = 10
MAX_POINTS = 200


def traced(rng, method):
    """Return the outlines that OpenCV finds in smoothed noise."""
    cv2, contours = optional("cv2"), []
    while len(contours) < N_SETS:
        image = cv2.GaussianBlur(rng.standard_normal((1000, 1000)), (0, 0), 6)
        found, _ = cv2.findContours((image > image.std()).astype(np.uint8), cv2.RETR_LIST, method)
        contours += [each for each in found if MIN_POINTS <= len(each) <= MAX_POINTS]
    return contours[:N_SETS]


def ellipse(rng, n, min_aspect):
    angles = np.sort(rng.uniform(0, 2 * np.pi, n))
    outline = np.cos(angles) + 1j * rng.uniform(min_aspect, 1) * np.sin(angles)
    outline *= rng.uniform(10, 100) * np.exp(2j * np.pi * rng.random()) * rng.normal(1, 0.02, n)
    return np.column_stack([outline.real, outline.imag]) + rng.uniform(0, 2000, 2)


def contour_kinds(seed=0):
    cv2, rng = optional("cv2"), np.random.default_rng(seed)
    sizes = rng.integers(MIN_POINTS, MAX_POINTS + 1, N_SETS)
    yield "traced contours, int32", traced(rng, cv2.CHAIN_APPROX_NONE)
    yield "simplified contours, int32", traced(rng, cv2.CHAIN_APPROX_SIMPLE)
    yield "noisy circles, float32", [ellipse(rng, n, 1).astype(np.float32) for n in sizes]
    yield "noisy ellipses, int32", [ellipse(rng, n, 0.3).astype(np.int32) for n in sizes]
    yield "Gaussian clouds, float32", [rng.standard_normal((n, 2), np.float32) for n in sizes]


def opencv_circles(sets):
    enclose = optional("cv2").minEnclosingCircle
    return [enclose(points) for points in sets]


def many_circles():
    for name, sets in contour_kinds():
        radii = [radius for _, radius in opencv_circles(sets)]
        np.testing.assert_allclose(minimum_enclosing_balls(sets).radii, radii, rtol=1e-2)
        ours = seconds(partial(minimum_enclosing_balls, sets))
        theirs = seconds(partial(opencv_circles, sets))
        yield faster(f"{N_SETS:,} {name}, against a loop over OpenCV", ours, theirs, 2)


def one_circle():
    # OpenCV's time depends on the order of the points, so this is the mean over many sets.
    sets = [normal(100, 2, seed).astype(np.float32) for seed in range(100)]
    theirs = seconds(partial(opencv_circles, sets)) / len(sets)
    ours = seconds(lambda: [minimum_enclosing_ball(points) for points in sets]) / len(sets)
    yield within("`minimum_enclosing_ball`, 100 × 2, against OpenCV", ours, theirs, 2)


class Vertices(np.ndarray):
    """A subclass, as mesh libraries have."""


def one_circle_of_a_subclass():
    X = normal(100, 2)
    ours, plain = (seconds(partial(minimum_enclosing_ball, each)) for each in (X.view(Vertices), X))
    yield within("`minimum_enclosing_ball` of a subclass, against a plain array", ours, plain, 1.5)


def two_polygons():
    rng = np.random.default_rng(0)
    P, Q = (polygon - polygon.mean(axis=0) for polygon in (ellipse(rng, 8, 0.3) for _ in range(2)))
    for name, shift in ("apart", 300), ("overlapping", 1):
        call = partial(polytope_distance, P, Q + shift)
        with routes.switched({"small-pairs": False}):
            usual = seconds(call)
        task = f"`polytope_distance` of two octagons, {name}, against the usual way"
        yield faster(task, seconds(call), usual, 10)


BENCHMARKS = [many_circles, one_circle, one_circle_of_a_subclass, two_polygons]

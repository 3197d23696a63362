import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from skmeb import shapes as sh
from tests.shapes.instances import ENCLOSABLE, KINDS, SupportOnly, distances_to, make, minimise


def lengths(rows):
    return np.linalg.norm(rows, axis=-1)


@pytest.mark.parametrize("kind", KINDS)
def test_support_matches_clarabel(kind):
    instance = make(kind, 9, 4, 0)
    directions = np.random.default_rng(0).normal(size=(9, 4))
    directions[2] = 0
    V = cp.Variable((9, 4))
    minimise(-cp.sum(cp.multiply(V, directions)), instance.constraints(V))
    expected = (V.value * directions).sum(axis=1)
    points = instance.shapes.support(directions)
    assert_allclose((points * directions).sum(axis=1), expected, atol=2e-6)
    assert_allclose(instance.shapes.support_values(directions), expected, atol=2e-6)
    assert distances_to(instance, points).max() < 1e-6
    shared = instance.shapes.support_values(directions[0])
    assert_allclose(shared, instance.shapes.support(directions[0]) @ directions[0])


@pytest.mark.parametrize(("d", "spread"), [(1, 1.0), (3, 0.3), (6, 1.0)])
@pytest.mark.parametrize("kind", KINDS)
def test_projection_matches_clarabel(kind, d, spread):
    instance = make(kind, 9, d, 1, spread=spread)
    point = np.full(d, 0.1)
    nearest = instance.shapes.project(point)
    expected = distances_to(instance, point)
    assert_allclose(instance.shapes.distances(point), expected, atol=1e-6)
    assert_allclose(lengths(nearest - point), expected, atol=1e-6)
    # No direction separates a point of a shape from that shape.
    for direction in np.vstack([np.random.default_rng(0).normal(size=(20, d)), point - nearest]):
        assert np.all(nearest @ direction <= instance.shapes.support_values(direction) + 1e-12)


@pytest.mark.parametrize("spread", [0.05, 1.0])
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("kind", ENCLOSABLE)
def test_furthest_point_is_in_the_shape_and_beats_boundary_samples(kind, d, spread):
    shapes = make(kind, 18, d, 2, spread=spread).shapes
    point = np.zeros(d)
    furthest = shapes.furthest(point)
    distances = shapes.furthest_distances(point)
    assert_allclose(lengths(furthest), distances, rtol=1e-13)
    rows = np.tile(np.arange(18), 400)
    directions = np.random.default_rng(0).normal(size=(len(rows), d))
    samples = shapes[rows].support(directions)
    assert np.all(lengths(samples) <= distances[rows] + 1e-13)
    assert np.all(((furthest[rows] - samples) * directions).sum(axis=1) <= 1e-12)


@pytest.mark.parametrize("along", [0.0, 1e-200, 1e-17, 1e-9, 0.5, 7.9, 8.0, 8.1, 20.0])
def test_furthest_point_from_the_short_axis_of_an_ellipse(along):
    ellipse = sh.Ellipsoids([[0, 0]], np.diag([1 / 9, 1]))
    expected = np.sqrt(9 + 9 * along**2 / 8) if along < 8 else along + 1
    assert_allclose(ellipse.furthest_distances([0, along]), expected, rtol=1e-14)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("along", [0.0, 0.5])
def test_half_ellipse_keeps_the_tip_that_is_only_locally_furthest(side, along):
    half = sh.HalfEllipsoids([[0, 0]], np.diag([1 / 9, 1]), [-side, 0], 0)
    assert_allclose(half.furthest([side * along, 0]), [[3 * side, 0]], atol=1e-14)


def test_half_ball_is_furthest_at_the_rim_of_its_face():
    half = sh.HalfEllipsoids([[0, 0, 0]], np.eye(3), [0, 0, 1], 0)
    assert_allclose(half.furthest_distances([0, 0, -2]), np.sqrt(5))
    assert_allclose(half.furthest_distances([0, 0, 0]), 1)


@pytest.mark.parametrize("kind", sorted(set(KINDS) - set(ENCLOSABLE)))
def test_intractable_furthest_points_are_refused(kind):
    with pytest.raises(ValueError, match="no tractable furthest point"):
        make(kind, 6, 2, 0).shapes[1:].furthest_distances(np.zeros(2))


def _every_kind(scale, offset):
    rng = np.random.default_rng(0)
    a = np.round(rng.normal(size=(4, 3)) * 64) / 64 * scale + offset
    vertices = a[:, None] + scale * rng.integers(-2, 3, (4, 5, 3))
    precision = np.array([[2, 1, 0], [1, 2, 0], [0, 0, 1]]) / scale / scale
    balls = sh.Balls(a, scale / 2)
    boxes = sh.Boxes(a, a + scale)
    return [
        sh.Points(a),
        balls,
        boxes,
        sh.Segments(a, a[::-1]),
        sh.Polytopes(vertices),
        sh.Ellipsoids(a, precision),
        sh.HalfEllipsoids(a, precision, [1, 0, 0], a[:, 0]),
        sh.Lenses(a, a + scale / 2, precision),
        sh.ConvexHulls([balls, boxes]),
    ]


@pytest.mark.parametrize(("scale", "offset"), [(1e-150, 0), (1e150, 0), (1, 1e9)])
def test_oracles_do_not_depend_on_units_or_origin(scale, offset):
    plain, moved = (sh.concatenate(_every_kind(*how)) for how in [(1, 0), (scale, offset)])
    point = np.array([1.0, 2, -1])
    atol = 1e-12 + 1e-15 * offset
    for oracle in ("distances", "furthest_distances"):
        actual = getattr(moved, oracle)(point * scale + offset) / scale
        assert_allclose(actual, getattr(plain, oracle)(point), atol=atol, rtol=0)
    highest = (moved.support(point * scale) - offset) / scale
    assert_allclose(highest @ point, plain.support_values(point), atol=atol, rtol=0)


def test_degenerate_shapes_are_the_point_they_shrink_to():
    p = np.array([[1.0, 2.0]])
    e = np.array([1.0, 0.0])
    shapes = sh.concatenate(
        [
            sh.Balls(p, 0),
            sh.Boxes(p, p),
            sh.Segments(p, p),
            sh.Polytopes([p, np.repeat(p, 3, axis=0)]),
            sh.ReducedPolytopes([np.vstack([p - e, p, p + e])], 1 / 3),
            sh.HalfEllipsoids(p + e, np.eye(2), e, 1),
            sh.Lenses(p - e, p + e, np.eye(2)),
        ]
    )
    for point in ([4, 6], p[0], [0, 0]):
        assert_allclose(shapes.project(point), np.repeat(p, 8, axis=0))
        assert_allclose(shapes.support(point), np.repeat(p, 8, axis=0))


def test_points_inside_very_thin_polytopes_are_found_inside():
    vertices = np.random.default_rng(0).normal(size=(50, 30, 8))
    weights = np.random.default_rng(1).dirichlet(np.full(30, 0.1), 50)
    vertices -= np.einsum("ik,ikj->ij", weights, vertices)[:, None]
    assert sh.Polytopes(vertices * np.logspace(0, -9, 8)).distances(np.zeros(8)).max() < 1e-14


def test_cuts_that_remove_nothing_leave_the_ellipsoid():
    whole = make("ellipsoids", 5, 3, 0).shapes
    point = np.ones(3)
    for cut in (
        sh.HalfEllipsoids(whole.centers, whole.precisions, [1, 0, 0], 1e6),
        sh.Lenses(whole.centers, whole.centers, whole.precisions),
    ):
        assert_allclose(cut.project(point), whole.project(point))
        assert_allclose(cut.furthest(point), whole.furthest(point))


def test_confidence_ellipsoids_hold_the_stated_probability():
    covariance = np.array([[4.0, 1, 0], [1, 2, 0], [0, 0, 1]])
    regions = sh.Ellipsoids.from_covariances(np.zeros((2, 3)), covariance, 0.9)
    expected = np.linalg.inv(covariance) / stats.chi2.ppf(0.9, 3)
    assert_allclose(regions.precisions[1], expected, atol=1e-14)
    assert_allclose(
        regions.furthest_distances(np.zeros(3)), np.linalg.eigvalsh(expected)[0] ** -0.5
    )


def test_default_projection_outgrows_its_corral_in_high_dimension():
    balls = make("ellipsoids", 2, 100, 0, spread=0.2).shapes
    assert_allclose(SupportOnly(balls).distances(np.zeros(100)), balls.distances(np.zeros(100)))


def test_sparse_points_stay_sparse_and_agree_with_dense():
    X = sparse.csr_array(np.triu(np.arange(12.0).reshape(4, 3)))
    points = sh.Points(X)
    point = np.array([1.0, 2, 3])
    assert points.X is X
    assert sparse.issparse(sh.concatenate([points[1:], sh.Points([point])]).X)
    assert_allclose(points.distances(point), lengths(X.toarray() - point))
    assert_array_equal(points.project(point), X.toarray())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_large_arrays_are_not_copied_and_are_measured_in_double_precision(dtype):
    centers = np.ones((3, 2), dtype, order="F")
    radii = np.ones(3, dtype)
    centers.flags.writeable = False
    balls = sh.Balls(centers, radii)
    point = np.array([1.0, 2 + 1e-10])
    assert balls.centers is centers
    assert balls.radii is radii
    assert sh.Points(centers).X is centers
    assert_allclose(balls.distances(point), 1e-10, rtol=1e-5)
    assert_allclose(sh.Boxes(centers, centers + 1).distances(point), 1e-10, rtol=1e-5)

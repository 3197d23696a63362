"""Polygons and meshes go into the functions as their vertices."""

from types import SimpleNamespace

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull

from skmeb import (
    minimum_enclosing_ball,
    minimum_enclosing_balls,
    polytope_distance,
    smallest_intersecting_ball,
)
from skmeb.shapes import ReducedPolytopes

RING = [(10, 0), (16, 0), (16, 8), (10, 8), (10, 0)]
HOLE = [(11, 1), (12, 1), (12, 2), (11, 1)]


def geojson(kind, coordinates):
    return {"type": kind, "coordinates": coordinates}


def held(mapping):
    return SimpleNamespace(__geo_interface__=mapping)


def features(*geometries):
    listed = [{"type": "Feature", "geometry": each} for each in geometries]
    return {"type": "FeatureCollection", "features": listed}


POLYGON = geojson("Polygon", [RING, HOLE])
POINT = geojson("Point", (0, 4))
RECTANGLES = [
    POLYGON,
    held(POLYGON),
    held(geojson("LineString", RING)),
    held(geojson("MultiPoint", RING)),
    held(geojson("MultiLineString", [RING[:2], RING[2:]])),
    held(geojson("MultiPolygon", [[HOLE], [RING, HOLE]])),
    held({"type": "GeometryCollection", "geometries": [geojson("Point", ()), POLYGON]}),
    held(features(None, POLYGON)),
    [held(geojson("Point", each)) for each in RING],
    np.array([held(geojson("Point", each)) for each in RING]),
    pd.Series([None, held(POLYGON)], index=[7, 8]),
    SimpleNamespace(vertices=RING),
]


@pytest.mark.parametrize("rectangle", RECTANGLES)
def test_every_function_reads_every_kind(rectangle):
    ball = minimum_enclosing_ball(rectangle)
    assert_allclose([*ball.center, ball.radius], [13, 4, 5])
    assert_allclose(minimum_enclosing_balls([[[0, 0]], rectangle]).radii, [0, 5])
    assert_allclose(polytope_distance(rectangle, held(POINT)).distance, 10)
    assert_allclose(smallest_intersecting_ball([POINT, rectangle]).radius, 5, rtol=1e-5)


def test_a_collection_has_a_set_or_a_shape_for_each_member():
    collection = held(features(POLYGON, POINT))
    for sets in collection, pd.Series([held(POLYGON), held(POINT)]):
        assert_allclose(minimum_enclosing_balls(sets).radii, [5, 0])
    parts = geojson("MultiPolygon", [[RING], [HOLE]])
    assert_allclose(minimum_enclosing_balls(parts).radii, [5, 0.5**0.5])
    assert_allclose(smallest_intersecting_ball(collection).radius, 5, rtol=1e-5)
    with pytest.raises(ValueError, match="single geometry"):
        minimum_enclosing_balls(held(POLYGON))


def test_support_counts_vertices_in_order_and_heights_count():
    ball = minimum_enclosing_ball(geojson("MultiLineString", [[(0, 0, 1)], [(0, 0, 0), (0, 0, 4)]]))
    assert_array_equal(np.sort(ball.support), [1, 2])
    assert_allclose(ball.center, [0, 0, 2])


@pytest.mark.parametrize(
    ("text", "center"),
    [
        ("LINESTRING M (0 0 0, 3 0 1700, 6 0 4000)", [3, 0]),
        ("LINESTRING ZM (0 0 0 5, 0 0 6 4000)", [0, 0, 3]),
        ("MULTIPOINT M (0 0 9, 6 0 4000)", [3, 0]),
        ("MULTIPOLYGON M (((0 0 1, 6 0 99, 3 1 7, 0 0 1)))", [3, 0]),
        ("GEOMETRYCOLLECTION (POINT M (0 0 99), POINT (6 0))", [3, 0]),
        ("GEOMETRYCOLLECTION (POINT ZM (0 0 1 99), POINT Z (6 0 1))", [3, 0, 1]),
    ],
)
def test_a_measure_is_no_coordinate(text, center):
    geometry = shapely.from_wkt(text)
    feature = {"type": "Feature", "geometry": geometry}
    frame = geopandas.GeoDataFrame(geometry=[geometry])
    for form in geometry, feature, [geometry], frame, frame.geometry, frame.geometry.values:
        assert_allclose(minimum_enclosing_ball(form).center, center, atol=1e-9)
        assert_allclose(minimum_enclosing_balls([form]).radii, 3)
        assert polytope_distance(form, [center]).distance == 0
        assert len(smallest_intersecting_ball(form).center) == len(center)
    for sets in frame, shapely.GeometryCollection([geometry]):
        assert_allclose(minimum_enclosing_balls(sets).centers, [center], atol=1e-9)


def test_a_fourth_number_is_no_coordinate():
    line = geojson("LineString", [(0, 0, 0, 1700), (0, 0, 6)])
    assert_allclose(minimum_enclosing_ball(line).center, [0, 0, 3])


def test_a_hull_distance_ignores_a_dent():
    dented = geojson("Polygon", [[(-2, 0), (2, 0), (2, 6), (0, 1), (-2, 6), (-2, 0)]])
    assert polytope_distance(dented, POINT).distance == 0


def test_the_placeholder_that_closes_a_path_is_no_vertex():
    path = pytest.importorskip("matplotlib.path").Path([*RING[:4], (0, 0)], closed=True)
    assert_allclose(minimum_enclosing_ball(path).radius, 5)


def test_a_geographic_frame_without_a_geometry_is_a_table_of_numbers():
    class Frame(pd.DataFrame):
        __geo_interface__ = property(lambda self: self.geometry)

    assert_allclose(minimum_enclosing_ball(Frame(RING)).radius, 5)


def test_frames_and_shapes_with_vertices_keep_their_meaning():
    frame = pd.DataFrame({"vertices": [0, 6], "edges": [0, 8]})
    assert_allclose(minimum_enclosing_ball(frame).radius, 5)
    middle = ReducedPolytopes([[[2, 0], [4, 0]]], 0.5)
    assert_allclose(polytope_distance(middle, [[0, 0]]).distance, 3, rtol=1e-5)


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (geojson("Polygon", []), "is an empty geometry"),
        (features(None), "is an empty geometry"),
        (geojson("Circle", [0, 0]), "its type is 'Circle'"),
        (geojson("Polygon", RING), "do not form a Polygon"),
        (geojson("LineString", [(0, 0), (1, 1, 1)]), "do not form a LineString"),
        (features(POINT, geojson("Point", (1, 2, 3))), "different dimensions"),
        ([POINT, (1, 2)], "mixes geometries with tuple"),
        (geojson("Point", (np.nan, 1)), "contains NaN"),
        (ConvexHull(RING), "not rows of coordinates"),
    ],
)
def test_faults_are_named(geometry, message):
    with pytest.raises(ValueError, match=f"X .*{message}"):
        minimum_enclosing_ball(geometry)
    with pytest.raises(ValueError, match=f"Set 1 .*{message}"):
        minimum_enclosing_balls([POLYGON, geometry])
    with pytest.raises(ValueError, match=f"Q .*{message}"):
        polytope_distance(POLYGON, geometry)

"""Polygons, meshes and the like from any library, read as their vertices.

A geometry is a GeoJSON mapping, an object that gives one as `__geo_interface__`, or an object with
`vertices`. No library is imported. A position is x, y and perhaps z: a measure M is no coordinate.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skmeb._utils.typing import Indices

#: How many lists lie around a list of positions in the coordinates of each GeoJSON type.
_DEPTHS = {"LineString": 0, "LinearRing": 0, "Polygon": 1}
_DEPTHS |= {"MultiPoint": 0, "MultiLineString": 1, "MultiPolygon": 2}
#: The key under which each GeoJSON collection lists its members.
_MEMBER_KEYS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
#: Matplotlib's codes STOP and CLOSEPOLY, whose vertices are placeholders.
_UNDRAWN_CODES = (0, 79)


class Outline(NamedTuple):
    """Longitudes and latitudes, and for each edge the numbers of the two rows that it joins."""

    places: NDArray[Any]
    edges: Indices


class _Part(NamedTuple):
    """The vertices of one line or ring, or loose ones, and the GeoJSON type that had them."""

    points: NDArray[Any]
    kind: str


def is_geometry(X: Any) -> bool:
    """Tell whether `X` is one geometry, or a GeoJSON collection of them."""
    if isinstance(X, Mapping) and "type" in X:
        return True
    if hasattr(X, "__array__"):
        # A frame may have a column named "vertices", and a GeoDataFrame may have no geometry.
        return hasattr(X, "__geo_interface__")
    # Asking the type first spares a large polygon from being converted for nothing.
    has_geojson = hasattr(type(X), "__geo_interface__") or hasattr(X, "__geo_interface__")
    return has_geojson or hasattr(X, "vertices")


def holds_geometry(X: Any) -> bool:
    """Tell whether `X` is a geometry, or a list or an object vector of them."""
    if is_geometry(X):
        return True
    if not isinstance(X, list | tuple) and not is_object_vector(X):
        return False
    return is_geometry(next((each for each in X if each is not None), None))


def is_object_vector(X: Any) -> bool:
    """Tell whether `X` is an array or a series with one Python object an entry."""
    return getattr(getattr(X, "dtype", None), "kind", "") == "O" and len(X.shape) == 1


def members(X: Any) -> list[Any] | None:
    """Return the geometries in a list, a collection or a multi-part geometry; None for others."""
    if (objects := _member_objects(X)) is not None:
        return objects
    mapping = _mapping(X)
    kind = str(mapping.get("type"))
    if kind in _MEMBER_KEYS:
        return list(mapping.get(_MEMBER_KEYS[kind], ()))
    if kind in _DEPTHS and kind.startswith("Multi"):
        part = kind.removeprefix("Multi")
        return [{"type": part, "coordinates": each} for each in mapping.get("coordinates", ())]
    return None


def vertices(X: Any, name: str) -> NDArray[Any]:
    """Return the vertices of what `holds_geometry`, one a row, in the order in which it has them.

    Messages call it `name`.
    """
    return _stacked(list(_parts(X, name, n_coordinates=3)), name)


def outline(X: Any, name: str) -> Outline:
    """Return what `vertices` does, less GeoJSON's heights, with the edges of lines and rings."""
    parts = [part for part in _parts(X, name, n_coordinates=2) if len(part.points)]
    places = _stacked(parts, name)
    sizes = np.array([len(part.points) for part in parts])
    lasts = sizes.cumsum() - 1
    is_ring = np.array([part.kind.endswith(("Polygon", "Ring")) for part in parts])
    is_line = np.array([part.kind.endswith("LineString") for part in parts])
    # A ring's last vertex leads to its first, whether or not it repeats it.
    following = np.arange(1, len(places) + 1)
    following[lasts] = lasts + 1 - sizes
    has_edge = (is_ring | is_line).repeat(sizes)
    has_edge[lasts] = is_ring
    return Outline(places, np.column_stack([np.flatnonzero(has_edge), following[has_edge]]))


def _stacked(parts: list[_Part], name: str) -> NDArray[Any]:
    matrices = [part.points for part in parts if len(part.points)]
    if not matrices:
        raise ValueError(f"{name} is an empty geometry. Leave it out.")
    if len({matrix.shape[1] for matrix in matrices}) > 1:
        raise ValueError(f"{name} mixes vertices of different dimensions. Give all a z, or none.")
    return np.concatenate(matrices) if len(matrices) > 1 else matrices[0]


def _member_objects(X: Any) -> list[Any] | None:
    """Return the members of a list, of GeoPandas or of Shapely. Their GeoJSON takes M for z."""
    if not is_geometry(X):
        return list(X)
    if hasattr(X, "__array__") and hasattr(X, "geometry"):
        return list(X.geometry)
    return list(X.geoms) if hasattr(X, "geoms") else None


def _mapping(geometry: Any) -> Mapping[str, Any]:
    """Return the GeoJSON of a geometry, which is empty if it has only `vertices`."""
    mapping = getattr(geometry, "__geo_interface__", geometry)
    return mapping if isinstance(mapping, Mapping) else {}


def _parts(X: Any, name: str, n_coordinates: int) -> Iterator[_Part]:
    if X is None:  # a missing geometry
        return
    if not holds_geometry(X):
        raise ValueError(f"{name} mixes geometries with {type(X).__name__}. Pass only geometries.")
    if getattr(X, "has_z", None) is False:
        n_coordinates = 2  # a third number is then M
    if (objects := _member_objects(X)) is not None:
        for member in objects:
            yield from _parts(member, name, n_coordinates)
        return
    mapping = _mapping(X)
    kind = mapping.get("type")
    if not mapping and hasattr(X, "vertices"):
        yield _Part(_mesh_vertices(X, name), "MultiPoint")
    elif kind == "Feature":
        yield from _parts(mapping.get("geometry"), name, n_coordinates)
    elif kind in _MEMBER_KEYS:
        for member in mapping.get(_MEMBER_KEYS[kind], ()):
            yield from _parts(member, name, n_coordinates)
    elif (kind == "Point" or kind in _DEPTHS) and "coordinates" in mapping:
        for line in _lines(kind, mapping["coordinates"], name, n_coordinates):
            yield _Part(line, kind)
    else:
        raise ValueError(
            f"{name} is not a GeoJSON geometry with coordinates: its type is {kind!r}. "
            "Pass its vertices as an array."
        )


def _lines(kind: str, coordinates: Any, name: str, n_coordinates: int) -> list[NDArray[Any]]:
    """Return each list of positions in a geometry's coordinates as a matrix."""
    try:
        lines = [[coordinates] if kind == "Point" and len(coordinates) else coordinates]
        for _ in range(_DEPTHS.get(kind, 0)):
            lines = [inner for outer in lines for inner in outer]
        matrices = [_matrix(line, n_coordinates) for line in lines if len(line)]
        if all(matrix.ndim == 2 for matrix in matrices):
            return matrices
    except (TypeError, ValueError, IndexError):
        pass
    raise ValueError(
        f"{name} has coordinates that do not form a {kind}. Nest them as GeoJSON does, with "
        "a z in every position or in none."
    )


def _matrix(line: Any, n_coordinates: int) -> NDArray[Any]:
    try:
        return np.asarray(line, dtype=np.float64)[:, :n_coordinates]
    except ValueError:  # positions may differ in the numbers that are left out
        return np.array([position[:n_coordinates] for position in line], dtype=np.float64)


def _mesh_vertices(mesh: Any, name: str) -> NDArray[Any]:
    points = np.asarray(mesh.vertices)
    if points.ndim != 2 and points.shape != (0,):
        raise ValueError(
            f"{name} has vertices that are not rows of coordinates, with shape {points.shape}. "
            "Pass the points as an array, such as hull.points for SciPy's ConvexHull."
        )
    codes = getattr(mesh, "codes", None)
    is_path = isinstance(codes, np.ndarray) and codes.shape == points.shape[:1]
    return points[~np.isin(np.asarray(codes), _UNDRAWN_CODES)] if is_path else points

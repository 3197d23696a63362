"""Polygons, meshes and the like from any library, read as their vertices.

A geometry is a GeoJSON mapping, an object that gives one as `__geo_interface__`, or an object with
`vertices`. No library is imported.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: How many lists lie around a list of positions in the coordinates of each GeoJSON type.
_DEPTHS = {"LineString": 0, "LinearRing": 0, "Polygon": 1}
_DEPTHS |= {"MultiPoint": 0, "MultiLineString": 1, "MultiPolygon": 2}
#: The key under which each GeoJSON collection lists its members.
_MEMBER_KEYS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
#: Matplotlib's codes STOP and CLOSEPOLY, whose vertices are placeholders.
_UNDRAWN_CODES = (0, 79)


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
    if not is_geometry(X):
        return list(X)
    mapping = _mapping(X)
    kind = str(mapping.get("type"))
    if kind in _MEMBER_KEYS:
        return list(mapping.get(_MEMBER_KEYS[kind], ()))
    if kind in _DEPTHS and kind.startswith("Multi"):
        part = kind.removeprefix("Multi")
        return [{"type": part, "coordinates": each} for each in mapping.get("coordinates", ())]
    return None


def vertices(X: Any, name: str, *, drops_height: bool = False) -> NDArray[Any]:
    """Return the vertices of what `holds_geometry`, one a row, in the order in which it has them.

    Messages call it `name`. With `drops_height`, GeoJSON's third coordinate is left out.
    """
    parts = [part for part in _parts(X, name, drops_height) if len(part)]
    if not parts:
        raise ValueError(f"{name} is an empty geometry. Leave it out.")
    if len({part.shape[1] for part in parts}) > 1:
        raise ValueError(f"{name} mixes vertices of different dimensions. Give all a z, or none.")
    return np.concatenate(parts) if len(parts) > 1 else parts[0]


def _mapping(geometry: Any) -> Mapping[str, Any]:
    """Return the GeoJSON of a geometry, which is empty if it has only `vertices`."""
    mapping = getattr(geometry, "__geo_interface__", geometry)
    return mapping if isinstance(mapping, Mapping) else {}


def _parts(X: Any, name: str, drops_height: bool) -> Iterator[NDArray[Any]]:
    if X is None:  # a missing geometry
        return
    if not is_geometry(X):
        if not holds_geometry(X):
            raise ValueError(
                f"{name} mixes geometries with {type(X).__name__}. Pass only geometries."
            )
        for member in X:
            yield from _parts(member, name, drops_height)
        return
    mapping = _mapping(X)
    kind = mapping.get("type")
    if not mapping and hasattr(X, "vertices"):
        yield _mesh_vertices(X, name)
    elif kind == "Feature":
        yield from _parts(mapping.get("geometry"), name, drops_height)
    elif kind in _MEMBER_KEYS:
        for member in mapping.get(_MEMBER_KEYS[kind], ()):
            yield from _parts(member, name, drops_height)
    elif (kind == "Point" or kind in _DEPTHS) and "coordinates" in mapping:
        for line in _lines(kind, mapping["coordinates"], name):
            yield line[:, :2] if drops_height else line
    else:
        raise ValueError(
            f"{name} is not a GeoJSON geometry with coordinates: its type is {kind!r}. "
            "Pass its vertices as an array."
        )


def _lines(kind: str, coordinates: Any, name: str) -> list[NDArray[Any]]:
    """Return each list of positions in a geometry's coordinates as a matrix."""
    try:
        lines = [[coordinates] if kind == "Point" and len(coordinates) else coordinates]
        for _ in range(_DEPTHS.get(kind, 0)):
            lines = [inner for outer in lines for inner in outer]
        matrices = [np.asarray(line, dtype=np.float64) for line in lines if len(line)]
        if all(matrix.ndim == 2 for matrix in matrices):
            return matrices
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"{name} has coordinates that do not form a {kind}. Nest them as GeoJSON does, with "
        "equally many numbers in each position."
    )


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

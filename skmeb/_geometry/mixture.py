"""Collections of several kinds."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skmeb._geometry.arrays import ArrayShapes
from skmeb._geometry.base import Shapes
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats, Indices


@public("skmeb.shapes")
def concatenate(collections: Iterable[Shapes]) -> Shapes:
    """Join collections of any kinds into one, in the order given.

    Parameters
    ----------
    collections : iterable of Shapes
        All of one dimension.

    Returns
    -------
    Shapes
        Of the same class as the collections if they are all of one built-in kind.

    Examples
    --------
    >>> from skmeb.shapes import Balls, Boxes, concatenate
    >>> concatenate([Balls([[0, 0]], 1), Boxes([[3, 0]], [[4, 1]])]).distances([2, 0])
    array([1., 1.])
    """
    collections = _checked(collections)
    # Like kinds are merged, so that an oracle costs one call a kind however they were interleaved.
    kinds: dict[object, list[tuple[Indices, Any]]] = {}
    n = 0
    for collection in collections:
        for rows, part in collection._parts() if len(collection) else []:
            key = type(part) if _is_mergeable(part) else object()
            kinds.setdefault(key, []).append((n + rows, part))
        n += len(collection)
    parts = []
    places = []
    for pieces in kinds.values():
        first, *others = (part for _, part in pieces)
        parts.append(first._join(others) if others else first)
        places.append(np.concatenate([rows for rows, _ in pieces]))
    return _assemble(parts, places, collections[0].shape[1])


@public("skmeb.shapes")
class Mixture(Shapes):
    """What `concatenate` returns for several kinds: ``parts[k]`` fills rows ``places[k]``."""

    def __init__(self, parts: list[Shapes], places: list[Indices], d: int) -> None:
        self.parts = parts
        self.places = places
        self.shape = (sum(map(len, places)), d)

    def support(self, directions: ArrayLike) -> Floats:
        checked = self._directions(directions)
        return self._gather(lambda rows, part: _support(part, checked[rows]), self.shape)

    def project(self, point: ArrayLike) -> Floats:
        point = self._point(point)
        return self._gather(lambda _, part: part.project(point), self.shape)

    def distances(self, point: ArrayLike) -> Floats:
        point = self._point(point)
        return self._gather(lambda _, part: part.distances(point), self.shape[:1])

    def furthest(self, point: ArrayLike) -> Floats:
        point = self._point(point)
        return self._gather(lambda _, part: part.furthest(point), self.shape)

    def furthest_distances(self, point: ArrayLike) -> Floats:
        point = self._point(point)
        return self._gather(lambda _, part: part.furthest_distances(point), self.shape[:1])

    def __repr__(self) -> str:
        return f"Mixture({', '.join(map(repr, self.parts))})"

    def _gather(self, ask: Callable[[Indices, Shapes], Floats], shape: tuple[int, ...]) -> Floats:
        out = np.empty(shape)
        for rows, part in self._parts():
            out[rows] = ask(rows, part)
        return out

    def _parts(self) -> list[tuple[Indices, Shapes]]:
        return list(zip(self.places, self.parts, strict=True))

    def _size(self) -> float:
        return max(part._size() for part in self.parts)

    def _take(self, rows: Indices) -> Shapes:
        parts = []
        places = []
        for own, part in self._parts():
            at = np.minimum(np.searchsorted(own, rows), len(own) - 1)
            found = np.flatnonzero(own[at] == rows)
            if len(found):
                parts.append(part[at[found]])
                places.append(found)
        return _assemble(parts, places, self.shape[1])


def _support(part: Shapes, directions: Floats) -> Floats:
    return part.support(directions) if isinstance(part, ArrayShapes) else part._extremes(directions)


def _assemble(parts: list[Shapes], places: list[Indices], d: int) -> Shapes:
    return parts[0] if len(parts) == 1 else Mixture(parts, places, d)


def _is_mergeable(part: Shapes) -> bool:
    # A user's subclass of a built-in kind may have state that `_join` knows nothing of.
    return hasattr(part, "_join") and type(part).__module__ == "skmeb.shapes"


def _checked(collections: Any) -> list[Shapes]:
    if isinstance(collections, Shapes) or not np.iterable(collections):
        raise ValueError("concatenate takes a list of collections, such as [balls, boxes].")
    collections = list(collections)
    if not collections:
        raise ValueError("concatenate needs at least one collection of shapes.")
    n = 0
    for k, collection in enumerate(collections):
        if not isinstance(collection, Shapes):
            raise ValueError(
                f"concatenate: item {k} is a {type(collection).__name__}, not Shapes. "
                "Wrap an array of points in Points."
            )
        if collection.shape[1] != collections[0].shape[1]:
            raise ValueError(
                f"concatenate: shape {n} (the first of item {k}) has dimension "
                f"{collection.shape[1]}, but those before it have {collections[0].shape[1]}."
            )
        n += len(collection)
    return collections

"""The base class, and what it derives from a support function alone."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skmeb._core.corrals import Corrals
from skmeb._numerics.vectors import distances_to_rows, dots, nonzero, norms, units
from skmeb._utils.persistence import public, read_state, write_state
from skmeb._utils.typing import Floats, Indices

# Wolfe's corral needs d + 1 points. This limit keeps its memory linear in d beyond 64 dimensions.
_MAX_CORRAL = 65
# On a curved shape Wolfe's method never ends exactly.
_MAX_WOLFE_STEPS = 2000
# The corrals of one block of shapes take about this many doubles: 128 MB.
_BLOCK_DOUBLES = 2**24


@public("skmeb.shapes")
class Shapes:
    """A collection of n compact convex shapes in d dimensions.

    A subclass that gives `shape` and `support` can be indexed, projected on and intersected.
    It may override the other methods for speed, and must give `furthest` to be enclosed.

    Attributes
    ----------
    shape : tuple of int
        ``(n, d)``.

    Examples
    --------
    >>> import numpy as np
    >>> from skmeb.shapes import Shapes
    >>> class Diamonds(Shapes):
    ...     def __init__(self, centers):
    ...         self.centers = np.asarray(centers, dtype=float)
    ...         self.shape = self.centers.shape
    ...
    ...     def support(self, directions):
    ...         directions = np.broadcast_to(directions, self.shape)
    ...         axes = np.eye(self.shape[1])[np.abs(directions).argmax(axis=1)]
    ...         return self.centers + np.sign(directions) * axes
    >>> Diamonds([[0, 0], [5, 0]]).distances([2, 0])
    array([1., 2.])
    """

    shape: tuple[int, int]

    def support(self, directions: ArrayLike) -> Floats:
        """Return a point of each shape that lies furthest along a direction.

        Parameters
        ----------
        directions : array-like of shape (d,) or (n, d)
            One direction for all shapes, or one for each. Zero gives any point of the shape.

        Returns
        -------
        ndarray of shape (n, d)
        """
        raise NotImplementedError(f"{type(self).__name__} must define support(directions).")

    def support_values(self, directions: ArrayLike) -> Floats:
        """Return the largest inner product of a point of each shape with a direction.

        Parameters
        ----------
        directions : array-like of shape (d,) or (n, d)

        Returns
        -------
        ndarray of shape (n,)
        """
        directions = self._directions(directions)
        return dots(self._extremes(directions), directions)

    def project(self, point: ArrayLike) -> Floats:
        """Return the point of each shape that is nearest to `point`.

        Without a closed form this is Wolfe's method on the support function, whose result
        is in the shape however early it stops.

        Parameters
        ----------
        point : array-like of shape (d,)

        Returns
        -------
        ndarray of shape (n, d)
        """
        point = self._point(point)
        n, d = self.shape
        block = max(_BLOCK_DOUBLES // (3 * d * min(d + 1, _MAX_CORRAL)), 1)
        if n <= block:
            return _wolfe(self, point)
        return np.vstack([_wolfe(self[at : at + block], point) for at in range(0, n, block)])

    def distances(self, point: ArrayLike) -> Floats:
        """Return the distance from `point` to each shape, which is 0 inside it.

        Parameters
        ----------
        point : array-like of shape (d,)

        Returns
        -------
        ndarray of shape (n,)
        """
        point = self._point(point)
        return distances_to_rows(np.asarray(self.project(point), dtype=float), point)

    def furthest(self, point: ArrayLike) -> Floats:
        """Return a point of each shape that is furthest from `point`.

        Parameters
        ----------
        point : array-like of shape (d,)

        Returns
        -------
        ndarray of shape (n, d)

        Raises
        ------
        ValueError
            If this kind of shape has no tractable furthest point.
        """
        raise ValueError(
            f"{type(self).__name__} has no tractable furthest point: maximising a distance is not "
            "a convex problem, and a support function cannot certify its answer. Define "
            "furthest(point) on the class to enclose these shapes."
        )

    def furthest_distances(self, point: ArrayLike) -> Floats:
        """Return the radius of the smallest ball about `point` that holds each shape.

        Parameters
        ----------
        point : array-like of shape (d,)

        Returns
        -------
        ndarray of shape (n,)
        """
        point = self._point(point)
        return distances_to_rows(np.asarray(self.furthest(point), dtype=float), point)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> "Shapes":
        """Select shapes by slice, integers or mask. One integer gives a collection of one."""
        return self._take(_row_numbers(key, len(self)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n_shapes={self.shape[0]}, n_features={self.shape[1]})"

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        # NumPy would otherwise descend for ever into collections of one.
        raise TypeError(
            f"{type(self).__name__} holds shapes and cannot be converted to an array. "
            "Pass it straight to an estimator; join several with skmeb.shapes.concatenate."
        )

    def __getstate__(self) -> dict[str, Any]:
        return write_state(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(read_state(state, self))

    def _replace(self, **state: Any) -> Self:
        """Return a copy with other attributes, which are trusted."""
        result = object.__new__(type(self))
        result.__dict__.update(self.__dict__, **state)
        return result

    def _take(self, rows: Indices) -> "Shapes":
        """Return the shapes with these non-negative row numbers."""
        return Selection(self, rows)

    def _parts(self) -> list[tuple[Indices, "Shapes"]]:
        """Split into collections of one kind, each with its row numbers."""
        return [(np.arange(len(self)), self)]

    def _size(self) -> float:
        """Return the length to which the oracles' rounding is relative, offset apart."""
        diagonal = np.ones(self.shape)
        return float(norms(self._extremes(diagonal) - self._extremes(-diagonal)).max())

    def _extremes(self, directions: Floats) -> Floats:
        """Call `support` with one unit vector a shape, and check what a subclass returns."""
        points = np.asarray(self.support(units(directions)), dtype=float)
        if points.shape != tuple(self.shape) or not np.isfinite(points).all():
            raise ValueError(
                f"{type(self).__name__}.support must return a finite array of shape {self.shape}: "
                f"one point of each shape, which must be bounded. Got shape {points.shape}."
            )
        return points

    def _point(self, point: ArrayLike) -> Floats:
        point = np.ascontiguousarray(point, dtype=float)
        if point.shape != (self.shape[1],):
            raise ValueError(f"point must have shape ({self.shape[1]},); got {point.shape}.")
        if not np.isfinite(point).all():
            raise ValueError("point must not contain NaN or infinity.")
        return point

    def _directions(self, directions: ArrayLike) -> Floats:
        directions = np.asarray(directions, dtype=float)
        n, d = self.shape
        if directions.shape not in ((n, d), (d,)):
            raise ValueError(
                f"directions must have shape ({d},) or ({n}, {d}); got {directions.shape}."
            )
        if not np.isfinite(directions).all():
            raise ValueError("directions must not contain NaN or infinity.")
        return directions if directions.ndim == 2 else np.broadcast_to(directions, (n, d))


@public("skmeb.shapes")
class Selection(Shapes):
    """Some rows of a collection that cannot index itself. Each call asks all of `parent`."""

    def __init__(self, parent: Shapes, rows: Indices) -> None:
        self.parent = parent
        self.rows = rows
        self.shape = (len(rows), parent.shape[1])
        # A row taken k times has k directions, and so needs k calls.
        order = np.argsort(rows, kind="stable")
        self.turns = np.empty_like(rows)
        self.turns[order] = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])

    def support(self, directions: ArrayLike) -> Floats:
        directions = self._directions(directions)
        points = np.empty(self.shape)
        parent_directions = np.ones(self.parent.shape)
        for turn in range(self.turns.max(initial=-1) + 1):
            now = self.turns == turn
            parent_directions[self.rows[now]] = directions[now]
            points[now] = self.parent._extremes(parent_directions)[self.rows[now]]
        return points

    def project(self, point: ArrayLike) -> Floats:
        if type(self.parent).project is Shapes.project:
            return super().project(point)
        return np.asarray(self.parent.project(self._point(point)))[self.rows]

    def furthest(self, point: ArrayLike) -> Floats:
        return np.asarray(self.parent.furthest(self._point(point)))[self.rows]

    def _take(self, rows: Indices) -> Shapes:
        return Selection(self.parent, self.rows[rows])


def _row_numbers(key: Any, n: int) -> Indices:
    if isinstance(key, tuple):
        whole = [part is ... or (isinstance(part, slice) and part == slice(None)) for part in key]
        if len(key) not in (1, 2) or not all(whole[1:]):
            raise IndexError("Shapes can be indexed by row only.")
        key = key[0]
    if key is ... or isinstance(key, slice):
        return np.arange(*(slice(None) if key is ... else key).indices(n))
    rows = np.atleast_1d(key)
    if rows.dtype == bool and rows.shape == (n,):
        return np.flatnonzero(rows)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
        raise IndexError(f"Index shapes by a slice, by integers or by a mask of length {n}.")
    if rows.size and not -n <= int(rows.min()) <= int(rows.max()) < n:
        raise IndexError(f"A row number is out of range for {n} shapes.")
    return rows.astype(np.intp) % max(n, 1)


def _wolfe(shapes: Shapes, point: Floats) -> Floats:
    """Run Wolfe's minimum-norm-point method on all shapes at once."""
    n, d = shapes.shape
    nearest = shapes._extremes(np.ones((n, d))) - point
    scales = nonzero(norms(nearest))[:, None]
    nearest = np.ascontiguousarray(nearest / scales)
    corrals = Corrals(n, d, min(d + 1, _MAX_CORRAL))
    rows = np.arange(n)
    active = np.ones(n, dtype=bool)
    corrals.advance(rows, nearest.copy(), nearest)
    for _ in range(_MAX_WOLFE_STEPS):
        if not active.any():
            break
        if 2 * active.sum() <= len(active):
            shapes = shapes[active]
            rows = rows[active]
            active = active[active]
        lowest = (shapes._extremes(-nearest[rows]) - point) / scales[rows]
        active[active] = corrals.advance(
            rows[active], np.ascontiguousarray(lowest[active]), nearest
        )
    return point + scales * nearest


def extreme_points(shapes: Shapes, directions: Floats) -> Floats:
    """Return each shape's furthest point along its own direction, checked to be finite."""
    return shapes._extremes(directions)


def rounding_scale(shapes: Shapes) -> float:
    """Return the length to which the rounding of the shapes' oracles is relative."""
    return shapes._size()

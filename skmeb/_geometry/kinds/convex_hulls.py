"""Convex hulls of groups of shapes."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skmeb._geometry.base import Shapes
from skmeb._geometry.checks import refuse
from skmeb._geometry.mixture import concatenate
from skmeb._geometry.ragged import best_members, starts_of, take_groups
from skmeb._numerics.vectors import distances_to_rows, dots, norms, units
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats, Indices


@public("skmeb.shapes")
class ConvexHulls(Shapes):
    """Convex hulls of shapes: a capsule, for instance, is the hull of two balls.

    Parameters
    ----------
    groups : sequence of Shapes
        Shape i is the hull of all the shapes in ``groups[i]``, which may be a mixture.

    Attributes
    ----------
    members : Shapes
        The groups, concatenated.
    starts : ndarray of shape (n + 1,)
        Group i is ``members[starts[i]:starts[i + 1]]``.
    """

    def __init__(self, groups: Iterable[Shapes]) -> None:
        groups = _checked(groups)
        self.members = concatenate(groups)
        self.starts = starts_of([len(group) for group in groups])
        self.shape = (len(groups), self.members.shape[1])

    def support(self, directions: ArrayLike) -> Floats:
        directions = self._per_member(units(self._directions(directions)))
        points = self.members._extremes(directions)
        return points[best_members(self.starts, dots(self._within_group(points), directions))]

    def furthest(self, point: ArrayLike) -> Floats:
        point = self._point(point)
        points = np.asarray(self.members.furthest(point), dtype=float)
        return points[best_members(self.starts, distances_to_rows(points, point))]

    def furthest_distances(self, point: ArrayLike) -> Floats:
        distances = self.members.furthest_distances(self._point(point))
        return np.maximum.reduceat(distances, self.starts[:-1])

    def _per_member(self, rows: Floats) -> Floats:
        return np.repeat(rows, np.diff(self.starts), axis=0)

    def _within_group(self, points: Floats) -> Floats:
        return points - self._per_member(points[self.starts[:-1]])

    def _size(self) -> float:
        corners = self.members._extremes(np.ones(self.members.shape))
        spread = float(norms(self._within_group(corners)).max())
        return max(spread, self.members._size(), super()._size())

    def _take(self, rows: Indices) -> Self:
        members, starts = take_groups(self.starts, rows)
        return self._rebuilt(self.members[members], starts)

    def _join(self, others: Sequence[Self]) -> Self:
        parts = [self, *others]
        counts = np.concatenate([np.diff(part.starts) for part in parts])
        return self._rebuilt(concatenate([part.members for part in parts]), starts_of(counts))

    def _rebuilt(self, members: Shapes, starts: Indices) -> Self:
        shape = (len(starts) - 1, self.shape[1])
        return self._replace(members=members, starts=starts, shape=shape)


def _checked(groups: Any) -> list[Shapes]:
    if isinstance(groups, Shapes) or not np.iterable(groups) or not (groups := list(groups)):
        raise ValueError(
            "ConvexHulls takes a non-empty list of groups. For one hull, pass [shapes]."
        )
    foreign = np.array([not isinstance(group, Shapes) for group in groups])
    refuse(foreign, "ConvexHulls", "is not a group of Shapes; wrap an array of points in Points")
    counts, dimensions = np.array([group.shape for group in groups]).T
    refuse(counts == 0, "ConvexHulls", "is the hull of an empty group")
    refuse(
        dimensions != dimensions[0],
        "ConvexHulls",
        f"is not of dimension {dimensions[0]}, as shape 0 is",
    )
    return groups

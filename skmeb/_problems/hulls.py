"""The distance between the convex hulls of two classes."""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from skmeb._numerics.arrays import dense, sum_by
from skmeb._numerics.capped_simplex import cheapest_vertex, refilled
from skmeb._numerics.norms import norm, rounding, unit
from skmeb._numerics.ranking import TIE
from skmeb._problems.base import OnRows, Problem
from skmeb._rows.base import Picked, Rows
from skmeb._rows.extremes import Extremes, extremes
from skmeb._rows.frame import typical_distance
from skmeb._rows.memory import in_memory
from skmeb._utils.typing import Column, Floats, Indices, Matrix

#: The rows whose median is the origin: few, but enough to ignore some wild ones.
_ORIGIN_ROWS = 7
#: A weight may pass its cap by this share: a sum within `TIE` of 1 is scaled to 1, and rounded.
#: The lower bound pays for it, and holds for all caps up to those. A greater excess is moved to
#: other rows before it proves a bound. This matters near the largest `nu`, where a far row must
#: carry weight.
_CAP_ROUNDING = 2 * TIE
#: The rounding of a pair is looked at column by column only from this share of its distance.
_NEGLIGIBLE = 1e-10


class Pair(NamedTuple):
    """A point of each hull, and the weights that make them; those of a class sum to 1."""

    #: Shape (2, n_features): the positive hull's point, then the negative's, less the origin.
    points: Floats
    support: Indices
    weights: Floats


class _Deepest(NamedTuple):
    """The point of one hull that is deepest along a direction."""

    rows: Indices
    weights: Floats
    depth: float
    #: The depth of the margin's edge.
    edge: float
    #: How much deeper the hull may reach, given the depths of its rows.
    error: float


class HullDistance(Problem):
    """Minimise the distance between a point of each hull.

    Any pair of hull points proves an upper bound, and any direction a lower bound: the
    margin that it leaves between the hulls.

    Attributes
    ----------
    signs : column
        +1 or -1 for each object's class, and 0 for an object in neither.
    origin : ndarray
        A point amid the data. Pairs and heights are measured from it.
    pair : Pair
        The closest pair so far.
    normal : ndarray
        The best unit direction so far, from the negative class to the positive.
    edges : (float, float)
        The heights, along `normal`, of the positive and the negative edge of the margin.
    """

    #: Hulls closer than this fraction of the spread of their closest rows count as touching.
    touching = 1e-13

    def __init__(self, signs: Column, sample: Matrix) -> None:
        super().__init__()
        self.signs = signs
        self.origin, self._typical = _median_and_deviation(sample)
        # Rounding errors are relative to each column's typical deviation, to the size of the terms
        # summed to make the pair, and to the median distance of the latest rows.
        self._extent = self._typical
        self._spread = 0.0
        self._rounding = rounding(len(self.origin))
        self._margin = -math.inf
        self._margin_error = 0.0
        self._pair_error = 0.0
        self.pair = Pair(np.zeros((2, len(self.origin))), self.support, self.dual_coef)
        self.normal = unit(np.zeros_like(self.origin))
        self.edges = (0.0, 0.0)

    @cached_property
    def classes(self) -> tuple[Indices, Indices]:
        """The numbers of the positive objects, and of the negative ones."""
        signs = np.asarray(self.signs)
        return np.flatnonzero(signs > 0), np.flatnonzero(signs < 0)

    @property
    def overlapping(self) -> bool:
        """Whether the hulls have been shown to meet, to rounding."""
        return self.lower == 0 and self.upper <= self.resolution()

    def update_bounds_from_normal(self, normal: Floats) -> Pair:
        """Offer a direction; return the positive hull's lowest point and the other's highest."""
        raise NotImplementedError

    def update_bounds_from_pair(self, pair: Pair, extent: Floats | None = None) -> None:
        """Offer a convex combination of pairs that this problem has returned.

        `extent` is the size, column by column, of the terms that were summed to make it.
        """
        if extent is None:
            extent = np.abs(pair.points).sum(axis=0) + 2 * self._typical
        difference = np.abs(pair.points[0] - pair.points[1])
        errors = rounding(len(pair.support)) * extent
        length, bound = norm(difference), norm(difference + errors)
        if self.lower > 0 and bound > length * (1 + _NEGLIGIBLE):
            # A difference within its rounding is 0 for rows moved by that rounding. Beside a time
            # stamp it may dwarf the margin, so it is charged only its height along the normal.
            is_lost = difference <= errors
            height = float((difference + errors) @ (abs(self.normal) * is_lost))
            if (charged := norm((difference + errors) * ~is_lost) + height) < bound:
                length, bound = norm(difference * ~is_lost), charged
        bound *= 1 + self._rounding
        if bound <= self.upper * (1 + self._rounding):
            self.upper = bound
            self._pair_error = bound - length
            self._extent = extent
            self._keep_support(pair.support, pair.weights)
            self.pair = Pair(pair.points.copy(), self.support, self.dual_coef)

    def resolution(self) -> float:
        if self.lower == 0:
            return self.touching * max(norm(self._extent), self._spread)
        return 4 * (self._margin_error + self._pair_error)

    def _keep_normal(
        self,
        normal: Floats,
        margin: float,
        edges: tuple[float, float],
        extent: Floats,
        error: float = 0.0,
    ) -> None:
        """Offer a margin. `extent` sizes the terms of a height, and `error` is for their mean."""
        error += self._rounding * (float((extent + self._extent) @ np.abs(normal)) + abs(margin))
        if margin - error >= self._margin - self._rounding * abs(margin):
            self._margin = margin - error
            self._margin_error = error
            self.lower = max(self._margin, 0.0)
            self.normal = normal
            self.edges = edges


class RowHulls(OnRows, HullDistance):
    """Hulls of rows, in which a row's weight may not pass its entry of `caps`, if given."""

    def __init__(self, rows: Rows, signs: Column, caps: Floats | None = None) -> None:
        sample = rows.sample(_ORIGIN_ROWS).points
        super().__init__(signs, sample)
        self.is_sparse = not isinstance(sample, np.ndarray)
        self.rows = rows
        self.caps = caps
        self._offered: Picked | None = None

    def is_zero(self) -> bool:
        """Tell whether the hulls meet. `preconditioning` checks that on rescaled columns."""
        return self.overlapping

    def heights(self, normal: Floats) -> tuple[Floats, Pair]:
        """Offer a direction; return every row's height along its unit vector, and the pair."""
        normal = unit(normal)
        heights = self.rows.dot(normal, self.origin)
        positive, negative = self.classes
        low = self._deepest_vertex(positive, -heights[positive])
        high = self._deepest_vertex(negative, heights[negative])
        points = np.array([self._combine(side.rows, side.weights) for side in (low, high)])
        margin, edges = -low.depth - high.depth, (-low.edge, high.edge)
        self._keep_normal(normal, margin, edges, np.abs(points).sum(axis=0), low.error + high.error)
        weights = np.concatenate([low.weights, high.weights])
        return heights, Pair(points, np.concatenate([low.rows, high.rows]), weights)

    def update_bounds_from_normal(self, normal: Floats) -> Pair:
        return self.heights(normal)[1]

    def update_bounds_from_weights(self, weights: Floats) -> Pair:
        """Offer a weight for every row. Each class is scaled to sum to 1, and cut to its caps."""
        points = np.empty((2, len(self.origin)))
        scaled = np.zeros(len(weights))
        for point, members in zip(points, self.classes, strict=True):
            own = np.zeros(len(weights))
            own[members] = self._shares(members, weights[members])
            point[:] = self.rows.combine(own, self.origin)
            scaled += own
        pair = Pair(points, np.arange(len(weights)), scaled)
        if self._within_caps(pair):
            self.update_bounds_from_pair(pair)
        return pair

    def update_bounds_from_rows(self, picked: Picked, weights: Floats) -> Pair:
        """Offer weights, as above, on some rows that come with their signs."""
        if self.lower == 0:
            self._spread = typical_distance(picked.points, self.origin)
        shares = np.zeros(len(weights))
        for own in picked.side > 0, picked.side < 0:
            shares[own] = self._shares(picked.indices[own], np.maximum(weights[own], 0))
        picked, weights = picked.subset(shares > 0), shares[shares > 0]
        rows = in_memory(picked.points)
        positive = picked.side > 0
        by_class = np.array([weights * positive, weights * ~positive])
        points = np.array([rows.combine(own, self.origin) for own in by_class])
        pair = Pair(points, picked.indices, weights)
        if self._within_caps(pair):
            self.update_bounds_from_pair(pair, self._extent_of(picked, pair.weights))
            self._offered = picked
        return pair

    def support_rows(self) -> Matrix:
        """Return the rows of the support, without another pass if they are at hand."""
        if self._offered is not None:
            order = self._offered.indices.argsort()
            if np.array_equal(self._offered.indices[order], self.support):
                return self._offered.points[order]
        return self.rows.take(self.support)

    def _extent_of(self, picked: Picked, weights: Floats) -> Floats:
        """Return Σ weightᵢ·|rowᵢ − origin|, or a bound on it for sparse rows."""
        if isinstance(picked.points, np.ndarray):
            return weights @ np.abs(picked.points - self.origin)
        points = picked.points
        deviations = np.abs(points.data - self.origin[points.indices])
        deviations *= np.repeat(weights, np.diff(points.indptr))
        d = len(self.origin)
        # An implicit zero is |origin| from the origin, and the weights sum to 2.
        zeros = (np.bincount(points.indices, minlength=d) < len(weights)) * 2.0
        return sum_by(points.indices, deviations, d) + zeros * np.abs(self.origin)

    def _shares(self, members: Indices, weights: Floats) -> Floats:
        """Scale one class's weights to sum to 1, and move what passes a cap to other rows.

        An excess cannot pass for rounding: the row that lacks this weight may be far away.
        """
        shares = weights / weights.sum()
        if self.caps is None or (shares <= (caps := self.caps[members]) * (1 + TIE)).all():
            return shares
        # The heaviest rows are filled first, so the support grows only if it must.
        shares = refilled(np.minimum(shares, caps), -shares, caps)
        return shares / shares.sum()

    def _within_caps(self, pair: Pair) -> bool:
        if self.caps is None:
            return True
        return bool((pair.weights <= self.caps[pair.support] * (1 + _CAP_ROUNDING)).all())

    def _combine(self, members: Indices, weights: Floats) -> Floats:
        if len(members) == 1:
            return self.rows.row(members[0]) - self.origin
        all_weights = np.zeros(self.rows.shape[0])
        all_weights[members] = weights
        return self.rows.combine(all_weights, self.origin)

    def _deepest_vertex(self, members: Indices, depths: Floats) -> _Deepest:
        if self.caps is None:
            deepest = depths.argmax(axis=0, keepdims=True)
            depth = float(depths[deepest[0]])
            return _Deepest(members[deepest], np.ones(1), depth, depth, 0.0)
        vertex = cheapest_vertex(-depths, self.caps[members])
        weights = vertex.weights / vertex.weights.sum()
        used = depths[vertex.indices]
        depth = float(weights @ used)
        # The terms may cancel, so the sum's error is relative to Σ weight·|depth|.
        error = (rounding(len(used)) + self._rounding) * float(weights @ np.abs(used))
        # Caps that are larger by a share move that much weight from the last row to the mean.
        # These weights may be short of their caps by `TIE`.
        error += (_CAP_ROUNDING + TIE) * abs(depth - float(used[-1]))
        return _Deepest(members[vertex.indices], weights, depth, -vertex.middle_cost, error)


class PointHulls(RowHulls):
    """The hard margin: the convex hulls of the rows."""

    description = "the hull distance of points"

    def innermost(self, normal: Floats, count: int) -> Picked:
        """Offer a direction; return the `count` rows of each class deepest in the margin."""
        normal = unit(normal)
        summarize = partial(_innermost, normal=normal, origin=self.origin, count=count)
        low, high = self.rows.reduce(summarize, _merge_sides, self.signs)
        edges = (-float(low.values[0]), float(high.values[0]))
        extent = sum(np.abs(dense(side.rows.points[:1])[0] - self.origin) for side in (low, high))
        self._keep_normal(normal, edges[0] - edges[1], edges, np.asarray(extent))
        return low.rows.join(high.rows)


class ReducedHulls(RowHulls):
    """The ν-SVM: hulls in which no row may weigh more than its cap."""

    description = "the distance between reduced hulls"
    touching = 1e-11  # the method of multipliers leaves more rounding than pivots do
    caps: Floats

    def __init__(self, rows: Rows, signs: Column, caps: Floats) -> None:
        super().__init__(rows, signs, caps.copy())
        # At the largest nu a class's caps may sum to just under 1. Its hull is then its mean.
        for members in self.classes:
            self.caps[members] /= min(caps[members].sum(), 1)


def _median_and_deviation(sample: Matrix) -> tuple[Floats, Floats]:
    """Return each column's median, and its median absolute deviation."""
    middle = sample.shape[0] // 2
    if isinstance(sample, np.ndarray):
        median = np.sort(sample, axis=0)[middle]
        return median, np.sort(np.abs(sample - median), axis=0)[middle]
    used, columns = np.unique(sample.indices, return_inverse=True)
    values = np.zeros((sample.shape[0], len(used)))
    values[np.repeat(np.arange(len(values)), np.diff(sample.indptr)), columns] = sample.data
    median, deviation = np.zeros((2, sample.shape[1]))
    median[used], deviation[used] = _median_and_deviation(values)
    return median, deviation


def _innermost(
    block: Rows, signs: Floats, first: int, *, normal: Floats, origin: Floats, count: int
) -> tuple[Extremes, Extremes]:
    heights = block.dot(normal, origin)
    depths = np.empty_like(heights)

    def deepest(sign: int) -> Extremes:
        # The other class gets -inf. Unlike np.where, this has no branch to mispredict.
        np.multiply(np.subtract(signs == sign, 0.5, out=depths), np.inf, out=depths)
        np.minimum(np.negative(heights, out=heights), depths, out=depths)
        return extremes(block, depths, signs, first, count)

    return deepest(1), deepest(-1)  # in this order, since each negates the heights


def _merge_sides(
    one: tuple[Extremes, Extremes], other: tuple[Extremes, Extremes]
) -> tuple[Extremes, Extremes]:
    return one[0].merge(other[0]), one[1].merge(other[1])

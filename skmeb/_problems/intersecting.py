"""The smallest ball that touches every shape, and its soft version."""

import math

import numpy as np

from skmeb._geometry.base import extreme_points, rounding_scale
from skmeb._numerics.capped_simplex import upper_quantile
from skmeb._numerics.vectors import distances_to_rows, dots, norms
from skmeb._problems.on_shapes import OnShapes
from skmeb._utils.typing import EPS, Floats, Indices
from skmeb.shapes import Shapes

# A distance is computed to this many roundings of its size, and 2√d more for its sum.
_ORACLE_ROUNDINGS = 8
# Rounding alone may move a distance, or keep the bounds apart, by this multiple of its error.
_RESOLUTION_FACTOR = 4
# A radius within this multiple of a distance's error is reported as 0.
_ZERO_RADIUS_FACTOR = 3
# If balancing leaves less of a total length of 1, the vectors were parallel and the rest is noise.
_MIN_BALANCED_LENGTH = 1e-8


class Intersecting(OnShapes):
    """Minimise r + Σ wᵢ (dist(z, Ωᵢ) − r)₊ / budget over centres z and radii r ≥ 0.

    The dual maximises Σ min over v in Ωᵢ of yᵢ·v, subject to Σ yᵢ = 0, Σ ‖yᵢ‖ ≤ 1 and
    ‖yᵢ‖ ≤ wᵢ / budget. At the optimum yᵢ points from the centre towards shape i.

    Parameters
    ----------
    shapes : Shapes
    weights : ndarray of shape (n,) or None
        Non-negative and not all zero. A shape of weight 0 is ignored; None means all ones.
    budget : float
        1 / C. At 0 the ball must touch every shape.

    Attributes
    ----------
    center : ndarray of shape (d,)
    radius : float
        The best ball so far. The radius is the smallest that is optimal for that centre.
    distances : ndarray of shape (n,)
        From `center` to `witnesses`.
    total_weight : float
    shape_size : float
        The length to which the rounding of the shapes' oracles is relative.
    """

    description = "the intersecting ball of shapes"

    def __init__(self, shapes: Shapes, weights: Floats | None = None, budget: float = 0.0) -> None:
        super().__init__()
        if len(shapes) == 0:
            raise ValueError("There are no shapes to intersect: pass at least one.")
        self._take_shapes(shapes)
        self.weights = weights
        self.budget = float(budget)
        self.total_weight = float(len(shapes) if weights is None else weights.sum())
        self.center: Floats = np.zeros(shapes.shape[1])
        self.radius = math.inf
        self.distances: Floats = np.empty(0)
        self._witnesses: Floats | None = None
        self.shape_size = rounding_scale(shapes)
        # Beyond the total weight, a larger budget only shrinks the objective.
        self._shrink = self.total_weight / max(self.budget, self.total_weight)
        self._resolution = 0.0
        self._last_taken: tuple[Indices, Shapes] | None = None

    @property
    def witnesses(self) -> Floats:
        """A point of each shape, of shape (n, d). Those of the hard problem are in the ball."""
        if self._witnesses is None:
            self._witnesses = np.asarray(self.shapes.project(self.center), dtype=float)
        return self._witnesses

    def resolution(self) -> float:
        """Return the width of bracket that rounding alone can cause."""
        return self._resolution

    def distance_error(self, distance: float) -> float:
        """Return how far rounding may move a distance of about this size from the centre."""
        return _RESOLUTION_FACTOR * self._rounding(self.center, distance)

    def caps(self, indices: Indices) -> Floats:
        """Return the limit on ‖yᵢ‖ for these shapes. It is never above 1."""
        weights = np.ones(len(indices)) if self.weights is None else self.weights[indices]
        if self.budget == 0:
            return (weights > 0).astype(float)
        return np.minimum(weights, self.budget) / self.budget

    def update_bounds_from_center(self, center: Floats, witnesses: Floats | None = None) -> Floats:
        """Offer a centre, and return its distance to each shape.

        `witnesses`, one point of each shape, are trusted and spare the projection; the distances
        are then to them. The result may be the attribute `distances`, so do not write to it.
        """
        center = np.array(center, dtype=float)
        if not np.isfinite(center).all():
            return np.full(len(self.shapes), np.inf)
        if witnesses is None:
            distances = np.asarray(self.shapes.distances(center), dtype=float)
        else:
            distances = distances_to_rows(witnesses, center)
        radius, objective = self._best_radius(distances)
        # Distances that are all too short by some length cost at most that length in radius.
        rounding = self._rounding(center, objective / self._shrink)
        upper = objective + self._shrink * rounding
        if upper < self.upper:
            self.upper = upper
            self.center = center
            self.distances = distances
            self.radius = radius if radius > _ZERO_RADIUS_FACTOR * rounding else 0.0
            self._resolution = _RESOLUTION_FACTOR * self._shrink * rounding
            self._witnesses = None if witnesses is None else witnesses.copy()
        return distances

    def update_bounds_from_dual(self, indices: Indices, vectors: Floats) -> float:
        """Offer yᵢ for some distinct shapes, and return the lower bound that they prove.

        The vectors point from the centre towards their shapes. They may have any common scale
        and need not sum to zero: both are repaired here.
        """
        indices = np.asarray(indices, dtype=np.intp)
        used = np.flatnonzero((norms(vectors) > 0) & (self.caps(indices) > 0))
        if len(used) < 2 or not np.isfinite(vectors).all():
            return 0.0
        used = used[np.argsort(indices[used])]
        indices = indices[used]
        vectors = _balanced(vectors[used])
        lengths = norms(vectors)
        excess = max(lengths.sum(), (lengths / self.caps(indices)).max())
        if not lengths.sum() > _MIN_BALANCED_LENGTH:
            return 0.0
        vectors = vectors / excess
        lengths = lengths / excess
        lowest = extreme_points(self._take(indices), -vectors)
        # Since the vectors sum to zero any origin will do, and a near one keeps the digits.
        origin = self.center if self.upper < math.inf else lowest[0]
        lowest = lowest - origin
        mass = float(lengths.sum())
        rounding = mass * self._rounding(origin, float(lengths @ norms(lowest)) / mass)
        lower = float(dots(vectors, lowest).sum()) - rounding
        if lower > self.lower:
            self.lower = lower
            self.support = indices
            self.dual_coef = lengths
        return max(lower, 0.0)

    def _rounding(self, center: Floats, distance: float) -> float:
        """Return the error in a distance of about this size, measured from `center`."""
        roundings = _ORACLE_ROUNDINGS + 2 * math.sqrt(len(center))
        size = distance + self.shape_size
        return self.center_error(center, size) / 2 + EPS * roundings * size

    def _take(self, indices: Indices) -> Shapes:
        """Return these shapes. Solvers tend to ask for the same ones again."""
        if len(indices) == len(self.shapes):
            return self.shapes
        if self._last_taken is None or not np.array_equal(self._last_taken[0], indices):
            self._last_taken = indices, self.shapes[indices]
        return self._last_taken[1]

    def _best_radius(self, distances: Floats) -> tuple[float, float]:
        """Return the least radius that leaves at most `budget` outside, and its objective."""
        if self.budget == 0:
            counted = distances if self.weights is None else distances[self.weights > 0]
            radius = float(counted.max())
            return radius, radius
        radius = max(upper_quantile(distances, self.weights, self.budget), 0.0)
        beyond = np.maximum(distances - radius, 0)
        penalty = beyond.sum() if self.weights is None else (self.weights * beyond).sum()
        return radius, radius + float(penalty) / self.budget


def _balanced(vectors: Floats) -> Floats:
    """Scale to a total length of 1, then subtract ‖yᵢ‖ Σ yⱼ from each yᵢ, so that the sum is 0."""
    lengths = norms(vectors)
    shares = (lengths / lengths.sum())[:, None]
    vectors = vectors / lengths.sum()
    for _ in range(2):  # the second sweep removes the rounding of the first
        vectors -= shares * vectors.sum(axis=0)
    return vectors

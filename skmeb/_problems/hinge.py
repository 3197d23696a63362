"""The plane of least total hinge loss, which is fitted when the hulls of shapes overlap."""

from typing import NamedTuple

import numpy as np

from skmeb._numerics.norms import unit
from skmeb._problems.on_shapes import OnShapes, diagonal_points
from skmeb._problems.shape_hulls import ShapeHulls
from skmeb._utils.typing import Floats

#: A dual point counts as balanced if, in each column, its residual is this share of its terms.
_BALANCED = 1e-9
#: The relative rounding of a total loss.
_LOSS_ROUNDING = 1e-12


class Plane(NamedTuple):
    """The decision function ``coef @ (x - origin) + level``."""

    coef: Floats
    level: float


class Cut(NamedTuple):
    """The loss of a plane, and the bound ``n_inside + gradient @ (coef, level)`` on any loss."""

    loss: float
    n_inside: int
    gradient: Floats


class ShapeHinge(OnShapes):
    """Minimise Σ (1 − yᵢ f(xᵢ))₊ over planes f, where xᵢ is the worst point of shape i.

    Any plane proves an upper bound. For any 0 ≤ u ≤ 1 and any points xᵢ of the shapes, the loss
    of f is at least Σ uᵢ − Σ uᵢyᵢ f(xᵢ). If u is balanced, that is Σ uᵢyᵢ (xᵢ, 1) = 0, the second
    sum is 0 for every f, and Σ uᵢ is a lower bound. Rounding leaves a residual, so the bound is
    exact for points that are moved by at most `_BALANCED` of their columns' sizes.

    Attributes
    ----------
    origin : ndarray
        A point amid the data.
    plane : Plane
        The best so far.
    sizes : ndarray
        The typical distance of the shapes' points from the origin, in each column.
    """

    description = "the least hinge loss of shapes"
    exact_tol = 1e-4

    def __init__(self, hulls: ShapeHulls) -> None:
        super().__init__()
        self._take_shapes(hulls.shapes)
        self.origin = hulls.origin
        self.plane = Plane(np.zeros_like(self.origin), 0.0)
        self._sides = hulls.sides
        self._signs = np.repeat([1.0, -1.0], [len(side) for side in hulls.sides])
        offsets = abs(np.vstack([diagonal_points(side) for side in hulls.sides]) - self.origin)
        # The geometric mean of the offsets that are not 0, which a few wild ones hardly move.
        logs = np.log(offsets + (offsets == 0)).sum(axis=0)
        self.sizes = np.exp(logs / np.maximum(np.count_nonzero(offsets, axis=0), 1))
        self._dual_value = 0.0
        self._residual = np.zeros(len(self.origin) + 1)

    def resolution(self) -> float:
        return _LOSS_ROUNDING * self.lower

    def update_bounds_from_plane(self, plane: Plane) -> Cut:
        """Offer a plane; return the cut from the shapes that it leaves inside the margin."""
        positive, negative = self._sides
        normal = unit(plane.coef)
        points = np.vstack([positive.support(-normal), negative.support(normal)]) - self.origin
        shortfalls = np.maximum(1 - self._signs * (points @ plane.coef + plane.level), 0)
        slopes = -self._signs * (shortfalls > 0)
        loss = float(shortfalls.sum())
        if loss < self.upper:
            self.plane = plane
            self.upper = loss
            self.lower = self._bound(self._dual_value, self._residual)
        return Cut(loss, int(np.count_nonzero(slopes)), np.append(slopes @ points, slopes.sum()))

    def update_bounds_from_cuts(self, cuts: list[Cut], weights: Floats) -> None:
        """Offer weights, with a sum of at most 1, on cuts that this problem has returned."""
        weights = np.maximum(weights, 0)
        weights /= max(weights.sum(), 1)
        value = float(weights @ [cut.n_inside for cut in cuts])
        residual = weights @ np.array([cut.gradient for cut in cuts])
        bound = self._bound(value, residual)
        is_balanced = (abs(residual) <= _BALANCED * value * np.append(self.sizes, 1)).all()
        if bound > self.lower and is_balanced:
            self.lower = bound
            self._dual_value = value
            self._residual = residual

    def _bound(self, value: float, residual: Floats) -> float:
        """Return Σ u, less what the residual is worth to the best plane."""
        worth = abs(float(residual[:-1] @ self.plane.coef + residual[-1] * self.plane.level))
        # With large coefficients, the loss itself is rounded by more than a sum of its terms is.
        return min(max(value - worth, 0.0) * (1 - _LOSS_ROUNDING), self.upper)

"""Balls that may leave rows outside, at a price: Soft-SIB and SVDD of points."""

from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from skmeb._numerics.arrays import sum_by
from skmeb._numerics.capped_simplex import cheapest_weights
from skmeb._numerics.norms import norm, rounding
from skmeb._numerics.ranking import count_within, order_of
from skmeb._problems.base import OnRows
from skmeb._problems.mixture import Atom, Mixture
from skmeb._problems.tails import Tail, scan_tail, tail_of
from skmeb._rows.base import Rows
from skmeb._utils.typing import Column, Floats, Indices, Matrix

#: The rows of a glimpse, which cost nothing beside a fit.
_GLIMPSE_ROWS = 16
#: A dual weight within this share of its cap is at it, to the exact solver's tolerance.
_AT_CAP = 1e-9
#: The square of a larger radius overflows.
_MAX_RADIUS = 1e154


class DualSums(NamedTuple):
    """What a bound needs of dual vectors yᵢ with weights λᵢ, seen from any one point z."""

    value: float  # Σ yᵢ·(xᵢ − z)
    distance: float  # Σ λᵢ‖xᵢ − z‖
    imbalance: float  # ‖Σ yᵢ‖
    norm_ratio: float  # the largest ‖yᵢ‖ / λᵢ, and at least 1


class PricedBall(OnRows):
    """Minimise rᵖ + Σ wᵢ (‖xᵢ − z‖ᵖ − rᵖ)₊ / budget over the centre z and r ≥ 0.

    In the dual, the rows share a total of 1 and each takes at most its cap, wᵢ / budget.
    A budget of 0 forbids outliers. One above the total weight only scales the objective.

    Attributes
    ----------
    rows : Rows
    weights : column or None
        None stands for weights of 1. A row of weight 0 is absent.
    mass : float
        The weight that may lie outside: the budget, or the total weight if that is less.
    factor : float
        The objective is this times the one whose budget is `mass`.
    center, radius
        The best ball so far.
    """

    power: ClassVar[int]

    def __init__(self, rows: Rows, weights: Column, budget: float) -> None:
        super().__init__()
        self.rows = rows
        self.weights = weights
        self.budget = budget
        self.total_weight = float(rows.shape[0] if weights is None else weights.sum())
        self.mass = min(budget, self.total_weight)
        self.factor = self.total_weight / budget if budget > self.total_weight else 1.0
        self.center = np.zeros(rows.shape[1])
        self.radius = 0.0
        self._rounding = self.power * rounding(rows.shape[1]) + rounding(rows.shape[0])

    @property
    def n_outliers(self) -> float:
        """How many rows may lie outside, if they have the mean weight."""
        return self.rows.shape[0] * self.mass / self.total_weight

    def caps_of(self, weights: Floats) -> Floats:
        """Return the dual caps of rows with these weights. A cap of 2 never binds."""
        if self.mass == 0:
            return np.where(weights > 0, 2.0, 0.0)
        return np.minimum(weights, 2 * self.mass) / self.mass

    @cached_property
    def caps(self) -> Floats:
        """The dual cap of every row."""
        weights = np.ones(self.rows.shape[0]) if self.weights is None else self.weights
        return self.caps_of(np.asarray(weights))

    def update_bounds_from_center(self, center: Floats) -> Floats:
        """Offer a centre; return every row's distance from it."""
        distances = self.rows.distances(center)
        weights = None if self.weights is None else np.asarray(self.weights)
        self._keep_center(center, tail_of(distances, weights, 0, self.mass, 1))
        return distances

    def tail(self, center: Floats, spare: int) -> tuple[Tail, float]:
        """Offer a centre; return its outliers and `spare` more rows, and its objective."""
        tail = scan_tail(self.rows, self.weights, center, self.mass, spare)
        return tail, self._keep_center(center, tail)

    def worst_weights(self, distances: Floats) -> Floats:
        """Return the dual point that gives the furthest rows their caps."""
        return cheapest_weights(-distances, self.caps)

    def update_bounds_from_weights(self, weights: Floats, center: Floats) -> Floats:
        """Offer `center` and a dual weight for every row, in two passes.

        Weights above their caps are cut. The bound is tight when the weights are optimal and
        `center` minimises the weighted sum of (powers of) distances. Returns a centre that is
        closer to doing so, with which the caller may try again.
        """
        raise NotImplementedError

    def resolution(self) -> float:
        shift = self.center_error(self.center, self.radius or self.upper ** (1 / self.power))
        if self.power == 2:
            shift *= shift + 2 * (self.lower / self.factor) ** 0.5
        return self.factor * shift + 8 * self._rounding * self.lower

    @property
    def upper_length(self) -> float:
        return float((self.upper / self.factor) ** (1 / self.power))

    @cached_property
    def glimpse(self) -> Matrix:
        """A handful of rows, for tests that every fit must afford."""
        return self.rows.sample(_GLIMPSE_ROWS).points

    def boundary_width(self) -> float:
        """Return how far outside the radius the solver has left rows that belong on the boundary.

        Those are the rows whose dual weight is short of its cap.
        """
        order = order_of(self._outliers.indices)  # a search for sorted rows stays in the cache
        indices, distances, weights = Tail._make(each[order] for each in self._outliers)
        places = np.searchsorted(self.support, indices).clip(max=len(self.support) - 1)
        dual_weights = self.dual_coef[places] * (self.support[places] == indices) / self.factor
        is_free = dual_weights < (1 - _AT_CAP) * self.caps_of(weights)
        return float(distances[is_free].max(initial=self.radius)) - self.radius

    def adopt(self, twin: "PricedBall") -> None:
        """Take the centre and the weights of a problem that has the same solution."""
        self.upper = np.inf
        self.tail(twin.center, 1)
        self.support, self.dual_coef = twin.support, twin.dual_coef

    def _keep_center(self, center: Floats, tail: Tail) -> float:
        outside = count_within(tail.weights, self.mass)
        radius = float(tail.distances[outside]) if outside < len(tail.distances) else 0.0
        if radius > _MAX_RADIUS and self.power == 2:
            raise ValueError("Input X has values so large that squares overflow. Rescale it.")
        objective = radius**self.power
        if outside:
            excess = tail.distances[:outside] ** self.power - objective
            objective += float((tail.weights[:outside] / self.mass * excess).sum())
        bound = self.factor * objective * (1 + self._rounding)
        # Among bounds that differ by rounding, the later centre is the more accurate.
        if bound <= self.upper * (1 + self._rounding):
            self.upper = bound
            self.center = center.copy()
            self.radius = radius
            self._outliers = tail.furthest(outside)
        return objective

    def _keep_dual(self, bound: float, owners: Indices, weights: Floats) -> None:
        bound *= self.factor * (1 - self._rounding)
        if bound >= self.lower * (1 - self._rounding) or not len(self.support):
            self.lower = max(bound, 0.0)
            self._keep_support(owners, self.factor * weights)


class SoftBall(PricedBall):
    """Soft-SIB of points: the price of an outlier is its distance from the ball."""

    description = "Soft-SIB of points"
    power = 1

    def update_bounds_from_weights(self, weights: Floats, center: Floats) -> Floats:
        distances = self.update_bounds_from_center(center)
        weights = np.minimum(weights / weights.sum(), self.caps)
        # Take yᵢ = λᵢ(xᵢ − z) / dᵢ, except that the nearest rows cancel the others' sum. That costs
        # at most 2λᵢdᵢ each, and is the optimal choice if the centre is on a row.
        nearest = distances[weights > 0].min()
        near = (distances <= nearest) & (weights > 0)
        scale = float(weights @ distances) or 1.0
        irls_weights = np.divide(
            weights, distances / scale, out=np.zeros_like(weights), where=~near & (weights > 0)
        )
        vector_sum = self.rows.combine(irls_weights, center) / scale
        value = float(weights @ distances)
        near_weight = float(weights[near].sum())
        owners = np.arange(len(weights))
        imbalance = max(norm(vector_sum) - near_weight, 0)
        self.update_bounds_from_dual_vectors(
            DualSums(value - 2 * near_weight * nearest, value, imbalance, 1.0), owners, weights
        )
        if nearest == 0:  # Weiszfeld's step, shortened by the weight that lies on the centre
            kept = max(1 - near_weight / norm(vector_sum), 0) if vector_sum.any() else 0
            return center + kept * scale / (irls_weights.sum() or 1) * vector_sum
        # Now take the same formula for all rows. Few are near, so this is far less than a pass.
        near_irls_weights = np.where(near, weights * (scale / nearest), 0.0)
        vector_sum += self.rows.combine(near_irls_weights, center) / scale
        self.update_bounds_from_dual_vectors(
            DualSums(value, value, norm(vector_sum), 1.0), owners, weights
        )
        return (
            center + scale / (irls_weights.sum() + near_irls_weights.sum()) * vector_sum
        )  # Weiszfeld's step

    def update_bounds_from_dual_vectors(
        self, sums: DualSums, owners: Indices, weights: Floats
    ) -> None:
        """Offer dual vectors, with weights that are within their caps."""
        # Sharing the imbalance out in proportion to the weights restores Σ yᵢ = 0.
        total = float(weights.sum())
        correction = sums.imbalance / total
        value = (
            sums.value - (correction + 2 * self._rounding) * sums.distance
        )  # the terms may cancel
        bound = value / (sums.norm_ratio + correction) / max(total, 1)
        self._keep_dual(bound, owners, weights)


class SquaredBall(PricedBall):
    """SVDD with the linear kernel: the price of an outlier is the excess of its square."""

    description = "SVDD with the linear kernel"
    power = 2

    def update_bounds_from_weights(self, weights: Floats, center: Floats) -> Floats:
        distances = self.update_bounds_from_center(center)
        weights = np.minimum(weights / weights.sum(), self.caps)
        first_moment = self.rows.combine(weights, center)
        self.update_bounds_from_moments(
            float(weights @ distances**2), first_moment, np.arange(len(weights)), weights
        )
        return center + first_moment / weights.sum()

    def first_point(self) -> Floats:
        """Return the first row."""
        return self.rows.row(0)

    def furthest_atom(self, center: Floats) -> Atom:
        """Offer a centre; return the weights within the caps whose rows are furthest on average."""
        distances = self.update_bounds_from_center(center)
        weights = self.worst_weights(distances)
        first_moment = self.rows.combine(weights, center)
        support = np.flatnonzero(weights)
        variance = max(
            float(weights[support] @ distances[support] ** 2) - norm(first_moment) ** 2, 0
        )
        return Atom((center + first_moment)[None], support, weights[support], variance**0.5)

    def update_bounds_from_mixture(self, mixture: Mixture) -> None:
        """Offer weights on atoms that `furthest_atom` has returned."""
        weights = sum_by(mixture.owners(), mixture.weights(), self.rows.shape[0])
        self.update_bounds_from_weights(weights, mixture.mean())

    def update_bounds_from_moments(
        self, second_moment: float, first_moment: Floats, owners: Indices, weights: Floats
    ) -> None:
        """Offer weights within their caps, with Σ aᵢ‖xᵢ − z‖² and Σ aᵢ(xᵢ − z) for some z."""
        total = float(weights.sum())
        shift = norm(first_moment) ** 2 / total
        variance = second_moment - shift * (1 + 4 * self._rounding)
        self._keep_dual(variance / max(total, 1), owners, weights)

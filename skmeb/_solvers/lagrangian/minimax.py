"""Minimise over z the largest mean of ‖xᵢ − z‖ + ρᵢ under capped weights, plus a quadratic.

The dual keeps a vector yᵢ and a weight λᵢ ≥ ‖yᵢ‖ for each row, and is projected on that cone
exactly. So the kink of a distance at zero needs no special care.
"""

from typing import NamedTuple

import numpy as np

from skmeb._core.scan import Scanner
from skmeb._core.shares import project_onto_capped_simplex
from skmeb._numerics.capped_simplex import cheapest_weights
from skmeb._numerics.norms import norm
from skmeb._solvers.lagrangian import multipliers
from skmeb._utils.typing import EPS, Floats


class Quadratic(NamedTuple):
    """The function ½ zᵀ(stiffness·I + matrix) z − pull·z."""

    pull: Floats
    stiffness: float = 0.0
    matrix: Floats | None = None

    def gradient(self, point: Floats) -> Floats:
        """Return the gradient at `point`."""
        gradient = self.stiffness * point - self.pull
        return gradient if self.matrix is None else gradient + self.matrix @ point


class Minimax(NamedTuple):
    """A centre, and each row's dual weight and vector; a vector points towards its row."""

    center: Floats
    weights: Floats
    pulls: Floats


def solve_minimax(
    points: Floats,
    radii: Floats,
    caps: Floats,
    mass: float,
    rest: Quadratic,
    accuracy: float,
    weights: Floats | None = None,
) -> Minimax:
    """Solve for points at about unit distance from the origin, with weights that sum to `mass`.

    `weights` is a guess at the dual. A Newton step costs O(k·d·min(k, d)) for k weighted rows.
    """
    lagrangian = _Cones(points, radii, caps, mass, rest, weights)
    share = multipliers.typical_weight(caps, mass, points.shape[1])
    penalty = share * (30 if weights is None else 300)
    sharp = multipliers.minimise(lagrangian, np.zeros(points.shape[1]), penalty, accuracy, 1e9)
    # A large penalty magnifies rounding. A last gentle round balances the vectors again.
    center, _ = multipliers.run_round(lagrangian, sharp, 30 * share, slack=0)
    # Among near ties it can move the centre for the worse. A linear rest lets the vectors stay.
    is_linear = not rest.stiffness and rest.matrix is None
    if is_linear and norm(center - sharp) > 1e-11:
        rise = lagrangian.worst_mean(center) - lagrangian.worst_mean(sharp)
        if rise - rest.pull @ (center - sharp) > 1e-11:
            center = sharp
    return Minimax(center, lagrangian.weights, lagrangian.pulls())


class _Cones:
    """The Lagrangian. Inside a round, dual quantities are divided by the penalty."""

    def __init__(
        self,
        points: Floats,
        radii: Floats,
        caps: Floats,
        mass: float,
        rest: Quadratic,
        weights: Floats | None,
    ) -> None:
        self._points, self._radii, self._caps, self._mass = points, radii, caps, mass
        self._rest, self._anchors, self._scanner = rest, points, Scanner(points)
        self._center = np.zeros(points.shape[1])
        self._lengths, self._shares, self._slopes = np.empty((3, len(points)))
        self._scanner.distances(self._center, self._lengths)
        order = np.argsort(-(self._lengths + radii))
        if weights is None:
            limits = np.minimum(caps, mass / (points.shape[1] + 1))
            limits = limits if limits.sum() > mass else caps
            weights = cheapest_weights(-(self._lengths + radii), limits, mass)
        self.weights = weights
        self._grips = weights / np.maximum(self._lengths, 1e-150)
        self._level = float((self._lengths + radii)[order[np.count_nonzero(weights) - 1]])

    def pulls(self) -> Floats:
        return self._grips[:, None] * (self._anchors - self._center)

    def worst_mean(self, point: Floats) -> float:
        reach = np.linalg.norm(self._points - point, axis=1) + self._radii
        return float(cheapest_weights(-reach, self._caps, self._mass) @ reach)

    def start_round(self, penalty: float) -> None:
        held = np.flatnonzero(self._grips)
        shifts = (self._grips[held] / penalty)[:, None] * (self._anchors[held] - self._center)
        self._anchors = self._points.copy()
        self._anchors[held] += shifts
        self._scanner = Scanner(self._anchors)
        self._penalty, self._previous = penalty, self.weights
        self._heights, self._room = self.weights / penalty + self._radii, self._caps / penalty

    def gradient(self, point: Floats) -> Floats:
        self._center = point
        self._scanner.distances(point, self._lengths)
        self._level = project_onto_capped_simplex(
            self._heights,
            self._lengths,
            self._room,
            self._mass / self._penalty,
            self._level,
            self._shares,
            self._slopes,
        )
        self.weights = np.minimum(self._penalty * self._shares, self._caps)
        reach = np.maximum(self._lengths, self._shares)
        self._grips = self.weights / np.maximum(reach, 1e-150)
        return self._rest.gradient(point) - self._scanner.combine(self._grips, point)

    def newton_step(self, gradient: Floats) -> Floats:
        taut = np.flatnonzero((self._shares > 0) & (self._lengths > self._shares))
        vectors = np.empty((len(taut) + 1, len(gradient)))
        np.subtract(self._anchors[taut], self._center, out=vectors[:-1])
        squares, free = self._lengths[taut] ** 2, self._slopes[taut]
        factors = np.append((self._penalty * free - self._grips[taut]) / squares, 0.0)
        # The last vector accounts for the radius, which has been minimised out.
        vectors[-1] = (free / self._lengths[taut]) @ vectors[:-1]
        if self._slopes.any():
            factors[-1] = -self._penalty / self._slopes.sum()
        # Adding the gradient's size bounds the step where the function is flat.
        diagonal = self._grips.sum() + self._rest.stiffness + 0.1 * norm(gradient)
        return multipliers.solve_low_rank(diagonal, vectors, factors, -gradient, self._rest.matrix)

    def movement(self) -> float:
        # yᵢ − previous yᵢ = gripᵢ (anchorᵢ − z) − penalty (anchorᵢ − xᵢ); its length follows the
        # weight's except near a kink, so only the rows there need their vectors compared.
        moved = norm(self.weights - self._previous)
        near = np.flatnonzero(self._lengths < 8 * self._shares)
        if len(near):
            anchors = self._anchors[near]
            now = self._grips[near, None] * (anchors - self._center)
            moved += norm((now - self._penalty * (anchors - self._points[near])).ravel())
        return moved

    def noise(self) -> float:
        return EPS * (4 + self._penalty * np.count_nonzero(self._slopes) ** 0.5)

    def unit(self) -> float:
        return 1.0

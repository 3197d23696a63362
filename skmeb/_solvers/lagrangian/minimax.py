"""Minimise over z: a quadratic plus the largest Σ λᵢ‖xᵢ − z‖ over weights 0 ≤ λᵢ ≤ capᵢ.

The weights sum to a given mass. Soft-SIB of points has this form. It is solved by the method of
multipliers. Since λ‖x − z‖ is the maximum of y·(x − z) over ‖y‖ ≤ λ, the dual has a vector yᵢ
beside each weight, and is projected on those cones exactly. So the kink of a distance at zero needs
no special care. A gradient costs O(nd).
"""

import numpy as np

from skmeb._core.scan import Scanner
from skmeb._core.shares import project_onto_capped_simplex
from skmeb._numerics.capped_simplex import cheapest_weights
from skmeb._numerics.norms import norm
from skmeb._numerics.vectors import distances_to_rows
from skmeb._solvers.lagrangian import multipliers
from skmeb._solvers.lagrangian.multipliers import Quadratic, Schedule
from skmeb._solvers.routes import note
from skmeb._utils.typing import EPS, Floats

#: The first and the last penalty, in typical weights.
_PENALTY = 30
#: Beyond this penalty, the rounding of the distances leaves the weights too few digits.
_MAX_PENALTY = 1e9
#: A smaller change of the objective is rounding.
_NEGLIGIBLE = 1e-11
#: The Hessian gains this × ‖gradient‖ × I, which bounds the step where the function is flat.
_DAMPING = 0.1
#: A distance of 0 is replaced by this in a divisor. The quotient's square is still finite.
_TINY_DISTANCE = 1e-150
#: A row counts as near its kink if its distance is under this many times λᵢ / penalty.
_NEAR_KINK = 8


def solve_minimax(
    points: Floats, caps: Floats, mass: float, quadratic: Quadratic, accuracy: float
) -> tuple[Floats, Floats, Floats]:
    """Solve for points at about unit distance from the origin.

    Returns the centre, and each row's dual weight and vector; a vector points towards its row.
    """
    note("multipliers")
    lagrangian = _Cones(points, caps, mass, quadratic)
    penalty = _PENALTY * multipliers.typical_weight(caps, mass, points.shape[1])
    schedule = Schedule(first=penalty, largest=_MAX_PENALTY, final=penalty)
    before, center = multipliers.minimise(lagrangian, np.zeros(points.shape[1]), schedule, accuracy)
    # Among near ties the last round can move the centre for the worse. Without a quadratic, the
    # balance of the dual vectors does not depend on the centre, so either will do.
    if not quadratic.diagonal:
        rise = largest_sum(points, center, caps, mass) - largest_sum(points, before, caps, mass)
        center = before if rise > _NEGLIGIBLE else center
    return center, lagrangian.weights, lagrangian.dual_vectors()


def largest_sum(points: Floats, center: Floats, caps: Floats, mass: float, power: int = 1) -> float:
    """Return the inner maximum at `center`, for this power of the distances."""
    distances = distances_to_rows(points, center)
    return float(cheapest_weights(-distances, caps, mass) @ distances**power)


class _Cones:
    """The `Lagrangian`. Inside a round, dual quantities are divided by the penalty.

    The next dual is the projection of the pairs (sᵢ − z, previous λᵢ / penalty), where
    sᵢ = xᵢ + previous yᵢ / penalty is the shifted point. So yᵢ is a multiple of sᵢ − z, and only
    that multiple is stored. It is λᵢ / ‖sᵢ − z‖, the IRLS weight, or the penalty if that is less.
    """

    def __init__(self, points: Floats, caps: Floats, mass: float, quadratic: Quadratic) -> None:
        self._points = self._shifted = points
        self._caps = caps
        self._mass = mass
        self._quadratic = quadratic
        self._center = np.zeros(points.shape[1])
        self._distances, self._scaled_weights, self._slopes = np.empty((3, len(points)))
        Scanner(points).distances(self._center, self._distances)
        # Start on at least d + 1 rows, as many as a support usually has.
        limits = np.minimum(caps, mass / (points.shape[1] + 1))
        limits = limits if limits.sum() > mass else caps
        self.weights = weights = cheapest_weights(-self._distances, limits, mass)
        self._irls_weights = weights / np.maximum(self._distances, _TINY_DISTANCE)
        # The projection's threshold tends to the radius.
        self._threshold = float(np.sort(self._distances)[-np.count_nonzero(weights)])

    def dual_vectors(self) -> Floats:
        return self._irls_weights[:, None] * (self._shifted - self._center)

    def start_round(self, penalty: float) -> None:
        support = np.flatnonzero(self._irls_weights)
        residuals = self._shifted[support] - self._center
        self._shifted = self._points.copy()
        self._shifted[support] += (self._irls_weights[support] / penalty)[:, None] * residuals
        self._scanner = Scanner(self._shifted)
        self._penalty = penalty
        self._previous = self.weights
        self._values = self.weights / penalty
        self._scaled_caps = self._caps / penalty

    def gradient(self, point: Floats) -> Floats:
        self._center = point
        self._scanner.distances(point, self._distances)
        self._threshold = project_onto_capped_simplex(
            self._values,
            self._distances,
            self._scaled_caps,
            self._mass / self._penalty,
            self._threshold,
            self._scaled_weights,
            self._slopes,
        )
        self.weights = np.minimum(self._penalty * self._scaled_weights, self._caps)
        divisors = np.maximum(self._distances, self._scaled_weights)
        self._irls_weights = self.weights / np.maximum(divisors, _TINY_DISTANCE)
        return self._quadratic.gradient(point) - self._scanner.combine(self._irls_weights, point)

    def newton_step(self, gradient: Floats) -> Floats:
        # A row adds its IRLS weight × I. If ‖yᵢ‖ = λᵢ > 0, the curvature along its residual is
        # penalty × slope instead.
        tight = np.flatnonzero(
            (self._scaled_weights > 0) & (self._distances > self._scaled_weights)
        )
        distances = self._distances[tight]
        slopes = self._slopes[tight]
        vectors = np.empty((len(tight) + 1, len(gradient)))
        np.subtract(self._shifted[tight], self._center, out=vectors[:-1])
        coefs = np.append((self._penalty * slopes - self._irls_weights[tight]) / distances**2, 0.0)
        # The last vector is the Schur complement's term for the radius, which is minimised out.
        vectors[-1] = (slopes / distances) @ vectors[:-1]
        if self._slopes.any():
            coefs[-1] = -self._penalty / self._slopes.sum()
        quadratic = self._quadratic
        diagonal = self._irls_weights.sum() + quadratic.diagonal + _DAMPING * norm(gradient)
        return multipliers.solve_low_rank(diagonal, vectors, coefs, -gradient, quadratic.matrix)

    def dual_change(self) -> float:
        # Previous yᵢ = penalty (sᵢ − xᵢ). The change of yᵢ follows that of λᵢ except near a kink,
        # so only the rows there need their vectors compared.
        change = norm(self.weights - self._previous)
        near = np.flatnonzero(self._distances < _NEAR_KINK * self._scaled_weights)
        if len(near):
            shifted = self._shifted[near]
            vectors = self._irls_weights[near, None] * (shifted - self._center)
            change += norm((vectors - self._penalty * (shifted - self._points[near])).ravel())
        return change

    def gradient_error(self) -> float:
        return EPS * (4 + self._penalty * np.count_nonzero(self._slopes) ** 0.5)

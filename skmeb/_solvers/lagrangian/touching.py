"""Minimise r + Σ capᵢ (dist(z, Ωᵢ) − r)₊: a ball that touches convex sets, or pays for missing.

Term i is the maximum of y·z − hᵢ(y) − λr over ‖y‖ ≤ λ ≤ capᵢ, where hᵢ is the support function.
The method of multipliers subtracts ‖(y, λ) − (yᵢ, λᵢ)‖² / 2σᵢ inside that maximum, for a penalty
σᵢ. That makes the term smooth everywhere, even where z meets Ωᵢ, and a gradient takes one
projection on each set, of z + yᵢ/σᵢ. Lengths are expected to be of order 1.

Unlike in `minimax`, the radius stays a variable. Flat faces leave directions without curvature,
so Newton's step is damped to stay within a trust radius. That radius grows in place of an
extrapolating line search, which takes three times the projections on badly scaled polytopes.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from skmeb._numerics.norms import norm
from skmeb._solvers.lagrangian import multipliers
from skmeb._utils.typing import EPS, Floats

#: A round that needs more steps has too large a penalty.
MAX_NEWTON_STEPS = 25
#: A round ends once ‖gradient‖ × ‖ball‖, a bound on the error, is this share of the dual's change.
_INEXACTNESS = 0.02
#: σᵢ is the penalty times the size of λᵢ: its cap, or this typical weight if that is less.
_TYPICAL_WEIGHT = 0.1
#: The least damping, relative to the Hessian's largest entries: less would be lost to rounding.
_MIN_DAMPING = 1e-14
#: The trust radius shrinks by this factor if the line search keeps less than a share of the step,
#: and grows by it if more than a share of the slope is left after the whole step.
_TRUST_FACTOR = 4
_SHORT_STEP = 0.1
_STEEP_SLOPE = 0.3


class Offsets(Protocol):
    """The offsets of points from their sets, with derivatives: see `skmeb._geometry.model`."""

    @property
    def residuals(self) -> Floats:
        """Each point less its projection."""

    def curvature(self, scales: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the scaled sum of their derivatives across `normals`, in factored form."""


class TouchingBall:
    """The `Lagrangian`, whose point is a ball (z, r), with `dual_vectors` y and `weights` λ.

    The ball starts at the origin with `radius`, and the caps must sum to more than 1. A `radius`
    of None is fixed at 0 instead. The dual vectors point from the sets towards the centre.
    """

    def __init__(
        self,
        linearize: Callable[[Floats], Offsets],
        caps: Floats,
        dual_vectors: Floats,
        radius: float | None,
    ) -> None:
        self._linearize = linearize
        self._caps = caps
        self._is_radius_fixed = radius is None
        self.dual_vectors = dual_vectors
        self.weights = caps if radius is None else np.linalg.norm(dual_vectors, axis=1)
        self._ball = np.append(np.zeros(dual_vectors.shape[1]), radius or 0.0)
        self._trust_radius = 1.0
        # The round's latest Newton step: its start, the step, and the slope at its start.
        self._step: tuple[Floats, Floats, float] | None = None

    @property
    def center(self) -> Floats:
        """The present centre."""
        return self._ball[:-1]

    def queries(self) -> Floats:
        """Return the points whose projections gave the present dual."""
        return self.center + self._shifts

    def advance(self, penalty: float) -> int:
        """Run one round, and return how many Newton steps it took."""
        _, steps = multipliers.run_round(
            self, self._ball, penalty, self._tolerance, MAX_NEWTON_STEPS, extrapolate=False
        )
        self._trust_radius = self._next_trust_radius()
        self._step = None
        self.dual_vectors = self._irls_weights[:, None] * self._offsets.residuals
        return steps

    def start_round(self, penalty: float) -> None:
        self._penalties = penalty * np.minimum(self._caps, _TYPICAL_WEIGHT)
        self._previous_vectors = self.dual_vectors
        self._previous_weights = self.weights
        self._shifts = self.dual_vectors / self._penalties[:, None]

    def gradient(self, point: Floats) -> Floats:
        self._ball = point
        self._offsets = self._linearize(self.queries())
        residuals = self._offsets.residuals
        self._distances = distances = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
        # Project (σ·distance, previous λ − σr) on the triangle 0 ≤ ‖y‖ ≤ λ ≤ cap.
        norms = self._penalties * distances
        weights = self._previous_weights - self._penalties * point[-1]
        weights = np.maximum(weights, (norms + weights) / 2)
        self.weights = np.minimum(np.maximum(weights, 0), self._caps)
        self._dual_norms = np.minimum(norms, self.weights)
        # y is this multiple of the residual. At a distance of 0, take the limit.
        limits = self._penalties * (self.weights > 0)
        self._irls_weights = np.divide(self._dual_norms, distances, limits, where=distances > 0)
        self._gradient = gradient = np.empty(len(point))
        gradient[:-1] = self._irls_weights @ residuals
        gradient[-1] = 0 if self._is_radius_fixed else 1 - self.weights.sum()
        return gradient

    def newton_step(self, gradient: Floats) -> Floats:
        used = self._irls_weights > 0
        normals = self._offsets.residuals / (self._distances + (self._distances == 0))[:, None]
        diagonal, vectors, coefs = self._offsets.curvature(self._irls_weights, normals)
        # The derivative of the projection on the triangle: on the side ‖y‖ = λ, or off it.
        is_slack = self._dual_norms < self.weights
        is_free = used & (self.weights < self._caps)
        coupling = self._penalties * (is_free & ~is_slack) / 2
        coefs[: used.sum()] += (coupling + self._penalties * is_slack)[used]
        # The Hessian's entry for (r, r), and its column for (z, r).
        radial = float(coupling.sum() + self._penalties @ (is_free & is_slack))
        mixed = np.zeros(len(diagonal)) if self._is_radius_fixed else coupling @ normals
        self._trust_radius = self._next_trust_radius()
        largest = float(diagonal.max()) + radial + float(self._penalties.max())
        damping = norm(gradient) / self._trust_radius + _MIN_DAMPING * largest
        # Eliminate z, and solve for r by the Schur complement.
        targets = np.array([-gradient[:-1], mixed])
        direct, per_radius = multipliers.solve_low_rank(diagonal + damping, vectors, coefs, targets)
        schur = max(radial - float(mixed @ per_radius), 0) + damping
        radius_step = (mixed @ direct - gradient[-1]) / schur
        step = np.append(direct + radius_step * per_radius, radius_step)
        self._step = self._ball, step, float(gradient @ step)
        return step

    def dual_change(self) -> float:
        changes = self._irls_weights[:, None] * self._offsets.residuals - self._previous_vectors
        squares = np.einsum("ij,ij->i", changes, changes)
        return float(np.sqrt(squares + (self.weights - self._previous_weights) ** 2).sum())

    def gradient_error(self) -> float:
        return EPS * float(self._irls_weights.sum() + self._penalties.max())

    def _tolerance(self) -> float:
        # Before the first step, and while steps lengthen, a small gradient may only mean that the
        # function is nearly flat for a long way.
        if self._step is None or self._next_trust_radius() > self._trust_radius:
            return 0.0
        return _INEXACTNESS * self.dual_change() / max(1.0, norm(self._ball))

    def _next_trust_radius(self) -> float:
        """Return the trust radius that the outcome of the latest step calls for."""
        if self._step is None:
            return self._trust_radius
        start, step, first_slope = self._step
        moved = norm(self._ball - start)
        if moved < _SHORT_STEP * norm(step):
            return max(self._trust_radius / _TRUST_FACTOR, moved)
        is_steep = self._gradient @ step < _STEEP_SLOPE * first_slope
        if is_steep and np.array_equal(self._ball, start + step):
            return max(self._trust_radius, _TRUST_FACTOR * moved)
        return self._trust_radius

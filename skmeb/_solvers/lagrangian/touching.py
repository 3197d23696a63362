"""The method of multipliers, with semismooth Newton steps, for a ball that touches convex sets.

It minimises r + Σ capᵢ (dist(z, Ωᵢ) − r)₊. Term i is the maximum of y·z − hᵢ(y) − λr over
‖y‖ ≤ λ ≤ capᵢ, where hᵢ is the support function. Subtracting ‖(y, λ) − (yᵢ, λᵢ)‖² / 2σᵢ inside
that maximum makes the term smooth everywhere, even where z meets Ωᵢ, and evaluating it takes one
projection, of z + yᵢ/σᵢ. A round minimises the smooth sum and moves (yᵢ, λᵢ) to the maximisers.
Lengths are expected to be of order 1.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from skmeb._utils.typing import EPS, Floats

MAX_NEWTON_STEPS = 25
_MAX_TRIALS = 20


class Offsets(Protocol):
    """The offsets of points from their sets, with derivatives: see `skmeb._geometry.model`."""

    @property
    def residuals(self) -> Floats:
        """Each point less its projection."""

    def curvature(self, scales: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the scaled sum of their derivatives across `normals`, in factored form."""


class _Trial(NamedTuple):
    """The smooth sum at one ball x = (z, r)."""

    x: Floats
    gradient: Floats
    offsets: Offsets
    distances: Floats
    #: The maximisers' ‖y‖ and λ.
    forces: Floats
    shares: Floats
    #: The maximiser's y is this multiple of the residual.
    stiffness: Floats


class Multipliers:
    """The state of the method: a ball, and the multipliers `pulls` (y) and `shares` (λ).

    The ball starts at the origin with `radius`, and the caps must sum to more than 1. A `radius`
    of None is pinned at 0 instead.
    """

    def __init__(
        self,
        linearize: Callable[[Floats], Offsets],
        caps: Floats,
        pulls: Floats,
        radius: float | None,
    ) -> None:
        self.linearize, self.caps, self.pulls = linearize, caps, pulls
        self.pinned = radius is None
        self.shares = caps if self.pinned else np.linalg.norm(pulls, axis=1)
        self.x = np.append(np.zeros(pulls.shape[1]), radius or 0.0)
        #: The mean distance by which the last round's ball missed its conditions.
        self.violation = np.inf
        self._reach = 1.0
        self._penalties, self._shifts = caps, pulls

    @property
    def center(self) -> Floats:
        """The present centre."""
        return self.x[:-1]

    def queries(self) -> Floats:
        """Return the points whose projections gave the present multipliers."""
        return self.center + self._shifts

    def advance(self, penalty: float) -> int:
        """Run one round, and return how many Newton steps it took."""
        self._penalties = penalty * np.minimum(self.caps, 0.1)
        self._shifts = self.pulls / self._penalties[:, None]
        trial, steps = self._evaluate(self.x), 0
        while steps < MAX_NEWTON_STEPS:
            reach = self._reach
            better = self._search(trial, self._newton_step(trial))
            if better is None:
                break
            trial, steps = better, steps + 1
            # While steps lengthen, a small gradient may only mean a long and shallow valley.
            if self._reach <= reach and self._is_minimised(trial):
                break
        self.violation = self._change(trial) / penalty
        self.x, self.shares = trial.x, trial.shares
        self.pulls = trial.stiffness[:, None] * trial.offsets.residuals
        return steps

    def _evaluate(self, x: Floats) -> _Trial:
        offsets = self.linearize(x[:-1] + self._shifts)
        distances = np.sqrt(np.einsum("ij,ij->i", offsets.residuals, offsets.residuals))
        # Project (force, share) on the triangle 0 <= force <= share <= cap.
        forces, shares = self._penalties * distances, self.shares - self._penalties * x[-1]
        shares = np.minimum(np.maximum(np.maximum(shares, (forces + shares) / 2), 0), self.caps)
        forces = np.minimum(forces, shares)
        stiffness = np.divide(
            forces, distances, self._penalties * (shares > 0), where=distances > 0
        )
        gradient = np.empty(len(x))
        gradient[:-1] = stiffness @ offsets.residuals
        gradient[-1] = 0 if self.pinned else 1 - shares.sum()
        return _Trial(x, gradient, offsets, distances, forces, shares, stiffness)

    def _change(self, trial: _Trial) -> float:
        moves = trial.stiffness[:, None] * trial.offsets.residuals - self.pulls
        squares = np.einsum("ij,ij->i", moves, moves) + (trial.shares - self.shares) ** 2
        return float(np.sqrt(squares).sum())

    def _is_minimised(self, trial: _Trial) -> bool:
        noise = EPS * float(trial.stiffness.sum() + self._penalties.max())
        # A gradient costs more where the ball has had far to go.
        travel = max(1.0, _length(trial.x))
        return _length(trial.gradient) <= max(0.02 * self._change(trial) / travel, noise)

    def _newton_step(self, trial: _Trial) -> Floats:
        distances, used = trial.distances, trial.stiffness > 0
        normals = trial.offsets.residuals / (distances + (distances == 0))[:, None]
        diagonal, factors, coefs = trial.offsets.curvature(trial.stiffness, normals)
        # The derivatives of the projection on the triangle: on its slanted side, or off it.
        slack, free = trial.forces < trial.shares, used & (trial.shares < self.caps)
        coupled = self._penalties * (free & ~slack) / 2
        coefs[: used.sum()] += (coupled + self._penalties * slack)[used]
        radial = float(coupled.sum() + self._penalties @ (free & slack))
        # Damping keeps the step within `_reach` along directions that have no curvature.
        floor = 1e-14 * (float(diagonal.max()) + radial + float(self._penalties.max()))
        damping = _length(trial.gradient) / self._reach + floor
        mixed = np.zeros(len(diagonal)) if self.pinned else coupled @ normals
        sides = np.column_stack([-trial.gradient[:-1], mixed])
        direct, per_radius = _solve(diagonal + damping, factors, coefs, sides).T
        schur = max(radial - float(mixed @ per_radius), 0) + damping
        radius_step = (mixed @ direct - trial.gradient[-1]) / schur
        return np.append(direct + radius_step * per_radius, radius_step)

    def _search(self, start: _Trial, step: Floats) -> _Trial | None:
        """Search along `step` by slopes, which keep their digits long after values lose theirs."""
        slope = float(start.gradient @ step)
        if not slope < 0 or _length(step) <= EPS * _length(start.x):
            return None
        low, high, low_slope, high_slope = 0.0, 1.0, slope, 0.0
        length, best = 1.0, None
        for count in range(_MAX_TRIALS):
            trial = self._evaluate(start.x + length * step)
            now = float(trial.gradient @ step)
            if count == 0 and now < 0.3 * slope:
                self._reach = max(self._reach, 4 * _length(step))
            if now <= -0.1 * slope and (count == 0 or now >= 0.5 * slope):
                best = trial
                break
            if now < 0:
                low, low_slope, best = length, now, trial
            else:
                high, high_slope = length, now
            # The secant rule, kept off the ends, where a kink in the slope would trap it.
            share = min(max(low_slope / (low_slope - high_slope), 0.2), 0.8 if count < 2 else 0.4)
            length = low + (high - low) * share
        if length < 0.1:
            self._reach = max(self._reach / 4, length * _length(step))
        return best


def _length(vector: Floats) -> float:
    return float(np.sqrt(vector @ vector))


def _solve(diagonal: Floats, factors: Floats, coefs: Floats, sides: Floats) -> Floats:
    """Solve with diag(diagonal) + factorsᵀ diag(coefs) factors; by Woodbury if that is smaller."""
    weighted = coefs[:, None] * factors
    try:
        if 2 * len(factors) >= len(diagonal) or len(diagonal) <= 64:
            return np.asarray(
                np.linalg.solve(np.diag(diagonal) + factors.T @ weighted, sides), np.float64
            )
        scaled, plain = (factors / diagonal).T, sides / diagonal[:, None]
        small = np.eye(len(factors)) + weighted @ scaled
        return plain - scaled @ np.linalg.solve(small, weighted @ plain)
    except np.linalg.LinAlgError:  # rounding has swallowed the damping
        return sides / (diagonal + np.abs(coefs).sum())[:, None]

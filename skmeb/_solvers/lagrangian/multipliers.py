"""The method of multipliers with semismooth Newton steps, for min over z of max over a dual set.

A round adds −‖dual − previous dual‖² / (2·penalty) to the inner maximum, which makes the
outer function smooth, and minimises that. Each round's dual has exact zeros and exact caps.
"""

from typing import Protocol

import numpy as np
from scipy import linalg

from skmeb._numerics.norms import norm
from skmeb._utils.typing import Floats

_PENALTY_GROWTH = 6
_MOST_ROUNDS = 40
_MOST_STEPS = 60
_MOST_TRIALS = 40
#: So many rounds that run out of steps mean that rounding has the upper hand.
_MOST_FAILURES = 4


class Lagrangian(Protocol):
    """The smoothed function of one round. All but `gradient` refer to the latest point."""

    def start_round(self, penalty: float) -> None:
        """Make the latest dual the previous one."""

    def gradient(self, point: Floats) -> Floats:
        """Move to `point`, and return the gradient there."""

    def newton_step(self, gradient: Floats) -> Floats:
        """Return the step that the generalised Hessian proposes."""

    def movement(self) -> float:
        """Return how far the dual is from the previous one."""

    def noise(self) -> float:
        """Return the size of the rounding error in the gradient."""

    def unit(self) -> float:
        """Return the size against which the constraints' violation is measured."""


def typical_weight(caps: Floats, mass: float, dimension: int) -> float:
    """Guess the dual weight of a row that matters, which sets the scale of the penalty."""
    return min(float(caps @ caps / caps.sum()), mass / min(len(caps), dimension + 1))


def minimise(
    lagrangian: Lagrangian, point: Floats, penalty: float, accuracy: float, most_penalty: float
) -> Floats:
    """Run rounds until the constraints hold to `accuracy`, or the rounds run out."""
    failures = 0
    for _ in range(_MOST_ROUNDS):
        point, steps = run_round(lagrangian, point, penalty, slack=0.1)
        if lagrangian.movement() <= accuracy * penalty * lagrangian.unit():
            break
        if steps < _MOST_STEPS:
            penalty = min(penalty * (_PENALTY_GROWTH if steps > 2 else 30), most_penalty)
        elif (failures := failures + 1) == _MOST_FAILURES:
            break
    return point


def run_round(
    lagrangian: Lagrangian, point: Floats, penalty: float, slack: float
) -> tuple[Floats, int]:
    """Take Newton steps until the gradient is `slack` times what the dual has moved."""
    lagrangian.start_round(penalty)
    gradient = lagrangian.gradient(point)
    for steps in range(_MOST_STEPS):
        size = norm(gradient)
        if size <= max(lagrangian.noise(), slack * lagrangian.movement() / max(penalty, 1) ** 0.5):
            return point, steps
        point, gradient = _line_search(lagrangian, point, gradient)
        if norm(gradient) >= 0.5 * size and size <= 100 * lagrangian.noise():
            return point, steps
    return point, _MOST_STEPS


def _line_search(lagrangian: Lagrangian, point: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """Search by the slope alone: near the optimum, values differ by less than their rounding."""
    step = lagrangian.newton_step(gradient)
    if not step @ gradient < 0:
        step = -gradient
    start = float(step @ gradient)
    low, low_slope, high, high_slope, length = 0.0, start, np.inf, 0.0, 1.0
    for _ in range(_MOST_TRIALS):
        trial = point + length * step
        gradient = lagrangian.gradient(trial)
        slope = float(step @ gradient)
        if 0.5 * start <= slope <= -0.1 * start or norm(gradient) <= lagrangian.noise():
            break
        if slope < 0:
            low, low_slope = length, slope
        else:
            high, high_slope = length, slope
        if high == np.inf:
            length *= 4
        elif high - low < 1e-3 * high:
            break
        else:
            length = low + (high - low) * min(max(low_slope / (low_slope - high_slope), 0.1), 0.7)
    return trial, gradient


def solve_low_rank(
    diagonal: float, vectors: Floats, factors: Floats, target: Floats, base: Floats | None = None
) -> Floats:
    """Solve (diagonal·I + base + Σ factorᵢ vᵢvᵢᵀ) x = target, in the smaller of two dimensions."""
    count, d = vectors.shape
    if base is None and count < d:  # Woodbury's identity
        small = factors[:, None] * (vectors @ vectors.T)
        small.flat[:: count + 1] += diagonal
        return (target - _solve(small, factors * (vectors @ target)) @ vectors) / diagonal
    matrix = np.zeros((d, d)) if base is None else base.copy()
    for sign in (1, -1):
        # A product of a matrix with its own transpose takes BLAS half the time.
        chosen = sign * factors > 0
        scaled = vectors[chosen] * np.sqrt(sign * factors[chosen])[:, None]
        matrix += sign * (scaled.T @ scaled)
    matrix.flat[:: d + 1] += diagonal
    return _solve(matrix, target)


def _solve(matrix: Floats, target: Floats) -> Floats:
    if not len(target):
        return target
    *_, solution, singular = linalg.lapack.dgesv(matrix, target)
    return linalg.lstsq(matrix, target)[0] if singular else solution

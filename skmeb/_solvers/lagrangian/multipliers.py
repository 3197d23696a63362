"""The method of multipliers with semismooth Newton steps, for min over z of max over a dual set.

A round adds −‖dual − previous dual‖² / (2·penalty) to the inner maximum. That makes the outer
function, the augmented Lagrangian, differentiable with a piecewise smooth gradient. Newton's
method minimises it, and the maximiser there is the next dual. The maximiser is a projection on
the dual set, so it has exact zeros and exact caps, and only rows in between enter the Hessian.

This is Rockafellar's augmented Lagrangian method, and is in none of the package's papers. It
departs from the textbook in two ways, both for rounding: the line search uses slopes and no
values, and `minimise` ends with a round at a lower penalty. A Newton step costs O(k·d·min(k, d))
for k terms of rank one in the Hessian, and one gradient for each trial of the line search.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from skmeb._numerics.norms import norm
from skmeb._solvers.stall import HALF, Measure, Stall
from skmeb._utils.typing import EPS, Floats

#: The least constraint violation that rounding allows, for lengths of order 1.
FULL_ACCURACY = 1e-13
#: Weights that sum to 1 never reach this cap. A cap of 1 could be reached, and be degenerate.
INACTIVE_CAP = 2.0
#: The dual converges faster at a larger penalty, but Newton's method then needs a better start.
PENALTY_GROWTH = 6
#: The most steps of a round whose start was good, after which the penalty grows faster.
_EASY_STEPS = 2
_FAST_GROWTH = 30
#: These limits are several times the usual counts: only rounding makes a solve reach them.
_MAX_ROUNDS = 40
_MAX_STEPS = 60
_MAX_TRIALS = 40
_MAX_UNFINISHED_ROUNDS = 4
#: The rounds at the largest penalty that may fail to halve the violation.
_PATIENCE = 3
#: Rockafellar's criterion: a round ends once ‖gradient‖ ≤ this × ‖change of dual‖ / √penalty.
_INEXACTNESS = 0.1
#: Within this factor of its rounding error, a gradient that a step fails to halve is final.
_NOISE_FACTOR = 100
#: A step is accepted if its slope is between these multiples of the first, which is negative.
_MAX_SLOPE_LEFT = 0.5
_MAX_OVERSHOOT = 0.1
#: Until the slope changes sign, trial steps grow by this factor.
_EXTRAPOLATION = 4
#: The secant rule is kept within this part of its bracket: at a kink it would stay at one end.
_SECANT_LIMITS = (0.1, 0.7)
#: A bracket of this relative width has located a kink of the slope.
_NARROW_BRACKET = 1e-3


class Lagrangian(Protocol):
    """The augmented Lagrangian. The last three methods refer to the latest point evaluated."""

    def start_round(self, penalty: float) -> None:
        """Make the latest dual the previous one."""

    def gradient(self, point: Floats) -> Floats:
        """Find the dual that maximises at `point`, and return the gradient there."""

    def newton_step(self, gradient: Floats) -> Floats:
        """Return the step that the generalised Hessian proposes."""

    def dual_change(self) -> float:
        """Return how far the dual is from the previous one: penalty × constraint violation."""

    def gradient_error(self) -> float:
        """Return the size of the rounding error in the gradient."""


class Quadratic(NamedTuple):
    """The function ½ zᵀ(diagonal·I + matrix) z − linear·z."""

    linear: Floats
    diagonal: float = 0.0
    matrix: Floats | None = None

    def gradient(self, point: Floats) -> Floats:
        """Return the gradient at `point`."""
        gradient = self.diagonal * point - self.linear
        return gradient if self.matrix is None else gradient + self.matrix @ point


class Schedule(NamedTuple):
    """The penalties of `minimise`, and the scale of its constraints."""

    first: float
    largest: float
    #: The largest penalty at which the dual keeps enough digits.
    final: float
    #: The violation is relative to the norm of the point, if that exceeds this. None: absolute.
    least_scale: float | None = None
    #: Whether to minimise exactly at the largest penalty reached, before it is lowered.
    refine_point: bool = False


def typical_weight(caps: Floats, mass: float, dimension: int) -> float:
    """Guess the dual weight of a row of the support, which sets the scale of the penalty."""
    return min(float(caps @ caps / caps.sum()), mass / min(len(caps), dimension + 1))


def minimise(
    lagrangian: Lagrangian, point: Floats, schedule: Schedule, accuracy: float
) -> tuple[Floats, Floats]:
    """Run rounds until the constraints hold to `accuracy`, or the largest penalty gains too little.

    A large penalty resolves near ties in the point, but multiplies the rounding error of the
    dual. So the last round is an exact one at no more than `schedule.final`, and `lagrangian`
    keeps its dual. Returns the point before the penalty was lowered, and the last point.
    """
    next_penalty = schedule.first
    unfinished = 0
    stall = Stall(_PATIENCE)
    for _ in range(_MAX_ROUNDS):
        penalty = next_penalty
        point, steps = run_round(
            lagrangian, point, penalty, partial(_tolerance, lagrangian, penalty)
        )
        scale = 1.0 if schedule.least_scale is None else max(norm(point), schedule.least_scale)
        change = lagrangian.dual_change()
        if change <= accuracy * penalty * scale:
            break
        if penalty == schedule.largest and stall.is_reached(Measure(change, HALF)):
            break
        if steps < _MAX_STEPS:
            growth = PENALTY_GROWTH if steps > _EASY_STEPS else _FAST_GROWTH
            next_penalty = min(penalty * growth, schedule.largest)
        elif (unfinished := unfinished + 1) == _MAX_UNFINISHED_ROUNDS:
            break
    if schedule.refine_point:
        point, _ = run_round(lagrangian, point, penalty)
        if penalty <= schedule.final:
            return point, point
    return point, run_round(lagrangian, point, schedule.final)[0]


def run_round(
    lagrangian: Lagrangian,
    point: Floats,
    penalty: float,
    tolerance: Callable[[], float] = lambda: 0.0,
    max_steps: int = _MAX_STEPS,
    extrapolate: bool = True,
) -> tuple[Floats, int]:
    """Take Newton steps until ‖gradient‖ ≤ `tolerance()` or rounding stops them, and count them.

    `extrapolate` lets the line search go beyond Newton's step.
    """
    lagrangian.start_round(penalty)
    gradient = lagrangian.gradient(point)
    for steps in range(max_steps):
        size = norm(gradient)
        if size <= max(lagrangian.gradient_error(), tolerance()):
            return point, steps
        step = lagrangian.newton_step(gradient)
        if norm(step) <= EPS * norm(point):
            return point, steps
        if not step @ gradient < 0:
            step = -gradient
        point, gradient = _line_search(lagrangian, point, gradient, step, extrapolate)
        if 2 * norm(gradient) >= size and size <= _NOISE_FACTOR * lagrangian.gradient_error():
            return point, steps
    return point, max_steps


def _tolerance(lagrangian: Lagrangian, penalty: float) -> float:
    return _INEXACTNESS * lagrangian.dual_change() / max(penalty, 1) ** 0.5


def _line_search(
    lagrangian: Lagrangian, point: Floats, gradient: Floats, step: Floats, extrapolate: bool
) -> tuple[Floats, Floats]:
    """Search by the slope alone: near the optimum, values differ by less than their rounding."""
    first_slope = float(step @ gradient)
    low, low_slope = 0.0, first_slope
    high, high_slope = np.inf, 0.0
    length = 1.0
    for _ in range(_MAX_TRIALS):
        trial = point + length * step
        gradient = lagrangian.gradient(trial)
        slope = float(step @ gradient)
        is_acceptable = _MAX_SLOPE_LEFT * first_slope <= slope <= -_MAX_OVERSHOOT * first_slope
        if is_acceptable or norm(gradient) <= lagrangian.gradient_error():
            break
        if slope < 0:
            low, low_slope = length, slope
        else:
            high, high_slope = length, slope
        if high == np.inf and extrapolate:
            length *= _EXTRAPOLATION
        elif high == np.inf or high - low < _NARROW_BRACKET * high:
            break
        else:
            secant = low_slope / (low_slope - high_slope)
            length = low + (high - low) * min(max(secant, _SECANT_LIMITS[0]), _SECANT_LIMITS[1])
    return trial, gradient


def solve_low_rank(
    diagonal: float | Floats,
    vectors: Floats,
    coefs: Floats,
    target: Floats,
    base: Floats | None = None,
) -> Floats:
    """Solve (diag(diagonal) + base + Σ coefᵢ vᵢvᵢᵀ) x = target, in the smaller of two dimensions.

    `target` is a vector, or has one right-hand side in each row.
    """
    count, d = vectors.shape
    if base is None and count < d:  # Woodbury's identity
        if isinstance(diagonal, np.ndarray):
            root = np.sqrt(diagonal)
            return solve_low_rank(1.0, vectors / root, coefs, target / root) / root
        small = coefs[:, None] * (vectors @ vectors.T)
        small.flat[:: count + 1] += diagonal
        return (target - _solve(small, coefs * (target @ vectors.T)) @ vectors) / diagonal
    matrix = np.zeros((d, d)) if base is None else base.copy()
    for sign in (1, -1):
        # A product of a matrix with its own transpose takes BLAS half the time.
        chosen = sign * coefs > 0
        scaled = vectors[chosen] * np.sqrt(sign * coefs[chosen])[:, None]
        matrix += sign * (scaled.T @ scaled)
    matrix.flat[:: d + 1] += diagonal
    return _solve(matrix, target)


def _solve(matrix: Floats, target: Floats) -> Floats:
    if not len(matrix):
        return target
    *_, solution, singular = linalg.lapack.dgesv(matrix, target.T)
    return (linalg.lstsq(matrix, target.T)[0] if singular else solution).T

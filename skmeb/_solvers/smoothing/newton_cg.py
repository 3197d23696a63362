"""Inexact Newton-CG on the smoothed objective: Algorithm 2 of the Newton-CG paper.

Problems: the enclosing ball of points or balls, and Soft-SIB of points. The gradient and the
Hessian products leave out rows of weight below μ ε₃ / 10n, so a conjugate gradient step costs two
passes over the few rows near the boundary. Each trial of the line search costs one full pass.
An iteration is one Newton step.

Departures from the paper:

- Those of `objective`, for the start, μ and the stopping rules.
- Line 6 halves the step. Here it moves to the minimum of a fitted parabola, which saves passes.
- CG stops at a step as long as the objective, since the Hessian is nearly singular along collinear
  rows. It also stops after 4d + 20 steps, since rounding may keep (39) out of reach.
- A stage ends after 200 Newton steps, or when the line search fails, for the same reason.
- The weights update the bounds only when a stage ends: they prove little until the gradient is
  small, and cost extra passes.
"""

from collections.abc import Callable

import numpy as np

from skmeb._numerics.norms import norm
from skmeb._solvers.driver import Steps
from skmeb._solvers.smoothing.objective import (
    Derivatives,
    Evaluation,
    Smoothable,
    Stage,
    first_center,
    schedule,
)
from skmeb._utils.checks import check_number
from skmeb._utils.typing import Floats

# The paper's c₁.
_SUFFICIENT_DECREASE = 1e-4
# A backtrack multiplies the step by a factor in this range. The larger is the paper's β.
_BACKTRACK_RANGE = (0.1, 0.5)
# The halvings that take a step below the rounding of its start.
_MAX_BACKTRACKS = 60
# The objective is of order 1 in units of μ, so a smaller decrease is rounding.
_LEAST_DECREASE = 1e-15
_MAX_STEPS_PER_STAGE = 200
# Exact CG needs d steps. With rounding it may need several times that.
_CG_STEPS_PER_FEATURE = 4
_CG_EXTRA_STEPS = 20


def run(
    problem: Smoothable,
    tol: float,
    *,
    truncation: float = 1e-2,
    smoothing: float = 1e-2,
    shrink: float = 0.1,
) -> Steps:
    """Solve a ball or Soft-SIB. `truncation` is the paper's ε₃; 0 is classical Newton-CG."""
    check_number("truncation", truncation, at_least=0, at_most=1)
    smoothings = schedule(smoothing, shrink)
    n, d = problem.rows.shape
    center = first_center(problem)
    yield None
    for mu in smoothings:
        stage = Stage(problem, center, mu, tol)
        at = stage.evaluate(np.zeros(d))
        for _ in range(_MAX_STEPS_PER_STAGE):
            derivatives = Derivatives(stage, at, floor=mu * truncation / (10 * n))  # line 4
            gradient = derivatives.gradient
            if norm(gradient) <= stage.gradient_tol:
                break
            direction = _conjugate_gradients(derivatives.hessian_times, gradient, 1 / mu)
            better = _armijo(stage, at, direction, float(gradient @ direction))
            if better is None:
                break
            at = better
            yield None
        stage.certify(at, tol)
        center = stage.center(at.step)
        if problem.is_solved(tol):
            return


def _conjugate_gradients(
    hessian_times: Callable[[Floats], Floats], gradient: Floats, longest: float
) -> Floats:
    """Solve the Newton system as in (39) and (40), within a length of `longest`."""
    residual_tol = min(0.5, norm(gradient) ** 0.5) * norm(gradient)
    step = np.zeros_like(gradient)
    residual = -gradient
    direction = -gradient
    for _ in range(_CG_STEPS_PER_FEATURE * len(gradient) + _CG_EXTRA_STEPS):
        product = hessian_times(direction)
        squared = float(residual @ residual)
        curvature = float(direction @ product)
        if squared * norm(direction) >= longest * curvature:  # the CG step is too long
            return step + longest / norm(direction) * direction
        step = step + squared / curvature * direction
        residual = residual - squared / curvature * product
        if norm(residual) <= residual_tol:
            break
        direction = residual + float(residual @ residual) / squared * direction
    return step


def _armijo(stage: Stage, at: Evaluation, direction: Floats, slope: float) -> Evaluation | None:
    """Shorten the step until (41) holds. Return None if rounding hides every decrease."""
    length = 1.0
    for _ in range(_MAX_BACKTRACKS):
        trial = stage.evaluate(at.step + length * direction)
        rise = trial.maximum.value - at.maximum.value
        if rise < _SUFFICIENT_DECREASE * length * slope:
            return trial
        # The minimiser of the parabola with this slope at 0 and this rise at `length`.
        factor = -slope * length / (2 * (rise - slope * length))
        length *= min(max(factor, _BACKTRACK_RANGE[0]), _BACKTRACK_RANGE[1])
        if not -slope * length > _LEAST_DECREASE:
            break
    return None

"""Inexact Newton-CG on the smoothed objective: Algorithm 2 of the Newton-CG paper.

The gradient and the Hessian products leave out rows of negligible weight, so a conjugate
gradient step costs two passes over the few rows near the boundary. Each trial of the line
search costs one full pass. An iteration is one Newton step.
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

_SUFFICIENT_DECREASE = 1e-4
_MOST_HALVINGS = 60
_MOST_STEPS_A_STAGE = 200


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
    levels = schedule(smoothing, shrink)
    n, d = problem.rows.shape
    center = first_center(problem)
    yield None
    for level in levels:
        stage = Stage(problem, center, level, tol)
        at = stage.evaluate(np.zeros(d))
        for _ in range(_MOST_STEPS_A_STAGE):
            derivatives = Derivatives(stage, at, floor=level * truncation / (10 * n))
            gradient = derivatives.gradient
            if norm(gradient) <= stage.enough:
                break
            direction = _conjugate_gradients(derivatives.hessian_times, gradient, 1 / level)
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
    """Solve the Newton system to a residual of min(½, √‖g‖)·‖g‖, within a length of `longest`."""
    enough = min(0.5, norm(gradient) ** 0.5) * norm(gradient)
    step, residual, direction = np.zeros_like(gradient), -gradient, -gradient
    for _ in range(4 * len(gradient) + 20):
        product, squared = hessian_times(direction), float(residual @ residual)
        curvature = float(direction @ product)
        if squared * norm(direction) >= longest * curvature:  # flat, as between collinear rows
            return step + longest / norm(direction) * direction
        step = step + squared / curvature * direction
        residual = residual - squared / curvature * product
        if norm(residual) <= enough:
            break
        direction = residual + float(residual @ residual) / squared * direction
    return step


def _armijo(stage: Stage, at: Evaluation, direction: Floats, slope: float) -> Evaluation | None:
    """Shorten the step until the value falls enough; None if rounding hides every decrease."""
    length = 1.0
    for _ in range(_MOST_HALVINGS):
        trial = stage.evaluate(at.step + length * direction)
        rise = trial.softened.value - at.softened.value
        if rise < _SUFFICIENT_DECREASE * length * slope:
            return trial
        # The paper halves. The minimum of a fitted parabola saves passes.
        length *= min(max(-slope * length / (2 * (rise - slope * length)), 0.1), 0.5)
        if not -slope * length > 1e-15:
            break
    return None

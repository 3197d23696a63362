"""L-BFGS on the smoothed objective: Algorithm 1 of the Newton-CG paper.

Problems: the enclosing ball of points or balls, and Soft-SIB of points. An evaluation of the
objective and its gradient costs two passes. SciPy's L-BFGS-B cannot pause, so an iteration here is
one call of it: at most `steps` quasi-Newton steps at one μ.

Departures from the paper:

- Those of `objective`, for the start, μ and the stopping rules.
- Line 3 tests the gradient's norm, but SciPy tests its largest entry. The tolerance is scaled by
  min(3/√d, 1), so the norm is within three times the stage's.
- A stage makes at most 8 calls, each with a new memory, since rounding may keep its tolerance out
  of reach.
"""

import numpy as np
from scipy.optimize import minimize

from skmeb._solvers.driver import Steps
from skmeb._solvers.smoothing.objective import (
    Derivatives,
    Smoothable,
    Stage,
    first_center,
    schedule,
)
from skmeb._utils.checks import check_integer
from skmeb._utils.typing import Floats

_MAX_CALLS_PER_STAGE = 8
# The gradient's norm may be this many times the stage's tolerance when SciPy stops.
_NORM_SLACK = 3
# SciPy's default is 20 trials, which is few where a small μ makes the objective nearly kinked.
_MAX_LINE_SEARCH_TRIALS = 50


def run(
    problem: Smoothable,
    tol: float,
    *,
    memory: int = 20,
    steps: int = 500,
    smoothing: float = 1e-2,
    shrink: float = 0.1,
) -> Steps:
    """Solve a ball or Soft-SIB, keeping `memory` pairs of past steps and gradients."""
    check_integer("memory", memory, at_least=1)
    check_integer("steps", steps, at_least=1)
    smoothings = schedule(smoothing, shrink)
    center = first_center(problem)
    yield None
    for mu in smoothings:
        stage = Stage(problem, center, mu, tol)
        step = np.zeros(len(center))
        options = {
            "maxcor": memory,
            "maxiter": steps,
            "gtol": stage.gradient_tol * min(_NORM_SLACK / len(center) ** 0.5, 1),
            "ftol": 0,
            "maxls": _MAX_LINE_SEARCH_TRIALS,
        }
        for _ in range(_MAX_CALLS_PER_STAGE):
            result = minimize(_objective, step, (stage,), "L-BFGS-B", jac=True, options=options)
            step = result.x
            stage.certify(stage.evaluate(step), tol)
            yield None
            if result.nit < steps:
                break
        center = stage.center(step)


def _objective(step: Floats, stage: Stage) -> tuple[float, Floats]:
    at = stage.evaluate(step)
    return at.maximum.value, Derivatives(stage, at, floor=0).gradient

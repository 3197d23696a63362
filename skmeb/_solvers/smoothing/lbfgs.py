"""L-BFGS on the smoothed objective: Algorithm 1 of the Newton-CG paper, on SciPy's L-BFGS.

An evaluation costs two passes. SciPy cannot pause, so an iteration here is one call of it:
at most `steps` quasi-Newton steps at one μ.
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

_MOST_CALLS_A_STAGE = 8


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
    levels = schedule(smoothing, shrink)
    center = first_center(problem)
    yield None
    for level in levels:
        stage, step = Stage(problem, center, level, tol), np.zeros(len(center))
        # SciPy tests the largest entry of the gradient, and the paper its norm.
        enough = stage.enough * min(3 / len(center) ** 0.5, 1)
        options = {"maxcor": memory, "maxiter": steps, "gtol": enough, "ftol": 0, "maxls": 50}
        for _ in range(_MOST_CALLS_A_STAGE):
            result = minimize(_objective, step, (stage,), "L-BFGS-B", jac=True, options=options)
            step = result.x
            stage.certify(stage.evaluate(step), tol)
            yield None
            if result.nit < steps:
                break
        center = stage.center(step)


def _objective(step: Floats, stage: Stage) -> tuple[float, Floats]:
    at = stage.evaluate(step)
    return at.softened.value, Derivatives(stage, at, floor=0).gradient

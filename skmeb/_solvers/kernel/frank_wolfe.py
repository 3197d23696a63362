"""Frank-Wolfe, with and without away steps, for `KernelSquaredBall` and `KernelHulls`.

Both duals are a `Program`. A step finds the vertex that minimises the product with the gradient,
and moves towards it with an exact line search. On the hard ball this is Algorithm 3.1 of Yıldırım
(2008), and with away steps his Algorithm 4.1. On hulls, without away steps, it is Gilbert's method.
A step costs a kernel column for each row in which its vertex differs from the one before.

Departures from Yıldırım:

- Both solvers stop on the certified gap, not on his δ: the relative excess of the furthest squared
  distance and, in Algorithm 4.1, also the shortfall of the nearest one in the support. With caps,
  rows lie outside the optimal ball, so δ does not go to 0. A row well inside may keep a weight.
- The first point is the vertex for the gradient at a mean of rows, not the midpoint of two far
  rows, which caps may not allow.
- With caps, a vertex is the furthest rows, each at its cap. The away vertex is the worst one of the
  smallest face that holds the point, so no list of vertices is kept.
"""

from dataclasses import replace

import numpy as np

from skmeb._kernels.expansion import Expansion
from skmeb._kernels.program import Program
from skmeb._problems.kernel.base import KernelProblem
from skmeb._solvers.driver import Steps
from skmeb._solvers.kernel.start import gradient_at_mean, warm_point
from skmeb._utils.typing import EPS, Floats

#: Products are recomputed when steps have multiplied their error by this. It is large, because
#: these methods run at loose tolerances.
_STALE = 1024.0
#: A coefficient is at a bound if it is within this share of its cap, or of _LARGE_CAP if less.
_AT_BOUND = 1e-12
_LARGE_CAP = 1e-3


def run(problem: KernelProblem, tol: float) -> Steps:
    """Solve the problem by Frank-Wolfe."""
    return _steps(problem, with_away_steps=False)


def run_away_step(problem: KernelProblem, tol: float) -> Steps:
    """Solve the problem by Frank-Wolfe with away steps."""
    return _steps(problem, with_away_steps=True)


def _steps(problem: KernelProblem, with_away_steps: bool) -> Steps:
    program = problem.program
    weights = problem.start_weights()
    point, toward, away = (Expansion(program.gram, _STALE) for _ in range(3))
    if weights is None:
        point.move_to(program.vertex(gradient_at_mean(program)))
    else:
        point.move_to(warm_point(program, weights, problem.start_point()).coef)
    while True:
        problem.update_bounds(point)
        yield None
        gradient = point.values + program.linear
        best = program.vertex(gradient)
        worst = _worst_in_face(program, point.coef, gradient) if with_away_steps else point.coef
        gain = float((gradient * (point.coef - best)).sum())
        away_gain = float((gradient * (worst - point.coef)).sum())
        if gain <= 0:
            return
        if gain >= away_gain:
            toward.move_to(best)
            point.step_along(toward, point, _line_search(toward, point, gain, 1.0))
        else:
            away.move_to(worst)
            longest = _longest_step(program, point.coef, point.coef - worst)
            point.step_along(point, away, _line_search(point, away, away_gain, longest))
        if with_away_steps:
            point.move_to(program.restore_feasibility(_snapped(program, point.coef), gradient))


def _line_search(head: Expansion, tail: Expansion, gain: float, longest: float) -> float:
    """Minimise curvature × step² / 2 - gain × step, along head - tail, up to `longest`."""
    curvature = float(((head.coef - tail.coef) * (head.values - tail.values)).sum())
    return gain / curvature if curvature * longest > gain else longest


def _worst_in_face(program: Program, coef: Floats, gradient: Floats) -> Floats:
    """Return the vertex of greatest gradient among those that keep rows at their bounds."""
    is_free = (program.low < coef) & (coef < program.high)
    low = np.where(is_free, program.low, coef)
    high = np.where(is_free, program.high, coef)
    face = replace(program, low=low, high=high)
    return face.vertex(-gradient)


def _longest_step(program: Program, coef: Floats, direction: Floats) -> float:
    moving = np.flatnonzero(abs(direction) > EPS * abs(coef))
    bounds = np.where(direction[moving] > 0, program.high[moving], program.low[moving])
    return float(((bounds - coef[moving]) / direction[moving]).min()) if len(moving) else 0.0


def _snapped(program: Program, coef: Floats) -> Floats:
    """Put on their bounds the rows that a step has left a rounding error away."""
    tolerance = _AT_BOUND * np.minimum(program.high - program.low, _LARGE_CAP)
    coef = np.where(coef - program.low <= tolerance, program.low, coef)
    return np.where(program.high - coef <= tolerance, program.high, coef)

"""Frank-Wolfe, with and without away steps, for kernel SVDD and kernel hulls."""

import numpy as np

from skmeb._kernels.expansion import Expansion
from skmeb._kernels.program import Program
from skmeb._problems.kernel.base import KernelProblem
from skmeb._solvers.driver import Steps
from skmeb._solvers.kernel.start import gradient_at_mean, warm_point
from skmeb._utils.typing import EPS, Floats

#: Each step adds rounding. At the tolerances of these methods, much of it can be borne.
_STALE = 1024.0
#: A coefficient within this share of a bound is at it.
_AT_BOUND = 1e-12


def run(problem: KernelProblem, tol: float) -> Steps:
    """Solve `KernelSquaredBall` or `KernelHulls` by Frank-Wolfe with an exact line search.

    On the hard ball this is Algorithm 3.1 of Yıldırım (2008), but for the first point; on hulls
    it is Gilbert's method. With caps, a vertex is the furthest rows, each at its cap. A step
    costs a kernel column for each row in which its vertex differs from the one before.
    """
    return _steps(problem, with_away_steps=False)


def run_away_step(problem: KernelProblem, tol: float) -> Steps:
    """Solve the same problems by Frank-Wolfe with away steps.

    On the hard ball this is Algorithm 4.1 of Yıldırım (2008), but for the first point. With
    caps, the away vertex is the worst one of the smallest face that holds the point, so no list
    of vertices is kept. A step costs as much as in `run`.
    """
    return _steps(problem, with_away_steps=True)


def _steps(problem: KernelProblem, with_away_steps: bool) -> Steps:
    program, weights = problem.program, problem.start_weights()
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
            point.step_along(toward, point, _best_step(toward, point, gain, 1.0))
        else:
            away.move_to(worst)
            longest = _longest_step(program, point.coef, point.coef - worst)
            point.step_along(point, away, _best_step(point, away, away_gain, longest))
        if with_away_steps:
            point.move_to(program.restore_feasibility(_snapped(program, point.coef), gradient))


def _best_step(head: Expansion, tail: Expansion, gain: float, longest: float) -> float:
    curvature = float(((head.coef - tail.coef) * (head.values - tail.values)).sum())
    return gain / curvature if curvature * longest > gain else longest


def _worst_in_face(program: Program, coef: Floats, gradient: Floats) -> Floats:
    """Return the vertex of greatest gradient among those that keep rows at their bounds."""
    is_free = (program.low < coef) & (coef < program.high)
    low, high = np.where(is_free, program.low, coef), np.where(is_free, program.high, coef)
    face = Program(program.gram, program.linear, low, high, program.split, program.totals)
    return face.vertex(-gradient)


def _longest_step(program: Program, coef: Floats, direction: Floats) -> float:
    moving = np.flatnonzero(abs(direction) > EPS * abs(coef))
    bounds = np.where(direction[moving] > 0, program.high[moving], program.low[moving])
    return float(((bounds - coef[moving]) / direction[moving]).min()) if len(moving) else 0.0


def _snapped(program: Program, coef: Floats) -> Floats:
    """Put on their bounds the rows that a step has left a rounding error away."""
    reach = _AT_BOUND * np.minimum(program.high - program.low, 1e-3)
    coef = np.where(coef - program.low <= reach, program.low, coef)
    return np.where(program.high - coef <= reach, program.high, coef)

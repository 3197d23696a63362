"""Hulls or a C-SVM when a few rows are remote: of huge norm, as fill values are under "poly".

The rounding of a remote row's gradient exceeds every other row's KKT violation, so decomposition
would select no other pair. Here the remote coefficients are held fixed while it runs. The optimal
value is convex in each of them, and they are set by coordinate descent, with Brent's root search
on the derivative. This is in no paper. An iteration is one search, of about ten warm solves.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from skmeb._kernels.expansion import Expansion
from skmeb._kernels.program import Program
from skmeb._problems.kernel.hulls import KernelHulls
from skmeb._problems.kernel.soft_margin import KernelSoftMargin
from skmeb._solvers.driver import KEEP_GOING, Steps
from skmeb._solvers.kernel.decomposition import descend
from skmeb._solvers.kernel.optimality import STOP_FLOORS, kkt_violation, noise_floor
from skmeb._solvers.kernel.start import cold_point
from skmeb._utils.typing import EPS, Floats

#: A remote row is left beyond its margin by this angle, so that rounding cannot put it inside.
_CLEARANCE = 1e-10
#: The search accepts up to this many times that angle.
_WINDOW = 30.0
#: Caps on the searches of a fit, the trials of a search and the descents of a trial, so that
#: rounding cannot keep any of them going.
_MAX_SEARCHES = 12
_MAX_TRIALS = 40
_MAX_ROUNDS = 10
#: The step grows by this until the root is bracketed.
_GROWTH = 4.0


def suits(problem: KernelHulls | KernelSoftMargin) -> bool:
    """Tell whether any row is remote."""
    return len(problem.remote) > 0


def run(problem: KernelHulls | KernelSoftMargin, tol: float) -> Steps:
    """Solve the problem, always along the remote row with the steepest slope."""
    search = _Search(problem)
    for _ in range(_MAX_SEARCHES):
        yield KEEP_GOING if problem.gap > tol else None
        slopes = search.slopes()
        worst = int(np.argmax(abs(slopes)))
        if slopes[worst] == 0:
            return
        search.minimise(worst)
    yield None


class _Search:
    """A point that is optimal for the present weights of the remote rows."""

    def __init__(self, problem: KernelHulls | KernelSoftMargin) -> None:
        self.problem = problem
        self.remote = problem.remote
        program = problem.program
        self.signs = np.sign(program.low + program.high)
        self.caps = program.high - program.low
        self.weights = np.zeros(len(self.remote))
        self.point = (
            cold_point(self._fixed_program()) if any(program.totals) else Expansion(program.gram)
        )
        self._solve()

    def slopes(self) -> Floats:
        """Return the derivative along each remote row's direction; 0 where it may stay."""
        point = self.point
        norms = point.gram.norms[self.remote]
        if self.problem.lower == 0 and self.problem.is_zero():
            return np.zeros(len(norms))
        clearance = _CLEARANCE * math.sqrt(abs(point.squared_norm)) + 2 * point.error
        slopes = self.problem.remote_heights(point) / norms - clearance
        may_rise = (slopes < 0) & (self.weights < self.caps[self.remote])
        may_fall = (slopes > _WINDOW * clearance) & (self.weights > 0)
        # Aiming at the middle of the window lets an interpolated step land in it.
        return np.where(may_rise | may_fall, slopes - _WINDOW / 2 * clearance, 0.0)

    def minimise(self, place: int) -> None:
        """Give one remote row its best weight."""
        norm = self.point.gram.norms[self.remote[place]]
        cap = min(self.caps[self.remote[place]], 1.0)

        def slope_at(weight: float) -> float:
            self.weights[place] = weight
            self._solve()
            return float(self.slopes()[place])

        near = float(self.weights[place])
        slope = float(self.slopes()[place])
        step = -slope / norm  # Newton's step with the other coefficients fixed
        for _ in range(_MAX_TRIALS):
            far = min(max(near + step, 0.0), cap)
            product = slope * slope_at(far)
            if product < 0:
                ends = {near: slope, far: float(self.slopes()[place])}
                brentq(
                    lambda weight, ends=ends: ends.get(weight) or slope_at(weight),
                    *ends,
                    xtol=EPS * abs(step),
                    maxiter=_MAX_TRIALS,
                    disp=False,
                )
            if product <= 0 or far in (0.0, cap):
                return
            near = far
            slope = float(self.slopes()[place])
            step = _GROWTH * step

    def _fixed_program(self) -> Program:
        program = self.problem.program
        low, high = program.low.copy(), program.high.copy()
        low[self.remote] = high[self.remote] = self.signs[self.remote] * self.weights
        return replace(program, low=low, high=high)

    def _solve(self) -> None:
        program = self._fixed_program()
        point = self.point
        point.move_to(program.restore_feasibility(point.coef, point.values))
        for _ in range(_MAX_ROUNDS):
            if kkt_violation(program, point) <= STOP_FLOORS * noise_floor(point):
                break
            point.move_to(descend(program, point, noise_floor(point)))
        self.problem.update_bounds(point)

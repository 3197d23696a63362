"""The linear C-SVM by Newton steps on the rows inside the margin.

The squared loss is piecewise quadratic, so Newton's method with an exact line search ends when
those rows stay the same (Keerthi and DeCoste, 2005). The plain hinge goes through the method of
multipliers, each of whose rounds is such a problem: a row's dual is then its multiplier plus a
multiple of its shortfall, clipped to its cost. A step costs a few passes, and either a matrix of
all columns by all columns or conjugate gradients. None of the package's four papers has this.

At a large C the rows inside the margin change a few at a time, and rounding hides their shortfalls.
A solve that stalls or drags is handed on to `interior_point`.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from skmeb._problems.hinge import Plane
from skmeb._problems.soft_margin import SoftMargin
from skmeb._solvers.driver import KEEP_GOING
from skmeb._solvers.soft_margin import systems
from skmeb._solvers.stall import Stall, bounds_of
from skmeb._utils.typing import EPS, Floats

#: The duals are tried once a step gains less than this share of the objective.
_NEAR_SHARE = 1e-3
#: A round of multipliers ends when the squared gradient is this share of the gap.
_ROUND_SHARE = 0.01
#: The factor on the slopes from round to round, and their largest ratio to the costs.
_SHARPENING = 3.0
_MAX_SHARPNESS = 1e6
_MAX_LINE_STEPS = 60
_PATIENCE = 6
#: The steps after which the interior-point method is likely to be quicker.
MAX_MATRIX_STEPS = 100
MAX_GRADIENT_STEPS = 300
#: From this cost × squared length of a row, the margins' rounding shows in the duals.
_BLURRING_HARDNESS = 1e12
#: From this one, the products of a step could overflow.
_MAX_HARDNESS = 1e60

_Steps = Generator[bool | None, None, bool]


class _Loss(NamedTuple):
    """The loss whose derivative, the dual, is clip(multipliers + slopes × shortfall, 0, caps)."""

    multipliers: Floats | float
    slopes: Floats
    caps: Floats | float

    def at(self, margins: Floats) -> tuple[Floats, Floats]:
        """Return each row's dual, and its curvature."""
        free = self.multipliers + self.slopes * (1 - margins)
        duals = np.minimum(np.maximum(free, 0), self.caps)
        return duals, self.slopes * (duals == free)


def suits_matrix(problem: SoftMargin) -> bool:
    """Tell whether a matrix of all columns costs less than conjugate gradients."""
    return systems.suits_matrix(problem.rows) and _is_in_range(problem)


def suits_gradients(problem: SoftMargin) -> bool:
    """Tell whether conjugate gradients are left to try."""
    return problem.upper == np.inf and _is_in_range(problem)


def run_matrix(problem: SoftMargin, tol: float) -> _Steps:
    """Solve, with each step from a factorisation."""
    return _run(problem, tol, systems.by_matrix, MAX_MATRIX_STEPS)


def run_gradients(problem: SoftMargin, tol: float) -> _Steps:
    """Solve, with each step from conjugate gradients."""
    return _run(problem, tol, systems.by_gradients, MAX_GRADIENT_STEPS)


def _is_in_range(problem: SoftMargin) -> bool:
    return _hardness(problem) < _MAX_HARDNESS


def _hardness(problem: SoftMargin) -> float:
    length = float(problem.lengths.max())
    return float(problem.costs.max()) * length * length


def _run(problem: SoftMargin, tol: float, system: systems.System, max_steps: int) -> _Steps:
    """Take Newton steps. Return whether to hand the problem on."""
    costs, signs = problem.costs, problem.signs
    is_squared = problem.power == 2
    loss = _Loss(0.0, 2 * costs, np.inf) if is_squared else _Loss(0.0, costs, costs)
    plane = problem.plane
    if problem.warm_point is not None:
        plane = Plane(problem.warm_point, 0.0)
        shift = Plane(np.zeros_like(plane.coef), 1.0)
        plane = _moved(
            plane, shift, _line_search(loss, plane, shift, problem.margins(plane), signs)
        )
    margins = problem.update_bounds_from_plane(plane)
    yield None
    sharpness = 1.0
    duals, curvatures = loss.at(margins)
    stall = Stall(_PATIENCE)
    is_blurred = _hardness(problem) > _BLURRING_HARDNESS
    for _ in range(max_steps):
        descent = np.append(problem.combined(duals) - plane.coef, signs @ duals)
        entries = system(problem.rows, problem.origin, curvatures)(descent)
        step = Plane(entries[:-1], float(entries[-1]))
        rises = problem.margins(step)
        length = _line_search(loss, plane, step, margins, rises)
        plane = _moved(plane, step, length)
        margins = problem.update_bounds_from_plane(plane)
        earlier_duals, earlier = duals, curvatures
        duals, curvatures = loss.at(margins)
        gain = length * float(descent @ entries) / 2
        is_exact = system is systems.by_matrix and np.array_equal(earlier, curvatures)
        is_exact = is_exact or gain <= EPS * problem.upper
        # The duals' bound loses half the squared gradient, so far from the optimum it is useless.
        if is_exact or gain <= _NEAR_SHARE * problem.upper or not len(problem.support):
            problem.update_bounds_from_duals(duals)
        if is_exact and not problem.is_within(tol) and (is_squared or is_blurred):
            # The step's own prediction of the duals is free of the margins' rounding.
            problem.update_bounds_from_duals(np.maximum(earlier_duals - earlier * rises, 0))
        # A gap ε leaves √ε in the plane, and a matrix soon removes that.
        yield KEEP_GOING if is_squared and system is systems.by_matrix and not is_exact else None
        if not (is_exact or descent @ descent <= _ROUND_SHARE * (problem.upper - problem.lower)):
            continue
        if stall.is_reached(*bounds_of(problem)):
            break
        if not is_squared:
            sharpness = min(_SHARPENING * sharpness, _MAX_SHARPNESS)
            loss = _Loss(duals, sharpness * costs, costs)
            duals, curvatures = loss.at(margins)
    return not problem.is_solved(tol)


def _moved(plane: Plane, step: Plane, length: float) -> Plane:
    return Plane(plane.coef + length * step.coef, plane.level + length * step.level)


def _line_search(loss: _Loss, plane: Plane, step: Plane, margins: Floats, rises: Floats) -> float:
    """Return the length of least objective, by Newton's method within a bracket."""
    along, square = float(plane.coef @ step.coef), float(step.coef @ step.coef)
    squares = rises * rises
    low, high, length = -np.inf, np.inf, 1.0
    for _ in range(_MAX_LINE_STEPS):
        duals, curvatures = loss.at(margins + length * rises)
        slope = along + length * square - float(duals @ rises)
        curvature = square + float(curvatures @ squares)
        change = -slope / curvature if curvature > 0 else -np.sign(slope) * (1 + abs(length))
        if abs(change) <= 1e-3 * abs(length) or slope == 0:
            return length + change
        low, high = (low, length) if slope > 0 else (length, high)
        length = length + change if low < length + change < high else (low + high) / 2
    return length

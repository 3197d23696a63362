"""The smoothed objective and the schedule of μ, which "newton-cg" and "lbfgs" share.

The Newton-CG paper encloses balls (cᵢ, rᵢ) by minimising, for a decreasing sequence of μ,

    f(x; μ) = μ ln Σ exp((√(‖x − cᵢ‖² + μ²) + rᵢ) / μ).

A stage is the minimisation at one μ. The paper's parameters are in its section 5.

Departures from the paper:

- It starts at x = 0 with μ = 1 in the data's units. Here x starts at the mean of the rows, or at a
  warm start, and μ is a fraction of the objective, so that offset and scale change nothing.
- It stops at μ = 1e-6. Here the certified gap stops the solver, so that `tol` has one meaning.
- It ends a stage at ‖∇f‖ ≤ max(1e-5, min(0.1, μ/10)). A gradient g costs the certificate about g²
  and the smoothing about μ, so here 3μ replaces μ/10, and 0.1 √min(tol, 10μ) replaces 1e-5.
- It does not have Soft-SIB. There each hinge becomes a softplus, and the radius is minimised out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skmeb._numerics.ranking import heaviest
from skmeb._problems.enclosing import Enclosing
from skmeb._problems.soft_ball import SoftBall
from skmeb._rows.base import Rows
from skmeb._solvers.smoothing.soft_maximum import SmoothMaximum, log_sum_exp, soft_hinge
from skmeb._utils.checks import check_number
from skmeb._utils.typing import Floats

Smoothable = Enclosing | SoftBall

# A smaller μ is below the rounding of the objective.
_SMALLEST_SMOOTHING = 1e-16
# The terms of a stage's gradient tolerance, which the module's docstring explains.
_LOOSEST_GRADIENT_TOL = 0.1
_GRADIENT_TOL_PER_MU = 3
_FLOOR_PER_ROOT_TOL = 0.1
_FLOOR_TOL_PER_MU = 10
# The rows that truncation keeps are copied if they are at most this share; else masking is cheaper.
_COPY_SHARE = 0.25
# Divides in place of a total curvature of 0, which means that every row is at its cap.
_MIN_CURVATURE = 1e-300
# A weight below this share of the largest changes no sum, and would only lengthen the support.
_NEGLIGIBLE_WEIGHT = 1e-18
# Soft-SIB's certificate takes IRLS steps once μ is within this multiple of `tol`, so that the gap
# could close, and for as long as each step leaves at most this share of the gap. They also go on
# while the gap is above that multiple of `tol`: where far outliers make μ larger than the spread of
# the other rows, the bound stays flat until the steps have carried the centre in among those.
_IRLS_MU_PER_TOL = 100
_IRLS_PROGRESS = 0.99
_MAX_IRLS_STEPS = 40


class Evaluation(NamedTuple):
    """The objective at one step from the anchor, with each row's smoothed distance."""

    step: Floats
    maximum: SmoothMaximum
    distances: Floats


class Derivatives:
    """The gradient and Hessian products, over the rows whose weight is at least `floor`.

    These are (17) and (32), on the set (14) with the weights (38).
    """

    def __init__(self, stage: "Stage", at: Evaluation, floor: float) -> None:
        rows: Rows = stage.problem.rows
        _, weights, curvatures = at.maximum
        distances = at.distances
        if floor > 0:
            kept = np.flatnonzero(weights >= floor)
            if len(kept) <= _COPY_SHARE * len(weights):
                rows = rows.part(kept)
                distances = distances[kept]
                weights = weights[kept]
                curvatures = curvatures[kept]
            else:
                curvatures = np.where(weights >= floor, curvatures, 0)
                weights = np.where(weights >= floor, weights, 0)
            total = weights.sum()
            weights = weights / total
            curvatures = curvatures / total
        self._rows = rows
        self._unit = stage.unit
        self._center = stage.center(at.step)
        self._distances = distances
        self._curvatures = curvatures
        self._irls_weights = weights / distances
        self._hessian_diagonal = float(self._irls_weights.sum())
        self.gradient = -rows.combine(self._irls_weights, self._center) / stage.unit

    def hessian_times(self, vector: Floats) -> Floats:
        """Return the Hessian's product with `vector`, in two passes over the kept rows."""
        slopes = self._rows.dot(vector, self._center) / self._unit / self._distances
        total = max(float(self._curvatures.sum()), _MIN_CURVATURE)
        mean = float(self._curvatures @ slopes) / total
        factors = (
            self._curvatures * (slopes - mean) - self._irls_weights * slopes
        ) / self._distances
        low_rank = self._rows.combine(factors, self._center) / self._unit
        return self._hessian_diagonal * vector + low_rank


class Stage:
    """The objective at one μ, as a function of the step from `anchor`, both in units of μ.

    Distances are updated from the anchor's, so values keep their digits however small μ is.

    Attributes
    ----------
    smoothing : float
        μ as a fraction of the objective.
    gradient_tol : float
        The norm of the gradient at which this stage ends: the paper's ε₂(μ).
    unit : float
        μ in the data's units.
    """

    def __init__(self, problem: Smoothable, anchor: Floats, smoothing: float, tol: float) -> None:
        self.problem = problem
        self.anchor = anchor
        self.smoothing = smoothing
        distances = problem.update_bounds_from_center(anchor)
        factor = problem.factor if isinstance(problem, SoftBall) else 1.0
        self.unit = smoothing * problem.upper / factor or 1.0
        floor = _FLOOR_PER_ROOT_TOL * min(tol, _FLOOR_TOL_PER_MU * smoothing) ** 0.5
        self.gradient_tol = max(floor, min(_LOOSEST_GRADIENT_TOL, _GRADIENT_TOL_PER_MU * smoothing))
        self._distances = np.hypot(distances / self.unit, 1)
        if isinstance(problem, SoftBall):
            boundary_row = heaviest(self._distances, problem.caps, 1.0, 1)[-1]
            self._base = self._distances - self._distances[boundary_row]
        else:
            furthest = self._distances + (0 if problem.radii is None else problem.radii / self.unit)
            self._base = furthest - furthest.max()

    def center(self, step: Floats) -> Floats:
        """Return the centre at `step`."""
        return self.anchor + self.unit * step

    def evaluate(self, step: Floats) -> Evaluation:
        """Return the objective at `step`, less a constant, in one pass."""
        # d′ − d = (d′² − d²) / (d′ + d), which does not cancel.
        change = self.problem.rows.dot(step, self.anchor)
        change *= -2 / self.unit
        change += step @ step
        distances = np.sqrt(np.maximum(self._distances**2 + change, 1))
        change /= distances + self._distances
        if isinstance(self.problem, SoftBall):
            return Evaluation(step, soft_hinge(self._base, change, self.problem.caps), distances)
        return Evaluation(step, log_sum_exp(self._base, change), distances)

    def certify(self, at: Evaluation, tol: float) -> None:
        """Update the bounds from the centre and the weights."""
        problem = self.problem
        weights = at.maximum.weights
        weights = np.where(weights > _NEGLIGIBLE_WEIGHT * weights.max(), weights, 0)
        if isinstance(problem, Enclosing):
            problem.update_bounds_from_weights(weights, self.center(at.step))
            return
        # The bound is tight at the weighted geometric median, and each call steps towards it.
        center = self.center(at.step)
        for _ in range(_MAX_IRLS_STEPS if self.smoothing < _IRLS_MU_PER_TOL * tol else 1):
            width = problem.upper - problem.lower
            center = problem.update_bounds_from_weights(weights, center)
            is_flat = problem.upper - problem.lower > _IRLS_PROGRESS * width
            is_near = problem.is_within(_IRLS_MU_PER_TOL * tol)
            if problem.is_solved(tol) or (is_flat and is_near):
                return


def first_center(problem: Smoothable) -> Floats:
    """Return the warm start's centre or the mean of the rows, and take the first bounds there."""
    n = problem.rows.shape[0]
    weights = problem.caps if isinstance(problem, SoftBall) else np.ones(n)
    if (center := problem.warm_point) is None:
        center = problem.rows.row(int(weights.argmax()))
        problem.update_bounds_from_center(center)  # reports NaN before a sum can spread it
        center = center + problem.rows.combine(weights / weights.sum(), center)
    distances = problem.update_bounds_from_center(center)
    if isinstance(problem, SoftBall):
        problem.update_bounds_from_weights(problem.worst_weights(distances), center)
    else:
        furthest = distances if problem.radii is None else distances + problem.radii
        problem.update_bounds_from_weights((furthest == furthest.max()).astype(float), center)
    return center


def schedule(smoothing: float, shrink: float) -> Iterator[float]:
    """Check the options, and return the values of μ as fractions of the objective."""
    check_number("smoothing", smoothing, above=_SMALLEST_SMOOTHING, at_most=1)
    check_number("shrink", shrink, above=0, at_most=0.9)
    stages = int(np.log(_SMALLEST_SMOOTHING / smoothing) / np.log(shrink)) + 1
    return (smoothing * shrink**k for k in range(stages))

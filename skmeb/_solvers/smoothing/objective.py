"""The smooth objective, and the schedule of its smoothing, behind "newton-cg" and "lbfgs".

The Newton-CG paper replaces each distance by √(d² + μ²) and their maximum by a log-sum-exp.
For Soft-SIB the hinge becomes a softplus instead, and the radius is minimised out.
The paper's μ is in the data's units; here it is a fraction of the objective.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skmeb._numerics.ranking import heaviest
from skmeb._problems.enclosing import Enclosing
from skmeb._problems.soft_ball import SoftBall
from skmeb._rows.base import Rows
from skmeb._solvers.smoothing.soft_maximum import Softened, log_sum_exp, soft_hinge
from skmeb._utils.checks import check_number
from skmeb._utils.typing import Floats

Smoothable = Enclosing | SoftBall

_SMALLEST_SMOOTHING = 1e-16
_MOST_POLISHES = 40


class Evaluation(NamedTuple):
    """The objective at one step from the anchor, with each row's smoothed distance."""

    step: Floats
    softened: Softened
    distances: Floats


class Derivatives:
    """The gradient and Hessian products, over the rows whose weight is at least `floor`."""

    def __init__(self, stage: "Stage", at: Evaluation, floor: float) -> None:
        rows: Rows = stage.problem.rows
        (_, weights, curvatures), distances = at.softened, at.distances
        if floor > 0:
            kept = np.flatnonzero(weights >= floor)
            if 4 * len(kept) <= len(weights):  # few enough to copy
                rows, distances = rows.part(kept), distances[kept]
                weights, curvatures = weights[kept], curvatures[kept]
            else:
                weights, curvatures = (np.where(weights >= floor, v, 0) for v in at.softened[1:])
            total = weights.sum()
            weights, curvatures = weights / total, curvatures / total
        self._rows, self._unit, self._center = rows, stage.unit, stage.center(at.step)
        self._distances, self._curvatures, self._grips = distances, curvatures, weights / distances
        self._stiffness = float(self._grips.sum())
        self.gradient = -rows.combine(self._grips, self._center) / stage.unit

    def hessian_times(self, vector: Floats) -> Floats:
        """Return the Hessian's product with `vector`, in two passes over the kept rows."""
        slopes = self._rows.dot(vector, self._center) / self._unit / self._distances
        mean = float(self._curvatures @ slopes) / max(float(self._curvatures.sum()), 1e-300)
        factors = (self._curvatures * (slopes - mean) - self._grips * slopes) / self._distances
        return self._stiffness * vector + self._rows.combine(factors, self._center) / self._unit


class Stage:
    """The objective at one μ, as a function of the step from `anchor`, both in units of μ.

    Distances are updated from the anchor's, so values keep their digits however small μ is.

    Attributes
    ----------
    smoothing : float
        μ as a fraction of the objective.
    enough : float
        The size of gradient at which this stage ends.
    """

    def __init__(self, problem: Smoothable, anchor: Floats, smoothing: float, tol: float) -> None:
        self.problem, self.anchor, self.smoothing = problem, anchor, smoothing
        distances = problem.update_bounds_from_center(anchor)
        factor = problem.factor if isinstance(problem, SoftBall) else 1.0
        self.unit = smoothing * problem.upper / factor or 1.0
        # A gradient g costs the certificate about g², so the paper's floor of 1e-5 follows tol.
        floor = 0.1 * min(tol, 10 * smoothing) ** 0.5
        self.enough = max(floor, min(0.1, 3 * smoothing))
        self._distances = np.hypot(distances / self.unit, 1)
        if isinstance(problem, SoftBall):
            edge = heaviest(self._distances, problem.caps, 1.0, 1)[-1]
            self._base = self._distances - self._distances[edge]
        else:
            reach = self._distances + (0 if problem.radii is None else problem.radii / self.unit)
            self._base = reach - reach.max()

    def center(self, step: Floats) -> Floats:
        """Return the centre at `step`."""
        return self.anchor + self.unit * step

    def evaluate(self, step: Floats) -> Evaluation:
        """Return the objective at `step`, less a constant, in one pass."""
        change = self.problem.rows.dot(step, self.anchor)
        change *= -2 / self.unit
        change += step @ step
        distances = np.sqrt(np.maximum(self._distances**2 + change, 1))
        change /= distances + self._distances
        if isinstance(self.problem, SoftBall):
            return Evaluation(step, soft_hinge(self._base, change, self.problem.caps), distances)
        return Evaluation(step, log_sum_exp(self._base, change), distances)

    def certify(self, at: Evaluation, tol: float) -> None:
        """Offer the centre and the weights."""
        problem, weights = self.problem, at.softened.weights
        weights = np.where(weights > 1e-18 * weights.max(), weights, 0)
        if isinstance(problem, Enclosing):
            problem.update_bounds_from_weights(weights, self.center(at.step))
            return
        # This bound is only as good as the centre is for these weights, which is cheap to mend.
        center = self.center(at.step)
        for _ in range(_MOST_POLISHES if self.smoothing < 100 * tol else 1):
            width = problem.upper - problem.lower
            center = problem.update_bounds_from_weights(weights, center)
            if problem.is_solved(tol) or problem.upper - problem.lower > 0.99 * width:
                return


def first_center(problem: Smoothable) -> Floats:
    """Offer and return the warm start's centre, or the mean of the rows."""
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
        reach = distances if problem.radii is None else distances + problem.radii
        problem.update_bounds_from_weights((reach == reach.max()).astype(float), center)
    return center


def schedule(smoothing: float, shrink: float) -> Iterator[float]:
    """Check the options, and return the values of μ as fractions of the objective."""
    check_number("smoothing", smoothing, above=_SMALLEST_SMOOTHING, at_most=1)
    check_number("shrink", shrink, above=0, at_most=0.9)
    stages = int(np.log(_SMALLEST_SMOOTHING / smoothing) / np.log(shrink)) + 1
    return (smoothing * shrink**k for k in range(stages))

"""The soft margin for shapes whose hulls overlap: the least total hinge loss of their worst points.

The loss is convex but full of kinks, which stall quasi-Newton codes. This is Shor's r-algorithm, a
subgradient method that dilates space along each change of the subgradient, with an adaptive step
in place of an exact line search. A step costs a few calls of the support function, and O(d²).
Unlike the margins, this loss is not certified.
"""

from collections.abc import Callable

import numpy as np

from skmeb._numerics.norms import norm, unit
from skmeb._problems.shape_hulls import ShapeHulls
from skmeb._solvers.hinge.plane import Plane
from skmeb._utils.typing import Floats

#: The coefficient of dilation, in the range of 2 to 4 that is usual for this method.
_DILATION = 3.0
#: From its third trial on, a line search lengthens the step by this factor.
_GROWTH = 1.2
#: It has converged when a line search moves the plane by less than this share.
_LEAST_MOVE = 1e-6
#: Backstops on the trials of a line search, and on the steps.
_MOST_TRIALS = 100
_BASE_STEPS = 200
_STEPS_PER_UNKNOWN = 30


def fit_least_hinge(problem: ShapeHulls) -> Plane:
    """Return the plane."""
    d = len(problem.origin)
    signs = np.repeat([1.0, -1.0], [len(side) for side in problem.sides])

    def worst_points(coef: Floats) -> Floats:
        positive, negative = problem.sides
        return np.vstack([positive.support(-coef), negative.support(coef)]) - problem.origin

    sizes = np.abs(np.vstack([worst_points(np.ones(d)), worst_points(-np.ones(d))])).mean(axis=0)
    sizes[sizes == 0] = 1

    def loss(plane: Floats) -> tuple[float, Floats]:
        points = worst_points(unit(plane[:-1] / sizes)) / sizes
        shortfalls = np.maximum(1 - signs * (points @ plane[:-1] + plane[-1]), 0)
        slopes = -signs * (shortfalls > 0)
        return float(shortfalls.sum()), np.append(slopes @ points, slopes.sum())

    plane = _shor(loss, np.zeros(d + 1))
    return Plane(plane[:-1] / sizes, float(plane[-1]))


def _shor(loss: Callable[[Floats], tuple[float, Floats]], point: Floats) -> Floats:
    least, gradient = loss(point)
    best = point
    space = np.eye(len(point))
    length = 1.0
    for _ in range(_BASE_STEPS + _STEPS_PER_UNKNOWN * len(point)):
        direction = space @ unit(gradient @ space)
        before = gradient
        start = point
        for trial in range(_MOST_TRIALS):
            point = point - length * direction
            value, gradient = loss(point)
            if value < least:
                least = value
                best = point
            if direction @ gradient <= 0:
                break
            length *= _GROWTH if trial > 1 else 1
        if least == 0 or norm(point - start) <= _LEAST_MOVE * (1 + norm(best)):
            break
        axis = unit((gradient - before) @ space)
        space += (1 / _DILATION - 1) * np.outer(space @ axis, axis)
    return best

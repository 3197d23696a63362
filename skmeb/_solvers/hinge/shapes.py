"""The soft margin for shapes whose hulls overlap: the least total hinge loss of their worst points.

The loss is convex but full of kinks, which stall quasi-Newton codes. Shor's r-algorithm is made
for them: it stretches space along each change of the subgradient. A step costs a few calls of
the support function. Unlike the margins, this loss is not certified.
"""

from collections.abc import Callable

import numpy as np

from skmeb._numerics.norms import norm, unit
from skmeb._problems.shape_hulls import ShapeHulls
from skmeb._solvers.hinge.rows import Plane
from skmeb._utils.typing import Floats

_DILATION = 3.0
_MOST_TRIALS = 100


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
    (least, gradient), best = loss(point), point
    space, length = np.eye(len(point)), 1.0
    for _ in range(200 + 30 * len(point)):
        direction, before, start = space @ unit(gradient @ space), gradient, point
        for trial in range(_MOST_TRIALS):
            point = point - length * direction
            value, gradient = loss(point)
            if value < least:
                least, best = value, point
            if direction @ gradient <= 0:
                break
            length *= 1.2 if trial > 1 else 1
        if least == 0 or norm(point - start) <= 1e-6 * (1 + norm(best)):
            break
        stretched = unit((gradient - before) @ space)
        space += (1 / _DILATION - 1) * np.outer(space @ stretched, stretched)
    return best

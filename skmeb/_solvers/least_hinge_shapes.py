"""The soft margin for shapes whose hulls overlap: the least total hinge loss of their worst points.

The loss is convex but has kinks, so L-BFGS minimises ever sharper softplus versions of it.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from skmeb._problems.shape_hulls import ShapeHulls
from skmeb._solvers.least_hinge import Plane
from skmeb._typing import Floats

_SOFTNESS = (1.0, 0.1, 1e-2, 1e-3, 1e-4)


def fit_least_hinge(problem: ShapeHulls) -> Plane:
    """Return the plane."""
    d = len(problem.origin)
    signs = np.repeat([1.0, -1.0], [len(side) for side in problem.sides])

    def worst_points(coef: Floats) -> Floats:
        positive, negative = problem.sides
        return np.vstack([positive.support(-coef), negative.support(coef)]) - problem.origin

    sizes = np.abs(np.vstack([worst_points(np.ones(d)), worst_points(-np.ones(d))])).mean(axis=0)
    sizes[sizes == 0] = 1

    def loss(plane: Floats, softness: float) -> tuple[float, Floats]:
        points = worst_points(plane[:-1] / sizes) / sizes
        shortfalls = (1 - signs * (points @ plane[:-1] + plane[-1])) / softness
        slopes = -signs * expit(shortfalls)
        value = softness * float(np.logaddexp(0, shortfalls).sum())
        return value, np.append(slopes @ points, slopes.sum())

    plane = np.zeros(d + 1)
    for softness in _SOFTNESS:
        options = {"maxiter": 300, "maxcor": 30}
        plane = minimize(loss, plane, (softness,), "L-BFGS-B", jac=True, options=options).x
    return Plane(plane[:-1] / sizes, float(plane[-1]))

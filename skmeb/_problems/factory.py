"""Choose the problem that suits the data. Rows and shapes are told apart here, and only here."""

from typing import Any

import numpy as np

from skmeb._problems.enclosing import Enclosing, EnclosingBall
from skmeb._problems.enclosing_shapes import EnclosingShapes
from skmeb._problems.hulls import HullDistance, PointHulls, ReducedHulls
from skmeb._problems.intersecting import Intersecting
from skmeb._problems.on_shapes import SHAPES_TOL
from skmeb._problems.shape_hulls import ShapeHulls
from skmeb._problems.soft_ball import PricedBall, SoftBall, SquaredBall
from skmeb._rows.base import Rows
from skmeb._rows.memory import in_memory
from skmeb._utils.typing import Column, Floats
from skmeb.shapes import Balls, Shapes


def enclosing(data: Rows | Shapes) -> EnclosingBall:
    """Return the problem of the smallest ball that contains `data`."""
    if isinstance(data, Rows):
        return Enclosing(data)
    if isinstance(data, Balls):
        return Enclosing(in_memory(data.centers), np.asarray(data.radii, dtype=np.float64))
    return EnclosingShapes(data)


def intersecting(data: Rows | Shapes, budget: float = 0.0) -> Enclosing | PricedBall | Intersecting:
    """Return the problem of the smallest ball that touches `data`, which for rows encloses them."""
    if isinstance(data, Rows) and not budget:
        return Enclosing(data)
    return soft_ball(data, None, budget, power=1)


def soft_ball(
    data: Rows | Shapes, weights: Column, budget: float, power: int
) -> PricedBall | Intersecting:
    """Return Soft-SIB, or with `power` 2 SVDD. `budget` is the weight that may lie outside."""
    if isinstance(data, Rows):
        return (SoftBall if power == 1 else SquaredBall)(data, weights, budget)
    if power != 1:
        raise ValueError("SVDD takes rows, not shapes. Use SoftSIB.")
    problem = Intersecting(data, weights, budget)
    if not isinstance(data, Balls):
        problem.exact_tol = SHAPES_TOL
    return problem


def radius_and_witnesses(problem: Enclosing | PricedBall | Intersecting) -> tuple[float, Any]:
    """Read a solved `intersecting` problem. A row is its own witness."""
    if isinstance(problem, Intersecting):
        return problem.radius, problem.witnesses
    radius = problem.radius if isinstance(problem, PricedBall) else problem.upper
    return radius, problem.rows.gather().astype(np.float64)


def hulls(data: Rows | Shapes, signs: Column, caps: Floats | None = None) -> HullDistance:
    """Return the distance between the hulls of two classes, reduced if there are `caps`."""
    if isinstance(data, Shapes):
        if caps is not None:
            raise ValueError("Reduced hulls are of points, not shapes. Use HardMarginSVM.")
        return ShapeHulls(data, signs)
    return PointHulls(data, signs) if caps is None else ReducedHulls(data, signs, caps)

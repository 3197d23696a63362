"""The routes of "active-set": for each problem, in order, a name, what it runs and when it suits.

A route's first yield reports its start. After a hand-over it reports the last iteration of the
route before, which therefore returns without yielding for that one. The compiled routes of
`small_ball` and `small_distance` come before these, since a problem costs more than their solve.
"""

from skmeb._problems.base import Problem
from skmeb._problems.enclosing import Enclosing
from skmeb._problems.enclosing_shapes import EnclosingShapes
from skmeb._problems.hinge import ShapeHinge
from skmeb._problems.hulls import PointHulls, ReducedHulls
from skmeb._problems.intersecting import Intersecting
from skmeb._problems.kernel.balls import KernelSoftBall, KernelSquaredBall
from skmeb._problems.kernel.hulls import KernelHulls
from skmeb._problems.kernel.soft_margin import KernelSoftMargin
from skmeb._problems.shape_hulls import ShapeHulls
from skmeb._problems.soft_ball import SoftBall, SquaredBall
from skmeb._problems.soft_margin import SoftMargin, SquaredSoftMargin
from skmeb._solvers import shape_hinge
from skmeb._solvers.active_set import (
    ball,
    hulls,
    intersecting,
    reduced_hulls,
    shapes,
    soft_ball,
    wide_balls,
    wide_hulls,
)
from skmeb._solvers.kernel import active_set as kernel_active_set
from skmeb._solvers.kernel import fixed_point, remote_rows
from skmeb._solvers.routes import Route
from skmeb._solvers.soft_margin import interior_point, newton
from skmeb._solvers.soft_margin import kernel as soft_margin_kernel

_WIDE_BALL = Route("wide-rows", wide_balls.run, wide_balls.suits)
_WIDE_HULLS = Route("wide-rows", wide_hulls.run, wide_hulls.suits)
_DECOMPOSITION = Route("decomposition", kernel_active_set.run)
_REMOTE_ROWS = Route("remote-rows", remote_rows.run, remote_rows.suits)
_SOFT_BALL = (_WIDE_BALL, Route("working-set", soft_ball.run))
_SOFT_MARGIN = (
    Route("newton", newton.run_matrix, newton.suits_matrix),
    Route("newton-gradients", newton.run_gradients, newton.suits_gradients),
    Route("interior-point", interior_point.run),
)

ROUTES: dict[type[Problem], tuple[Route, ...]] = {
    Enclosing: (_WIDE_BALL, Route("working-set", ball.run)),
    EnclosingShapes: (Route("extreme-points", shapes.run_ball),),
    Intersecting: (Route("working-set", intersecting.run),),
    SoftBall: _SOFT_BALL,
    SquaredBall: _SOFT_BALL,
    PointHulls: (_WIDE_HULLS, Route("working-set", hulls.run)),
    ReducedHulls: (_WIDE_HULLS, Route("working-set", reduced_hulls.run)),
    ShapeHulls: (Route("extreme-points", shapes.run_hulls),),
    KernelSquaredBall: (_DECOMPOSITION,),
    KernelHulls: (_REMOTE_ROWS, _DECOMPOSITION),
    KernelSoftBall: (Route("fixed-point", fixed_point.run),),
    ShapeHinge: (Route("shape-hinge", shape_hinge.run),),
    SoftMargin: _SOFT_MARGIN,
    SquaredSoftMargin: _SOFT_MARGIN,
    KernelSoftMargin: (_REMOTE_ROWS, Route("decomposition", soft_margin_kernel.run)),
}

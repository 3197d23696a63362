"""The enclosing and the intersecting ball as functions."""

from typing import Any

import numpy as np

from skmeb._estimators.outliers import budget_of
from skmeb._functions.results import BallResult, BallsResult, certify, shown, small_ball_result
from skmeb._inputs import as_hulls, as_points, read, read_places, read_to_touch
from skmeb._problems import factory
from skmeb._rows.geometries import holds_geometry, outline
from skmeb._rows.point_sets import read_outlines, read_sets, without_middle_axis
from skmeb._solvers.active_set.small_ball import solve_many, solve_small
from skmeb._solvers.caps import NO_EDGES, solve_cap, solve_caps
from skmeb._solvers.request import Request, warn_unless_converged
from skmeb._utils.checks import check_flag, check_jobs
from skmeb._utils.persistence import public
from skmeb._utils.threads import team_size
from skmeb.shapes import Shapes


@public("skmeb")
def minimum_enclosing_ball(
    X: Any,
    *,
    geographic: bool = False,
    solver: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    solver_options: dict[str, Any] | None = None,
    verbose: bool = False,
) -> BallResult:
    """Find the smallest ball that contains every row or shape.

    Parameters
    ----------
    X : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features), or geometry
        What to enclose. An array may also be an OpenCV contour, of shape (n_samples, 1, 2). A
        geometry is GeoJSON, an object with ``__geo_interface__`` or ``vertices``, or a list of
        these. Its vertices are the rows, without any measure M.
    geographic : bool, default=False
        If True, the rows and the centre are longitude and latitude in degrees. The radius and its
        bounds are metres along a sphere of the Earth's mean radius, 6,371,008.8 m. The circle
        also holds the edges of lines and polygons, which are straight in longitude and latitude.
        An open hemisphere must hold it all. `dual_coef` weighs the rows' unit vectors, and a point
        inside an edge shares its weight between the edge's ends. The gap may pass `tol` by 2e-8 m,
        which is the rounding of the centre.
    solver, tol, max_iter, solver_options, verbose
        As in `MinimumEnclosingBall`.

    Returns
    -------
    BallResult
        The ball, and bounds on its radius.

    Examples
    --------
    >>> from skmeb import minimum_enclosing_ball
    >>> round(minimum_enclosing_ball([[0, 0], [6, 8]]).radius, 9)
    5.0
    >>> circle = minimum_enclosing_ball([[177, 0], [-179, 0]], geographic=True)
    >>> round(float(circle.center[0]), 9), round(circle.radius)
    (179.0, 222390)
    """
    if geographic is not False and check_flag("geographic", geographic):
        return _circle(X, Request.of(solver, tol, max_iter, solver_options, verbose))
    is_default = tol is max_iter is solver_options is None and solver == "auto"
    if type(X) is not np.ndarray or X.ndim == 1:  # a plain matrix has no time for the call
        X = as_points(X, "X")
    if is_default and (small := solve_small(X)):
        ball = small_ball_result(*small)
        return ball if verbose is False else shown(ball, "small-set", verbose)
    request = Request.of(solver, tol, max_iter, solver_options, verbose)
    problem = factory.enclosing(read(without_middle_axis(X) if type(X) is np.ndarray else X))
    return BallResult(*certify(problem, request), problem.center, problem.upper)


@public("skmeb")
def minimum_enclosing_balls(
    sets: Any, *, offsets: Any = None, geographic: bool = False, n_jobs: int | None = None
) -> BallsResult:
    """Find the smallest ball around each of many sets of points, in one compiled call.

    Parameters
    ----------
    sets : list of array-like of shape (n_points, n_features), or array-like
        The sets, which may differ in size, type and layout. OpenCV's contours, of shape
        (n_points, 1, n_features), count too. Or one array of shape (n_sets, n_points, n_features).
        Or, with `offsets`, the rows of all sets in one array. A set may be a geometry, as in
        `minimum_enclosing_ball`. A collection of geometries, such as a GeoDataFrame, has a set for
        each member. Arrays on a device are copied to the host.
    offsets : array-like of int of shape (n_sets + 1,), default=None
        Set ``i`` is ``sets[offsets[i]:offsets[i + 1]]``, as in a CSR matrix. They rise from 0 to
        the number of rows.
    geographic : bool, default=False
        If True, rows and centres are longitude and latitude in degrees, and radii and bounds are
        metres, as in `minimum_enclosing_ball`.
    n_jobs : int, default=None
        The most threads. None means all, unless `joblib.parallel_config` sets a number. The limit
        of `threadpoolctl` or ``OMP_NUM_THREADS`` always holds. A forked process uses one thread.
        The result does not depend on it.

    Returns
    -------
    BallsResult
        The balls, and a lower bound on each radius. No sets give empty results.

    Raises
    ------
    ValueError
        If a set is empty, is not finite or has another dimension. The message names the set.

    See Also
    --------
    minimum_enclosing_ball : One ball, with its support. It also takes sparse rows and shapes.

    Examples
    --------
    >>> from skmeb import minimum_enclosing_balls
    >>> balls = minimum_enclosing_balls([[[0, 0], [6, 8]], [[1, 1], [3, 1], [2, 1]]])
    >>> balls.centers.tolist(), balls.radii.round(9).tolist()
    ([[3.0, 4.0], [2.0, 1.0]], [5.0, 1.0])
    """
    check_jobs(n_jobs)
    geographic = geographic is not False and check_flag("geographic", geographic)
    if geographic:
        balls = solve_caps(*read_outlines(sets, offsets), team_size(n_jobs))
    else:
        balls = solve_many(read_sets(sets, offsets), team_size(n_jobs))
    centers, radii, lower_bounds, converged, warning = balls
    warn_unless_converged(warning)
    return BallsResult(centers, radii, lower_bounds, converged)


@public("skmeb")
def smallest_intersecting_ball(
    shapes: Any,
    *,
    C: float | None = None,
    solver: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    solver_options: dict[str, Any] | None = None,
    verbose: bool = False,
) -> BallResult:
    """Find the smallest ball that touches every shape, or with `C` the Soft-SIB.

    Parameters
    ----------
    shapes : {Shapes, array-like} of shape (n_samples, n_features), or geometries
        What to touch. Rows stand for points. Each geometry in a list or a collection stands for
        its convex hull, so the ball may touch a polygon only across a dent or a hole.
    C : float, default=None
        The price of each unit of distance by which a shape is missed.
    solver, tol, max_iter, solver_options, verbose
        As in `SmallestIntersectingBall`.

    Returns
    -------
    BallResult
        The ball with its witnesses, and bounds on its radius or, with `C`, on the objective.

    Examples
    --------
    >>> from skmeb import smallest_intersecting_ball
    >>> from skmeb.shapes import Boxes
    >>> boxes = Boxes([[0, 0], [5, 0]], [[1, 1], [6, 1]])
    >>> round(smallest_intersecting_ball(boxes).radius, 4)
    2.0
    """
    request = Request.of(solver, tol, max_iter, solver_options, verbose)
    budget = 0.0 if C is None else budget_of(C)
    data = read_to_touch(as_hulls(shapes), solver, source="shapes", is_soft=budget > 0)
    problem = factory.intersecting(data, budget)
    certificate = certify(problem, request)
    return BallResult(*certificate, problem.center, *factory.radius_and_witnesses(problem))


def _circle(X: Any, request: Request) -> BallResult:
    is_drawn = not isinstance(X, Shapes) and holds_geometry(X)
    places, edges = outline(X, "X") if is_drawn else (X, NO_EDGES)
    cap, warning = solve_cap(read_places(places), edges, request, "X")
    warn_unless_converged(warning, stacklevel=3)
    lower, upper = cap.lower_bound, cap.radius
    return BallResult(
        lower_bound=lower,
        upper_bound=upper,
        gap=upper / lower - 1 if lower else (np.inf if upper else 0.0),
        converged=warning is None,
        solver=cap.solver,
        n_iter=cap.n_iter,
        support=cap.support,
        dual_coef=cap.weights,
        center=cap.center,
        radius=upper,
    )

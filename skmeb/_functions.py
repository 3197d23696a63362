"""The problems as plain functions, without an estimator's overhead."""

import sys
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from skmeb._estimators.outliers import budget_of
from skmeb._inputs import Data, as_hulls, as_points, gather, read, read_places, read_to_touch
from skmeb._numerics.arrays import stack
from skmeb._problems import factory
from skmeb._problems.base import Problem
from skmeb._rows.geometries import holds_geometry, outline
from skmeb._rows.memory import in_memory
from skmeb._rows.point_sets import read_outlines, read_sets, without_middle_axis
from skmeb._solvers import routes
from skmeb._solvers.active_set.small_ball import ROUNDED_CENTER, solve_many
from skmeb._solvers.caps import NO_EDGES, solve_cap, solve_caps
from skmeb._solvers.request import Request, warn_unless_converged
from skmeb._solvers.table import SMALL_PAIR, SMALL_SET
from skmeb._utils.checks import check_flag, check_jobs
from skmeb._utils.persistence import public
from skmeb._utils.threads import team_size
from skmeb._utils.typing import Flags, Floats, Indices
from skmeb.shapes import Points, Shapes, concatenate


@dataclass(frozen=True, eq=False)
class _Certificate:
    lower_bound: float
    upper_bound: float
    gap: float
    converged: bool
    solver: str
    n_iter: int
    support: Indices
    dual_coef: Floats


_Result = TypeVar("_Result", bound=_Certificate)


@public("skmeb")
@dataclass(frozen=True, eq=False)
class BallResult(_Certificate):
    """A ball with its certificate: the attributes of the ball estimators, less the underscore.

    Attributes
    ----------
    center : ndarray of shape (n_features,)
    radius : float
    witnesses : ndarray of shape (n_samples, n_features) or None
        For an intersecting ball, the point of each shape that is nearest to it.
    lower_bound, upper_bound, gap, converged, solver, n_iter, support, dual_coef
        As in `MinimumEnclosingBall`.
    """

    center: Floats
    radius: float
    witnesses: Floats | None = None


@public("skmeb")
@dataclass(frozen=True, eq=False)
class BallsResult:
    """A ball for each of many sets, with bounds on its radius.

    Attributes
    ----------
    centers : ndarray of shape (n_sets, n_features)
    radii : ndarray of shape (n_sets,)
        Each ball contains every point of its set.
    lower_bounds : ndarray of shape (n_sets,)
        No ball around the set has a smaller radius.
    converged : ndarray of bool of shape (n_sets,)
        Whether the radius is within 1e-9 of its lower bound, or within 1e-6 where the rounding of
        the centre allows no better. With `geographic`, within 1e-9 plus 2e-8 metres. If any is not,
        the call has warned.
    """

    centers: Floats
    radii: Floats
    lower_bounds: Floats
    converged: Flags


@public("skmeb")
@dataclass(frozen=True, eq=False)
class DistanceResult(_Certificate):
    """The distance between two hulls, with its certificate.

    Attributes
    ----------
    distance : float
        0 if the hulls overlap.
    closest_points : ndarray of shape (2, n_features)
        A point of the hull of P, and one of the hull of Q.
    normal : ndarray of shape (n_features,)
        The unit direction from Q to P that leaves the most room. Zero if they overlap.
    separable : bool
        Whether the hulls have been shown to be apart.
    support, dual_coef : ndarray
        Row numbers, with Q's counted after P's, and their weights, with Q's negative.
    lower_bound, upper_bound, gap, converged, solver, n_iter
        As in `HardMarginSVM`.
    """

    distance: float
    closest_points: Floats
    normal: Floats
    separable: bool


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
    name, run, suits = SMALL_SET
    if routes.takes(name, is_default and suits(X)) and (small := run(X)):
        ball = _small_ball(*small)
        return ball if verbose is False else _shown(ball, name, verbose)
    request = Request.of(solver, tol, max_iter, solver_options, verbose)
    problem = factory.enclosing(read(without_middle_axis(X) if type(X) is np.ndarray else X))
    return BallResult(*_certify(problem, request), problem.center, problem.upper)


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
    certificate = _certify(problem, request)
    return BallResult(*certificate, problem.center, *factory.radius_and_witnesses(problem))


@public("skmeb")
def polytope_distance(
    P: Any,
    Q: Any,
    *,
    solver: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    solver_options: dict[str, Any] | None = None,
    verbose: bool = False,
) -> DistanceResult:
    """Find the distance between the convex hulls of two sets of rows or shapes.

    Parameters
    ----------
    P, Q : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features), or geometry
        The two sets. They are copied into one. A geometry, as in `minimum_enclosing_ball`, stands
        for the hull of its vertices. That ignores a polygon's dents and holes: a point in a dent
        is at distance 0.
    solver, tol, max_iter, solver_options, verbose
        As in `HardMarginSVM`.

    Returns
    -------
    DistanceResult
        The distance, with bounds. Hulls that overlap are at distance 0, with no warning.

    Examples
    --------
    >>> from skmeb import polytope_distance
    >>> round(polytope_distance([[0, 0], [0, 2]], [[3, 1]]).distance, 9)
    3.0
    """
    request = Request.of(solver, tol, max_iter, solver_options, verbose)
    is_default = tol is max_iter is solver_options is None and solver == "auto"
    P, Q = _as_array(P, "P"), _as_array(Q, "Q")
    name, run, suits = SMALL_PAIR
    if suits(P, Q) and routes.takes(name, is_default) and (small := run(P, Q)):
        return _shown(_small_distance(*small), name, verbose)
    first, second = read(P, source="P"), read(Q, source="Q")
    signs = np.repeat(np.array([1, -1], dtype=np.int8), [first.shape[0], second.shape[0]])
    problem = factory.hulls(_joined(first, second), signs)
    certificate = _certify(problem, request)
    apart = not problem.overlapping
    return DistanceResult(
        *certificate[:-1],
        dual_coef=problem.dual_coef * signs[problem.support],
        distance=problem.upper if apart else 0.0,
        closest_points=problem.pair.points + problem.origin,
        normal=problem.normal * apart,
        separable=problem.lower > 0,
    )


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


def _as_array(X: Any, source: str) -> Any:
    """Return lists of numbers, geometries or a subclass as an ndarray; anything else as it is."""
    X = as_points(X, source)
    if not isinstance(X, list | tuple):
        return X
    try:
        array = np.asarray(X)
    except (TypeError, ValueError):  # `read` names the fault
        return X
    return array if array.dtype.kind in "biuf" else X


def _small_ball(
    converged: bool, lower: float, upper: float, support: Indices, weights: Floats, center: Floats
) -> BallResult:
    if not converged:
        warn_unless_converged(f"The ball may not be the smallest. {ROUNDED_CENTER}", stacklevel=3)
    # A frozen dataclass sets its fields one call at a time, which takes longer than the solve.
    result = object.__new__(BallResult)
    fields = {
        "lower_bound": lower,
        "upper_bound": upper,
        "gap": upper / lower - 1 if lower else (np.inf if upper else 0.0),
        "converged": converged,
        "solver": "active-set",
        "n_iter": 1,
        "support": support,
        "dual_coef": weights,
        "center": center,
        "radius": upper,
        "witnesses": None,
    }
    object.__setattr__(result, "__dict__", fields)
    return result


def _small_distance(lower: float, upper: float, weights: Floats, vectors: Floats) -> DistanceResult:
    (support,) = weights.nonzero()
    return DistanceResult(
        lower_bound=lower,
        upper_bound=upper,
        gap=upper / lower - 1 if lower else 0.0,
        converged=True,
        solver="active-set",
        n_iter=1,
        support=support,
        dual_coef=weights[support],
        distance=upper if lower else 0.0,
        closest_points=vectors[:2],
        normal=vectors[2],
        separable=lower > 0,
    )


def _shown(result: _Result, route: str, verbose: Any) -> _Result:
    """Return the result of a compiled route, and print its one line of progress if asked."""
    if verbose is not False and check_flag("verbose", verbose):
        print(
            f"{result.solver} ({route}): iteration {result.n_iter}, bounds "
            f"[{result.lower_bound:.10g}, {result.upper_bound:.10g}], gap {result.gap:.1e}",
            file=sys.stderr,
        )
    return result


def _certify(
    problem: Problem, request: Request
) -> tuple[float, float, float, bool, str, int, Indices, Floats]:
    run = request.run(problem)
    warn_unless_converged(run.warning, stacklevel=3)
    bounds = float(problem.lower), float(problem.upper), float(problem.gap)
    return *bounds, run.converged, run.solver, run.n_iter, problem.support, problem.dual_coef


def _joined(first: Data, second: Data) -> Data:
    if first.shape[1] != second.shape[1]:
        raise ValueError(
            f"P has {first.shape[1]} features and Q has {second.shape[1]}. They must be the same."
        )
    parts = [each if isinstance(each, Shapes) else gather(each) for each in (first, second)]
    if any(isinstance(part, Shapes) for part in parts):
        return concatenate([part if isinstance(part, Shapes) else Points(part) for part in parts])
    return in_memory(
        stack(list(map(sparse.csr_array, parts)) if any(map(sparse.issparse, parts)) else parts)
    )

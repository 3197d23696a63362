"""What the functions return."""

import sys
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from skmeb._problems.base import Problem
from skmeb._solvers.active_set.small_ball import ROUNDED_CENTER
from skmeb._solvers.request import Request, warn_unless_converged
from skmeb._utils.checks import check_flag
from skmeb._utils.persistence import public
from skmeb._utils.typing import Flags, Floats, Indices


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


def small_ball_result(
    converged: bool, lower: float, upper: float, support: Indices, weights: Floats, center: Floats
) -> BallResult:
    """Return the result of the compiled route for a small set, and warn unless it converged."""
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


def small_distance_result(
    lower: float, upper: float, weights: Floats, vectors: Floats
) -> DistanceResult:
    """Return the result of the compiled route for two small sets."""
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


def shown(result: _Result, route: str, verbose: Any) -> _Result:
    """Return the result of a compiled route, and print its one line of progress if asked."""
    if verbose is not False and check_flag("verbose", verbose):
        print(
            f"{result.solver} ({route}): iteration {result.n_iter}, bounds "
            f"[{result.lower_bound:.10g}, {result.upper_bound:.10g}], gap {result.gap:.1e}",
            file=sys.stderr,
        )
    return result


def certify(
    problem: Problem, request: Request
) -> tuple[float, float, float, bool, str, int, Indices, Floats]:
    """Solve, warn unless it converged, and return the fields that all results share."""
    run = request.run(problem)
    warn_unless_converged(run.warning, stacklevel=3)
    bounds = float(problem.lower), float(problem.upper), float(problem.gap)
    return *bounds, run.converged, run.solver, run.n_iter, problem.support, problem.dual_coef

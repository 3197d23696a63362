"""The balls of small sets of points, without a problem or the driver.

Those take a hundred times as long as the pivots on a hundred points. `_core.small_balls` proves
the bounds of `Enclosing` itself. A set that is large, or that it cannot prove, goes the usual way.

Differences are taken before squares, and exactly for 64-bit integers, so an offset costs only the
rounding of the centre. Where points tie for the boundary, as pixels do, the centre is refined in
double-double arithmetic.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skmeb._core import small_balls
from skmeb._problems import factory
from skmeb._problems.conditioning import ROUNDED_TOL
from skmeb._problems.enclosing import Enclosing
from skmeb._rows.memory import converted
from skmeb._rows.point_sets import PointSets
from skmeb._solvers import routes
from skmeb._solvers.request import Request
from skmeb._solvers.working_set import MAX_SMALL_ENTRIES
from skmeb._utils.threads import limited_openmp
from skmeb._utils.typing import EPS, Flags, Floats, Indices

#: float64 holds every integer up to this.
_MAX_EXACT_INTEGER = 2**53
#: The sets that a warning lists.
_MAX_NAMED_SETS = 5

ROUNDED_CENTER = (
    "The points are so close together, for their distance from zero, that float64 cannot hold the "
    "centre exactly enough. Subtract a common offset."
)


class Ball(NamedTuple):
    """One set's ball, and why it has not converged, if it has not."""

    center: Floats
    radius: float
    lower_bound: float
    warning: str | None


def solve_small(X: Any) -> tuple[bool, float, float, Indices, Floats, Floats] | None:
    """Return whether it converged, the bounds, the support, its weights and the centre; or None."""
    if not (isinstance(X, np.ndarray) and routes.takes("small-set", X.size <= MAX_SMALL_ENTRIES)):
        return None
    found = small_balls.enclose_one(X, MAX_SMALL_ENTRIES, Enclosing.exact_tol, ROUNDED_TOL)
    # The usual way names the column at fault, but it would round 64-bit integers first.
    return found if found is None or found[0] or X.dtype.kind != "f" else None


def solve_many(sets: PointSets, n_threads: int) -> tuple[Floats, Floats, Floats, Flags, str | None]:
    """Return the centres, radii and lower bounds, which have converged, and a warning or None."""
    centers, radii, lower_bounds, statuses = sets.compiled.enclose(
        Enclosing.exact_tol, ROUNDED_TOL, n_threads
    )
    if not routes.takes("small-set"):
        statuses[:] = small_balls.UNSOLVED
    converged = statuses == small_balls.CONVERGED
    if converged.all():
        return centers, radii, lower_bounds, converged, None
    unsolved = np.flatnonzero(statuses == small_balls.UNSOLVED).tolist()
    for index in unsolved:
        sets.check_finite(index)
    reasons = {}
    with limited_openmp(n_threads):
        for index in unsolved:
            ball = _solve_hard(sets.matrix(index), index)
            centers[index], radii[index], lower_bounds[index], reasons[index] = ball
            converged[index] = ball.warning is None
    return centers, radii, lower_bounds, converged, _warning(converged, reasons)


def _solve_hard(points: NDArray[Any], index: int) -> Ball:
    is_rounded_by_float = points.dtype.kind != "f" and (
        max(int(points.max()), -int(points.min())) > _MAX_EXACT_INTEGER
    )
    if is_rounded_by_float:
        return _solve_wide_integers(points, index)
    try:
        problem = factory.enclosing(converted(points))
        run = Request.of("auto", None, None, None, False).run(problem)
    except ValueError as error:
        raise ValueError(f"Set {index} cannot be solved. {error}") from error
    return Ball(problem.center, problem.upper, problem.lower, run.warning)


def _solve_wide_integers(points: NDArray[Any], index: int) -> Ball:
    """Solve on the offsets from the least corner, which uint64 holds exactly."""
    corner = points.min(axis=0)
    offsets = points.astype(np.uint64) - corner.astype(np.uint64)
    local = _solve_hard(offsets.astype(np.float64), index)
    exact = [a + Fraction(b) for a, b in zip(corner.tolist(), local.center.tolist(), strict=True)]
    center = [float(each) for each in exact]
    moved = math.hypot(*(a - Fraction(b) for a, b in zip(exact, center, strict=True)))
    # No row is moved further than this by the conversion of its offsets.
    error = EPS * math.hypot(*offsets.max(axis=0).tolist())
    radius = (local.radius + moved + error) * (1 + 2 * EPS)
    lower_bound = max(local.lower_bound - error, 0.0)
    is_close = radius <= lower_bound * (1 + ROUNDED_TOL)
    warning = local.warning if is_close else ROUNDED_CENTER
    return Ball(np.array(center), radius, lower_bound, warning)


def _warning(converged: Flags, reasons: dict[int, str | None]) -> str | None:
    failed = np.flatnonzero(~converged).tolist()
    if not failed:
        return None
    named = ", ".join(map(str, failed[:_MAX_NAMED_SETS]))
    more = ", ..." if len(failed) > _MAX_NAMED_SETS else ""
    return (
        f"{len(failed)} of {len(converged)} sets did not converge: {named}{more}. Their balls "
        "contain their points, but may not be the smallest. "
        f"Set {failed[0]}: {reasons.get(failed[0], ROUNDED_CENTER)}"
    )

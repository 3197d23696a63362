"""The steps of a fit that every estimator with a solver takes."""

from typing import Any

import numpy as np

from skmeb._inputs import Data
from skmeb._numerics.arrays import spread
from skmeb._problems.base import Problem, WarmStart
from skmeb._rows.base import Rows
from skmeb._rows.memory import converted
from skmeb._solvers.request import Request
from skmeb._utils.checks import check_flag
from skmeb._utils.typing import Floats, Indices

#: Fitted attributes by name.
Fit = dict[str, Any]

#: A previous centre is judged on a sample of this size. From further than this number of the
#: sample's diameters, its rows are all at one distance to rounding, and the centre is of no use.
_WARM_ROWS = 32
_MAX_DIAMETERS = 1e4


def begin(model: Any) -> tuple[Request, Fit]:
    """Check the solver's parameters, and clear the previous fit. Return it for a warm start."""
    request = Request.of(
        model.solver, model.tol, model.max_iter, model.solver_options, model.verbose
    )
    is_warm = check_flag("warm_start", model.warm_start)
    previous = model._forget()
    return request._replace(owner=model), previous if is_warm and "solver_" in previous else {}


def solve_ball(problem: Problem, data: Data, request: Request, previous: Fit) -> tuple[Fit, Any]:
    """Solve a ball. Return the attributes of its certificate, and the warning that is due."""
    if previous:
        center = previous.get("center_")
        if center is not None and not _is_near(center, data):
            center = None
        problem.start = warm_start(data, center, previous["support_"], previous["dual_coef_"])
    run = request.run(problem)
    certificate = {
        "lower_bound_": float(problem.lower),
        "upper_bound_": float(problem.upper),
        "gap_": float(problem.gap),
        "converged_": run.converged,
        "support_": problem.support,
        "dual_coef_": problem.dual_coef,
        "solver_": run.solver,
        "route_": run.route,
        "n_iter_": run.n_iter,
        "history_": run.history,
        "n_samples_fit_": data.shape[0],
    }
    return certificate, run.warning


def warm_start(data: Data, point: Floats | None, support: Indices, weights: Floats) -> WarmStart:
    """Return what a previous solution can still say about `data`."""
    n, d = data.shape
    kept = (support < n) & (weights != 0)
    point = point if point is not None and len(point) == d else None
    return WarmStart(point, support[kept], np.abs(weights[kept]))


def _is_near(center: Floats, data: Data) -> bool:
    if len(center) != data.shape[1]:
        return False
    if isinstance(data, Rows):
        sample = converted(data.sample(_WARM_ROWS).points)
    else:
        sample = converted(data[spread(len(data), _WARM_ROWS)].project(center))
    diameter = sample.distances(sample.row(0)).max()
    return bool(sample.distances(center).min() <= _MAX_DIAMETERS * diameter)

"""From a pair of classes and a C to a fitted plane.

The squared loss is the hard margin of the kernel K + diag(1 / 2c), so its least objective is
2 / δ² for the distance δ between two hulls that never overlap. The papers' solvers, and any solver
with a kernel, find that distance.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from skmeb._kernels import Kernel
from skmeb._numerics.arrays import sum_by
from skmeb._problems.base import WarmStart
from skmeb._problems.hulls import PointHulls
from skmeb._problems.kernel.hulls import KernelHulls
from skmeb._problems.kernel.soft_margin import KernelSoftMargin
from skmeb._problems.soft_margin import SoftMargin, SquaredSoftMargin, centred, origin_of
from skmeb._rows.base import Rows
from skmeb._rows.memory import DenseRows, SparseRows, converted
from skmeb._solvers import registry, verdict
from skmeb._solvers.driver import EXACT, Run, tolerance
from skmeb._solvers.request import Request
from skmeb._solvers.separation import Separator, Task
from skmeb._solvers.soft_margin import in_memory
from skmeb._utils.typing import EPS, Floats, Matrix

#: The factor by which the costs are lowered, if rounding hides the distance that they leave.
_SOFTENING = 1e3

_Hulls = TypeVar("_Hulls", PointHulls, KernelHulls)


def fit_linear(rows: Rows, task: Task, request: Request, is_squared: bool) -> Separator:
    """Fit a plane, for a task whose weights are the costs."""
    costs = np.asarray(task.costs(), dtype=np.float64)
    if is_squared and registry.find(PointHulls, request.solver).name != EXACT:
        return _linear_by_hulls(rows, costs, origin_of(rows), request)
    (present,) = (costs != 0).nonzero()
    table = in_memory.table_of(rows) if is_squared and not request.settings.options else None
    if table and (solved := in_memory.solve_table(table, present, costs, task.start, request)):
        steps, run = solved
        (kept,) = (steps.best_duals != 0).nonzero()
        bounds = steps.lower, steps.upper, max(steps.upper / steps.lower - 1, 0.0)
        coef, level = steps.best_plane[:-1], float(steps.best_plane[-1])
        found = Separator(*bounds, run, False, math.nan, present[kept], coef, level)
        return found._replace(weights=steps.best_duals[kept], origin=table.origin)
    origin = origin_of(rows)
    if len(present) < len(costs) and isinstance(rows, DenseRows | SparseRows):
        rows, costs = rows.part(present), costs[present]
    else:
        present = np.arange(len(costs))
    problem = (SquaredSoftMargin if is_squared else SoftMargin)(rows, costs, origin)
    problem.start = task.start
    run = request.run(problem)
    coef, level = problem.plane
    weights = problem.dual_coef * problem.signs[problem.support]
    bounds = float(problem.lower), float(problem.upper), float(problem.gap)
    support = present[problem.support]
    return Separator(*bounds, run, False, math.nan, support, coef, level, weights, origin)


def fit_kernel(
    kernel: Kernel, X: Matrix, task: Task, request: Request, is_squared: bool
) -> Separator:
    """Do the same in the feature space of a kernel."""
    costs = np.asarray(task.costs(), dtype=np.float64)
    if is_squared:
        return _kernel_by_hulls(kernel, X, costs, task.start, request)
    problem = KernelSoftMargin(kernel, X, costs)
    problem.start = task.start
    run = request.run(problem)
    bounds = float(problem.lower), float(problem.upper), float(problem.gap)
    if len(problem.remote) and not problem.is_within(1):
        # The loss of the remote rows is all rounding, so the model is that of the others.
        costs[problem.rows[problem.remote]] = 0
        request.run(problem := KernelSoftMargin(kernel, X, costs))
    return Separator(*bounds, run, False, math.nan, *problem.classifier())


def _linear_by_hulls(rows: Rows, costs: Floats, origin: Floats, request: Request) -> Separator:
    present = np.flatnonzero(costs)
    rows.distances(origin)  # reports NaN
    points = sparse.csr_array(centred(rows.gather()[present], origin))
    signs = np.sign(costs[present]).astype(np.int8)

    def pose(ridge: Floats) -> PointHulls:
        extended = sparse.hstack([points, sparse.diags(np.sqrt(ridge))], format="csr")
        return PointHulls(converted(sparse.csr_array(extended)), signs)

    problem, bounds, run = _solve_hulls(pose, abs(costs[present]), request)
    normal, (high, low) = problem.normal, problem.edges
    if not problem.lower:  # the best guess is ±1 on the closest pair
        normal = problem.pair.points[0] - problem.pair.points[1]
        high, low = problem.pair.points @ normal
    scale = 2 / (high - low) if high > low else 0.0
    coef = scale * normal[: len(origin)]
    level = -scale * float((high + low) / 2 + normal @ problem.origin)
    weights = problem.dual_coef * signs[problem.support] * 2 / problem.upper**2
    support = present[problem.support]
    return Separator(*bounds, run, False, math.nan, support, coef, level, weights, origin)


def _kernel_by_hulls(
    kernel: Kernel, X: Matrix, costs: Floats, start: WarmStart | None, request: Request
) -> Separator:
    present = np.flatnonzero(costs)

    def pose(ridge: Floats) -> KernelHulls:
        problem = KernelHulls(kernel, X, np.sign(costs), ridge=sum_by(present, ridge, len(costs)))
        problem.start = start
        return problem

    problem, bounds, run = _solve_hulls(pose, abs(costs[present]), request)
    return Separator(*bounds, run, False, math.nan, *problem.classifier())


def _solve_hulls(
    pose: Callable[[Floats], _Hulls], costs: Floats, request: Request
) -> tuple[_Hulls, tuple[float, float, float], Run]:
    """Solve the hulls that `pose` makes of 1 / 2c. The bounds and the run are on the objective."""
    problem = pose(1 / (2 * costs))
    method = registry.find(type(problem), request.solver)
    tol = tolerance(problem, method, request.settings)
    on_distance = request._replace(settings=replace(request.settings, tol=math.sqrt(1 + tol) - 1))
    run = on_distance.run(problem)
    # Lower costs still give a model, and their objective is within their factor of this one.
    factor = 1.0
    while not (problem.lower or run.capped) and factor < costs.max() / costs.min() / EPS:
        factor *= _SOFTENING
        problem = pose(factor / (2 * costs))
        run = on_distance.run(problem)
    history = run.history.copy()
    with np.errstate(divide="ignore", over="ignore"):
        history[:, 2:] = np.array([2, 2 * factor]) / history[:, :1:-1] ** 2
    lower, upper = history[-1, 2:].tolist()
    gap = max(upper / lower - 1, 0.0) if lower else math.inf
    if request.settings.tol is None and not run.capped and isinstance(problem, KernelHulls):
        tol = max(tol, KernelSoftMargin.exact_tol)
    run = run._replace(history=history, converged=gap <= tol, warning=None)
    if not run.converged:
        warning = verdict.shortcoming(run, lower, upper, gap, tol)
        run = run._replace(warning=warning + verdict.advice(run, lower, verdict.LOWER_C))
    return problem, (lower, upper, gap), run

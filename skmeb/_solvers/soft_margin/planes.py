"""From a pair of classes and a C to a fitted plane.

The squared loss is the hard margin of the kernel K + diag(1 / 2c), so its least objective is
2 / δ² for the distance δ between two hulls that never overlap. The papers' solvers, and any solver
with a kernel, find that distance.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from skmeb._kernels import Kernel
from skmeb._kernels.selection import Selection
from skmeb._numerics.norms import norm
from skmeb._problems.base import WarmStart
from skmeb._problems.hulls import PointHulls
from skmeb._problems.kernel.hulls import KernelHulls
from skmeb._problems.kernel.soft_margin import KernelSoftMargin
from skmeb._problems.soft_margin import SoftMargin, SquaredSoftMargin, origin_of
from skmeb._rows.base import Rows
from skmeb._rows.memory import DenseRows, SparseRows, converted
from skmeb._solvers import registry, separation
from skmeb._solvers.driver import EXACT
from skmeb._solvers.request import Request
from skmeb._solvers.separation import Separator, Task
from skmeb._utils.typing import Floats, Indices, Matrix

#: The squared loss with a kernel holds the kernel matrix of a pair of classes.
_MAX_MATRIX_ROWS = 16_384


def fit_linear(rows: Rows, task: Task, request: Request, is_squared: bool) -> Separator:
    """Fit a plane, for a task whose weights are the costs."""
    costs = np.asarray(task.costs(), dtype=np.float64)
    origin = origin_of(rows)
    if is_squared and registry.find(PointHulls, request.solver).name != EXACT:
        return _linear_by_hulls(rows, costs, origin, request)
    present = np.flatnonzero(costs)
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
    return Separator(*bounds, run, False, _width(norm(coef)), support, coef, level, weights, origin)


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
    return Separator(*bounds, run, False, math.nan, *problem.classifier())


def _linear_by_hulls(rows: Rows, costs: Floats, origin: Floats, request: Request) -> Separator:
    present = np.flatnonzero(costs)
    rows.distances(origin)  # reports NaN
    points = rows.gather()[present]
    points = sparse.csr_array(points if sparse.issparse(points) else points - origin)
    slacks = sparse.diags(1 / np.sqrt(2 * abs(costs[present])))
    extended = converted(sparse.csr_array(sparse.hstack([points, slacks], format="csr")))
    task = Task(np.sign(costs[present]).astype(np.int8), None, None, None)
    found = separation.fit_linear(extended, task, _for_distance(request, PointHulls))
    coef, level = found.coef[: len(origin)], found.score_at(np.zeros(extended.shape[1]))
    return _of_distance(found, present)._replace(
        margin=_width(norm(coef)),
        coef=coef,
        level=level,
        weights=found.weights * 2 / found.upper**2,
        origin=origin,
        closest=None,
    )


def _kernel_by_hulls(
    kernel: Kernel, X: Matrix, costs: Floats, start: WarmStart | None, request: Request
) -> Separator:
    present = np.flatnonzero(costs)
    if len(present) > _MAX_MATRIX_ROWS:
        raise ValueError(
            f"loss='squared_hinge' with a kernel takes up to {_MAX_MATRIX_ROWS:,} rows in two "
            f"classes, and there are {len(present):,}. Use loss='hinge'."
        )
    selection = Selection(X, present)
    matrix = np.array(kernel.block(selection, selection), dtype=np.float64)
    matrix.flat[:: len(matrix) + 1] += 1 / (2 * abs(costs[present]))
    if start is not None:
        is_present = np.isin(start.support, present)
        places = np.searchsorted(present, start.support[is_present])
        start = WarmStart(None, places, start.weights[is_present])
    task = Task(np.sign(costs[present]).astype(np.int8), None, None, start)
    request = _for_distance(request, KernelHulls)
    return _of_distance(
        separation.fit_kernel(Kernel("precomputed"), matrix, task, request), present
    )


def _for_distance(request: Request, problem: type) -> Request:
    """Return the request whose gap in the distance gives that in the objective."""
    method = registry.find(problem, request.solver)
    tol = request.settings.tol
    tol = (method.tol or problem.exact_tol) if tol is None else tol  # type: ignore[attr-defined]
    return request._replace(settings=replace(request.settings, tol=math.sqrt(1 + tol) - 1))


def _of_distance(found: Separator, present: Indices) -> Separator:
    history = found.run.history.copy()
    with np.errstate(divide="ignore"):
        history[:, 2:] = 2 / history[:, :1:-1] ** 2
        lower, upper = (2 / np.square([found.upper, found.lower])).tolist()
    return found._replace(
        lower=lower,
        upper=upper,
        gap=max(upper / lower - 1, 0.0) if lower else math.inf,
        run=found.run._replace(history=history),
        support=present[found.support],
    )


def _width(length: float) -> float:
    return 2 / length if length else math.inf

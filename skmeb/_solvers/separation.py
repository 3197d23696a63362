"""From the distance between two hulls to a plane that separates them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skmeb._kernels import Kernel
from skmeb._numerics.norms import norm
from skmeb._problems import factory
from skmeb._problems.base import Problem, WarmStart
from skmeb._problems.hinge import Plane, RowHinge, ShapeHinge
from skmeb._problems.hulls import HullDistance, PointHulls, RowHulls
from skmeb._problems.kernel.hinge import KernelHinge
from skmeb._problems.kernel.hulls import KernelHulls
from skmeb._problems.shape_hulls import ShapeHulls
from skmeb._rows.base import Rows
from skmeb._solvers.driver import EXACT, Run
from skmeb._solvers.request import Request
from skmeb._solvers.verdict import blame
from skmeb._utils.typing import Column, Floats, Indices, Matrix
from skmeb.exceptions import NotSeparableError
from skmeb.shapes import Shapes


class Task(NamedTuple):
    """Two classes: each row's sign and weight (None for 1), and `nu` (None for hard margins)."""

    signs: Column
    weights: Column
    nu: float | None
    start: WarmStart | None
    #: Whether hulls that meet raise `NotSeparableError`, and get no soft margin.
    needs_margin: bool = False

    def costs(self) -> Column:
        """Return the weights, signed by class."""
        return self.signs * (1.0 if self.weights is None else self.weights)

    def caps(self) -> Floats | None:
        """Return each row's cap, 2 w / (nu Σ w) as in NuSVC, or None if no cap binds."""
        if not self.nu:
            return None
        weights = np.abs(np.asarray(self.costs()))
        shares = weights / weights.sum()
        caps = np.minimum(shares, self.nu) * 2 / self.nu
        return caps if caps[shares > 0].min() < 1 else None


class Separator(NamedTuple):
    """A fitted pair."""

    lower: float
    upper: float
    gap: float
    run: Run
    overlapping: bool
    margin: float
    support: Indices
    #: On the features, or with a kernel on the support.
    coef: Floats
    #: The decision at `origin`.
    level: float
    #: The hull weights of the support, signed by class. With a kernel, `coef` stands for them.
    weights: Any = None
    #: A point amid the rows. None with a kernel.
    origin: Any = None
    #: The positive hull's closest point and the negative's. None with a kernel.
    closest: Floats | None = None
    vectors: Any = None
    #: Whether a soft margin's loss is proved to be within `tol` of the least.
    proved: bool = True
    #: The sentences on a wild value or a wide column, if one may be why the hulls overlap.
    blame: str = ""

    def score_at(self, point: Floats) -> float:
        """Return the decision of a linear separator at `point`."""
        return float(self.level + self.coef @ (point - self.origin))


def fit_linear(data: Rows | Shapes, task: Task, request: Request) -> Separator:
    """Separate two classes of rows or shapes by a plane."""
    problem = factory.hulls(data, task.signs, task.caps())
    problem.start = task.start
    run = request.run(problem)
    proved = True
    if problem.lower > 0:
        plane, margin = _margin_plane(problem)
    elif run.capped and not problem.overlapping:
        plane, margin = _bisector(problem)
    elif task.needs_margin:
        raise NotSeparableError("The hulls overlap.", None)
    else:
        plane, soft_run = _soft_plane(problem, task, request)
        margin = 0.0
        if problem.lower > 0:
            plane, margin = _margin_plane(problem)
            run = _hidden_margin(run, problem, request)
        else:
            run = _with_verdict_of(soft_run, run)
            proved = soft_run.converged
    return Separator(
        *_certificate(problem, run),
        margin,
        problem.support,
        plane.coef,
        plane.level,
        problem.dual_coef * np.asarray(task.signs[problem.support]),
        problem.origin,
        problem.pair.points + problem.origin,
        problem.support_rows() if isinstance(problem, RowHulls) else None,
        proved,
        blame(problem, request.names) if problem.overlapping else "",
    )


def fit_kernel(kernel: Kernel, X: Matrix, task: Task, request: Request) -> Separator:
    """Separate two classes of rows in the feature space of a kernel."""
    signs = np.asarray(task.signs, dtype=np.float64)
    problem = KernelHulls(kernel, X, signs, task.caps())
    problem.start = task.start
    run = request.run(problem)
    proved = True
    if problem.lower > 0 or (run.capped and not problem.overlapping):
        support, coef, intercept = problem.classifier()
    elif task.needs_margin:
        raise NotSeparableError("The hulls overlap.", None)
    else:
        soft = KernelHinge(kernel, X, np.asarray(task.costs(), dtype=np.float64))
        soft_run = _solve_soft_margin(soft, request)
        support, coef, intercept = soft.classifier()
        run = _with_verdict_of(soft_run, run)
        proved = soft_run.converged
    found = Separator(*_certificate(problem, run), problem.lower, support, coef, intercept)
    return found._replace(proved=proved)


def _certificate(problem: Any, run: Run) -> tuple[float, float, float, Run, bool]:
    return float(problem.lower), float(problem.upper), float(problem.gap), run, problem.overlapping


def _margin_plane(problem: HullDistance) -> tuple[Plane, float]:
    """Return the plane that is ±1 on the margin's edges, and the distance between the hulls."""
    high, low = problem.edges
    plane = Plane(problem.normal * (2 / (high - low)), -(high + low) / (high - low))
    reduced = isinstance(problem, RowHulls) and problem.caps is not None
    return plane, problem.lower if reduced else min(high - low, problem.upper)


def _bisector(problem: HullDistance) -> tuple[Plane, float]:
    """Return the best guess while no plane is known to separate: ±1 on the closest pair."""
    positive, negative = problem.pair.points
    distance = norm(positive - negative)
    coef = (positive - negative) / distance * (2 / distance)
    return Plane(coef, -float(coef @ (positive + negative)) / 2), distance


def _solve_soft_margin(problem: Problem, request: Request) -> Run:
    """Solve with the caller's settings. The first-order solvers are for hull distances alone."""
    exact = request._replace(solver="auto", settings=replace(request.settings, options={}))
    run = exact.run(problem)
    # Where another solver was named, the route says that this one supplied the model.
    supplier = () if request.solver in ("auto", EXACT) else (EXACT,)
    return run._replace(route=(*supplier, *run.route))


def _with_verdict_of(soft_run: Run, run: Run) -> Run:
    """Return the run on the hulls, which has converged only if that on the soft margin has too."""
    run = run._replace(route=tuple(dict.fromkeys(run.route + soft_run.route)))
    if soft_run.converged:
        return run
    warning = " ".join(filter(None, [run.warning, soft_run.warning]))
    return run._replace(converged=False, warning=warning)


def _soft_plane(problem: HullDistance, task: Task, request: Request) -> tuple[Plane, Run]:
    if isinstance(problem, ShapeHulls):
        on_shapes = ShapeHinge(problem)
        run = _solve_soft_margin(on_shapes, request)
        return on_shapes.plane, run
    assert isinstance(problem, RowHulls)
    on_rows = RowHinge(problem.rows, task.costs(), problem.origin)
    run = _solve_soft_margin(on_rows, request)
    plane = on_rows.plane
    # This plane is blind to units, so it may separate along a column too small to have counted.
    if isinstance(problem, PointHulls):
        problem.innermost(plane.coef, 1)
    else:
        problem.update_bounds_from_normal(plane.coef)
    return plane, run


def _hidden_margin(run: Run, problem: Problem, request: Request) -> Run:
    warning = (
        "The classes are separable, but only along columns that rounding hides beside the others. "
        f"The margin lies in [{problem.lower:.10g}, {problem.upper:.10g}]."
    ) + (blame(problem, request.names) or " Standardise the columns.")
    return run._replace(converged=False, warning=warning)

"""From the distance between two hulls to a plane that separates them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skmeb._kernels import Kernel
from skmeb._numerics.norms import norm
from skmeb._problems import factory
from skmeb._problems.base import WarmStart
from skmeb._problems.hinge import Plane, ShapeHinge
from skmeb._problems.hulls import HullDistance, RowHulls
from skmeb._problems.kernel.hulls import KernelHulls
from skmeb._problems.shape_hulls import ShapeHulls
from skmeb._rows.base import Rows
from skmeb._solvers.driver import EXACT, Run
from skmeb._solvers.request import Request
from skmeb._solvers.verdict import blame
from skmeb._utils.typing import Column, Floats, Indices, Matrix
from skmeb.shapes import Shapes


class Task(NamedTuple):
    """Two classes: each row's sign and weight (None for 1), and `nu` (None for hard margins)."""

    signs: Column
    weights: Column
    nu: float | None
    start: WarmStart | None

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
    """A fitted model, or a batch of them.

    In a batch, each model's values stand along a first axis, and their supports end to end.
    """

    lower: Any
    upper: Any
    gap: Any
    run: Run
    overlapping: bool
    margin: Any
    support: Indices
    #: On the features, or with a kernel on the support.
    coef: Floats
    #: The decision at `origin`.
    level: Any
    #: The hull weights of the support, signed by class. With a kernel, `coef` stands for them.
    weights: Any = None
    #: A point amid the rows. None with a kernel.
    origin: Any = None
    #: The positive hull's closest point and the negative's. None with a kernel.
    closest: Floats | None = None
    vectors: Any = None
    #: False where hulls of rows meet. The decision is then 0, until a C-SVM supplies one.
    has_plane: bool = True
    #: The sentences on a wild value or a wide column, if one may be why the hulls overlap.
    blame: str = ""
    #: The place of the model, or of each, among the classifier's pairs or classes.
    number: Any = 0
    #: In a batch, the size of each model's support.
    sizes: Indices | None = None

    @property
    def support_numbers(self) -> Indices:
        """The number of the model that each entry of `support` belongs to."""
        return np.repeat(self.number, len(self.support) if self.sizes is None else self.sizes)

    def score_at(self, point: Floats) -> Any:
        """Return the decision of a linear separator at `point`."""
        return self.level + self.coef @ (point - self.origin)


def by_model(found: list[Separator], read: Callable[[Separator], Any]) -> NDArray[Any]:
    """Return what `read` takes from each separator, as one array in the order of the models."""
    example = np.asarray(read(found[0]))
    count = sum(1 if each.sizes is None else len(each.sizes) for each in found)
    values = np.empty((count, *example.shape[np.ndim(found[0].number) :]), example.dtype)
    for each in found:
        values[each.number] = read(each)
    return values


def fit_linear(data: Rows | Shapes, task: Task, request: Request) -> Separator:
    """Separate two classes of rows or shapes by a plane."""
    problem = factory.hulls(data, task.signs, task.caps())
    problem.start = task.start
    run = request.run(problem)
    plane, margin = Plane(np.zeros(data.shape[1]), 0.0), 0.0
    if problem.lower > 0:
        plane, margin = _margin_plane(problem)
    elif _may_be_apart(problem, run):
        plane, margin = _bisector(problem)
    elif isinstance(problem, ShapeHulls):
        hinge = ShapeHinge(problem)
        run = joined(run, exact(request).run(hinge), request)
        plane = hinge.plane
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
        isinstance(problem, ShapeHulls) or _may_be_apart(problem, run),
        blame(problem, request.names) if problem.overlapping else "",
    )


def fit_kernel(kernel: Kernel, X: Matrix, task: Task, request: Request) -> Separator:
    """Separate two classes of rows in the feature space of a kernel."""
    signs = np.asarray(task.signs, dtype=np.float64)
    problem = KernelHulls(kernel, X, signs, task.caps())
    problem.start = task.start
    run = request.run(problem)
    has_plane = _may_be_apart(problem, run)
    classifier = problem.classifier() if has_plane else (problem.rows[:1], np.zeros(1), 0.0)
    return Separator(*_certificate(problem, run), problem.lower, *classifier, has_plane=has_plane)


def exact(request: Request) -> Request:
    """Return the request for a soft margin. The first-order solvers are for hull distances."""
    settings = replace(request.settings, options={})
    return request._replace(solver="auto", settings=settings, is_fallback=True)


def joined(run: Run, soft_run: Run, request: Request) -> Run:
    """Return the run on the hulls, followed by that on the soft margin that supplied the model."""
    supplier = () if request.solver in ("auto", EXACT) else (EXACT,)
    return run._replace(
        route=tuple(dict.fromkeys(run.route + supplier + soft_run.route)),
        converged=run.converged and soft_run.converged,
        warning=" ".join(filter(None, [run.warning, soft_run.warning])) or None,
    )


def _may_be_apart(problem: Any, run: Run) -> bool:
    return bool(problem.lower > 0 or (run.capped and not problem.overlapping))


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

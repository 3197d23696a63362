"""Which solver handles which problem. Validation, messages, tests and docs all read this."""

import inspect
from collections.abc import Callable
from functools import partial

from skmeb._problems.base import Problem
from skmeb._problems.enclosing import Enclosing
from skmeb._problems.enclosing_shapes import EnclosingShapes
from skmeb._problems.hulls import PointHulls, ReducedHulls
from skmeb._problems.intersecting import Intersecting
from skmeb._problems.kernel.balls import KernelSquaredBall
from skmeb._problems.kernel.base import KernelProblem
from skmeb._problems.kernel.hulls import KernelHulls
from skmeb._problems.shape_hulls import ShapeHulls
from skmeb._problems.soft_ball import SoftBall, SquaredBall
from skmeb._solvers.driver import EXACT, Method, Steps
from skmeb._solvers.frank_wolfe import away_step, badoiu_clarkson
from skmeb._solvers.frank_wolfe import plain as frank_wolfe
from skmeb._solvers.kernel import frank_wolfe as kernel_frank_wolfe
from skmeb._solvers.overlap import with_overlap_test
from skmeb._solvers.routes import walk
from skmeb._solvers.scmwu import enclosing as scmwu_enclosing
from skmeb._solvers.scmwu import hulls as scmwu_hulls
from skmeb._solvers.scmwu import intersecting as scmwu_intersecting
from skmeb._solvers.scmwu import margin as scmwu_margin
from skmeb._solvers.scmwu import soft_ball as scmwu_soft_ball
from skmeb._solvers.smoothing import lbfgs, newton_cg
from skmeb._solvers.table import ROUTES

#: Each solver's default tolerance and iteration cap.
DEFAULTS: dict[str, tuple[float | None, int]] = {
    EXACT: (None, 500),
    "frank-wolfe": (1e-3, 100_000),
    "away-step": (1e-3, 100_000),
    "badoiu-clarkson": (1e-3, 100_000),
    "newton-cg": (1e-6, 2000),
    "lbfgs": (1e-6, 200),
    "scmwu": (1e-2, 20_000),
}

#: An iteration costs more with a kernel, so the caps are this many times lower.
_KERNEL_SLOWNESS = 5

_ROWS: list[tuple[str, Callable[..., Steps], tuple[type[Problem], ...]]] = [
    *((EXACT, partial(walk, routes), (problem,)) for problem, routes in ROUTES.items()),
    ("frank-wolfe", frank_wolfe.run_ball, (Enclosing, EnclosingShapes, SquaredBall)),
    ("frank-wolfe", frank_wolfe.run_hulls, (PointHulls, ReducedHulls, ShapeHulls)),
    ("frank-wolfe", kernel_frank_wolfe.run, (KernelSquaredBall, KernelHulls)),
    ("away-step", away_step.run_ball, (Enclosing, EnclosingShapes, SquaredBall)),
    ("away-step", away_step.run_hulls, (PointHulls, ReducedHulls, ShapeHulls)),
    ("away-step", kernel_frank_wolfe.run_away_step, (KernelSquaredBall, KernelHulls)),
    ("badoiu-clarkson", badoiu_clarkson.run, (Enclosing, EnclosingShapes)),
    ("newton-cg", newton_cg.run, (Enclosing, SoftBall)),
    ("lbfgs", lbfgs.run, (Enclosing, SoftBall)),
    ("scmwu", scmwu_enclosing.run, (Enclosing,)),
    ("scmwu", scmwu_intersecting.run, (Intersecting,)),
    ("scmwu", scmwu_soft_ball.run, (SoftBall,)),
    ("scmwu", scmwu_margin.run, (PointHulls,)),
    ("scmwu", scmwu_hulls.run, (ReducedHulls, ShapeHulls)),
]


def _methods(problem: type[Problem]) -> dict[str, Method]:
    runs = {name: run for name, run, problems in _ROWS if problem in problems}
    if hasattr(problem, "overlapping"):
        runs |= {k: with_overlap_test(run, runs[EXACT]) for k, run in runs.items() if k != EXACT}
    slowness = _KERNEL_SLOWNESS if issubclass(problem, KernelProblem) else 1
    return {
        name: Method(name, problem, run, DEFAULTS[name][0], DEFAULTS[name][1] // slowness)
        for name, run in runs.items()
    }


#: The solvers of each problem, by name.
METHODS = {problem: _methods(problem) for _, _, problems in _ROWS for problem in problems}


def find(problem: type[Problem], solver: object) -> Method:
    """Return the method that `solver` names, or say which names would work."""
    usable = METHODS[problem]
    name = EXACT if isinstance(solver, str) and solver == "auto" else solver
    if isinstance(name, str) and name in usable:
        return usable[name]
    known = isinstance(name, str) and name in DEFAULTS
    fault = f"cannot solve {problem.description}" if known else "is not known"
    choices = ", ".join(map(repr, ["auto", *usable]))
    raise ValueError(f"solver={solver!r} {fault}. Use one of {choices}.")


def option_names(method: Method) -> list[str]:
    """Return the keys that `solver_options` may have."""
    parameters = inspect.signature(method.run).parameters.values()
    return [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]

"""Choose the problem that suits the data, and run the solver that the caller named."""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmeb._inputs import Data, gather
from skmeb._problems.base import Problem
from skmeb._problems.enclosing import Enclosing, EnclosingBall
from skmeb._problems.enclosing_shapes import EnclosingShapes
from skmeb._problems.hulls import HullDistance, PointHulls, ReducedHulls
from skmeb._problems.intersecting import Intersecting
from skmeb._problems.kernel.base import KernelProblem
from skmeb._problems.shape_hulls import ShapeHulls
from skmeb._problems.soft_ball import SoftBall
from skmeb._rows.base import Rows
from skmeb._rows.memory import in_memory
from skmeb._solvers import registry
from skmeb._solvers.driver import Run, Settings
from skmeb._solvers.verdict import solve_and_judge
from skmeb._utils.checks import check_flag, check_integer, check_number
from skmeb._utils.threads import serial_blas
from skmeb._utils.typing import Column, Floats
from skmeb.shapes import Balls, Points, Shapes


class Request(NamedTuple):
    """A solver's name, and the checked settings to run it with."""

    solver: str
    settings: Settings
    #: The estimator, whose feature names a warning uses.
    owner: Any = None

    @property
    def names(self) -> Any:
        """The names of the columns, or None."""
        return getattr(self.owner, "feature_names_in_", None)

    @classmethod
    def of(cls, solver: str, tol: Any, max_iter: Any, options: Any, verbose: Any) -> "Request":
        """Check the parameters that every estimator and function has."""
        if options is not None and not isinstance(options, Mapping):
            raise ValueError(f"solver_options must be a dict or None; got {options!r}.")
        settings = Settings(
            None if tol is None else check_number("tol", tol, at_least=0),
            None if max_iter is None else check_integer("max_iter", max_iter, at_least=1),
            options or {},
            verbose is not False and check_flag("verbose", verbose),
        )
        return cls(solver, settings)

    def run(self, problem: Problem) -> Run:
        """Solve `problem`. The caller issues the warning, if there is one."""
        method = registry.find(type(problem), self.solver)
        for key in self.settings.options:
            if key not in (known := registry.option_names(method)):
                raise ValueError(
                    f"solver_options has the unknown key {key!r}. Solver {method.name!r} takes "
                    f"{', '.join(map(repr, known)) or 'no options'}."
                )
        # Between small solves, idle BLAS threads would spin on the scans' cores.
        with nullcontext() if isinstance(problem, KernelProblem) else serial_blas():
            return solve_and_judge(problem, method, self.settings, self.names)


def warn_unless_converged(warning: str | None, stacklevel: int = 3) -> None:
    """Issue a run's ConvergenceWarning, if one is due."""
    if warning is not None:
        warnings.warn(warning, ConvergenceWarning, stacklevel=stacklevel + 1)


def enclosing(data: Data) -> EnclosingBall:
    """Pose the smallest ball that contains `data`."""
    if isinstance(data, Rows):
        return Enclosing(data)
    if isinstance(data, Balls):
        return Enclosing(in_memory(data.centers), np.asarray(data.radii, dtype=np.float64))
    return EnclosingShapes(data)


def intersecting(
    data: Data, solver: str, budget: float = 0.0
) -> Enclosing | SoftBall | Intersecting:
    """Pose the smallest ball that touches `data`. For points that is the enclosing ball."""
    method = registry.find(Intersecting, solver)
    if isinstance(data, Shapes):
        return touching(data, None, budget)
    if budget > 0:
        return SoftBall(data, None, budget)
    return Enclosing(data) if method.name == "active-set" else touching(Points(gather(data)))


def touching(shapes: Shapes, weights: Floats | None = None, budget: float = 0.0) -> Intersecting:
    """Pose the intersecting ball or Soft-SIB of shapes."""
    problem = Intersecting(shapes, weights, budget)
    problem.exact_tol = 1e-9 if isinstance(shapes, Balls) else 1e-6
    return problem


def touching_ball(problem: Enclosing | SoftBall | Intersecting) -> tuple[float, Any]:
    """Return the radius and the witnesses of a solved `intersecting` problem."""
    if isinstance(problem, Intersecting):
        return problem.radius, problem.witnesses
    radius = problem.radius if isinstance(problem, SoftBall) else problem.upper
    return radius, problem.rows.gather().astype(np.float64)


def hulls(data: Data, signs: Column, caps: Floats | None = None) -> HullDistance:
    """Pose the distance between the hulls of two classes, reduced if there are `caps`."""
    if isinstance(data, Shapes):
        if caps is not None:
            raise ValueError("Reduced hulls are of points, not shapes. Use HardMarginSVM.")
        return ShapeHulls(data, signs)
    return PointHulls(data, signs) if caps is None else ReducedHulls(data, signs, caps)

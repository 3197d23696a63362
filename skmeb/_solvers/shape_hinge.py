"""The solver for `ShapeHinge`: Shor's r-algorithm, with a lower bound from its cuts.

The loss is convex but full of kinks, which stall quasi-Newton codes. The r-algorithm is a
subgradient method that dilates space along each change of the subgradient, here with an adaptive
step in place of an exact line search. A step costs a few calls of the support function, and O(d²).

Each subgradient is a cut below the loss. An iteration takes a batch of steps, and then finds the
best bound from a working set of the latest cuts by a linear program, as Kelley's cutting-plane
method does. Unlike his method, it does not step to that program's solution.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.optimize import linprog

from skmeb._numerics.norms import norm, unit
from skmeb._problems.hinge import Cut, Plane, ShapeHinge
from skmeb._solvers.driver import Steps
from skmeb._solvers.stall import Stall, bounds_of
from skmeb._solvers.working_set import PATIENCE
from skmeb._utils.typing import Floats

#: The coefficient of dilation, in the range of 2 to 4 that is usual for this method.
_DILATION = 3.0
#: From its third trial on, a line search lengthens the step by this factor.
_GROWTH = 1.2
#: The method starts again when a line search moves the plane by less than this share.
_MIN_MOVE = 1e-13
#: A backstop on the trials of a line search.
_MAX_TRIALS = 100
#: The steps of an iteration.
_BASE_STEPS = 30
_STEPS_PER_UNKNOWN = 3
#: The least tolerances that HiGHS takes.
_PROGRAM_OPTIONS = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "presolve": False,
}
#: A backstop on its pivots, for each cut.
_PIVOTS_PER_CUT = 20


def run(problem: ShapeHinge, tol: float) -> Steps:
    """Solve the problem."""
    yield None
    sizes = np.append(problem.sizes, 1)
    cuts: list[Cut] = []

    def subgradient(point: Floats) -> Floats:
        plane = Plane(point[:-1] / problem.sizes, float(point[-1]))
        cuts.append(problem.update_bounds_from_plane(plane))
        return cuts[-1].gradient / sizes

    def restarted() -> Iterator[None]:
        while problem.upper > 0:
            yield from _shor(subgradient, np.append(*problem.plane) * sizes)

    steps = restarted()
    stall = Stall(PATIENCE)
    while not stall.is_reached(*bounds_of(problem)):
        for _ in islice(steps, _BASE_STEPS + _STEPS_PER_UNKNOWN * len(sizes)):
            pass
        if (weights := _best_combination(cuts, sizes)) is not None:
            problem.update_bounds_from_cuts(cuts, weights)
            cuts[:] = [cuts[k] for k in np.flatnonzero(weights)]
        yield None


def _shor(subgradient: Callable[[Floats], Floats], point: Floats) -> Iterator[None]:
    """Take steps from `point`, and yield after each."""
    gradient = subgradient(point)
    space = np.eye(len(point))
    length = 1.0
    while True:
        direction = space @ unit(gradient @ space)
        before = gradient
        start = point
        for trial in range(_MAX_TRIALS):
            point = point - length * direction
            gradient = subgradient(point)
            if direction @ gradient <= 0:
                break
            length *= _GROWTH if trial > 1 else 1
        yield
        if not gradient.any() or norm(point - start) <= _MIN_MOVE * (1 + norm(point)):
            return
        axis = unit((gradient - before) @ space)
        space += (1 / _DILATION - 1) * np.outer(space @ axis, axis)


def _best_combination(cuts: list[Cut], sizes: Floats) -> Floats | None:
    """Return the weights under which the gradients cancel and the bound is highest, if found."""
    counts = np.array([cut.n_inside for cut in cuts], dtype=np.float64)
    gradients = np.array([cut.gradient for cut in cuts]) / sizes
    solution = linprog(
        -counts,
        A_ub=np.ones((1, len(cuts))),
        b_ub=[1],
        A_eq=gradients.T,
        b_eq=np.zeros(len(sizes)),
        method="highs-ds",
        options={**_PROGRAM_OPTIONS, "maxiter": _PIVOTS_PER_CUT * len(cuts)},
    )
    return solution.x if solution.success else None

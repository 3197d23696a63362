"""The linear C-SVM by the predictor-corrector method of Mehrotra (1992).

Each row has a margin m = 1 + surplus − shortfall. Its dual a is complementary to the surplus. With
the plain hinge, c − a is complementary to the shortfall; with the squared loss, that is a / 2c.
The duals are variables of their own, so they keep their digits at any C, and the number of steps
hardly depends on it. A step costs one of the `systems` on all rows, and six passes. It departs from
Mehrotra's in its fixed start. None of the package's four papers has this.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from skmeb._numerics.norms import norm
from skmeb._problems.hinge import Plane
from skmeb._problems.soft_margin import SoftMargin
from skmeb._solvers.driver import KEEP_GOING, Steps
from skmeb._solvers.soft_margin import systems
from skmeb._solvers.stall import HALF, Measure, Stall
from skmeb._utils.typing import Floats

#: The share of the way to the boundary that a step goes, so that it stays interior.
_TO_BOUNDARY = 0.99
#: Complementarity, as a share of the objective: where the duals are first tried, where the plane
#: is settled, and where it is lost to rounding.
_NEAR_GAP = 1e-2
_SETTLED_GAP = 1e-9
_MIN_GAP = 1e-15
#: Rounds of iterative refinement of the duals that are offered.
_REFINEMENTS = 3
#: The share of the residual that conjugate gradients leave.
_CG_SHARE = 1e-8
#: The method gives up after `_PATIENCE` steps in which the gap has not fallen to this share.
_PROGRESS_SHARE = 0.9
_PATIENCE = 20


def run(problem: SoftMargin, tol: float) -> Steps:
    """Solve the problem, yielding after each step whether the plane is still settling."""
    system: systems.System = systems.by_qr
    if not systems.affords_qr(problem.rows):
        sizes = problem.column_sizes
        usual = sizes.usual or 1.0
        scales = usual / np.maximum(sizes.typical, usual)
        system = partial(systems.by_gradients, share=_CG_SHARE, scales=scales)
    point = Iterate(problem, system)
    yield None
    stall = Stall(_PATIENCE)
    while point.gap > _MIN_GAP * problem.upper:
        # Under a thin margin the gap stands still for many steps, while the margin narrows.
        if stall.is_reached(Measure(point.gap, _PROGRESS_SHARE), Measure(point.width, HALF)):
            return
        point.advance()
        if point.gap <= _NEAR_GAP * problem.upper or not len(problem.support):
            problem.update_bounds_from_duals(point.supporting_duals())
        yield KEEP_GOING if point.gap > _SETTLED_GAP * problem.upper else None


class Iterate:
    """A point inside the bounds. It offers each of its planes to the problem."""

    def __init__(self, problem: SoftMargin, system: systems.System) -> None:
        self._problem = problem
        self._system = partial(system, problem.rows, problem.origin)
        self._present = np.flatnonzero(problem.costs)
        costs = problem.costs[self._present]
        # The rows of these are (a, c − a) and (surplus, shortfall), or only the first of each.
        self._duals = np.array([costs / 2] * (2 if problem.power == 1 else 1))
        self._slacks = np.ones_like(self._duals)
        self._directions = np.array([[1.0], [-1.0]])[: len(self._duals)]
        self._softness = (problem.power - 1) / (2 * costs)
        self._move_plane(np.zeros(len(problem.origin) + 1))

    @property
    def gap(self) -> float:
        """The sum of the complementary products: the duality gap, once the point is feasible."""
        return float((self._duals * self._slacks).sum())

    @property
    def width(self) -> float:
        """The distance between the edges of the margin."""
        return 2 / length if (length := norm(self._plane[:-1])) else np.inf

    @property
    def duals(self) -> Floats:
        """Each row's dual a."""
        return self._on_all_rows(self._duals[0])

    def advance(self) -> None:
        """Take a step."""
        curvatures = self._curvatures()
        direction = partial(
            self._direction, self._system(self._on_all_rows(curvatures)), curvatures
        )
        products, gap = self._duals * self._slacks, self.gap
        _, duals, slacks = direction(-products)
        length = self._longest(duals, slacks)
        predicted = float(((self._duals + length * duals) * (self._slacks + length * slacks)).sum())
        target = (predicted / gap) ** 3 * gap / products.size
        step, duals, slacks = direction(target - products - length * duals * slacks)
        length = _TO_BOUNDARY * self._longest(duals, slacks)
        self._duals = self._duals + length * duals
        self._slacks = self._slacks + length * slacks
        self._move_plane(self._plane + length * step)

    def supporting_duals(self) -> Floats:
        """Return duals that are 0 on the rows clear of the margin, and balanced without them."""
        is_kept = self._slacks[0] ** 2 <= self.gap / self._problem.upper
        if not is_kept.any():
            return self.duals
        duals, curvatures = self._duals[0] * is_kept, self._curvatures() * is_kept
        solve = self._system(self._on_all_rows(curvatures))
        plane = self._plane
        for _ in range(_REFINEMENTS):
            step, rises = self._step(solve, duals, plane)
            duals, plane = duals - curvatures * rises, plane + step
        return self._on_all_rows(np.maximum(duals, 0))

    def _curvatures(self) -> Floats:
        return 1 / ((self._slacks / self._duals).sum(axis=0) + self._softness)

    def _direction(
        self, solve: Callable[[Floats], Floats], curvatures: Floats, changes: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the steps of the plane, duals and slacks that add `changes` to the products."""
        slacks = self._slacks + changes / self._duals
        wanted = 1 + (self._directions * slacks).sum(axis=0) - self._softness * self._duals[0]
        pulls = curvatures * (wanted - self._margins)
        step, rises = self._step(solve, self._duals[0] + pulls, self._plane)
        duals = self._directions * (pulls - curvatures * rises)
        return step, duals, (changes - self._slacks * duals) / self._duals

    def _step(self, solve: systems.Solve, duals: Floats, plane: Floats) -> tuple[Floats, Floats]:
        """Return the Newton step towards w = Σ yᵢaᵢxᵢ and Σ yᵢaᵢ = 0, and its change of margins."""
        problem, duals = self._problem, self._on_all_rows(duals)
        step = solve(np.append(problem.combined(duals) - plane[:-1], problem.signs @ duals))
        return step, problem.margins(Plane(step[:-1], float(step[-1])))[self._present]

    def _longest(self, duals: Floats, slacks: Floats) -> float:
        return 1 / float(max((-duals / self._duals).max(), (-slacks / self._slacks).max(), 1))

    def _move_plane(self, entries: Floats) -> None:
        self._plane = entries
        plane = Plane(entries[:-1], float(entries[-1]))
        self._margins = self._problem.update_bounds_from_plane(plane)[self._present]

    def _on_all_rows(self, values: Floats) -> Floats:
        spread = np.zeros(len(self._problem.costs))
        spread[self._present] = values
        return spread

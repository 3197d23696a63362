"""The enclosing ball of points or balls by multiplicative weights: SCP paper, section 4.1.

Minimise r with (u − vᵢ, r − γᵢ) in the second-order cone for every ball (vᵢ, γᵢ). The learner plays
a dual vector and a weight for each ball. At a level α the oracle (20) moves the centre u along h,
the sum of the dual vectors, as far as an easy constraint allows. A round costs two passes.

Departures from the paper:

- Those of `skmeb._mwu.search`, for the bounds and the two schedules.
- With "paper", the easy constraint is that of the largest ball and not the first, which leaves the
  oracle the smallest set.
- With "adaptive", it is the mean of all constraints under the best weights so far. Its set shrinks
  with the gap, and the width with it; section 3 advises such redundant constraints.
- With "adaptive", the run goes on to a quarter of `tol`, to match the paper's error in the radius.
"""

import math
from typing import NamedTuple

import numpy as np

from skmeb._mwu.learner import SpectralLearner
from skmeb._mwu.search import Round, check_schedule, search
from skmeb._mwu.second_order import (
    ROOT_HALF,
    second_order_eigenvalues,
    second_order_parts,
    unit_or_zero,
)
from skmeb._numerics.norms import norm
from skmeb._problems.enclosing import Enclosing
from skmeb._solvers.driver import Steps
from skmeb._solvers.scmwu.residuals import Residuals
from skmeb._utils.typing import Floats

# Most of the gap is the radius's error. A quarter of the default 1e-2 is the paper's accuracy.
_SHARE_OF_TOL = 0.25


def run(problem: Enclosing, tol: float, *, schedule: str = "adaptive") -> Steps:
    """Solve an enclosing ball."""
    check_schedule(schedule)
    adaptive = schedule == "adaptive"
    game = _EnclosingGame(problem, adaptive)
    target = _SHARE_OF_TOL * tol if adaptive else tol
    yield not problem.is_solved(target)
    for _ in search(game, schedule):
        yield not problem.is_solved(target)


class _Surrogate(NamedTuple):
    """A weighted mean of the constraints, on one point of each ball: spread² + ‖u − mean‖² ≤ r².

    So `spread` is a lower bound on the radius.
    """

    weights: Floats
    #: Measured from `Residuals.origin`.
    mean: Floats
    spread: float


class _EnclosingGame:
    error_scale = math.sqrt(2)
    recency = 2  # the easy set shrinks

    def __init__(self, problem: Enclosing, adaptive: bool) -> None:
        n, d = problem.shape
        self.problem = problem
        self.rank = 2 * n
        self.radii = np.zeros(n) if problem.radii is None else problem.radii
        self.largest = int(self.radii.argmax())
        self.residuals = Residuals(problem.rows, problem.rows.row(self.largest))
        self.best_center = self.residuals.center
        self.best_radius = math.inf
        self.weights = np.zeros(n)
        self.mean_weights = np.zeros(n)
        self.mean_dual_sum = np.zeros(d)
        self.mean_level = 0.0
        furthest_distances = self.residuals.distances + self.radii
        diameter = float(furthest_distances.max() + self.radii[self.largest])  # D
        self.width = 3 * ROOT_HALF * diameter
        self.adaptive = adaptive
        self.easy = self._start(int(furthest_distances.argmax()))

    def _start(self, furthest: int) -> _Surrogate:
        """Prove the paper's first bracket, [D/2, D], from the largest ball and the furthest."""
        problem = self.problem
        origin = self.residuals.origin
        weights = np.zeros(problem.shape[0])
        weights[self.largest] = 1
        problem.update_bounds_from_weights(weights, origin)
        easy = _Surrogate(weights.copy(), np.zeros_like(origin), self.radii[self.largest])
        distance = self.residuals.distances[furthest]
        if distance > 0:
            weights[furthest] = 1
            along = (1 + (self.radii[furthest] - self.radii[self.largest]) / distance) / 2
            problem.update_bounds_from_weights(
                weights, origin + along * (problem.rows.row(furthest) - origin)
            )
        if problem.warm_point is not None:
            problem.update_bounds_from_center(problem.warm_point)
        return easy

    def bracket(self) -> tuple[float, float]:
        return self.problem.lower, self.problem.upper

    def _easy_radius(self, level: float) -> float:
        """Return the radius of the ball of centres that meet the easy constraint at `level`."""
        spread = self.easy.spread
        slack = max(level - spread, 0)
        return math.sqrt(slack) * math.sqrt(level + spread) if self.adaptive else slack

    def play(self, learner: SpectralLearner, level: float) -> Round:
        residuals = self.residuals
        share = learner.share
        lengths, self.weights = second_order_parts(learner.probabilities)
        dual_sum = residuals.dual_sum(lengths)  # h
        step = self.easy.mean + self._easy_radius(level) * unit_or_zero(dual_sum)
        payoff = residuals.product(lengths, dual_sum, step) + level * ROOT_HALF
        self.mean_weights *= 1 - share
        self.mean_weights += share * self.weights
        self.mean_dual_sum += share * (dual_sum - self.mean_dual_sum)
        self.mean_level += share * (level - self.mean_level)
        residuals.move(step, share)
        heights: Floats | float = self.mean_level
        if self.problem.radii is not None:
            payoff -= float(self.weights @ self.radii)
            heights = self.mean_level - self.radii
        eigenvalues = second_order_eigenvalues(residuals.distances, heights)
        # The smallest eigenvalue is (α − max(‖u − vᵢ‖ + γᵢ)) / √2.
        radius = self.mean_level - self.error_scale * float(eigenvalues[: len(lengths)].min())
        if radius < self.best_radius:
            self.best_center = residuals.center
            self.best_radius = radius
        return Round(payoff, eigenvalues)

    def certify(self) -> None:
        # The dual vectors must sum to zero, so the easy constraint's is −h.
        multiplier = norm(self.mean_dual_sum)
        easy_radius = self._easy_radius(self.mean_level)
        if self.adaptive and easy_radius > 0:
            multiplier *= self.mean_level / easy_radius
        candidates = (self.weights, self.mean_weights + multiplier * self.easy.weights)
        best = max(map(self._surrogate, candidates), key=lambda candidate: candidate.spread)
        if best.spread > self.problem.lower:
            self.problem.update_bounds_from_weights(best.weights, self.residuals.center)
        if self.best_radius < self.problem.upper:
            self.problem.update_bounds_from_center(self.best_center)
        if self.adaptive and best.spread > self.easy.spread:
            self.easy = best

    def _surrogate(self, weights: Floats) -> _Surrogate:
        """Put the weights on the balls' furthest points from the mean centre, in one pass."""
        residuals = self.residuals
        weights = weights / weights.sum()
        furthest_distances = residuals.distances + self.radii
        shift = residuals.dual_sum(-weights * furthest_distances)
        rms = norm(np.sqrt(weights) * furthest_distances)
        offset = norm(shift)
        spread = math.sqrt(max(rms - offset, 0)) * math.sqrt(rms + offset)  # √(rms² − offset²)
        return _Surrogate(weights, residuals.center - residuals.origin + shift, spread)

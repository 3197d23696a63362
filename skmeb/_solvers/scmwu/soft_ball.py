"""Soft-SIB of points by multiplicative weights: SIB paper, sections 5 and 5.1.

Minimise r + C Σ ξᵢ with (z − xᵢ, r + ξᵢ) in the second-order cone for every row. The oracle takes
for z the row furthest along h, the sum of the learner's dual vectors, and the slacks from (5.5) to
(5.7). A round costs three passes.

Departures from the paper:

- Those of `skmeb._mwu.search`, for the bounds and the two schedules.
- The diameter is bounded by twice the largest distance from the first row, so the width is never
  doubled.
- With "adaptive", the slacks are those of `OptimalSlacks`, which says why.
"""

import math

import numpy as np

from skmeb._mwu.learner import SpectralLearner
from skmeb._mwu.search import Round, check_schedule, search
from skmeb._mwu.second_order import ROOT_HALF, second_order_eigenvalues
from skmeb._problems.soft_ball import SoftBall
from skmeb._solvers.driver import Steps
from skmeb._solvers.scmwu.residuals import Residuals
from skmeb._solvers.scmwu.slacks import make_slacks
from skmeb._utils.typing import Floats

# Until then the mean weights prove less than the latest, and are not worth their passes.
_BURN_IN_ROUNDS = 100


def run(problem: SoftBall, tol: float, *, schedule: str = "adaptive") -> Steps:
    """Solve Soft-SIB of points."""
    check_schedule(schedule)
    game = _SoftBallGame(problem, schedule)
    yield None
    yield from search(game, schedule)


class _SoftBallGame:
    recency = 0

    def __init__(self, problem: SoftBall, schedule: str) -> None:
        rows = problem.rows
        weights = np.ones(rows.shape[0]) if problem.weights is None else np.asarray(problem.weights)
        self.problem = problem
        self.kept = np.flatnonzero(weights)
        self.rows = rows if weights.all() else rows.part(self.kept)
        self.slacks = make_slacks(weights[self.kept], problem.budget, schedule)
        self.rank = 2 * len(self.kept)
        self.error_scale = math.sqrt(2) * self.slacks.objective_scale
        self.residuals = Residuals(self.rows, self.rows.row(0))
        self.diameter = 2 * float(self.residuals.distances.max())
        self.width = 3 * ROOT_HALF * self.diameter
        self.weights = self.slacks.caps
        self.mean_weights = self.slacks.caps.copy()
        self.rounds = 0
        problem.update_bounds_from_center(self.residuals.center)
        self._update_bounds(self.weights)
        if problem.warm_point is not None:
            problem.update_bounds_from_center(problem.warm_point)

    def bracket(self) -> tuple[float, float]:
        return self.problem.lower, self.problem.upper

    def play(self, learner: SpectralLearner, level: float) -> Round:
        residuals = self.residuals
        share = learner.share
        lengths, self.weights = self.slacks.parts(learner.probabilities)
        dual_sum = residuals.dual_sum(lengths)  # h
        step = (
            self.rows.row(int(self.rows.dot(dual_sum, residuals.origin).argmax()))
            - residuals.origin
        )
        heights = self.slacks.reply(self.weights, level, self.diameter, share)
        if np.ndim(heights):
            height_payoff = float(self.weights @ heights)
        else:
            height_payoff = ROOT_HALF * float(heights)  # at trace 1 the weights sum to 1/√2
        payoff = residuals.product(lengths, dual_sum, step) + height_payoff
        self.rounds += 1
        self.mean_weights *= 1 - share
        self.mean_weights += share * self.weights
        residuals.move(step, share)
        mean_heights = self.slacks.mean_heights(residuals.distances, learner.temperature)
        return Round(payoff, second_order_eigenvalues(residuals.distances, mean_heights))

    def certify(self) -> None:
        self.problem.update_bounds_from_center(self.residuals.center)
        self._update_bounds(self.weights)
        if self.rounds > _BURN_IN_ROUNDS:
            self._update_bounds(self.mean_weights)

    def _update_bounds(self, weights: Floats) -> None:
        """Update the bounds from weights of the kept rows, after one IRLS step.

        With aᵢ = weightᵢ / distanceᵢ, the dual vectors aᵢ(xᵢ − m) sum to 0 at the a-weighted mean
        m. Their lengths are the new weights.
        """
        center = self.residuals.center
        distances = self.residuals.distances
        if distances.all():
            irls_weights = weights * (distances.min() / distances)
            center = center + self.rows.combine(irls_weights / irls_weights.sum(), center)
            weights = irls_weights * self.rows.distances(center)
        all_weights = np.zeros(self.problem.rows.shape[0])
        all_weights[self.kept] = weights if weights.any() else self.slacks.caps
        self.problem.update_bounds_from_weights(all_weights, center)

"""Soft-SIB of points by multiplicative weights (SIB paper, section 5)."""

import math

import numpy as np

from skmeb._mwu.learner import SpectralLearner
from skmeb._mwu.search import Round, check_schedule, search
from skmeb._mwu.second_order import ROOT_HALF, second_order_eigenvalues
from skmeb._problems.soft_ball import SoftBall
from skmeb._solvers.driver import Steps
from skmeb._solvers.scmwu.residuals import Spokes
from skmeb._solvers.scmwu.slacks import make_slacks
from skmeb._utils.typing import Floats

# Until then the mean weights prove less than the latest, and are not worth their passes.
_SETTLING_ROUNDS = 100


def run(problem: SoftBall, tol: float, *, schedule: str = "adaptive") -> Steps:
    """Minimise r + C Σ ξᵢ with (z − xᵢ, r + ξᵢ) in the second-order cone for every row.

    The oracle takes for z the row furthest along the pull of the learner's play. A round costs
    three passes.

    Departures from the paper: bounds come from the latest and the mean weights, without waiting
    for the oracle to fail. Unless `schedule` is "paper", one learner with an adaptive step serves
    all levels, and the slacks are those of `SettledSlacks`.
    """
    check_schedule(schedule)
    game = _SoftBallGame(problem, schedule)
    yield None
    yield from search(game, schedule)


class _SoftBallGame:
    recency = 0

    def __init__(self, problem: SoftBall, schedule: str) -> None:
        rows = problem.rows
        weights = np.ones(rows.shape[0]) if problem.weights is None else np.asarray(problem.weights)
        self.problem, self.kept = problem, np.flatnonzero(weights)
        self.rows = rows if weights.all() else rows.part(self.kept)
        self.slacks = make_slacks(weights[self.kept], problem.budget, schedule)
        self.rank, self.price = 2 * len(self.kept), math.sqrt(2) * self.slacks.shrink
        self.spokes = Spokes(self.rows, self.rows.row(0))
        self.diameter = 2 * float(self.spokes.distances.max())
        self.width = 3 * ROOT_HALF * self.diameter
        self.weights, self.mean_weights = self.slacks.caps, self.slacks.caps.copy()
        self.rounds = 0
        problem.update_bounds_from_center(self.spokes.center)
        self._offer(self.weights)
        if problem.warm_point is not None:
            problem.update_bounds_from_center(problem.warm_point)

    def bracket(self) -> tuple[float, float]:
        return self.problem.lower, self.problem.upper

    def play(self, learner: SpectralLearner, level: float) -> Round:
        spokes, share = self.spokes, learner.share
        lengths, self.weights = self.slacks.parts(learner.probabilities)
        pull = spokes.pull(lengths)  # h
        step = self.rows.row(int(self.rows.dot(pull, spokes.origin).argmax())) - spokes.origin
        heights = self.slacks.reply(self.weights, level, self.diameter, share)
        lift = float(self.weights @ heights) if np.ndim(heights) else ROOT_HALF * float(heights)
        payoff = spokes.product(lengths, pull, step) + lift
        self.rounds += 1
        self.mean_weights *= 1 - share
        self.mean_weights += share * self.weights
        spokes.move(step, share)
        mean_heights = self.slacks.mean_heights(spokes.distances, learner.temperature)
        return Round(payoff, second_order_eigenvalues(spokes.distances, mean_heights))

    def certify(self) -> None:
        self.problem.update_bounds_from_center(self.spokes.center)
        self._offer(self.weights)
        if self.rounds > _SETTLING_ROUNDS:
            self._offer(self.mean_weights)

    def _offer(self, weights: Floats) -> None:
        """Offer weights of the kept rows, adjusted so that their pulls cancel exactly.

        With stiffnesses aᵢ = weightᵢ / distanceᵢ, the pulls aᵢ(xᵢ − m) cancel at the mean m.
        """
        center, distances = self.spokes.center, self.spokes.distances
        if distances.all():
            stiffness = weights * (distances.min() / distances)
            center = center + self.rows.combine(stiffness / stiffness.sum(), center)
            weights = stiffness * self.rows.distances(center)
        spread = np.zeros(self.problem.rows.shape[0])
        spread[self.kept] = weights if weights.any() else self.slacks.caps
        self.problem.update_bounds_from_weights(spread, center)

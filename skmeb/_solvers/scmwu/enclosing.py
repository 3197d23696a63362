"""The smallest enclosing ball by multiplicative weights (SCP paper, section 4.1)."""

import math
from typing import NamedTuple

import numpy as np

from skmeb._mwu.learner import SpectralLearner
from skmeb._mwu.search import Round, check_schedule, search
from skmeb._mwu.second_order import (
    ROOT_HALF,
    second_order_eigenvalues,
    second_order_parts,
    unit_vector,
)
from skmeb._numerics.norms import norm
from skmeb._problems.enclosing import Enclosing
from skmeb._solvers.driver import Steps
from skmeb._solvers.scmwu.residuals import Spokes
from skmeb._utils.typing import Floats

# Most of the gap is the radius's error. A quarter of the default 1e-2 is the paper's accuracy.
_SHARE_OF_TOL = 0.25


def run(problem: Enclosing, tol: float, *, schedule: str = "adaptive") -> Steps:
    """Minimise r with (u − vᵢ, r − γᵢ) in the second-order cone for every ball (vᵢ, γᵢ).

    At a level α the oracle moves the centre u along the pull of the learner's play, as far as an
    easy constraint allows. A round costs two passes. Bounds come from the latest and the mean
    weights, without waiting for the oracle to fail.

    With `schedule` "paper" the easy constraint is that of one ball, as in the paper, though the
    largest and not the first. Otherwise it is the mean of all constraints under the best weights
    so far, whose set shrinks with the gap (section 3 advises such redundant constraints); one
    learner with an adaptive step serves all levels; and the run goes on to a quarter of `tol`.
    """
    check_schedule(schedule)
    adaptive = schedule == "adaptive"
    game = _EnclosingGame(problem, adaptive)
    target = _SHARE_OF_TOL * tol if adaptive else tol
    yield not problem.is_solved(target)
    for _ in search(game, schedule):
        yield not problem.is_solved(target)


class _Blend(NamedTuple):
    """Weights on points of the balls. Enclosing them from u takes √(spread² + ‖u − mean‖²)."""

    weights: Floats
    #: Measured from the spokes' origin.
    mean: Floats
    spread: float


class _EnclosingGame:
    price = math.sqrt(2)
    recency = 2

    def __init__(self, problem: Enclosing, adaptive: bool) -> None:
        n, d = problem.shape
        self.problem, self.rank = problem, 2 * n
        self.radii = np.zeros(n) if problem.radii is None else problem.radii
        self.largest = int(self.radii.argmax())
        self.spokes = Spokes(problem.rows, problem.rows.row(self.largest))
        self.best_center, self.best_radius = self.spokes.center, math.inf
        self.weights, self.mean_weights = np.zeros(n), np.zeros(n)
        self.mean_pull, self.mean_level = np.zeros(d), 0.0
        reach = self.spokes.distances + self.radii
        self.width = 3 * ROOT_HALF * float(reach.max() + self.radii[self.largest])  # 3D/√2
        self.adaptive = adaptive
        self.easy = self._start(int(reach.argmax()))

    def _start(self, furthest: int) -> _Blend:
        """Prove the paper's first bracket, [D/2, D], from the largest ball and the furthest."""
        problem, origin = self.problem, self.spokes.origin
        weights = np.zeros(problem.shape[0])
        weights[self.largest] = 1
        problem.update_bounds_from_weights(weights, origin)
        easy = _Blend(weights.copy(), np.zeros_like(origin), self.radii[self.largest])
        distance = self.spokes.distances[furthest]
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

    def _leeway(self, level: float) -> float:
        """Return the radius of the ball of centres that meet the easy constraint at `level`."""
        spread = self.easy.spread
        slack = max(level - spread, 0)
        return math.sqrt(slack) * math.sqrt(level + spread) if self.adaptive else slack

    def play(self, learner: SpectralLearner, level: float) -> Round:
        spokes, share = self.spokes, learner.share
        lengths, self.weights = second_order_parts(learner.probabilities)
        pull = spokes.pull(lengths)  # h
        step = self.easy.mean + self._leeway(level) * unit_vector(pull)
        payoff = spokes.product(lengths, pull, step) + level * ROOT_HALF
        self.mean_weights *= 1 - share
        self.mean_weights += share * self.weights
        self.mean_pull += share * (pull - self.mean_pull)
        self.mean_level += share * (level - self.mean_level)
        spokes.move(step, share)
        heights: Floats | float = self.mean_level
        if self.problem.radii is not None:
            payoff -= float(self.weights @ self.radii)
            heights = self.mean_level - self.radii
        eigenvalues = second_order_eigenvalues(spokes.distances, heights)
        radius = self.mean_level - self.price * float(eigenvalues[: len(lengths)].min())
        if radius < self.best_radius:
            self.best_center, self.best_radius = spokes.center, radius
        return Round(payoff, eigenvalues)

    def certify(self) -> None:
        # The easy constraint's multiplier is what balances the pull of the others.
        multiplier, leeway = norm(self.mean_pull), self._leeway(self.mean_level)
        if self.adaptive and leeway > 0:
            multiplier *= self.mean_level / leeway
        candidates = (self.weights, self.mean_weights + multiplier * self.easy.weights)
        best = max(map(self._blend, candidates), key=lambda blend: blend.spread)
        if best.spread > self.problem.lower:
            self.problem.update_bounds_from_weights(best.weights, self.spokes.center)
        if self.best_radius < self.problem.upper:
            self.problem.update_bounds_from_center(self.best_center)
        if self.adaptive and best.spread > self.easy.spread:
            self.easy = best

    def _blend(self, weights: Floats) -> _Blend:
        """Put the weights on the balls' furthest points from the mean centre, in one pass."""
        spokes, weights = self.spokes, weights / weights.sum()
        reach = spokes.distances + self.radii
        drift = spokes.pull(-weights * reach)
        spread, offset = norm(np.sqrt(weights) * reach), norm(drift)
        spread = math.sqrt(max(spread - offset, 0)) * math.sqrt(spread + offset)
        return _Blend(weights, spokes.center - spokes.origin + drift, spread)

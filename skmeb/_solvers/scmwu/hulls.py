"""The distance between two convex sets by multiplicative weights (SIB paper, 4.2 and 4.6)."""

import math

import numpy as np

from skmeb._mwu.learner import SpectralLearner
from skmeb._mwu.search import Round, check_schedule, search
from skmeb._mwu.second_order import ROOT_HALF, row_norms
from skmeb._numerics.norms import unit
from skmeb._problems.hulls import HullDistance, Pair
from skmeb._solvers.driver import Steps
from skmeb._utils.typing import Floats
from skmeb.cones import SecondOrderCone


def run(problem: HullDistance, tol: float, *, schedule: str = "adaptive") -> Steps:
    """Find the smallest ball that touches both hulls; its diameter is their distance.

    The game is that of the SIB paper's section 4 with two shapes, which may be reduced hulls or
    hulls of shapes. The oracle takes a point of each, and a centre from the hull of both, so a
    round costs four calls of the problem's support function. The oracle's width starts as a
    guess and is doubled whenever a reply exceeds it.

    Departures from the paper: every direction and the mean pair give bounds. Unless `schedule`
    is "paper", one learner with an adaptive step serves all levels.
    """
    check_schedule(schedule)
    game = _HullGame(problem)
    yield None
    yield from search(game, schedule)


class _HullGame:
    rank = 4
    price = 2 * math.sqrt(2)
    recency = 1

    def __init__(self, problem: HullDistance) -> None:
        self.problem, self.signs = problem, np.asarray(problem.signs)
        start = problem.warm_point
        first = problem.update_bounds_from_normal(
            unit(np.ones_like(problem.origin) if start is None else start)
        )
        problem.update_bounds_from_pair(first)
        self.cone = SecondOrderCone(len(problem.origin) + 1, count=2)
        self.mean_loss = np.zeros((2, self.cone.dim))
        self.spectrum = self.cone.spectrum(self.mean_loss.ravel())
        self.mean_points, self.mean_weights = first.points, np.zeros(len(self.signs))
        self.mean_normal = np.zeros_like(problem.origin)
        self.width = 2 * problem.upper

    def bracket(self) -> tuple[float, float]:
        return self.problem.lower, self.problem.upper

    def play(self, learner: SpectralLearner, level: float) -> Round:
        probabilities, share = learner.probabilities, learner.share
        play = self.spectrum.compose(probabilities).reshape(2, -1)
        vectors = play[:, :-1]
        low, high = self._ask(vectors[0]), self._ask(-vectors[1])
        points = np.array([low.points[0], high.points[1]])
        loss = np.full(play.shape, level / 2)
        loss[:, :-1] = self._furthest(vectors.sum(axis=0)) - points
        self.mean_loss += share * (loss - self.mean_loss)
        self.mean_points = (1 - share) * self.mean_points + share * points
        self.mean_normal += share * (vectors[0] - vectors[1] - self.mean_normal)
        self.mean_weights *= 1 - share
        for pair, sign in ((low, 1), (high, -1)):
            own = self.signs[pair.support] * sign > 0
            np.add.at(self.mean_weights, pair.support[own], share * pair.weights[own])
        self.spectrum = self.cone.spectrum(self.mean_loss.ravel())
        width = ROOT_HALF * (float(row_norms(loss[:, :-1]).max()) + level / 2)
        return Round(float(np.vdot(play, loss)), self.spectrum.eigenvalues, width)

    def _ask(self, direction: Floats) -> Pair:
        return self.problem.update_bounds_from_normal(unit(direction))

    def _furthest(self, direction: Floats) -> Floats:
        """Return the point of either hull that is furthest along `direction`."""
        points = np.array([self._ask(-direction).points[0], self._ask(direction).points[1]])
        return points[np.argmax(points @ direction)]

    def certify(self) -> None:
        support = np.flatnonzero(self.mean_weights)
        self.problem.update_bounds_from_pair(
            Pair(self.mean_points, support, self.mean_weights[support])
        )
        self._ask(self.mean_points[0] - self.mean_points[1])
        self._ask(self.mean_normal)

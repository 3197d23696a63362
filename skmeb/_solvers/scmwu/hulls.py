"""The distance between two convex sets by multiplicative weights: SIB paper, 4.2 and 4.6.

The sets are reduced hulls or hulls of shapes. The smallest ball that touches both has their
distance as its diameter, so the game is that of section 4 with two shapes. The oracle (4.7) takes
a point of each set, and a centre from the hull of both. A round costs four calls of the problem's
support function.

Departures from the paper:

- Those of `skmeb._mwu.search`, for the bounds, the two schedules and the doubling of the width.
- Every direction that the oracle is given also updates the lower bound, which costs nothing more.
- With "adaptive", reduced hulls go to `skmeb._solvers.scmwu.accelerated`.
"""

import math

import numpy as np

from skmeb._mwu.learner import SpectralLearner
from skmeb._mwu.search import Round, check_schedule, search
from skmeb._mwu.second_order import ROOT_HALF
from skmeb._numerics.norms import unit
from skmeb._numerics.vectors import norms
from skmeb._problems.hulls import HullDistance, Pair, RowHulls
from skmeb._solvers.driver import Steps
from skmeb._solvers.scmwu import accelerated
from skmeb._utils.typing import Floats
from skmeb.cones import SecondOrderCone


def run(problem: HullDistance, tol: float, *, schedule: str = "adaptive") -> Steps:
    """Solve a hull distance."""
    check_schedule(schedule)
    if schedule == "adaptive" and isinstance(problem, RowHulls):
        yield from accelerated.run(problem)
        return
    game = _HullGame(problem)
    yield None
    yield from search(game, schedule)


class _HullGame:
    rank = 4
    error_scale = 2 * math.sqrt(2)  # the level is a diameter
    recency = 1

    def __init__(self, problem: HullDistance) -> None:
        self.problem = problem
        self.signs = np.asarray(problem.signs)
        start = problem.warm_point
        first = problem.update_bounds_from_normal(
            unit(np.ones_like(problem.origin) if start is None else start)
        )
        problem.update_bounds_from_pair(first)
        self.cone = SecondOrderCone(len(problem.origin) + 1, count=2)
        self.mean_loss = np.zeros((2, self.cone.dim))
        self.spectrum = self.cone.spectrum(self.mean_loss.ravel())
        self.mean_points = first.points
        self.mean_weights = np.zeros(len(self.signs))
        self.mean_normal = np.zeros_like(problem.origin)
        self.width = 2 * problem.upper

    def bracket(self) -> tuple[float, float]:
        return self.problem.lower, self.problem.upper

    def play(self, learner: SpectralLearner, level: float) -> Round:
        probabilities = learner.probabilities
        share = learner.share
        play = self.spectrum.compose(probabilities).reshape(2, -1)
        vectors = play[:, :-1]
        low = self._extreme_pair(vectors[0])
        high = self._extreme_pair(-vectors[1])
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
        width = ROOT_HALF * (float(norms(loss[:, :-1]).max()) + level / 2)
        return Round(float(np.vdot(play, loss)), self.spectrum.eigenvalues, width)

    def _extreme_pair(self, direction: Floats) -> Pair:
        """Return the positive set's lowest point along `direction`, and the other's highest."""
        return self.problem.update_bounds_from_normal(unit(direction))

    def _furthest(self, direction: Floats) -> Floats:
        """Return the point of either hull that is furthest along `direction`."""
        positive = self._extreme_pair(-direction).points[0]
        negative = self._extreme_pair(direction).points[1]
        points = np.array([positive, negative])
        return points[np.argmax(points @ direction)]

    def certify(self) -> None:
        support = np.flatnonzero(self.mean_weights)
        self.problem.update_bounds_from_pair(
            Pair(self.mean_points, support, self.mean_weights[support])
        )
        self._extreme_pair(self.mean_points[0] - self.mean_points[1])
        self._extreme_pair(self.mean_normal)

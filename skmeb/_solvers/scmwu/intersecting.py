"""The smallest intersecting ball by multiplicative weights (SIB paper, sections 4 and 5)."""

import math

import numpy as np

from skmeb._geometry.base import extreme_points
from skmeb._mwu.learner import SpectralLearner
from skmeb._mwu.search import Round, check_schedule, search
from skmeb._mwu.second_order import ROOT_HALF, row_norms, second_order_eigenvalues
from skmeb._numerics.norms import norm
from skmeb._problems.intersecting import Intersecting
from skmeb._solvers.driver import Steps
from skmeb._solvers.scmwu.slacks import make_slacks
from skmeb._utils.typing import Floats

# Overshooting the projections lands inside an intersection, not ever closer to its boundary.
_RELAXATION = 1.5
# Projecting on some shapes costs dozens of rounds, so it is done ever more rarely.
_PROJECTION_GROWTH = 1.5
_PROJECTION_ROUNDS = 12


def run(problem: Intersecting, tol: float, *, schedule: str = "adaptive") -> Steps:
    """Minimise r + C Σ ξᵢ with (z − vᵢ, r + ξᵢ) in the second-order cone and vᵢ in shape i.

    The oracle takes each vᵢ from its shape and z from the hull of them all, so a round costs two
    calls of the support function. The oracle's width starts as a guess, 2E, and is doubled
    whenever a reply exceeds it (Theorem 4.2).

    Departures from the paper: bounds come from the latest and the mean plays, and from projecting
    the mean centre on the shapes. The paper excludes shapes with a common point; until the lower
    bound rules one out, each round also takes a step of extrapolated projections towards it.
    Unless `schedule` is "paper", one learner with an adaptive step serves all levels, and
    the slacks are those of `SettledSlacks`.
    """
    check_schedule(schedule)
    game = _IntersectingGame(problem, schedule)
    probe = problem.center
    yield None
    for _ in search(game, schedule):
        if problem.lower == 0:
            probe = game.approach_common_point(probe)
        yield None


class _IntersectingGame:
    recency = 0

    def __init__(self, problem: Intersecting, schedule: str) -> None:
        weights = np.ones(len(problem.shapes)) if problem.weights is None else problem.weights
        self.problem, self.kept = problem, np.flatnonzero(weights)
        self.shapes = problem.shapes if weights.all() else problem.shapes[self.kept]
        self.slacks = make_slacks(weights[self.kept], problem.budget, schedule)
        self.rank, self.price = 2 * len(self.kept), math.sqrt(2) * self.slacks.shrink
        points = extreme_points(self.shapes, np.ones(self.shapes.shape))
        self.origin = points[0]
        # The means of z − origin and of each z − vᵢ.
        self.step, self.spokes = np.zeros_like(self.origin), self.origin - points
        self.distances = row_norms(self.spokes)
        self.width = self.diameter = 2 * float(self.distances.max())
        self.vectors, self.mean_vectors = np.zeros_like(points), np.zeros_like(points)
        self.rounds, self.projection_due = 0, 2.0
        problem.update_bounds_from_center(self.origin)
        if problem.warm_point is not None:
            problem.update_bounds_from_center(problem.warm_point)

    def bracket(self) -> tuple[float, float]:
        return self.problem.lower, self.problem.upper

    def play(self, learner: SpectralLearner, level: float) -> Round:
        share = learner.share
        lengths, shares = self.slacks.parts(learner.probabilities)
        distances = np.where(self.distances > 0, self.distances, np.inf)
        self.vectors = self.spokes * (lengths / distances)[:, None]  # ȳᵢ
        step = self._furthest_step(self.vectors.sum(axis=0))
        spokes = step - (extreme_points(self.shapes, -self.vectors) - self.origin)
        reach = row_norms(spokes)
        while 0 < self.diameter < reach.max():
            self.diameter *= 2
        heights = self.slacks.reply(shares, level, self.diameter, share)
        payoff = float(np.vdot(self.vectors, spokes) + np.sum(shares * heights))
        self.rounds += 1
        self.step += share * (step - self.step)
        self.spokes += share * (spokes - self.spokes)
        self.mean_vectors += share * (self.vectors - self.mean_vectors)
        self.distances = row_norms(self.spokes)
        mean_heights = self.slacks.mean_heights(self.distances, learner.temperature)
        eigenvalues = second_order_eigenvalues(self.distances, mean_heights)
        return Round(payoff, eigenvalues, ROOT_HALF * float((reach + heights).max()))

    def _furthest_step(self, direction: Floats) -> Floats:
        """Return the point of the shapes' hull that is furthest along `direction`."""
        steps = (
            extreme_points(self.shapes, np.broadcast_to(direction, self.shapes.shape)) - self.origin
        )
        return steps[np.argmax(steps @ direction)]

    def certify(self) -> None:
        if self.rounds >= self.projection_due:
            self.problem.update_bounds_from_center(self.origin + self.step)
            self.projection_due = _PROJECTION_GROWTH * self.rounds + _PROJECTION_ROUNDS
        for vectors in (self.vectors, self.mean_vectors):
            self.problem.update_bounds_from_dual(self.kept, vectors)

    def approach_common_point(self, point: Floats) -> Floats:
        """Step beyond the half-space that the projections of `point` prove to hold any such."""
        gaps = self.shapes.project(point) - point
        if (scale := np.abs(gaps).max()) == 0:
            self.problem.update_bounds_from_center(point)
            return point
        gaps /= scale
        pull, depth = gaps.sum(axis=0), float(np.vdot(gaps, gaps))
        if scale * depth >= self.diameter * norm(pull):
            return self.origin + self.step  # that half-space is far away, so start again
        point = point + _RELAXATION * scale * depth / float(pull @ pull) * pull
        self.problem.update_bounds_from_center(point)
        return point

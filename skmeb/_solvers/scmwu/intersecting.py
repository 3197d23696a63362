"""SIB and Soft-SIB of shapes by multiplicative weights: SIB paper, sections 4 and 5.

Minimise r + C Σ ξᵢ with (z − vᵢ, r + ξᵢ) in the second-order cone and vᵢ in shape i. The oracle
(4.7) takes each vᵢ from its shape and z from the hull of them all, so a round costs two calls of
the support function. Its width starts at the paper's guess, 2E.

Departures from the paper:

- Those of `skmeb._mwu.search`, for the bounds, the two schedules and the doubling of the width.
- The upper bound projects the mean centre on the shapes, which is never worse than the mean vᵢ.
- The paper excludes shapes with a common point, where no relative error can be met. Until the lower
  bound rules one out, each round also takes a step of extrapolated projections towards it.
- With "adaptive", the slacks are those of `OptimalSlacks`, which says why.
"""

import math

import numpy as np

from skmeb._geometry.base import extreme_points
from skmeb._mwu.learner import SpectralLearner
from skmeb._mwu.search import Round, check_schedule, search
from skmeb._mwu.second_order import ROOT_HALF, second_order_eigenvalues
from skmeb._numerics.norms import norm
from skmeb._numerics.vectors import norms
from skmeb._problems.intersecting import Intersecting
from skmeb._solvers.driver import Steps
from skmeb._solvers.scmwu.slacks import make_slacks
from skmeb._utils.typing import Floats

# Over-relaxed projections enter an intersection; at 1 they only converge to its boundary.
_RELAXATION = 1.5
# Projecting on some shapes costs dozens of rounds, so after round t the next is at 1.5 t + 12.
_PROJECTION_GROWTH = 1.5
_PROJECTION_ROUNDS = 12


def run(problem: Intersecting, tol: float, *, schedule: str = "adaptive") -> Steps:
    """Solve an intersecting ball, hard or soft."""
    check_schedule(schedule)
    game = _IntersectingGame(problem, schedule)
    point = problem.center
    yield None
    for _ in search(game, schedule):
        if problem.lower == 0:
            point = game.approach_common_point(point)
        yield None


class _IntersectingGame:
    recency = 0

    def __init__(self, problem: Intersecting, schedule: str) -> None:
        weights = np.ones(len(problem.shapes)) if problem.weights is None else problem.weights
        self.problem = problem
        self.kept = np.flatnonzero(weights)
        self.shapes = problem.shapes if weights.all() else problem.shapes[self.kept]
        self.slacks = make_slacks(weights[self.kept], problem.budget, schedule)
        self.rank = 2 * len(self.kept)
        self.error_scale = math.sqrt(2) * self.slacks.objective_scale
        points = extreme_points(self.shapes, np.ones(self.shapes.shape))
        self.origin = points[0]
        self.step = np.zeros_like(self.origin)  # the mean of z − origin
        self.residuals = self.origin - points  # the mean of each z − vᵢ
        self.distances = norms(self.residuals)
        self.width = self.diameter = 2 * float(self.distances.max())
        self.dual_vectors = np.zeros_like(points)
        self.mean_dual_vectors = np.zeros_like(points)
        self.rounds = 0
        self.projection_due = 2.0
        problem.update_bounds_from_center(self.origin)
        if problem.warm_point is not None:
            problem.update_bounds_from_center(problem.warm_point)

    def bracket(self) -> tuple[float, float]:
        return self.problem.lower, self.problem.upper

    def play(self, learner: SpectralLearner, level: float) -> Round:
        share = learner.share
        lengths, dual_weights = self.slacks.parts(learner.probabilities)
        distances = np.where(self.distances > 0, self.distances, np.inf)
        self.dual_vectors = self.residuals * (lengths / distances)[:, None]  # ȳᵢ
        step = self._furthest_step(self.dual_vectors.sum(axis=0))
        residuals = step - (extreme_points(self.shapes, -self.dual_vectors) - self.origin)
        residual_norms = norms(residuals)
        while 0 < self.diameter < residual_norms.max():
            self.diameter *= 2
        heights = self.slacks.reply(dual_weights, level, self.diameter, share)
        payoff = float(np.vdot(self.dual_vectors, residuals) + np.sum(dual_weights * heights))
        self.rounds += 1
        self.step += share * (step - self.step)
        self.residuals += share * (residuals - self.residuals)
        self.mean_dual_vectors += share * (self.dual_vectors - self.mean_dual_vectors)
        self.distances = norms(self.residuals)
        mean_heights = self.slacks.mean_heights(self.distances, learner.temperature)
        eigenvalues = second_order_eigenvalues(self.distances, mean_heights)
        return Round(payoff, eigenvalues, ROOT_HALF * float((residual_norms + heights).max()))

    def _furthest_step(self, direction: Floats) -> Floats:
        """Return the point of the shapes' hull that is furthest along `direction`."""
        directions = np.broadcast_to(direction, self.shapes.shape)
        steps = extreme_points(self.shapes, directions) - self.origin
        return steps[np.argmax(steps @ direction)]

    def certify(self) -> None:
        if self.rounds >= self.projection_due:
            self.problem.update_bounds_from_center(self.origin + self.step)
            self.projection_due = _PROJECTION_GROWTH * self.rounds + _PROJECTION_ROUNDS
        for dual_vectors in (self.dual_vectors, self.mean_dual_vectors):
            self.problem.update_bounds_from_dual(self.kept, dual_vectors)

    def approach_common_point(self, point: Floats) -> Floats:
        """Take an over-relaxed step to a half-space that holds every common point of the shapes.

        With offsets gᵢ from `point` to its projections, that is (x − point)·Σ gᵢ ≥ Σ ‖gᵢ‖².
        """
        offsets = self.shapes.project(point) - point
        if (scale := np.abs(offsets).max()) == 0:
            self.problem.update_bounds_from_center(point)
            return point
        offsets /= scale
        normal = offsets.sum(axis=0)
        squared = float(np.vdot(offsets, offsets))
        if scale * squared >= self.diameter * norm(normal):
            return self.origin + self.step  # that half-space is far away, so start again
        point = point + _RELAXATION * scale * squared / float(normal @ normal) * normal
        self.problem.update_bounds_from_center(point)
        return point

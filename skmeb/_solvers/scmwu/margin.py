"""The hard margin of points by multiplicative weights: SCP paper, section 4.2.

Maximise s₁ + s₂ with Pᵀw ≥ s₁, −Qᵀw ≥ s₂ and ‖w‖ ≤ 1, over the orthant. The learner plays weights
(μ, λ) on the rows, and the oracle (26) takes w along Pμ − Qλ. A round costs two passes.

Departures from the paper:

- Those of `skmeb._mwu.search`, for the bounds and the "paper" schedule.
- The rows are centred on the coordinate-wise median of seven of them, so that an offset does not
  enlarge D, their largest norm, and the width 2D.
- The first bracket comes from the class means and not from D, since they bound it more tightly.
- "adaptive" plays another game: see `skmeb._solvers.scmwu.accelerated`.
"""

import math

import numpy as np

from skmeb._mwu.learner import SpectralLearner
from skmeb._mwu.search import Round, check_schedule, search
from skmeb._mwu.second_order import unit_or_zero
from skmeb._numerics.norms import norm
from skmeb._problems.hulls import PointHulls
from skmeb._solvers.driver import Steps
from skmeb._solvers.scmwu import accelerated
from skmeb._utils.typing import Floats


def run(problem: PointHulls, tol: float, *, schedule: str = "adaptive") -> Steps:
    """Solve the hull distance of points."""
    check_schedule(schedule)
    if schedule == "adaptive":
        yield from accelerated.run(problem)
        return
    game = _MarginGame(problem)
    yield None
    yield from search(game, schedule)


class _MarginGame:
    """The learner's coordinates are the positive rows and then the negative ones."""

    error_scale = 2.0
    recency = 0

    def __init__(self, problem: PointHulls) -> None:
        self.problem = problem
        self.members = np.concatenate(problem.classes)
        self.n_positive = len(problem.classes[0])
        self.rank = len(self.members)
        self.largest_norm = float(problem.rows.distances(problem.origin)[self.members].max())  # D
        self.width = 2 * self.largest_norm
        self.weights = self.mean_weights = np.ones(self.rank)
        self.difference = np.zeros_like(problem.origin)
        self.mean_difference = np.zeros(len(problem.origin))
        self.mean_normal = np.zeros_like(problem.origin)
        self.mean_offsets = np.zeros(2)
        self.best_normal = self.mean_normal
        self.best_margin = -math.inf
        self._signed_weights = np.zeros(problem.rows.shape[0])
        self._signed_weights[self.members] = 1
        means = problem.update_bounds_from_weights(self._signed_weights).points
        problem.update_bounds_from_normal(means[0] - means[1])
        if problem.warm_point is not None:
            problem.update_bounds_from_normal(problem.warm_point)

    def bracket(self) -> tuple[float, float]:
        return -self.problem.upper, -self.problem.lower

    def play(self, learner: SpectralLearner, level: float) -> Round:
        probabilities = learner.probabilities
        share = learner.share
        problem = self.problem
        positive, negative = problem.classes
        self.weights = probabilities
        self._signed_weights[positive] = probabilities[: self.n_positive]
        self._signed_weights[negative] = -probabilities[self.n_positive :]
        self.difference = problem.rows.combine(self._signed_weights, problem.origin)  # Pμ − Qλ
        masses = self._masses(probabilities)
        normal, offsets = self._reply_in_ball(masses, -level)
        self.mean_weights = self.mean_weights + share * (probabilities - self.mean_weights)
        self.mean_difference += share * (self.difference - self.mean_difference)
        # Not in place: `best_normal` may be this array.
        self.mean_normal = self.mean_normal + share * (normal - self.mean_normal)
        self.mean_offsets += share * (offsets - self.mean_offsets)
        return Round(float(normal @ self.difference - masses @ offsets), self._mean_loss())

    def _masses(self, weights: Floats) -> Floats:
        return np.array([weights[: self.n_positive].sum(), weights[self.n_positive :].sum()])

    def _reply_in_ball(self, masses: Floats, margin: float) -> tuple[Floats, Floats]:
        """Return w and (s₁, s₂), of which the heavier class gets as little as s ≤ D allows."""
        offsets = np.full(2, self.largest_norm)
        offsets[masses.argmax()] = margin - self.largest_norm
        return unit_or_zero(self.difference), offsets

    def _balanced(self, difference: Floats, masses: Floats) -> Floats:
        """Return a difference of hull points; the closest pair fills up the lighter class."""
        p, q = self.problem.pair.points
        deficits = masses.max() - masses
        return (difference + deficits[0] * p - deficits[1] * q) / masses.max()

    def _mean_loss(self) -> Floats:
        """Return (Pᵀw − s₁, −Qᵀw − s₂) at the mean reply, and keep w if its margin is best."""
        losses = self.problem.rows.dot(self.mean_normal, self.problem.origin)[self.members]
        above = losses[: self.n_positive]
        below = losses[self.n_positive :]
        length = norm(self.mean_normal)
        if length > 0 and (margin := float(above.min() - below.max()) / length) > self.best_margin:
            self.best_normal = self.mean_normal
            self.best_margin = margin
        above -= self.mean_offsets[0]
        np.subtract(-self.mean_offsets[1], below, out=below)
        return losses

    def certify(self) -> None:
        if self.best_margin > self.problem.lower:
            self.problem.update_bounds_from_normal(self.best_normal)
        self._update_bounds(self.mean_weights, self.mean_difference)
        self._update_bounds(self.weights, self.difference)

    def _update_bounds(self, weights: Floats, difference: Floats) -> None:
        """Update the bounds by an exact line search from the closest pair to these weights."""
        problem = self.problem
        masses = self._masses(weights)
        pair = problem.pair
        closest = pair.points[0] - pair.points[1]
        direction = self._balanced(difference, masses) - closest
        gain = -float(closest @ unit_or_zero(direction))
        if gain <= 0:
            return
        step = min(gain / norm(direction), 1) / masses.max()
        mixture = np.zeros(problem.rows.shape[0])
        mixture[pair.support] = pair.weights
        for members, mass in zip(problem.classes, masses, strict=True):
            mixture[members] *= max(1 - step * mass, 0)
        mixture[self.members] += step * weights
        problem.update_bounds_from_weights(mixture)

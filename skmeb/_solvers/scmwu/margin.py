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

import numpy as np

from skmeb._mwu.learner import SpectralLearner
from skmeb._mwu.search import Round, check_schedule, search
from skmeb._mwu.second_order import unit_or_zero
from skmeb._numerics.arrays import sum_by
from skmeb._numerics.norms import norm
from skmeb._problems.hulls import PointHulls
from skmeb._solvers.driver import Steps
from skmeb._solvers.scmwu import accelerated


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
        self.signs = np.where(np.arange(self.rank) < self.n_positive, 1.0, -1.0)
        self.mean_weights = np.ones(self.rank)
        self.mean_normal = np.zeros_like(problem.origin)
        self.mean_offsets = np.zeros(2)
        self._signed_weights = np.zeros(problem.rows.shape[0])
        self._signed_weights[self.members] = 1
        means = problem.update_bounds_from_weights(self._signed_weights).points
        problem.update_bounds_from_normal(means[0] - means[1])
        if problem.warm_point is not None:
            problem.update_bounds_from_normal(problem.warm_point)

    def bracket(self) -> tuple[float, float]:
        return -self.problem.upper, -self.problem.lower

    def play(self, learner: SpectralLearner, level: float) -> Round:
        problem, share, weights = self.problem, learner.share, learner.probabilities
        self._signed_weights[self.members] = self.signs * weights
        difference = problem.rows.combine(self._signed_weights, problem.origin)  # Pμ − Qλ
        normal = unit_or_zero(difference)
        # Of (s₁, s₂), the heavier class gets as little as s ≤ D allows.
        masses = np.array([weights[: self.n_positive].sum(), weights[self.n_positive :].sum()])
        offsets = np.full(2, self.largest_norm)
        offsets[masses.argmax()] = -level - self.largest_norm
        self.mean_weights += share * (weights - self.mean_weights)
        self.mean_normal += share * (normal - self.mean_normal)
        self.mean_offsets += share * (offsets - self.mean_offsets)
        # The mean loss is (Pᵀw − s₁, −Qᵀw − s₂) at the mean reply.
        heights = norm(self.mean_normal) * problem.heights(self.mean_normal)[0][self.members]
        losses = self.signs * heights - np.where(self.signs > 0, *self.mean_offsets)
        return Round(float(normal @ difference - masses @ offsets), losses)

    def certify(self) -> None:
        n = len(self._signed_weights)
        self.problem.update_bounds_from_weights(np.abs(self._signed_weights))
        self.problem.update_bounds_from_weights(sum_by(self.members, self.mean_weights, n))

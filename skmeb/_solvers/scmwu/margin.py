"""The hard margin of points by multiplicative weights (SCP paper, section 4.2)."""

import math

import numpy as np

from skmeb._mwu.learner import SpectralLearner
from skmeb._mwu.search import Round, check_schedule, search
from skmeb._mwu.second_order import unit_vector
from skmeb._numerics.norms import norm
from skmeb._problems.hulls import PointHulls
from skmeb._solvers.driver import Steps
from skmeb._utils.typing import Floats


def run(problem: PointHulls, tol: float, *, schedule: str = "adaptive") -> Steps:
    """Maximise s₁ + s₂ with Pᵀw ≥ s₁, −Qᵀw ≥ s₂ and ‖w‖ ≤ 1, over the orthant.

    The learner weighs the rows, and the oracle turns w along their signed sum. A round costs two
    passes. Bounds come from the latest and the mean weights, without waiting for the oracle to
    fail.

    With `schedule` "paper" the easy constraints are the paper's, s ≤ D. Otherwise they are the
    margin constraints of the closest pair of hull points so far, whose set shrinks with the gap
    (section 3 advises such redundant constraints), and one learner with an adaptive step serves
    all levels.
    """
    check_schedule(schedule)
    game = _MarginGame(problem, schedule == "adaptive")
    yield None
    yield from search(game, schedule)


class _MarginGame:
    """The learner's coordinates are the positive rows and then the negative ones."""

    price = 2.0
    recency = 2

    def __init__(self, problem: PointHulls, adaptive: bool) -> None:
        self.problem, self.adaptive = problem, adaptive
        self.members, self.split = np.concatenate(problem.classes), len(problem.classes[0])
        self.rank = len(self.members)
        self.reach = float(problem.rows.distances(problem.origin)[self.members].max())  # D
        self.width = 2 * self.reach
        self.weights = self.mean_weights = np.ones(self.rank)
        self.pull = self.mean_pull = self.mean_normal = np.zeros_like(problem.origin)
        self.mean_edges = np.zeros(2)
        self.best_normal, self.best_room = self.mean_normal, -math.inf
        self._spread = np.zeros(problem.rows.shape[0])
        self._spread[self.members] = 1
        means = problem.update_bounds_from_weights(self._spread).points
        problem.update_bounds_from_normal(means[0] - means[1])
        if problem.warm_point is not None:
            problem.update_bounds_from_normal(problem.warm_point)

    def bracket(self) -> tuple[float, float]:
        return -self.problem.upper, -self.problem.lower

    def play(self, learner: SpectralLearner, level: float) -> Round:
        probabilities, share = learner.probabilities, learner.share
        problem, (positive, negative) = self.problem, self.problem.classes
        self.weights = probabilities
        self._spread[positive] = probabilities[: self.split]
        self._spread[negative] = -probabilities[self.split :]
        self.pull = problem.rows.combine(self._spread, problem.origin)  # Pμ − Qλ
        masses = self._masses(probabilities)
        respond = self._reply_near_pair if self.adaptive else self._reply_in_ball
        normal, edges = respond(masses, -level)
        self.mean_weights = self.mean_weights + share * (probabilities - self.mean_weights)
        self.mean_pull = self.mean_pull + share * (self.pull - self.mean_pull)
        self.mean_normal = self.mean_normal + share * (normal - self.mean_normal)
        self.mean_edges += share * (edges - self.mean_edges)
        return Round(float(normal @ self.pull - masses @ edges), self._mean_loss())

    def _masses(self, weights: Floats) -> Floats:
        return np.array([weights[: self.split].sum(), weights[self.split :].sum()])

    def _reply_in_ball(self, masses: Floats, margin: float) -> tuple[Floats, Floats]:
        """Return w and (s₁, s₂), of which the heavier class gets as little as s ≤ D allows."""
        edges = np.full(2, self.reach)
        edges[masses.argmax()] = margin - self.reach
        return unit_vector(self.pull), edges

    def _reply_near_pair(self, masses: Floats, margin: float) -> tuple[Floats, Floats]:
        """Do the same with s₁ ≤ w·p and s₂ ≤ −w·q, for the closest pair (p, q)."""
        p, q = self.problem.pair.points
        normal = _furthest_in_cap(self._balanced(self.pull, masses), p - q, margin)
        edges = np.array([normal @ p, -normal @ q])
        edges[masses.argmax()] += margin - edges.sum()
        return normal, edges

    def _balanced(self, pull: Floats, masses: Floats) -> Floats:
        """Return a difference of hull points, topping the lighter class up with the pair's."""
        p, q = self.problem.pair.points
        lacking = masses.max() - masses
        return (pull + lacking[0] * p - lacking[1] * q) / masses.max()

    def _mean_loss(self) -> Floats:
        losses = self.problem.rows.dot(self.mean_normal, self.problem.origin)[self.members]
        above, below = losses[: self.split], losses[self.split :]
        length = norm(self.mean_normal)
        if length > 0 and (room := float(above.min() - below.max()) / length) > self.best_room:
            self.best_normal, self.best_room = self.mean_normal, room
        above -= self.mean_edges[0]
        np.subtract(-self.mean_edges[1], below, out=below)
        return losses

    def certify(self) -> None:
        if self.best_room > self.problem.lower:
            self.problem.update_bounds_from_normal(self.best_normal)
        self._offer(self.mean_weights, self.mean_pull)
        self._offer(self.weights, self.pull)

    def _offer(self, weights: Floats, pull: Floats) -> None:
        """Offer the best mixture of these weights with those of the closest pair."""
        problem, masses = self.problem, self._masses(weights)
        pair = problem.pair
        closest = pair.points[0] - pair.points[1]
        towards = self._balanced(pull, masses) - closest
        gain = -float(closest @ unit_vector(towards))
        if gain <= 0:
            return
        step = min(gain / norm(towards), 1) / masses.max()
        mixture = np.zeros(problem.rows.shape[0])
        mixture[pair.support] = pair.weights
        for members, mass in zip(problem.classes, masses, strict=True):
            mixture[members] *= max(1 - step * mass, 0)
        mixture[self.members] += step * weights
        problem.update_bounds_from_weights(mixture)


def _furthest_in_cap(direction: Floats, axis: Floats, height: float) -> Floats:
    """Maximise direction·w over the unit vectors w with axis·w ≥ height."""
    length, normal = norm(axis), unit_vector(direction)
    if normal @ axis >= height or length == 0:
        return normal
    axis, cosine = axis / length, min(height / length, 1)
    sideways = normal - (normal @ axis) * axis
    # A second sweep, since the remainder of a parallel direction is rounding, in any direction.
    sideways -= (sideways @ axis) * axis
    return cosine * axis + math.sqrt(1 - cosine**2) * unit_vector(sideways)

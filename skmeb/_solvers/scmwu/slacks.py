"""The radius and the slacks in the soft ball's game: the heights r + ξᵢ of its losses."""

import math

import numpy as np

from skmeb._mwu.second_order import ROOT_HALF, second_order_parts
from skmeb._numerics.capped_simplex import cheapest_weights
from skmeb._numerics.ranking import heaviest
from skmeb._utils.typing import Floats

# Beyond this many temperatures from the radius, a row has all of its cap or none.
_SATURATED = 40.0


class Slacks:
    """The paper's oracle for the heights (SIB paper, (5.5) to (5.7)), and their mean.

    Parameters
    ----------
    weights : ndarray
        Positive.
    budget : float
        1 / C; 0 for the hard ball.

    Attributes
    ----------
    caps : ndarray
        The cost of a unit of each slack, which is also the limit on its dual weight.
    objective_scale : float
        A budget beyond the total weight only multiplies the objective by this, so the game is
        played with the total weight as its budget.
    """

    def __init__(self, weights: Floats, budget: float) -> None:
        total = float(weights.sum())
        self.objective_scale = total / max(budget, total)
        self.is_hard = budget <= weights.min()
        self.caps = np.ones(len(weights)) if self.is_hard else weights / min(budget, total)
        self._mean: Floats | float = 0.0

    def parts(self, probabilities: Floats) -> tuple[Floats, Floats]:
        """Return the signed length and the height of each block of the learner's play."""
        return second_order_parts(probabilities)

    def reply(
        self, dual_weights: Floats, level: float, diameter: float, share: float
    ) -> Floats | float:
        """Maximise Σ dual_weightsᵢ (r + ξᵢ) with r + Σ capsᵢ ξᵢ ≤ level and 0 ≤ ξ ≤ diameter."""
        heights = self._best_heights(dual_weights, level / self.objective_scale, diameter)
        self._mean = self._mean + share * (heights - self._mean)
        return heights

    def mean_heights(self, distances: Floats, temperature: float) -> Floats | float:
        """Return the heights of the mean loss, whose vector parts have these lengths."""
        return self._mean

    def _best_heights(self, dual_weights: Floats, level: float, diameter: float) -> Floats | float:
        """Solve the fractional knapsack of `reply`: fill slacks that gain more than r per cost."""
        if self.is_hard:
            return level
        gains = dual_weights / self.caps
        chosen = gains > dual_weights.sum()
        remaining = level - diameter * float(self.caps @ chosen)
        if remaining >= 0:
            return remaining + diameter * chosen
        return cheapest_weights(-gains, diameter * self.caps, level) / self.caps


class OptimalSlacks(Slacks):
    """Slacks that are always the best for the mean centre, instead of the mean of the replies.

    The paper's replies jump between 0 and the diameter, and averaging that out takes most of its
    rounds. These slacks minimise the trace of the learner's exponential, whose prior is the
    caps. The play then stays within its caps, and the oracle's reply to it is r = level, ξ = 0.
    """

    def __init__(self, weights: Floats, budget: float) -> None:
        super().__init__(weights, budget)
        self._are_equal = weights.min() == weights.max()

    def parts(self, probabilities: Floats) -> tuple[Floats, Floats]:
        lengths, dual_weights = second_order_parts(probabilities)
        if self._are_equal:
            return lengths, dual_weights
        prior = self.caps * (ROOT_HALF / float(self.caps @ dual_weights))
        return prior * lengths, prior * dual_weights

    def mean_heights(self, distances: Floats, temperature: float) -> Floats:
        scale = temperature / ROOT_HALF
        near = np.flatnonzero(distances < _SATURATED / 2 * scale)
        if len(near):  # the larger eigenvalue of these blocks has a weight too
            distances = distances.copy()
            distances[near] += scale * np.log1p(np.exp(-2 * distances[near] / scale))
        slacks = np.maximum(distances - self._threshold(distances, scale), 0)
        slacks += self._mean - float(self.caps @ slacks)
        return slacks

    def _best_heights(self, dual_weights: Floats, level: float, diameter: float) -> float:
        return level

    def _threshold(self, distances: Floats, scale: float) -> float:
        """Return the θ at which capsᵢ · min(1, exp((distancesᵢ − θ) / scale)) sum to 1."""
        if self._are_equal:
            order = heaviest(distances, None, 1 / self.caps[0], spare=1)
        else:
            order = heaviest(distances, self.caps, 1.0, spare=1)
        radius = float(distances[order[-1]])
        if scale == 0:
            return radius
        exponentials = np.clip(distances - radius, -_SATURATED * scale, _SATURATED * scale)
        exponentials /= scale
        np.exp(exponentials, out=exponentials)
        caps = self.caps[order]
        outer = exponentials[order]
        exponentials[order] = 0
        # With rows before k at their caps, exp((θ − radius) / scale) = tails[k] / remaining[k].
        # The first k that then stays within its own cap is the solution.
        remaining = 1 - (np.cumsum(caps) - caps)
        tails = np.cumsum((caps * outer)[::-1])[::-1] + float(self.caps @ exponentials)
        feasible = np.flatnonzero((remaining > 0) & (remaining * outer <= tails))
        if len(feasible) == 0:
            return radius
        return radius + scale * math.log(tails[feasible[0]] / remaining[feasible[0]])


def make_slacks(weights: Floats, budget: float, schedule: str) -> Slacks:
    """Return the slacks that go with `schedule`."""
    if schedule == "paper" or budget <= weights.min():
        return Slacks(weights, budget)
    return OptimalSlacks(weights, budget)

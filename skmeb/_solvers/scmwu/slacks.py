"""The radius and the slacks in the soft ball's game: the heights r + ξᵢ of its losses."""

import math

import numpy as np

from skmeb._mwu.second_order import ROOT_HALF, second_order_parts
from skmeb._numerics.capped_simplex import cheapest_weights
from skmeb._numerics.ranking import heaviest
from skmeb._utils.typing import Floats

# Beyond this many temperatures from the radius, a row has all of its cap or none.
_FAR = 40.0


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
    shrink : float
        A budget beyond the total weight only multiplies the objective by this, so the game is
        played with the total weight as its budget.
    """

    def __init__(self, weights: Floats, budget: float) -> None:
        total = float(weights.sum())
        self.shrink = total / max(budget, total)
        self.is_hard = budget <= weights.min()
        self.caps = np.ones(len(weights)) if self.is_hard else weights / min(budget, total)
        self._mean: Floats | float = 0.0

    def parts(self, probabilities: Floats) -> tuple[Floats, Floats]:
        """Return the signed length and the height of each block of the learner's play."""
        return second_order_parts(probabilities)

    def reply(self, shares: Floats, level: float, ceiling: float, share: float) -> Floats | float:
        """Maximise Σ sharesᵢ (r + ξᵢ) with r + Σ capsᵢ ξᵢ ≤ level and 0 ≤ ξ ≤ ceiling."""
        heights = self._spend(shares, level / self.shrink, ceiling)
        self._mean = self._mean + share * (heights - self._mean)
        return heights

    def mean_heights(self, distances: Floats, temperature: float) -> Floats | float:
        """Return the heights of the mean loss, whose vector parts have these lengths."""
        return self._mean

    def _spend(self, shares: Floats, level: float, ceiling: float) -> Floats | float:
        """Fill the slacks that gain more for their cost than the radius does, best first."""
        if self.is_hard:
            return level
        gains = shares / self.caps
        chosen = gains > shares.sum()
        left = level - ceiling * float(self.caps @ chosen)
        if left >= 0:
            return left + ceiling * chosen
        return cheapest_weights(-gains, ceiling * self.caps, level) / self.caps


class SettledSlacks(Slacks):
    """Slacks that are always the best for the mean centre, instead of the mean of the replies.

    The paper's replies jump between 0 and the diameter, and averaging that out takes most of its
    rounds. Settled slacks minimise the trace of the learner's exponential, whose prior is the
    caps. The play then stays within its caps, and the oracle's reply to it is r = level, ξ = 0.
    """

    def __init__(self, weights: Floats, budget: float) -> None:
        super().__init__(weights, budget)
        self._are_equal = weights.min() == weights.max()

    def parts(self, probabilities: Floats) -> tuple[Floats, Floats]:
        lengths, shares = second_order_parts(probabilities)
        if self._are_equal:
            return lengths, shares
        prior = self.caps * (ROOT_HALF / float(self.caps @ shares))
        return prior * lengths, prior * shares

    def mean_heights(self, distances: Floats, temperature: float) -> Floats:
        scale = temperature / ROOT_HALF
        near = np.flatnonzero(distances < _FAR / 2 * scale)
        if len(near):  # the larger eigenvalue of these blocks has a weight too
            distances = distances.copy()
            distances[near] += scale * np.log1p(np.exp(-2 * distances[near] / scale))
        slacks = np.maximum(distances - self._threshold(distances, scale), 0)
        slacks += self._mean - float(self.caps @ slacks)
        return slacks

    def _spend(self, shares: Floats, level: float, ceiling: float) -> float:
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
        odds = np.clip(distances - radius, -_FAR * scale, _FAR * scale)
        odds /= scale
        np.exp(odds, out=odds)
        caps, outer_odds = self.caps[order], odds[order]
        odds[order] = 0
        # If the rows before one are at their caps, it and those after it share what is left.
        left = 1 - (np.cumsum(caps) - caps)
        sharing = np.cumsum((caps * outer_odds)[::-1])[::-1] + float(self.caps @ odds)
        fits = np.flatnonzero((left > 0) & (left * outer_odds <= sharing))
        return radius + scale * math.log(sharing[fits[0]] / left[fits[0]]) if len(fits) else radius


def make_slacks(weights: Floats, budget: float, schedule: str) -> Slacks:
    """Return the slacks that go with `schedule`."""
    if schedule == "paper" or budget <= weights.min():
        return Slacks(weights, budget)
    return SettledSlacks(weights, budget)

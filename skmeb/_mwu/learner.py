"""Multiplicative weights over a symmetric cone (SCP paper, section 2.3)."""

import math

import numpy as np

from skmeb._utils.typing import Floats

# The adaptive step is _STEP_FACTOR * ln(rank) / regret. The bound in SCMWU is for this value.
_STEP_FACTOR = 3.0
# Smaller weights count for nothing, and subnormal ones would slow every product down.
_SMALLEST_EXPONENT = -100.0


class SpectralLearner:
    """The update itself, which needs only the eigenvalues of the mean loss.

    Whoever holds the losses also holds their frame, and composes the learner's play from
    `probabilities`. So a loss with structure never has to be written out.

    The attributes are stored in pickles of `skmeb.cones.SCMWU`.

    Parameters
    ----------
    rank : int
        The rank of the cone.
    step : float or None
        A fixed step, or None for one that is inversely proportional to the worst regret so far.
    recency : int
        Round t counts in proportion to about t**recency.
    """

    def __init__(self, rank: int, step: float | None = None, recency: int = 0) -> None:
        self.probabilities = np.full(rank, 1 / rank)
        self.rounds = 0
        #: The regret divided by the total weight of the rounds.
        self.mean_regret = 0.0
        #: The difference of mean losses that changes a weight by a factor of e.
        self.temperature = 0.0
        self._step = step
        self._recency = recency
        self._mean_payoff = self._worst_regret = 0.0

    @property
    def share(self) -> float:
        """The weight of the coming round in every mean; 1 in the first round."""
        return (self._recency + 1) / (self.rounds + self._recency + 1)

    def observe(self, payoff: float, eigenvalues: Floats) -> None:
        """End a round, given the loss suffered in it and the new mean loss's eigenvalues."""
        share = self.share
        least = float(eigenvalues.min())
        self.rounds += 1
        self._mean_payoff += share * (payoff - self._mean_payoff)
        self.mean_regret = self._mean_payoff - least
        self._worst_regret = max((1 - share) * self._worst_regret, self.mean_regret)
        if self._step is None:
            log_rank = math.log(max(len(eigenvalues), 2))
            self.temperature = self._worst_regret / (_STEP_FACTOR * log_rank)
        else:
            self.temperature = 1 / (self._step * self.rounds)
        # exp(−step · Σ losses), shifted so that no exponent is positive.
        self.probabilities = _softmax(least - eigenvalues, self.temperature)


def _softmax(scores: Floats, temperature: float) -> Floats:
    """Return exp(scores / temperature), normalised, in place. The largest score is 0."""
    if temperature > 0:
        np.maximum(scores, _SMALLEST_EXPONENT * temperature, out=scores)
        scores /= temperature
        np.exp(scores, out=scores)
    else:
        scores[:] = scores == 0
    scores *= 1 / scores.sum()
    return scores

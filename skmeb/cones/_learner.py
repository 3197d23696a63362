"""Multiplicative weights over a symmetric cone (SCP paper, section 2.3)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from skmeb._checks import check_number
from skmeb._typing import Floats
from skmeb.cones._algebra import Cone, check_cone
from skmeb.cones._checks import check_vector

# The adaptive step is _BOLDNESS * ln(rank) / regret. The bound in SCMWU is for this value.
_BOLDNESS = 3.0
# Smaller weights count for nothing, and subnormal ones would slow every product down.
_SMALLEST_EXPONENT = -100.0


class SpectralLearner:
    """The update itself, which needs only the eigenvalues of the mean loss.

    Whoever holds the losses also holds their frame, and composes the learner's play from
    `probabilities`. So a loss with structure never has to be written out.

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
        self._step, self._recency = step, recency
        self._mean_payoff = self._worst_regret = 0.0

    @property
    def share(self) -> float:
        """The weight of the coming round in every mean; 1 in the first round."""
        return (self._recency + 1) / (self.rounds + self._recency + 1)

    def observe(self, payoff: float, eigenvalues: Floats) -> None:
        """End a round, given the loss suffered in it and the new mean loss's eigenvalues."""
        share, least = self.share, float(eigenvalues.min())
        self.rounds += 1
        self._mean_payoff += share * (payoff - self._mean_payoff)
        self.mean_regret = self._mean_payoff - least
        self._worst_regret = max((1 - share) * self._worst_regret, self.mean_regret)
        if self._step is None:
            entropy = math.log(max(len(eigenvalues), 2))
            self.temperature = self._worst_regret / (_BOLDNESS * entropy)
        else:
            self.temperature = 1 / (self._step * self.rounds)
        self.probabilities = _soft_minimum(least - eigenvalues, self.temperature)


def _soft_minimum(leads: Floats, temperature: float) -> Floats:
    """Return exp(leads / temperature), normalised, in place. The largest lead is 0."""
    if temperature > 0:
        np.maximum(leads, _SMALLEST_EXPONENT * temperature, out=leads)
        leads /= temperature
        np.exp(leads, out=leads)
    else:
        leads[:] = leads == 0
    leads *= 1 / leads.sum()
    return leads


class SCMWU:
    """The symmetric-cone multiplicative-weights update, an online learner.

    Each round it plays `weights`, an element of the cone with trace 1, and then suffers the
    inner product with a loss. It plays exp(−step · Σ losses), normalised. On the orthant that is
    Hedge, and on the semidefinite cone it is the matrix multiplicative-weights update.

    Parameters
    ----------
    cone : Cone
        Where the learner plays.
    step : float or None, default=None
        If every loss has its eigenvalues in [−ρ, ρ], a fixed step η ≤ 1/ρ keeps the regret after
        T rounds under ηρ²T + ln(rank)/η. None takes 3 ln(rank) over the largest regret so far,
        which needs neither ρ nor T and keeps the regret under 4ρ√(T ln(rank)) + 8ρ.

    Attributes
    ----------
    weights : ndarray of shape (cone.size,)
        The play of the coming round.
    rounds : int
        The number of losses seen.
    regret : float
        The total loss suffered, less that of the best fixed play in hindsight.

    Examples
    --------
    >>> from skmeb.cones import SCMWU, Orthant
    >>> learner = SCMWU(Orthant(2), step=1.0)
    >>> learner.update([1.0, 0.0]).weights.round(3)
    array([0.269, 0.731])
    """

    def __init__(self, cone: Cone, *, step: float | None = None) -> None:
        if step is not None and check_number("step", step, at_least=0) == 0:
            raise ValueError("step must be positive, or None for the adaptive step.")
        self.cone = check_cone(cone)
        self.weights = cone.identity() / cone.rank
        self.rounds = 0
        self.regret = 0.0
        self._learner = SpectralLearner(cone.rank, step)
        self._mean_loss = np.zeros(cone.size)

    def update(self, loss: ArrayLike) -> "SCMWU":
        """Suffer a loss and choose the next `weights`.

        Parameters
        ----------
        loss : array-like of shape (cone.size,)
            Any element of the cone's space.

        Returns
        -------
        self : SCMWU
            The learner.
        """
        loss, learner = check_vector(loss, "loss", self.cone.size), self._learner
        self._mean_loss += learner.share * (loss - self._mean_loss)
        eigenvalues, compose = self.cone.spectrum(self._mean_loss)
        learner.observe(float(self.weights @ loss), eigenvalues)
        self.weights = compose(learner.probabilities)
        self.rounds, self.regret = learner.rounds, learner.rounds * learner.mean_regret
        return self

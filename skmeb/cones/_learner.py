"""The public online learner."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skmeb._mwu.learner import SpectralLearner
from skmeb._utils.checks import check_number
from skmeb._utils.persistence import public, read_state, write_state
from skmeb.cones._algebra import Cone, check_cone
from skmeb.cones._checks import check_vector


@public("skmeb.cones")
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
        loss = check_vector(loss, "loss", self.cone.size)
        learner = self._learner
        self._mean_loss += learner.share * (loss - self._mean_loss)
        eigenvalues, compose = self.cone.spectrum(self._mean_loss)
        learner.observe(float(self.weights @ loss), eigenvalues)
        self.weights = compose(learner.probabilities)
        self.rounds = learner.rounds
        self.regret = learner.rounds * learner.mean_regret
        return self

    def __getstate__(self) -> dict[str, Any]:
        return write_state({**self.__dict__, "_learner": vars(self._learner)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(read_state(state, self))
        # Format 1 stored the learner itself, as `SpectralLearner` of this module.
        if isinstance(state["_learner"], dict):
            self._learner = SpectralLearner(self.cone.rank)
            vars(self._learner).update(state["_learner"])

"""The zero-sum game over a symmetric cone (SIB paper, section 3)."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from skmeb._mwu.learner import SpectralLearner
from skmeb._mwu.search import Round, check_schedule, play_until
from skmeb._utils.persistence import public
from skmeb._utils.typing import EPS, Floats, Matrix
from skmeb.cones._algebra import Cone, check_cone
from skmeb.cones._checks import check_map, check_vector
from skmeb.cones._oracles import Oracle, check_oracle
from skmeb.cones._solution import Solution, Stopping, least_magnitude, warn_unless_converged

# Rounding alone may keep the bounds apart by this multiple of their own allowances.
_RESOLUTION_FACTOR = 2
# The operations on an eigenvalue beyond the terms of its sums.
_EXTRA_ROUNDINGS = 8


class AffineMap:
    """The map from x to A x + offset, in the space of a cone."""

    def __init__(self, cone: Cone, A: Matrix, offset: ArrayLike | None) -> None:
        self.cone = check_cone(cone)
        self.matrix = check_map(A, cone.size)
        self.transpose = self.matrix.T
        self.offset = check_vector(
            np.zeros(cone.size) if offset is None else offset, "offset", cone.size
        )
        self.n_variables = self.matrix.shape[1]
        self._magnitudes = abs(self.matrix)
        self.column_sizes = np.asarray(self._magnitudes.sum(axis=0)).ravel()
        self._roundoff = 2 * EPS * (self.n_variables + cone.size + _EXTRA_ROUNDINGS)

    def __call__(self, point: Floats) -> Floats:
        return self.matrix @ point + self.offset

    def rounding(self, point: Floats) -> float:
        """Bound the error in an eigenvalue of the image, or in its product with a play."""
        largest = (self._magnitudes @ np.abs(point) + np.abs(self.offset)).max()
        return self._roundoff * float(largest) * math.sqrt(self.cone.size)

    def finest_term(self, point: Floats) -> float:
        """Return the least that an entry of the offset, or a variable, adds to the image."""
        return least_magnitude(self.offset, self.column_sizes * point)

    def margin(self, point: Floats) -> float:
        """Return a lower bound on the smallest eigenvalue of the image."""
        return float(self.cone.eigenvalues(self(point)).min()) - self.rounding(point)


class AffineGame:
    """The plays and replies of a game whose loss is an affine map, written out in full."""

    recency = 0

    def __init__(self, loss: AffineMap, oracle: Oracle, guess_width: bool) -> None:
        self.loss = loss
        self.oracle = oracle
        self.rank = loss.cone.rank
        self.weights = self.mean_weights = loss.cone.identity() / self.rank
        self.mean_reply = oracle(loss.transpose @ self.weights)
        self.spectrum = loss.cone.spectrum(loss(self.mean_reply))
        self.width = float(np.abs(self.spectrum.eigenvalues).max())
        self._guess_width = guess_width

    def play_round(
        self, probabilities: Floats, respond: Callable[[Floats], Floats], share: float
    ) -> Round:
        """Play one round, in which `respond` maps a direction to the reply."""
        cone = self.loss.cone
        self.weights = self.spectrum.compose(probabilities)
        reply = respond(self.loss.transpose @ self.weights)
        self.mean_weights = (1 - share) * self.mean_weights + share * self.weights
        self.mean_reply = (1 - share) * self.mean_reply + share * reply
        self.spectrum = cone.spectrum(self.loss(self.mean_reply))
        loss = self.loss(reply)
        width = float(np.abs(cone.eigenvalues(loss)).max()) if self._guess_width else 0.0
        return Round(float(self.weights @ loss), self.spectrum.eigenvalues, width)


class MarginGame(AffineGame):
    """Maximise the smallest eigenvalue of the map's image over the oracle's set."""

    error_scale = 1.0

    def __init__(self, loss: AffineMap, oracle: Oracle, guess_width: bool) -> None:
        super().__init__(loss, oracle, guess_width)
        self.lower, self.upper = -math.inf, math.inf
        self.primal = self.mean_reply
        self.dual = self.weights
        self._mean_level = 0.0
        self._lower_rounding = self._upper_rounding = 0.0
        self.certify()

    @property
    def resolution(self) -> float:
        return _RESOLUTION_FACTOR * (self._lower_rounding + self._upper_rounding)

    def finest_term(self) -> float:
        return self.loss.finest_term(self.primal)

    def bracket(self) -> tuple[float, float]:
        return -self.upper, -self.lower

    def play(self, learner: SpectralLearner, level: float) -> Round:
        probabilities = learner.probabilities
        share = learner.share
        # The level shifts the loss along the identity, which moves neither player.
        payoff, eigenvalues, width = self.play_round(probabilities, self.oracle, share)
        self._mean_level += share * (level - self._mean_level)
        return Round(payoff + level, eigenvalues + self._mean_level, width)

    def certify(self) -> None:
        margin = self.loss.margin(self.mean_reply)
        if margin > self.lower:
            self.lower = margin
            self.primal = self.mean_reply
            self._lower_rounding = self.loss.rounding(self.primal)
        for weights in (self.weights, self.mean_weights):
            weights = weights / self.loss.cone.trace(weights)
            reply = self.oracle(self.loss.transpose @ weights)
            rounding = self.loss.rounding(reply)
            bound = float(weights @ self.loss(reply)) + rounding
            if bound < self.upper:
                self.upper = bound
                self.dual = weights
                self._upper_rounding = rounding


@public("skmeb.cones")
def solve_game(
    cone: Cone,
    A: Matrix,
    oracle: Oracle,
    *,
    offset: ArrayLike | None = None,
    tol: float = 1e-2,
    atol: float = 0.0,
    max_iter: int = 100_000,
    schedule: str = "adaptive",
) -> Solution:
    """Solve the zero-sum game max over x, min over y, of (A x + offset) • y.

    Here x ranges over the oracle's set, and y over the elements of the cone with trace 1. So the
    value is the largest that the smallest eigenvalue of ``A @ x + offset`` can be. The y player
    runs `SCMWU` and the x player replies by the oracle, as in Theorem 3.1 of the SIB paper.

    Parameters
    ----------
    cone : Cone
        The cone of y.
    A : array-like or sparse matrix of shape (cone.size, n_variables)
        Each column is an element of the cone's space.
    oracle : callable
        ``oracle(direction)`` returns a maximiser of ``direction @ x`` over a bounded convex set:
        a `BoxOracle`, a `BallOracle`, a `SimplexOracle` or your own function.
    offset : array-like of shape (cone.size,), optional
        Zero by default.
    tol, atol : float, default=1e-2 and 0
        Stop when the bounds differ by `tol` relatively or by `atol` absolutely.
    max_iter : int, default=100_000
        The most rounds to play. Reaching it issues a ``ConvergenceWarning``.
    schedule : {"adaptive", "paper"}, default="adaptive"
        "paper" takes the theorem's fixed step and number of rounds for ever smaller errors, and
        doubles its guess of the oracle's width as needed. It is much slower.

    Returns
    -------
    Solution
        `primal` is an x that gains at least `lower_bound`, and `dual` is a y that loses at most
        `upper_bound`.

    Raises
    ------
    ValueError
        If the bounds cross, which proves that the oracle does not maximise over one convex set.

    Examples
    --------
    >>> from skmeb.cones import Orthant, SimplexOracle, solve_game
    >>> game = solve_game(Orthant(2), [[3, 1], [1, 2]], SimplexOracle(2))
    >>> game.lower_bound <= 5 / 3 <= game.upper_bound
    True
    """
    check_schedule(schedule)
    stopping = Stopping(tol, atol, max_iter)
    loss = AffineMap(cone, A, offset)
    game = MarginGame(loss, check_oracle(oracle, loss.n_variables), schedule == "paper")
    n_iter = play_until(game, schedule, max_iter, lambda: stopping.is_over(game))
    converged = stopping.is_met(game)
    solution = Solution(
        game.primal, game.dual, game.lower, game.lower, game.upper, n_iter, converged
    )
    warn_unless_converged(solution, "solve_game")
    return solution

"""Symmetric cone programs by the primal-dual meta-algorithm (SCP paper, section 3)."""

import numpy as np
from numpy.typing import ArrayLike

from skmeb._mwu.learner import SpectralLearner
from skmeb._mwu.search import Round, check_schedule, play_until
from skmeb._utils.persistence import public
from skmeb._utils.typing import EPS, Floats, Matrix
from skmeb.cones._algebra import Cone
from skmeb.cones._checks import check_vector
from skmeb.cones._game import AffineGame, AffineMap, MarginGame
from skmeb.cones._oracles import Oracle, check_oracle, maximize_below
from skmeb.cones._solution import (
    Solution,
    Stopping,
    check_order,
    least_magnitude,
    warn_unless_converged,
)

# Rounding alone may keep the bounds apart by this multiple of their own allowances.
_RESOLUTION_FACTOR = 4
# The operations on a cost beyond the terms of its dot product.
_EXTRA_ROUNDINGS = 4


class ProgramGame(AffineGame):
    """Minimise cost·x over the oracle's set, with the map's image in the cone.

    The paper makes the mean reply feasible by a shift along the identity, which it assumes that
    one variable can do. Moving towards any strictly feasible point, `interior`, does the same.
    """

    def __init__(
        self, loss: AffineMap, oracle: Oracle, cost: Floats, interior: Floats, guess_width: bool
    ) -> None:
        super().__init__(loss, oracle, guess_width)
        self.cost = cost
        self.interior = interior
        self.interior_margin = loss.margin(interior)
        self.cheapest = oracle(-cost)
        self.primal = interior
        self.dual = np.zeros(loss.cone.size)
        self.lower = float(cost @ self.cheapest) - self._rounding(self.cheapest)
        self.upper = float(cost @ interior) + self._rounding(interior)
        self._unshifted = interior
        self._lower_rounding = self._rounding(self.cheapest)
        self._upper_rounding = self._rounding(interior)
        self.error_scale = (self.upper - self.lower) / self.interior_margin
        self.width = max(self.width, self.interior_margin)
        self._update_bounds_from_point(self.cheapest)

    @property
    def resolution(self) -> float:
        return _RESOLUTION_FACTOR * (self._lower_rounding + self._upper_rounding)

    def finest_term(self) -> float:
        # A term of the constraint moves the objective by about its cost per unit of a column.
        has_cost = (self.cost != 0) & (self.loss.column_sizes > 0)
        unit_costs = self.cost[has_cost] / self.loss.column_sizes[has_cost]
        constrained = least_magnitude(unit_costs) * self.loss.finest_term(self._unshifted)
        return min(least_magnitude(self.cost * self._unshifted), constrained)

    def bracket(self) -> tuple[float, float]:
        return self.lower, self.upper

    def play(self, learner: SpectralLearner, level: float) -> Round:
        def respond(direction: Floats) -> Floats:
            return maximize_below(self.oracle, direction, self.cost, level, self.cheapest)[0]

        return self.play_round(learner.probabilities, respond, learner.share)

    def certify(self) -> None:
        self._update_bounds_from_point(self.mean_reply)
        self._update_bounds_from_weights(self.weights)
        self._update_bounds_from_weights(self.mean_weights)

    def _update_bounds_from_point(self, point: Floats) -> None:
        # The smallest eigenvalue is concave, so this mixture has none below 0.
        violation = max(-self.loss.margin(point), 0.0)
        step = self.interior - point
        feasible = point + violation / (violation + self.interior_margin) * step
        bound = float(self.cost @ feasible) + self._rounding(feasible)
        if bound < self.upper:
            self.upper = bound
            self.primal = feasible
            self._unshifted = point
            # Even a point on the cone's boundary is moved inwards, by its rounding.
            inwards = (
                abs(float(self.cost @ step)) * self.loss.rounding(point) / self.interior_margin
            )
            self._upper_rounding = self._rounding(feasible) + inwards

    def _update_bounds_from_weights(self, weights: Floats) -> None:
        """Take the Lagrangian bound of the best multiple of `weights`."""
        slope = self.loss.transpose @ weights
        intercept = float(self.loss.offset @ weights)
        _, scale = maximize_below(self.oracle, -self.cost, -slope, intercept, self.oracle(slope))
        point = self.oracle(scale * slope - self.cost)
        rounding = self._rounding(point) + scale * self.loss.rounding(point)
        bound = float(self.cost @ point - scale * (slope @ point + intercept)) - rounding
        if bound > self.lower:
            self.lower = bound
            self.dual = scale * weights
            self._lower_rounding = rounding

    def _rounding(self, point: Floats) -> float:
        return EPS * (len(point) + _EXTRA_ROUNDINGS) * float(np.abs(self.cost) @ np.abs(point))


def _find_interior(loss: AffineMap, oracle: Oracle, max_iter: int) -> tuple[Floats, int]:
    """Return a point with at least half the greatest margin in the cone, and the rounds taken."""
    game = MarginGame(loss, oracle, guess_width=False)

    def is_decided() -> bool:
        return game.upper <= max(2 * game.lower, game.resolution)

    n_iter = play_until(game, "adaptive", max_iter, is_decided)
    check_order(game)
    if game.upper < 0:
        raise ValueError(
            "The program is infeasible: all over the oracle's set, A @ x + offset has an "
            f"eigenvalue of {game.upper:.3g} or less. Enlarge the set or relax the constraints."
        )
    if game.lower <= 0:
        raise ValueError(
            f"No strictly feasible point was found in {n_iter} rounds: the best smallest "
            f"eigenvalue of A @ x + offset lies in [{game.lower:.3g}, {game.upper:.3g}]. Move "
            "equality constraints into the oracle's set, raise max_iter, or pass `interior`."
        )
    return game.primal, n_iter


def _check_interior(interior: ArrayLike, loss: AffineMap) -> Floats:
    point = check_vector(interior, "interior", loss.n_variables).copy()
    if loss.margin(point) <= 0:
        raise ValueError(
            "interior must be strictly feasible, but A @ interior + offset has an eigenvalue of "
            f"{loss.margin(point):.3g}. Pass another point, or None to have one found."
        )
    return point


@public("skmeb.cones")
def solve_scp(
    objective: ArrayLike,
    cone: Cone,
    A: Matrix,
    oracle: Oracle,
    *,
    offset: ArrayLike | None = None,
    maximize: bool = False,
    interior: ArrayLike | None = None,
    tol: float = 1e-2,
    atol: float = 0.0,
    max_iter: int = 100_000,
    schedule: str = "adaptive",
) -> Solution:
    """Optimise ``objective @ x`` over an easy set, with ``A @ x + offset`` in a symmetric cone.

    This is the meta-algorithm of the SCP paper, section 3, with its search over the optimal
    value. The paper calls this program the dual one. A round costs three products with `A`, one
    spectral decomposition and a few calls of the oracle; no linear system is solved.

    Unlike the paper, it takes bounds from the weights and replies as it goes, and ends the test of
    a value once they decide it. It restores feasibility by a step towards `interior`, since no
    variable need shift the constraint along the identity.

    Parameters
    ----------
    objective : array-like of shape (n_variables,)
        The linear objective.
    cone : Cone
        The cone of the hard constraint.
    A : array-like or sparse matrix of shape (cone.size, n_variables)
        Each column is an element of the cone's space.
    oracle : callable
        ``oracle(direction)`` returns a maximiser of ``direction @ x`` over the easy set, which is
        bounded and convex: a `BoxOracle`, a `BallOracle`, a `SimplexOracle` or your own function.
        The smaller the set, the fewer the rounds.
    offset : array-like of shape (cone.size,), optional
        Zero by default.
    maximize : bool, default=False
        Whether to maximise instead of minimising.
    interior : array-like of shape (n_variables,), optional
        A point of the easy set whose image is strictly inside the cone. By default the first
        rounds look for one. That a given point is in the easy set is taken on trust.
    tol, atol : float, default=1e-2 and 0
        Stop when the bounds differ by `tol` relatively or by `atol` absolutely.
    max_iter : int, default=100_000
        The most rounds to play. Reaching it issues a ``ConvergenceWarning``.
    schedule : {"adaptive", "paper"}, default="adaptive"
        "paper" tests each level afresh with the fixed step of the paper's Theorem 2, and doubles
        its guess of the oracle's width as needed. It is much slower.

    Returns
    -------
    Solution
        `primal` is feasible. `dual` is the Lagrange multiplier of the cone constraint: the minimum
        over the easy set of ``objective @ x - dual @ (A @ x + offset)`` is `lower_bound`. When
        maximising, the maximum of ``objective @ x + dual @ (A @ x + offset)`` is `upper_bound`.

    Raises
    ------
    ValueError
        If the program is infeasible, or no strictly feasible point is found. Also if the bounds
        cross, which proves that the oracle is inexact or that `interior` is outside its set.

    Examples
    --------
    Maximise x + y in the unit square with x + 2y <= 2.

    >>> from skmeb.cones import BoxOracle, Orthant, solve_scp
    >>> square = BoxOracle([0, 0], [1, 1])
    >>> best = solve_scp([1, 1], Orthant(1), [[-1, -2]], square, offset=[2], maximize=True)
    >>> best.lower_bound <= 1.5 <= best.upper_bound
    True
    """
    check_schedule(schedule)
    stopping = Stopping(tol, atol, max_iter)
    loss = AffineMap(cone, A, offset)
    oracle = check_oracle(oracle, loss.n_variables)
    objective = check_vector(objective, "objective", loss.n_variables)
    if interior is None:
        interior, n_iter = _find_interior(loss, oracle, max_iter)
    else:
        interior = _check_interior(interior, loss)
        n_iter = 0
    cost = -objective if maximize else objective
    game = ProgramGame(loss, oracle, cost, interior, schedule == "paper")
    n_iter += play_until(game, schedule, max_iter - n_iter, lambda: stopping.is_over(game))
    lower, upper = (-game.upper, -game.lower) if maximize else game.bracket()
    value = float(objective @ game.primal)
    solution = Solution(game.primal, game.dual, value, lower, upper, n_iter, stopping.is_met(game))
    warn_unless_converged(solution, "solve_scp")
    return solution

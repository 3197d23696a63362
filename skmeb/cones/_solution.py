"""The result of a game or a program, and the rule for stopping."""

import warnings
from dataclasses import dataclass

from sklearn.exceptions import ConvergenceWarning

from skmeb._checks import check_integer, check_number
from skmeb._typing import Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve_game` and `solve_scp` return.

    Attributes
    ----------
    primal : ndarray of shape (n_variables,)
        A feasible point of the oracle's set.
    dual : ndarray of shape (cone.size,)
        An element of the cone. It proves the bound that `primal` does not.
    value : float
        The objective at `primal`.
    lower_bound, upper_bound : float
        The optimal value lies between them.
    n_iter : int
        The number of rounds played.
    converged : bool
        Whether the bounds are within the tolerance.
    """

    primal: Floats
    dual: Floats
    value: float
    lower_bound: float
    upper_bound: float
    n_iter: int
    converged: bool


class Stopping:
    """The caller's tolerances and cap on the rounds."""

    def __init__(self, tol: float, atol: float, max_iter: int) -> None:
        self.tol = check_number("tol", tol, at_least=0)
        self.atol = check_number("atol", atol, at_least=0)
        self.max_iter = check_integer("max_iter", max_iter, at_least=1)

    def is_met(self, lower: float, upper: float, resolution: float) -> bool:
        """Tell whether the bounds are within a tolerance, or as close as rounding allows."""
        return upper - lower <= max(self.tol * min(abs(lower), abs(upper)), self.atol, resolution)


def warn_unless_converged(solution: Solution, name: str) -> None:
    """Warn the caller of the function `name` about a bracket that is still wide."""
    if not solution.converged:
        warnings.warn(
            f"{name} stopped after {solution.n_iter} rounds with the optimal value in "
            f"[{solution.lower_bound:.10g}, {solution.upper_bound:.10g}]. Raise max_iter or tol, "
            "or set atol if the optimal value may be 0.",
            ConvergenceWarning,
            stacklevel=3,
        )

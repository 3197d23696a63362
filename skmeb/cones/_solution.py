"""The result of a game or a program, and the rule for stopping."""

import math
import warnings
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skmeb._utils.checks import check_integer, check_number
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats

#: Rounding is negligible below this share of the smallest term that could decide the optimum.
_NEGLIGIBLE = 1e-6
#: Bounds may cross by this share, since a mean of many replies drifts out of the oracle's set.
_DRIFT = 1e-9


@public("skmeb.cones")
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
        Whether the bounds are within the tolerance, or both are 0 to rounding.
    """

    primal: Floats
    dual: Floats
    value: float
    lower_bound: float
    upper_bound: float
    n_iter: int
    converged: bool


class Bounds(Protocol):
    """Bounds on an optimal value, with the scales at which they were computed."""

    lower: float
    upper: float

    @property
    def resolution(self) -> float:
        """The width of bracket that rounding causes at the points that prove the bounds."""

    def finest_term(self) -> float:
        """Return the smallest term other than 0 that could decide the optimal value."""


def least_magnitude(*terms: Floats) -> float:
    """Return the smallest magnitude other than 0 among `terms`; infinity if there is none."""
    magnitudes = np.abs(np.concatenate(terms))
    return float(magnitudes[magnitudes > 0].min(initial=math.inf))


def check_order(bounds: Bounds) -> None:
    """Raise if the lower bound exceeds the upper by more than rounding."""
    excess = bounds.lower - bounds.upper
    if excess > bounds.resolution + _DRIFT * min(abs(bounds.lower), abs(bounds.upper)):
        raise ValueError(
            f"The lower bound exceeds the upper bound by {excess:.3g}, so neither holds. Check "
            "that the oracle returns an exact maximiser over one fixed convex set, and that "
            "`interior`, if given, lies in that set."
        )


def _is_exact(bounds: Bounds) -> bool:
    """Tell whether the gap is within rounding, and negligible beside the problem's terms."""
    gap = bounds.upper - bounds.lower
    return gap <= bounds.resolution and gap <= _NEGLIGIBLE * bounds.finest_term()


class Stopping:
    """The caller's tolerances and cap on the rounds."""

    def __init__(self, tol: float, atol: float, max_iter: int) -> None:
        self.tol = check_number("tol", tol, at_least=0)
        self.atol = check_number("atol", atol, at_least=0)
        self.max_iter = check_integer("max_iter", max_iter, at_least=1)

    def is_met(self, bounds: Bounds) -> bool:
        """Tell whether the bounds are within a tolerance, or the optimum is 0 to rounding."""
        check_order(bounds)
        gap = bounds.upper - bounds.lower
        size = min(abs(bounds.lower), abs(bounds.upper))
        if gap <= max(self.tol * size, self.atol):
            return True
        return size <= bounds.resolution and _is_exact(bounds)

    def is_over(self, bounds: Bounds) -> bool:
        """Tell whether a tolerance is met, or more rounds cannot help."""
        return self.is_met(bounds) or _is_exact(bounds)


def warn_unless_converged(solution: Solution, name: str) -> None:
    """Warn the caller of the function `name` about a bracket that is still wide."""
    if not solution.converged:
        warnings.warn(
            f"{name} stopped after {solution.n_iter} rounds with the optimal value in "
            f"[{solution.lower_bound:.10g}, {solution.upper_bound:.10g}]. Raise max_iter or tol, "
            "tighten the oracle's set, or set atol if the optimal value may be 0.",
            ConvergenceWarning,
            stacklevel=3,
        )

"""What every problem has in common: a bracket around its optimal value."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from skmeb._typing import Floats, Indices


@dataclass(frozen=True)
class WarmStart:
    """A previous solution. It is only a hint: it may come from other data.

    Attributes
    ----------
    point : ndarray of shape (n_features,) or None
        The centre of a ball or the normal of a plane. None with a kernel.
    support : ndarray of int
        Row numbers, all within the present data.
    weights : ndarray
        The non-negative dual weight of each of those rows.
    """

    point: Floats | None
    support: Indices
    weights: Floats


class Problem:
    """An optimisation problem that certifies whatever a solver proposes.

    A subclass has ``try_*`` methods. Each takes a primal or a dual point, computes the
    bound that it proves, and keeps the point if that bound is the best so far. Solvers
    never set a bound, so a faulty solver can be slow but cannot be wrong.

    Attributes
    ----------
    lower, upper : float
        The optimal value lies between them.
    support, dual_coef : ndarray
        The rows that carry the best dual point, in increasing order, and their weights.
    start : WarmStart or None
        Where a solver may begin.
    """

    #: Completes "cannot solve ..." in error messages.
    description: ClassVar[str]
    #: The default tolerance of the working-set solver.
    exact_tol = 1e-9

    def __init__(self) -> None:
        self.lower = 0.0
        self.upper = math.inf
        self.support: Indices = np.empty(0, dtype=np.intp)
        self.dual_coef: Floats = np.empty(0)
        self.start: WarmStart | None = None

    @property
    def warm_point(self) -> Floats | None:
        """The previous centre or normal, if there is one."""
        return None if self.start is None else self.start.point

    def resolution(self) -> float:
        """Return the width of bracket that rounding alone can cause."""
        raise NotImplementedError

    @property
    def gap(self) -> float:
        """The relative width of the bracket; 0 where the optimum is 0 to rounding."""
        if self.lower > 0:
            return max(self.upper / self.lower - 1, 0.0)
        return 0.0 if self.upper <= self.resolution() else math.inf

    def is_solved(self, tol: float) -> bool:
        """Tell whether the bracket is within `tol`, or as narrow as rounding allows."""
        return self.gap <= tol or self.upper - self.lower <= self.resolution()

    def _keep_support(self, owners: Indices, weights: Floats) -> None:
        """Store a dual point. An owner may come more than once, and with no weight."""
        (used,) = (weights > 0).nonzero()
        owners, weights = owners[used], weights[used]
        if np.count_nonzero(owners[1:] <= owners[:-1]):
            order = owners.argsort()
            owners, weights = owners[order], weights[order]
            if (owners[1:] == owners[:-1]).any():
                owners, starts = np.unique(owners, return_index=True)
                weights = np.add.reduceat(weights, starts)
        self.support, self.dual_coef = owners, weights

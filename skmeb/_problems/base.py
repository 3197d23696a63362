"""What every problem has in common: a bracket around its optimal value."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from skmeb._numerics.norms import norm
from skmeb._numerics.ranking import order_of
from skmeb._problems.conditioning import (
    ROUNDED_TOL,
    SAMPLE_ROWS,
    ColumnSizes,
    Culprit,
    center_rounding,
    find_culprit,
)
from skmeb._rows.base import Rows
from skmeb._utils.typing import EPS, Floats, Indices, Matrix

#: Bounds may cross by this share, since their allowances for rounding are only likely ones.
_CROSSING = 1e-12
#: The rounding of a centre is looked at column by column only from this share of the radius.
_NEGLIGIBLE = 1e-12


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

    A subclass has ``update_bounds*`` methods. Each takes a primal or a dual point, computes the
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
        crossing = self.lower - self.upper
        if crossing > 0 and crossing > self.resolution() + _CROSSING * self.lower:
            raise ArithmeticError(
                f"The lower bound on {self.description}, {self.lower!r}, is above the upper bound, "
                f"{self.upper!r}. If the data stayed the same during the fit, and any kernel or "
                "shape of your own is valid, this is a fault in skmeb: please report it."
            )
        if self.lower > 0:
            return max(self.upper / self.lower - 1, 0.0)
        return 0.0 if self.is_zero() else math.inf

    def is_zero(self) -> bool:
        """Tell whether the upper bound is 0, to the rounding of the objects that decide it."""
        return self.upper <= self.resolution()

    def is_within(self, tol: float) -> bool:
        """Tell whether the gap is within `tol`."""
        return self.gap <= tol

    def is_solved(self, tol: float) -> bool:
        """Tell whether to stop: the gap is within `tol`, or rounding keeps it from closing."""
        return self.is_within(tol) or self.upper - self.lower <= self.resolution()

    def culprit(self) -> Culprit | None:
        """Return the column that makes this problem ill-conditioned, if one does."""
        return None

    def _keep_support(self, owners: Indices, weights: Floats) -> None:
        """Store a dual point. An owner may come more than once, and with no weight."""
        (used,) = (weights > 0).nonzero()
        owners = owners[used]
        weights = weights[used]
        if np.count_nonzero(owners[1:] <= owners[:-1]):
            order = order_of(owners)
            owners = owners[order]
            weights = weights[order]
            if (owners[1:] == owners[:-1]).any():
                owners, starts = np.unique(owners, return_index=True)
                weights = np.add.reduceat(weights, starts)
        self.support = owners
        self.dual_coef = weights


class Sampled(Problem):
    """A problem that can look at its columns. It reads a sample only when it is asked to."""

    #: Whether a column that the sample shows to be constant is so to the last bit.
    has_exact_constants = True

    @cached_property
    def sample(self) -> Matrix:
        """Some typical points."""
        return self._draw_sample()

    @cached_property
    def column_sizes(self) -> ColumnSizes:
        """Those of the sample."""
        return ColumnSizes.of(self.sample)

    @cached_property
    def furthest_point(self) -> Floats:
        """A point of the data that is about the furthest from the medians. It costs a pass."""
        return self._find_furthest()

    def is_zero(self) -> bool:
        """Tell whether the optimum is 0. One huge column must not make every distance look so."""
        if not super().is_zero():
            return False
        usual = self.column_sizes.usual
        return not usual or self.upper_length <= ROUNDED_TOL * usual

    @property
    def upper_length(self) -> float:
        """The upper bound, in the unit of the columns."""
        return self.upper

    def center_error(self, center: Floats, radius: float) -> float:
        """Return how far rounding may have moved the centre of a ball of about this radius."""
        error = 2 * EPS * norm(center)
        if not (self.has_exact_constants and _NEGLIGIBLE * radius < error < math.inf):
            return error
        return center_rounding(center, self.column_sizes)

    def culprit(self) -> Culprit | None:
        return find_culprit(self.column_sizes, self.furthest_point, not self.has_exact_constants)

    def _draw_sample(self) -> Matrix:
        raise NotImplementedError

    def _find_furthest(self) -> Floats:
        raise NotImplementedError


class OnRows(Sampled):
    """A problem whose data are a row source."""

    rows: Rows

    def _draw_sample(self) -> Matrix:
        return self.rows.sample(SAMPLE_ROWS).points

    def _find_furthest(self) -> Floats:
        return self.rows.row(int(self.rows.distances(self.column_sizes.medians).argmax()))

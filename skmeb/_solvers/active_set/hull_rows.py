"""The working set of a hull distance: the support so far, and the rows deepest in the margin."""

from collections.abc import Callable

import numpy as np

from skmeb._numerics.capped_simplex import projected
from skmeb._numerics.norms import norm
from skmeb._numerics.ranking import heaviest
from skmeb._problems.hulls import PointHulls, RowHulls
from skmeb._rows.base import Picked
from skmeb._rows.frame import MOST_ENTRIES
from skmeb._solvers.lagrangian.multipliers import INACTIVE_CAP
from skmeb._solvers.working_set import (
    carried_over,
    check_working_size,
    earlier_support,
    next_batch_size,
)
from skmeb._utils.typing import Floats

#: A reduced hull gives its deepest rows until their caps sum to this, so that the support can move.
_WORKING_MASS = 1.5
#: A weight within this share of its cap is at the cap.
_CAP_ROUNDING = 1e-13


class HullRows:
    """Starts from `count` rows of each class, and the support of an earlier route or fit.

    Attributes
    ----------
    rows : Picked
        With their signs. The first `split` are positive.
    guess, caps : ndarray
        Their latest weights, which need not be feasible, and the limits on those.
    distance : float
        That of the latest solution's pair. It falls even while an earlier route's is less.
    """

    def __init__(self, problem: RowHulls, count: int) -> None:
        self._problem = problem
        self._count = count
        self.distance = np.inf
        # Without caps, some optimum has at most d + 2 rows.
        most = problem.rows.shape[1] + 2 if problem.caps is None else None
        support, weights = earlier_support(problem, most)
        rows = self._first_rows()
        if len(support):
            rows = problem.rows.pick(support, problem.signs).union(rows)
        self._hold(rows, weights)

    def feasible_weights(self) -> Floats:
        """Return weights near the guess that are within their caps, and sum to 1 in each class."""
        classes = slice(self.split), slice(self.split, None)
        return np.concatenate([_feasible(self.guess[own], self.caps[own]) for own in classes])

    def offer(self, normal: Floats, weights: Floats) -> None:
        """Offer a solution on these rows, and scan all rows along its normal."""
        pair = self._problem.update_bounds_from_rows(self.rows, weights)
        self.distance = norm(np.subtract(*pair.points))
        self.guess = weights
        self._fetch = self._scan(normal)

    def renew(self) -> bool:
        """Add the rows of that scan. Tell whether the solution has used any of the scan before."""
        rows, weights = self._problem.rows, self.guess
        has_new_support = bool(weights[self._ages >= self._n_old].any())
        n_free = np.count_nonzero((weights > 0) & (weights < self.caps))
        self._count = next_batch_size(rows, self._count, int(n_free))
        oldest_first = self._ages.argsort(kind="stable")
        kept = oldest_first[carried_over(rows, weights[oldest_first])]
        self._hold(self.rows.subset(kept).union(self._fetch()), weights[kept])
        return has_new_support

    def _hold(self, rows: Picked, weights: Floats) -> None:
        """Sort rows by class. `weights` are those of the leading ones."""
        positive = np.flatnonzero(rows.side > 0)
        self._ages = np.concatenate([positive, np.flatnonzero(rows.side < 0)])
        self._n_old = len(weights)
        self.split = len(positive)
        self.rows = rows.subset(self._ages)
        self.guess = np.append(weights, np.zeros(len(rows.indices) - len(weights)))[self._ages]
        self.caps = np.full(len(self._ages), INACTIVE_CAP)
        if self._problem.caps is not None:
            self.caps = np.minimum(self.caps, self._problem.caps[self.rows.indices])

    def _first_rows(self) -> Picked:
        problem = self._problem
        if problem.caps is None or problem.rows.shape[0] <= 2 * self._count:
            sample = problem.rows.sample(2 * self._count, problem.signs)
            has_both = (sample.side > 0).any() and (sample.side < 0).any()
            return sample if has_both else sample.union(self._scan(problem.normal)())
        if not len(problem.support):
            if problem.warm_point is not None:
                return self._scan(problem.warm_point)()
            problem.update_bounds_from_normal(problem.normal)  # reports NaN before a sum spreads it
            problem.update_bounds_from_weights(problem.caps)
        return self._scan(np.subtract(*problem.pair.points))()

    def _scan(self, normal: Floats) -> Callable[[], Picked]:
        """Offer a direction, and find the rows that the margin needs and a batch of each class.

        Returns a function that fetches them. That may cost a pass, which the last scan is spared.
        """
        problem = self._problem
        if isinstance(problem, PointHulls):
            found = problem.innermost(normal, self._count)
            return lambda: found
        assert problem.caps is not None
        heights = problem.heights(normal)[0]
        deepest = [
            own[heaviest(-sign * heights[own], problem.caps[own], _WORKING_MASS, self._count)]
            for own, sign in zip(problem.classes, (1, -1), strict=True)
        ]
        indices = np.sort(np.concatenate(deepest))
        if len(indices) * problem.rows.row_entries > MOST_ENTRIES:
            check_working_size(problem.rows, len(indices))
        return lambda: problem.rows.pick(indices, problem.signs)


def _feasible(weights: Floats, caps: Floats) -> Floats:
    guess = weights if weights.any() else caps
    guess = guess / guess.sum()
    if (guess <= caps * (1 + _CAP_ROUNDING)).all():
        return np.where(guess < caps * (1 - _CAP_ROUNDING), guess, caps)
    return projected(guess, caps)

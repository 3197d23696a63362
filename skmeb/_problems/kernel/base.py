"""What the kernel problems share: rows that are present, and a point to certify."""

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np

from skmeb._kernels import Kernel
from skmeb._kernels.expansion import Expansion
from skmeb._kernels.gram import Gram
from skmeb._kernels.program import Program
from skmeb._numerics.arrays import dense, spread
from skmeb._problems.base import Problem
from skmeb._problems.conditioning import SAMPLE_ROWS, ColumnSizes, Culprit, find_culprit
from skmeb._utils.typing import EPS, Floats, Indices, Matrix

#: A point further than this from the feasible set, in the ℓ1 norm, proves nothing.
FEASIBLE = 1e-9
#: The relative error of a pairwise sum of products, by which each bound is moved outwards.
SUM_ROUNDING = 8 * EPS
#: A bracket within this multiple of its bounds' rounding errors is as narrow as it can get.
RESOLUTION_FACTOR = 8


class KernelProblem(Problem):
    """A problem whose dual is, or is solved through, a quadratic program.

    Attributes
    ----------
    rows : ndarray of int
        The row of `X` behind each variable of the program. Rows of weight 0 have none.
    gram : Gram
        Their kernel matrix.
    program : Program
        The quadratic program.
    cache : dict or None
        What `make_cache` returned after the solve that `start` comes from. It is ignored if the
        rows or the kernel have changed.
    """

    program: Program
    exact_tol = 1e-6

    def __init__(
        self, kernel: Kernel, X: Matrix, rows: Indices, ridge: Floats | None = None
    ) -> None:
        super().__init__()
        self.rows = rows
        self._n_samples = int(X.shape[0])
        is_whole = np.array_equal(rows, np.arange(self._n_samples))
        self.gram = Gram.of(kernel, X, None if is_whole else rows, ridge)
        self.cache: dict[str, Any] | None = None
        self._resolution = 0.0
        self._kept = Expansion(self.gram)

    def resolution(self) -> float:
        """Return the width of bracket that rounding alone can cause."""
        return self._resolution

    def is_limited_by_rounding(self, tol: float) -> bool:
        """Tell whether rounding is what keeps the gap above `tol`."""
        return self.gap > tol and self.is_solved(tol)

    def culprit(self) -> Culprit | None:
        """Return the column that makes this problem ill-conditioned, if one does."""
        kernel = self.gram.kernel
        rows = self.gram.rows
        if kernel.is_precomputed:
            return None
        sample = rows.subset(spread(len(rows), SAMPLE_ROWS)).take(slice(None))
        largest = int(self.gram.norms.argmax())
        largest_row = dense(rows.take(slice(largest, largest + 1)))[0]
        return find_culprit(
            ColumnSizes.of(sample), largest_row, constants_count=not kernel.is_radial
        )

    def update_bounds(self, point: Expansion) -> None:
        """Take the bounds that a feasible point of the program proves."""
        raise NotImplementedError

    def start_weights(self) -> Floats | None:
        """Return the warm start as one weight a variable, or None if it is of no use."""
        if self.start is None:
            return None
        weights = np.zeros(self._n_samples)
        weights[self.start.support] = abs(self.start.weights)
        weights = weights[self.rows]
        sums = [weights[rows].sum() for rows, _ in self.program.groups()]
        return weights if all(0 < total < math.inf for total in sums) else None

    def make_cache(self) -> dict[str, Any]:
        """Return the kernel products of the solution, as plain arrays and builtins.

        Computing them is most of the cost of a warm start, so the next solve on the same data
        is several times quicker with them.
        """
        state = self._kept.coef, self._kept.values, self._kept.error
        return {"fingerprint": self._fingerprint, "state": state}

    def start_point(self) -> Expansion:
        """Return the point of `cache` if that is about this kernel matrix, or else the origin."""
        point = Expansion(self.gram)
        if self.cache and self._fingerprint and self.cache["fingerprint"] == self._fingerprint:
            point.restore(*self.cache["state"])
        return point

    @cached_property
    def _fingerprint(self) -> str | None:
        return self.gram.fingerprint()

    def _uncross(self) -> None:
        """Close a bracket that has crossed because rounded entries made the program non-convex."""
        if self.gram.precision.is_rounded:
            self.lower = min(self.lower, self.upper)

    def _keep_point(self, point: Expansion, weights: Floats) -> None:
        self._kept = copy.copy(point)
        self.support, self.dual_coef = self._in_row_order(weights)

    def _in_row_order(self, coef: Floats) -> tuple[Indices, Floats]:
        """Return the rows of `X` with a coefficient, in increasing order, and those."""
        used = np.flatnonzero(coef)
        used = used[np.argsort(self.rows[used], kind="stable")]
        return self.rows[used], coef[used]

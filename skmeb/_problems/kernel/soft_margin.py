"""The C-SVM with a kernel, at a given C."""

import numpy as np

from skmeb._kernels import Kernel
from skmeb._problems.kernel.base import KernelProblem
from skmeb._problems.kernel.hinge import KernelHinge
from skmeb._utils.typing import Floats, Matrix


class KernelSoftMargin(KernelHinge):
    """Minimise ‖f‖² / 2 + Σ cᵢ (1 − yᵢ f(xᵢ))₊, for `costs` c that are signed by class."""

    description = "the soft margin with the plain hinge loss"
    exact_tol = 1e-4

    def __init__(self, kernel: Kernel, X: Matrix, costs: Floats) -> None:
        KernelProblem.__init__(self, kernel, X, np.flatnonzero(costs))
        weights = np.abs(costs[self.rows])
        self.signs = np.sign(costs[self.rows])
        self._total_weight = float(weights.sum())
        self.shares = weights / self._total_weight
        self._pose(self._total_weight)

    def start_coef(self) -> Floats | None:
        """Return the warm start, scaled so that the rows that were at their caps are so again."""
        if (weights := self.start_weights()) is None:
            return None
        caps = self.program.high - self.program.low
        shares = weights / caps
        shares /= shares.max()
        coef = self.signs * np.where(shares > 1 - 1e-9, 1, shares) * caps
        return self.program.restore_feasibility(coef, -self.signs)

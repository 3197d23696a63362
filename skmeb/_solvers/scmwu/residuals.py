"""The vector parts of the losses of the ball games on points, kept implicit."""

import numpy as np

from skmeb._rows.base import Rows
from skmeb._utils.typing import Floats


class Residuals:
    """The residuals ū − xᵢ of every row xᵢ from the mean ū of the oracle's centres.

    They are the vector parts of the mean loss, so each dual vector that the learner plays is a
    multiple of its residual. A centre and n distances stand for them all. Centres are given as
    steps from `origin`, so that their mean loses no digits to an offset.
    """

    def __init__(self, rows: Rows, origin: Floats) -> None:
        self.rows = rows
        self.origin = origin
        self.center = origin
        self.distances = rows.distances(origin)
        self._mean_step = np.zeros_like(origin)

    def move(self, step: Floats, share: float) -> None:
        """Give the centre ``origin + step`` this `share` of the mean, in one pass."""
        self._mean_step += share * (step - self._mean_step)
        self.center = self.origin + self._mean_step
        self.distances = self.rows.distances(self.center)

    def dual_sum(self, lengths: Floats) -> Floats:
        """Return the sum of the dual vectors with these signed lengths, in one pass."""
        distances = self.distances
        if not distances.all():  # a row at the centre has a dual vector of 0
            distances = np.where(distances > 0, distances, np.inf)
        return -self.rows.combine(lengths / distances, self.center)

    def product(self, lengths: Floats, dual_sum: Floats, step: Floats) -> float:
        """Return Σ yᵢ·(origin + step − xᵢ) for the dual vectors yᵢ with these lengths and sum."""
        return float(lengths @ self.distances + dual_sum @ (step - (self.center - self.origin)))

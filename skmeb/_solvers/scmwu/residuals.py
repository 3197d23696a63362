"""The vector parts of the losses of the ball games on points, kept implicit."""

import numpy as np

from skmeb._rows.base import Rows
from skmeb._utils.typing import Floats


class Spokes:
    """The vectors from every row to the mean of the oracle's centres.

    They are the vector parts of the mean loss, so the learner's play is a multiple of each. A
    centre and n distances stand for them all. Centres are given as steps from `origin`, so
    that their mean loses no digits to an offset.
    """

    def __init__(self, rows: Rows, origin: Floats) -> None:
        self.rows, self.origin = rows, origin
        self.center, self.distances = origin, rows.distances(origin)
        self._mean_step = np.zeros_like(origin)

    def move(self, step: Floats, share: float) -> None:
        """Give the centre ``origin + step`` this `share` of the mean, in one pass."""
        self._mean_step += share * (step - self._mean_step)
        self.center = self.origin + self._mean_step
        self.distances = self.rows.distances(self.center)

    def per_distance(self, values: Floats) -> Floats:
        """Divide by the distances. A row at the centre, where a play has no length, gets 0."""
        if self.distances.all():
            return values / self.distances
        return values / np.where(self.distances > 0, self.distances, np.inf)

    def pull(self, lengths: Floats) -> Floats:
        """Return the sum of the spokes scaled to these signed lengths, in one pass."""
        return -self.rows.combine(self.per_distance(lengths), self.center)

    def product(self, lengths: Floats, pull: Floats, step: Floats) -> float:
        """Return the scaled spokes' inner product with the spokes to ``origin + step``."""
        return float(lengths @ self.distances + pull @ (step - (self.center - self.origin)))

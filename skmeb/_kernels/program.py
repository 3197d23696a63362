"""The one quadratic program behind kernel balls, hulls and soft margins."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skmeb._kernels.gram import Gram
from skmeb._numerics.capped_simplex import cheapest_weights
from skmeb._utils.typing import EPS, Floats, Indices

#: A row with this many times the slack needed takes the whole correction, at one kernel column.
_AMPLE_SLACK = 1e6


@dataclass(frozen=True)
class Program:
    """Minimise c·Kc/2 + linear·c, with low <= c <= high and a fixed sum in each group of rows.

    The groups are the rows before `split` and the rest, which may be none. One bound of each
    row is 0. A ball has one group with sum 1; hulls have two, with sums 1 and -1.
    """

    gram: Gram
    linear: Floats
    low: Floats
    high: Floats
    split: int
    totals: tuple[float, float]

    def __len__(self) -> int:
        return len(self.linear)

    def groups(self) -> Iterator[tuple[slice, float]]:
        """Yield the rows and the sum of each group that has rows."""
        if self.split > 0:
            yield slice(0, self.split), self.totals[0]
        if self.split < len(self):
            yield slice(self.split, len(self)), self.totals[1]

    def subset(self, places: Indices) -> "Program":
        """Return the program on the rows `places`, in increasing order, with the same sums."""
        arrays = self.linear[places], self.low[places], self.high[places]
        split = int(np.searchsorted(places, self.split))
        return Program(self.gram.subset(places), *arrays, split, self.totals)

    def infeasibility(self, coef: Floats) -> float:
        """Bound the ℓ1 distance from `coef` to the feasible set."""
        outside = abs(coef - np.clip(coef, self.low, self.high)).sum()
        return float(2 * outside + sum(abs(coef[at].sum() - total) for at, total in self.groups()))

    def vertex(self, gradient: Floats) -> Floats:
        """Return the feasible point with the least product with `gradient`."""
        return self.restore_feasibility(np.zeros(len(self)), gradient)

    def restore_feasibility(self, coef: Floats, gradient: Floats) -> Floats:
        """Return a feasible point near `coef`, with the sums corrected.

        If the free rows have enough slack, they share the correction. Otherwise rows go to their
        bounds in the order that `gradient` favours.
        """
        coef = np.clip(coef, self.low, self.high)
        for rows, total in self.groups():
            part = coef[rows]
            low = self.low[rows]
            high = self.high[rows]
            residual = total - part.sum()
            if abs(residual) <= 2 * EPS * abs(part).sum():
                continue
            bound = high if residual > 0 else low
            # The second term keeps the slack finite where a row has no cap.
            slack = np.minimum(abs(bound - part), 4 * abs(residual) + abs(part))
            free = np.flatnonzero((low < part) & (part < high))
            if slack[free].sum() > 2 * abs(residual):  # rows at a bound can stay there
                if slack[free].max(initial=0) > _AMPLE_SLACK * abs(residual):
                    free = free[[np.argmax(slack[free])]]
                part[free] += residual * (slack[free] / slack[free].sum())
                continue
            movable = np.flatnonzero(slack)
            moves = cheapest_weights(
                np.sign(residual) * gradient[rows][movable], slack[movable], abs(residual)
            )
            moved = part[movable] + np.sign(residual) * moves
            part[movable] = np.where(moves == slack[movable], bound[movable], moved)
        return coef

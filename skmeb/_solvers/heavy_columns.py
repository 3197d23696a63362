"""Keep a few columns of large numbers from slowing the steps of `row_quadratic`.

Text often comes with a count or a price beside it. Such a column adds ½t² to the objective, with
t = Σ aᵢcᵢ, whose curvature keeps every step short. Write ½t² as the maximum of μt − ½μ²,
and take proximal steps in μ. A step from μ₀ leaves ½(f·t + offset)² with offset = (1 − f²)μ₀ / f:
the column times a small factor f, and shifted. The next μ is f·(f·t + offset).
"""

import numpy as np
from scipy import sparse

from skmeb._numerics.arrays import sum_by
from skmeb._numerics.ranking import largest
from skmeb._utils.typing import Floats, Indices, Matrix

#: The limits on the number of heavy columns, and on their share of all.
_MAX_COLUMNS = 64
_MAX_SHARE = 1 / 4
#: The least ratio of a heavy column's sum of squares to that of all lighter ones together.
_HEAVY_RATIO = 2.0
#: Once scaled, the heavy columns together have this share of the others' sum of squares.
_SCALED_SHARE = 0.5
#: If two steps in a row change t − μ by less than this share, the factor grows by this ratio.
_SLOW_CHANGE = 0.3
_GROWTH = 4.0


class HeavyColumns:
    """The heavy columns of `points`, which are scaled down in place. Usually there are none."""

    def __init__(self, points: Matrix) -> None:
        self._columns, self._factors = _find(points)
        self._offsets = np.zeros(len(self._columns))
        self._points = points
        self._last_errors = np.full(len(self._columns), np.inf)
        self._was_steady = np.zeros(len(self._columns), dtype=bool)
        self._scale(self._factors)

    def raise_factors(self, vector: Floats, other_gap: float) -> bool:
        """Lengthen the steps of columns that hold the gap open. Tell whether the rows have changed.

        Steps are too short if the free rows cannot move t, as when the column decides the margin.
        """
        errors = self._change(vector) / self._factors
        is_steady = np.abs(errors - self._last_errors) < _SLOW_CHANGE * np.abs(errors)
        is_slow = is_steady & self._was_steady & (errors**2 / 2 > other_gap)
        self._was_steady = is_steady
        self._last_errors = errors
        if not is_slow.any():
            return False
        growth = np.minimum(np.where(is_slow, _GROWTH, 1.0), 1 / self._factors)
        sums = (vector[self._columns] - self._offsets) * growth
        self._factors *= growth
        self._offsets = (1 - self._factors**2) * vector[self._columns] / growth
        vector[self._columns] = sums + self._offsets
        self._scale(growth)
        return True

    def step(self, vector: Floats) -> None:
        """Take a proximal step, which changes `vector`: the sum of the scaled rows and offsets."""
        change = self._change(vector)
        self._offsets += change
        vector[self._columns] += change

    def normal(self, vector: Floats) -> Floats:
        """Return the vector whose products with the unscaled rows are the same: μ in place of t."""
        normal = vector.copy()
        normal[self._columns] *= self._factors
        return normal

    def gap(self, vector: Floats) -> float:
        """Return ½‖t − μ‖², which these columns add to the duality gap."""
        errors = self._change(vector) / self._factors
        return float(errors @ errors) / 2

    def _scale(self, factors: Floats) -> None:
        if not len(factors):
            return
        if sparse.issparse(self._points):
            by_column = np.ones(self._points.shape[1])
            by_column[self._columns] = factors
            self._points.data *= by_column[self._points.indices]
        else:
            self._points[:, self._columns] *= factors

    def _change(self, vector: Floats) -> Floats:
        return (1 - self._factors**2) * vector[self._columns] - self._offsets


def _find(points: Matrix) -> tuple[Indices, Floats]:
    """Return the heavy columns and their factors."""
    width = points.shape[1]
    if sparse.issparse(points):
        squares = sum_by(points.indices, points.data**2, width)
    else:
        squares = np.einsum("ij,ij->j", points, points)
    columns = largest(squares, min(_MAX_COLUMNS, int(_MAX_SHARE * width)))
    sizes = squares[columns]
    squares[columns] = 0
    # Summed from the light end, since a difference of totals would cancel.
    lighter = np.append(squares.sum(), sizes[::-1]).cumsum()[-2::-1]
    (candidates,) = np.nonzero((sizes > _HEAVY_RATIO * lighter) & (lighter > 0))
    if not len(candidates):
        return columns[:0], np.empty(0)
    count = candidates[-1] + 1
    return columns[:count], np.sqrt(_SCALED_SHARE * lighter[count - 1] / count / sizes[:count])

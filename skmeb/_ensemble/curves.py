"""A rising, piecewise linear map for each of many columns, such as that to their ranks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmeb._core.marginals import interpolate
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Singles

#: The quantiles at which ranks are exact.
_QUANTILES = 48
#: Measures that differ by less are one knot. A steeper map would magnify their rounding.
_MIN_KNOT_GAP = 1e-3
#: Outside the training range, a rank goes on by this much for a unit of measure.
_OUTER_SLOPE = 0.25


@record
@dataclass(frozen=True)
class Curves:
    """The maps in the form that `interpolate` takes, one a row."""

    knots: Singles
    levels: Singles
    slopes: Singles

    @classmethod
    def of(cls, pieces: list[tuple[Floats, Floats, float, float]]) -> "Curves":
        """Collect each map's knots, its levels, and its slopes before and after them."""
        shape = len(pieces), max((len(piece[0]) for piece in pieces), default=0) + 1
        knots = np.full(shape, np.inf, dtype=np.float32)
        levels, slopes = np.zeros((2, *shape), dtype=np.float32)
        for row, (xs, ys, before, after) in enumerate(pieces):
            knots[row, : len(xs)] = xs
            levels[row, : len(xs)] = ys
            slopes[row, 1 : len(xs)] = (ys[1:] - ys[:-1]) / (xs[1:] - xs[:-1])
            slopes[row, [0, len(xs)]] = before, after
        return cls(knots, levels, slopes)

    @classmethod
    def of_ranks(cls, measures: Singles) -> "Curves":
        """Return the maps to the share of a column's values below, with half of the ties."""
        return cls.of([_rank_curve(np.sort(column)) for column in measures.T])

    def __call__(self, columns: Any) -> Singles:
        """Map an array with one row for each curve."""
        columns = np.ascontiguousarray(columns, dtype=np.float32)
        return interpolate(columns, self.knots, self.levels, self.slopes)


def _rank_curve(ordered: Singles) -> tuple[Floats, Floats, float, float]:
    values = ordered[: np.searchsorted(ordered, np.inf)].astype(np.float64)  # NaN sorts last
    values = values if len(values) else np.zeros(1)
    last = len(values) - 1
    places = np.arange(_QUANTILES + 1) * last // _QUANTILES
    knots = values[places]
    # The rank leaps beside a value that many rows tie on, so its neighbours are knots too.
    ties = knots[1:][knots[1:] == knots[:-1]]
    if len(ties):
        before = np.searchsorted(values, ties - _MIN_KNOT_GAP) - 1
        after = np.searchsorted(values, ties + _MIN_KNOT_GAP)
        knots = np.sort(values[np.concatenate([places, before, after]).clip(0, last)])
    knots = knots[np.append(True, knots[1:] - knots[:-1] >= _MIN_KNOT_GAP)]
    ends = np.searchsorted(values, knots), np.searchsorted(values, knots, side="right")
    return knots, (ends[0] + ends[1]) / (2 * len(values)), _OUTER_SLOPE, _OUTER_SLOPE

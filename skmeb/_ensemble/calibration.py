"""Put scores of different kinds on one scale: −log of how often a training row is as odd."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats

#: Things whose frequencies differ by at most this factor count as equally rare. Otherwise chance
#: would single out one of many equally likely levels, or one of many columns with gaps.
RARITY_SLACK = 2.0
#: Values that differ by less than this are equally rare.
SAME_VALUE = 1e-9
#: The knots of a tail, evenly spaced in the logarithm of their shares, and the rows beyond the
#: last, since the very largest scores are too noisy.
_KNOTS = 16
_LAST_KNOT_ROWS = 3
_MIN_STEP_RATIO = 0.2
#: The least difference of scores that a slope may be measured over.
_MIN_SPREAD = 0.02
#: A view's evidence rises by this from its median to its top decile. That is steep enough for the
#: log-sum-exp of the views to follow the largest.
_BULK_RISE = 6.0


def surprisal(counts: Any, n_rows: int) -> Any:
    """Return −log of a share of the rows. Once is as never, since a row does not count itself."""
    return -np.log(np.maximum(counts, 1) / (n_rows + 1))


@record
@dataclass(frozen=True)
class Tail:
    """A rising, piecewise linear map from a score to −log of the share of rows above it.

    It goes on in a straight line past the last knot, so that far rows do not tie.
    """

    knots: Floats
    levels: Floats
    slope: float

    @classmethod
    def plain(cls) -> "Tail":
        """Return the map that leaves scores of 0 or more as they are."""
        return cls(np.zeros(1), np.zeros(1), 1.0)

    @classmethod
    def fit(cls, scores: Floats, last_rows: int = _LAST_KNOT_ROWS) -> "Tail":
        """Follow the whole upper tail of the training scores."""
        rising = np.sort(scores).astype(np.float64)
        n = len(scores)
        ranks = np.geomspace(n, min(last_rows, n), _KNOTS).round().astype(np.intp)
        knots = rising[n - ranks]
        # Scores that differ by rounding are one knot. A step far shorter than the one before is
        # chance, and would magnify rounding.
        steps = np.diff(knots, prepend=-np.inf)
        knots = knots[steps > np.maximum(1e-5, _MIN_STEP_RATIO * np.r_[0, 0, steps[1:-1]])]
        levels = surprisal(n - np.searchsorted(rising, knots - 1e-5), n)
        middle = (len(knots) - 1) // 2
        rise = max(levels[-1] - levels[middle], 1)
        run = knots[-1] - knots[middle]
        return cls(knots, levels, float(rise / max(run, _MIN_SPREAD)) if run else 1.0)

    @classmethod
    def through_bulk(cls, scores: Floats, at_decile: float) -> "Tail":
        """Draw one line through the median and the top decile.

        A clump of anomalies in the training rows then keeps its distance. By rank alone it would
        be no odder than its share of the rows.
        """
        median, decile = np.quantile(scores, [0.5, 0.9])
        slope = _BULK_RISE / max(decile - median, _MIN_SPREAD)
        start = scores.min() - 1
        return cls(
            np.array([start]), np.array([slope * (start - decile) + at_decile]), float(slope)
        )

    def __call__(self, scores: Floats) -> Floats:
        beyond = np.maximum(scores - self.knots[-1], 0)
        return np.interp(scores, self.knots, self.levels) + self.slope * beyond


@record
@dataclass(frozen=True)
class Rarity:
    """How odd it is to reach a value that most rows tie on, such as a number of gaps.

    The training rows had the increasing `values`, and `counts` of them had each or a larger one.
    """

    values: Floats
    counts: Floats

    @classmethod
    def fit(cls, values: Floats) -> "Rarity":
        """Count the training rows at or above each value."""
        distinct, counts = np.unique(values, return_counts=True)
        return cls(distinct, np.append(counts[::-1].cumsum()[::-1], 0))

    def __call__(self, values: Floats) -> Floats:
        """Return −log of the share of the training rows that reach each value."""
        counts = self.counts[np.searchsorted(self.values, values - SAME_VALUE)]
        return surprisal(counts, int(self.counts[0]))

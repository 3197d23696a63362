"""Find the values that stand for a gap or a state, such as -9999 or 0 for "off"."""

import numpy as np

from skmeb._utils.typing import Floats

#: A fill value lies beyond an empty stretch of this many times the densest half of the values,
#: which is 27 standard deviations of a Gaussian. The stretch is most of the way from that half.
_FILL_DISTANCE = 20.0
_FILL_EMPTY_SHARE = 0.8
#: Codes such as 9997, 9998 and 9999 come in small families.
_MAX_FILLS_A_SIDE = 4
MAX_FILLS = 2 * _MAX_FILLS_A_SIDE


def fill_values(values: Floats) -> list[tuple[float, float]]:
    """Return an interval around each value that stands for a gap, such as -9999 or 1e36.

    Such a value is repeated, and far from all ordinary ones. The interval allows for float32.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if not 3 <= len(distinct) < len(values):
        return []
    reach = (len(distinct) - 1) // 2
    widths = distinct[reach:] - distinct[:-reach]
    start = int(widths.argmin())
    width = widths[start]
    intervals = []
    for outwards in slice(start + reach, None), slice(start, None, -1):
        distances = abs(distinct[outwards] - distinct[outwards][0])
        min_stretch = np.maximum(_FILL_DISTANCE * width, _FILL_EMPTY_SHARE * distances[1:])
        is_beyond = np.append(False, np.diff(distances) >= min_stretch).cumsum() > 0
        is_fill = is_beyond & (counts[outwards] > 1)
        is_mostly_fills = 2 * counts[outwards][is_fill].sum() >= counts[outwards][is_beyond].sum()
        if is_mostly_fills and is_fill.sum() <= _MAX_FILLS_A_SIDE:
            fills = distinct[outwards][is_fill]
            slack = 1e-6 * distances[is_fill]
            intervals += list(zip(fills - slack, fills + slack, strict=True))
    return intervals

"""What a numeric column is: a measurement, a constant or a clock; and its fill values.

Every rule uses ranks and ratios of differences only, so a unit or an offset changes nothing.
"""

import numpy as np

from skmeb._utils.typing import EPS, Floats

#: A fill value lies beyond an empty stretch of this many times the densest half of the values,
#: which is 27 standard deviations of a Gaussian. The stretch is most of the way from that half.
_FILL_DISTANCE = 20.0
_FILL_EMPTY_SHARE = 0.8
#: Codes such as 9997, 9998 and 9999 come in small families.
_MOST_FILLS_A_SIDE = 4

#: With fewer distinct values, a sorted column is more likely a rating or a class than a clock.
_LEAST_TICKS = 16
#: In an ordered column, nine rows in ten are within this share of the rows from their rank.
_ORDER_SLACK = 0.02
#: The rises between two restarts of a clock. An hour of the day has fewer.
_LEAST_RUN = 64
#: The latest twentieth of a clock spans about 1/18 of its middle nine tenths. That of a sorted
#: measurement thins out: it spans a quarter for 100 Gaussian rows, and more for more rows.
_THIN_TAIL = 0.15
#: A clock is not odd within so many of its training spans before and after.
_SPANS_BEFORE = 3.0
_SPANS_AFTER = 1000.0
#: Dates may pass the latest by ten years (in seconds), even if training covered a single day.
_DATES_AFTER = 10 * 365.25 * 86400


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
        least_stretch = np.maximum(_FILL_DISTANCE * width, _FILL_EMPTY_SHARE * distances[1:])
        is_beyond = np.append(False, np.diff(distances) >= least_stretch).cumsum() > 0
        is_fill = is_beyond & (counts[outwards] > 1)
        is_mostly_fills = 2 * counts[outwards][is_fill].sum() >= counts[outwards][is_beyond].sum()
        if is_mostly_fills and is_fill.sum() <= _MOST_FILLS_A_SIDE:
            fills = distinct[outwards][is_fill]
            slack = 1e-6 * distances[is_fill]
            intervals += list(zip(fills - slack, fills + slack, strict=True))
    return intervals


def ordinary_range(values: Floats, is_date: bool) -> tuple[float, float] | None:
    """Return the interval of ordinary values of a constant or a clock; None for a measurement.

    `values` are in the order of the rows, without gaps.
    """
    if not len(values):
        return np.inf, -np.inf
    ordered = np.sort(values)
    if is_date or _is_serial(ordered) or _is_clock(values, ordered):
        return _clock_range(ordered, is_date, is_shuffled_date=is_date and not _is_ordered(values))
    middle = ordered[len(ordered) // 2]
    slack = 4 * EPS * abs(middle)
    # One exception leaves a column constant, so that a training row is judged as a new one is.
    if np.count_nonzero(abs(ordered - middle) > slack) > 1:
        return None
    return middle - slack, middle + slack


def _clock_range(ordered: Floats, is_date: bool, is_shuffled_date: bool) -> tuple[float, float]:
    first, last = np.quantile(ordered, [0.02, 0.98], method="nearest")
    span = last - first
    after = span if is_shuffled_date else _SPANS_AFTER * span  # birthdays do not run on
    if is_date:
        after = max(after, _DATES_AFTER)
    return first - _SPANS_BEFORE * span, last + after


def _is_serial(ordered: Floats) -> bool:
    """Tell whether sorted values are all different, and mostly one fixed step apart."""
    steps = np.diff(ordered)
    if len(steps) < _LEAST_TICKS or steps.min() == 0:
        return False
    return bool(2 * np.count_nonzero(steps <= 1.001 * steps.min()) > len(steps))


def _is_clock(values: Floats, ordered: Floats) -> bool:
    """Tell whether values grow or fall with the row number, at a pace that does not thin out."""
    steps = np.diff(ordered)
    ticks = np.count_nonzero(steps)
    # Where most rows have one value, any order of the others would look sorted.
    is_mostly_still = 2 * np.count_nonzero(ordered == ordered[len(ordered) // 2]) > len(ordered)
    if ticks < _LEAST_TICKS or is_mostly_still:
        return False
    if not (_is_ordered(values) or _rises_in_runs(values)):
        return False
    early, late, last = np.quantile(ordered, [0.05, 0.95, 1.0])
    if last - late <= _THIN_TAIL * (late - early):
        return True
    # A pause or one wild value lengthens the tail, but not its typical step.
    latest = steps[-max(len(steps) // 20, _LEAST_TICKS // 2) :]
    return bool(2 * ticks > len(steps) and np.median(latest) <= 1.5 * np.median(steps))


def _rises_in_runs(values: Floats) -> bool:
    """Tell whether values rise but for a few restarts, as in a table sorted by device and time."""
    steps = np.diff(values)
    return bool(0 < _LEAST_RUN * np.count_nonzero(steps < 0) <= np.count_nonzero(steps > 0))


def _is_ordered(values: Floats) -> bool:
    """Tell whether nearly every value is near its place in the rising or the falling order."""
    milestones = np.diff(values[:: len(values) // _LEAST_TICKS + 1])
    n_rises, n_falls = np.count_nonzero(milestones > 0), np.count_nonzero(milestones < 0)
    if min(n_rises, n_falls) > 2:  # spares nearly every column a sort
        return False
    ranks = np.argsort(values if n_rises >= n_falls else -values, kind="stable")
    shifts = abs(ranks - np.arange(len(values)))
    return bool(np.mean(shifts <= _ORDER_SLACK * len(values)) >= 0.9)

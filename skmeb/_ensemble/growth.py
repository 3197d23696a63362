"""Tell from the rows' order which values beyond those of training later rows may have.

Order excuses nothing else: no range that depends on it holds a value that training has. So a
wrong guess, as in a table that is only sorted, turns no check off.
"""

from typing import NamedTuple

import numpy as np

from skmeb._utils.typing import Floats, Indices

Interval = tuple[float, float]

DECADE = 10 * 365.25 * 86400
#: Numbers that may tell the time: their name, their range, ten years in their unit, and whether
#: they are whole, and so unlike a measurement that their order need not show it.
_CALENDARS = [
    ("years", 1900, 2100, 10, True),
    ("months", 1900_01, 2100_12, 10_00, True),
    ("days", 1900_01_01, 2100_12_31, 10_00_00, True),
    *(("time stamps", 5e8 * k, 4e9 * k, DECADE * k, False) for k in (1, 1e3, 1e6, 1e9)),
    *(("days with a time", 1900e4 * k, 2101e4 * k, 10e4 * k, False) for k in (1e4, 1e6)),
]

#: The span of a column leaves out this share at each end, such as a row of totals.
_TRIMMED = 0.02
#: Fewer values show no pattern.
_MIN_VALUES = 16
#: In an ordered column, nine rows in ten are within this share of the rows from their rank.
_ORDER_SLACK = 0.1
#: The rises between two restarts of a counter. An hour of the day has fewer.
_MIN_RUN = 64
#: The latest twentieth of a trend spans about 1/18 of its middle nine tenths. That of a sorted
#: measurement thins out: it spans a quarter for 100 Gaussian rows, and more for more rows.
_THIN_TAIL = 0.15
#: Time is counted from about its first value, or from an epoch many spans before.
_NEAR_ORIGIN, _FAR_ORIGIN = 0.1, 100.0
#: The spans that later rows may add: to serial numbers, to a trend that never turns back or seems
#: to count time, and to any other. It is never more than the steps that training has seen.
_SERIAL_SPANS, _STEADY_SPANS, _TREND_SPANS = 1000, 8, 2
#: A sample that is thinned by less still shows the steps of its table.
_MIN_THINNING = 1.5
#: A drift moves the values by this share of their span, 1.4 standard deviations of a Gaussian. It
#: may turn back, so later rows may add `_DRIFT_SPANS` on either side.
_MIN_DRIFT = 0.35
_DRIFT_SPANS = 1.5
#: It moves the lowest or the highest values by this share, which a cycle does not.
_MIN_END_DRIFT = 0.15
#: The spans before its start within which a time is not odd.
SPANS_BEFORE = 3


class Growth(NamedTuple):
    """The new values that are ordinary, why, and whether every later row will have one."""

    ranges: list[Interval]
    reason: str
    is_steady: bool = False


def growth_of(values: Floats, ordered: Floats, steps: Indices | None, is_in_time: bool) -> Growth:
    """Judge numbers that are in the order of the rows.

    They are a sample of the table's, which rose and fell as often as `steps` says. If the rows
    are known to be `is_in_time` order, a looser drift is a trend too.
    """
    first, last = span_of(ordered)
    span = last - first
    direction = _direction(values, steps) if span else 0
    for name, low, high, decade, needs_whole in _CALENDARS:
        is_within = low <= first and last <= high
        if is_within and (not (ordered % 1).any() if needs_whole else direction):
            # In any order of the rows, the period after `last` may just have begun.
            is_begun = needs_whole & (ordered == last + 1)
            ranges = _beyond(ordered[~is_begun], max(decade, abs(direction) * span))
            return Growth(ranges, f"numbers that may be {name}", bool(direction))
    if not direction or _thins_out(ordered):
        if is_in_time and _wanders(values, span):
            sides = (_beyond(ordered, side * _DRIFT_SPANS * span) for side in (-1, 1))
            return Growth([each for side in sides for each in side], "numbers that drift")
        return Growth([], "numbers that vary")
    is_steady = bool(np.mean(direction * np.diff(values) < 0) <= 1 / _MIN_RUN)
    n_spans = _STEADY_SPANS if is_steady or _has_origin(first, span) else _TREND_SPANS
    reach = min(n_spans, _n_steps(ordered)) * span
    ranges = _beyond(ordered, direction * reach)
    if is_steady and direction < 0 and not (ordered % 1).any():  # a counter, the newest first
        ranges += _beyond(ordered, reach)
    return Growth(ranges, "numbers with a trend", is_steady)


def is_serial(ordered: Floats, thinning: float) -> bool:
    """Tell whether the table's values are all different, and fill most steps of their span.

    These are one in `thinning` of them. Their order in the table plays no part.
    """
    rises = np.diff(ordered)
    if len(rises) < _MIN_VALUES or not rises.min():
        return False
    first, last = span_of(ordered)
    steps = rises / rises.min()
    if thinning < _MIN_THINNING:
        is_dense = 2 * np.count_nonzero(steps <= 1.001) > len(steps)
    else:
        is_dense = (last - first) / rises.min() <= 2 * thinning * len(rises)
        is_dense = is_dense and np.mean(abs(steps - steps.round()) < 1e-3) > 0.9
    return bool(is_dense and (_has_origin(first, last - first) or not (ordered % 1).any()))


def time_range(ordered: Floats, is_date: bool) -> Interval:
    """Return the ordinary values of dates, or of numbers that only tell which row is later."""
    first, last = span_of(ordered)
    span = last - first
    decades = [decade for _, low, high, decade, _ in _CALENDARS if low <= first and last <= high]
    n_spans = min(_SERIAL_SPANS, _n_steps(ordered))
    # One value says nothing of the pace.
    reach = DECADE if is_date else max([n_spans * span, *decades]) or np.inf
    return first - SPANS_BEFORE * span, last + max(reach, span)


def span_of(ordered: Floats) -> Interval:
    """Return about the first and the last of sorted values."""
    trimmed = round(_TRIMMED * (len(ordered) - 1))
    return float(ordered[trimmed]), float(ordered[-1 - trimmed])


def _beyond(ordered: Floats, reach: float) -> list[Interval]:
    """Return the values up to `reach` past the latest, less any that training has, as a total."""
    if reach < 0:
        return [(-high, -low) for low, high in _beyond(-ordered[::-1], -reach)]
    first, last = span_of(ordered)
    span = last - first or reach / 10
    latest = ordered[np.searchsorted(ordered, last + span, side="right") - 1]
    seen = np.unique(ordered[(latest <= ordered) & (ordered <= latest + reach)])
    # A value has been seen through float32 too.
    slack = np.maximum(np.minimum(2e-7 * abs(seen), 1e-3 * span), np.spacing(abs(seen)))
    ends = np.append(seen[1:] - slack[1:], latest + reach)
    return list(zip((seen + slack).tolist(), ends.tolist(), strict=True))


def _n_steps(ordered: Floats) -> int:
    return int(np.count_nonzero(np.diff(ordered)))


def _has_origin(first: float, span: float) -> bool:
    return not _NEAR_ORIGIN * span < abs(first) < _FAR_ORIGIN * span


def _wanders(values: Floats, span: float) -> bool:
    """Tell whether the thirds lie apart, so that training has not seen the whole range."""
    if len(values) < 3 * _MIN_VALUES or not span:
        return False
    thirds = [np.quantile(x, [_TRIMMED, 0.5, 1 - _TRIMMED]) for x in np.array_split(values, 3)]
    low, median, high = np.ptp(thirds, axis=0)
    return bool(median > _MIN_DRIFT * span and max(low, high) > _MIN_END_DRIFT * span)


def _direction(values: Floats, steps: Indices | None) -> int:
    """Return 1 if the values rise with the rows, -1 if they fall, and otherwise 0."""
    changes = np.diff(values)
    own_steps = np.array([np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)])
    # A few restarts, as in a table that is sorted by device and time.
    for n_rises, n_falls in [own_steps] if steps is None else [own_steps, steps]:
        if 0 < _MIN_RUN * n_falls <= n_rises:
            return 1
    third = len(values) // 3 + 1
    direction = int(np.sign(np.nan_to_num(values[-third:].mean() - values[:third].mean())))
    if direction and min(own_steps) > 0:
        early, late = np.sort(direction * values[:third]), np.sort(direction * values[-third:])
        if early[3 * third // 4] >= late[third // 4]:  # spares nearly every column its ranks
            return 0
    shifts = abs(np.argsort(direction * values, kind="stable") - np.arange(len(values)))
    return direction if np.mean(shifts <= _ORDER_SLACK * len(values)) >= 0.9 else 0


def _thins_out(ordered: Floats) -> bool:
    early, late, last = np.quantile(ordered, [0.05, 0.95, 1.0])
    if last - late <= _THIN_TAIL * (late - early):
        return False
    # A pause or one wild value lengthens the tail, but not its typical step.
    rises = np.diff(ordered)
    latest = rises[-max(len(rises) // 20, _MIN_VALUES // 2) :]
    if 2 * np.count_nonzero(rises) > len(rises):
        return bool(np.median(latest) > 1.5 * np.median(rises))
    first, last = span_of(ordered)
    return bool(ordered[-1] - last <= last - first)

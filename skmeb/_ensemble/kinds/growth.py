"""Tell whether numbers grow with the rows, and how far later rows may take them.

A time stamp that arrives late cannot be told from a bearing that warms up. So only what is plainly
a calendar or a counter is a clock. Any other trend stays a measurement, and may go on for a few
spans. A wrong guess then costs little either way.
"""

from typing import NamedTuple

import numpy as np

from skmeb._utils.typing import Floats, Indices

DECADE = 10 * 365.25 * 86400


class Calendar(NamedTuple):
    """Numbers between `low` and `high` that tell the time, and ten years in their unit."""

    name: str
    low: float
    high: float
    decade: float
    #: Whether they are whole, and so unlike a measurement that their order need not show it.
    is_whole: bool


_CALENDARS = [
    Calendar("years", 1900, 2100, 10, True),
    Calendar("months", 1900_01, 2100_12, 10_00, True),
    Calendar("days", 1900_01_01, 2100_12_31, 10_00_00, True),
    *(Calendar("time stamps", 5e8 * k, 4e9 * k, DECADE * k, False) for k in (1, 1e3, 1e6, 1e9)),
]

#: The span of a column leaves out this share at each end, such as a row of totals.
_TRIMMED = 0.02
#: With fewer distinct values, a sorted column may well be a rating or a class.
_MIN_TICKS = 16
#: In an ordered column, nine rows in ten are within this share of the rows from their rank.
_ORDER_SLACK = 0.1
#: The rises between two restarts of a clock. An hour of the day has fewer.
_MIN_RUN = 64
#: The latest twentieth of a clock spans about 1/18 of its middle nine tenths. That of a sorted
#: measurement thins out: it spans a quarter for 100 Gaussian rows, and more for more rows.
_THIN_TAIL = 0.15
#: Time is counted from about its first value, or from an epoch many spans before.
_MAX_NEAR_ORIGIN = 0.1
_MIN_FAR_ORIGIN = 100.0
#: How many spans later rows may add: to a counter, to a trend that resembles one, and to any other.
#: It is never more than the steps that training has seen.
_COUNTER_SPANS = 1000
_LIKELY_SPANS = 8
_TREND_SPANS = 2
#: A sample that lacks fewer rows than this implies still shows the steps of its table.
_MIN_THINNING = 1.5
#: A drift moves the values by this share of their span, 1.4 standard deviations of a Gaussian. It
#: may turn back, so later rows may add so many spans on either side.
_MIN_DRIFT = 0.35
_DRIFT_SPANS = 1.5
#: A clock is not odd within so many spans before its start.
_SPANS_BEFORE = 3


class Growth(NamedTuple):
    """The values in `ranges` are ordinary: all of a clock's, or the new ones of a trend."""

    is_clock: bool
    ranges: list[tuple[float, float]]
    reason: str
    is_serial: bool = False


def growth_of(
    values: Floats, ordered: Floats, thinning: float, steps: Indices | None, is_in_time: bool
) -> Growth | None:
    """Judge numbers that are in the order of the rows.

    They are one in `thinning` of the table's, which rose and fell as often as `steps` says. If
    the rows are known to be `is_in_time` order, a looser drift is a trend too.
    """
    first, last = span_of(ordered)
    if not first < last:  # but for a few rows, which may be the first of a new year
        years = _CALENDARS[0]
        is_new_year = (
            years.low <= first <= years.high and first % 1 == 0 and values[-1] == first + 1
        )
        return Growth(True, [(first, first + years.decade)], years.name) if is_new_year else None
    is_whole = bool((ordered == np.round(ordered)).all())
    direction = _direction(values, steps)
    for name, low, high, decade, needs_whole in _CALENDARS:
        if low <= first and last <= high and is_whole >= needs_whole:
            if direction:
                return Growth(True, [clock_range(ordered, decade)], f"{name} that follow the rows")
            if needs_whole:
                return Growth(False, [_beyond(ordered, decade)], f"numbers that may be {name}")

    span = last - first
    rises = np.diff(ordered)
    n_ticks = int(np.count_nonzero(rises))
    has_origin = not _MAX_NEAR_ORIGIN * span < abs(first) < _MIN_FAR_ORIGIN * span
    if (is_whole or has_origin) and _is_serial(rises, span, thinning):
        return Growth(True, [counter_range(ordered)], "serial numbers", is_serial=True)
    if not direction or _thins_out(ordered, rises):
        if is_in_time and _wanders(values, span):
            ranges = [_beyond(ordered, side * _DRIFT_SPANS * span) for side in (-1, 1)]
            return Growth(False, ranges, "numbers that drift")
        return None

    is_monotone = bool(np.mean(direction * np.diff(values) < 0) <= 1 / _MIN_RUN)
    is_distinct = 2 * n_ticks > len(values)
    if is_whole and n_ticks >= _MIN_TICKS and sum([is_monotone, is_distinct, has_origin]) >= 2:
        return Growth(True, [counter_range(ordered)], "a counter that follows the rows")
    n_spans = min(_LIKELY_SPANS if has_origin or is_monotone else _TREND_SPANS, n_ticks)
    return Growth(False, [_beyond(ordered, direction * n_spans * span)], "numbers with a trend")


def span_of(ordered: Floats) -> tuple[float, float]:
    """Return about the first and the last of sorted values."""
    if not len(ordered):
        return np.nan, np.nan
    trimmed = round(_TRIMMED * (len(ordered) - 1))
    return float(ordered[trimmed]), float(ordered[-1 - trimmed])


def clock_range(ordered: Floats, reach: float) -> tuple[float, float]:
    """Return the ordinary values of a clock that may go on for `reach`, or for one more span."""
    first, last = span_of(ordered)
    return first - _SPANS_BEFORE * (last - first), last + max(reach, last - first)


def counter_range(ordered: Floats) -> tuple[float, float]:
    """Return the ordinary values of a clock whose unit is not known."""
    first, last = span_of(ordered)
    n_spans = min(_COUNTER_SPANS, int(np.count_nonzero(np.diff(ordered))))
    return clock_range(ordered, n_spans * (last - first))


def _beyond(ordered: Floats, reach: float) -> tuple[float, float]:
    """Return the values up to `reach` past the latest. A total, say, is not the latest."""
    first, last = span_of(ordered)
    near = ordered[(first - (last - first) <= ordered) & (ordered <= last + (last - first))]
    latest = near[-1] if reach > 0 else near[0]
    # The latest value itself has been seen, also through float32.
    start = latest + np.copysign(min(2e-7 * abs(latest), 1e-3 * (last - first)), reach)
    return min(start, latest + reach), max(start, latest + reach)


def _is_serial(rises: Floats, span: float, thinning: float) -> bool:
    """Tell whether the table's values are all different, and fill most steps of their span."""
    if len(rises) < _MIN_TICKS or rises.min() == 0:
        return False
    if thinning < _MIN_THINNING:
        return bool(2 * np.count_nonzero(rises <= 1.001 * rises.min()) > len(rises))
    steps = rises / rises.min()
    is_on_grid = np.mean(abs(steps - steps.round()) < 1e-3) > 0.9
    return bool(is_on_grid and span / rises.min() <= 2 * thinning * len(rises))


def _wanders(values: Floats, span: float) -> bool:
    """Tell whether the thirds lie apart, so that training has not seen the whole range."""
    if len(values) < 3 * _MIN_TICKS:
        return False
    return bool(
        np.ptp([np.median(third) for third in np.array_split(values, 3)]) > _MIN_DRIFT * span
    )


def _drift(values: Floats) -> float:
    """Return how far the last third of the values lies from the first."""
    third = len(values) // 3 + 1
    return float(np.nan_to_num(values[-third:].mean() - values[:third].mean()))


def _direction(values: Floats, steps: Indices | None) -> int:
    """Return 1 if the values rise with the rows, -1 if they fall, and otherwise 0."""
    changes = np.diff(values)
    own_steps = np.array([np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)])
    # A few restarts, as in a table that is sorted by device and time.
    for n_rises, n_falls in [own_steps] if steps is None else [own_steps, steps]:
        if 0 < _MIN_RUN * n_falls <= n_rises:
            return 1
    third = len(values) // 3 + 1
    direction = int(np.sign(_drift(values)))
    if direction and min(own_steps) > 0:
        early, late = np.sort(direction * values[:third]), np.sort(direction * values[-third:])
        if early[3 * third // 4] >= late[third // 4]:  # spares nearly every column its ranks
            return 0
    shifts = abs(np.argsort(direction * values, kind="stable") - np.arange(len(values)))
    return direction if np.mean(shifts <= _ORDER_SLACK * len(values)) >= 0.9 else 0


def _thins_out(ordered: Floats, rises: Floats) -> bool:
    early, late, last = np.quantile(ordered, [0.05, 0.95, 1.0])
    if last - late <= _THIN_TAIL * (late - early):
        return False
    # A pause or one wild value lengthens the tail, but not its typical step.
    latest = rises[-max(len(rises) // 20, _MIN_TICKS // 2) :]
    if 2 * np.count_nonzero(rises) > len(rises):
        return bool(np.median(latest) > 1.5 * np.median(rises))
    first, last = span_of(ordered)
    return bool(ordered[-1] - last <= last - first)

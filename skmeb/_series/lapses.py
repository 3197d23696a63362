"""What fails to happen: holes in time, values that are missing, and values that do not move."""

import numpy as np

from skmeb._series.seasons import DAY, HOUR, WEEK
from skmeb._series.windows import previous
from skmeb._utils.typing import Floats

#: A lapse is usual up to this multiple of the third longest in training, and these further rows.
_SLACK = 1.5
_SPARE_ROWS = {"hole": 1.0, "missing": 2.0, "stuck": 5.0}
#: Lapses are the rule in a column if they make up this share of its rows.
_RULE = 0.5


def usual(kind: str, lengths: Floats) -> float:
    """Return the longest lapse that is no alarm, given the length of each training row's so far."""
    ends = np.sort(lengths[np.append(lengths[1:] <= lengths[:-1], True) | (kind == "hole")])
    if kind != "hole" and np.mean(lengths > 0) > _RULE:
        return np.inf if np.mean(lengths > 0) > 0.9 else 2 * ends[-1] + _SPARE_ROWS[kind]
    return float(_SLACK * ends[-3:][0] + _SPARE_ROWS[kind])


def holes(times: Floats, local: Floats, step: float, first: int, has_dates: bool) -> Floats:
    """Count the steps that are missing before each row from `first` on.

    Those do not count that were missing a week earlier too, as nights and weekends may be.
    """
    waits = (times - previous(times))[first:]
    missing = np.maximum(waits / step - 1, 0)
    rows = np.flatnonzero(missing > 0.5)
    if not has_dates or not len(rows):
        return missing
    clock, ends = np.maximum.accumulate(local), local[first + rows]
    starts = ends - waits[rows]
    is_young = starts - WEEK < clock[0]
    counts = []
    for cycles in 1, 2:
        back = np.where(is_young, DAY, WEEK) * cycles
        count = np.searchsorted(clock, ends - back - step / 2)
        count -= np.searchsorted(clock, starts - back + step / 2)
        counts.append(np.where(starts - back < clock[0], np.inf, count))
    # A clock without a zone skips an hour in the night to a Sunday of the spring.
    month = ends.astype("M8[s]").astype("M8[M]").astype(int) % 12 + 1
    is_skipped = np.isin(month, (3, 9, 10)) & (abs((ends + 4 * DAY) % WEEK - 3.5 * HOUR) <= HOUR)
    is_skipped &= (abs(waits[rows] - step - HOUR) < step / 2) & (ends == times[first + rows])
    missing[rows] = np.minimum(missing[rows], np.min(counts, axis=0)) * ~is_skipped
    return missing

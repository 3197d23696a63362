"""What comes back: a period, the forecasts from its last cycles, and events of the calendar."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from skmeb._series.windows import middle, previous, trailing_median, typical
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices

HOUR, DAY, WEEK, YEAR = _CALENDAR = 3600.0, 86_400.0, 604_800.0, 31_557_600.0
#: The calendars in which events are sought, in turn. A 31st is a month's end, so those compete.
CALENDARS = ("day",), ("week",), ("month", "month's end"), ("month", "month's end")
#: The cycles that each give a forecast.
_CYCLES = 5
#: The cycles that training must span for a period to be tried.
_MIN_CYCLES = 1.4
#: The rows whose median is the present level, and the lasting one.
SHORT, LONG = 65, 641
#: A peak of the autocorrelation is clear if it has this height and this prominence.
_MIN_PEAK = 0.2
#: A period must bring the squared error of the forecasts down to this share.
_MIN_GAIN = 0.9
#: An event departs by this number of standard deviations, in this share of its cycles.
_EVENT_SIZE = 3.5
_EVENT_SHARE = 0.7


def references(local: Floats, x: Floats, start: int, period: float, step: float) -> Floats:
    """Return for each recent cycle the value at the same moment as each row from `start` on."""
    if not period:
        return np.zeros((1, len(x) - start))
    clock = np.maximum.accumulate(local)  # an hour may be shown twice
    wanted = local[start:] - period * np.arange(1, _CYCLES + 1)[:, None]
    last = np.maximum(np.arange(start, len(x)) - 1, 0)
    after = np.minimum(np.searchsorted(clock, wanted), last)
    before = np.maximum(after - 1, 0)
    nearest = np.where(wanted - clock[before] < clock[after] - wanted, before, after)
    is_near = abs(clock[nearest] - wanted) < min(2 * step, period / 4) + step * (nearest > 0) / 4
    return np.where(is_near & (wanted > clock[0] - step / 2), x[nearest], np.nan)


def forecasts(x: Floats, earlier: Floats, length: int, start: int = 0) -> Floats:
    """Move each cycle of `references` to the present level. A shift then spoils one at a time."""
    levels = previous(trailing_median(x - earlier, length, start))
    return earlier + levels


def agreed(x: Floats, candidates: Floats) -> Floats:
    """Return the median of the forecasts. Of two middle ones, either may be right."""
    return np.clip(x, *middle(candidates))


def rhythm(local: Floats, x: Floats, step: float, has_dates: bool) -> float:
    """Return the lag of the first of the highest clear peaks of the autocorrelation, or 0."""
    clock = np.maximum.accumulate(local)
    n = int(min((clock[-1] - clock[0]) / step + 1, 4 * len(x)))
    if n < 12:
        return 0.0
    grid = np.interp(clock[-1] - step * np.arange(n), clock, x)
    grid = signal.detrend(np.clip(grid, *np.quantile(grid, [0.002, 0.998])))
    size = fft.next_fast_len(2 * n, real=True)
    sums = fft.irfft(abs(fft.rfft(grid, size)) ** 2, size)[: n // 2]
    if sums[0] < 1e-18 * n:
        return 0.0
    peaks = signal.find_peaks(sums / sums[0], height=_MIN_PEAK, prominence=_MIN_PEAK)[0]
    if not len(peaks):
        return 0.0
    lag = float(peaks[np.argmax(sums[peaks] >= 0.9 * sums[peaks].max())])
    for count in range(2, _CYCLES + 1):  # a later peak gives the fraction of a step
        nearest = peaks[abs(peaks - count * lag).argmin()]
        lag = nearest / count if abs(nearest - count * lag) <= 1 + 0.02 * lag else lag
    near = [p for p in _CALENDAR if has_dates and abs(lag * step / p - 1) < 0.03]
    return near[0] if near else float(lag * step)


def best_period(local: Floats, x: Floats, step: float, candidates: Iterable[float]) -> float:
    """Return the period that forecasts best, or 0 if none is better than the level alone."""
    periods = sorted(p for p in candidates if 2 * step <= p <= np.ptp(local) / _MIN_CYCLES)
    if not periods:
        return 0.0

    def errors(period: float) -> Floats:
        earlier = references(local, x, 0, period, step)
        return (x - np.mean(middle(forecasts(x, earlier, SHORT)), axis=0)) ** 2

    best, least = 0.0, errors(0.0)
    for period in periods:
        pair = np.array([errors(period), least])
        both = pair[:, ~np.isnan(pair).any(axis=0)]
        if both.shape[1] >= len(x) / 4:
            new, old = np.minimum(both, np.quantile(both.max(axis=0), 0.998)).sum(axis=1)
            if new < _MIN_GAIN * old:
                best, least = period, pair[0]
    return best


@record
@dataclass(frozen=True)
class Events:
    """Moments of a `calendar` at which a column departs from its forecast, cycle after cycle.

    Attributes
    ----------
    slots : ndarray of int
        The increasing moments, in steps from the start of the cycle.
    sizes, spreads : ndarray
        The median departure at each, and how much it varies.
    """

    calendar: str
    slots: Indices
    sizes: Floats
    spreads: Floats

    @classmethod
    def fit(cls, calendar: str, local: Floats, departures: Floats, step: float) -> "Events | None":
        """Find the events, if there are any."""
        slots, cycles = _slots(calendar, local, step)
        is_known = ~np.isnan(departures)
        slots, cycles, departures = slots[is_known], cycles[is_known], departures[is_known]
        is_large = abs(departures) > _EVENT_SIZE * typical(departures)
        distinct, places, counts = np.unique(slots, return_inverse=True, return_counts=True)
        votes = abs(np.bincount(places, np.sign(departures) * is_large))
        found = []
        for place in np.flatnonzero(votes >= np.maximum(_EVENT_SHARE * counts, 2)):
            own = departures[places == place]
            size, n_cycles = np.median(own), len(np.unique(cycles[places == place]))
            spread = 1.5 * np.median(abs(own - size))
            # Two cycles may agree by chance, unless they also agree in size.
            if n_cycles > 2 or (n_cycles == 2 and abs(size) > 8 * max(spread, typical(departures))):
                found.append((distinct[place], size, spread))
        return cls(calendar, *map(np.array, zip(*found, strict=True))) if found else None

    def at(self, local: Floats, step: float) -> Floats:
        """Return the size and the spread of each row's event, which are 0 without one."""
        slots = _slots(self.calendar, local, step)[0]
        places = np.minimum(np.searchsorted(self.slots, slots), len(self.slots) - 1)
        return np.array([self.sizes[places], self.spreads[places]]) * (self.slots[places] == slots)


def _slots(calendar: str, local: Floats, step: float) -> tuple[Indices, Floats]:
    """Return each row's moment in its cycle, and the time that it is counted from."""
    local = local + min(step, DAY) / 8  # a stamp may come a little early
    if calendar in ("day", "week"):
        origins = local - local % (DAY if calendar == "day" else WEEK)
    else:
        months = local.astype("M8[s]").astype("M8[M]") + int(calendar != "month")
        origins = months.astype("M8[s]").astype(np.float64)
    return ((local - origins) // step).astype(np.intp), origins

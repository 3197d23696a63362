"""One measurement of one series: what is expected of each row, and the ways in which it departs."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skmeb._numerics.arrays import spread
from skmeb._series import seasons, shapes
from skmeb._series.seasons import LONG, SHORT, Events, agreed, forecasts, references
from skmeb._series.shapes import KnownShapes, Precedents
from skmeb._series.windows import (
    middle,
    previous,
    trailing_extreme,
    trailing_mean,
    trailing_median,
    typical,
    windows,
)
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats

#: The statistics of a row. The last compares columns, and is measured by their series.
KINDS = "spike", "shift", "level", "noise", "shape", "disagreement"
_LAGS = 16
#: The rows that a shift, a level and noise are measured over.
SHIFT_ROWS, _LEVEL_ROWS, NOISE_ROWS = 3, 15, 8
#: The rows over which a forecast's lag is measured. A trend must cut the error to this share.
_DRIFT_ROWS = 129
_MIN_TREND_GAIN = 0.85
#: Shapes are those of the values with their errors clipped at this number of standard deviations.
_CALM = 4.0
#: Larger errors are wild past a gap of this ratio, if at most this share of the rows lies there.
_WILD_GAP, _MAX_WILD = 2.0, 0.01
#: One wild value can hide another, at the same moment of a later cycle.
_ROUNDS = 2
#: The noise grows with the level if both are this multiple in its top third of its bottom third.
_MIN_GROWTH = 1.3
#: The earlier rows that a statistic may need, those of earlier cycles apart.
REACH = LONG + 2 * _LEVEL_ROWS + 2
#: A column wanders, and has no lasting level, if it strays this much further from that.
_MAX_WANDER = 1.5
#: A level has shifted if it is this number of standard deviations from the lasting one.
_SHIFTED = 1.0
#: Values are clipped at this number of spreads, so that their squares stay finite.
FAR = 1e12
#: In units of the column's spread, a smaller error is rounding.
ROUNDING = 1e-7


class Forecast(NamedTuple):
    """What is expected of some rows, in the units of their track."""

    #: The values, less the `events` of the calendar.
    x: Floats
    events: Floats
    #: From the last cycles at the present level, and at the lasting one. NaN without a cycle.
    present: Floats
    lasting: Floats
    #: The level alone.
    plain: Floats
    #: How much the cycles differ at this moment.
    doubt: Floats

    @property
    def departures(self) -> Floats:
        """How far the values are from the present or the lasting forecast, whichever is more."""
        present, lasting = self.x - self.present, self.x - self.lasting
        return np.where(abs(lasting) > abs(present), lasting, present)


class Departures(NamedTuple):
    """Some rows of a track. `sizes` and `changes` have a row for each of `KINDS`."""

    #: The statistics, with NaN where there is none.
    sizes: Floats
    #: The departure from the expected value that each stands for, in the column's units.
    changes: Floats
    #: The value that the level and the season lead one to expect, and how far the row is from it.
    expected: Floats
    departure: Floats
    #: What the season and the calendar add to the level.
    seasonal: Floats
    #: How far the row passes all earlier ones, as a share of their range.
    record: Floats
    #: Whether several episodes of training departed alike.
    is_known: Flags


@record
@dataclass(frozen=True)
class Track:
    """The model of a column, whose values are taken from `centre` in units of `unit`.

    Attributes
    ----------
    period, rhythm : float
        The period that the forecasts use, and that of the autocorrelation, or 0.
    move : float
        The median size of a step, in the column's own units.
    weights : list of ndarray
        An autoregression on the last values, and one on the season's forecasts too.
    is_steady, has_trend : bool
        Whether the column has a lasting level, and whether its forecasts need a drift.
    ceiling : float
        If the noise grows with the level, the upper decile of that, in the column's units.
    noise, scatter : float
        The usual error of the autoregression, and of the forecast from afar.
    fills : tuple of float
        The values that often stand for a gap, as -9999 or the 0 of a sensor that drops out.
    """

    centre: float
    unit: float
    step: float
    period: float
    rhythm: float
    move: float
    events: list[Events]
    is_steady: bool
    has_trend: bool
    known_shapes: KnownShapes | None
    precedents: Precedents | None
    weights: list[Floats]
    noise: float
    scatter: float
    ceiling: float = np.inf
    fills: tuple[float, ...] = ()

    @classmethod
    def fit(
        cls, times: Floats, local: Floats, values: Floats, step: float, dated: bool
    ) -> tuple["Track", Floats]:
        """Learn from the rows that have a value. Return the values too, with wild ones mended.

        Two or three wild values would otherwise hide the period, and take up all allowed alarms.
        """
        track, found = cls._of_forecasts(local, values, step, dated)
        mended, as_given, fills = values, found, []
        for _ in range(_ROUNDS):
            sizes = abs(track._errors(times, found, track._predicted(found)[1])[0])
            fills += _fills(mended, sizes) if track.move else []  # a rare count is no fill value
            if not (is_wild := _is_wild(sizes) | np.isin(mended, fills)).any():
                break
            mended = mended.copy()
            mended[is_wild] = np.interp(times[is_wild], times[~is_wild], mended[~is_wild])
            track, found = cls._of_forecasts(local, mended, step, dated)
            as_given = track._forecast(local, track.scaled(values), 0)
        n_rows = track.rhythm / step or shapes.PLAIN_LENGTH
        length = round(np.clip(n_rows, shapes.MIN_LENGTH, shapes.MAX_LENGTH))
        precedents = Precedents.fit(times, as_given.departures / track.scatter)
        known_shapes = KnownShapes.fit(times, track._predicted(found)[2], length)
        track = replace(track, precedents=precedents, known_shapes=known_shapes, fills=tuple(fills))
        return track, np.where(np.isin(values, fills), np.nan, mended)

    @classmethod
    def _of_forecasts(
        cls, local: Floats, values: Floats, step: float, dated: bool
    ) -> tuple["Track", Forecast]:
        """Fit all that the forecasts need, and forecast the rows."""
        finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        centre = float(np.quantile(finite, 0.5, method="lower"))
        unit = typical(finite / 2 - centre / 2) * 2 or abs(centre) or 1.0
        move = float(np.median(abs(np.diff(finite / 2)))) * 2 if len(finite) > 1 else 0.0
        track = cls(centre, unit, step, 0.0, 0.0, move, [], True, False, None, None, [], 1.0, 1.0)
        x = track.scaled(values)
        # Events come before a long period, which would take in some firsts of the month by chance.
        short = [seasons.HOUR, seasons.DAY, seasons.WEEK] * dated
        period = seasons.best_period(local, x, step, short)
        track, found = replace(track, period=period)._settled(local, x)
        for calendars in seasons.CALENDARS if dated and step < 1.5 * seasons.DAY else ():
            departures = found.x - (found.lasting if track.is_steady else found.present)
            tried = (Events.fit(name, local, departures, step) for name in calendars)
            if fitted := list(filter(None, tried)):
                events = max(fitted, key=lambda each: abs(each.at(local, step)[0]).sum())
                track, found = replace(track, events=[*track.events, events])._settled(local, x)
        rhythm = seasons.rhythm(local, found.x, step, dated)
        others = {rhythm, seasons.YEAR * dated} - {0, *short}
        best = seasons.best_period(local, found.x, step, {period, *others}) if others else period
        if best != period:
            track, found = replace(track, period=best)._settled(local, x)
        n_lags = min(_LAGS, len(x) // 25)
        weights = [
            _regression(each, found.x - found.plain) for each in track._designs(found, n_lags)
        ]
        track = replace(track, weights=weights, rhythm=rhythm)
        noise = max(typical(found.x - track._regressed(found)), ROUNDING)
        track = replace(track, noise=noise, scatter=max(typical(found.x - found.present), ROUNDING))
        return replace(track, ceiling=track._ceiling(found)), found

    def scaled(self, values: Floats) -> Floats:
        """Return values in the track's units."""
        with np.errstate(over="ignore"):
            return np.clip((values - self.centre) / self.unit, -FAR, FAR)

    def measure(self, times: Floats, local: Floats, values: Floats, first: int) -> Departures:
        """Measure the rows from `first` on, each against those before it."""
        scaled, start = self.scaled(values), max(first - REACH, 0)
        found = self._forecast(local, scaled, start)
        x, events, present, lasting, plain, _ = found
        expected, predicted, calm = self._predicted(found)
        own, new = times[start:], slice(first - start, None)
        errors, slack = self._errors(own, found, predicted)
        sizes, changes = np.full((2, len(KINDS), len(x)), np.nan)
        sizes[0], changes[0] = abs(errors), x - predicted
        for kind, forecast, length in (1, present, SHIFT_ROWS), (2, lasting, _LEVEL_ROWS):
            changes[kind] = trailing_median(x - forecast, length, start)
            sizes[kind] = abs(changes[kind]) / (self.scatter * slack)
        sizes[3] = np.sqrt(trailing_mean(errors**2, NOISE_ROWS))
        changes[3] = trailing_extreme(x - expected, NOISE_ROWS)
        if self.known_shapes:
            sizes[4, new] = self.known_shapes.distances(own, calm, new.start)
            changes[4] = trailing_extreme(x - expected, self.known_shapes.length)
        is_known = np.zeros(len(values) - first, dtype=bool)
        if self.precedents:
            is_known = self.precedents.excuse(own, found.departures / self.scatter, new.start)
        # A shift is told against the lasting level, for as long as that has not followed it.
        is_shifted = (abs(changes[2]) > _SHIFTED * self.scatter) & ~np.isnan(lasting)
        expected = np.where(is_shifted, lasting, expected)
        return Departures(
            sizes[:, new],
            self.unit * changes[:, new],
            self.centre + self.unit * (expected + events)[new],
            self.unit * (x - expected)[new],
            self.unit * (np.nan_to_num(present - plain) + events)[new],
            _records(scaled, first),
            is_known,
        )

    def _errors(self, times: Floats, found: Forecast, predicted: Floats) -> tuple[Floats, Floats]:
        """Return the errors in standard deviations, and the factor by which doubt widens those."""
        waited = np.sqrt(np.maximum((times - previous(times)) / self.step, 1))
        slack = np.maximum(found.doubt / (2 * self.scatter), 1) * self._growth(found.plain)
        return (found.x - predicted) / (self.noise * np.maximum(waited, slack)), slack

    def _settled(self, local: Floats, scaled: Floats) -> tuple["Track", Forecast]:
        """Decide whether the column has a lasting level or a trend, and forecast the rows."""
        track = replace(self, is_steady=True, has_trend=False)
        found = track._forecast(local, scaled, 0)
        errors = found.x - found.present
        wander, scatter = typical(found.x - found.lasting), typical(errors)
        if wander <= _MAX_WANDER * scatter and len(scaled) > 2 * SHORT:
            return track, found
        track = replace(track, is_steady=False)
        if typical(errors - _drift(found.x, found.present, 0)) >= _MIN_TREND_GAIN * scatter:
            return track, found._replace(lasting=found.lasting + np.nan)
        track = replace(track, has_trend=True)
        return track, track._forecast(local, scaled, 0)

    def _ceiling(self, found: Forecast) -> float:
        levels = self.centre + self.unit * found.plain
        low, _, high = np.array_split(np.argsort(levels), 3)
        if self.is_steady or not 0 < _MIN_GROWTH * np.median(levels[low]) < np.median(levels[high]):
            return np.inf
        moves = found.x - previous(found.x)
        is_relative = typical(moves[high]) > _MIN_GROWTH * typical(moves[low])
        return float(np.quantile(levels, 0.9)) if is_relative else np.inf

    def _growth(self, plain: Floats) -> Floats:
        """Return how much the noise has grown with the level since training."""
        return np.maximum((self.centre + self.unit * plain) / self.ceiling, 1)

    def _forecast(self, local: Floats, scaled: Floats, start: int) -> Forecast:
        events, spreads = sum(
            (each.at(local, self.step) for each in self.events), np.zeros((2, len(local)))
        )
        whole = scaled - events
        x, earlier = whole[start:], references(local, whole, start, self.period, self.step)
        candidates = forecasts(x, earlier, SHORT, start)
        plain = previous(trailing_median(x, SHORT, start)) if self.period else candidates[0]
        present = np.mean(middle(candidates), axis=0)
        doubt = 1.5 * middle(abs(candidates - present))[0]
        if self.has_trend:
            present, plain = (each + _drift(x, each, start) for each in (present, plain))
        lasting = np.full(len(x), np.nan)
        if self.is_steady:
            lasting = agreed(x, forecasts(x, earlier, LONG, start))
        doubt = np.fmax(doubt, spreads[start:])
        return Forecast(x, events[start:], present, lasting, plain, doubt)

    def _designs(self, found: Forecast, n_lags: int) -> list[Floats]:
        """Return the regressors of each autoregression, as distances from the present level."""
        level = found.plain[:, None]
        own = np.c_[windows(found.x, n_lags + 1)[:, :-1] - level, np.ones(len(level))]
        if not self.period:
            return [own]
        return [own, np.c_[own, windows(found.present, n_lags + 1) - level]]

    def _regressed(self, found: Forecast) -> Floats:
        """Return the seasonal autoregression, or the plain one where a cycle is lacking."""
        designs = self._designs(found, len(self.weights[0]) - 1)
        each = [np.einsum("ij,j", x, w) for x, w in zip(designs, self.weights, strict=True)]
        return found.plain + np.where(np.isnan(each[-1]), each[0], each[-1])

    def _predicted(self, found: Forecast) -> tuple[Floats, Floats, Floats]:
        """Return the forecast from afar, the nearest one, and the values less spikes and trend."""
        x, _, present, _, plain, _ = found
        expected, regressed = np.where(np.isnan(present), plain, present), self._regressed(found)
        # The row after a spike is no second one: it is odd only if neither forecast expects it.
        predicted = np.clip(x, np.minimum(regressed, expected), np.maximum(regressed, expected))
        calm = np.clip(x, predicted - _CALM * self.noise, predicted + _CALM * self.noise)
        return expected, predicted, (calm - plain * self.has_trend) / self._growth(plain)


def _n_wild(n_rows: int) -> int:
    return max(int(_MAX_WILD * n_rows), shapes.MIN_PRECEDENTS - 1)


def _is_wild(sizes: Floats) -> Flags:
    """Tell which errors are among the few largest, and set apart from the rest by a gap."""
    rising = np.sort(sizes)[-_n_wild(len(sizes)) - 1 :]
    is_beyond = rising[1:] > _WILD_GAP * np.maximum(rising[:-1], _CALM)
    return np.asarray(sizes >= rising[1:][is_beyond].min(initial=np.inf))


def _fills(values: Floats, sizes: Floats) -> list[float]:
    """Return the values that are too common to be wild, and mostly have errors of a wild size."""
    distinct, counts = np.unique(values, return_counts=True)
    common = distinct[counts > _n_wild(len(values))].tolist()
    return [each for each in common if np.median(sizes[values == each]) > _WILD_GAP * _CALM]


def _regression(design: Floats, target: Floats) -> Floats:
    """Fit by least squares, reweighted so that outliers count little."""
    rows = np.flatnonzero(~np.isnan(design).any(axis=1))
    rows = rows[spread(len(rows), 6000)]
    design, target = design[rows], target[rows]
    # A wild value would draw the fit through itself.
    sizes = np.maximum(abs(design).max(axis=1), abs(target))
    shares = weights = 1 / np.maximum(sizes / (10 * typical(sizes) or 1), 1) ** 2
    for _ in range(4):
        weighted = design.T * weights
        gram = weighted @ design
        gram += np.diag(1e-8 * np.diag(gram) + 1e-12)
        solution = np.linalg.solve(gram, weighted @ target)
        errors = abs(target - design @ solution)
        weights = shares / np.maximum(errors / (2 * typical(errors) + ROUNDING), 1)
    return solution


def _drift(x: Floats, forecast: Floats, start: int) -> Floats:
    """Return how far a forecast has lagged behind of late."""
    return np.nan_to_num(previous(trailing_median(x - forecast, _DRIFT_ROWS, start)))


def _records(x: Floats, first: int) -> Floats:
    """Return how far the value, or its mean of late, passes all earlier, for their range."""
    records = np.zeros((3, len(x) - first))
    for k, length in enumerate((1, 8, 32)):
        means = trailing_mean(x, length)
        high, low = (
            previous(each.accumulate(np.r_[each.reduce(means[: first or 1]), means[first:]]))[1:]
            for each in (np.maximum, np.minimum)
        )
        excess = np.maximum(np.maximum(means[first:] - high, low - means[first:]), 0)
        records[k] = excess / (high - low + ROUNDING)
    return np.where(np.arange(first, len(x)) >= SHORT, records.max(axis=0), 0)

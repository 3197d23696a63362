"""The model of one series: one assessment of its rows says how odd each is, and why."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from skmeb._ensemble.calibration import Tail
from skmeb._series import lapses
from skmeb._series.relations import Relations
from skmeb._series.tracks import KINDS, Departures, Track
from skmeb._series.windows import previous, run_lengths
from skmeb._thresholds.alarms import TIE, alarm_threshold, p_values
from skmeb._utils.cancellation import check_cancelled
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices

#: What a row may be blamed for.
FAULTS = *KINDS, "stuck", "missing", "hole"
DIRECTIONS = "both", "up", "down"
_SHAPE = KINDS.index("shape")
#: A column needs this number of values to be judged.
MIN_ROWS = 10
#: What each of `KINDS` counts, in units of the distance from its median to its upper decile.
_WEIGHTS = np.array([0.45, 0.6, 0.6, 1.0, 4.5, 1.0])
#: A shape counts less in a series whose usual distance from its known shapes is above this.
_REGULAR = 0.04
#: The least such distance.
_MIN_SPREADS = np.array([0.3, 0.3, 0.1, 0.1, 0.002, 0.3])
#: The oddness of passing all earlier values by their range, and of each lapse e times its usual.
_RECORD = 10
_LAPSES = np.array([0.2, 0.6, 0.6])
#: Passing them by a smaller share of their range is what a trend does.
_LEAST_RECORD = 0.04
#: A kind's peak is a multiple of what this part of `contamination` passes. Past it, the kind's
#: evidence rises as a root, so that it raises an alarm but leaves the ranking to the sum.
_PEAK_SHARE = 0.1
_PEAK_SLACK = 1.2
_ROOT = 4
#: A lasting incident is this multiple of the upper decile of the evidence, for this number of rows.
_INCIDENT = 3
_INCIDENT_ROWS = 16
#: A column has jumped if its spike or shift has this number of standard deviations.
_JUMP = 4.0
#: An autocorrelation of the scores up to this may be chance.
_CHANCE = 0.2
#: How far below the threshold a row with precedents stays.
_BELOW = 0.01


@record
@dataclass(frozen=True)
class Rows:
    """Rows of one series in time order, with their instants and what their own clock shows."""

    times: Floats
    local: Floats
    values: Floats

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, which: Any) -> "Rows":
        return Rows(self.times[which], self.local[which], self.values[which])

    def __add__(self, later: "Rows") -> "Rows":
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return Rows(*map(np.concatenate, pairs))


class Limits(NamedTuple):
    """For each column, which of `DIRECTIONS` count, and the least size of a departure."""

    directions: Any = 0
    least: Any = 0

    def allow(self, changes: Floats) -> Flags:
        """Tell which departures may be alarms. Their first axis is that of the columns."""
        sizes = np.choose(self.directions, [abs(changes.T), changes.T, -changes.T])
        return ~(sizes < self.least).T


class Assessment(NamedTuple):
    """All that is known of some rows. All but the `oddness` have a row for each column."""

    oddness: Floats
    #: The oddness of each column alone, the one of `FAULTS` that it has, and the rows of a lapse.
    strengths: Floats
    faults: Indices
    lengths: Floats
    #: What is judged: the values, or for a counter how much it rose in a step.
    values: Floats
    expected: Floats
    seasonal: Floats
    #: The departure that the largest evidence stands for.
    changes: Floats


@record
@dataclass(frozen=True)
class SeriesModel:
    """All that a prediction needs, beside the earlier rows.

    Attributes
    ----------
    scales : ndarray of shape (n_columns, 2, len(KINDS))
        The median of each statistic in training, and the distance to its upper decile.
    usual : ndarray of shape (n_columns, 3)
        The rows for which each may be stuck or missing, and the steps of a hole, without an alarm.
    peaks, usual_sums : ndarray
        By column, the evidence of each kind that is an alarm alone, and the sum that is one.
    threshold, tail
        On the total of all columns, and from a total below it to a share of the training rows.
    level : float
        The oddness at the threshold, which is the same in all series.
    reference : ndarray
        The increasing oddness of the training rows.
    """

    step: float
    has_dates: bool
    is_counter: Flags
    tracks: list[Track | None]
    relations: Relations | None
    scales: Floats
    usual: Floats
    peaks: Floats
    usual_sums: Floats
    threshold: float
    tail: Tail
    level: float
    reference: Floats

    @classmethod
    def fit(cls, rows: Rows, has_dates: bool, contamination: float) -> "SeriesModel":
        """Fit each column, and calibrate on its mended rows, each judged by its past."""
        waits = np.diff(rows.times)
        step = float(np.quantile(waits[waits > 0], 0.5, method="lower")) if waits.any() else 1.0
        is_counter = np.array([_is_counter(each) for each in rows.values.T])
        x = _judged(rows, is_counter, step)
        tracks: list[Track | None] = [None] * x.shape[1]
        for column, own in enumerate(x.T):
            check_cancelled()
            if (has := ~np.isnan(own)).sum() >= MIN_ROWS - 1:
                past = rows.times[has], rows.local[has], own[has]
                tracks[column], own[has] = Track.fit(*past, step, has_dates)
        none, level = np.empty(0), -np.log(contamination)
        relations = Relations.fit(_scaled(tracks, x))
        known = step, has_dates, is_counter, tracks, relations
        model = cls(*known, none, none, none, none, 0, Tail.plain(), level, none)
        found, lengths = model._measure(rows, x, 0), model._lapses(rows, 0)
        usual = np.array([list(map(lapses.usual, FAULTS[-3:], own)) for own in lengths])
        usual[[track is None for track in tracks], :2] = np.inf
        scales = np.array([list(map(_scale, own, _MIN_SPREADS)) for own in found.sizes])
        model = replace(model, scales=scales.swapaxes(1, 2), usual=usual)
        evidence, records = model._evidence(found, Limits())
        evidence *= ~found.is_known[:, None]
        sums = evidence.sum(axis=1).max(axis=0)
        # A lasting incident would otherwise take up all the alarms that are allowed.
        is_strong = sums > _INCIDENT * np.quantile(sums, 0.9)
        is_kept = ~ndimage.binary_opening(is_strong, np.ones(_INCIDENT_ROWS))
        kept = evidence[:, :, is_kept]
        peaks = _PEAK_SLACK * np.maximum(
            np.quantile(kept, 1 - contamination * _PEAK_SHARE, axis=2), 2 * _WEIGHTS
        )
        # The usual sums and the threshold aim at one share, or passing a peak would be no alarm.
        share = contamination * _caution(kept.sum(axis=1))
        usual_sums = np.quantile(kept.sum(axis=1), 1 - share, axis=1)
        model = replace(model, peaks=peaks, usual_sums=usual_sums)
        totals = _total(model._by_column(evidence), records)[is_kept]
        threshold = alarm_threshold(np.sort(totals), share, TIE)[0]
        model = replace(model, threshold=threshold, tail=Tail.fit(totals))
        oddness = model._assessed(x.T, found, lengths, Limits()).oddness
        return replace(model, reference=np.sort(oddness[is_kept]))

    def assess(self, rows: Rows, first: int, limits: Limits) -> Assessment:
        """Judge the rows from `first` on, each by itself and those before it."""
        x = _judged(rows, self.is_counter, self.step)
        for track, own in zip(self.tracks, x.T, strict=True):
            if track and track.fills:
                own[np.isin(own, track.fills)] = np.nan
        found, lengths = self._measure(rows, x, first), self._lapses(rows, first)
        return self._assessed(x[first:].T, found, lengths, limits)

    def p_values(self, oddness: Floats) -> Floats:
        """Return each row's rank among itself and the training rows, as a share."""
        return p_values(self.reference, oddness, TIE)

    def _measure(self, rows: Rows, x: Floats, first: int) -> Departures:
        """Return the departures of all columns, which lie along the first axis."""
        d, n = x[first:].T.shape
        blank = *np.full((2, d, len(KINDS), n), np.nan), *np.full((3, d, n), np.nan)
        found = Departures._make([*blank, np.zeros((d, n)), np.zeros((d, n), bool)])
        for column, (track, own) in enumerate(zip(self.tracks, x.T, strict=True)):
            check_cancelled()
            has = ~np.isnan(own)
            if track and has[first:].any():
                past = rows.times[has], rows.local[has], own[has]
                for each, part in zip(found, track.measure(*past, has[:first].sum()), strict=True):
                    each[column][..., has[first:]] = part
        if self.relations:
            related, noises = self.relations.columns, self.relations.noises[:, None]
            errors = self.relations.errors(_scaled(self.tracks, x), first)
            units = np.array([[track.unit if track else 1] for track in self.tracks])
            # A column that keeps to its own course is not to blame for its partner's jump.
            has_jumped: Any = (found.sizes[:, :2] > _JUMP).any(axis=1)
            is_blamed = has_jumped[related] | ~has_jumped[[*map(self.relations.partner, related)]]
            found.sizes[related, -1] = abs(errors) / noises * is_blamed
            found.changes[related, -1] = errors * units[related]
        return found

    def _lapses(self, rows: Rows, first: int) -> Floats:
        """Return by column the rows for which it has been stuck or missing, and the hole."""
        holes = lapses.holes(rows.times, rows.local, self.step, first, self.has_dates)
        flags = ((np.r_[False, x[1:] == x[:-1]], np.isnan(x)) for x in rows.values.T)
        return np.array([[*(run_lengths(each)[first:] for each in own), holes] for own in flags])

    def _evidence(self, found: Departures, limits: Limits) -> tuple[Floats, Floats]:
        """Return the evidence by column and kind, and each column's record."""
        medians, spreads = self.scales.swapaxes(0, 1)
        weights = _WEIGHTS / spreads
        weights[:, _SHAPE] /= np.maximum(medians[:, _SHAPE] / _REGULAR, 1) ** 2
        evidence = np.fmax(found.sizes - medians[:, :, None], 0) * weights[:, :, None]
        is_allowed, is_own = limits.allow(found.changes), limits.allow(found.departure)
        is_allowed[:, :-1] &= is_own[:, None]
        return evidence * is_allowed, np.maximum(found.record - _LEAST_RECORD, 0) * is_own

    def _by_column(self, evidence: Floats) -> Floats:
        """Add up the kinds of evidence. One that passes its own peak is enough for an alarm."""
        ratios = (evidence / self.peaks[:, :, None]).max(axis=1)
        alone = self.usual_sums[:, None] * np.minimum(ratios**_ROOT, ratios ** (1 / _ROOT))
        return np.maximum(evidence.sum(axis=1), alone)

    def _assessed(
        self, x: Floats, found: Departures, lengths: Floats, limits: Limits
    ) -> Assessment:
        evidence, records = self._evidence(found, limits)
        sums = self._by_column(evidence)
        # What has precedents is no alarm, but it still ranks above the ordinary rows.
        highest = np.minimum(_total(sums, records), self.threshold - _BELOW)
        sums *= ~found.is_known
        totals = np.maximum(_total(sums, records), highest)
        share = self.tail(totals) / max(self.tail(np.array([self.threshold]))[0], TIE)
        beyond = self.level - self.threshold
        oddness = np.where(
            totals > self.threshold, beyond + totals, np.minimum(share, 1 - TIE) * self.level
        )
        excess = lengths / self.usual[:, :, None]
        worst, kinds = excess.max(axis=1), evidence.argmax(axis=1)
        overdue = (_LAPSES[:, None] * np.log(np.maximum(excess, 1))).max(axis=1)
        of_lapses = (worst > 1) * (self.level + 2 * TIE + overdue)
        alone = beyond + _total(sums[None], records[None])
        return Assessment(
            np.maximum(oddness, of_lapses.max(axis=0)),
            np.where(worst > 1, np.maximum(alone, of_lapses), alone),
            np.where(worst > 1, len(KINDS) + excess.argmax(axis=1), kinds),
            np.take_along_axis(lengths, excess.argmax(axis=1)[:, None], 1)[:, 0],
            x,
            found.expected,
            found.seasonal,
            np.take_along_axis(found.changes, kinds[:, None], 1)[:, 0],
        )


def _is_counter(values: Floats) -> bool:
    """Tell whether a column only ever rises, but for a few falls to near zero."""
    values = values[np.isfinite(values)]
    rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
    resets = falls & (values[1:] < values[:-1] / 2)
    is_rising = len(values) >= MIN_ROWS and rises.mean() > 0.05 and values.min() >= 0
    return bool(
        is_rising and resets.sum() <= 0.1 * rises.sum() and (falls & ~resets).mean() < 0.002
    )


def _judged(rows: Rows, is_counter: Flags, step: float) -> Floats:
    """Return the values, with a counter's rise in a step in place of its own. A reset has none."""
    x = rows.values.copy()
    for own in (x[:, column] for column in np.flatnonzero(is_counter)):
        has = np.isfinite(own)
        values, waits = own[has], rows.times[has] - previous(rows.times[has])
        is_known = (waits > 0) & (values >= previous(values) / 2)
        own[has] = (values - previous(values)) * step / np.where(is_known, waits, np.nan)
    return x


def _scaled(tracks: list[Track | None], x: Floats) -> Floats:
    pairs = zip(tracks, x.T, strict=True)
    return np.transpose([track.scaled(own) if track else own + np.nan for track, own in pairs])


def _scale(sizes: Floats, least: float) -> tuple[float, float]:
    known = sizes[~np.isnan(sizes)]
    median, decile = np.quantile(known, [0.5, 0.9]) if len(known) else (0, np.inf)
    return median, max(decile - median, least)


def _caution(sums: Floats) -> float:
    """Return the part of `contamination` to aim at.

    Where scores change slowly, training holds few independent ones, and new rows pass its
    quantiles more often than asked.
    """
    totals = np.log1p(np.linalg.norm(sums, 4, axis=0))
    lag, centred = _INCIDENT_ROWS, np.minimum(totals, np.quantile(totals, 0.99))
    centred -= centred.mean()
    correlation = centred[lag:] @ centred[:-lag] / (centred @ centred + TIE)
    return (1 - max(float(correlation) - _CHANCE, 0)) ** 2


def _total(sums: Floats, records: Floats) -> Floats:
    """Join the evidence and the records, on a scale on which series can be compared."""
    return np.log1p(np.linalg.norm(sums, 4, axis=0)) + _RECORD * np.log1p(records.max(axis=0))

"""One series as the detector holds it: its latest rows and their model, and how new rows join."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmeb._numerics.row_hashes import Hashes, row_hashes
from skmeb._series.model import MIN_ROWS, Assessment, Limits, Rows, SeriesModel
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices

#: A refit is due when the new rows are this share of those that were fitted, or this number.
_REFIT_SHARE = 0.2
_REFIT_ROWS = 2000
#: Rows without times are known again by this number of their first.
_OPENING = 32


class Judged(NamedTuple):
    """The assessment of `rows` from `first` on, and where each given row is in it."""

    model: SeriesModel
    rows: Rows
    first: int
    found: Assessment
    places: Indices


@record
@dataclass(frozen=True)
class Series:
    """The `history` of a series, of which `n_new` rows came after its `model` was fitted.

    It is cut only at a refit, so that a row has the same past whether or not that has been learnt.
    """

    name: Any
    history: Rows
    model: SeriesModel | None
    n_new: int

    @classmethod
    def empty(cls, name: Any, n_columns: int) -> "Series":
        """Return a series that has no rows yet."""
        return cls(name, Rows(np.empty(0), np.empty(0), np.empty((0, n_columns))), None, 0)

    def extended(self, rows: Rows, has_dates: bool, window: int, contamination: float) -> "Series":
        """Take in rows, and refit if that is due. Rows without times have NaN for them."""
        history = _merged(self.history, self._timed(rows, may_repeat=False))[0]
        n_new = self.n_new + len(history) - len(self.history)
        n_due = min(_REFIT_SHARE * (len(history) - n_new), _REFIT_ROWS)
        series = Series(self.name, history, self.model, n_new)
        is_current = self.model and n_new < n_due
        return series if is_current else series.refitted(has_dates, window, contamination)

    def refitted(self, has_dates: bool, window: int, contamination: float) -> "Series":
        """Fit on the latest rows, if there are enough, and forget the others."""
        if len(self.history) < MIN_ROWS:
            return self
        history = self.history[np.arange(len(self.history))[-window:]]  # a copy frees the rest
        return Series(self.name, history, SeriesModel.fit(history, has_dates, contamination), 0)

    def judge(self, rows: Rows, limits: Limits) -> Judged:
        """Assess rows in any order, given those of the history that are not later than all."""
        assert self.model is not None
        rows = self._timed(rows, may_repeat=True)
        n_earlier = np.searchsorted(self.history.times, rows.times.min(), "right")
        whole, places = _merged(self.history[:n_earlier], rows)
        first = int(places.min())
        found = self.model.assess(whole, first, limits)
        return Judged(self.model, whole, first, found, places - first)

    def _timed(self, rows: Rows, may_repeat: bool) -> Rows:
        """Give rows without times their numbers. They follow the history, unless they repeat it."""
        if not np.isnan(rows.times[0]):
            return rows
        known = self.history
        start = known.times[-1] + 1 if len(known) else 0
        if may_repeat and len(rows) >= min(_OPENING, len(known)):
            new, old = _keys(rows.values), _keys(known.values)
            places = np.arange(len(old) - len(new[:_OPENING]) + 1)
            for k, key in enumerate(new[:_OPENING]):
                places = places[old[places + k] == key]
            if np.array_equal(new[int(known.times[0]) :][: len(old)], old):
                start = 0
            elif len(places) == 1:
                start = known.times[places[0]]
        times = start + np.arange(len(rows), dtype=np.float64)
        return Rows(times, times, rows.values)


def _keys(values: Floats) -> Hashes:
    """Return a hash of each row. All NaN are equal."""
    return row_hashes(np.where(np.isnan(values), np.nan, values))


def _merged(earlier: Rows, rows: Rows) -> tuple[Rows, Indices]:
    """Return all rows in time order, and the places of `rows`. A row sent twice is kept once."""
    n_settled = int(np.searchsorted(earlier.times, rows.times.min()))
    both = earlier[n_settled:] + rows
    keys = _keys(np.c_[both.times, both.values])
    _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
    order = np.lexsort((firsts, both.times[firsts]))  # rows with one stamp stay as they came
    places = n_settled + order.argsort()[copies[-len(rows) :]]
    return earlier[:n_settled] + both[firsts[order]], places

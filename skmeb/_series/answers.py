"""What a fitted `SeriesDetector` learns from a table in memory, and answers about one.

It holds what was learnt, not the estimator, so a lazy result outlives a refit.
"""

import datetime
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from skmeb._ensemble.reasons import NO_ALARM, of_one_type, reasons_like
from skmeb._series.model import MIN_ROWS, Limits
from skmeb._series.reading import Group, Reading, Sheet
from skmeb._series.series import Judged, Series
from skmeb._series.wording import Teller
from skmeb._tables.table import Table, plain_text
from skmeb._utils.frames import as_frame, columns_like, is_frame, is_pandas_frame
from skmeb._utils.tasks import in_threads
from skmeb._utils.threads import serial_blas
from skmeb._utils.typing import Flags, Floats, Indices

#: An incident goes on over a pause of this share of its rows so far, up to this number.
_PAUSE_SHARE = 0.25
_MAX_PAUSE = 16
_UNJUDGED = (
    f"This row was not judged: it has no time, or its series has not learnt {MIN_ROWS} rows."
)


@dataclass(frozen=True)
class Answers:
    """The `series` by their keys, and the oddness above which a row is an alarm."""

    reading: Reading
    series: dict[str, Series]
    level: float
    limits: Limits
    n_jobs: int | None

    def sheet(self, X: Any) -> Sheet:
        """Read `X`, which may have no rows."""
        if getattr(X, "shape", (1,))[0] == 0:
            return Sheet(0, [], None, [])
        return self.reading.read(Table(X, self.reading.layout))

    def learnt(self, X: Any, window: int, contamination: float) -> dict[str, Series]:
        """Return the series that `X` has rows of, with those rows taken in."""
        sheet, width = self.sheet(X), len(self.reading.measured)
        for doubt in sheet.doubts:
            warnings.warn(doubt, UserWarning, stacklevel=4)

        def extended(group: Group) -> tuple[str, Series]:
            arguments = group.rows, self.reading.has_dates, window, contamination
            known = self.series.get(group.key) or Series.empty(group.name, width)
            return group.key, known.extended(*arguments)

        with serial_blas():
            return dict(in_threads(extended, sheet.groups, self.n_jobs))

    def each(self, sheet: Sheet, function: Callable[[Group, Judged], Any]) -> list[Any]:
        """Apply `function` to the assessment of each series that has a model. Warn of the rest."""
        ready = [x for x in sheet.groups if x.key in self.series and self.series[x.key].model]
        doubts = list(sheet.doubts)
        if len(ready) < len(sheet.groups):
            keys = {x.key for x in ready}
            doubts.append(self.unready([x.name for x in sheet.groups if x.key not in keys]))
        for doubt in doubts:
            warnings.warn(doubt, UserWarning, stacklevel=5)

        def work(group: Group) -> Any:
            return function(group, self.series[group.key].judge(group.rows, self.limits))

        with serial_blas():
            return in_threads(work, ready, self.n_jobs)

    def unready(self, series: list[Any]) -> str:
        """Return the warning for series without a model."""
        names = ", ".join(map(plain_text, series[:3]))
        names += f" and {len(series) - 3:,} more" * (len(series) > 3)
        return (
            f"The series {names + ' ' if self.reading.by else ''}cannot be judged yet, being "
            f"new or too short, so no row there is an alarm. A series needs {MIN_ROWS} rows: pass "
            "them to fit or partial_fit."
        )

    def scores(self, X: Any) -> Floats:
        """Return minus the oddness."""
        return 0 - self._by_row(X, 0, lambda judged: judged.found.oddness)

    def p_values(self, X: Any) -> Floats:
        """Return the rows' p-values."""
        return self._by_row(X, 1, lambda judged: judged.model.p_values(judged.found.oddness))

    def reasons(self, X: Any, by_cell: bool, is_lazy: bool) -> Any:
        """Return the table of reasons, in the container of `X`."""
        sheet = self.sheet(X)
        blank = None, None, None, (), None
        entries = [[(k, 1.0, *blank, _UNJUDGED)] * (not by_cell) for k in range(sheet.n_rows)]

        def tell(group: Group, judged: Judged) -> None:
            found, p_values = judged.found, judged.model.p_values(judged.found.oddness)
            tellers = [Teller(self.reading, judged, k) for k in range(len(found.values))]
            for place, row in zip(group.places.tolist(), judged.places.tolist(), strict=True):
                told: list[Any] = [NO_ALARM] * (not by_cell)
                if found.oddness[row] > self.level:
                    strengths = found.strengths[:, row]
                    count = max(np.count_nonzero(strengths > self.level), 1) if by_cell else 1
                    odd = np.argsort(-strengths, kind="stable")[:count]
                    told = list(dict.fromkeys(tellers[k].of_row(row) for k in odd))
                entries[place] = [(place, p_values[row], *each) for each in told]

        self.each(sheet, tell)
        return reasons_like(X, [each for own in entries for each in own], by_cell, is_lazy)

    def incidents(self, X: Any) -> list[tuple[Any, ...]]:
        """Return each incident's zone, and then its entries."""
        sheet = self.sheet(X)

        def tell(group: Group, judged: Judged) -> list[tuple[Any, ...]]:
            found, entries = judged.found, []
            counts = np.bincount(judged.places, minlength=len(found.oddness))
            times = judged.rows.times[judged.first :]
            if self.reading.time is None:
                times = np.zeros(len(counts), np.intp)
                times[judged.places] = group.places
            for rows in runs((found.oddness > self.level) & (counts > 0)):
                column = int(found.strengths[:, rows].max(axis=1).argmax())
                told = Teller(self.reading, judged, column).of_run(rows)
                p_value = judged.model.p_values(found.oddness[rows]).min()
                when = sheet.zone, times[rows[0]], times[rows[-1]], counts[rows].sum()
                what = told.column, p_value, told.kind, told.value, told.expected, told.reason
                entries.append((*when, group.name, *what))
            return entries

        return [each for own in self.each(sheet, tell) for each in own]

    def listed(self, X: Any, entries: list[tuple[Any, ...]]) -> Any:
        """Put incidents in a frame like `X`, or in a dict of arrays, by their start."""
        entries = sorted(entries, key=lambda each: (each[1], str(each[4])))
        zones, *own = ([each[k] for each in entries] for k in range(11))
        columns = {
            "start": self.stamps(own[0]),
            "end": self.stamps(own[1]),
            "n_rows": np.array(own[2], np.intp),
            "series": of_one_type(own[3], False),
            "column": of_one_type(own[4], False),
            "p_value": np.array(own[5], np.float64),
            "kind": of_one_type(own[6], False),
            "value": np.array(own[7], np.float64),
            "expected": np.array(own[8], np.float64),
            "reason": of_one_type(own[9], False),
        }
        if not is_frame(X):
            return columns
        if is_pandas_frame(X):
            frame = nw.from_native(X._constructor(columns))
        else:
            frame = as_frame(columns_like(X, columns))
        if zone := next(filter(None, zones), self.reading.zone):
            times = nw.col("start", "end").dt.replace_time_zone("UTC")
            frame = frame.with_columns(times.dt.convert_time_zone(zone))
        return frame.to_native()

    def stamps(self, times: Any) -> Any:
        """Return instants as dates, if they are any. Without times they are numbers of rows."""
        if self.reading.has_dates:
            return np.round(np.multiply(times, 1e6)).astype("M8[us]")
        return np.array(times, np.intp if self.reading.time is None else np.float64)

    def columns(self) -> dict[str, list[Any]]:
        """Describe each column, as most series have it."""
        reading, models = self.reading, [x.model for x in self.series.values() if x.model]
        roles = {reading.time: ("time", "orders the rows")}
        roles |= dict.fromkeys(reading.by, ("series", "names the series"))
        periods: dict[int, Any] = {}
        given: dict[int, list[Any]] = {}
        fills: dict[int, list[Any]] = {k: list(x.gap_texts) for k, x in reading.readers.items()}
        for k, column in enumerate(reading.measured):
            is_counter = _commonest([model.is_counter[k] for model in models])
            counter = "counter", "only rises, so its rise in a step is judged"
            roles[column] = counter if is_counter else ("number", "a measurement")
            tracks = [x for x in (model.tracks[k] for model in models) if x]
            fills[column] = [*fills.get(column, []), *sorted({v for x in tracks for v in x.fills})]
            if period := _commonest([x.period or x.rhythm for x in tracks]):
                periods[column] = datetime.timedelta(0, period) if reading.has_dates else period
            related = [x.relations for x in models if x.relations and k in x.relations.columns]
            if related:
                partner = _commonest([each.partner(k) for each in related])
                given[column] = [reading.label(reading.measured[partner])]
        columns, readers = range(reading.n_columns), reading.readers
        described = [roles.get(k, ("ignore", "no measurement")) for k in columns]
        return {
            "column": list(map(reading.label, columns)),
            "role": [role for role, _ in described],
            "reason": [reason for _, reason in described],
            "format": [readers[k].format if k in readers else None for k in columns],
            "fill_values": [fills.get(k, []) for k in columns],
            "given": [given.get(k, []) for k in columns],
            "period": list(map(periods.get, columns)),
        }

    def _by_row(self, X: Any, blank: float, function: Callable[[Judged], Floats]) -> Floats:
        sheet = self.sheet(X)
        results = np.full(sheet.n_rows, float(blank))
        self.each(sheet, lambda group, x: results.put(group.places, function(x)[x.places]))
        return results


def runs(is_alarm: Flags) -> list[Indices]:
    """Return the alarms of each incident. A long one is not parted by a short pause."""
    alarms, cuts, start = np.flatnonzero(is_alarm), [], 0
    for place in (1 + np.flatnonzero(np.diff(alarms) > 1)).tolist():
        if alarms[place] - alarms[place - 1] - 1 > min(_PAUSE_SHARE * (place - start), _MAX_PAUSE):
            cuts.append(start := place)
    return np.split(alarms, cuts) if len(alarms) else []


def _commonest(values: list[Any]) -> Any:
    return Counter(values).most_common(1)[0][0] if values else None

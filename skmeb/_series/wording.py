"""Put an alarm, or a run of them, in a sentence that the rows bear out."""

import math
from typing import Any, NamedTuple

import numpy as np

from skmeb._series.model import FAULTS
from skmeb._series.reading import Reading
from skmeb._series.series import Judged
from skmeb._series.tracks import KINDS, NOISE_ROWS
from skmeb._tables.table import plain_text
from skmeb._utils.typing import Indices

_UNITS = ("d", 86_400), ("h", 3600), ("min", 60), ("s", 1)
#: A spike has at most this number of rows, and departs by this number of standard deviations.
_SPIKE_ROWS = 3
_SPIKE_SIZE = 3.0
#: In a shift, this share of the rows depart to one side.
_ONE_SIDE = 0.85


class Told(NamedTuple):
    """The entries of `reasons`, from "column" on."""

    column: Any
    value: float | None
    expected: float | None
    given: tuple[Any, ...]
    kind: str
    reason: str


class Teller:
    """Words what was found against one column of a series. Rows are those of its assessment."""

    def __init__(self, reading: Reading, judged: Judged, column: int) -> None:
        self.reading, self.judged, self.column = reading, judged, column
        self.model, self.found = judged.model, judged.found
        self.track = self.model.tracks[column]
        #: The usual distance from the expected value.
        self.scatter = self.track.unit * self.track.scatter if self.track else 0.0
        self.values, self.expected = self.found.values[column], self.found.expected[column]
        self.label = reading.label(reading.measured[column])
        self.name = self._title(column)
        self.subject = self.name
        if self.model.is_counter[column]:
            self.subject = f"The rise of {self.name} in a step"

    def of_row(self, row: int) -> Told:
        """Word one alarm."""
        fault = FAULTS[self.found.faults[self.column, row]]
        if fault not in KINDS:
            return self._of_lapse(row, fault)
        change = self.found.changes[self.column, row]
        was, side = f"was {self._number(self.values[row], 1)}", "above" if change > 0 else "below"
        if fault == "disagreement":
            assert self.model.relations is not None
            other = self.model.relations.partner(self.column)
            clause = f"{was}, and {side} what {self._title(other)} and any other columns imply"
            told = self._told(
                row, fault, f"{clause}, which is about {self._number(self.values[row] - change)}"
            )
            given = (self.reading.label(self.reading.measured[other]),)
            return told._replace(expected=float(self.values[row] - change), given=given)
        if fault == "spike" or self._stands_out(row) or not np.isfinite(change):
            return self._of_spike(row)
        if fault == "noise":
            clause = f"and was further than usual from its forecasts in the last {NOISE_ROWS} rows"
            return self._told(row, fault, f"{was}, {clause}")
        if fault == "shape":
            assert self.track is not None and self.track.known_shapes is not None
            clause = f"and its last {self.track.known_shapes.length} rows have an unusual shape"
            return self._told(row, fault, f"{was}, {clause}")
        clause = f"and had lately run about {self._number(abs(change))} {side} its expected value"
        return self._told(row, "shift", f"{was}, {clause}")

    def of_run(self, rows: Indices) -> Told:
        """Word the alarms of an incident, by what its values did."""
        faults = self.found.faults[self.column, rows]
        peak = rows[self.found.strengths[self.column, rows].argmax()]
        if (is_lapse := faults >= len(KINDS)).any():
            lengths = self.found.lengths[self.column, rows] * is_lapse
            return self.of_row(rows[lengths.argmax()])
        is_apart = faults == FAULTS.index("disagreement")
        if is_apart.mean() > 0.5:
            return self.of_row(peak if is_apart[rows == peak] else rows[is_apart][0])
        # The last alarms of an incident may be back to normal, so its large departures speak.
        sizes = abs(
            np.nan_to_num(self.values[rows] - self.expected[rows], posinf=1e300, neginf=1e300)
        )
        furthest, large = rows[sizes.argmax()], rows[sizes > sizes.max() / 3]
        n_odd = np.count_nonzero(sizes > _SPIKE_SIZE * self.scatter)
        is_brief = len(large) <= _SPIKE_ROWS and n_odd <= max(len(rows) / 2, NOISE_ROWS)
        is_absent = (
            self._is_absence(furthest) and sum(map(self._is_absence, large)) > len(large) / 2
        )
        if self._stands_out(furthest) and (is_brief or is_absent):
            return self._of_spike(furthest)
        if len(large) <= _SPIKE_ROWS:
            large = rows
        # The end of a shift departs the other way, so the side with more rows speaks.
        is_above = self.values[large] > self.expected[large]
        large = large[is_above == (is_above.mean() >= 0.5)]
        span = np.arange(large[0], large[-1] + 1)
        departures = np.nan_to_num(self.values[span] - self.expected[span])
        duration, median = self._duration(span[-1], len(span)), np.median(departures)
        is_one_sided = (
            abs(median) > self.scatter
            and np.mean(np.sign(departures) == np.sign(median)) >= _ONE_SIDE
        )
        if len(span) > _SPIKE_ROWS and is_one_sided:
            side = "above" if median > 0 else "below"
            clause = (
                f"ran about {self._number(abs(median))} {side} its expected value for {duration}"
            )
            return self._told(span[abs(departures - median).argmin()], "shift", clause)
        usual = self.track.move if self.track else 0
        move = np.median(abs(np.diff(self.values[span]))) if len(span) > NOISE_ROWS else 0
        if move > 2 * usual > 0:
            clause = f"moved by about {self._number(move)} a step for {duration}"
            clause += f", where it usually moves by {self._number(usual)}"
            return self._told(furthest, "noise", clause)
        return self.of_row(peak)

    def _stands_out(self, row: int) -> bool:
        return bool(abs(self.values[row] - self.expected[row]) > _SPIKE_SIZE * self.scatter)

    def _is_absence(self, row: int) -> bool:
        """Tell whether a row stayed at its level, where the season has a large event."""
        event = self.found.seasonal[self.column, row]
        is_large = abs(event) > 2 * _SPIKE_SIZE * self.scatter
        return bool(
            is_large and abs(self.values[row] - self.expected[row] + event) < abs(event) / 4
        )

    def _of_spike(self, row: int) -> Told:
        value, expected = self.values[row], self._number(self.expected[row])
        was = f"was {self._number(value, 1)}"
        if self._is_absence(row):
            event = "rise" if value < self.expected[row] else "fall"
            return self._told(
                row, "absence", f"{was}, and its usual {event} to about {expected} did not come"
            )
        kind = "spike" if value > self.expected[row] else "drop"
        return self._told(row, kind, f"{was}, where about {expected} was expected")

    def _of_lapse(self, row: int, kind: str) -> Told:
        length, times = int(self.found.lengths[self.column, row]), self.judged.rows.times
        own = self.judged.first + row
        if kind == "hole":
            reason = f"No row came for {self._span(times[own] - times[own - 1])}, where one "
            reason += f"usually comes every {self._span(self.model.step)}."
            time = self.reading.label(self.reading.time)
            return Told(self.label if time is None else time, None, None, (), kind, reason)
        if kind == "missing":
            reason = f"{self.name} had no value for {self._duration(row, length)}."
            return Told(self.label, None, None, (), kind, reason)
        value = self.judged.rows.values[own, self.column]
        duration = self._span(times[own] - times[own - length])
        reason = f"{self.name} stayed at {plain_text(float(value), 4)} for {duration}"
        if self.track and self.model.is_counter[self.column] and self.track.centre:
            reason += f", where it usually rises by {self._number(self.track.centre)} a step"
        elif self.track and self.track.move:
            reason += f", where it usually moves by {self._number(self.track.move)} a step"
        told = self._told(row, kind, "")._replace(reason=f"{reason}.")
        return told._replace(value=float(value)) if told.value is None else told  # a fill value

    def _told(self, row: int, kind: str, clause: str) -> Told:
        numbers = (
            None if np.isnan(x[row]) else float(x[row]) for x in (self.values, self.expected)
        )
        return Told(self.label, *numbers, (), kind, f"{self.subject} {clause}.")  # type: ignore[call-arg,arg-type]

    def _title(self, column: int) -> str:
        label = self.reading.label(self.reading.measured[column])
        # A spreadsheet could take a sentence that begins with a sign for a formula.
        text = plain_text(label)
        return text if text[0].isalpha() else f"Column {text}"

    def _number(self, number: float, more_digits: int = 0) -> str:
        """Round to two digits of the column's noise, so that a departure shows."""
        if not np.isfinite(number):
            return "infinite or unreadable"
        noise = max(self.scatter, 1e-13 * abs(number))
        decimals = more_digits - math.floor(math.log10(min(noise, abs(number) / 10) or 1))
        return f"{round(float(number), decimals) + 0:.15g}"

    def _duration(self, row: int, n_rows: int) -> str:
        """Return how long the `n_rows` last that end at `row`."""
        times, last = self.judged.rows.times, self.judged.first + row
        return self._span(times[last] - times[last - n_rows + 1] + self.model.step)

    def _span(self, length: float) -> str:
        if not self.reading.has_dates:
            return f"{length:,.10g} {'rows' if self.reading.time is None else 'units of time'}"
        if length < 60:
            return f"{length:.3g} s"
        parts: list[str] = []
        rest = round(length)
        for unit, seconds in _UNITS:
            count, rest = divmod(rest, seconds)
            parts += [f"{count} {unit}"] * bool(count or parts)
        return " ".join(each for each in parts[:2] if each[0] != "0")

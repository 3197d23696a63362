"""Decide which parts a training column becomes."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from skmeb._numerics.arrays import spread
from skmeb._tables.cells import Cells, as_objects
from skmeb._tables.census import Census
from skmeb._tables.levels import Levels, level_name
from skmeb._tables.parts import DAY, Columns, Part, months_of
from skmeb._tables.spellings.reader import Reader
from skmeb._utils.typing import Floats, Indices

#: In an identifier, this share of the rows have a value of their own. Where levels come and go,
#: as a visit's number does, this share of the later half have values that the earlier half lacks.
_MIN_NEW_SHARE = 0.75
#: A table that is sorted by a category looks the same, unless its levels are few or are words.
_MIN_NUMBERED_LEVELS = 8
_MIN_LEVELS = 100
#: Two levels suffice if they name years, and follow each other.
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)|FY ?\d\d")
#: Cells that are looked at for their words or digits, and the words in a typical cell of free text.
_PROBES = 64
_MIN_WORDS = 3
#: A category has a form and a length too if this share of its rows have a value of their own.
_MIN_OPEN_SHARE = 0.25
#: Levels are complete if no larger share of the rows, days or months have one to themselves.
_MAX_SINGLE_SHARE = 0.03
#: Codes are serial if their numbers mostly rise, or span at most this multiple of the table's rows.
_MAX_SERIAL_SPAN = 10
#: The days that training must span for each aspect. In fewer, a trend would pass for a season.
_MIN_DAYS = {"hour": 2.7, "weekday": 19, "month": 657}
#: Fewer distinct dates show neither usual hours nor a usual distance.
_MIN_DATES = 20
#: Times of day gather somewhere if their mean on the unit circle is this far from its centre.
#: Two or three rush hours cancel there, but not in a higher harmonic.
_MIN_RESULTANT, _HARMONICS = 0.1, (1, 2, 3)
#: One date follows another if no larger share of the rows have it first.
_MAX_EARLY_SHARE = 0.1
#: Their distance is a part if it spreads less than this share of the wider date.
_MAX_DISTANCE_SPREAD = 0.95


def level_parts(column: int, columns: Columns, census: Census | None, asked: Any) -> list[Part]:
    """Return the parts of a column of labels. `asked` is its role, or None."""
    cells = columns.batch.column(column).compacted()
    levels, counts, n_unnamed, n_rows = _count_levels(column, cells, census)
    n_repeated = np.count_nonzero(counts > 1)
    n_values = n_unnamed + counts.sum()
    new_share = (n_unnamed + len(counts) - n_repeated) / max(n_values, 1)
    role = asked or "category"
    if asked is None and new_share >= _MIN_NEW_SHARE:
        n_words = [len(levels.names[k].split()) for k in spread(len(counts), _PROBES)]
        role = "text" if np.median(n_words) >= _MIN_WORDS else "identifier"
    grows = asked is None and role == "category" and _come_and_go(levels.names, cells)
    # A level that occurs once counts as unseen, unless the unseen are excused and it must not be.
    n_kept = len(counts) if grows else n_repeated
    counts = np.r_[n_rows - n_values, n_values - counts[:n_kept].sum(), counts[:n_kept]]
    kept = replace(levels, names=levels.names[:n_kept])
    parts = [Part(column, "value", role, levels=kept, counts=counts, grows=grows)]
    if levels.are_numbers or not (grows or role != "category" or new_share >= _MIN_OPEN_SHARE):
        return parts
    forms = columns.aspect(column, "form")
    assert isinstance(forms, Cells)
    aspect = "form" if role != "text" and _is_complete(forms.counts) else "characters"
    length = Part(column, "length", "size", grows=_are_serial(cells, n_rows))
    return [*parts, _of_names(columns, Part(column, aspect, "category")), length]


def number_parts(column: int, columns: Columns, reader: Reader, asked: Any) -> list[Part]:
    """Return the parts of a column of numbers, durations or dates."""
    if reader.kind == "date":
        return [Part(column, "value", "time"), *_date_parts(column, columns)]
    start = (
        _emptiest_time(columns.reading(column).numbers) if reader.kind == "time of day" else None
    )
    parts = [Part(column, "value", asked or "number", start=start)]
    if reader.has_units:
        parts.append(_of_names(columns, Part(column, "unit", "category")))
    return parts


def parts_between(dates: list[int], columns: Columns) -> Iterator[Part]:
    """Relate each column of dates to the one before it whose distance from it varies least."""
    instants = {k: np.where(np.isinf(x := columns.reading(k).numbers), np.nan, x) for k in dates}
    for count, column in enumerate(dates[1:], 1):
        width, other = min((_width(instants[column] - instants[k]), k) for k in dates[:count])
        if width == np.inf:
            continue
        distances = instants[column] - instants[other]
        distances = distances[~np.isnan(distances)]
        if np.mean(distances < 0) > np.mean(distances > 0):
            column, other, distances = other, column, -distances
        if width < _MAX_DISTANCE_SPREAD * max(_width(instants[k]) for k in (column, other)):
            yield Part(column, "distance", "number", other)
        if np.mean(distances < 0) <= _MAX_EARLY_SHARE:
            yield _of_names(columns, Part(column, "order", "category", other))


def _date_parts(column: int, columns: Columns) -> Iterator[Part]:
    numbers, local, *_ = columns.reading(column)
    assert local is not None
    if 1 < np.count_nonzero(np.isnan(numbers)) < len(numbers) - 1:
        yield _of_names(columns, Part(column, "presence", "category"))
    local = local[np.isfinite(numbers)]
    n_days = np.ptp(np.quantile(local, [0.02, 0.98])) / DAY if len(local) else 0
    if n_days >= _MIN_DAYS["hour"] and len(np.unique(local)) >= _MIN_DATES and np.ptp(local % DAY):
        # Dates that go evenly round the clock have no usual hours, though other values may.
        angles = 2 * np.pi * np.outer(_HARMONICS, local % DAY) / DAY
        is_usual = abs(np.exp(1j * angles).mean(axis=1)).max() > _MIN_RESULTANT
        role = "number" if is_usual else "time"
        yield Part(column, "hour", role, start=_emptiest_time(local % DAY))
    for aspect, periods, cycle in ("weekday", local // DAY, 7), ("month", months_of(local), 12):
        counts = np.unique(np.unique(periods) % cycle, return_counts=True)[1]
        if n_days >= _MIN_DAYS[aspect] and len(counts) > 1:
            role = "category" if _is_complete(counts) else "identifier"
            yield _of_names(columns, Part(column, aspect, role))


def _of_names(columns: Columns, part: Part) -> Part:
    """Give a derived part the levels that occur, the most frequent first."""
    cells = columns.aspect(part.column, part.aspect, part.other)
    assert isinstance(cells, Cells)
    counts = dict(zip(cells.values.tolist(), cells.counts.tolist(), strict=True))
    names = sorted((name for name in counts if counts[name] > 1), key=lambda x: (-counts[x], x))
    return replace(part, names=names)


def _count_levels(
    column: int, cells: Cells, census: Census | None
) -> tuple[Levels, Indices, int, int]:
    """Return the levels and their rows, the rows whose level is not known, and all rows."""
    own = dict(zip(as_objects(cells.values).tolist(), cells.counts.tolist(), strict=True))
    if census is not None and (repeated := census.levels.get(column)) is not None:
        single = {value: count for value, count in own.items() if value not in repeated}
        # A column that was numbers in some batches has not been counted in those.
        if sum(single.values()) == len(single) <= census.n_single(column):
            n_unnamed = census.n_single(column) - len(single)
            return *Levels.count((repeated | single).items()), n_unnamed, census.n_rows
    return *Levels.count(own.items()), 0, len(cells.places)


def _is_complete(counts: Indices) -> bool:
    """Tell whether a new level is unlikely, by Good and Turing's estimate."""
    return bool(np.count_nonzero(counts == 1) <= _MAX_SINGLE_SHARE * counts.sum())


def _come_and_go(names: list[str], cells: Cells) -> bool:
    places = cells.places[cells.places >= 0]
    if len(names) > 1 and all(map(_YEAR.search, names)):
        return bool(np.count_nonzero(np.diff(places)) < 2 * len(names))
    if len(names) < _MIN_NUMBERED_LEVELS:
        return False
    if len(names) < _MIN_LEVELS and np.mean([any(map(str.isdigit, x)) for x in names]) < 0.9:
        return False
    earlier, later = np.array_split(places, 2)
    return bool(np.mean(~np.isin(later, earlier)) >= _MIN_NEW_SHARE)


def _are_serial(cells: Cells, n_rows: int) -> bool:
    places = cells.places[cells.places >= 0]
    texts = map(level_name, as_objects(cells.values)[places[spread(len(places), _PROBES)]])
    digits = [re.sub("[^0-9]", "", text)[-15:] for text in texts]
    numbers = np.array([float(each) for each in digits if each])
    if len(numbers) < max(0.9 * len(digits), 2):
        return False
    low, high = np.quantile(numbers, [0.1, 0.9])
    return bool(np.mean(np.diff(numbers) >= 0) >= 0.9 or high - low <= _MAX_SERIAL_SPAN * n_rows)


def _emptiest_time(seconds: Floats) -> float:
    """Return the middle of the longest stretch without a time, before the median time."""
    times = np.sort(seconds[(seconds >= 0) & (seconds < DAY)])
    if not len(times):
        return 0.0
    gaps = np.diff(times, prepend=times[-1] - DAY)
    start = float(times[gaps.argmax()] - gaps.max() / 2)
    return start - DAY * bool(start > times[len(times) // 2])


def _width(values: Floats) -> float:
    """Return the distance between the outer deciles, or infinity for too few values."""
    values = values[~np.isnan(values)]
    return float(np.ptp(np.quantile(values, [0.1, 0.9]))) if len(values) >= _MIN_DATES else np.inf
